"""Exact polynomials in named counts, and the formulas that are ratios of them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TypeAlias

from sbmlbound.kernel.model.expression import ZERO, Call, Count, Expression, Number, call, number

# Pairs of a species and its power, sorted by species.
Monomial: TypeAlias = tuple[tuple[str, int], ...]

MAX_DEGREE = 200
MAX_TERM_PRODUCTS = 200_000
MAX_COEFFICIENT_BITS = 100_000


class TooLargeError(ArithmeticError):
    """A product would pass the limits on degree, terms or digits."""


def _multiply_monomials(left: Monomial, right: Monomial) -> Monomial:
    powers = dict(left)
    for species, power in right:
        powers[species] = powers.get(species, 0) + power
    return tuple(sorted(powers.items()))


@dataclass(frozen=True, slots=True)
class Polynomial:
    """Terms are sorted and none is zero, so equal polynomials compare equal. Build one with `of`."""

    terms: tuple[tuple[Monomial, Fraction], ...] = ()

    @staticmethod
    def of(terms: Iterable[tuple[Monomial, Fraction]]) -> "Polynomial":
        sums: dict[Monomial, Fraction] = {}
        for monomial, coefficient in terms:
            sums[monomial] = sums[monomial] + coefficient if monomial in sums else coefficient
        return Polynomial(tuple(sorted(term for term in sums.items() if term[1])))

    @staticmethod
    def constant(value: int | Fraction) -> "Polynomial":
        return Polynomial.of([((), Fraction(value))])

    @staticmethod
    def linear(weights: Mapping[str, int | Fraction], offset: int | Fraction = 0) -> "Polynomial":
        terms: list[tuple[Monomial, Fraction]] = [(((name, 1),), Fraction(w)) for name, w in weights.items()]
        return Polynomial.of([*terms, ((), Fraction(offset))])

    @property
    def degree(self) -> int:
        return max((sum(power for _, power in monomial) for monomial, _ in self.terms), default=0)

    @property
    def species(self) -> frozenset[str]:
        return frozenset(name for monomial, _ in self.terms for name, _ in monomial)

    def coefficient(self, monomial: Monomial = ()) -> Fraction:
        return next((value for key, value in self.terms if key == monomial), Fraction(0))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: "Polynomial | int | Fraction") -> "Polynomial":
        return Polynomial.of(self.terms + _lift(other).terms)

    def __neg__(self) -> "Polynomial":
        return Polynomial(tuple((monomial, -value) for monomial, value in self.terms))

    def __sub__(self, other: "Polynomial | int | Fraction") -> "Polynomial":
        return self + -_lift(other)

    def __mul__(self, other: "Polynomial | int | Fraction") -> "Polynomial":
        factor = _lift(other)
        if (
            len(self.terms) * len(factor.terms) > MAX_TERM_PRODUCTS
            or self.degree + factor.degree > MAX_DEGREE
            or self._bits() + factor._bits() > MAX_COEFFICIENT_BITS
        ):
            raise TooLargeError("the expanded formula is too large")
        return Polynomial.of((_multiply_monomials(m, n), a * b) for m, a in self.terms for n, b in factor.terms)

    def __pow__(self, exponent: int) -> "Polynomial":
        if exponent > MAX_DEGREE:
            raise TooLargeError("the exponent is too large")
        result = Polynomial.constant(1)
        for _ in range(exponent):
            result = result * self
        return result

    def _bits(self) -> int:
        return max((c.numerator.bit_length() + c.denominator.bit_length() for _, c in self.terms), default=0)

    def substitute(self, values: Mapping[str, "Polynomial | int | Fraction"]) -> "Polynomial":
        """Replace some species, all at once."""
        terms: list[tuple[Monomial, Fraction]] = []
        for monomial, coefficient in self.terms:
            product = Polynomial(((tuple(pair for pair in monomial if pair[0] not in values), coefficient),))
            for name, power in monomial:
                if name in values:
                    product = product * _lift(values[name]) ** power
            terms.extend(product.terms)
        return Polynomial.of(terms)

    def shift(self, change: Mapping[str, int]) -> "Polynomial":
        """p(x + change)."""
        return self.substitute({name: Polynomial.linear({name: 1}, step) for name, step in change.items()})

    def at(self, counts: Mapping[str, int]) -> Fraction:
        return sum((c * math.prod(counts[name] ** power for name, power in m) for m, c in self.terms), Fraction(0))

    def to_expression(self) -> Expression:
        def term(monomial: Monomial, coefficient: Fraction) -> Expression:
            factors = [Count(name) if n == 1 else call("pow", Count(name), number(n)) for name, n in monomial]
            return call("mul", Number(coefficient), *factors) if factors else Number(coefficient)

        return call("add", *(term(*pair) for pair in self.terms)) if self.terms else ZERO


def _lift(value: Polynomial | int | Fraction) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial.constant(value)


UNIT = Polynomial.constant(1)


def as_ratio(expression: Expression) -> tuple[Polynomial, Polynomial] | None:
    """A numerator and a denominator, or None for any other formula and for one too large to expand.

    Nothing is cancelled: where the denominator is not 0, the formula is defined and equals the ratio.
    A constant denominator is always 1.
    """
    work = 0

    def product(*factors: Polynomial) -> Polynomial:
        """One limit holds for all steps together, since each of very many may be just below it."""
        nonlocal work
        result, *rest = factors
        for factor in rest:
            if (work := work + len(result.terms[1:]) * len(factor.terms[1:])) > MAX_TERM_PRODUCTS:
                raise TooLargeError("the expanded formula is too large")
            result = result * factor
        return result

    try:
        return _ratio(expression, product)
    except (TooLargeError, _NotRationalError):
        return None


def as_polynomial(expression: Expression) -> Polynomial | None:
    ratio = as_ratio(expression)
    return ratio[0] if ratio is not None and ratio[1] == UNIT else None


class Variables:
    """Names for the parts of a formula that are not rational, so that the rest can be expanded."""

    def __init__(self) -> None:
        self.formulas: dict[str, Expression] = {}
        self._variables: dict[Expression, Count] = {}

    def name(self, formula: Expression) -> Count:
        variable = self._variables.setdefault(formula, Count(f"v{len(self._variables)}"))
        self.formulas[variable.species] = formula
        return variable

    def put_in(self, formula: Expression, rewrite: Callable[[Expression], Expression] | None = None) -> Expression:
        """`rewrite` takes the place of `name`, for each such part."""
        match formula:
            case Number():
                return formula
            case Call("add" | "mul" | "div", parts) | Call("pow", (_, Number(Fraction(denominator=1))) as parts):
                return Call(formula.function, tuple(self.put_in(part, rewrite) for part in parts))
        return (rewrite or self.name)(formula)


class _NotRationalError(Exception):
    pass


def _reciprocal(top: Polynomial, bottom: Polynomial) -> tuple[Polynomial, Polynomial]:
    if not top:
        raise _NotRationalError
    if not all(value > 0 for _, value in bottom.terms) or bottom.coefficient() == 0:
        # The inner denominator may vanish, and the formula is undefined there: keep it as a factor below.
        top, bottom = top * bottom, bottom * bottom
    return (bottom * (1 / top.coefficient()), UNIT) if top.degree == 0 else (bottom, top)


def _ratio(expression: Expression, product: Callable[..., Polynomial]) -> tuple[Polynomial, Polynomial]:
    ratio = partial(_ratio, product=product)
    match expression:
        case Number(value):
            return Polynomial.constant(value), UNIT
        case Count(species):
            return Polynomial.linear({species: 1}), UNIT
        case Call("add", arguments):
            by_denominator: dict[Polynomial, list[tuple[Monomial, Fraction]]] = {}
            for top, bottom in map(ratio, arguments):
                by_denominator.setdefault(bottom, []).extend(top.terms)
            top, bottom = Polynomial(), UNIT
            for denominator, terms in by_denominator.items():
                top = product(top, denominator) + product(Polynomial.of(terms), bottom)
                bottom = product(bottom, denominator)
            return top, bottom
        case Call("mul", arguments):
            tops, bottoms = zip((UNIT, UNIT), *map(ratio, arguments), strict=True)
            return product(*tops), product(*bottoms)
        case Call("div", (left, right)):
            (top, bottom), (numerator, denominator) = ratio(left), _reciprocal(*ratio(right))
            return product(top, numerator), product(bottom, denominator)
        case Call("pow", (base, Number(exponent))) if exponent.denominator == 1 and abs(exponent) <= MAX_DEGREE:
            top, bottom = ratio(base) if exponent >= 0 else _reciprocal(*ratio(base))
            if exponent == 0:
                return bottom, bottom
            return product(*[top] * abs(exponent.numerator)), product(*[bottom] * abs(exponent.numerator))
    raise _NotRationalError
