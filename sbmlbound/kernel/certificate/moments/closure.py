"""Moment equations that close: Q takes each of a few monomials to a sum of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache

from flint import fmpq, fmpq_mat, fmpq_poly

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.moments.transform import Transform
from sbmlbound.kernel.certificate.structure.generator import Falls, rate_is_sound
from sbmlbound.kernel.certificate.structure.uniform_bound import GROWTH
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.exact.intervals import Ranges, enclose
from sbmlbound.kernel.exact.polynomial import UNIT, Monomial, Polynomial, as_polynomial
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves, intersect

MAX_MONOMIALS = 240
# Of the exact characteristic polynomial, which is found in one call that cannot be interrupted.
MAX_WORK = 2e11
# The powers of a count with at most this limit are rewritten in lower ones, as G² = G for a gene.
FEW_COPIES = 4
# A cascade may close at a higher degree than it starts from, but not by more than this factor.
DEGREE_FACTOR = 4


class Generator:
    """Q on polynomials, for a chain that nothing stops. ProofError unless d/dt E g = E Qg for every polynomial g."""

    def __init__(self, problem: Problem, invariant_set: InvariantSet, budget: Budget) -> None:
        self._moves, self._budget = Moves(problem, invariant_set.invariants), budget
        self._ranges = self._moves.within(invariant_set.limits)
        self._few = {name: top for name, (_, top) in self._ranges.items() if top is not None and top <= FEW_COPIES}
        self._rates = {reaction: self._rate(reaction) for reaction in problem.network.reactions}
        self._reduced = cache(self._reduce)
        if not (self._is_graded() or self._spreads_linearly()):
            raise ProofError("the moments are not proved to stay finite")

    def _rate(self, reaction: Reaction) -> Polynomial:
        rate = as_polynomial(reaction.propensity)
        if rate is None or not rate_is_sound(self._moves, reaction, self._ranges, self._budget):
            raise ProofError(f"the rate of '{reaction.id}' is not a polynomial that is never negative")
        for name, step in reaction.change:
            if -step <= rate.degree and not any(rate.substitute({name: count}) for count in range(-step)):
                continue
            short = narrow(self._moves.live, {**self._ranges, name: (0, -step - 1)})
            if short is not None and enclose(reaction.propensity, short) != (0, 0):
                raise ProofError(f"the rate of '{reaction.id}' is not 0 where it is blocked")
        return rate

    def _is_graded(self) -> bool:
        """Whether counts have degrees d, with no rate of a higher degree than a count that it raises.

        Then V = 1 + Σ x^(p/d) has QV ≤ C V for each p. A count with a limit has the degree 0.
        """
        grades = {name: 1 for name, (_, limit) in self._ranges.items() if limit is None}
        for _ in range(len(grades) + 1):
            before = dict(grades)
            for reaction, rate in self._rates.items():
                terms = (sum(grades.get(name, 0) * power for name, power in m) for m, value in rate.terms if value > 0)
                degree = max(terms, default=0)
                grades |= {
                    name: max(grades[name], degree) for name, step in reaction.change if step > 0 and name in grades
                }
            if grades == before or max(grades.values()) > MAX_MONOMIALS:
                return grades == before
        return False

    def _spreads_linearly(self) -> bool:
        """Whether s = 1 + Σ x has Q s ≤ C s and Σ rate · step² ≤ C s². Then Q s^p ≤ C′ s^p for each p."""
        size = Polynomial.linear({name: 1 for name, (_, limit) in self._ranges.items() if limit is None}, 1)
        steps = (
            (r, sum(step for name, step in r.change if name in size.species))
            for r in self._moves.problem.network.reactions
        )
        squares = [(reaction, UNIT * step**2) for reaction, step in steps]
        # Falls with no cutting, since cutting a claim that fails takes long.
        claims = Falls(self._moves, size, size * GROWTH), Falls(self._moves, squares, size * size * GROWTH)
        return all(claim(self._ranges) is None for claim in claims)

    def _reduce(self, monomial: Monomial) -> Polynomial:
        """The same on the invariant set, with low powers of the counts that have few copies."""
        present: Ranges | None = self._ranges
        for name, _ in monomial:
            present = intersect(present, name, 1)
        if present is None or narrow(self._moves.live, present) is None:
            return Polynomial()
        result = UNIT
        for name, power in monomial:
            factor = fmpq_poly([0] * power + [1])
            if name in self._few:
                factor %= math.prod(
                    (fmpq_poly([-count, 1]) for count in range(self._few[name] + 1)), start=fmpq_poly([1])
                )
            result *= Polynomial.of(
                (((name, k),) if k else (), Fraction(int(c))) for k, c in enumerate(factor.numer().coeffs())
            )
        return result

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        return Polynomial.of((m, a * b) for whole, a in polynomial.terms for m, b in self._reduced(whole).terms)

    def _image(self, monomial: Monomial) -> Polynomial:
        function = Polynomial(((monomial, Fraction(1)),))
        reactions = [
            r for r in self._moves.problem.network.reactions if any(n in function.species for n, _ in r.change)
        ]
        products = (self._rates[r] * (function.shift(dict(r.change)) - function) for r in reactions)
        return self.reduced(Polynomial.of(term for product in products for term in product.terms))

    def closure(self, functions: Iterable[Polynomial]) -> dict[Monomial, Polynomial]:
        """Q of each monomial that these reduced polynomials lead to."""

        def degree(monomial: Monomial) -> int:
            return sum(power for name, power in monomial if name not in self._few)

        images: dict[Monomial, Polynomial] = {}
        pending = {(), *(monomial for function in functions for monomial, _ in function.terms)}
        highest = DEGREE_FACTOR * max(1, *map(degree, pending))
        while pending:
            self._budget.checkpoint()
            # The highest goes first, so that equations that do not close are soon given up.
            monomial = max(pending, key=lambda each: (degree(each), each))
            if degree(monomial) > highest or len(images) + len(pending) > MAX_MONOMIALS:
                raise ProofError("the moment equations do not close on a small set")
            images[monomial] = self._image(monomial)
            pending = pending.union(each for each, _ in images[monomial].terms) - images.keys()
        return images


def transforms(
    images: dict[Monomial, Polynomial],
    start: Callable[[Monomial], Fraction],
    functions: Sequence[Polynomial],
    budget: Budget,
) -> list[Transform]:
    """Of E f(X_t), for each function of these monomials, whose means at time 0 are given."""
    size, place = len(images), {monomial: index for index, monomial in enumerate(images)}
    values = {value for image in images.values() for _, value in image.terms} or {Fraction(1)}
    scale = math.lcm(*(value.denominator for value in values))
    if size**4 * math.ceil(max(map(abs, values)) * scale).bit_length() > MAX_WORK:
        raise ProofError("the moment equations are too large to solve exactly")

    def rows(polynomials: Sequence[Polynomial]) -> fmpq_mat:
        matrix = fmpq_mat(len(polynomials), size)
        for row, polynomial in enumerate(polynomials):
            for monomial, value in polynomial.terms:
                matrix[row, place[monomial]] = fmpq(*value.as_integer_ratio())
        return matrix

    matrix, readers = rows(list(images.values())), rows(functions)
    moments, derivatives = fmpq_mat(size, 1, [fmpq(*start(m).as_integer_ratio()) for m in images]), []
    for _ in range(size):
        budget.checkpoint()
        derivatives.append((readers * moments).entries())
        moments = matrix * moments
    # The transform is Σ (k-th derivative at 0) / s^(k+1), and the characteristic polynomial clears its denominator.
    bottom = matrix.charpoly()
    tops = ((bottom * fmpq_poly(list(series[::-1]))).right_shift(size) for series in zip(*derivatives, strict=True))
    return [Transform(top, bottom) for top in tops]
