"""One side of one bound: from a layout to a proof."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial as Series

from sbmlbound.bounds.sdp.assembly import Assembler
from sbmlbound.bounds.sdp.beyond.continuation import Continuation
from sbmlbound.bounds.sdp.mesh import tree_to_json
from sbmlbound.bounds.sdp.payoff import Payoff, Resting
from sbmlbound.bounds.sdp.regions import Layout
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.solver.program import Program, Solution, spare_constant
from sbmlbound.kernel.certificate.encoding import expectation_to_json, fraction_to_json
from sbmlbound.kernel.certificate.facts import Proof
from sbmlbound.kernel.certificate.sdp.check import counts_arrivals
from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.certificate.sdp.inequalities import LOWER, UPPER
from sbmlbound.kernel.certificate.structure.invariant_set import boxes_to_json, invariant_set_to_json
from sbmlbound.kernel.certificate.structure.lyapunov import lyapunov_to_json
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import POWERS, REWARDS, Expectation, Passage
from sbmlbound.kernel.structure.claims import Lyapunov

Solver: TypeAlias = Callable[[Program, float], Solution | None]


class UnsolvedError(Exception):
    """A solver gave nothing to check."""


@dataclass(frozen=True)
class Rest:
    """What is known about the chain at rest."""

    typical: Array
    relaxation: float
    continuations: Mapping[str, Continuation] = field(default_factory=dict)  # for each function
    blind: str | None = None  # why there are none


@dataclass(frozen=True)
class Task:
    measure: Passage | Expectation
    horizon: Horizon
    unit: float  # about the size of the answer
    duration: float  # about the mean time until the process stops
    # Without a horizon, an upper bound needs one of these, for the time that a path takes beyond the caps.
    lyapunov: Lyapunov | None = None
    uniform_bound: tuple[Any, Fraction] | None = None  # a proof that the mean from every state is at most a number
    # Under a schedule, how fast the Lyapunov function may grow in each stage, and what that adds to an escape.
    growth: Sequence[tuple[Fraction, Fraction]] = ()
    surcharges: Sequence[Polynomial] = ()
    # For a formula, an escape pays a fare, or V goes on beyond the caps with a constant of at least this size.
    fare: float | None = None
    moments: Any = None  # which price an escape, if there is a horizon
    continuation: Continuation | None = None
    least_offset: float = 0.0
    blind: str | None = None  # why an escape has no value
    rest: Rest | None = None
    started: Sequence[Proof] = ()  # of the chance that a late clock starts
    times: Mapping[Fraction, float] = field(default_factory=dict)  # of a curve that V serves, with their weights

    @property
    def continuations(self) -> list[Continuation]:
        return [
            *([self.continuation] if self.continuation else []),
            *(self.rest.continuations.values() if self.rest else ()),
        ]


def functions_of(task: Task) -> list[tuple[str, int, float]]:
    """Without a horizon, each moment of τ integrates the one below. Their names, powers and units, lowest first."""
    if isinstance(task.measure, Expectation) or task.horizon is not None:
        return [("main", 0 if isinstance(task.measure, Expectation) else POWERS[task.measure], task.unit)]
    last = POWERS[task.measure]
    earlier = [("chance", 0, 1.0), ("mean", 1, task.duration)][not counts_arrivals(task.measure) : last]
    return [*earlier, ("main", last, task.unit)]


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
    scales: Array  # of each group of unknowns

    @property
    def coefficients(self) -> list[Array]:
        """Of each cell, and then the payoff's constants."""
        values = self.solution.unknowns * (self.payoff.sign * self.payoff.unit)
        return np.split(values * np.repeat(self.scales, np.diff(self.program.offsets)), self.program.offsets[1:-1])

    @property
    def constants(self) -> dict[str, float]:
        parts = zip(reversed(self.payoff.constants), reversed(self.coefficients), strict=False)
        return {name: float(part[0]) for name, part in parts}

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

    def to_json(self, layout: Layout, continuation: Continuation | None) -> dict[str, Any]:
        squares: list[list[Any]] = [[] for _ in layout.regions]
        for batch, factors in zip(self.program.batches, self.solution.factors, strict=True):
            trimmed = [spare_constant(factors[0])[0], *factors[1:]]
            for factor, multipliers, scale in zip(trimmed, batch.multipliers, batch.scales, strict=False):
                scaled = factor * np.sqrt(scale)[:, None, None]
                for name, multiplier, matrix in zip(batch.names, multipliers, scaled, strict=True):
                    if matrix.size:
                        squares[name].append([multiplier, matrix])
        parts, constants = [part.tolist() for part in self.coefficients[: len(layout.cells)]], self.constants
        stored = {"coefficients": parts, "offset": constants.get("offset"), "squares": squares}
        if self.payoff.resting is None:
            return stored
        rest = {"level": constants["level"], "offset": constants.get("resting offset")}
        return stored | {"rest": rest | {"continuation": continuation and continuation.stored}}


def prove(layout: Layout, task: Task, sign: int, solver: Solver, tolerance: float) -> tuple[Proof, list[Solved]]:
    """The proof, and the programs on whose accuracy its bound depends."""

    def solve(payoff: Payoff, within: float = tolerance) -> Solved:
        assembler = Assembler(layout, payoff)
        if (solution := solver(program := assembler.program(), within)) is None:
            raise UnsolvedError
        return Solved(program, solution, payoff, assembler.scales)

    lyapunov, at_rest = task.lyapunov, task.rest.continuations if task.rest and layout.escapes_at_rest else {}
    functions: dict[str, Solved] = {}
    for name, power, unit in functions_of(task):
        payoff = _payoff(layout, task, sign, power, unit)
        if functions:
            *_, below = functions.values()
            payoff = replace(payoff, reward=(0.0,), inner=[power * part for part in below.coefficients])
        if lyapunov is not None and power:
            growth = lyapunov.linear
            if power == 2 and lyapunov.quadratic is not None:
                growth = lyapunov.quadratic + growth * (2 * Fraction(max(0.0, functions["mean"].constants["offset"])))
            payoff = _with_growth(layout, payoff, growth)
        if task.rest is not None:
            own = at_rest.get(name)
            resting = Resting(task.rest.typical, task.rest.relaxation, own.function if own else None)
            payoff = replace(payoff, resting=resting, greatest_offset=float(own.margin) / 2 if own else 1e3 * unit)
        functions[name] = solve(payoff)
    decisive = list(functions.values())
    if sign == LOWER and task.horizon is not None and not layout.timed:
        # Only its greatest value matters, and only roughly.
        functions["tail"] = solve(replace(payoff, sign=UPPER, everywhere=True), within=0.1)

    frame, subject, structure = layout.frame, task.measure, layout.frame.structure
    proof: Proof = {
        "kind": "sdp",
        "measure": expectation_to_json(subject) if isinstance(subject, Expectation) else subject,
        "horizon": fraction_to_json(task.horizon),
        "side": "lower" if sign == LOWER else "upper",
        "timed": layout.timed,
        "envelope": invariant_set_to_json(structure.invariant_set),
        "dead_ends": boxes_to_json(tuple(structure.closed_sets)),
        "caps": list(frame.caps),
        "drift": lyapunov and lyapunov_to_json(lyapunov),
        "wait": task.uniform_bound[0] if task.uniform_bound else None,
        "axes": [[fraction_to_json(weight) for weight in row] for row in frame.axes],
        "species": [[fraction_to_json(weight) for weight in row] for row in frame.species],
        "cells": tree_to_json(layout.tree, layout.numbers),
        **layout.trees,
        "functions": {name: solved.to_json(layout, at_rest.get(name)) for name, solved in functions.items()},
    }
    if isinstance(subject, Expectation) and task.horizon is not None:
        fare = None if task.fare is None or not layout.escapes else fraction_to_json(Fraction(task.fare))
        proof["price"] = fare and {"fare": fare, "moments": task.moments}
        proof["earlier"] = [fraction_to_json(time) for time in task.times if time < task.horizon]
    elif isinstance(subject, Expectation) and not frame.stages[-1].prelude:
        proof["continuation"] = task.continuation and task.continuation.stored
    if structure.at_rest is not None:
        proof["resting"] = invariant_set_to_json(structure.at_rest)
    if any(stage.prelude == "waiting" for stage in frame.stages):
        proof |= {"never_starts": boxes_to_json(tuple(structure.never_starts)), "started": list(task.started)}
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


def _payoff(layout: Layout, task: Task, sign: int, power: int, unit: float) -> Payoff:
    """Of the function for this power of τ, or for a formula."""
    end, time, subject = float(task.horizon or 0), Series([0.0, 1.0]), task.measure
    running: Any = 0
    arrival: Any = 0
    if isinstance(subject, Expectation):
        worst = -sign * (task.fare or 0.0) * (end - time if subject.kind == "accumulated" else 1)
        starts = [(float((1 - at / task.horizon) * TICKS), weight) for at, weight in task.times.items() if task.horizon]
        payoff = Payoff(sign, unit, end or task.duration, least_offset=task.least_offset)
        payoff = replace(
            payoff, growth=task.continuation.function if task.continuation else None, starts=starts or payoff.starts
        )
    else:
        if not counts_arrivals(subject):
            whole = REWARDS["mean" if power == 1 else "second_moment"]
            running, worst = whole.running(time), whole.greatest(end, time if layout.timed and end else 0.0)
        else:
            arrival, worst = (time**power, end**power) if task.horizon is not None or not power else (0, 0)
        if task.uniform_bound and not end and power:
            worst = power * float(task.uniform_bound[1]) ** power
        worst = worst if sign == UPPER else 0
        duration = end or 1.0 if counts_arrivals(subject) else task.duration
        payoff = Payoff(sign, unit, duration, surcharges=task.surcharges)
    reward, escape, arrival = (tuple(map(float, (each + Series([0.0])).coef)) for each in (running, worst, arrival))
    strict = task.horizon is None and subject not in ("mean", "second_moment")
    return replace(payoff, reward=reward, escape=escape, arrival=arrival, strict=strict)


def _with_growth(layout: Layout, payoff: Payoff, growth: Polynomial) -> Payoff:
    frame = layout.frame
    if frame.scheduled:
        return replace(payoff, growth=growth)
    nearest = [
        dict.fromkeys(frame.ids, 0) | {name: max(0, cap + 1 + min(0, *(m.change.get(name, 0) for m in frame.moves)))}
        for name, cap in frame.capped.items()
    ]
    return replace(payoff, growth=growth, least_offset=-float(min(map(growth.at, nearest))))
