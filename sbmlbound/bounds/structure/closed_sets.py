"""The search for boxes that cannot be left and from which the target is never reached.

It begins with the whole invariant set, takes one way out, and tries each restriction of one species that closes it.
"""

from collections.abc import Callable, Iterator

from sbmlbound.kernel.certificate.structure.invariant_set import ways_out
from sbmlbound.kernel.exact.constraints import FAR, narrow
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.structure.claims import Box, InvariantSet
from sbmlbound.kernel.structure.moves import Moves

MAX_CLOSED_SETS = 8
MAX_BOXES = 300
# Each box costs more in a larger network: boxes times species stay below this.
MAX_WORK = 30_000
MAX_TIED_SPECIES = 20


def search_closed_sets(moves: Moves, invariant_set: InvariantSet) -> tuple[Box, ...]:
    found: list[Ranges] = []
    pending, seen = [iter([moves.within(invariant_set.limits)])], set[object]()
    while pending and len(found) < MAX_CLOSED_SETS and len(seen) < min(MAX_BOXES, MAX_WORK / (1 + len(moves.ids))):
        if (box := next(pending[-1], None)) is None:
            pending.pop()
            continue
        live = narrow(moves.live, box)
        if live is None or (key := tuple(live.values())) in seen or any(_within(live, other) for other in found):
            continue
        seen.add(key)
        if way := next(ways_out(moves, invariant_set, box), None):
            pending.append(_closings(moves, box, live, *way))
        else:
            found = [other for other in found if not _within(narrow(moves.live, other) or other, box)] + [box]
    return tuple(
        tuple(
            (low, None if high == limit else high)
            for (low, high), limit in zip(ends, invariant_set.limits, strict=True)
        )
        for ends in (box.values() for box in found)
    )


def _within(inner: Ranges, outer: Ranges) -> bool:
    return all(
        low <= inner[name][0] and (high is None or ((top := inner[name][1]) is not None and top <= high))
        for name, (low, high) in outer.items()
    )


def _closings(moves: Moves, box: Ranges, live: Ranges, reaction: Reaction, axis: str | None) -> Iterator[Ranges]:
    """Smaller boxes in which the reaction cannot fire, or at least does not lead out."""

    def silent(ranges: Ranges) -> bool:
        return moves.sources(reaction, ranges) is None

    def harmless(ranges: Ranges) -> bool:
        return not (moves.arrives(reaction, ranges) if axis is None else moves.crosses(reaction, axis, ranges))

    deciding = moves.reads(reaction)
    watched = species_in(moves.problem.target)
    tied = {n for row in moves.invariants if any(n in watched for n, _ in row.weights) for n, _ in row.weights}
    for name in [*sorted(watched), *sorted(tied - watched)[:MAX_TIED_SPECIES]]:
        for upward in (False, True):
            # Moving the crossed end by one count would only move the crossing with it.
            stays = name != axis and all((step > 0) == upward for _, step in moves.changing[name])
            if stays or (axis is None and name in watched and name not in dict(reaction.change)):
                yield from _widest(box, live, name, upward, harmless)
    for name in sorted(deciding):
        for upward in (False, True):
            yield from _widest(box, live, name, upward, silent)


def _widest(box: Ranges, live: Ranges, name: str, upward: bool, safe: Callable[[Ranges], bool]) -> Iterator[Ranges]:
    """The largest safe part of the box at the upper or the lower end of one axis, if there is one."""
    low, high = live[name]
    top = max(low, FAR) if high is None else high

    def part(count: int) -> Ranges:
        return {**box, name: (count, box[name][1]) if upward else (box[name][0], count)}

    good, bad = (top, low) if upward else (low, top)
    if good == bad or not safe(part(good)):
        return
    # The edge is mostly next to one of the ends.
    guesses = [bad + (1 if upward else -1), good + (-1 if upward else 1)]
    while abs(good - bad) > 1:
        middle = guesses.pop() if guesses else min((good + bad) // 2, 2 * min(good, bad) + 16)
        good, bad = (middle, bad) if safe(part(middle)) else (good, middle)
    yield part(good)
