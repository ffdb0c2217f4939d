"""Builds formulas with their constant parts worked out exactly.

A constant comes out as a number, as a multiple of one marked irrational, or, if not even its sign can be decided, as
the formula that it is.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce

from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.model.expression import (
    COMPARISONS,
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Call,
    Count,
    Expression,
    Number,
    number,
)
from sbmlbound.language.constants import IRRATIONAL, approximate, is_constant, is_irrational, normalised, sign
from sbmlbound.language.obstacles import HUGE_EXPONENT, HUGE_NUMBER, INFINITY, MAX_EXPONENT, MAX_NUMBER_BITS, UNDEFINED

MINUS_ONE = Number(Fraction(-1))
_PI = Call(IRRATIONAL, (Call("arccos", (MINUS_ONE,)),))


def from_float(value: float) -> Expression:
    """The shortest decimal that gives this double: 0.1 is 1/10."""
    if math.isnan(value):
        return UNDEFINED
    if math.isinf(value):
        return INFINITY
    return Number(Fraction(repr(value)))


def bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _flatten(function: str, arguments: Sequence[Expression]) -> tuple[list[Fraction], list[Expression]]:
    numbers: list[Fraction] = []
    others: list[Expression] = []
    for argument in arguments:
        for part in argument.arguments if isinstance(argument, Call) and argument.function == function else (argument,):
            if isinstance(part, Number):
                numbers.append(part.value)
            else:
                others.append(part)
    return numbers, others


def _join(function: str, parts: Sequence[Expression]) -> Expression:
    return parts[0] if len(parts) == 1 else Call(function, tuple(parts))


def add(*arguments: Expression) -> Expression:
    numbers, others = _flatten("add", arguments)
    if UNDEFINED in others or INFINITY in others:
        return INFINITY if others.count(INFINITY) == 1 and UNDEFINED not in others else UNDEFINED
    total = Fraction(0)
    for value in numbers:
        total += value
        if bits(total) > MAX_NUMBER_BITS:
            return HUGE_NUMBER
    constant: Expression = Number(total)
    if irrational := [part for part in others if is_constant(part)]:
        others = [part for part in others if not is_constant(part)]
        terms = [constant, *irrational] if total else irrational
        constant = terms[0] if len(terms) == 1 else normalised(Call("add", tuple(terms)))
    if constant == ZERO and others:
        return _join("add", others)
    leads = is_constant(arguments[0]) if arguments else True
    return _join("add", [constant, *others] if leads else [*others, constant])


def multiply(*arguments: Expression) -> Expression:
    numbers, others = _flatten("mul", arguments)
    if len(irrational := [part for part in others if is_irrational(part)]) > 1:
        rest = [part for part in others if not is_irrational(part)]
        more, others = _flatten("mul", [normalised(Call("mul", tuple(irrational))), *rest])
        numbers += more
    product = Fraction(1)
    for value in numbers:
        product *= value
        if bits(product) > MAX_NUMBER_BITS:
            return HUGE_NUMBER
    if UNDEFINED in others or INFINITY in others:
        is_infinite = product and all(other == INFINITY or is_irrational(other) for other in others)
        return INFINITY if is_infinite else UNDEFINED
    if not product or not others:
        return Number(product)
    return _join("mul", others if product == 1 else [Number(product), *others])


def divide(top: Expression, bottom: Expression) -> Expression:
    if bottom == INFINITY:
        return UNDEFINED if top in (INFINITY, UNDEFINED) else ZERO
    if sign(bottom) is not None:
        return multiply(top, power(bottom, Fraction(-1)))
    if UNDEFINED in (top, bottom):
        return UNDEFINED
    return ZERO if top == ZERO else Call("div", (top, bottom))


def power(base: Expression, exponent: Fraction) -> Expression:
    if base == UNDEFINED or exponent == 1:
        return base
    if exponent == 0:
        return ONE
    if base in (INFINITY, ZERO):
        return INFINITY if (exponent > 0) == (base == INFINITY) else ZERO
    match base:
        case Number(value) if exponent == -1:
            return Number(1 / value)
        case Call("mul", (Number(factor), *others)) if exponent.denominator == 1 or sign(base) == 1:
            return multiply(power(Number(factor), exponent), power(_join("mul", others), exponent))
    if is_constant(base):
        return _constant("pow", (base, Number(exponent)))
    return HUGE_EXPONENT if abs(exponent) > MAX_EXPONENT else Call("pow", (base, Number(exponent)))


def apply(function: str, arguments: Sequence[Expression]) -> Expression:
    match function, arguments:
        case "mul", _:
            return multiply(*arguments)
        case "add", _:
            return add(*arguments)
        case "div", (top, bottom):
            return divide(top, bottom)
        case "pow", (base, Number(exponent)):
            return power(base, exponent)
        case "if", (condition, then, otherwise) if (truth := sign(condition)) is not None:
            return then if truth else otherwise
        case "if", (_, Number() as then, otherwise) if then == otherwise:
            return then
        case (("and" | "or"), _):
            return _connect(function, arguments)
    if all(map(is_constant, arguments)):
        return _constant(function, tuple(arguments))
    return Call(function, tuple(arguments))


def substitute(expression: Expression, value_of: Callable[[Count], Expression]) -> Expression:
    if isinstance(expression, Count):
        return value_of(expression)
    if isinstance(expression, Number) or is_irrational(expression):
        return expression
    return apply(expression.function, [substitute(part, value_of) for part in expression.arguments])


def _connect(function: str, arguments: Sequence[Expression]) -> Expression:
    decisive = function == "or"
    if any((truth := sign(argument)) is not None and bool(truth) == decisive for argument in arguments):
        return TRUE if decisive else FALSE
    open_parts = tuple(argument for argument in arguments if sign(argument) is None)
    if not open_parts:
        return FALSE if decisive else TRUE
    return Call(function, open_parts)


def _constant(function: str, arguments: tuple[Expression, ...]) -> Expression:
    whole, first = Call(function, arguments), arguments[0]
    if all(isinstance(argument, Number) for argument in arguments):
        span = enclose_if_defined(whole, {})
        if span is None:
            return UNDEFINED
        if span[0] == span[1]:
            return Number(Fraction(span[0])) if bits(Fraction(span[0])) <= MAX_NUMBER_BITS else HUGE_NUMBER
    match function, sign(first):
        case ("ln", 0 | -1):
            return UNDEFINED
        case ("pow", 0) if (side := sign(arguments[1])) is not None:
            return ZERO if side > 0 else INFINITY
        case ("not", 1 | -1):
            return FALSE
        case ("abs", int(side)):
            return multiply(number(side), first)
    if function in COMPARISONS and (side := _order(*arguments)) is not None:
        return _constant(function, (number(side), ZERO))
    if function in ("min", "max"):
        return reduce(lambda one, other: _extreme(function, one, other), arguments)
    if function in ("floor", "ceil") and (value := approximate(first)) is not None:
        nearest = round(value)
        if _order(first, number(nearest - 1)) == _order(number(nearest + 1), first) == 1 and (
            side := _order(first, number(nearest))
        ):
            return _constant(function, (Number(nearest + Fraction(side, 2)),))
    if function in ("sin", "cos") and isinstance(half_turns := divide(first, _PI), Number):
        quarter_turns = 2 * half_turns.value + (function == "cos")
        if quarter_turns.denominator == 1:
            return number((0, 1, 0, -1)[int(quarter_turns) % 4])
    return normalised(whole)


def _order(one: Expression, other: Expression) -> int | None:
    return sign(add(one, multiply(MINUS_ONE, other)))


def _extreme(function: str, one: Expression, other: Expression) -> Expression:
    if (side := _order(one, other)) is None:
        return Call(function, (one, other))
    return one if (side > 0) == (function == "max") else other


def with_counts(expression: Expression, counts: Mapping[str, Fraction | int]) -> Expression:
    """The formula with some species held at given counts."""
    return substitute(expression, lambda leaf: number(counts[leaf.species]) if leaf.species in counts else leaf)


def value_at(expression: Expression, counts: Mapping[str, Fraction | int]) -> Fraction | None:
    """The value in a state, or None where there is none. An irrational value is rounded."""
    return approximate(with_counts(expression, counts))


def with_values(formula: Expression, values: Mapping[str, Expression]) -> Expression:
    """`substitute` for the leaves that have a value."""
    return substitute(formula, lambda leaf: values.get(leaf.species, leaf))
