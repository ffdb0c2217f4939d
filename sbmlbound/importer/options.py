"""The options of `load`, checked and made exact."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from sbmlbound.errors import OptionError
from sbmlbound.importer.description import Description
from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.model import Kinetics
from sbmlbound.numbers import exact, positive


@dataclass(frozen=True)
class Options:
    scale: Fraction | None = None
    kinetics: Kinetics = "written"
    overrides: Mapping[str, Fraction] = field(default_factory=dict)

    def revised(self, description: Description, scale: object, kinetics: object, values: object) -> "Options":
        """These options, with those that are not None put over them."""
        return Options(
            self.scale if scale is None else positive(scale, "--scale"),
            self.kinetics if kinetics is None else _kinetics(kinetics),
            self.overrides if values is None else {**self.overrides, **_overrides(description, values)},
        )


def _kinetics(value: object) -> Kinetics:
    if value == "written":
        return "written"
    if value == "combinatorial":
        return "combinatorial"
    raise OptionError(f"--kinetics must be 'written' or 'combinatorial', not {value!r}")


def _overrides(description: Description, values: object) -> dict[str, Fraction]:
    if not isinstance(values, Mapping):
        raise OptionError(f"set must map names to numbers, not be a {type(values).__name__}\nWrite set={{'k': 2}}.")
    overrides: dict[str, Fraction] = {}
    for name, given in values.items():
        identifier = find_id(description, str(name))
        value = exact(given, f"the value of {name!r}")
        if overrides.get(identifier, value) != value:
            raise OptionError(f"{description.label(identifier)} is set to two different values\nKeep one of them.")
        _check_range(description, identifier, value)
        overrides[identifier] = value
    return overrides


def _check_range(description: Description, identifier: str, value: Fraction) -> None:
    name = description.label(identifier)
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


def find_id(description: Description, name: str) -> str:
    """The id that `set` means: an id, else a name or a local parameter's own id, if only one thing has it."""
    if name in description.species or name in description.quantities:
        return name
    aliases: dict[str, list[str]] = {}
    reaction_names = {reaction.id: reaction.name for reaction in description.reactions}
    for identifier in (*description.species, *description.quantities):
        reaction, _, local = identifier.rpartition(".")
        qualified = f"{reaction_names[reaction]}.{local}" if reaction_names.get(reaction) else ""
        for alias in {identifier, description.name_of(identifier), local, qualified} - {""}:
            aliases.setdefault(alias, []).append(identifier)
    matches = aliases.get(name) or aliases.get(name.strip().strip("'\""), [])
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise OptionError(f"cannot set {name!r}: {len(matches)} things have that name\nUse an id: {listing(matches)}.")
    lowered = {alias.lower(): alias for alias in sorted(aliases)}
    nearest = [repr(lowered[each]) for each in difflib.get_close_matches(name.lower()[:200], lowered, cutoff=0.5)]
    hint = (
        f"Did you mean {' or '.join(nearest)}?"
        if nearest
        else f"The model has {listing([*description.quantities, *description.species])}."
    )
    raise OptionError(f"cannot set {name!r}: the model has no such parameter, compartment or species\n{hint}")
