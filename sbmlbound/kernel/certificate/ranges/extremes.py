"""The greatest value of a polynomial on the box. It is at most the greatest of its Bernstein coefficients."""

import heapq
import math
from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import UNDERFLOW, UNIT, Floats
from sbmlbound.kernel.certificate.ranges.series import PADDING, Series

MAX_HALVINGS = 200


class Extreme(NamedTuple):
    bound: float
    # For the search: a point of the box, with each parameter from 0 to 1, and the polynomial's value there.
    place: tuple[float, ...] = ()
    value: float = math.nan
    polynomial: Floats | None = None


UNBOUNDED = Extreme(math.inf)


@cache
def _in_bernstein(degree: int) -> Floats:
    """A row for each Chebyshev polynomial."""

    def entry(k: int, j: int) -> float:
        terms = ((-1) ** (k - i) * math.comb(2 * k, 2 * i) * math.comb(degree - k, j - i) for i in range(min(j, k) + 1))
        return int(sum(terms)) / math.comb(degree, j)

    return np.array([[entry(k, j) for j in range(degree + 1)] for k in range(degree + 1)])


def transformed(array: Floats, matrices: Sequence[Floats]) -> Floats:
    """Each of the first axes, as a row, times its matrix."""
    for axis, matrix in enumerate(matrices):
        array = np.moveaxis(reduce(np.add, map(np.multiply.outer, matrix, np.moveaxis(array, axis, 0))), 0, axis)
    return array


def _converted(coefficients: Floats, axes: int) -> tuple[Floats, Floats]:
    """The Bernstein coefficients, and a scale for their rounding errors."""
    matrices = [_in_bernstein(length - 1) for length in coefficients.shape[:axes]]
    with np.errstate(all="ignore"):
        scale = transformed(np.abs(coefficients), list(map(np.abs, matrices))).max(axis=tuple(range(axes)))
        return transformed(coefficients, matrices), scale


def least_values(series: Series) -> Floats:
    """A lower bound at each state."""
    axes = len(series.lengths)
    bernstein, scale = _converted(series.coefficients, axes)
    error = 2 * (sum(series.lengths) + 4 * axes + 4) * UNIT * scale + UNDERFLOW
    least: Floats = bernstein.min(axis=tuple(range(axes))) - (error + series.radius) * PADDING
    return least


def _halves(bernstein: Floats, axis: int) -> tuple[Floats, Floats]:
    """By de Casteljau's averages."""
    levels = [bernstein.swapaxes(0, axis)]
    while len(levels[-1]) > 1:
        levels.append((levels[-1][:-1] + levels[-1][1:]) * 0.5)
    below, above = np.array([level[0] for level in levels]), np.array([level[-1] for level in levels[::-1]])
    return below.swapaxes(0, axis), above.swapaxes(0, axis)


def greatest(polynomial: Floats, tolerance: float) -> Extreme:
    """The box is halved until the bound is within a relative tolerance of the value at some corner."""
    axes = polynomial.ndim
    bernstein, largest = _converted(polynomial, axes)
    if not (scale := float(largest)) < 1e300:
        return UNBOUNDED
    pending = [(-float(bernstein.max()), 0, bernstein, np.zeros(axes), np.ones(axes))]
    value, place = -math.inf, np.zeros(axes)
    for halvings in range(MAX_HALVINGS):
        negated, _, bernstein, start, width = heapq.heappop(pending)
        corners = bernstein[tuple(slice(None, None, max(1, length - 1)) for length in bernstein.shape)]
        if corners.max() > value:
            value, place = float(corners.max()), start + width * np.unravel_index(corners.argmax(), corners.shape)
        if -negated - value <= tolerance * abs(value):
            break
        axis = int(np.argmax([np.abs(np.diff(bernstein, 2, axis)).max(initial=-1.0) for axis in range(axes)]))
        step = width * (np.arange(axes) == axis) / 2
        for side, half in enumerate(_halves(bernstein, axis)):
            heapq.heappush(
                pending, (-float(half.max()), 2 * halvings + side + 1, half, start + side * step, width - step)
            )
    roundings = sum(polynomial.shape) + 4 * axes + halvings * max(polynomial.shape) + 4
    bound = -negated + 2 * roundings * UNIT * scale + UNDERFLOW * (scale > 0)
    return Extreme(bound, tuple(place.tolist()), value, polynomial)
