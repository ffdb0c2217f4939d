"""One outcome that resets and events can have at given counts. None where that is not known."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.kernel.model.schedule import DRAWN, Assignment, Draw, Event

MAX_CASCADE = 50
# How far a draw is taken from its mean, where it can go that far. A positive one also rounds fractions up.
LEANS = (0, 1, 2**20, -(2**53))

Values = Mapping[str, Fraction | int]


def known_value(formula: Expression, values: Values) -> Fraction | None:
    if not species_in(formula) <= values.keys():
        return None
    span = enclose_if_defined(formula, {name: (values[name],) * 2 for name in species_in(formula)})  # type: ignore[misc]
    if span is None or not -1e300 < span[0] <= span[1] < 1e300:
        return None
    if span[0] == span[1] and Fraction(span[0]).denominator < 2**64:
        return Fraction(span[0])
    return Fraction(0) if span[0] <= 0 <= span[1] else Fraction(float(span[0]))


def _drawn(draw: Draw, values: Values, lean: int) -> int | None:
    match [known_value(each, values) for each in draw.arguments]:
        case [Fraction() as mean]:
            return max(0, math.floor(mean) + lean) if mean else 0
        case [Fraction() as trials, Fraction() as chance]:
            most = math.floor(trials)
            return min(most, max(0, math.floor(most * chance) + lean * (0 < chance < 1)))
    return None


def assigned(assignments: Sequence[Assignment], values: Values, lean: int) -> dict[str, int] | None:
    counts = {}
    for each in assignments:
        drawn = _drawn(each.draw, values, lean) if each.draw else 0
        value = None if drawn is None else known_value(each.value, {**values, DRAWN.species: drawn})
        if value is None or value < 0:
            return None
        counts[each.species] = math.ceil(value) if lean > 0 else math.floor(value)
    return counts


def truths_at(events: Sequence[Event], values: Values) -> list[bool]:
    return [bool(known_value(event.trigger, values)) for event in events]


def settled(
    events: Sequence[Event], truths: Sequence[bool], counts: Mapping[str, int], signals: Values, lean: int
) -> dict[str, int] | None:
    """After the events have run, whose triggers had these `truths` a moment ago."""
    state, pending = dict(counts), list[tuple[int, Values]]()
    for _ in range(MAX_CASCADE):
        values = {**state, **signals}
        before, truths = truths, truths_at(events, values)
        pending = [(n, saved) for n, saved in pending if truths[n] or events[n].persistent]
        pending += [(n, values) for n, now in enumerate(truths) if now and not before[n]]
        if not pending:
            return state
        priorities = [-math.inf if (p := events[n].priority) is None else known_value(p, values) for n, _ in pending]
        ranks = [(rank, -n) for rank, (n, _) in zip(priorities, pending, strict=True) if rank is not None]
        if len(ranks) < len(pending) or any(events[n].delay is not None for n, _ in pending):
            return None
        n, saved = pending.pop(ranks.index(max(ranks)))
        if (after := assigned(events[n].assignments, saved if events[n].early else values, lean)) is None:
            return None
        state |= after
    return None
