"""The clock's rate: a multiple of the mean rate, which grows while too much mass is delayed."""

import math

import numpy as np

from sbmlbound.bounds.window.aim import Aim
from sbmlbound.bounds.window.forecast import rates_at
from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST, SMALLEST
from sbmlbound.kernel.certificate.fsp.window.clock import MAX_STEPS
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.pilot.clouds import Swarm

# The check turns ticks into time at the pace of the fastest clock, so that stays within this of the paths' mean rate.
FASTEST, SLOWEST = 40, 4e-4
GAIN = 0.05
# A smaller share is passed at once if the clock falls below a rate at which many states lie.
TINY_DELAY = 2e-4
# The less mass is live, the less its delay costs. It is allowed up to this share.
MOST_LATE_DELAY = 0.2


class Pacemaker:
    def __init__(self, problem: Problem, swarm: Swarm, aim: Aim, delay: float) -> None:
        self._delay, self._lead, self._least_lead = delay, 1.1 if delay > TINY_DELAY else 2.5, 0.0
        fastest = FASTEST * max(float(swarm.firings.sum() / swarm.ends.sum()), 10 / aim.horizon)
        if aim.horizon < math.inf:
            fastest = min(fastest, MAX_STEPS / 2 / aim.horizon)
        self._fastest = min(max(fastest, SMALLEST), LARGEST)
        self._follow(float(rates_at(problem, np.array([[*problem.network.initial.values()]])).sum()))

    def adjust(self, live: float, delayed: float, mean_rate: float) -> None:
        allowed = min(max(self._delay, MOST_LATE_DELAY), self._delay / math.sqrt(live))
        surplus, wary = math.log(max(delayed / live, 1e-300) / allowed), allowed < TINY_DELAY
        if surplus < 0 or self.rate < self._fastest:
            self._lead *= math.exp(GAIN * min(max(surplus, -0.3 if wary else -1.0), 3.0))
        self._least_lead = self._lead if wary and surplus > 3 else 0.999 * self._least_lead
        self._lead = max(self._lead, self._least_lead)
        self._follow(mean_rate)

    def _follow(self, mean_rate: float) -> None:
        slowest = max(SMALLEST, self._fastest * SLOWEST / FASTEST)
        self.rate = min(max(self._lead * mean_rate, slowest), self._fastest)
