"""Polynomials that bound the size of a formula, on boxes that may be endless."""

import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache, reduce
from operator import mul
from typing import Any

from sbmlbound.kernel.exact.constraints import Constraint, narrow
from sbmlbound.kernel.exact.cutting import Cuts
from sbmlbound.kernel.exact.intervals import Ranges, enclose, enclose_if_defined, truth
from sbmlbound.kernel.exact.polynomial import Monomial, Polynomial, TooLargeError
from sbmlbound.kernel.exact.signs import formula_is_nonnegative
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.expression import Call, Count, Expression, species_in

MAX_BOXES = 400


def fences(formula: Expression, ranges: Ranges, within: Constraint) -> tuple[Polynomial, Polynomial] | None:
    """Two polynomials with no negative coefficient, such that −first ≤ formula ≤ second.

    That holds, and the formula is defined, at each point of the box that meets the constraint.
    """
    return _fences(formula, tuple(ranges.items()), within)


@lru_cache(maxsize=2048)  # the search and each check ask for every bar of a histogram
def _fences(formula: Expression, sides: tuple[Any, ...], within: Constraint) -> tuple[Polynomial, Polynomial] | None:
    below, above, cuts = [], [], Cuts(dict(sides))
    for whole in itertools.islice(cuts, MAX_BOXES):
        if (box := narrow(within, whole)) is None:
            continue
        if (size := magnitude(formula, box)) is None:
            if not cuts.cut(box, species_in(formula)):
                return None
            continue
        low, high = enclose(formula, box)
        low = Fraction(0) if isinstance(low, float) and formula_is_nonnegative(formula, box) else low
        below.append(size if isinstance(low, float) else Polynomial.constant(max(-low, Fraction(0))))
        above.append(size if isinstance(high, float) else Polynomial.constant(max(high, Fraction(0))))
    return (_greatest(below), _greatest(above)) if cuts.finished else None


def magnitude(formula: Expression, ranges: Ranges) -> Polynomial | None:
    """At least |formula| on the box, with no negative coefficient. It reads only counts that have no greatest value."""
    try:
        return _magnitude(formula, ranges)
    except (UndefinedError, TooLargeError):
        return None


def _greatest(polynomials: Iterable[Polynomial]) -> Polynomial:
    terms: dict[Monomial, Fraction] = {}
    for monomial, value in (term for polynomial in polynomials for term in polynomial.terms):
        terms[monomial] = max(value, terms.get(monomial, value))
    return Polynomial.of(terms.items())


def _magnitude(formula: Expression, ranges: Ranges) -> Polynomial:
    if (span := enclose_if_defined(formula, ranges)) is None:
        raise UndefinedError
    if isinstance(most := max(-span[0], span[1]), Fraction):
        return Polynomial.constant(most)
    match formula:
        case Count(name):
            return Polynomial.linear({name: 1})
        case Call("add", parts):
            return sum((_magnitude(part, ranges) for part in parts), Polynomial())
        case Call("mul", parts):
            return reduce(mul, (_magnitude(part, ranges) for part in parts))
        case Call("div", (top, bottom)):
            low, high = enclose(bottom, ranges)
            return _magnitude(top, ranges) * (1 / Fraction(low if low > 0 else -high))
        case Call("if", (test, *branches)):
            taken = truth(test, ranges)
            return _greatest(
                _magnitude(b, ranges) for b, when in zip(branches, (True, False), strict=True) if taken in (None, when)
            )
        case Call("min" | "max" | "abs", parts):
            return _greatest(_magnitude(part, ranges) for part in parts)
        case Call("floor" | "ceil", (part,)):
            return _magnitude(part, ranges) + 1
        case Call("ln", (part,)):
            least = enclose(part, ranges)[0]
            return _magnitude(part, ranges) + 1 / Fraction(least)
        case Call("pow", (base, exponent)):
            least, greatest = enclose(exponent, ranges)
            if least >= 0 and isinstance(greatest, Fraction):
                return _magnitude(base, ranges) ** math.ceil(greatest) + int(least < math.ceil(greatest))
    raise UndefinedError
