"""Irrational constants as fractions, wherever that is proved to change no sign, no zero and no branch at any count.

A rate is then a polynomial or a ratio, as the SDP needs. Elsewhere the constant stays the formula that it is.
"""

import math
from fractions import Fraction

from sbmlbound.kernel.exact.polynomial import Monomial, Polynomial, Variables, as_ratio
from sbmlbound.kernel.model.expression import COMPARISONS, ZERO, Call, Count, Expression, Number, subtract
from sbmlbound.kernel.model.schedule import signals_in
from sbmlbound.language.constants import approximate, has_irrational, is_irrational, sign, unmarked
from sbmlbound.language.folding import add, apply, bits, divide, from_float, multiply, substitute
from sbmlbound.language.forms import is_plainly_nonnegative
from sbmlbound.language.obstacles import obstacles_in

# The sign of each of these follows from the signs of its arguments.
_FOLLOW_SIGNS = frozenset({"mul", "div", "pow", "exp", "abs", "min", "max", "tanh", "arctan", "if", "and", "or", "not"})
# So near a whole number, a threshold that is rounded would cost a rate its relative accuracy.
_LEAST_DISTANCE = Fraction(1, 10**15)
_LONG_NUMBER_BITS = 100


def rounded(expression: Expression) -> Expression:
    """A formula of a network that is positive, 0, negative and undefined at the same counts as this one."""
    if not isinstance(expression, Call) or not has_irrational(expression):
        return expression
    function, arguments = expression.function, expression.arguments
    result: Expression | None = None
    if is_irrational(expression):
        result = None if (value := approximate(expression)) is None else Number(value)
    elif function in _FOLLOW_SIGNS or (
        function == "add" and is_plainly_nonnegative(expression) and not signals_in(expression)
    ):
        parts = tuple(map(rounded, arguments))
        result = Call(function, parts) if function in ("pow", "exp") else apply(function, parts)
    elif function == "add":
        result = _rounded_difference(expression)
    elif function in COMPARISONS:
        result = _rounded_comparison(function, *arguments)
    return unmarked(result or expression)


def _rounded_comparison(function: str, left: Expression, right: Expression) -> Expression | None:
    difference = _rounded_difference(subtract(left, right))
    return None if difference is None else apply(function, (difference, ZERO))


def _rounded_difference(expression: Expression) -> Expression | None:
    if signals_in(expression):  # which need not be whole
        return None
    variables = Variables()
    if (ratio := as_ratio(variables.put_in(expression))) is None:
        return None
    formulas = variables.formulas
    # A part that cancels must have a value everywhere, or the formula would gain one.
    if any(name not in ratio[0].species | ratio[1].species and not _is_total(f) for name, f in formulas.items()):
        return None
    top, bottom = (_rounded_polynomial(polynomial, formulas) for polynomial in ratio)
    return None if top is None or bottom is None else divide(top, bottom)


def _is_total(formula: Expression) -> bool:
    """An obstacle has no value, and two that look alike need not be the same."""
    return (isinstance(formula, Count) and not obstacles_in(formula)) or is_irrational(formula)


def _rounded_polynomial(polynomial: Polynomial, formulas: dict[str, Expression]) -> Expression | None:
    def value(terms: list[tuple[Monomial, Fraction]]) -> Expression:
        return substitute(Polynomial.of(terms).to_expression(), lambda variable: formulas[variable.species])

    groups: dict[Monomial, list[tuple[Monomial, Fraction]]] = {}
    for monomial, coefficient in polynomial.terms:
        constants = tuple(pair for pair in monomial if is_irrational(formulas[pair[0]]))
        groups.setdefault(tuple(pair for pair in monomial if pair not in constants), []).append(
            (constants, coefficient)
        )
    exact = {
        monomial: constant
        for monomial, terms in groups.items()
        if (constant := value(terms)) != ZERO or not all(_is_total(formulas[name]) for name, _ in monomial)
    }
    near = {monomial: each for monomial, constant in exact.items() if (each := approximate(constant))}
    if len(near) < len(exact):
        return None
    variables = [formulas[name] for monomial in exact for name, _ in monomial]
    if len({sign(constant) for constant in exact.values()}) < 2 and all(map(is_plainly_nonnegative, variables)):
        return value(list(near.items()))

    # Otherwise it must be one constant times a rational polynomial, as k*N - k*X is, perhaps plus a threshold.
    first = max(exact)
    ratios = {monomial: divide(constant, exact[first]) for monomial, constant in exact.items()}
    terms = [(monomial, ratio.value) for monomial, ratio in ratios.items() if isinstance(ratio, Number)]
    if len(terms) < len(ratios):
        threshold = approximate(ratios[()]) if () in ratios and not isinstance(ratios[()], Number) else None
        if threshold is None or len(terms) + 1 < len(ratios) or not all(isinstance(v, Count) for v in variables):
            return None
        place = threshold * math.lcm(*(ratio.denominator for _, ratio in terms))
        if abs(place - round(place)) < _LEAST_DISTANCE * (1 + abs(place)):
            return None
        terms.append(((), threshold))
    return multiply(Number(near[first]), value(terms))


def in_doubles(rate: Expression) -> Expression:
    """With the long numbers as doubles, where nothing is subtracted. The first release stored rates so."""
    match rate:
        case Number(value) if bits(value) > _LONG_NUMBER_BITS and 1e-300 < abs(value) < 1e300:
            return from_float(float(value))
        case Call("add", terms) if is_plainly_nonnegative(rate):
            return add(*map(in_doubles, terms))
        case Call(function, parts) if function in _FOLLOW_SIGNS:
            return Call(function, tuple(map(in_doubles, parts)))
    return rate
