"""Runs the search, and takes the answer from the ledger. The search itself adds only words."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from sbmlbound.bounds.goals import search_for_proofs
from sbmlbound.bounds.search import may_be_zero, too_wide
from sbmlbound.importer.horizons import refuse_delays
from sbmlbound.kernel.budget import GIB, Budget, available_cores
from sbmlbound.kernel.certificate.conclusion import Interval, conclude, measure_interval
from sbmlbound.kernel.certificate.facts import Fact, Proof
from sbmlbound.kernel.certificate.ledger import Ledger, Origin, Step
from sbmlbound.kernel.model.question import Question
from sbmlbound.report.result import Status
from sbmlbound.report.wording import format_interval
from sbmlbound.runtime.settings import MAY_BE_ZERO, Settings


@dataclass(frozen=True)
class Outcome:
    intervals: tuple[Interval, ...]  # one for each of the question's horizons
    status: Status
    origin: Origin  # of the last proof that narrowed the answer
    proofs: tuple[Proof, ...]
    facts: tuple[Fact, ...]
    steps: tuple[Step, ...]
    notes: tuple[str, ...]
    reasons: tuple[str, ...]  # why the answer is wide, and what to try; empty otherwise
    interrupted: bool = False  # by Ctrl-C
    short_of_time: bool = False  # the time that is left would not help a proof


def answer(
    question: Question, settings: Settings, on_step: Callable[[Step], None] | None = None, spared: float = 0.0
) -> Outcome:
    """`spared` seconds of the time limit are left to the caller."""
    refuse_delays(question)
    deadline, cores = time.monotonic() + settings.time_limit - spared, settings.cores or available_cores()
    ledger = Ledger(question, Budget(deadline, settings.memory_limit * GIB, cores=cores), on_step)
    remarks = search_for_proofs(ledger, settings)
    # Concluded afresh, since Ctrl-C may have come between a proof and its step.
    intervals = ledger.conclude()
    wide = too_wide(intervals, settings)
    status = status_of(intervals, is_wide=bool(wide))
    finite = all(math.isfinite(upper - lower) for lower, upper in wide)
    reasons = tuple(remarks.obstacles) or (
        "No method could narrow the interval further."
        + " A larger --rtol accepts it." * (finite and all(each.size for each in wide)),
    )
    if may_be_zero(wide):
        reasons += (MAY_BE_ZERO,)
    return Outcome(
        intervals=intervals,
        status=status,
        origin=_origin(ledger, settings),
        proofs=ledger.proofs(),
        facts=ledger.facts,
        steps=ledger.steps,
        notes=(*remarks.notes, *_notes_on_clock(ledger)),
        reasons=reasons if status == "wide" else (),
        interrupted=remarks.interrupted,
        short_of_time=remarks.short_of_time,
    )


def status_of(intervals: tuple[Interval, ...], *, is_wide: bool) -> Status:
    if all(interval.lower == math.inf for interval in intervals):
        return "infinite"
    return "wide" if is_wide else "converged"


def _notes_on_clock(ledger: Ledger) -> list[str]:
    chance = measure_interval(ledger.facts, "started", None)
    if ledger.question.after is None or chance.lower == 1:
        return []
    return [
        f"The answer is for the paths on which --after comes to hold. Their probability is {format_interval(*chance)}."
    ]


def _origin(ledger: Ledger, settings: Settings) -> Origin:
    """The method that last narrowed the answer."""
    origin = Origin("structure" if settings.method == "auto" else settings.method, "elementary bounds", settings.order)
    shown = conclude(ledger.question, ())
    for step in ledger.steps:
        if step.intervals != shown:
            origin, shown = step.origin, step.intervals
    return origin
