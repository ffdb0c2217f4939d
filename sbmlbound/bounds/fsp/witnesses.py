"""Candidate solutions for the check of residuals, refined to twice the precision of a float."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from sbmlbound.bounds.fsp.direct import Direct, occupation_by, start_vector
from sbmlbound.bounds.fsp.iterative import COMPENSATION, Iterative
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET, Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.elimination import bandwidths
from sbmlbound.kernel.certificate.fsp.methods.residual import enclose_solution, residual
from sbmlbound.kernel.certificate.fsp.methods.solves import Encloser
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.runtime.workers import isolated

Algebra: TypeAlias = Literal["eliminate", "iterate", "factorize"]
# Asks a solver for all that the check will. It may be sent to a worker.
Use: TypeAlias = Callable[[Projection, Encloser], object]

MAX_REFINEMENTS = 8
# After a first rough solve, a smaller chance cannot be told from 0.
NOISE = 3e-5
# A factorization that may take longer runs in a process that the time limit can end.
UNWATCHED_SECONDS = 0.3


def algebra_seconds(projection: Projection, budget: Budget) -> dict[Algebra, float]:
    """Guesses for a few solves with each kind of linear algebra that fits in memory."""
    size, (back, ahead) = projection.size, bandwidths(projection)
    width = min(back, ahead) + 1
    seconds: dict[Algebra, float] = {
        "iterate": 0.01 + 5e-10 * projection.rates.size * (100 + 3 * size**0.5),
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

    def __init__(self, projection: Projection, algebra: Approximate, accuracy: Accuracy) -> None:
        self._projection, self._algebra, self._accuracy = projection, algebra, accuracy
        self._watched = slice(None) if accuracy.everywhere else slice(projection.start, projection.start + 1)
        self._relative = accuracy.relative
        self.stored: dict[str, Any] = {}
        # A rough mean time is the scale for all errors. But a restart costs as many iterations as several digits, so
        # where the answer may come from this projection, the first solve aims at all of them.
        aim = min(0.1, accuracy.relative) if projection.has(TARGET) else 0.1
        self._time = self._refined(np.ones(projection.size), None, None, 0.1, 0.0, max(1e-12, aim / projection.size))[0]

    def enclose(self, name: str, reward: Floats) -> tuple[Floats, Floats]:
        time = self._time[0]
        if name.startswith("escape"):
            # It need only be small, not accurate.
            floor = self._accuracy.negligible_escape * (1 if name == "escape" else time[self._projection.start])
            limbs, bound, enough = self._refined(reward, None, time, 0.05, floor)
        else:
            # The two sides of one integral are nearly equal.
            twin = self.stored.get(name.replace("_high", "_low"), {}).get("limbs")
            limbs, bound, enough = self._refined(
                reward, self._time if name == "time" else twin, time, self._relative, 0
            )
        self.stored[name] = {"limbs": limbs, "scale": time if enough else self._scale(bound, time)}
        low, high = enclose_solution(self._projection, self.stored[name], reward)
        if name == "escape":
            self._relative = max(self._relative, low[self._projection.start] / 1000)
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
            values, errors = residual(self._projection, limbs, reward)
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
            if attempt == 1 and absolute and abs(limbs[0][self._projection.start]) < NOISE:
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
        lyapunov, doubt = residual(self._projection, scale[None], zeros)
        rounding = 2.0**-50 * self._projection.outflow * np.abs(scale)
        return scale + 2 * max(0.0, float((bound / 2 + lyapunov + doubt + rounding).max())) * time


@dataclass
class Witnessed:
    witnesses: dict[str, Any] | None
    occupation: Callable[[], Floats]


def solve_with(
    algebra: Algebra,
    projection: Projection,
    use: Use,
    accuracy: Accuracy,
    ledger: Ledger,
    compensation: float = COMPENSATION,
) -> Witnessed:
    """Find the witnesses for all that `use` asks of a solver."""
    budget, loans = ledger.budget, ledger.loans
    if algebra == "eliminate":
        loans.eliminate(projection)
        return Witnessed(None, cache(lambda: occupation_by(loans.take_elimination(projection), projection)))
    if algebra == "iterate":
        witnesses = _record(projection, Iterative(projection, budget, compensation=compensation), use, accuracy)
        return Witnessed(witnesses, cache(lambda: _iterated_occupation(projection, budget)))
    task = partial(_factorized, projection, use, accuracy)
    quick = algebra_seconds(projection, budget)["factorize"] < UNWATCHED_SECONDS
    witnesses, occupation = task() if quick else isolated(task, budget)
    return Witnessed(witnesses, lambda: occupation)


def _record(projection: Projection, algebra: Approximate, use: Use, accuracy: Accuracy) -> dict[str, Any]:
    with np.errstate(all="ignore"):
        use(projection, recorder := Recorder(projection, algebra, accuracy))
    return recorder.stored


def _factorized(projection: Projection, use: Use, accuracy: Accuracy) -> tuple[dict[str, Any], Floats]:
    direct = Direct(projection)
    return _record(projection, direct, use, accuracy), np.abs(direct.factors.solve(start_vector(projection), trans="T"))


def _iterated_occupation(projection: Projection, budget: Budget) -> Floats:
    return np.abs(Iterative(projection, budget, transposed=True).solve(start_vector(projection), 1e-10))
