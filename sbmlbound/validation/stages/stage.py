"""One part of a path, and what is read along it."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.question import Horizon, Problem, Quantity
from sbmlbound.validation.formulas import evaluator
from sbmlbound.validation.passages import Fate, Passages, Sampler, Trace

# A row of counts for each path, or None for the model's own.
Starts: TypeAlias = NDArray[np.int64] | None


class Reading(NamedTuple):
    """Each formula at min(τ, time), or its integral up to then. The formulas run fastest."""

    formulas: tuple[Expression, ...] = ()
    times: tuple[float, ...] = ()
    accumulated: bool = False

    @property
    def size(self) -> int:
        return len(self.formulas) * len(self.times)


NO_READING = Reading()


class Stage(NamedTuple):
    problem: Problem
    quantity: Quantity
    horizons: tuple[Horizon, ...]
    formulas: tuple[Expression, ...] = ()
    accumulated: bool = False

    @property
    def reading(self) -> Reading:
        times = tuple(math.inf if time is None else float(time) for time in self.horizons)
        return Reading(self.formulas, times, self.accumulated) if self.formulas else NO_READING


class StageSampler(Sampler, Protocol):
    """Its paths can start where those of an earlier stage ended."""

    def sample(
        self, paths: int, max_firings: int, seed: Sequence[int], seconds: float, *, starts: Starts = None
    ) -> Passages: ...

    def trace(
        self, end: float, max_firings: int, seed: Sequence[int], seconds: float, *, starts: Starts = None
    ) -> Trace: ...


class Recorder:
    """Takes a reading from a simulator that shows every jump."""

    def __init__(self, reading: Reading, ids: Sequence[str]) -> None:
        self._reading, self._formulas = reading, [evaluator(formula, ids) for formula in reading.formulas]
        self.begin(0.0)

    def begin(self, origin: float) -> None:
        """The clock starts at `origin`. Until then, that is infinite."""
        self._origin = self._now = origin
        self._passed, self._sums = 0, [0.0] * len(self._formulas)
        self._due = self._next()
        self.values: list[float] = []

    def hold(self, counts: Sequence[float], until: float) -> None:
        """The path has had these counts since the last call, and has others at `until`."""
        while self._due < until:
            self._read(counts, self._due)
        if self._reading.accumulated:
            self._gather(counts, until)

    def finish(self, counts: Sequence[float], fate: Fate, now: float) -> list[float]:
        self.hold(counts, now)
        while self._passed < len(self._reading.times):
            self._read(counts, now if fate == Fate.ARRIVED else self._due)
        return self.values

    def _read(self, counts: Sequence[float], time: float) -> None:
        if self._reading.accumulated:
            self._gather(counts, time)
        self.values += self._sums if self._reading.accumulated else [formula(counts) for formula in self._formulas]
        self._passed += 1
        self._due = self._next()

    def _gather(self, counts: Sequence[float], until: float) -> None:
        if until > self._now:
            for index, formula in enumerate(self._formulas):
                if value := formula(counts):
                    self._sums[index] += value * (until - self._now)
            self._now = until

    def _next(self) -> float:
        times = self._reading.times
        return later(self._origin, times[self._passed]) if self._passed < len(times) else math.inf


def later(origin: float, time: float) -> float:
    """A sum that is not rounded to just before an event which falls on it."""
    return (origin + time) * (1 + 2**-50) if origin else time
