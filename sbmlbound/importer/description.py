"""What an SBML model says, as plain values. Nothing is evaluated yet, so `set` can start again from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, TypeAlias

from sbmlbound.network.expression import Count, Expression, species_in

# A formula of the file is an Expression whose leaves are SBML ids of any kind, not only species.
Formula: TypeAlias = Expression
Symbol = Count
symbols_in = species_in


def obstacle(what: str) -> Symbol:
    """A leaf for something that has no value in a Markov chain. It is refused only if a rate still depends on it.

    `what` completes the sentence "the rate depends on …".
    """
    return Symbol(f"<{what}>")


def is_obstacle(symbol: str) -> bool:
    return symbol.startswith("<")


TIME = obstacle("time")
INFINITY = obstacle("an infinite value or a division by zero")
UNDEFINED = obstacle("an undefined value, such as 0/0 or the logarithm of 0")


def label(identifier: str, name: str) -> str:
    """How a message names an element."""
    return f"{name!r} ({identifier})" if name and name != identifier else repr(identifier)


@dataclass(frozen=True)
class Problem:
    """A reason to refuse the model."""

    cause: str
    way_out: str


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
    moles_per_unit: Fraction | None  # None where nothing in the file suggests moles


@dataclass(frozen=True)
class Quantity:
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

    @property
    def label(self) -> str:
        return label(self.id, self.name)


@dataclass(frozen=True)
class Description:
    name: str
    time_unit: str | None
    species: Mapping[str, SpeciesEntry]
    quantities: Mapping[str, Quantity]
    reactions: tuple[ReactionEntry, ...]
    rules: Mapping[str, Formula]
    initial_assignments: Mapping[str, Formula]
    problems: tuple[Problem, ...]
    notes: tuple[str, ...]

    def name_of(self, identifier: str) -> str:
        entry = self.species.get(identifier) or self.quantities.get(identifier)
        return (entry.name if entry else "") or identifier

    def label(self, identifier: str) -> str:
        return label(identifier, self.name_of(identifier))
