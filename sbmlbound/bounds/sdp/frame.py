"""The lattice on which the SDP lives: one axis for each independent count, with the start at its origin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq_mat

from sbmlbound.bounds.sdp.guards import Guard, Joint, UnsuitableError, inequalities, moved, settle, to_guard
from sbmlbound.bounds.sdp.rates import Rate, rates_of
from sbmlbound.kernel.exact.forms import Block, Form, dot
from sbmlbound.kernel.exact.intervals import Ranges, enclose
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Box, InvariantSet


@dataclass(frozen=True)
class Move:
    reaction: Reaction
    change: dict[str, int]
    step: tuple[int, ...]
    top: Polynomial  # the rate is top / bottom, in species
    bottom: Polynomial
    awkward: Expression | None  # times this factor, which each region encloses
    possible: Guard  # enough molecules are there
    needs_case: Guard  # the part of that which the rate does not enforce by vanishing
    endings: tuple[tuple[str, Guard], ...]


def _unenforced(reaction: Reaction, top: Polynomial) -> list[str]:
    """The consumed species whose lack does not make the rate 0."""
    return [
        name for name, step in reaction.change if top and any(top.substitute({name: left}) for left in range(-step))
    ]


def _choose_axes(
    problem: Problem, rates: Sequence[Rate], caps: Sequence[int], invariant_set: InvariantSet
) -> list[list[Fraction]]:
    """Sums of counts along which the target's edge is straight come first, and then the species with few values."""
    network = problem.network
    pairs = zip(network.reactions, rates, strict=True)
    guarded = {name for reaction, rate in pairs for name in _unenforced(reaction, rate.top)}
    edges = [p for p in inequalities(problem.target) + inequalities(problem.before) if p.degree == 1]
    species = sorted(
        zip(network.ids, caps, invariant_set.limits, strict=True),
        key=lambda entry: (entry[1] > 1, entry[0] not in guarded, entry[2] is not None, entry[1]),
    )
    binary = [Polynomial.linear({name: 1}) for name, cap, _ in species if cap <= 1]
    candidates = binary + sorted(edges, key=lambda edge: len(edge.species))
    candidates += [Polynomial.linear({name: 1}) for name, _, _ in species[len(binary) :]]
    axes: list[list[Fraction]] = []
    steps: list[list[int]] = []
    for candidate in candidates:
        weights = [candidate.coefficient(((name, 1),)) for name in network.ids]
        moves = [sum((w * v for w, v in zip(weights, row, strict=True)), Fraction(0)) for row in network.stoichiometry]
        if any(moves):
            unit = Fraction(math.gcd(*(m.numerator for m in moves)), math.lcm(*(m.denominator for m in moves)))
            unit *= 1 if max(weights) > 0 else -1
            if fmpq_mat([*steps, [int(m / unit) for m in moves]]).rank() > len(steps):
                steps.append([int(m / unit) for m in moves])
                axes.append([weight / unit for weight in weights])
    return axes


class Frame:
    def __init__(
        self,
        problem: Problem,
        invariant_set: InvariantSet,
        caps: Sequence[int],
        closed_sets: Sequence[Box],
        timed: bool,
    ) -> None:
        network = problem.network
        self.invariant_set, self.caps, self.closed_sets, self.ids = (
            invariant_set,
            tuple(caps),
            tuple(closed_sets),
            network.ids,
        )
        rates = rates_of(network, caps, timed)
        self.axes = _choose_axes(problem, rates, caps, invariant_set)
        self.size = len(self.axes)
        if not self.size:
            raise UnsuitableError("no reaction changes a count that matters")
        changes = np.array(network.stoichiometry, dtype=object)
        steps = [[int(value) for value in row] for row in changes @ np.array(self.axes, dtype=object).T]
        along = fmpq_mat(steps)
        solution = (along.transpose() * along).solve(along.transpose() * fmpq_mat(changes.tolist()))
        self.species = [[Fraction(int(v.p), int(v.q)) for v in row] for row in solution.transpose().tolist()]
        self.start = [species.initial for species in network.species]
        self._names = [str(axis) for axis in range(self.size)]
        self._counts = {
            name: Polynomial.linear(dict(zip(self._names, row, strict=True)), first)
            for name, row, first in zip(self.ids, self.species, self.start, strict=True)
        }
        self.block: Block = tuple(self._extent(weights) for weights in self.axes)

        limits = dict(zip(self.ids, invariant_set.limits, strict=True))
        faces = [self._above(name, -1) for name in self.ids]
        faces += [self._above(name, limit).negated() for name, limit in limits.items() if limit is not None]
        for weights in invariant_set.invariants:
            total = Polynomial.linear(dict(zip(self.ids, weights, strict=True)))
            faces.append(self.form(-total + total.at(network.initial)))
        self.faces = tuple(face for face in dict.fromkeys(faces) if settle(face, self.block) is not True)
        self.capped = {n: cap for (n, top), cap in zip(limits.items(), caps, strict=True) if top is None or cap < top}
        self.beyond = Joint(True, tuple(self._above(name, cap) for name, cap in self.capped.items()))
        endings: list[tuple[str, Guard]] = [
            ("lost", to_guard(problem.before, self.form)),
            ("target", to_guard(problem.target, self.form)),
            ("lost", Joint(True, tuple(self._box_guard(box) for box in closed_sets))),
            ("escape", self.beyond),
        ]
        self.endings = tuple((kind, guard) for kind, guard in endings if guard != Joint(True, ()))
        self.moves = [self._move(*entry) for entry in zip(network.reactions, steps, rates, strict=True)]
        self.enclosed = [index for index, rate in enumerate(rates) if rate.awkward is not None]

    @property
    def corners(self) -> int:
        """The most copies that enclosures can make of a region."""
        return max(1, 2 * len(self.enclosed))

    def form(self, polynomial: Polynomial) -> Form:
        return Form.at_least_zero(polynomial.substitute(self._counts), self._names)

    def _above(self, name: str, count: int) -> Form:
        return self.form(Polynomial.linear({name: 1}, -count - 1))

    def _extent(self, weights: Sequence[Fraction]) -> tuple[int, int]:
        origin = dot(weights, self.start)
        reach = [weight * cap for weight, cap in zip(weights, self.caps, strict=True)]
        return math.ceil(sum(r for r in reach if r < 0) - origin), math.floor(sum(r for r in reach if r > 0) - origin)

    def _box_guard(self, box: Box) -> Guard:
        sides = [self._above(name, low - 1) for name, (low, _) in zip(self.ids, box, strict=True) if low]
        sides += [
            self._above(n, high).negated() for n, (_, high) in zip(self.ids, box, strict=True) if high is not None
        ]
        return Joint(False, tuple(sides))

    def _move(self, reaction: Reaction, step: Sequence[int], rate: Rate) -> Move:
        enough = {name: self._above(name, -change - 1) for name, change in reaction.change if change < 0}
        return Move(
            reaction,
            dict(reaction.change),
            tuple(step),
            *rate,
            possible=Joint(False, tuple(enough.values())),
            needs_case=Joint(False, tuple(enough[name] for name in _unenforced(reaction, rate.top))),
            endings=tuple((kind, moved(guard, step)) for kind, guard in self.endings),
        )

    def fixed_counts(self, block: Block) -> dict[str, Fraction]:
        """The species that have one value in all of a block."""
        return {
            name: first + sum((w * low for w, (low, _) in zip(row, block, strict=False) if w), Fraction(0))
            for name, row, first in zip(self.ids, self.species, self.start, strict=True)
            if all(low == high or not weight for weight, (low, high) in zip(row, block, strict=False))
        }

    def ranges(self, block: Block) -> Ranges:
        """The counts within the caps that a block can hold."""
        ranges = {}
        for name, row, first, cap in zip(self.ids, self.species, self.start, self.caps, strict=True):
            ends = [(w * low, w * high) for w, (low, high) in zip(row, block, strict=False)]
            low, high = max(0, math.ceil(first + sum(map(min, ends)))), math.floor(first + sum(map(max, ends)))
            ranges[name] = low, max(low, min(cap, high))
        return ranges

    def least(self, denominator: Polynomial, block: Block) -> float:
        """A positive lower bound of a denominator on a block."""
        floor = enclose(denominator.to_expression(), self.ranges(block))[0]
        if not floor > 0:
            raise UnsuitableError("the SDP needs rates whose denominators stay positive")
        return float(floor)

    def counts_at(self, points: Any) -> dict[str, Any]:
        """Each species' count at an array of points, whose last index runs over the axes."""
        counts = points[..., : self.size] @ np.array(self.species, dtype=float).T + np.array(self.start, dtype=float)
        return {name: counts[..., index] for index, name in enumerate(self.ids)}

    def points_at(self, counts: Any) -> Any:
        return (counts - np.array(self.start, dtype=float)) @ np.array(self.axes, dtype=float).T
