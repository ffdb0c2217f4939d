"""The check of an invariant set, and of the closed sets within it."""

from collections.abc import Iterator
from typing import Any

from sbmlbound.kernel.certificate.shapes import read_fields, read_integer, read_integers, read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Box, InvariantSet
from sbmlbound.kernel.structure.moves import Moves, intersect


def invariant_set_to_json(invariant_set: InvariantSet) -> dict[str, Any]:
    return {"invariants": [list(weights) for weights in invariant_set.invariants], "limits": list(invariant_set.limits)}


def check_invariant_set(problem: Problem, data: Any) -> InvariantSet:
    """The limits hold at the start, and no firing leads from a live state within them to a live state beyond."""
    network, size = problem.network, len(problem.network.species)
    rows, entries = read_fields(data, "the envelope", "invariants", "limits")
    invariants = tuple(read_integers(row, "an invariant", size) for row in read_list(rows, "the invariants"))
    limits = tuple(None if n is None else read_integer(n, "a limit", 0) for n in read_list(entries, "the limits", size))

    for weights in invariants:
        named = dict(zip(network.ids, weights, strict=True))
        for reaction in network.reactions:
            if sum(named[name] * step for name, step in reaction.change) > 0:
                raise ProofError(f"reaction '{reaction.id}' raises a sum that is claimed never to rise")

    moves = Moves(problem, invariants)
    ranges = moves.within(limits)
    for species, limit in zip(network.species, limits, strict=True):
        if limit is not None and species.initial > limit:
            raise ProofError(f"'{species.id}' starts above its claimed limit of {limit}")
        if not moves.starts_stopped and not moves.limit_holds(species.id, ranges):
            raise ProofError(f"'{species.id}' is not proved to stay within its claimed limit of {limit}")
    return InvariantSet(invariants, limits)


def boxes_to_json(boxes: tuple[Box, ...]) -> list[list[list[int | None]]]:
    return [[list(ends) for ends in box] for box in boxes]


def check_closed_sets(problem: Problem, invariant_set: InvariantSet, data: Any) -> tuple[Box, ...]:
    """From a reachable live state in any of these boxes, the target is never reached. The invariant set is checked."""
    boxes = tuple(_read_box(entry, len(invariant_set.limits)) for entry in read_list(data, "the closed sets"))
    moves = Moves(problem, invariant_set.invariants)
    for box in boxes:
        if not _is_closed_set(moves, invariant_set, box):
            raise ProofError("a claimed closed set is not proved to keep the chain from the target")
    return boxes


def _read_box(data: Any, size: int) -> Box:
    box = []
    for ends in read_list(data, "a closed set", size):
        low, high = read_list(ends, "a range of a closed set", 2)
        low = read_integer(low, "the least count of a closed set", 0)
        box.append((low, None if high is None else read_integer(high, "the greatest count of a closed set", low)))
    return tuple(box)


def ways_out(moves: Moves, invariant_set: InvariantSet, ranges: Ranges) -> Iterator[tuple[Reaction, str | None]]:
    """The reactions that may lead from a live state of a box within the limits to the target, or to a live state
    outside the box. With the latter comes the axis on which it is outside."""
    for name, limit in zip(moves.ids, invariant_set.limits, strict=True):
        low, high = ranges[name]
        for reaction, step in moves.changing[name] if (low, high) != (0, limit) else ():
            if (step < 0 or high != limit) and moves.crosses(reaction, name, ranges):
                yield reaction, name
    yield from ((reaction, None) for reaction in moves.stopping if moves.arrives(reaction, ranges))


def _is_closed_set(moves: Moves, invariant_set: InvariantSet, box: Box) -> bool:
    ranges: Ranges | None = moves.within(invariant_set.limits)
    for name, (low, high) in zip(moves.ids, box, strict=True):
        if (low, high) != (0, None):
            ranges = intersect(ranges, name, low, high)
    return ranges is None or not any(ways_out(moves, invariant_set, ranges))
