"""When plain paths give way to splitting, and what splitting needs to begin."""

import math

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.crew import Crew
from sbmlbound.simulation.engine.simulator import Simulator
from sbmlbound.simulation.pilot import firings_per_path
from sbmlbound.simulation.sampling import Sample
from sbmlbound.simulation.splitting import Splitter
from sbmlbound.simulation.timed.simulator import TimedSimulator
from sbmlbound.simulation.timed.survey import firings_per_timed_path, head_starts

# Work is counted in firings, so that every machine chooses alike. Starting a path costs about this many.
PATH_WORK = 20
# Rare events are looked for after some 0.2 s, and once there are paths enough to tell.
SURVEY_WORK, SURVEY_PATHS = 2**24, 2048
# Above this chance, splitting gains too little to give up the finite-sample guarantee.
RARE = 2e-3
# Nor is it given up where plain sampling would be done in some 10 s.
AFFORDABLE_WORK = 2**30


def is_rare(sample: Sample, chance: float, rtol: float, atol: float, risk: float) -> bool:
    """To be asked after each block: while no path has arrived, the cost foreseen keeps growing."""
    work, arrivals = sample.firings + PATH_WORK * sample.paths, chance * sample.paths + 1
    if work < SURVEY_WORK or sample.paths < SURVEY_PATHS or not chance < RARE:
        return False
    share = max(rtol + atol * sample.paths / arrivals, 1e-9)
    return work * 8 * math.log(2 / risk) / (share * min(share, 1)) / arrivals > AFFORDABLE_WORK


def new_splitter(
    problem: Problem,
    simulator: Simulator,
    crew: Crew,
    horizon: float,
    key: tuple[int, ...],
    risk: float,
    budget: Budget,
) -> Splitter:
    """The simulator knows the distance to the target."""
    if isinstance(simulator, TimedSimulator):
        firings, ahead = firings_per_timed_path(simulator, horizon), head_starts(simulator, horizon)
    else:
        firings, ahead = firings_per_path(problem, horizon, budget), []
    return Splitter(simulator, crew, horizon, key, risk, firings, ahead)
