"""The options of `load`, with names turned into ids, and what `hold` and `without` do to a description."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from sbmlbound.importer.description import Description, Symbol
from sbmlbound.importer.kinetics.equations.inference import with_equations_as_counts, with_inferred_reactions
from sbmlbound.importer.kinetics.values import Start
from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.expression import FALSE, ONE, ZERO, Number, call
from sbmlbound.language.draws import RandomCount
from sbmlbound.language.obstacles import obstacle
from sbmlbound.runtime.settings import Kinetics, Settings


@dataclass(frozen=True)
class Reading:
    scale: Fraction | None = None
    kinetics: Kinetics = "written"
    overrides: Mapping[str, Fraction] = field(default_factory=dict)
    hold: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    infer_reactions: bool = False
    random_counts: Mapping[str, RandomCount] = field(default_factory=dict)
    at_rest: bool = False
    start_overrides: Mapping[str, Fraction] = field(default_factory=dict)

    def revised(self, description: Description, given: Settings) -> "Reading":
        """These options, with the given ones put over them or added to them."""
        infers = self.infer_reactions or given.infer_reactions
        description = with_equations_as_counts(description) if infers else description
        hold = {*self.hold, *(find_id(description, n, "hold", "species", description.species) for n in given.hold)}
        values = {**self.overrides, **self.random_counts, **_overrides(holding(description, hold), given.set or {})}
        overrides = {name: value for name, value in values.items() if isinstance(value, Fraction)}
        if infers and (given.without or self.without):
            description = with_inferred_reactions(description, overrides, hold)
        reactions = [reaction.id for reaction in description.reactions]
        without = {find_id(description, n, "leave out", "reaction", reactions) for n in self.without + given.without}
        at_rest = given.start == "steady" if given.start else self.at_rest
        earlier = _overrides(holding(description, hold), given.start_set or {})
        if earlier and not at_rest:
            raise OptionError(
                "--start-set needs --start steady\nAdd that, or change the value for all times with --set."
            )
        if any(isinstance(value, RandomCount) for value in earlier.values()):
            raise OptionError("--start-set takes numbers, and no random count\nThe steady state is random already.")
        return Reading(
            given.scale or self.scale,
            given.kinetics or self.kinetics,
            overrides,
            tuple(sorted(hold)),
            tuple(sorted(without)),
            infers,
            {name: value for name, value in values.items() if isinstance(value, RandomCount)},
            at_rest,
            {n: v for n, v in {**self.start_overrides, **earlier}.items() if at_rest and isinstance(v, Fraction)},
        )

    def with_reactions(self, description: Description, start: Start | None = None) -> Description:
        """With those that `infer_reactions` adds."""
        if not self.infer_reactions:
            return description
        counted = with_equations_as_counts(description)
        return with_inferred_reactions(counted, self.overrides, self.hold, self.without, start)


def _overrides(
    description: Description, values: Mapping[str, Fraction | RandomCount]
) -> dict[str, Fraction | RandomCount]:
    overrides: dict[str, Fraction | RandomCount] = {}
    known = {**description.quantities, **description.species}
    for name, value in values.items():
        identifier = find_id(description, name, "set", "parameter, compartment or species", known)
        if overrides.get(identifier, value) != value:
            raise OptionError(f"{description.label(identifier)} is set to two different values\nKeep one of them.")
        _check_range(description, identifier, value)
        overrides[identifier] = value
    return overrides


def _check_range(description: Description, identifier: str, value: Fraction | RandomCount) -> None:
    name = description.label(identifier)
    if isinstance(value, RandomCount):
        if identifier not in description.species or identifier in description.rules:
            raise OptionError(f"{name} cannot be set to {value}\nOnly the initial count of a species can be random.")
        return
    if identifier not in description.species:
        if description.quantities[identifier].kind == "compartment" and value <= 0:
            raise OptionError(f"the size of compartment {name} must be positive, not {decimal(value)}")
        return
    may_be_fractional = description.species[identifier].fixed or identifier in description.rules
    if value < 0 or not (may_be_fractional or (value.denominator == 1 and value <= MAX_COUNT)):
        raise OptionError(
            f"the initial count of {name} must be a whole number from 0 to 2^53, not {decimal(value)}\n"
            "--set gives a species in molecules, whatever unit the file uses."
        )


def find_id(description: Description, name: str, verb: str, kind: str, ids: Collection[str]) -> str:
    """The one of `ids` that is meant: an id, else a name or a local parameter's own id, if only one thing has it."""
    if name in ids:
        return name
    aliases: dict[str, list[str]] = {}
    reaction_names = {reaction.id: reaction.name for reaction in description.reactions}
    for identifier in ids:
        reaction, _, local = identifier.rpartition(".")
        qualified = f"{reaction_names[reaction]}.{local}" if reaction_names.get(reaction) else ""
        for alias in {identifier, description.name_of(identifier), local, qualified} - {""}:
            aliases.setdefault(alias, []).append(identifier)
    matches = aliases.get(name) or aliases.get(name.strip().strip("'\""), [])
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise OptionError(
            f"cannot {verb} {name!r}: {len(matches)} things have that name\nUse an id: {listing(matches)}."
        )
    lowered = {alias.lower(): alias for alias in sorted(aliases)}
    nearest = [repr(lowered[each]) for each in difflib.get_close_matches(name.lower()[:200], lowered, cutoff=0.5)]
    hint = (
        f"Did you mean {' or '.join(nearest)}?"
        if nearest
        else f"The model has {listing(map(description.shown, ids)) or 'none'}."
    )
    raise OptionError(f"cannot {verb} {name!r}: the model has no such {kind}\n{hint}")


def holding(description: Description, species: Collection[str]) -> Description:
    """Nothing changes these species: no reaction, no rule and no event."""
    if not species:
        return description
    return replace(
        description,
        species={
            name: replace(entry, fixed=True) if name in species else entry
            for name, entry in description.species.items()
        },
        rules={name: formula for name, formula in description.rules.items() if name not in species},
        initial_assignments={
            **description.initial_assignments,
            **{name: formula for name, formula in description.rules.items() if name in species},
        },
        drivers=tuple(
            replace(driver, targets=tuple(name for name in driver.targets if name not in species))
            for driver in description.drivers
        ),
    )


def drawing(description: Description, counts: Mapping[str, RandomCount], scales: Mapping[str, Fraction]) -> Description:
    """These species start from a draw, in molecules."""
    initial, draws = dict(description.initial_assignments), dict(description.draws)
    for name, count in counts.items():
        entry, leaf = description.species[name], obstacle(f"the random count of {description.label(name)}")
        unit = call("mul", Number(scales[name]), ONE if entry.means_amount else Symbol(entry.compartment))
        initial[name], draws[leaf.species] = call("div", leaf, unit), count.draw
    return replace(description, initial_assignments=initial, draws=draws) if counts else description


def knocking_out(description: Description, reactions: Collection[str]) -> Description:
    """These reactions change nothing, at the rate 0. Their laws still count as reading what they read."""
    return replace(
        description,
        reactions=tuple(
            replace(entry, reactants=(), products=(), law=call("if", FALSE, entry.law, ZERO), problems=())
            if entry.id in reactions
            else entry
            for entry in description.reactions
        ),
    )
