"""The distribution of a stiff chain as a polynomial on each piece of time, by a discontinuous Galerkin method."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from sbmlbound.bounds.fsp.direct import factorize, generator, start_vector
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats
from sbmlbound.kernel.certificate.fsp.methods.flows import Flows
from sbmlbound.kernel.certificate.fsp.methods.pieces import MAX_DURATION, defect, derivative

TERMS = 10
MAX_REFINEMENTS = 12
# Rounding hides any smaller error of one piece.
FINEST_STEP = 1e-12
# The tolerance is shared among about so many pieces.
EXPECTED_PIECES = 30
MAX_ATTEMPTS = 1500


class Galerkin:
    """A piece's residual is its jump times the polynomial that represents evaluation at the start.

    The method is Radau IIA in another form, and so damps fast modes fully. Its equations decouple into complex systems.
    """

    def __init__(self, projection: Projection, flows: Flows) -> None:
        from scipy.sparse import identity

        self._flows, self._outflow, self._at_start = flows, projection.outflow, (-1.0) ** np.arange(TERMS)
        start = legendre.Legendre(self._at_start * (2 * np.arange(TERMS) + 1))
        self._lift = np.array(start.convert(kind=chebyshev.Chebyshev).coef, dtype=np.float64)
        poles, vectors = np.linalg.eig(derivative(TERMS) + np.outer(self._lift, self._at_start))
        # Poles come in conjugate pairs, and one of each is enough.
        upper = poles.imag > 0
        self._into, self._out_of = np.linalg.inv(vectors)[upper], 2 * vectors[:, upper]
        forward, unit = generator(projection).T.tocsc(), identity(projection.size, format="csc")
        self._factors = lru_cache(maxsize=3)(
            lambda duration: [factorize(pole * unit - duration * forward) for pole in poles[upper]]
        )

    def piece(self, start: Floats, duration: float, allowed: float) -> tuple[Floats, float, float]:
        """The limbs, the error that a shorter piece would lessen, and the error that rounding leaves."""
        limbs, misses, left = np.zeros((1, TERMS, len(start))), np.outer(self._lift, start), math.inf
        for _ in range(MAX_REFINEMENTS):
            parts = zip(self._factors(duration), self._into @ misses, strict=True)
            change = (self._out_of @ np.array([factors.solve(part) for factors, part in parts])).real + limbs[1:].sum(0)
            high = limbs[0] + change
            part = high - limbs[0]
            both = np.array([high, (limbs[0] - (high - part)) + (change - part)]) * (np.abs(high) > 1e-60)
            # A second limb doubles the size of the certificate, so it is kept only where fast flows need it.
            limbs = both if duration * (np.abs(high) @ self._outflow).sum() * UNIT > allowed / 10 else both[:1]
            found, jump = defect(self._flows, duration, limbs), start - self._at_start @ limbs[0]
            misses, before = np.outer(self._lift, jump) - found.residual, left
            left, truncation = float(np.abs(misses).sum()), float(np.abs(jump).sum() * (1 + np.abs(self._lift).sum()))
            if not allowed / 4 < left < before / 2 or truncation > allowed + 1000 * left:
                break
        return limbs, truncation, left + found.rounding


def integrate(
    projection: Projection, flows: Flows, horizon: Fraction, tolerance: float, seconds: float, budget: Budget
) -> tuple[list[dict[str, Any]], Fraction, Floats]:
    """The pieces, the time at which they end, and the occupation. They end early if `seconds` are used up."""
    galerkin, vector, occupation = Galerkin(projection, flows), start_vector(projection), np.zeros(projection.size)
    integrals = np.array([0.0 if degree % 2 else 1 / (1 - degree**2) for degree in range(TERMS)])
    duration = 2.0 ** math.floor(-math.log2(projection.outflow[projection.start]))
    allowed, reserve = max(FINEST_STEP, tolerance / EXPECTED_PIECES), budget.seconds_left() - seconds
    pieces: list[dict[str, Any]] = []
    now, pause = Fraction(0), 0
    for _ in range(MAX_ATTEMPTS):
        if now >= horizon or budget.seconds_left() < reserve:
            break
        budget.checkpoint()
        budget.reserve(2000 * projection.size, f"following {projection.size:,} states in time")
        while duration >= 2 * (horizon - now) or duration > MAX_DURATION:
            duration /= 2
        with np.errstate(all="ignore"):
            limbs, truncation, rounding = galerkin.piece(vector, duration, allowed)
        room = allowed / max(truncation, 1e-300)
        # Only the longest pieces are too ill-conditioned to refine.
        if not (room >= 1 and rounding <= 10 * allowed):
            duration, pause = duration / 2, 2
            continue
        weights = np.abs(limbs[0]).sum(axis=0) * (2 * duration * projection.outflow + 4 * TERMS**2)
        support = np.flatnonzero(weights > allowed / 10 / projection.size).astype(np.int32)
        pieces.append({"duration": duration, "support": support, "limbs": limbs[:, :, support]})
        occupation += duration * np.abs(integrals @ limbs[0])
        vector, now, pause = limbs[0].sum(axis=0), now + Fraction(duration), pause - 1
        if pause <= 0 and (room > 100 or truncation < FINEST_STEP / 5):
            duration *= 2
    return pieces, now, occupation
