"""The work on one box of parameters: what is asked, and what comes back. Both can be sent to another machine."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from sbmlbound.bounds.search import Search
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.certificate.encoding import expectation_to_json, fraction_to_json
from sbmlbound.kernel.certificate.facts import Proof
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers, as_float
from sbmlbound.kernel.certificate.ledger import Ledger, Receipt
from sbmlbound.kernel.certificate.ranges.payoffs import Found
from sbmlbound.kernel.certificate.ranges.series import MAX_LENGTH
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.rewards import Expectation, Subject
from sbmlbound.runtime.settings import Settings

# A polynomial has at most so many coefficients. With more parameters than this, it is constant.
MOST_COEFFICIENTS, MOST_AXES = 750, 6
# Escapes may use this share of the allowed width, and the bound on a polynomial this share.
ESCAPE_SHARE, HALVING_SHARE = 0.05, 0.02
# One box plans to use at most this share of the time that is left.
TIME_SHARE = 0.3


def outward(interval: Interval, side: int) -> float:
    """The lower end for side 0 and the upper for side 1, with the sign that makes greater values wider."""
    return interval.upper if side else -interval.lower


def obstacle_to_sdp(question: Question) -> str | None:
    named = question.observed & {each.id for each in question.ranges}
    if question.formulas and named:
        return f"for expect, the SDP takes ranges only in rates, and the formula or a condition reads {min(named)}"
    return None


class Aim(NamedTuple):
    """One bound that the SDP is to prove on a box. Its values are `outward`."""

    position: int  # among the question's intervals
    side: int
    point: dict[str, Fraction]  # a guess of where it is most extreme
    known: float
    enough: float


@dataclass(frozen=True)
class BoxTask:
    question: Question
    settings: Settings
    seconds: float
    allowed: float  # how far a bound may lie outside the true value
    counts: Integers | None = None  # the states that were listed for a box around this one
    degrees: tuple[int, ...] = ()  # the least that are worth trying
    aims: tuple[Aim, ...] | None = None  # for the SDP. With None, states are listed


@dataclass
class BoxReport:
    receipts: list[Receipt] = field(default_factory=list)
    found: tuple[Found, ...] = ()  # for each of the question's intervals, if it has a polynomial
    counts: Integers | None = None
    degrees: tuple[int, ...] = ()
    states: int = 0
    cells: int = 0
    obstacles: list[str] = field(default_factory=list)
    exhausted: bool = False  # a smaller box would fare no better
    seconds: float = 0.0


class Attempt:
    """What the ways to a proof for one box share."""

    def __init__(self, task: BoxTask, budget: Budget) -> None:
        self.task, self.question, self.budget, self.report = task, task.question, budget, BoxReport()
        self.ledger, self.rtol = Ledger(task.question, budget), max(1e-13, task.settings.rtol)
        # For the searches that read each parameter as a constant with an enclosure.
        self.search = Search(Ledger(task.question.enclosed(), budget), task.settings)
        self.horizon = None if (last := task.question.horizons[-1]) is None else as_float(last)
        [self.subject] = task.question.subjects(last)

    def give_up(self, reason: str) -> None:
        self.report.obstacles.append(reason)
        self.report.exhausted = True

    def submit(self, proof: Proof) -> Any:
        """Check a proof, and keep its receipt."""
        self.report.receipts.append(receipt := self.ledger.examine(proof))
        return receipt.detail

    def fields(self, subject: Subject, degrees: tuple[int, ...]) -> Proof:
        return {
            "subject": expectation_to_json(subject) if isinstance(subject, Expectation) else subject,
            "degrees": list(degrees),
            "tolerance": fraction_to_json(Fraction(f"{HALVING_SHARE * self.rtol:.1e}")),
        }

    def degrees(self, rtol: float, most: float) -> tuple[int, ...]:
        """As if the answer had a pole at a rate of 0, which sets how fast its coefficients fall."""
        box, degrees = self.ledger.problem.ranges, []
        for (_, low, high), floor in zip(box, self.task.degrees or (0,) * len(box), strict=True):
            distance = max(1.2, as_float(abs(high + low) / (high - low)))
            wanted = 2 + math.ceil(math.log(30 / min(rtol, 0.1)) / math.acosh(min(distance, 1e50)))
            degrees.append(min(MAX_LENGTH - 1, max(wanted, floor)))
        while math.prod(degree + 1 for degree in degrees) > max(min(most, MOST_COEFFICIENTS), 1):
            degrees[degrees.index(max(degrees))] -= 1
        return tuple(degrees) if len(box) <= MOST_AXES and min(degrees) else (0,) * len(box)
