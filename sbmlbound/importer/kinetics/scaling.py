"""How many molecules one substance unit of the file is. Units are often wrong, so the numbers decide."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from sbmlbound.importer.description import AVOGADRO, MOLE, Description, Refusal, SpeciesEntry, Substance
from sbmlbound.importer.kinetics.values import Start
from sbmlbound.importer.kinetics.volumes import find_doubts, unit_volumes
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.kernel.model.expression import ONE, ZERO, Expression
from sbmlbound.language.constants import approximate
from sbmlbound.language.folding import MINUS_ONE, add, multiply

Units = Sequence[Substance | None]

# Amounts are plainly real moles only if they are this small, and come to no more molecules than a large cell holds.
LARGEST_REAL_AMOUNT = Fraction(1, 10**9)
MOST_REAL_MOLECULES = 10**10
# Where every species starts at 0, only a cell-sized compartment together with minute rates shows real moles.
LARGEST_REAL_VOLUME = Fraction(1, 10**9)
LARGEST_BELIEVED_UNIT = AVOGADRO / 10**18
# Among counts, a constant of fewer molecules than this has probably been multiplied by a volume that it should not be.
LEAST_CONSTANT = Fraction(1, 100)

_ASK_FOR_SCALE = (
    "Pass --scale N, the number of molecules in one substance unit of the file (1 nM in 1 fL is 0.6 molecules)."
)


@dataclass(frozen=True)
class Scale:
    molecules: Fraction
    note: str | None = None
    problem: Refusal | None = None
    is_given: bool = False

    def of(self, species: SpeciesEntry) -> Fraction:
        """A species that no reaction changes may have a unit of its own."""
        unit = species.unit
        is_meant = unit and unit.declared and unit.molecules and (self.molecules != 1 or _is_believed(unit))
        return unit.molecules if unit and is_meant and not self.is_given else self.molecules


def nearest(value: Fraction) -> int:
    return math.floor(value + Fraction(1, 2))


def is_whole(value: Fraction) -> bool:
    """Up to the rounding of the tool that wrote the file, as in 7.000000000000001. A tiny amount is not 0."""
    return abs(value - nearest(value)) <= min(abs(value) / 10**9, Fraction(1, 1000))


def given_scale(description: Description, start: Start, molecules: Fraction) -> Scale:
    scale = decimal(molecules)
    units = [description.species[name].unit for name in changed_species(description, start)]
    return Scale(
        molecules,
        f"One substance unit is {scale} molecules: counts are {scale} times the amounts, rounded, and a propensity "
        f"is {scale} times its law at counts / {scale}.{_overruled(units, molecules)}",
        is_given=True,
    )


def changed_species(description: Description, start: Start) -> set[str]:
    """Those whose amount some reaction changes. A catalyst's is a constant."""
    changed = set()
    for reaction in description.reactions:
        net: dict[str, Expression] = {}
        for side, references in ((MINUS_ONE, reaction.reactants), (ONE, reaction.products)):
            for name, formula in references:
                net[name] = add(net.get(name, ZERO), multiply(side, start.values.evaluate(formula)))
        changed |= {name for name, step in net.items() if step != ZERO}
    return {name for name, entry in description.species.items() if name in changed and not entry.fixed} - {
        *description.rules
    }


def find_scale(description: Description, start: Start) -> Scale:
    """Only the species that a reaction changes decide."""
    known = {
        name: amount
        for name in description.species
        if name not in description.rules and (amount := approximate(start.amount(name))) is not None and amount >= 0
    }
    changed = changed_species(description, start)
    amounts = {name: amount for name, amount in known.items() if name in changed}
    units = [description.species[name].unit for name in amounts]
    if minute := [unit for unit in units if unit and _is_believed(unit)]:
        if all(unit and unit.molecules == minute[0].molecules for unit in units):
            return _converted(minute[0], "The amounts are")
        cause = f"the species that react have different units: {listing(unit.name for unit in units if unit)}"
        return Scale(Fraction(1), problem=Refusal(cause, f"Give them one unit. To treat them alike: {_ASK_FOR_SCALE}"))

    moles = _unit_of_moles(units)
    if not any(amounts.values()):
        scale = _scale_from_rates(description, start, moles, known, units)
    elif all(map(is_whole, amounts.values())):
        note = f"The initial amounts are whole numbers, and are read as molecule counts.{_overruled(units)}"
        scale = Scale(Fraction(1), note if any(unit and unit.molecules != 1 for unit in units) else None)
    elif moles and _is_real(max(amounts.values()), moles):
        scale = _converted(moles, "The initial amounts are")
    else:
        return _no_counts(description, start, {name: each for name, each in amounts.items() if not is_whole(each)})
    # One template in a microlitre is a millionth of a molecule, if the file writes its counts as concentrations.
    lost = {name: known[name] for name in _diluted(description, start) if 0 < known.get(name, 0) < LEAST_CONSTANT}
    return _no_counts(description, start, lost) if lost and scale.molecules == 1 else scale


def _is_believed(unit: Substance) -> bool:
    """Nobody declares so small a unit by accident."""
    return unit.molecules <= LARGEST_BELIEVED_UNIT and (unit.kind == "mole" or unit.molecules > 1)


def _is_real(amount: Fraction, unit: Substance) -> bool:
    return amount <= LARGEST_REAL_AMOUNT and 1 <= nearest(amount * unit.molecules) <= MOST_REAL_MOLECULES


def _overruled(units: Units, molecules: Fraction = Fraction(1)) -> str:
    names = sorted({unit.name for unit in units if unit and unit.declared and unit.molecules != molecules})
    return f" This overrules the declared unit, {listing(names)}." if names else ""


def _unit_of_moles(units: Units) -> Substance | None:
    """The declared multiple of a mole, if the species agree on it."""
    sizes = {(unit or MOLE).molecules: unit or MOLE for unit in units}
    return next(iter(sizes.values())) if len(sizes) == 1 and all((u or MOLE).kind == "mole" for u in units) else None


def _converted(unit: Substance, subject: str) -> Scale:
    what = "real moles" if unit.molecules == AVOGADRO else f"real amounts, in the file's unit of {unit.name}"
    means = " with Avogadro's number," if unit.kind == "mole" else ""
    return Scale(
        unit.molecules,
        f"{subject} {what}. They are converted{means} to {decimal(unit.molecules)} molecules for each unit; --scale "
        "sets another factor.",
    )


def _diluted(description: Description, start: Start) -> list[str]:
    """The species whose concentration is whole, and looks like a count."""
    doubted = {doubt.species for doubt in find_doubts(description, start)}
    return [
        name
        for name, entry in description.species.items()
        if name in doubted or (entry.unit and entry.unit.kind == "item" and not (entry.fixed or entry.means_amount))
        if (level := approximate(start.values[name])) and is_whole(level)
    ]


def _no_counts(description: Description, start: Start, amounts: Mapping[str, Fraction]) -> Scale:
    def stated(name: str) -> str:
        unit = description.species[name].unit
        return (
            f"{description.label(name)} = {decimal(amounts[name])}{f' {unit.name}' if unit and unit.declared else ''}"
        )

    way_out = f"{_ASK_FOR_SCALE}\nIf the amounts are counts after all, --scale 1 rounds them."
    if diluted := [name for name in _diluted(description, start) if name in amounts]:
        way_out = (
            "An amount is a concentration times its compartment's size. If the file's concentrations are really "
            f"counts, pass {unit_volumes(description, diluted)}.\n{_ASK_FOR_SCALE}"
        )
    cause = f"the initial amounts are not molecule counts: {listing(map(stated, amounts))}"
    return Scale(Fraction(1), problem=Refusal(cause, way_out))


def _scale_from_rates(
    description: Description, start: Start, moles: Substance | None, amounts: Mapping[str, Fraction], units: Units
) -> Scale:
    """Where all that reacts starts at 0. `amounts` has the constant species too."""
    subject = "Every species that reacts starts at 0"
    sizes = [approximate(start.values[species.compartment]) for species in description.species.values()]
    is_cell = any(size is not None and size <= LARGEST_REAL_VOLUME for size in sizes)
    if moles and (is_cell or any(_is_real(amount, moles) for amount in amounts.values())):
        rates = [approximate(start.values[reaction.id]) for reaction in description.reactions]
        fastest = max((abs(rate) for rate in rates if rate), default=Fraction(0))
        if 0 < fastest <= LARGEST_REAL_AMOUNT and fastest * moles.molecules <= MOST_REAL_MOLECULES:
            return _converted(moles, f"{subject}. Judging by the rates and the constants, amounts are")
        # Nothing happens until a count is set, and then the constants are still those of molar concentrations.
        are_molar = all(each.unit and not each.means_amount for each in description.species.values())
        if not fastest and (are_molar or not is_cell):
            return _converted(moles, f"{subject}. Judging by the units and the constants, amounts are")
    if all(map(is_whole, amounts.values())) and not any(unit and unit.molecules != 1 for unit in units):
        return Scale(Fraction(1))
    return Scale(
        Fraction(1),
        f"{subject}, and amounts are read as molecule counts.{_overruled(units)} If the file means concentrations, "
        "pass --scale.",
    )
