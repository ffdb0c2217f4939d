"""The importer's one entry point."""

import hashlib
from dataclasses import replace

from sbmlbound.importer.kinetics.building import ParsedFile, Recipe
from sbmlbound.importer.kinetics.options import Reading
from sbmlbound.importer.model import FrozenMap, ImportedModel
from sbmlbound.importer.sbml.antimony_text import antimony_to_sbml
from sbmlbound.importer.sources.archives import unpack
from sbmlbound.importer.sources.containers import Content, folder_reader
from sbmlbound.importer.sources.decoding import decode, is_xml, tidy
from sbmlbound.importer.sources.locating import from_memory, read_source
from sbmlbound.runtime.settings import READING, Settings


def read_model(source: object, settings: Settings) -> ImportedModel:
    """A model keeps the options that it was read with, unless they are given again."""
    if not isinstance(source, ImportedModel):
        return recipe_of(source)(settings)
    return source._revise(settings) if settings.given(READING) not in ({}, {"kinetics": source.kinetics}) else source


def recipe_of(source: object) -> Recipe:
    if not isinstance(source, ImportedModel):
        return Recipe(_parse(source), Reading())
    assert isinstance(source._revise, Recipe)
    return source._revise


def _parse(source: object) -> ParsedFile:
    notes: list[str] = []
    packed, name = _from_live_model(source, notes) or read_source(source)
    content = unpack(packed, notes)
    text = tidy(decode(content.data, content.label, notes), content.label)
    if not is_xml(text):
        text = antimony_to_sbml(text, content, notes)

    from sbmlbound.importer.sbml.documents import read_sbml  # libSBML is slow to import

    description, sbml = read_sbml(text, content, notes)
    return ParsedFile(description, name, hashlib.sha256(packed.data).hexdigest(), sbml, FrozenMap(content.hashes))


def _from_live_model(source: object, notes: list[str]) -> tuple[Content, str] | None:
    if hasattr(source, "getCurrentSBML"):
        from sbmlbound.importer.sbml.live_models import from_roadrunner

        return from_memory(from_roadrunner(source, notes), "the tellurium model"), "<tellurium model>"
    if hasattr(source, "getSBMLDocument"):
        from sbmlbound.importer.sbml.live_models import from_libsbml

        text, location = from_libsbml(source, notes)
        content = from_memory(text, "the libsbml document")
        if location is not None:
            content = replace(content, read_sibling=folder_reader(location))
        return content, "<libsbml document>"
    return None
