"""The importer's one entry point."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

from sbmlbound.importer.antimony_text import antimony_to_sbml
from sbmlbound.importer.archives import unpack
from sbmlbound.importer.building import ParsedFile, Recipe
from sbmlbound.importer.decoding import decode, is_xml, tidy
from sbmlbound.importer.options import Options
from sbmlbound.importer.sources import locate
from sbmlbound.model import FrozenMap, Model, Value


def load(
    source: object,
    *,
    scale: Value | None = None,
    kinetics: str | None = None,
    set: Mapping[str, Any] | None = None,
    hold: str | Iterable[str] | None = None,
    without: str | Iterable[str] | None = None,
) -> Model:
    """Read a model as a Markov chain on molecule counts.

    Args:
        source: A path, `-` for standard input, SBML or Antimony text, a libsbml document, a tellurium model, a
            BioModels id, a bundled example's name, or a Model, which keeps the options that are not given here.
        scale: Molecules per substance unit of the file. By default the initial amounts decide.
        kinetics: "written" (the default), or "combinatorial" to read `k*X^2` as `k*X*(X-1)`.
        set: Parameters, compartment sizes and initial counts to change, by id or name.
        hold: Species to keep at their initial amounts, as boundary species.
        without: Reactions to leave out.

    Raises:
        ModelError: With every reason why the model cannot be used.
        OptionError: If an option cannot be used.

    >>> model = load("substanceOnly species X = 3; decay: X => ; k*X; k = 0.1", set={"X": 20})
    >>> model.network.initial, model.parameters["k"]
    ({'X': 20}, Fraction(1, 10))
    """
    given = {"scale": scale, "kinetics": kinetics, "set": set, "hold": hold, "without": without}
    if not isinstance(source, Model):
        return Recipe(_parse(source), Options())(**given)
    if scale is hold is without is None and kinetics in (None, source.kinetics) and not set:
        return source
    return source._revise(**given)


def _parse(source: object) -> ParsedFile:
    notes: list[str] = []
    packed, name = locate(source, notes)
    content = unpack(packed, notes)
    text = tidy(decode(content.data, content.label, notes), content.label)
    if not is_xml(text):
        text = antimony_to_sbml(text, content, notes)

    from sbmlbound.importer.documents import read_sbml  # libSBML is slow to import

    description, sbml = read_sbml(text, content, notes)
    return ParsedFile(description, name, hashlib.sha256(packed.data).hexdigest(), sbml, FrozenMap(content.hashes))
