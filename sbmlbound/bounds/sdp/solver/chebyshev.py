"""Products of Chebyshev polynomials on the cube [−1, 1]ⁿ, and points at which to interpolate them."""

import itertools
import math
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import qr

Array: TypeAlias = Any

CANDIDATES_PER_NODE = 6


def size(dimension: int, degree: int) -> int:
    return math.comb(dimension + degree, dimension)


@cache
def exponents(dimension: int, degree: int) -> Array:
    """One row for each basis function, in the order in which certificates store them."""
    rows = [row for row in itertools.product(range(degree, -1, -1), repeat=dimension) if sum(row) <= degree]
    return np.array(sorted(rows, key=sum), dtype=int).reshape(len(rows), dimension)


def evaluate(points: Array, degree: int, last_axis_slope: bool = False) -> Array:
    """The basis at points (…, dimension), as (…, size). Or its derivative along the last axis."""
    dimension = points.shape[-1]
    powers = exponents(dimension, degree)
    if not dimension:
        return np.ones((*points.shape[:-1], 1))
    tables = chebyshev.chebvander(points, degree)
    if last_axis_slope:
        tables[..., -1, :] = tables[..., -1, :-1] @ chebyshev.chebder(np.eye(degree + 1))
    values = tables[..., 0, powers[:, 0]]
    for axis in range(1, dimension):
        values *= tables[..., axis, powers[:, axis]]
    return values


@cache
def nodes(dimension: int, degree: int) -> Array:
    """As many points as the basis has functions: Chebyshev points, thinned by a pivoted QR."""
    if not dimension or not degree:
        return np.zeros((1, dimension))
    line = np.cos(np.pi * np.arange(degree + 1) / degree)
    count = size(dimension, degree)
    if len(line) ** dimension <= CANDIDATES_PER_NODE * count:
        candidates = np.array(list(itertools.product(line, repeat=dimension)))
    else:
        candidates = np.random.default_rng(0).choice(line, (CANDIDATES_PER_NODE * count, dimension))
    _, pivots = qr(evaluate(candidates, degree).T, mode="r", pivoting=True)
    return candidates[np.sort(pivots[:count])]


@cache
def at_nodes(dimension: int, node_degree: int, degree: int) -> Array:
    return np.ascontiguousarray(evaluate(nodes(dimension, node_degree), degree))


@cache
def from_nodes(dimension: int, degree: int) -> Array:
    """The matrix that turns values at the nodes into coefficients."""
    return np.linalg.inv(at_nodes(dimension, degree, degree))
