"""What an SBML model says, as plain values. Nothing is evaluated yet, so `set` can start again from here."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Literal, TypeAlias

from sbmlbound.kernel.model.expression import ZERO, Count, Expression, species_in
from sbmlbound.kernel.model.schedule import Draw
from sbmlbound.language.obstacles import TIME
from sbmlbound.language.text import excerpt

# A formula of the file is an Expression whose leaves are SBML ids of any kind, not only species.
Formula: TypeAlias = Expression
Symbol = Count
symbols_in = species_in


def reads_through(definitions: Mapping[str, Formula], *formulas: Formula) -> set[str]:
    """The ids in the formulas, in the definitions of those, and so on."""
    read: set[str] = set()
    pending = [name for formula in formulas for name in symbols_in(formula)]
    while pending:
        if (name := pending.pop()) not in read:
            read.add(name)
            pending += symbols_in(definitions.get(name, ZERO))
    return read


def label(identifier: str, name: str) -> str:
    """How a message names an element."""
    return f"{name!r} ({identifier})" if name and name != identifier else repr(identifier)


def shown(identifier: str, name: str) -> str:
    """How a note names one."""
    return f"{excerpt(name, 60)} ({identifier})" if name.strip() and name != identifier else identifier


@dataclass(frozen=True)
class Refusal:
    """A reason to refuse the model."""

    cause: str
    way_out: str


@dataclass(frozen=True)
class Substance:
    """A unit of amount."""

    name: str
    kind: Literal["mole", "item", "other"]
    molecules: Fraction  # in one unit; 0 for another kind
    declared: bool = True  # otherwise it is SBML's default


AVOGADRO = Fraction(602214076 * 10**15)
MOLE = Substance("mol", "mole", AVOGADRO, declared=False)


@dataclass(frozen=True)
class SpeciesEntry:
    id: str
    name: str
    compartment: str
    amount: Formula | None
    concentration: Formula | None
    means_amount: bool  # in formulas; otherwise the id stands for the concentration
    fixed: bool
    conversion_factor: str | None
    unit: Substance | None  # None where nothing in the file suggests one


@dataclass(frozen=True)
class Variable:
    """A parameter, a compartment's size, or a stoichiometry that has an id. A local parameter's id is `reaction.k`."""

    id: str
    name: str
    kind: Literal["parameter", "compartment", "stoichiometry"]
    value: Formula | None


@dataclass(frozen=True)
class ReactionEntry:
    id: str
    name: str
    reactants: tuple[tuple[str, Formula], ...]
    products: tuple[tuple[str, Formula], ...]
    reversible: bool
    law: Formula
    problems: tuple[Refusal, ...] = ()  # reasons to refuse the model, if the reaction changes a count

    @property
    def label(self) -> str:
        return label(self.id, self.name)

    @property
    def shown(self) -> str:
        return shown(self.id, self.name)


@dataclass(frozen=True)
class EventEntry:
    id: str
    name: str
    assignments: Mapping[str, Formula]
    priority: Formula | None
    delay: Formula | None
    persistent: bool
    early: bool  # useValuesFromTriggerTime
    initially: bool


@dataclass(frozen=True)
class Driver:
    """An event, or a rule that cannot be put into formulas.

    One that no schedule can hold is a reason to refuse only if a rate reads a target.
    """

    label: str
    targets: tuple[str, ...]
    problem: Refusal
    activity: Formula = TIME  # a rate or a trigger: where this is always 0, nothing happens
    is_rule: bool = False
    needs_a_change: bool = False  # whether nothing happens under any constant activity
    event: EventEntry | None = None


@dataclass(frozen=True)
class Description:
    name: str
    time_unit: str | None
    species: Mapping[str, SpeciesEntry]
    quantities: Mapping[str, Variable]
    reactions: tuple[ReactionEntry, ...]
    rules: Mapping[str, Formula]
    initial_assignments: Mapping[str, Formula]
    drivers: tuple[Driver, ...]
    problems: tuple[Refusal, ...]
    notes: tuple[str, ...]
    draws: Mapping[str, Draw] = field(default_factory=dict)  # by the obstacle that stands for each

    @cached_property
    def _reactions(self) -> dict[str, ReactionEntry]:
        return {reaction.id: reaction for reaction in self.reactions}

    @cached_property
    def _definitions(self) -> dict[str, Formula]:
        return {**self.rules, **{reaction.id: reaction.law for reaction in self.reactions}}

    def name_of(self, identifier: str) -> str:
        entry = self.species.get(identifier) or self.quantities.get(identifier) or self._reactions.get(identifier)
        return (entry.name if entry else "") or identifier

    def shown(self, identifier: str) -> str:
        return shown(identifier, self.name_of(identifier))

    def reads(self, formula: Formula) -> set[str]:
        """The ids in a formula, and in the rules and the rates that it names."""
        return reads_through(self._definitions, formula)

    def label(self, identifier: str) -> str:
        return label(identifier, self.name_of(identifier))
