"""Plain sampling. Paths are counted in the order of their numbers, in blocks that are the same on any machine.

Short paths end first, so any other order would bias the answer.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sbmlbound.simulation.crew import Crew
from sbmlbound.simulation.engine.layout import MAX_FIRINGS, Fate, Paths
from sbmlbound.simulation.engine.simulator import Simulator
from sbmlbound.simulation.tallies import Tally

# A block adds this share to the paths so far, which is the most by which a run overshoots.
BLOCK_GROWTH = 1 / 32
MIN_BLOCK_PATHS = 64
# Large enough to hide Python's share of the work, and small enough to stay in the processor's cache.
MAX_BLOCK_BYTES = 2**21
# A full job or block takes some 30 ms, but has paths enough that its last ones leave few lanes idle for long.
FULL_FIRINGS, FULL_PATHS = 2**22, 1024
# Scheduled paths go in lockstep and share the cost of each event, so their jobs are larger: about a second.
LOCKSTEP_FIRINGS = 2**26
# A path is set aside after this many firings, some 0.5 s in its lane. Each time it is taken up, it gets more.
FIRST_ALLOWANCE, ALLOWANCE_GROWTH = 2**22, 8
# Paths that are set aside stay so while they cause less than this share of the width.
HARMLESS_SHARE = 0.25
# Enough for a smooth histogram, in under a megabyte.
KEPT_PATHS = 50_000


@dataclass(frozen=True)
class Sample:
    """The paths that have been counted."""

    tally: Tally
    paths: int = 0
    firings: int = 0
    longest: int = 0  # the most firings of a path that ended
    unended: int = 0
    left_out: int = 0  # paths that had begun when the run stopped, after the first that had not ended
    kept: tuple[Paths, ...] = ()  # the times and fates of the first paths

    def plus(self, block: Paths) -> "Sample":
        running, kept = block["fate"] == Fate.RUNNING, self.kept
        if self.paths < KEPT_PATHS:
            kept = (*kept, block[["time", "fate"]][: KEPT_PATHS - self.paths].astype([("time", "f8"), ("fate", "i1")]))
        return Sample(
            self.tally.plus(block),
            self.paths + len(block),
            self.firings + int(block["firings"].sum()),
            max(self.longest, int(block["firings"].max(initial=0, where=~running))),
            self.unended + int(running.sum()),
            kept=kept,
        )


class PlainSampler:
    def __init__(
        self, simulator: Simulator, crew: Crew, seed: int, horizon: float, sample: Sample, least: int = MIN_BLOCK_PATHS
    ) -> None:
        """A block has at `least` this many paths."""
        self._least = least
        self.simulator, self.crew, self.seed, self.horizon, self.sample = simulator, crew, seed, horizon, sample

    def steps(self) -> Iterator[None]:
        """Each step counts one more block. It ends only after a stop."""
        for block in self._blocks():
            if not self._finish(block):
                self.sample = self._with_last(block)
                yield
                return
            yield

    def _jobs(self) -> Iterator[Callable[[], Paths]]:
        first, least = 0, max(MIN_BLOCK_PATHS // 2, self.simulator.worthwhile_paths(self.seed, self.horizon))
        while True:
            count = max(least, self._job_size(first))
            yield partial(self._run, first, count)
            first += count

    def _job_size(self, first: int) -> int:
        if not self.simulator.lockstep:
            return min(first // 4, self._full_size())
        affordable = LOCKSTEP_FIRINGS * self.sample.paths // (self.sample.firings + 1)
        return min(8 * first, affordable, MAX_BLOCK_BYTES // self.simulator.start.itemsize)

    def _run(self, first: int, count: int) -> Paths:
        """An error in the model waits until its path is counted: how far jobs run ahead depends on the cores."""
        paths = self.simulator.new_paths(self.seed, first, count)
        return self.simulator.run(paths, self.horizon, firings=FIRST_ALLOWANCE)

    def _blocks(self) -> Iterator[Paths]:
        """Their sizes are even, since a variance takes the paths in pairs."""
        # As plain bytes, records are joined many times as fast.
        kind = self.simulator.start.dtype
        held = np.zeros(0, kind if kind.hasobject else f"V{kind.itemsize}")
        for paths in self.crew.in_order(self._jobs()):
            held = np.concatenate([held, paths.view(held.dtype)])
            while len(held) >= (size := self._block_size()):
                yield held[:size].view(kind)
                held = held[size:]
        if len(held):
            yield held.view(kind)

    def _block_size(self) -> int:
        return max(self._least, min(int(self.sample.paths * BLOCK_GROWTH), self._full_size()) // 2 * 2)

    def _full_size(self) -> int:
        """More paths at once would cost memory, and save no time."""
        cheap = FULL_FIRINGS * self.sample.paths // (self.sample.firings + 1)
        return min(max(cheap, FULL_PATHS), MAX_BLOCK_BYTES // self.simulator.start.itemsize)

    def _finish(self, block: Paths) -> bool:
        """Count the block, once those of its paths that still run no longer matter. False if a stop came first."""
        self.simulator.check(block, self.horizon)
        allowance = FIRST_ALLOWANCE
        while True:
            running = np.flatnonzero(block["fate"] == Fate.RUNNING)
            if len(block) < self._block_size() or (len(running) and self.crew.stop):
                return False
            sample = self.sample.plus(block)
            if not len(running) or allowance >= MAX_FIRINGS or _unended_are_harmless(sample.tally):
                self.sample = sample
                return True
            allowance *= ALLOWANCE_GROWTH
            shares = np.array_split(running, min(self.crew.cores, len(running)))
            jobs = (partial(self.simulator.advance, block[share], self.horizon, firings=allowance) for share in shares)
            for share, paths in zip(shares, self.crew.in_order(jobs), strict=False):
                block[share] = paths

    def _with_last(self, block: Paths) -> Sample:
        """Of a block that was cut short: the unbroken run of paths that ended, or all that began.

        A confidence sequence holds wherever it stops, so the narrower serves. An asymptotic interval has no such
        defence against a path that never ends, and must show one that is already far longer than any other.
        """
        running = block["fate"] == Fate.RUNNING
        begun = block[: np.flatnonzero(~running | (block["firings"] > 0)).max(initial=-1) + 1]
        ended = begun[: np.flatnonzero(running).min(initial=len(block))]
        whole, unbroken = self.sample.plus(begun), self.sample.plus(ended)
        unbroken = replace(unbroken, left_out=len(begun) - len(ended))
        if whole.tally.guarantee == "asymptotic":
            overdue = block["firings"].max(initial=0, where=running) > 2 * whole.longest
            return whole if overdue or any(point.low == math.inf for point, _ in whole.tally.read()) else unbroken
        return min(whole, unbroken, key=_width)


def _width(sample: Sample) -> tuple[float, float]:
    points = [point for point, _ in sample.tally.read()]
    return sum(point.high - point.low for point in points if point.low < math.inf), -sum(point.low for point in points)


def _unended_are_harmless(tally: Tally) -> bool:
    return all(gap < math.inf and not gap > HARMLESS_SHARE * (point.high - point.low) for point, gap in tally.read())
