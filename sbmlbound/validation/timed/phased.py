"""gillespy2, run from one cut to the next, for a schedule whose rates are constant in between.

One more species tells the solver which rates hold. Resets are drawn here, between its runs, and each path goes on from
its own state, which the Markov property allows.
"""

import bisect
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import Count, Expression, call, number
from sbmlbound.kernel.model.network import Network, Species
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.schedule import Phase
from sbmlbound.validation.gillespy import MAX_MOVE, GillespySolver
from sbmlbound.validation.gillespy_sampler import (
    GROWTH,
    LATER_STEPS,
    LONGEST_WAIT,
    MAX_NUMBERS,
    MOST_STEPS,
    TRACE_STEPS,
    GillespySampler,
    common_step,
)
from sbmlbound.validation.instrument import FATE, FUEL, SETTING, instrumented
from sbmlbound.validation.passages import Fate, Passages, Trace
from sbmlbound.validation.stages.stage import NO_READING, Reading, Stage, StageSampler, Starts
from sbmlbound.validation.timed.direct import DirectSampler, schedule_of
from sbmlbound.validation.timed.resets import Rules, compiled, during
from sbmlbound.validation.timed.signals import varying

# Each cut starts the solver up to three times, and each phase adds to the code that is compiled.
MOST_CUTS = 50
START_SECONDS, RESTART_SECONDS = 4e-3, 3e-5  # for the program, and for each path in it
READING_SECONDS = 2e-6


def timed_sampler(question: Question | Stage) -> StageSampler:
    """gillespy2 wherever it is exact, and otherwise the direct method."""
    problem, last = question.problem, question.horizons[-1]
    schedule, stage = schedule_of(problem.network), question if isinstance(question, Stage) else None
    times = [time for time in question.horizons if time]
    steps = int(times[-1] / common_step(times)) if times else 1
    passed = itertools.takewhile(lambda cut: last is None or cut[0] <= last, schedule.cuts())
    cuts = tuple(itertools.islice(passed, MOST_CUTS + 1))
    phases = [entering[-1] for _, entering in cuts]
    if schedule.events:
        obstacle = "gillespy2's exact solvers take no event that a count triggers"
    elif any(map(varying, phases)):
        obstacle = "gillespy2's exact solvers take no rate that changes smoothly in time"
    elif len(cuts) > MOST_CUTS or (schedule.end is not None and (last is None or schedule.end <= last)):
        obstacle = f"gillespy2 must be started anew at each change, and there may be more than {MOST_CUTS}"
    elif question.accumulated:
        obstacle = "gillespy2 reports on a time grid only, which gives no exact integral"
    elif problem.after is not None:
        obstacle = "gillespy2 gives no exact time for the start of the clock, which the schedule needs"
    elif stage and steps > MOST_STEPS and len(times) > MOST_CUTS:
        obstacle = f"gillespy2 reports on an even grid, and none of up to {MOST_STEPS:,} steps holds these times"
    elif max(problem.network.initial.values(), default=0) > MAX_MOVE:
        obstacle = "gillespy2 holds a count in 32 bits"
    else:
        plain = replace(problem, network=_with_setting(problem.network, phases))
        solver = GillespySolver.build(instrumented(plain), restartable=True)
        if solver.program is not None:
            sampler = PhasedSampler(**vars(GillespySampler.around(question, plain, solver)), cuts=cuts)
            if stage and stage.formulas and times:
                sampler = replace(sampler, window=float(times[-1]), steps=steps if steps <= MOST_STEPS else 1)
            elif stage and stage.formulas:
                sampler = replace(sampler, steps=1)
            return replace(sampler, reading=stage.reading) if stage else sampler
        obstacle = "gillespy2's C++ solver could not be compiled (it needs g++)"
    return DirectSampler.build(question, obstacle)


def _with_setting(network: Network, phases: Sequence[Phase]) -> Network:
    """With no schedule, and a last species that holds the number of the phase."""

    def chosen(laws: Sequence[Expression], first: int) -> Expression:
        if len(set(laws)) == 1:
            return laws[0]
        half = len(laws) // 2
        later = call("ge", Count(SETTING), number(first + half))
        return call("if", later, chosen(laws[half:], first + half), chosen(laws[:half], first))

    reactions = (
        replace(each, propensity=chosen([during(phase, each.propensity) for phase in phases], 0))
        for each in network.reactions
    )
    return Network((*network.species, Species(SETTING, SETTING, 0)), tuple(reactions))


@dataclass(frozen=True, kw_only=True)
class PhasedSampler(GillespySampler):
    cuts: tuple[tuple[Fraction, tuple[Phase, ...]], ...]  # up to the last horizon
    reading: Reading | None = None  # with one, even an empty one, the solver reports at each horizon

    @property
    def description(self) -> str:
        timed = len(self.cuts) > 1 or self.reading is None
        return f"{super().description}{', phase by phase' * timed}"

    @property
    def seconds_per_run(self) -> float:
        return (3 * len(self.cuts) + self._extra_stops) * START_SECONDS

    @property
    def _extra_stops(self) -> int:
        return 0 if self.reading is None else sum(not self._is_on_grid(float(t)) for t in self.horizons)

    def _is_on_grid(self, time: float) -> bool:
        return time <= self.window and math.isclose(
            time, round(time / self.resolution) * self.resolution, rel_tol=1e-12
        )

    def seconds_per_path(self, pilot: Passages) -> float:
        passed = np.searchsorted([float(start) for start, _ in self.cuts], pilot.closed, side="right").mean()
        if self.reading is None:
            return super().seconds_per_path(pilot) + 3 * float(passed) * RESTART_SECONDS
        # Paths that outlast the first grid go on together, at no great cost.
        running = super().seconds_per_path(replace(pilot, closed=0 * pilot.closed))
        return running + (3 * float(passed) + self._extra_stops) * RESTART_SECONDS + self.reading.size * READING_SECONDS

    def tuned(self, pilot: Passages) -> Self:
        return self if self.reading and self.reading.formulas else super().tuned(pilot)

    def sample(
        self, paths: int, max_firings: int, seed: Sequence[int], seconds: float, *, starts: Starts = None
    ) -> Passages:
        generator, deadline = np.random.default_rng(seed), time.monotonic() + seconds
        at_once = max(1, MAX_NUMBERS // (max(self.steps, LATER_STEPS) * len(self.solver.network.species)))
        states = self._states(paths, max_firings, starts)
        parts = (states[done : done + at_once] for done in range(0, paths, at_once))
        return Passages.join([self._follow(part, generator, deadline) for part in parts])

    def trace(
        self, end: float, max_firings: int, seed: Sequence[int], seconds: float, *, starts: Starts = None
    ) -> Trace:
        generator, deadline = np.random.default_rng(seed), time.monotonic() + seconds
        last = min([Fraction(end), *self.horizons[-1:]])
        short = replace(self, horizons=(last,), window=float(last), steps=TRACE_STEPS, reading=None)
        record: list[tuple[float, NDArray[np.int64]]] = []
        [fate] = short._follow(self._states(1, max_firings, starts), generator, deadline, record).fate
        times, rows = zip(*record, strict=True)
        return Trace(np.array(times), np.array(rows, dtype=float)[:, : FATE - 1], Fate(fate))

    def _states(self, paths: int, max_firings: int, starts: Starts) -> NDArray[np.int64]:
        states = np.tile(self._start(max_firings), (paths, 1))
        if starts is not None:
            states[:, : starts.shape[1]] = starts
        return states

    def _follow(
        self,
        states: NDArray[np.int64],
        generator: np.random.Generator,
        deadline: float,
        record: list[tuple[float, NDArray[np.int64]]] | None = None,
    ) -> Passages:
        paths, (formulas, times, _) = len(states), self.reading or NO_READING
        fuel, live = int(states[0, FUEL]), np.arange(paths)
        blank = Passages.exact([Fate.LATE] * paths, [0.0] * paths, [0] * paths)
        passages = Passages.join([blank])  # a copy, in which no two columns share their memory
        values, readers = (
            np.zeros((paths, len(times), len(formulas))),
            [compiled(f, self.problem.network.ids) for f in formulas],
        )
        places = {float(start): place for place, (start, _) in enumerate(self.cuts)}

        def read(counts: NDArray[np.int64]) -> Floats:
            return np.array([[reader(row) for reader in readers] for row in counts.tolist()])

        def keep(found: Passages, since: float) -> NDArray[np.int64]:
            """The paths that go on. The others hold their counts at all times from `since` on."""
            ended = live[(found.fate != Fate.LATE) | (since == times[-1])] if times else live[:0]
            if ended.size:
                values[ended, bisect.bisect_left(times, since) :] = read(states[ended])[:, None]
            for column in fields(Passages):
                getattr(passages, column.name)[live] = getattr(found, column.name)
            return np.extract(found.fate == Fate.LATE, live)

        for start, end, steps in self._legs():
            if start in places:
                states[live], fates = self._enter(places[start], states[live], generator)
                live = keep(Passages.exact(fates, [start] * len(live), (fuel - states[live, FUEL]).tolist()), start)
                if record is not None:
                    record.append((start, states[0].copy()))
            if live.size and end > start:
                rows = self._run_each(states[live], end - start, steps, generator, deadline)
                states[live] = rows[:, -1]
                # Rounding may put a time of the grid just outside either of the legs that meet at it.
                first = bisect.bisect_left(times, start * (1 - 1e-12) if start not in places else start)
                for index in range(first, bisect.bisect_right(times, end * (1 + 1e-12))):
                    values[live, index] = read(rows[:, round((times[index] - start) / (end - start) * steps)])
                live = keep(self._read(rows, start, end, fuel, lasting=start >= max(places)), end)
                if record is not None:
                    running = int((rows[0, :, FATE] == 0).sum())
                    record += list(zip(np.linspace(start, end, steps + 1), rows[0], strict=True))[: running + 1]
            if not live.size:
                break
        if not self.horizons:
            passages.fate[live] = Fate.UNDECIDED
        return replace(passages, values=values.reshape(paths, -1))

    def _legs(self) -> Iterator[tuple[float, float, int]]:
        """From when to when the solver runs, and in how many steps. Within the window, they keep to its grid."""
        step, last = self.resolution, float(self.horizons[-1]) if self.horizons else LONGEST_WAIT
        stops = {float(start) for start, _ in self.cuts} | {float(t) for t in self.horizons if t > self.window} | {last}
        if self.reading is not None:
            stops |= {float(t) for t in self.horizons if not self._is_on_grid(float(t))}
        grid = {side(stop / step) * step for stop in stops if stop < self.window for side in (math.floor, math.ceil)}
        grid |= {self.window * GROWTH**power for power in range(math.ceil(math.log(last / self.window or 1, GROWTH)))}
        stops |= {at for at in grid if at < last and not any(math.isclose(at, stop, rel_tol=1e-12) for stop in stops)}
        # The empty leg at the end lets a cut at the horizon count.
        for start, end in itertools.pairwise([*sorted(stop for stop in stops if stop <= last), last]):
            steps = (end - start) / step if end <= self.window * (1 + 1e-9) else LATER_STEPS * (1 - start / (end or 1))
            yield start, end, max(1, math.ceil(steps - 1e-6))

    def _enter(
        self, place: int, states: NDArray[np.int64], generator: np.random.Generator
    ) -> tuple[list[list[int]], list[int]]:
        """The paths' states and fates, once a cut has passed."""
        problem, ids = self.problem, self.problem.network.ids
        resets = [Rules(phase, (), ids).reset for phase in self.cuts[place][1]]
        before, target = compiled(problem.before, ids), compiled(problem.target, ids)
        after, fates = states.tolist(), list[int]()
        for counts in after:
            for reset in resets:
                reset.apply(counts, counts, generator)
            if max(counts[:FATE]) > 2 * MAX_MOVE:
                raise ModelError("the model has too many molecules to simulate one reaction at a time")
            counts[FATE - 1] = place
            fates.append(Fate.BARRED if before(counts) else Fate.ARRIVED if target(counts) else Fate.LATE)
        return after, fates
