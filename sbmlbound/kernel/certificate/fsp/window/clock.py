"""From ticks to time. Tick k lasts an exponential time with its own rate, so the count of ticks is a birth process."""

from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.lanes import LANES, load, spread, store, total
from sbmlbound.kernel.certificate.fsp.floats.poisson import TAIL_ERROR, chances, reach, tails
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, PrecisionError, in_order, widen

# As in uniformization, this keeps the relative accuracy of the chance to stay.
HEADROOM = 17 / 16
MAX_STEPS = 30_000_000
# The ends of the distribution are cut where it falls below this.
NEGLIGIBLE = 1e-30
CHUNK_STEPS = 10_000


class Clock:
    """The means of four series, each read at the tick that is under way. Entry n stands for any time after the last."""

    def __init__(self, rates: Floats, series: Floats, horizon: Fraction, budget: Budget) -> None:
        self.rate = HEADROOM * float(rates.max())
        if (expected := Fraction(self.rate) * horizon) > MAX_STEPS:
            raise PrecisionError("the clock is too fast for this horizon")
        steps, ticks = int(expected) + reach(float(expected)) + 1, len(rates)
        budget.reserve(100 * steps, f"taking {steps:,} steps in time")
        # Both are padded with zeros, so tick k is entry k + 1.
        moves, table = np.zeros(ticks + 2 + 2 * LANES), np.zeros((4, ticks + 2 + 2 * LANES))
        moves[1 : ticks + 1], table[:, 1 : ticks + 2] = rates / self.rate, series
        self._means, spreads, band = np.zeros((4, steps)), np.zeros((2, len(moves))), np.array([1, 2])
        spreads[0, 1] = 1.0
        for first in range(0, steps, CHUNK_STEPS):
            budget.checkpoint()
            last = min(steps, first + CHUNK_STEPS)
            _run(3.0 * (last - first) * (band[1] - band[0] + 30), moves, table, spreads, band, self._means, first, last)
        self._error = (21 * steps + ticks + 8) * UNIT
        # What was cut, and the Poisson chances that are left out.
        self._slack = (NEGLIGIBLE * (ticks + steps + 1) * 2 + TAIL_ERROR * steps) * series.max(axis=1)

    def gathered(self, power: int, horizon: Fraction) -> list[tuple[Fraction, Fraction]]:
        """Bounds on each mean at the horizon, for the power 0, and else on its integral against d(t ** power)."""
        expected = Fraction(self.rate) * horizon
        steps = min(self._means.shape[1], int(expected) + reach(float(expected)) + 1)
        weights, error = chances(expected, steps) if power == 0 else tails(expected, steps + power)
        weights = weights[power:] * (2.0 * np.arange(1, steps + 1) if power == 2 else 1.0)
        with np.errstate(under="ignore"):
            sums = np.array([in_order(means[:steps] * weights) for means in self._means])
        lows, highs = widen(sums, error + self._error + (steps + 2) * UNIT)
        scale, cut = Fraction(self.rate) ** -power, TAIL_ERROR * (steps + 2) ** (power + 1)
        bounds = []
        for low, high, slack, most in zip(lows, highs, self._slack, self._means.max(axis=1), strict=True):
            doubt = Fraction(2 * cut * most) * scale
            bounds.append(
                (Fraction(low) * scale - doubt, Fraction(high) * scale + doubt + Fraction(slack) * horizon**power)
            )
        return bounds


@Loop
def _run(moves: Floats, table: Floats, spreads: Floats, band: np.ndarray, means: Floats, first: int, last: int) -> None:
    """At each step of a steady clock, the count of ticks goes up by one with the chance `moves`."""
    low, high = band
    one, zero = spread(1.0), spread(0.0)
    row0, row1, row2, row3 = table[0], table[1], table[2], table[3]
    for step in range(first, last):
        now, then = spreads[step % 2], spreads[1 - step % 2]
        sum0 = sum1 = sum2 = sum3 = zero
        for at in range(low, high + 1, LANES):
            p = load(now, at)
            store(then, at, p * (one - load(moves, at)) + load(now, at - 1) * load(moves, at - 1))
            sum0, sum1 = sum0 + p * load(row0, at), sum1 + p * load(row1, at)
            sum2, sum3 = sum2 + p * load(row2, at), sum3 + p * load(row3, at)
        means[0, step], means[1, step], means[2, step], means[3, step] = (
            total(sum0),
            total(sum1),
            total(sum2),
            total(sum3),
        )
        high += 1
        while then[low] < NEGLIGIBLE:
            now[low] = then[low] = 0.0
            low += 1
        while then[high - 1] < NEGLIGIBLE:
            high -= 1
            now[high] = then[high] = 0.0
    band[0], band[1] = low, high
