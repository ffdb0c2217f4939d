"""Which paths count: those whose clock started, and for a conditional question, those that arrived."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbmlbound.kernel.exact.constraints import all_of, constraint_of, narrow
from sbmlbound.kernel.exact.intervals import truth
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.simulation.engine.layout import Fate, Paths
from sbmlbound.simulation.legs.settling import Drift
from sbmlbound.simulation.legs.simulator import Leg, LegSimulator
from sbmlbound.simulation.tallies import Guarantee, Standing, Tally, as_time, empty_tally

_PASSAGE = np.dtype([("time", "f8"), ("fate", "i8")])


@dataclass(frozen=True)
class PassageTally:
    """The paths that are left are independent draws from the conditional law, so the usual tallies serve.

    A path that may yet be left out enters as one that may arrive at any time, which is the worst case on either side.
    """

    parts: tuple[Tally, ...]
    limits: tuple[float | None, ...]  # for each part, the time by which a path must arrive to count

    @staticmethod
    def empty(question: Question, rtol: float, atol: float, confidence: float) -> "PassageTally":
        at_once = _may_arrive_at_once(question.problem)
        if not question.conditional or question.measures == ("probability",):
            whole = empty_tally(question, rtol, confidence, atol=atol, random_start=at_once)
            return PassageTally((whole,), (math.inf if question.conditional else None,))
        own = 1 - (1 - confidence) / len(question.horizons)
        parts = (empty_tally(replace(question, horizons=(each,)), rtol, own, atol=atol) for each in question.horizons)
        return PassageTally(tuple(parts), tuple(map(as_time, question.horizons)))

    @property
    def guarantee(self) -> Guarantee:
        return "asymptotic" if any(part.guarantee == "asymptotic" for part in self.parts) else "finite-sample"

    @property
    def is_early(self) -> bool:
        return any(part.is_early for part in self.parts)

    def plus(self, paths: Paths) -> "PassageTally":
        fates, times, parts = paths["fate"], paths["time"], []
        running = fates == Fate.RUNNING
        for part, limit in zip(self.parts, self.limits, strict=True):
            counted = running | (paths["leg"] == Leg.TIMED)
            if limit is not None:
                counted &= (running | (fates == Fate.ARRIVED)) & (times <= limit)
            own = np.empty(counted.sum(), _PASSAGE)
            own["time"], own["fate"] = np.where(running & (limit is not None), 0, times)[counted], fates[counted]
            parts.append(part.plus(own) if len(own) else part)
        return replace(self, parts=tuple(parts))

    def read(self) -> list[Standing]:
        return [Standing(point, 0.0 if math.isnan(gap) else gap) for part in self.parts for point, gap in part.read()]


def _may_arrive_at_once(problem: Problem) -> bool:
    if problem.starts_plainly:
        return truth(problem.target, problem.network.start) is not False
    if problem.after is None:
        return True
    both = all_of(map(constraint_of, (problem.after, problem.target)))
    return narrow(both, dict.fromkeys(problem.network.ids, (0, None))) is not None


@dataclass(frozen=True)
class LegTally:
    """The answer, with all that says how far to trust it."""

    legs: LegSimulator
    answer: Tally
    rest: Drift | None
    steady: Drift | None
    started: int = 0
    unstarted: int = 0  # for good
    arrived: int = 0
    waited: bool = False  # some path's clock has run

    @property
    def drifts(self) -> list[Drift]:
        return [drift for drift in (self.rest, self.steady) if drift is not None]

    @property
    def guarantee(self) -> Guarantee:
        return "asymptotic" if self.drifts else self.answer.guarantee

    @property
    def is_early(self) -> bool:
        return self.answer.is_early or any(drift.is_early for drift in self.drifts)

    def plus(self, paths: Paths) -> "LegTally":
        ended, started = paths["fate"] != Fate.RUNNING, paths["leg"] == Leg.TIMED
        rest, steady = self.rest, self.steady
        if rest is not None:
            rested = ended | (paths["leg"] != Leg.RESTING)
            rest = rest.plus(paths["rested"][rested], int(paths["rest"]["firings"].sum()))
        if self.legs.rehearses:
            return replace(self, rest=rest)
        if steady is not None:
            steady = steady.plus(paths["seen"][:, self.legs.compared][ended & started], int(paths["firings"].sum()))
        return LegTally(
            self.legs,
            self.answer.plus(paths),
            rest,
            steady,
            self.started + int(started.sum()),
            self.unstarted + int((ended & ~started).sum()),
            self.arrived + int((paths["fate"] == Fate.ARRIVED).sum()),
            self.waited or bool((paths["time"] > 0).any()),
        )

    def read(self) -> list[Standing]:
        return self._standings

    @cached_property
    def _standings(self) -> list[Standing]:
        return self.answer.read()
