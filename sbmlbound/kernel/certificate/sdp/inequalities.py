"""How far a stored function V misses each of its inequalities."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

from flint import fmpq

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import expect
from sbmlbound.kernel.certificate.sdp.algebra import (
    Exact,
    basis_size,
    chebyshev_sum,
    degree_of,
    greatest_size,
    least_value,
    make_room,
    product,
    rational,
    sum_of_squares,
    variables,
)
from sbmlbound.kernel.certificate.sdp.chain import Chain, Jump, Piece
from sbmlbound.kernel.certificate.sdp.courses import TICKS, Course
from sbmlbound.kernel.certificate.sdp.enclosures import Enclosure, ends_of, extent_of, is_sound, read_enclosure
from sbmlbound.kernel.certificate.sdp.partition import Destination, Partition, Region, read_form
from sbmlbound.kernel.certificate.sdp.piecewise import Branch, Piecewise
from sbmlbound.kernel.certificate.sdp.stages import Stage
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import Ranges, enclose
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.structure.moves import unblocked

LOWER, UPPER = 1, -1


def _cube_on(chain: Chain, piece: Piece) -> "Cube":
    *space, (first, last) = piece.block
    return Cube(chain, [*space, (first, last + bool(chain.stages[chain.stage_of(piece.block)].span))], piece)


class Cube:
    """A box around a piece, with each coordinate that varies in it written as middle + half · u."""

    def __init__(self, chain: Chain, ends: list[tuple[int, int]], piece: Piece) -> None:
        self.ring, self._chain, self._piece = variables(len(ends)), chain, piece
        self._image: tuple[Polynomial, ...] | None = None
        self.axes = tuple(axis for axis, (low, high) in enumerate(ends) if low < high)
        self.halves = [fmpq(high - low, 2) for low, high in ends]
        self.middles = [fmpq(high + low, 2) for low, high in ends]
        self.coordinates = [u * h + m for u, h, m in zip(self.ring.gens(), self.halves, self.middles, strict=True)]
        self._counts: dict[str, Exact] = {}
        self.index = chain.stage_at(ends[-1][0])
        self.stage = chain.stages[self.index]

    @property
    def time(self) -> Exact:
        pace = rational(self.stage.length or 0) / TICKS
        return (self.coordinates[-1] - self.stage.first) * pace + rational(self.stage.start)

    def mapped(self, image: tuple[Polynomial, ...]) -> "Cube":
        """In the same variables u, with the coordinates that a reset gives."""
        moved, named = copy.copy(self), dict(zip(self._chain.names, self.coordinates, strict=False))
        moved.coordinates = [*(self._evaluate(part, named.__getitem__) for part in image), self.coordinates[-1]]
        moved._counts, moved._image = {}, image
        return moved

    def count(self, species: str) -> Exact:
        if species not in self._counts:
            named = dict(zip(self._chain.names, self.coordinates, strict=False))
            self._counts[species] = self._evaluate(self._chain.counts[species], named.__getitem__)
        return self._counts[species]

    def of_counts(self, polynomial: Polynomial) -> Exact:
        return self._evaluate(polynomial, self.count)

    def of_formula(self, formula: Piecewise, change: dict[str, int]) -> Exact:
        """On the piece, after a change of counts."""
        while isinstance(formula, Branch):
            form = self._chain.at_least_zero(formula.test, tuple(change.items()), self._image)
            if not (above := self._piece.surely(form)) and not self._piece.surely(form.negated()):
                raise ProofError("the formula is not one polynomial on all of a region")
            formula = formula.above if above else formula.below
        return self.of_counts(formula.shift(change))

    def _evaluate(self, polynomial: Polynomial, value: Callable[[str], Exact]) -> Exact:
        total = self.ring.constant(0)
        for monomial, coefficient in polynomial.terms:
            total += rational(coefficient) * product(self.axes, ((value(name), power) for name, power in monomial))
        return total


class Function:
    """One polynomial for each cell, stored in the Chebyshev basis of that cell."""

    def __init__(self, partition: Partition, data: Any, budget: Budget) -> None:
        self.partition, self.data = partition, data
        self._cells: dict[int, tuple[Cube, Exact]] = {}
        for cell, block in partition.cells.items():
            cube = _cube_on(partition.chain, Piece(block, ()))
            coefficients = [expect(value, float) for value in data["coefficients"][cell]]
            make_room(budget, len(coefficients))
            self._cells[cell] = cube, chebyshev_sum(cube.ring, cube.axes, coefficients)

    def on(self, cube: Cube, cell: int, step: tuple[Any, ...] = ()) -> Exact:
        """A cell's polynomial, one step away from the points of a cube."""
        home, polynomial = self._cells[cell]
        arguments = list(cube.coordinates)
        for axis in home.axes:
            move = step[axis] if axis < len(step) else 0
            arguments[axis] = (arguments[axis] + (move - home.middles[axis])) / home.halves[axis]
        return polynomial.compose(*arguments) if home.axes else polynomial

    def at_start(self, ticks: Fraction = Fraction(0)) -> Fraction:
        """At the initial counts, so many ticks into the first stage."""
        chain = self.partition.chain
        cell, block = self.partition.start_at(min(math.floor(ticks), TICKS - 1)), ((0, 0),) * (len(chain.names) + 1)
        step = (*[0] * len(chain.names), rational(ticks))
        return least_value(self.on(Cube(chain, list(block), Piece(block, ())), cell, step), ())

    def greatest(self) -> Fraction:
        return max(-least_value(-polynomial, cube.axes) for cube, polynomial in self._cells.values())


# The value of stopping, after a change of counts from a cube.
Worth: TypeAlias = Callable[[Cube, dict[str, int]], Exact | int]


def worthless(*_: object) -> int:
    return 0


def worth_of(formula: Piecewise | None) -> Worth:
    """None stands for an escape that has no proved value."""

    def value(cube: Cube, change: dict[str, int]) -> Exact:
        if formula is None:
            raise ProofError("a path can pass the caps, and nothing bounds what it does then")
        return cube.of_formula(formula, change)

    return value


@dataclass(frozen=True)
class Claim:
    """That V bounds E[∫ reward dt + the value where the process stops], from below (sign 1) or from above (−1)."""

    sign: int
    reward: Callable[[Cube, int], Exact | int] = worthless  # on a cube within a cell
    arrival: Worth = worthless
    escape: Worth = worthless
    final: Worth = worthless  # at the horizon
    arrivals_only: bool = False  # the reward stands for something that is 0 where the target is out of reach
    # At rest, the claim is that the reward has this mean in the limit, and V goes on beyond the caps by a function.
    level: Fraction = Fraction(0)
    unrest: Worth = worthless


# A reaction's term in the inequality, without its scale, and what enclosures leave out of it.
_Firing: TypeAlias = tuple[Jump, Exact, list[tuple[Fraction, Fraction, Exact]]]


def _enclosed(
    term: Exact, stand_ins: list[tuple[Enclosure, Exact]], cube: Cube
) -> tuple[Exact, list[tuple[Fraction, Fraction, Exact]]]:
    """The term times its stand-ins, and what that leaves out: each a remainder, its weight, and what it multiplies."""
    errors: list[tuple[Fraction, Fraction, Exact]] = []
    for enclosure, stand_in in stand_ins:
        # (p ± ρ) (q ± σ) = p q ± ρ q ± σ p ± ρ σ
        both = [(remainder * enclosure.remainder, Fraction(0), part) for remainder, _, part in errors]
        errors = [(r, weight, product(cube.axes, [(part, 1), (stand_in, 1)])) for r, weight, part in errors]
        errors += [(enclosure.remainder, enclosure.weight, term), *both]
        term = product(cube.axes, [(term, 1), (stand_in, 1)])
    return term, errors


@dataclass
class Audit:
    function: Function
    claim: Claim
    budget: Budget

    def flow_errors(self, trees: Any) -> dict[int, Fraction]:
        """By stage, the least ε that is proved to give sign · (∂ₜV + QV + reward) ≥ −ε inside. It may be negative."""
        worst: dict[int, Fraction] = {}
        for region in self.function.partition.regions(trees, lambda stage: stage.span or stage.length is None):
            stage, error = self.function.partition.stages[region.cell], self._flow_error(region)
            worst[stage] = max(worst.get(stage, error), error)
        return worst

    def step_error(self, trees: Any) -> Fraction:
        """δ: the sum, over the cuts in time, of the worst step in the wrong direction."""
        worst: dict[int, Fraction] = {}
        for region in self.function.partition.regions(trees, lambda stage: stage.length is not None, last_tick=True):
            tick = region.piece.block[-1][1] + 1
            cube = Cube(self.function.partition.chain, [*region.piece.block[:-1], (tick, tick)], region.piece)
            for index, value in self._next_values(region, cube):
                change = (value - self.function.on(cube, region.cell)) * self.claim.sign
                error = self._shortfall(change, replace(region, name=region.name + index), cube)
                worst[tick] = max(worst.get(tick, Fraction(0)), error)
        return sum(worst.values(), Fraction(0))

    def _next_values(self, region: Region, cube: Cube) -> Iterator[tuple[int, Exact | int]]:
        """The mean of V one tick later. A reset gives one for each rounding, and each state has one of those."""
        partition = self.function.partition
        if cube.index == partition.stages[region.cell]:
            if (following := partition.successor(region.piece)) is not None:
                yield 0, self._value(cube, following, (), {})
            return
        for index, outcomes in enumerate(partition.chain.landings[cube.index - 1]):
            places = [partition.landing_place(region.piece, landing) for landing in outcomes]
            values = [
                rational(landing.chance) * self._value(cube.mapped(landing.image), place, (), {})
                for landing, place in zip(outcomes, places, strict=True)
                if place is not None
            ]
            if None not in places:
                yield index, sum(values)

    def check_returns(self, trees: Any, wanted: Callable[[Stage], bool]) -> None:
        """An upper V is at most the value of escape wherever a path from beyond the caps comes back.

        One that escaped in an earlier stage may be anywhere when the last begins.
        """
        chain = self.function.partition.chain
        for region in self.function.partition.regions(trees, wanted, returns=not chain.landings):
            cube = _cube_on(chain, region.piece)
            excess = self.function.on(cube, region.cell) - self._value(cube, "escape", (), {})
            if self._shortfall(excess * self.claim.sign, region, cube) > 0:
                raise ProofError("the function inside the caps does not join the one beyond them")

    def _value(self, cube: Cube, where: Destination, step: tuple[int, ...], change: dict[str, int]) -> Exact | int:
        claim, partition = self.claim, self.function.partition
        if isinstance(where, int):
            # A prelude has one tick, and leads to the first tick of a later stage.
            return self.function.on(
                cube, where, (*step, partition.stages[where] - cube.index) if cube.stage.prelude else step
            )
        escape = claim.unrest if cube.stage.prelude == "resting" else claim.escape
        return {"target": claim.arrival, "horizon": claim.final, "escape": escape, "lost": worthless}[where](
            cube, change
        )

    def _reward(self, region: Region, cube: Cube) -> Exact | int:
        partition, claim, stage = self.function.partition, self.claim, cube.stage
        if stage.prelude != "resting":
            return claim.reward(cube, region.cell) if stage.tested and not stage.prelude else 0
        if not partition.chain.stages[1:]:
            return claim.reward(cube, region.cell) - rational(claim.level)
        where = partition.destination(region.piece, partition.chain.entry)
        if where == "escape":
            raise ProofError("a region lies beyond the caps")
        return (0 if where is None else self._value(cube, where, partition.chain.entry.step, {})) - rational(
            claim.level
        )

    def _flow_error(self, region: Region) -> Fraction:
        partition, claim = self.function.partition, self.claim
        cube = _cube_on(partition.chain, region.piece)
        own, stage = self.function.on(cube, region.cell), cube.stage
        sums = {UNIT: cube.ring.constant(0) + self._reward(region, cube)}
        if stage.span:
            sums[UNIT] += own.derivative(len(cube.halves) - 1) * (TICKS / (cube.halves[-1] * rational(stage.span)))
        firings: list[_Firing] = []
        for jump, (_, course) in zip(partition.chain.jumps[cube.index], stage.reactions, strict=True):
            if (sources := {} if jump.awkward is None else self._sources(jump, region)) is None:
                continue
            rate = cube.of_counts(jump.numerator)
            if rate.is_zero() and jump.denominator == UNIT:
                continue
            if jump.denominator != UNIT and not region.piece.surely(jump.blocked):
                # Even where the numerator is 0, the rate must be defined.
                sums.setdefault(jump.denominator, cube.ring.constant(0))
            if not rate.is_zero() and (where := partition.destination(region.piece, jump)) is not None:
                term = rate * (self._value(cube, where, jump.step, dict(jump.reaction.change)) - own)
                term, errors = _enclosed(term, list(self._stand_ins(jump, course, sources, region, cube)), cube)
                firings.append((jump, term, errors))
        stuck = not firings
        if stuck and stage.length is None and stage.prelude != "resting" and (claim.arrivals_only or not sums[UNIT]):
            # Nothing more is earned here, just as if the process had gone on to an exit worth 0.
            sums[UNIT] = -own
        # The inequality is affine in each scale. So it holds for all their values if it does at each choice of ends.
        scales = list(dict.fromkeys(jump.scale for jump, _, _ in firings if jump.scale is not None))
        return max(
            self._error_at(number, dict(zip(scales, ends, strict=True)), dict(sums), firings, region, cube)
            for number, ends in enumerate(itertools.product(*map(ends_of, scales)))
        )

    def _error_at(
        self,
        number: int,
        scales: dict[Expression, Fraction],
        sums: dict[Polynomial, Exact],
        firings: list[_Firing],
        region: Region,
        cube: Cube,
    ) -> Fraction:
        """With one choice of the scales. The firings are added to the sums, of which each denominator has one."""
        partition, claim, enclosed = self.function.partition, self.claim, []
        for jump, term, errors in firings:
            scale = rational(1 if jump.scale is None else scales[jump.scale])
            sums[jump.denominator] = sums[jump.denominator] + term * scale
            enclosed += [(remainder, weight, part * scale, jump.denominator) for remainder, weight, part in errors]
        # Over a common denominator. Each factor is divided by its least value, so the whole is at least 1.
        total, common, floors = sums.pop(UNIT), cube.ring.constant(1), {UNIT: Fraction(1)}
        for denominator, terms in sums.items():
            floor = enclose(denominator.to_expression(), partition.chain.ranges(region.piece.block))[0]
            if not floor > 0:
                raise ProofError("the denominator of a rate may be 0")
            floors[denominator] = floor = Fraction(floor)
            factor = cube.of_counts(denominator) / rational(floor)
            whole = product(cube.axes, [(common, 1), (factor, 1)])
            total, common = total * factor + terms * common / rational(floor), whole
        corners, charge = self._corners(enclosed, common, floors, cube)
        error = max(
            self._shortfall((total + corner) * claim.sign, replace(region, name=region.name + index), cube)
            for index, corner in enumerate(corners, number * len(corners))
        )
        return charge + (error if error >= 0 or not sums else error / -least_value(-common, cube.axes))

    def _stand_ins(
        self, jump: Jump, course: Course | None, sources: Ranges, region: Region, cube: Cube
    ) -> Iterator[tuple[Enclosure, Exact]]:
        """For the rate's awkward factor, and for its factor of time."""
        chain = self.function.partition.chain
        if jump.awkward is not None:
            enclosure = read_enclosure(jump.awkward, sources, chain.enclosures[jump.reaction.id][region.name])
            yield enclosure, enclosure.polynomial(cube.count, cube.ring, cube.axes)
        if course is not None:
            first, last = (tick - cube.stage.first for tick in region.piece.block[-1])
            enclosure = course.enclosure(first, last + 1, chain.courses[jump.reaction.id][region.name])
            yield enclosure, enclosure.scaled.compose(cube.ring.gens()[-1], ctx=cube.ring)

    def _sources(self, jump: Jump, region: Region) -> Ranges | None:
        """A box around the region's states at which a firing is not blocked. The rate is proved sound on it."""
        ranges = unblocked(jump.reaction, self.function.partition.chain.ranges(region.piece.block))
        if ranges is None or region.piece.surely(jump.blocked):
            return None
        self.budget.checkpoint()
        if not is_sound(jump.reaction.propensity, extent_of(jump.reaction.propensity, ranges)):
            raise ProofError(f"the rate of reaction '{jump.reaction.id}' may be negative or undefined")
        return ranges

    def _corners(
        self,
        enclosed: list[tuple[Fraction, Fraction, Exact, Polynomial]],
        common: Exact,
        floors: dict[Polynomial, Fraction],
        cube: Cube,
    ) -> tuple[list[Exact | int], Fraction]:
        """The enclosures leave out Σ θ · remainder · term / denominator, where each θ is between −1 and 1.

        The terms with a weight add up to an average of the corners, which come times the common denominator. The
        others add up to at most the charge.
        """
        whole, charge = sum(weight for _, weight, _, _ in enclosed), Fraction(0)
        corners: list[Exact | int] = []
        for remainder, weight, term, denominator in enclosed:
            if weight:
                reach = term * (common / cube.of_counts(denominator)) * rational(remainder * whole / weight)
                corners += [reach, -reach]
            else:
                make_room(self.budget, basis_size(cube.axes, degree_of(term)))
                charge += remainder * greatest_size(term, cube.axes) / floors[denominator]
        return corners or [0], charge

    def _shortfall(self, polynomial: Exact, region: Region, cube: Cube) -> Fraction:
        """A number ε with polynomial ≥ −ε on the region."""
        for multiplier, factor in self.function.data["squares"][region.name]:
            make_room(self.budget, len(factor))
            polynomial -= self._multiplier(multiplier, region, cube) * sum_of_squares(cube.ring, cube.axes, factor)
        make_room(self.budget, basis_size(cube.axes, degree_of(polynomial)))
        return -least_value(polynomial, cube.axes)

    @staticmethod
    def _multiplier(data: Any, region: Region, cube: Cube) -> Exact | int:
        """A polynomial that is not negative on the region: 1, or 1 − u² for an axis, or a form."""
        if data is None:
            return 1
        if type(data) is int:
            return 1 - cube.ring.gen(cube.axes[cube.axes.index(data)]) ** 2
        form = read_form(data["form"], len(cube.coordinates) - 1)
        if not region.piece.surely(form):
            raise ProofError("a localizing polynomial may be negative on its region")
        return sum(value * product(cube.axes, zip(cube.coordinates, key, strict=False)) for key, value in form.terms)
