"""Builds the formulas of a condition, working out exactly whatever is constant."""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction

from sbmlbound.network.expression import FALSE, TRUE, Call, Expression, Number, number

MAX_EXPONENT = 200
MAX_DIGITS = 1000
_TOO_LARGE = 10**MAX_DIGITS

_EXACT: Mapping[str, Callable[..., Fraction | int]] = {
    "min": lambda *values: min(values),
    "max": lambda *values: max(values),
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "not": operator.not_,
    "div": operator.truediv,
    "ge": operator.ge,
    "gt": operator.gt,
    "eq": operator.eq,
}


class FoldingError(ArithmeticError):
    """A constant is undefined, or passes a limit."""


def literal(text: str) -> Number:
    """The exact value of a decimal number: 0.1 is one tenth."""
    exponent = text.lower().partition("e")[2]
    if len(text) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
        raise FoldingError(f"a number has more than {MAX_DIGITS} digits")
    return _limited(Fraction(text))


def fold(function: str, *arguments: Expression) -> Expression:
    if function in ("add", "mul"):
        return _sum_or_product(function, arguments)
    if function in ("and", "or"):
        return _junction(function, arguments)
    if function == "pow":
        return _power(*arguments)
    first, last = arguments[0], arguments[-1]
    if function == "if" and isinstance(first, Number):
        return arguments[1] if first.value else last
    if function == "div" and last == number(0):
        raise FoldingError("the condition divides by zero")
    if function == "ln" and isinstance(first, Number) and first.value <= 0:
        raise FoldingError("the condition takes the logarithm of a number that is not positive")
    if function == "factorial" and isinstance(first, Number):
        if first.value.denominator != 1 or not 0 <= first.value <= MAX_DIGITS:
            raise FoldingError(f"factorial needs a whole number from 0 to {MAX_DIGITS}")
        return _limited(Fraction(math.factorial(first.value.numerator)))
    values = [argument.value for argument in arguments if isinstance(argument, Number)]
    if function in _EXACT and len(values) == len(arguments):
        return _limited(Fraction(_EXACT[function](*values)))
    return Call(function, arguments)


def _limited(value: Fraction) -> Number:
    if max(abs(value.numerator), value.denominator) >= _TOO_LARGE:
        raise FoldingError(f"a number has more than {MAX_DIGITS} digits")
    return Number(value)


def _flattened(function: str, arguments: tuple[Expression, ...]) -> list[Expression]:
    groups = (a.arguments if isinstance(a, Call) and a.function == function else (a,) for a in arguments)
    return [part for group in groups for part in group]


def _sum_or_product(function: str, arguments: tuple[Expression, ...]) -> Expression:
    neutral, combine = (number(0), operator.add) if function == "add" else (number(1), operator.mul)
    constant, parts = neutral, list[Expression]()
    for part in _flattened(function, arguments):
        if isinstance(part, Number):
            constant = _limited(combine(constant.value, part.value))
        else:
            parts.append(part)
    if constant != neutral or not parts:
        parts.insert(len(parts) if function == "add" else 0, constant)
    return parts[0] if len(parts) == 1 else Call(function, tuple(parts))


def _junction(function: str, arguments: tuple[Expression, ...]) -> Expression:
    neutral, decisive = (TRUE, FALSE) if function == "and" else (FALSE, TRUE)
    parts = [part for part in _flattened(function, arguments) if part != neutral]
    if decisive in parts:
        return decisive
    return Call(function, tuple(parts)) if len(parts) > 1 else parts[0] if parts else neutral


def _power(base: Expression, exponent: Expression) -> Expression:
    if not isinstance(exponent, Number):
        return Call("pow", (base, exponent))
    power = exponent.value
    if abs(power) > MAX_EXPONENT:
        raise FoldingError(f"an exponent is above the limit of {MAX_EXPONENT}")
    if isinstance(base, Number):
        if base.value == 0 and power < 0:
            raise FoldingError("the condition divides by zero")
        if power.denominator == 1:
            return _limited(base.value**power.numerator)
        if base.value < 0:
            raise FoldingError("the condition takes a root of a negative number")
        root = Fraction(math.isqrt(base.value.numerator), math.isqrt(base.value.denominator))
        if power.denominator == 2 and root * root == base.value:
            return _limited(root**power.numerator)
    return base if power == 1 else Call("pow", (base, exponent))
