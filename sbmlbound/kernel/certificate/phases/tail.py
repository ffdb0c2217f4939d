"""A last phase with constant rates, by linear systems. Their cost does not grow with the wait."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.facts import Fact, round_down, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, NOWHERE, TARGET, Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, exact_bounds, in_order
from sbmlbound.kernel.certificate.fsp.methods.solves import Expectations, Remaining
from sbmlbound.kernel.certificate.phases.jumps import Jumps, Listing
from sbmlbound.kernel.certificate.phases.run import Run, Tally, fates_in
from sbmlbound.kernel.certificate.phases.stage import LIVE
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Passage


def arrived_so_far(tally: Tally, power: int) -> tuple[Fraction, Fraction]:
    """By parts, E[τᵖ; τ ≤ T] = Tᵖ P(τ ≤ T) − ∫ P(τ ≤ t) d(tᵖ)."""
    (least, most), (low, high), scale = tally.bounds(0, TARGET), tally.bounds(power, TARGET), tally.time**power
    return max(Fraction(0), scale * least - high), scale * most - low


def worth(now: Fraction, power: int, remaining: Remaining) -> Fraction | None:
    """The most that a path which has not arrived yet counts for, on average."""
    mean, square = remaining
    if mean is not None and power == 1:
        return now + mean
    return None if mean is None or square is None else now**2 + 2 * now * mean + square


class Tail:
    def __init__(self, run: Run, listing: Listing, budget: Budget) -> None:
        self.jumps = jumps = Jumps(listing, run.moment.phase, run.negligible, budget)
        if not run.is_last(jumps):
            raise ProofError("the schedule has not come to a last phase with constant rates")
        self.run = replace(run, corner=np.hstack([run.corner[:, None], listing.counts, jumps.outside]).max(axis=1))
        fate = fates_in(jumps, jumps.unusable, is_last=True)
        if not (kept := fate >= 0).any():
            raise ProofError("no listed state leads anywhere")
        fate[kept] = np.arange(size := int(kept.sum()))
        self.kept, self.places = kept[:-3], fate[listing.places(run.counts)]

        # A state's jumps stand in its column, one below the other.
        order = np.flatnonzero(kept[jumps.sources])
        order = order[np.argsort(jumps.sources[order], kind="stable")]
        sources = fate[jumps.sources[order]]
        rows = np.arange(len(order)) - np.searchsorted(sources, sources)
        budget.reserve(60.0 * size * (height := int(rows.max()) + 1), f"solving for {size:,} states")
        successors, rates = np.full((height, size), NOWHERE, dtype=np.int32), np.zeros((height, size))
        successors[rows, sources], rates[rows, sources] = fate[jumps.places[order]], jumps.weights[order]
        counts, error = listing.counts[:, self.kept], jumps.error + (height + 1) * UNIT
        self.projection = Projection(counts, counts.T[:0], successors, rates, error, 0, counts[:, :0], None)

    def _mean(self, values: Floats, exit_: int | None = None) -> tuple[Fraction, Fraction]:
        """Over the mass that is live. It counts for 1 if it leaves by this exit at once."""
        worth, tally = np.append(values, [float(exit_ == kind) for kind in (ESCAPE, DEAD, TARGET)]), self.run.tally
        low, high = exact_bounds(
            float(in_order(worth[self.places] * self.run.mass)), tally.error + (len(self.places) + 2) * UNIT
        )
        # The slack may also lie at states that have no mass here, and those count as escapes.
        slack = exact_bounds(tally.slack, tally.error + UNIT)[1] * Fraction(worth.max())
        return max(Fraction(0), low - slack), high + slack

    def fact(self, known: Expectations, measure: Passage, remaining: Remaining) -> Fact:
        """With no horizon."""
        tally, power, (mean, square) = self.run.tally, POWERS[measure], remaining
        escaped = tally.bounds(0, ESCAPE)[1] + self._mean(known.escape, ESCAPE)[1]
        if power == 0:
            low, high = (tally.bounds(0, TARGET)[side] + self._mean(known.arrival[side])[side] for side in (0, 1))
            return Fact(measure, None, round_down(low), round_up(high + escaped))
        if measure in WHOLE:
            return self._arrived(known, measure, escaped, remaining)
        times = [self._mean(known.time[side])[side] for side in (0, 1)]
        if power == 2:
            times = [2 * tally.time * times[side] + self._mean(known.square[side])[side] for side in (0, 1)]
        low, high = tally.bounds(power, LIVE)[0] + times[0], tally.bounds(power, LIVE, ESCAPE)[1] + times[1]
        # A bound on the time that remains also proves that no path is dead.
        if mean is None or (power == 2 and square is None):
            return Fact(measure, None, round_down(low))
        if power == 2 and square is not None:
            high += escaped * (2 * tally.time * mean + square) + 2 * mean * self._mean(known.escape_time)[1]
        return Fact(measure, None, round_down(low), round_up(high + escaped * mean * (power == 1)))

    def _arrived(self, known: Expectations, measure: Passage, escaped: Fraction, remaining: Remaining) -> Fact:
        """A path that takes the time σ from now on counts for (now + σ)ᵖ."""
        now, power = self.run.tally.time, POWERS[measure]
        terms = [(now, known.arrival), (Fraction(1), known.arrived_time)]
        if power == 2:
            terms = [(now**2, known.arrival), (2 * now, known.arrived_time), (Fraction(1), known.arrived_square)]
        low, high = (
            arrived_so_far(self.run.tally, power)[side]
            + sum(factor * self._mean(values[side])[side] for factor, values in terms)
            for side in (0, 1)
        )
        if (price := worth(now, power, remaining)) is None or remaining[0] is None:
            return Fact(measure, None, round_down(low))
        delay = self._mean(known.escape_time)[1]
        if power == 2:
            delay = 2 * (now + remaining[0]) * delay + self._mean(known.escape_square)[1]
        return Fact(measure, None, round_down(low), round_up(high + escaped * price + delay))
