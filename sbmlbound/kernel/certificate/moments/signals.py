"""The least and the greatest that time makes of a rate, within one phase."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.phases.jumps import split_rate
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import Moment, Stretch, has_factorial
from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.exact.transcendental import Span, UndefinedError
from sbmlbound.kernel.model.expression import ONE, Count, Expression, call, number, species_in
from sbmlbound.kernel.model.schedule import Phase, Schedule

MAX_STEPS = 3_000
# A step is taken if it adds at most this much, relative to a signal's size and 1, to that signal's uncertainty.
STEP_ERROR = 1e-5


def split(rate: Expression, ranges: Mapping[str, Any]) -> tuple[Expression, Span]:
    """A rate that reads no time, and the span of the factor that is left. The rate is spelled out."""
    steady, varying = split_rate(rate)
    varying = varying or ONE
    usable = species_in(varying) <= ranges.keys() and not has_factorial(varying)
    if not usable or (span := enclose_if_defined(varying, ranges)) is None:
        raise ProofError("a rate that reads time has no bounds that hold for so long")
    low, high = span
    return (call("mul", number(-1), steady), (-high, -low)) if low < 0 >= high else (steady, span)


def flow_spans(schedule: Schedule, until: Fraction, budget: Budget) -> Mapping[Phase, Mapping[str, Span]]:
    """The values that each signal with a slope takes in each phase, up to a time."""
    spans: dict[Phase, dict[str, Span]] = defaultdict(dict)
    moment, step, steps = Moment(), until, itertools.count()
    for (began, phase), (end, _) in itertools.pairwise(itertools.chain(schedule.unrolled(), [(until, None)])):
        if phase is None or began > until:
            break
        try:
            moment, end = moment.entering(phase), min(end, until)
        except UndefinedError:
            raise ProofError("a signal has no value to start from") from None
        while moment.time < end:
            budget.checkpoint()
            if next(steps) > MAX_STEPS:
                raise ProofError("the signals cannot be followed for so long")
            try:
                stretch = Stretch(moment, min(end, moment.time + step))
                found = {name: stretch.span(Count(name)) for name in moment.flows}
                pairs = ((moment.flows[name], ball) for name, ball in stretch.following.flows.items())
                if not all(new.rad() < 2 * old.rad() + STEP_ERROR * (1 + abs(old.mid())) for old, new in pairs):
                    raise UndefinedError
            except UndefinedError:
                step /= 4
                continue
            for name, (low, high) in found.items():
                least, greatest = spans[phase].get(name, (low, high))
                spans[phase][name] = min(least, low), max(greatest, high)
            moment, step = stretch.following, min(until, step * Fraction(3, 2)).limit_denominator(2**80)
    return spans
