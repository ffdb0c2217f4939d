"""Cheap paths. They choose a proof's caps, cuts and first guesses, and so affect its width alone."""

import contextlib

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.pilot.arrays import rate_on_arrays
from sbmlbound.simulation.pilot.compiled import compiled_pilot
from sbmlbound.simulation.pilot.leaping import LeapingPaths
from sbmlbound.simulation.pilot.record import Pilot
from sbmlbound.simulation.pilot.scheduled import ScheduledPaths, with_signals

__all__ = ["Pilot", "firings_per_path", "pilot_paths"]

# Efforts are counted and not timed, so that a proof is the same on every machine. A step or a firing costs about
# as much as this many reactions, and then one for each reaction.
FIXED_COST = 15
# Leaping for this long takes a third of the time to compile. More made the median published model slower.
HEAD_START = 1_200
# The most for each engine: some 0.15 s.
MAX_STEPS, MAX_LEAPING_WORK, MAX_COMPILED_WORK = 1500, 60_000, 2_500_000


def pilot_paths(problem: Problem, horizon: float, budget: Budget) -> Pilot:
    """Exact compiled paths, unless the paths end sooner than they could be compiled, or are too long to finish.

    The horizon may be infinite. A fault in the model is left for the search to report.
    """
    reactions = len(problem.network.reactions)
    steps, firings = min(MAX_STEPS, MAX_LEAPING_WORK // (1 + reactions)), MAX_COMPILED_WORK // (FIXED_COST + reactions)
    if problem.network.schedule is not None:
        return ScheduledPaths(problem, problem.network.schedule, horizon).run(steps, budget)
    leaping = LeapingPaths(problem, horizon)
    if (first := leaping.run(HEAD_START // (FIXED_COST + reactions), budget)).finished:
        return first
    pilots = []
    if leaping.firings < firings:
        with contextlib.suppress(ModelError, ConditionError):
            pilots.append(compiled_pilot(problem, horizon, budget, firings))
    if not (pilots and pilots[0].finished):
        pilots.append(leaping.run(steps, budget))
    return max(pilots, key=lambda pilot: (pilot.finished, np.isfinite(pilot.arrivals).sum(), np.median(pilot.ends)))


def firings_per_path(problem: Problem, horizon: float, budget: Budget) -> dict[str, float]:
    """Roughly how often each reaction fires. Its rate is summed along the paths, so it need not fire in any."""
    pilot, network = pilot_paths(problem, horizon, budget), with_signals(problem.network)
    states = pilot.counts if pilot.signals is None else np.hstack([pilot.counts, pilot.signals])
    with np.errstate(all="ignore"):
        return {
            reaction.id: float((rate_on_arrays(reaction, network.ids)(states.T) * pilot.dwell).sum())
            for reaction in network.reactions
        }
