"""Inequalities on a lattice: integer polynomials in numbered coordinates, each standing for "this is at least 0"."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial

Powers: TypeAlias = tuple[int, ...]
# The least and the greatest value of each coordinate.
Block: TypeAlias = tuple[tuple[int, int], ...]


@dataclass(frozen=True, slots=True)
class Form:
    constant: int
    slopes: tuple[int, ...]
    curved: tuple[tuple[Powers, int], ...] = ()  # the terms of degree 2 and more

    @staticmethod
    def of(size: int, terms: Iterable[tuple[Powers, int]]) -> "Form":
        sums: dict[Powers, int] = {}
        for powers, value in terms:
            sums[powers] = sums.get(powers, 0) + value
        slopes = tuple(sums.get(_unit(size, axis), 0) for axis in range(size))
        curved = tuple(sorted(term for term in sums.items() if term[1] and sum(term[0]) > 1))
        return Form(sums.get((0,) * size, 0), slopes, curved)

    @staticmethod
    def at_least_zero(polynomial: Polynomial, names: Sequence[str]) -> "Form":
        """The form in lowest terms that is at least 0 at just those integer points where the polynomial is."""
        common = math.lcm(*(value.denominator for _, value in polynomial.terms))
        terms = [(tuple(dict(m).get(name, 0) for name in names), int(c * common)) for m, c in polynomial.terms]
        divisor = math.gcd(*(value for powers, value in terms if any(powers))) or 1
        return Form.of(len(names), ((powers, value // divisor) for powers, value in terms))

    @property
    def terms(self) -> list[tuple[Powers, int]]:
        size = len(self.slopes)
        linear = [(_unit(size, axis), slope) for axis, slope in enumerate(self.slopes) if slope]
        return [((0,) * size, self.constant), *linear, *self.curved]

    def negated(self) -> "Form":
        """At least 0 just where this form is not."""
        return Form(-self.constant - 1, tuple(-s for s in self.slopes), tuple((p, -v) for p, v in self.curved))

    def minus(self, other: "Form") -> "Form":
        if self.curved or other.curved:
            return Form.of(len(self.slopes), self.terms + [(powers, -value) for powers, value in other.terms])
        slopes = tuple(own - theirs for own, theirs in zip(self.slopes, other.slopes, strict=True))
        return Form(self.constant - other.constant, slopes)

    def shifted(self, step: Sequence[int]) -> "Form":
        """f(y + step)."""
        if not self.curved:
            return Form(self.constant + sum(s * move for s, move in zip(self.slopes, step, strict=True)), self.slopes)
        expanded = [
            (
                kept,
                value * math.prod(math.comb(n, k) * s ** (n - k) for n, k, s in zip(powers, kept, step, strict=True)),
            )
            for powers, value in self.terms
            for kept in itertools.product(*(range(n + 1) for n in powers))
        ]
        return Form.of(len(self.slopes), expanded)

    def mapped(self, image: Sequence[Polynomial], names: Sequence[str]) -> "Form":
        """At least 0 just where f(image) is. The image has a polynomial in the named coordinates for each."""
        total = Polynomial()
        for powers, value in self.terms:
            total += math.prod((part**n for part, n in zip(image, powers, strict=True)), start=UNIT) * value
        return Form.at_least_zero(total, names)

    def span(self, block: Block) -> tuple[int, int]:
        """Bounds on the values in a block, exact for a linear form. Further coordinates of the block are ignored."""
        if self.curved:
            block = block[: len(self.slopes)]
            (_, corner), *terms = self.shifted([low for low, _ in block]).terms
            reach = [v * math.prod((b - a) ** n for (a, b), n in zip(block, p, strict=True)) for p, v in terms]
            return corner + sum(r for r in reach if r < 0), corner + sum(r for r in reach if r > 0)
        least = most = self.constant
        for slope, (low, high) in zip(self.slopes, block, strict=False):
            if slope > 0:
                least, most = least + slope * low, most + slope * high
            elif slope:
                least, most = least + slope * high, most + slope * low
        return least, most


def misses_lattice(image: Sequence[Polynomial], names: Sequence[str], block: Block) -> bool:
    """True only if no whole point of the block has a whole image."""
    fixed = {name: low for name, (low, high) in zip(names, block, strict=False) if low == high}
    return any(part.species <= fixed.keys() and part.at(fixed).denominator > 1 for part in image)


def _unit(size: int, axis: int) -> Powers:
    return (0,) * axis + (1,) + (0,) * (size - axis - 1)


def dot(left: Iterable[Any], right: Iterable[Any]) -> Any:
    return sum(a * b for a, b in zip(left, right, strict=True))
