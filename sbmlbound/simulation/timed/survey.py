"""What splitting must know of typical paths under a schedule."""

import itertools
import math

import numpy as np

from sbmlbound.simulation.engine.layout import Fate
from sbmlbound.simulation.timed.formulas import on_arrays
from sbmlbound.simulation.timed.inputs import DEGREE, Own, Piece, Window
from sbmlbound.simulation.timed.simulator import TimedSimulator
from sbmlbound.simulation.timed.timetable import FOREVER

PATHS = 128
# Every step is noted at first. Later the notes are this share of a path's steps apart, some 200 in all.
STRIDE_SHARE, MAX_STEPS = 1 / 16, 2**18
# So many doses are foreseen, of so many first cuts. Each head start holds up to one of these shares of the way to one.
MAX_DOSES, MAX_CUTS, SHARES = 32, 4096, (0.5, 0.75, 0.9, 1.0)
# A reset that takes a path less than this share of the first distance toward the target is no dose.
LEAST_JUMP = 1 / 64


def head_starts(simulator: TimedSimulator, horizon: float) -> list[tuple[float, float]]:
    """Times, each with how much nearer to the target a path is until then than it seems, since a dose will come.

    Without them every path would pass many levels at the dose, and none would be favoured for being ahead before it.
    """
    cuts = itertools.islice(simulator.timetable.inputs.schedule.cuts(), MAX_CUTS)
    near = itertools.takewhile(lambda cut: cut[0] < FOREVER and float(cut[0]) <= horizon, cuts)
    resets = [float(time) for time, phases in near if time and any(phase.reset for phase in phases)]
    resets = resets[:MAX_DOSES] if horizon == math.inf else resets[-MAX_DOSES:]
    times = [0.0]
    for last, cut in itertools.pairwise([0.0, *resets]):
        times += [*(min(last + share * (cut - last), math.nextafter(cut, 0)) for share in SHARES), cut]
    paths, typical = simulator.new_paths(1, 0, PATHS), []
    for time in times if resets else ():
        paths = paths[np.isin(paths["fate"], (Fate.RUNNING, Fate.EXPIRED)) & (paths["time"] <= time)]
        paths["firings"] = 0
        if not len(simulator.run(paths, time, firings=MAX_STEPS)):
            break
        typical.append(float(paths["distance"].mean()))
    found, nearest = [], math.inf
    for index in range(len(typical) - 1, 0, -1):
        if index % (len(SHARES) + 1):
            found += [(times[index], max(0.0, min(typical[index - 1 : index + 1]) - nearest))] * (nearest < math.inf)
        elif typical[index - 1] - typical[index] > LEAST_JUMP * simulator.start["distance"][0]:
            nearest = min(nearest, typical[index])
    return found[::-1]


def firings_per_timed_path(simulator: TimedSimulator, horizon: float) -> dict[str, float]:
    """Roughly how often each reaction fires. Its rate is summed along the paths, so it need not fire in any."""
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
