"""The chance that each tick is the one under way at some times, found as the ticks come."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.poisson import chances, reach
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers, PrecisionError
from sbmlbound.kernel.certificate.fsp.window.clock import HEADROOM, MAX_STEPS, NEGLIGIBLE

# The steady clock is chosen anew when a tick is too fast for it, and is then so many times as fast.
LEAD = 1.6


class Calendar:
    """As in `clock.py`, a steady clock takes steps. Every cut only lowers a chance, so these are lower bounds."""

    def __init__(self, times: Sequence[Fraction]) -> None:
        self._times, self._steady = times, 0.0
        self._rates: list[float] = []
        self.error = 0.0  # of every chance so far

    def tick(self, rate: float, budget: Budget) -> Floats:
        """For each time, the chance of the next tick, which has this rate. NaN once no later tick counts."""
        if HEADROOM * rate > self._steady:
            self._begin(LEAD * rate, budget)
            for number, earlier in enumerate(self._rates):
                budget.checkpoint()
                self._pass(number, earlier)
        self._rates.append(rate)
        return self._pass(len(self._rates) - 1, rate)

    def _begin(self, steady: float, budget: Budget) -> None:
        tables, spans, size, error = [], [], 0, 0.0
        for time in self._times:
            if (expected := Fraction(steady) * time) > MAX_STEPS:
                raise PrecisionError("the clock is too fast for this horizon")
            budget.reserve(40 * int(expected), f"taking {int(expected):,} steps in time")
            table, own = chances(expected, int(expected) + reach(float(expected)))
            first, last = np.flatnonzero(table > NEGLIGIBLE)[[0, -1]].tolist()
            tables.append(table[first : last + 1].copy())
            spans.append((first, last + 1, size - first))
            size, error = size + last + 1 - first, max(error, own)
        self._steady, self._chances, self._spans = steady, np.concatenate(tables), np.array(spans, dtype=np.int64)
        self._entering, self._band = np.zeros(self._spans[:, 1].max()), np.array([0, 1], dtype=np.int64)
        self._entering[0] = 1.0
        self.error = max(self.error, error + (22 * len(self._entering) + 32) * UNIT)

    def _pass(self, number: int, rate: float) -> Floats:
        found, work = np.empty(len(self._spans)), float(self._band[1] - self._band[0] + 100)
        _pass(work, self._entering, self._band, number, rate / self._steady, self._chances, self._spans, found)
        return found


@Loop
def _pass(
    entering: Floats, band: Integers, number: int, move: float, poisson: Floats, spans: Integers, found: Floats
) -> None:
    """Entry j of `entering` is the chance that this tick begins at step `number` + j. Then it is so for the next."""
    low, high, waiting, stay = band[0], band[0], 0.0, 1 - move
    while high + number < len(entering) and (high < band[1] or waiting > NEGLIGIBLE):
        waiting = waiting * stay + entering[high]
        entering[high] = waiting * move
        high += 1
    for time in range(len(spans)):
        total = 0.0
        for step in range(max(low + number, spans[time, 0]), min(high + number, spans[time, 1])):
            total += entering[step - number] * poisson[spans[time, 2] + step]
        found[time] = total / move if low < high and low + number < spans[time, 1] else np.nan
    while low < high and entering[low] < NEGLIGIBLE:
        low += 1
    band[0], band[1] = low, high
