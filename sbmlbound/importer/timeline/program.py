"""What a timeline starts from. Its *variables* are the leaves `@id`, and any other leaf is a count or a draw."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from sbmlbound.importer.description import Refusal
from sbmlbound.kernel.model.expression import ONE, Expression, species_in
from sbmlbound.kernel.model.schedule import Assignment, Draw, Event
from sbmlbound.language.forms import read_by

Reset = tuple[Assignment, ...]


class UnreadableError(Exception):
    """These counts or variables cannot be followed. That is a reason to refuse only if a rate depends on one."""

    def __init__(self, targets: Iterable[str], cause: str, way_out: str) -> None:
        self.targets, self.problem = frozenset(targets), Refusal(cause, way_out)


class TiedError(Exception):
    """Chance decides which of these events runs first, and the order matters."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.ids = frozenset(ids)


class ExhaustedError(Exception):
    """The timeline cannot go on. The message completes the sentence "by then, …"."""


def fresh(name: str, taken: Iterable[str]) -> str:
    while name in taken:
        name += "_"
    return name


@dataclass(frozen=True)
class Change:
    """The factor turns a concentration into an amount. It is read when the event runs, whenever the value is."""

    target: str
    value: Expression
    factor: Expression = ONE


@dataclass(frozen=True)
class Action:
    """One of the file's events, over counts and variables."""

    id: str
    name: str
    label: str
    trigger: Expression
    changes: tuple[Change, ...]
    draws: Mapping[str, Draw]
    priority: Expression | None
    delay: Expression | None
    persistent: bool
    early: bool
    initially: bool

    @cached_property
    def writes(self) -> frozenset[str]:
        return frozenset(change.target for change in self.changes)

    @cached_property
    def watches(self) -> frozenset[str]:
        """What decides when it runs."""
        return read_by((self.trigger, self.priority, self.delay))

    def reads(self, change: Change) -> frozenset[str]:
        return with_arguments(read_by((change.value, change.factor)), self.draws)

    def clashes(self, other: "Action", watched: Mapping[str, frozenset[str]]) -> bool:
        """Whether it may matter that this one runs first. `watched` has what each event watches."""
        seen = [other.writes, *(names for owner, names in watched.items() if owner != self.id)]
        seen += [species_in(each.factor) if other.early else other.reads(each) for each in other.changes]
        return any(self.writes & names for names in seen)


def with_arguments(leaves: frozenset[str], draws: Mapping[str, Draw]) -> frozenset[str]:
    """And those that the draws among them read."""
    return leaves.union(*(with_arguments(read_by(draws[name].arguments), draws) for name in leaves if name in draws))


@dataclass(frozen=True)
class Program:
    initial: Mapping[str, Expression]
    slopes: Mapping[str, Expression]
    actions: tuple[Action, ...]  # those whose times no count can influence
    start: tuple[Reset, ...]  # the random counts
    watched: Mapping[str, frozenset[str]]  # by each event, those that a count triggers included
    taken: frozenset[str]  # ids that a hidden species cannot have
    events: tuple[Event, ...] = ()
    signals: Mapping[str, Expression] = field(default_factory=dict)  # over TIME and the variables
    # The signals that the events read, each with its readers.
    steady: Mapping[str, tuple[Action, ...]] = field(default_factory=dict)
