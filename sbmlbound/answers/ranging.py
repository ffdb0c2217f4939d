"""One interval for all values in a box of parameters."""

import math
import time
from dataclasses import replace
from fractions import Fraction
from typing import Any

from sbmlbound.answers.outcome import answer
from sbmlbound.answers.query import Query, pose
from sbmlbound.answers.words import Asked, Words
from sbmlbound.bounds.ranges.branching import Branching, Values
from sbmlbound.bounds.structure.modes import gene_states
from sbmlbound.importer.kinetics.uncertain.structure import SCAN
from sbmlbound.importer.messages import listing
from sbmlbound.importer.ranges import RangedModel
from sbmlbound.kernel.budget import GIB, Budget, available_cores
from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.ledger import Ledger, Origin, Step
from sbmlbound.kernel.certificate.ranges.series import MAX_PARAMETERS
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.question import Question
from sbmlbound.report.progress import Progress
from sbmlbound.report.result import Point
from sbmlbound.report.studies.ranges import Extremum, RangeBound, RangeDistribution
from sbmlbound.report.titles import with_ranges
from sbmlbound.report.wording import format_interval, unit_of
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.settings import Settings

_SLOW_POINTS = "Even at single values, the interval stayed wide. A higher --time-limit may help."


def refuse_unsupported(quantity: Asked, parts: dict[str, Any], settings: Settings) -> None:
    words = Words(**parts)
    if quantity in ("variance", "quantile", "distribution"):
        instead = {"quantile": "cdf", "distribution": 'expect --of "X == 5"', "variance": "mfpt or cdf"}[quantity]
        raise OptionError(f"--range does not go with {quantity}\nIt goes with {instead}. {SCAN}")
    for name in ("after", "conditional"):
        if name in words.given:
            raise OptionError(f"--range does not go with --{name}\nLeave out one of the two. {SCAN}")
    if settings.method == "sdp":
        raise OptionError(f"--range lists states, and does not go with the SDP\nLeave out --method and --order. {SCAN}")


def solve_range(
    model: RangedModel, quantity: Asked, parts: dict[str, Any], settings: Settings, scheduler: object, started: float
) -> RangeBound | RangeDistribution:
    query = pose(model.enclosed, quantity, **parts)
    question = model.named(query.question)
    matter = [each.id for each in question.problem.ranges]
    if len(matter) > MAX_PARAMETERS:
        raise OptionError(f"--range takes at most {MAX_PARAMETERS} parameters that matter\nFix the others with --set.")

    def all_values(values: Values) -> dict[str, Fraction]:
        return {name: (low + high) / 2 for name, low, high in model.box} | dict(zip(matter, values, strict=True))

    def question_at(values: Values) -> Question:
        return pose(model.at(list(all_values(values).values())), quantity, **parts).question

    with Progress("Proving", enabled=settings.progress) as line:

        def show(step: Step) -> None:
            text = format_interval(*step.intervals[-1], unit_of(quantity, model.middle.time_unit), settings.rtol)
            line.show(f"{text} · {step.origin.summary}")

        found = _branch(question, settings, question_at, scheduler, show) if matter else _unranged(question, settings)
    intervals, proofs, extremes = found.pop("intervals"), found.pop("proofs"), found.pop("extremes")
    notes = [*query.notes, *found.pop("notes")]
    if idle := listing(each.id for each in model.box if each.id not in matter):
        notes.append(f"The question does not depend on {idle}.")
    shared: dict[str, Any] = found | {
        "quantity": quantity,
        "modes": gene_states(model.middle.network),
        "seconds": stopwatch.now() - started,
        "notes": tuple(dict.fromkeys(notes)),
        "estimate": None,
        "title": with_ranges(query.title, model.box),
        "model": model.middle,
        "words": {name: getattr(query.words, name) for name in query.words.given},
        "settings": settings,
        "certificate": Certificate(question, intervals, proofs, model.source),
        "extremes": tuple(
            tuple(Extremum({n: float(v) for n, v in all_values(values).items()}, *own) for values, own in pair) or None
            for pair in extremes
        ),
    }
    return _result(query, intervals, shared)


def _result(query: Query, intervals: tuple[Interval, ...], shared: dict[str, Any]) -> RangeBound | RangeDistribution:
    if query.curve:
        pairs = zip(query.question.horizons, intervals, strict=True)
        return RangeDistribution(points=tuple(Point(float(at or 0), *interval) for at, interval in pairs), **shared)
    return RangeBound(lower=intervals[0].lower, upper=intervals[0].upper, **shared)


def _unranged(question: Question, settings: Settings) -> dict[str, Any]:
    outcome = answer(question, settings)
    names = ("intervals", "proofs", "notes", "status", "origin", "reasons", "interrupted", "steps")
    extremes = [[((), interval)] * 2 for interval in outcome.intervals]
    return {name: getattr(outcome, name) for name in names} | {"extremes": extremes}


def _branch(question: Question, settings: Settings, question_at: Any, scheduler: object, show: Any) -> dict[str, Any]:
    cores = settings.cores or available_cores()
    budget = Budget(time.monotonic() + settings.time_limit, settings.memory_limit * GIB, cores=cores)
    search = Branching(
        ledger := Ledger(question, budget, show), replace(settings, no_estimate=True), question_at, scheduler
    )
    search.run()
    intervals = ledger.conclude()
    for probe in search.probes.values():
        if any(
            own.upper < whole.lower or whole.upper < own.lower
            for own, whole in zip(probe.intervals, intervals, strict=True)
        ):
            raise AssertionError("the proof for a range contradicts the one at a point of it: please report this model")
    best = {end: probe for end in search.ends if (probe := search.best(end)) is not None}
    unmet = [end for end in search.ends if not search.is_met(end, intervals[end[0]])]
    status = "infinite" if all(each.lower == math.inf for each in intervals) else "wide" if unmet else "converged"
    reasons = list(search.obstacles)
    for probe in (best[end] for end in unmet if end in best and not reasons):
        if not all(each.meets(settings.rtol / 2, settings.atol / 2) for each in probe.intervals):
            # Each point has only a share of the time limit.
            reasons += [s for s in probe.obstacles if "time limit" not in s.replace("-", " ")] or [_SLOW_POINTS]
    reasons = reasons or ["Cutting the ranges further did not help. Fewer or narrower ranges, or a larger --rtol, may."]
    probes = list(search.probes.values())
    return {
        "intervals": intervals,
        "proofs": ledger.proofs(),
        # A note on one point would mislead.
        "notes": [note for note in probes[0].notes if all(note in each.notes for each in probes)] if probes else [],
        "status": status,
        "origin": ledger.steps[-1].origin if ledger.steps else Origin("structure", "elementary bounds"),
        "reasons": tuple(dict.fromkeys(reasons)) if status == "wide" else (),
        "interrupted": search.interrupted,
        "steps": ledger.steps,
        "extremes": [
            [(best[index, side].values, best[index, side].intervals[index]) for side in (0, 1) if best]
            for index in range(len(intervals))
        ],
        "band": tuple(search.band()),
    }
