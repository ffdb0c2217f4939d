"""What the methods share while they work on one question."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from sbmlbound.bounds.settings import Settings
from sbmlbound.budget import Budget, available_cores
from sbmlbound.certificate.conclusion import Interval, conclude, measure_interval
from sbmlbound.certificate.facts import Fact, Measure, Proof
from sbmlbound.certificate.ledger import Ledger, Origin, Receipt, Step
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


# A method is a generator. Before each piece of work it yields a guess of the seconds that the piece will take, so that
# the cheaper method goes first. It returns once the goal is met, or when it can do no better.
Refinement: TypeAlias = Iterator[float]


@dataclass
class Search:
    ledger: Ledger
    settings: Settings
    # Sentences that the user always sees, and reasons for a wide interval, which show only if it stays wide.
    notes: list[str] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    # What a method keeps from one goal to the next, under its own name.
    memory: dict[str, object] = field(default_factory=dict)
    _known: dict[tuple[Measure, Horizon], Interval] = field(default_factory=dict)

    @property
    def question(self) -> Question:
        return self.ledger.question

    @property
    def problem(self) -> Problem:
        return self.ledger.problem

    @property
    def budget(self) -> Budget:
        return self.ledger.budget

    @property
    def cores(self) -> int:
        return self.settings.cores or available_cores()

    @property
    def facts(self) -> tuple[Fact, ...]:
        return self.ledger.facts

    @property
    def steps(self) -> tuple[Step, ...]:
        return self.ledger.steps

    @property
    def intervals(self) -> tuple[Interval, ...]:
        """The answer as it stands, which each step has concluded already."""
        return self.steps[-1].intervals if self.steps else conclude(self.question, ())

    def submit(self, proof: Proof, origin: Origin) -> None:
        """Check a proof and keep what it establishes. Raise ProofError if it does not hold."""
        self.record(self.ledger.examine(proof), origin)

    def record(self, receipt: Receipt, origin: Origin) -> None:
        """Keep what `ledger.examine` returned, perhaps in another process."""
        self._known.clear()
        self.ledger.record(receipt, origin)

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
