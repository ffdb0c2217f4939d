"""A schedule as it was read, in words and as plain values."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.model.expression import Count, Expression, replace_counts
from sbmlbound.kernel.model.schedule import DRAWN, Assignment, Event, Schedule, Signal
from sbmlbound.language.printer import format_expression, format_number
from sbmlbound.report.sections import Section

Writer = Callable[[Expression], str]

MAX_ROWS = 20
DIGITS = 8


def _value(assignment: Assignment, written: Writer) -> str:
    if assignment.draw is None:
        return written(assignment.value)
    draw = f"{assignment.draw.kind}({', '.join(map(written, assignment.draw.arguments))})"
    stand_in = Count("_the_draw_")
    value = replace_counts(assignment.value, lambda leaf: stand_in if leaf == DRAWN else leaf)
    return written(value).replace(stand_in.species, draw)


def schedule_to_dict(schedule: Schedule) -> dict[str, Any]:
    def plain(formula: Expression) -> str:
        return format_expression(formula, plain=True)

    def values(assignments: tuple[Assignment, ...]) -> dict[str, str]:
        return {each.species: _value(each, plain) for each in assignments}

    def real(value: Fraction | None) -> float | None:
        return None if value is None else float(min(value, Fraction(10**308)))

    phases = [
        {
            "start": real(phase.start),
            "label": phase.label,
            "values": {each.id[1:]: plain(each.value) for each in phase.signals},
            "slopes": {each.id[1:]: plain(each.slope) for each in phase.signals if each.slope is not None},
            "counts": values(phase.reset),
        }
        for phase in schedule.phases
    ]
    events = [
        {
            "id": event.id,
            "trigger": plain(event.trigger),
            "counts": values(event.assignments),
            "priority": event.priority and plain(event.priority),
            "delay": event.delay and plain(event.delay),
            "persistent": event.persistent,
            "initial_value": event.initially,
            "values_from_trigger_time": event.early,
        }
        for event in schedule.events
    ]
    first = None if schedule.period is None else schedule.repeat_from
    return {
        "phases": phases,
        "repeat_from": first,
        "period": real(schedule.period),
        "end": real(schedule.end),
        "events": events,
    }


def _time(value: Fraction) -> str:
    return format_number(value, DIGITS)


def _assigned(assignments: tuple[Assignment, ...], written: Writer) -> list[str]:
    return [f"{written(Count(each.species))} becomes {_value(each, written)}" for each in assignments]


def _defined(signal: Signal, before: Signal | None, written: Writer) -> Iterator[str]:
    name = written(Count(signal.id))
    if signal.slope is None:
        yield from [f"{name} = {written(signal.value)}"] * (signal != before)
        return
    if signal.value != Count(signal.id):
        yield f"{name} becomes {written(signal.value)}"
    if before is None or before.slope != signal.slope:
        yield f"d({name})/dt = {written(signal.slope)}"


def _remarks(event: Event, written: Writer) -> Iterator[str]:
    yield from (f"{what} {written(f)}" for what, f in (("priority", event.priority), ("delay", event.delay)) if f)
    flags = {
        "can fire at time 0": event.initially,
        "not persistent": event.persistent,
        "values from when it runs": event.early,
    }
    yield from (text for text, is_usual in flags.items() if not is_usual)


def schedule_sections(schedule: Schedule, written: Writer) -> Iterator[Section]:
    rows, before = [], dict[str, Signal]()
    for index, phase in enumerate(schedule.phases):
        if index == schedule.repeat_from and schedule.period:
            before = {}
        changes = [text for each in phase.signals for text in _defined(each, before.get(each.id), written)]
        before = {each.id: each for each in phase.signals}
        if changes := changes + _assigned(phase.reset, written):
            again = f", and every {_time(schedule.period)}" if schedule.period and index >= schedule.repeat_from else ""
            cause = "" if set(phase.label.split(", ")) <= {name[1:] for name in before} else phase.label
            rows.append([_time(phase.start) + again, cause, "; ".join(changes)])
    if len(rows) > MAX_ROWS:
        rows[MAX_ROWS - 1 :] = [["…", "", f"{len(rows) - MAX_ROWS + 1} more, which --json lists"]]
    if schedule.end is not None:
        rows.append([_time(schedule.end), "", "and so on: the rest is worked out when a question needs it"])
    yield Section("Schedule", header=["time", "event", "what holds from then on"], rows=rows)
    rows = [
        [
            each.id,
            written(each.trigger),
            "; ".join(_assigned(each.assignments, written)),
            ", ".join(_remarks(each, written)),
        ]
        for each in schedule.events
    ]
    yield Section(
        "Events that depend on counts", header=["event", "when this turns true", "effect", "details"], rows=rows
    )
