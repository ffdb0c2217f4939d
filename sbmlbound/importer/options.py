"""The options of `load`, checked and made exact."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from sbmlbound.errors import OptionError
from sbmlbound.importer.description import Description
from sbmlbound.importer.edits import holding
from sbmlbound.importer.limits import MAX_COUNT
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.model import Kinetics
from sbmlbound.numbers import exact, positive


@dataclass(frozen=True)
class Options:
    scale: Fraction | None = None
    kinetics: Kinetics = "written"
    overrides: Mapping[str, Fraction] = field(default_factory=dict)
    hold: tuple[str, ...] = ()
    without: tuple[str, ...] = ()

    def revised(self, description: Description, given: Mapping[str, object]) -> "Options":
        """These options, with those keywords of `load` that are not None put over them, or added to them."""
        scale, kinetics, values = (given.get(name) for name in ("scale", "kinetics", "set"))
        reactions = [reaction.id for reaction in description.reactions]
        hold = tuple(
            sorted({*self.hold, *_ids(description, given.get("hold"), "hold", "species", description.species)})
        )
        without = _ids(description, given.get("without"), "leave out", "reaction", reactions)
        return Options(
            self.scale if scale is None else positive(scale, "--scale"),
            self.kinetics if kinetics is None else _kinetics(kinetics),
            self.overrides if values is None else {**self.overrides, **_overrides(holding(description, hold), values)},
            hold,
            tuple(sorted({*self.without, *without})),
        )


def _ids(description: Description, names: object, verb: str, kind: str, ids: Collection[str]) -> list[str]:
    if names is None:
        return []
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not all(isinstance(name, str) for name in listed):
        raise OptionError(f"cannot {verb} {names!r:.60}\nGive a list of ids or names, each as text.")
    return [_find_id(description, str(name), verb, kind, ids) for name in listed]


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
    known = {**description.quantities, **description.species}
    for name, given in values.items():
        identifier = _find_id(description, str(name), "set", "parameter, compartment or species", known)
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


def _find_id(description: Description, name: str, verb: str, kind: str, ids: Collection[str]) -> str:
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
