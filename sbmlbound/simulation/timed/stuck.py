"""Whether a state is sure to stay as it is, whatever the schedule still brings."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.model.expression import Count, Expression, replace_counts, subtract
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.schedule import DRAWN, ELAPSED, TIME, Assignment, Phase

# Their difference stands for the solution of a differential equation, which may be any number.
_PLUS, _MINUS = Count("@@plus"), Count("@@minus")


def is_stuck(network: Network, counts: Mapping[str, int], truths: Sequence[bool], phase: int, time: float) -> bool:
    """For a path in this phase, with no event pending."""
    schedule = network.schedule
    if schedule is None or schedule.end is not None:
        return False
    box: dict[str, Any] = {name: (count, count) for name, count in counts.items()}
    box |= {leaf.species: (0, None) for leaf in (ELAPSED, DRAWN, _PLUS, _MINUS)} | {
        TIME.species: (Fraction(time), None)
    }
    free = [each for each in network.reactions if all(counts[name] + step >= 0 for name, step in each.change)]
    first = phase if schedule.period is None else min(phase, schedule.repeat_from)
    return all(
        all(enclose_if_defined(_within(each.propensity, later), box) == (0, 0) for each in free)
        and all(_keeps(each, box) for each in later.reset if number != phase or schedule.period is not None)
        and [truth(_within(event.trigger, later), box) for event in schedule.events] == list(truths)
        for number, later in enumerate(schedule.phases[first:], first)
    )


def _within(formula: Expression, phase: Phase) -> Expression:
    flows = {signal.id for signal in phase.signals if signal.slope is not None}
    return replace_counts(
        spelled_out(formula, phase), lambda leaf: subtract(_PLUS, _MINUS) if leaf.species in flows else leaf
    )


def _keeps(assignment: Assignment, box: dict[str, Any]) -> bool:
    if assignment.draw and enclose_if_defined(assignment.draw.arguments[0], box) == (0, 0):
        box = box | {DRAWN.species: (0, 0)}
    return bool(enclose_if_defined(assignment.value, box) == box[assignment.species])
