"""The check of one bound on the mean time to stop, from every live state at once.

A table gives a function V ≥ 0 of a few *tracked* counts, each clipped at a top. If QV ≤ −1 at every live state,
whatever the other counts are, and the chain cannot explode, then the mean time to stop is at most the largest entry.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.shapes import read_fields, read_integer, read_integers
from sbmlbound.kernel.certificate.structure.generator import Falls, holds, rate_is_sound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.majorants import enclose_rate
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.exact.transcendental import End
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves, intersect, unblocked

# The clipped count of each tracked species.
Clipped: TypeAlias = tuple[int, ...]

# Any number serves in Qℓ ≤ c (1 + ℓ), which rules out an explosion.
GROWTH = 2**80


class ClippedJump(NamedTuple):
    """A reaction as it is seen from a cell: it leads to one of these cells, at a rate between these."""

    destinations: list[Clipped]
    slowest: Fraction
    fastest: End


def check_uniform_bound(problem: Problem, invariant_set: InvariantSet, data: Any, budget: Budget) -> Fraction:
    """M, such that the time to stop has a mean of at most M from every live state of the checked invariant set.

    Its second moment is then at most 2 M².
    """
    ids = problem.network.ids
    tops, entries, scale, growth = read_fields(data, "the uniform bound", "tops", "values", "scale", "growth")
    tracked = {name: top for name, top in zip(ids, read_integers(tops, "the tops", len(ids), 0), strict=True) if top}
    values = read_integers(entries, "the table", math.prod(top + 1 for top in tracked.values()), 0)
    scale = read_integer(scale, "the table's scale", 1)
    table = dict(zip(itertools.product(*(range(top + 1) for top in tracked.values())), values, strict=True))

    moves = Moves(problem, invariant_set.invariants)
    if not all(rate_is_sound(moves, r, moves.within(invariant_set.limits), budget) for r in problem.network.reactions):
        raise ProofError("a rate is not proved to be defined and not negative at every live state")
    if not cannot_explode(moves, invariant_set, read_integers(growth, "the growth weights", len(ids), 0), budget):
        raise ProofError("the chain is not proved never to explode")
    for cell, jumps in live_cells(moves, invariant_set, tracked, budget):
        total = Fraction(0)
        for destinations, slowest, fastest in jumps:
            rise = max(table[destination] for destination in destinations) - table[cell]
            rate = fastest if rise > 0 else slowest
            if isinstance(rate, float):
                raise ProofError("the uniform bound rises along a reaction whose rate has no bound")
            total += rate * rise
        if total > -scale:
            raise ProofError("the uniform bound is not proved to fall at every live state")
    return Fraction(max(values), scale)


def cannot_explode(moves: Moves, invariant_set: InvariantSet, weights: Sequence[int], budget: Budget) -> bool:
    if any(limit is None and not weight for weight, limit in zip(weights, invariant_set.limits, strict=True)):
        return False
    size = Polynomial.linear(dict(zip(moves.ids, weights, strict=True)))
    return holds(moves, moves.within(invariant_set.limits), Falls(moves, size, (size + 1) * GROWTH), budget)


def live_cells(
    moves: Moves, invariant_set: InvariantSet, tracked: Mapping[str, int], budget: Budget
) -> Iterator[tuple[Clipped, list[ClippedJump]]]:
    """Each cell that may hold a live state, with the reactions that may leave it."""
    reactions = [r for r in moves.problem.network.reactions if any(name in tracked for name, _ in r.change)]
    for cell in itertools.product(*(range(top + 1) for top in tracked.values())):
        budget.checkpoint()
        box: Ranges | None = moves.within(invariant_set.limits)
        for (name, top), count in zip(tracked.items(), cell, strict=True):
            box = intersect(box, name, count, None if count == top else count)
        if box is None or (box := narrow(moves.live, box)) is None:
            continue
        jumps = []
        for reaction in reactions:
            if (sources := unblocked(reaction, box)) is not None:
                slowest, fastest = enclose_rate(reaction.propensity, sources)
                steps = dict(reaction.change)
                landings = [_clipped(sources[name], steps.get(name, 0), top) for name, top in tracked.items()]
                jumps.append(ClippedJump(list(itertools.product(*landings)), slowest * (sources == box), fastest))
        yield cell, jumps


def _clipped(ends: tuple[int, int | None], step: int, top: int) -> range:
    low, high = ends
    return range(min(low + step, top), (top if high is None else min(high + step, top)) + 1)
