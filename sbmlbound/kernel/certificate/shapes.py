"""Strict readers for the values in a proof."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sbmlbound.kernel.errors import ProofError

MAX_INTEGER_BITS = 4096
_SCALARS = frozenset({str, int, float, bool, type(None)})
_ARRAY_TYPES = frozenset(map(np.dtype, ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8")))


def as_saved(data: Any) -> Any:
    """A copy that shares nothing mutable, and is just what a certificate file would give back."""
    kind = type(data)
    if kind in _SCALARS:
        return data
    if isinstance(data, list | tuple):
        return [item if type(item) in _SCALARS else as_saved(item) for item in data]
    if kind is dict and all(type(key) is str and not key.startswith("$") for key in data):
        return {key: as_saved(item) for key, item in data.items()}
    if kind is np.ndarray and data.dtype in _ARRAY_TYPES:
        return data.astype(data.dtype.str, order="C")
    if isinstance(data, np.generic) and type(plain := data.item()) in _SCALARS:
        return plain
    raise ProofError(f"a proof holds a value that a certificate cannot: {data!r:.40}")


def is_same(one: Any, other: Any) -> bool:
    """Of values among which arrays may stand."""
    if type(one) is not type(other):
        return False
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(is_same(one[key], other[key]) for key in one)
    if type(one) in (list, tuple):
        return len(one) == len(other) and all(map(is_same, one, other))
    if isinstance(one, np.ndarray):
        return one.dtype == other.dtype and np.array_equal(one, other)
    return bool(one == other)


def read_integer(data: Any, what: str, least: int | None = None) -> int:
    if type(data) is not int or data.bit_length() > MAX_INTEGER_BITS:
        raise ProofError(f"{what} is not a whole number of a usable size")
    if least is not None and data < least:
        raise ProofError(f"{what} is below {least}")
    return data


def read_list(data: Any, what: str, length: int | None = None) -> Sequence[Any]:
    if not isinstance(data, list | tuple):
        raise ProofError(f"{what} is not a list")
    if length is not None and len(data) != length:
        raise ProofError(f"{what} has {len(data)} entries, not {length}")
    return data


def read_integers(data: Any, what: str, length: int | None = None, least: int | None = None) -> tuple[int, ...]:
    return tuple(read_integer(entry, f"an entry of {what}", least) for entry in read_list(data, what, length))


def read_fields(data: Any, what: str, *keys: str) -> list[Any]:
    if not isinstance(data, dict) or set(data) != set(keys):
        raise ProofError(f"{what} must have exactly the fields {', '.join(keys)}")
    return [data[key] for key in keys]
