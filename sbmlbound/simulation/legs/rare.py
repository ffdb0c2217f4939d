"""Conditional questions about a rare arrival. Splitting weighs the paths that arrive, so each answer is a ratio.

Its error bar comes from the independent repeats, by the delta method.
"""

import math

import numpy as np

from sbmlbound.simulation.confidence import MIN_ASYMPTOTIC_VALUES, Bracket, Floats, asymptotic_margins, power_sums
from sbmlbound.simulation.engine.layout import Paths
from sbmlbound.simulation.legs.simulator import LegSimulator
from sbmlbound.simulation.splitting import Splitter

# Ways to the target that splitting may have missed can be of any length. They may have this share of the chance.
MAX_DOUBTFUL_SHARE = 1e-3
# The ratio is near enough to linear once its divisor is known to this share.
MAX_DIVISOR_ERROR = 0.25
# Repeats that differ by less than this share of the value differ only by rounding.
ROUNDING = 1e-9


def can_be_split(legs: LegSimulator) -> bool:
    """From a random start, the arrivals may come from a tail of it that splitting would never see."""
    question = legs.question
    return (
        question.conditional
        and legs.problem.starts_plainly
        and question.quantity != "quantile"
        and not question.accumulated
    )


class RareArrivals:
    def __init__(self, legs: LegSimulator, splitter: Splitter) -> None:
        self._legs, self.splitter, self._quantity = legs, splitter, legs.question.quantity
        self._read = [legs.problem.network.ids.index(name) for name in legs.formulas.read]
        splitter.measure = self._sums

    def _sums(self, arrived: Paths, weights: Floats) -> Floats:
        """By horizon: the weight that counts, and then its sum with each value."""
        times = arrived["time"]
        in_time = weights * (times <= np.array(self._legs.horizons)[:, None])
        if self._quantity == "probability":
            return np.column_stack([np.full(len(in_time), weights.sum()), in_time.sum(axis=1)])
        if self._quantity == "expect":
            values = self._legs.formulas.values(arrived["counts"][:, self._read])
        else:
            values = np.array([times, times * times])
        return np.column_stack([in_time.sum(axis=1), np.einsum("hp,vp->hv", in_time, values)])

    @property
    def is_doubtful(self) -> bool:
        splitter, total = self.splitter, self.splitter.total
        unseen = total.unended + splitter.repeats * sum(splitter.overlooked.values())
        return splitter.hangs_on_draws or unseen > MAX_DOUBTFUL_SHARE * total.arrived

    def points(self) -> dict[int, Bracket]:
        """By their number in the question, those that the repeats give."""
        if self.splitter.repeats < MIN_ASYMPTOTIC_VALUES or self.is_doubtful:
            return {}
        found, width = {}, max(1, len(self._legs.formulas))
        for index, (weights, *sums) in enumerate(np.moveaxis(np.array(self.splitter.measured), 0, -1)):
            if not (unit := weights.mean()):
                continue
            weights, totals = weights / unit, np.array(sums) / unit
            if max(asymptotic_margins(power_sums(weights), self.splitter.risk)) > MAX_DIVISOR_ERROR:
                continue
            means = totals.mean(axis=1)
            errors = totals - means[:, None] * weights
            if self._quantity == "variance":
                means, errors = means[1:] - means[0] ** 2, errors[1:] - 2 * means[0] * errors[:1]
            for formula in np.flatnonzero(np.isfinite(means[:width])).tolist():
                found[index * width + formula] = self._bracket(float(means[formula]), errors[formula])
        return found

    def _bracket(self, value: float, errors: Floats) -> Bracket:
        below, above = asymptotic_margins(power_sums(errors), self.splitter.risk)
        if np.abs(errors).max() <= ROUNDING * abs(value):
            # A share of the repeats that may have gone unseen may be off by the whole value.
            below = above = (abs(value) or 1) * math.log(2 / self.splitter.risk) / len(errors)
        return Bracket(value, value - below, value + above)
