"""The work for one parameter. It may run in another process, or on another machine."""

import contextlib
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, Context
from fractions import Fraction
from typing import NamedTuple

from sbmlbound.answers.proving import solve
from sbmlbound.answers.query import Query, pose
from sbmlbound.bounds.goals import FINEST_RTOL
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.kernel.certificate.conclusion import ANYTHING, Interval
from sbmlbound.kernel.certificate.slopes import FACTOR, log_slope
from sbmlbound.kernel.errors import ModelError, SbmlboundError
from sbmlbound.kernel.model.question import Question
from sbmlbound.report.result import Result
from sbmlbound.report.studies.sensitivity import RowStatus
from sbmlbound.runtime.settings import Settings

# Two answers of relative width r give a sensitivity the width r / ln 1.01. A little is left for rounding.
WIDTH_TO_RTOL = 0.98 * math.log(FACTOR)
USUAL_SIZE = 0.5  # of a sensitivity, at which the first proofs aim
FINER = 1e-2  # by which the aim narrows while a sensitivity may be 0
PROBE = 2  # a factor that moves a rounded count, where 1% does not


@dataclass(frozen=True)
class ParameterTask:
    query: Query
    parameter: str
    settings: Settings  # its time limit is for this parameter
    deadline: float  # on this machine's clock, and infinite on a cluster
    negligible: float  # a sensitivity that is proved to be smaller is not refined
    keep_certificates: bool


class Slope(NamedTuple):
    interval: Interval
    status: RowStatus
    message: str = ""


class Finding(NamedTuple):
    slopes: tuple[Slope, ...]  # one for each interval of the question, or one for all
    matters: bool = True
    notes: tuple[str, ...] = ()
    certificates: tuple[str, ...] = ()  # at the greater value, and at the lesser
    short_of_time: bool = False
    interrupted: bool = False


NOT_REACHED = Finding((Slope(ANYTHING, "pending"),), short_of_time=True)


def failure(error: Exception) -> Finding:
    message = str(error) if isinstance(error, SbmlboundError) else f"sbmlbound failed ({error!r})"
    return Finding((Slope(ANYTHING, "failed", ". ".join(line.strip(" .") for line in message.splitlines())),))


def answer_parameter(task: ParameterTask) -> Finding:
    deadline = min(task.deadline, time.monotonic() + task.settings.time_limit)
    if deadline <= time.monotonic():
        return NOT_REACHED
    if (found := without_effect(task.query, task.parameter)) is not None:
        return found
    queries = _sides(task.query, task.parameter)
    return _refine(task, queries, deadline, _on_whole_numbers(queries, _probes(task.query, task.parameter)))


def without_effect(query: Query, parameter: str) -> Finding | None:
    """The sensitivity is exactly 0 if both values give the same question."""
    sides = _sides(query, parameter)
    above, below = (_essence(each.question) for each in sides)
    if above != below or _later_events(sides[0]) != _later_events(sides[1]):
        return None
    probes = _probes(query, parameter)
    if not (matters := any(probe != _essence(query.question) for probe in (above, *probes))):
        remark = "It does not affect the answer."
    elif not query.model.parameters[parameter]:
        remark = "It is 0, so 1% of it is no change. Give it a value with --set, or scan it."
    else:
        in_steps = "It affects the answer only in steps, and 1% does not reach the next. A scan shows them."
        remark = _on_whole_numbers([query, query], probes) or in_steps
    return Finding((Slope(Interval(0.0, 0.0), "converged", remark),), matters)


def _later_events(query: Query) -> object:
    """What decides the schedule past the part that is worked out, if the question can last so long."""
    question, continuation = query.question, query.model._continue
    outlasts = question.network.schedule and (question.horizons[-1] is None or question.after is not None)
    return continuation.program if continuation and outlasts else None


def _sides(query: Query, parameter: str) -> list[Query]:
    value = query.model.parameters[parameter]
    return [_at(query, parameter, value * FACTOR), _at(query, parameter, value / FACTOR)]


def _probes(query: Query, parameter: str) -> list[Question]:
    """At values that are far enough to show a step."""
    value, probes = query.model.parameters[parameter], []
    for other in (value * PROBE, value / PROBE) if value else (Fraction(1),):
        with contextlib.suppress(SbmlboundError):
            probes.append(_essence(_at(query, parameter, other).question))
    return probes


def _at(query: Query, parameter: str, value: Fraction) -> Query:
    values, own = {parameter: value}, query.model
    try:
        if (model := own.set(values)).scale != own.scale:
            raise ModelError(f"at {parameter} = {decimal(value)}, the amounts are in another unit\nPass --scale.")
    except SbmlboundError:
        # An amount that is no longer whole is rounded, if naming the scale changes nothing else.
        named = own._revise(Settings(scale=own.scale))
        if (named.network, named.resting) != (own.network, own.resting):
            raise
        model = own._revise(Settings(set=values, scale=own.scale))
    return pose(model, query.quantity, query.words)


def _essence(question: Question) -> Question:
    """Without what cannot affect the answer."""
    problem = question.problem
    return replace(question, network=problem.network, resting=problem.resting)


def _on_whole_numbers(sides: Sequence[Query], farther: Sequence[Question]) -> str:
    (above, below), probes = (side.question.problem for side in sides), [each.problem for each in farther]
    high, low = above.network.initial, below.network.initial
    if moved := [
        f"{name} from {low[name]} to {high[name]}" for name in high if high[name] != low.get(name, high[name])
    ]:
        return f"It moves an initial count, which is rounded to whole molecules: {listing(moved)}."
    if stuck := [name for probe in probes for name, n in probe.network.initial.items() if high.get(name, n) != n]:
        return (
            f"It sets the initial count of {listing(stuck)}, but 1% is less than a molecule, so that effect is not in "
            "this number. A scan shows it."
        )
    if any(
        (each.target, each.before, each.after) != (above.target, above.before, above.after) for each in (below, *probes)
    ):
        return "It moves a threshold on whole molecules, so the answer changes in steps. A scan shows them."
    return ""


def _refine(task: ParameterTask, queries: list[Query], deadline: float, remark: str) -> Finding:
    """Prove both answers, and again more narrowly while their ratio is too wide."""
    settings, results = task.settings, dict[int, Result]()
    rtol = min(0.01, WIDTH_TO_RTOL * (settings.atol + settings.rtol * USUAL_SIZE))
    reasons, is_slow = list[str](), False
    while True:
        needed = [side for side in (0, 1) if side not in results or _width(results[side]) > rtol]
        for side in needed:
            share = max(1e-3, (deadline - time.monotonic()) / (len(needed) - needed.index(side)))
            seconds = share if share == math.inf else float(Context(2, ROUND_FLOOR).create_decimal(share))
            started = time.monotonic()
            found = solve(queries[side], replace(settings, rtol=rtol, atol=0.0, time_limit=seconds, no_estimate=True))
            if side not in results or _width(found) <= _width(results[side]):
                results[side] = found
            if found.interrupted:
                return NOT_REACHED._replace(interrupted=True)
            if found.status == "wide":
                reasons = list(found.reasons)
                is_slow |= time.monotonic() - started > seconds / 2 or "--time-limit" in " ".join(found.reasons)
        pairs = list(zip(*(results[side].certificate.intervals for side in (0, 1)), strict=True))
        slopes = [_slope(task, *pair) for pair in pairs]
        wide = [slope.interval for slope in slopes if slope.status == "wide"]
        if not wide or reasons or rtol <= FINEST_RTOL:
            break
        rtol = max(FINEST_RTOL, min(rtol / 2, WIDTH_TO_RTOL * min(_aim(task, each) for each in wide)))

    why = " ".join([f"It needs two answers of the width {rtol:.1g}, and each has a share of the time.", *reasons])
    slopes = [
        slope._replace(message=" ".join(filter(None, [slope.message, remark, why.strip() * (slope.status == "wide")])))
        for slope in slopes
    ]
    notes = [note for side in (0, 1) for note in results[side].notes if note not in task.query.notes]
    notes = [
        note for note in notes if not (remark and note.startswith(("Initial counts are rounded", "One substance")))
    ]
    proofs = [results[side].certificate.to_json() for side in (0, 1) if task.keep_certificates]
    return Finding(tuple(slopes), True, tuple(dict.fromkeys(notes)), tuple(proofs), is_slow and bool(wide))


def _width(result: Result) -> float:
    return max(
        0.0 if each.lower == each.upper else (each.upper - each.lower) / each.size if each.size else math.inf
        for each in result.certificate.intervals
    )


def _aim(task: ParameterTask, known: Interval) -> float:
    """The width that would do. While the sensitivity may be 0, one that shows it to be negligible or not."""
    settings = task.settings
    if known.size:
        return settings.atol + settings.rtol * known.size
    return max(settings.atol, task.negligible / 2) or FINER * min(1.0, known.upper - known.lower)


def _slope(task: ParameterTask, above: Interval, below: Interval) -> Slope:
    value, settings = task.query.model.parameters[task.parameter], task.settings
    for word, ends in (("0", (0, 0)), ("infinite", (math.inf, math.inf))):
        if ends in (above, below):
            at = value * FACTOR if above == ends else value / FACTOR
            where = "on both sides" if above == below else f"at {task.parameter} = {decimal(at)}"
            way_out = " Stop the clock with --horizon, or add --conditional." * (word == "infinite")
            return Slope(ANYTHING, "undefined", f"The answer is {word} {where}, so it has no relative change.{way_out}")
    if above.upper < 0 < below.lower or below.upper < 0 < above.lower:
        return Slope(ANYTHING, "undefined", "The answer changes its sign within 1%, so it has no relative change.")
    slope = log_slope(above, below)
    if math.isfinite(slope.upper - slope.lower) and slope.meets(settings.rtol, settings.atol):
        return Slope(slope, "converged")
    if max(slope.upper, -slope.lower) <= task.negligible:
        return Slope(slope, "converged", f"It is within {task.negligible:g} of 0, and was not refined further.")
    near_zero = not slope.size and slope.upper - slope.lower < USUAL_SIZE
    return Slope(slope, "wide", "It may be 0: --atol allows an absolute width." * near_zero)
