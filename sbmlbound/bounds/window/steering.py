"""The stages of one run, and when it is over."""

import math

import numpy as np

from sbmlbound.bounds.window.aim import LEFTOVER_SHARE, LOSS_SHARE, Aim
from sbmlbound.bounds.window.forecast import Forecast
from sbmlbound.bounds.window.pacemaker import Pace
from sbmlbound.bounds.window.thresholds import Outlook, Thresholds
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.fsp.window.tick import ARRIVALS, DELAYED, GIVEN_UP, JUMPING, LOSSES, STATES, TIME

MOST_TICKS, STAGE_SECONDS = 32, 0.1
# A run that loses more proves next to nothing.
HOPELESS_LOSS = 0.6


class Steering:
    def __init__(self, forecast: Forecast, pacemaker: Pace, aim: Aim, width: float, budget: Budget) -> None:
        self.forecast, self.aim, self._pacemaker, self.width = forecast, aim, pacemaker, width
        self._thresholds = Thresholds(forecast, LOSS_SHARE * width / aim.price, budget)
        self.stages, self._ticks, self._tick_seconds, self.largest = np.zeros((0, 4)), 0, 0.0, 0
        self._live, self._stopped, self._delayed, self.given_up = 1.0, 0.0, 0.0, 0.0
        # Of the mass that is live, on average.
        self._time = self._firings = 0.0
        # If this run's clock is too coarse for the goal, the outlook of one that is not.
        self.ample: Outlook | None = None

    @property
    def outlook(self) -> Outlook:
        return self._thresholds.outlook

    @property
    def _lost(self) -> float:
        return max(0.0, 1 - self._live - self._stopped)

    def add_stage(self, share: float = 0.01) -> Floats:
        """It has up to this share of the ticks before it."""
        ticks = max(1, int(min(MOST_TICKS, share * self._ticks, STAGE_SECONDS / (self._tick_seconds + 1e-9))))
        self._beats, threshold = self._pacemaker.beats(ticks), self._thresholds.value
        self.stages = np.vstack([self.stages, *([b.ticks, b.rate, threshold, b.instant] for b in self._beats)])
        return self.stages

    def learn(self, sums: Floats, seconds: float) -> None:
        """From the ticks of the last stage."""
        beats = np.repeat(np.array(self._beats), [beat.ticks for beat in self._beats], axis=0)[: len(sums)]
        timed, stopping = beats[:, 2] == 0, sums[:, [ARRIVALS, LOSSES]].sum(axis=1)
        live = sums[:, TIME] * beats[:, 1] + sums[:, DELAYED]
        # The sums of an instant tick do not tell the live mass. What it drops shows at the next slow one.
        for index in np.flatnonzero(~timed):
            live[index] = (live[index - 1] if index else self._live) - stopping[index] if sums[index, TIME] else 0.0
        self._ticks, self._tick_seconds, self._live = self._ticks + len(sums), seconds / len(sums), float(live[-1])
        self.largest = max(self.largest, int(sums[-1, STATES]))
        self._stopped += float(stopping.sum())
        self._delayed += float(sums[timed, DELAYED].sum())
        self.given_up += float(sums[:, GIVEN_UP].sum())
        if self._live > 0:
            self._time += float((sums[:, TIME] / live).sum())
            self._firings += float((sums[:, JUMPING] / live).sum())
            mark = self._time if self.forecast.by_time else self._firings
            self._thresholds.adjust(mark, len(sums), float(sums[:, STATES].sum()), seconds, self._lost)
            self._pacemaker.adjust(sums, self._live, mark)

    @property
    def is_over(self) -> bool:
        if self._live <= max(LEFTOVER_SHARE * self.width / self.aim.price, 0.05 * self._lost):
            return True
        if self._lost > HOPELESS_LOSS or (self.outlook.loss > 2 * HOPELESS_LOSS and self._lost > 0.05):
            return True
        if self.aim.is_strict and self._delayed > max(10 * self.width / self.aim.price, 3 * self.outlook.loss):
            return True
        # The clock's time at a tick varies, and nothing after the horizon counts.
        ticks, rates, _, _ = self.stages[self.stages[:, 3] == 0].T
        deviations = max(5, math.sqrt(2 * math.log(10 * self.aim.price / self.width)))
        return float(ticks @ (1 / rates)) - deviations * math.sqrt(ticks @ rates**-2) > self.aim.horizon
