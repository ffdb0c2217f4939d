"""How many molecules one substance unit of the file is. Units are often wrong, so the numbers decide."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from sbmlbound.importer.description import Description, Problem, symbols_in
from sbmlbound.importer.messages import decimal, listing
from sbmlbound.importer.values import Start
from sbmlbound.network.expression import Number

AVOGADRO = Fraction(602214076 * 10**15)

# Amounts are plainly real moles only if they are this small, and come to no more molecules than a large cell holds.
LARGEST_REAL_AMOUNT = Fraction(1, 10**9)
MOST_REAL_MOLECULES = 10**10
# Where every species starts at 0, only a cell-sized compartment together with minute rates shows real moles.
LARGEST_REAL_VOLUME = Fraction(1, 10**9)


@dataclass(frozen=True)
class Scale:
    molecules: Fraction
    note: str | None = None
    problem: Problem | None = None


def nearest(value: Fraction) -> int:
    return math.floor(value + Fraction(1, 2))


def is_whole(value: Fraction) -> bool:
    """Up to the rounding of the tool that wrote the file, as in 7.000000000000001. A tiny amount is not 0."""
    return abs(value - nearest(value)) <= min(abs(value) / 10**9, Fraction(1, 1000))


def given_scale(molecules: Fraction) -> Scale:
    scale = decimal(molecules)
    return Scale(
        molecules,
        f"One substance unit is {scale} molecules: counts are {scale} times the amounts, rounded, and a propensity "
        f"is {scale} times its law at counts / {scale}.",
    )


def find_scale(description: Description, start: Start) -> Scale:
    amounts = _telling_amounts(description, start)
    moles = _moles_per_unit(description, amounts)
    if not any(amounts.values()):
        return _scale_from_rates(description, start, moles)
    if all(map(is_whole, amounts.values())):
        labelled = any(description.species[name].moles_per_unit for name in amounts)
        return Scale(
            Fraction(1), "The initial amounts are whole numbers, and are read as molecule counts." if labelled else None
        )
    largest = max(amounts.values())
    if moles and largest <= LARGEST_REAL_AMOUNT and 1 <= nearest(largest * moles * AVOGADRO) <= MOST_REAL_MOLECULES:
        return _real_moles(moles, "The initial amounts are")
    fractional = [
        f"{description.label(name)} = {decimal(value)}" for name, value in amounts.items() if not is_whole(value)
    ]
    return Scale(
        Fraction(1),
        problem=Problem(
            f"the initial amounts are not molecule counts: {listing(fractional)}",
            "Pass --scale N, the number of molecules in one substance unit of the file (1 nM in 1 fL is 0.6 "
            "molecules).\nIf the amounts are counts after all, --scale 1 rounds them.",
        ),
    )


def _telling_amounts(description: Description, start: Start) -> dict[str, Fraction]:
    """Those of every species but the ones that follow a rule, and fixed placeholders that nothing reads."""
    formulas = [*description.rules.values(), *(reaction.law for reaction in description.reactions)]
    read = frozenset().union(*map(symbols_in, formulas))
    return {
        name: amount.value
        for name, species in description.species.items()
        if name not in description.rules and (name in read or not species.fixed)
        if isinstance(amount := start.amount(name), Number) and amount.value >= 0
    }


def _moles_per_unit(description: Description, amounts: Mapping[str, Fraction]) -> Fraction | None:
    """The declared multiple of a mole, if the species agree on it."""
    declared = {description.species[name].moles_per_unit or Fraction(1) for name in amounts}
    return declared.pop() if len(declared) == 1 else None


def _real_moles(moles: Fraction, subject: str) -> Scale:
    unit = "real moles" if moles == 1 else f"real amounts, in the file's unit of {decimal(moles)} mol"
    return Scale(
        moles * AVOGADRO,
        f"{subject} {unit}. They are converted with Avogadro's number, to {decimal(moles * AVOGADRO)} molecules "
        "for each unit; --scale sets another factor.",
    )


def _scale_from_rates(description: Description, start: Start, moles: Fraction | None) -> Scale:
    sizes = [start.values[species.compartment] for species in description.species.values()]
    if moles and any(isinstance(size, Number) and size.value <= LARGEST_REAL_VOLUME for size in sizes):
        rates = [start.values[reaction.id] for reaction in description.reactions]
        fastest = max((abs(rate.value) for rate in rates if isinstance(rate, Number)), default=0)
        if 0 < fastest <= LARGEST_REAL_AMOUNT and fastest * moles * AVOGADRO <= MOST_REAL_MOLECULES:
            return _real_moles(moles, "Every species starts at 0. Judging by the rates and the volume, amounts are")
        # Nothing happens until a count is set, and then the constants are still those of molar concentrations.
        if not fastest and all(each.moles_per_unit and not each.means_amount for each in description.species.values()):
            return _real_moles(moles, "Every species starts at 0. Judging by the units and the volume, amounts are")
    if not any(species.moles_per_unit for species in description.species.values()):
        return Scale(Fraction(1))
    return Scale(
        Fraction(1),
        "Every species starts at 0, and amounts are read as molecule counts. If the file means concentrations, "
        "pass --scale.",
    )
