"""Polynomials that stand in for the factors of rates that read time."""

import bisect
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from sbmlbound.bounds.sdp.fitting import (
    AMPLE,
    DEGREE_WITH_MANY_AXES,
    FAINT,
    HIGHEST_DEGREE,
    NEGLIGIBLE,
    tolerance,
    weight_of,
)
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.kernel.certificate.sdp.courses import Course, distance
from sbmlbound.kernel.certificate.sdp.stages import Stage
from sbmlbound.kernel.exact.forms import Block

SAMPLED_DEGREE = 40


@dataclass(frozen=True)
class TimeFit:
    ticks: tuple[int, int]  # between which the series runs from −1 to 1
    coefficients: tuple[float, ...]
    remainder: float
    size: float

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def weight(self) -> float:
        return weight_of(self.remainder, self.size)

    def at(self, ticks: Array) -> Array:
        first, last = self.ticks
        return chebyshev.chebval((2 * ticks - first - last) / (last - first), self.coefficients)


def time_fit(course: Course, stage: Stage, block: Block, order: int) -> TimeFit:
    """Of the lowest degree that needs no corners, or else that is ample for the cell's order."""
    highest = HIGHEST_DEGREE.get(sum(low < high for low, high in block), DEGREE_WITH_MANY_AXES)
    return _fit(course, stage.first, block[-1], highest, order)


@lru_cache(maxsize=4096)
def _fit(course: Course, origin: int, ticks: tuple[int, int], highest: int, order: int) -> TimeFit:
    first, last = ticks[0] - origin, ticks[1] + 1 - origin
    series = chebyshev.chebinterpolate(lambda u: _values(course, first + (u + 1) / 2 * (last - first)), SAMPLED_DEGREE)
    tails = np.abs(series)[::-1].cumsum()[::-1]
    enough = (NEGLIGIBLE / 10, tolerance(order) / AMPLE)
    degree = next((d for share in enough for d in range(highest + 1) if tails[d + 1] <= share * tails[0]), highest)
    coefficients = tuple(series[: degree + 1].tolist())
    # A little above what the check proves, in case another release of FLINT rounds differently.
    remainder = math.nextafter(1.01 * float(distance(course, first, last, coefficients)), math.inf)
    return TimeFit((origin + first, origin + last), coefficients, remainder, float(tails[0]))


def _values(course: Course, ticks: Array) -> Array:
    arcs = [course.arcs[bisect.bisect_right(course.arcs, tick, key=lambda arc: arc.first) - 1] for tick in ticks]
    shares = [(tick - arc.first) / (arc.last - arc.first) for tick, arc in zip(ticks, arcs, strict=True)]
    return np.array([polynomial.polyval(share, arc.coefficients) for share, arc in zip(shares, arcs, strict=True)])


def fits_badly(stage: Stage, block: Block, order: int) -> bool:
    """Whether a cell of this order should be cut in time."""
    if stage.span < NEGLIGIBLE * stage.start:
        return False
    for course in {course for _, course in stage.reactions if course is not None}:
        fit, whole = (time_fit(course, stage, (*block[:-1], t), order) for t in (block[-1], (stage.first, stage.last)))
        if fit.remainder > tolerance(order) * max(fit.size, FAINT * whole.size) + 1e-300:
            return True
    return False
