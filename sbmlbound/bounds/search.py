"""What the methods share while they work on one question."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from sbmlbound.bounds.settings import Settings
from sbmlbound.budget import Budget, available_cores
from sbmlbound.certificate.checker import Checker
from sbmlbound.certificate.conclusion import Interval, conclude, evident_facts, measure_interval
from sbmlbound.certificate.facts import Checked, Fact, Measure, Proof
from sbmlbound.network.question import Horizon, Problem, Question


@dataclass(frozen=True)
class Goal:
    """Each measure at each horizon, to a relative width. There are two measures only for a variance."""

    measures: tuple[Measure, ...]
    horizons: tuple[Horizon, ...]
    rtol: float
    level: float | None = None  # for a quantile, it is enough to know on which side of this a probability lies

    def is_met(self, known: Interval) -> bool:
        return known.meets(self.rtol) or (self.level is not None and not known.lower < self.level <= known.upper)


@dataclass(frozen=True)
class Origin:
    """Where a proof came from, for the user's eyes."""

    method: str  # "sdp", "states" or "structure"
    summary: str  # such as "12,400 states" or "order 4, 9 cells"
    order: int | None = None
    solver: str | None = None
    caps: tuple[tuple[str, int], ...] = ()  # the greatest count followed, of each species that has no limit


@dataclass(frozen=True)
class Step:
    """The answer as it stood after a proof was checked."""

    seconds: float
    intervals: tuple[Interval, ...]
    origin: Origin


# A method is a generator. Before each piece of work it yields a guess of the seconds that the piece will take, so that
# the cheaper method goes first. It returns once the goal is met, or when it can do no better.
Refinement: TypeAlias = Iterator[float]


@dataclass
class Search:
    question: Question
    settings: Settings
    checker: Checker
    on_step: Callable[[Step], None] | None = None
    started: float = field(default_factory=time.monotonic)
    proofs: list[Checked] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    # Sentences that the user always sees, and reasons for a wide interval, which show only if it stays wide.
    notes: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    # What a method keeps from one goal to the next, under its own name.
    memory: dict[str, object] = field(default_factory=dict)
    _known: dict[tuple[Measure, Horizon], Interval] = field(default_factory=dict)

    @property
    def problem(self) -> Problem:
        return self.checker.problem

    @property
    def budget(self) -> Budget:
        return self.checker.budget

    @property
    def cores(self) -> int:
        return self.settings.cores or available_cores()

    @property
    def facts(self) -> list[Fact]:
        return evident_facts(self.question) + [fact for checked in self.proofs for fact in checked.facts]

    @property
    def intervals(self) -> tuple[Interval, ...]:
        """The answer as it stands, which each step has concluded already."""
        return self.steps[-1].intervals if self.steps else conclude(self.question, ())

    def submit(self, proof: Proof, origin: Origin) -> Checked:
        """Check a proof and keep what it establishes. Raise ProofError if it does not hold."""
        checked = self.checker.check(proof)
        self.record(checked, origin)
        return checked

    def record(self, checked: Checked, origin: Origin) -> None:
        """Keep what `self.checker` returned, perhaps in another process."""
        self.proofs.append(Checked(checked.proof, checked.facts))
        self._known.clear()
        self._forget_superseded()
        step = Step(time.monotonic() - self.started, conclude(self.question, self.facts), origin)
        self.steps.append(step)
        if self.on_step is not None:
            self.on_step(step)

    def _forget_superseded(self) -> None:
        best: dict[tuple[Measure, Horizon, int], tuple[float, int]] = {}
        for index, checked in enumerate(self.proofs):
            for fact in checked.facts:
                for side, value in enumerate((fact.lower, -fact.upper)):
                    key = (fact.measure, fact.horizon, side)
                    if value > (0, -float("inf"))[side]:
                        best[key] = max(best.get(key, (value, index)), (value, index))
        needed = {index for _, index in best.values()}
        self.proofs = [entry for index, entry in enumerate(self.proofs) if index in needed]

    def interval(self, measure: Measure, horizon: Horizon) -> Interval:
        """The best that all methods together have proved."""
        if (measure, horizon) not in self._known:
            self._known[measure, horizon] = measure_interval(self.facts, measure, horizon)
        return self._known[measure, horizon]

    def reached(self, goal: Goal) -> bool:
        if all(interval.meets(self.settings.rtol) for interval in self.intervals):
            return True
        return all(goal.is_met(self.interval(m, horizon)) for m in goal.measures for horizon in goal.horizons)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def obstacle(self, sentence: str) -> None:
        if sentence not in self.obstacles:
            self.obstacles.append(sentence)
