"""For each of many states, a Chebyshev polynomial in the parameters and a radius around it.

Each parameter is scaled to run from −1 to 1, where no Chebyshev polynomial exceeds 1 in size. All arithmetic is
elementwise and in a fixed order, so that it gives the same bits on every machine.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import add
from typing import Any, TypeAlias

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import UNDERFLOW, UNIT, Floats
from sbmlbound.kernel.certificate.shapes import read_integers
from sbmlbound.kernel.errors import ProofError

# The number of coefficients along each parameter's axis.
Lengths: TypeAlias = tuple[int, ...]

MAX_LENGTH, MAX_COEFFICIENTS, MAX_PARAMETERS = 17, 4096, 30
# Covers the rounding in a norm or a radius: a sum of far fewer than a million terms that are not negative.
PADDING = 1 + 2.0**-30


def read_lengths(degrees: Any, axes: int) -> Lengths:
    lengths = tuple(1 + degree for degree in read_integers(degrees, "the degrees", axes, 0))
    if not 0 < axes <= MAX_PARAMETERS or max(lengths) > MAX_LENGTH or math.prod(lengths) > MAX_COEFFICIENTS:
        raise ProofError("a polynomial has no parameter, or is too large")
    return lengths


@dataclass(frozen=True, eq=False)
class Series:
    """Holds any function within `radius` of the polynomial. What is not finite holds anything."""

    coefficients: Floats  # an axis for each parameter, and a last one for the states
    radius: Any = 0.0

    @staticmethod
    def constant(values: Any, radius: Any, axes: int) -> "Series":
        return Series(np.reshape(np.array(values, dtype=float), (*[1] * axes, -1)), radius)

    @property
    def lengths(self) -> Lengths:
        return self.coefficients.shape[:-1]

    @property
    def middle(self) -> Floats:
        middle: Floats = self.coefficients[(0,) * len(self.lengths)]
        return middle

    @cached_property
    def norm(self) -> Floats:
        return _norm(self.coefficients)

    @cached_property
    def size(self) -> Floats:
        """At least the size of the function, and 0 only where that is 0."""
        size: Floats = (self.norm + self.radius) * PADDING
        return size

    @cached_property
    def underflow(self) -> Floats:
        """More than a product with it can lose to underflow."""
        loss: Floats = UNDERFLOW * (1 + self.size) * (self.size != 0)
        return loss

    def __neg__(self) -> "Series":
        return Series(-self.coefficients, self.radius)

    def at(self, states: Any) -> "Series":
        return Series(self.coefficients[..., states], np.broadcast_to(self.radius, self.middle.shape)[states])

    def within(self, lengths: Lengths) -> "Series":
        """With no more coefficients than these. The radius takes the others."""
        kept, radius = self.coefficients, self.radius
        for axis, length in enumerate(lengths):
            if kept.shape[axis] > length:
                before = (slice(None),) * axis
                radius = (radius + _norm(kept[(*before, slice(length, None))])) * PADDING
                kept = kept[(*before, slice(length))]
        return Series(kept, radius)

    def above(self, lengths: Lengths) -> Floats:
        """A polynomial of exactly these lengths that is nowhere below the function."""
        short = self.within(lengths)
        result = padded(short.coefficients, lengths)
        result[(0,) * len(lengths)] += short.radius * PADDING + 2 * UNIT * np.abs(short.middle)
        return result

    @property
    def greatest(self) -> Floats:
        return self.above((1,) * len(self.lengths)).ravel()


def padded(coefficients: Floats, lengths: Lengths) -> Floats:
    result = np.zeros((*lengths, coefficients.shape[-1]))
    result[tuple(map(slice, coefficients.shape))] = coefficients
    return result


def _norm(coefficients: Floats) -> Floats:
    total, *others = np.abs(coefficients).reshape(-1, coefficients.shape[-1])
    for other in others:
        total += other
    norm: Floats = total.copy()
    return norm


def sum_of_products(pairs: Sequence[tuple[Series, Series]]) -> Series:
    """It allows for one more rounding in each right factor. It is quickest if the left ones are short."""
    lengths = [max(sums) - 1 for sums in zip(*(map(add, a.lengths, b.lengths) for a, b in pairs), strict=True)]
    states = max(factor.coefficients.shape[-1] for pair in pairs for factor in pair)
    total, radius = np.zeros((*lengths, states)), np.zeros(states)
    # A term is rounded twice for each axis, once as a product, and once for each term that is added after it.
    error = (2 * len(lengths) + 4 + sum(math.prod(left.lengths) for left, _ in pairs)) * UNIT
    for left, right in pairs:
        _add_product(total, left.coefficients, right.coefficients, 0)
        radius += (left.radius + error * left.norm) * right.norm + left.size * right.radius
        radius += left.underflow * (right.size != 0)
    return Series(total, radius * PADDING)


def _add_product(total: Floats, left: Floats, right: Floats, axis: int) -> None:
    if left.ndim == 1:
        total[tuple(map(slice, right.shape[:-1]))] += left * right
        return
    for degree, part in enumerate(left):
        if part.any():
            _add_product(total, part, _times_chebyshev(right, degree, axis) if degree else right, axis + 1)


def _times_chebyshev(coefficients: Floats, degree: int, axis: int) -> Floats:
    """T_a T_b is half of T_(a + b) + T_|a − b|."""
    rows = coefficients.swapaxes(0, axis)
    product, low = np.empty((len(rows) + degree, *rows.shape[1:])), rows[:degree]
    product[:degree], product[degree:] = 0.0, rows
    product[: len(rows) - len(low)] += rows[degree:]
    product[degree + 1 - len(low) : degree + 1] += low[::-1]
    product *= 0.5
    return product.swapaxes(0, axis)
