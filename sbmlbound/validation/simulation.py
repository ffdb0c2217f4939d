"""Plans and runs the paths. Nothing here sees the proved answer.

A few pilot paths, which are then discarded, set the time grid, the batches and the default number of paths. They go
by counts of reactions and never by the clock, so a seed gives the same paths wherever the batches run.
"""

import contextlib
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.budget import OutOfTimeError
from sbmlbound.report.progress import Progress
from sbmlbound.runtime.cluster import run_tasks
from sbmlbound.validation.passages import Fate, Passages, Sampler, Trace

FEWEST_PATHS, DEFAULT_PATHS, MOST_PATHS = 10, 5_000, 10_000_000
MOST_VALUES = 50_000_000  # that are read along all paths together
PILOT_PATHS = 40
TRACES = 5
BATCH_SECONDS, LARGEST_BATCH = 0.5, 1_000
FEWEST_FIRINGS = 20_000
# Shares of the time limit, in nominal seconds: for one path, for the pilot, and for the default number of paths.
PATH_SHARE, PILOT_SHARE, DEFAULT_SHARE = 1 / 30, 1 / 20, 1 / 6
# Streams of random numbers that are independent for one seed.
PILOT, BATCH, TRACE, SETTLING = range(4)


@dataclass(frozen=True)
class PathPlan:
    seed: int
    paths: int | None = None  # None is as many as are quick
    time_limit: float = 60.0
    scheduler: object = None
    cores: int | None = None


@dataclass(frozen=True, eq=False)
class Simulation:
    sampler: Sampler
    seed: int
    passages: Passages = field(repr=False)
    planned: int  # more than were run, if the time limit or Ctrl-C came first
    max_firings: int
    interrupted: bool = False

    def traces(self, end: float, seconds: float = 10.0) -> list[Trace]:
        """A few further paths to look at, or as many of them as there is time for."""
        deadline, traces = time.monotonic() + seconds, []
        with contextlib.suppress(OutOfTimeError):
            for index in range(TRACES if end > 0 else 0):
                seed = (self.seed, TRACE, index)
                traces.append(self.sampler.trace(end, self.max_firings, seed, deadline - time.monotonic()))
        return traces


class _Batch(NamedTuple):
    sampler: Sampler
    paths: int
    max_firings: int
    seed: tuple[int, ...]
    seconds: float
    deadline: float | None  # on the clock of time.time, which a cluster's machines need not share


def simulate(sampler: Sampler, plan: PathPlan, *, progress: bool | None = None) -> Simulation:
    """If time runs out, keep the batches before the first unfinished one: later ones would favour short paths."""
    deadline, effort = time.time() + plan.time_limit, min(plan.time_limit, 1e6)
    max_firings = max(FEWEST_FIRINGS, _two_digits(effort * PATH_SHARE / sampler.seconds_per_firing))
    finished: dict[int, Passages] = {}
    paths, interrupted = plan.paths or FEWEST_PATHS, False
    try:
        with Progress("Trying a few paths", enabled=progress):
            pilot = _pilot(sampler, plan.seed, max_firings, effort * PILOT_SHARE, deadline)
        max_firings = _enough_firings(pilot, max_firings)
        np.minimum(pilot.firings, max_firings, out=pilot.firings)
        sampler = sampler.tuned(pilot)
        cost = sampler.seconds_per_path(pilot)
        paths = plan.paths or min(DEFAULT_PATHS, max(FEWEST_PATHS, _two_digits(effort * DEFAULT_SHARE / cost)))
        size = min(LARGEST_BATCH, max(1, _two_digits(BATCH_SECONDS / cost)))
        shared = plan.time_limit, deadline if plan.scheduler is None else None
        # Far more batches than the time limit allows would only fill the memory.
        starts = range(0, paths, size)[: 1_000 + int(effort * 100)]
        batches = [
            _Batch(sampler, min(size, paths - start), max_firings, (plan.seed, BATCH, index), *shared)
            for index, start in enumerate(starts)
        ]
        # Starting worker processes takes longer than a short job.
        cores = plan.cores if paths * cost > 1.5 else 1
        results = run_tasks(_run_batch, batches, scheduler=plan.scheduler, cores=cores)
        with Progress("Simulating", total=paths, enabled=progress) as line, contextlib.closing(results):
            for index, passages in results:
                if passages is not None:
                    finished[index] = passages
                    line.advance(len(passages))
                if passages is None or time.time() > deadline:
                    break
    except OutOfTimeError:
        pass
    except KeyboardInterrupt:
        interrupted = True
    unbroken = next(index for index in range(len(finished) + 1) if index not in finished)
    passages = Passages.join([finished[index] for index in range(unbroken)])
    return Simulation(sampler, plan.seed, passages, paths, max_firings, interrupted)


def _run_batch(batch: _Batch) -> Passages | None:
    seconds = batch.seconds if batch.deadline is None else batch.deadline - time.time()
    try:
        return batch.sampler.sample(batch.paths, batch.max_firings, batch.seed, seconds)
    except OutOfTimeError:
        return None


def _pilot(sampler: Sampler, seed: int, max_firings: int, effort: float, deadline: float) -> Passages:
    paths: list[Passages] = []
    while len(paths) < PILOT_PATHS and effort > 0:
        paths.append(sampler.sample(1, max_firings, (seed, PILOT, len(paths)), deadline - time.time()))
        effort -= paths[-1].firings[0] * sampler.seconds_per_firing + sampler.seconds_per_run
    return Passages.join(paths)


def _enough_firings(pilot: Passages, most: int) -> int:
    """Where some paths run on far longer than those that ended, they are trapped or exploding: give up sooner."""
    undecided = np.isin(pilot.fate, (Fate.UNDECIDED, Fate.WAITING))
    if undecided.all() or not undecided.any():
        return most
    return min(most, max(FEWEST_FIRINGS, _two_digits(100 * pilot.firings[~undecided].max())))


def _two_digits(value: float) -> int:
    return int(float(f"{value:.2g}"))
