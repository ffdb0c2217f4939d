"""Expected sums until the exit, from stored approximations whose residuals are bounded here."""

from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection, read_array
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNDERFLOW, UNIT, Floats, PrecisionError, widen
from sbmlbound.kernel.errors import ProofError

MAX_LIMBS = 2


def residual(projection: Projection, limbs: Floats, reward: Floats) -> tuple[Floats, Floats]:
    """QV + reward and a bound on its error, where V is the exact sum of the limbs, and 0 at every exit.

    Q is applied to differences of V, which stay small where V itself is huge.
    """
    if limbs.ndim != 2 or limbs.shape[1] != projection.size or not 1 <= len(limbs) <= MAX_LIMBS:
        raise ProofError("a vector does not have one entry for each state")
    values, sizes = reward.copy(), np.abs(reward)
    for limb in limbs:
        _add_lyapunov(1.0 * projection.rates.size, projection.successors, projection.rates, limb, values, sizes)
    return values, 1.01 * (projection.error + (len(limbs) * len(projection.rates) + 4) * UNIT) * sizes + UNDERFLOW


def enclose_solution(projection: Projection, witness: Any, reward: Floats) -> tuple[Floats, Floats]:
    """If |QV + reward| ≤ ρ (−QW) at each state, then V is within ρ W of the solution: (−Q)⁻¹ has no negative entry."""
    limbs, scale = (read_array(witness[key], np.float64) for key in ("limbs", "scale"))
    with np.errstate(all="ignore"):
        values, errors = residual(projection, limbs, reward)
        lyapunov, doubt = residual(projection, scale[None], np.zeros(projection.size))
        room = -lyapunov - doubt
        if not (room > 0).all():
            raise PrecisionError("the vector that scales the error does not fall at every state")
        ratio = widen(((np.abs(values) + errors) / room).max(), 4 * UNIT)[1]
        middle = limbs.sum(axis=0)
        radius = widen(ratio * scale + UNIT * np.abs(middle), 4 * UNIT)[1]
        return widen(np.maximum(middle - radius, 0.0), UNIT)[0], widen(np.maximum(middle + radius, 0.0), UNIT)[1]


class Witnesses:
    def __init__(self, projection: Projection, stored: Any, budget: Budget) -> None:
        self._projection, self._stored, self._budget = projection, stored, budget

    def enclose(self, name: str, reward: Floats) -> tuple[Floats, Floats]:
        self._budget.checkpoint()
        return enclose_solution(self._projection, self._stored[name], reward)


@Loop
def _add_lyapunov(successors: np.ndarray, rates: Floats, vector: Floats, values: Floats, sizes: Floats) -> None:
    for row in range(successors.shape[0]):
        for state in range(successors.shape[1]):
            following = successors[row, state]
            term = rates[row, state] * ((vector[following] if following >= 0 else 0.0) - vector[state])
            values[state] += term
            sizes[state] += abs(term)
