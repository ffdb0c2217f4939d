"""The time and memory that a piece of work may use."""

import math
import os
import time
from dataclasses import dataclass, field

from sbmlbound.errors import SbmlboundError

GIB = 2**30


class OutOfTimeError(SbmlboundError):
    """The time limit has passed."""


class OutOfMemoryError(SbmlboundError):
    """The next step would pass the memory limit."""


def available_cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def resident_bytes() -> int:
    """The memory that this process holds now."""
    import psutil

    return int(psutil.Process().memory_info().rss)


@dataclass(frozen=True)
class Budget:
    """Long loops call `checkpoint` several times a second, and `reserve` before each large allocation."""

    deadline: float = math.inf  # on the clock of time.monotonic
    memory_bytes: float = math.inf
    # What the caller held before the work began is not ours to count.
    baseline_bytes: int = field(default_factory=resident_bytes)

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def bytes_left(self) -> float:
        return self.memory_bytes - max(0, resident_bytes() - self.baseline_bytes)

    def checkpoint(self) -> None:
        if self.seconds_left() <= 0:
            raise OutOfTimeError("the time limit was reached")

    def reserve(self, size: float, purpose: str) -> None:
        if size > self.bytes_left():
            needed, left, limit = (f"{max(0, n) / GIB:.2g} GiB" for n in (size, self.bytes_left(), self.memory_bytes))
            raise OutOfMemoryError(
                f"{purpose} needs about {needed} more, and the memory limit of {limit} leaves {left}"
            )
