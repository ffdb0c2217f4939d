"""The values of a formula at many states at once, each with a bound on its error.

Floating point goes first. Whatever it leaves in doubt becomes NaN, and is settled in exact arithmetic.
"""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.balls import (
    ELEMENTARY,
    FOLDS,
    LARGEST,
    OTHERS,
    PADDING,
    SMALLEST,
    Ball,
    divide,
    multiply,
    sign,
)
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers
from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.exact.transcendental import Span
from sbmlbound.kernel.model.expression import Call, Count, Expression, Number, species_in

Columns: TypeAlias = Mapping[str, Integers]

MAX_POWER = 64
# Up to this many different arguments, exact arithmetic is quicker than a series.
FEW_ARGUMENTS = 12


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
    return middle, max(float(radius), UNIT * UNIT * abs(middle)) * PADDING if radius else 0.0


def balls_at(expression: Expression, columns: Columns, size: int, budget: Budget) -> tuple[Floats, Floats]:
    """Middles and radii. A middle is NaN where floating point cannot tell."""

    def ball(node: Expression) -> Ball:
        budget.checkpoint()
        if isinstance(node, Count):
            return Ball(columns[node.species].astype(np.float64), 0.0, True)
        if isinstance(node, Number):
            if node.value.denominator == 1 and abs(node.value.numerator) <= 2**53:
                return Ball(np.float64(node.value.numerator), 0.0, True)
            middle, radius = span_to_ball((node.value, node.value))
            return Ball(np.float64(middle), radius, radius == 0 and node.value.denominator == 1)
        if node.function in FOLDS and len(node.arguments) > 1:
            return reduce(FOLDS[node.function], map(ball, node.arguments))
        if node.function in OTHERS:
            return OTHERS[node.function](*map(ball, node.arguments))
        match node:
            case Call("pow", (base, Number(power))) if power.denominator == 1 and 1 <= abs(power) <= MAX_POWER:
                product = reduce(multiply, [ball(base)] * abs(power.numerator))
                return product if power > 0 else divide(Ball(1.0, 0.0), product)
        found, inverse, count = table(node, columns, size)
        if node.function in ELEMENTARY and count > FEW_ARGUMENTS:
            arguments = (Ball(*balls_at(argument, found, count, budget)) for argument in node.arguments)
            middles, radii, _ = ELEMENTARY[node.function](*arguments)
            return Ball(middles[inverse], radii[inverse])
        middles, radii = np.array([span_to_ball(span) for span in exactly(node, found, range(count), budget)]).T
        return Ball(middles[inverse], radii[inverse])

    with np.errstate(all="ignore"):
        middle, radius, _ = ball(expression)
    return np.broadcast_to(middle, size).astype(np.float64), np.broadcast_to(radius, size).astype(np.float64)


def decide(condition: Expression, columns: Columns, size: int, budget: Budget) -> Floats:
    """1 where a condition holds, 0 where it does not, and NaN where it is undefined or cannot be decided."""
    found, inverse, count = table(condition, columns, size)
    truths: Floats = np.abs(sign(Ball(*balls_at(condition, found, count, budget))))
    doubtful = np.flatnonzero(np.isnan(truths))
    for row, span in zip(doubtful, exactly(condition, found, doubtful, budget), strict=True):
        if span is not None and (span == (0, 0) or span[0] > 0 or span[1] < 0):
            truths[row] = span != (0, 0)
    return truths[inverse]
