"""SBML text as one flat libSBML document. libSBML reports failure only in logs and return codes, so all are read."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import libsbml

from sbmlbound.errors import ModelError
from sbmlbound.importer.containers import Content, check_size
from sbmlbound.importer.decoding import decode, tidy
from sbmlbound.importer.description import Description, Problem
from sbmlbound.importer.extraction import describe
from sbmlbound.importer.isolation import ComplaintError, translate
from sbmlbound.importer.limits import MAX_FLATTENED_ELEMENTS, MAX_LINKED_FILES, MAX_SUBMODEL_DEPTH
from sbmlbound.importer.messages import CORRECT_IT, listing, printable, refuse
from sbmlbound.importer.screening import MAIN_MODEL, Screened, screen, with_utf8_declaration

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
    r"Attribute '(name|metaid|sboTerm|charge|outside|offset|\w*[uU]nits(?<!OnlySubstanceUnits)|\w+Type)' is not part"
    r"|Attribute '(id|constant|compartment)' is not part .*<(\w*[sS]peciesReference|reaction|kineticLaw|listOf\w+)>"
    r"| unit exponent attribute must"
)


def read_sbml(text: str, content: Content, notes: list[str]) -> tuple[Description, str]:
    """The model's description, and SBML text that stands alone."""
    files = _LinkedFiles(notes)
    main = files.screen(text, content)
    document = _parse(main, content.label, notes)
    standalone = with_utf8_declaration(text)
    if main.definitions[MAIN_MODEL].submodels:
        files.count_elements(main, MAIN_MODEL, 0)
        flat = _flatten(main, files, content.label, notes)
        document = _parse(screen(flat, content.label, str), f"{content.label}, once flattened,", notes)
        notes.append("Submodels are flattened: the ids in a submodel start with its own id and two underscores.")
        standalone = flat if files.screened else standalone
    screened = [main, *files.screened.values()]
    if skipped := [package for each in screened for package in each.skipped_packages]:
        notes.append(f"Packages that the file marks as not affecting its dynamics are left out: {listing(skipped)}.")
    description = describe(document.getModel(), list(dict.fromkeys(notes)))
    problems = [problem for each in screened for problem in each.problems]
    return replace(description, problems=(*problems, *description.problems)), standalone


def _logged_errors(document: Any) -> list[Any]:
    errors = [document.getError(index) for index in range(document.getNumErrors())]
    return [error for error in errors if error.isError() or error.isFatal()]


def _explain(message: str) -> str:
    """libSBML quotes the specification first, and says what it found after the reference."""
    general, _, detail = message.partition("Reference:")
    return printable(detail.partition("\n")[2].strip() or general, 300)


def _parse(screened: Screened, label: str, notes: list[str]) -> Any:
    document = libsbml.readSBMLFromString(screened.text)
    problems = []
    for error in _logged_errors(document):
        if _MISSING_FLAG.search(error.getMessage()):
            notes.append("Flags that SBML Level 3 requires are missing, and take the defaults of Level 2.")
        elif error.getErrorId() in _HARMLESS_ERRORS or _IDLE_ATTRIBUTE.search(error.getMessage()):
            notes.append("libSBML reports errors in the file that do not affect its dynamics.")
        else:
            cause = f"{label} is not valid SBML, at line {error.getLine()}: {_explain(error.getMessage())}"
            problems.append(Problem(cause, CORRECT_IT))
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
        return screen(text, content.label, lambda reference: self._link(content.linked(unquote(reference))))

    def _link(self, content: Content) -> str:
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
            raise ModelError(f"a submodel refers to {printable(model)!r}, which is not defined\nCorrect the model.")
        definition = document.definitions[model]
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
    with tempfile.TemporaryDirectory() as folder:
        for name, linked in files.screened.items():
            Path(folder, name).write_text(linked.text, encoding="utf-8")
        try:
            return translate("flatten", main.text, label, notes, folder)
        except ComplaintError as error:
            raise ModelError(
                f"the submodels of {label} cannot be flattened: {_explain(str(error))}\n"
                "Correct them, or export the model as flat SBML."
            ) from None
