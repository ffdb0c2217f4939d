"""What a network does beyond the oracle's cap, from its rates at a grid of counts. It imports nothing of sbmlbound.

Caps that agree show nothing, since a count can settle above them all. The grids suffice for the generator's formulas:
a rate vanishes only below 3 molecules or from 3 on, a condition's numbers are at most 12, and both are smooth beyond.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
from scipy.optimize import linprog

from .plan import Network, State, channels, compiled, names_in

Box = tuple[tuple[float, float], ...]  # the least and the greatest value of each part of a state

FEW, MANY = 3, 16
LARGE = (100, 1000)  # exp(-1000 / 3) is not yet 0
HUGE = 10**9
RATIOS = (1 / 16, 1 / 4, 1 / 2)
FASTEST_GROWTH = 1000  # of a rate that is linear, for each molecule


class Beyond:
    def __init__(self, network: Network) -> None:
        self.network, self.channels = network, channels(network)
        self.rates = [compiled(channel.rate, network.names) for channel in self.channels]
        self.closure, self.barriers = cache(self._closure), cache(self._barriers)

    def chance(self, state: State, condition: str) -> float:
        """A bound on the chance that the condition ever holds from this state on, once the timed events are over."""
        if any(event.trigger for event in self.network.events):
            return 1.0
        counts, values = state[: len(self.network.species)], state[len(self.network.species) :]
        box = (*((n, n) if n < MANY else (MANY, math.inf) for n in counts), *((value, value) for value in values))
        barriers = self.barriers(self.closure(box), condition)
        if barriers is None:
            return 0.0
        return min((ratio ** max(0, state[i] - level) for i, ratio, level in barriers), default=1.0)

    def slowness(self, state: State) -> float:
        """The mean time until the next firing, if that is over 1."""
        return max(1.0, 1 / (sum(rate(*state) for rate in self.rates) or 1))

    def is_tame(self, states: list[State], stop: str, names: set[str], cap: int, *, returns: bool) -> bool:
        """Whether a sum of the counts that matter has no upward drift beyond the cap, or at most a linear one."""
        parts, stops = self._influences(names), compiled(stop, self.network.names)
        free = [i for i in parts if not self._is_bounded(i, states)]
        fixed = [i for i in range(len(self.network.names)) if i not in free]
        bases = {tuple(s[i] for i in fixed if i in parts or i >= len(self.network.species)): s for s in states}
        counts = (0, 1, 2, FEW, cap, 4 * cap, 10**4, HUGE)
        points = [
            point
            for base in bases.values()
            for point in _grid(base, dict.fromkeys(free, counts))
            if any(point[i] >= cap for i in free) and not stops(*point)
        ]
        if not points:
            return True
        changes = np.array([channel.change for channel in self.channels])
        fires = (np.array(points)[:, None] + changes >= 0).all(axis=2)
        rates = np.array([[rate(*point) for rate in self.rates] for point in points], float)
        drifts = (rates * fires) @ changes[:, parts]
        sizes = np.array(points)[:, parts]
        allowed = np.zeros(len(points)) if returns else FASTEST_GROWTH * sizes.sum(axis=1)
        if (drifts.sum(axis=1) <= allowed).all():
            return True
        scales = np.abs(drifts).max(axis=1) + allowed + 1e-300
        weights = [(1 if size >= cap else -1e6, 1e6) for size in sizes.max(axis=0)]
        return linprog(np.zeros(len(parts)), drifts / scales[:, None], allowed / scales, bounds=weights).success

    def _influences(self, names: set[str]) -> list[int]:
        """The species on which these depend."""
        every = self.network.names
        names = names | names_in(*(f"{e.trigger} {e.value}" for e in self.network.events))
        for _, channel in itertools.product(self.network.species, self.channels):
            changed = {name for name, step in zip(every, channel.change, strict=True) if step}
            if changed & names:
                names |= names_in(channel.rate) | {every[i] for i, step in enumerate(channel.change) if step < 0}
        return [i for i, name in enumerate(self.network.species) if name in names]

    def _is_bounded(self, i: int, states: list[State]) -> bool:
        size, changes = len(self.network.species), np.array([channel.change for channel in self.channels])
        if any(event.trigger and event.variable == self.network.names[i] for event in self.network.events):
            return False
        sums = _weights(size)
        if sums[(sums @ changes[:, :size].T <= 0).all(axis=1), i].any():
            return True
        return self.closure(tuple((min(part), max(part)) for part in zip(*states, strict=True)))[i][1] < math.inf

    def _closure(self, start: Box) -> Box:
        """A box around this one, which no reaction leaves."""
        box = list(start)
        for channel, rate in zip(self.channels, self.rates, strict=True):
            moved = [i for i, step in enumerate(channel.change) if step]
            axes = {i: _counts(*box[i], FEW) for i in {*moved, *self._species_in(channel.rate)}}
            for point in _grid([low for low, _ in box], axes):
                if all(point[i] + channel.change[i] >= 0 for i in moved) and rate(*point):
                    for i in moved:
                        new, (low, high) = point[i] + channel.change[i], box[i]
                        low = low if new >= low else min(new, FEW)
                        box[i] = low, high if new <= high else new if new <= FEW else math.inf
        return start if tuple(box) == start else self.closure(tuple(box))

    def _barriers(self, box: Box, condition: str) -> list[tuple[int, float, float]] | None:
        """None if the condition holds nowhere in the box. Else each species X, ratio and level for which it holds only
        up to X = level, above which ratio ** X is a supermartingale."""
        named, holds = self._species_in(condition), compiled(condition, self.network.names)
        corner = [low for low, _ in box]
        targets = [p for p in _grid(corner, {i: _counts(*box[i], box[i][0] + MANY) for i in named}) if holds(*p)]
        if not targets:
            return None
        found = []
        for i in named:
            if box[i][1] == math.inf and (level := max(point[i] for point in targets)) < MANY:
                found += [(i, ratio, level) for ratio, level in self._levels(box, i, level) if level < MANY]
        return found

    def _levels(self, box: Box, i: int, level: float) -> Iterator[tuple[float, float]]:
        moving = [(each, rate) for each, rate in zip(self.channels, self.rates, strict=True) if each.change[i]]
        read = self._species_in(" ".join(channel.rate for channel, _ in moving))
        axes = {j: [*_counts(*box[j], FEW), min(box[j][1], HUGE)] for j in read}
        points = list(_grid([low for low, _ in box], axes | {i: [*range(level + 1, MANY + 1), 30, 50, *LARGE, HUGE]}))
        rates = np.array([[rate(*point) for _, rate in moving] for point in points], float)
        for ratio in RATIOS:
            terms = rates * [ratio ** channel.change[i] - 1 for channel, _ in moving]
            # A wave may double a rate or end it. So may the lack of a species that no law reads.
            unsure = np.array([c.waves or sum(step < 0 for step in c.change) > (c.change[i] < 0) for c, _ in moving])
            rises = np.where(unsure, 2 * np.maximum(terms, 0), terms).sum(axis=1) > 0
            yield ratio, max([level, *(point[i] for point in itertools.compress(points, rises))])

    def _species_in(self, formula: str) -> list[int]:
        return [i for i, name in enumerate(self.network.species) if name in names_in(formula)]


@cache
def _weights(size: int) -> np.ndarray:
    return np.array(list(itertools.product((0, 1, 2, 4), repeat=size)))


def _counts(low: float, high: float, dense: float) -> list[float]:
    """Each count up to `dense`, and the largest."""
    return [*range(low, min(high, max(low, dense)) + 1), *(LARGE if high == math.inf else [high])]


def _grid(base: Iterable[float], axes: dict[int, Iterable[float]]) -> Iterator[State]:
    return itertools.product(*(axes.get(i, [value]) for i, value in enumerate(base)))
