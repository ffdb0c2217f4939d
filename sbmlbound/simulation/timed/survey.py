"""Roughly how often each reaction fires on a scheduled path. Its rate is summed, so it need not fire in any."""

import numpy as np

from sbmlbound.simulation.engine.layout import Fate
from sbmlbound.simulation.timed.formulas import on_arrays
from sbmlbound.simulation.timed.inputs import DEGREE, Own, Piece, Window
from sbmlbound.simulation.timed.simulator import TimedSimulator

PATHS = 128
# Every step is noted at first. Later the notes are this share of a path's steps apart, some 200 in all.
STRIDE_SHARE, MAX_STEPS = 1 / 16, 2**18


def firings_per_timed_path(simulator: TimedSimulator, horizon: float) -> dict[str, float]:
    inputs = simulator.timetable.inputs
    reactions = [*inputs.steady_reactions, *inputs.varying_reactions]
    totals, steps = dict.fromkeys((reaction.id for reaction in reactions), 0.0), 0
    paths = simulator.begun(simulator.new_paths(1, 0, PATHS))
    while steps < MAX_STEPS and not simulator.stop and len(paths := paths[paths["fate"] == Fate.RUNNING]):
        stride, before = max(1, int(steps * STRIDE_SHARE)), paths.copy()
        paths["firings"] = 0
        simulator.run(paths, horizon, firings=1)
        windows = simulator.timetable.rows[before["own"][:, Own.WINDOW].astype(np.intp)]
        leaves = dict(zip(inputs.network.ids, before["counts"].T.astype(float), strict=True))
        leaves |= {name: windows[:, place] for name, place in inputs.places.items()}
        with np.errstate(all="ignore"):
            middles = ((before["time"] + paths["time"]) / 2 - windows[:, Window.START]) * windows[:, Window.SCALE]
            for name in inputs.varying:
                terms = windows[:, inputs.places[name] + Piece.COEFFICIENTS :][:, : DEGREE + 1]
                leaves[name] = (terms * middles[:, None] ** np.arange(DEGREE + 1)).sum(axis=1)
            for reaction in reactions:
                free = np.all([leaves[name] + step >= 0 for name, step in reaction.change], axis=0)
                expected = on_arrays(reaction.propensity, leaves, {}) * (paths["time"] - before["time"])
                totals[reaction.id] += float(expected.sum(where=free & (expected > 0))) * stride / PATHS
        if stride > 1:
            paths = paths[paths["fate"] == Fate.RUNNING]
            simulator.run(paths, horizon, firings=stride)
        steps += stride
    return totals
