"""What the form of a rate shows: what it reads, its sign, a count of combinations, or a count that cancels."""

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction

from sbmlbound.kernel.exact.polynomial import Variables, as_ratio
from sbmlbound.kernel.model.expression import ONE, Call, Count, Expression, Number, species_in
from sbmlbound.kernel.model.ranges import WITHIN
from sbmlbound.language.constants import IRRATIONAL
from sbmlbound.language.folding import divide, multiply, power


def read_by(formulas: Iterable[Expression | None]) -> frozenset[str]:
    return frozenset[str]().union(*(species_in(formula) for formula in formulas if formula is not None))


def is_falling_factorial(expression: Expression, name: str, order: Fraction) -> bool:
    """Such as X^2 - X, times anything that does not read X, for a reaction that takes two X."""
    variables = Variables()
    own = variables.name(Count(name)).species
    if (ratio := as_ratio(variables.put_in(expression))) is None:
        return False
    top, bottom = ratio
    if own in bottom.species or any(name in species_in(part) for key, part in variables.formulas.items() if key != own):
        return False
    degree = max((dict(powers).get(own, 0) for powers, _ in top.terms), default=0)
    return degree == order and not any(top.substitute({own: count}) for count in range(int(order)))


def cancel_counts(rate: Expression) -> Expression:
    """Without the counts that are factors both above and below the line. The same object, if there are none."""
    powers: list[tuple[str, int]] = []

    def without_counts(part: Expression, exponent: int) -> Expression:
        match part:
            case Count(name):
                powers.append((name, exponent))
                return ONE
            case Call("mul", factors):
                return multiply(*(without_counts(factor, exponent) for factor in factors))
            case Call("div", (top, bottom)):
                return divide(without_counts(top, exponent), without_counts(bottom, -exponent))
            case Call("pow", (base, Number(inner))) if inner.denominator == 1:
                return power(without_counts(base, exponent * int(inner)), inner)
        return part

    rest = without_counts(rate, 1)
    if not {name for name, n in powers if n > 0} & {name for name, n in powers if n < 0}:
        return rate
    net: dict[str, int] = {}
    for name, n in powers:
        net[name] = net.get(name, 0) + n
    above, below = (
        [power(Count(name), Fraction(abs(n))) for name, n in net.items() if n * side > 0] for side in (1, -1)
    )
    return divide(multiply(*above, rest), multiply(*below))


def written_sign(expression: Expression) -> int:
    match expression:
        case Number(value):
            return -1 if value < 0 else 1
        case Call("mul" | "div", parts):
            return math.prod(map(written_sign, parts))
    return 1


_NEVER_NEGATIVE = frozenset({IRRATIONAL, "exp", "abs", "factorial", "arccos", "ge", "gt", "eq", "not", "and", "or"})
_KEEP_SIGN: Mapping[str, Callable[..., bool]] = {
    **dict.fromkeys(("add", "mul", "div", "min", "floor", "ceil", "tanh", "arctan", "arcsin"), all),
    "max": any,
}


def is_plainly_nonnegative(expression: Expression) -> bool:
    """By its form alone, wherever it is defined."""
    match expression:
        case Number(value):
            return value >= 0
        case Call("pow", (base, exponent)):
            never_odd = isinstance(exponent, Number) and exponent.value % 2 != 1
            return never_odd or is_plainly_nonnegative(base)
        case Call("if", (_, then, otherwise)):
            return is_plainly_nonnegative(then) and is_plainly_nonnegative(otherwise)
        case Call(function, (_, low, _)) if function == WITHIN:
            return is_plainly_nonnegative(low)
        case Call(function, arguments) if function in _KEEP_SIGN:
            return _KEEP_SIGN[function](map(is_plainly_nonnegative, arguments))
        case Call(function, _):
            return function in _NEVER_NEGATIVE
    return True
