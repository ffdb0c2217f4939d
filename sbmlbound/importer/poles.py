"""Laws such as `V/(1 + (K/X)^2)`, which divide by a count inside a denominator.

A simulator gets 0 at X = 0, by way of an infinity. Multiplying through gives that too, and changes no other value.
"""

from sbmlbound.importer.differences import is_plainly_nonnegative
from sbmlbound.importer.folding import Folder, add, divide, multiply
from sbmlbound.network.expression import ONE, Call, Count, Expression, Number

MAX_POLES_IN_A_SUM = 4


def clear_inner_poles(expression: Expression) -> Expression:
    """The same object, if there is nothing to clear."""
    if not isinstance(expression, Call):
        return expression
    parts = [clear_inner_poles(part) for part in expression.arguments]
    if expression.function == "div":
        top, bottom = _as_fraction(parts[1])
        if bottom is not ONE:
            return divide(multiply(parts[0], bottom), top)
    if all(new is old for new, old in zip(parts, expression.arguments, strict=True)):
        return expression
    return Call(expression.function, tuple(parts))


def _is_monomial(expression: Expression) -> bool:
    match expression:
        case Call("mul", factors):
            return all(_is_monomial(each) or (isinstance(each, Number) and each.value > 0) for each in factors)
        case Call("pow", (base, Number(exponent))):
            return exponent > 0 and _is_monomial(base)
    return isinstance(expression, Count)


def _as_fraction(expression: Expression) -> tuple[Expression, Expression]:
    """A numerator, and a product of counts by which it is divided."""
    match expression:
        case Call("div", (top, bottom)) if _is_monomial(bottom):
            return top, bottom
        case Call("pow", (base, Number(exponent))) if exponent < 0 and _is_monomial(base):
            return ONE, Folder().apply("pow", (base, Number(-exponent)))
        case Call("pow", (base, Number(exponent) as power)) if exponent > 0 and is_plainly_nonnegative(base):
            top, bottom = _as_fraction(base)
            if bottom is not ONE:
                return _power(top, power), _power(bottom, power)
        case Call("mul" | "add" as function, arguments):
            fractions = [_as_fraction(argument) for argument in arguments]
            poles = [bottom for _, bottom in fractions if bottom is not ONE]
            if poles and function == "mul":
                return multiply(*(top for top, _ in fractions)), multiply(*poles)
            distinct = list(dict.fromkeys(poles))
            if 0 < len(distinct) <= MAX_POLES_IN_A_SUM:
                terms = [multiply(top, *(pole for pole in distinct if pole != bottom)) for top, bottom in fractions]
                return add(*terms), multiply(*distinct)
    return expression, ONE


def _power(base: Expression, exponent: Number) -> Expression:
    # A fractional power of a constant stays unevaluated: rounding it would change the law.
    if exponent.value.denominator == 1:
        return Folder().apply("pow", (base, exponent))
    return Call("pow", (base, exponent))
