"""The threshold for the rest of a run, from the forecast and from how the run has differed from it."""

import math
from typing import NamedTuple

import numpy as np

from sbmlbound.bounds.window.forecast import LEAK, Forecast
from sbmlbound.bounds.window.sizes import THRESHOLDS
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats

# The share of the time left that the rest of the run may take, as far as it can be foreseen.
TIME_SHARE = 0.75
# The check takes memory in large steps.
MEMORY_SHARE = 0.5
# A lower threshold is taken, up to so many places down, if it adds no more than this share of the time.
FREE_PLACES, FREE_SHARE = 16, 0.05
# Measurements fade by a factor e over this share of the run. The forecast counts as that of this share of the rest.
FADING, PRIOR = 0.1, 0.02
# Compiling, or a new table, says nothing of the ticks to come.
MOST_SLOWNESS = 4


class Outlook(NamedTuple):
    loss: float  # of the whole run
    seconds: float  # of its rest
    is_cramped: bool  # the limits of time or memory allow no threshold that is low enough
    # What a fresh run would take to lose no more than is allowed.
    ample_seconds: float
    ample_size: float


class Thresholds:
    def __init__(self, forecast: Forecast, allowed: float, budget: Budget) -> None:
        """`allowed` is the mass that may be lost."""
        self._forecast, self._allowed, self._budget = forecast, allowed, budget
        self._memory, self._largest, self._fullness = budget.bytes_left(), 0.0, 0.0
        self._most_states = self._memory / forecast.rows.state_bytes
        self._place = _highest_within(LEAK * THRESHOLDS * (forecast.ticks @ forecast.sizes), allowed)
        # Pairs of what was measured and what was foreseen: of states, of seconds and of lost mass.
        self._records, self._ticks, self._lost = np.zeros((3, 2)), 0, 0.0
        self._plan(0.0)

    @property
    def value(self) -> float:
        return float(THRESHOLDS[self._place])

    def adjust(self, mark: float, ticks: int, states: float, seconds: float, lost: float) -> None:
        """After a stage with so many ticks and states in all. `lost` is the loss since the start."""
        usual = ticks * self._forecast.tick_seconds(states / ticks, self._budget.cores)
        self._ticks += ticks
        expected = self._forecast.size_at(mark, self._place)
        self._fullness = states / ticks / expected if states / ticks > self._most_states / 3 else 0.0
        self._records *= math.exp(-ticks / (FADING * self._ticks + 1))
        self._records[0] += states, ticks * expected
        self._records[1] += min(seconds, MOST_SLOWNESS * usual), usual
        self._records[2] += max(0.0, lost - self._lost), LEAK * self.value * states
        self._lost, self._largest = lost, max(self._largest, states / ticks)
        if self._memory < math.inf and (used := 1 - self._budget.bytes_left() / self._memory) > MEMORY_SHARE / 3:
            self._most_states = self._largest * MEMORY_SHARE / used
        self._plan(mark)

    def _plan(self, mark: float) -> None:
        forecast, cores, now = self._forecast, self._budget.cores, self._place
        ahead, foreseen = forecast.ahead(mark), float(forecast.ticks.sum())
        pace = (self._ticks + 0.1 * foreseen) / (1.1 * foreseen - ahead.sum())
        ticks, whole = pace * ahead, pace * forecast.ticks
        # Past the foreseen end, the last stretch is taken to go on.
        ticks[-1] = max(ticks[-1], 0.1 * self._ticks)
        work = ticks @ forecast.sizes
        prior = PRIOR * np.array([work[now], forecast.seconds(ticks, cores)[now], self._allowed])
        crowding, slowness, leakiness = (self._records[:, 0] + prior) / (self._records[:, 1] + prior)
        leak, seconds = leakiness * LEAK * THRESHOLDS * crowding, slowness * forecast.seconds(ticks, cores, crowding)

        needed = _highest_within(leak * work, max(self._allowed - self._lost, 0.2 * self._allowed, 0.1 * self._lost))
        free = max(needed - FREE_PLACES, int((seconds > (1 + FREE_SHARE) * seconds[needed]).sum()))
        too_large = max(crowding, self._fullness) * forecast.sizes[ticks > 0].max(axis=0) > self._most_states
        too_costly = too_large | (seconds > TIME_SHARE * self._budget.seconds_left())
        wanted = min(len(THRESHOLDS) - 1, max(free, int(too_costly.sum())))
        # A window grows only slowly into a lower threshold, so one step must show before the next.
        self._place = min(max(wanted, now - 1), now + 2) if self._ticks else wanted

        ample = _highest_within(leak * (whole @ forecast.sizes), self._allowed)
        self.outlook = Outlook(
            self._lost + float((leak * work)[wanted]),
            float(seconds[wanted]),
            wanted > needed,
            float(slowness * forecast.seconds(whole, cores, crowding)[ample]),
            float(crowding * forecast.sizes[:, ample].max()),
        )


def _highest_within(losses: Floats, allowed: float) -> int:
    return max(0, int((losses <= allowed).sum()) - 1)
