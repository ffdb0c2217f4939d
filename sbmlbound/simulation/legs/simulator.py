"""Paths that go from one simulator to the next, and note their counts and integrals at several times on the way.

A chain has no memory, so a path may be stopped at any time and taken up again with fresh random numbers.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.expression import FALSE, ZERO, Expression
from sbmlbound.kernel.model.question import Horizon, Problem, Question
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.distance import distance_to
from sbmlbound.simulation.engine.layout import Fate, Paths
from sbmlbound.simulation.engine.rounding import either
from sbmlbound.simulation.engine.simulator import Simulator, Stop
from sbmlbound.simulation.legs.dead_ends import dead_ends
from sbmlbound.simulation.legs.formulas import Formulas
from sbmlbound.simulation.tallies import as_time
from sbmlbound.simulation.timed.cascade import Indices
from sbmlbound.simulation.timed.inputs import Own
from sbmlbound.simulation.timed.simulator import TimedSimulator

# The shares of a run's length at which it is compared with its end. Their ratios are far from any simple fraction, so
# that no rhythm of the model meets them in step.
COMPARED = (0.2360679775, 0.6180339887, 1.0)
# Formulas are averaged over these, which gives several values for the price of one run.
AVERAGED = (0.5278640450, COMPARED[1], 0.7082039325, 0.8115294937, 0.9098300563, 1.0)
# A late clock's start and its horizon are each rounded. Their sum is allowed this share more, so that 0.7 + 0.1 is 0.8.
SLACK = 2.0**-50


class Leg(IntEnum):
    RESTING = 0
    WAITING = 1  # for `after`
    TIMED = 2  # the clock runs


class Lengths(NamedTuple):
    """Of the runs that stand in for endless ones, or 0 where there is none."""

    rest: float = 0.0
    steady: float = 0.0


def asks_steady_state(question: Question) -> bool:
    endless = question.quantity == "expect" and None in question.horizons
    return endless and not question.accumulated and question.target == FALSE


class LegSimulator(Simulator):
    """A record's `time` and `fate` are by the question's clock. If that never starts, the time is NaN.

    At each of the `stops` that a path has `passed`, it notes its `integrals`, or the counts of `noted` in `seen`. One
    that ends is as it ended at all later stops. With a rest, `rested` has its counts at the `COMPARED` times.
    """

    def __init__(self, question: Question, budget: Budget, stop: Stop) -> None:
        self.question, self.problem, self.stop, self._budget = question, question.problem, stop, budget
        problem, ids = self.problem, self.problem.network.ids
        self.formulas, self.is_steady = Formulas(question.formulas, ids), asks_steady_state(question)
        self.horizons = [as_time(horizon) for horizon in question.horizons]
        self._integrands = len(integrands := question.formulas if question.accumulated else ())
        self.noted = list(ids) if self.is_steady else self.formulas.read
        self._noted = [ids.index(name) for name in self.noted]
        self._read = [ids.index(name) for name in self.formulas.read]
        # Which paths count then hangs on whether they ever arrive.
        self._endless = question.conditional and question.measures == ("probability",)

        lost = dead_ends(problem.network, problem.target) if self._only_arrivals_matter() else FALSE
        exact = question.horizons if problem.after is None else ()
        self.stopped = replace(problem, before=either(problem.before, lost))
        self.timed = self._simulator(self.stopped, integrands, exact)
        self._waiting = self._resting = None
        if problem.after is not None:
            wait = replace(problem, target=problem.after, before=dead_ends(problem.network, problem.after))
            self._waiting = self._simulator(wait, [ZERO] * len(integrands), (), self.timed)
        if problem.resting is not None:
            self._resting = self._simulator(Problem(problem.resting, FALSE), (), ())
        self.parts = [each for each in (self._resting, self._waiting, self.timed) if each is not None]
        self.lockstep = any(each.lockstep for each in self.parts)
        self.lengths, self.rehearses = Lengths(), False

    def _only_arrivals_matter(self) -> bool:
        question = self.question
        if question.quantity != "expect":
            return self._endless or math.inf in self.horizons
        at_arrival = question.conditional or (self.horizons == [math.inf] and not question.accumulated)
        return at_arrival and math.inf in self.horizons

    def _simulator(
        self, problem: Problem, integrands: Sequence[Expression], horizons: Sequence[Horizon], then: Any = None
    ) -> Simulator:
        if problem.network.schedule is None:
            return Simulator(problem, self._budget, self.stop, integrands=integrands)
        shared: dict[str, Any] = {"timetable": then.timetable, "hands_on": True} if then else {"horizons": horizons}
        return TimedSimulator(problem, self._budget, self.stop, integrands=integrands, **shared)

    def steered(self) -> Simulator:
        """Of the last leg alone, for splitting."""
        given = self.stopped, self._budget, self.stop, distance_to(self.problem.target, self.problem.network.initial)
        if isinstance(self.timed, TimedSimulator):
            return TimedSimulator(*given, timetable=self.timed.timetable)
        return Simulator(*given)

    def with_lengths(self, lengths: Lengths, *, rehearses: bool = False) -> "LegSimulator":
        """One that can run. If it only `rehearses`, its paths end with their rest."""
        own = copy.copy(self)
        own.lengths, own.rehearses = lengths, rehearses
        own._lay_out()
        return own

    def _lay_out(self) -> None:
        window, compared = ([share * self.lengths.steady for share in each] for each in (AVERAGED, COMPARED))
        times = [window if self.is_steady and horizon == math.inf else [horizon] for horizon in self.horizons]
        if self.question.quantity != "expect":
            times = [[math.inf if self._endless else max(self.horizons)]]
        self.stops = sorted({time for own in times for time in own}.union(compared if self.is_steady else ()))
        # Among the stops: those whose values each horizon averages, and those that show whether a chain has settled.
        self.places = [np.searchsorted(self.stops, own) for own in times]
        self.compared = np.searchsorted(self.stops, compared)

        stops = len(self.stops)
        fields: list[Any] = [(name, "f8") for name in ("time", "origin")]
        fields += [(name, "i8") for name in ("fate", "firings", "leg", "passed")]
        fields += [("path", self.timed.start.dtype)]
        if self._integrands:
            fields += [("integrals", "f8", (stops, self._integrands))]
        elif self.question.quantity == "expect":
            fields += [("seen", "i8", (stops, len(self.noted)))]
        if self._resting is not None:
            fields += [("rest", self._resting.start.dtype)]
            fields += [("rested", "i8", (len(COMPARED), len(self.problem.network.ids)))]
        self.start = np.zeros(1, fields)
        self.start["path"] = self.timed.start
        self.start["leg"] = Leg.RESTING if self._resting else Leg.WAITING if self._waiting else Leg.TIMED
        if self._resting is not None:
            self.start["rest"] = self._resting.start

    def new_paths(self, seed: int, first: int, count: int) -> Paths:
        paths = self.start.repeat(count)
        paths["rest" if self._resting else "path"]["random"] = self.streams(seed, first, count)
        return paths

    def worthwhile_paths(self, seed: int, horizon: float) -> int:
        return self.timed.worthwhile_paths(seed, self.stops[-1]) if not self.rehearses else 0

    def check(self, paths: Paths, horizon: float) -> None:
        for place in np.flatnonzero(paths["fate"] == Fate.FAULTY)[:1]:
            leg = paths["leg"][place]
            simulator = self._resting if leg == Leg.RESTING else self._waiting if leg == Leg.WAITING else self.timed
            assert simulator is not None
            simulator.check(paths["rest" if leg == Leg.RESTING else "path"][place : place + 1], math.inf)

    def run(self, paths: Paths, horizon: float, *, firings: int, level: float = -math.inf) -> Paths:
        """The question gives the horizons."""
        if self._resting is not None:
            self._rest(self._resting, paths, firings)
        if self._waiting is not None:
            self._wait(self._waiting, paths, firings)
        self._observe(paths, firings)
        return paths

    def _rest(self, simulator: Simulator, paths: Paths, firings: int) -> None:
        def note(rows: Indices, part: Paths, stops: slice) -> None:
            paths["rested"][rows, stops] = part["counts"][:, None]

        stops = [share * self.lengths.rest for share in COMPARED]
        rows = self._follow(simulator, paths, Leg.RESTING, stops, firings, note)
        if not self.rehearses:
            for name in ("random", "firings", "counts"):
                paths["path"][name][rows] = paths["rest"][name][rows]
            _begin(paths, rows, Leg.WAITING if self._waiting else Leg.TIMED)

    def _wait(self, simulator: Simulator, paths: Paths, firings: int) -> None:
        rows = self._follow(simulator, paths, Leg.WAITING, [math.inf], firings, lambda *_: None)
        _begin(paths, rows := rows[paths["fate"][rows] == Fate.ARRIVED], Leg.TIMED)
        if isinstance(simulator, TimedSimulator):
            paths["origin"][rows] = paths["path"]["time"][rows]
        else:
            paths["path"]["time"][rows] = 0

    def _observe(self, paths: Paths, firings: int) -> None:
        def note(rows: Indices, part: Paths, stops: slice) -> None:
            if self._integrands:
                paths["integrals"][rows, stops] = self._integrals(part, paths["origin"][rows], self.stops[stops])
            elif self.question.quantity == "expect":
                paths["seen"][rows, stops] = part["counts"][:, None, self._noted]

        self._follow(self.timed, paths, Leg.TIMED, self.stops, firings, note)
        times = np.where(paths["leg"] == Leg.TIMED, paths["path"]["time"] - paths["origin"], 0.0)
        if paths["origin"].any():
            horizons = np.array([0.0, *sorted(self.horizons)])
            last = horizons[np.searchsorted(horizons, times, side="right") - 1]
            times = np.where(times - last <= 2 * SLACK * paths["path"]["time"], last, times)
        paths["time"] = np.where((paths["leg"] == Leg.TIMED) | (paths["fate"] == Fate.RUNNING), times, math.nan)

    def _integrals(self, part: Paths, origins: Floats, stops: list[float]) -> Floats:
        """By path, stop and formula. A path that has not been stopped earns until each, in the state that it is in."""
        integrals = self.timed.integrals(part)
        found = integrals[:, None].repeat(len(stops), axis=1)
        waits = (part["fate"] == Fate.STUCK) | ((part["fate"] == Fate.EXPIRED) & (not self.timed.lockstep))
        if len(rows := np.flatnonzero(waits)):
            spans = (np.array(stops) + origins[rows, None] - part["time"][rows, None])[:, :, None]
            values = self.formulas.values(part["counts"][rows][:, self._read]).T[:, None]
            with np.errstate(all="ignore"):
                found[rows] += np.where((spans > 0) & (values != 0), spans * values, 0.0)
            integrals[rows] = found[rows, 0]
        return found

    def _follow(
        self,
        simulator: Simulator,
        paths: Paths,
        leg: Leg,
        stops: Sequence[float],
        firings: int,
        note: Callable[[Indices, Paths, slice], None],
    ) -> Indices:
        """Take the paths that are in this leg from stop to stop. Gives those that have come to its end."""
        inner = paths["rest" if leg == Leg.RESTING else "path"]
        taken = np.flatnonzero((paths["leg"] == leg) & (paths["fate"] == Fate.RUNNING))
        resumes, rows, part = paths["passed"][taken], taken[:0], inner[:0].copy()
        for index, stop in enumerate(stops):
            if len(joining := taken[resumes == index]):
                fresh = inner.take(joining)
                rows, part = np.concatenate([rows, joining]), np.concatenate([part, fresh]) if len(part) else fresh
            if not len(rows):
                continue
            part["fate"] = Fate.RUNNING
            if leg == Leg.TIMED and simulator.lockstep and self._waiting and stop < math.inf:
                origins = paths["origin"][rows]
                part["own"][:, Own.LAG] = np.where(origins > 0, origins + SLACK * (origins + stop), 0.0)
            fates = simulator.run(part, stop, firings=firings)["fate"].copy()
            if stop == math.inf:
                fates[fates == Fate.EXPIRED] = Fate.FAULTY
            if not (onward := fates == Fate.EXPIRED).all():
                ended = np.flatnonzero(np.isin(fates, (Fate.ARRIVED, Fate.LOST, Fate.STUCK), kind="sort"))
                note(rows[ended], part.take(ended), slice(index, None))
                paths["passed"][rows] = index
                paths["passed"][rows[ended]] = len(stops)
                _put_back(paths, inner, rows[~onward], part[~onward], fates[~onward])
                rows, part = rows[onward], part[onward]
            note(rows, part, slice(index, index + 1))
            if not simulator.lockstep:
                part["time"] = stop
        paths["passed"][rows] = len(stops)
        _put_back(paths, inner, rows, part, Fate.EXPIRED)
        return taken.compress(paths["passed"][taken] == len(stops))


def _put_back(paths: Paths, inner: Paths, rows: Indices, part: Paths, fates: Any) -> None:
    inner[rows], paths["fate"][rows], paths["firings"][rows] = part, fates, part["firings"]


def _begin(paths: Paths, rows: Indices, leg: Leg) -> None:
    paths["leg"][rows], paths["fate"][rows], paths["passed"][rows] = leg, Fate.RUNNING, 0
