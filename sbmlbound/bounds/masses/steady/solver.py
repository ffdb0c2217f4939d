"""The time in each state, by the cheapest linear algebra that is accurate enough, with the witnesses for its check."""

import math
import time
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.bounds.fsp.direct import Direct
from sbmlbound.bounds.fsp.growth import LOADING_SECONDS
from sbmlbound.bounds.fsp.iterative import INWARD_COMPENSATION, Iterative
from sbmlbound.bounds.fsp.witnesses import UNWATCHED_SECONDS, Algebra, algebra_seconds
from sbmlbound.kernel.budget import Budget, OutOfMemoryError
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers, PrecisionError
from sbmlbound.kernel.certificate.masses.steady.graph import locate
from sbmlbound.kernel.certificate.masses.steady.occupation import Bounds, enclose_by_residual, imbalance, read_occupier
from sbmlbound.runtime.workers import isolated

MAX_PASSES = 10
# One pass lowers the absolute residual by at most this factor, and a share of a flow is known no better than the next.
PASS_REDUCTION, FINEST_SHARE = 1e-10, 3e-15
# An error in a flow lasts for about so many times the mean time in all, where that is the length of a short cycle.
PERSISTENCE = 100
# Elimination is done twice, by the search and by the check.
ELIMINATIONS = 2
# A proved solve takes as long as so many guesses.
SKETCHES = 3
# The relative width that a guess aims at, and the reduction of each of its passes.
SKETCH, SKETCH_REDUCTION = 0.1, 1e-8


class Aim(NamedTuple):
    relative: float  # the width of the total time
    negligible: float  # a share of the start's mass that need not be told from 0


class Solver:
    """An occupier that keeps its witnesses. A kind of algebra that has failed is not tried again.

    While it is `sketching`, an iterative solve gives only a guess, from which the next solve of that name may start.
    """

    def __init__(self, budget: Budget, aim: Aim) -> None:
        self._budget, self.aim = budget, aim
        self.witnesses: dict[str, Any] = {}
        self._failed: set[Algebra] = set()
        self.slowness = 1.0  # how many times its guess an iterative solve takes, as it does on a stiff chain
        self.sketching = False
        self.sketches: dict[str, Floats] = {}
        # States and their times, from the same start on a listing that few paths leave. The next solve begins there.
        self.earlier: tuple[Integers, Floats] | None = None

    def options(self, projection: Projection) -> list[tuple[float, Algebra]]:
        seconds = algebra_seconds(projection, self._budget)
        seconds["iterate"] *= self.slowness
        if not len(projection.changes):
            del seconds["iterate"]  # with events, many jumps of one row may lead to one state
        timed = sorted((each * (ELIMINATIONS if name == "eliminate" else 1), name) for name, each in seconds.items())
        return [option for option in timed if option[1] not in self._failed] or timed[:1]

    def __call__(self, projection: Projection, name: str, start: Bounds) -> Bounds:
        self.witnesses.pop(name, None)
        guess = self.sketches.pop(name, start[0][:0])
        earlier, self.earlier = self.earlier, None
        if not projection.size:
            return start
        guess = guess if len(guess) == projection.size and not self.sketching else np.zeros(projection.size)
        (expected, cheapest), *_ = self.options(projection)
        if earlier is not None and cheapest == "iterate":
            guess = np.append(earlier[1], 0.0)[locate(projection.counts, earlier[0])]
        if self.sketching and cheapest == "iterate" and start[0].any():
            started = time.process_time()
            with np.errstate(all="ignore"):
                refiner = _Refiner("iterate", projection, self._budget)
                times = refiner.times(start[0], self.aim._replace(relative=SKETCH), guess)[0]
            self.slowness *= max(1.0, SKETCHES * (time.process_time() - started - LOADING_SECONDS / 2) / expected)
            if not refiner.failed and np.isfinite(times).all():
                self.sketches[name] = times
                return np.abs(times), np.abs(times)
            self._failed.add("iterate")
        best: tuple[float, Any, Bounds] | None = None
        failure: Exception = PrecisionError("no linear algebra is accurate enough")
        for seconds, algebra in self.options(projection):
            if best is not None and (algebra == "iterate" or 3 * seconds > self._budget.seconds_left()):
                continue
            try:
                witness, bounds = self._solve(algebra, projection, start, guess, seconds)
            except (PrecisionError, OutOfMemoryError) as error:
                failure = error
            else:
                if best is None or _width(bounds) < best[0]:
                    best = _width(bounds), witness, bounds
                if best[0] <= 3 * self.aim.relative + 30 * _width(start) or algebra == "eliminate":
                    break
            self._failed.add(algebra)
        if best is None:
            raise failure
        if best[1] is not None:
            self.witnesses[name] = best[1]
        return best[2]

    def _solve(
        self, algebra: Algebra, projection: Projection, start: Bounds, guess: Floats, seconds: float
    ) -> tuple[Any, Bounds]:
        if algebra == "eliminate":
            return None, read_occupier({}, self._budget)(projection, "", start)
        task = partial(_witness, algebra, projection, start, guess, self.aim, self._budget)
        witness = isolated(task, self._budget) if algebra == "factorize" and seconds > UNWATCHED_SECONDS else task()
        return witness, enclose_by_residual(projection, witness, start)


def _width(bounds: Bounds) -> float:
    return float(1 - bounds[0].sum() / bounds[1].sum())


class _Refiner:
    def __init__(self, algebra: Algebra, projection: Projection, budget: Budget) -> None:
        self._projection = projection
        self._algebra = (
            Direct(projection)
            if algebra == "factorize"
            else Iterative(projection, budget, transposed=True, compensation=INWARD_COMPENSATION)
        )

    @property
    def failed(self) -> bool:
        return self._algebra.failed

    def correction(self, rest: Floats, allowed: Floats) -> Floats:
        """It aims to bring each state's residual within what is allowed there."""
        if isinstance(self._algebra, Direct):
            found: Floats = self._algebra.factors.solve(rest, trans="T")
            return found
        self._algebra.rescale(allowed / allowed.max() / self._projection.outflow)
        # The residual spreads over the states, so its greatest entry is well below its norm.
        reduction = 0.1 * len(rest) ** 0.25 / float(np.linalg.norm(rest / allowed))
        return self._algebra.solve(rest, min(1e-2, max(1e-13, reduction)))

    def times(self, start: Floats, aim: Aim, times: Floats) -> tuple[Floats, Floats]:
        """With a residual that is a small share of each state's flow, or negligible. Also a bound on that."""
        projection, mass, before = self._projection, float(start.sum()), math.inf
        least = max(0.1 * aim.negligible / projection.size, 1e-140) * mass
        level = least if times.any() else float(start.max())
        if times.any() and not times.all():
            level = max(least, float(np.abs(imbalance(projection, times, start)[0][times == 0]).max()))
        reduction = SKETCH_REDUCTION if aim.relative == SKETCH else PASS_REDUCTION
        for _ in range(MAX_PASSES + int(math.log(least / level) / math.log(reduction))):
            rest, errors = imbalance(projection, times, start)
            flows = np.abs(times) * projection.outflow + start
            share = max(FINEST_SHARE, aim.relative * mass / float(flows.sum()) / PERSISTENCE)
            allowed = share * flows + 2 * errors + least
            excess = float((np.abs(rest) / allowed).max())
            # A guess need only show where paths leave.
            if aim.relative == SKETCH and np.abs(rest).sum() < SKETCH * float(times @ projection.exits[ESCAPE]):
                break
            if not excess > 1 or self.failed or (level == least and excess > before / 2):
                break
            before, level = excess if level == least else math.inf, max(least, level * reduction)
            times = times + self.correction(rest, allowed + level if times.any() else np.full(len(rest), level))
        rest, errors = imbalance(projection, times, start)
        return times, np.abs(rest) + errors + allowed / 4

    def scale(self, bound: Floats) -> Floats:
        scale = np.zeros(len(bound))
        for _ in range(MAX_PASSES // 2):
            rest = imbalance(self._projection, scale, bound)[0]
            if (np.abs(rest) <= bound / 2).all() or self.failed:
                break
            scale = scale + self.correction(rest, bound / 2)
        return scale


@np.errstate(all="ignore")
def _witness(
    algebra: Algebra, projection: Projection, start: Bounds, guess: Floats, aim: Aim, budget: Budget
) -> dict[str, Floats]:
    refiner = _Refiner(algebra, projection, budget)
    times, bound = (
        refiner.times(start[0], aim, guess) if start[0].any() else (start[0], np.full(len(start[0]), start[1].max()))
    )
    witness = {"times": times, "scale": refiner.scale(bound + (start[1] - start[0]))}
    if not all(np.isfinite(vector).all() for vector in witness.values()):
        raise PrecisionError("a linear solve overflowed")
    return witness
