"""Candidate solutions for the check of residuals, refined to twice the precision of a float."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from sbmlbound.bounds.states.direct import Direct, occupation_by, start_vector
from sbmlbound.bounds.states.iterative import Iterative
from sbmlbound.budget import Budget
from sbmlbound.certificate.ledger import Ledger
from sbmlbound.certificate.states.elimination import bandwidths
from sbmlbound.certificate.states.listing import TARGET, Listing
from sbmlbound.certificate.states.residual import enclose_solution, residual
from sbmlbound.certificate.states.rounding import Floats, PrecisionError
from sbmlbound.certificate.states.solves import Solver
from sbmlbound.runtime.workers import isolated

Algebra: TypeAlias = Literal["eliminate", "iterate", "factorize"]
# Asks a solver for all that the check will. It may be sent to a worker.
Use: TypeAlias = Callable[[Listing, Solver], object]

MAX_REFINEMENTS = 8
# After a first rough solve, a smaller chance cannot be told from 0.
NOISE = 3e-5
# A factorization that may take longer runs in a process that the time limit can end.
UNWATCHED_SECONDS = 0.3


def algebra_seconds(listing: Listing, budget: Budget) -> dict[Algebra, float]:
    """Guesses for a few solves with each kind of linear algebra that fits in memory."""
    size, (back, ahead) = listing.size, bandwidths(listing)
    width = min(back, ahead) + 1
    seconds: dict[Algebra, float] = {
        "iterate": 0.01 + 5e-10 * listing.rates.size * (100 + 3 * size**0.5),
        "factorize": 0.02 + size * (2e-6 + 7e-8 * width) + 2e-9 * width**3,
    }
    if 8 * size * (back + ahead + 8) < 0.8 * budget.bytes_left():
        seconds["eliminate"] = size * (2e-10 * back * ahead + 1.2e-8 * (back + ahead + 1))
    return seconds


class Approximate(Protocol):
    failed: bool

    def solve(self, reward: Floats, reduction: float) -> Floats:
        """V with −QV = reward, up to a residual of `reduction` times the reward."""


class Accuracy(NamedTuple):
    """What witnesses aim at, for the start or `everywhere`."""

    relative: float
    # A chance of escape below this, or a time spent before an escape, need not be told from 0.
    negligible_escape: float = 0.0
    everywhere: bool = False


class Recorder:
    """A solver that keeps its witnesses."""

    def __init__(self, listing: Listing, algebra: Approximate, accuracy: Accuracy) -> None:
        self._listing, self._algebra, self._accuracy = listing, algebra, accuracy
        self._watched = slice(None) if accuracy.everywhere else slice(listing.start, listing.start + 1)
        self._relative = accuracy.relative
        self.stored: dict[str, Any] = {}
        # A rough mean time is the scale for all errors. But a restart costs as many iterations as several digits, so
        # where the answer may come from this listing, the first solve aims at all of them.
        aim = min(0.1, accuracy.relative) if listing.has(TARGET) else 0.1
        self._time = self._refined(np.ones(listing.size), None, None, 0.1, 0.0, max(1e-12, aim / listing.size))[0]

    def enclose(self, name: str, reward: Floats) -> tuple[Floats, Floats]:
        time = self._time[0]
        if name.startswith("escape"):
            # It need only be small, not accurate.
            floor = self._accuracy.negligible_escape * (1 if name == "escape" else time[self._listing.start])
            limbs, bound, enough = self._refined(reward, None, time, 0.05, floor)
        else:
            limbs, bound, enough = self._refined(
                reward, self._time if name == "time" else None, time, self._relative, 0
            )
        self.stored[name] = {"limbs": limbs, "scale": time if enough else self._scale(bound, time)}
        low, high = enclose_solution(self._listing, self.stored[name], reward)
        if name == "escape":
            self._relative = max(self._relative, low[self._listing.start] / 1000)
        return low, high

    def _refined(
        self,
        reward: Floats,
        guess: Floats | None,
        time: Floats | None,
        relative: float,
        absolute: float,
        first: float = 1e-3,
    ) -> tuple[Floats, Floats, bool]:
        """The limbs, a bound on their residual, and whether its greatest entry alone is small enough.

        A solve from nothing lowers the residual by the factor `first`.
        """
        limbs, worst = np.zeros((2, len(reward))) if guess is None else guess, math.inf
        for attempt in range(MAX_REFINEMENTS + 1):
            values, errors = residual(self._listing, limbs, reward)
            bound, allowed = np.abs(values) + errors, relative
            if time is not None:
                wanted = np.maximum(relative * np.abs(limbs[0][self._watched]), absolute)
                allowed = (wanted / np.maximum(time[self._watched], 1e-300)).min()
            if bound.max() <= allowed:
                return limbs, bound, True
            # Far from the solution, a solve that lowers the sum of squares may raise the greatest entry.
            size = float(np.linalg.norm(values))
            stalled = self._algebra.failed or (attempt > 1 and size > worst / 2)
            if stalled or attempt == MAX_REFINEMENTS or (np.abs(values) <= errors + allowed / 2).all():
                break
            reduction = min(1e-2, max(1e-12, allowed / bound.max() / 5)) if limbs.any() else min(first, 1e-3)
            if attempt == 1 and absolute and abs(limbs[0][self._listing.start]) < NOISE:
                # The first pass only showed that the chance is small, and each restart costs iterations.
                reduction = max(1e-12, reduction * 1e-6, reduction * absolute / max(absolute, relative * NOISE))
            correction, worst = limbs[1] + self._algebra.solve(values, reduction), size
            high = limbs[0] + correction
            limbs = np.array([high, correction - (high - limbs[0])])
            if not np.isfinite(limbs).all():
                raise PrecisionError("a linear solve overflowed")
        # An absolute aim has room to spare, and a near miss is not worth another solve.
        return limbs, bound, bool(absolute and bound.max() <= 4 * allowed)

    def _scale(self, bound: Floats, time: Floats) -> Floats:
        """The residual weighted by the time spent in each state, and enough of `time` to cover this solve's own."""
        scale, zeros = self._algebra.solve(bound, 1e-4), np.zeros(len(bound))
        drift, doubt = residual(self._listing, scale[None], zeros)
        rounding = 2.0**-50 * self._listing.outflow * np.abs(scale)
        return scale + 2 * max(0.0, float((bound / 2 + drift + doubt + rounding).max())) * time


@dataclass
class Solved:
    witnesses: dict[str, Any] | None
    occupation: Callable[[], Floats]


def solve_with(algebra: Algebra, listing: Listing, use: Use, accuracy: Accuracy, ledger: Ledger) -> Solved:
    """Find the witnesses for all that `use` asks of a solver."""
    budget, loans = ledger.budget, ledger.loans
    if algebra == "eliminate":
        loans.eliminate(listing)
        return Solved(None, cache(lambda: occupation_by(loans.take_elimination(listing), listing)))
    if algebra == "iterate":
        witnesses = _record(listing, Iterative(listing, budget), use, accuracy)
        return Solved(witnesses, cache(lambda: _iterated_occupation(listing, budget)))
    task = partial(_factorized, listing, use, accuracy)
    quick = algebra_seconds(listing, budget)["factorize"] < UNWATCHED_SECONDS
    witnesses, occupation = task() if quick else isolated(task, budget)
    return Solved(witnesses, lambda: occupation)


def _record(listing: Listing, algebra: Approximate, use: Use, accuracy: Accuracy) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        use(listing, recorder := Recorder(listing, algebra, accuracy))
    return recorder.stored


def _factorized(listing: Listing, use: Use, accuracy: Accuracy) -> tuple[dict[str, Any], Floats]:
    direct = Direct(listing)
    return _record(listing, direct, use, accuracy), np.abs(direct.factors.solve(start_vector(listing), trans="T"))


def _iterated_occupation(listing: Listing, budget: Budget) -> Floats:
    return np.abs(Iterative(listing, budget, transposed=True).solve(start_vector(listing), 1e-10))
