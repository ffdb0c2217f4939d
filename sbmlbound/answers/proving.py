"""From a question to a proved result, with an estimate beside it if it stays wide."""

import math
import time
from dataclasses import replace
from typing import Any

from sbmlbound.answers.outcome import answer
from sbmlbound.answers.query import Query
from sbmlbound.bounds.structure.modes import gene_states
from sbmlbound.importer.provenance import record_source
from sbmlbound.kernel.certificate.conclusion import Interval, conclude
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.ledger import Step
from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.bins import Share
from sbmlbound.report.histogram import Histogram
from sbmlbound.report.progress import Progress
from sbmlbound.report.result import Point
from sbmlbound.report.wording import format_interval, format_width, relative_width, unit_of
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.settings import ESTIMATE_BIN_ATOL, Settings

# What a proof leaves of the time limit, for an estimate. Most published models reach 1% within a few seconds.
ESTIMATE_SHARE, ESTIMATE_SECONDS, ESTIMATE_RTOL = 0.12, 8.0, 0.01


def solve(query: Query, settings: Settings, *, started: float | None = None) -> Bound | Distribution | Histogram:
    """`started` is the time on `stopwatch.now` at which the model began to be read."""
    started = stopwatch.now() if started is None else started
    deadline = time.monotonic() + settings.time_limit
    spared = 0.0 if settings.no_estimate else min(ESTIMATE_SHARE * settings.time_limit, ESTIMATE_SECONDS)
    with Progress("Proving", enabled=settings.progress) as line:

        def show(step: Step) -> None:
            line.show(_narrowing(query, step, settings.rtol))

        outcome = answer(query.question, settings, show, spared)
        while not outcome.interrupted and (wider := _with_wider_bins(query, outcome.intervals)):
            again = answer(wider.question, replace(settings, time_limit=deadline - time.monotonic()), show, spared)
            if again.status == "wide" and (outcome.status != "wide" or again.short_of_time or again.interrupted):
                break
            query, outcome = wider, again
    model, question = query.model, query.question
    estimate, reasons = None, outcome.reasons
    if outcome.status == "wide" and spared and not outcome.interrupted:
        from sbmlbound.answers.estimating import simulate

        seconds = min(deadline - time.monotonic(), math.inf if outcome.short_of_time else ESTIMATE_SECONDS)
        try:
            rtol, atol = max(settings.rtol, ESTIMATE_RTOL), max(settings.atol, ESTIMATE_BIN_ATOL if query.bins else 0)
            estimate = simulate(query, replace(settings, rtol=rtol, atol=atol, time_limit=seconds))
        except (ModelError, ConditionError) as error:
            reasons += (f"There is no estimate, since {str(error).splitlines()[0]}.",)
    shared: dict[str, Any] = {
        "quantity": query.quantity,
        "status": outcome.status,
        "origin": outcome.origin,
        "modes": gene_states(model.network),
        "seconds": stopwatch.now() - started,
        "notes": (*query.notes, *outcome.notes),
        "reasons": reasons,
        "estimate": estimate,
        "title": query.title,
        "interrupted": outcome.interrupted or (estimate is not None and estimate.interrupted),
        "steps": outcome.steps,
        "model": model,
        "words": {name: getattr(query.words, name) for name in query.words.given},
        "settings": settings,
        "certificate": Certificate(question, outcome.intervals, outcome.proofs, record_source(model)),
    }
    if query.bins:
        rows = (Share(*counts, *chance) for counts, chance in zip(query.bins, outcome.intervals, strict=True))
        return Histogram(rows=tuple(rows), **shared)
    if query.curve:
        pairs = zip(question.horizons, outcome.intervals, strict=True)
        return Distribution(points=tuple(Point(float(time or 0), *interval) for time, interval in pairs), **shared)
    [(lower, upper)] = outcome.intervals
    mean = conclude(replace(question, quantity="mfpt"), outcome.facts)[0] if query.quantity == "variance" else None
    return Bound(lower=lower, upper=upper, mean=mean, **shared)


def _with_wider_bins(query: Query, chances: tuple[Interval, ...]) -> Query | None:
    """Pilot paths chose the bins, and may have missed a peak."""
    if query.count is None or query.words.bins is not None:
        return None
    from sbmlbound.answers.bins import wider_edges

    edges = wider_edges(query.count, query.bins, chances)
    return None if edges is None else query.in_bins(query.count, edges)


def _narrowing(query: Query, step: Step, rtol: float) -> str:
    widest = max(step.intervals, key=lambda each: each.upper - each.lower if query.bins else relative_width(*each))
    text = format_interval(*widest, unit_of(query.quantity, query.model.time_unit), rtol)
    width = f", width {format_width(*widest)}" if relative_width(*widest) < math.inf else ""
    return f"{'widest point ' if len(step.intervals) > 1 else ''}{text}{width} · {step.origin.summary}"
