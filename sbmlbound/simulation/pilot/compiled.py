"""Pilot paths from the exact simulator."""

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.engine.layout import Fate
from sbmlbound.simulation.engine.simulator import Simulator, Stop
from sbmlbound.simulation.pilot.record import PATHS, Pilot

# Every state is noted at first. Later the notes are this share of a path's firings apart, some 1,000 to a path.
STRIDE_SHARE = 1 / 128


def compiled_pilot(problem: Problem, horizon: float, budget: Budget, most_firings: int) -> Pilot:
    simulator = Simulator(problem, budget, Stop())
    paths = simulator.advance(simulator.new_paths(1, 0, PATHS), horizon, firings=0)
    states, dwell, firings = [paths["counts"][:1].copy()], [np.zeros(1)], 0
    while firings < most_firings and len(live := np.flatnonzero(paths["fate"] == Fate.RUNNING)):
        budget.checkpoint()
        stride, moving = max(1, int(firings * STRIDE_SHARE)), paths.take(live)
        states.append(moving["counts"].copy())
        since = moving["time"].copy()
        simulator.advance(moving, horizon, firings=firings + 1)
        # One wait stands for all of the stride. The stride's own time would credit a fleeting state with the others'.
        dwell.append((np.where(moving["fate"] == Fate.EXPIRED, horizon, moving["time"]) - since) * stride / PATHS)
        paths[live], firings = moving, firings + stride
        if stride > 1:
            live = live[moving["fate"] == Fate.RUNNING]
            paths[live] = simulator.advance(paths.take(live), horizon, firings=firings)
    fate, time = paths["fate"], paths["time"]
    return Pilot(
        np.where(fate == Fate.ARRIVED, time, np.inf),
        np.where(fate == Fate.EXPIRED, horizon, time),
        paths["counts"].astype(float),
        not (fate == Fate.RUNNING).any(),
        np.concatenate(states).astype(float),
        np.concatenate(dwell),
    )
