"""What happens in no time: a phase's reset, and the cascade of events that follows a change."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import Expression, replace_counts, species_in
from sbmlbound.kernel.model.schedule import DRAWN, Assignment, Event, Phase
from sbmlbound.validation.formulas import Evaluator, evaluator
from sbmlbound.validation.gillespy import MAX_COUNT

LONGEST_CASCADE = 100_000
# A formula that is exactly 0 may come out a little below it.
ROUNDING = 1e-9

compiled = functools.lru_cache(maxsize=4096)(evaluator)


def during(phase: Phase, formula: Expression) -> Expression:
    """The formula, with the value of each signal that is constant in this phase."""
    steady = {each.id: each.value for each in phase.signals if each.slope is None and not species_in(each.value)}
    return replace_counts(formula, lambda leaf: steady.get(leaf.species, leaf))


class Reset:
    """Simultaneous assignments."""

    def __init__(self, assignments: Sequence[Assignment], phase: Phase, ids: tuple[str, ...], name: str) -> None:
        self._name, self._ids = name, ids
        self._parts = [
            (
                ids.index(each.species),
                each.draw and each.draw.kind,
                [compiled(during(phase, formula), (DRAWN.species, *ids)) for formula in each.formulas],
            )
            for each in assignments
        ]

    def apply(self, counts: list[int], read: Sequence[int], generator: np.random.Generator) -> None:
        """Change `counts`, by formulas that take their values from `read`."""
        values = [0, *read]
        for index, kind, (formula, *arguments) in self._parts:
            if kind is not None:
                first, *rest = (self._checked(argument(values), index) for argument in arguments)
                if kind == "poisson":
                    values[0] = generator.poisson(first)
                elif kind == "geometric":
                    values[0] = generator.geometric(1 / (1 + first)) - 1
                else:
                    values[0] = generator.binomial(_whole(first, generator), self._checked(rest[0], index, 1))
            counts[index] = _whole(self._checked(formula(values), index), generator)

    def _checked(self, value: float, index: int, most: float = MAX_COUNT) -> float:
        if not -ROUNDING <= value <= most:
            found = "an undefined value" if math.isnan(value) else f"the value {value:.6g}"
            raise ModelError(
                f"{self._name} meets {found} as it sets '{self._ids[index]}'\nA simulated path came to that. "
                f"A count must lie between 0 and {MAX_COUNT:.2g}, and a chance between 0 and 1."
            )
        return max(value, 0.0)


def _whole(value: float, generator: np.random.Generator) -> int:
    low = math.floor(value)
    return low + int(low < value and generator.random() < value - low)


class _Rule(NamedTuple):
    event: Event
    trigger: Evaluator
    priority: Evaluator | None
    reset: Reset


class Rules:
    """A phase's reset, and the events as they are in that phase."""

    def __init__(self, phase: Phase, events: Sequence[Event], ids: tuple[str, ...]) -> None:
        self.priority = phase.priority
        name = f"'{phase.label}'" if phase.label else f"the change at time {float(phase.start):g}"
        self.reset = Reset(phase.reset, phase, ids, name)
        self.events = [
            _Rule(
                event,
                compiled(during(phase, event.trigger), ids),
                None if event.priority is None else compiled(during(phase, event.priority), ids),
                Reset(event.assignments, phase, ids, f"event '{event.id}'"),
            )
            for event in events
        ]


class _Pending(NamedTuple):
    place: int
    reset: Reset  # of the phase in which it was triggered
    counts: list[int]


class Cascade:
    """One path's counts, with the last truth of each trigger."""

    def __init__(self, counts: list[int], events: Sequence[Event], generator: np.random.Generator) -> None:
        self.counts, self._generator = counts, generator
        self._truths = [event.initially for event in events]
        self._pending: list[_Pending] = []
        self._rules: list[_Rule] = []

    def enter(self, phases: Sequence[Rules]) -> None:
        """Pass a cut, at which these phases start."""
        for phase in phases:
            if phase.priority is not None:
                self._run(float(phase.priority))
            phase.reset.apply(self.counts, self.counts, self._generator)
            self._rules = phase.events
            self._test()
        self._run(None)

    def settle(self) -> bool:
        """After a firing. Whether any event ran."""
        self._test()
        if found := bool(self._pending):
            self._run(None)
        return found

    def _test(self) -> None:
        for place, rule in enumerate(self._rules):
            if math.isnan(value := rule.trigger(self.counts)):
                raise ModelError(f"the trigger of event '{rule.event.id}' is undefined where a simulated path came")
            if value and not self._truths[place]:
                self._pending.append(_Pending(place, rule.reset, self.counts.copy()))
            elif not value and self._pending and not rule.event.persistent:
                self._pending = [each for each in self._pending if each.place != place]
            self._truths[place] = bool(value)

    def _run(self, above: float | None) -> None:
        for _ in range(LONGEST_CASCADE):
            ranks = [self._rank(self._rules[each.place]) for each in self._pending]
            if not ranks or (above is not None and max(ranks) <= above):
                return
            first = [index for index, rank in enumerate(ranks) if rank == max(ranks)]
            if ranks[first[0]] == -math.inf:
                chosen = min(first, key=lambda index: self._pending[index].place)
            else:
                chosen = first[self._generator.integers(len(first))]
            place, reset, saved = self._pending.pop(chosen)
            rule = self._rules[place]
            if rule.event.early:
                reset.apply(self.counts, saved, self._generator)
            else:
                rule.reset.apply(self.counts, self.counts, self._generator)
            self._test()
            if len(self._pending) > 100 * len(self._rules):
                break
        raise ModelError(
            f"event '{rule.event.id}' fires without end at one instant\n"
            "A simulated path came to that. Change the events, so that they do not keep triggering each other."
        )

    def _rank(self, rule: _Rule) -> float:
        rank = -math.inf if rule.priority is None else rule.priority(self.counts)
        if math.isnan(rank):
            raise ModelError(f"the priority of event '{rule.event.id}' is undefined where a simulated path came")
        return rank
