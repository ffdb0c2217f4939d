"""The expected time in each state of a projection, from a start distribution: the solution x of −xQ = start."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection, read_array
from sbmlbound.kernel.certificate.fsp.floats.rounding import (
    UNDERFLOW,
    UNIT,
    Floats,
    Integers,
    PrecisionError,
    in_order,
    widen,
)
from sbmlbound.kernel.certificate.fsp.methods.elimination import Elimination
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.errors import ProofError

# A lower and an upper bound for each state.
Bounds: TypeAlias = tuple[Floats, Floats]
# Takes a projection, the name of a solve on it, and its start.
Occupier: TypeAlias = Callable[[Projection, str, Bounds], Bounds]

# A few states may have far wider bounds than the rest. What passes this many times the mean width counts as slack.
WIDTHS = 8


def outward(bounds: Bounds, error: float) -> Bounds:
    """Of numbers that have this error. An upper bound of 0 is exact."""
    return widen(bounds[0], error)[0], np.where(bounds[1] > 0, widen(bounds[1], error)[1], 0.0)


def product(one: Bounds, other: Bounds, error: float = 0.0) -> Bounds:
    with np.errstate(all="ignore"):
        low, high = widen(one[0] * other[0], error + UNIT)[0], widen(one[1] * other[1], error + UNIT)[1]
    return low, np.where((one[1] > 0) & (other[1] > 0), high, 0.0)


def reciprocal(bounds: Bounds) -> Bounds:
    with np.errstate(all="ignore"):
        return outward((1 / bounds[1], 1 / bounds[0]), UNIT)


def gather(places: Integers, bounds: Bounds, size: int) -> Bounds:
    """The sum for each place."""
    low, high = (np.bincount(places, side, size).astype(float) for side in bounds)
    return outward((low, high), int(np.bincount(places).max(initial=0)) * UNIT)


def total(bounds: Bounds) -> tuple[float, float]:
    low, high = outward((in_order(bounds[0]), in_order(bounds[1])), len(bounds[0]) * UNIT)
    return float(low), float(high)


def pick(bounds: Bounds, chosen: Any) -> Bounds:
    return bounds[0][chosen], bounds[1][chosen]


def join(*parts: Bounds) -> Bounds:
    return np.concatenate([low for low, _ in parts]), np.concatenate([high for _, high in parts])


def add_up(*terms: float) -> float:
    """From above."""
    return (
        total((np.zeros(1), np.array(terms)))[1] * (1 + 4 * len(terms) * UNIT) if np.isfinite(terms).all() else np.inf
    )


@dataclass(frozen=True)
class Measure:
    """The true measure is a part within these bounds, plus a rest of mass at most `lost`. A state may stand twice."""

    counts: Integers
    bounds: Bounds
    lost: float = 0.0
    # Whether the rest may hold paths that are in no state, as after an explosion. No ending speaks of those.
    strays: bool = False

    @staticmethod
    def of(masses: Masses) -> "Measure":
        if not masses.error and not masses.slack:
            return Measure(masses.counts, (masses.weights, masses.weights), masses.lost)
        low, high = outward((masses.weights, masses.weights + masses.slack), masses.error + UNIT)
        low = np.maximum(low - widen(masses.slack, masses.error)[1], 0.0) if masses.slack else low
        return Measure(masses.counts, outward((low, high), UNIT), masses.lost)

    def distribution(self) -> Masses:
        """Of a true measure with the mass 1."""
        return replace(self.masses(), is_whole=not self.lost)

    def masses(self) -> Masses:
        low, high = self.bounds
        if low is high:
            return Masses(self.counts, low, lost=self.lost)
        least, most = total(self.bounds)
        error = min(WIDTHS * (most - least) / most, 1e-3) if most else 0.0
        # The truth is not below `low`, so it has the error if it is not above this.
        excess = np.maximum(high - widen(low * (1 + error), 2 * UNIT)[0], 0.0)
        return Masses(self.counts, low, error, total(outward((excess, excess), UNIT))[1], self.lost)


def imbalance(projection: Projection, times: Floats, start: Floats) -> tuple[Floats, Floats]:
    """start + times Q, and a bound on its error."""
    if times.shape != (size := projection.size,):
        raise ProofError("a vector does not have one entry for each state")
    values, sizes = start - times * projection.outflow, np.abs(start) + np.abs(times) * projection.outflow
    if "entries" not in projection.work:
        # Every exit becomes the state after the last.
        ends = np.where(projection.successors < 0, size, projection.successors).astype(np.intp)
        projection.work["entries"] = ends, int(np.bincount(ends.ravel())[:size].max(initial=0))
    ends, crowd = projection.work["entries"]
    for places, rates in zip(ends, projection.rates, strict=True):
        flows = times * rates
        values += np.bincount(places, flows, size + 1)[:size]
        sizes += np.bincount(places, np.abs(flows), size + 1)[:size]
    return values, 1.01 * (projection.error + (crowd + len(ends) + 4) * UNIT) * sizes + UNDERFLOW


def enclose_by_residual(projection: Projection, witness: Any, start: Bounds) -> Bounds:
    """If |start + xQ| ≤ ρ (−wQ) at each state, then x is within ρ w of the solution: (−Q)⁻¹ has no negative entry."""
    times, scale = (read_array(witness[key], np.float64) for key in ("times", "scale"))
    with np.errstate(all="ignore"):
        values, errors = imbalance(projection, times, start[0])
        gains, doubt = imbalance(projection, scale, np.zeros(projection.size))
        if not ((room := -gains - doubt) > 0).all():
            raise PrecisionError("the vector that scales the error does not fall at every state")
        ratio = widen(((np.abs(values) + errors + (start[1] - start[0])) / room).max(), 6 * UNIT)[1]
        radius = widen(ratio * scale, UNIT)[1]
        return widen(np.maximum(times - radius, 0.0), UNIT)[0], widen(np.maximum(times + radius, 0.0), UNIT)[1]


def read_occupier(witnesses: Any, budget: Budget) -> Occupier:
    """A solve that has no witness is done by elimination."""

    def occupy(projection: Projection, name: str, start: Bounds) -> Bounds:
        budget.checkpoint()
        if not projection.size:
            return start
        if name in witnesses:
            return enclose_by_residual(projection, witnesses[name], start)
        if "elimination" not in projection.work:
            projection.work["elimination"] = Elimination(projection, budget)
        low, high = (projection.work["elimination"].enclose_occupation(side) for side in start)
        return low[0], high[1]

    return occupy
