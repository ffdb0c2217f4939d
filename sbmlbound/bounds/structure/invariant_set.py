"""The search for invariants, limits and closed sets."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import mul

from sbmlbound.bounds.structure.closed_sets import search_closed_sets
from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Box, InvariantSet
from sbmlbound.kernel.structure.conservation import Weights, conservation_laws, falling_sums
from sbmlbound.kernel.structure.limits import find_limits
from sbmlbound.kernel.structure.moves import Moves

# One-sided invariants beyond those that lower a limit. Each is one more face for the methods to carry.
MAX_FACES = 6
MAX_TRIED_SUMS = 200


@lru_cache(maxsize=8)
def find_invariant_set(problem: Problem) -> InvariantSet:
    network = problem.network
    invariants = [signed for law in conservation_laws(network) for signed in (law, tuple(-w for w in law))]
    everything = range(len(network.species))
    invariants += _useful(problem, invariants, falling_sums(network, added=everything))
    limits = find_limits(Moves(problem, invariants))

    # A species that is only made together with a limited one is limited too.
    limited = [index for index, limit in enumerate(limits) if limit is not None]
    if 0 < len(limited) < len(limits):
        sums = falling_sums(network, added=everything, subtracted=limited)
        bounding = [w for w in sums if any(w[index] > 0 and limits[index] is None for index in everything)]
        if extra := _lowering_limits(problem, invariants, limits, bounding):
            invariants += extra
            limits = find_limits(Moves(problem, invariants))
    return InvariantSet(tuple(invariants), limits)


@lru_cache(maxsize=8)
def find_closed_sets(problem: Problem, invariant_set: InvariantSet) -> tuple[Box, ...]:
    """Boxes that pass `check_closed_sets`, none within another, each of which may hold a live state."""
    return search_closed_sets(Moves(problem, invariant_set.invariants), invariant_set)


def _useful(problem: Problem, laws: Sequence[Weights], sums: Iterable[Weights]) -> list[Weights]:
    """Of these non-negative sums, the ones that say something new. A sum of one species says no more than a limit."""
    start = tuple(problem.network.initial.values())
    widest_first = sorted((w for w in sums if len(w) - w.count(0) > 1), key=lambda w: w.count(0))
    known = {law: sum(map(mul, law, start)) for law in laws if min(law) >= 0}
    fresh: list[Weights] = []
    for weights in widest_first[:MAX_TRIED_SUMS]:
        total = sum(map(mul, weights, start))
        terms = [(index, weight) for index, weight in enumerate(weights) if weight]
        # Another sum implies this one if it holds each of these species to as low a share of its total.
        if not any(all(other[i] and w * bound <= other[i] * total for i, w in terms) for other, bound in known.items()):
            known[weights] = total
            fresh.append(weights)
    needed = _lowering_limits(problem, laws, [None] * len(start), fresh)
    conserved = {w for w in fresh if _is_conserved(problem, w)}
    return needed + [w for w in fresh if w not in needed and w not in conserved][:MAX_FACES]


def _is_conserved(problem: Problem, weights: Weights) -> bool:
    named = dict(zip(problem.network.ids, weights, strict=True))
    return not any(sum(named[name] * step for name, step in r.change) for r in problem.network.reactions)


def _lowering_limits(
    problem: Problem, invariants: Sequence[Weights], limits: Sequence[int | None], sums: Sequence[Weights]
) -> list[Weights]:
    """The sums that each lower some species' greatest count."""
    if not sums:
        return []
    moves = Moves(problem, invariants)
    ranges = narrow(moves.live, moves.within(limits))
    kept = []
    for weights, inequality in zip(sums, Moves(problem, sums).invariants, strict=True):
        narrowed = None if ranges is None else narrow(inequality, ranges)
        if ranges and narrowed and any(narrowed[name][1] != ranges[name][1] for name, _ in inequality.weights):
            kept.append(weights)
            ranges = narrowed
    return kept
