"""A run from any start, with or without a schedule, in which paths that have arrived may stay on their states."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, cast

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.facts import round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers
from sbmlbound.kernel.certificate.fsp.methods.flows import Flows
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.masses.stiff import flows_in, follow_pieces
from sbmlbound.kernel.certificate.masses.ticks import Ticks
from sbmlbound.kernel.certificate.phases.jumps import Jumps, Listing, halted
from sbmlbound.kernel.certificate.phases.run import Run, Tally, schedule_of
from sbmlbound.kernel.certificate.phases.stage import COLUMNS, Laws, Stage
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import Moment, spelled_out
from sbmlbound.kernel.model.expression import FALSE, Expression
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import DRAWN, Phase, Schedule, signals_in

NO_SCHEDULE = Schedule((Phase(Fraction(0)),))


def is_unchanging(network: Network) -> bool:
    """Whether the chain has the same rules at all times after its start."""
    schedule = network.schedule or NO_SCHEDULE
    last = schedule.phases[-1]
    formulas = [r.propensity for r in network.reactions] + [f for event in schedule.events for f in event.formulas]
    if last.start > 0 or schedule.period is not None or schedule.end is not None:
        return False
    return not any(signals_in(spelled_out(formula, last)) - {DRAWN.species} for formula in formulas)


def _from_the_clock(problem: Problem) -> Network:
    """With the schedule that is left as the clock starts."""
    schedule = problem.network.schedule or NO_SCHEDULE
    if problem.after is not None:
        if not is_unchanging(problem.network):
            raise ProofError("a clock that starts late needs the same rules at all times")
        # No trigger turns true as the clock starts.
        events = tuple(replace(event, initially=True) for event in schedule.events)
        schedule = Schedule((replace(schedule.phases[-1], reset=()),), events)
    return replace(problem.network, schedule=schedule)


@dataclass(frozen=True)
class Flow(Run):
    halt: Expression = FALSE  # nothing happens in a state where this holds, and its mass counts as live
    is_whole: bool = False  # whether no path can have left the listed states
    pieces: Any = None  # those of the next stage, if it is not followed by ticks

    @staticmethod
    def begin(problem: Problem, start: Masses, halts: bool, negligible: float, budget: Budget) -> "Flow":
        network = _from_the_clock(problem)
        if not 0 <= negligible <= 1e-3 or (halts and problem.before != FALSE):
            raise ProofError("the negligible chance is out of range, or a formula is asked with `before`")
        chain = Problem(network, FALSE) if halts else Problem(network, problem.target, problem.before)
        totals, corner = np.zeros((3, COLUMNS)), start.counts.max(axis=1, initial=0)
        totals[0, ESCAPE] = start.lost
        tally, halt = Tally(Fraction(0), totals, start.error, start.slack), problem.target if halts else FALSE
        is_whole = halts and start.is_whole and not any(each.draw for each in schedule_of(chain).assignments)
        flow = Flow(chain, negligible, Moment(), 0, start.counts, start.weights, tally, corner)
        return replace(flow, halt=halt, is_whole=is_whole).cut(budget)

    @property
    def masses(self) -> Masses:
        lost = 0.0 if self.is_whole else round_up(self.tally.bounds(0, ESCAPE)[1])
        return Masses(self.counts, self.mass, self.tally.error, self.tally.slack, lost, self.is_whole)

    def occupation(self, since: Fraction) -> Masses:
        """The time spent in each state during the last stage, which began then."""
        assert self.detail is not None
        length, tally = self.tally.time - since, self.tally
        lost = 0.0 if self.is_whole else round_up(length * tally.bounds(0, ESCAPE)[1])
        times = np.maximum(self.detail.stage.occupation, 0.0) * float(length)
        slack = round_up(length * Fraction(tally.slack))
        return Masses(self.detail.jumps.listing.counts, times, tally.error + 4 * UNIT, slack, lost)

    def is_last(self, jumps: Jumps) -> bool:
        """No state is given up for dead, since a formula still has a value there."""
        return False

    def _jumps(self, listing: Listing, budget: Budget) -> Jumps:
        return _Prepared(listing, self.moment.phase, self.negligible, budget, self.halt)

    def _follow(self, jumps: Jumps, places: Integers, laws: Laws, mass: Floats, end: Fraction, budget: Budget) -> Stage:
        assert isinstance(jumps, _Prepared)
        if self.pieces is not None:
            jumps.flows = jumps.flows or flows_in(jumps, budget)[1]
            return follow_pieces(jumps.flows, mass, end - self.tally.time, self.pieces, budget)
        if jumps.laws:
            return super()._follow(jumps, places, laws, mass, end, budget)
        jumps.ticks = jumps.ticks or Ticks(jumps, places, budget)
        return jumps.ticks.follow(mass, end - self.tally.time, self.negligible, budget)

    def advance(self, end: Fraction, listing: Listing, budget: Budget, jumps: Jumps | None = None) -> "Flow":
        after = replace(cast(Flow, super().advance(end, listing, budget, jumps)), pieces=None)
        if after.is_whole and (detail := after.detail) is not None:
            leaks = (detail.places < 0).any() or detail.jumps.unusable.any() or detail.laws.unusable.any()
            return replace(after, is_whole=not (leaks or (listing.places(self.counts) < 0).any()))
        return after

    def cut(self, budget: Budget) -> "Flow":
        stays = (halted(self.problem, self.halt, self.counts, budget) == 1) & (self.entered > 0)
        after = cast(Flow, Run.cut(replace(self, counts=self.counts[:, ~stays], mass=self.mass[~stays]), budget))
        counts, mass = np.hstack([after.counts, self.counts[:, stays]]), np.append(after.mass, self.mass[stays])
        is_whole = self.is_whole and bool((self.mass > 0).all()) and not (after.faults or after.tally.totals[0, ESCAPE])
        return replace(after, counts=counts, mass=mass, is_whole=is_whole)


class _Prepared(Jumps):
    """With what serves every stage on them."""

    ticks: Ticks | None = None
    flows: Flows | None = None
