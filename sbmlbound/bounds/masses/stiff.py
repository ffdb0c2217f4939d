"""The pieces of a stage that has too many ticks, by implicit steps."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.bounds.fsp.implicit import FINEST_STEP, Galerkin
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, PrecisionError
from sbmlbound.kernel.certificate.masses.stiff import flows_in
from sbmlbound.kernel.certificate.phases.jumps import Jumps

# A stage's error is shared among about so many pieces.
EXPECTED_PIECES, MAX_ATTEMPTS = 16, 300


class Leaps:
    def __init__(self, jumps: Jumps, budget: Budget) -> None:
        budget.reserve(2000 * jumps.listing.size + 150 * jumps.listing.size**1.5, "implicit steps in time")
        self.jumps, self._budget = jumps, budget
        projection, flows = flows_in(jumps, budget)
        self._galerkin, self._outflow = Galerkin(projection, flows), projection.outflow

    def pieces(self, mass: Floats, length: Fraction, tolerance: float) -> list[dict[str, Any]]:
        """Each takes a share of the stage that is a power of 2."""
        allowed, share, done = max(FINEST_STEP, tolerance / EXPECTED_PIECES), 1.0, 0.0
        pieces: list[dict[str, Any]] = []
        for _ in range(MAX_ATTEMPTS):
            self._budget.checkpoint()
            duration = float(Fraction(share) * length)
            with np.errstate(all="ignore"):
                limbs, truncation, rounding = self._galerkin.piece(mass, duration, allowed)
            if not (truncation <= allowed and rounding <= 10 * allowed):
                # Far from fitting, as where fast reactions have yet to balance, one halving would not do.
                share /= 2 if truncation < 1e4 * allowed else 8
                if share < 2.0**-50:
                    break
                continue
            weights = np.abs(limbs[0]).sum(axis=0) * (2 * duration * self._outflow + 4 * limbs.shape[1] ** 2)
            support = np.flatnonzero(weights > allowed / 1e3 / len(mass)).astype(np.int32)
            pieces.append({"duration": share, "support": support, "limbs": limbs[:, :, support]})
            mass, done = limbs[0].sum(axis=0), done + share
            if done == 1:
                return pieces
            if truncation < max(allowed / 30, FINEST_STEP / 5) and math.fmod(done, 2 * share) == 0:
                share *= 2
        raise PrecisionError("implicit steps do not converge")
