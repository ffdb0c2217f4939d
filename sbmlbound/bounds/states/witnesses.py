"""Candidate solutions for the check of residuals, refined to twice the precision of a float."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from sbmlbound.bounds.processes import isolated
from sbmlbound.bounds.states.direct import Direct, occupation_by, start_vector
from sbmlbound.bounds.states.iterative import Iterative
from sbmlbound.budget import Budget
from sbmlbound.certificate.states.elimination import bandwidths
from sbmlbound.certificate.states.listing import Listing
from sbmlbound.certificate.states.residual import enclose_solution, residual
from sbmlbound.certificate.states.rounding import Floats, PrecisionError
from sbmlbound.certificate.states.solves import Solver, read_solver

Algebra: TypeAlias = Literal["eliminate", "iterate", "factorize"]

MAX_REFINEMENTS = 8
# The chance of escape need only be small, not accurate.
ROUGH = {"escape": 0.05, "escape_time": 0.05}
# A factorization that may take longer runs in a process that the time limit can end.
UNWATCHED_SECONDS = 0.3


def algebra_seconds(listing: Listing, budget: Budget) -> dict[Algebra, float]:
    """Guesses for a few solves with each kind of linear algebra that fits in memory."""
    size, (back, ahead) = listing.size, bandwidths(listing)
    width = min(back, ahead) + 1
    seconds: dict[Algebra, float] = {
        "iterate": 0.01 + 2e-9 * listing.rates.size * (100 + 3 * size**0.5),
        "factorize": 0.02 + size * (2e-6 + 4e-8 * width) + 2e-9 * width**3,
    }
    if 8 * size * (back + ahead + 8) < 0.8 * budget.bytes_left():
        seconds["eliminate"] = size * (1.5e-10 * back * ahead + 8e-9 * (back + ahead + 1))
    return seconds


class Approximate(Protocol):
    failed: bool

    def solve(self, reward: Floats, reduction: float) -> Floats:
        """V with −QV = reward, up to a residual of `reduction` times the reward."""


class Recorder:
    """A solver that keeps its witnesses. They aim at a relative accuracy at the start, or `everywhere`."""

    def __init__(self, listing: Listing, algebra: Approximate, accuracy: float, everywhere: bool) -> None:
        self._listing, self._algebra, self._accuracy = listing, algebra, accuracy
        self._watched = slice(None) if everywhere else slice(listing.start, listing.start + 1)
        self.stored: dict[str, Any] = {}
        self._time: Floats | None = None

    def enclose(self, name: str, reward: Floats) -> tuple[Floats, Floats]:
        if name not in self.stored:
            if self._time is None and name != "time":
                self._time = self._refined(np.ones(self._listing.size), 0.1)[0][0]
            limbs, bound, enough = self._refined(reward, max(self._accuracy, ROUGH.get(name, 0.0)))
            self._time = limbs[0] if self._time is None else self._time
            self.stored[name] = {"limbs": limbs, "scale": self._time if enough else self._scale(bound, self._time)}
        return enclose_solution(self._listing, self.stored[name], reward)

    def _refined(self, reward: Floats, accuracy: float) -> tuple[Floats, Floats, bool]:
        """The limbs, a bound on their residual, and whether its greatest entry alone is small enough."""
        limbs, values, reduction = np.zeros((2, len(reward))), reward, max(1e-10, min(1e-4, accuracy / 30))
        for _ in range(MAX_REFINEMENTS):
            correction = limbs[1] + self._algebra.solve(values, reduction)
            high = limbs[0] + correction
            limbs, worst = np.array([high, correction - (high - limbs[0])]), np.abs(values).max()
            if not np.isfinite(limbs).all():
                raise PrecisionError("a linear solve overflowed")
            values, errors = residual(self._listing, limbs, reward)
            bound, time = np.abs(values) + errors, limbs[0] if self._time is None else self._time
            allowed = accuracy * (np.abs(high[self._watched]) / np.maximum(time[self._watched], 1e-300)).min()
            if bound.max() <= allowed:
                return limbs, bound, True
            if self._algebra.failed or np.abs(values).max() > worst / 2:
                break
            reduction = min(1e-2, max(1e-10, allowed / bound.max() / 10))
        return limbs, bound, False

    def _scale(self, bound: Floats, time: Floats) -> Floats:
        """The residual weighted by the time spent in each state, and enough of `time` to cover this solve's own."""
        scale, zeros = self._algebra.solve(bound, 1e-8), np.zeros(len(bound))
        drift, doubt = residual(self._listing, scale[None], zeros)
        rounding = 2.0**-50 * self._listing.outflow * np.abs(scale)
        return scale + 2 * max(0.0, float((bound / 2 + drift + doubt + rounding).max())) * time


@dataclass
class Solved:
    witnesses: dict[str, Any] | None
    occupation: Callable[[], Floats]


def solve_with(
    algebra: Algebra,
    listing: Listing,
    use: Callable[[Solver], object],
    accuracy: float,
    budget: Budget,
    everywhere: bool,
) -> Solved:
    """Find the witnesses for all that `use` asks of a solver."""
    if algebra == "eliminate":
        read_solver(listing, None, budget)
        return Solved(None, cache(lambda: occupation_by(listing.work["elimination"], listing)))

    def record(approximate: Approximate) -> dict[str, Any]:
        recorder = Recorder(listing, approximate, accuracy, everywhere)
        with np.errstate(all="ignore"):
            use(recorder)
        return recorder.stored

    if algebra == "iterate":
        return Solved(record(Iterative(listing, budget)), cache(lambda: _iterated_occupation(listing, budget)))

    def factorized() -> tuple[dict[str, Any], Floats]:
        direct = Direct(listing)
        return record(direct), np.abs(direct.factors.solve(start_vector(listing), trans="T"))

    quick = algebra_seconds(listing, budget)["factorize"] < UNWATCHED_SECONDS
    witnesses, occupation = factorized() if quick else isolated(factorized, budget)
    return Solved(witnesses, lambda: occupation)


def _iterated_occupation(listing: Listing, budget: Budget) -> Floats:
    return np.abs(Iterative(listing, budget, transposed=True).solve(start_vector(listing), 1e-10))
