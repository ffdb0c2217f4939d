"""The values of a formula at many states at once, each with a bound on its error.

Floating point goes first. Whatever it leaves in doubt becomes NaN, and is settled in exact arithmetic.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sbmlbound.budget import Budget
from sbmlbound.certificate.states.rounding import UNIT, Floats, Integers
from sbmlbound.network.expression import Call, Count, Expression, Number, species_in
from sbmlbound.network.intervals import enclose_if_defined
from sbmlbound.network.transcendental import Span

Columns: TypeAlias = Mapping[str, Integers]

# Values other than 0 stay within these sizes, so that no product of two values or radii underflows or overflows.
SMALLEST, LARGEST = 1e-100, 1e100
MAX_POWER = 64
# Covers the rounding in the few operations that compute a radius.
_PADDING = 1 + 32 * UNIT


class Ball(NamedTuple):
    """Arrays or scalars. The true value is within `radius` of `middle`. A `whole` ball holds exact integers."""

    middle: Any
    radius: Any
    whole: bool = False


def distinct(columns: Columns, size: int) -> tuple[dict[str, Integers], Integers]:
    """The different combinations of counts, and for each state the index of its own."""
    keys, span = np.zeros(size, dtype=np.int64), 1
    for column in columns.values():
        least = int(column.min())
        width = int(column.max()) - least + 1
        if span * width >= 2**62:
            return dict(columns), np.arange(size)
        keys, span = keys * width + (column - least), span * width
    if span <= 4 * size:
        example = np.full(span, -1)
        example[keys] = np.arange(size)
        present = example >= 0
        rows, inverse = example[present], (np.cumsum(present) - 1)[keys]
    else:
        _, rows, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return {name: column[rows] for name, column in columns.items()}, inverse


def table(expression: Expression, columns: Columns, size: int) -> tuple[dict[str, Integers], Integers, int]:
    """`distinct` for the species that a formula reads, and the number of combinations."""
    found, inverse = distinct({name: columns[name] for name in sorted(species_in(expression))}, size)
    return found, inverse, max(map(len, found.values()), default=1)


def exactly(expression: Expression, columns: Columns, rows: Any, budget: Budget) -> Iterator[Span | None]:
    """Rational bounds at each of these rows, or None where the formula is not defined."""
    for row in rows:
        budget.checkpoint()
        yield enclose_if_defined(expression, {name: (int(column[row]),) * 2 for name, column in columns.items()})


def span_to_ball(span: Span | None) -> tuple[float, float]:
    if span == (0, 0):
        return 0.0, 0.0
    if span is None or not all(SMALLEST <= end <= LARGEST or -LARGEST <= end <= -SMALLEST for end in span):
        return math.nan, math.nan
    middle = float(span[0])
    radius = max(abs(Fraction(end) - Fraction(middle)) for end in span)
    return middle, max(float(radius), UNIT * UNIT * abs(middle)) * _PADDING if radius else 0.0


def enclose(expression: Expression, columns: Columns, size: int, budget: Budget) -> tuple[Floats, Floats]:
    """Middles and radii. A middle is NaN where floating point cannot tell."""

    def ball(node: Expression) -> Ball:
        if isinstance(node, Count):
            return Ball(columns[node.species].astype(np.float64), 0.0, True)
        if isinstance(node, Number):
            middle, radius = span_to_ball((node.value, node.value))
            return Ball(np.float64(middle), radius, radius == 0 and node.value.denominator == 1)
        if node.function in _FOLDS and len(node.arguments) > 1:
            return reduce(_FOLDS[node.function], map(ball, node.arguments))
        if node.function in _OTHERS:
            return _OTHERS[node.function](*map(ball, node.arguments))
        match node:
            case Call("pow", (base, Number(power))) if power.denominator == 1 and 1 <= abs(power) <= MAX_POWER:
                product = reduce(_multiply, [ball(base)] * abs(power.numerator))
                return product if power > 0 else _divide(Ball(1.0, 0.0), product)
        found, inverse, count = table(node, columns, size)
        middles, radii = np.array([span_to_ball(span) for span in exactly(node, found, range(count), budget)]).T
        return Ball(middles[inverse], radii[inverse])

    with np.errstate(all="ignore"):
        middle, radius, _ = ball(expression)
    return np.broadcast_to(middle, size).astype(np.float64), np.broadcast_to(radius, size).astype(np.float64)


def decide(condition: Expression, columns: Columns, size: int, budget: Budget) -> Floats:
    """1 where a condition holds, 0 where it does not, and NaN where it is undefined or cannot be decided."""
    found, inverse, count = table(condition, columns, size)
    truths: Floats = np.abs(_sign(Ball(*enclose(condition, found, count, budget))))
    doubtful = np.flatnonzero(np.isnan(truths))
    for row, span in zip(doubtful, exactly(condition, found, doubtful, budget), strict=True):
        if span is not None and (span == (0, 0) or span[0] > 0 or span[1] < 0):
            truths[row] = span != (0, 0)
    return truths[inverse]


def _rounded(middle: Any, radius: Any, whole: bool) -> Ball:
    """The result of one operation, given the radius that it would have without rounding."""
    size = np.abs(middle)
    if whole and np.all(size < 2.0**53):
        return Ball(middle, 0.0, True)
    radius = (radius + UNIT * size) * _PADDING
    safe = ((size >= SMALLEST) & (size <= LARGEST)) | (size == 0)
    safe &= ((radius >= SMALLEST * UNIT) & (radius <= LARGEST)) | (radius == 0)
    return Ball(np.where(safe, middle, np.nan), radius)


def _add(a: Ball, b: Ball) -> Ball:
    return _rounded(a.middle + b.middle, a.radius + b.radius, a.whole and b.whole)


def _multiply(a: Ball, b: Ball) -> Ball:
    radius = np.abs(a.middle) * b.radius + (np.abs(b.middle) + b.radius) * a.radius
    return _rounded(a.middle * b.middle, radius, a.whole and b.whole)


def _divide(a: Ball, b: Ball) -> Ball:
    size = np.abs(b.middle)
    quotient = np.where(2 * b.radius < size, a.middle / b.middle, np.nan)
    return _rounded(quotient, (a.radius + np.abs(quotient) * b.radius) / (size - b.radius), False)


def _sign(a: Ball) -> Any:
    return np.where((np.abs(a.middle) > a.radius) | (a.radius == 0), np.sign(a.middle), np.nan)


def _order(a: Ball, b: Ball) -> Any:
    return _sign(_add(a, Ball(-b.middle, b.radius, b.whole)))


def _least(a: Ball, b: Ball) -> Ball:
    order = _order(a, b)
    return Ball(np.where(np.isnan(order), np.nan, np.minimum(a.middle, b.middle)), np.where(order < 0, a[1], b[1]))


def _greatest(a: Ball, b: Ball) -> Ball:
    middle, radius, _ = _least(Ball(-a.middle, a.radius), Ball(-b.middle, b.radius))
    return Ball(-middle, radius)


def _choose(test: Ball, then: Ball, otherwise: Ball) -> Ball:
    sign = _sign(test)
    middle = np.where(np.isnan(sign), np.nan, np.where(sign != 0, then.middle, otherwise.middle))
    return Ball(middle, np.where(sign != 0, then.radius, otherwise.radius))


def _truth(values: Any) -> Ball:
    return Ball(values, 0.0, True)


_FOLDS: dict[str, Callable[[Ball, Ball], Ball]] = {
    "add": _add,
    "mul": _multiply,
    "min": _least,
    "max": _greatest,
    "and": lambda a, b: _truth(np.abs(_sign(a) * _sign(b))),
    "or": lambda a, b: _truth(np.maximum(np.abs(_sign(a)), np.abs(_sign(b)))),
}
_OTHERS: dict[str, Callable[..., Ball]] = {
    "div": _divide,
    "abs": lambda a: Ball(np.abs(a.middle), a.radius, a.whole),
    "if": _choose,
    "not": lambda a: _truth(1 - np.abs(_sign(a))),
    "ge": lambda a, b: _truth(np.minimum(_order(a, b) + 1, 1)),
    "gt": lambda a, b: _truth(np.maximum(_order(a, b), 0)),
    "eq": lambda a, b: _truth(1 - np.abs(_order(a, b))),
}
