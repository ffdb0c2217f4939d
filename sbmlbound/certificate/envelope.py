"""The check of an envelope, and of the dead ends within it."""

from collections.abc import Iterator
from typing import Any

from sbmlbound.certificate.shapes import read_fields, read_integer, read_integers, read_list
from sbmlbound.errors import ProofError
from sbmlbound.network.envelope import Box, Envelope
from sbmlbound.network.intervals import Ranges
from sbmlbound.network.moves import Moves, intersect
from sbmlbound.network.question import Problem
from sbmlbound.network.reactions import Reaction


def envelope_to_json(envelope: Envelope) -> dict[str, Any]:
    return {"invariants": [list(weights) for weights in envelope.invariants], "limits": list(envelope.limits)}


def check_envelope(problem: Problem, data: Any) -> Envelope:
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
    return Envelope(invariants, limits)


def boxes_to_json(boxes: tuple[Box, ...]) -> list[list[list[int | None]]]:
    return [[list(ends) for ends in box] for box in boxes]


def check_dead_ends(problem: Problem, envelope: Envelope, data: Any) -> tuple[Box, ...]:
    """From a reachable live state in any of these boxes, the target is never reached. The envelope is a checked one."""
    boxes = tuple(_read_box(entry, len(envelope.limits)) for entry in read_list(data, "the dead ends"))
    moves = Moves(problem, envelope.invariants)
    for box in boxes:
        if not _is_dead_end(moves, envelope, box):
            raise ProofError("a claimed dead end is not proved to keep the chain from the target")
    return boxes


def _read_box(data: Any, size: int) -> Box:
    box = []
    for ends in read_list(data, "a dead end", size):
        low, high = read_list(ends, "a range of a dead end", 2)
        low = read_integer(low, "the least count of a dead end", 0)
        box.append((low, None if high is None else read_integer(high, "the greatest count of a dead end", low)))
    return tuple(box)


def ways_out(moves: Moves, envelope: Envelope, ranges: Ranges) -> Iterator[tuple[Reaction, str | None]]:
    """The reactions that may lead from a live state of a box within the limits to the target, or to a live state
    outside the box. With the latter comes the axis on which it is outside."""
    for name, limit in zip(moves.ids, envelope.limits, strict=True):
        low, high = ranges[name]
        for reaction, step in moves.changing[name] if (low, high) != (0, limit) else ():
            if (step < 0 or high != limit) and moves.crosses(reaction, name, ranges):
                yield reaction, name
    yield from ((reaction, None) for reaction in moves.stopping if moves.arrives(reaction, ranges))


def _is_dead_end(moves: Moves, envelope: Envelope, box: Box) -> bool:
    ranges: Ranges | None = moves.within(envelope.limits)
    for name, (low, high) in zip(moves.ids, box, strict=True):
        if (low, high) != (0, None):
            ranges = intersect(ranges, name, low, high)
    return ranges is None or not any(ways_out(moves, envelope, ranges))
