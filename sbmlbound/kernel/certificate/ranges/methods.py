"""Two ways to a polynomial that lies above an expected payoff, for all values of the parameters.

A lower bound is an upper bound on the negated payoff. With constant polynomials, both ways take the worst rate in each
state.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.facts import round_up
from sbmlbound.kernel.certificate.fsp.floats.poisson import TAIL_ERROR, chances, tails
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, in_order
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.series import PADDING, Series, sum_of_products

MAX_STEPS = 10**7


class Payoff(NamedTuple):
    """The value where the chain stands at the horizon or exits, or if `accumulated` its integral over time.

    For a barrier, the value of an exit is paid once in either case.
    """

    values: Series
    accumulated: bool

    def __neg__(self) -> "Payoff":
        return Payoff(-self.values, self.accumulated)


def excess(listing: Listing, payoff: Payoff, barrier: Floats) -> Floats:
    """At least QV + g at each listed state. Where all are negative, V is above the expected payoff up to the exit."""
    lengths, listed = payoff.values.lengths, slice(listing.size)
    vector = payoff.values.above(lengths)
    vector[..., listed] = barrier
    running = payoff.values.at(listed) if payoff.accumulated else Series.constant(0.0, 0.0, listing.axes)
    with np.errstate(all="ignore"):
        return listing.drift(listing.rates(lengths), vector, running).greatest


def clock_rate(listing: Listing, lengths: tuple[int, ...]) -> float:
    """No state is left faster."""
    return max(float(sum(rate.size for rate in listing.rates(lengths)).max()) * PADDING, 1e-100)  # type: ignore[union-attr]


def by_ticks(listing: Listing, payoff: Payoff, steps: int, horizons: Sequence[Fraction]) -> Iterator[Floats]:
    """One polynomial for each horizon. A tick is monotone, so a vector that is too high stays too high."""
    lengths, listed = payoff.values.lengths, slice(listing.size)
    clock = clock_rate(listing, lengths)
    tick = Series.constant(1 / clock, 2 * UNIT / clock, listing.axes)
    rates = [sum_of_products([(tick, rate)]) for rate in listing.rates(lengths)]
    listing.budget.reserve(32.0 * (steps + 1) * np.prod(lengths), f"taking {steps:,} steps in time")
    vector, history = payoff.values.above(lengths), np.empty((*lengths, steps + 1))
    with np.errstate(all="ignore"):
        for step in range(steps + 1):
            history[..., step] = vector[..., listing.start]
            vector[..., listed] = listing.drift(rates, vector, Series(vector[..., listed])).above(lengths)
    # No later tick brings a greater value.
    ceiling, sizes = np.maximum(Series(vector).greatest.max(), 0.0), Series(history).size
    for horizon in horizons:
        listing.budget.checkpoint()
        mean = Fraction(clock) * horizon
        later, error = tails(mean, steps + 2)
        weights, doubt, rest = chances(mean, steps + 1)[0], TAIL_ERROR, (later[-1] + TAIL_ERROR) * (1 + 2 * error)
        if payoff.accumulated:
            weights, doubt, rest = later[1:] / clock, TAIL_ERROR / clock + TAIL_ERROR, rest * round_up(horizon)
        with np.errstate(all="ignore"):
            radius = in_order((2 * (error + (steps + 4) * UNIT) * weights + 2 * doubt) * sizes) + rest * ceiling + doubt
            total = Series(in_order(history * weights, axis=-1)[..., None], radius * PADDING)
            yield total.above(lengths)[..., 0]
