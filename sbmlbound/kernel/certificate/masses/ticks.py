"""A stage with constant rates, by uniformization with the strips of `simd.py`. They serve every stage on one listing.

With vₙ the distribution after n ticks, and Sₙ the sum of those up to it, a stage ends in Σ P(N = n) vₙ, and the ticks
spent in each state are Σ P(N = n + 1) Sₙ.
"""

from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop, helper
from sbmlbound.kernel.certificate.fsp.floats.lanes import aligned
from sbmlbound.kernel.certificate.fsp.floats.poisson import TAIL_ERROR, chances, reach, tails
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers, PrecisionError, in_order
from sbmlbound.kernel.certificate.fsp.floats.simd import FLUSH, WIDTH, make_strips, multiply_block
from sbmlbound.kernel.certificate.fsp.methods.uniformization import CHUNK_STRIPS, HEADROOM
from sbmlbound.kernel.certificate.phases.jumps import Jumps
from sbmlbound.kernel.certificate.phases.stage import COLUMNS, LIVE, MAX_STEPS, Stage

SLOWEST = 1e-40


class Ticks:
    """The vector is one block of padding, the states, and a block for each exit, whose lanes add up to its inflow."""

    def __init__(self, jumps: Jumps, places: Integers, budget: Budget) -> None:
        """`places` replaces those of the jumps."""
        self.jumps, size, sources = jumps, jumps.listing.size, jumps.sources
        budget.reserve(90 * (len(sources) + size), f"following {size:,} states in time")
        rates = np.where(jumps.unusable[sources], 0.0, jumps.weights)  # no mass enters such a state
        outflow, own = np.bincount(sources, rates, size).astype(float), WIDTH + np.arange(size)
        self.rate, self._blocks = max(SLOWEST, HEADROOM * float(outflow.max(initial=0.0))), -(-size // WIDTH) + 4
        outputs, leaving = WIDTH + places, np.flatnonzero(places < 0)
        outputs[leaving] = (self._blocks + places[leaving]) * WIDTH + sources[leaving] % WIDTH
        parts = (own, own, 1 - outflow / self.rate), (outputs, WIDTH + sources, rates / self.rate)
        self.strips = make_strips(parts, self._blocks)
        # Nothing is subtracted but in the chance to stay, which is at least 1/17.
        out, into = (int(np.bincount(ends).max(initial=0)) for ends in (sources, places[places >= 0]))
        self._tick_error = 18 * (jumps.error + (out + 2) * UNIT) + (into + 3) * UNIT
        self._summing = (size + len(leaving) + 32) * UNIT

    def follow(self, mass: Floats, length: Fraction, negligible: float, budget: Budget) -> Stage:
        mean, states = Fraction(self.rate) * length, slice(WIDTH, WIDTH + len(mass))
        if not mean < MAX_STEPS or not 1e-50 < length < 1e50:
            raise PrecisionError("the rates are too fast for this stretch of time")
        clock = float(mean)
        count = int(clock) + reach(clock) + 3
        budget.reserve(300 * count + 64 * len(mass), f"following {len(mass):,} states in time")
        (ending, first_error), (beyond, second_error) = chances(mean, count), tails(mean, count + 1)
        # Outside these ticks, the stage hardly ends.
        early, rarest = np.cumsum(ending), max(negligible, 1e-200)
        first, last = int(np.searchsorted(early, rarest)), int(np.argmax(beyond[1:] <= rarest * min(1.0, clock)))

        vector, spare, sums, final, visits = (aligned(self._blocks * WIDTH) for _ in range(5))
        vector[states] = sums[states] = mass
        final[states], visits[states] = ending[0] * mass, ending[1] * mass
        gains, effort = np.zeros((last + 1, COLUMNS)), len(self.strips.places) // 2 + self._blocks + 20
        for done in range(0, last, chunk := 2 + CHUNK_STRIPS // effort // 2 * 2):
            budget.checkpoint()
            until, vectors = min(last, done + chunk), (vector, spare, sums, final, visits)
            _tick(3.0 * effort * (until - done), *self.strips, vectors, ending, gains, first - 1, done, until)

        # What is live at a tick is live at the last one, or leaves in between.
        leaving, live = in_order(gains[:, -3:], axis=1), in_order((spare if last % 2 else vector)[states])
        gained = np.cumsum(gains, axis=0)
        gained[:, LIVE] = np.cumsum(np.append(live, leaving[:0:-1]))[::-1]
        doubled = 2 * np.arange(1, last + 2) * beyond[2 : last + 3] / clock**2
        with np.errstate(under="ignore"):
            scales = ending[: last + 1], beyond[1 : last + 2] / clock, doubled
            totals = np.array([in_order(gained * scale[:, None]) for scale in scales])
        error = last * (self._tick_error + 4 * UNIT) + self._summing + first_error + second_error
        if not error < 0.01:
            raise PrecisionError("the rates are too fast for this stretch of time")
        omitted = float((early[first - 1] if first else 0.0) + beyond[last + 1])
        slack = 1.1 * omitted * float(in_order(mass)) + 4 * FLUSH * len(vector) * (last + 1)
        # Dividing by a slow clock magnifies what a Poisson chance has lost to underflow.
        slack += 4 * TAIL_ERROR * ((last + 1) / clock) ** 2
        return Stage(final[states], totals, error, slack, 0.0, visits[states] / clock, clock, gains)


@Loop
def _tick(
    bounds: Integers,
    places: np.ndarray,
    weights: Floats,
    vectors: tuple[Floats, Floats, Floats, Floats, Floats],
    ending: Floats,
    gains: Floats,
    counted: int,
    first: int,
    last: int,
) -> None:
    vector, spare, sums, final, visits = vectors
    blocks = len(bounds) - 1
    for step in range(first + 1, last + 1):
        for block in range(1, blocks):
            multiply_block(block, bounds[block], bounds[block + 1], places, weights, vector, spare, sums)
        if step >= counted:
            _add(final, ending[step], spare)
            _add(visits, ending[step + 1], sums)
        for kind in range(1, 4):
            for lane in range(WIDTH):
                gains[step, COLUMNS - kind] += spare[(blocks - kind) * WIDTH + lane]
        vector, spare = spare, vector


def _add(total: Floats, share: float, values: Floats) -> None:
    total += share * values


def _add_in_place(total: Floats, share: float, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += share * values[place]


helper(_add, _add_in_place)
