"""A question's formulas at many states at once, and the ranges in which their values must lie."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import FALSE, Expression
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import signals_in
from sbmlbound.kernel.structure.conservation import falling_sums
from sbmlbound.kernel.structure.limits import find_limits
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.kernel.structure.timeless import timeless
from sbmlbound.language.forms import read_by
from sbmlbound.simulation.confidence import Floats, Spread
from sbmlbound.simulation.engine.exact import REMEMBERED_STATES, exact_value
from sbmlbound.simulation.engine.layout import MAX_COUNT
from sbmlbound.simulation.engine.rounding import filtered
from sbmlbound.simulation.timed.formulas import on_arrays
from sbmlbound.simulation.timed.inputs import EXACT_ARITHMETIC

Counts: TypeAlias = NDArray[np.int64]
Box: TypeAlias = Mapping[str, tuple[int, int | None]]

# For more formulas than this, as in a histogram, it pays to find the states that are equal.
FEW_FORMULAS = 16
# Formulas of one species are kept in a table by its count, up to this count and 32 MiB.
MAX_TABLE_COUNT, MAX_TABLE = 2**13, 2**22
# The search for the limits of more species could take longer than the paths.
MAX_LIMITED_SPECIES = 60
# A bound beyond this is as good as none.
HUGE = 10**150


class Formulas:
    """Its methods take the counts of the species in `read`, a row for each state. NaN is for no value."""

    def __init__(self, formulas: Sequence[Expression], ids: Sequence[str]) -> None:
        if any(map(signals_in, formulas)):
            raise ConditionError("the formula reads a value that changes with time\nWrite it in counts alone.")
        names = read_by(formulas)
        self.formulas, self.read = formulas, [name for name in ids if name in names]
        self._filtered = [filtered(formula, dict.fromkeys(self.read, float(MAX_COUNT))) for formula in formulas]
        self._exact, self._table = lru_cache(maxsize=REMEMBERED_STATES)(self._exactly), np.zeros((len(formulas), 0))

    def __len__(self) -> int:
        return len(self.formulas)

    def values(self, counts: Counts) -> Floats:
        """By formula and state. Where rounding may decide, exact arithmetic does."""
        leaves = dict(zip(self.read, counts.T.astype(float), strict=True))
        values = np.empty((len(self), len(counts)))
        with np.errstate(all="ignore"):
            for index, formula in enumerate(self._filtered):
                known: dict[int, Floats] = {}
                values[index] = on_arrays(formula.value, leaves, known)
                if (doubt := formula.sign_in_doubt) != FALSE and np.any(unsure := on_arrays(doubt, leaves, known)):
                    rows = np.flatnonzero(np.broadcast_to(unsure, len(counts)))
                    states, places = np.unique(counts[rows], axis=0, return_inverse=True)
                    exact = [self._exact(index, tuple(state)) for state in states.tolist()]
                    values[index, rows] = np.array(exact)[places.ravel()]
        return values

    def averages(self, looks: Sequence[Counts]) -> Spread:
        """Each path's mean over its state at each look. Equal means may come once, with how often they occur."""
        values, places = self._at_distinct(np.concatenate(looks))
        if len(looks) == 1:
            seen = np.flatnonzero(weights := np.bincount(places).astype(float))
            return Spread(values[:, seen], np.broadcast_to(weights[seen], (len(self), len(seen))))
        places = places.reshape(len(looks), -1)
        if len(self) > 1 and ((values == 0) | (values == 1)).all() and (values.sum(axis=0) == 1).all():
            return _shares_of_looks(values.argmax(axis=0)[places], len(self))
        means = reduce(np.add, (values[:, each] for each in places)) / len(looks)
        return Spread(means, np.ones_like(means))

    def _at_distinct(self, counts: Counts) -> tuple[Floats, NDArray[np.intp]]:
        """The values at some states, and the place of each of these states among them."""
        sizes = [int(top) + 1 for top in counts.max(axis=0, initial=0)]
        if len(sizes) == 1 and 2 * sizes[0] * len(self) <= MAX_TABLE and sizes[0] <= MAX_TABLE_COUNT:
            if sizes[0] > self._table.shape[1]:
                self._table = self.values(np.arange(2 * sizes[0])[:, None])
            return self._table[:, : sizes[0]], counts[:, 0]
        if len(self) <= FEW_FORMULAS or not sizes or math.prod(sizes) >= MAX_COUNT or len(sizes) > FEW_FORMULAS:
            return self.values(counts), np.arange(len(counts))
        keys, places = np.unique(np.ravel_multi_index(tuple(counts.T), sizes), return_inverse=True)
        return self.values(np.column_stack(np.unravel_index(keys, sizes))), places

    def steps(self, start: Mapping[str, int]) -> Floats:
        """For each formula, the most that one more molecule of a species changes it at the start."""
        here = np.array([[start[name] for name in self.read]], np.int64)
        values = self.values(np.concatenate([here, here + np.eye(len(self.read), dtype=np.int64)]))
        return np.asarray(np.nan_to_num(np.abs(values - values[:, :1])).max(axis=1))

    def ranges(self, box: Box) -> Floats:
        """The least and the greatest values, by formula. Both are infinite where a formula may be undefined."""
        with EXACT_ARITHMETIC:
            spans = [enclose(formula, box) for formula in self.formulas]
        ends = [
            (low if -HUGE < low < HUGE else -math.inf, high if -HUGE < high < HUGE else math.inf) for low, high in spans
        ]
        return np.array(ends, float).T

    def reachable_ranges(self, problem: Problem) -> Floats:
        ranges = self.ranges(dict.fromkeys(self.read, (0, None)))
        return ranges if len(self) > FEW_FORMULAS and np.isfinite(ranges).all() else self.ranges(_limits(problem))

    def _exactly(self, index: int, state: tuple[int, ...]) -> float:
        with EXACT_ARITHMETIC:
            return exact_value(self.formulas[index], dict(zip(self.read, state, strict=True)))[0]


def _shares_of_looks(bins: NDArray[np.intp], size: int) -> Spread:
    """For a histogram, from the bin that each path is in at each look. A path is in few of them."""
    looks, paths = bins.shape
    repeats = (bins[:, None] == bins).sum(axis=0)
    counts = np.bincount((bins * (looks + 1) + repeats).ravel(), minlength=size * (looks + 1)).reshape(size, -1)
    counts = counts // np.maximum(np.arange(looks + 1), 1)
    counts[:, 0] = paths - counts.sum(axis=1)
    return Spread(np.tile(np.arange(looks + 1) / looks, (size, 1)), counts.astype(float))


def _limits(problem: Problem) -> Box:
    """No path leaves this box, at rest or later."""
    chains, ids = [chain for chain in (problem.resting, problem.network) if chain], problem.network.ids
    schedules = [chain.schedule for chain in chains if chain.schedule]
    unforeseen = any(each.end is not None or any(event.delay for event in each.events) for each in schedules)
    if unforeseen or len(ids) > MAX_LIMITED_SPECIES:
        return dict.fromkeys(ids, (0, None))
    both = Network(chains[0].species, tuple(each for chain in chains for each in timeless(chain).reactions))
    with EXACT_ARITHMETIC:
        limits = find_limits(Moves(Problem(both, FALSE), falling_sums(both, added=range(len(ids)))))
    falling = {name for reaction in both.reactions for name, step in reaction.change if step < 0}
    return {
        each.id: (0 if each.id in falling else each.initial, limit)
        for each, limit in zip(both.species, limits, strict=True)
    }
