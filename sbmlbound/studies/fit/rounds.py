"""The pieces of a fit, handed out to cores or to a cluster, within one time limit."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sbmlbound.kernel.budget import GIB, Budget, OutOfTimeError
from sbmlbound.report.progress import Progress
from sbmlbound.runtime.cluster import run_tasks, share_out
from sbmlbound.runtime.settings import Settings
from sbmlbound.studies.fit.likelihood import Experiment, Failure, Likelihood, load_loops

Result = TypeVar("Result")


@dataclass(frozen=True)
class _Task:
    function: Callable[..., Any]
    experiment: Experiment
    arguments: tuple[Any, ...]
    seconds: float
    deadline: float  # infinite on a cluster, which has other clocks
    memory_limit: float


def _carry_out(task: _Task) -> tuple[Any, list[Failure]]:
    budget = Budget(min(task.deadline, time.monotonic() + task.seconds), task.memory_limit * GIB, cores=1)
    likelihood = Likelihood(task.experiment, budget)
    with contextlib.suppress(OutOfTimeError):
        load_loops(budget)
        return task.function(likelihood, *task.arguments), likelihood.failures
    return None, likelihood.failures


@dataclass
class Rounds:
    settings: Settings
    scheduler: object
    line: Progress
    deadline: float
    failures: list[Failure] = field(default_factory=list)

    def run(
        self,
        label: str,
        function: Callable[..., Result],
        experiment: Experiment,
        calls: Sequence[tuple[Any, ...]],
        share: float = 1.0,
    ) -> Iterator[tuple[int, Result]]:
        """Each `function(likelihood, *call)` that ends within this share of the time that is left, with its index."""
        now, (cores, each) = time.monotonic(), share_out(self.settings, len(calls), self.scheduler)
        if (seconds := share * (self.deadline - now)) <= 0:
            return
        deadline = now + seconds if self.scheduler is None else math.inf
        tasks = [_Task(function, experiment, call, seconds, deadline, each.memory_limit) for call in calls]
        self.line.total, self.line.done, self.line.label = len(tasks), 0, f"Fitting: {label}"
        self.line.advance(0)
        with contextlib.closing(
            run_tasks(_carry_out, tasks, scheduler=self.scheduler, cores=cores, brief=True)
        ) as done:
            for index, (result, failures) in done:
                self.failures += failures
                self.line.advance()
                if result is not None:
                    yield index, result
