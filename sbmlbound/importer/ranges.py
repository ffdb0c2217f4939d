"""A model in which some parameters are known only to lie in a range."""

from collections.abc import Iterable, Mapping
from fractions import Fraction

from sbmlbound.importer.description import Description
from sbmlbound.importer.kinetics.building import Recipe
from sbmlbound.importer.kinetics.options import _find_id
from sbmlbound.importer.messages import decimal
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.ranges import ParameterBox, Range
from sbmlbound.language.numbers import exact


def read_ranges(model: ImportedModel, given: object) -> ParameterBox:
    """From a mapping of ids or names to pairs, or to text such as "0.1:0.4". The order is kept."""
    assert isinstance(model._revise, Recipe)
    return _box(model._revise.file.description, given)


def _box(description: Description, given: object) -> ParameterBox:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise OptionError(f"ranges must map names to pairs, as in ranges={{'k': (0.1, 0.4)}}, not {given!r:.60}")
    box: dict[str, Range] = {}
    known = {**description.quantities, **description.species}
    for name, ends in given.items():
        identifier = _find_id(description, name, "give a range to", "parameter, compartment or species", known)
        if box.setdefault(identifier, own := Range(identifier, *_ends(ends, name))) != own:
            raise OptionError(f"{description.label(identifier)} has two different ranges\nKeep one of them.")
    return tuple(box.values())


def _ends(given: object, name: str) -> tuple[Fraction, Fraction]:
    is_pair = isinstance(given, Iterable) and not isinstance(given, Mapping | set | frozenset | bytes | range)
    parts = given.split(":") if isinstance(given, str) else given if is_pair else ()
    try:
        first, second = parts  # type: ignore[misc]
    except (TypeError, ValueError):
        raise OptionError(
            f"--range {name} needs a least and a greatest value, not {given!r:.60}\n"
            f"Write it as in --range {name}=0.1:0.4, or in Python as ranges={{{name!r}: (0.1, 0.4)}}."
        ) from None
    low, high = exact(first, f"the low end of --range {name}"), exact(second, f"the high end of --range {name}")
    if low > high:
        raise OptionError(
            f"--range {name} runs backward, from {decimal(low)} to {decimal(high)}\n"
            f"Give the least value first: {name}={decimal(high)}:{decimal(low)}."
        )
    return low, high
