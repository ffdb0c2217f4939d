"""Expected sums until the exit, from stored approximations whose residuals are bounded here."""

from typing import Any

import numpy as np

from sbmlbound.budget import Budget
from sbmlbound.certificate.states.compiled import Kernel
from sbmlbound.certificate.states.listing import Listing, read_array
from sbmlbound.certificate.states.rounding import UNDERFLOW, UNIT, Floats, PrecisionError, widen
from sbmlbound.errors import ProofError

MAX_LIMBS = 2


def residual(listing: Listing, limbs: Floats, reward: Floats) -> tuple[Floats, Floats]:
    """QV + reward and a bound on its error, where V is the exact sum of the limbs, and 0 at every exit.

    Q is applied to differences of V, which stay small where V itself is huge.
    """
    if limbs.ndim != 2 or limbs.shape[1] != listing.size or not 1 <= len(limbs) <= MAX_LIMBS:
        raise ProofError("a vector does not have one entry for each state")
    values, sizes = reward.copy(), np.abs(reward)
    for limb in limbs:
        _add_drift(1.0 * listing.rates.size, listing.successors, listing.rates, limb, values, sizes)
    return values, 1.01 * (listing.error + (len(limbs) * len(listing.rates) + 4) * UNIT) * sizes + UNDERFLOW


def enclose_solution(listing: Listing, witness: Any, reward: Floats) -> tuple[Floats, Floats]:
    """If |QV + reward| ≤ ρ (−QW) at each state, then V is within ρ W of the solution: (−Q)⁻¹ has no negative entry."""
    limbs, scale = (read_array(witness[key], np.float64) for key in ("limbs", "scale"))
    with np.errstate(all="ignore"):
        values, errors = residual(listing, limbs, reward)
        drift, doubt = residual(listing, scale[None], np.zeros(listing.size))
        room = -drift - doubt
        if not (room > 0).all():
            raise PrecisionError("the vector that scales the error does not fall at every state")
        ratio = widen(((np.abs(values) + errors) / room).max(), 4 * UNIT)[1]
        middle = limbs.sum(axis=0)
        radius = widen(ratio * scale + UNIT * np.abs(middle), 4 * UNIT)[1]
        return widen(np.maximum(middle - radius, 0.0), UNIT)[0], widen(np.maximum(middle + radius, 0.0), UNIT)[1]


class Witnesses:
    def __init__(self, listing: Listing, stored: Any, budget: Budget) -> None:
        self._listing, self._stored, self._budget = listing, stored, budget

    def enclose(self, name: str, reward: Floats) -> tuple[Floats, Floats]:
        self._budget.checkpoint()
        return enclose_solution(self._listing, self._stored[name], reward)


@Kernel
def _add_drift(successors: np.ndarray, rates: Floats, vector: Floats, values: Floats, sizes: Floats) -> None:
    for row in range(successors.shape[0]):
        for state in range(successors.shape[1]):
            following = successors[row, state]
            term = rates[row, state] * ((vector[following] if following >= 0 else 0.0) - vector[state])
            values[state] += term
            sizes[state] += abs(term)
