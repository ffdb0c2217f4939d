"""What the paths so far say about each quantity, in memory that does not grow with their number.

A path that has not ended enters with the range of passage times that it may still have. The low end of an interval
takes each such path at its least favourable, and so does the high end.
"""

import math
import sys
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.model.question import Horizon, Question
from sbmlbound.simulation.confidence import (
    Bracket,
    Capital,
    Floats,
    Spread,
    asymptotic_margins,
    excess_count,
    power_sums,
    spread_out,
)
from sbmlbound.simulation.engine.layout import Fate, Paths

# A mean with no horizon may hang on a tail that few paths show. This many see a tail of 1 in 800, 99 times in 100.
MIN_UNBOUNDED_PATHS = 4096
# A quantile's times are binned to 1 part in 2¹⁶ at the finest, which keeps the bins to a few megabytes.
MAX_BIN_BITS = 16


Guarantee: TypeAlias = Literal["finite-sample", "asymptotic"]


class Standing(NamedTuple):
    point: Bracket
    gap: float  # the part of the width that is owed to paths that have not ended


class Tally(Protocol):
    @property
    def guarantee(self) -> Guarantee: ...

    @property
    def is_early(self) -> bool:
        """Whether the error bar cannot be trusted yet, however narrow it is."""

    def plus(self, paths: Paths) -> "Tally": ...

    def read(self) -> list[Standing]: ...


def as_time(horizon: Horizon) -> float:
    return math.inf if horizon is None or horizon > sys.float_info.max else float(horizon)


def passage_ranges(paths: Paths) -> tuple[Floats, Floats]:
    """The earliest and the latest that each passage time can be. Beyond the last horizon counts as infinite."""
    fate, time = paths["fate"], paths["time"]
    return np.where(fate <= Fate.ARRIVED, time, np.inf), np.where(fate == Fate.ARRIVED, time, np.inf)


def _half_squared_differences(earliest: Floats, latest: Floats) -> tuple[Floats, Floats]:
    """Of the paths in pairs, the least and the most. Their mean is the variance."""
    end = len(earliest) // 2 * 2
    first, second = slice(0, end, 2), slice(1, end, 2)
    apart = np.maximum(earliest[first] - latest[second], earliest[second] - latest[first])
    farthest = np.maximum(latest[first] - earliest[second], latest[second] - earliest[first])
    return np.maximum(apart, 0) ** 2 / 2, farthest**2 / 2


def _standing(least: float, most: float, low: float, high: float) -> Standing:
    value = least if most == math.inf else (least + most) / 2
    return Standing(Bracket(float(np.clip(value, low, high)), float(low), float(high)), float(most - least))


@dataclass(frozen=True)
class BoundedTally:
    """A probability, or a mean or variance with a horizon. Values are scaled to [0, 1]."""

    guarantee: ClassVar[Guarantee] = "finite-sample"
    is_early: ClassVar[bool] = False
    quantity: str
    horizons: Floats
    rtol: float
    atol: float
    risk: float  # of each horizon
    sums: Floats  # for the least and the most values: Σ 1, Σ x and Σ x², by horizon
    below: Capital
    above: Capital
    random_start: bool = False  # some paths may start in the target, and others not

    def plus(self, paths: Paths) -> "BoundedTally":
        earliest, latest = passage_ranges(paths)
        if self.quantity == "variance":
            least, most = self._pairs(earliest, latest)
        else:
            spread = self._arrivals if self.quantity == "probability" else self._capped
            early = spread(earliest)
            late = spread(latest) if (paths["fate"] == Fate.RUNNING).any() else early
            least, most = (late, early) if self.quantity == "probability" else (early, late)
        aim = self.rtol, self.atol / np.where(self._ranges > 0, self._ranges, 1)
        below, above = self.below.plus(least, self.sums[0], *aim), self.above.plus(most, self.sums[1], *aim)
        return replace(self, sums=self.sums + np.array([least.sums(), most.sums()]), below=below, above=above)

    @property
    def _ranges(self) -> Floats:
        if self.quantity == "probability":
            return np.ones_like(self.horizons)
        with np.errstate(over="ignore"):
            return self.horizons if self.quantity == "mfpt" else self.horizons**2 / 2

    def _arrivals(self, times: Floats) -> Spread:
        arrived = np.searchsorted(np.sort(times[times < np.inf]), self.horizons, side="right")
        return Spread(np.array([[0.0, 1.0]]), np.column_stack([len(times) - arrived, arrived]).astype(float))

    def _capped(self, times: Floats) -> Spread:
        """One sort serves a curve of any length."""
        points, counts = spread_out(np.minimum(times, self.horizons.max()), self.horizons)
        values = np.minimum(points / np.where(self.horizons > 0, self.horizons, 1)[:, None], 1)
        return Spread(values, np.broadcast_to(counts, values.shape))

    def _pairs(self, earliest: Floats, latest: Floats) -> list[Spread]:
        [horizon] = self.horizons
        capped = (np.minimum(times, horizon) / (horizon or 1) for times in (earliest, latest))
        sides = (spread_out(2 * values, np.zeros(0)) for values in _half_squared_differences(*capped))
        return [Spread(points[None], counts[None]) for points, counts in sides]

    def read(self) -> list[Standing]:
        with np.errstate(all="ignore"):
            lows, highs = self.below.bound(self.risk), self.above.bound(self.risk)
            if self.quantity == "variance":
                highs = np.minimum(highs, 0.5)
            columns = np.array([*(self.sums[:, 1] / self.sums[:, 0]), np.minimum(lows, highs), highs])
            # With a horizon of 0 the answer is 0, since a sure start in the target does not come here.
            is_open = (self.horizons > 0) | (self.random_start and self.quantity == "probability")
            scaled = np.where(is_open & (columns != 0), columns * self._ranges, 0.0)
        return [_standing(*column) for column in scaled.T]


@dataclass(frozen=True)
class UnboundedTally:
    """A mean or a variance with no horizon."""

    guarantee: ClassVar[Guarantee] = "asymptotic"
    quantity: str
    risk: float
    sums: Floats  # of the least values, in `unit`
    paths: int = 0
    unit: float = 0.0  # from the first values, so that no cube overflows
    unended: bool = False
    never: bool = False  # a path was seen that cannot arrive

    @property
    def is_early(self) -> bool:
        return not self.never and self.paths < MIN_UNBOUNDED_PATHS

    def plus(self, paths: Paths) -> "UnboundedTally":
        earliest, latest = passage_ranges(paths)
        if np.isinf(earliest).any():
            return replace(self, never=True)
        values = earliest if self.quantity == "mfpt" else _half_squared_differences(earliest, latest)[0]
        unit = self.unit or float(values.max(initial=0))
        sums, unended = self.sums + power_sums(values / (unit or 1)), self.unended or bool(np.isinf(latest).any())
        return replace(self, sums=sums, paths=self.paths + len(paths), unit=unit, unended=unended)

    def read(self) -> list[Standing]:
        if self.never:
            return [Standing(Bracket(math.inf, math.inf, math.inf), 0.0)]
        mean = float(self.sums[1] / self.sums[0]) * self.unit if self.sums[0] else math.nan
        below, above = (margin * (self.unit or 1) for margin in asymptotic_margins(self.sums, self.risk))
        if self.quantity == "mfpt" and self.sums[0] == self.sums[1] == self.sums[2] > 0:
            # All arrived at one time, as at a dose. A share that may have gone unseen may be off by that time.
            below = above = mean * math.log(2 / self.risk) / float(self.sums[0])
        low, high = mean - below if mean > below else 0.0, math.inf if self.unended or not self.unit else mean + above
        return [_standing(mean, math.inf if self.unended else mean, low, high)]


class _Histogram(NamedTuple):
    bins: NDArray[np.int64]  # the leading bits of a time, which sort as the times do
    counts: Floats

    def plus(self, bins: NDArray[np.int64]) -> "_Histogram":
        merged, places = np.unique(np.concatenate([self.bins, bins]), return_inverse=True)
        return _Histogram(merged, np.bincount(places, np.concatenate([self.counts, np.ones(len(bins))])).astype(float))

    def time(self, rank: float, shift: int) -> float:
        """The time with this rank, counted from 1."""
        place = int(np.searchsorted(np.cumsum(self.counts), rank))
        return (
            0.0
            if rank <= 0
            else math.inf
            if place == len(self.bins)
            else float((self.bins[place] << shift).view(float))
        )


@dataclass(frozen=True)
class QuantileTally:
    """Order statistics, of the earliest times rounded down and the latest rounded up."""

    guarantee: ClassVar[Guarantee] = "finite-sample"
    is_early: ClassVar[bool] = False
    level: float
    risk: float
    shift: int  # the bits of a time that are dropped
    earliest: _Histogram
    latest: _Histogram

    def plus(self, paths: Paths) -> "QuantileTally":
        earliest, latest = (times.view(np.int64) for times in passage_ranges(paths))
        down, up = earliest >> self.shift, -(-latest >> self.shift)
        return replace(self, earliest=self.earliest.plus(down), latest=self.latest.plus(up))

    def read(self) -> list[Standing]:
        count = int(self.earliest.counts.sum())
        rank = count * self.level
        low = self.earliest.time(rank - excess_count(count, 1 - self.level, self.risk), self.shift)
        high = self.latest.time(rank + excess_count(count, self.level, self.risk), self.shift)
        if low == math.inf:
            return [Standing(Bracket(math.inf, math.inf, math.inf), 0.0)]
        least, most = (side.time(rank, self.shift) if count else math.nan for side in (self.earliest, self.latest))
        return [Standing(Bracket(least, low, high), 0.0) if least == most else _standing(least, most, low, high)]


def empty_tally(
    question: Question, rtol: float, confidence: float, *, atol: float = 0.0, random_start: bool = False
) -> Tally:
    """The risk is shared out among the horizons, so that the whole curve holds with the confidence."""
    horizons = np.array([as_time(horizon) for horizon in question.horizons])
    risk = (1 - confidence) / len(horizons)
    if question.quantity == "quantile":
        # Bins take up about a thirtieth of the width that is asked for.
        bits = min(MAX_BIN_BITS, max(8, math.ceil(math.log2(64 / (rtol or 2**-MAX_BIN_BITS)))))
        nothing = _Histogram(np.zeros(0, np.int64), np.zeros(0))
        return QuantileTally(float(question.level or 0), risk, 52 - bits, nothing, nothing)
    if question.quantity != "probability" and math.inf in horizons:
        assert len(horizons) == 1, "the horizons of a curve are finite"
        return UnboundedTally(question.quantity, risk, np.zeros(4))
    below, above = (Capital.start(len(horizons), upper=upper) for upper in (False, True))
    return BoundedTally(
        question.quantity, horizons, rtol, atol, risk, np.zeros((2, 3, len(horizons))), below, above, random_start
    )
