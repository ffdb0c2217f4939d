"""The leg that follows the model's own start with a moving window, and weighs the distribution at each horizon."""

from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Fact, round_up
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, exact_bounds, in_order, widen
from sbmlbound.kernel.certificate.fsp.window.calendar import Calendar
from sbmlbound.kernel.certificate.fsp.window.census import Census
from sbmlbound.kernel.certificate.fsp.window.check import read_frame, read_stages
from sbmlbound.kernel.certificate.fsp.window.frame import Frame
from sbmlbound.kernel.certificate.fsp.window.run import Run
from sbmlbound.kernel.certificate.fsp.window.tick import DELAYED, STATES
from sbmlbound.kernel.certificate.masses.measure import Asked, Masses, Scales, Sums
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.certificate.shapes import is_same
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE, species_in
from sbmlbound.kernel.model.question import Problem

CACHED = "masses.window"
# A tick with a lower chance is left out.
LEAST_CHANCE = 1e-16


def takes_window(problem: Problem, asked: Asked) -> bool:
    is_plain = problem.starts_plainly and problem.network.schedule is None and problem.target == problem.before == FALSE
    has_times = bool(asked.horizons) and None not in asked.horizons
    return is_plain and has_times and {each.kind for each in asked.expectations} == {"final"}


class Survey:
    """The stages so far, with a census for each horizon that the ticks are passing."""

    def __init__(self, problem: Problem, stored: Any, asked: Asked, budget: Budget) -> None:
        if not takes_window(problem, asked):
            raise ProofError("a window weighs formulas at given times, from a plain start, with no target or event")
        self.origin, self._asked, self._budget = (read_frame(stored), asked), asked, budget
        self.stages: list[list[float]] | None = []
        self.run = Run(Frame(problem, *self.origin[0]), budget, keeps_idle=True)
        formulas = [each.formula for each in asked.expectations]
        self.scales = Scales(problem.network.ids, formulas, budget)
        self._read = frozenset[str]().union(*map(species_in, formulas))
        self._times = [horizon for horizon in asked.horizons if horizon is not None]
        self._calendar = Calendar(self._times)
        self._open: dict[int, Census] = {}
        self._weighed: dict[int, Sums] = {}

    def advance(self, stages: Any) -> Floats:
        """Gives the sums of these ticks."""
        # An interruption must not leave a survey that passes for a whole one.
        done, self.stages, known = self.stages, None, len(self.run.sums)
        for count, clock, threshold, is_instant in (rows := read_stages(stages).tolist()):
            if is_instant:
                raise ProofError("a distribution at a time is not followed by instant ticks")
            self.run.advance(int(count), clock, threshold, False, self._budget, self._count)
        self.stages = None if done is None else done + rows
        return np.array(self.run.sums[known:])

    def _count(self) -> None:
        clock = self.run.clocks[-1]
        chances = self._calendar.tick(clock, self._budget)
        for index in np.flatnonzero(chances > LEAST_CHANCE).tolist():
            if index not in self._open and index not in self._weighed:
                self._open[index] = Census(self.run, self._read)
            if index in self._open:
                self._open[index].add(float(chances[index]) * clock, self._budget)
        for index in [index for index in self._open if np.isnan(chances[index])]:
            self._weighed[index] = self._weigh(self._open.pop(index))

    def _weigh(self, census: Census) -> Sums:
        run, (counts, weights) = self.run, census.result()
        sums = np.array(run.sums)
        error = run.error + (sums[:, STATES].max() + len(sums) + 64) * UNIT
        # The true and the slowed chain differ with at most this chance.
        delayed = float(widen(float(in_order(sums[:, DELAYED])), error)[1])
        weights = widen(weights, error + self._calendar.error + census.additions * UNIT)[0]
        lost = 1 - exact_bounds(float(in_order(weights)), len(weights) * UNIT)[0] + Fraction(delayed)
        return self.scales.weigh(Masses(counts, weights, slack=delayed, lost=min(1.0, round_up(lost))))

    def facts(self, moments: Moments) -> list[Fact]:
        found: list[Fact] = []
        for index, time in enumerate(self._times):
            self._budget.checkpoint()
            sums = self._weigh(self._open[index]) if index in self._open else self._weighed.get(index)
            found += () if sums is None else sums.facts(self._asked.expectations, time, moments)
        return found


def facts(context: Context, start: object, stored: Any, asked: Asked, moments: Moments) -> list[Fact]:
    survey: Survey | None = context.cache.pop(CACHED, None)
    wanted = [(read_frame(stored), asked), read_stages(stored["stages"]).tolist()]
    if survey is None or not is_same([survey.origin, survey.stages], wanted):
        survey = Survey(context.problem, stored, asked, context.budget)
        survey.advance(stored["stages"])
    return survey.facts(moments)
