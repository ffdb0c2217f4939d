"""A formula as a tree of tests of signs, with a polynomial at each leaf."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import UNIT, Monomial, Polynomial, TooLargeError, as_polynomial
from sbmlbound.kernel.model.expression import Call, Expression

MAX_PIECES, MAX_DEGREE = 200, 12
NOTHING = Polynomial()


@dataclass(frozen=True)
class Branch:
    test: Polynomial
    above: "Piecewise"  # where the test is at least 0
    below: "Piecewise"


Piecewise: TypeAlias = Branch | Polynomial


def as_piecewise(formula: Expression) -> Piecewise:
    """It is then defined at every state. Raise ProofError for any other formula."""
    try:
        tree = _read(formula)
    except TooLargeError:
        tree = None
    if tree is None or any(part.degree > MAX_DEGREE for part in (*pieces(tree), *tests(tree))):
        raise ProofError(f"the SDP takes formulas of at most {MAX_PIECES} pieces, each of degree {MAX_DEGREE} or less")
    return tree


def pieces(tree: Piecewise) -> Iterator[Polynomial]:
    yield from (*pieces(tree.above), *pieces(tree.below)) if isinstance(tree, Branch) else (tree,)


def tests(tree: Piecewise) -> Iterator[Polynomial]:
    yield from (tree.test, *tests(tree.above), *tests(tree.below)) if isinstance(tree, Branch) else ()


def majorant(tree: Piecewise) -> Polynomial:
    """At least the size of the formula, at every state."""
    sizes: dict[Monomial, Fraction] = {}
    for monomial, value in (term for piece in pieces(tree) for term in piece.terms):
        sizes[monomial] = max(sizes.get(monomial, Fraction(0)), abs(value))
    return Polynomial.of(sizes.items())


def _read(formula: Expression) -> Piecewise:
    if (whole := as_polynomial(formula)) is not None:
        return whole
    assert isinstance(formula, Call)
    parts = list(map(_read, formula.arguments))
    if math.prod(len(list(pieces(part))) for part in parts) > MAX_PIECES or len(parts) > MAX_PIECES:
        raise TooLargeError
    return _on_pieces(parts, lambda values: _apply(formula.function, values))


def _on_pieces(parts: Sequence[Piecewise], apply: Callable[[list[Polynomial]], Piecewise]) -> Piecewise:
    for index, part in enumerate(parts):
        if isinstance(part, Branch):
            sides = ([*parts[:index], side, *parts[index + 1 :]] for side in (part.above, part.below))
            return _branch(part.test, *(_on_pieces(side, apply) for side in sides))
    return apply([part for part in parts if isinstance(part, Polynomial)])


def _branch(test: Polynomial, above: Piecewise, below: Piecewise) -> Piecewise:
    if not test.degree or above == below:
        return above if test.coefficient() >= 0 else below
    if len([*pieces(above), *pieces(below)]) > MAX_PIECES:
        raise TooLargeError
    return Branch(test, above, below)


def _if_zero(value: Polynomial, then: Piecewise, otherwise: Piecewise) -> Piecewise:
    return _branch(value, _branch(-value, then, otherwise), otherwise)


def _apply(function: str, values: list[Polynomial]) -> Piecewise:
    constants = [None if value.degree else value.coefficient() for value in values]
    match function, values, constants:
        case "add", _, _:
            return sum(values, NOTHING)
        case "mul", _, _:
            return math.prod(values, start=UNIT)
        case "div", [top, _], [_, Fraction() as bottom] if bottom:
            return top * (1 / bottom)
        case "pow", [base, _], [_, Fraction(denominator=1) as power] if power >= 0:
            return base ** int(power)
        case "abs", [value], _:
            return _branch(value, value, -value)
        case "min" | "max", [value], _:
            return value
        case "min" | "max", [one, other, *rest], _:
            first = _branch(one - other if function == "max" else other - one, one, other)
            return _on_pieces([first, *rest], lambda fewer: _apply(function, fewer))
        case "ge", [left, right], _:
            return _branch(left - right, UNIT, NOTHING)
        case "gt", [left, right], _:
            return _branch(right - left, NOTHING, UNIT)
        case "eq", [left, right], _:
            return _if_zero(left - right, UNIT, NOTHING)
        case "not", [value], _:
            return _if_zero(value, UNIT, NOTHING)
        case "if", [test, then, otherwise], _:
            return _if_zero(test, otherwise, then)
        case "and" | "or", _, _ if None not in constants:
            return UNIT if (all if function == "and" else any)(constants) else NOTHING
    raise ProofError(
        "the SDP takes only formulas that are made of polynomials of the counts, conditions, if, min, max and abs"
    )
