"""A distribution times the generator, in twice the precision of a float.

Where fast reactions balance, the flows in and out of a state cancel in all the digits that a float has.
"""

from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.facts import round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import NOWHERE, Projection, jumps
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop, helper
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, PrecisionError
from sbmlbound.kernel.certificate.fsp.floats.values import exactly, table
from sbmlbound.kernel.model.expression import call
from sbmlbound.kernel.model.question import Problem

# Splits a float into two halves whose products are exact (Veltkamp and Dekker).
_SPLITTER = 2.0**27 + 1


class Flows:
    def __init__(self, problem: Problem, projection: Projection, budget: Budget) -> None:
        """Each rate is the sum of two floats, up to a relative error."""
        self._projection, self._error = projection, 0.0
        self._high, self._low = projection.rates.copy(), np.zeros_like(projection.rates)
        for row, reactions in enumerate(jumps(problem).values()):
            if not (states := np.flatnonzero(projection.rates[row])).size:
                continue
            rate = call("add", *(reaction.propensity for reaction in reactions))
            columns = dict(zip(problem.network.ids, projection.counts[:, states], strict=True))
            found, inverse, count = table(rate, columns, len(states))
            limbs = np.empty((2, count))
            for place, span in enumerate(exactly(rate, found, range(count), budget)):
                if span is None or not span[0] > 0:
                    raise PrecisionError("a rate is not known to twice the precision of a float")
                least, greatest = Fraction(span[0]), Fraction(span[1])
                limbs[:, place] = float(least), float(least - Fraction(float(least)))
                if greatest != least:
                    self._error = max(self._error, round_up(greatest / least - 1))
            self._high[row, states], self._low[row, states] = limbs[:, inverse]

    def of(self, high: Floats, low: Floats) -> tuple[Floats, float]:
        """Each row of high + low, times Q, and a bound on the sum of all errors. |low| is at most 2 UNIT |high|.

        Three more columns, which the codes ESCAPE, DEAD and TARGET index, hold the flows into the exits.
        """
        projection, shape = self._projection, (self._projection.size + 3, len(high))
        sums, losses, sizes = np.zeros(shape), np.zeros(shape), np.zeros(shape[0])
        limbs = np.ascontiguousarray(high.T), np.ascontiguousarray(low.T)
        work = 8.0 * projection.rates.size * len(high)
        _add_flows(work, projection.successors, self._high, self._low, *limbs, sums, losses, sizes)
        flows = (sums + losses).T
        terms = np.append(np.full(projection.size, 2.0 * len(projection.rates)), [projection.rates.size] * 3)
        errors = (sizes * ((2 * (terms + 4) * UNIT) ** 2 + self._error)).sum() + UNIT * np.abs(flows).sum()
        return flows, 1.01 * float(errors)


@helper
def _halves(value: float) -> tuple[float, float]:
    scaled = _SPLITTER * value
    top = scaled - (scaled - value)
    return top, value - top


@helper
def _accumulate(sums: Floats, losses: Floats, state: int, column: int, term: float, rest: float) -> None:
    before = sums[state, column]
    after = sums[state, column] = before + term
    part = after - before
    losses[state, column] += ((before - (after - part)) + (term - part)) + rest


@Loop
def _add_flows(
    successors: np.ndarray,
    rates: Floats,
    fine_rates: Floats,
    high: Floats,
    low: Floats,
    sums: Floats,
    losses: Floats,
    sizes: Floats,
) -> None:
    for row in range(successors.shape[0]):
        for state in range(successors.shape[1]):
            if successors[row, state] == NOWHERE:
                continue
            following, rate, size = int(successors[row, state]), rates[row, state], 0.0
            a, b = _halves(rate)
            for column in range(high.shape[1]):
                mass = high[state, column]
                c, d = _halves(mass)
                flow = rate * mass
                rest = b * d - (((flow - a * c) - b * c) - a * d)
                rest += rate * low[state, column] + fine_rates[row, state] * mass
                _accumulate(sums, losses, following, column, flow, rest)
                _accumulate(sums, losses, state, column, -flow, -rest)
                size += abs(flow)
            sizes[following] += size
            sizes[state] += size
