"""Exact answers for a lane of a scheduled problem at which floating point is in doubt."""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.model.expression import ONE, ZERO, Count, Expression, Number, call, species_in
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.language.forms import read_by
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.engine.exact import MAX_RATE, REMEMBERED_STATES, exact_rate, holds
from sbmlbound.simulation.engine.layout import CONDITIONS, Fate, LaneRow
from sbmlbound.simulation.timed.inputs import DEGREE, EXACT_ARITHMETIC, Inputs, Piece, Window
from sbmlbound.simulation.timed.pieces import SLIVER, value_of
from sbmlbound.simulation.timed.thinning import LEAST_REACH, LEAST_SHARE, Rows

# While a bound cannot be found, the way ahead shrinks by this factor.
SHRINKING = 16
# A rate that seems faulty is tried with its inputs moved by these shares of their errors, in up to this many ways.
SHARES_OF_ERROR, MAX_CORNERS = (1e-9, 1e-6, 1e-3, 1.0), 16

_UNDEFINED = call("div", ONE, ZERO)


def at_time(time: float) -> str:
    return f" at time {time:.6g}"


class Doubts:
    def __init__(self, problem: Problem, inputs: Inputs) -> None:
        self._problem, self._inputs, self._rows = problem, inputs, Rows(inputs)
        self._triggers = [inputs.hoisted(event.trigger) for event in inputs.schedule.events]
        self._reactions = [*inputs.steady_reactions, None, *inputs.varying_reactions]
        read = [species_in(each.propensity) | dict(each.change).keys() if each else set() for each in self._reactions]
        read.append(read_by((problem.target, problem.before, *self._triggers)))
        self._counts = [[name for name in problem.network.ids if name in names] for names in read]
        self._varying = [[name for name in inputs.varying if name in names] for names in read]
        self._remembered = lru_cache(maxsize=REMEMBERED_STATES)(self._steady)

    def answer(self, formula: int, lane: NDArray[np.int64]) -> float:
        """Formulas are numbered as `compile_timed` says."""
        reals, rows = lane.view(float), self._rows
        time, phase = float(reals[LaneRow.TIME]), int(reals[rows.window + Window.PHASE])
        with EXACT_ARITHMETIC:
            if formula == CONDITIONS or formula < len(self._inputs.steady_reactions):
                truths = tuple(reals[rows.window - len(self._triggers) : rows.window].tolist())
                with contextlib.suppress(ModelError):  # to be raised again, with its time
                    return self._remembered(formula, tuple(self._state(formula, lane).items()), phase, truths)
            if formula == len(self._inputs.steady_reactions):
                return self._bound(lane, time, phase)
            return self._rate(formula, lane, time, phase)

    def _state(self, formula: int, lane: NDArray[np.int64]) -> dict[str, int]:
        return {name: int(lane[LaneRow.COUNTS + self._inputs.columns[name]]) for name in self._counts[formula]}

    def _reaction(self, formula: int, phase: int, others: Mapping[str, Expression]) -> Reaction:
        reaction = self._reactions[formula]
        assert reaction is not None
        return replace(reaction, propensity=self._inputs.in_phase(reaction.propensity, phase, others))

    def _steady(
        self, formula: int, counts: tuple[tuple[str, int], ...], phase: int, truths: tuple[float, ...]
    ) -> float:
        state = dict(counts)
        if formula != CONDITIONS:
            return exact_rate(self._reaction(formula, phase, {}), state)
        box = {name: (count, count) for name, count in counts}
        now = tuple(truth(self._inputs.in_phase(trigger, phase), box) for trigger in self._triggers)
        if now != truths or holds(self._problem.before, state):
            return Fate.LOST
        return Fate.ARRIVED if holds(self._problem.target, state) else Fate.RUNNING

    def _pieces(
        self, formula: int, lane: NDArray[np.int64], time: float, phase: int
    ) -> dict[str, tuple[Floats, float]]:
        """Each input that is not constant in the phase, with its value."""
        window, inputs = lane.view(float)[self._rows.window :], self._inputs
        position = float((time - window[Window.START]) * window[Window.SCALE])
        names = (name for name in self._varying[formula] if species_in(inputs.by_phase[name][phase]))
        pieces = {name: window[inputs.places[name] :][: Piece.COEFFICIENTS + DEGREE + 1] for name in names}
        return {name: (piece, value_of(piece, position)) for name, piece in pieces.items()}

    def _rate(self, formula: int, lane: NDArray[np.int64], time: float, phase: int) -> float:
        """It is faulty only if it stays so with its inputs at the ends of their errors, and of the clock's."""
        pieces, state = self._pieces(formula, lane, time, phase), self._state(formula, lane)
        tick = math.ulp(time) * float(lane.view(float)[self._rows.window + Window.SCALE])
        errors = {name: p[Piece.ERROR] + tick * (p[Piece.RISE] - p[Piece.FALL]) for name, (p, _) in pieces.items()}

        def rate(signs: Sequence[float]) -> float:
            values = {name: pieces[name][1] + sign * errors[name] for name, sign in zip(pieces, signs, strict=True)}
            others = {name: _UNDEFINED if math.isnan(x) else Number(Fraction(x)) for name, x in values.items()}
            return exact_rate(self._reaction(formula, phase, others), state, at_time(time))

        try:
            return rate((0,) * len(pieces))
        except ModelError:
            for share in SHARES_OF_ERROR:
                for signs in itertools.islice(itertools.product((share, -share), repeat=len(pieces)), MAX_CORNERS):
                    with contextlib.suppress(ModelError):
                        return rate(signs)
            raise

    def _bound(self, lane: NDArray[np.int64], time: float, phase: int) -> float:
        """On the sum of the rates that vary. It shortens the lane's way ahead until there is one."""
        reals, rows = lane.view(float), self._rows
        horizon = reals[LaneRow.HORIZON] + reals[rows.lag]
        limit = float(min(reals[rows.window + Window.END], reals[rows.due], horizon))
        formulas = range(len(self._inputs.steady_reactions) + 1, len(self._reactions))
        least = max(time, float(reals[rows.window + Window.END] - reals[rows.window + Window.START])) * float(SLIVER)
        if reals[rows.window + Window.END] == math.inf:
            reals[rows.reach] = math.inf
        while True:
            until = min(time + max(float(reals[rows.reach]), time * LEAST_SHARE, LEAST_REACH), limit)
            tops = [self._top(formula, lane, time, until, phase) for formula in formulas]
            if math.inf not in tops:
                return sum(tops)
            if until - time <= least:
                # The rate is faulty from here on, or has a lone point without a value, as X / time has.
                return sum(
                    self._rate(f, lane, until, phase) if top == math.inf else top
                    for f, top in zip(formulas, tops, strict=True)
                )
            reals[rows.reach] = (until - time) / SHRINKING

    def _top(self, formula: int, lane: NDArray[np.int64], time: float, until: float, phase: int) -> float:
        state, pieces = self._state(formula, lane), self._pieces(formula, lane, time, phase)
        if not any(piece[Piece.LOW] < piece[Piece.HIGH] for piece, _ in pieces.values()):
            return self._rate(formula, lane, time, phase)
        reaction = self._reaction(
            formula, phase, {n: _UNDEFINED if math.isnan(x) else Count(n) for n, (_, x) in pieces.items()}
        )
        if any(state[name] + step < 0 for name, step in reaction.change):
            return 0.0
        ahead = (until - time) * lane.view(float)[self._rows.window + Window.SCALE]
        box = {name: (count, count) for name, count in state.items()}
        for name, (piece, value) in pieces.items():
            low, high = value + ahead * piece[Piece.FALL], value + ahead * piece[Piece.RISE]
            box[name] = max(low, piece[Piece.LOW]), min(high, piece[Piece.HIGH])
        span = enclose_if_defined(reaction.propensity, box)
        if span is None or span[1] > MAX_RATE:
            return math.inf
        return float(span[1]) if span[1] >= 0 else self._rate(formula, lane, time, phase)
