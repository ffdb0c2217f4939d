"""The product by strips against the dense one."""

import numpy as np
import pytest

from sbmlbound.kernel.certificate.fsp.floats import simd
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.lanes import aligned

BLOCKS = 5
SIZE = BLOCKS * simd.WIDTH


@pytest.mark.parametrize("multiply", [simd.multiply_block, simd._in_lanes])
def test_strips_multiply_as_the_matrix_does(multiply, interpreter):
    random, inner = np.random.default_rng(0), np.arange(simd.WIDTH, SIZE - simd.WIDTH)
    parts = [
        (inner, inner, np.full(len(inner), 3.0)),
        (inner[3:], inner[:-3], random.integers(1, 9, len(inner) - 3).astype(float)),
        (random.choice(inner, 30), random.choice(inner, 30), random.integers(1, 9, 30).astype(float)),
        (np.array([12, 12]), np.array([20, 20]), np.array([5.0, 7.0])),
    ]
    matrix, x = np.zeros((SIZE, SIZE)), random.integers(1, 99, SIZE).astype(float)
    for outputs, inputs, coefficients in parts:
        np.add.at(matrix, (outputs, inputs), coefficients)
    (bounds, places, weights), y, sums = simd.make_strips(parts, BLOCKS), np.ones(SIZE), np.ones(SIZE)
    for block in range(BLOCKS):
        Loop(multiply)(0.0, block, bounds[block], bounds[block + 1], places, weights, x, y, sums)
    assert (y == matrix @ x).all() and (sums == y + 1).all()


def test_an_aligned_array_has_its_size():
    arrays = [aligned(size) for size in range(1, 40)]
    assert all(len(array) == size and array.ctypes.data % 64 == 0 for size, array in enumerate(arrays, 1))


def test_more_weights_than_32_bits_can_place_are_refused_before_they_are_stored(monkeypatch):
    monkeypatch.setattr(simd, "WIDTH", 2**31)
    monkeypatch.setattr(simd, "aligned", lambda size: pytest.fail(f"{size} weights were stored"))
    with pytest.raises(MemoryError):
        simd._share(np.eye(3))
