"""The declared units that matter: of time, of substance, and those that a law or a species has of its own."""

from collections import Counter
from fractions import Fraction
from typing import Any

import libsbml

from sbmlbound.importer.description import AVOGADRO, MOLE, Substance
from sbmlbound.importer.messages import decimal
from sbmlbound.kernel.model.expression import Number
from sbmlbound.language.folding import from_float
from sbmlbound.language.text import excerpt

_TIME_UNITS = {
    Fraction(1, 10**9): "ns",
    Fraction(1, 10**6): "µs",
    Fraction(1, 1000): "ms",
    Fraction(1): "s",
    Fraction(60): "min",
    Fraction(3600): "h",
    Fraction(86400): "days",
    Fraction(604800): "weeks",
    Fraction(31536000): "years",
    Fraction(31557600): "years",
}
# A kind of unit as another kind, a power of that, and a factor.
_SAME_AS = {
    **dict.fromkeys(("litre", "liter"), ("metre", 3, Fraction(1, 1000))),
    "meter": ("metre", 1, Fraction(1)),
    "dimensionless": ("dimensionless", 0, Fraction(1)),
    "avogadro": ("mole", 1, Fraction(1)),
}
# What Levels 1 and 2 mean by these ids, unless the file defines them.
_DEFAULTS = {
    "substance": ("mole", 1),
    "time": ("second", 1),
    "volume": ("litre", 1),
    "area": ("metre", 2),
    "length": ("metre", 1),
}
_MOLE_UNITS = {Fraction(1, 1000**n): f"{prefix}mol" for n, prefix in enumerate(["", "m", "µ", "n", "p", "f"])}
_EXPONENTS = range(-9, 10)
_MOST_FACTORS = 20


def _factors(model: Any, unit_id: str) -> tuple[Fraction, dict[str, int]] | None:
    """A unit as a number times powers of base units."""
    definition = model.getUnitDefinition(unit_id)
    if definition is None:
        kind, power = _DEFAULTS.get(unit_id, (unit_id, 1))
        parts = [(kind, float(power), 1.0, 0)]
    elif definition.getNumUnits() > _MOST_FACTORS or any(unit.getOffset() for unit in definition.getListOfUnits()):
        return None
    else:
        parts = [
            (libsbml.UnitKind_toString(u.getKind()), u.getExponentAsDouble(), u.getMultiplier(), int(u.getScale()))
            for u in definition.getListOfUnits()
        ]
    # Tools also write a product, such as µmol/l × µm³, or a dimensionless factor times a mole.
    multiple, powers = Fraction(1), Counter[str]()
    for kind, exponent, written, scale in parts:
        multiplier = from_float(written)
        if (
            not isinstance(multiplier, Number)
            or multiplier.value <= 0
            or abs(scale) > 100
            or exponent not in _EXPONENTS
        ):
            return None
        kind, power, size = _SAME_AS.get(kind, (kind, 1, Fraction(1)))
        multiple *= (multiplier.value * Fraction(10) ** scale * size) ** int(exponent)
        powers[kind] += power * int(exponent)
    return multiple, {kind: power for kind, power in powers.items() if power}


def _multiple_of(base: str, model: Any, unit_id: str) -> Fraction | None:
    """How many of the base unit make one of this unit, if it is such a multiple."""
    factors = _factors(model, unit_id)
    return factors[0] if factors and factors[1] == {base: 1} else None


def time_unit(model: Any) -> str | None:
    """The unit that the file declares. Below Level 3 the default is a second, but files rarely mean it."""
    if model.getLevel() >= 3:
        seconds = _multiple_of("second", model, model.getTimeUnits())
    else:
        laws = [reaction.getKineticLaw() for reaction in model.getListOfReactions() if reaction.isSetKineticLaw()]
        is_meant = model.getUnitDefinition("time") or any(law.getTimeUnits() not in ("", "time") for law in laws)
        seconds = _multiple_of("second", model, "time") if is_meant else None
    return None if seconds is None else _TIME_UNITS.get(seconds, f"× {decimal(seconds)} s")


def substance(model: Any, species: Any) -> Substance | None:
    unit_id = species.getSubstanceUnits() or (model.getSubstanceUnits() if model.getLevel() >= 3 else "substance")
    if not unit_id and species.getHasOnlySubstanceUnits():
        return None
    return _substance(model, unit_id)


def _substance(model: Any, unit_id: str) -> Substance | None:
    if unit_id in ("", "substance") and model.getUnitDefinition(unit_id) is None:
        return MOLE
    if (moles := _multiple_of("mole", model, unit_id)) is not None:
        # Some tools spell one molecule as a mole over Avogadro's number, to however many digits.
        if abs(moles * AVOGADRO - 1) < Fraction(1, 1000):
            return Substance("item", "item", Fraction(1))
        return Substance(_MOLE_UNITS.get(moles, f"{decimal(moles)} mol"), "mole", moles * AVOGADRO)
    if (items := _multiple_of("item", model, unit_id)) is not None:
        return Substance("item" if items == 1 else f"{decimal(items)} items", "item", items)
    if _factors(model, unit_id) == (Fraction(1), {}):
        return None
    return Substance(excerpt(unit_id, 40), "other", Fraction(0))


def extent(model: Any) -> Substance | None:
    """The unit of the laws, which Level 3 declares apart from that of the species."""
    return _substance(model, model.getExtentUnits()) if model.getLevel() >= 3 and model.getExtentUnits() else None


def ratio(model: Any, unit_id: str, other_id: str) -> Fraction | None:
    """How many of the other unit make one of the first, if they measure the same thing."""
    if unit_id == other_id:
        return Fraction(1)
    one, other = _factors(model, unit_id), _factors(model, other_id)
    return one[0] / other[0] if one and other and one[1] == other[1] else None
