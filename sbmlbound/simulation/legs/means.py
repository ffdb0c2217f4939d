"""The means of a question's formulas, a column for each formula at each horizon.

A column with a known range is tallied by betting, and any other by its moments.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.exact.intervals import truth
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.simulation.confidence import Bracket, Capital, Floats, Spread, asymptotic_margins, spread_out
from sbmlbound.simulation.engine.exact import state_text
from sbmlbound.simulation.engine.layout import Fate, Paths
from sbmlbound.simulation.legs.formulas import MAX_TABLE
from sbmlbound.simulation.legs.simulator import Leg, LegSimulator
from sbmlbound.simulation.tallies import MIN_UNBOUNDED_PATHS, Guarantee, Standing

# A range that is this many times the greatest value seen would cost betting as many times the paths.
LOOSE_RANGE = 1000
# Up to this many distinct values go into the bets as they are.
MAX_POINTS = 128
# A tail is heavy while the variance has a relative variance above this: some 50 paths then carry most of it.
HEAVY_TAIL = 0.02
# Unless the error bar is this much narrower than was asked for, so that even those paths hardly matter.
HARMLESS_TAIL = 0.1


class Void(NamedTuple):
    """Why a column has no finite mean. `value` is NaN, or the infinity that it is."""

    value: float
    cause: str


@dataclass(frozen=True)
class MeansTally:
    legs: LegSimulator
    rtol: float
    atol: float
    risk: float  # of each column
    ranges: Floats  # the least and the most that a path can give
    steps: Floats  # a typical difference between two values, for a column that has shown none
    centres: Floats  # from the first values, so that the powers neither cancel
    units: Floats  # nor overflow
    powers: Floats  # Σ 1 to Σ x⁴ over the paths that ended, about the centres and in the units
    greatest: Floats  # in magnitude
    nonzero: Floats
    unended: Floats
    sums: Floats  # as in `BoundedTally`
    below: Capital
    above: Capital
    voids: dict[int, Void] = field(default_factory=dict)

    @staticmethod
    def empty(legs: LegSimulator, rtol: float, atol: float, confidence: float, reachable: Floats) -> "MeansTally":
        ranges = np.hstack([_ranges_at(legs, horizon, reachable) for horizon in legs.horizons])
        columns, step = ranges.shape[1], legs.formulas.steps(legs.problem.network.initial)
        spans = [horizon if legs.question.accumulated else 1.0 for horizon in legs.horizons]
        steps = np.concatenate([step * (span if span < math.inf else 0) for span in spans])
        zeros, (below, above) = np.zeros(columns), (Capital.start(columns, upper=upper) for upper in (False, True))
        moments = zeros, zeros + 1, np.zeros((5, columns)), zeros, zeros, zeros
        risk, sums = (1 - confidence) / columns, np.zeros((2, 3, columns))
        return MeansTally(legs, rtol, atol, risk, ranges, steps, *moments, sums, below, above, _voids_at_0(legs))

    @cached_property
    def _spans(self) -> Floats:
        return np.asarray(self.ranges[1] - self.ranges[0])

    @cached_property
    def _bounded(self) -> NDArray[np.bool_]:
        return (self._spans > 0) & (self._spans < math.inf)

    @cached_property
    def _by_moments(self) -> NDArray[np.bool_]:
        loose = (self.greatest > 0) & (self._spans > LOOSE_RANGE * self.greatest)
        return np.asarray((self._spans == math.inf) | loose)

    @property
    def guarantee(self) -> Guarantee:
        return "asymptotic" if self._by_moments.any() else "finite-sample"

    @property
    def is_early(self) -> bool:
        early = np.flatnonzero(self._by_moments & (self.powers[0] < MIN_UNBOUNDED_PATHS))
        return any(column not in self.voids for column in early.tolist())

    def plus(self, paths: Paths) -> "MeansTally":
        tally, formulas = self, self.legs.formulas
        size = max(1, MAX_TABLE // len(formulas) if len(formulas.read) > 1 else len(paths))
        with np.errstate(all="ignore"):
            for first in range(0, len(paths), size):
                tally = tally._plus(paths[first : first + size])
        return tally

    def _plus(self, paths: Paths) -> "MeansTally":
        names = ("centres", "units", "powers", "greatest", "nonzero", "unended", "voids")
        new = replace(self, **{name: getattr(self, name).copy() for name in names})
        width, spreads = len(self.legs.formulas), []
        for index in range(len(self.legs.horizons)):
            columns = slice(index * width, (index + 1) * width)
            values, weights, unended = new._values(paths, index)
            new.unended[columns] += unended
            new._add_moments(columns, values, weights)
            if self._bounded.any():
                scaled = np.clip((values - self.ranges[0, columns, None]) / self._spans[columns, None], 0, 1)
                spreads.append(_few_points(np.where(self._bounded[columns, None], scaled, 0), weights))
        return new._with_bets(_stacked(spreads), new.unended - self.unended) if spreads else new

    def _values(self, paths: Paths, index: int) -> tuple[Floats, Floats, int]:
        """At one horizon: values by formula, how often each occurs, and the number of paths that have none yet."""
        legs, question = self.legs, self.legs.question
        horizon, places, fates = legs.horizons[index], legs.places[index], paths["fate"]
        known = (paths["leg"] == Leg.TIMED) & (paths["passed"] > places[-1])
        unended, first = int(((fates == Fate.RUNNING) & ~known).sum()), index * len(legs.formulas)
        if question.conditional:
            known &= (fates == Fate.ARRIVED) & (paths["time"] <= horizon)
        elif horizon == math.inf and not question.accumulated and not legs.is_steady:
            for column in range(first, first + len(legs.formulas)) if (known & (fates != Fate.ARRIVED)).any() else ():
                self.voids.setdefault(column, Void(math.nan, _NEVER_ARRIVES))
        rows = slice(None) if known.all() else np.flatnonzero(known)
        if question.accumulated:
            values, states = paths["integrals"][rows, places[0]].T, []
            weights = np.ones_like(values)
        else:
            read = [legs.noted.index(name) for name in legs.formulas.read]
            states = [paths["seen"][rows, place][:, read] for place in places]
            values, weights = legs.formulas.averages(states)
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1)).tolist():
            if first + row not in self.voids:
                self.voids[first + row] = self._void(row, first + row, values[row], states)
        return np.nan_to_num(values, posinf=0, neginf=0), weights, unended

    def _void(self, formula: int, column: int, values: Floats, states: list[NDArray[np.int64]]) -> Void:
        formulas = self.legs.formulas
        if not np.isnan(values).any() and not states:
            low, high = self.ranges[:, column]
            return Void(math.inf if low >= 0 else -math.inf if high <= 0 else math.nan, _EARNS_FOR_EVER)
        where = "a state"
        for counts in states:
            for state in counts[~np.isfinite(formulas.values(counts)[formula])][:1].tolist():
                where = state_text(dict(zip(formulas.read, state, strict=True))) + ","
        return Void(math.nan, _UNDEFINED.format(where, "which" if states else "that"))

    def _add_moments(self, columns: slice, values: Floats, weights: Floats) -> None:
        """In place, so only for a tally that is still being made."""
        if not weights.size:
            return
        magnitudes = np.abs(values).max(axis=1)
        if not self.powers[0, columns].any():
            self.centres[columns] = values[np.arange(len(values)), weights.argmax(axis=1)]
        self.units[columns] = np.where(
            (self.greatest[columns] == 0) & (magnitudes > 0), magnitudes, self.units[columns]
        )
        self.greatest[columns] = np.maximum(self.greatest[columns], magnitudes)
        self.nonzero[columns] += ((values != 0) * weights).sum(axis=1)
        offsets = (values - self.centres[columns, None]) / self.units[columns, None]
        terms = weights
        for power in range(len(self.powers)):
            self.powers[power, columns] += terms.sum(axis=1)
            terms = terms * offsets

    def _with_bets(self, ended: Spread, unended: Floats) -> "MeansTally":
        """A path that has not ended takes the least value against a high mean, and the greatest against a low one."""
        counts = np.column_stack([ended.counts, unended])
        least, most = (Spread(np.column_stack([ended.values, unended * 0 + end]), counts) for end in (0, 1))
        spans = np.where(self._bounded, self._spans, 1)
        aim = self.rtol, self.atol / spans, np.where(self._bounded, self.ranges[0], 0) / spans
        below, above = self.below.plus(least, self.sums[0], *aim), self.above.plus(most, self.sums[1], *aim)
        return replace(self, sums=self.sums + np.array([least.sums(), most.sums()]), below=below, above=above)

    def read(self) -> list[Standing]:
        return self._standings

    @cached_property
    def _standings(self) -> list[Standing]:
        (least, most), ended = self.ranges, self.powers[0]
        with np.errstate(all="ignore"):
            values = self.centres + self.units * self.powers[1] / ended
            shares = np.where(self.unended > 0, self.unended / (self.unended + ended), 0)
            lows, highs = least.copy(), most.copy()
            if (bounded := self._bounded).any():
                bounds = (least + self._spans * side.bound(self.risk) for side in (self.below, self.above))
                lows[bounded], highs[bounded] = (bound[bounded] for bound in bounds)
            for column in np.flatnonzero(self._by_moments).tolist():
                ends, share = values[column] + np.array(self._margins(column)) * (-1, 1), shares[column]
                ends = np.clip(ends, least[column], most[column]) if ended[column] else self.ranges[:, column]
                mixed = (1 - share) * ends + share * self.ranges[:, column]
                lows[column], highs[column] = ends if share in (0, 1) else mixed
            gaps = np.where(shares > 0, shares * self._spans, 0)
        if self.legs.question.conditional:
            lows[ended == 0], highs[ended == 0] = -math.inf, math.inf
        lows = np.minimum(lows, highs)
        rows = zip(np.clip(values, lows, highs).tolist(), lows.tolist(), highs.tolist(), gaps.tolist(), strict=True)
        standings = [Standing(Bracket(value, low, high), gap) for value, low, high, gap in rows]
        for column, (value, _) in self.voids.items():
            low, high = (-math.inf, math.inf) if math.isnan(value) else (value, value)
            standings[column] = Standing(Bracket(value, low, high), 0.0)
        return standings

    def _margins(self, column: int) -> tuple[float, float]:
        """How far below and above the sample's mean the true one may lie."""
        below, above = self._usual_margins(column)
        if (side := self.heavy_tail(column)) is None:
            return below, above
        return (below, math.inf) if side > 0 else (math.inf, above)

    def _usual_margins(self, column: int) -> tuple[float, float]:
        powers, unit = self.powers[:, column], float(self.units[column])
        if not powers[0] or not np.isfinite(powers).all():
            return math.inf, math.inf
        # A share of the paths that may have gone unseen may be off by one step.
        step = self.steps[column] or self.greatest[column] or 1.0
        unseen = float(step * math.log(2 / self.risk) / powers[0])
        if not powers[2]:
            return unseen, unseen
        below, above = asymptotic_margins(powers[:4], self.risk)
        return below * unit, above * unit

    def heavy_tail(self, column: int) -> int | None:
        """The side on which a few values, among many, carry most of the variance."""
        count, *sums = self.powers[:, column].tolist()
        if not self._by_moments[column] or not count or not 0 < sums[1] < 1e150:
            return None
        mean, second, third, fourth = (total / count for total in sums)
        variance = second - mean**2
        skew = third - 3 * mean * second + 2 * mean**3
        kurtosis = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        asked = self.atol + self.rtol * abs(self.centres[column] + self.units[column] * mean)
        if kurtosis <= HEAVY_TAIL * count * variance**2 or sum(self._usual_margins(column)) < HARMLESS_TAIL * asked:
            return None
        return (1 if skew >= 0 else -1) if self.nonzero[column] >= MIN_UNBOUNDED_PATHS / 2 else None


_NEVER_ARRIVES = (
    "A path came to a state from which it never arrives, so there is no value at arrival. "
    "--conditional asks about the paths that do, and --horizon stops the clock."
)
_EARNS_FOR_EVER = "A path came to a state that it never leaves, and in which the formula is not 0. Give a time."
_UNDEFINED = (
    "The formula is undefined, too large or undecidable at {} {} a simulated path reached, so there is no mean. "
    "Rule that state out, as in: Y / max(X, 1)"
)


def _ranges_at(legs: LegSimulator, horizon: float, reachable: Floats) -> Floats:
    problem, start = legs.problem, legs.problem.network.start
    stopped = problem.starts_plainly and any(truth(each, start) for each in (problem.target, problem.before))
    if not legs.question.accumulated:
        at_start = stopped or (problem.starts_plainly and not horizon)
        return legs.formulas.ranges(start) if at_start else reachable
    if problem.target != FALSE or problem.before != FALSE:
        reachable = np.array([np.minimum(reachable[0], 0), np.maximum(reachable[1], 0)])
    return np.multiply(
        reachable, horizon, out=np.zeros_like(reachable), where=(reachable != 0) & (horizon > 0) & (not stopped)
    )


def _voids_at_0(legs: LegSimulator) -> dict[int, Void]:
    problem, width = legs.problem, len(legs.formulas)
    if not (legs.question.conditional and problem.starts_plainly and 0 in legs.horizons):
        return {}
    if truth(problem.target, problem.network.start) is not False:
        return {}
    first = legs.horizons.index(0) * width
    return dict.fromkeys(range(first, first + width), Void(math.nan, "No path has arrived at time 0. Leave it out."))


def _few_points(values: Floats, weights: Floats) -> Spread:
    """For values in [0, 1], by formula."""
    if ((values == 0) | (values == 1)).all():
        ones = (values * weights).sum(axis=1)
        return Spread(np.tile([0.0, 1.0], (len(values), 1)), np.column_stack([weights.sum(axis=1) - ones, ones]))
    if values.shape[1] <= MAX_POINTS:
        return Spread(values, weights)
    rows = zip(values, weights.astype(np.intp), strict=True)
    parts = (spread_out(row.repeat(repeats), np.zeros(0)) for row, repeats in rows)
    return _stacked([Spread(points[None], counts[None]) for points, counts in parts])


def _stacked(spreads: list[Spread]) -> Spread:
    both = np.zeros((2, sum(len(each.values) for each in spreads), max(each.values.shape[1] for each in spreads)))
    first = 0
    for each in spreads:
        rows, points = each.values.shape
        both[:, first : (first := first + rows), :points] = each
    return Spread(*both)
