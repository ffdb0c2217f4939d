"""One side of one bound: from a layout to a proof."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial as Series

from sbmlbound.bounds.sdp.assembly import Assembler
from sbmlbound.bounds.sdp.mesh import tree_to_json
from sbmlbound.bounds.sdp.payoff import Payoff
from sbmlbound.bounds.sdp.regions import Layout
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.solver.program import Program, Solution, spare_constant
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.facts import Proof
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER
from sbmlbound.kernel.certificate.structure.invariant_set import boxes_to_json, invariant_set_to_json
from sbmlbound.kernel.certificate.structure.lyapunov import lyapunov_to_json
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import REWARDS, Measure
from sbmlbound.kernel.structure.claims import Lyapunov

Solver: TypeAlias = Callable[[Program, float], Solution | None]


class UnsolvedError(Exception):
    """A solver gave nothing to check."""


@dataclass(frozen=True)
class Task:
    measure: Measure
    horizon: Horizon
    unit: float  # about the size of the answer
    duration: float  # about the mean time until the process stops
    # Without a horizon, an upper bound needs one of these, for the time that a path takes beyond the caps.
    lyapunov: Lyapunov | None = None
    uniform_bound: tuple[Any, Fraction] | None = None  # a proof that the mean from every state is at most a number
    # Under a schedule, how fast the Lyapunov function may grow in each stage, and what that adds to an escape.
    growth: Sequence[tuple[Fraction, Fraction]] = ()
    surcharges: Sequence[Polynomial] = ()


@dataclass(frozen=True)
class Footprint:
    """What a solution says about where to refine. Values are in its unit, and given at the nodes of each region."""

    value: float
    unit: float
    measures: dict[int, Array]
    slacks: dict[int, Array]


@dataclass(frozen=True)
class Solved:
    program: Program
    solution: Solution
    payoff: Payoff

    @property
    def coefficients(self) -> list[Array]:
        """Of each cell, and then of the constant beyond the caps if there is one."""
        values = self.solution.unknowns * (self.payoff.sign * self.payoff.unit)
        return np.split(values, self.program.offsets[1:-1])

    def footprint(self) -> Footprint:
        unit, solution = self.payoff.unit, self.solution
        measures: dict[int, Array] = {}
        slacks: dict[int, Array] = {}
        for batch, weights in zip(self.program.batches, solution.weights, strict=True):
            slack = (batch.constants - batch.apply(solution.unknowns)) * batch.row_scales[:, None]
            measures |= dict(zip(batch.names, weights / batch.row_scales[:, None], strict=False))
            slacks |= dict(zip(batch.names, slack, strict=False))
        value = self.payoff.sign * float(self.program.objective @ solution.unknowns)
        return Footprint(value, unit, measures, slacks)

    def to_json(self, layout: Layout) -> dict[str, Any]:
        squares: list[list[Any]] = [[] for _ in layout.regions]
        for batch, factors in zip(self.program.batches, self.solution.factors, strict=True):
            trimmed = [spare_constant(factors[0])[0], *factors[1:]]
            for factor, multipliers, scale in zip(trimmed, batch.multipliers, batch.scales, strict=False):
                scaled = factor * np.sqrt(scale)[:, None, None]
                for name, multiplier, matrix in zip(batch.names, multipliers, scaled, strict=True):
                    if matrix.size:
                        squares[name].append([multiplier, matrix])
        parts = [part.tolist() for part in self.coefficients]
        offset = parts.pop()[0] if self.payoff.growth is not None else None
        return {"coefficients": parts, "offset": offset, "squares": squares}


def prove(layout: Layout, task: Task, sign: int, solver: Solver, tolerance: float) -> tuple[Proof, list[Solved]]:
    """The proof, and the programs on whose accuracy its bound depends."""

    def solve(payoff: Payoff, within: float = tolerance) -> Solved:
        program = Assembler(layout, payoff).program()
        if (solution := solver(program, within)) is None:
            raise UnsolvedError
        return Solved(program, solution, payoff)

    payoff, lyapunov = _payoff(layout, task, sign), task.lyapunov
    functions: dict[str, Solved] = {}
    if task.measure == "second_moment" and task.horizon is None:
        mean = _payoff(layout, replace(task, measure="mean", unit=task.duration), sign)
        functions["mean"] = solve(_with_growth(layout, mean, lyapunov.linear if lyapunov else None))
        coefficients = functions["mean"].coefficients
        payoff = replace(payoff, reward=(0.0,), inner=[2 * part for part in coefficients])
        if lyapunov is not None and lyapunov.quadratic is not None:
            offset = Fraction(max(0.0, float(coefficients[-1][0])))
            payoff = _with_growth(layout, payoff, lyapunov.quadratic + lyapunov.linear * (2 * offset))
    elif lyapunov is not None:
        payoff = _with_growth(layout, payoff, lyapunov.linear)
    functions["main"] = solve(payoff)
    decisive = list(functions.values())
    if sign == LOWER and task.horizon is not None and not layout.timed:
        # Only its greatest value matters, and only roughly.
        functions["tail"] = solve(replace(payoff, sign=UPPER, everywhere=True), within=0.1)

    frame = layout.frame
    proof: Proof = {
        "kind": "sdp",
        "measure": task.measure,
        "horizon": fraction_to_json(task.horizon),
        "side": "lower" if sign == LOWER else "upper",
        "timed": layout.timed,
        "envelope": invariant_set_to_json(frame.invariant_set),
        "dead_ends": boxes_to_json(frame.closed_sets),
        "caps": list(frame.caps),
        "drift": lyapunov and lyapunov_to_json(lyapunov),
        "wait": task.uniform_bound[0] if task.uniform_bound else None,
        "axes": [[fraction_to_json(weight) for weight in row] for row in frame.axes],
        "species": [[fraction_to_json(weight) for weight in row] for row in frame.species],
        "cells": tree_to_json(layout.tree, layout.numbers),
        **layout.trees,
        "functions": {name: solved.to_json(layout) for name, solved in functions.items()},
    }
    if task.surcharges:
        proof["growth"] = [list(map(fraction_to_json, pair)) for pair in task.growth]
    if frame.enclosed:
        proof |= _enclosures(layout)
    return proof, decisive


def _enclosures(layout: Layout) -> dict[str, dict[str, list[Any]]]:
    """For each region. Its further corners need none."""
    frame, size = layout.frame, len(layout.regions)
    stored: dict[str, dict[str, list[Any]]] = {
        "enclosures": {move.reaction.id: [None] * size for move in frame.moves if move.awkward},
        "courses": {r.id: [None] * size for stage in frame.stages for r, course in stage.reactions if course},
    }
    for name, region in enumerate(layout.regions):
        for link in region.links:
            for own, fit in zip(stored.values(), (link.fit, link.time_fit), strict=True):
                if link.move is not None and fit is not None and not region.corner:
                    own[frame.moves[link.move].reaction.id][name] = [list(fit.coefficients), fit.remainder, fit.weight]
    return {key: own for key, own in stored.items() if own}


def _payoff(layout: Layout, task: Task, sign: int) -> Payoff:
    end, reward, time = float(task.horizon or 0), REWARDS[task.measure], Series([0.0, 1.0])
    if task.uniform_bound and not end:
        worst = reward.power * float(task.uniform_bound[1]) ** reward.power
    else:
        worst = reward.greatest(end, time if layout.timed and end else 0.0)
    running, escape = (
        tuple(map(float, (each + Series([0.0])).coef)) for each in (reward.running(time), worst if sign == UPPER else 0)
    )
    duration = task.duration if reward.power else end or 1.0
    payoff = Payoff(sign, task.unit, duration, running, escape, float(reward.arrival), surcharges=task.surcharges)
    return replace(payoff, strict=not reward.power and task.horizon is None)


def _with_growth(layout: Layout, payoff: Payoff, growth: Polynomial | None) -> Payoff:
    if growth is None:
        return payoff
    frame = layout.frame
    if frame.scheduled:
        return replace(payoff, growth=growth)
    nearest = [
        dict.fromkeys(frame.ids, 0) | {name: max(0, cap + 1 + min(0, *(m.change.get(name, 0) for m in frame.moves)))}
        for name, cap in frame.capped.items()
    ]
    return replace(payoff, growth=growth, least_offset=-float(min(map(growth.at, nearest))))
