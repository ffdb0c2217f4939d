"""Factorizations of a projection's generator, and the time spent in each state."""

from typing import Any

import numpy as np

from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.elimination import Elimination


def generator(projection: Projection) -> Any:
    """Q as a sparse matrix, on the listed states."""
    from scipy.sparse import coo_array

    rows, sources = np.nonzero(projection.successors >= 0)
    states = np.arange(projection.size)
    entries = np.concatenate([projection.rates[rows, sources], -projection.outflow])
    places = np.concatenate([sources, states]), np.concatenate([projection.successors[rows, sources], states])
    return coo_array((entries, places), shape=(projection.size,) * 2).tocsc()


def factorize(matrix: Any) -> Any:
    """Diagonal pivots are stable for these matrices, and keep the small entries of a solution accurate."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise PrecisionError("a linear system is singular in double precision") from None


class Direct:
    failed = False

    def __init__(self, projection: Projection) -> None:
        self.factors = factorize(-generator(projection))

    def solve(self, reward: Floats, reduction: float) -> Floats:
        solution: Floats = self.factors.solve(reward)
        return solution


def start_vector(projection: Projection) -> Floats:
    vector = np.zeros(projection.size)
    vector[projection.start] = 1.0
    return vector


def occupation_by(elimination: Elimination, projection: Projection) -> Floats:
    return elimination.occupation(start_vector(projection))
