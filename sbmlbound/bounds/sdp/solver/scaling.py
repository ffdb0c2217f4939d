"""The Nesterov-Todd scaling of the cones, and the algebra of a batch of regions under it."""

import math
from functools import cache

import numpy as np
from scipy.linalg import lapack

from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.solver.program import Batch, Cone, shortfalls, squares_at_nodes
from sbmlbound.kernel.budget import Budget

FIRST_MOMENTS = 1e3


def transposed(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)


def diagonals(matrices: Array) -> Array:
    return np.einsum("rii->ri", matrices)


class Pair:
    """The matrices S and Z of one cone, as a scaling T and a spectrum λ with Tᵀ S T = diag(λ) and Z = T diag(λ) Tᵀ."""

    def __init__(self, cone: Cone) -> None:
        self.cone, count, size = cone, len(cone.weights), cone.basis.shape[1]
        self.scaling = np.tile(np.eye(size), (count, 1, 1)) * FIRST_MOMENTS**-0.25
        self.spectrum = np.ones((count, size)) * FIRST_MOMENTS**0.5
        self.basis = cone.basis @ self.scaling

    def moments(self, weights: Array) -> Array:
        return transposed(self.basis) @ (self.basis * (self.cone.weights * weights)[:, :, None])

    def values(self, gram: Array) -> Array:
        return self.cone.weights * np.einsum("rns,rns->rn", self.basis @ gram, self.basis)

    def squares(self) -> Array:
        return self.cone.weights * (np.square(self.basis) @ self.spectrum[:, :, None])[:, :, 0]

    def factor(self) -> Array:
        return self.scaling * np.sqrt(self.spectrum)[:, None, :]

    def extremes(self, direction: Array) -> tuple[float, float]:
        """The least and the greatest eigenvalue of a direction, relative to the present point."""
        root = self.spectrum**-0.5
        relative = direction * root[:, :, None] * root[:, None, :]
        values = np.linalg.eigvalsh(relative) if relative.shape[1] > 1 else relative
        return float(values.min()), float(values.max())

    def advance(self, moments: Array, gram: Array) -> None:
        diagonals(moments)[:] += self.spectrum
        diagonals(gram)[:] += self.spectrum
        root = np.linalg.cholesky(gram)
        values, vectors = np.linalg.eigh(transposed(root) @ moments @ root)
        if not values.min() > 0:
            raise np.linalg.LinAlgError("the step left the cone")
        self.spectrum = np.sqrt(values)
        self.scaling = self.scaling @ (root @ vectors) / np.sqrt(self.spectrum)[:, None, :]
        self.basis = self.cone.basis @ self.scaling


@cache
def _triangle(size: int) -> tuple[Array, Array, Array]:
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))


class Regions:
    def __init__(self, batch: Batch) -> None:
        self.batch, self.pairs = batch, [Pair(cone) for cone in batch.cones]
        self.weights = np.zeros_like(batch.constants)
        self.whitening: Array = None

    def eliminate(self, orthogonal: bool, budget: Budget) -> Array:
        """Find L⁻¹, where L Lᵀ is each region's Hessian, and return L⁻¹ A."""
        count, nodes = self.weights.shape
        self.whitening = np.empty((count, nodes, nodes))
        if nodes == 1:
            self.whitening[:] = self.pairs[0].basis ** -2.0
        elif orthogonal:
            for region in range(count):
                budget.checkpoint()
                packed, _, _ = lapack.dgeqrt(min(16, nodes), self._root(region).T, overwrite_a=True)
                self.whitening[region] = np.triu(lapack.dtrtri(packed[:nodes])[0]).T
        else:
            hessian = np.zeros_like(self.whitening)
            for pair in self.pairs:
                weighted = pair.basis * pair.cone.weights[:, :, None]
                kernel = weighted @ np.ascontiguousarray(transposed(pair.basis))
                kernel *= transposed(kernel)
                hessian += kernel
            diagonals(hessian)[:] *= 1 + 1e-15
            for region in range(count):
                upper, failed = lapack.dpotrf(hessian[region].T, overwrite_a=True)
                if failed:
                    raise np.linalg.LinAlgError("a Hessian is not positive definite")
                self.whitening[region] = lapack.dtrtri(upper, overwrite_c=True)[0].T
        return self.whitening @ self.batch.matrix

    def _root(self, region: int) -> Array:
        parts = []
        for pair in self.pairs:
            basis = pair.basis[region]
            rows, columns, factors = _triangle(basis.shape[1])
            parts.append((basis * pair.cone.weights[region, :, None])[:, rows] * basis[:, columns] * factors)
        return np.concatenate(parts, axis=1)

    def divide(self, values: Array) -> Array:
        return (transposed(self.whitening @ values[:, :, None]) @ self.whitening)[:, 0]

    def polished_factors(self, unknowns: Array, tolerance: float, budget: Budget) -> list[Array]:
        """The factors of Z, with the rounding errors of many steps taken out where the check would charge for them.

        The least change in the barrier's norm does that. It is found by QR alone, whose residual is always small.
        """
        batch, factors = self.batch, [pair.factor() for pair in self.pairs]
        rests = batch.constants - batch.apply(unknowns) - squares_at_nodes(batch, factors)
        for region in np.flatnonzero(shortfalls(batch, unknowns, factors) * batch.penalties > tolerance).tolist():
            budget.checkpoint()
            root = self._root(region)
            right = np.zeros(root.shape[1])
            right[: len(root)] = rests[region]
            change = lapack.dgels(root.T, right, trans="T", lwork=64 * len(right), overwrite_a=True)[1]
            for pair, factor in zip(self.pairs, factors, strict=True):
                rows, columns, stretch = _triangle(factor.shape[1])
                gram = np.diag(pair.spectrum[region])
                gram[rows, columns] += change[: len(rows)] / stretch
                change = change[len(rows) :]
                upper, failed = lapack.dpotrf(gram)
                if not failed:
                    factor[region] = pair.scaling[region] @ upper.T
        return factors
