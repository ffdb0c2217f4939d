"""The leg that follows a distribution through time, and weighs it at each horizon."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import expect, read_fraction
from sbmlbound.kernel.certificate.facts import Fact, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import read_counts
from sbmlbound.kernel.certificate.masses.flow import Flow
from sbmlbound.kernel.certificate.masses.measure import Asked, Masses, Scales, Sums
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.certificate.phases.check import fact_from
from sbmlbound.kernel.certificate.phases.jumps import Listing
from sbmlbound.kernel.certificate.phases.run import Tally
from sbmlbound.kernel.certificate.shapes import is_same, read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE, ONE, ZERO, Expression, call
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import ARRIVED, Expectation

CACHED = "masses.follow"
_ARRIVAL = Expectation(ONE, "arrived")


class Trail:
    """The stages so far, and what was weighed on the way. A stage is first tried, and then kept or not."""

    def __init__(self, problem: Problem, start: Masses, negligible: float, asked: Asked, budget: Budget) -> None:
        if None in asked.horizons:
            raise ProofError("a distribution is followed only up to a horizon")
        self.origin, self._asked, self._budget = (vars(start), negligible, asked), asked, budget
        self._times = [horizon for horizon in asked.horizons if horizon is not None]
        self.flow = Flow.begin(problem, start, bool(asked.expectations), negligible, budget)
        self.stages: list[Any] = []
        self._listing: Listing | None = None
        self._trial: tuple[list[Any], Listing, Flow] | None = None

        halt, wanted = self.flow.halt, asked.expectations + (_ARRIVAL,) * (self.flow.halt != FALSE)
        self._instant = [each for each in wanted if each.kind != "accumulated"]
        self._gathered = [each for each in wanted if each.kind == "accumulated"]
        self.scales = [
            Scales(problem.network.ids, [_integrand(each, halt) for each in group], budget)
            for group in (self._instant, self._gathered)
        ]
        self.so_far = Sums.unknown(len(self._gathered), 0.0)
        self._tallies: list[Tally] = []
        self._sums: dict[Fraction, tuple[Sums, Sums]] = {}
        self._record()

    def attempt(self, end: Any, states: Any, pieces: Any) -> Flow:
        """All are as a proof stores them."""
        flow, listing, jumps, trial = self.flow, self._listing, None, self._trial
        self._trial = None
        if trial is not None and is_same(trial[0][1], states) and trial[2].detail is not None:
            listing, jumps = trial[1], trial[2].detail.jumps
        elif states is not None:
            del trial
            counts = read_counts(states, len(flow.counts), self._budget)
            listing = Listing(flow.problem, counts, self._budget, widest_last=True)
        if listing is None:
            raise ProofError("the first stage lists no states")
        after = replace(flow, pieces=pieces).advance(read_fraction(end), listing, self._budget, jumps)
        self._trial = [end, states, pieces], listing, after
        return self._trial[2]

    def keep(self) -> None:
        assert self._trial is not None
        (stage, listing, flow), self._trial = self._trial, None
        so_far = self.so_far
        if self._gathered:
            so_far = so_far.plus(self.scales[1].weigh(flow.occupation(self.flow.tally.time)))
        # An interruption must not leave a trail that passes for a whole one.
        stages, self.stages = self.stages, [None]
        self.flow, self._listing, self.so_far = flow, listing, so_far
        self._record()
        self.stages = [*stages, stage]

    def _record(self) -> None:
        self._tallies.append(tally := self.flow.tally)
        if self._asked.expectations and tally.time in self._asked.horizons:
            self._sums[tally.time] = self.scales[0].weigh(self.flow.masses), self.so_far

    def facts(self, moments: Moments) -> list[Fact]:
        found: list[Fact] = []
        for horizon in self._times if self._asked.expectations else ():
            self._budget.checkpoint()
            # Where no stage has ended, nothing is followed.
            unknown = Sums.unknown(len(self._instant), 1.0), Sums.unknown(len(self._gathered), round_up(horizon))
            instant, gathered = self._sums.get(horizon, unknown)
            found += instant.facts(self._instant, horizon, moments)
            if self.flow.halt != FALSE:
                found[-1] = Fact("probability", horizon, *instant.chance(-1))
            found += gathered.facts(self._gathered, horizon, moments)
        for time in () if self._asked.expectations else self._times:
            tally = next(tally for tally in reversed(self._tallies) if tally.time <= time)
            measures = (*self._asked.measures, *(ARRIVED[each] for each in self._asked.measures if each in ARRIVED))
            found += (fact_from(tally, measure, time, (None, None)) for measure in measures)
        return found


def _integrand(expectation: Expectation, halt: Expression) -> Expression:
    if expectation.kind == "arrived":
        return call("if", halt, expectation.formula, ZERO)
    if expectation.kind == "accumulated" and halt != FALSE:
        return call("if", halt, ZERO, expectation.formula)
    return expectation.formula


def facts(context: Context, start: Masses, stored: Any, asked: Asked, moments: Moments) -> list[Fact]:
    return trail_of(context, start, stored, asked).facts(moments)


def trail_of(context: Context, start: Masses, stored: Any, asked: Asked) -> Trail:
    negligible, stages = expect(stored["negligible"], float), read_list(stored["stages"], "the stages")
    trail: Trail | None = context.cache.get(CACHED)
    if trail is None or not is_same([trail.origin, trail.stages], [(vars(start), negligible, asked), stages]):
        trail = Trail(context.problem, start, negligible, asked, context.budget)
        for stage in stages:
            trail.attempt(*stage)
            trail.keep()
    return trail
