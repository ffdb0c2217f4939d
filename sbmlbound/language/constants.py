"""Constants that need not be rational, such as ln(2)/10. They stay formulas, and nothing about them is guessed."""

from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

from sbmlbound.kernel.exact.polynomial import Variables, as_ratio
from sbmlbound.kernel.exact.transcendental import BALL_METHODS
from sbmlbound.kernel.model.expression import TRANSCENDENTAL, ZERO, Call, Expression, Number, call, number, subtract
from sbmlbound.kernel.model.ranges import WITHIN
from sbmlbound.language.obstacles import MAX_NUMBER_BITS

# Marks a constant that is proved positive, and is not known to be rational. No network holds the mark.
IRRATIONAL = "irrational"

DIGITS = 40  # of a rounded constant: far more than any bound has, which is a double
_ACCURATE_BITS = 256
_PRECISIONS = (320, 1_280, 5_120, 2 * MAX_NUMBER_BITS)
# A value of `_ACCURATE_BITS` that lies this near a fraction with such a denominator may be that fraction.
_LARGEST_DENOMINATOR, _NEAR = 2**100, Fraction(1, 2**240)
_LARGEST_TRIAL_DIVISOR = 1_000


def is_irrational(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.function == IRRATIONAL


def is_constant(expression: Expression) -> bool:
    if isinstance(expression, Call) and expression.function != WITHIN:
        return is_irrational(expression) or all(map(is_constant, expression.arguments))
    return isinstance(expression, Number)


def has_irrational(expression: Expression) -> bool:
    return isinstance(expression, Call) and (
        is_irrational(expression) or any(map(has_irrational, expression.arguments))
    )


def unmarked(expression: Expression) -> Expression:
    """The same value, in the functions of a network."""
    if not isinstance(expression, Call):
        return expression
    parts = tuple(map(unmarked, expression.arguments))
    return parts[0] if is_irrational(expression) else Call(expression.function, parts)


def sign(constant: Expression) -> int | None:
    """Of what `normalised` gave, or of a multiple of that. None if it is undecided, or no constant."""
    match constant:
        case Number(value):
            return (value > 0) - (value < 0)
        case Call("mul", (Number() as factor, rest)) if is_irrational(rest):
            return sign(factor)
    return 1 if is_irrational(constant) else None


def normalised(constant: Call) -> Expression:
    """A number if it is proved to be one, else a marked constant or its negative, else the formula as it came."""
    ball = _accurate_ball(constant)
    if ball is None:
        return ZERO if _is_zero(constant) else constant
    positive = constant if ball > 0 else call("mul", number(-1), constant)
    if (value := _fraction(ball)) is not None:
        guess = value.limit_denominator(_LARGEST_DENOMINATOR)
        if abs(guess - value) <= _NEAR * abs(value) and (
            _is_zero(subtract(constant, Number(guess)))
            or _is_zero(subtract(call("ln", positive), call("ln", Number(abs(guess)))))
        ):
            return Number(guess)
    marked = call(IRRATIONAL, positive)
    return marked if ball > 0 else call("mul", number(-1), marked)


def approximate(constant: Expression) -> Fraction | None:
    """To `DIGITS` digits. None if it is no constant, is undecided, or is too large or too small to write out."""
    match constant:
        case Number(value):
            return value
        case Call("mul", (Number(factor), rest)):
            return None if (rounded := approximate(rest)) is None else factor * rounded
    ball = _accurate_ball(constant) if is_irrational(constant) else None
    if ball is None or (exact := _fraction(ball)) is None:
        return None
    size = (exact.numerator.bit_length() - exact.denominator.bit_length()) * 30_103 // 100_000
    unit = Fraction(10) ** (size - DIGITS - 1)
    return round(exact / unit) * unit


@lru_cache(maxsize=4096)
def _accurate_ball(constant: Expression) -> Any:
    """An enclosure that excludes 0, or None."""
    import flint

    previous = flint.ctx.prec
    try:
        for flint.ctx.prec in _PRECISIONS:
            ball = _ball(constant, flint)
            if ball.is_finite() and not ball.contains(0) and ball.rel_accuracy_bits() >= _ACCURATE_BITS:
                return ball
    finally:
        flint.ctx.prec = previous
    return None


def _ball(constant: Expression, flint: Any) -> Any:
    if isinstance(constant, Number):
        return flint.arb(flint.fmpq(constant.value.numerator, constant.value.denominator))
    assert isinstance(constant, Call)
    first, *rest = (_ball(part, flint) for part in constant.arguments)
    match constant.function:
        case "irrational":
            return first
        case "add":
            return sum(rest, first)
        case "mul":
            return reduce(flint.arb.__mul__, rest, first)
        case "div":
            return first / rest[0]
        case "pow":
            return first ** rest[0]
        case name if name in TRANSCENDENTAL:
            return getattr(first, BALL_METHODS.get(name, name))()
    return flint.arb("nan")


def _fraction(ball: Any) -> Fraction | None:
    mantissa, exponent = map(int, ball.mid().man_exp())
    return None if abs(exponent + mantissa.bit_length()) > MAX_NUMBER_BITS // 2 else mantissa * Fraction(2) ** exponent


def _is_zero(constant: Expression) -> bool:
    """True only if algebra and the laws of logarithms prove it. The formula must have a finite enclosure."""
    variables = Variables()

    def abstract(formula: Expression) -> Expression:
        return variables.put_in(formula, opened)

    def opened(formula: Expression) -> Expression:
        match formula:
            case Call("irrational" | "ln" as function, (inner,)):
                return logarithm(inner) if function == "ln" else abstract(inner)
        return variables.name(formula)

    def logarithm(formula: Expression) -> Expression:
        match formula:
            case Number(value) if value > 0:
                sides = ((value.numerator, 1), (value.denominator, -1))
                powers = [(factor, side) for whole, side in sides for factor in _factors(whole)]
                return call(
                    "add", ZERO, *(call("mul", number(s), variables.name(call("ln", number(f)))) for f, s in powers)
                )
            case Call("irrational", (inner,)):
                return logarithm(inner)
            case Call("exp", (inner,)):
                return abstract(inner)
            case Call("mul", parts) if all(sign(part) == 1 for part in parts):
                return call("add", *map(logarithm, parts))
            case Call("div", (top, bottom)) if sign(top) == sign(bottom) == 1:
                return subtract(logarithm(top), logarithm(bottom))
            case Call("pow", (base, exponent)) if sign(base) == 1:
                return call("mul", abstract(exponent), logarithm(base))
        return variables.name(call("ln", formula))

    import flint

    ratio = as_ratio(abstract(constant)) if _ball(constant, flint).is_finite() else None
    return ratio is not None and not ratio[0]


def _factors(whole: int) -> list[int]:
    """The small primes in a number, and what is left."""
    factors = []
    for divisor in range(2, min(whole, _LARGEST_TRIAL_DIVISOR) + 1):
        while whole % divisor == 0:
            factors.append(divisor)
            whole //= divisor
    return factors if whole == 1 else [*factors, whole]
