"""Neighbouring floats as one value, for inner loops. The operators + − * / act on each lane.

Here they are NumPy arrays. In compiled code they are the processor's vectors, which numba does not choose for short
loops: `native.py` gives each function below as an instruction or two.
"""

from functools import reduce
from operator import add
from typing import TypeAlias

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats

LANES = 4
Lanes: TypeAlias = Floats


def load(array: Floats, at: int) -> Lanes:
    assert 0 <= at <= len(array) - LANES
    return array[at : at + LANES].copy()


def store(array: Floats, at: int, lanes: Lanes) -> None:
    assert 0 <= at <= len(array) - LANES
    array[at : at + LANES] = lanes


def spread(value: float) -> Lanes:
    return np.full(LANES, value)


def where_above(left: Lanes, right: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(left > right, then, otherwise)


def any_above(left: Lanes, right: Lanes) -> bool:
    return bool((left > right).any())


def total(lanes: Lanes) -> float:
    return float(reduce(add, lanes))


def aligned(size: int) -> Floats:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + 8)
    skipped = -spare.ctypes.data % 64 // 8
    return spare[skipped : skipped + size]
