"""Rates that are not polynomials. On each region, a stored polynomial stands in for the awkward factor."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from sbmlbound.kernel.certificate.encoding import expect
from sbmlbound.kernel.certificate.sdp.algebra import MAX_BASIS, Exact, basis_size, chebyshev_sum, degree_of, variables
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.cutting import Cuts
from sbmlbound.kernel.exact.intervals import Ranges, enclose, enclose_if_defined
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial, as_polynomial
from sbmlbound.kernel.exact.remainders import MAX_VARYING, NODES, Extent, remainder
from sbmlbound.kernel.exact.signs import MAX_BOXES, formula_is_nonnegative
from sbmlbound.kernel.model.expression import ONE, Call, Expression, call, species_in
from sbmlbound.kernel.model.ranges import is_uncertain, on_parts

# The thorough test of a sign cuts boxes itself, and may take seconds.
THOROUGH_BOXES = 3
# Where a ranged parameter comes twice, as in k / (1 + k), the box has so many parts for a scale or an awkward factor.
SCALE_PARTS, FACTOR_PARTS = 64, 16


@dataclass(frozen=True)
class Enclosure:
    """At each whole point of the extent, a factor is within the remainder of the polynomial."""

    extent: Extent
    scaled: Exact  # in one variable for each species, which runs from −1 to 1 over its range
    remainder: Fraction
    weight: Fraction

    def polynomial(self, count: Callable[[str], Exact], ring: Any, axes: tuple[int, ...]) -> Exact:
        """In the variables of a cube, on which each count is linear."""
        if basis_size(axes, degree_of(self.scaled)) > MAX_BASIS:
            raise ProofError("a polynomial is too large to check")
        arguments = [(2 * count(name) - (low + high)) / max(1, high - low) for name, low, high in self.extent]
        return self.scaled.compose(*arguments, ctx=ring)


def split_rate(rate: Expression) -> tuple[Polynomial, Expression | None]:
    """The rate as a polynomial times an awkward factor, if there is one. The two read different species."""
    if (whole := as_polynomial(rate)) is not None:
        return whole, None
    factors = [(factor, as_polynomial(factor)) for factor in _factors(rate)]
    read = frozenset[str]().union(*(species_in(factor) for factor, plain in factors if plain is None))
    polynomial, awkward = UNIT, []
    for factor, plain in factors:
        if plain is None or plain.species & read:
            awkward.append(factor)
        else:
            polynomial *= plain
    return polynomial, call("mul", ONE, *awkward)


def split_scale(rate: Expression) -> tuple[Expression | None, Expression]:
    """The product of the factors that read a ranged parameter and no count, if there are any, and the rest."""
    factors = list(_factors(rate))
    if not (scale := [factor for factor in factors if is_uncertain(factor) and not species_in(factor)]):
        return None, rate
    return call("mul", ONE, *scale), call("mul", ONE, *(factor for factor in factors if factor not in scale))


@lru_cache(maxsize=4096)
def ends_of(scale: Expression) -> tuple[Fraction, Fraction]:
    lows, highs = zip(*(enclose(part, {}) for part in on_parts(scale, SCALE_PARTS)), strict=True)
    low, high = min(lows), max(highs)
    if not (isinstance(low, Fraction) and isinstance(high, Fraction) and low >= 0):
        raise ProofError("a factor of a rate may be negative or undefined within the ranges")
    return low, high


def _factors(formula: Expression) -> Iterator[Expression]:
    match formula:
        case Call("mul", parts):
            for part in parts:
                yield from _factors(part)
        case Call("div", (top, bottom)):
            yield from (*_factors(top), call("div", ONE, bottom))
        case _:
            yield formula


def extent_of(formula: Expression, ranges: Ranges) -> Extent:
    """The ranges are finite."""
    return tuple((name, ranges[name][0], expect(ranges[name][1], int)) for name in sorted(species_in(formula)))


@lru_cache(maxsize=4096)
def is_sound(rate: Expression, extent: Extent) -> bool:
    """True only if the rate is proved to be defined and not negative at every whole point."""
    cuts = Cuts({name: (low, high) for name, low, high in extent})
    for index, box in enumerate(itertools.islice(cuts, MAX_BOXES)):
        span = enclose_if_defined(rate, box)
        plain = span is not None and span[0] >= 0
        if not (plain or (index < THOROUGH_BOXES and formula_is_nonnegative(rate, box)) or cuts.cut(box, list(box))):
            return False
    return cuts.finished


def read_enclosure(factor: Expression, ranges: Ranges, data: Any) -> Enclosure:
    extent = extent_of(factor, ranges)
    coefficients, claimed, weight = data
    if expect(weight, float) < 0:
        raise ValueError("an enclosure has a negative weight")
    if not proved_remainder(factor, extent, coefficients) <= expect(claimed, float):
        raise ProofError("a rate is not proved to lie within its enclosure")
    return Enclosure(extent, _polynomial(extent, coefficients), Fraction(claimed), Fraction(weight))


def proved_remainder(factor: Expression, extent: Extent, coefficients: Sequence[float]) -> float:
    terms = tuple((tuple(map(int, powers)), value) for powers, value in _polynomial(extent, coefficients).terms())
    return max(remainder(part, extent, terms) for part in on_parts(factor, FACTOR_PARTS))


def _polynomial(extent: Extent, coefficients: Sequence[float]) -> Exact:
    axes = tuple(axis for axis, (_, low, high) in enumerate(extent) if low < high)
    if len(axes) > MAX_VARYING or len(coefficients) > basis_size(axes, NODES - 1):
        raise ProofError("the enclosure of a rate is too large to check")
    return chebyshev_sum(variables(len(extent)), axes, [expect(value, float) for value in coefficients])
