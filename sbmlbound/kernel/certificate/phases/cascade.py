"""What resets and events do to many weighted states at one instant. `kernel/model/schedule.py` states the rules."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers
from sbmlbound.kernel.certificate.fsp.floats.values import balls_at, decide, distinct, exactly
from sbmlbound.kernel.certificate.phases.draws import MAX_VALUE, Fault, Outcomes, drawn, rounded
from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.exact.transcendental import Span
from sbmlbound.kernel.model.expression import ZERO, Count, Expression, replace_counts, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.schedule import DRAWN, Assignment, Event, Phase

MAX_EXECUTIONS, MAX_GROUPS = 300, 50_000
# Columns other than the counts. No id of a species or a signal begins with @@.
ORIGIN = "@@origin"


@dataclass(frozen=True)
class Rows:
    columns: dict[str, Integers]
    weights: Floats
    error: float = 0.0

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, chosen: Any) -> "Rows":
        return Rows({name: column[chosen] for name, column in self.columns.items()}, self.weights[chosen], self.error)

    def plus(self, columns: dict[str, Integers]) -> "Rows":
        return replace(self, columns=self.columns | columns)

    def merged(self, names: Sequence[str]) -> "Rows":
        """With only these columns, and equal rows added up."""
        if not len(self):
            return self
        columns, inverse = distinct({name: self.columns[name] for name in names}, len(self))
        weights = np.bincount(inverse, self.weights).astype(float)
        return Rows(columns, weights, self.error + int(np.bincount(inverse).max()) * UNIT)


class _Pending(NamedTuple):
    event: int
    saved: tuple[Assignment, ...] | None  # reading columns that keep the counts of the moment when it became pending


class Cascade:
    """Each row keeps its ORIGIN. What is not followed to the end is `lost`, with at least its true weight."""

    def __init__(self, network: Network, negligible: float, budget: Budget) -> None:
        assert network.schedule is not None
        self._ids, self._events, self._negligible, self._budget = (
            network.ids,
            network.schedule.events,
            negligible,
            budget,
        )
        self._truths, self._serial = [f"@@truth {index}" for index in range(len(self._events))], itertools.count()
        self.lost: list[Rows] = []
        self.faults: list[tuple[str, Rows]] = []

    def run(self, rows: Rows, change: dict[str, int], phase: Phase | None, entering: Sequence[Phase] = ()) -> Rows:
        """After a firing in a phase, or as phases start. Before time 0, the phase is None."""
        if phase is None:
            rows = rows.plus(
                {n: np.full(len(rows), int(e.initially)) for n, e in zip(self._truths, self._events, strict=True)}
            )
        else:
            rows, truths = self._triggers(rows, phase)
            rows = rows.plus(truths)
        rows = rows.plus({name: rows.columns[name] + step for name, step in change.items()})
        ended, groups = [rows.take(slice(0))], itertools.count()
        work: list[tuple[Rows, Phase | None, Sequence[Phase], tuple[_Pending, ...], str, int]]
        work = [(rows, phase, entering, (), "", 0)]
        while work:
            self._budget.checkpoint()
            rows, phase, entering, earlier, last, depth = work.pop()
            if depth > MAX_EXECUTIONS or next(groups) > MAX_GROUPS:
                self._give_up(rows, f"{last} fires without end at one instant")
                continue
            for part, pending, first in self._choices(rows, phase, earlier, entering[0] if entering else None):
                for place in first:
                    (index, saved), rest = pending[place], pending[:place] + pending[place + 1 :]
                    name = f"event '{self._events[index].id}'"
                    share = Rows(part.columns, part.weights / len(first), part.error + UNIT)
                    after = self._assign(share, saved or _in_phase(self._events[index], phase, {}), rest, name)
                    work.append((after, phase, entering, rest, name, depth + 1))
                if not first and entering:
                    after = self._assign(part, entering[0].reset, pending, name := entering[0].label or "a reset")
                    work.append((after, entering[0], entering[1:], pending, name, depth))
                elif not first:
                    ended.append(part)
        names = (ORIGIN, *self._ids)
        columns = {name: np.concatenate([part.columns[name] for part in ended]) for name in names}
        return Rows(columns, np.concatenate([part.weights for part in ended]), max(part.error for part in ended))

    def _give_up(self, rows: Rows, why: str) -> None:
        if len(rows):
            self.lost.append(rows)
            self.faults.append((why, rows))

    def _triggers(self, rows: Rows, phase: Phase) -> tuple[Rows, dict[str, Integers]]:
        if not len(rows) or not self._events:
            return rows, dict.fromkeys(self._truths, rows.columns[ORIGIN])
        formulas = (spelled_out(event.trigger, phase) for event in self._events)
        truths = np.array([decide(formula, rows.columns, len(rows), self._budget) for formula in formulas])
        known = ~np.isnan(truths).any(axis=0)
        self._give_up(rows.take(~known), "a trigger is undefined, or too close to call")
        return rows.take(known), dict(zip(self._truths, truths[:, known].astype(np.int64), strict=True))

    def _choices(
        self, rows: Rows, phase: Phase | None, earlier: tuple[_Pending, ...], following: Phase | None
    ) -> Iterator[tuple[Rows, tuple[_Pending, ...], list[int]]]:
        """Groups of rows, the events that are pending for each, and the places of those that may run first."""
        if phase is None or not self._events:
            yield from [(rows, earlier, [])] * bool(len(rows))
            return
        rows, truths = self._triggers(rows, phase)
        # 0 for false, 1 for true as before, and 2 for turned true.
        for part, turns in _split(rows.plus(truths), [truths[n] * (2 - rows.columns[n]) for n in self._truths]):
            pending = [each for each in earlier if turns[each.event] or self._events[each.event].persistent]
            for index in (index for index, turn in enumerate(turns) if turn == 2):
                event, serial = self._events[index], next(self._serial)
                copies = {name: f"@@saved {serial} {name}" for name in self._ids} if event.early else {}
                part = part.plus({copy: part.columns[name] for name, copy in copies.items()})
                pending.append(_Pending(index, _in_phase(event, phase, copies) if event.early else None))
            for own, first in self._by_priority(part, phase, [each.event for each in pending], following):
                yield own, tuple(pending), first

    def _by_priority(
        self, rows: Rows, phase: Phase, pending: list[int], following: Phase | None
    ) -> Iterator[tuple[Rows, list[int]]]:
        priorities = {place: p for place, i in enumerate(pending) if (p := self._events[i].priority) is not None}
        formulas = [spelled_out(priority, phase) for priority in priorities.values()]
        bar = -math.inf if following is None else math.inf if following.priority is None else following.priority
        if not priorities:
            yield rows, [pending.index(min(pending))] if pending and following is None else []
            return
        inverse, table = self._spans(rows, formulas)
        picks = np.full((len(table), len(priorities)), -1)
        for pick, spans in zip(picks, table, strict=True):
            if len(ranks := [span[0] for span in spans if span and span[0] == span[1]]) == len(spans):
                pick[:] = [rank == max(ranks) > bar for rank in ranks]
        for part, chosen in _split(rows, list(picks[inverse].T)):
            if chosen[0] < 0:
                self._give_up(part, "a priority is undefined, or is no fraction")
            else:
                yield part, [place for place, is_first in zip(priorities, chosen, strict=True) if is_first]

    def _assign(self, rows: Rows, assignments: Sequence[Assignment], pending: Sequence[_Pending], name: str) -> Rows:
        later = [formula for each in pending for assignment in each.saved or () for formula in assignment.formulas]
        kept, new = {ORIGIN, *self._ids, *self._truths}.union(*map(species_in, later)), {}
        for place, assignment in enumerate(assignments):
            if (draw := assignment.draw) is not None:
                arguments = draw.arguments
                if draw.kind == "binomial":
                    rows, arguments = self._round(rows, arguments[0], "@@tries", name), (Count("@@tries"), arguments[1])
                rows = self._branch(
                    rows, arguments, DRAWN.species, lambda s: drawn(draw.kind, s, self._negligible), name
                )
            new[assignment.species] = f"@@new {assignment.species}"
            rows = self._round(rows, assignment.value, new[assignment.species], name)
            read = (species_in(formula) for each in assignments[place + 1 :] for formula in each.formulas)
            rows = rows.merged(sorted(kept.difference(new).union(new.values(), *read) - {DRAWN.species}))
        return rows.plus({species: rows.columns[column] for species, column in new.items()})

    def _round(self, rows: Rows, formula: Expression, column: str, name: str) -> Rows:
        middles, radii = balls_at(formula if len(rows) else ZERO, rows.columns, len(rows), self._budget)
        if ((radii == 0) & (middles >= 0) & (middles <= MAX_VALUE) & (np.floor(middles) == middles)).all():
            return rows.plus({column: middles.astype(np.int64)})
        return self._branch(rows, [formula], column, lambda spans: rounded(spans[0]), name)

    def _spans(self, rows: Rows, formulas: Sequence[Expression]) -> tuple[Integers, list[list[Span | None]]]:
        """Each row's place in a table of the formulas' values."""
        read = sorted(frozenset[str]().union(*map(species_in, formulas)))
        columns, inverse = distinct({name: rows.columns[name] for name in read}, len(rows))
        places = range(int(inverse.max()) + 1)
        return inverse, [*map(list, zip(*(exactly(f, columns, places, self._budget) for f in formulas), strict=True))]

    def _branch(
        self, rows: Rows, formulas: Sequence[Expression], column: str, law: Callable[[Any], Outcomes], name: str
    ) -> Rows:
        """A row for each outcome, which stands in a new column."""
        if not len(rows):
            return rows.plus({column: rows.columns[ORIGIN]})
        inverse, table = self._spans(rows, formulas)
        found: list[Outcomes] = []
        for place, spans in enumerate(table):
            self._budget.checkpoint()
            self._budget.reserve(50.0 * len(found[-1].values) if found else 0, "the outcomes of an event")
            try:
                found.append(law(spans))
            except Fault as fault:
                found.append(Outcomes(inverse[:0], np.zeros(0)))
                self._give_up(rows.take(inverse == place), f"{name} {fault}")
        omitted = np.array([outcomes.omitted for outcomes in found])[inverse]
        if omitted.any():
            self.lost.append(replace(rows, weights=rows.weights * omitted).take(omitted > 0))
        lengths = np.array([len(outcomes.values) for outcomes in found])
        counts, starts = lengths[inverse], (np.cumsum(lengths) - lengths)[inverse]
        self._budget.reserve(24 * (len(rows.columns) + 4) * float(counts.sum()), "the outcomes of an event")
        rows = rows.take(np.repeat(np.arange(len(rows)), counts))
        picks = np.arange(len(rows)) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
        values, chances = (np.concatenate([outcomes[field] for outcomes in found])[picks] for field in (0, 1))
        error = rows.error + max(outcomes.error for outcomes in found) + UNIT
        return Rows(rows.columns | {column: values}, rows.weights * chances, error)


def _split(rows: Rows, keys: list[Integers]) -> Iterator[tuple[Rows, list[int]]]:
    if len(rows):
        patterns, inverse = distinct({str(place): key for place, key in enumerate(keys)}, len(rows))
        for place, pattern in enumerate(zip(*patterns.values(), strict=True)):
            yield rows.take(inverse == place), list(map(int, pattern))


def _in_phase(event: Event, phase: Phase | None, copies: dict[str, str]) -> tuple[Assignment, ...]:
    def fixed(formula: Expression) -> Expression:
        assert phase is not None
        return replace_counts(spelled_out(formula, phase), lambda leaf: Count(copies.get(leaf.species, leaf.species)))

    return tuple(
        Assignment(a.species, fixed(a.value), a.draw and replace(a.draw, arguments=tuple(map(fixed, a.draw.arguments))))
        for a in event.assignments
    )
