"""The SDP as the solvers see it.

Each region has a measure, given by weights y at its nodes, and a polynomial, given by its values there.

    moment form:  minimise Σ b·y   where Σ Aᵀy = e, and each Pᵀ diag(w y) P is positive semidefinite
    dual form:    maximise e·c     where b − A c = Σ w · diag(P Z Pᵀ), and each Z is positive semidefinite

The unknowns c are the coefficients of V for a lower bound, and of −V for an upper one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sbmlbound.bounds.sdp.solver import chebyshev
from sbmlbound.bounds.sdp.solver.chebyshev import Array

# The cost of missing an inequality that the check does not forgive.
FATAL = 1e30


@dataclass(frozen=True)
class Cone:
    """A moment matrix or a localizing matrix, for each region of a batch."""

    basis: Array  # P: (nodes, size)
    weights: Array  # w: (regions, nodes)


@dataclass(frozen=True)
class Batch:
    """Regions of one shape. The first cone is the moment matrix."""

    dimension: int
    degree: int
    cones: tuple[Cone, ...]
    matrix: Array  # A: (regions, nodes, width), padded with zeros
    columns: Array  # (regions, width): which unknown each column of A multiplies
    constants: Array  # b: (regions, nodes)
    groups: list[tuple[int, ...]]  # for each region, the groups of unknowns that its columns run through
    # The cost to the objective of missing a region's inequality by 1, for each region.
    penalties: Array
    names: list[int]
    row_scales: Array  # what each region's inequality was divided by
    # To turn Z into the certificate's sums of squares: for each cone, each region's multiplier and scale.
    multipliers: list[list[Any]]
    scales: list[Array]

    @property
    def strict(self) -> Array:
        return self.penalties == FATAL

    def apply(self, unknowns: Array) -> Array:
        return (self.matrix @ unknowns[self.columns][:, :, None])[:, :, 0]

    def apply_transposed(self, weights: Array, size: int) -> Array:
        return np.bincount(self.columns.ravel(), (weights[:, None, :] @ self.matrix).ravel(), minlength=size)


@dataclass(frozen=True)
class Program:
    batches: list[Batch]
    offsets: Array  # where each group of unknowns (those of one cell) starts, and where the last ends
    objective: Array  # e

    @property
    def size(self) -> int:
        return int(self.offsets[-1])


@dataclass(frozen=True)
class Solution:
    unknowns: Array
    factors: list[list[Array]]  # for each batch and cone: F, with Z = F Fᵀ
    weights: list[Array]  # y, for each batch


def squares_at_nodes(batch: Batch, factors: list[Array]) -> Array:
    return sum(cone.weights * np.square(cone.basis @ f).sum(-1) for cone, f in zip(batch.cones, factors, strict=True))


def spare_constant(factor: Array) -> tuple[Array, Array]:
    """Split Z into F′ F′ᵀ and the largest constant that it holds, which can then absorb rounding errors."""
    triangle = np.asarray(np.linalg.qr(factor[:, ::-1].transpose(0, 2, 1), mode="r"))
    return triangle[:, :-1, ::-1].transpose(0, 2, 1), triangle[:, -1, -1] ** 2


def shortfalls(batch: Batch, unknowns: Array, factors: list[Array]) -> Array:
    """What the check will find: by how much each region's inequality may be missed. Negative is to spare."""
    rest = batch.constants - batch.apply(unknowns) - squares_at_nodes(batch, factors)
    coefficients = rest @ chebyshev.from_nodes(batch.dimension, batch.degree).T
    # The check works from exact numbers, and so also sees the rounding errors in A.
    rounding = 2e-16 * (np.abs(batch.matrix).max(axis=1) * np.abs(unknowns[batch.columns])).sum(axis=1)
    return np.abs(coefficients[:, 1:]).sum(axis=1) - coefficients[:, 0] + rounding - spare_constant(factors[0])[1]


def correction(program: Program, unknowns: Array, factors: list[list[Array]]) -> float:
    """About how much of the dual value the check will take away."""
    costs = [
        shortfalls(batch, unknowns, own).clip(0) * batch.penalties
        for batch, own in zip(program.batches, factors, strict=True)
    ]
    return float(max(cost.max() for cost in costs))
