"""Barriers: solve at Chebyshev points of the box, interpolate, and pay for the error with a slack in each state."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from sbmlbound.bounds.fsp.direct import factorize, generator
from sbmlbound.kernel.certificate.fsp.chain.projection import NOWHERE, Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, PrecisionError
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import Payoff, excess
from sbmlbound.kernel.certificate.ranges.series import Lengths, Series, padded

MAX_SLACKS, MAX_POLICIES = 8, 60
# The slack is this many times the last error, which leaves room for the error of the slack's own part.
MARGIN = 2.0
# Of a solve, as a share of a state's outflow times its value.
ROUNDING = 1e-14
# The systems of several points are factorized as one, up to so many unknowns.
BATCH = 20_000


def with_rates(listing: Listing, rates: Floats) -> Projection:
    """The listing as one chain, with a rate for each of its jumps."""
    projection, jumps = listing.projection, len(listing.successors)
    successors = projection.successors[:jumps]
    rates = np.where(successors == NOWHERE, 0.0, np.maximum(rates, 0.0))
    return replace(projection, changes=projection.changes[:jumps], successors=successors, rates=rates)


def _transformed(array: Floats, *, to_points: bool) -> Floats:
    for axis, length in enumerate(array.shape[:-1]):
        matrix = chebvander(chebpts1(length), length - 1) if length > 1 else np.ones((1, 1))
        array = np.moveaxis(np.tensordot(matrix if to_points else np.linalg.inv(matrix), array, (1, axis)), 0, axis)
    return np.ascontiguousarray(array)


def at_points(coefficients: Floats, lengths: Lengths) -> Floats:
    """A row for each point."""
    return _transformed(padded(coefficients, lengths), to_points=True).reshape(math.prod(lengths), -1)


def from_points(values: Floats, lengths: Lengths) -> Floats:
    return _transformed(values.reshape(*lengths, -1), to_points=False)


class Systems:
    """−Q at each of several points. `rates` is by jump, point and state.

    If `anchored`, the first state's value is 0, and its unknown is a constant that is taken from every reward.
    """

    def __init__(self, listing: Listing, rates: Floats, anchored: bool = False) -> None:
        from scipy.sparse import coo_array

        self.listing, self.rates, size = listing, np.maximum(rates, 0.0), listing.size
        self.step, self.factors = max(1, BATCH // size), list[Any]()
        moving = listing.successors != np.arange(size)
        rows, sources = np.nonzero(moving & (listing.successors >= 0) & (listing.successors < size))
        self.outflow = (self.rates * moving[:, None]).sum(axis=0)
        starts, ends = (np.append(own, np.arange(size)) for own in (sources, listing.successors[rows, sources]))
        if anchored:
            starts, ends = np.append(starts, np.arange(size)), np.append(ends, np.zeros(size, dtype=int))
        for first in range(0, rates.shape[1], self.step):
            listing.budget.checkpoint()
            part = slice(first, first + self.step)
            entries = np.hstack([-self.rates[:, part][rows, :, sources].T, self.outflow[part]])
            if anchored:
                entries = np.hstack([entries * (ends[: entries.shape[1]] > 0), np.ones((len(entries), size))])
            shifts = size * np.arange(len(entries))[:, None]
            places = (starts + shifts).ravel(), (ends + shifts).ravel()
            matrix = coo_array((entries.ravel(), places), shape=(len(entries) * size,) * 2)
            self.factors.append(_pivoted(matrix) if anchored else factorize(matrix))
            if not first:
                needed = 20.0 * self.factors[0].nnz * (rates.shape[1] / self.step - 1)
                listing.budget.reserve(needed, f"solving at {rates.shape[1]:,} values of the parameters")

    def solve(self, reward: Floats, exits: Floats) -> Floats:
        """`exits` has the value of each column of a vector, with 0 for the listed states."""
        total = reward + sum(
            rate * exits[:, row] for rate, row in zip(self.rates, self.listing.successors, strict=True)
        )
        parts = (total[index * self.step : (index + 1) * self.step].ravel() for index in range(len(self.factors)))
        solved = [factors.solve(part) for factors, part in zip(self.factors, parts, strict=True)]
        return np.concatenate(solved).reshape(total.shape)


def _pivoted(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc())
    except RuntimeError:
        raise PrecisionError("a linear system is singular in double precision") from None


class BarrierSearch:
    """Call it as a check would ask for a stored barrier. It keeps those that it has found."""

    def __init__(self) -> None:
        self.found: dict[str, Floats] = {}
        self._systems: Systems | None = None

    def __call__(self, name: str, listing: Listing, payoff: Payoff) -> Floats | None:
        try:
            with np.errstate(all="ignore"):
                barrier = self._find(listing, payoff)
        except PrecisionError:
            return None
        if barrier is not None:
            self.found[name] = barrier
        return barrier

    def _find(self, listing: Listing, payoff: Payoff) -> Floats | None:
        lengths, size = payoff.values.lengths, listing.size
        rates, exits = listing.rates(lengths), at_points(payoff.values.above(lengths), lengths)
        running = exits[:, :size] * payoff.accumulated
        exits[:, :size] = 0.0
        if not all(np.isfinite(rate.size).all() for rate in rates):
            return None
        if is_flat := max(lengths) == 1:
            systems = _worst_systems(listing, rates, running, exits, None)
        elif self._systems is not None and self._systems.listing is listing:
            systems = self._systems
        else:
            systems = self._systems = Systems(listing, np.array([at_points(r.coefficients, lengths) for r in rates]))
        slack = np.zeros(size)
        for _ in range(MAX_SLACKS):
            values = systems.solve(running + slack, exits)
            barrier = from_points(values, lengths)
            errors = excess(listing, payoff, barrier)
            if not np.isfinite(errors).all():
                return None
            if slack.any() and (errors < 0).all():
                return barrier
            floor = ROUNDING * systems.outflow.max(axis=0) * Series(barrier).norm + 1e-270
            slack = np.maximum(slack, MARGIN * (slack + errors)) + floor
            if is_flat:
                systems = _worst_systems(listing, rates, running + slack, exits, systems)
        return None


def _worst_systems(
    listing: Listing, rates: list[Series], reward: Floats, exits: Floats, systems: Systems | None
) -> Systems:
    """By policy iteration: each jump is as fast as it can be where it raises the value, and else as slow."""
    fastest = np.array([rate.greatest for rate in rates])[:, None]
    slowest = np.maximum(-np.array([(-rate).greatest for rate in rates]), 0.0)[:, None]
    systems = systems or Systems(listing, fastest)
    for _ in range(MAX_POLICIES):
        vector = exits[0].copy()
        vector[: listing.size] = values = systems.solve(reward, exits)[0]
        rises = (vector[listing.successors] - values)[:, None]
        policy = np.where(
            np.abs(rises) <= ROUNDING * np.abs(values), systems.rates, np.where(rises > 0, fastest, slowest)
        )
        if np.array_equal(policy, systems.rates):
            break
        systems = Systems(listing, policy)
    return systems


def time_in_states(projection: Projection, horizon: float | None, stages: int = 32) -> Floats:
    """Roughly, with a horizon that is the sum of so many exponential times."""
    from scipy.sparse import identity

    clock, mass = stages / max(horizon, 1e-100) if horizon is not None else 0.0, np.zeros(projection.size)
    factors, total = factorize(clock * identity(projection.size) - generator(projection)), mass.copy()
    mass[projection.start] = 1.0
    for _ in range(stages if clock else 1):
        total += (spent := factors.solve(mass, "T"))
        mass = spent * clock
    return np.maximum(total, 0.0)
