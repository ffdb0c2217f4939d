"""Prove, see what limits the width, and then grow the region or change the numerical method."""

import math
import time
from collections.abc import Generator, Sequence
from dataclasses import replace

from sbmlbound.bounds.advice import IF_SOME_DIE, NO_WAY_DOWN, explain_leak
from sbmlbound.bounds.flaws import attend_to
from sbmlbound.bounds.fsp.cost import seconds_to_target
from sbmlbound.bounds.fsp.prover import LIST_WHOLE, UNKNOWN_PRICE, Proved, Prover, Proving, Way, worst_value
from sbmlbound.bounds.fsp.runaway import fill_below
from sbmlbound.bounds.search import Progression
from sbmlbound.kernel.budget import OutOfMemoryError
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, MAX_STATES, Projection, bytes_per_state
from sbmlbound.kernel.certificate.fsp.floats.rounding import Enclosure, PrecisionError
from sbmlbound.kernel.model.rewards import WHOLE

SOLVES = ("eliminate", "iterate", "factorize")
SECONDS_PER_STATE = 1.5e-6
# The second moment seldom gives a narrower interval.
SPREAD_RTOL = 1e-3
# Loading compiled code may take this long, which says nothing of a method.
LOADING_SECONDS = 0.7
# Give up after this many rounds in a row that gain next to nothing, unless they took next to no time.
MAX_IDLE_ROUNDS, IDLE_SECONDS = 3, 3.0


class Growth:
    def __init__(self, prover: Prover) -> None:
        self.prover, self.state_set, self.goal, self.search = (
            prover,
            prover.state_set,
            prover.goal,
            prover.state_set.search,
        )
        self._failed: set[str] = set()
        # How many times its guess each solve took. An iterative one takes far longer on a stiff chain.
        self._slowness: dict[str, float] = {}
        self._blind_rounds = self._idle_rounds = 0
        self._progressed = time.monotonic()
        self._best = 0.0, math.inf, 0
        self._cramped, self._filled, self._boldness = False, False, 1.0
        # The chance of escape before the last growth, and what it was meant to become.
        self._aim: tuple[float, float] | None = None

    def run(self) -> Progression:
        while not self.search.reached(self.goal):
            projection = self.state_set.projection(self.prover.banded)
            attend_to(self.search, projection.flaw, math.inf if projection.start < 0 else 0.0)
            if projection.start < 0 or self.prover.horizon == 0:
                self.prover.submit(projection)
                return
            if (option := self._choose(projection)) is None:
                return
            del projection
            yield 0.0 if option.name == "uniformize" else option.seconds
            try:
                result, seconds = yield from _timed(option.run())
            except (PrecisionError, OutOfMemoryError) as error:
                self._failed.add(option.name)
                if isinstance(error, OutOfMemoryError):
                    self.search.obstacle(f"Listing states stopped: {error}. A higher --memory-limit may help.")
                continue
            if option.name in SOLVES:
                late = (seconds - LOADING_SECONDS) / max(option.seconds, 0.01)
                self._slowness[option.name] = self._slowness.get(option.name, 1.0) * max(1.0, late)
            attend_to(self.search, result.projection.flaw, _share_of_faults(result))
            rtol, atol = self.goal.rtol, self.goal.atol
            open_ = [e for e in result.estimates if not self.search.interval(e.measure, e.horizon).meets(rtol, atol)]
            if not open_ or self.search.reached(self.goal):
                return
            if self._is_too_coarse(option, result, open_):
                self._drop_finished(open_)
                continue
            most = self._next_size(result, seconds)
            if most is None or self._is_idle(result.projection, open_):
                return
            yield self._growth_seconds(result, open_, most)
            self._grow(result, open_, most)
            self._drop_finished(open_)
            del result

    def _choose(self, projection: Projection) -> Way | None:
        left = self.search.budget.seconds_left()
        usable = (option for option in self.prover.options(projection) if option.name not in self._failed)
        options = [way._replace(seconds=way.seconds * self._slowness.get(way.name, 1.0)) for way in usable]
        if not options:
            self.search.obstacle(
                f"With {projection.size:,} states listed, rounding errors or the time left limit the width. "
                "Rates that differ less, a shorter horizon or a larger --rtol may help."
            )
            return None
        # What cannot finish in time comes last, unless it delivers part of the answer on its way.
        partial = ("uniformize", "integrate")
        return min(
            options, key=lambda option: (option.seconds > 2 * left and option.name not in partial, option.seconds)
        )

    def _is_too_coarse(self, option: Way, result: Proved, open_: Sequence[Enclosure]) -> bool:
        """Whether the method itself, and not the escape, is what keeps the interval wide."""
        if result.projection.has(ESCAPE) and any(e.escape > 3 * (e.upper - e.lower) for e in open_):
            rtol = max(self.goal.rtol, 0.1)
            if all(e.upper - e.lower <= self.goal.atol / 2 + rtol * (e.upper + e.escape) for e in open_):
                return False
        elif result.projection.has(ESCAPE) and all(
            e.upper - e.lower <= 0.9 * self.goal.allowed(e.lower) for e in open_
        ):
            return False
        if option.name == "integrate" and self.prover.tolerance() < self.prover.tolerances[-1] / 3:
            return True
        far = self.prover.horizon is not None and option.name in SOLVES
        if far and not self.prover.spread and self.goal.measures == ("mean",) and self.goal.rtol >= SPREAD_RTOL:
            self.prover.spread = True
            return True
        self.prover.outlasts |= far
        self._failed.update(SOLVES if far else [option.name])
        return True

    def _next_size(self, result: Proved, seconds: float) -> int | None:
        """The most states that the next round can afford, or None if that is too few to help."""
        size, budget = result.projection.size, self.search.budget
        each = 2.5 * bytes_per_state(self.search.problem) + 200
        by_memory = min(MAX_STATES, 0.6 * size + budget.bytes_left() / each)
        by_time = size * (0.8 * max(0.0, budget.seconds_left()) / (seconds + SECONDS_PER_STATE * size)) ** 0.7
        wanted = max(4 * size, min(30 * size, 100_000))
        self._cramped = size > 100_000 and (self._cramped or min(by_memory, by_time) < 2 * wanted)
        if by_memory < 1.1 * size:
            explain_leak(self.search, size, "memory")
            return None
        if by_time < 1.1 * size and size > 20_000:
            explain_leak(self.search, size, "time")
            return None
        return int(min(by_memory, max(by_time, 25_000), wanted))

    def _is_idle(self, projection: Projection, open_: Sequence[Enclosure]) -> bool:
        worst = max(open_, key=lambda e: e.escape / (e.lower or 1e-300))
        (lower, escape, size), unpriced = self._best, self._is_unpriced(open_)
        gained = (
            worst.lower > lower * (1 + min(self.goal.rtol, 0.01) if unpriced else 1.02) or worst.escape < 0.9 * escape
        )
        self._best = worst.lower, worst.escape, projection.size
        if gained or (worst.lower == 0 and projection.size != size):
            self._idle_rounds, self._progressed = 0, time.monotonic()
            return False
        self._idle_rounds += 1
        patient = not unpriced and projection.flaw is None and time.monotonic() - self._progressed < IDLE_SECONDS
        if self._idle_rounds < (1 if unpriced else MAX_IDLE_ROUNDS) or (patient and self._idle_rounds < 20):
            return False
        if not unpriced:
            explain_leak(self.search, projection.size, "growth")
        return True

    def _is_unpriced(self, open_: Sequence[Enclosure]) -> bool:
        """Whether an escape is known to have no bound, in a chain that has no last state."""
        searched = self.prover.moment in self.prover.remainders
        if not searched or self.state_set.bounded or all(e.escape < math.inf for e in open_):
            return False
        self.search.obstacle(NO_WAY_DOWN + IF_SOME_DIE * (self.prover.moment not in WHOLE))
        return True

    def _growth_seconds(self, result: Proved, open_: Sequence[Enclosure], most: int) -> float:
        """While no path arrives, a round is worth nothing without all those that must follow it."""
        projection = result.projection
        step = SECONDS_PER_STATE * min(most, 2 * projection.size)
        if all(e.measure == "probability" and e.lower > 0 for e in open_) or _escape_chance(result) < 0.99:
            return step
        return max(step, seconds_to_target(self.prover, projection, SECONDS_PER_STATE * projection.size))

    def _drop_finished(self, open_: Sequence[Enclosure]) -> None:
        """The early times of a curve are rare and need more states, but these need not be followed to its end."""
        last, horizons = self.prover.horizon, {estimate.horizon for estimate in open_}
        kept = tuple(horizon for horizon in self.prover.goal.horizons if horizon in horizons)
        self.prover.goal = replace(self.prover.goal, horizons=kept)
        if self.prover.horizon != last:
            self._failed.discard("uniformize")

    def _grow(self, result: Proved, open_: Sequence[Enclosure], most: int) -> None:
        projection, rtol, allowed = result.projection, self.goal.rtol, self.goal.allowed
        if self.prover.runaway is not None and not self._filled and all(allowed(e.lower) > 0 for e in open_):
            self._filled = True
            chance = max(1e-300, min(allowed(e.lower) / worst_value(e.measure, e.horizon) for e in open_) / 4)
            if fill_below(self.state_set, self.prover.runaway, chance, 10 * most):
                return
        escape, shares = _escape_chance(result), [0.4 * allowed(e.lower) / e.escape for e in open_ if e.escape > 0]
        reduction = min([*shares, 0.5])
        negligible = 0.1 * escape * reduction
        for estimate in open_:
            if estimate.horizon:
                worst = worst_value(estimate.measure, estimate.horizon)
                negligible = min(negligible, 0.1 * allowed(estimate.lower) / worst)
        if not reduction:
            # Nothing says yet how small the escape must be, so each round is bolder than the last.
            self._blind_rounds += escape < 0.5
            first = min(1e-3, rtol * (0.1 if self.prover.horizon else 0.02 / UNKNOWN_PRICE))
            reduction = max(1e-90, first ** (2 ** min(6, max(0, self._blind_rounds - 1))))
            unpriced = any(e.escape == math.inf for e in open_)
            searched = bool(self.prover.remainders)
            if unpriced and self.state_set.bounded and (searched or projection.size < LIST_WHOLE):
                reduction = 0.0
            elif escape > 0.5 and projection.size > 20_000:
                negligible = 1e-4 * rtol
        if self._cramped and reduction:
            negligible = max(negligible, 1e-2 * escape * (escape if escape < 0.5 else 0.1) ** 0.5)
        if self._aim is not None and escape > self._aim[1]:
            # The last growth fell short of its aim, so the costs of states are too high for this model.
            before, aimed = self._aim
            self._boldness *= min(2.0, math.log(before / aimed) / max(1e-9, math.log(before / escape)))
        self.state_set.grow(projection, result.occupation(), reduction, min(self._boldness, 4.0), negligible, most)
        aimed_freely = reduction and 0 < escape < 0.9 and self.state_set.size < most
        self._aim = (escape, max(1e-300, escape * reduction)) if aimed_freely else None


def _timed(attempt: Proving) -> Generator[float, None, tuple[Proved, float]]:
    """An attempt's own seconds, without those that other methods take while it waits."""
    seconds = 0.0
    while True:
        started = time.monotonic()
        try:
            guess = next(attempt)
        except StopIteration as stop:
            return stop.value, seconds + time.monotonic() - started
        seconds += time.monotonic() - started
        yield guess


def _escape_chance(result: Proved) -> float:
    return min(1.0, float((result.occupation() * result.projection.exits[ESCAPE]).sum()))


def _share_of_faults(result: Proved) -> float:
    """The greatest share of an answer that is open since paths reach a state with a negative or undefined rate."""
    faults = result.projection.faults
    if faults is None or not (chance := float(result.occupation() @ faults)) > 0:
        return 0.0
    part = min(1.0, chance / _escape_chance(result))
    return max(
        math.inf if e.escape == math.inf else part * e.escape / (e.upper + e.escape or 1) for e in result.estimates
    )
