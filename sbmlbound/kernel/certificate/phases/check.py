"""The check of a proof that follows listed states through the phases of a schedule."""

import math
from bisect import bisect_right
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import expect, read_fraction, read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof, round_down, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, read_counts
from sbmlbound.kernel.certificate.fsp.methods.residual import Witnesses
from sbmlbound.kernel.certificate.fsp.methods.solves import Expectations, Remaining
from sbmlbound.kernel.certificate.phases.jumps import Listing
from sbmlbound.kernel.certificate.phases.reach import loosened
from sbmlbound.kernel.certificate.phases.remainder import check_remainder
from sbmlbound.kernel.certificate.phases.run import Run, Tally, schedule_of
from sbmlbound.kernel.certificate.phases.stage import LIVE
from sbmlbound.kernel.certificate.phases.tail import Tail, arrived_so_far, worth
from sbmlbound.kernel.certificate.phases.within import tallies_within
from sbmlbound.kernel.certificate.shapes import read_list
from sbmlbound.kernel.certificate.structure import check as structure
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Passage


def check(context: Context, proof: Proof) -> Checked:
    if "quiet" in proof:
        end = read_fraction(proof["quiet"])
        found = structure.check(Context(quiet_until(context.problem, end), context.budget), proof["proof"]).facts
        if Fact("probability", None, 0.0, 0.0) not in found:
            raise ProofError("the target is not proved to be out of reach")
        return Checked(proof, (Fact("probability", end, 0.0, 0.0),))
    return Checked(proof, tuple(_facts(context, proof)))


def quiet_until(problem: Problem, end: Fraction) -> Problem:
    """A chain with no schedule that has every path which this one has until then."""
    schedule = schedule_of(problem)
    if schedule.events or any(phase.reset for phase in schedule.phases if phase.start <= end):
        raise ProofError("an event may set a count")
    if end <= 0 or (schedule.end is not None and end >= schedule.end):
        raise ProofError("the schedule does not reach so far")
    return loosened(problem, [phase for phase in schedule.phases if phase.start < end])


def _facts(context: Context, proof: Proof) -> list[Fact]:
    problem, budget = context.problem, context.budget
    measures = read_list(proof["measures"], "the measures")
    if not all(measure in POWERS for measure in measures) or not 0 <= expect(proof["negligible"], float) <= 1e-3:
        raise ProofError("a measure is unknown, or the negligible chance is out of range")
    run = Run.start(problem, proof["negligible"], budget)
    horizons = [read_horizon(text) for text in read_list(proof["horizons"], "the horizons")]
    tallies, times = [run.tally], sorted(filter(None, horizons))
    listing: Any = None
    for end, states in read_list(proof["stages"], "the stages"):
        if states is not None:
            listing = Listing(problem, read_counts(states, len(problem.network.ids), budget), budget)
        before, run = run, run.advance(read_fraction(end), listing, budget)
        tallies += [*tallies_within(before, run, times), run.tally]
    remainder, facts = None, []
    if proof["remainder"] is not None:
        remainder = check_remainder(problem, proof["remainder"], budget, proof.get("dead_ends"))

    def remaining(run: Run, measure: Passage) -> Remaining:
        return (None, None) if remainder is None else remainder.after(run, measure)

    if (stored := proof["tail"]) is not None:
        tail = Tail(
            run, Listing(problem, read_counts(stored["states"], len(problem.network.ids), budget), budget), budget
        )
        known = Expectations(tail.projection, Witnesses(tail.projection, stored["witnesses"], budget))
        facts += [tail.fact(known, measure, remaining(tail.run, measure)) for measure in measures]
    for horizon in horizons:
        budget.checkpoint()
        tally = tallies[-1 if horizon is None else bisect_right(tallies, horizon, key=lambda each: each.time) - 1]
        if horizon is None and remainder is not None:
            tally = remainder.tally(run, budget)
        facts += [fact_from(tally, measure, horizon, remaining(run, measure)) for measure in measures]
    return facts


def fact_from(tally: Tally, measure: Passage, horizon: Horizon, remaining: Remaining) -> Fact:
    """The horizon is no earlier than the tally."""
    power, now = POWERS[measure], tally.time
    dead, open_ = tally.bounds(0, DEAD)[0], (ESCAPE,) if horizon == now else (ESCAPE, LIVE)
    if measure in WHOLE:
        (low, high), price = (
            arrived_so_far(tally, power),
            worth(now, power, remaining) if horizon is None else horizon**power,
        )
        upper = math.inf if price is None else round_up(high + tally.bounds(0, *open_)[1] * price)
        return Fact(measure, horizon, round_down(low), upper)
    if power == 0:
        most = min(tally.bounds(0, TARGET, *open_)[1], 1 - (tally.bounds(0, DEAD, LIVE)[0] if horizon == now else dead))
        return Fact(measure, horizon, round_down(tally.bounds(0, TARGET)[0]), round_up(most))
    low, high = tally.bounds(power, LIVE, DEAD)[0], tally.bounds(power, LIVE, DEAD, ESCAPE)[1]
    waiting, (mean, square) = tally.bounds(0, LIVE, DEAD, ESCAPE)[1], remaining
    if horizon is not None:
        rest = horizon**power - now**power
        return Fact(measure, horizon, round_down(low + dead * rest), round_up(high + waiting * rest))
    if dead > 0:
        return Fact(measure, None, math.inf, math.inf)
    price = mean if power == 1 else None if mean is None or square is None else 2 * now * mean + square
    return Fact(measure, None, round_down(low), math.inf if price is None else round_up(high + waiting * price))
