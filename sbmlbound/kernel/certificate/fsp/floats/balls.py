"""Arithmetic on arrays of floats with radii. A result in doubt is NaN."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT

# Values other than 0 stay within these sizes, so that no product of two values or radii underflows or overflows.
SMALLEST, LARGEST = 1e-100, 1e100
# Covers the rounding in the few operations that compute a radius.
PADDING = 1 + 32 * UNIT


class Ball(NamedTuple):
    """Arrays or scalars. The true value is within `radius` of `middle`. A `whole` ball holds exact integers."""

    middle: Any
    radius: Any
    whole: bool = False


def _rounded(middle: Any, radius: Any, whole: bool) -> Ball:
    """The result of one operation, given the radius that it would have without rounding."""
    size = np.abs(middle)
    if whole and np.all(size < 2.0**53):
        return Ball(middle, 0.0, True)
    radius = (radius + UNIT * size) * PADDING
    safe = ((size >= SMALLEST) & (size <= LARGEST)) | (size == 0)
    safe &= ((radius >= SMALLEST * UNIT) & (radius <= LARGEST)) | (radius == 0)
    return Ball(np.where(safe, middle, np.nan), radius)


def add(a: Ball, b: Ball) -> Ball:
    return _rounded(a.middle + b.middle, a.radius + b.radius, a.whole and b.whole)


def multiply(a: Ball, b: Ball) -> Ball:
    radius = np.abs(a.middle) * b.radius + (np.abs(b.middle) + b.radius) * a.radius
    return _rounded(a.middle * b.middle, radius, a.whole and b.whole)


def divide(a: Ball, b: Ball) -> Ball:
    size = np.abs(b.middle)
    quotient = np.where(2 * b.radius < size, a.middle / b.middle, np.nan)
    return _rounded(quotient, (a.radius + np.abs(quotient) * b.radius) / (size - b.radius), False)


def sign(a: Ball) -> Any:
    return np.where((np.abs(a.middle) > a.radius) | (a.radius == 0), np.sign(a.middle), np.nan)


def _order(a: Ball, b: Ball) -> Any:
    return sign(add(a, Ball(-b.middle, b.radius, b.whole)))


def _least(a: Ball, b: Ball) -> Ball:
    order = _order(a, b)
    return Ball(np.where(np.isnan(order), np.nan, np.minimum(a.middle, b.middle)), np.where(order < 0, a[1], b[1]))


def _greatest(a: Ball, b: Ball) -> Ball:
    middle, radius, _ = _least(Ball(-a.middle, a.radius), Ball(-b.middle, b.radius))
    return Ball(-middle, radius)


def _choose(test: Ball, then: Ball, otherwise: Ball) -> Ball:
    taken = sign(test)
    middle = np.where(np.isnan(taken), np.nan, np.where(taken != 0, then.middle, otherwise.middle))
    return Ball(middle, np.where(taken != 0, then.radius, otherwise.radius))


def _truth(values: Any) -> Ball:
    return Ball(values, 0.0, True)


def _near(value: float) -> Ball:
    return Ball(np.float64(value), UNIT * abs(value))


def _series(coefficients: list[float], x: Ball, remainder: float) -> Ball:
    total = _near(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = add(multiply(total, x), _near(coefficient))
    return _rounded(total.middle, total.radius + remainder, False)


# The C library's exp and log promise no accuracy, and differ from one machine to the next.
_LN_2 = _near(0.6931471805599453)


def exp(a: Ball) -> Ball:
    """2^k exp(r) with |r| < 0.4, where the terms from r^17 on add less than 1e-21."""
    power = np.clip(np.nan_to_num(np.rint(a.middle / _LN_2.middle)), -400, 400)
    rest = add(a, multiply(Ball(-power, 0.0), _LN_2))
    rest = Ball(np.where(np.abs(rest.middle) + rest.radius < 0.39, rest.middle, np.nan), rest.radius)
    total = _series([1 / math.factorial(k) for k in range(17)], rest, 1e-21)
    return multiply(total, Ball(np.ldexp(1.0, power.astype(int)), 0.0))


def ln(a: Ball) -> Ball:
    """k ln 2 + 2 artanh z with z² < 0.032, where the terms from z^27 on add less than 1e-20 z."""
    fraction, power = np.frexp(np.where(a.middle > 2 * a.radius, a.middle, np.nan))
    small = fraction < 0.7
    mantissa, power = Ball(np.where(small, 2 * fraction, fraction), 0.0), power - small
    z = divide(add(mantissa, Ball(-1.0, 0.0)), add(mantissa, Ball(1.0, 0.0)))
    total = multiply(z, _series([2 / (2 * k + 1) for k in range(13)], multiply(z, z), 1e-20))
    total = add(total, multiply(Ball(power.astype(float), 0.0), _LN_2))
    return _rounded(total.middle, total.radius + a.radius / (a.middle - a.radius), False)


ELEMENTARY: dict[str, Callable[..., Ball]] = {"exp": exp, "ln": ln, "pow": lambda a, b: exp(multiply(b, ln(a)))}
FOLDS: dict[str, Callable[[Ball, Ball], Ball]] = {
    "add": add,
    "mul": multiply,
    "min": _least,
    "max": _greatest,
    "and": lambda a, b: _truth(np.abs(sign(a) * sign(b))),
    "or": lambda a, b: _truth(np.maximum(np.abs(sign(a)), np.abs(sign(b)))),
}
OTHERS: dict[str, Callable[..., Ball]] = {
    "div": divide,
    "abs": lambda a: Ball(np.abs(a.middle), a.radius, a.whole),
    "if": _choose,
    "not": lambda a: _truth(1 - np.abs(sign(a))),
    "ge": lambda a, b: _truth(np.minimum(_order(a, b) + 1, 1)),
    "gt": lambda a, b: _truth(np.maximum(_order(a, b), 0)),
    "eq": lambda a, b: _truth(1 - np.abs(_order(a, b))),
}
