"""The legs that give a start: the steady state of the resting chain, and where a late clock starts."""

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Fact, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD
from sbmlbound.kernel.certificate.masses.flow import is_unchanging
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.masses.steady.absorb import above, price_at
from sbmlbound.kernel.certificate.masses.steady.absorption import Absorbed
from sbmlbound.kernel.certificate.masses.steady.growth import stays_finite
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure, add_up, join, product, reciprocal, total
from sbmlbound.kernel.certificate.masses.steady.schedule import at_time_zero
from sbmlbound.kernel.certificate.masses.steady.settle import settled
from sbmlbound.kernel.certificate.moments.legs import roaming
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.certificate.shapes import is_same
from sbmlbound.kernel.certificate.structure import check as structure
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem, Question

CACHED = "masses.start"


def at_rest(context: Context, stored: Any) -> Measure:
    """The distribution before time 0."""
    problem, budget = context.problem, context.budget
    initial = Measure.of(Masses.initial(resting := problem.resting or problem.network))
    if problem.resting is None:
        return initial
    chain, start = Problem(resting, FALSE), at_time_zero(resting, initial, budget)
    measure = settled(context, chain, start, stored).measure
    runs_off = measure.strays and not stays_finite(chain, stored.get("growth"), None, budget)
    return replace(measure, strays=start.strays or runs_off)


def waiting(problem: Problem) -> Problem:
    """Its target starts the clock."""
    assert problem.after is not None
    return Problem(problem.network, problem.after, resting=problem.resting)


def ever_starting(problem: Problem) -> Question:
    """About a chain that has every path which the problem has."""
    assert problem.after is not None
    return Question(roaming(problem).network, "probability", problem.after)


def with_earlier(arrivals: Measure, earlier: Measure) -> Measure:
    counts = np.hstack([arrivals.counts, earlier.counts])
    return replace(arrivals, counts=counts, bounds=join(arrivals.bounds, earlier.bounds))


def given_start(arrivals: Measure, least: float, most: float) -> Measure:
    """Divided by the chance that the clock starts, which lies between these."""
    share = reciprocal((np.array([least]), np.array([most])))
    lost = round_up(Fraction(arrivals.lost) / Fraction(least))
    return replace(arrivals, bounds=product(arrivals.bounds, share), lost=lost)


class Clock:
    """The wait for a late clock, of the paths in `start`. For those in `earlier`, it has started before."""

    def __init__(self, context: Context, start: Measure, stored: Any, earlier: Measure | None = None) -> None:
        self.leg = leg = Absorbed(context, waiting(context.problem), start, stored)
        arrivals = leg.paths.arrivals() if earlier is None else with_earlier(leg.paths.arrivals(), earlier)
        low, high = total(arrivals.bounds)
        high = min(add_up(high, arrivals.lost), round_up(1 - leg.paths.moment(0, DEAD)[0]))
        self.started = Fact("started", None, *((1.0, 1.0) if leg.is_sure else (low, high)))
        self.start = given_start(arrivals, self.started.lower, self.started.upper) if self.started.lower > 0 else None

    def moments(self, moments: Moments) -> Moments:
        """For the measures that follow. Until the clock starts, the problem is one whose last leg is the wait."""
        until = Moments(waiting(moments.problem), moments.invariant_set, moments.drifts[:-1])
        delay = self.leg.wait(partial(price_at, until, Fraction(0), self.leg.paths.start.lost))
        return moments.given(delay=above(delay), started=self.started.lower)


class Beginning(NamedTuple):
    start: Measure | None
    facts: tuple[Fact, ...] = ()
    clock: Clock | None = None


def beginning(context: Context, stored: Any) -> Beginning:
    """A late clock under rules that change with time is left to the last leg."""
    if CACHED not in context.cache or not is_same(context.cache[CACHED][0], stored):
        context.cache.pop(CACHED, None)
        context.cache[CACHED] = stored, _beginning(context, stored)
    return cast(Beginning, context.cache[CACHED][1])


def _beginning(context: Context, stored: Any) -> Beginning:
    problem = context.problem
    if problem.after is not None and "never" in stored:
        found = structure.check(Context(ever_starting(problem).problem, context.budget), stored["never"]).facts
        if Fact("probability", None, 0.0, 0.0) not in found:
            raise ProofError("the clock is not proved never to start")
        return Beginning(None, (Fact("started", None, 0.0, 0.0),))
    rest = at_rest(context, stored and stored["rest"])
    if problem.after is None or not is_unchanging(problem.network):
        return Beginning(rest)
    clock = Clock(context, at_time_zero(problem.network, rest, context.budget), stored["clock"])
    return Beginning(clock.start, (clock.started,), clock)
