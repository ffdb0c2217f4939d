"""Proofs for one box of parameters. They may be sought in another process, or on another machine."""

import contextlib
import math
import time
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from sbmlbound.bounds.flaws import describe_flaw
from sbmlbound.bounds.fsp.runaway import fill_below, find_runaway
from sbmlbound.bounds.fsp.witnesses import algebra_seconds
from sbmlbound.bounds.goals import search_for_proofs
from sbmlbound.bounds.ranges.barriers import BarrierSearch
from sbmlbound.bounds.ranges.escapes import find_remainder
from sbmlbound.bounds.ranges.states import BoxStates, Sample
from sbmlbound.bounds.ranges.steady import find_potentials
from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import GIB, Budget, OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.certificate.encoding import expectation_to_json, fraction_to_json
from sbmlbound.kernel.certificate.facts import Proof
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, bytes_per_state, fits
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers, as_float
from sbmlbound.kernel.certificate.ledger import Ledger, Origin, Receipt
from sbmlbound.kernel.certificate.ranges.conditions import bracketing
from sbmlbound.kernel.certificate.ranges.extremes import Extreme
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import MAX_STEPS, clock_rate
from sbmlbound.kernel.certificate.ranges.payoffs import Bounder, Found
from sbmlbound.kernel.certificate.ranges.remainder import after_escape
from sbmlbound.kernel.certificate.ranges.series import MAX_LENGTH
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.ranges import ParameterBox, is_uncertain
from sbmlbound.kernel.model.rewards import Expectation, Subject
from sbmlbound.runtime.alarm import time_limit_enforced
from sbmlbound.runtime.settings import Settings

# A polynomial has at most so many coefficients. With more parameters than this, it is constant.
MOST_COEFFICIENTS, MOST_AXES = 750, 6
# Escapes may use this share of the allowed width, and the bound on a polynomial this share.
ESCAPE_SHARE, HALVING_SHARE = 0.05, 0.02
MAX_ROUNDS, MAX_IDLE_ROUNDS = 60, 4
# Of one tick: for each kind of jump, and for each of its coefficients at each state.
TICK_SECONDS, COEFFICIENT_SECONDS = 6e-5, 8e-9
# A horizon of so many mean times is as good as none.
FAR_HORIZON = 60
# Where a polynomial misses a rate by this share, as at a step, the worst rate in each state may do better.
ROUGH = 0.02
# One box plans to use at most this share of the time that is left.
TIME_SHARE = 0.3


@dataclass(frozen=True)
class BoxTask:
    question: Question
    settings: Settings
    seconds: float
    allowed: float  # how far a bound may lie outside the true value
    counts: Integers | None = None  # the states that were listed for a box around this one
    degrees: tuple[int, ...] = ()  # the least that are worth trying


@dataclass
class BoxReport:
    receipts: list[Receipt] = field(default_factory=list)
    found: tuple[Found, ...] = ()  # for each of the question's intervals, if it has a polynomial
    counts: Integers | None = None
    degrees: tuple[int, ...] = ()
    states: int = 0
    obstacles: list[str] = field(default_factory=list)
    exhausted: bool = False  # a smaller box would fare no better
    seconds: float = 0.0


def prove_box(task: BoxTask) -> BoxReport:
    started = time.monotonic()
    budget = Budget(started + task.seconds, task.settings.memory_limit * GIB, cores=1)
    prover = _Prover(task, budget)
    try:
        with time_limit_enforced(budget):
            prover.run()
    except OutOfTimeError:
        prover.report.exhausted = True
    except (OutOfMemoryError, MemoryError) as error:
        prover.give_up(f"Listing states stopped: {error or 'no memory is left'}. A higher --memory-limit may help.")
    prover.report.obstacles += prover.search.obstacles
    prover.report.seconds = time.monotonic() - started
    return prover.report


def choose_degrees(box: ParameterBox, rtol: float, least: tuple[int, ...], most: float) -> tuple[int, ...]:
    """As if the answer had a pole at a rate of 0, which sets how fast its coefficients fall."""
    degrees = []
    for (_, low, high), floor in zip(box, least or (0,) * len(box), strict=True):
        distance = max(1.2, as_float(abs(high + low) / (high - low)))
        wanted = 2 + math.ceil(math.log(30 / min(rtol, 0.1)) / math.acosh(min(distance, 1e50)))
        degrees.append(min(MAX_LENGTH - 1, max(wanted, floor)))
    while math.prod(degree + 1 for degree in degrees) > max(most, 1):
        degrees[degrees.index(max(degrees))] -= 1
    return tuple(degrees) if len(box) <= MOST_AXES and min(degrees) else (0,) * len(box)


class _Prover:
    def __init__(self, task: BoxTask, budget: Budget) -> None:
        self.task, self.question, self.budget, self.report = task, task.question, budget, BoxReport()
        self.ledger = Ledger(task.question, budget)
        self.search = Search(Ledger(task.question.enclosed(), budget), task.settings)
        self.horizon = None if (last := task.question.horizons[-1]) is None else as_float(last)
        [self.subject] = task.question.subjects(last)
        # What prices an escape: as a proof stores it, and as the check will read it.
        self.stored: dict[str, Any] = {}
        self.time: Polynomial | None = None
        self.moments: Any = None

    def give_up(self, reason: str) -> None:
        self.report.obstacles.append(reason)
        self.report.exhausted = True

    def run(self) -> None:
        if not fits(self.ledger.problem):
            return self.give_up("The counts are too large to list states.")
        enclosed = self.search.problem
        if self.question.measures and any(map(is_uncertain, (enclosed.target, enclosed.before))):
            with contextlib.suppress(ProofError):
                return self._by_brackets()
        try:
            states = BoxStates(
                self.search, self.ledger.problem, self.task.counts, isinstance(self.subject, Expectation)
            )
            listing = states.listing()
        except ProofError:
            if not self.question.measures:
                self.give_up("The chain stops at once, or has an unusable rate at the start, in a part of --range.")
            return self._by_structure()
        if isinstance(self.subject, Expectation) and self.subject.kind == "final" and self.horizon is None:
            return self._at_steady_state(states, self.subject)
        if not listing.arrivals.size or (listing.has(DEAD) and self.horizon is None):
            self._by_structure()
            if self.search.is_answered:
                return None
        with contextlib.suppress(ProofError):
            listing, samples = self._cover(states, listing)
            self.report.counts, self.report.states = states.counts, listing.size
            if (flaw := listing.projection.flaw) is not None:
                where = describe_flaw(flaw._replace(reason="perhaps negative or undefined"), listing.problem)
                if flaw.reaction is None:
                    where = describe_flaw(flaw._replace(reason="true for only some of the values"), listing.problem)
                self.report.obstacles.append(f"In a part of --range, no path is followed further where {where}.")
            self._prove(states, listing, samples)
        return None

    def _by_brackets(self) -> None:
        """Each side has a question of its own, whose conditions read no parameter."""
        box, sides = self.ledger.problem.ranges, {}
        for sooner in (True, False):
            problem = bracketing(self.ledger.problem, sooner)
            question = replace(self.question, target=problem.target, before=problem.before)
            seconds = self.budget.seconds_left() / (2 if sooner else 1)
            if problem.ranges:
                own = prove_box(replace(self.task, question=question, seconds=seconds, counts=None, degrees=()))
                inner = Ledger(question, self.budget)
                for receipt in own.receipts:
                    inner.record(receipt, Origin("states", ""))
                self.report.obstacles += own.obstacles
                self.report.exhausted |= own.exhausted
                self.report.states = max(self.report.states, own.states)
                sides[sooner == (self.subject == "probability")] = own.found, [each.id for each in problem.ranges]
            else:
                inner = Ledger(question, replace(self.budget, deadline=time.monotonic() + seconds / 4))
                if search_for_proofs(inner, replace(self.task.settings, rtol=self._rtol / 10)).interrupted:
                    raise KeyboardInterrupt
            proof = {"kind": "conditions", "sooner": sooner, "proofs": inner.proofs()}
            self.report.receipts.append(self.ledger.examine(proof))
        if len(sides) == 2 and all(found for found, _ in sides.values()):
            (lows, ids), (highs, _) = sides[False], sides[True]

            def placed(extreme: Extreme) -> Extreme:
                shares = dict(zip(ids, extreme.place, strict=False))
                return Extreme(extreme.bound, tuple(shares.get(each.id, 0.5) for each in box if shares))

            pairs = zip(lows, highs, strict=True)
            self.report.found = tuple(
                Found(low.fact, placed(low.negated_least), placed(high.greatest)) for low, high in pairs
            )

    def _at_steady_state(self, states: BoxStates, subject: Expectation) -> None:
        [enclosed] = self.search.question.expectations(None)
        degrees = choose_degrees(self.ledger.problem.ranges, self._rtol, self.task.degrees, MOST_COEFFICIENTS / 3)

        def is_negligible(lost: float) -> bool:
            low, high = self._moments().price(enclosed, None, lost)
            if not math.isfinite(high - low):
                return lost < 1e-3
            return bool(high - low <= ESCAPE_SHARE * self.task.allowed and lost <= ESCAPE_SHARE * self._rtol)

        try:
            found = find_potentials(states, enclosed.formula, tuple(degree + 1 for degree in degrees), is_negligible)
        except TooManyStatesError:
            return self.give_up("At steady state, the counts spread over too many states to list for a whole range.")
        except ProofError:
            found = None
        if found is None:
            return self.report.obstacles.append(
                "In a part of --range, no proof was found that the counts settle to one steady state. A late time, as "
                "in --at 100, needs none."
            )
        self._moments()
        proof = self._fields(subject, degrees) | found[0] | {"kind": "steady", "moments": self.stored["moments"]}
        self.report.receipts.append(receipt := self.ledger.examine(proof))
        self.report.found, self.report.degrees, self.report.states = receipt.detail, degrees, found[1]
        return None

    def _fields(self, subject: Subject, degrees: tuple[int, ...]) -> Proof:
        return {
            "subject": expectation_to_json(subject) if isinstance(subject, Expectation) else subject,
            "degrees": list(degrees),
            "tolerance": fraction_to_json(Fraction(f"{HALVING_SHARE * self._rtol:.1e}")),
        }

    def _by_structure(self) -> None:
        if self.question.measures:
            goal = Goal(self.question.measures, self.question.horizons, self.task.settings.rtol)
            run_methods(self.search, goal, seconds=min(1.0, self.task.seconds / 10), only=("reach",))
        for proof in self.search.ledger.proofs():
            self.report.receipts.append(self.ledger.examine({"kind": "throughout", "proof": proof}))

    def _cover(self, states: BoxStates, listing: Listing) -> tuple[Listing, list[Sample]]:
        """Grow the listing until escapes hardly matter."""
        samples, best, idle = list[Sample](), math.inf, 0
        for _ in range(MAX_ROUNDS):
            if not listing.has(ESCAPE):
                return listing, []
            samples = states.samples(listing, self.horizon)
            worst, size = samples[0], listing.size
            cost = self._cost(states, listing, samples)
            if cost <= ESCAPE_SHARE * self.task.allowed:
                return listing, samples
            idle, best = 0 if cost < 0.7 * best or worst.escape > 0.5 else idle + 1, min(best, cost)
            each = 20 * bytes_per_state(listing.problem) + 2000
            slow = (
                40 * algebra_seconds(listing.projection, self.budget)["factorize"]
                > TIME_SHARE * self.budget.seconds_left()
            )
            most = int(min(max(4 * size, 2000), self.budget.bytes_left() / each))
            if idle >= MAX_IDLE_ROUNDS or (slow and size > 2000) or most < 1.1 * size:
                break
            reduction = max(1e-30, min(0.1, ESCAPE_SHARE * self.task.allowed / cost / 3))
            runaway = self.stored.get("runaway")
            if not (runaway and worst.escape > 1e-3 and fill_below(states, runaway, self._least_chance(), 10 * most)):
                states.extend(worst, reduction, most)
            listing = states.listing()
            if listing.size == size and listing.projection.flaw is not None:
                return listing, samples
        self.give_up(
            f"Paths leave the {listing.size:,} states that were listed for the whole range, and listing more would "
            "take too long or did not help. `scan` can use the other methods, at single values."
        )
        return listing, samples

    def _least_chance(self) -> float:
        worth = self.horizon if self.subject == "mean" and self.horizon else 1.0
        return max(1e-300, min(0.1, ESCAPE_SHARE * self.task.allowed / worth / 4))

    def _cost(self, states: BoxStates, listing: Listing, samples: list[Sample]) -> float:
        """Roughly the width that is owed to escapes. Where they have no price, that of the lower bound."""
        escape, subject = samples[0].escape, self.subject
        wait = max(float(sample.occupation.sum()) for sample in samples)
        if self.horizon is None and subject != "probability":
            if escape > 1e-3 or listing.has(DEAD):
                return escape * wait * 1e3
            if "remainder" not in self.stored:
                self.stored["remainder"], self.time = find_remainder(states) or (None, None)
                if self.time is None:
                    self.report.obstacles.append(
                        "Some counts have no upper limit, and no proof was found that they come back down in all of "
                        "--range, so the mean may be infinite. With --horizon, the answer has an upper bound."
                    )
        duration = self.horizon if self.horizon is not None else as_float(self._time(listing) or Fraction(1e3 * wait))
        if isinstance(subject, Expectation):
            mass = escape * (duration if subject.kind == "accumulated" else 1.0)
            [enclosed] = self.search.question.expectations(self.question.horizons[-1])
            low, high = self._moments().given(wait=2 * wait).price(enclosed, self.question.horizons[-1], mass)
            self.report.exhausted |= not math.isfinite(high - low)
            return float(high - low) if math.isfinite(high - low) else 0.0
        if (self.horizon is not None or subject == "probability") and not self.stored.get("runaway") and escape > 1e-3:
            self.stored["runaway"] = next(
                filter(None, (find_runaway(states, each.projection) for each in samples)), None
            )
        return escape * (duration if subject == "mean" else 1.0) * float(self._chance(listing))

    def _moments(self) -> Any:
        from sbmlbound.bounds.moments.tail import find_moment
        from sbmlbound.kernel.certificate.moments.tail import check_moment

        if self.moments is None:
            horizon = self.question.horizons[-1]
            self.stored["moments"] = find_moment(self.search, self.search.question.expectations(horizon), horizon)
            self.moments = check_moment(self.search.problem, self.stored["moments"], self.budget)
        return self.moments

    def _time(self, listing: Listing) -> Fraction | None:
        return None if self.time is None else after_escape(self.ledger.problem, self.time, listing.projection)

    def _chance(self, listing: Listing) -> Fraction:
        stored = self.stored.get("runaway")
        return self.search.ledger.loans.chance_after_escape(listing.projection, stored) if stored else Fraction(1)

    def _prove(self, states: BoxStates, listing: Listing, samples: list[Sample]) -> None:
        seconds, axes = TIME_SHARE * self.budget.seconds_left(), listing.axes
        each = 3 * max(0.0, algebra_seconds(listing.projection, self.budget)["factorize"] - 0.02) + 1e-5 * listing.size
        by_memory = self.budget.bytes_left() / (listing.size * (2000 + 100 * 2 ** min(axes, MOST_AXES)))
        steps = None
        if self.horizon is not None:
            ticks = clock_rate(listing, (1,) * axes) * self.horizon
            jumps = 3 * len(listing.successors) + 3
            fixed, per_coefficient = ticks * jumps * TICK_SECONDS, ticks * jumps * COEFFICIENT_SECONDS * listing.size
            affordable = ticks < MAX_STEPS / 2 and fixed + per_coefficient < 2 * seconds
            is_slow = fixed + 10 * per_coefficient > 0.3 and not isinstance(self.subject, Expectation)
            if affordable and not (is_slow and self._is_far(samples or states.samples(listing, self.horizon))):
                steps, each, seconds = 0, per_coefficient, max(seconds - fixed, seconds / 2)
            elif not affordable and not (is_slow and self._is_far(samples or states.samples(listing, self.horizon))):
                self.give_up(
                    f"Up to the horizon, the fastest reactions fire about {ticks:.2g} times, which takes too long to "
                    "follow for a whole range. A shorter horizon or a higher --time-limit may help."
                )
                if isinstance(self.subject, Expectation):
                    return
        most = min(MOST_COEFFICIENTS, seconds / max(each, 1e-9), by_memory)
        self.report.degrees = choose_degrees(self.ledger.problem.ranges, self._rtol, self.task.degrees, most)
        subjects: list[Subject] = [self.subject]
        subjects += ["mean"] * (self.horizon is None and isinstance(self.subject, Expectation))
        for subject in subjects:
            found = self._submit(states, listing, subject, self.report.degrees, steps is not None)
            self.report.found = self.report.found or found
            rates = listing.rates(tuple(degree + 1 for degree in self.report.degrees))
            is_rough = any((rate.radius > ROUGH * rate.norm).any() for rate in rates)
            if any(self.report.degrees) and (is_rough or not all(map(_is_useful, found))):
                self._submit(states, listing, subject, (0,) * axes, steps is not None)

    @property
    def _rtol(self) -> float:
        return max(1e-13, self.task.settings.rtol)

    def _is_far(self, samples: list[Sample]) -> bool:
        first = min(as_float(horizon) for horizon in self.question.horizons if horizon is not None)
        return all(FAR_HORIZON * sample.occupation.sum() < first for sample in samples)

    def _submit(
        self, states: BoxStates, listing: Listing, subject: Subject, degrees: tuple[int, ...], by_ticks: bool
    ) -> tuple[Found, ...]:
        lengths = tuple(degree + 1 for degree in degrees)
        barriers, steps, horizons = BarrierSearch(), None, self.question.horizons
        if by_ticks:
            # The Poisson tail beyond this is below what is allowed.
            mean = clock_rate(listing, lengths) * (self.horizon or 0.0)
            depth = 12 - math.log(max(1e-200, min(1.0, self.task.allowed / max(1.0, self.horizon or 0.0))))
            steps = int(min(mean + math.sqrt(2 * depth * mean) + depth, MAX_STEPS))
        else:
            prices = self._chance(listing), self._time(listing), self.moments
            Bounder(listing, self.ledger.problem.ranges, lengths, horizons, 1.0, None, barriers, *prices).bound(subject)
        proof: Proof = {
            "kind": "polynomials",
            **self._fields(subject, degrees),
            "horizons": list(map(fraction_to_json, horizons)),
            "states": states.stored(banded=True),
            "steps": steps,
            "barriers": barriers.found,
            **self.stored,
        }
        self.report.receipts.append(receipt := self.ledger.examine(proof))
        found: tuple[Found, ...] = receipt.detail
        return found


def _is_useful(found: Found) -> bool:
    """A polynomial that has failed leaves the bound that holds anyway."""
    fact = found.fact
    failed = not isinstance(fact.measure, Expectation) and fact.lower <= 0 and fact.horizon != 0
    return math.isfinite(fact.upper - fact.lower) and not failed
