"""The two declared units that matter: that of time, for display, and that of substance, for real moles."""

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


def _multiple_of(base: str, model: Any, unit_id: str) -> Fraction | None:
    """How many of the base unit make one of this unit, if it is such a multiple."""
    definition = model.getUnitDefinition(unit_id)
    if definition is None:
        return Fraction(1) if unit_id == base else None
    if definition.getNumUnits() != 1:
        return None
    unit = definition.getUnit(0)
    if libsbml.UnitKind_toString(unit.getKind()) != base or unit.getExponentAsDouble() != 1:
        return None
    multiplier = from_float(unit.getMultiplier())
    if not isinstance(multiplier, Number) or multiplier.value <= 0 or abs(unit.getScale()) > 100:
        return None
    return multiplier.value * Fraction(10) ** int(unit.getScale())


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
