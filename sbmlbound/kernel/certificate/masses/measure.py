"""The part of a measure on states that has been followed, and the integral of a formula against it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.facts import Fact, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import initial_state
from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Flags, Floats, Integers, in_order, widen
from sbmlbound.kernel.certificate.fsp.floats.values import balls_at, distinct, exactly
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import Expectation, Measure

# The values of formulas are kept from one weighing to the next, up to so many.
KEPT_VALUES = 2 * 10**7


class Asked(NamedTuple):
    """A proof gives a fact for each of these at each horizon, as far as its last leg can."""

    measures: tuple[Measure, ...]
    expectations: tuple[Expectation, ...]
    horizons: tuple[Horizon, ...]


@dataclass(frozen=True)
class Masses:
    """The true measure is a part on these states, plus a rest of mass at most `lost`, which may lie anywhere.

    Each weight, like `slack`, has the relative `error` against that part. Together they miss it by `slack` more.
    """

    counts: Integers  # a row for each species, a column for each state
    weights: Floats  # not negative
    error: float = 0.0
    slack: float = 0.0
    lost: float = 0.0
    is_whole: bool = False  # whether the part on these states is known to have the mass 1, exactly

    @staticmethod
    def initial(network: Network) -> "Masses":
        return Masses(initial_state(network), np.ones(1), is_whole=True)


class Sums(NamedTuple):
    """For each formula: bounds on its integral over one part of a measure, and on the mass of the rest."""

    lower: Floats
    upper: Floats
    lost: Floats

    @staticmethod
    def unknown(number: int, mass: float) -> "Sums":
        return Sums(np.zeros(number), np.zeros(number), np.full(number, mass))

    def plus(self, other: "Sums") -> "Sums":
        return Sums(
            -_add_up(-self.lower, -other.lower), _add_up(self.upper, other.upper), _add_up(self.lost, other.lost)
        )

    def chance(self, index: int) -> tuple[float, float]:
        """Bounds on the whole integral of a formula that lies between 0 and 1, against a distribution."""
        return float(self.lower[index]), min(1.0, float(_add_up(self.upper, self.lost)[index]))

    def facts(self, expectations: Sequence[Expectation], horizon: Horizon, moments: Moments) -> list[Fact]:
        prices = [
            moments.price(each, horizon, lost) for each, lost in zip(expectations, self.lost.tolist(), strict=True)
        ]
        least, most = np.array(prices, dtype=float).reshape(-1, 2).T
        below, above = np.array([_range(each, moments) for each in expectations], dtype=float).reshape(-1, 2).T
        lower, upper = np.minimum(_add_up(-self.lower, -least), below), np.minimum(_add_up(self.upper, most), above)
        bounds = (0.0 - lower).tolist(), upper.tolist()
        return [Fact(each, horizon, low, high) for each, low, high in zip(expectations, *bounds, strict=True)]


def _range(expectation: Expectation, moments: Moments) -> list[float]:
    """The most that a mean lies below 0, and above it, whatever the distribution is."""
    if expectation.kind == "accumulated" or (sides := moments.fences(expectation)) is None:
        return [math.inf, math.inf]
    return [math.inf if side.species else round_up(Fraction(side.coefficient())) for side in sides]


def _add_up(one: Floats, other: Floats) -> Floats:
    return np.where((one == 0) | (other == 0), one + other, np.nextafter(one + other, math.inf))


class _Values(NamedTuple):
    lower: Floats
    upper: Floats
    unknown: Flags  # undefined, or too large. Both bounds are then 0
    undefined: Flags


class Scales:
    """Weighs many formulas at once, on the distribution of only those species that they read."""

    def __init__(self, ids: Sequence[str], formulas: Sequence[Expression], budget: Budget) -> None:
        self._ids, self._formulas, self._budget = ids, formulas, budget
        self._read = frozenset[str]().union(*map(species_in, formulas))
        self._counts: Integers | None = None
        # For the search: counts that hold mass, and at which a formula has no value.
        self.undefined: dict[str, int] | None = None

    def weigh(self, masses: Masses) -> Sums:
        """Mass in a state where a formula has no usable value counts as lost."""
        number = len(self._formulas)
        if not (number and len(masses.weights)):
            return Sums.unknown(number, masses.lost)
        if masses.counts is not self._counts:
            self._tabulate(masses.counts)
        weights = np.bincount(self._inverse, masses.weights, self._size).astype(float)
        error = masses.error + (self._crowd + self._size + 4) * UNIT
        slack = float(widen(masses.slack, error)[1])
        found = np.array([self._one(index, weights, error, slack, masses.is_whole) for index in range(number)])
        lower, upper, unknown = found.reshape(-1, 3).T
        return Sums(lower, upper, _add_up(unknown, np.full(number, masses.lost)))

    def _tabulate(self, counts: Integers) -> None:
        read = {name: column for name, column in zip(self._ids, counts, strict=True) if name in self._read}
        self._columns, self._inverse = distinct(read, counts.shape[1])
        crowds = np.bincount(self._inverse)
        self._size, self._crowd = len(crowds), int(crowds.max())
        self._kept: dict[int, _Values] = {}
        self._counts = counts

    def _one(
        self, index: int, weights: Floats, error: float, slack: float, is_whole: bool
    ) -> tuple[float, float, float]:
        values = self._kept.get(index) or self._values(self._formulas[index])
        if (len(self._kept) + 1) * self._size <= KEPT_VALUES:
            self._kept[index] = values
        lower = 0.0 - _greatest(-values.lower, weights, error, slack)
        upper = _greatest(values.upper, weights, error, slack)
        if values.unknown.any():
            if (faulty := values.undefined & (weights > slack)).any():
                state = int(np.argmax(weights * faulty))
                self.undefined = {name: int(column[state]) for name, column in self._columns.items()}
            return lower, upper, _greatest(values.unknown.astype(float), weights, error, slack)
        if is_whole:
            return max(lower, float(values.lower.min())), min(upper, float(values.upper.max())), 0.0
        return lower, upper, 0.0

    def _values(self, formula: Expression) -> _Values:
        middles, radii = balls_at(formula, self._columns, self._size, self._budget)
        lower, upper = -_add_up(-middles, radii), _add_up(middles, radii)
        unknown, undefined = ~(np.isfinite(lower) & np.isfinite(upper)), np.zeros(self._size, dtype=bool)
        doubtful = np.flatnonzero(unknown)
        for row, span in zip(doubtful, exactly(formula, self._columns, doubtful, self._budget), strict=True):
            lower[row], upper[row], undefined[row] = 0.0, 0.0, span is None
            if span is not None and span[0] >= -LARGEST and span[1] <= LARGEST:
                lower[row], upper[row], unknown[row] = -round_up(-Fraction(span[0])), round_up(Fraction(span[1])), False
        return _Values(lower, upper, unknown, undefined)


def _greatest(values: Floats, weights: Floats, error: float, slack: float) -> float:
    """Of the integral of these values. It is not above 0 if none of them is."""
    most, least = max(0.0, float(values.max())), min(0.0, float(values.min()))
    with np.errstate(under="ignore"):
        gain = widen(in_order(np.maximum(values, 0.0) * weights) + slack * most, error)[1] if most else 0.0
        loss = widen(in_order(np.maximum(-values, 0.0) * weights), error)[0] if least else 0.0
    if least:
        loss = max(0.0, math.nextafter(loss - widen(-least * slack, 0.0)[1], -math.inf))
    return math.nextafter(gain - loss, math.inf) if gain and loss else float(gain - loss)


def weigh(
    ids: Sequence[str],
    masses: Masses,
    expectations: Sequence[Expectation],
    horizon: Horizon,
    moments: Moments,
    budget: Budget,
) -> list[Fact]:
    """The masses are of the measure that each of these expectations integrates its formula against."""
    scales = Scales(ids, [each.formula for each in expectations], budget)
    return scales.weigh(masses).facts(expectations, horizon, moments)
