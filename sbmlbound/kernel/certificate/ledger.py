"""The record of what has been proved about one question. An answer and its certificate come from here alone.

Only the check writes to it. It keeps its own copy of each proof, and gives out only copies and immutable values.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.conclusion import Interval, conclude, evident_facts
from sbmlbound.kernel.certificate.facts import Fact, Proof
from sbmlbound.kernel.certificate.ranges.cuts import halves, on_both
from sbmlbound.kernel.certificate.shapes import as_saved
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Horizon, Problem, Question
from sbmlbound.kernel.model.rewards import Expectation, Subject

if TYPE_CHECKING:
    from sbmlbound.kernel.certificate.fsp.loans import Loans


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


class _Entry(NamedTuple):
    problem: Problem
    proof: Proof
    facts: tuple[Fact, ...]


class Receipt:
    """Shows that a proof has passed the check. It can be pickled, so the check may run in a worker."""

    __slots__ = ("_entry", "detail")

    def __init__(self, entry: _Entry, detail: Any) -> None:
        self._entry, self.detail = entry, detail

    @property
    def facts(self) -> tuple[Fact, ...]:
        return self._entry.facts


class Examiner:
    """Call it with a proof, here or in a worker. It raises ProofError unless the proof holds."""

    __slots__ = ("_checker",)

    def __init__(self, problem: Problem, budget: Budget) -> None:
        # Never one that is handed in, since whoever holds a checker can write to its cache.
        self._checker = Checker(problem, budget)

    def __call__(self, proof: Proof) -> Receipt:
        checked = self._checker.check(as_saved(proof))
        return Receipt(_Entry(self._checker.problem, checked.proof, checked.facts), checked.detail)

    def join(self, parameter: str, at: str, below: Sequence[Receipt], above: Sequence[Receipt]) -> Receipt:
        """What checking a proof of kind `cut` would give, from the receipts for its halves."""
        problem = self._checker.problem
        sides = [
            _without_superseded([_entry_of(receipt, half) for receipt in receipts])
            for half, receipts in zip(halves(problem, parameter, at), (below, above), strict=True)
        ]
        proofs = dict(zip(("below", "above"), ([entry.proof for entry in side] for side in sides), strict=True))
        facts = on_both(*([fact for entry in side for fact in entry.facts] for side in sides))
        return Receipt(_Entry(problem, {"kind": "cut", "parameter": parameter, "at": at, **proofs}, facts), None)

    def __reduce__(self) -> tuple[object, ...]:
        """The cache stays behind."""
        return Examiner, (self._checker.problem, self._checker.budget)


class Ledger:
    __slots__ = ("_checker", "_entries", "_examiner", "_loans", "_on_step", "_question", "_started", "_steps")

    def __init__(
        self, question: Question, budget: Budget | None = None, on_step: Callable[[Step], None] | None = None
    ) -> None:
        self._question, self._examiner = question, Examiner(question.problem, budget or Budget())
        self._checker = self._examiner._checker
        self._on_step, self._started = on_step, time.monotonic()
        self._entries: tuple[_Entry, ...] = ()
        self._steps: tuple[Step, ...] = ()
        self._loans: Loans | None = None

    @property
    def question(self) -> Question:
        return self._question

    @property
    def problem(self) -> Problem:
        return self._checker.problem

    @property
    def budget(self) -> Budget:
        return self._checker.budget

    @property
    def examine(self) -> Examiner:
        return self._examiner

    @property
    def loans(self) -> "Loans":
        if self._loans is None:
            from sbmlbound.kernel.certificate.fsp.loans import Loans

            self._loans = Loans(self._checker)
        return self._loans

    @property
    def facts(self) -> tuple[Fact, ...]:
        return (*evident_facts(self._question), *(fact for entry in self._entries for fact in entry.facts))

    @property
    def steps(self) -> tuple[Step, ...]:
        return self._steps

    def proofs(self) -> tuple[Proof, ...]:
        """Copies of the proofs that establish the facts."""
        return tuple(as_saved(entry.proof) for entry in self._entries)

    def conclude(self) -> tuple[Interval, ...]:
        intervals = conclude(self._question, self.facts)
        if any(interval.lower > interval.upper for interval in intervals):
            raise AssertionError("two checked proofs contradict each other: please report this model and question")
        return intervals

    def record(self, receipt: Receipt, origin: Origin) -> None:
        # One assignment, so that Ctrl-C cannot part a fact from its proof.
        self._entries = _without_superseded((*self._entries, _entry_of(receipt, self.problem)))
        step = Step(time.monotonic() - self._started, self.conclude(), origin)
        self._steps += (step,)
        if self._on_step is not None:
            self._on_step(step)


def _entry_of(receipt: Receipt, problem: Problem) -> _Entry:
    if type(receipt) is not Receipt or type(entry := receipt._entry) is not _Entry or entry.problem != problem:
        raise ProofError("a proof has not passed the check for this question")
    return entry


def _without_superseded(entries: Sequence[_Entry]) -> tuple[_Entry, ...]:
    best: dict[tuple[Subject, Horizon, int], tuple[float, int]] = {}
    for index, entry in enumerate(entries):
        for fact in entry.facts:
            for side, value in enumerate((fact.lower, -fact.upper)):
                key = (fact.measure, fact.horizon, side)
                if value > (-math.inf if side or isinstance(fact.measure, Expectation) else 0):
                    best[key] = max(best.get(key, (value, index)), (value, index))
    needed = {index for _, index in best.values()}
    return tuple(entry for index, entry in enumerate(entries) if index in needed)
