"""SBML's rules for events, on those whose times no count can influence."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial

from sbmlbound.importer.messages import CORRECT_FORMULA, decimal, listing
from sbmlbound.importer.timeline.clock import Clock, Side, Until, for_network
from sbmlbound.importer.timeline.program import Action, Program, Reset, TiedError, UnreadableError, fresh
from sbmlbound.importer.timeline.resets import resets_for
from sbmlbound.kernel.model.expression import ZERO, Count, Expression, Number, call, replace_counts, species_in
from sbmlbound.kernel.model.schedule import Assignment, Draw, Phase, Signal
from sbmlbound.language.constants import approximate, sign
from sbmlbound.language.folding import multiply, with_values
from sbmlbound.language.forms import read_by
from sbmlbound.language.obstacles import obstacles_in

MAX_AT_ONCE = 2_000


@dataclass(eq=False)
class Pending:
    index: int
    due: Fraction
    side: Side  # from which its formulas are read: exactly then, unless it happens just after
    # As they were when it was triggered, if it is early.
    values: Mapping[str, Expression] = field(default_factory=dict)
    draws: Mapping[str, Draw] = field(default_factory=dict)
    saved: Mapping[str, str] = field(default_factory=dict)  # the hidden species that keep the counts which they read


@dataclass(frozen=True)
class Cut:
    """What happened at one time, and all that the future depends on."""

    time: Fraction
    phases: tuple[Phase, ...]
    acted: frozenset[int]  # the actions that were triggered, or ran
    forms: Mapping[str, Expression]
    values: Mapping[str, Expression]
    truths: tuple[bool, ...]
    pending: tuple[Pending, ...]


@dataclass
class _Step:
    steady: Mapping[str, Expression]
    reset: Reset = ()
    priority: Fraction | None = None
    label: str = ""
    triggered: list[Pending] = field(default_factory=list)


class Run:
    def __init__(self, program: Program) -> None:
        self.program, self.clock = program, Clock(program)
        self.unordered: dict[str, None] = {}  # events that ran in the file's order, where the order matters
        self.already_true: list[str] = []
        self._truths = [action.initially for action in program.actions]
        self._pending: list[Pending] = []
        self._steps: list[_Step] = []
        self._acted: set[int] = set()
        self._in_use: set[str] = set()
        self._is_late = False  # whether the last event ran just after this instant, so that those which it triggers do
        self._interrupting = {a.species for e in program.events if e.priority is not None for a in e.assignments}

    def next_time(self) -> Until:
        clock, program = self.clock, self.program
        strict = [action.trigger for action in program.actions] + [program.signals[name] for name in program.steady]
        strict += [part for law in clock.laws.values() for part in law]
        lenient = [*program.signals.values(), *(program.slopes[name] for name in clock.flows)]
        ends = [clock.resolve(formula, Side.AFTER, ahead=True)[1] for formula in strict]
        ends += [clock.resolve(formula, Side.AFTER, strict=False)[1] for formula in lenient]
        return min([*ends, *(each.due for each in self._pending)], default=math.inf)

    def cut(self, time: Fraction) -> Cut:
        clock = self.clock
        earlier, self._steps, self._acted, self._is_late = self._steps[-1:], [], set(), False
        self._in_use = {name for each in self._pending for name in each.saved.values()}
        if time:
            clock.advance(time)
        else:
            self._steps += [_Step(self._steady(Side.EXACT), reset) for reset in self.program.start]
        self._test(Side.EXACT)
        closing = self._closing()
        if not time:
            self.already_true = [
                a.name for a, t in zip(self.program.actions, self._truths, strict=True) if t and a.initially
            ]
        for side in (Side.NOW, Side.AFTER):
            before = self._steps[-1].steady
            self._test(side)
            if side is Side.AFTER:
                self._check_lasting(before)
            self._cascade(side)
        if not earlier or any(step.reset for step in self._steps) or self._steady(Side.EXACT) != earlier[0].steady:
            self._refuse_closing([*closing, *self._closing()])
        for each in self._pending:
            self._save(each)
        values = {name: clock.current(name) for name in clock.forms}
        pending = tuple(replace(each, due=each.due - time) for each in self._pending)
        return Cut(
            time, self._phases(), frozenset(self._acted), dict(clock.forms), values, tuple(self._truths), pending
        )

    def _phases(self) -> tuple[Phase, ...]:
        clock, program = self.clock, self.program
        signals = {
            name: Signal(name, for_network(clock.resolve(formula, Side.AFTER, strict=False)[0]))
            for name, formula in program.signals.items()
            if name not in program.steady
        }
        # No event reads a flow, so it may take its new value at any step of the instant.
        flows = clock.flow_signals(list(clock.flows))
        phases = []
        for step in self._steps:
            saves = tuple(Assignment(kept, Count(name)) for each in step.triggered for name, kept in each.saved.items())
            own = signals | {name: Signal(name, for_network(value)) for name, value in step.steady.items()}
            own |= {flow.id: flow for flow in flows}
            phases.append(Phase(clock.time, tuple(own.values()), step.reset + saves, step.priority, step.label))
            flows = tuple(replace(flow, value=Count(flow.id)) for flow in flows)
        return tuple(phases)

    def _steady(self, side: Side) -> dict[str, Expression]:
        values = {name: self.clock.resolve(self.program.signals[name], side)[0] for name in self.program.steady}
        for name, value in values.items():
            if species_in(value) and not obstacles_in(value):
                reader = self.program.steady[name][0]
                raise UnreadableError(
                    reader.writes,
                    f"{reader.label} depends on counts, and also on a value that changes continuously in time",
                    "Such an event may compare time with a constant, as in time > 5 && X > 10, and read parameters "
                    "that change in steps.",
                )
        return values

    def _check_lasting(self, before: Mapping[str, Expression]) -> None:
        for name, value in self._steady(Side.AFTER).items():
            for reader in self.program.steady[name] if value != before[name] else ():
                if not (reader.persistent and reader.early and reader.priority is None):
                    raise UnreadableError(
                        reader.writes,
                        f"{reader.label} depends on counts, and on a condition on time that holds for only an instant",
                        "Write time >= T instead of time == T, or make the event persistent, with no priority and "
                        "with the values from its trigger time.",
                    )

    def _closing(self) -> list[Action]:
        """Those that depend on counts, and may be triggered exactly now, but read otherwise just after."""
        exact, now = (partial(with_values, values=self._steady(side)) for side in (Side.EXACT, Side.NOW))
        ids = {
            event.id
            for event in self.program.events
            if sign(exact(event.trigger)) != 0 and any(exact(formula) != now(formula) for formula in event.formulas)
        }
        return [reader for readers in self.program.steady.values() for reader in readers if reader.id in ids]

    def _refuse_closing(self, readers: list[Action]) -> None:
        """The schedule's events run just after the instant. That matters only if something else happens in it."""
        for reader in readers:
            raise UnreadableError(
                reader.writes,
                f"{reader.label} depends on counts, and on a condition on time that holds at time "
                f"{decimal(self.clock.time)}, when something else happens too, but not just after",
                "Write time < T instead of time <= T, with a later T if the event should still run then.",
            )

    def _number(self, action: Action, formula: Expression, what: str, side: Side) -> Fraction:
        value = self.clock.value(formula, side)
        if (found := approximate(value)) is None or (what == "delay" and found < 0):
            raise self._fault(action, f"has a {what} that is {'undefined' if found is None else 'negative'}")
        self.clock.has_rounded |= not isinstance(value, Number)
        return found

    def _fault(self, action: Action, what: str) -> UnreadableError:
        return UnreadableError(
            action.writes, f"{action.label} {what} at time {decimal(self.clock.time)}", CORRECT_FORMULA
        )

    def _holds(self, action: Action, side: Side) -> bool:
        if (fails := sign(self.clock.resolve(call("eq", action.trigger, ZERO), side)[0])) is None:
            raise self._fault(action, "has a trigger that is undefined")
        return not fails

    def _test(self, side: Side) -> None:
        triggered, cancelled = [], []
        for index, action in enumerate(self.program.actions):
            holds = self._holds(action, side) or (side is Side.NOW and self._holds(action, Side.EXACT))
            if holds and not self._truths[index]:
                own = Side.EXACT if not self._is_late and self._holds(action, Side.EXACT) else Side.NOW
                delay = 0 if action.delay is None else self._number(action, action.delay, "delay", own)
                values, draws = self._read(action, action.delay is None, own) if action.early else ({}, {})
                triggered.append(Pending(index, self.clock.time + delay, Side.EXACT if delay else own, values, draws))
                self._acted.add(index)
            elif not holds and not action.persistent:
                cancelled += [each for each in self._pending if each.index == index]
            self._truths[index] = holds
        self._pending = [each for each in self._pending if each not in cancelled] + triggered
        cleared = tuple(Assignment(name, ZERO) for each in cancelled for name in each.saved.values())
        self._steps.append(_Step(self._steady(side), cleared, triggered=triggered))

    def _read(self, action: Action, at_once: bool, side: Side) -> tuple[dict[str, Expression], dict[str, Draw]]:
        clock = self.clock
        values = {
            c.target: clock.value(c.value, side, of_flow=at_once and c.target in clock.flows) for c in action.changes
        }
        return values, {
            leaf: Draw(draw.kind, tuple(clock.value(each, side) for each in draw.arguments))
            for leaf, draw in action.draws.items()
        }

    def _save(self, pending: Pending, changing: Iterable[str] | None = None) -> None:
        """Keep the counts that it read when it was triggered, if one of them is about to change."""
        leaves = read_by([*pending.values.values(), *(a for draw in pending.draws.values() for a in draw.arguments)])
        counts = sorted(name for name in leaves if name[0] not in "@<")
        if not pending.saved and (changing is None or not leaves.isdisjoint(changing)):
            slots = ({n: fresh(f"{n}_saved{k or ''}", self.program.taken) for n in counts} for k in itertools.count())
            pending.saved = next(names for names in slots if self._in_use.isdisjoint(names.values()))
            self._in_use.update(pending.saved.values())

    def _cascade(self, side: Side) -> None:
        actions, ran = self.program.actions, list[Action]()
        while due := [each for each in self._pending if each.due == self.clock.time]:
            ranks = [
                -math.inf
                if (own := actions[each.index]).priority is None
                else self._number(own, own.priority, "priority", each.side)
                for each in due
            ]
            top = max(ranks)
            first, *rest = sorted((e for e, rank in zip(due, ranks, strict=True) if rank == top), key=lambda e: e.index)
            action, others = actions[first.index], [actions[each.index] for each in rest]
            watched = self.program.watched
            if rivals := [each for each in others if action.clashes(each, watched) or each.clashes(action, watched)]:
                if isinstance(top, Fraction):
                    raise TiedError(each.id for each in (action, *rivals))
                self.unordered |= dict.fromkeys(each.name for each in (action, *rivals))
            self._execute(first, top if isinstance(top, Fraction) else None, side)
            self._test(side)
            ran.append(action)
            if len(ran) > MAX_AT_ONCE + len(actions):
                last = ran[-MAX_AT_ONCE // 2 :]
                raise UnreadableError(
                    (name for each in last for name in each.writes),
                    f"events fire without end at time {decimal(self.clock.time)}, or more than {MAX_AT_ONCE:,} times: "
                    f"{listing(each.label for each in last)}",
                    "Each makes a trigger true again. Change the triggers, or give one of the events a delay.",
                )

    def _execute(self, pending: Pending, priority: Fraction | None, side: Side) -> None:
        action, clock = self.program.actions[pending.index], self.clock
        for each in self._pending:
            self._save(each, self._interrupting if priority is not None else ())
            self._save(each, action.writes if each is not pending else ())
        self._pending.remove(pending)
        self._acted.add(pending.index)
        self._is_late = pending.side is Side.NOW

        def recalled(formula: Expression) -> Expression:
            return replace_counts(formula, lambda leaf: Count(pending.saved.get(leaf.species, leaf.species)))

        read, draws = (pending.values, pending.draws) if action.early else self._read(action, True, pending.side)
        draws = {leaf: Draw(draw.kind, tuple(map(recalled, draw.arguments))) for leaf, draw in draws.items()}
        values = {
            c.target: multiply(recalled(read[c.target]), clock.value(c.factor, pending.side)) for c in action.changes
        }
        variables = {name: value for name, value in values.items() if name.startswith("@")}
        for name in (name for name, value in variables.items() if obstacles_in(value)):
            raise UnreadableError(
                [name], self._fault(action, f"leaves {name[1:]!r} undefined").problem.cause, CORRECT_FORMULA
            )
        counts = {name: value for name, value in values.items() if name not in variables}
        counts |= dict.fromkeys(pending.saved.values(), ZERO)
        *first, last = resets_for(counts, draws, self.program.taken, action.label)
        self._steps += [_Step(self._steps[-1].steady, reset, priority) for reset in first]
        clock.assign(variables)
        self._steps.append(_Step(self._steady(side), last, priority, action.name))
