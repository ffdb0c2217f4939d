"""A guess of the chance of arriving from each path's state and time. It steers splitting, and affects the width alone.

The distance to the target knows nothing of the time that is left, nor of the species that drive the target.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.engine.layout import Paths

# A few thousand paths cannot fit more. Those that go best with the outcome are kept.
MAX_FEATURES = 24
# A slope must earn its keep against this many successes that say it is 0.
RIDGE = 2.0
# The guess stays within e to this power of the typical one, so that no path's weight is extreme where it is wrong.
MAX_LOG_RATIO = 3.0
NEWTON_STEPS = 8


def features(paths: Paths, horizon: float) -> Floats:
    """One row for each feature."""
    counts = paths["counts"].T
    if horizon == math.inf:
        return counts.astype(float)
    left = 1 - paths["time"] / horizon
    return np.vstack([left, np.log(left + 1e-12), counts])


@dataclass(frozen=True)
class Guide:
    """A log-linear model. Sums are by einsum, since those of BLAS depend on its number of threads."""

    rows: NDArray[np.intp]
    slopes: Floats
    centre: float  # of the linear part, over the paths that matter
    typical: float  # the chance there

    def __call__(self, table: Floats) -> Floats:
        linear = np.einsum("f,fp->p", self.slopes, table[self.rows]) - self.centre
        return np.array(self.typical * np.exp(np.clip(linear, -MAX_LOG_RATIO, MAX_LOG_RATIO)))


FLAT = Guide(np.zeros(0, np.intp), np.zeros(0), 0.0, 1.0)


def fit_guide(table: Floats, outcomes: Floats) -> Guide:
    """Poisson regression, with the outcomes scaled to count as the number of equal successes that they are worth."""
    shares = outcomes / outcomes.sum()
    spread, successes = table.std(axis=1), 1 / np.square(shares).sum()
    varying = np.flatnonzero(np.ptp(table, axis=1) > 0)
    scaled = (table[varying] - table[varying].mean(axis=1, keepdims=True)) / spread[varying, None]
    wanted = np.einsum("fp,p->f", scaled, shares)
    best = np.argsort(-np.abs(wanted), kind="stable")[:MAX_FEATURES]
    rows, scaled, wanted, slopes = varying[best], scaled[best], wanted[best], np.zeros(len(best))
    for _ in range(NEWTON_STEPS):
        linear = np.einsum("f,fp->p", slopes, scaled)
        fitted = np.exp(linear - linear.max())
        fitted /= fitted.sum()
        mean = np.einsum("fp,p->f", scaled, fitted)
        curvature = np.einsum("fp,gp->fg", scaled * fitted, scaled) - np.outer(mean, mean)
        penalty = RIDGE / successes
        step = np.linalg.solve(curvature + penalty * np.eye(len(rows)), wanted - mean - penalty * slopes)
        slopes = slopes + step / max(1.0, float(np.abs(step).max(initial=0)))
    slopes = slopes / spread[rows]
    centre = float((np.einsum("f,fp->p", slopes, table[rows]) * shares).sum())
    return Guide(rows, slopes, centre, float(outcomes.sum() / Guide(rows, slopes, centre, 1.0)(table).sum()))
