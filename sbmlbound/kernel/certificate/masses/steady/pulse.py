"""The leg for a late clock and no horizon, under rules that change until a last phase.

One more species records that the clock has started. From the last phase on, the paths without it wait for the clock.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.facts import Fact, round_down
from sbmlbound.kernel.certificate.masses.flow import is_unchanging
from sbmlbound.kernel.certificate.masses.measure import Asked
from sbmlbound.kernel.certificate.masses.steady.absorb import above, expectations, passage, price_at
from sbmlbound.kernel.certificate.masses.steady.absorption import Absorbed, exact, times
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure, pick
from sbmlbound.kernel.certificate.masses.steady.schedule import Past, before_the_end
from sbmlbound.kernel.certificate.masses.steady.start import Clock
from sbmlbound.kernel.certificate.moments.tail import Moments, check_moment
from sbmlbound.kernel.certificate.structure.generator import Falls, holds, rate_is_sound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE, ONE, Count, call
from sbmlbound.kernel.model.network import Network, Species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.kernel.model.schedule import Assignment, Event
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves

FLAG = "the clock"
# The time for which the clock has run.
TIMED = Expectation(Count(FLAG), "accumulated")


def flagged(problem: Problem) -> Problem:
    """An event with no priority that stands last, and is not persistent, sees only the state at an instant's end."""
    network, schedule = problem.network, problem.network.schedule
    if schedule is None or problem.after is None or FLAG in network.ids:
        raise ProofError("this leg needs a late clock and a schedule")
    event = Event(FLAG, problem.after, (Assignment(FLAG, ONE),), persistent=False, early=False, initially=False)
    schedule = replace(schedule, events=(*schedule.events, event))
    halt = call("and", Count(FLAG), call("or", problem.target, problem.before))
    return Problem(Network((*network.species, Species(FLAG, FLAG, 0)), network.reactions, schedule), halt)


def with_flag(start: Measure) -> Measure:
    return replace(start, counts=np.vstack([start.counts, np.zeros_like(start.counts[:1])]))


def by_flag(measure: Measure) -> tuple[Measure, Measure]:
    """The paths that still wait, with all that are lost, and those whose clock runs."""
    runs = measure.counts[-1] > 0
    waiting = replace(measure, counts=measure.counts[:-1, ~runs], bounds=pick(measure.bounds, ~runs))
    return waiting, Measure(measure.counts[:-1, runs], pick(measure.bounds, runs))


def rises_at_most(problem: Problem, region: InvariantSet, function: Polynomial, rise: Fraction, budget: Budget) -> bool:
    """Whether Q function ≤ rise at every live state."""
    moves = Moves(problem, region.invariants)
    ranges = moves.within(region.limits)
    sound = all(rate_is_sound(moves, reaction, ranges, budget) for reaction in problem.network.reactions)
    claim = Falls(moves, function, Polynomial.constant(rise))
    return rise >= 0 and problem.network.schedule is None and sound and holds(moves, ranges, claim, budget)


def facts(context: Context, start: Measure, stored: Any, asked: Asked, moments: Moments) -> list[Fact]:
    problem, budget = context.problem, context.budget
    if stored["follow"] is None or any(each.kind != "arrived" for each in asked.expectations):
        raise ProofError("this leg follows a schedule, and takes a formula only at arrival")
    if is_unchanging(problem.network):
        raise ProofError("the clock has started already")
    timed, endless = Asked((), (TIMED,), ()), Problem(problem.network, FALSE, resting=problem.resting)
    past = before_the_end(Context(flagged(problem), budget), with_flag(start), stored["follow"], timed, endless)
    waiting, running = by_flag(past.start)
    clock = Clock(context, waiting, stored["clock"], running)
    if clock.start is None or past.gathered is None:
        return [clock.started]
    unstopped = check_moment(endless, stored["moment"], budget)
    earlier, wait = partial(price_at, unstopped, past.time, waiting.lost), clock.leg.paths
    least, most = Fraction(clock.started.lower), Fraction(clock.started.upper)

    def price(function: Polynomial) -> float:
        """A path may be lost before its clock starts, and the function then rises for as long as it waits."""
        rise = None if stored["rise"] is None else read_fraction(stored["rise"])
        if rise is None or not rises_at_most(
            wait.stopped.graph.problem, unstopped.invariant_set, function, rise, budget
        ):
            return math.inf
        return above(
            (wait.after_escape(function, earlier) + times(rise, wait.overtime(1, clock.leg.ending, earlier))) / least
        )

    leg, late = Absorbed(context, problem, clock.start, stored), Past(clock.start)
    found = [clock.started, passage(leg, late, "probability", price)]
    if "mean" in asked.measures:
        rest, (low, high, lost) = passage(leg, late, "mean", price), (Fraction(side[0]) for side in past.gathered)
        lower = rest.lower if rest.lower == math.inf else round_down(Fraction(rest.lower) + low / most)
        found.append(Fact("mean", None, lower, above(exact(rest.upper) + (high + lost) / least)))
    return [
        *found,
        *(expectations(leg, late, asked.expectations, moments, price, budget) if asked.expectations else ()),
    ]
