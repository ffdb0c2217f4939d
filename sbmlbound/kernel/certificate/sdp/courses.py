"""Rates that read time: each is a sum of terms, a factor of time alone times a factor of the counts alone."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import expect
from sbmlbound.kernel.certificate.sdp.algebra import (
    Exact,
    chebyshev_sum,
    greatest_size,
    least_value,
    rational,
    variables,
)
from sbmlbound.kernel.certificate.sdp.enclosures import Enclosure
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import Moment, Stretch
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.expression import ONE, Call, Expression, Number, call, species_in
from sbmlbound.kernel.model.schedule import signals_in

# Time is the last coordinate. Its value k stands for the times from k to k + 1 ticks, and a stage has TICKS ticks.
TICKS = 2**40
MAX_TERMS, MAX_POWER = 8, 8
# A stretch is halved until Taylor's polynomial of this degree is this accurate, or it has this few ticks. Nor does
# it get shorter than one tick of the whole time so far.
DEGREE, ACCURACY, LEAST_STRETCH = 12, 1e-11, TICKS >> 28
MAX_STRETCHES = 4000

# The factors that read time, and those that do not.
_Term: TypeAlias = tuple[tuple[Expression, ...], tuple[Expression, ...]]


def separated(rate: Expression) -> list[tuple[Expression | None, Expression]]:
    """The terms of a rate that is spelled out. Raise UndefinedError if it has no such form."""
    if not signals_in(rate):
        return [(None, rate)]
    sums: dict[tuple[Expression, ...], list[Expression]] = {}
    for timed, plain in _terms(rate):
        sums.setdefault(tuple(sorted(timed, key=repr)), []).append(call("mul", ONE, *plain))
    return [
        (call("mul", *timed) if timed else None, call("add", *parts) if parts[1:] else parts[0])
        for timed, parts in sums.items()
    ]


def _terms(formula: Expression) -> list[_Term]:
    match formula:
        case _ if not signals_in(formula):
            return [((), (formula,))]
        case Call("mul", parts):
            terms: list[_Term] = [((), ())]
            for part in parts:
                terms = [(a + c, b + d) for (a, b), (c, d) in itertools.product(terms, _terms(part))]
                if len(terms) > MAX_TERMS:
                    raise UndefinedError
            return terms
        case Call("div", (top, bottom)) if len(below := _terms(bottom)) == 1:
            timed, plain = (tuple(call("div", ONE, factor) for factor in group) for group in below[0])
            return [(a + timed, b + plain) for a, b in _terms(top)]
        case _ if signals_in(formula) == species_in(formula):
            return [((formula,), ())]
        case Call("add", parts):
            return [term for part in parts for term in _terms(part)]
        case Call("pow", (base, Number(power))) if power in range(1, MAX_POWER + 1):
            return _terms(call("mul", *[base] * int(power)))
    raise UndefinedError


class Arc(NamedTuple):
    """Between two ticks, a factor is within the remainder of a polynomial in s, which runs from 0 to 1.

    So is its positive part, since a negative rate counts as 0.
    """

    first: int
    last: int
    coefficients: tuple[float, ...]
    remainder: Fraction

    def at(self, s: Exact) -> Exact:
        return sum(rational(value) * s**power for power, value in enumerate(self.coefficients))


@dataclass(frozen=True, eq=False)
class Course:
    """A factor over a whole stage. Ticks count from the start of that."""

    arcs: tuple[Arc, ...]

    @property
    def greatest(self) -> Fraction:
        s = (variables(1).gen(0) + 1) / 2
        return max(greatest_size(arc.at(s), (0,)) + arc.remainder for arc in self.arcs)

    def enclosure(self, first: int, last: int, data: Any) -> Enclosure:
        coefficients, claimed, weight = data
        coefficients = tuple(expect(value, float) for value in coefficients)
        if expect(weight, float) < 0:
            raise ValueError("an enclosure has a negative weight")
        if not distance(self, first, last, coefficients) <= expect(claimed, float):
            raise ProofError("a rate is not proved to lie within its enclosure in time")
        return Enclosure((), chebyshev_sum(variables(1), (0,), coefficients), Fraction(claimed), Fraction(weight))


@lru_cache(maxsize=4096)
def distance(course: Course, first: int, last: int, coefficients: tuple[float, ...]) -> Fraction:
    """A bound on how far the factor is from a Chebyshev series, between two ticks."""
    ring = variables(1)
    series, distances = chebyshev_sum(ring, (0,), coefficients), []
    for arc in course.arcs:
        if (low := max(first, arc.first)) < (high := min(last, arc.last)):
            tick = (ring.gen(0) * (high - low) + (high + low)) / 2
            own = arc.at((tick - arc.first) / (arc.last - arc.first))
            gap = own - series.compose((2 * tick - (first + last)) / (last - first))
            distances.append(greatest_size(gap, (0,)) + arc.remainder)
    return max(distances)


def follow(moment: Moment, end: Fraction, factors: Sequence[Expression], budget: Budget) -> tuple[list[Course], Moment]:
    """Raise UndefinedError if a factor may be undefined, is negative, or turns too often."""
    start, pending = moment.time, [(0, TICKS)]
    arcs: list[list[Arc]] = [[] for _ in factors]
    sizes = [0.0] * len(factors)
    for _ in range(MAX_STRETCHES):
        budget.checkpoint()
        first, last = pending.pop()
        shortest = last - first <= LEAST_STRETCH or (end - start) * (last - first) <= end
        try:
            stretch, instant = Stretch(moment, start + (end - start) * last / TICKS), Stretch(moment, moment.time)
            found = [_arc(stretch, factor, first, last) for factor in factors]
            wider = [max(size, *map(abs, arc.coefficients)) for size, arc in zip(sizes, found, strict=True)]
            # No halving wins back what a differential equation has lost already.
            steady = all(
                ball.rad() <= ACCURACY * ball.abs_upper() + 4 * moment.flows[name].rad()
                for name, ball in stretch.following.flows.items()
            )
            close = all(
                arc.remainder <= ACCURACY * size + 4 * instant.expand(factor, 0).remainder
                for arc, size, factor in zip(found, wider, factors, strict=True)
            )
            fine = shortest or (steady and close)
        except UndefinedError:
            if shortest:
                raise
            fine = False
        if not fine:
            pending += [((first + last) // 2, last), (first, (first + last) // 2)]
            continue
        moment, sizes = stretch.following, wider
        for own, arc in zip(arcs, found, strict=True):
            own.append(arc)
        if not pending:
            return [Course(tuple(own)) for own in arcs], moment
    raise UndefinedError


def _arc(stretch: Stretch, factor: Expression, first: int, last: int) -> Arc:
    (low, high), (coefficients, remainder) = stretch.span(factor), stretch.expand(factor, DEGREE)
    if high < 0:
        raise UndefinedError
    arc = Arc(first, last, coefficients, Fraction(remainder))
    low = max(low, least_value(arc.at((variables(1).gen(0) + 1) / 2), (0,)) - arc.remainder)
    return arc._replace(remainder=arc.remainder + max(Fraction(0), -low))
