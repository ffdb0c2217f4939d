"""Rational bounds on transcendental functions, from ball arithmetic. The check relies on this."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

# A float here is always an infinity, and says that there is no bound on that side.
End: TypeAlias = Fraction | float
Span: TypeAlias = tuple[End, End]

PRECISION_BITS = 128
# Past this argument, exp is bounded by its value here: its digits would fill the memory.
MAX_EXPONENT = Fraction(2_000)
_ABOVE_HALF_PI = Fraction(15708, 10000)
_ZERO, _ONE = Fraction(0), Fraction(1)
BALL_METHODS = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}


class UndefinedError(ArithmeticError):
    """A formula is not proved to have a value at every point."""


def enclose_function(function: str, span: Span) -> Span:
    low, high = span
    if function in ("sin", "cos"):
        if isinstance(low, float) or isinstance(high, float):
            return -_ONE, _ONE
        return _clipped(_image(function, low, high), -_ONE, _ONE)
    if function == "exp":
        least = _ZERO if low < -MAX_EXPONENT else _at("exp", min(low, MAX_EXPONENT))[0]
        return least, math.inf if high > MAX_EXPONENT else _at("exp", max(high, -MAX_EXPONENT))[1]
    if function == "tanh":
        least = -_ONE if low < -MAX_EXPONENT else _at("tanh", min(low, MAX_EXPONENT))[0]
        greatest = _ONE if high > MAX_EXPONENT else _at("tanh", max(high, -MAX_EXPONENT))[1]
        return _clipped((least, greatest), -_ONE, _ONE)
    if function == "arctan":
        least = -_ABOVE_HALF_PI if isinstance(low, float) else _at("arctan", low)[0]
        return least, _ABOVE_HALF_PI if isinstance(high, float) else _at("arctan", high)[1]
    if function == "ln" and low > 0:
        return _at("ln", low)[0], high if isinstance(high, float) else _at("ln", high)[1]
    if function == "arcsin" and low >= -1 and high <= 1:
        return _at("arcsin", low)[0], _at("arcsin", high)[1]
    if function == "arccos" and low >= -1 and high <= 1:
        return _at("arccos", high)[0], _at("arccos", low)[1]
    if function == "tan":
        cosine = enclose_function("cos", span)
        if cosine[0] > 0 or cosine[1] < 0:
            return _at("tan", low)[0], _at("tan", high)[1]
    raise UndefinedError


def _clipped(span: Span, least: Fraction, greatest: Fraction) -> Span:
    return max(span[0], least), min(span[1], greatest)


def _at(function: str, point: End) -> Span:
    return _image(function, point, point)


@lru_cache(maxsize=4096)
def _image(function: str, low: End, high: End) -> Span:
    import flint

    assert isinstance(low, Fraction) and isinstance(high, Fraction)
    previous, flint.ctx.prec = flint.ctx.prec, PRECISION_BITS
    try:
        first, last = (flint.arb(flint.fmpq(end.numerator, end.denominator)) for end in (low, high))
        ball = getattr(first if low == high else first.union(last), BALL_METHODS.get(function, function))()
        if not ball.is_finite():
            raise UndefinedError
        middle, radius = _exact(ball.mid()), _exact(ball.rad())
    finally:
        flint.ctx.prec = previous
    return middle - radius, middle + radius


def _exact(point: Any) -> Fraction:
    mantissa, exponent = point.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)
