"""Any question, as stages of a path. Each starts from the counts at which the one before ended."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import OutOfTimeError
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.expression import FALSE, Count
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.validation.passages import Fate, Passages, Trace
from sbmlbound.validation.simulation import PathPlan
from sbmlbound.validation.stages.settling import Settling, settling
from sbmlbound.validation.stages.stage import Stage, StageSampler, Starts

TRACE_TRIES = 20  # for a path on which the clock starts


@dataclass(frozen=True)
class StagedSampler:
    measured: StageSampler
    rest: StageSampler | None = None
    wait: StageSampler | None = None  # until the clock starts
    before_start: Settling | None = None
    before_reading: Settling | None = None

    @staticmethod
    def build(
        question: Question, sampler_for: Callable[[Stage, bool], StageSampler], plan: PathPlan
    ) -> "StagedSampler":
        """`sampler_for` is told whether the stage is the one before time 0."""
        problem = question.problem
        network, counts = problem.network, tuple(map(Count, problem.network.ids))

        def settled(stage: Stage, at_rest: bool) -> tuple[StageSampler, Settling]:
            def lasting(duration: Fraction, *, plainly: bool = True) -> StageSampler:
                own = replace(stage.problem, after=None) if plainly else stage.problem
                return sampler_for(stage._replace(problem=own, horizons=(duration,)), at_rest)

            try:
                found = settling(stage.problem.network, lasting, plan)
            except OutOfTimeError:
                raise OptionError("no path came near a steady state in time\nRaise --time-limit.") from None
            return lasting(found.duration, plainly=False), found

        rest, wait, before_start, before_reading = None, None, None, None
        if problem.resting is not None:
            rest, before_start = settled(Stage(Problem(problem.resting, FALSE), "expect", (None,), counts), True)
        # A schedule goes on while a path waits, so there the one simulator does both.
        after = problem.after if network.schedule else None
        if problem.after is not None and after is None:
            wait = sampler_for(Stage(Problem(network, problem.after), "expect", (None,), counts), False)
        stage = Stage(
            Problem(network, problem.target, problem.before, after),
            question.quantity,
            question.horizons,
            question.formulas,
            question.accumulated,
        )
        if question.conditional and question.quantity == "probability":
            # It matters whether a late path ever arrives. The times are then read as finely as for a quantile.
            stage = stage._replace(quantity="quantile", horizons=(None,))
        if not is_at_steady_state(question):
            return StagedSampler(sampler_for(stage, False), rest, wait, before_start)
        measured, before_reading = settled(stage, False)
        # It was tried from the model's own start.
        known = before_reading.is_enough and problem.starts_plainly
        return StagedSampler(measured, rest, wait, before_start, before_reading._replace(is_enough=known))

    @property
    def stages(self) -> list[StageSampler]:
        return [each for each in (self.rest, self.wait, self.measured) if each is not None]

    @property
    def description(self) -> str:
        return ", then ".join(dict.fromkeys(each.description for each in self.stages))

    @property
    def resolution(self) -> float:
        return self.measured.resolution

    @property
    def seconds_per_firing(self) -> float:
        return self.measured.seconds_per_firing

    @property
    def seconds_per_run(self) -> float:
        return sum(each.seconds_per_run for each in self.stages)

    def seconds_per_path(self, pilot: Passages) -> float:
        idle = replace(pilot, firings=0 * pilot.firings, closed=0 * pilot.closed)
        return self.measured.seconds_per_path(pilot) + sum(each.seconds_per_path(idle) for each in self.stages[:-1])

    def tuned(self, pilot: Passages) -> "StagedSampler":
        started = pilot.started()
        return replace(self, measured=self.measured.tuned(started)) if len(started) else self

    def sample(self, paths: int, max_firings: int, seed: Sequence[int], seconds: float) -> Passages:
        deadline = time.monotonic() + seconds
        starts, spent, dropped = self._prepare(paths, max_firings, seed, deadline)
        if not len(spent):
            return Passages.join(dropped)
        found = self.measured.sample(len(spent), max_firings, seed, deadline - time.monotonic(), starts=starts)
        return Passages.join([replace(found, firings=found.firings + spent), *dropped])

    def trace(self, end: float, max_firings: int, seed: Sequence[int], seconds: float) -> Trace:
        deadline = time.monotonic() + seconds
        for attempt in range(TRACE_TRIES):
            own = (*seed, attempt)
            starts, spent, _ = self._prepare(1, max_firings, own, deadline)
            if len(spent):
                trace = self.measured.trace(end, max_firings, own, deadline - time.monotonic(), starts=starts)
                if len(trace.times):
                    return trace
        raise OutOfTimeError("the clock started on no path")

    def _prepare(
        self, paths: int, max_firings: int, seed: Sequence[int], deadline: float
    ) -> tuple[Starts, np.ndarray, list[Passages]]:
        """The counts and the firings of the paths on which the clock starts, and the other paths."""
        starts, spent, dropped = None, np.zeros(paths), []
        for stream, stage in enumerate((self.rest, self.wait), 1):
            if stage is not None and len(spent):
                seconds = deadline - time.monotonic()
                found = stage.sample(len(spent), max_firings, (*seed, stream), seconds, starts=starts)
                goes_on = found.fate != Fate.UNDECIDED if stage is self.rest else found.fate == Fate.ARRIVED
                starts, spent = found.values[goes_on].astype(np.int64), spent + found.firings
                fates = np.where(found.fate == Fate.STUCK, Fate.UNSTARTED, Fate.WAITING)[~goes_on].tolist()
                dropped.append(Passages.exact(fates, [0.0] * len(fates), spent[~goes_on].tolist()))
                spent = spent[goes_on]
        return starts, spent, dropped


def is_at_steady_state(question: Question) -> bool:
    return question.quantity == "expect" and question.target == FALSE and question.horizons == (None,)


def is_plain_passage(question: Question) -> bool:
    """Whether one stage does, with no reading, and with horizons that need not lie on a simulator's grid."""
    return not (question.formulas or question.conditional) and question.problem.starts_plainly
