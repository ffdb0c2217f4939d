"""The lattice on which the SDP lives: one axis for each independent count, with the start at its origin."""

import bisect
import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq_mat

from sbmlbound.bounds.sdp.guards import Guard, Joint, UnsuitableError, inequalities, moved, rewritten, settle, to_guard
from sbmlbound.bounds.sdp.rates import Rate, rates_of
from sbmlbound.kernel.certificate.sdp.piecewise import Branch, Piecewise, as_piecewise, tests
from sbmlbound.kernel.certificate.sdp.stages import Reset, Stage, assigned_in
from sbmlbound.kernel.exact.forms import Block, Form, dot
from sbmlbound.kernel.exact.intervals import Ranges, enclose
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial
from sbmlbound.kernel.model.expression import FALSE, ONE, ZERO, Expression
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation, Subject
from sbmlbound.kernel.structure.claims import Box, InvariantSet

# The ways in which the process ends, in order of precedence.
Endings: TypeAlias = tuple[tuple[str, Guard], ...]


@dataclass(frozen=True)
class Move:
    reaction: Reaction
    change: dict[str, int]
    step: tuple[int, ...]
    top: Polynomial  # the rate is top / bottom, in species
    bottom: Polynomial
    awkward: Expression | None  # times this factor, which each region encloses
    scale: Expression | None  # and this one, which reads only ranged parameters
    possible: Guard  # enough molecules are there
    needs_case: Guard  # the part of that which the rate does not enforce by vanishing
    endings: Endings


@dataclass(frozen=True, eq=False)
class Landing:
    """One outcome of the reset through which a stage is entered."""

    rounding: int  # the outcomes with one number have chances that add up to 1
    chance: float
    image: tuple[Polynomial, ...]  # each coordinate after it, in those before
    endings: Endings


@dataclass(frozen=True)
class Rules:
    """What can happen in one stage."""

    endings: Endings
    moves: tuple[int, ...]  # one for each of its reactions
    enclosed: tuple[int, ...]
    landings: tuple[Landing, ...]


@dataclass(frozen=True)
class Structure:
    """Where the chain can be, and where it is lost."""

    invariant_set: InvariantSet
    closed_sets: Sequence[Box] = ()
    at_rest: InvariantSet | None = None  # of the chain at rest alone
    never_starts: Sequence[Box] = ()  # the closed sets of the wait for a first condition


def _unenforced(reaction: Reaction, top: Polynomial) -> list[str]:
    """The consumed species whose lack does not make the rate 0."""
    return [
        name for name, step in reaction.change if top and any(top.substitute({name: left}) for left in range(-step))
    ]


def _choose_axes(
    problem: Problem, rates: Sequence[Rate], caps: Sequence[int], invariant_set: InvariantSet, kinks: list[Polynomial]
) -> list[list[Fraction]]:
    """Sums of counts along which the target's edge is straight come first, and then the species with few values."""
    network = problem.network
    pairs = zip(network.reactions, rates, strict=True)
    guarded = {name for reaction, rate in pairs for name in _unenforced(reaction, rate.top)}
    conditions = (problem.target, problem.before, problem.after or FALSE)
    edges = [p for p in [*(p for each in conditions for p in inequalities(each)), *kinks] if p.degree == 1]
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
        subject: Subject,
        structure: Structure,
        caps: Sequence[int],
        timed: bool,
        stages: Sequence[Stage],
    ) -> None:
        self.stages, self.scheduled = stages, problem.network.schedule is not None
        self._firsts = [stage.first for stage in stages]
        reactions = list(dict.fromkeys(reaction for stage in stages for reaction, _ in stage.reactions))
        # The axes must also follow what a reset changes.
        reactions += [Reaction("", "", ((name, 1),), ZERO) for name in assigned_in(stages)]
        network = Network(problem.network.species, tuple(reactions))
        self.structure, self.caps, self.ids, invariant_set = (
            structure,
            tuple(caps),
            network.ids,
            structure.invariant_set,
        )
        self.formula: Piecewise | None = None
        self.paid: tuple[str, ...] = ()  # where the formula counts: as a "reward", in the "target" or at the "horizon"
        if isinstance(subject, Expectation):
            self.formula = as_piecewise(subject.formula)
            self.paid = {"final": ("target", "horizon"), "arrived": ("target",)}.get(subject.kind, ("reward",))
            self.paid = ("reward",) if stages[-1].prelude else self.paid
        self.kinks = [] if self.formula is None else list(dict.fromkeys(tests(self.formula)))
        self._kink_forms: dict[tuple[Polynomial, Landing | tuple[int, ...]], Form] = {}
        rates = rates_of(network, caps, timed)
        self.axes = _choose_axes(replace(problem, network=network), rates, caps, invariant_set, self.kinks)
        self.size = len(self.axes)
        if not self.size:
            raise UnsuitableError("no reaction changes a count that matters")
        changes = np.array(network.stoichiometry, dtype=object)
        steps = [[int(value) for value in row] for row in changes @ np.array(self.axes, dtype=object).T]
        along = fmpq_mat(steps)
        solution = (along.transpose() * along).solve(along.transpose() * fmpq_mat(changes.tolist()))
        self.species = [[Fraction(int(v.p), int(v.q)) for v in row] for row in solution.transpose().tolist()]
        self.start = [species.initial for species in network.species]
        self.names = [str(axis) for axis in range(self.size)]
        self._counts = {
            name: Polynomial.linear(dict(zip(self.names, row, strict=True)), first)
            for name, row, first in zip(self.ids, self.species, self.start, strict=True)
        }
        self.block: Block = tuple(self._extent(weights) for weights in self.axes)

        limits = dict(zip(self.ids, invariant_set.limits, strict=True))
        self.faces, self._first = self._faces(invariant_set), to_guard(problem.after or FALSE, self.form)
        self._not_first = to_guard(problem.after or FALSE, self.form, wanted=False)
        self.capped = {n: cap for (n, top), cap in zip(limits.items(), caps, strict=True) if top is None or cap < top}
        self.beyond = Joint(True, tuple(self._above(name, cap) for name, cap in self.capped.items()))
        endings: list[tuple[str, Guard]] = [
            ("lost", to_guard(problem.before, self.form)),
            ("target", to_guard(problem.target, self.form)),
            ("lost", Joint(True, tuple(map(self._box_guard, structure.closed_sets)))),
            ("escape", self.beyond),
        ]
        self.moves: list[Move] = []
        self.rules: list[Rules] = []
        laws = dict(zip(reactions, zip(steps, rates, strict=True), strict=True))
        numbers: dict[tuple[Reaction, Endings], int] = {}
        for stage in stages:
            own = self._endings(stage, endings)
            for reaction, _ in stage.reactions:
                if numbers.setdefault((reaction, own), len(self.moves)) == len(self.moves):
                    self.moves.append(self._move(reaction, *laws[reaction], own))
            moves = tuple(numbers[reaction, own] for reaction, _ in stage.reactions)
            landings = (
                self._landing(rounding, chance, reset, own)
                for rounding, outcomes in enumerate(stage.roundings() if stage.first and self.scheduled else ())
                for chance, reset in outcomes
            )
            self.rules.append(Rules(own, moves, tuple(m for m in moves if self.moves[m].awkward), tuple(landings)))
        # A move that changes nothing. It gathers the formula, and leads from rest into the next stage.
        self.entry = len(self.moves)
        following = self.rules[min(1, len(stages) - 1)].endings
        self.moves.append(self._move(Reaction("", "", (), ONE), [0] * self.size, Rate(UNIT, UNIT, None), following))
        self.enclosed = max(
            len(rules.enclosed) + sum(course is not None for _, course in stage.reactions)
            for rules, stage in zip(self.rules, stages, strict=True)
        )

    @property
    def corners(self) -> int:
        """The most copies that enclosures and scales can make of a region."""
        return max(1, 2 * self.enclosed) << len({move.scale for move in self.moves} - {None})

    def index_at(self, tick: int) -> int:
        return bisect.bisect_right(self._firsts, tick) - 1

    def stage_of(self, block: Block) -> Stage:
        return self.stages[self.index_at(block[-1][0])]

    def rules_of(self, block: Block) -> Rules:
        return self.rules[self.index_at(block[-1][0])]

    def retimed(self, stages: Sequence[Stage]) -> "Frame | None":
        """The frame for another horizon, if that changes no more than the length of the last stage."""
        if [(s.start, s.last) for s in stages] != [(s.start, s.last) for s in self.stages]:
            return None
        frame = copy.copy(self)
        frame.stages = stages
        return frame

    def piece_of_formula(
        self, after: Landing | tuple[int, ...], block: Block, given: Sequence[Form]
    ) -> Polynomial | Form:
        """The formula's polynomial after a reset or a step from a block, or else a form that leaves it open."""
        formula = self.formula
        while isinstance(formula, Branch):
            if (form := self._kink_forms.get((formula.test, after))) is None:
                form = self.form(formula.test)
                form = form.mapped(after.image, self.names) if isinstance(after, Landing) else form.shifted(after)
                self._kink_forms[formula.test, after] = form
            if isinstance(verdict := settle(form, block, given), list):
                return form
            formula = formula.above if verdict else formula.below
        assert formula is not None
        return formula

    def _faces(self, invariant_set: InvariantSet) -> tuple[Form, ...]:
        limits = zip(self.ids, invariant_set.limits, strict=True)
        faces = [self._above(name, -1) for name in self.ids]
        faces += [self._above(name, limit).negated() for name, limit in limits if limit is not None]
        for weights in invariant_set.invariants:
            total = Polynomial.linear(dict(zip(self.ids, weights, strict=True)))
            faces.append(self.form(-total + dot(weights, self.start)))
        return tuple(face for face in dict.fromkeys(faces) if settle(face, self.block) is not True)

    def _endings(self, stage: Stage, endings: list[tuple[str, Guard]]) -> Endings:
        if stage.prelude == "resting":
            faces = self._faces(self.structure.at_rest or self.structure.invariant_set)
            endings = [("lost", Joint(True, tuple(f.negated() for f in faces if f not in self.faces))), endings[-1]]
        elif stage.prelude == "waiting":
            never = Joint(True, tuple(map(self._box_guard, self.structure.never_starts)))
            at_once = [(kind, Joint(False, (self._first, guard))) for kind, guard in endings[:-1]]
            endings = [*at_once, ("lost", Joint(False, (self._not_first, never))), endings[-1], ("onward", self._first)]
        if self.scheduled and stage.length is not None:
            endings = [*endings[: 2 * stage.tested], endings[-1]]
        if not stage.tested and not stage.first:
            sides = (Polynomial.linear({name: sign}, -1) for name in self.names for sign in (1, -1))
            endings = [*endings, ("lost", Joint(True, tuple(map(self.axis_form, sides))))]
        return tuple((kind, guard) for kind, guard in endings if guard != Joint(True, ()))

    def _landing(self, rounding: int, chance: Fraction, reset: Reset, endings: Endings) -> Landing:
        image = [Polynomial.linear({name: 1}) for name in self.names]
        for name, value in reset.items():
            change, column = value.substitute(self._counts) - self._counts[name], self.ids.index(name)
            image = [part + change * row[column] for part, row in zip(image, self.axes, strict=True)]
        after = ((kind, rewritten(guard, lambda form: form.mapped(image, self.names))) for kind, guard in endings)
        return Landing(rounding, float(chance), tuple(image), tuple(after))

    def landed(self, landing: Landing, points: Any) -> Any:
        """Where an array of points goes. Time stays."""
        slopes = [[float(part.coefficient(((name, 1),))) for part in landing.image] for name in self.names]
        after = points[..., :-1] @ np.array(slopes) + [float(part.coefficient()) for part in landing.image]
        return np.concatenate([after, points[..., -1:]], axis=-1)

    def axis_form(self, polynomial: Polynomial) -> Form:
        return Form.at_least_zero(polynomial, self.names)

    def form(self, polynomial: Polynomial) -> Form:
        return self.axis_form(polynomial.substitute(self._counts))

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

    def _move(self, reaction: Reaction, step: Sequence[int], rate: Rate, endings: Endings) -> Move:
        enough = {name: self._above(name, -change - 1) for name, change in reaction.change if change < 0}
        return Move(
            reaction,
            dict(reaction.change),
            tuple(step),
            *rate,
            possible=Joint(False, tuple(enough.values())),
            needs_case=Joint(False, tuple(enough[name] for name in _unenforced(reaction, rate.top))),
            endings=tuple((kind, moved(guard, step)) for kind, guard in endings),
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
