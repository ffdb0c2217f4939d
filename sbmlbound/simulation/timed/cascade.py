"""All that happens to paths at one instant: phases begin, triggers turn, and pending events run. See `Schedule`."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.schedule import Assignment
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.engine.exact import state_text, too_many
from sbmlbound.simulation.engine.layout import MAX_COUNT
from sbmlbound.simulation.engine.simulator import Stop
from sbmlbound.simulation.timed import draws
from sbmlbound.simulation.timed.doubts import at_time
from sbmlbound.simulation.timed.formulas import Formula
from sbmlbound.simulation.timed.inputs import Inputs, Own, Window

# More events than this at one instant are taken to have no end. They take a second or two.
MAX_EVENTS = 10_000
# Of one path at one time. Each step of a cascade looks at them all.
MAX_PENDING = 1024
# A value this near a whole number, as a share of it, is that number but for rounding.
NEARLY_WHOLE = 2.0**-50
# A firing's time is given this share as its rest, so that no sum with delays lies halfway between two floats.
ODD_REST = math.pi * 2.0**-64

Indices: TypeAlias = NDArray[np.intp]
_UNRANKED = -sys.float_info.max


class Slot(IntEnum):
    """A pending event's row of reals. Times have two parts, so that 0.1 + 0.2 is 0.3."""

    EVENT = 0  # its number, plus 1. A free slot has 0
    DUE = 1
    DUE_REST = 2
    ORDER = 3  # in which the path's events became pending
    SAVED = 4  # from here on, what its assignments read


class _Setter(NamedTuple):
    species: str
    value: Formula
    kind: str | None
    arguments: list[Formula]


@dataclass
class Instant:
    """Some paths, each at its own time. `Cascades.run` changes them in place."""

    states: Floats  # as `Inputs.columns` has them
    streams: NDArray[np.uint64]
    pending: Floats  # by path and slot
    times: Floats
    crossing: NDArray[np.bool_]  # a phase is about to begin
    windows: Floats
    faults: dict[int, ModelError] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count = len(self.times)
        self.sound, self.turned, self.drew = np.ones(count, bool), np.zeros(count, bool), np.zeros(count, bool)

    def uniform(self, rows: Indices) -> Floats:
        self.drew[rows] = True
        return draws.uniform(self.streams, rows)

    def fail(self, rows: Indices, where: Any, error: Callable[[int, str], ModelError]) -> None:
        """`error` takes a place among the rows, and words for the time. Only a path's first fault counts."""
        for place in np.flatnonzero(where & self.sound[rows]).tolist() if where.any() else ():
            self.faults[int(rows[place])], self.sound[rows[place]] = (
                error(place, at_time(self.times[rows[place]])),
                False,
            )


class Cascades:
    def __init__(self, inputs: Inputs, stop: Stop) -> None:
        self._inputs, self._stop, self._events = inputs, stop, inputs.schedule.events
        self._window, phases = inputs.column(Own.WINDOW), inputs.schedule.phases
        self._known: dict[tuple[Assignment, ...], list[_Setter]] = {}
        self._triggers = [Formula(event.trigger, inputs) for event in self._events]
        self._priorities = {
            n: Formula(e.priority, inputs) for n, e in enumerate(self._events) if e.priority is not None
        }
        self._delays = {n: Formula(e.delay, inputs) for n, e in enumerate(self._events) if e.delay is not None}
        self._actions = [self._setters(event.assignments) for event in self._events]
        self._resets = [self._setters(phase.reset) for phase in phases]
        self._ranks = np.array([math.inf if phase.priority is None else float(phase.priority) for phase in phases])
        read = (f for setters in self._actions for each in setters for f in (each.value, *each.arguments))
        self._saved = [self._window, *sorted({column for formula in read for column in formula.counts.values()})]
        self.slot_size, self.delays = Slot.SAVED + len(self._saved), bool(self._delays)

    def _setters(self, assignments: tuple[Assignment, ...]) -> list[_Setter]:
        if assignments not in self._known:
            self._known[assignments] = []
            for each in assignments:
                value, *arguments = (Formula(formula, self._inputs) for formula in each.formulas)
                self._known[assignments].append(
                    _Setter(each.species, value, each.draw.kind if each.draw else None, arguments)
                )
        return self._known[assignments]

    def run(self, at: Instant) -> bool:
        """False if a stop cut it short."""
        rests, ran = self._rests(at) if self.delays else at.times, np.zeros(len(at.times), np.intp)
        busy = np.flatnonzero(at.states[:, self._window] > 0)
        while not self._stop:
            self._test_triggers(at, busy, rests)
            ranks = self._rank(at)
            top = ranks.max(axis=1)
            enters = at.crossing & at.sound
            if len(rows := np.flatnonzero(enters)):
                following = at.windows[at.states[rows, self._window].astype(np.intp) + 1, Window.PHASE]
                enters[rows] = top[rows] <= self._ranks[following.astype(np.intp)]
                self._enter(at, np.flatnonzero(enters))
            if len(rows := np.flatnonzero(runs := ~enters & (top > -math.inf) & at.sound)):
                ran[rows] += 1
                self._run_first(at, rows, ranks[rows] == top[rows, None], top[rows] > _UNRANKED, ran[rows] > MAX_EVENTS)
            if not len(busy := np.flatnonzero((enters | runs) & at.sound)):
                due = np.where(at.pending[:, :, Slot.EVENT] > 0, at.pending[:, :, Slot.DUE], math.inf)
                at.states[:, self._inputs.column(Own.DUE)] = due.min(axis=1)
                return True
        return False

    def _rests(self, at: Instant) -> Floats:
        """What each path's float leaves of its exact time."""
        due = (at.pending[:, :, Slot.EVENT] > 0) & (at.pending[:, :, Slot.DUE] <= at.times[:, None])
        rests = at.pending[np.arange(len(due)), due.argmax(axis=1), Slot.DUE_REST]
        cuts = at.windows[at.states[:, self._window].astype(np.intp), Window.END_REST]
        return np.where(at.crossing, cuts, np.where(due.any(axis=1), rests, at.times * ODD_REST))

    def _check(self, at: Instant, rows: Indices, states: Floats, formula: Formula, bad: Any, what: str) -> None:
        def error(place: int, when: str) -> ModelError:
            counts = {name: int(states[place, column]) for name, column in formula.counts.items()}
            cause, _, remedy = what.partition("\n")
            where = f" at {state_text(counts)}" if counts else ""
            return ModelError(
                f"{cause}{where}{when}, which a simulated path reached\n{remedy or 'Correct its formula.'}"
            )

        at.fail(rows, bad, error)

    def _test_triggers(self, at: Instant, rows: Indices, rests: Floats) -> None:
        states = at.states[rows] if self._events else at.states
        for number, (event, trigger) in enumerate(zip(self._events, self._triggers, strict=True)):
            values, column = trigger.values(states, at.windows), self._inputs.columns[self._inputs.truths[number]]
            self._check(at, rows, states, trigger, np.isnan(values), f"the trigger of event '{event.id}' is undefined")
            now = values != 0
            if not (turned := now != states[:, column]).any():
                continue
            at.states[rows, column] = now
            at.turned[rows[turned]] = True
            if not event.persistent:
                kinds = at.pending[fallen := rows[turned & ~now], :, Slot.EVENT]
                at.pending[fallen, :, Slot.EVENT] = np.where(kinds == number + 1, 0, kinds)
            if len(risen := rows[turned & now]):
                self._make_pending(at, risen, number, rests[risen])

    def _make_pending(self, at: Instant, rows: Indices, number: int, rests: Floats) -> None:
        name, states, entries = self._events[number].id, at.states[rows], np.empty((len(rows), self.slot_size))
        due = at.times[rows]
        if (formula := self._delays.get(number)) is not None:
            delays, delay_rests = formula.precise(states, at.windows).T
            self._check(
                at, rows, states, formula, ~(delays >= 0), f"the delay of event '{name}' is negative or undefined"
            )
            # Knuth's sum of two floats, with no error.
            total = due + delays
            rests = (due - (total - (total - due))) + (delays - (total - due)) + rests + delay_rests
            due = np.where(delays > 0, total + rests, due)
            rests = rests - (due - total)
        taken = at.pending[rows, :, Slot.EVENT] > 0
        entries[:, Slot.ORDER] = (at.pending[rows, :, Slot.ORDER] * taken).max(axis=1) + 1
        if (full := taken.all(axis=1)).any() and taken.shape[1] < MAX_PENDING:
            at.pending = np.concatenate([at.pending, np.zeros_like(at.pending)], axis=1)
            taken = at.pending[rows, :, Slot.EVENT] > 0
        else:
            at.fail(rows, full, lambda _, when: _too_many_pending(name, when))
        entries[:, Slot.EVENT], entries[:, Slot.DUE], entries[:, Slot.DUE_REST] = number + 1, due, rests
        entries[:, Slot.SAVED :] = states[:, self._saved]
        at.pending[rows, taken.argmin(axis=1)] = entries

    def _rank(self, at: Instant) -> Floats:
        """Of each slot. One with nothing to run now has −∞."""
        kinds = np.where(at.pending[:, :, Slot.DUE] <= at.times[:, None], at.pending[:, :, Slot.EVENT], 0)
        ranks = np.where(kinds > 0, _UNRANKED, -math.inf)
        for number, formula in self._priorities.items():
            rows, slots = np.nonzero(kinds == number + 1)
            if len(rows):
                ranks[rows, slots] = values = formula.precise(states := at.states[rows], at.windows)[:, 0]
                what = f"the priority of event '{self._events[number].id}' is undefined"
                self._check(at, rows, states, formula, np.isnan(values), what)
        return ranks

    def _enter(self, at: Instant, rows: Indices) -> None:
        at.states[rows, self._window] += 1
        windows = at.windows[at.states[rows, self._window].astype(np.intp), : len(Window)]
        at.crossing[rows] = windows[:, Window.INSTANT] > 0
        for phase in np.unique(windows[:, Window.PHASE]).astype(int).tolist():
            own, label = rows[windows[:, Window.PHASE] == phase], self._inputs.schedule.phases[phase].label
            self._assign(
                at, own, at.states[own], self._resets[phase], f"the schedule ({label})" if label else "the schedule"
            )

    def _run_first(self, at: Instant, rows: Indices, first: Any, ranked: Any, endless: Any) -> None:
        """`first` marks the slots of the highest rank."""
        slots, counts = first.argmax(axis=1), first.sum(axis=1)
        if len(tied := np.flatnonzero((counts > 1) & ranked)):
            picks = np.floor(at.uniform(rows[tied]) * counts[tied])
            slots[tied] = (first[tied].cumsum(axis=1) > picks[:, None]).argmax(axis=1)
        if len(tied := np.flatnonzero((counts > 1) & ~ranked)):
            keys = at.pending[rows[tied], :, Slot.EVENT] * 2.0**36 + at.pending[rows[tied], :, Slot.ORDER]
            slots[tied] = np.where(first[tied], keys, math.inf).argmin(axis=1)
        entries = at.pending[rows, slots]
        at.pending[rows, slots, Slot.EVENT] = 0
        numbers = entries[:, Slot.EVENT].astype(np.intp) - 1
        at.fail(rows, endless, lambda place, when: _endless(self._events[numbers[place]].id, when))
        for number in np.flatnonzero(np.bincount(numbers)).tolist():
            event, own = self._events[number], numbers == number
            states = at.states[rows[own]]
            if event.early:
                states[:, self._saved] = entries[own, Slot.SAVED :]
            self._assign(at, rows[own], states, self._actions[number], f"event '{event.id}'")

    def _assign(self, at: Instant, rows: Indices, states: Floats, setters: list[_Setter], who: str) -> None:
        for setter in setters:
            drawn = None if setter.kind is None else self._draw(at, rows, states, setter, who)
            values = setter.value.values(states, at.windows, drawn)
            if not (usable := (values >= 0) & (values < MAX_COUNT - 1)).all():
                remedy = "A count cannot fall below 0. Write max(0, ...) if it should stop there."
                sets = f"{who} sets '{setter.species}' to"
                self._check(at, rows, states, setter.value, values < 0, f"{sets} a negative count\n{remedy}")
                self._check(at, rows, states, setter.value, np.isnan(values), f"{sets} an undefined value")
                at.fail(rows, ~usable, lambda _, __, name=setter.species: too_many(name))  # type: ignore[misc]
            at.states[rows, self._inputs.columns[setter.species]] = _rounded(at, rows, np.where(usable, values, 0))

    def _draw(self, at: Instant, rows: Indices, states: Floats, setter: _Setter, who: str) -> Floats:
        arguments = []
        for formula, most in zip(setter.arguments, (MAX_COUNT / 64, 1 + NEARLY_WHOLE), strict=False):
            values = formula.values(states, at.windows)
            what = f"{who} draws '{setter.species}' from a {setter.kind} distribution with an argument out of range"
            self._check(at, rows, states, formula, bad := ~((values >= 0) & (values <= most)), what)
            arguments.append(np.where(bad, 0, values))
        variates, tail = at.uniform(rows), self._inputs.column(Own.TAIL)
        at.states[rows, tail] = np.minimum(at.states[rows, tail], np.minimum(variates, 1 - variates))
        if setter.kind == "binomial":
            return draws.binomial(variates, _rounded(at, rows, arguments[0]), np.minimum(arguments[1], 1))
        return (draws.poisson if setter.kind == "poisson" else draws.geometric)(variates, np.abs(arguments[0]))


def _rounded(at: Instant, rows: Indices, values: Floats) -> Floats:
    """To a neighbour, at random, keeping the mean."""
    whole = np.round(values)
    if len(between := np.flatnonzero(np.abs(values - whole) > NEARLY_WHOLE * values)):
        below = np.floor(values[between])
        whole[between] = below + (at.uniform(rows[between]) < values[between] - below)
    return whole


def _endless(name: str, when: str) -> ModelError:
    return ModelError(
        f"event '{name}' fires without end{when} on a simulated path: {MAX_EVENTS:,} events ran at that one instant\n"
        "The events trigger one another in a circle. Change a trigger or an assignment, or give one of them a delay."
    )


def _too_many_pending(name: str, when: str) -> ModelError:
    return ModelError(
        f"event '{name}' is triggered{when} on a simulated path on which {MAX_PENDING:,} events wait already\n"
        "Events are triggered faster than they run. Shorten their delays, or break the circle in which they trigger."
    )
