"""One interval for all values in a box of parameters."""

import time
from typing import Any

from sbmlbound.answers.outcome import Outcome, answer, status_of
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Asked, Words
from sbmlbound.bounds.ranges.branching import Branching, End, Values
from sbmlbound.bounds.ranges.task import obstacle_to_sdp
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


def refuse_unsupported(quantity: Asked, words: Words) -> None:
    if quantity in ("variance", "quantile", "distribution"):
        instead = {"quantile": "cdf", "distribution": 'expect --of "X == 5"', "variance": "mfpt or cdf"}[quantity]
        raise OptionError(f"--range does not go with {quantity}\nIt goes with {instead}. {SCAN}")
    for name in ("after", "conditional"):
        if name in words.given:
            raise OptionError(f"--range does not go with --{name}\nLeave out one of the two. {SCAN}")


def solve_range(
    model: RangedModel, quantity: Asked, words: Words, settings: Settings, scheduler: object, started: float
) -> RangeBound | RangeDistribution:
    query = pose(model.enclosed, quantity, words)
    question = model.named(query.question)
    matter = [each.id for each in question.problem.ranges]
    if len(matter) > MAX_PARAMETERS:
        raise OptionError(f"--range takes at most {MAX_PARAMETERS} parameters that matter\nFix the others with --set.")
    if settings.method == "sdp" and (reason := obstacle_to_sdp(question)) is not None:
        raise OptionError(f"{reason}\nLeave out --method and --order, or pass --method states.")
    middle = {name: (low + high) / 2 for name, low, high in model.box}

    def question_at(values: Values) -> Question:
        return pose(model.at(middle | dict(zip(matter, values, strict=True))), quantity, words).question

    def extremum(values: Values, interval: Interval) -> Extremum:
        named = middle | dict(zip(matter, values, strict=True))
        return Extremum({name: float(value) for name, value in named.items()}, *interval)

    with Progress("Proving", enabled=settings.progress) as line:

        def show(step: Step) -> None:
            text = format_interval(*step.intervals[-1], unit_of(quantity, model.middle.time_unit), settings.rtol)
            line.show(f"{text} · {step.origin.summary}")

        if matter:
            cores = settings.cores or available_cores()
            budget = Budget(time.monotonic() + settings.time_limit, settings.memory_limit * GIB, cores=cores)
            search = Branching(Ledger(question, budget, show), settings, question_at, scheduler)
            search.run()
            outcome, points, band = _outcome(search), search.extremes(), tuple(search.band())
        else:
            outcome = answer(question, settings, show)
            points, band = [[((), interval)] * 2 for interval in outcome.intervals], ()
    notes = [*query.notes, *outcome.notes]
    if idle := listing(name for name in middle if name not in matter):
        notes.append(f"The question does not depend on {idle}.")
    shared: dict[str, Any] = {
        **{name: getattr(outcome, name) for name in ("status", "origin", "reasons", "interrupted", "steps")},
        "quantity": quantity,
        "modes": gene_states(model.middle.network),
        "seconds": stopwatch.now() - started,
        "notes": tuple(notes),
        "estimate": None,
        "title": with_ranges(query.title, model.box),
        "model": model.middle,
        "words": {name: getattr(words, name) for name in words.given},
        "settings": settings,
        "certificate": Certificate(question, outcome.intervals, outcome.proofs, model.source),
        "extremes": tuple(tuple(extremum(*each) for each in pair) or None for pair in points),
        "band": band,
    }
    if query.curve:
        pairs = zip(question.horizons, outcome.intervals, strict=True)
        return RangeDistribution(points=tuple(Point(float(at or 0), *interval) for at, interval in pairs), **shared)
    [(lower, upper)] = outcome.intervals
    return RangeBound(lower=lower, upper=upper, **shared)


def _outcome(search: Branching) -> Outcome:
    ledger, probes = search.ledger, list(search.probes.values())
    intervals = ledger.conclude()
    for own, whole in (pair for probe in probes for pair in zip(probe.intervals, intervals, strict=True)):
        if own.upper < whole.lower or whole.upper < own.lower:
            raise AssertionError("the proof for a range contradicts the one at a point of it: please report this model")
    unmet = [end for end in search.ends if not search.is_met(end, intervals[end[0]])]
    return Outcome(
        intervals=intervals,
        status=status_of(intervals, is_wide=bool(unmet)),
        origin=ledger.steps[-1].origin if ledger.steps else Origin("structure", "elementary bounds"),
        proofs=ledger.proofs(),
        facts=ledger.facts,
        steps=ledger.steps,
        # A note on one point would mislead.
        notes=tuple(note for each in probes[:1] for note in each.notes if all(note in p.notes for p in probes)),
        reasons=tuple(dict.fromkeys(search.obstacles or _reasons_at_points(search, unmet))) if unmet else (),
        interrupted=search.interrupted,
    )


def _reasons_at_points(search: Branching, unmet: list[End]) -> list[str]:
    reasons, settings = list[str](), search.settings
    if search.ledger.question.formulas and any(
        (p := search.best(end)) and not p.intervals[end[0]].size for end in unmet
    ):
        reasons.append("An extreme may be 0, where no relative width can be met. --atol allows an absolute one.")
    for probe in filter(None, map(search.best, unmet)):
        if not all(each.meets(settings.rtol / 2, settings.atol / 2) for each in probe.intervals):
            # Each point has only a share of the time limit.
            reasons += [each for each in probe.obstacles if "time limit" not in each.replace("-", " ")] or [
                _SLOW_POINTS
            ]
    return reasons or ["Cutting the ranges further did not help. Fewer or narrower ranges, or a larger --rtol, may."]
