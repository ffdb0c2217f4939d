"""What a target gives to the runner.

A target is a module with
    case(random) -> Case, which makes one input from a seeded random.Random, and
    EXTREMES, a list of functions that each give a Case: the inputs that blow up. They are the first of every run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from random import Random


class Wrong(Exception):
    """The product gave an answer, and the oracle gives another."""


@dataclass(frozen=True)
class Case:
    content: bytes | str  # text is written as UTF-8
    check: Callable[[Path], None]  # is given the content as a file in an empty folder, and may raise Wrong
    name: str = "input.txt"
    is_valid: bool = False  # if so, a refusal is wrong


def require(holds: bool, complaint: str) -> None:
    if not holds:
        raise Wrong(complaint)


def damaged(random: Random, data: bytes) -> bytes:
    """Cut short, or with a few bytes changed, dropped, added or repeated."""
    at = random.randrange(len(data) + 1)
    end = at + random.choice([1, 1, 1, 2, 4, 16])
    return random.choice(
        [
            data[:at],
            data[:at] + data[end:],
            data[:end] + data[at:],
            data[:at] + random.randbytes(end - at) + data[end:],
            data[:at] + random.choice([b"\0", b"\xff"]) * (end - at) + data[end:],
            data[:at] + bytes(byte ^ 1 << random.randrange(8) for byte in data[at : at + 1]) + data[at + 1 :],
        ]
    )
