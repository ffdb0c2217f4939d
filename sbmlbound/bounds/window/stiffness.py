"""Clocks for a chain that passes briefly through states far faster than the rest.

Each slow tick is followed by short ones, until the fast states are empty again.
"""

from dataclasses import dataclass

import numpy as np

from sbmlbound.bounds.window.forecast import CLOUDS, Forecast, rates_at, usual_top
from sbmlbound.bounds.window.pacemaker import FASTEST, Beat
from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST, SMALLEST
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.fsp.window.clock import MAX_STEPS
from sbmlbound.kernel.certificate.fsp.window.tick import DELAYED, JUMPING, TIME
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.pilot.clouds import Swarm

# Where more of the firings are fast, the fast states do not empty.
MOST_FAST_SHARE, MOST_SHORT_TICKS = 0.8, 40
# The ticks of a cycle, as a first guess: with short ticks that take time, and with instant ones.
CYCLE_TICKS = {False: 3, True: 7}
# A short tick delays what it moves by this share, and a fast state is at least this much faster than the slow clock.
SHORT_DELAY, GAP = 0.3, 5
FIRST_LEAD, GAIN = 2.2, 1.05


@dataclass
class Stiffness:
    fast_share: float  # of the firings
    fast_rate: float
    lead: float = FIRST_LEAD  # of the slow clock over the usual rates. One run learns it for the next.


def find_stiffness(problem: Problem, swarm: Swarm) -> Stiffness | None:
    """States that pilot paths pass, and that a steady clock could not keep up with."""
    marks = float(np.quantile(swarm.firings, 0.95)) * np.arange(1, CLOUDS + 1) / CLOUDS
    if not (clouds := swarm.clouds(marks, by_time=False)):
        return None
    rates = rates_at(problem, np.concatenate([cloud.counts for cloud in clouds])).sum(axis=0)
    fast = rates[rates > FASTEST * swarm.firings.sum() / swarm.ends.sum()]
    share = len(fast) / len(rates)
    return Stiffness(share, float(np.quantile(fast, 0.05))) if 0 < share < MOST_FAST_SHARE else None


class Cycles:
    """Short ticks that take time only delay a path, and instant ones only hurry it. Each kind proves one bound."""

    def __init__(self, forecast: Forecast, stiffness: Stiffness, horizon: float, allowed: float, instant: bool) -> None:
        """`allowed` is the share of the mass that may still be fast at a slow tick."""
        tops = [usual_top(forecast.rows.frame.problem, cloud) for cloud in forecast.clouds]
        self._marks, self._tops = forecast.marks, np.maximum(tops, [tops[0], *tops[:-1]])
        self._stiffness, self._allowed, self.instant = stiffness, allowed, instant
        self._fastest = min(max(MAX_STEPS / 10 / horizon, SMALLEST), LARGEST)
        self._fast, self._length, self._cycle = stiffness.fast_rate, 1, np.zeros((0, 0))
        self._follow(0.0)

    def beats(self, ticks: int) -> list[Beat]:
        short = self._slow if self.instant else self._fast
        if len(self._cycle):
            return [Beat(1, short, self.instant)]
        return [Beat(1, self._slow, False), Beat(self._length, short, self.instant)]

    def adjust(self, sums: Floats, live: float, mark: float) -> None:
        self._cycle = np.vstack([self._cycle, sums]) if len(self._cycle) else sums
        slow, short = self._cycle[0], self._cycle[1:]
        # Slow states jump in a short tick too, and so fill the fast ones anew.
        refill = 0.0 if self.instant else slow[JUMPING] * self._slow / self._fast
        moved, allowed = short[:, JUMPING] - refill, max(self._allowed * live, refill)
        if moved[-1] > allowed and len(short) < MOST_SHORT_TICKS:
            return
        if self.instant:
            is_near = (short[:, TIME] * self._slow * GAP > moved) & (moved > allowed)
        else:
            is_near = slow[[DELAYED]] > GAP * allowed
            self._fast *= GAIN if short[0, DELAYED] > SHORT_DELAY * moved[0] else 1 / GAIN if moved[0] > allowed else 1
        self._stiffness.lead = min(self._stiffness.lead * GAIN ** int(is_near.any()), FASTEST / GAP)
        self._length, self._cycle = max(1, min(len(short), int((moved > allowed).sum()) + 1)), sums[:0]
        self._follow(mark)

    def _follow(self, mark: float) -> None:
        top = float(self._tops[min(int(np.searchsorted(self._marks, mark)), len(self._tops) - 1)])
        self._slow = min(max(self._stiffness.lead * top, self._fastest * GAP / MAX_STEPS * 10, SMALLEST), self._fastest)
        self._fast = min(max(self._fast, GAP * self._slow), self._fastest)
