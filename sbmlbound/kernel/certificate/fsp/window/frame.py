"""Coordinates in which the states lie in rows, and each rate as a product of formulas that read few of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.chain.projection import MAX_COUNT, fits
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import ONE, ZERO, Count, Expression, call, factors_in, number, species_in
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem

MAX_STEP = 2**10


def fits_window(problem: Problem) -> bool:
    """A row holds all the places between a state and its successors."""
    return fits(problem) and all(abs(step) <= MAX_STEP for change in problem.network.stoichiometry for step in change)


class Frame:
    """A row is a line of states along `direction`. The last of `axes` is the *pivot*, whose count is the place in it.

    A state's coordinates are its counts less `direction` times its place, and for the pivot the place itself. So all
    but the pivot's name the row.
    """

    def __init__(self, problem: Problem, axes: Sequence[int], direction: Sequence[int]) -> None:
        import flint

        network = problem.network
        if not axes or sorted(axes) != list(range(len(network.ids))) or len(direction) != len(axes):
            raise ProofError("the axes do not name each species once")
        self.problem, self.pivot = problem, axes[-1]
        self.reactions = [reaction for reaction in network.reactions if reaction.change]
        if direction[self.pivot] != 1 or max(map(abs, direction)) > MAX_STEP or not fits_window(problem):
            raise ProofError("the rows have no usable direction, or a count or a jump is too large")
        self._slant = np.array(direction, dtype=np.int64) * (np.arange(len(axes)) != self.pivot)
        self.moving = frozenset(name for name, step in zip(network.ids, direction, strict=True) if step)
        # The first jump is staying put.
        changes = np.array([[0] * len(axes), *filter(any, network.stoichiometry)], dtype=np.int64)
        self.jumps = self.coordinates(changes)
        self.start = self.coordinates(np.array([[*network.initial.values()]], dtype=np.int64))[0]
        # Conservation laws fix the other coordinates of a row, so these tell rows apart.
        echelon, _, rank = flint.fmpz_mat(self.jumps[:, list(axes)].tolist()).rref()
        leading = (next(a for a, entry in zip(axes, row, strict=True) if entry) for row in echelon.tolist()[:rank])
        self.free = [axis for axis in leading if axis != self.pivot]

    def coordinates(self, counts: Integers) -> Integers:
        """A row for each state."""
        return np.asarray(counts - counts[:, self.pivot, None] * self._slant)

    def counts(self, coordinates: Integers) -> Integers:
        return np.asarray(coordinates + coordinates[:, self.pivot, None] * self._slant)

    def axes_of(self, names: frozenset[str]) -> list[int]:
        """The coordinates on which these counts depend. If the pivot is one, it comes last."""
        axes = [axis for axis, name in enumerate(self.problem.network.ids) if name in names and axis != self.pivot]
        return [*axes, self.pivot] if names & self.moving else axes

    def counts_on(self, names: frozenset[str], box: dict[int, range]) -> dict[str, Integers]:
        """At each point of a box, the last axis running fastest. No mass comes to a count below 0, which reads as 0."""
        grids = np.meshgrid(*(np.arange(side.start, side.stop) for side in box.values()), indexing="ij")
        at, columns = {axis: grid.ravel() for axis, grid in zip(box, grids, strict=True)}, {}
        for axis, name in enumerate(self.problem.network.ids):
            if name in names:
                columns[name] = np.maximum(at[axis] + self._slant[axis] * at.get(self.pivot, 0), 0)
                if columns[name].max() > MAX_COUNT:
                    raise ProofError("a count is too large to follow")
        return columns


class Factor(NamedTuple):
    formula: Expression
    names: frozenset[str]


def whole_rate(reaction: Reaction) -> Factor:
    return _factor([reaction.propensity], reaction, frozenset(_needs(reaction)))


def factors_of(reaction: Reaction, frame: Frame) -> list[Factor]:
    """Their product is the rate, 0 where the firing is blocked, if each has a value. At most one varies along a row."""
    groups: dict[frozenset[str], list[Expression]] = {frozenset({name}): [] for name in _needs(reaction)}
    for part in factors_in(reaction.propensity):
        groups.setdefault(species_in(part), []).append(part)
    if along := [names for names in groups if names & frame.moving]:
        groups[frozenset().union(*along)] = [part for names in along for part in groups.pop(names)]
    for names in sorted(groups, key=len):
        if (wider := next((other for other in groups if other > names), None)) is not None:
            groups[wider] += groups.pop(names)
    return [_factor(parts, reaction, names) for names, parts in groups.items()]


def _needs(reaction: Reaction) -> dict[str, int]:
    return {name: -step for name, step in reaction.change if step < 0}


def _factor(parts: list[Expression], reaction: Reaction, names: frozenset[str]) -> Factor:
    formula: Expression = parts[0] if len(parts) == 1 else call("mul", *parts) if parts else ONE
    names |= species_in(formula)
    for name, count in _needs(reaction).items():
        if name in names:
            formula = call("if", call("ge", Count(name), number(count)), formula, ZERO)
    return Factor(formula, names)
