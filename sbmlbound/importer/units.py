"""The two declared units that matter: that of time, for display, and that of substance, for real moles."""

from collections import Counter
from fractions import Fraction
from typing import Any

import libsbml

from sbmlbound.importer.folding import from_float
from sbmlbound.importer.messages import decimal
from sbmlbound.network.expression import Number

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
}
_EXPONENTS = range(-9, 10)
_MOST_FACTORS = 20


def _multiple_of(base: str, model: Any, unit_id: str) -> Fraction | None:
    """How many of the base unit make one of this unit, if it is such a multiple."""
    definition = model.getUnitDefinition(unit_id)
    if definition is None:
        return Fraction(1) if unit_id == base else None
    if definition.getNumUnits() > _MOST_FACTORS:
        return None
    # Tools also write a product, such as µmol/l × µm³, or a dimensionless factor times a mole.
    multiple, powers = Fraction(1), Counter[str]()
    for unit in definition.getListOfUnits():
        kind, exponent = libsbml.UnitKind_toString(unit.getKind()), unit.getExponentAsDouble()
        multiplier, scale = from_float(unit.getMultiplier()), int(unit.getScale())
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
    return multiple if powers == Counter({base: 1}) else None


def time_unit(model: Any) -> str | None:
    """The unit that the file declares. Below Level 3 the default is a second, but files rarely mean it."""
    seconds = _multiple_of("second", model, model.getTimeUnits() if model.getLevel() >= 3 else "time")
    return None if seconds is None else _TIME_UNITS.get(seconds, f"× {decimal(seconds)} s")


def moles_per_unit(model: Any, species: Any) -> Fraction | None:
    unit_id = species.getSubstanceUnits() or (model.getSubstanceUnits() if model.getLevel() >= 3 else "substance")
    if not unit_id and species.getHasOnlySubstanceUnits():
        return None
    if unit_id in ("", "substance") and model.getUnitDefinition(unit_id) is None:
        return Fraction(1)
    return _multiple_of("mole", model, unit_id)
