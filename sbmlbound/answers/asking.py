"""From a user's words to a question, and from the search's outcome to a result."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.structure.modes import gene_states
from sbmlbound.importer.conditions import read_conditions
from sbmlbound.importer.messages import notes_on_explosion
from sbmlbound.importer.model import ImportedModel
from sbmlbound.importer.provenance import record_source
from sbmlbound.kernel.certificate.conclusion import Interval, measure_interval
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.ledger import Step
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.question import Horizon, Question
from sbmlbound.language.numbers import exact, exact_list, is_list
from sbmlbound.report.bounds import Bound, Distribution
from sbmlbound.report.progress import Progress
from sbmlbound.report.result import Point
from sbmlbound.report.wording import format_interval, format_number, format_width, relative_width, unit_of
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.settings import Settings

Asked: TypeAlias = Literal["mfpt", "probability", "variance", "cdf", "quantile"]


@dataclass(frozen=True)
class Query:
    """A question, with the model and the words that it came from."""

    model: ImportedModel
    quantity: Asked
    question: Question
    until: str
    before: str | None
    curve: bool  # a list of times was given, perhaps of one


def pose(
    model: ImportedModel,
    quantity: Asked,
    until: str,
    *,
    before: str | None = None,
    horizon: object = None,
    times: object = None,
    level: object = None,
) -> Query:
    """Check each part of the question. Times are sorted, and each is kept once."""
    if before is not None and quantity not in ("probability", "cdf"):
        raise OptionError(f"--before belongs to probability and cdf, not to {quantity}")
    curve = quantity == "cdf" or (quantity == "mfpt" and is_list(horizon))
    horizons: tuple[Horizon, ...]
    if curve:
        values, option = (times, "--times") if quantity == "cdf" else (horizon, "--horizon")
        horizons = tuple(sorted({_time(value, option) for value in exact_list(values, option)}))
    elif is_list(horizon) and quantity == "probability":
        raise OptionError("--horizon takes one number here, such as 0.5\nFor several times, use cdf with --times.")
    elif horizon is None or str(horizon).lower() == "inf":
        horizons = (None,)
    else:
        horizons = (_time(exact(horizon, "--horizon"), "--horizon"),)
    question = Question(
        model.network,
        "probability" if quantity == "cdf" else quantity,
        *read_conditions(model, until, before),
        horizons,
        _level(level) if quantity == "quantile" else None,
    )
    return Query(model, quantity, question, until, before, curve)


def _time(value: Fraction, option: str) -> Fraction:
    if value < 0:
        raise OptionError(f"{option} must be 0 or more, not {format_number(value)}\nThe clock starts at 0.")
    return value


def _level(value: object) -> Fraction:
    level = exact(value, "--level")
    if not 0 < level <= 1:
        raise OptionError(
            f"--level must be above 0 and at most 1, not {format_number(level)}\n"
            "It is a share of the paths: 0.5 is the median, and 0.9 is 90%."
        )
    return level


def solve(query: Query, settings: Settings, *, started: float | None = None) -> Bound | Distribution:
    """`started` is the time on `stopwatch.now` at which the model began to be read."""
    started = stopwatch.now() if started is None else started
    model, question = query.model, query.question
    with Progress("Proving", enabled=settings.progress) as line:
        outcome = answer(question, settings, lambda step: line.show(_narrowing(query, step, settings.rtol)))
    shared: dict[str, Any] = {
        "quantity": query.quantity,
        "status": outcome.status,
        "origin": outcome.origin,
        "modes": gene_states(model.network),
        "seconds": stopwatch.now() - started,
        "notes": (*model.notes, *notes_on_explosion(question), *outcome.notes),
        "reasons": outcome.reasons,
        "interrupted": outcome.interrupted,
        "steps": outcome.steps,
        "model": model,
        "until": query.until,
        "before": query.before,
        "settings": settings,
        "certificate": Certificate(question, outcome.intervals, outcome.proofs, record_source(model)),
    }
    if query.curve:
        pairs = zip(question.horizons, outcome.intervals, strict=True)
        return Distribution(points=tuple(Point(float(time or 0), *interval) for time, interval in pairs), **shared)
    [(lower, upper)], [horizon] = outcome.intervals, question.horizons
    mean = measure_interval(outcome.facts, "mean", horizon) if query.quantity == "variance" else None
    return Bound(lower=lower, upper=upper, mean=mean, **shared)


def _narrowing(query: Query, step: Step, rtol: float) -> str:
    widest: Interval = max(step.intervals, key=lambda interval: relative_width(*interval))
    text = format_interval(*widest, unit_of(query.quantity, query.model.time_unit), rtol)
    width = f", width {format_width(*widest)}" if relative_width(*widest) < math.inf else ""
    return f"{'widest point ' if query.curve else ''}{text}{width} · {step.origin.summary}"
