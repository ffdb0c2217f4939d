"""The ways to a proof on a given region, each with a guess of its cost."""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

from sbmlbound.bounds.fsp.direct import occupation_by
from sbmlbound.bounds.fsp.ending import find_ending
from sbmlbound.bounds.fsp.implicit import integrate
from sbmlbound.bounds.fsp.remainder import find_remainder
from sbmlbound.bounds.fsp.runaway import find_runaway
from sbmlbound.bounds.fsp.state_set import StateSet
from sbmlbound.bounds.fsp.witnesses import UNWATCHED_SECONDS, Accuracy, Algebra, algebra_seconds, solve_with
from sbmlbound.bounds.search import Goal
from sbmlbound.kernel.budget import CLOCK_STEP_SECONDS
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, Projection
from sbmlbound.kernel.certificate.fsp.floats.poisson import reach
from sbmlbound.kernel.certificate.fsp.floats.rounding import Enclosure, Floats, PrecisionError, as_float
from sbmlbound.kernel.certificate.fsp.loans import Pause
from sbmlbound.kernel.certificate.fsp.methods import exponential, solves, uniformization
from sbmlbound.kernel.certificate.fsp.methods.elimination import Elimination
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Passage
from sbmlbound.runtime.workers import isolated

# Below this many states, a chain with limits on all species is listed whole, and needs no bound on an escape.
LIST_WHOLE = 150_000
SECONDS_PER_RATE, SECONDS_PER_STEP = 2e-10, 5e-8
INTEGRATION_SECONDS_PER_STATE = 4e-4
# What an escape is taken to cost, as a multiple of the mean, until that is proved.
UNKNOWN_PRICE = 2e4
# A run this long shows what it has so far.
REPORT_SECONDS = 2.0
UNWATCHED_EXPONENTIAL = 60


class Proved(NamedTuple):
    projection: Projection
    estimates: Sequence[Enclosure]
    occupation: Callable[[], Floats]


Proving: TypeAlias = Generator[float, None, Proved]


class Way(NamedTuple):
    name: str
    seconds: float
    run: Callable[[], Proving]


@dataclass
class Prover:
    """Works on a goal whose horizons are all finite, or all None."""

    state_set: StateSet
    goal: Goal
    # The order of the last projection that was used: the next one is likely to be used in the same way.
    banded: bool
    # The prices of an escape that were searched for, by the highest moment that they serve.
    remainders: dict[Passage, dict[str, Any] | None]
    tolerances: list[float] = field(default_factory=list)
    # Whether paths were seen to last about as long as the horizon.
    outlasts: bool = False
    # Whether a solve should bound the second moment too, for a horizon that is only a few means off.
    spread: bool = False
    runaway: dict[str, Any] | None = None

    @property
    def moment(self) -> Passage:
        return max(self.goal.passage, key=POWERS.__getitem__)

    @property
    def horizon(self) -> Fraction | None:
        return max((horizon for horizon in self.goal.horizons if horizon is not None), default=None)

    def submit(
        self, projection: Projection, horizons: Sequence[Horizon] | None = None, **fields: Any
    ) -> Sequence[Enclosure]:
        search = self.state_set.search
        if self.runaway is None and (self.horizon or "probability" in self.goal.measures):
            self.runaway = find_runaway(self.state_set, projection)
        proof = {
            "kind": "states",
            "measures": list(self.goal.passage),
            "horizons": [fraction_to_json(horizon) for horizon in horizons or self.goal.horizons],
            "states": self.state_set.stored(self.banded),
            "runaway": self.runaway,
            **fields,
        }
        check = partial(search.ledger.examine, proof)
        # The library's matrix products cannot be interrupted.
        slow = fields.get("method") == "exponential" and projection.size > UNWATCHED_EXPONENTIAL
        search.record(receipt := isolated(check, search.budget) if slow else check(), self.state_set.origin(projection))
        estimates: Sequence[Enclosure] = receipt.detail
        return estimates

    def options(self, projection: Projection) -> Iterator[Way]:
        algebras, horizon = algebra_seconds(projection, self.state_set.search.budget), self.horizon
        if horizon is None:
            yield from (Way(name, seconds, partial(self.solve, name)) for name, seconds in algebras.items())
            return
        yield Way("uniformize", uniformization_seconds(projection, horizon), partial(self.uniformize, horizon))
        if _expected_steps(projection, horizon) < 10_000:
            return
        # A solve helps only if the horizon turns out to be far off, so it must be much the cheaper.
        if not self.outlasts and not (self.runaway and self.goal.measures != ("probability",)):
            yield from (Way(name, 4 * seconds, partial(self.solve, name)) for name, seconds in algebras.items())
        stiff = 0.2 + INTEGRATION_SECONDS_PER_STATE * projection.size + 100 * (algebras["factorize"] - 0.02)
        yield Way("integrate", stiff, partial(self.integrate, horizon, algebras["factorize"]))
        if projection.size <= exponential.MAX_SIZE:
            products = (exponential.squarings(projection, horizon) + 15) * len(self.goal.horizons)
            yield Way("exponentiate", 0.1 + 6e-8 * products * projection.size**3, partial(self.exponentiate, horizon))

    def _projection(self, banded: bool) -> Projection:
        self.banded = banded
        return self.state_set.projection(banded)

    def solve(self, algebra: Algebra) -> Proving:
        projection, goal, ledger = self._projection(banded=True), self.goal, self.state_set.search.ledger
        moment, some = self.moment, (Fraction(1), Fraction(1))
        priced = self.horizon is None and POWERS[moment] > 0 and (moment in WHOLE or not projection.has(DEAD))
        use = partial(
            solves.estimates,
            measures=goal.passage,
            horizons=goal.horizons,
            remaining=some,
            spread=self.spread,
            returning=(Fraction(1), some),
        )
        wanted = priced and projection.has(ESCAPE) and moment not in self.remainders
        if wanted and algebra == "iterate" and projection.has(TARGET) and not self.state_set.bounded:
            # The price of an escape will be needed, and it tells the solve when to stop.
            yield from self._find_price(projection)
        solved = solve_with(
            algebra, projection, use, Accuracy(goal.rtol / 10, self._negligible_escape(projection)), ledger
        )
        fields: dict[str, Any] = {"method": "solve", "witnesses": solved.witnesses, "spread": self.spread}
        if wanted and moment not in self.remainders:
            estimates = self.submit(projection, **fields, remainder=None)
            escape = ledger.loans.escape(projection, solved.witnesses)
            closable = (
                self.state_set.bounded and (projection.successors[projection.changes.any(axis=1)] == ESCAPE).any()
            )
            if projection.size < LIST_WHOLE and ((escape > 0.9 and not self.runaway) or closable):
                return Proved(projection, estimates, solved.occupation)
            yield from self._find_price(projection)
        price = self.remainders.get(moment) if priced and projection.has(ESCAPE) else None
        fields |= {"remainder": None, "ending" if moment in WHOLE else "remainder": price}
        return Proved(projection, self.submit(projection, **fields), solved.occupation)

    def _find_price(self, projection: Projection) -> Generator[float, None, None]:
        quadratic = POWERS[self.moment] == 2
        if self.moment in WHOLE:
            self.runaway = self.runaway or find_runaway(self.state_set, projection)
            self.remainders[self.moment] = yield from find_ending(self.state_set, quadratic, projection, self.runaway)
        else:
            self.remainders[self.moment] = yield from find_remainder(self.state_set, quadratic)

    def _after_escape(self, projection: Projection) -> solves.Remaining:
        search, stored = self.state_set.search, self.remainders.get(self.moment)
        if stored is None:
            return None, None
        loans = search.ledger.loans
        remainder = loans.ending(stored).remainder if self.moment in WHOLE else loans.remainder(stored)
        return remainder.after_escape(projection)

    def _negligible_escape(self, projection: Projection) -> float:
        """A chance of escape that costs a small part of the width, as far as the price of an escape is known."""
        search, prices, after = self.state_set.search, [1.0], self._after_escape(projection)
        for measure in self.goal.passage:
            power = POWERS[measure]
            for horizon in self.goal.horizons:
                worst = horizon**power if horizon else (1, *after)[power]
                lower = self.goal.allowed(search.interval(measure, horizon).lower) / self.goal.rtol
                prices.append(UNKNOWN_PRICE if worst is None else as_float(Fraction(worst)) / max(lower, 1e-300))
        return self.goal.rtol / 10 / max(prices)

    def uniformize(self, horizon: Fraction) -> Proving:
        """Go on until more steps would not matter, or the time is nearly up."""
        projection, budget = self._projection(banded=False), self.state_set.search.budget
        expected, each = _expected_steps(projection, horizon), _step_seconds(projection)
        precise = 0.1 / uniformization.step_error(projection)
        last = int(min(expected + reach(expected), uniformization.MAX_STEPS, precise, budget.bytes_left() / 200))
        loans = self.state_set.search.ledger.loans
        sweep, reported = loans.sweep(projection), time.monotonic()
        while sweep.steps < last and not self._is_settled(sweep):
            spread = math.sqrt(expected)
            steps = min(2 * sweep.steps + 16, max(expected + 4 * spread, sweep.steps + spread, 1.02 * sweep.steps))
            # A run that is known to be long does not begin with steps so few that they are left to the interpreter.
            steps = max(steps, expected / 16) if self.outlasts else steps
            affordable = min(REPORT_SECONDS, 0.7 * budget.seconds_left() - 0.05) / each
            if affordable < 1:
                break
            more = max(1, int(min(steps - sweep.steps, last - sweep.steps, affordable)))
            # The rest of the run, if it is far from over, so that a cheaper method can go first.
            yield each * max(more, min(expected - sweep.steps, 4 * sweep.steps))
            started = time.monotonic()
            sweep = loans.sweep(projection, sweep.steps + more)
            if more * each > 0.05:
                each = (time.monotonic() - started or CLOCK_STEP_SECONDS) / more
            if time.monotonic() - reported > REPORT_SECONDS:
                self.submit(projection, method="uniformization", steps=sweep.steps)
                reported = time.monotonic()
        self.outlasts |= sweep.steps > expected / 2 and sweep.live > self.goal.rtol
        return Proved(
            projection, self.submit(projection, method="uniformization", steps=sweep.steps), cache(sweep.occupation)
        )

    def _is_settled(self, sweep: Pause) -> bool:
        def is_ahead(end: Fraction) -> bool:
            """Further steps add nothing to a time that the clock has surely passed."""
            ticks = min(as_float(end) * sweep.rate, 1e30)
            # By Bernstein's inequality, it is then behind with a chance of at most 1e-14.
            enough = (
                8 * math.sqrt(ticks) + 30 if self.goal.atol > 1e-12 * worst_value(self.moment, end) else reach(ticks)
            )
            return ticks + enough > sweep.steps

        times = filter(is_ahead, sorted(filter(None, self.goal.horizons), reverse=True))
        pairs = (sweep.estimate(measure, horizon) for horizon in times for measure in self.goal.passage)
        return all(pending <= max(self.goal.allowed(found.lower), found.escape) / 20 for found, pending in pairs)

    def integrate(self, horizon: Fraction, factor_seconds: float) -> Proving:
        yield 0.0
        projection, search = self._projection(self.banded), self.state_set.search
        flows = search.ledger.loans.flows(projection)
        self.tolerances.append(self.tolerance())
        task = partial(
            integrate,
            projection,
            flows,
            horizon,
            self.tolerances[-1],
            0.7 * search.budget.seconds_left(),
            search.budget,
        )
        pieces, end, occupation = task() if 8 * factor_seconds < UNWATCHED_SECONDS else isolated(task, search.budget)
        horizons = sorted({min(time, end) for time in self.goal.horizons if time is not None})
        estimates = self.submit(projection, horizons, method="pieces", pieces=pieces)
        if end < horizon:
            raise PrecisionError("the stiff integration did not reach the horizon")
        return Proved(projection, estimates, lambda: occupation)

    def tolerance(self) -> float:
        """The error in probability that the goal allows, as far as the values are known."""
        shares = [self.goal.rtol]
        for measure in self.goal.passage:
            for horizon in filter(None, self.goal.horizons):
                known = self.state_set.search.interval(measure, horizon)
                worst = worst_value(measure, horizon)
                shares.append(self.goal.allowed(min(worst, known.lower or known.upper / 30)) / worst)
        return max(1e-11, min(1e-3, min(shares) / 10))

    def exponentiate(self, horizon: Fraction) -> Proving:
        yield 0.0
        projection, budget = self._projection(self.banded), self.state_set.search.budget
        bits = min(exponential.MAX_BITS, 256 + 2 * exponential.squarings(projection, horizon))
        estimates = self.submit(projection, method="exponential", bits=bits)
        killing = float(1 / min(horizon, Fraction(10**100)))
        return Proved(
            projection,
            estimates,
            cache(lambda: 3 * occupation_by(Elimination(projection, budget, killing), projection)),
        )


def worst_value(measure: Passage, horizon: Horizon) -> float:
    """The most that one path counts for, in a probability or up to a horizon."""
    return max(1e-300, as_float((horizon or Fraction(1)) ** POWERS[measure]))


def uniformization_seconds(projection: Projection, horizon: Fraction) -> float:
    return _expected_steps(projection, horizon) * _step_seconds(projection)


def _expected_steps(projection: Projection, horizon: Fraction) -> float:
    return float(min(Fraction(uniformization.clock_rate(projection)) * horizon, Fraction(10**30))) + 30


def _step_seconds(projection: Projection) -> float:
    return SECONDS_PER_STEP + SECONDS_PER_RATE * (projection.rates.size + 2 * projection.size)
