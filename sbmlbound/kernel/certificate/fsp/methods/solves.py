"""Bounds from linear systems: without a horizon, and with one that lies far beyond the passage time.

σ is the time at which the chain leaves the projection, by any exit.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Enclosure, Floats, widen
from sbmlbound.kernel.certificate.fsp.methods.elimination import Elimination
from sbmlbound.kernel.certificate.fsp.methods.residual import Witnesses
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import POWERS, REWARDS, Measure, Passage

# Bounds on the mean and the second moment of the time that remains after an escape. None is no bound.
Remaining = tuple[Fraction | None, Fraction | None]
# For the paths that arrive: a bound on the chance of that after an escape, by which the other two are to be multiplied.
Return = tuple[Fraction, Remaining]
NO_RETURN_BOUND: Return = Fraction(1), (None, None)


class Encloser(Protocol):
    def enclose(self, name: str, reward: Floats) -> tuple[Floats, Floats]:
        """Bounds, from each state, on the expected integral of a non-negative reward up to σ."""


def read_solver(projection: Projection, witnesses: Any, budget: Budget) -> Encloser:
    if witnesses is not None:
        return Witnesses(projection, witnesses, budget)
    if "elimination" not in projection.work:
        projection.work["elimination"] = Elimination(projection, budget)
    solver: Encloser = projection.work["elimination"]
    return solver


class Expectations:
    """Lower and upper bounds for each state, computed when they are first needed."""

    def __init__(self, projection: Projection, solver: Encloser) -> None:
        self._projection, self._solver = projection, solver

    @cached_property
    def time(self) -> tuple[Floats, Floats]:
        return self._solver.enclose("time", np.ones(self._projection.size))

    @cached_property
    def longest(self) -> Fraction:
        return Fraction(self.time[1].max())

    @cached_property
    def square(self) -> tuple[Floats, Floats]:
        """E σ² is the expected integral of twice the mean time that is left."""
        low, high = self.time
        least, greatest = self._solver.enclose("square", 2 * high)
        return widen(least * (low / high).min(), 2 * UNIT)[0], greatest

    @cached_property
    def arrival(self) -> tuple[Floats, Floats]:
        if not self._projection.has(DEAD) and not self._projection.has(ESCAPE):
            return np.ones(self._projection.size), np.ones(self._projection.size)
        return self._chance("arrival", TARGET)

    @cached_property
    def end(self) -> Floats:
        """The chance of any exit but an escape, from below."""
        return self._chance("end", TARGET, DEAD)[0] if self._projection.has(DEAD) else self.arrival[0]

    @cached_property
    def arrived_time(self) -> tuple[Floats, Floats]:
        """E[σ; arrival] is the expected integral of the chance of arriving."""
        return self._integral("arrived_time", *self.arrival)

    @cached_property
    def arrived_square(self) -> tuple[Floats, Floats]:
        return self._integral("arrived_square", *(2 * side for side in self.arrived_time))

    def _integral(self, name: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Each side has its own solve, since a reward may be known to no digit where it hardly matters."""
        least = self._solver.enclose(f"{name}_low", low)[0] if low.any() else low
        return least, self._solver.enclose(f"{name}_high", high)[1] if high.any() else high

    @cached_property
    def escape(self) -> Floats:
        return self._chance("escape", ESCAPE)[1]

    @cached_property
    def escape_time(self) -> Floats:
        """E[σ; escape], from above."""
        return self._solver.enclose("escape_time", self.escape)[1]

    @cached_property
    def escape_square(self) -> Floats:
        return self._solver.enclose("escape_square", 2 * self.escape_time)[1]

    def _chance(self, name: str, kind: int, *others: int) -> tuple[Floats, Floats]:
        rates = sum((self._projection.exits[other] for other in others), self._projection.exits[kind])
        if not rates.any():
            return rates, rates
        low, high = self._solver.enclose(name, rates)
        return widen(low, self._projection.error)[0], np.minimum(widen(high, self._projection.error)[1], 1.0)


def estimates(
    projection: Projection,
    solver: Encloser,
    measures: Sequence[Passage],
    horizons: Sequence[Horizon],
    remaining: Remaining,
    spread: bool = False,
    returning: Return = NO_RETURN_BOUND,
) -> list[Enclosure]:
    """With `spread`, the second moment also bounds what a horizon cuts off the mean."""
    known = Expectations(projection, solver)
    return [
        _arrived(projection, known, measure, horizon, returning)
        if measure == "arrived_mean" or measure == "arrived_second_moment"
        else _estimate(projection, known, measure, horizon, remaining, spread)
        for measure in measures
        for horizon in horizons
    ]


def _arrived(
    projection: Projection, known: Expectations, measure: Passage, horizon: Horizon, returning: Return
) -> Enclosure:
    def at_start(vector: Floats) -> Fraction:
        return Fraction(vector[projection.start])

    power, (chance, (mean, square)), escape = POWERS[measure], returning, at_start(known.escape)
    low, high = map(at_start, known.arrived_time if power == 1 else known.arrived_square)
    if horizon is not None:
        longest, late = _tail(known, horizon)
        cut = late * (horizon + longest if power == 1 else (horizon + longest) ** 2 + longest**2)
        return Enclosure.of(measure, horizon, low - cut, high, horizon**power * escape)
    cost = None
    if not projection.has(ESCAPE):
        cost = Fraction(0)
    elif power == 1 and mean is not None:
        cost = chance * (at_start(known.escape_time) + escape * mean)
    elif mean is not None and square is not None:
        cost = chance * (at_start(known.escape_square) + 2 * mean * at_start(known.escape_time) + escape * square)
    return Enclosure.of(measure, None, low, high, cost)


def _estimate(
    projection: Projection, known: Expectations, measure: Measure, horizon: Horizon, after: Remaining, spread: bool
) -> Enclosure:
    def at_start(vector: Floats) -> Fraction:
        return Fraction(vector[projection.start])

    doomed = projection.has(DEAD)
    if doomed and horizon is None and measure != "probability":
        return Enclosure(measure, None, math.inf, math.inf, 0.0)
    escape = at_start(known.escape)
    longest, late = (Fraction(0), Fraction(0)) if horizon is None else _tail(known, horizon)
    if measure == "probability":
        low, high = map(at_start, known.arrival)
        return Enclosure.of(measure, horizon, low - late, high, escape)

    low, high = map(at_start, known.time if measure == "mean" else known.square)
    if horizon is not None:
        worst = REWARDS[measure].greatest(horizon)
        cut = late * (longest if measure == "mean" else 2 * longest * (horizon + longest))
        if spread and measure == "mean" and horizon > 0:
            cut = min(cut, _overshoot(low, at_start(known.square[1]), horizon))
        low -= cut
        return Enclosure.of(measure, horizon, low, worst if doomed else high, worst * escape)
    mean, square = after
    cost = None
    if not projection.has(ESCAPE):
        cost = Fraction(0)
    elif measure == "mean" and mean is not None:
        cost = escape * mean
    elif mean is not None and square is not None:
        cost = 2 * mean * at_start(known.escape_time) + escape * square
    return Enclosure.of(measure, None, low, high, cost)


def _overshoot(least_mean: Fraction, greatest_square: Fraction, horizon: Fraction) -> Fraction:
    """Bounds E max(σ − T, 0), since max(σ − T, 0) ≤ (σ − c)² / (4 (T − c)) for any c from 0 to below T."""
    centre = min(least_mean, horizon / 2)
    return (greatest_square - 2 * centre * least_mean + centre**2) / (4 * (horizon - centre))


def _tail(known: Expectations, horizon: Fraction) -> tuple[Fraction, Fraction]:
    """The longest mean M, and a bound on P(σ > T): by Markov's inequality, σ outlasts e M with a chance of 1 / e."""
    longest = known.longest
    return longest, Fraction(100, 272) ** min(1000, math.floor(horizon / (Fraction(272, 100) * longest)))
