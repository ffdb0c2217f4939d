"""Pilot paths under a schedule. Signals are steps, and events run in the network's order with no delay."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.network import Network, Species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import DRAWN, ELAPSED, TIME, Assignment, Phase, Schedule
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.pilot.arrays import on_arrays
from sbmlbound.simulation.pilot.leaping import LARGEST_COUNT, LeapingPaths
from sbmlbound.simulation.pilot.record import PATHS, Pilot

# A phase whose signals vary has this many steps. The last one may be far too long, so its steps start short and grow.
STEPS_PER_PHASE, FIRST_SHARE, STEP_GROWTH = 24, 1e-5, 1 / 8
CASCADE_ROUNDS = 4


class _Step(NamedTuple):
    entering: tuple[Phase, ...]
    signals: list[float]
    end: float


def with_signals(network: Network) -> Network:
    """Each signal follows the species, as if it were one."""
    signals = network.schedule.phases[0].signals if network.schedule else ()
    return Network((*network.species, *(Species(s.id, s.id, 0) for s in signals)), network.reactions)


class ScheduledPaths(LeapingPaths):
    def __init__(self, problem: Problem, schedule: Schedule, horizon: float) -> None:
        network = with_signals(problem.network)
        horizon = horizon if schedule.end is None else min(horizon, _time(schedule.end))
        # No clock passes the last step's end, so an arrival at the horizon counts.
        super().__init__(replace(problem, network=network), math.nextafter(horizon, math.inf))
        self._ids, self._species, self._events = network.ids, len(problem.network.ids), schedule.events
        self._triggers = [on_arrays(event.trigger, self._ids) for event in self._events]
        self._truths = np.tile(np.array([event.initially for event in self._events], dtype=bool)[:, None], PATHS)
        self._future, self._known = _steps(schedule, horizon), list[_Step]()
        self._position, self._until, self._last = np.full(PATHS, -1), np.zeros(PATHS), horizon
        self._over = np.zeros(PATHS, dtype=bool)
        self._counts = self._counts.copy()  # the first visit keeps the counts from before any reset
        with np.errstate(all="ignore"):
            self._settle()

    def run(self, steps: int, budget: Budget) -> Pilot:
        pilot, size = super().run(steps, budget), self._species
        return replace(
            pilot,
            ends=np.minimum(pilot.ends, self._last),
            exits=pilot.exits[:, :size],
            counts=pilot.counts[:, :size],
            signals=pilot.counts[:, size:],
        )

    def _may_move(self, rates: Floats) -> NDArray[np.bool_]:
        return ~self._over[self._live] & (rates.any(axis=0) | (self._until[self._live] < math.inf))

    def _room(self) -> Floats:
        return self._until[self._live]

    def _move(self, rates: Floats) -> None:
        super()._move(rates)
        self._settle()

    def _settle(self) -> None:
        due = self._clock >= self._until[self._live]
        self._position[self._live[due]] += 1
        for position in np.unique(self._position[self._live[due]]):
            columns = np.flatnonzero(due & (self._position[self._live] == position))
            self._known += itertools.islice(self._future, int(position >= len(self._known)))
            if position >= len(self._known):
                self._over[self._live[columns]] = True
                continue
            step = self._known[position]
            for phase in step.entering:
                self._assign(phase.reset, columns)
            self._counts[self._species :, columns] = np.array(step.signals)[:, None]
            self._until[self._live[columns]] = step.end
        for _ in range(CASCADE_ROUNDS):
            fired = False
            for event, trigger, truths in zip(self._events, self._triggers, self._truths, strict=True):
                now = np.broadcast_to(trigger(self._counts) != 0, self._clock.shape)
                rising, truths[self._live] = np.flatnonzero(now & ~truths[self._live]), now
                if len(rising):
                    self._assign(event.assignments, rising)
                    fired = True
            if not fired:
                break

    def _assign(self, assignments: tuple[Assignment, ...], columns: NDArray[np.intp]) -> None:
        before, random = self._counts[:, columns], self._random

        def usable(value: Floats) -> Floats:
            return np.broadcast_to(np.nan_to_num(value), columns.shape).clip(0, LARGEST_COUNT)

        def whole(value: Floats) -> Floats:
            return np.floor(usable(value) + random.random(len(columns)))

        for assignment in assignments:
            drawn = np.zeros(len(columns))
            if (draw := assignment.draw) is not None:
                first, *rest = (usable(on_arrays(argument, self._ids)(before)) for argument in draw.arguments)
                if draw.kind == "binomial":
                    drawn += random.binomial(whole(first).astype(np.int64), rest[0].clip(0, 1))
                else:
                    drawn += random.poisson(first) if draw.kind == "poisson" else random.geometric(1 / (1 + first)) - 1
            value = on_arrays(assignment.value, (*self._ids, DRAWN.species))(np.vstack([before, drawn]))
            self._counts[self._ids.index(assignment.species), columns] = whole(value)


def _time(exact: Fraction) -> float:
    return float(min(exact, Fraction(10**300)))


def _steps(schedule: Schedule, horizon: float) -> Iterator[_Step]:
    flows: dict[str, float] = {}
    began, cuts = 0.0, itertools.chain(((_time(time), phases) for time, phases in schedule.cuts()), [(math.inf, ())])
    for (start, entering), (following, _) in itertools.pairwise(cuts):
        if start > horizon:
            return
        for phase in entering:
            ids, values = (TIME.species, ELAPSED.species, *flows), np.array([start, start - began, *flows.values()])
            flows = {s.id: float(on_arrays(s.value, ids)(values)) for s in phase.signals if s.slope is not None}
            began = start
        end = min(following, horizon)
        ends = _ends(start, end, following > horizon or end == math.inf) if _varies(phase) else iter([end])
        for low, high in itertools.pairwise(itertools.chain([start], ends)):
            signals, flows = _follow(phase, began, flows, low, high)
            yield _Step(entering if low == start else (), signals, high)


def _varies(phase: Phase) -> bool:
    return any(signal.slope is not None or species_in(signal.value) for signal in phase.signals)


def _ends(start: float, end: float, is_last: bool) -> Iterator[float]:
    longest = (end - start) / STEPS_PER_PHASE
    shortest = FIRST_SHARE * min(end - start, max(1.0, start)) if is_last else longest
    time = start
    while time < (time := time + min(longest, max(shortest, STEP_GROWTH * (time - start)))) < end:
        yield time
    yield end


def _follow(
    phase: Phase, began: float, flows: dict[str, float], low: float, high: float
) -> tuple[list[float], dict[str, float]]:
    """The signals in the middle of a step, and those with a slope at its end."""
    ids, high = (TIME.species, ELAPSED.species, *flows), low if high == math.inf else high
    middle, halfway = (low + high) / 2, list(flows.values())
    if flows and high > low:
        from scipy.integrate import odeint

        slopes = [on_arrays(signal.slope, ids) for signal in phase.signals if signal.slope is not None]

        def change(values: Floats, time: float) -> list[float]:
            return [slope(np.array([time, time - began, *values])) for slope in slopes]

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            _, halfway, last = odeint(change, halfway, [low, middle, high], rtol=1e-4, mxstep=100)
        flows = dict(zip(flows, last, strict=True))
    values = np.array([middle, middle - began, *halfway])
    signals = [values[ids.index(s.id)] if s.id in flows else on_arrays(s.value, ids)(values) for s in phase.signals]
    return [float(value) for value in signals], flows
