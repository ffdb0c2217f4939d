"""Multilevel splitting with fixed effort, for small probabilities.

A population runs until each path crosses the next level of the distance to the target, or ends. Those that cross
are copied, the promising ones more often and with less weight. The weight that arrives is an unbiased estimate,
whatever the levels and guides. They are chosen by runs that are then thrown away, and independent repeats give the
error bar. They cannot show what a reaction would do that hardly fires in them, so its chance widens the high end.
"""

import itertools
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sbmlbound.simulation.confidence import MIN_ASYMPTOTIC_VALUES, Bracket, Floats, asymptotic_margins, power_sums
from sbmlbound.simulation.crew import Crew
from sbmlbound.simulation.engine.layout import Fate, Paths
from sbmlbound.simulation.engine.simulator import Simulator
from sbmlbound.simulation.guide import FLAT, Guide, features, fit_guide
from sbmlbound.simulation.timed.inputs import Own

# Enough that one repeat is roughly normal, and that Python's share of a stage is small.
POPULATION = 4096
# A population grows fourfold when it dies out, up to this size.
MAX_POPULATION_BYTES = 2**25
# The step between levels, as a share of the first distance. Guides act only at levels, so these are never far apart.
MAX_STEP, MIN_STEP = 1 / 32, 1 / 8192
# The step shrinks if a smaller share of the paths crosses, and grows if a larger one does. Theory favours about 0.2.
FEW_CROSS, MANY_CROSS = 0.1, 0.5
# At one in ten each, more stages would pass the range of floating point.
MAX_STAGES = 280
# Guides improve for about this many runs that reach the target.
TRAINING_RUNS = 3
# A path that fires this often within one stage is given up, and its weight counts toward the high end alone.
STAGE_ALLOWANCE = 2**22
# Below this, weights would soon underflow.
LEAST_WEIGHT = 1e-280
# A reaction is overlooked until the repeats should have fired it this often, as many as an error bar needs values.
LEAST_FIRINGS = MIN_ASYMPTOTIC_VALUES
# A random count is drawn in one step, so a population sees its tail only about this far. If more than this share of
# what arrives comes from beyond, much more may lie where no repeat has been.
FAR_TAIL, MAX_FAR_SHARE = 1 / POPULATION, 0.05


class Stage(NamedTuple):
    level: float
    guide: Guide = FLAT  # for the paths that start it


class Repeat(NamedTuple):
    arrived: float = 0.0
    unended: float = 0.0
    paths: int = 0
    firings: int = 0
    from_afar: float = 0.0  # the part of `arrived` with a draw in a far tail


@dataclass(frozen=True)
class _Population:
    paths: Paths
    weights: Floats

    def copies(self, guess: Floats, size: int, random: np.random.Generator) -> "_Population":
        """Systematic resampling. Each copy gets a random stream of its own."""
        sums = np.cumsum(self.weights * guess)
        reached = np.minimum(np.floor(sums * (size / sums[-1]) + random.random()), size).astype(np.intp)
        reached[-1] = size
        copies = np.diff(reached, prepend=0)
        paths = self.paths.repeat(copies)
        paths["random"], paths["firings"] = random.bit_generator.random_raw((size, 4)), 0
        return _Population(paths, (sums[-1] / size / guess).repeat(copies))

    def weight(self, fate: Fate) -> float:
        return float(self.weights[self.paths["fate"] == fate].sum())

    def from_afar(self) -> float:
        if "own" not in (self.paths.dtype.names or ()):
            return 0.0
        far = self.paths["own"][:, Own.TAIL] < FAR_TAIL
        return float(self.weights[far & (self.paths["fate"] == Fate.ARRIVED)].sum())

    def only(self, fate: Fate) -> "_Population":
        places = np.flatnonzero(self.paths["fate"] == fate)
        return _Population(self.paths.take(places), self.weights[places])


class Splitter:
    """Estimates the probability at one horizon. `key` seeds it. `firings` are those of a plain path, by reaction."""

    def __init__(
        self,
        simulator: Simulator,
        crew: Crew,
        horizon: float,
        key: tuple[int, ...],
        risk: float,
        firings: Mapping[str, float],
        head_starts: Sequence[tuple[float, float]] = (),
    ) -> None:
        """Up to each time of `head_starts`, its amount is taken off a path's distance."""
        self._head_starts = head_starts
        self.simulator, self.crew, self.horizon, self.key, self.risk = simulator, crew, horizon, key, risk
        self.failed, self.size, self.stages = False, POPULATION, list[Stage]()
        self.total, self._firings = Repeat(), firings
        # Of paths that arrive and their weights. `measured` has its sum for each repeat.
        self.measure: Callable[[Paths, Floats], Floats] | None = None
        self.measured: list[Floats] = []
        self._unit, self._sums = 0.0, np.zeros((2, 4))  # power sums of what arrived, and of what may have
        self._start = _Population(simulator.advance(simulator.start.copy(), firings=0), np.ones(1))

    @property
    def repeats(self) -> int:
        return int(self._sums[0, 0])

    @property
    def overlooked(self) -> dict[str, float]:
        """For each reaction that is too unlikely for the repeats so far, the chance that a path fires it."""
        return {name: mean for name, mean in self._firings.items() if 0 < mean * self.total.paths < LEAST_FIRINGS}

    @property
    def hangs_on_draws(self) -> bool:
        """Whether the high end cannot be trusted."""
        return self.total.from_afar > MAX_FAR_SHARE * self.total.arrived

    def point(self) -> Bracket | None:
        """None until the repeats give an error bar."""
        below, above = asymptotic_margins(self._sums[0], self.risk)[0], asymptotic_margins(self._sums[1], self.risk)[1]
        if math.inf in (below, above):
            return None
        least, most = (float(total) / self.repeats for total in self._sums[:, 1])
        value, low, high = (self._unit * x for x in ((least + most) / 2, least - below, most + above))
        return Bracket(*(min(1.0, max(0.0, x)) for x in (value, low, high + sum(self.overlooked.values()))))

    def steps(self) -> Iterator[None]:
        """Each step is a stage of training, and later a repeat. It ends after a stop, or if it has failed."""
        if not (yield from self._train()):
            self.failed = not self.crew.stop
            return
        for found in self.crew.in_order(partial(self._repeat, number) for number in itertools.count()):
            if found is None:
                return
            repeat, arrivals = found
            if self.measure is not None:
                self.measured.append(np.sum([self.measure(each.paths, each.weights) for each in arrivals], axis=0))
            self._unit = self._unit or repeat.arrived + repeat.unended
            values = np.array([[repeat.arrived], [repeat.arrived + repeat.unended]]) / (self._unit or 1)
            self._sums = self._sums + [power_sums(side) for side in values]
            self.total = Repeat(*(a + b for a, b in zip(self.total, repeat, strict=True)))  # type: ignore[arg-type]
            yield

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.key[0], spawn_key=(*self.key[1:], *purpose)))

    def _advance(self, paths: Paths, level: float) -> Paths:
        if not self._head_starts:
            return self.simulator.advance(paths, self.horizon, firings=STAGE_ALLOWANCE, level=level)
        paths["fate"] = Fate.EXPIRED
        for time, ahead in (*self._head_starts, (self.horizon, 0.0)):
            rows = np.flatnonzero((paths["fate"] == Fate.EXPIRED) & (paths["time"] <= time))
            part = self.simulator.advance(paths.take(rows), time, firings=STAGE_ALLOWANCE, level=level + ahead)
            part["distance"] -= ahead
            paths[rows] = part
        return paths

    def _repeat(self, number: int) -> tuple[Repeat, list[_Population]] | None:
        """With the paths that arrived at each stage, if they are to be measured. None if it was cut short."""
        random, population = self._random(0, number), self._start
        arrived, unended, firings, from_afar = 0.0, 0.0, 0, 0.0
        arrivals = []
        for level, guide in self.stages:
            if not len(population.paths):
                break
            population = population.copies(guide(features(population.paths, self.horizon)), self.size, random)
            firings += int(self._advance(population.paths, level)["firings"].sum())
            if self.crew.stop:
                return None
            arrived, unended = arrived + population.weight(Fate.ARRIVED), unended + population.weight(Fate.RUNNING)
            arrivals += [population.only(Fate.ARRIVED)] if self.measure else []
            from_afar, population = from_afar + population.from_afar(), population.only(Fate.CROSSED)
        return Repeat(arrived, unended, self.size, firings, from_afar), arrivals

    def _train(self) -> Generator[None, None, bool]:
        """Each run follows the stages so far, adds more, and fits the guides anew. Says whether they lead in."""
        successes = 0
        for number in itertools.count():
            known = len(self.stages)
            history = yield from self._explore(self._random(1, number))
            if self.crew.stop:
                return False
            self._fit(history)
            if history and self.stages[len(history) - 1].level == -math.inf:
                if (successes := successes + 1) == TRAINING_RUNS:
                    break
            elif len(history) <= known:
                self.size *= 4
                if self.size * self.simulator.start.itemsize > MAX_POPULATION_BYTES:
                    return False
        return True

    def _explore(self, random: np.random.Generator) -> Generator[None, None, list[tuple[Floats, Paths]]]:
        """For each stage that some path got through: the features at its start, and the paths at its end."""
        history: list[tuple[Floats, Paths]] = []
        population, whole = self._start, float(self._start.paths["distance"][0])
        step = MAX_STEP
        while len(population.paths) and len(history) < MAX_STAGES and population.weights.sum() > LEAST_WEIGHT:
            stage = self.stages[len(history)] if len(history) < len(self.stages) else None
            farthest = float(population.paths["distance"].max())
            guess = (stage.guide if stage else FLAT)(features(population.paths, self.horizon))
            starts = population.copies(guess, self.size, random)
            while True:
                level = stage.level if stage else farthest - step * whole
                level = level if level > 0 else -math.inf
                ends = self._in_parallel(starts.paths, level)
                share = float(np.isin(ends["fate"], (Fate.ARRIVED, Fate.CROSSED)).mean())
                yield
                if stage or share >= FEW_CROSS or step <= MIN_STEP or self.crew.stop:
                    break
                step /= 4
            if not share or self.crew.stop:
                break
            step = min(MAX_STEP, 2 * step) if share > MANY_CROSS else step
            if not (ends["fate"] == Fate.CROSSED).any() and not stage:
                level = -math.inf
            self.stages += [] if stage else [Stage(level)]
            # The fit needs no more paths than the first population had.
            through = np.isin(ends["fate"], (Fate.ARRIVED, Fate.CROSSED))
            few = slice(through.argmax() % (stride := self.size // POPULATION), None, stride)
            history.append((features(starts.paths[few], self.horizon), ends[few].copy()))
            population = replace(starts, paths=ends).only(Fate.CROSSED)
        return history

    def _in_parallel(self, paths: Paths, level: float) -> Paths:
        paths = paths.copy()
        list(self.crew.in_order(partial(self._advance, part, level) for part in np.array_split(paths, self.crew.cores)))
        return paths

    def _fit(self, history: list[tuple[Floats, Paths]]) -> None:
        """Backward: a path is worth what the next stage's guide says of the state in which it crossed."""
        guide = FLAT
        for index, (table, ends) in reversed(list(enumerate(history))):
            onward = np.where(ends["fate"] == Fate.CROSSED, guide(features(ends, self.horizon)), 0.0)
            guide = fit_guide(table, np.where(ends["fate"] == Fate.ARRIVED, 1.0, onward))
            self.stages[index] = Stage(self.stages[index].level, guide)
