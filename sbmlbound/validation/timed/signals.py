"""The signals that vary within one phase, in floating point. SciPy solves those that have a slope."""

import bisect
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.kernel.model.schedule import ELAPSED, TIME, Phase
from sbmlbound.validation.timed.ranges import ANY, Range, Ranger, ranger
from sbmlbound.validation.timed.resets import compiled

RTOL, ATOL = 1e-10, 1e-19  # the second is a share of the value at the start, if that is not 0
MOST_STEPS = 50_000  # of the solver, in one phase
FEWEST_STEPS = 100  # in a phase that ends, so that a short pulse in a slope is not stepped over
# Within a step, the solver's curve is a polynomial of this degree.
_DEGREE = 7
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_CLOCKS = (TIME.species, ELAPSED.species)


class TooFarError(Exception):
    """The signals are not followed that far."""


def varying(phase: Phase) -> tuple[str, ...]:
    """Their ids, in the order in which `Signals` gives their values."""
    return (*_solved(phase), *(each.id for each in phase.signals if each.slope is None and species_in(each.value)))


def _solved(phase: Phase) -> tuple[str, ...]:
    return tuple(each.id for each in phase.signals if each.slope is not None)


class Signals:
    """One visit to a phase. Times are counted from its start. `check` may raise, to end a long solution."""

    def __init__(
        self, phase: Phase, began: float, length: float, earlier: "Signals | None", check: Callable[[], None]
    ) -> None:
        self._began, self._length, self._check, self._ids = began, length, check, _solved(phase)
        leaves = (*_CLOCKS, *self._ids)
        formulas = [each.value for each in phase.signals if each.slope is None and species_in(each.value)]
        self._values = [compiled(formula, leaves) for formula in formulas]
        self._ranges = [_ranger(formula, leaves) for formula in formulas]
        self._times = [0.0]
        self._steps: list[list[list[float]]] = []  # Chebyshev coefficients, by step and signal
        self._extremes: list[list[Range]] = []
        if self._ids:
            before = (*_CLOCKS, *(earlier._ids if earlier else ()))
            ended = [began, *([earlier._length, *earlier._solution(earlier._length)] if earlier else [0.0])]
            solved = [each for each in phase.signals if each.slope is not None]
            self._start = [compiled(each.value, before)(ended) for each in solved]
            self._slopes = [compiled(each.slope, leaves) for each in solved]

    def at(self, elapsed: float) -> list[float]:
        leaves = [self._began + elapsed, elapsed, *self._solution(elapsed)]
        return leaves[2:] + [value(leaves) for value in self._values]

    def within(self, start: float, end: float) -> list[Range]:
        leaves = [(self._began + start, self._began + end), (start, end), *self._spans(start, end)]
        return leaves[2:] + [span((), leaves) for span in self._ranges]

    def _solution(self, elapsed: float) -> list[float]:
        if not self._ids or not elapsed:
            return self._start if self._ids else []
        step = self._step(elapsed)
        return [_value(series, self._place(step, elapsed)) for series in self._steps[step]]

    def _spans(self, start: float, end: float) -> list[Range]:
        if not self._ids or end == math.inf:
            return [ANY] * len(self._ids)
        try:
            last = self._step(end)
        except (ModelError, TooFarError):
            return [ANY] * len(self._ids)  # the path may well end sooner
        first = min(last, bisect.bisect_right(self._times, start) - 1)
        parts = [self._span(first, start, end), *self._extremes[first + 1 : last], self._span(last, start, end)]
        return [(min(low for low, _ in own), max(high for _, high in own)) for own in zip(*parts, strict=True)]

    def _span(self, step: int, start: float, end: float) -> list[Range]:
        """Around the middle of the part of the step, since the slope of Tₖ is at most k²."""
        left, right = max(-1.0, self._place(step, start)), min(1.0, self._place(step, end))
        spans = []
        for series in self._steps[step]:
            middle = _value(series, (left + right) / 2)
            reach = (right - left) / 2 * sum(k * k * abs(term) for k, term in enumerate(series))
            spans.append((middle - reach, middle + reach))
        return spans

    def _place(self, step: int, elapsed: float) -> float:
        return 2 * (elapsed - self._times[step]) / (self._times[step + 1] - self._times[step]) - 1

    def _step(self, elapsed: float) -> int:
        """The number of the step that holds this time. The solver goes on only as far as a path asks."""
        while not self._steps or self._times[-1] < min(elapsed, self._length):
            self._check()
            if len(self._steps) >= MOST_STEPS:
                raise TooFarError
            solver = self._solver
            with np.errstate(all="ignore"):
                if solver.status == "running":
                    solver.step()
            if solver.status == "failed":
                raise self._undefined()
            start, end = self._times[-1], float(solver.t)
            self._steps.append((solver.dense_output()(start + (end - start) * (_NODES + 1) / 2) @ _FIT.T).tolist())
            self._times.append(end)
            self._extremes.append(self._span(len(self._steps) - 1, start, end))
        return min(max(0, bisect.bisect_left(self._times, elapsed) - 1), len(self._steps) - 1)

    @functools.cached_property
    def _solver(self) -> Any:
        from scipy.integrate import DOP853

        def slopes(elapsed: float, values: Sequence[float]) -> list[float]:
            return [slope([self._began + elapsed, elapsed, *values]) for slope in self._slopes]

        if not np.isfinite([*self._start, *slopes(0.0, self._start)]).all():
            raise self._undefined()
        longest, atol = self._length / FEWEST_STEPS, [ATOL * (abs(value) or 1) for value in self._start]
        return DOP853(slopes, 0.0, self._start, self._length, longest, RTOL, atol, first_step=min(1e-6, 1e-3 * longest))

    def _undefined(self) -> ModelError:
        names = ", ".join(name.lstrip("@") for name in self._ids)
        return ModelError(
            f"the rate rules for {names} cannot be solved past time {self._began + self._times[-1]:.6g}\n"
            "A value becomes infinite or undefined there. Correct the rule, or pass an earlier --horizon."
        )


@functools.lru_cache(maxsize=1024)
def _ranger(formula: Expression, leaves: tuple[str, ...]) -> Ranger:
    return ranger(formula, (), leaves)


def _value(series: Sequence[float], place: float) -> float:
    """Clenshaw's recurrence."""
    near = far = 0.0
    for term in series[:0:-1]:
        near, far = term + 2 * place * near - far, near
    return series[0] + place * near - far
