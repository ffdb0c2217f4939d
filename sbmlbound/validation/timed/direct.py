"""Gillespie's direct method in plain Python, for what gillespy2 cannot do exactly.

A rate that changes in time is sampled by thinning (Lewis and Shedler): candidates come at a rate that bounds it over a
window of time, and each is kept with the share of that bound which the rate has at its moment. The windows adapt to
the path, which changes the cost and never the law.
"""

import functools
import math
import random
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from sbmlbound.kernel.budget import OutOfTimeError
from sbmlbound.kernel.errors import ModelError, SbmlboundError
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.kernel.model.schedule import Phase, Schedule
from sbmlbound.validation.gillespy import MAX_COUNT
from sbmlbound.validation.gillespy_sampler import LONGEST_WAIT, TRACE_STEPS, bad_rate
from sbmlbound.validation.instrument import MAX_RATE, gated_rate
from sbmlbound.validation.passages import Fate, Passages, Trace, seed_from
from sbmlbound.validation.stages.stage import NO_READING, Reading, Recorder, Stage, Starts, later
from sbmlbound.validation.timed.ranges import ANY, ranger
from sbmlbound.validation.timed.resets import ROUNDING, Cascade, Rules, compiled, during
from sbmlbound.validation.timed.signals import Signals, TooFarError, varying

CUT_FIRINGS = 10  # what passing a cut costs
NARROWEST = 2.0**-48  # window, as a share of the time: floats resolve little less
MOST_BOUNDS = 200_000  # that are remembered

# A walker is shared, and holds the state of the path that is running.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class DirectSampler:
    problem: Problem
    horizon: float
    obstacle: str  # what gillespy2 cannot do
    reading: Reading = NO_READING

    description = "sbmlbound's plain direct method"
    resolution = 0.0
    seconds_per_run = 0.0

    @staticmethod
    def build(question: Question | Stage, obstacle: str) -> "DirectSampler":
        problem, last = question.problem, question.horizons[-1]
        if max(problem.network.initial.values(), default=0) > MAX_COUNT:
            raise ModelError("the model has too many molecules to simulate one reaction at a time")
        for event in schedule_of(problem.network).events:
            if event.delay is not None:
                raise ModelError(
                    f"event '{event.id}' is triggered by a count and has a delay, so nothing can be proved\n"
                    "`estimate` simulates such a model."
                )
        reading = question.reading if isinstance(question, Stage) else NO_READING
        return DirectSampler(problem, math.inf if last is None else float(last), obstacle, reading)

    @property
    def seconds_per_firing(self) -> float:
        network, schedule = self.problem.network, schedule_of(self.problem.network)
        thinning = 4e-6 * any(map(varying, schedule.phases))
        return (
            2.5e-6
            + 3e-7 * len(network.reactions)
            + 6e-7 * len(schedule.events)
            + thinning
            + 1e-6 * self.reading.accumulated
        )

    def seconds_per_path(self, pilot: Passages) -> float:
        return float(pilot.firings.mean() + 10 + self.reading.size) * self.seconds_per_firing

    def tuned(self, pilot: Passages) -> Self:
        return self

    def sample(
        self, paths: int, max_firings: int, seed: Sequence[int], seconds: float, *, starts: Starts = None
    ) -> Passages:
        with _LOCK:
            walker = _walker(self)
            walker.seed(seed, seconds)
            each = [None] * paths if starts is None else starts.tolist()
            return Passages.exact(*zip(*(walker.walk(own, self.horizon, max_firings) for own in each), strict=True))

    def trace(
        self,
        end: float,
        max_firings: int,
        seed: Sequence[int],
        seconds: float,
        *,
        starts: Starts = None,
        whole: bool = False,
    ) -> Trace:
        rows: list[list[float]] = []
        start, gap = None if starts is None else starts[0].tolist(), 0.0 if whole else end / TRACE_STEPS
        with _LOCK:
            walker = _walker(self)
            walker.seed(seed, seconds)
            fate, *_ = walker.walk(start, min(end, self.horizon), max_firings, rows, gap)
        table = np.array(rows, dtype=float).reshape(-1, 1 + len(self.problem.network.ids))
        return Trace(table[:, 0], table[:, 1:], fate)


def schedule_of(network: Network) -> Schedule:
    return network.schedule or Schedule((Phase(Fraction(0)),))


class _Laws:
    """The rates in one phase. Each reads the counts, and then the signals that vary."""

    def __init__(self, network: Network, phase: Phase) -> None:
        ids, moving = network.ids, varying(phase)
        formulas = [gated_rate(each, during(phase, each.propensity)) for each in network.reactions]
        reads = list(map(species_in, formulas))
        self.moving = len(moving)
        self.rates = [compiled(formula, (*ids, *moving)) for formula in formulas]
        self.steady = [index for index, read in enumerate(reads) if read.isdisjoint(moving)]
        self.ranges = {
            index: (ranger(formulas[index], ids, moving), [place for place, name in enumerate(ids) if name in read])
            for index, read in enumerate(reads)
            if not read.isdisjoint(moving)
        }
        self.affected = [
            [index for index in self.steady if any(name in reads[index] for name, _ in each.change)]
            for each in network.reactions
        ]


class _Leg(NamedTuple):
    """From one cut to the next."""

    start: float
    end: float
    entering: list[Rules]
    laws: _Laws
    signals: Signals


class _Walker:
    def __init__(self, sampler: DirectSampler) -> None:
        problem = sampler.problem
        self._horizon = sampler.horizon if problem.after is None else math.inf
        self._network, self._schedule, ids = problem.network, schedule_of(problem.network), problem.network.ids
        self._before, self._target = compiled(problem.before, ids), compiled(problem.target, ids)
        self._after = None if problem.after is None else compiled(problem.after, ids)
        self._recorder = Recorder(sampler.reading, ids) if sampler.reading.formulas else None
        self._changes = [[(ids.index(name), step) for name, step in each.change] for each in self._network.reactions]
        self._rules = functools.cache(lambda phase: Rules(phase, self._schedule.events, ids))
        self._laws = functools.cache(
            lambda signals: _Laws(self._network, Phase(self._schedule.phases[0].start, signals))
        )
        self._cuts, self._more_cuts = [], self._schedule.cuts()
        self._cuts.append(next(self._more_cuts))
        self._legs: list[_Leg] = []
        self._bounds: dict[tuple[float, ...], float] = {}

    def seed(self, seed: Sequence[int], seconds: float) -> None:
        self._generator = np.random.default_rng(seed)
        self._uniform = random.Random(seed_from(self._generator) << 31 | seed_from(self._generator)).random
        self._deadline = time.monotonic() + seconds

    def walk(
        self,
        start: list[int] | None,
        horizon: float,
        max_firings: int,
        rows: list[list[float]] | None = None,
        gap: float = 0.0,
    ) -> tuple[Fate, float, int, list[float]]:
        """The path's fate, when it was sealed, the work until then, and its reading.

        `rows` collects states, `gap` apart. All times are on the clock, which may start late.
        """
        cascade = Cascade(start or list(self._network.initial.values()), self._schedule.events, self._generator)
        recorder, self._origin = self._recorder, 0.0 if self._after is None else math.inf
        if recorder:
            recorder.begin(self._origin)
        self._now, self._fuel, self._width, self._rows = 0.0, max_firings, 1.0, rows
        self._gap = gap
        fate, number, idle = None, 0, 0
        resting: object = None
        try:
            while fate is None:
                self._check_time()
                leg = self._leg(number)
                self._now, self._fuel, number = leg.start, self._fuel - CUT_FIRINGS, number + 1
                if recorder:
                    recorder.hold(cascade.counts, leg.start)
                cascade.enter(leg.entering)
                if rows is not None:
                    rows.append([leg.start, *cascade.counts])
                if self._schedule.period:
                    earlier, resting = resting, self._rest(leg, cascade.counts)
                    idle = idle + 1 if resting is not None and resting == earlier else 0
                # Whole periods that fire nothing, draw nothing and change nothing will come again for ever.
                fate = Fate.STUCK if idle > 2 * len(self._schedule.phases) else self._verdict(cascade.counts)
                if fate is None and self._origin == math.inf:
                    fate = self._follow(leg, cascade, leg.end)
                end = later(self._origin, horizon)
                if fate is None and self._origin < math.inf:
                    fate = self._follow(leg, cascade, min(leg.end, end))
                if fate is None and leg.end > end:
                    fate, self._now = Fate.LATE, end
                elif fate is None and number == len(self._cuts):
                    fate, self._now = Fate.UNDECIDED, leg.end  # nothing is known beyond the schedule's end
        except TooFarError:
            fate = Fate.UNDECIDED
        if rows is not None:
            rows.append([self._now, *cascade.counts])
            rows[:] = [[at - self._origin, *counts] for at, *counts in rows if at >= self._origin]
        values = recorder.finish(cascade.counts, fate, self._now) if recorder else []
        if self._origin == math.inf:
            return Fate.UNSTARTED if fate == Fate.STUCK else Fate.WAITING, 0.0, max_firings - self._fuel, values
        return fate, min(self._now - self._origin, horizon), max_firings - self._fuel, values

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTimeError("the time limit was reached")

    def _leg(self, number: int) -> _Leg:
        if number == len(self._legs):
            if len(self._cuts) == number + 1 and (cut := next(self._more_cuts, None)):
                self._cuts.append(cut)
            (start, phases), coming = self._cuts[number], self._cuts[number + 1 :]
            end = float(coming[0][0] if coming else self._schedule.end or math.inf)
            signals = self._legs[-1].signals if self._legs else None
            for place, phase in enumerate(phases, 1):
                length = min(end, self._horizon) - float(start) if place == len(phases) else 0.0
                signals = Signals(phase, float(start), length, signals, self._check_time)
            assert signals is not None
            entering = list(map(self._rules, phases))
            self._legs.append(_Leg(float(start), end, entering, self._laws(phases[-1].signals), signals))
        return self._legs[number]

    def _rest(self, leg: _Leg, counts: list[int]) -> object:
        """The counts and the generator's state, if nothing can fire in this phase, whatever its signals are."""
        laws = leg.laws
        if any(laws.rates[index](counts) for index in laws.steady):
            return None
        if any(span(counts, [ANY] * laws.moving)[1] for span, _ in laws.ranges.values()):
            return None
        return counts.copy(), self._generator.bit_generator.state

    def _verdict(self, counts: list[int]) -> Fate | None:
        if self._after and self._origin == math.inf:
            if not self._after(counts):
                return None
            self._origin = self._now
            if self._recorder:
                self._recorder.begin(self._now)
            if self._rows is not None:
                self._rows.append([self._now, *counts])
        return Fate.BARRED if self._before(counts) else Fate.ARRIVED if self._target(counts) else None

    def _follow(self, leg: _Leg, cascade: Cascade, end: float) -> Fate | None:
        """The path's fate, if it meets one before the end. It also returns once the clock starts."""
        laws, counts, uniform, rows = leg.laws, cascade.counts, self._uniform, self._rows
        elapsed, length, stale = self._now - leg.start, end - leg.start, laws.steady
        recorder, origin = self._recorder, self._origin
        rates = [0.0] * len(laws.rates)  # or bounds, for those that vary
        while elapsed < length:
            self._fuel -= 1
            if self._fuel % 1024 == 0:
                self._check_time()
            for index in stale:
                rates[index] = rate = laws.rates[index](counts)
                if not rate >= 0:
                    raise bad_rate(self._network, index, counts, rate, self._now)
            stale, until = [], self._bound(leg, counts, rates, elapsed, length) if laws.ranges else length
            total = sum(rates)
            if not total and leg.end == math.inf and self._is_stuck(leg, counts, elapsed):
                return Fate.STUCK
            if self._fuel < 0 or total > MAX_RATE or elapsed > LONGEST_WAIT:
                return Fate.UNDECIDED
            elapsed += -math.log(1 - uniform()) / total if total else math.inf
            if elapsed >= until:
                elapsed, self._width = until, min(2 * self._width, LONGEST_WAIT)
                self._now = leg.start + elapsed
                continue
            self._now, left, chosen = leg.start + elapsed, uniform() * total, 0
            for index, rate in enumerate(rates):
                if rate:
                    chosen, left = index, left - rate
                    if left < 0:
                        break
            if chosen in laws.ranges and not self._is_kept(leg, chosen, counts, elapsed, rates[chosen]):
                continue
            if recorder:
                recorder.hold(counts, self._now)
            for place, step in self._changes[chosen]:
                counts[place] += step
            stale = laws.steady if self._schedule.events and cascade.settle() else laws.affected[chosen]
            if rows is not None and self._now - rows[-1][0] > self._gap:
                rows.append([self._now, *counts])
            if (fate := self._verdict(counts)) or self._origin != origin:
                return fate
        return None

    def _bound(self, leg: _Leg, counts: list[int], rates: list[float], elapsed: float, length: float) -> float:
        """Put a bound for each rate that varies into `rates`, and give the time until which they hold."""
        narrowest = 2.0 ** math.frexp(NARROWEST * (leg.start + elapsed) or NARROWEST**2)[1]
        while True:
            # Windows lie on a binary grid, so that paths share their bounds.
            width = self._width = max(self._width, narrowest)
            start = elapsed // width * width
            end = min(start + width, length)
            for index, (span, read) in leg.laws.ranges.items():
                key = (leg.start, start, end, index, *[counts[place] for place in read])
                if (bound := self._bounds.get(key)) is None:
                    if len(self._bounds) > MOST_BOUNDS:
                        self._bounds.clear()
                    bound = self._bounds[key] = span(counts, leg.signals.within(start, end))[1]
                if bound < 0 or (bound > MAX_RATE and width == narrowest):
                    bound = self._rate(leg, index, counts, (start + end) / 2, 0.0)
                rates[index] = bound
            if width == narrowest or all(rates[index] <= MAX_RATE for index in leg.laws.ranges):
                return end
            self._width /= 2

    def _is_kept(self, leg: _Leg, index: int, counts: list[int], elapsed: float, bound: float) -> bool:
        rate = self._rate(leg, index, counts, elapsed, bound)
        if rate > bound * (1 + 1e-6) and (rate - bound) * self._width > 1e-6:
            raise SbmlboundError(f"the simulator lost track of the rate of '{self._network.reactions[index].id}'")
        kept = self._uniform() * bound < rate
        if not kept and rate < bound / 2:
            self._width /= 2
        return kept

    def _rate(self, leg: _Leg, index: int, counts: list[int], elapsed: float, bound: float) -> float:
        rate = leg.laws.rates[index]([*counts, *leg.signals.at(elapsed)])
        if not rate >= -ROUNDING * max(bound, 1 / (leg.start + elapsed or 1)):
            raise bad_rate(self._network, index, counts, rate, leg.start + elapsed)
        return max(rate, 0.0)

    def _is_stuck(self, leg: _Leg, counts: list[int], elapsed: float) -> bool:
        ranges = leg.signals.within(elapsed, math.inf)
        return all(span(counts, ranges)[1] == 0 for span, _ in leg.laws.ranges.values())


_walker = functools.lru_cache(maxsize=2)(_Walker)
