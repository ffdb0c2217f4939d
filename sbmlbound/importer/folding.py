"""Builds formulas with their constant parts worked out, exactly wherever the result is rational."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from sbmlbound.importer.description import INFINITY, UNDEFINED, obstacle
from sbmlbound.importer.limits import MAX_EXPONENT, MAX_NUMBER_BITS
from sbmlbound.network.expression import FALSE, ONE, TRUE, ZERO, Call, Count, Expression, Number
from sbmlbound.network.intervals import enclose_if_defined

HUGE_NUMBER = obstacle(f"a number of more than {MAX_NUMBER_BITS:,} bits")
HUGE_EXPONENT = obstacle(f"an exponent above {MAX_EXPONENT:,}")
MINUS_ONE = Number(Fraction(-1))

# An irrational constant is worked out to 128 bits, so that 1 - exp(-1e-12) keeps its digits, and is shortened last.
_LONG_NUMBER_BITS = 100


def from_float(value: float) -> Expression:
    """The shortest decimal that gives this double: 0.1 is 1/10."""
    if math.isnan(value):
        return UNDEFINED
    if math.isinf(value):
        return INFINITY
    return Number(Fraction(repr(value)))


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _checked(value: Fraction) -> Expression:
    return Number(value) if _bits(value) <= MAX_NUMBER_BITS else HUGE_NUMBER


def _flatten(function: str, arguments: Sequence[Expression]) -> tuple[list[Fraction], list[Expression]]:
    constants: list[Fraction] = []
    others: list[Expression] = []
    for argument in arguments:
        for part in argument.arguments if isinstance(argument, Call) and argument.function == function else (argument,):
            if isinstance(part, Number):
                constants.append(part.value)
            else:
                others.append(part)
    return constants, others


def _join(function: str, parts: Sequence[Expression]) -> Expression:
    return parts[0] if len(parts) == 1 else Call(function, tuple(parts))


def add(*arguments: Expression) -> Expression:
    constants, others = _flatten("add", arguments)
    if UNDEFINED in others or INFINITY in others:
        return INFINITY if others.count(INFINITY) == 1 and UNDEFINED not in others else UNDEFINED
    total = Fraction(0)
    for value in constants:
        total += value
        if _bits(total) > MAX_NUMBER_BITS:
            return HUGE_NUMBER
    if not total and others:
        return _join("add", others)
    leads = isinstance(arguments[0], Number) if arguments else True
    return _join("add", [Number(total), *others] if leads else [*others, Number(total)])


def multiply(*arguments: Expression) -> Expression:
    constants, others = _flatten("mul", arguments)
    product = Fraction(1)
    for value in constants:
        product *= value
        if _bits(product) > MAX_NUMBER_BITS:
            return HUGE_NUMBER
    if UNDEFINED in others or INFINITY in others:
        return INFINITY if product and all(other == INFINITY for other in others) else UNDEFINED
    if not product or not others:
        return Number(product)
    return _join("mul", others if product == 1 else [Number(product), *others])


def divide(top: Expression, bottom: Expression) -> Expression:
    if bottom == INFINITY:
        return UNDEFINED if top in (INFINITY, UNDEFINED) else ZERO
    if isinstance(bottom, Number):
        return multiply(top, Number(1 / bottom.value) if bottom.value else INFINITY)
    if UNDEFINED in (top, bottom):
        return UNDEFINED
    return ZERO if top == ZERO else Call("div", (top, bottom))


class Folder:
    """Applies functions to formulas, and remembers whether an irrational constant had to be rounded."""

    def __init__(self) -> None:
        self.rounded = False

    def substitute(self, expression: Expression, value_of: Callable[[Count], Expression]) -> Expression:
        if isinstance(expression, Number):
            return expression
        if isinstance(expression, Count):
            return value_of(expression)
        match expression:
            case Call("div", (Call("ln", (argument,)), Call("ln", (base,)))):
                return self._logarithm(self.substitute(argument, value_of), self.substitute(base, value_of))
        return self.apply(expression.function, [self.substitute(part, value_of) for part in expression.arguments])

    def apply(self, function: str, arguments: Sequence[Expression]) -> Expression:
        match function, arguments:
            case "mul", _:
                return multiply(*arguments)
            case "add", _:
                return add(*arguments)
            case "div", (top, bottom):
                return divide(top, bottom)
            case "pow", (base, Number(exponent)):
                return self._power(base, exponent)
            case "if", (Number(truth), then, otherwise):
                return then if truth else otherwise
            case "if", (_, Number() as then, otherwise) if then == otherwise:
                return then
            case (("and" | "or"), _):
                return _connect(function, arguments)
        result = Call(function, tuple(arguments))
        return self._constant(result) if all(isinstance(argument, Number) for argument in arguments) else result

    def _constant(self, expression: Call) -> Expression:
        span = enclose_if_defined(expression, {})
        if span is None:
            return UNDEFINED
        low, high = span
        if isinstance(low, float) or isinstance(high, float):
            return INFINITY
        self.rounded |= low != high
        return _checked(Fraction(0) if low <= 0 <= high else (low + high) / 2)

    def shortened(self, expression: Expression) -> Expression:
        """With the long numbers that irrational constants gave as the nearest doubles."""
        if not self.rounded or isinstance(expression, Count):
            return expression
        if isinstance(expression, Call):
            return Call(expression.function, tuple(map(self.shortened, expression.arguments)))
        if _bits(expression.value) > _LONG_NUMBER_BITS and 1e-300 < abs(expression.value) < 1e300:
            return from_float(float(expression.value))
        return expression

    def _logarithm(self, argument: Expression, base: Expression) -> Expression:
        """Exact for a whole power of the base. Rounded, ln(1000)/ln(10) may be below 3, and its floor 2."""
        was_rounded = self.rounded
        ratio = divide(self.apply("ln", [argument]), self.apply("ln", [base]))
        if isinstance(ratio, Number) and isinstance(base, Number):
            whole = Fraction(round(ratio.value))
            if Folder()._constant_power(base.value, whole) == argument:
                self.rounded = was_rounded
                return Number(whole)
        return ratio

    def _power(self, base: Expression, exponent: Fraction) -> Expression:
        if base == UNDEFINED or exponent == 1:
            return base
        if exponent == 0:
            return ONE
        if base == INFINITY:
            return INFINITY if exponent > 0 else ZERO
        if isinstance(base, Number):
            return self._constant_power(base.value, exponent)
        if abs(exponent) > MAX_EXPONENT:
            return HUGE_EXPONENT
        match base:
            case Call("mul", (Number(factor), *others)) if exponent.denominator == 1:
                power = Call("pow", (_join("mul", others), Number(exponent)))
                return multiply(self._constant_power(factor, exponent), power)
        return Call("pow", (base, Number(exponent)))

    def _constant_power(self, base: Fraction, exponent: Fraction) -> Expression:
        if base == 0:
            return ZERO if exponent > 0 else INFINITY
        return self._constant(Call("pow", (Number(base), Number(exponent))))


def _connect(function: str, arguments: Sequence[Expression]) -> Expression:
    decisive = function == "or"
    if any(isinstance(argument, Number) and bool(argument.value) == decisive for argument in arguments):
        return TRUE if decisive else FALSE
    open_parts = tuple(argument for argument in arguments if not isinstance(argument, Number))
    if not open_parts:
        return FALSE if decisive else TRUE
    return Call(function, open_parts)


def with_counts(expression: Expression, counts: Mapping[str, int]) -> Expression:
    """The formula with some species held at given counts."""
    return Folder().substitute(
        expression, lambda leaf: Number(Fraction(counts[leaf.species])) if leaf.species in counts else leaf
    )


def value_at(expression: Expression, counts: Mapping[str, int]) -> Fraction | None:
    """The value in a state, or None where there is none. An irrational value is rounded."""
    result = with_counts(expression, counts)
    return result.value if isinstance(result, Number) else None
