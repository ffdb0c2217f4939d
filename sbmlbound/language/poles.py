"""Laws such as `V/(1 + (K/X)^2)`, which divide by a count inside a denominator.

A simulator gets 0 at X = 0, by way of an infinity. Multiplying through gives that too, and changes no other value.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from sbmlbound.kernel.model.expression import ONE, Call, Count, Expression, Number
from sbmlbound.language.folding import add, apply, divide, multiply
from sbmlbound.language.forms import is_plainly_nonnegative

MAX_SPECIES_IN_A_POLE = 8
MAX_FOLDED_EXPONENT = 20

# A product of powers of counts.
CountPowers = Mapping[str, Fraction]


def clear_inner_poles(expression: Expression) -> Expression:
    """The same object, if there is nothing to clear."""
    if not isinstance(expression, Call):
        return expression
    parts = [clear_inner_poles(part) for part in expression.arguments]
    if expression.function == "div":
        top, pole = _as_fraction(parts[1])
        if pole:
            return divide(_times(parts[0], pole), top)
    if all(new is old for new, old in zip(parts, expression.arguments, strict=True)):
        return expression
    return Call(expression.function, tuple(parts))


def _times(expression: Expression, powers: CountPowers) -> Expression:
    return multiply(expression, *(_power(Count(name), power) for name, power in powers.items() if power))


def _power(base: Expression, exponent: Fraction) -> Expression:
    if exponent == 1 or base == ONE:
        return base
    # A fractional power of a constant stays unevaluated: rounding it would change the law.
    if isinstance(base, Number) and exponent.denominator == 1 and exponent <= MAX_FOLDED_EXPONENT:
        return apply("pow", (base, Number(exponent)))
    return Call("pow", (base, Number(exponent)))


def _product(factors: Iterable[CountPowers]) -> CountPowers:
    total: dict[str, Fraction] = {}
    for powers in factors:
        total |= {name: total.get(name, 0) + power for name, power in powers.items()}
    return total


def _counts_in(expression: Expression) -> tuple[Expression, CountPowers]:
    """The factors that are powers of counts, apart from the rest."""
    match expression:
        case Count(name):
            return ONE, {name: Fraction(1)}
        case Call("pow", (base, Number(exponent))) if exponent > 0 and is_plainly_nonnegative(base):
            rest, powers = _counts_in(base)
            if powers:
                return _power(rest, exponent), {name: power * exponent for name, power in powers.items()}
        case Call("mul", factors):
            pairs = [_counts_in(factor) for factor in factors]
            return multiply(*(rest for rest, _ in pairs)), _product(powers for _, powers in pairs)
    return expression, {}


def _as_fraction(expression: Expression) -> tuple[Expression, CountPowers]:
    """A numerator, and the counts by which it is divided."""
    match expression:
        case Call("div", (top, bottom)):
            rest, powers = _counts_in(bottom)
            if powers:
                return divide(top, rest), powers
        case Call("pow", (base, Number(exponent))) if exponent < 0:
            return _as_fraction(Call("div", (ONE, _power(base, -exponent))))
        case Call("pow", (base, Number(exponent))) if is_plainly_nonnegative(base):
            top, pole = _as_fraction(base)
            return _power(top, exponent), {name: power * exponent for name, power in pole.items()}
        case Call("mul", factors):
            pairs = [_as_fraction(factor) for factor in factors]
            return multiply(*(top for top, _ in pairs)), _product(pole for _, pole in pairs)
        case Call("add", terms):
            pairs = [_as_fraction(term) for term in terms]
            names = dict.fromkeys(name for _, pole in pairs for name in pole)
            if 0 < len(names) <= MAX_SPECIES_IN_A_POLE:
                common = {name: max(pole.get(name, Fraction(0)) for _, pole in pairs) for name in names}
                tops = [_times(top, {name: common[name] - pole.get(name, 0) for name in names}) for top, pole in pairs]
                return add(*tops), common
    return expression, {}
