"""The clock's rate: a multiple of the mean rate, which grows while too much mass is delayed."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sbmlbound.bounds.window.aim import Aim
from sbmlbound.bounds.window.forecast import Forecast, rates_at
from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST, SMALLEST
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.fsp.window.clock import MAX_STEPS
from sbmlbound.kernel.certificate.fsp.window.tick import DELAYED, JUMPING, TIME
from sbmlbound.simulation.pilot.clouds import Swarm

# The check turns ticks into time at the pace of the fastest clock, so that stays within this of the paths' mean rate.
FASTEST, SLOWEST = 40, 4e-4
GAIN, LEAST_LEAD = 0.05, 0.2
# A smaller share is passed at once where the clock falls below a state that pilot paths visit, so it stays above all.
TINY_DELAY, FLOOR_LEAD = 2e-4, 1.4
# The less mass is live, the less its delay costs. It is allowed up to this share.
MOST_LATE_DELAY = 0.2
# A metronome stays this far above the pilot paths, and changes by so much for each factor e in the delay.
PILOT_LEAD, METRONOME_GAIN = 1.1, 0.02


class Beat(NamedTuple):
    ticks: int
    rate: float
    instant: bool


class Pace(Protocol):
    def beats(self, ticks: int) -> list[Beat]:
        """The next stages, which may have about so many ticks."""

    def adjust(self, sums: Floats, live: float, mark: float) -> None:
        """After those, with the sums of their ticks."""


class Pacemaker:
    def __init__(self, forecast: Forecast, swarm: Swarm, aim: Aim, delay: float) -> None:
        problem = forecast.rows.frame.problem
        fastest = FASTEST * max(float(swarm.firings.sum() / swarm.ends.sum()), 10 / aim.horizon)
        if aim.horizon < math.inf:
            fastest = min(fastest, MAX_STEPS / 2 / aim.horizon)
        self.delay, self._fastest = delay, min(max(fastest, SMALLEST), LARGEST)
        self._marks, self._floors, self._lead = forecast.marks, np.zeros(len(forecast.clouds)), 1.1
        if delay < TINY_DELAY:
            tops = [rates_at(problem, cloud.counts).sum(axis=0).max() for cloud in forecast.clouds]
            self._floors = FLOOR_LEAD * np.maximum(tops, [0.0, *tops[:-1]])
        self._follow(float(rates_at(problem, np.array([[*problem.network.initial.values()]])).sum()), 0.0)

    def beats(self, ticks: int) -> list[Beat]:
        return [Beat(ticks, self.rate, False)]

    def adjust(self, sums: Floats, live: float, mark: float) -> None:
        delayed, mean_rate = float(sums[-1, DELAYED]), float(sums[-1, JUMPING] / sums[-1, TIME])
        allowed = min(max(self.delay, MOST_LATE_DELAY), self.delay / math.sqrt(live))
        surplus = math.log(max(delayed / live, 1e-300) / allowed)
        if surplus > 0 and self.rate == self._floor:
            self._lead = max(self._lead, self.rate / mean_rate)
        if surplus < 0 or self.rate < self._fastest:
            self._lead *= math.exp(GAIN * min(max(surplus, -0.3 if allowed < TINY_DELAY else -1.0), 3.0))
        self._lead = max(self._lead, 1.0 if allowed < TINY_DELAY else LEAST_LEAD)
        self._follow(mean_rate, mark)

    def _follow(self, mean_rate: float, mark: float) -> None:
        self._floor = float(self._floors[min(int(np.searchsorted(self._marks, mark)), len(self._floors) - 1)])
        slowest = max(SMALLEST, self._fastest * SLOWEST / FASTEST, self._floor)
        self.rate = min(max(self._lead * mean_rate, slowest), self._fastest)


class Metronome:
    """For a run in which every delay counts, at any time. It never slows down by more than a little at once."""

    def __init__(self, forecast: Forecast, delay: float) -> None:
        """About the share `delay` of the paths may ever be delayed."""
        problem, self._marks = forecast.rows.frame.problem, forecast.marks
        start = np.array([[*problem.network.initial.values()]])
        tops = [rates_at(problem, at).sum(axis=0).max() for at in (start, *(c.counts for c in forecast.clouds))]
        self._floors = PILOT_LEAD * np.array(tops[1:])
        self.rate = min(max(FLOOR_LEAD * float(max(tops[:2])), SMALLEST), LARGEST)
        self._left, self._foreseen, self._ticks = delay, 2 * float(forecast.ticks.sum()), 0
        self._least = delay / 5

    def beats(self, ticks: int) -> list[Beat]:
        return [Beat(ticks, self.rate, False)]

    def adjust(self, sums: Floats, live: float, mark: float) -> None:
        self._left, self._ticks = self._left - float(sums[:, DELAYED].sum()), self._ticks + len(sums)
        allowed = max(self._left, self._least) / max(self._foreseen - self._ticks, self._ticks / 3)
        surplus = math.log(max(float(sums[-1, DELAYED]), 1e-300) / allowed)
        floor = float(self._floors[min(int(np.searchsorted(self._marks, mark)), len(self._floors) - 1)])
        self.rate = min(max(self.rate * math.exp(METRONOME_GAIN * max(surplus, -0.5)), floor, SMALLEST), LARGEST)
