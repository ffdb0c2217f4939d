"""The distribution of a stiff chain as a polynomial on each piece of time, by Radau collocation."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from sbmlbound.bounds.states.direct import factorize, generator, start_vector
from sbmlbound.budget import Budget
from sbmlbound.certificate.states.listing import Listing
from sbmlbound.certificate.states.pieces import MAX_DURATION, defect
from sbmlbound.certificate.states.rounding import Floats, PrecisionError

STAGES = 8
# The tolerance is shared among about so many pieces.
EXPECTED_PIECES = 100
MAX_ATTEMPTS = 3000


class _Collocation:
    """A piece is its start plus Σ c_k (T_k − T_k(0)). The equations for c decouple into complex linear systems."""

    def __init__(self, listing: Listing) -> None:
        from scipy.sparse import identity

        nodes = np.sort(legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real)
        self._at_start = (-1.0) ** np.arange(1, STAGES + 1)
        self._values = chebyshev.chebvander(nodes, STAGES)[:, 1:] - self._at_start
        self._slopes = 2 * chebyshev.chebval(nodes, chebyshev.chebder(np.eye(STAGES + 1))).T[:, 1:]
        poles, vectors = np.linalg.eig(self._slopes @ np.linalg.inv(self._values))
        # Poles come in conjugate pairs, and one of each is enough.
        upper = poles.imag > 0
        self._into, self._out_of = np.linalg.inv(vectors)[upper], 2 * np.linalg.solve(self._values, vectors[:, upper])
        self._forward = generator(listing).T.tocsr()
        unit = identity(listing.size, format="csr")
        self._factors = lru_cache(maxsize=3)(
            lambda duration: [factorize(pole * unit - duration * self._forward) for pole in poles[upper]]
        )

    def piece(self, start: Floats, duration: float) -> Floats:
        rest = np.zeros((STAGES, len(start)))
        # The second pass removes what the ill-conditioned change of basis lost.
        for _ in range(2):
            misses = duration * (self._forward @ (start + self._values @ rest).T).T - self._slopes @ rest
            parts = zip(self._factors(duration), self._into @ misses, strict=True)
            rest = rest + (self._out_of @ np.array([factors.solve(part) for factors, part in parts])).real
        coefficients = np.vstack([start - self._at_start @ rest, rest])
        return np.where(np.abs(coefficients) > 1e-60, coefficients, 0.0)


def integrate(
    listing: Listing, horizon: Fraction, tolerance: float, seconds: float, budget: Budget
) -> tuple[list[dict[str, Any]], Fraction, Floats]:
    """The pieces, the time at which they end, and the occupation. They end early if `seconds` are used up."""
    collocation, vector, occupation = _Collocation(listing), start_vector(listing), np.zeros(listing.size)
    integrals = np.array([0.0 if degree % 2 else 1 / (1 - degree**2) for degree in range(STAGES + 1)])
    duration = 2.0 ** math.floor(-math.log2(listing.outflow[listing.start]))
    allowed, reserve = tolerance / EXPECTED_PIECES, budget.seconds_left() - seconds
    pieces: list[dict[str, Any]] = []
    now, pause = Fraction(0), 0
    for _ in range(MAX_ATTEMPTS):
        if now >= horizon or budget.seconds_left() < reserve:
            break
        budget.checkpoint()
        budget.reserve(2000 * listing.size, f"following {listing.size:,} states in time")
        while duration >= 2 * (horizon - now) or duration > MAX_DURATION:
            duration /= 2
        with np.errstate(all="ignore"):
            coefficients = collocation.piece(vector, duration)
            computed, rounding = defect(listing, duration, coefficients)
        # Shorter pieces would not lessen the rounding.
        room = (allowed + rounding) / max(computed, 1e-300)
        if not room >= 1:
            duration, pause = duration / 2, 2
            continue
        if not rounding < 0.1:
            raise PrecisionError("too many reactions fire for double precision")
        pieces.append({"duration": duration, "coefficients": coefficients})
        occupation += duration * np.abs(integrals @ coefficients)
        vector, now, pause = coefficients.sum(axis=0), now + Fraction(duration), pause - 1
        if pause <= 0 and (room > 100 or computed < rounding):
            duration *= 2
    return pieces, now, occupation
