"""SBML text as one flat libSBML document. libSBML reports failure only in logs and return codes, so all are read."""

import hashlib
import re
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import libsbml

from sbmlbound.importer.description import Description, Refusal
from sbmlbound.importer.limits import MAX_FLATTENED_ELEMENTS, MAX_LINKED_FILES, MAX_SUBMODEL_DEPTH
from sbmlbound.importer.messages import CORRECT_IT, listing, refuse
from sbmlbound.importer.sbml.extraction import extract
from sbmlbound.importer.sbml.isolation import ComplaintError
from sbmlbound.importer.sbml.submodels import Flattener
from sbmlbound.importer.sources.containers import Content, check_size
from sbmlbound.importer.sources.decoding import decode, tidy
from sbmlbound.importer.sources.math_checks import DRAW
from sbmlbound.importer.sources.screening import MAIN_MODEL, Screened, screen, with_utf8_declaration
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.text import excerpt

_HARMLESS_ERRORS = frozenset(
    {
        libsbml.InvalidSBOTermSyntax,
        libsbml.InvalidMetaidSyntax,
        libsbml.InvalidUnitIdSyntax,
        libsbml.InvalidUnitKind,
        libsbml.AllowedAttributesOnUnit,
        libsbml.AllowedAttributesOnUnitDefinition,
        libsbml.EmptyListOfUnits,
        libsbml.EmptyListElement,
        libsbml.EmptyListInReaction,
        libsbml.EmptyListInKineticLaw,
        libsbml.IncorrectOrderInModel,
        libsbml.IncorrectOrderInReaction,
        libsbml.IncorrectOrderInKineticLaw,
    }
)
_MISSING_FLAG = re.compile(
    r"required attribute '(constant|fast|reversible|boundaryCondition|hasOnlySubstanceUnits)' is missing"
)
# Attributes that belong to another level or version of SBML, and that say nothing about the dynamics.
_IDLE_ATTRIBUTE = re.compile(
    r"Attribute '(name|metaid|sboTerm|charge|outside|speciesType|compartmentType)' is not part"
    r"|Attribute '(id|constant|compartment)' is not part .*<(\w*[sS]peciesReference|reaction|kineticLaw|listOf\w+)>"
    r"| unit exponent attribute must"
)
# These would only say in which unit a number is meant. libSBML drops them, so a note names each.
_DROPPED_UNIT = re.compile(r"Attribute '(offset|\w*[uU]nits(?<!OnlySubstanceUnits))' is not part .*<(\w+)>")


def read_sbml(text: str, content: Content, notes: list[str]) -> tuple[Description, str]:
    """The model's description, and SBML text that stands alone."""
    files = _LinkedFiles(notes)
    main = files.screen(text, content)
    document = _parse(main, content.label, notes)
    standalone = with_utf8_declaration(text)
    if main.definitions[MAIN_MODEL].submodels:
        files.count_elements(main, MAIN_MODEL, 0)
        flat = _flatten(main, files, content.label, notes)
        document = _parse(screen(flat, content.label), f"{content.label}, once flattened,", notes)
        notes.append("Submodels are flattened: the ids in a submodel start with its own id and two underscores.")
        standalone = flat if files.screened else standalone
    screened = [main, *files.screened.values()]
    used = ["distrib"] if any(DRAW in each.text for each in screened) else []
    if skipped := [package for each in screened for package in each.skipped_packages if package not in used]:
        notes.append(f"Packages that do not affect the dynamics of this model are left out: {listing(skipped)}.")
    description = extract(document.getModel(), list(dict.fromkeys(notes)))
    problems = [problem for each in screened for problem in each.problems]
    return replace(description, problems=(*problems, *description.problems)), standalone


def _logged_errors(document: Any) -> list[Any]:
    errors = [document.getError(index) for index in range(document.getNumErrors())]
    return [error for error in errors if error.isError() or error.isFatal()]


def _explain(message: str) -> str:
    """libSBML quotes the specification first, and says what it found after the reference."""
    general, _, detail = message.partition("Reference:")
    return excerpt(detail.partition("\n")[2].strip() or general, 300)


def _settle_header(screened: Screened, label: str, notes: list[str]) -> None:
    """Where the header contradicts itself, the rest of the file must fit only one of its levels."""
    first, *others = headers = screened.headers
    texts = {header: screened.text.replace(str(first), str(header), 1) for header in headers}
    fitting = [
        header
        for header, text in texts.items()
        if all(error.getErrorId() in _HARMLESS_ERRORS for error in _logged_errors(libsbml.readSBMLFromString(text)))
    ]
    if len(fitting) != 1 and others and others[0].level != first.level:
        raise ModelError(
            f'{label} has the namespace of SBML Level {first.level}, but says level="{others[0].level}"\n'
            "Its content does not settle which is meant. Correct the <sbml> element, or export the model again."
        )
    header = (fitting or headers)[0]
    screened.text = texts[header]
    notes.append(
        f"The namespace, level and version of {label} do not agree. "
        f"It is read as SBML Level {header.level} Version {header.version}."
    )


def _parse(screened: Screened, label: str, notes: list[str]) -> Any:
    if not screened.header_is_sound:
        _settle_header(screened, label, notes)
    document = libsbml.readSBMLFromString(screened.text)
    problems = []
    for error in _logged_errors(document):
        if _MISSING_FLAG.search(error.getMessage()):
            notes.append("Flags that SBML Level 3 requires are missing, and take the defaults of Level 2.")
        elif dropped := _DROPPED_UNIT.search(error.getMessage()):
            notes.append(
                f"This level of SBML has no attribute {dropped[1]} on <{dropped[2]}>. It is ignored, so nothing is "
                "converted from the unit that it names."
            )
        elif error.getErrorId() in _HARMLESS_ERRORS or _IDLE_ATTRIBUTE.search(error.getMessage()):
            notes.append("libSBML reports errors in the file that do not affect its dynamics.")
        else:
            cause = f"{label} is not valid SBML, at line {error.getLine()}: {_explain(error.getMessage())}"
            problems.append(Refusal(cause, CORRECT_IT))
    if problems:
        refuse([*screened.problems, *problems])
    if document.getModel() is None or MAIN_MODEL not in screened.definitions:
        raise ModelError(f"{label} is an SBML document with no model in it\nExport the model again.")
    return document


class _LinkedFiles:
    """The files that a `comp` model names, each screened, under names of our own."""

    def __init__(self, notes: list[str]) -> None:
        self.screened: dict[str, Screened] = {}
        self._notes = notes
        self._names: dict[str, str] = {}
        self._bytes = 0
        self._elements = 0

    def screen(self, text: str, content: Content) -> Screened:
        def link(uri: str, md5: str) -> str:
            return self._link(content.linked(unquote(re.sub("(?i)^file:", "", uri))), md5)

        return screen(text, content.label, link)

    def _link(self, content: Content, md5: str) -> str:
        if md5 and md5.lower() != hashlib.md5(content.data, usedforsecurity=False).hexdigest():
            self._notes.append(
                f"{content.label} has changed since the model recorded its MD5 sum, and is read as it is."
            )
        self._bytes += len(content.data)
        check_size(self._bytes, "the total of the files that the model refers to")
        if content.path not in self._names:
            if len(self._names) >= MAX_LINKED_FILES:
                raise ModelError(f"the model refers to more than {MAX_LINKED_FILES} files\nExport it flattened.")
            name = self._names[content.path] = f"linked{len(self._names)}.xml"
            text = tidy(decode(content.data, content.label, self._notes), content.label)
            self.screened[name] = self.screen(text, content)
            _parse(self.screened[name], content.label, self._notes)
        return self._names[content.path]

    def count_elements(self, document: Screened, model: str, depth: int) -> None:
        if depth > MAX_SUBMODEL_DEPTH:
            raise ModelError(
                f"submodels are nested more than {MAX_SUBMODEL_DEPTH} deep, or contain themselves\nCorrect the model."
            )
        if model not in document.definitions:
            raise ModelError(f"a submodel refers to {excerpt(model)!r}, which is not defined\nCorrect the model.")
        definition = document.definitions[model]
        if definition.submodels and ("", "conversionFactor") in definition.inherited:
            raise ModelError(
                "a model with submodels has a conversionFactor, and it is not clear whether their species inherit it\n"
                "Give the conversionFactor to each species that it is meant for, and take it off the model."
            )
        self._elements += definition.elements
        if self._elements > MAX_FLATTENED_ELEMENTS:
            raise ModelError(
                f"the submodels expand to more than {MAX_FLATTENED_ELEMENTS:,} elements\nUse fewer copies of them."
            )
        if definition.external:
            self.count_elements(self.screened[definition.external[0]], definition.external[1], depth + 1)
        for submodel in definition.submodels:
            self.count_elements(document, submodel, depth + 1)


def _flatten(main: Screened, files: _LinkedFiles, label: str, notes: list[str]) -> str:
    try:
        return Flattener(main.text, {name: each.text for name, each in files.screened.items()}).flatten(label, notes)
    except ComplaintError as error:
        raise ModelError(
            f"the submodels of {label} cannot be flattened: {_explain(str(error))}\n"
            "Correct them, or export the model as flat SBML."
        ) from None
