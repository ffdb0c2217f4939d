"""What an escape is worth to a formula, and to the chain at rest."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from sbmlbound.bounds.moments.tail import find_moment
from sbmlbound.bounds.sdp.beyond.continuation import Demand, find_continuation
from sbmlbound.bounds.sdp.guesses.pilots import pilots_of
from sbmlbound.bounds.sdp.task import Task, functions_of
from sbmlbound.bounds.search import Search
from sbmlbound.kernel.certificate.facts import round_up
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.certificate.sdp.beyond import price_steps, stopping_ranges
from sbmlbound.kernel.certificate.sdp.inequalities import UPPER
from sbmlbound.kernel.certificate.sdp.piecewise import NOTHING, as_piecewise, majorant
from sbmlbound.kernel.certificate.sdp.stages import is_limit
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.exact.signs import is_nonnegative
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import POWERS, Expectation
from sbmlbound.kernel.structure.claims import InvariantSet

# The fare may fall short of the price by this share of the unit.
UNDERPAID = 1e-13
# At rest, the constant beyond the caps of the passage's function may be this many units.
OFFSET_UNITS = 30.0


def with_fare(search: Search, task: Task, subject: Expectation, sign: int, started: float) -> Task:
    """With a horizon, a bound on the moments prices an escape."""
    assert task.horizon is not None
    stored = find_moment(search, search.question.expectations(task.horizon), task.horizon)
    try:
        moments = check_moment(search.problem, stored, search.budget).given(started=started)
        steps = list(price_steps(moments, subject, task.horizon, sign))
    except ProofError as error:
        return replace(task, blind=f"The SDP proves no bound, since {error}.")
    allowed = max(UNDERPAID * task.unit, steps[-1][1])
    fare = max([0.0, *((most - allowed) / float(mass) for mass, most in steps if mass)])
    return replace(task, fare=fare, moments=stored)


def for_ever(
    search: Search, problem: Problem, invariant_set: InvariantSet, caps: Sequence[int], task: Task, sign: int
) -> Task:
    """At arrival, or accumulated until then."""
    subject, ranges = task.measure, stopping_ranges(problem, invariant_set)
    assert isinstance(subject, Expectation)
    worst, size = enclose(subject.formula, ranges)[sign == UPPER], majorant(as_piecewise(subject.formula))
    if subject.kind == "arrived" and isinstance(worst, Fraction):
        return replace(task, fare=round_up(max(Fraction(0), -sign * worst)))
    if subject.kind == "accumulated":
        demand, floors = Demand(size, task.unit / task.duration, task.duration), [0.0]
    else:
        # A function that falls by the formula's size in a typical time is also about as high as the formula.
        highest = float(size.at(dict(zip(problem.network.ids, caps, strict=True))))
        demand = Demand(size * Fraction(1 / task.duration), highest / task.duration, task.duration, size.degree)
        floors = [0.0, highest, 100 * highest]
    for boost in (1, 100):
        demand = replace(demand, toll=demand.toll * boost, spare=demand.spare * boost)
        if (found := find_continuation(search, problem, invariant_set, caps, pilots_of(search).whole, demand)) is None:
            break
        for floor in floors:
            if subject.kind == "accumulated" or is_nonnegative(found.function + Fraction(floor) - size, ranges):
                return replace(task, continuation=found, least_offset=floor)
    return replace(
        task,
        blind="The SDP proves no bound, since nothing shows that the counts come back from very high values before the "
        "condition holds. With --horizon, that is not needed.",
    )


def at_rest(
    search: Search, problem: Problem, invariant_set: InvariantSet, caps: Sequence[int], task: Task, sign: int
) -> Task:
    """With a continuation for each function, which pays for what a start beyond the caps is worth."""
    pilot, found = pilots_of(search).resting, {}
    assert task.rest is not None
    assert pilot is not None
    for name, (toll, spare) in _tolls(task, sign).items():
        demand = Demand(toll, spare, task.rest.relaxation)
        if (own := find_continuation(search, problem, invariant_set, caps, pilot, demand)) is None:
            reason = (
                "The SDP finds no proof that the counts come back from very high values, and fast enough. "
                "The model may have no steady state, or the mean may be infinite there."
            )
            return replace(task, rest=replace(task.rest, blind=reason))
        found[name], caps = own, own.caps
    return replace(task, rest=replace(task.rest, continuations=found))


def _tolls(task: Task, sign: int) -> dict[str, tuple[Polynomial, float]]:
    """For each function, the part of an escape's value that grows, and more than its constant part and its mean."""
    subject, lyapunov, horizon = task.measure, task.lyapunov, float(task.horizon or 0)
    if isinstance(subject, Expectation):
        if is_limit(subject, task.horizon):
            size = majorant(as_piecewise(subject.formula))
            return {"main": (size - size.coefficient(), 2 * float(size.coefficient()) or task.unit)}
        if task.continuation is not None:
            return {"main": (task.continuation.function, 2 * (OFFSET_UNITS * task.unit + task.least_offset))}
        fare = (task.fare or 0.0) * (horizon if subject.kind == "accumulated" else 1)
        return {"main": (NOTHING, fare + OFFSET_UNITS * task.unit)}
    if horizon:
        return {"main": (NOTHING, 2 * horizon ** POWERS[subject])}
    tolls: dict[str, tuple[Polynomial, float]] = {}
    for name, power, unit in functions_of(task):
        wait = power * float(task.uniform_bound[1]) ** power if task.uniform_bound else 0.0
        toll, spare = NOTHING, wait + 2 * (OFFSET_UNITS if power else 1) * unit
        if lyapunov is not None and power and sign == UPPER:
            toll = lyapunov.linear
            if power == 2 and lyapunov.quadratic is not None:
                toll = lyapunov.quadratic + toll * math.ceil(2 * tolls["mean"][1])
        tolls[name] = toll, spare
    return tolls
