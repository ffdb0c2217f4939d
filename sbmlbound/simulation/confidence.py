"""Error bars from power sums. `risk` is the chance that an interval may miss, on both sides together."""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

# A bet's odds s stake θ = s on a mean being too low, and θ = −s / (1 + s) on its being too high.
# Fixed odds serve a run that is cut short. The least suit 1e9 paths, and a ratio of 2 costs at most 6% in width.
FIXED_ODDS: Floats = np.exp2(np.arange(-12, 4, dtype=np.float64))
# The rest of the risk goes to the bet that is tuned to the width asked for, which then needs 7% more paths.
FIXED_SHARE = 0.3
# The tuned bet takes the nearest of these, at a cost below 1%. Above 16, one odd value would lose too much.
TUNED_ODDS: Floats = 2.0 ** np.arange(-20, 4.25, 0.25)
# From Jensen's bound, Newton's method has converged after this many steps. Each one is on the safe side.
NEWTON_STEPS = 4
# Fewer values say too little about their own spread.
MIN_ASYMPTOTIC_VALUES = 32
# Evenly spaced in log odds, so that tails keep their detail. The variance grows by less than 1%.
_SPREAD_RANKS = 1 / (1 + np.exp(-np.arange(-14, 14.1, 0.25)))


class Bracket(NamedTuple):
    value: float  # NaN until there is something to go by
    low: float
    high: float

    @property
    def size(self) -> float:
        """The least that a value within it is away from 0."""
        return max(0.0, self.low, -self.high)

    def meets(self, rtol: float, atol: float = 0.0) -> bool:
        return self.low == self.high or self.high - self.low <= atol + rtol * self.size


class Spread(NamedTuple):
    """Values in [0, 1] and how often each occurs, both by column and point."""

    values: Floats
    counts: Floats

    def sums(self) -> Floats:
        """Σ 1, Σ x and Σ x²."""
        return np.array([(self.counts * self.values**power).sum(axis=1) for power in range(3)])


@dataclass(frozen=True)
class Capital:
    """One side of confidence sequences by betting (Waudby-Smith and Ramdas), for the means of columns of values.

    Against a mean m, stakes θ turn a capital of 1 into Π (1 + θ x) / (1 + θ m). At the true mean this is a martingale,
    and ever reaches 1 / α with a chance of at most α (Ville). It is monotone in each x, so a bound may stand in.
    """

    upper: bool  # it refutes means that are too high
    fixed: Floats  # Σ ln(1 + θ x), by column and odds
    tuned: Floats  # the same, by column
    staked: Floats  # how many values the tuned bet took, by column and odds

    @staticmethod
    def start(columns: int, *, upper: bool) -> "Capital":
        fixed, staked = np.zeros((columns, len(FIXED_ODDS))), np.zeros((columns, len(TUNED_ODDS)))
        return Capital(upper, fixed, np.zeros(columns), staked)

    def _stakes(self, odds: Floats) -> Floats:
        return -odds / (1 + odds) if self.upper else odds

    def plus(self, new: Spread, earlier: Floats, rtol: float, atol: Floats, offset: Floats | float = 0.0) -> "Capital":
        """The tuned bet sees only the power sums of the `earlier` values. `rtol` is of their mean plus `offset`."""
        choice, staked = self._tuned_choice(earlier, rtol, atol, offset), self.staked.copy()
        staked[np.arange(len(choice)), choice] += new.counts.sum(axis=1)
        tuned = (np.log1p(self._stakes(TUNED_ODDS)[choice, None] * new.values) * new.counts).sum(axis=1)
        fixed = (np.log1p(self._stakes(FIXED_ODDS)[:, None, None] * new.values) * new.counts).sum(axis=2)
        return Capital(self.upper, self.fixed + fixed.T, self.tuned + tuned, staked)

    def _tuned_choice(self, sums: Floats, rtol: float, atol: Floats, offset: Floats | float) -> NDArray[np.intp]:
        """The odds that soonest refute a mean half the wanted width away. One imagined coin toss tempers the first."""
        mean, second = (sums[1:] + 0.5) / (sums[0] + 1)
        reach, variance = (atol + rtol * abs(mean + offset)) / (2 + rtol), second - mean**2
        room = variance - reach * (1 - mean - reach if self.upper else mean - reach)
        odds = reach / np.maximum(room, 1e-100)
        return np.array(np.searchsorted(np.sqrt(TUNED_ODDS[1:] * TUNED_ODDS[:-1]), odds))

    def bound(self, risk: float) -> Floats:
        """For each column, the mean at which the best bet has just won enough."""
        count = self.staked.sum(axis=1)
        with np.errstate(all="ignore"):
            return np.where(count > 0, self._bound(count, risk), float(self.upper))

    def _bound(self, count: Floats, risk: float) -> Floats:
        won = self.fixed + math.log(risk / 2 * FIXED_SHARE / len(FIXED_ODDS))
        fixed = np.expm1(won / count[:, None]) / self._stakes(FIXED_ODDS)
        stakes, won = self._stakes(TUNED_ODDS), self.tuned + math.log(risk / 2 * (1 - FIXED_SHARE))
        mean = np.clip(np.expm1(won / count) * count / (self.staked * stakes).sum(axis=1), 0, 1)
        for _ in range(NEWTON_STEPS):
            gains = stakes * mean[:, None]
            short = won - (self.staked * np.log1p(gains)).sum(axis=1)
            mean = np.clip(mean + short / (self.staked * stakes / (1 + gains)).sum(axis=1), 0, 1)
        return np.array(np.minimum(mean, fixed.min(axis=1)) if self.upper else np.maximum(mean, fixed.max(axis=1)))


def spread_out(values: Floats, cuts: Floats) -> tuple[Floats, Floats]:
    """A few points and their counts, to stand in for many finite values.

    Each value is shared between the two points around it, with its mean kept. That lowers the sum of any function
    that is concave between the points, and so every capital. The `cuts` are among the points.
    """
    ordered = np.sort(values)
    if not len(ordered):
        return ordered, ordered
    ranks = np.rint(_SPREAD_RANKS * (len(ordered) - 1)).astype(np.intp)
    points = np.unique(np.concatenate([ordered[ranks], cuts[(cuts > ordered[0]) & (cuts < ordered[-1])]]))
    starts = np.searchsorted(ordered, points)
    counts = np.diff(starts, append=len(ordered)).astype(float)
    offsets = np.concatenate([[0], np.cumsum(ordered - np.repeat(points, counts.astype(np.intp)))])
    moved = np.clip(np.diff(offsets[starts]) / np.diff(points), 0, counts[:-1])
    counts[:-1] -= moved
    counts[1:] += moved
    return points, counts


def excess_count(count: int, chance: float, risk: float) -> float:
    """The successes of `count` trials exceed their mean by less than this, whenever the trials are stopped."""
    slopes = FIXED_ODDS
    log_mgf = np.log1p(chance * np.expm1(slopes)) - chance * slopes
    return float(((math.log(2 * slopes.size / risk) + count * log_mgf) / slopes).min())


def asymptotic_margins(sums: Floats, risk: float) -> tuple[float, float]:
    """How far below and above its estimate a mean may lie, from Σ 1, Σ x, Σ x² and Σ x³.

    The normal quantile gives way to its Chernoff bound, as in betting, which leaves room for a run that stops when
    it looks narrow. Student's correction widens both sides, and Cornish and Fisher's the side of the longer tail.
    """
    count = float(sums[0])
    if count < MIN_ASYMPTOTIC_VALUES:
        return math.inf, math.inf
    mean, second, third = map(float, sums[1:] / count)
    if (variance := second - mean**2) <= 0:
        return math.inf, math.inf
    skew = (third - 3 * mean * second + 2 * mean**3) / variance**1.5
    z = math.sqrt(2 * math.log(2 / risk))
    student, shift = z + (z**3 + z) / (4 * (count - 1)), skew * (2 * z * z + 1) / (6 * math.sqrt(count))
    error = math.sqrt(variance / (count - 1))
    return (student + max(0.0, -shift)) * error, (student + max(0.0, shift)) * error


def power_sums(values: Floats) -> Floats:
    squares = values * values
    return np.array([len(values), values.sum(), squares.sum(), (squares * values).sum()])
