"""Bounds with a horizon for stiff chains, from a stored distribution that is a polynomial on each piece of time.

The chain's semigroup does not lengthen any vector in the 1-norm. So a stored distribution is off by at most the
integral of its residual's norm plus its jumps, in all states and exits together.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, TARGET, Projection, read_array
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Enclosure, Floats, exact_bounds
from sbmlbound.kernel.certificate.fsp.methods.flows import Flows
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Passage

MAX_DEGREE = 16
# With rates up to 1e100, these keep underflows negligible and overflows away.
MAX_DURATION, MAX_COEFFICIENT = 1e100, 1e3
_UNDERFLOWS = Fraction(1, 10**180)


def derivative(terms: int) -> Floats:
    """d/ds on the Chebyshev polynomials of [0, 1]. Its entries are integers."""
    rows, columns = np.indices((terms, terms))
    return np.where((columns > rows) & ((columns - rows) % 2 == 1), np.where(rows == 0, 2.0, 4.0) * columns, 0.0)


def _combine(matrix: Floats, coefficients: Floats) -> Floats:
    """A matrix product in a fixed order of operations, so that every machine gets the same bits."""
    total = np.zeros((len(matrix), coefficients.shape[1]))
    for column, row in zip(matrix.T, coefficients, strict=True):
        total += column[:, None] * row
    return total


class Defect(NamedTuple):
    residual: Floats  # its Chebyshev coefficients, times the duration
    rounding: float  # a bound on the sum of the errors in these, and in the flows times the duration
    flows: Floats


def defect(flows: Flows, duration: float, limbs: Floats) -> Defect:
    """The coefficients of the piece are the sum of one or two limbs."""
    terms = limbs.shape[1]
    flow, error = flows.of(limbs[0], limbs[1] if len(limbs) == 2 else np.zeros_like(limbs[0]))
    residual = _combine(derivative(terms), limbs[0]) - duration * flow[:, :-3]
    changing = (derivative(terms).sum(axis=0) * np.abs(limbs[0]).sum(axis=1)).sum() * (terms + 4) * UNIT
    return Defect(residual, float(duration * (error + UNIT * np.abs(flow).sum()) + changing), flow)


def flows_of(problem: Problem, projection: Projection, budget: Budget) -> Flows:
    if "flows" not in projection.work:
        projection.work["flows"] = Flows(problem, projection, budget)
    flows: Flows = projection.work["flows"]
    return flows


def read_piece(piece: Any, size: int) -> tuple[float, Floats]:
    """Coefficients are stored only for the states of the piece's support."""
    duration, stored = piece["duration"], read_array(piece["limbs"], np.float64)
    if type(duration) is not float or not 0 < duration <= MAX_DURATION:
        raise ProofError("a piece of time has a duration out of range")
    if stored.ndim != 3 or len(stored) not in (1, 2) or not 1 <= stored.shape[1] <= MAX_DEGREE + 1:
        raise ProofError("a piece of time has the wrong shape")
    limbs = np.zeros((*stored.shape[:2], size))
    limbs[:, :, read_array(piece["support"], np.int32)] = stored
    if np.abs(limbs).max() > MAX_COEFFICIENT or (np.abs(limbs[1:]) > 2 * UNIT * np.abs(limbs[0])).any():
        raise ProofError("a piece of time has a coefficient out of range")
    return duration, limbs


def _exact(value: float | Fraction) -> Any:
    from flint import fmpq

    return fmpq(*value.as_integer_ratio())


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def estimates(
    problem: Problem,
    projection: Projection,
    stored: Any,
    measures: Sequence[Passage],
    horizons: Sequence[Fraction],
    budget: Budget,
) -> Iterator[Enclosure]:
    from flint import fmpq_poly, fmpz_poly

    # About ten arrays hold a number for each state and degree.
    budget.reserve(80 * (MAX_DEGREE + 1) * projection.size, f"following {projection.size:,} states in time")
    basis = [fmpq_poly(fmpz_poly.chebyshev_t(degree))(fmpq_poly([-1, 2])) for degree in range(MAX_DEGREE + 1)]
    previous, error, now = np.zeros((1, projection.size)), _UNDERFLOWS, Fraction(0)
    previous[0, projection.start] = 1.0
    # For TARGET and ESCAPE: the mass absorbed, its integral over time t, and the integral of 2t times it.
    totals = {kind: [fmpq_poly(0)] * 3 for kind in (TARGET, ESCAPE)}
    waiting, flows = sorted(set(horizons)), flows_of(problem, projection, budget)
    for piece in stored:
        budget.checkpoint()
        duration, limbs = read_piece(piece, projection.size)
        found, coefficients = defect(flows, duration, limbs), limbs[0]
        ends = np.vstack([previous, coefficients * -((-1.0) ** np.arange(len(coefficients)))[:, None]])
        owed = np.abs(found.residual).sum() + found.rounding + np.abs(ends.sum(axis=0)).sum()
        owed += (len(ends) + 2) * UNIT * np.abs(ends).sum()

        length = _exact(duration)
        time = fmpq_poly([_exact(now), length])
        for kind, (mass, first, second) in totals.items():
            inflow = sum(
                shape * _exact(size) for shape, size in zip(basis, found.flows[:, kind].tolist(), strict=False)
            )
            mass = mass(1) + (inflow * length).integral()
            first, second = first(1) + (mass * length).integral(), second(1) + (2 * time * mass * length).integral()
            totals[kind] = [mass, first, second]
        error += exact_bounds(owed, 2 * (ends.size + 64) * UNIT)[1]

        while waiting and waiting[0] <= now + Fraction(duration):
            budget.checkpoint()
            horizon = waiting.pop(0)
            share = _exact((horizon - now) / Fraction(duration))
            for measure in measures:
                power = POWERS[measure]
                arrived, escaped = (_fraction(totals[kind][power](share)) for kind in (TARGET, ESCAPE))
                slack, escaped = error * horizon**power, max(escaped, Fraction(0))
                least = arrived if power == 0 else horizon**power - arrived - escaped
                if measure in WHOLE:
                    # By parts, E[τᵖ; τ ≤ T] = Tᵖ P(τ ≤ T) − ∫ P(τ ≤ t) d(tᵖ).
                    there, gone = (horizon**power * _fraction(totals[kind][0](share)) for kind in (TARGET, ESCAPE))
                    least, escaped, slack = there - arrived, max(gone, Fraction(0)), 2 * slack
                yield Enclosure.of(measure, horizon, least - slack, least + slack, escaped, escaped)
        previous, now = coefficients, now + Fraction(duration)
    if waiting:
        raise ProofError("the pieces of time end before the horizon")
