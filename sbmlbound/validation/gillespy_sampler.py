"""Passage times from gillespy2, which reports on an even time grid only.

The grid gives the step in which a path stopped. The ticks within that step are Poisson, with a mean proportional to
the part of the step that had passed, so they give an unbiased time. A path that is still running at the end of the
grid goes on from its last state over a longer one, which the Markov property allows.
"""

import functools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.validation.formulas import Evaluator, evaluator
from sbmlbound.validation.gillespy import MAX_MOVE, GillespySolver
from sbmlbound.validation.instrument import (
    BAD_RATE,
    FATE,
    FUEL,
    MAX_RATE,
    SETTING,
    TEMPO_OFFSET,
    TICKS,
    gated_rate,
    instrumented,
)
from sbmlbound.validation.passages import Fate, Passages, Trace, seed_from
from sbmlbound.validation.stages.stage import Stage

FEWEST_STEPS, MOST_STEPS = 48, 1024
LATER_STEPS = 200
GROWTH = 4
TRACE_STEPS = 600
LONGEST_WAIT = 1e100
MAX_NUMBERS = 4_000_000  # in one run's output


@dataclass(frozen=True)
class GillespySampler:
    problem: Problem
    solver: GillespySolver
    horizons: tuple[Fraction, ...]  # ascending; empty if there is none
    window: float  # the length of the first grid
    steps: int = LATER_STEPS
    detail: float = 5  # steps wanted in one standard deviation of the passage time
    ticking: bool = True  # only moments need the clock; without it, a time is the middle of its step

    @staticmethod
    def build(question: Question, *, compiled: bool = True) -> "GillespySampler":
        problem = question.problem
        compiled = compiled and _fate_at_start(problem, _horizons(question)) is None
        return GillespySampler.around(question, problem, GillespySolver.build(instrumented(problem), compiled=compiled))

    @staticmethod
    def around(question: Question | Stage, problem: Problem, solver: GillespySolver) -> "GillespySampler":
        horizons = _horizons(question)
        total = sum(rate(list(problem.network.initial.values())) for rate in rates_of(problem.network))
        return GillespySampler(
            problem,
            solver,
            horizons,
            window=min(
                [64 / total if 1 / LONGEST_WAIT < total < MAX_RATE else 1.0, *(float(t) for t in horizons if t)]
            ),
            # A quantile is known only to within a step.
            detail=50 if question.quantity == "quantile" else 5,
            ticking=question.quantity in ("mfpt", "variance"),
        )

    @property
    def description(self) -> str:
        return f"gillespy2's {'C++' if self.solver.program else 'NumPy'} solver"

    @property
    def resolution(self) -> float:
        return self.window / self.steps

    @property
    def seconds_per_firing(self) -> float:
        reactions = len(self.solver.network.reactions)
        return 1.5e-7 + 2e-8 * reactions if self.solver.program else 8e-6 + 1.5e-6 * reactions

    @property
    def seconds_per_run(self) -> float:
        return 0.0

    def seconds_per_path(self, pilot: Passages) -> float:
        rows = self.steps * (1.5e-6 + 3e-7 * len(self.solver.network.species))
        restarts = np.ceil(np.log(np.maximum(pilot.closed / self.window, 1)) / math.log(GROWTH)).mean()
        return float(
            (pilot.firings.mean() + self.steps * self.ticking) * self.seconds_per_firing + rows + restarts * 4e-3
        )

    def tuned(self, pilot: Passages) -> Self:
        """Fit the first grid to the pilot's paths, with the horizons on it where they have a common step."""
        ended = pilot.closed[pilot.fate != Fate.UNDECIDED]
        window = Fraction(1.5 * (ended if ended.size else pilot.closed).max())
        if not window:
            return self
        window = min([window, *self.horizons[-1:]])
        arrived = pilot.time[pilot.fate == Fate.ARRIVED]
        spread = max(float(arrived.std() / float(window)), 1e-9) if arrived.size > 3 else 1.0
        wanted = min(MOST_STEPS, max(FEWEST_STEPS, math.ceil(self.detail / spread)))
        if not self.horizons:
            return replace(self, window=float(window), steps=wanted)
        common = common_step(self.horizons)
        if window / common > MOST_STEPS:
            return replace(self, window=float(window), steps=MOST_STEPS)
        step = common / math.ceil(common * wanted / window)
        steps = math.ceil(window / step)
        return replace(self, window=float(steps * step), steps=steps)

    def sample(self, paths: int, max_firings: int, seed: Sequence[int], seconds: float) -> Passages:
        if (fate := _fate_at_start(self.problem, self.horizons)) is not None:
            return Passages.exact([fate] * paths, [0.0] * paths, [0] * paths)
        generator, deadline = np.random.default_rng(seed), time.monotonic() + seconds
        at_once = max(1, MAX_NUMBERS // (self.steps * len(self.solver.network.species)))
        sizes = [min(at_once, paths - done) for done in range(0, paths, at_once)]
        return Passages.join([self._sample(size, self._start(max_firings), generator, deadline) for size in sizes])

    def trace(self, end: float, max_firings: int, seed: Sequence[int], seconds: float) -> Trace:
        generator, deadline = np.random.default_rng(seed), time.monotonic() + seconds
        [rows] = self._run(self._start(max_firings), end, TRACE_STEPS, 1, generator, deadline)
        kept = int((rows[:, FATE] == 0).sum()) + 1
        return Trace(
            np.linspace(0, end, TRACE_STEPS + 1)[:kept], rows[:kept, :FATE].astype(float), Fate(rows[-1, FATE])
        )

    def _start(self, max_firings: int) -> list[int]:
        network = self.problem.network
        longest = max((abs(step) for reaction in network.reactions for _, step in reaction.change), default=1)
        return [*network.initial.values(), 0, min(max_firings, MAX_MOVE // longest), 0, 0]

    def _sample(self, paths: int, start: list[int], generator: np.random.Generator, deadline: float) -> Passages:
        rows = self._run(start, self.window, self.steps, paths, generator, deadline)
        passages = self._read(rows, 0.0, self.window, start[FUEL])
        last = float(self.horizons[-1]) if self.horizons else LONGEST_WAIT
        for index in np.flatnonzero(passages.fate == Fate.LATE):
            state, now = rows[index, -1], self.window
            while passages.fate[index] == Fate.LATE and now < last:
                end = min([GROWTH * now, *(float(t) for t in self.horizons if float(t) > now)])
                later = self._run(state.tolist(), end - now, LATER_STEPS, 1, generator, deadline)
                leg = self._read(later, now, end, start[FUEL])
                for column in fields(Passages):
                    getattr(passages, column.name)[index] = getattr(leg, column.name)[0]
                state, now = later[0, -1], end
        if not self.horizons:
            passages.fate[passages.fate == Fate.LATE] = Fate.UNDECIDED
        return passages

    def _run(
        self, start: list[int], duration: float, steps: int, paths: int, generator: np.random.Generator, deadline: float
    ) -> NDArray[np.int64]:
        state = [*start[:TICKS], 0, TEMPO_OFFSET + _tempo(duration / steps) if self.ticking else 0]
        rows = self.solver.run(state, duration, steps, paths, seed_from(generator), deadline - time.monotonic())
        return self._checked(rows)

    def _run_each(
        self, starts: NDArray[np.int64], duration: float, steps: int, generator: np.random.Generator, deadline: float
    ) -> NDArray[np.int64]:
        starts[:, TICKS:] = 0, TEMPO_OFFSET + _tempo(duration / steps) if self.ticking else 0
        seeds = [seed_from(generator) for _ in starts]
        return self._checked(self.solver.run_each(starts, duration, steps, seeds, deadline - time.monotonic()))

    def _checked(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        for counts in rows[rows[:, -1, FATE] == BAD_RATE, -1]:
            self._check_rates(counts[:FATE].tolist())
        # A rate that is merely enormous belongs to a path that explodes.
        rows[:, :, FATE][rows[:, :, FATE] == BAD_RATE] = Fate.UNDECIDED
        return rows

    def _check_rates(self, counts: list[int]) -> None:
        for index, formula in enumerate(rates_of(self.problem.network)):
            if not (rate := formula(counts)) >= 0:
                raise bad_rate(self.problem.network, index, counts, rate)

    def _read(self, rows: NDArray[np.int64], start: float, end: float, fuel: int, *, lasting: bool = True) -> Passages:
        """A path is stuck only if its rates are `lasting`."""
        paths, steps = np.arange(len(rows)), rows.shape[1] - 1
        final, times = rows[:, -1], np.linspace(start, end, steps + 1)
        fate = final[:, FATE].copy()
        last_running = (rows[:, :, FATE] == 0).sum(axis=1) - 1
        rates = rates_of(self.problem.network)
        for index in np.flatnonzero(fate == Fate.LATE) if lasting else ():
            if all(rate(final[index].tolist()) == 0 for rate in rates):
                fate[index] = Fate.STUCK
                last_running[index] = max(0, (rows[index, :, FUEL] > final[index, FUEL]).sum() - 1)
        ticks = np.where(fate == Fate.STUCK, 0, final[:, TICKS] - rows[paths, last_running, TICKS])
        tick = 2.0 ** -_tempo((end - start) / steps)
        opened, closed = times[last_running], times[np.minimum(last_running + 1, steps)]
        estimate = opened + ticks * tick if self.ticking else (opened + closed) / 2
        firings = (fuel - final[:, FUEL]).astype(float)
        return Passages(fate, opened, closed, estimate, ticks * tick**2, firings, np.zeros((len(rows), 0)))


def bad_rate(network: Network, index: int, counts: Sequence[int], rate: float, when: float | None = None) -> ModelError:
    state = [f"{name} = {count}" for name, count in zip(network.ids, counts, strict=True) if name != SETTING]
    state += [] if when is None else [f"time {when:.6g}"]
    fault = "a negative" if rate < 0 else "an undefined"
    return ModelError(
        f"reaction '{network.reactions[index].id}' has {fault} rate at {', '.join(state)}\n"
        "A simulated path came to that state. Correct the kinetic law, so that it is a rate at every count."
    )


def _horizons(question: Question | Stage) -> tuple[Fraction, ...]:
    return tuple(sorted(t for t in question.horizons if t is not None))


def _fate_at_start(problem: Problem, horizons: Sequence[Fraction]) -> Fate | None:
    """A grid cannot tell a time of 0 from one within its first step."""
    for fate, condition in ((Fate.BARRED, problem.before), (Fate.ARRIVED, problem.target)):
        if evaluator(condition, problem.network.ids)(list(problem.network.initial.values())):
            return fate
    return Fate.LATE if horizons and max(horizons) == 0 else None


def _tempo(step: float) -> int:
    """Between one and two ticks in a step, which keeps a time's error below the step."""
    return max(-TEMPO_OFFSET, min(math.ceil(-math.log2(step)), 200))


def common_step(times: Sequence[Fraction]) -> Fraction:
    return Fraction(math.gcd(*(each.numerator for each in times)), math.lcm(*(each.denominator for each in times)))


@functools.lru_cache(maxsize=16)
def rates_of(network: Network) -> list[Evaluator]:
    return [evaluator(gated_rate(reaction, reaction.propensity), network.ids) for reaction in network.reactions]
