"""One reaction's propensity at many states."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.facts import round_up
from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST, SMALLEST
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats
from sbmlbound.kernel.certificate.fsp.floats.values import Columns, balls_at, exactly, span_to_ball, table
from sbmlbound.kernel.model.expression import Expression

# A rate with a greater relative error, which is the mark of cancellation, is computed again exactly.
MAX_ERROR = 2.0**-45

# Why a state cannot be used. The first two are faults of the model.
FLAWS = ("negative", "undefined", "too large for floating point", "too close to 0 to tell its sign")
NEGATIVE, UNDEFINED, HUGE, UNSIGNED = range(1, 5)


class Rates(NamedTuple):
    values: Floats  # exactly 0 where the true rate is 0, and where it is faint or flawed
    error: float
    faint: Floats | None  # an upper bound where a rate is too small to be known to a relative accuracy
    flaws: np.ndarray | None  # 0, or a position in FLAWS counted from 1


def rates_of(propensity: Expression, columns: Columns, size: int, budget: Budget) -> Rates:
    found, inverse, count = table(propensity, columns, size)
    values, radii = balls_at(propensity, found, count, budget)
    faint, flaws = np.zeros(count), np.zeros(count, dtype=np.int8)
    negative = values < -radii
    flaws[negative], values[negative], radii[negative] = NEGATIVE, 0.0, 0.0
    doubtful = np.flatnonzero(~(radii <= MAX_ERROR * values))
    for row, span in zip(doubtful, exactly(propensity, found, doubtful, budget), strict=True):
        values[row], radii[row] = span_to_ball(span)
        if radii[row] <= MAX_ERROR * values[row]:
            continue
        values[row] = radii[row] = 0.0
        if span is None:
            flaws[row] = UNDEFINED
        elif span[0] < 0:
            flaws[row] = NEGATIVE if span[1] < 0 else UNSIGNED
        elif span[1] > LARGEST:
            flaws[row] = HUGE
        else:
            faint[row] = max(round_up(Fraction(span[1])), SMALLEST)
    positive = values > 0
    error = float((radii[positive] / values[positive]).max(initial=0.0)) + UNIT
    return Rates(
        values[inverse], error, faint[inverse] if faint.any() else None, flaws[inverse] if flaws.any() else None
    )
