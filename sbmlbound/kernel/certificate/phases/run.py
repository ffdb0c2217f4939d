"""The distribution from one stage to the next, and across the cuts between phases."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, fates, initial_state
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Flags, Floats, Integers, PrecisionError, exact_bounds
from sbmlbound.kernel.certificate.phases.cascade import Cascade
from sbmlbound.kernel.certificate.phases.jumps import Jumps, Listing, counts_of, rows_of
from sbmlbound.kernel.certificate.phases.stage import COLUMNS, LIVE, Laws, Stage, expand_laws, follow
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import Moment, Stretch
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import Phase, Schedule


@dataclass(frozen=True)
class Tally:
    """The mass that is live and that each exit has taken, by column. The rows are now, ∫ dt and ∫ 2t dt so far."""

    time: Fraction
    totals: Floats
    error: float = 0.0
    slack: float = 0.0  # of all masses together, at any time so far

    def bounds(self, power: int, *columns: int) -> tuple[Fraction, Fraction]:
        low, high = exact_bounds(float(self.totals[power, list(columns)].sum()), self.error + 4 * UNIT)
        slack = exact_bounds(self.slack, self.error + 4 * UNIT)[1] * self.time**power
        return max(Fraction(0), low - slack), high + slack


class Detail(NamedTuple):
    """For the search."""

    stage: Stage
    jumps: Jumps
    places: Integers
    laws: Laws
    stranded: Floats  # the mass that began the stage in a state with an unusable rate


def schedule_of(problem: Problem) -> Schedule:
    schedule = problem.network.schedule
    if schedule is None or any(event.delay is not None for event in schedule.events):
        raise ProofError("this proof needs a schedule, and no delay on an event that a count triggers")
    return schedule


def settled_at(schedule: Schedule) -> Fraction:
    """The start of the last phase, or of those that repeat."""
    return schedule.phases[-1 if schedule.period is None else schedule.repeat_from].start


def phase_at(schedule: Schedule, number: int) -> tuple[Fraction | None, Phase]:
    """The start of a phase, counting each repeat, or None if there is no such phase."""
    phases, first = schedule.phases, schedule.repeat_from
    if number < len(phases):
        return phases[number].start, phases[number]
    if schedule.period is None:
        return None, phases[-1]
    turn, place = divmod(number - first, len(phases) - first)
    return phases[first + place].start + turn * schedule.period, phases[first + place]


@dataclass(frozen=True)
class Run:
    """All that happens up to its time has happened."""

    problem: Problem
    negligible: float  # the chance of an outcome, or of more steps, that is not followed
    moment: Moment
    entered: int  # the number of phases that have started
    counts: Integers
    mass: Floats
    tally: Tally
    corner: Integers  # no path has escaped from higher counts
    faults: tuple[tuple[str, float], ...] = ()  # of the model at cuts, with the mass that met each
    detail: Detail | None = None

    @staticmethod
    def start(problem: Problem, negligible: float, budget: Budget) -> "Run":
        counts = initial_state(problem.network)
        tally = Tally(Fraction(0), np.zeros((3, COLUMNS)))
        return Run(problem, negligible, Moment(), 0, counts, np.ones(1), tally, counts[:, 0]).cut(budget)

    @property
    def next_cut(self) -> Fraction | None:
        return phase_at(schedule_of(self.problem), self.entered)[0]

    def is_last(self, jumps: Jumps) -> bool:
        """Whether these jumps keep their rates for ever."""
        return self.next_cut is None and schedule_of(self.problem).end is None and not jumps.laws

    def jumps_in(self, listing: Listing, budget: Budget) -> Jumps:
        jumps = self.detail.jumps if self.detail else None
        if jumps is None or jumps.listing is not listing or jumps.phase != self.moment.phase:
            return self._jumps(listing, budget)
        return jumps

    def _jumps(self, listing: Listing, budget: Budget) -> Jumps:
        return Jumps(listing, self.moment.phase, self.negligible, budget)

    def _follow(self, jumps: Jumps, places: Integers, laws: Laws, mass: Floats, end: Fraction, budget: Budget) -> Stage:
        return follow(jumps, places, laws, mass, end - self.tally.time, self.negligible, budget)

    def advance(self, end: Fraction, listing: Listing, budget: Budget, jumps: Jumps | None = None) -> "Run":
        """`jumps` are those of `jumps_in`, if they are at hand."""
        now, cut, last = self.tally.time, self.next_cut, schedule_of(self.problem).end
        if end <= now or (cut is not None and end > cut) or (last is not None and end >= last):
            raise ProofError("a stage does not lie within one phase")
        jumps = jumps or self.jumps_in(listing, budget)
        try:
            stretch = Stretch(self.moment, end)
        except UndefinedError:
            raise PrecisionError("a rate rule cannot be followed through this stretch of time") from None
        laws = expand_laws(jumps, stretch, budget)

        unusable = jumps.unusable.copy()
        unusable[jumps.sources[np.append(laws.unusable, False)[jumps.law]]] = True
        fate = fates_in(jumps, unusable, self.is_last(jumps))
        listed = np.arange(listing.size) if self.counts is listing.counts else listing.places(self.counts)
        mass, totals, error = self._sorted(fate[listed], self.mass, listing.size)
        stage = self._follow(jumps, places := fate[jumps.places], laws, mass, end, budget)

        start, length, gains = float(now), float(end - now), stage.totals + totals[0]
        totals[1] += length * gains[1]
        totals[2] += length * (2 * start * gains[1] + length * gains[2])
        totals[0] = gains[0]
        error += stage.error + 12 * UNIT
        tally = Tally(end, totals, self.tally.error + error, (self.tally.slack + stage.slack) * (1 + 4 * UNIT))
        corner = np.hstack([self.corner[:, None], listing.counts, jumps.outside]).max(axis=1)
        stranded = np.bincount(listed[listed >= 0], self.mass[listed >= 0], listing.size) * (fate[:-3] == ESCAPE)
        detail = Detail(stage, jumps, places, laws, stranded)
        run = replace(self, moment=stretch.following, counts=listing.counts, mass=stage.mass, tally=tally)
        run = replace(run, corner=corner, detail=detail)
        return run.cut(budget) if end == cut else run

    def _sorted(self, places: Integers, weights: Floats, size: int) -> tuple[Floats, Floats, float]:
        """The mass of each state, the totals with what the exits take and with no live mass, and the error of both."""
        gathered, totals = np.bincount(places % (size + 3), weights, size + 3).astype(float), self.tally.totals.copy()
        totals[0, LIVE], totals[0, -3:] = 0.0, totals[0, -3:] + gathered[size:]
        return gathered[:size], totals, (int(np.bincount(places % (size + 3)).max(initial=0)) + 1) * UNIT

    def cut(self, budget: Budget) -> "Run":
        """Enter the phases that start now."""
        problem, moment = self.problem, self.moment
        entering: list[Phase] = []
        while (following := phase_at(schedule_of(problem), self.entered + len(entering)))[0] == self.tally.time:
            entering.append(following[1])
            try:
                moment = moment.entering(following[1])
            except UndefinedError:
                raise PrecisionError("a rate rule has no value to start from") from None
        cascade, held = Cascade(problem.network, self.negligible, budget), self.mass > 0
        rows = rows_of(problem, self.counts[:, held], self.mass[held], np.zeros(int(held.sum()), dtype=np.int64))
        ended = cascade.run(rows, {}, self.moment.phase if self.entered else None, entering)
        ended = ended.merged(list(ended.columns))
        counts = counts_of(problem, ended)
        fate = fates(problem, counts, (), budget)
        live = fate == ESCAPE
        places = np.concatenate(
            [np.where(live, 0, np.maximum(fate, ESCAPE)), *(np.full(len(r), ESCAPE) for r in cascade.lost)]
        )
        alive, totals, error = self._sorted(places, np.concatenate([r.weights for r in (ended, *cascade.lost)]), 1)
        totals[0, LIVE], error = alive[0], error + max(part.error for part in (ended, *cascade.lost))
        # Weights may have underflowed.
        tally = Tally(self.tally.time, totals, self.tally.error + error, self.tally.slack * (1 + 4 * UNIT) + 1e-280)
        faults = (*self.faults, *((why, float(part.weights.sum())) for why, part in cascade.faults))
        corner = np.hstack([self.corner[:, None], counts]).max(axis=1)
        run = replace(self, moment=moment, entered=self.entered + len(entering), tally=tally, faults=faults)
        return replace(run, counts=counts[:, live], mass=ended.weights[live], corner=corner)


def fates_in(jumps: Jumps, unusable: Flags, is_last: bool) -> Integers:
    """What becomes of mass that comes to each place. In the last phase, it is dead if no jumps lead out."""
    size = len(unusable)
    fate = np.append(np.where(unusable, ESCAPE, np.arange(size)), [ESCAPE, DEAD, TARGET])
    if is_last:
        from scipy.sparse import csgraph, csr_array

        places = fate[jumps.places]
        ends = np.where(places < 0, size, places)[places != DEAD], jumps.sources[places != DEAD]
        graph, hopeless = csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1)), fate >= 0
        hopeless[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = False
        fate[hopeless] = DEAD
    return fate
