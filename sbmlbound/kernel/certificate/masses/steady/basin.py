"""Where a Lyapunov function does not fall. Only from there must a path be followed, to bound the time that remains."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.fsp.chain.projection import MAX_COUNT
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Flags, Integers
from sbmlbound.kernel.certificate.fsp.floats.values import balls_at
from sbmlbound.kernel.certificate.masses.steady.graph import Graph
from sbmlbound.kernel.certificate.shapes import read_fields, read_integers, read_list
from sbmlbound.kernel.certificate.structure.generator import Falls, holds, rate_is_sound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.exact.signs import doubtful_species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves, intersect

# An endless range is first cut at this many times the box's cap.
FAR = 4


class Basin(NamedTuple):
    """Q function ≤ −1 at every live state outside a box. It is not negative, and grows with the counts."""

    function: Polynomial
    lows: tuple[int, ...]
    caps: tuple[int, ...]


class _FallsBySquares(Falls):
    """No cutting proves a convex quadratic positive where two counts have no limit, but completing squares does."""

    is_centred = True

    @staticmethod
    def doubtful(polynomial: Polynomial, ranges: Ranges) -> set[str] | None:
        if (axes := doubtful_species(polynomial, ranges)) is None:
            return None
        fixed = polynomial.substitute({name: low for name, (low, high) in ranges.items() if low == high})
        for kept in fixed.species if fixed.degree == 2 else ():
            if (least := _least(fixed, fixed.species - {kept})) is not None and doubtful_species(least, ranges) is None:
                return None
        return axes


def _least(quadratic: Polynomial, names: Iterable[str]) -> Polynomial | None:
    """Over all real values of these species."""
    for name in sorted(names):
        if (curvature := quadratic.coefficient(((name, 2),))) <= 0:
            return None
        rest = quadratic.substitute({name: 0})
        slope = quadratic.substitute({name: 1}) - rest - curvature
        quadratic = rest - slope * slope * (1 / (4 * curvature))
    return quadratic


def check_basin(problem: Problem, invariant_set: InvariantSet, data: Any, budget: Budget) -> Basin:
    """The function is a sum of squares of forms in the distance from a centre. Form i reads species from i on."""
    ids, size = problem.network.ids, len(problem.network.ids)
    middle, rows, scale, least, most = read_fields(data, "the basin", "centre", "forms", "scale", "lows", "caps")
    centre, lows, caps = (read_integers(each, "a point of the basin", size, 0) for each in (middle, least, most))
    function = Polynomial()
    for axis, (row, limit) in enumerate(zip(read_list(rows, "the forms", size), invariant_set.limits, strict=True)):
        weights = read_integers(row, "a form", size)
        if any(weights[:axis]) or (limit is None and not weights[axis]):
            raise ProofError("the forms of a basin do not bound every count")
        function += Polynomial.linear(dict(zip(ids, weights, strict=True)), -dot(weights, centre)) ** 2
    if (factor := read_fraction(scale)) <= 0 or problem.network.schedule is not None:
        raise ProofError("a basin needs a positive scale, and takes no events")
    basin, moves = Basin(function * factor, lows, caps), Moves(problem, invariant_set.invariants)
    claim = _FallsBySquares(moves, basin.function, Polynomial.constant(-1))
    for region in _around(moves.within(invariant_set.limits), lows, caps):
        sound = all(rate_is_sound(moves, reaction, region, budget) for reaction in problem.network.reactions)
        if not sound or not holds(moves, region, claim, budget):
            raise ProofError("the function of a basin is not proved to fall outside its box")
    return basin


def _around(ranges: Ranges, lows: Sequence[int], caps: Sequence[int]) -> Iterator[Ranges]:
    """Boxes that together hold all of the ranges but one box."""
    rest: Ranges | None = ranges
    for name, low, cap in zip(ranges, lows, caps, strict=True):
        for side in filter(None, (intersect(rest, name, 0, low - 1), intersect(rest, name, cap + 1))):
            # An endless range is cut by doubling, which would take many cuts to get as far as the box.
            parts = [
                [(least, most)] if most is not None else [(least, least + FAR * top), (least + FAR * top + 1, None)]
                for (least, most), top in zip(side.values(), caps, strict=True)
            ]
            yield from (dict(zip(side, choice, strict=True)) for choice in itertools.product(*parts))
        rest = intersect(rest, name, low, cap)


def states_in(basin: Basin, problem: Problem, invariant_set: InvariantSet, budget: Budget, most: int) -> Integers:
    """Those of its box that meet the invariants, and perhaps more."""
    widths = [max(0, cap - low + 1) for low, cap in zip(basin.lows, basin.caps, strict=True)]
    if math.prod(widths) > most or max(basin.caps + basin.lows) > MAX_COUNT:
        raise TooManyStatesError("the box of a basin holds too many states")
    budget.reserve(24.0 * len(widths) * math.prod(widths), f"listing {math.prod(widths):,} states")
    counts: Integers = np.indices(widths, dtype=np.int64).reshape(len(widths), -1) + np.array(basin.lows)[:, None]
    start = list(problem.network.initial.values())
    for weights in invariant_set.invariants:
        if sum(abs(w) * (cap + count + 1) for w, cap, count in zip(weights, basin.caps, start, strict=True)) < 2**60:
            counts = counts.compress(np.array(weights) @ counts <= dot(weights, start), axis=1)
    return counts


def rising(graph: Graph, function: Polynomial) -> Flags:
    """The listed states at which Q function ≤ −1 is not proved."""
    ids = graph.problem.network.ids
    if graph.problem.network.schedule is not None:
        raise ProofError("a Lyapunov function takes no events")
    columns, drift, gross = dict(zip(ids, graph.counts, strict=True)), np.zeros(graph.size), np.zeros(graph.size)
    with np.errstate(all="ignore"):
        for change, rates in zip(graph.changes.tolist(), graph.rates, strict=True):
            step = function.shift(dict(zip(ids, change, strict=True))) - function
            middles, radii = balls_at(step.to_expression(), columns, graph.size, graph.budget)
            # A faint jump may be any jump.
            drift += rates * (middles + radii) if any(change) else np.where(rates > 0, math.inf, 0.0)
            gross += rates * (np.abs(middles) + radii)
        falls = drift + 2 * (graph.error + (len(graph.rates) + 6) * UNIT) * (gross + 1) <= -1
    return ~falls | graph.unusable


def majorant(function: Polynomial) -> Polynomial:
    """It has no negative coefficient, so that it grows with each count."""
    return Polynomial.of((monomial, Fraction(abs(value))) for monomial, value in function.terms)
