"""The stages of one run, and when it is over."""

import math

import numpy as np

from sbmlbound.bounds.window.aim import LEFTOVER_SHARE, LOSS_SHARE, Aim
from sbmlbound.bounds.window.forecast import Forecast
from sbmlbound.bounds.window.pacemaker import Pacemaker
from sbmlbound.bounds.window.thresholds import Outlook, Thresholds
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.fsp.window.tick import ARRIVALS, DELAYED, GIVEN_UP, JUMPING, LOSSES, STATES, TIME

MOST_TICKS, STAGE_SECONDS = 32, 0.1
# A run that loses more proves next to nothing.
HOPELESS_LOSS = 0.6


class Steering:
    def __init__(self, forecast: Forecast, pacemaker: Pacemaker, aim: Aim, width: float, budget: Budget) -> None:
        self.forecast, self.aim, self._pacemaker, self._width = forecast, aim, pacemaker, width
        self._thresholds = Thresholds(forecast, LOSS_SHARE * width / aim.price, budget)
        self.stages, self._ticks, self._tick_seconds, self.largest = np.zeros((0, 3)), 0, 0.0, 0
        self._live, self._stopped, self._delayed, self.given_up = 1.0, 0.0, 0.0, 0.0
        # Of the mass that is live, on average.
        self._time = self._firings = 0.0

    @property
    def outlook(self) -> Outlook:
        return self._thresholds.outlook

    @property
    def _lost(self) -> float:
        return max(0.0, 1 - self._live - self._stopped)

    def add_stage(self) -> Floats:
        ticks = max(1, int(min(MOST_TICKS, self._ticks / 100, STAGE_SECONDS / (self._tick_seconds + 1e-9))))
        self.stages = np.vstack([self.stages, [ticks, self._pacemaker.rate, self._thresholds.value]])
        return self.stages

    def learn(self, sums: Floats, seconds: float) -> None:
        """From the ticks of the last stage."""
        live, last = sums[:, TIME] * self._pacemaker.rate + sums[:, DELAYED], sums[-1]
        self._ticks, self._tick_seconds, self._live = self._ticks + len(sums), seconds / len(sums), float(live[-1])
        self.largest = max(self.largest, int(last[STATES]))
        self._stopped += float(sums[:, [ARRIVALS, LOSSES]].sum())
        self._delayed += float(sums[:, DELAYED].sum())
        self.given_up += float(sums[:, GIVEN_UP].sum())
        if self._live > 0:
            self._time += float((sums[:, TIME] / live).sum())
            self._firings += float((sums[:, JUMPING] / live).sum())
            mark = self._time if self.forecast.by_time else self._firings
            self._thresholds.adjust(mark, len(sums), float(sums[:, STATES].sum()), seconds, self._lost)
            self._pacemaker.adjust(self._live, float(last[DELAYED]), float(last[JUMPING] / last[TIME]), mark)

    @property
    def is_over(self) -> bool:
        if self._live <= max(LEFTOVER_SHARE * self._width / self.aim.price, 0.05 * self._lost):
            return True
        if self._lost > HOPELESS_LOSS or (self.outlook.loss > 2 * HOPELESS_LOSS and self._lost > 0.05):
            return True
        if self.aim.is_strict and self._delayed > max(10 * self._width / self.aim.price, 3 * self.outlook.loss):
            return True
        # The clock's time at a tick varies, and nothing after the horizon counts.
        ticks, rates, _ = self.stages.T
        return float(ticks @ (1 / rates)) - 5 * math.sqrt(ticks @ rates**-2) > self.aim.horizon
