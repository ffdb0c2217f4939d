"""The vocabulary of rounding errors, and of results that carry them.

A float has the *error* x if the true value lies between (1 − x) and 1 / (1 − x) times it. Errors add under products
and quotients, a sum of non-negative numbers has the greatest error of its terms, and each operation adds UNIT.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.certificate.facts import Fact, round_down, round_up
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import WHOLE, Passage

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

_ZERO = Fraction(0)
UNIT = 2.0**-53
# More than all underflows of one computation can add up to.
UNDERFLOW = 1e-290


class PrecisionError(ProofError):
    """Double precision does not suffice for this kind of proof."""


def widen(value: Any, error: float) -> tuple[Any, Any]:
    """Bounds on non-negative floats that have this error, itself computed in a few operations."""
    if not error < 0.25 or not np.all(np.isfinite(value)):
        raise PrecisionError("the rounding errors are too large to bound")
    shrink = 1 - (1.01 * error + 4 * UNIT)
    return np.maximum(value * shrink - UNDERFLOW, 0.0), value / shrink + UNDERFLOW


def exact_bounds(value: float, error: float) -> tuple[Fraction, Fraction]:
    low, high = widen(value, error)
    return Fraction(float(low)), Fraction(float(high))


def in_order(values: Floats, axis: int = 0) -> Any:
    """A sum with the same bits under every NumPy. Its own `sum` groups long arrays by version."""
    return np.cumsum(values, axis=axis).take(-1, axis=axis) if values.shape[axis] else values.sum(axis=axis)


def as_float(value: Fraction) -> float:
    """A float near the value that never overflows, for guesses."""
    return float(max(Fraction(-(10**300)), min(value, Fraction(10**300))))


class Enclosure(NamedTuple):
    """A measure lies between `lower` and `upper + escape`: the last is owed to the paths that leave the projection."""

    measure: Passage
    horizon: Horizon
    lower: float
    upper: float
    escape: float
    # What `lower` gains for sure if no escaped path ever arrives.
    stranded: float = 0.0

    @staticmethod
    def of(
        measure: Passage,
        horizon: Horizon,
        lower: Fraction,
        upper: Fraction,
        escape: Fraction | None,
        stranded: Fraction = _ZERO,
    ) -> "Enclosure":
        """An escape of None is one whose cost has no bound."""
        share = math.inf if escape is None else round_up(max(escape, _ZERO))
        gain = round_down(stranded) if lower >= 0 and stranded > 0 else 0.0
        return Enclosure(measure, horizon, max(0.0, round_down(lower)), round_up(upper), share, gain)

    def discounted(self, chance: Fraction) -> "Enclosure":
        """Given that an escaped path arrives with at most this chance."""
        # With no horizon, a moment's price for an escape allows for that already.
        if math.inf in (self.upper, self.escape) or (self.measure in WHOLE and self.horizon is None):
            return self
        lower, upper, escape = map(Fraction, (self.lower, self.upper, self.escape))
        if self.measure == "probability" or self.measure in WHOLE:
            return Enclosure.of(self.measure, self.horizon, lower, upper, escape * chance)
        gain = min(Fraction(self.stranded), escape) * (1 - chance)
        return Enclosure.of(self.measure, self.horizon, lower + gain, upper + gain, escape - gain)

    @property
    def fact(self) -> Fact:
        endless = math.inf in (self.upper, self.escape)
        upper = math.inf if endless else round_up(Fraction(self.upper) + Fraction(self.escape))
        return Fact(self.measure, self.horizon, self.lower, min(upper, 1.0) if self.measure == "probability" else upper)
