"""The stages of one run. Each has the least threshold that the time allows and the goal needs, and its own clock."""

import math
import time

import numpy as np

from sbmlbound.bounds.window.aim import EXCESSES
from sbmlbound.bounds.window.forecast import LEAK, THRESHOLDS, Forecast, rates_at
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST, SMALLEST
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.fsp.window.tick import ARRIVALS, EXCESS, GIVEN_UP, JUMPING, LOSSES, STATES, TIME

MOST_TICKS, STAGE_SECONDS = 32, 0.1
# The check's last step takes as many steps as the fastest clock would in the whole run, so that is held back.
CLOCK_RANGE = 40
TINY_EXCESS = 2e-4
# A lower threshold is taken if it adds no more than this share of the time.
FREE_SHARE = 0.1
# The share of the time left that the rest of the run may take, as far as it can be foreseen.
TIME_SHARE = 0.85
# Measurements fade by a factor e over this share of the run.
MEMORY = 0.1
# Bytes for each state, and for each row and reaction, with the room to spare in both of the check's windows.
STATE_BYTES, ROW_BYTES = 80, 100


class Steering:
    def __init__(self, forecast: Forecast, allowed: float, excess: float, mean_rate: float, budget: Budget) -> None:
        """`allowed` is the mass that may be lost, and `mean_rate` the firings of a path in a unit of time."""
        self.forecast, self.allowed, self.excess, self.budget = forecast, allowed, excess, budget
        self.stages = np.zeros((0, 3))
        self.ticks = self.size = self.largest = 0
        self.live, self.stopped, self.true_time, self.clock_time, self._firings = 1.0, 0.0, 0.0, 0.0, 0.0
        self._fastest = float(np.clip(CLOCK_RANGE * mean_rate, SMALLEST, LARGEST))
        self._lead, self._least_lead = 1.1 if excess > TINY_EXCESS else 2.5, 0.0
        self._threshold, self._tick_seconds = 0, 0.0
        problem = forecast.rows.frame.problem
        self._set_clock(float(rates_at(problem, np.array([[*problem.network.initial.values()]])).sum()))
        # Pairs of what was measured and what was foreseen: of states, of seconds and of lost mass.
        self._records = np.zeros((3, 2))
        self._memory = budget.bytes_left()
        self.state_bytes = STATE_BYTES + ROW_BYTES * len(forecast.rows.frame.jumps) * forecast.rows.per_state
        self.given_up = 0.0
        self.seconds = self.loss = 0.0  # what the rest will take, and what the whole will lose
        self._plan()

    @property
    def lost(self) -> float:
        return max(0.0, 1 - self.live - self.stopped)

    @property
    def _mark(self) -> float:
        return self.true_time if self.forecast.by_time else self._firings

    def add_stage(self) -> Floats:
        ticks = max(1, int(min(MOST_TICKS, self.ticks / 100, STAGE_SECONDS / (self._tick_seconds + 1e-9))))
        self.stages = np.vstack([self.stages, [ticks, self._clock, THRESHOLDS[self._threshold]]])
        self._started = time.monotonic()
        return self.stages

    def learn(self, sums: Floats) -> None:
        """From the ticks of the last stage."""
        seconds, lost, forecast = time.monotonic() - self._started, self.lost, self.forecast
        live = sums[:, TIME] * self._clock + sums[:, EXCESS]
        self.ticks, self.size, self._tick_seconds = self.ticks + len(sums), int(sums[-1, STATES]), seconds / len(sums)
        self.largest, self.live = max(self.largest, self.size), float(live[-1])
        self.stopped += float(sums[:, [ARRIVALS, LOSSES]].sum())
        self.given_up += float(sums[:, GIVEN_UP].sum())
        self.clock_time += len(sums) / self._clock
        if not self.live > 0:
            return
        self.true_time += float((sums[:, TIME] / live).sum())
        self._firings += float((sums[:, JUMPING] / live).sum())

        work, expected = float(sums[:, STATES].sum()), forecast.size_at(self._mark, self._threshold)
        usual = len(sums) * forecast.tick_seconds(work / len(sums), self.budget.cores)
        leak = LEAK * THRESHOLDS[self._threshold] * work
        self._records *= math.exp(-len(sums) / (MEMORY * self.ticks + 1))
        # Compiling, or a new table, says nothing of the ticks to come.
        self._records += [
            [work, expected * len(sums)],
            [min(seconds, 4 * usual), usual],
            [max(0.0, self.lost - lost), leak],
        ]

        # The clock leads the mean rate by a factor that grows while too much is delayed. Little mass may be late.
        allowed = min(max(self.excess, EXCESSES[0] / 2), self.excess / math.sqrt(self.live))
        surplus = math.log(max(sums[-1, EXCESS] / self.live, 1e-300) / allowed)
        if surplus < 0 or self._clock < self._fastest:
            self._lead *= math.exp(0.05 * min(max(surplus, -1.0 if allowed > TINY_EXCESS else -0.3), 3.0))
        # Rates may end at a cliff, and a tiny share allows no second fall from it.
        self._least_lead = self._lead if surplus > 3 and allowed < TINY_EXCESS else 0.999 * self._least_lead
        self._lead = max(self._lead, self._least_lead)
        self._set_clock(sums[-1, JUMPING] / sums[-1, TIME])
        self._plan()

    def _set_clock(self, mean_rate: float) -> None:
        self._clock = float(np.clip(self._lead * mean_rate, max(SMALLEST, self._fastest * 1e-5), self._fastest))

    def _plan(self) -> None:
        forecast, mark = self.forecast, self._mark
        ahead, usual = forecast.ahead(mark), 0.1 * forecast.ticks.sum()
        pace = (self.ticks + usual) / (forecast.ticks.sum() - ahead.sum() + usual)
        ticks = pace * ahead
        # Past the foreseen end, the last stretch is taken to go on.
        ticks[-1] = max(ticks[-1], 0.1 * self.ticks)
        work = ticks @ forecast.sizes
        if not self.ticks:
            self._threshold = max(0, int((LEAK * THRESHOLDS * work <= self.allowed).sum()) - 1)
        # Measurements count as far as they are of work like that to come.
        now = self._threshold
        prior = 0.02 * np.array([work[now], forecast.seconds(ticks, self.budget.cores)[now], self.allowed])
        crowding, slowness, leakiness = (self._records[:, 0] + prior) / (self._records[:, 1] + prior)
        losses = leakiness * LEAK * THRESHOLDS * crowding * work
        seconds = slowness * forecast.seconds(ticks, self.budget.cores, crowding)
        needed = int((losses <= max(self.allowed - self.lost, 0.2 * self.allowed, 0.1 * self.lost)).sum()) - 1
        needed = max(needed, 0)
        ample = int((seconds > (1 + FREE_SHARE) * seconds[needed]).sum())
        affordable = seconds <= TIME_SHARE * self.budget.seconds_left()
        affordable &= crowding * forecast.sizes[ticks > 0].max(axis=0) <= self._memory / self.state_bytes
        wanted = min(len(THRESHOLDS) - 1, max(ample, needed - 16, int((~affordable).sum())))
        self.loss, self.seconds = self.lost + float(losses[wanted]), float(seconds[wanted])
        self.is_cramped = wanted > needed
        # What a fresh run would take to lose no more than is allowed.
        whole = forecast.ticks * pace
        ideal = max(
            0, int((leakiness * LEAK * THRESHOLDS * crowding * (whole @ forecast.sizes) <= self.allowed).sum()) - 1
        )
        self.whole_seconds = slowness * float(forecast.seconds(whole, self.budget.cores, crowding)[ideal])
        self.whole_size = crowding * float(forecast.sizes[:, ideal].max())
        # A window grows only slowly into a lower threshold, so one step must show before the next.
        self._threshold = min(max(wanted, now - 1), now + 2) if self.ticks else wanted
