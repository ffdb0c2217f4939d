"""What a simulator reports about its paths."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats


class Fate(IntEnum):
    LATE = 0  # had not arrived at the horizon
    ARRIVED = 1
    BARRED = 2  # met the `before` condition first
    UNDECIDED = 3  # was still running when it had used up its reactions
    STUCK = 4  # came to a state in which no reaction can fire
    UNSTARTED = 5  # did so before its clock had started
    WAITING = 6  # had used up its reactions before its clock started


@dataclass(frozen=True, eq=False)
class Passages:
    """One entry for each path. The path ended between `opened` and `closed`, which are equal if its time is exact."""

    fate: NDArray[np.int64]
    opened: Floats
    closed: Floats
    time: Floats  # an unbiased estimate of when it ended
    noise: Floats  # an unbiased estimate of that estimate's variance
    firings: Floats
    values: Floats  # a row for each path, with what was read along it

    @staticmethod
    def exact(
        fates: Sequence[int], times: Sequence[float], firings: Sequence[int], values: Sequence[Sequence[float]] = ()
    ) -> "Passages":
        time, work = np.array(times, dtype=float), np.array(firings, dtype=float)
        read = np.array(values, dtype=float) if values else np.zeros((len(time), 0))
        return Passages(np.array(fates, dtype=np.int64), time, time, time, 0 * time, work, read)

    @staticmethod
    def join(parts: Sequence["Passages"]) -> "Passages":
        parts = parts or [Passages.exact([], [], [])]
        width = max(part.values.shape[1] for part in parts)
        parts = [part if part.values.size else replace(part, values=np.zeros((len(part), width))) for part in parts]
        return Passages(
            *(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(Passages))
        )

    def __len__(self) -> int:
        return len(self.fate)

    def where(self, kept: NDArray[np.bool_]) -> "Passages":
        return Passages(*(getattr(self, column.name)[kept] for column in fields(Passages)))

    def started(self) -> "Passages":
        """The paths on which the clock started."""
        return self.where(~np.isin(self.fate, (Fate.UNSTARTED, Fate.WAITING)))

    def count(self, *fates: Fate) -> int:
        return int(np.isin(self.fate, fates).sum())

    @property
    def earliest(self) -> Floats:
        """The passage time is certainly no less than this."""
        return np.where(np.isin(self.fate, (Fate.BARRED, Fate.STUCK)), np.inf, self.opened)

    @property
    def latest(self) -> Floats:
        """The passage time is certainly no more than this."""
        return np.where(self.fate == Fate.ARRIVED, self.closed, np.inf)


@dataclass(frozen=True, eq=False)
class Trace:
    """A sample path, for a picture. It holds each row of counts from its time on."""

    times: Floats
    counts: Floats  # a column for each species of the question's network
    fate: Fate


class Sampler(Protocol):
    """A simulator that is set up for one question. It is picklable, and its paths depend on the seed alone."""

    @property
    def description(self) -> str: ...

    @property
    def resolution(self) -> float:
        """The step of the time grid, or 0 if times are exact."""

    @property
    def seconds_per_firing(self) -> float:
        """A nominal cost. It is never measured, so that a seed gives the same paths on any machine."""

    @property
    def seconds_per_run(self) -> float:
        """What a call of `sample` costs besides, where that is much."""

    def seconds_per_path(self, pilot: Passages) -> float: ...

    def tuned(self, pilot: Passages) -> Self: ...

    def sample(self, paths: int, max_firings: int, seed: Sequence[int], seconds: float) -> Passages:
        """Raises OutOfTimeError after `seconds`."""

    def trace(self, end: float, max_firings: int, seed: Sequence[int], seconds: float) -> Trace: ...


def seed_from(generator: np.random.Generator) -> int:
    """A seed that both simulators accept."""
    return int(generator.integers(1, 2**31 - 1))
