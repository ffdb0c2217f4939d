"""Bounds with a horizon, from the chain watched at the ticks of a Poisson clock.

Only non-negative numbers are added, so the error is relative, and is bounded in advance.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, Projection
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.lanes import aligned
from sbmlbound.kernel.certificate.fsp.floats.poisson import TAIL_ERROR, tails
from sbmlbound.kernel.certificate.fsp.floats.rounding import (
    UNIT,
    Enclosure,
    Floats,
    Integers,
    as_float,
    exact_bounds,
    in_order,
    widen,
)
from sbmlbound.kernel.certificate.fsp.floats.simd import FLUSH, WIDTH, make_strips, multiply_block
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Passage

# The clock is this much faster than any state, so that the chance to stay, a difference, keeps its relative accuracy.
HEADROOM = 17 / 16
MAX_STEPS = 10**9
CHUNK_STRIPS = 2 * 10**7


def clock_rate(projection: Projection) -> float:
    return HEADROOM * float(projection.outflow.max())


def step_error(projection: Projection) -> float:
    return 18 * (projection.error + 2 * UNIT) + (len(projection.rates) + 2) * UNIT


class Sweep:
    """The vector is one block of padding, the states, and a block for each exit, whose lanes add up to its inflow."""

    def __init__(self, projection: Projection, budget: Budget) -> None:
        budget.reserve(
            projection.size * 60 * (len(projection.rates) + 2), f"following {projection.size:,} states in time"
        )
        self.projection, self.rate = projection, clock_rate(projection)
        self._exits = -(-projection.size // WIDTH) + 1
        self.strips = make_strips(self._parts(budget), self._exits + 3)
        self._vector, self._spare, self._sums = (aligned((self._exits + 3) * WIDTH) for _ in range(3))
        self._vector[WIDTH + projection.start] = self._sums[WIDTH + projection.start] = 1.0
        self.steps = 0
        # The mass that enters TARGET, DEAD and ESCAPE at each step, and the mass still live where a run has paused.
        self._absorbed, self.live = np.zeros((3, 1)), {0: 1.0}

    def _parts(self, budget: Budget) -> Iterator[tuple[Integers, Integers, Floats]]:
        projection, places = self.projection, WIDTH + np.arange(self.projection.size)
        yield places, places, 1 - projection.outflow / self.rate
        for successors, rates in zip(projection.successors, projection.rates, strict=True):
            budget.checkpoint()
            sources = np.flatnonzero(successors >= 0)
            yield WIDTH + successors[sources].astype(np.int64), WIDTH + sources, rates[sources] / self.rate
        for block, kind in enumerate((TARGET, DEAD, ESCAPE), self._exits):
            sources = np.flatnonzero(projection.exits[kind])
            yield block * WIDTH + sources % WIDTH, WIDTH + sources, projection.exits[kind][sources] / self.rate

    @property
    def occupation(self) -> Floats:
        """Roughly the time spent so far in each state."""
        return self._sums[WIDTH : WIDTH + self.projection.size] / self.rate

    def advance(self, steps: int, budget: Budget) -> None:
        if not self.steps <= steps <= MAX_STEPS:
            raise ProofError("the number of steps is out of range")
        budget.reserve(80 * steps, f"taking {steps:,} steps in time")
        self._absorbed = np.hstack([self._absorbed[:, : self.steps + 1], np.zeros((3, steps - self.steps))])
        strips = len(self.strips.places) // 2 + self._exits + 20
        while self.steps < steps:
            budget.checkpoint()
            last = min(steps, self.steps + 1 + CHUNK_STRIPS // strips)
            vectors = self._vector, self._spare, self._sums
            _run(3.0 * strips * (last - self.steps), *self.strips, *vectors, self._absorbed, self.steps, last)
            if (last - self.steps) % 2:
                self._vector, self._spare = self._spare, self._vector
            self.steps = last
        self.live[steps] = float(self._vector[WIDTH : WIDTH + self.projection.size].sum())

    def estimate(self, steps: int, measure: Passage, horizon: Fraction) -> tuple[Enclosure, float]:
        """Also the width that is owed to stopping after so few steps."""
        power, rate = POWERS[measure], Fraction(self.rate)
        chances, error = tails(rate * horizon, steps + 2 + (measure in WHOLE))
        error += steps * (step_error(self.projection) + 2 * UNIT) + (self.projection.size + 16) * UNIT
        if measure in WHOLE:
            return self._arrived(steps, measure, horizon, chances, error)
        # worth[k] is what a path counts for if it arrives at tick k, in ticks.
        if power == 0:
            worth = chances[:-1]
        else:
            terms = chances[1:-1] if power == 1 else 2 * np.arange(1, steps + 1) * chances[2:]
            worth = np.concatenate([[0.0], np.cumsum(terms)])
        masses, live = self._absorbed[:, : steps + 1], self.live[steps]
        with np.errstate(under="ignore"):
            sums = np.concatenate([(masses * worth).sum(axis=1), [live * worth[-1]], masses.sum(axis=1), [live]])
        slack, (lows, highs) = self._slack(steps, power), widen(sums, error)
        if power == 0:
            lower, upper = float(lows[0]) - sum(slack), float(highs[0] + highs[3]) + sum(slack)
            return Enclosure(measure, horizon, *_outward(lower, upper), float(highs[2])), float(highs[3])

        scale, worst = rate**-power, horizon**power
        arrived, _, early, waited, _, dead, escaped, _ = map(Fraction, lows.tolist())
        most = [Fraction(high) for high in highs.tolist()]
        doubt, pending = Fraction(slack[0]) * scale + Fraction(slack[1]) * worst, most[7] * worst - waited * scale
        low = (arrived + early + waited) * scale + dead * worst - doubt
        high = (most[0] + early) * scale + (most[5] + most[7]) * worst + doubt
        shares = (mass * worst - early * scale for mass in (most[6], escaped))
        return Enclosure.of(measure, horizon, low, high, *shares), as_float(pending)

    def _arrived(
        self, steps: int, measure: Passage, horizon: Fraction, chances: Floats, error: float
    ) -> tuple[Enclosure, float]:
        """The time t of tick k has E[t; t ≤ T] = k P(N > k) / Λ, and E[t²; t ≤ T] = k (k + 1) P(N > k + 1) / Λ²."""
        power, ticks, (arrivals, _, escapes) = POWERS[measure], np.arange(steps + 1.0), self._absorbed[:, : steps + 1]
        with np.errstate(under="ignore"):
            worth = (ticks if power == 1 else ticks * (ticks + 1)) * chances[power : power + steps + 1]
            sums = in_order(arrivals * worth), in_order(escapes * chances[:-2]), self.live[steps] * chances[steps + 1]
        (low, high), (_, escaped), (_, live) = (exact_bounds(float(total), error) for total in sums)
        scale, worst = Fraction(self.rate) ** -power, horizon**power
        doubt = sum(map(Fraction, self._slack(steps, power))) * (scale + worst)
        low, high = low * scale - doubt, high * scale + live * worst + doubt
        return Enclosure.of(measure, horizon, low, high, escaped * worst), as_float(live * worst)

    def _slack(self, steps: int, power: int) -> tuple[float, float]:
        """Each total is off by at most this, through the Poisson tails and the entries that were flushed to 0."""
        return 2 * TAIL_ERROR * (steps + 2) ** power, 4 * FLUSH * len(self._vector) * (steps + 1)


def _outward(lower: float, upper: float) -> tuple[float, float]:
    """Past the few roundings in a sum of bounds."""
    return max(0.0, lower * (1 - 4 * UNIT)), upper * (1 + 8 * UNIT)


def sweep_of(projection: Projection, budget: Budget, steps: int | None = None) -> Sweep:
    """The projection's sweep, which has paused after `steps` if that is given."""
    # An interrupted sweep is not put back: its vector and its count of steps may disagree.
    sweep: Sweep | None = projection.work.pop("sweep", None)
    if sweep is None or (steps is not None and steps < sweep.steps and steps not in sweep.live):
        sweep = Sweep(projection, budget)
    if steps is not None and steps not in sweep.live:
        sweep.advance(steps, budget)
    projection.work["sweep"] = sweep
    return sweep


def estimates(
    projection: Projection, steps: int, measures: Sequence[Passage], horizons: Sequence[Fraction], budget: Budget
) -> Iterator[Enclosure]:
    sweep = sweep_of(projection, budget, steps)
    for measure in measures:
        for horizon in horizons:
            yield sweep.estimate(steps, measure, horizon)[0]


@Loop
def _run(
    bounds: Integers,
    places: np.ndarray,
    weights: Floats,
    vector: Floats,
    spare: Floats,
    sums: Floats,
    absorbed: Floats,
    first: int,
    last: int,
) -> None:
    blocks = len(bounds) - 1
    for step in range(first + 1, last + 1):
        for block in range(1, blocks):
            multiply_block(block, bounds[block], bounds[block + 1], places, weights, vector, spare, sums)
        for kind in range(3):
            for lane in range(WIDTH):
                absorbed[kind, step] += spare[(blocks - 3 + kind) * WIDTH + lane]
        vector, spare = spare, vector
