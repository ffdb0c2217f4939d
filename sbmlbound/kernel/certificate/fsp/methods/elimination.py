"""Expected sums until the exit, by removing one state after another. Nothing is subtracted, so nothing cancels.

The error has a bound in advance that does not depend on how stiff the chain is, or how long the wait.
docs/methods/states.md derives it.
"""

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, PrecisionError, widen

# Positive factors are raised to this, so that no product underflows.
FLOOR = 1e-150
CHUNK_OPERATIONS = 10**8


def bandwidths(projection: Projection) -> tuple[int, int]:
    """How far a jump leads back, and how far forward, in the projection's order."""
    back = ahead = 0
    for successors in projection.successors:
        sources = np.flatnonzero(successors >= 0)
        offsets = successors[sources] - sources
        back, ahead = max(back, -int(offsets.min(initial=0))), max(ahead, int(offsets.max(initial=0)))
    return back, ahead


class Elimination:
    """With `killing`, every state has one more exit, at that rate."""

    def __init__(self, projection: Projection, budget: Budget, killing: float = 0.0) -> None:
        size, (back, ahead) = projection.size, bandwidths(projection)
        budget.reserve(8 * size * (back + ahead + 8), f"eliminating {size:,} states")
        # The rate from state i to state j stands at band[i, back + j − i].
        self.band, self.back, self.totals = np.zeros((size, back + ahead + 1)), back, np.empty(size)
        for successors, rates in zip(projection.successors, projection.rates, strict=True):
            sources = np.flatnonzero(successors >= 0)
            self.band[sources, back + successors[sources] - sources] = rates[sources]
        exits = sum(projection.exits.values(), np.full(size, killing))
        each = (back + 2) * (ahead + 2)
        for first in range(0, size, chunk := max(1, CHUNK_OPERATIONS // each)):
            budget.checkpoint()
            last = min(size, first + chunk)
            _eliminate(0.3 * each * (last - first), self.band, back, exits, self.totals, first, last)

        self._error = size * (2 * (projection.error + 4 * UNIT) + (16 * back + ahead + 16) * UNIT)
        # What the floors add to the rates of one state, and to its reward.
        self._raised = 4 * FLOOR * (back + ahead + 4) * max(1.0, float(projection.outflow.max()) + killing)
        self._longest = float(widen(self._solve(np.ones(size)).max(), self._error)[1])
        if not self._raised * self._longest < 0.25:
            raise PrecisionError("the wait is too long for floating point")

    def enclose(self, name: str, reward: Floats) -> tuple[Floats, Floats]:
        low, high = widen(self._solve(reward), self._error)
        slack = 4 * self._raised * self._longest * (1 + float(high.max()))
        return widen(np.maximum(low - slack, 0.0), UNIT)[0], widen(high + slack, UNIT)[1]

    def occupation(self, start: Floats) -> Floats:
        """The expected time in each state, from this mass in each."""
        times = start.copy()
        _substitute_transposed(0.5 * self.band.size + 2 * len(times), self.band, self.back, self.totals, times)
        return times

    def enclose_occupation(self, start: Floats) -> tuple[Floats, Floats]:
        low, high = widen(self.occupation(start), self._error + len(start) * (self.band.shape[1] + 6) * UNIT)
        slack = 8 * self._raised * self._longest * len(start) * (1 + float(high.max()) + float(start.max()))
        return widen(np.maximum(low - slack, 0.0), UNIT)[0], widen(high + slack, UNIT)[1]

    def _solve(self, reward: Floats) -> Floats:
        values = reward.copy()
        _substitute(0.5 * self.band.size + 2 * len(values), self.band, self.back, self.totals, values)
        return values


@Loop
def _eliminate(band: Floats, back: int, exits: Floats, totals: Floats, first: int, last: int) -> None:
    """Turn each state's forward rates into probabilities, and send the jumps into it straight on."""
    size, ahead = band.shape[0], band.shape[1] - back - 1
    for state in range(first, last):
        onward = band[state, back + 1 :]
        total, lost, width = exits[state], 0.0, 0
        for step in range(ahead):
            if onward[step] > 0:
                # Knuth's two-sum keeps what each addition loses.
                larger = total + onward[step]
                part = larger - total
                lost += (total - (larger - part)) + (onward[step] - part)
                total, width = larger, step + 1
        total += lost
        totals[state] = total
        for step in range(width):
            if onward[step] > 0:
                onward[step] = max(onward[step] / total, FLOOR)
        leaving = max(exits[state] / total, FLOOR) if exits[state] > 0 else 0.0
        for gap in range(1, min(back, size - 1 - state) + 1):
            if band[state + gap, back - gap] > 0:
                rate = band[state + gap, back - gap] = max(band[state + gap, back - gap], FLOOR)
                exits[state + gap] += rate * leaving
                row = band[state + gap, back - gap + 1 :]
                for step in range(width):
                    row[step] += rate * onward[step]


@Loop
def _substitute(band: Floats, back: int, totals: Floats, values: Floats) -> None:
    size, ahead = band.shape[0], band.shape[1] - back - 1
    for state in range(size):
        total = values[state]
        for gap in range(min(back, state), 0, -1):
            total += band[state, back - gap] * values[state - gap]
        values[state] = max(total / totals[state], FLOOR)
    for state in range(size - 1, -1, -1):
        total = values[state]
        for gap in range(min(ahead, size - 1 - state), 0, -1):
            total += band[state, back + gap] * values[state + gap]
        values[state] = total


@Loop
def _substitute_transposed(band: Floats, back: int, totals: Floats, times: Floats) -> None:
    size, ahead = band.shape[0], band.shape[1] - back - 1
    for state in range(size):
        if times[state] > FLOOR:
            for gap in range(1, min(ahead, size - 1 - state) + 1):
                times[state + gap] += band[state, back + gap] * times[state]
    for state in range(size - 1, -1, -1):
        times[state] /= totals[state]
        if times[state] > FLOOR:
            for gap in range(1, min(back, state) + 1):
                times[state - gap] += band[state, back - gap] * times[state]
