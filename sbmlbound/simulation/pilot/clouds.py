"""Pilot paths seen side by side, at several points of their way."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.engine.layout import Fate, Paths
from sbmlbound.simulation.engine.simulator import Simulator, Stop

# Enough for the spread of a dozen species, and for a tail of a few percent.
PATHS = 512
# Long paths are fewer, so that all of them take some 0.1 s.
FEWEST_PATHS, FIRINGS = 64, 8_000_000


@dataclass(frozen=True)
class Cloud:
    """The paths that are still live."""

    counts: NDArray[np.int64]  # a row for each
    share: float
    firings: float  # on average, since the last cloud


class Swarm:
    """Whole paths, which can be run again and watched."""

    def __init__(self, problem: Problem, horizon: float, most_firings: int, budget: Budget) -> None:
        self._simulator, self._horizon, self._budget = Simulator(problem, budget, Stop()), horizon, budget
        paths = self._advance(self._simulator.new_paths(2, 0, FEWEST_PATHS), horizon, most_firings)
        more = min(PATHS, FIRINGS * FEWEST_PATHS // (int(paths["firings"].sum()) + 1)) - FEWEST_PATHS
        if more > 0:
            others = self._advance(self._simulator.new_paths(2, FEWEST_PATHS, more), horizon, most_firings)
            paths = np.concatenate([paths, others])
        fate = paths["fate"]
        self.arrivals: Floats = np.where(fate == Fate.ARRIVED, paths["time"], np.inf)
        self.ends: Floats = np.where(fate == Fate.EXPIRED, horizon, paths["time"])
        self.firings: Floats = paths["firings"].astype(float)
        self.abandoned, self.exits = fate == Fate.RUNNING, paths["counts"]
        self._most_firings = most_firings

    def clouds(self, marks: Floats, by_time: bool) -> list[Cloud]:
        """At rising times, or numbers of firings. They end early if hardly a path is left."""
        paths, clouds = self._simulator.new_paths(2, 0, len(self.ends)), []
        # No count of firings is quite the same for all mass, since some of it stays put at a tick.
        paths["firings"] = np.arange(len(paths)) % 3
        for mark in marks.tolist():
            before = paths["firings"].copy()
            if by_time:
                live = self._advance(paths, mark, self._most_firings)["fate"] == Fate.EXPIRED
                paths["time"] = mark
            else:
                live = self._advance(paths, self._horizon, int(mark) + 2)["fate"] == Fate.RUNNING
            if live.sum() < 16:
                break
            firings, paths = (paths["firings"] - before)[live].mean(), paths[live]
            clouds.append(Cloud(paths["counts"].copy(), len(paths) / len(self.ends), float(firings)))
        return clouds

    def _advance(self, paths: Paths, horizon: float, firings: int) -> Paths:
        self._budget.checkpoint()
        return self._simulator.advance(paths, horizon, firings=firings)
