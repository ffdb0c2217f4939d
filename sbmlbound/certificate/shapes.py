"""Strict readers for the integers and lists in the proofs about a network's structure."""

from collections.abc import Sequence
from typing import Any

from sbmlbound.errors import ProofError

MAX_INTEGER_BITS = 4096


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
