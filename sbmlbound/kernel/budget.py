"""The time, memory and cores that a piece of work may use."""

import math
import os
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from sbmlbound.kernel.errors import SbmlboundError

GIB = 2**30
# The coarsest step of time.monotonic, which is Windows'. Work that seems to take no time may have taken this long.
CLOCK_STEP_SECONDS = 1 / 64

# While a time limit is enforced, this runs a picklable task that has no checkpoints in a process that can be ended.
RUN_UNINTERRUPTIBLE: ContextVar[Callable[[Callable[[], object]], None] | None] = ContextVar("run", default=None)


class OutOfTimeError(SbmlboundError):
    """The time limit has passed."""


class StillCompilingError(OutOfTimeError):
    """The time limit passed while inner loops were compiled, which happens only once."""


class OutOfMemoryError(SbmlboundError):
    """The next step would pass the memory limit."""


def available_cores() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def resident_bytes() -> int:
    """The memory that this process holds now."""
    return int(_process(os.getpid()).memory_info().rss)


@cache
def _process(pid: int) -> Any:
    """Finding a process takes far longer than reading its memory. A fork has an id of its own."""
    import psutil

    return psutil.Process(pid)


@dataclass(frozen=True)
class Budget:
    """Long loops call `checkpoint` several times a second, and `reserve` before each large allocation."""

    deadline: float = math.inf  # on the clock of time.monotonic
    memory_bytes: float = math.inf
    # What the caller held before the work began is not ours to count.
    baseline_bytes: int = field(default_factory=resident_bytes)
    cores: int = field(default_factory=available_cores)

    def __reduce__(self) -> tuple[object, ...]:
        """A worker has the same clock, and starts with the memory that is left here."""
        used = max(0, resident_bytes() - self.baseline_bytes)
        return _in_this_process, (self.deadline, self.memory_bytes, used, self.cores)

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


def _in_this_process(deadline: float, memory_bytes: float, used_bytes: int, cores: int) -> Budget:
    return Budget(deadline, memory_bytes, resident_bytes() - used_bytes, cores)
