"""A schedule as JSON values. The reader raises ValueError or TypeError on anything malformed."""

from collections.abc import Collection
from typing import Any

from sbmlbound.kernel.certificate.encoding import (
    expect,
    expression_to_json,
    fraction_to_json,
    read_expression,
    read_fraction,
)
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.kernel.model.schedule import DRAWN, ELAPSED, TIME, Assignment, Draw, Event, Phase, Schedule, Signal

_DRAWS = {"poisson": 1, "binomial": 2, "geometric": 1}
_FLAGS = ("persistent", "early", "initially")


def _optional(formula: Expression | None) -> Any:
    return None if formula is None else expression_to_json(formula)


def _assignments(assignments: tuple[Assignment, ...]) -> list[Any]:
    return [
        [a.species, expression_to_json(a.value), a.draw and [a.draw.kind, *map(expression_to_json, a.draw.arguments)]]
        for a in assignments
    ]


def schedule_to_json(schedule: Schedule) -> dict[str, Any]:
    phases = [
        {
            "start": fraction_to_json(phase.start),
            "signals": [[s.id, expression_to_json(s.value), _optional(s.slope)] for s in phase.signals],
            "reset": _assignments(phase.reset),
            "priority": fraction_to_json(phase.priority),
            "label": phase.label,
        }
        for phase in schedule.phases
    ]
    events = [
        {"id": event.id, "assignments": _assignments(event.assignments)}
        | {key: _optional(getattr(event, key)) for key in ("trigger", "priority", "delay")}
        | {key: getattr(event, key) for key in _FLAGS}
        for event in schedule.events
    ]
    times = {"period": fraction_to_json(schedule.period), "end": fraction_to_json(schedule.end)}
    return {"phases": phases, "events": events, "repeat_from": schedule.repeat_from, **times}


def _read_optional(data: Any, names: Collection[str]) -> Expression | None:
    return None if data is None else read_expression(data, names)


def _read_assignments(data: Any, species: set[str], names: set[str]) -> tuple[Assignment, ...]:
    assignments = []
    for name, value, drawn in expect(data, list):
        draw = None if drawn is None else Draw(drawn[0], tuple(read_expression(part, names) for part in drawn[1:]))
        if expect(name, str) not in species or (draw and _DRAWS.get(draw.kind) != len(draw.arguments)):
            raise ValueError("an assignment has an unknown species, or an unknown draw")
        assignments.append(Assignment(name, read_expression(value, names | {DRAWN.species} if draw else names), draw))
    if len({assignment.species for assignment in assignments}) < len(assignments):
        raise ValueError("a species is assigned twice at once")
    return tuple(assignments)


def _read_phase(data: Any, species: set[str], earlier: Phase | None) -> Phase:
    entries, clocks = expect(data["signals"], list), {TIME.species, ELAPSED.species}
    now = clocks | {expect(name, str) for name, _, slope in entries if slope is not None}
    before = clocks | {signal.id for signal in (earlier.signals if earlier else ()) if signal.slope is not None}
    signals = tuple(
        Signal(expect(name, str), read_expression(value, now if slope is None else before), _read_optional(slope, now))
        for name, value, slope in entries
    )
    reset, priority = _read_assignments(data["reset"], species, species), data["priority"]
    priority = None if priority is None else read_fraction(priority)
    return Phase(read_fraction(data["start"]), signals, reset, priority, expect(data["label"], str))


def read_schedule(data: Any, species: set[str]) -> Schedule:
    phases: list[Phase] = []
    for entry in expect(data["phases"], list):
        phases.append(_read_phase(entry, species, phases[-1] if phases else None))
    ids, starts = [signal.id for signal in phases[0].signals], [phase.start for phase in phases]
    if any([signal.id for signal in phase.signals] != ids for phase in phases) or len(set(ids)) < len(ids):
        raise ValueError("the phases do not each name the same signals once")
    if any(name[:1] != "@" or name[:2] == "@@" for name in ids):
        raise ValueError("a signal has a reserved id")
    if starts[0] != 0 or starts != sorted(starts):
        raise ValueError("the phases do not start at 0, and in order")
    first = expect(data["repeat_from"], int)
    period, end = (None if data[key] is None else read_fraction(data[key]) for key in ("period", "end"))
    if period is not None and (
        end is not None or first != starts.index(starts[first]) or period <= starts[-1] - starts[first]
    ):
        raise ValueError("the phases that repeat do not fit their period")
    if end is not None and end <= starts[-1]:
        raise ValueError("the schedule ends before its last phase")

    varying = {s.id for phase in phases for s in phase.signals if s.slope is not None or species_in(s.value)}
    names = species | (set(ids) - varying)
    events = tuple(
        Event(
            expect(entry["id"], str),
            read_expression(entry["trigger"], names),
            _read_assignments(entry["assignments"], species, names),
            _read_optional(entry["priority"], names),
            delay=_read_optional(entry["delay"], names),
            **{key: expect(entry[key], bool) for key in _FLAGS},
        )
        for entry in expect(data["events"], list)
    )
    return Schedule(tuple(phases), events, first, period, end)
