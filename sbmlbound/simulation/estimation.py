"""From a question to an estimate: plain sampling, and splitting for the probabilities that it finds to be rare."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sbmlbound.kernel.budget import Budget, OutOfTimeError
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.exact.intervals import truth
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.question import Question
from sbmlbound.simulation.confidence import Bracket
from sbmlbound.simulation.crew import Crew
from sbmlbound.simulation.distance import distance_to
from sbmlbound.simulation.engine.layout import Fate
from sbmlbound.simulation.engine.simulator import Simulator
from sbmlbound.simulation.legs.run import LegRun
from sbmlbound.simulation.outcome import (
    FAR_DRAWS,
    FATE_NAMES,
    SimulationOutcome,
    notes_on,
    nothing_found,
    reasons_for,
    stranded_reason,
)
from sbmlbound.simulation.rarity import SURVEY_PATHS, is_rare, new_splitter
from sbmlbound.simulation.sampling import PlainSampler, Sample
from sbmlbound.simulation.splitting import Splitter
from sbmlbound.simulation.tallies import as_time, empty_tally
from sbmlbound.simulation.timed.simulator import TimedSimulator

__all__ = ["Bracket", "SimulationOutcome", "estimate_question"]

PROGRESS_SECONDS = 0.2


def estimate_question(
    question: Question,
    *,
    rtol: float,
    confidence: float,
    seed: int,
    cores: int,
    budget: Budget,
    atol: float = 0.0,
    on_progress: Callable[[SimulationOutcome], None] | None = None,
) -> SimulationOutcome:
    """Simulate until `high − low ≤ atol + rtol · |value|` for every interval, the deadline, or Ctrl-C.

    The seed is a whole number from 0. It fixes the paths, and the result of a run that converges, on any number of
    cores. `on_progress` gets outcomes without their sampled times.
    """
    if question.ranges:
        raise ModelError("a simulation takes one value of each parameter, and no range")
    problem = question.problem
    plain = question.quantity != "expect" and problem.starts_plainly
    at_once = truth(problem.target, problem.network.start) and truth(problem.before, problem.network.start) is False
    with Crew(cores, budget) as crew:
        kind = _Run if plain and (at_once or not question.conditional) else LegRun
        run: _Run | LegRun | None = None
        shown = time.monotonic()
        try:
            run = kind(question, rtol, atol, confidence, seed, crew, budget)
            for _ in run.steps():
                if on_progress is not None and time.monotonic() - shown >= PROGRESS_SECONDS:
                    on_progress(run.outcome())
                    shown = time.monotonic()
        except KeyboardInterrupt:
            crew.interrupted = True
        except OutOfTimeError:
            pass
    if run is None:
        return nothing_found(question, interrupted=crew.interrupted)
    outcome = run.outcome()
    # How far jobs ran ahead depends on the cores, so only a run that converged may pass over what they met.
    for simulator in run.simulators if outcome.status == "wide" else ():
        if simulator.failure is not None:
            raise simulator.failure
    return run.with_samples(outcome)


@dataclass
class _Task:
    steps: Iterator[None]
    needed: Callable[[], bool]
    seconds: float = 0.0
    ended: bool = False


@dataclass
class _Run:
    question: Question
    rtol: float
    atol: float
    confidence: float
    seed: int
    crew: Crew
    budget: Budget
    splitters: dict[int, Splitter] = field(default_factory=dict)  # by the number of the horizon
    simulators: list[Simulator] = field(default_factory=list)
    certain: bool = False  # the start decides the answer

    def __post_init__(self) -> None:
        self.problem = self.question.problem
        self.horizons = [as_time(horizon) for horizon in self.question.horizons]
        network = self.problem.network
        self.random_start = network.schedule is not None and truth(self.problem.target, network.start) is not False
        self._count_nothing()

    def _count_nothing(self) -> None:
        tally = empty_tally(self.question, self.rtol, self.confidence, atol=self.atol, random_start=self.random_start)
        self._count(Sample(tally))

    def _count(self, sample: Sample) -> None:
        self.sample, self.plain = sample, [point for point, _ in sample.tally.read()]

    def _simulator(self, distance: Expression | None = None) -> Simulator:
        given = self.problem, self.budget, self.crew.stop, distance
        if self.problem.network.schedule is None:
            self.simulators.append(Simulator(*given))
        else:
            shared = self._timed.timetable if self._timed else None
            self.simulators.append(TimedSimulator(*given, horizons=self.question.horizons, timetable=shared))
        return self.simulators[-1]

    @property
    def _timed(self) -> TimedSimulator | None:
        """The simulator of plain paths, if they have a schedule."""
        return next((each for each in self.simulators if isinstance(each, TimedSimulator)), None)

    def steps(self) -> Iterator[None]:
        """The tasks take turns by the clock. Each has its own random numbers and stops by its own results."""
        simulator = self._simulator()
        if self._start_decides(simulator):
            return
        if (
            self._timed
            and not self._timed.begun(simulator.new_paths(self.seed, 0, 1))["firings"][0]
            and not self.crew.stop
        ):
            self.random_start = False
            self._count_nothing()
        sampler = PlainSampler(simulator, self.crew, self.seed, max(self.horizons), self.sample)
        plain = _Task(sampler.steps(), self._needs_plain_paths)
        tasks = [plain]
        while waiting := [task for task in tasks if not task.ended and task.needed()]:
            task, started = min(waiting, key=lambda task: task.seconds), time.monotonic()
            task.ended = next(task.steps, True) is not None
            # Plain sampling has half the time, however many horizons are rare.
            task.seconds += (time.monotonic() - started) * (1 if task is plain else len(tasks) - 1)
            if task is plain:
                self._count(sampler.sample)
                tasks += self._split_rare_horizons()
            yield

    def _start_decides(self, simulator: Simulator) -> bool:
        path = simulator.advance(simulator.new_paths(self.seed, 0, 1), max(self.horizons), firings=1)
        if path["firings"][0] or path["fate"][0] in (Fate.RUNNING, Fate.EXPIRED):
            return False
        arrived = bool(path["fate"][0] == Fate.ARRIVED)
        answers = [_certain_answer(self.question, horizon, arrived) for horizon in self.horizons]
        self.sample, self.plain, self.certain = self.sample.plus(path), [Bracket(x, x, x) for x in answers], True
        return True

    def _split_rare_horizons(self) -> list[_Task]:
        risk = (1 - self.confidence) / len(self.horizons)
        rare = [
            index
            for index, point in enumerate(self.plain if self.question.quantity == "probability" else ())
            if index not in self.splitters
            and not self._meets(point)
            and is_rare(self.sample, point.value, self.rtol, self.atol, risk)
        ]
        if not rare or self.crew.stop:
            return []
        simulator = self._simulator(distance_to(self.problem.target, self.problem.network.initial))
        for index in rare:
            given = self.crew, self.horizons[index], (self.seed, index), risk, self.budget
            self.splitters[index] = new_splitter(self.problem, simulator, *given)
        return [self._splitting_task(index) for index in reversed(rare)]

    def _splitting_task(self, index: int) -> _Task:
        splitter = self.splitters[index]

        def needed() -> bool:
            return (point := splitter.point()) is None or not (self._meets(point) or splitter.hangs_on_draws)

        return _Task(splitter.steps(), needed)

    def _stranded(self) -> str | None:
        return stranded_reason(self.simulators[:1], self.sample, self.rtol, self.atol)

    def _meets(self, point: Bracket) -> bool:
        return point.meets(self.rtol, self.atol)

    def _needs_plain_paths(self) -> bool:
        if self.sample.paths >= SURVEY_PATHS and self._stranded():
            return False
        if self.sample.tally.is_early:
            return True
        split = {index for index, splitter in self.splitters.items() if not splitter.failed}
        return any(index not in split and not self._meets(point) for index, point in enumerate(self.plain))

    def outcome(self) -> SimulationOutcome:
        split = {index: point for index, splitter in self.splitters.items() if (point := splitter.point()) is not None}
        unsure = [index for index in split if self.splitters[index].hangs_on_draws]
        split |= {index: split[index]._replace(high=max(split[index].high, self.plain[index].high)) for index in unsure}
        points = tuple(split.get(index, point) for index, point in enumerate(self.plain))
        converged = self.certain or (all(self._meets(point) for point in points) and not self.sample.tally.is_early)
        failed = any(splitter.failed for splitter in self.splitters.values())
        overlooked = {
            name: chance
            for index, point in split.items()
            for name, chance in self.splitters[index].overlooked.items()
            if not self._meets(point) and chance > (self.atol + self.rtol * point.low) / 2
        }
        return SimulationOutcome(
            points,
            "finite-sample" if self.certain else "asymptotic" if split else self.sample.tally.guarantee,
            self.sample.paths + sum(self.splitters[index].total.paths for index in split),
            self.sample.firings + sum(self.splitters[index].total.firings for index in split),
            "splitting" if split else "ssa",
            "converged" if converged else "wide",
            self.crew.interrupted,
            ("The start decides the answer: every path is the same.",)
            if self.certain
            else notes_on(self.question, self.sample, points, [self.plain[index].high for index in split]),
            ()
            if converged
            else (FAR_DRAWS,)
            if unsure
            else (stranded,)
            if (stranded := self._stranded())
            else reasons_for(
                self.question, self.sample, points, self.rtol, self.atol, splitting_failed=failed, overlooked=overlooked
            ),
        )

    def with_samples(self, outcome: SimulationOutcome) -> SimulationOutcome:
        if not self.sample.kept:
            return outcome
        kept = np.concatenate(self.sample.kept)
        times = np.where(kept["fate"] == Fate.EXPIRED, max(self.horizons), kept["time"])
        fates = tuple(FATE_NAMES[fate] for fate in kept["fate"].tolist())
        return replace(outcome, times=tuple(times.tolist()), fates=fates)


def _certain_answer(question: Question, horizon: float, arrived: bool) -> float:
    """Where the passage time is sure to be 0, or sure to be infinite."""
    if question.quantity == "probability":
        return float(arrived)
    if arrived or (question.quantity == "variance" and horizon < math.inf):
        return 0.0
    return horizon
