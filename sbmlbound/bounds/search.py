"""What the methods share while they work on one question."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

from sbmlbound.kernel.certificate.conclusion import ANYTHING, Interval, conclude, divisors, measure_interval, stated_in
from sbmlbound.kernel.certificate.facts import Proof, round_down
from sbmlbound.kernel.certificate.ledger import Ledger, Origin, Receipt
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import WHOLE, Expectation, Measure, Passage, Subject
from sbmlbound.runtime.settings import Settings

if TYPE_CHECKING:
    from sbmlbound.simulation.pilot import Pilot

# In molecules, or as a probability.
CLOSE_TO_ZERO = 1e-3


def too_wide(intervals: Iterable[Interval], settings: Settings) -> list[Interval]:
    return [each for each in intervals if not each.meets(settings.rtol, settings.atol)]


def may_be_zero(wide: list[Interval]) -> bool:
    """Whether an answer is wide only where it lies close around 0, which no relative width allows."""
    return bool(wide) and all(not each.size and each.upper - each.lower < CLOSE_TO_ZERO for each in wide)


@dataclass(frozen=True)
class Goal:
    """Each measure at each horizon, to a relative width. There are two measures only for a variance."""

    measures: tuple[Measure, ...]
    horizons: tuple[Horizon, ...]
    rtol: float
    level: float | None = None  # for a quantile, it is enough to know on which side of this a probability lies
    atol: float = 0.0  # a width that is allowed on top of the relative one
    more: tuple[Subject, ...] = ()  # beside the measures of τ. A method that has no proof for these leaves them open

    @property
    def subjects(self) -> tuple[Subject, ...]:
        return (*self.measures, *self.more)

    @property
    def passage(self) -> tuple[Passage, ...]:
        """The subjects that depend on τ alone."""
        return (*self.measures, *(arrived for arrived in WHOLE if arrived in self.more))

    def allowed(self, size: float) -> float:
        """The width for a value of this size."""
        return self.atol + self.rtol * size

    def is_met(self, known: Interval) -> bool:
        decided = self.level is not None and not known.lower < self.level <= known.upper
        return decided or known.meets(self.rtol, self.atol)


@dataclass(frozen=True)
class Prospect:
    """What it would take to meet the goal by following states, as far as pilot paths tell."""

    cause: str  # of the cost, as a sentence
    seconds: float | None = None
    bytes: float = 0.0
    implicit: bool = True  # whether a listing may do without the ticks of a clock
    rank: int = 0  # the number of independent counts


# A method is a generator. Before each piece of work it yields a guess of the seconds that the piece will take, so that
# the cheaper method goes first. It returns once the goal is met, or when it can do no better.
Progression: TypeAlias = Iterator[float]


class Search:
    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        self.ledger, self.settings = ledger, settings
        self.question, self.problem, self.budget = ledger.question, ledger.problem, ledger.budget
        # Sentences that the user always sees, and reasons for a wide interval, which show only if it stays wide.
        self.notes: list[str] = []
        self.obstacles: list[str] = []
        self.interrupted = False  # by Ctrl-C
        self.short_of_time = False  # whether a method gave up for that reason
        self.prospect: Prospect | None = None
        self.promise = math.inf  # the width that a window or listing which is under way expects to prove
        self.flawed: set[Reaction] = set()  # those that a note names
        # What a method keeps from one goal to the next, under its own name.
        self.memory: dict[str, object] = {}
        self.is_cornered = False  # whether counts come back down, but no box of states shows that paths then arrive
        self._known: dict[tuple[Subject, Horizon], Interval] = {}
        self._stated: dict[tuple[Subject, Horizon], Interval] | None = None
        self._width: tuple[Goal, float] | None = None

    @cached_property
    def pilot(self) -> "Pilot":
        """A few simulated paths, to guess from."""
        from sbmlbound.simulation.pilot import pilot_paths

        horizons = [math.inf if horizon is None else round_down(horizon) for horizon in self.question.horizons]
        return pilot_paths(self.problem, max(horizons), self.budget)

    @property
    def intervals(self) -> tuple[Interval, ...]:
        """The answer as it stands, which each step has concluded already."""
        return self.ledger.steps[-1].intervals if self.ledger.steps else self._evident

    @cached_property
    def _evident(self) -> tuple[Interval, ...]:
        return conclude(self.question, ())

    @property
    def wide(self) -> list[Interval]:
        return too_wide(self.intervals, self.settings)

    def submit(self, proof: Proof, origin: Origin) -> None:
        """Check a proof and keep what it establishes. Raise ProofError if it does not hold."""
        self.record(self.ledger.examine(proof), origin)

    def record(self, receipt: Receipt, origin: Origin) -> None:
        """Keep what `ledger.examine` returned, perhaps in another process."""
        self._known, self._stated, self._width = {}, None, None
        self.ledger.record(receipt, origin)

    def interval(self, measure: Subject, horizon: Horizon) -> Interval:
        """The best that all methods together have proved."""
        if isinstance(measure, Expectation):
            # A histogram has a thousand formulas, which are looked up together.
            self._stated = stated_in(self.ledger.facts) if self._stated is None else self._stated
            return self._stated.get((measure, horizon), ANYTHING)
        if (measure, horizon) not in self._known:
            self._known[measure, horizon] = measure_interval(self.ledger.facts, measure, horizon)
        return self._known[measure, horizon]

    def width(self, goal: Goal) -> float:
        """On average, as a share of the bound that is farther from 0."""
        if self._width is None or self._width[0] is not goal:
            known = [self.interval(subject, horizon) for subject in goal.subjects for horizon in goal.horizons]
            wide = (each for each in known if each.lower < each.upper)
            self._width = goal, math.fsum(1 - each.size / max(each.upper, -each.lower) for each in wide) / len(known)
        return self._width[1]

    @property
    def is_answered(self) -> bool:
        return all(interval.meets(self.settings.rtol, self.settings.atol) for interval in self.intervals)

    @property
    def empty_horizons(self) -> list[Horizon]:
        """Those by which no path arrives, where the question is about the paths that do."""
        return [horizon for horizon in divisors(self.question) if self.interval("probability", horizon).upper == 0]

    def reached(self, goal: Goal) -> bool:
        if self.is_answered or self.empty_horizons:
            return True
        return all(goal.is_met(self.interval(m, horizon)) for m in goal.subjects for horizon in goal.horizons)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def obstacle(self, sentence: str) -> None:
        if sentence not in self.obstacles:
            self.obstacles.append(sentence)
