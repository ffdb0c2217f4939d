"""Bounds with a horizon for stiff chains, from a stored distribution that is a polynomial on each piece of time.

The chain's semigroup does not lengthen any vector in the 1-norm. So a stored distribution is off by at most the
integral of its residual's norm plus its jumps, in all states and exits together.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from sbmlbound.budget import Budget
from sbmlbound.certificate.facts import Measure
from sbmlbound.certificate.states.listing import ESCAPE, TARGET, Listing, read_array
from sbmlbound.certificate.states.rounding import POWERS, UNIT, Estimate, Floats, exact_bounds
from sbmlbound.errors import ProofError

MAX_DEGREE = 16
# With rates up to 1e100, these keep underflows negligible and overflows away.
MAX_DURATION, MAX_COEFFICIENT = 1e100, 1e3
_UNDERFLOWS = Fraction(1, 10**180)


@cache
def _derivative(terms: int) -> Floats:
    """d/ds on the Chebyshev polynomials of [0, 1]. Its entries are integers."""
    rows, columns = np.indices((terms, terms))
    return np.where((columns > rows) & ((columns - rows) % 2 == 1), np.where(rows == 0, 2.0, 4.0) * columns, 0.0)


def _combine(matrix: Floats, coefficients: Floats) -> Floats:
    """A matrix product in a fixed order of operations, so that every machine gets the same bits."""
    total = np.zeros((len(matrix), coefficients.shape[1]))
    for column, row in zip(matrix.T, coefficients, strict=True):
        total += column[:, None] * row
    return total


def defect(listing: Listing, duration: float, coefficients: Floats) -> tuple[float, float]:
    """The integral of the residual's norm over one piece, as computed, and a bound on the rounding in that."""
    terms = len(coefficients)
    flow = -coefficients * listing.outflow
    for successors, rates in zip(listing.successors, listing.rates, strict=True):
        sources = np.flatnonzero(successors >= 0)
        flow[:, successors[sources]] += coefficients[:, sources] * rates[sources]
    computed = np.abs(_combine(_derivative(terms), coefficients) - duration * flow).sum()
    sizes = np.abs(coefficients)
    moving = 2 * duration * (sizes * listing.outflow).sum() * (listing.error + (len(listing.rates) + 4) * UNIT)
    changing = (_derivative(terms).sum(axis=0) * sizes.sum(axis=1)).sum() * (terms + 2) * UNIT
    return float(computed), float(moving + changing)


def _exact(value: float | Fraction) -> Any:
    from flint import fmpq

    return fmpq(*value.as_integer_ratio())


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def estimates(
    listing: Listing, stored: Any, measures: Sequence[Measure], horizons: Sequence[Fraction], budget: Budget
) -> Iterator[Estimate]:
    from flint import fmpq_poly, fmpz_poly

    basis = [fmpq_poly(fmpz_poly.chebyshev_t(degree))(fmpq_poly([-1, 2])) for degree in range(MAX_DEGREE + 1)]
    previous, error, now = np.zeros((1, listing.size)), _UNDERFLOWS, Fraction(0)
    previous[0, listing.start] = 1.0
    # For TARGET and ESCAPE: the mass absorbed, its integral over time t, and the integral of 2t times it.
    totals = {kind: [fmpq_poly(0)] * 3 for kind in (TARGET, ESCAPE)}
    waiting = sorted(set(horizons))
    for piece in stored:
        budget.checkpoint()
        duration, coefficients = piece["duration"], read_array(piece["coefficients"], np.float64)
        if type(duration) is not float or not 0 < duration <= MAX_DURATION or coefficients.ndim != 2:
            raise ProofError("a piece of time is malformed")
        terms, sizes = len(coefficients), np.abs(coefficients)
        if coefficients.shape[1] != listing.size or not 1 <= terms <= MAX_DEGREE + 1 or sizes.max() > MAX_COEFFICIENT:
            raise ProofError("a piece of time has the wrong coefficients")
        ends = np.vstack([previous, coefficients * -((-1.0) ** np.arange(terms))[:, None]])
        owed = sum(defect(listing, duration, coefficients)) + np.abs(ends.sum(axis=0)).sum()
        owed += len(ends) * UNIT * np.abs(ends).sum()

        length = _exact(duration)
        time = fmpq_poly([_exact(now), length])
        for kind, (mass, first, second) in totals.items():
            sources = np.flatnonzero(listing.exits[kind])
            inflows = coefficients[:, sources] * listing.exits[kind][sources]
            owed += duration * np.abs(inflows).sum() * (listing.error + (len(sources) + 1) * UNIT)
            inflow = sum(shape * _exact(float(size)) for shape, size in zip(basis, inflows.sum(axis=1), strict=False))
            mass = mass(1) + (inflow * length).integral()
            first, second = first(1) + (mass * length).integral(), second(1) + (2 * time * mass * length).integral()
            totals[kind] = [mass, first, second]
        error += exact_bounds(owed, 2 * (ends.size + 64) * UNIT + 2 * listing.error)[1]

        while waiting and waiting[0] <= now + Fraction(duration):
            horizon = waiting.pop(0)
            share = _exact((horizon - now) / Fraction(duration))
            for measure in measures:
                power = POWERS[measure]
                arrived, escaped = (_fraction(totals[kind][power](share)) for kind in (TARGET, ESCAPE))
                slack, escaped = error * horizon**power, max(escaped, Fraction(0))
                least = arrived if power == 0 else horizon**power - arrived - escaped
                yield Estimate.of(measure, horizon, least - slack, least + slack, escaped)
        previous, now = coefficients, now + Fraction(duration)
    if waiting:
        raise ProofError("the pieces of time end before the horizon")
