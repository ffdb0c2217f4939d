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
from sbmlbound.kernel.model.rewards import REWARDS, Measure

# Bounds on the mean and the second moment of the time that remains after an escape. None is no bound.
Remaining = tuple[Fraction | None, Fraction | None]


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
    def escape(self) -> Floats:
        return self._chance("escape", ESCAPE)[1]

    @cached_property
    def escape_time(self) -> Floats:
        """E[σ; escape], from above."""
        return self._solver.enclose("escape_time", self.escape)[1]

    def _chance(self, name: str, kind: int) -> tuple[Floats, Floats]:
        rates = self._projection.exits[kind]
        if not rates.any():
            return rates, rates
        low, high = self._solver.enclose(name, rates)
        return widen(low, self._projection.error)[0], np.minimum(widen(high, self._projection.error)[1], 1.0)


def estimates(
    projection: Projection,
    solver: Encloser,
    measures: Sequence[Measure],
    horizons: Sequence[Horizon],
    remaining: Remaining,
    spread: bool = False,
) -> list[Enclosure]:
    """With `spread`, the second moment also bounds what a horizon cuts off the mean."""
    known = Expectations(projection, solver)
    return [_estimate(projection, known, m, horizon, remaining, spread) for m in measures for horizon in horizons]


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
