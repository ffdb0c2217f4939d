"""Checks XML before libSBML sees it, and hands on only the part that bears on the dynamics.

libSBML crashes on deep formulas, expands entities, and opens whatever file a `comp` model names. The copy made here
has no notes, annotations, layout or namespace prefixes, and keeps every element on its line, for error messages.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from sbmlbound.errors import ModelError
from sbmlbound.importer.decoding import WHAT_IS_READ, web_page
from sbmlbound.importer.description import Problem
from sbmlbound.importer.limits import MAX_FORMULA_CHAIN, MAX_XML_DEPTH
from sbmlbound.importer.math_checks import SEPARATOR, Element, fault_in
from sbmlbound.importer.messages import CORRECT_IT, printable

MAIN_MODEL = ""
_DECLARATION = re.compile(r"(\s*)<\?xml\s[^>]*\?>")
_UTF8_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level[123](/version\d+(/core)?)?")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_MATHML = "http://www.w3.org/1998/Math/MathML"
_RANDOM_DRAW = "http://sbml.org/annotations/distribution"
_UNDERSTOOD_PACKAGES = ("comp", "l3v2extendedmath")
_FOR_READERS = ("notes", "annotation", "annotations", "annotation-xml", "message")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": " ", "\u00a0": " "})
_OTHER_FORMATS = {
    "COPASI": "a COPASI file. In COPASI, choose File > Export SBML",
    "sedML": "a SED-ML experiment. Pass the model that it names",
    "omexManifest": "the manifest of a COMBINE archive. Pass the whole archive, or the model in it",
    "model": "probably CellML. Convert it to SBML",
}


@dataclass
class Definition:
    """A model inside a document, as far as the cost of flattening goes."""

    elements: int = 0
    submodels: list[str] = field(default_factory=list)
    external: tuple[str, str] | None = None  # the file, and the model in it


@dataclass
class Screened:
    text: str = ""
    definitions: dict[str, Definition] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    skipped_packages: list[str] = field(default_factory=list)


def with_utf8_declaration(text: str) -> str:
    declared = _DECLARATION.match(text)
    return _UTF8_DECLARATION + (declared[1] + text[declared.end() :] if declared else text)


def screen(text: str, label: str, link: Callable[[str], str]) -> Screened:
    """`link` is given each file that a `comp` model names, and returns the name to put in its place."""
    return _Screen(label, link).run(with_utf8_declaration(text))


class _Screen:
    def __init__(self, label: str, link: Callable[[str], str]) -> None:
        self.label, self.link = label, link
        self.result = Screened()
        self.output = [_UTF8_DECLARATION]
        self.line = 1
        self.open: list[Element] = []
        self.skipping = 0
        self.core = ""
        self.prefixes: dict[str, str] = {"": ""}
        self.skipped: set[str] = set()
        self.definition = Definition()
        self.function = ""
        self.random_draws: list[str] = []
        self.mentioned: set[str] = set()
        self.parser = expat.ParserCreate("utf-8", namespace_separator="\n")

    def run(self, text: str) -> Screened:
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        self.parser.StartDoctypeDeclHandler = self.doctype
        try:
            self.parser.Parse(text.encode(), True)
        except expat.ExpatError as error:
            cut_short = error.code in (3, 5) and self.open  # no element found, unclosed token
            cause = "it ends too early" if cut_short else f"{expat.ErrorString(error.code)} at line {error.lineno}"
            raise ModelError(
                f"{self.label} is not well-formed XML: {cause}\nThe file is damaged. Download or export it again."
            ) from None
        # iBioSim defines every distribution in every file, so only those that a formula calls are refused.
        self.result.problems += [
            Problem(f"function {printable(name)!r} draws a random number", "Replace each random draw by a fixed value.")
            for name in self.random_draws
            if name in self.mentioned
        ]
        self.result.text = "".join(self.output)
        return self.result

    def doctype(self, name: str, system: str | None, public: str | None, has_subset: int) -> None:
        if name.lower() == "html":
            raise web_page(self.label)
        if has_subset or system:
            raise ModelError(
                f"{self.label} has a DOCTYPE that can define XML entities, which are never expanded\n"
                "SBML needs none. Remove the <!DOCTYPE …> part, and write out what its entities stand for."
            )

    def start(self, name: str, attributes: dict[str, str]) -> None:
        namespace, _, tag = name.rpartition("\n")
        if len(self.open) + self.skipping >= MAX_XML_DEPTH:
            raise self.too_large(f"is nested more than {MAX_XML_DEPTH} elements deep")
        if self.skipping or (self.open and (tag in _FOR_READERS or namespace in self.skipped)):
            self.skipping += 1
            if namespace == _RANDOM_DRAW and self.function:
                self.random_draws.append(self.function)
            return
        declarations = "" if self.open else self.root(namespace, tag, attributes)
        self.record(tag, attributes)
        if self.open:
            self.open[-1].children.append(tag)
            self.open[-1].text += [SEPARATOR] if tag == "sep" else []
        if self.prefixes.get(namespace):
            tag, namespace = f"{self.prefixes[namespace]}:{tag}", self.open[-1].namespace
        elif self.open and (tag == "math" or self.open[-1].namespace == _MATHML):
            declarations, namespace = f' xmlns="{_MATHML}"' if tag == "math" else "", _MATHML
        elif namespace not in (self.core, ""):
            raise self.invalid(f"<{tag}> is from {printable(namespace)!r}, which is no package that the file declares")
        elif not self.open or namespace != self.open[-1].namespace:
            declarations += f' xmlns="{namespace}"'
        self.open.append(Element(tag, namespace, attributes))
        if tag == "cn" and attributes.get("type") == "integer":
            attributes = {}  # libSBML's integers have only 32 bits
        line = self.parser.CurrentLineNumber
        self.output.append("\n" * (line - self.line) + f"<{tag}{declarations}{self.attributes(attributes, namespace)}>")
        self.line = line

    def end(self, name: str) -> None:
        if self.skipping:
            self.skipping -= 1
            return
        element = self.open.pop()
        self.output.append(f"</{element.tag}>")
        if element.tag == "functionDefinition":
            self.function = ""
        if element.namespace == _MATHML:
            if fault := fault_in(element):
                raise self.invalid(fault)
            if element.tag == "ci":
                self.mentioned.add("".join(element.text).strip())
            chain = len(element.children) + element.longest_chain
            if chain > MAX_FORMULA_CHAIN:
                raise self.too_long()
            self.open[-1].longest_chain = max(self.open[-1].longest_chain, chain)

    def characters(self, text: str) -> None:
        if not self.skipping and not text.isspace():
            self.open[-1].text.append(text)
            self.output.append(text.translate(_ESCAPES))

    def root(self, namespace: str, tag: str, attributes: dict[str, str]) -> str:
        """Decides on each package, and returns the declarations of those that are read."""
        if tag.lower() == "html":
            raise web_page(self.label)
        if tag != "sbml":
            kind = _OTHER_FORMATS.get(tag, f"XML whose top element is <{printable(tag, 40)}>")
            raise ModelError(f"{self.label} is not SBML: it is {kind}\n{WHAT_IS_READ}")
        if not _CORE.fullmatch(namespace):
            raise ModelError(
                f"{self.label} is not SBML: its namespace is {printable(namespace)!r}\n"
                'The <sbml> element needs one such as xmlns="http://www.sbml.org/sbml/level3/version2/core".'
            )
        self.core, declarations = namespace, ""
        for key, required in attributes.items():
            uri, _, attribute = key.rpartition("\n")
            if attribute != "required" or not uri:
                continue
            package = match[1] if (match := _PACKAGE.fullmatch(uri)) else printable(uri)
            if package in _UNDERSTOOD_PACKAGES:
                self.prefixes[uri] = package
                declarations += f' xmlns:{package}="{uri}"'
                continue
            self.skipped.add(uri)
            if required.strip() in ("false", "0"):
                self.result.skipped_packages.append(package)
            else:
                cause = f"the file requires the SBML package {package!r}"
                self.result.problems.append(Problem(cause, "Only the package 'comp' is read. Export plain SBML."))
        return declarations

    def record(self, tag: str, attributes: dict[str, str]) -> None:
        values = {key.rpartition("\n")[2]: value.strip() for key, value in attributes.items()}
        if tag in ("model", "modelDefinition", "externalModelDefinition"):
            self.definition = self.result.definitions.setdefault(values.get("id", MAIN_MODEL), Definition())
        self.definition.elements += 1
        if tag == "model":
            self.result.definitions[MAIN_MODEL] = self.definition
        elif tag == "submodel":
            self.definition.submodels.append(values.get("modelRef", MAIN_MODEL))
        elif tag == "externalModelDefinition":
            linked = self.link(values.get("source", ""))
            attributes.update({key: linked for key in attributes if key.rpartition("\n")[2] == "source"})
            self.definition.external = (linked, values.get("modelRef", MAIN_MODEL))
        elif tag == "functionDefinition":
            self.function = values.get("id", "")
        elif "idRef" in values:  # a port or a replacement may hand a function to another model
            self.mentioned.add(values["idRef"])
        if len(re.findall(r"[-+*/^(,]", values.get("formula", ""))) > MAX_FORMULA_CHAIN:
            raise self.too_long()

    def attributes(self, attributes: dict[str, str], element_namespace: str) -> str:
        written = {}
        for key, value in attributes.items():
            namespace, _, name = key.rpartition("\n")
            # Attributes of other namespaces are a tool's own, or the unit of a number.
            if (name, value) == ("fast", "false") and "level3/version2" in self.core:  # gone, but still written
                continue
            if namespace in self.prefixes or namespace == self.core == element_namespace:
                prefix = self.prefixes.get(namespace)
                written[f"{prefix}:{name}" if prefix else name] = value.strip().translate(_ESCAPES)
        return "".join(f' {name}="{value}"' for name, value in written.items())

    def invalid(self, fault: str) -> ModelError:
        return ModelError(
            f"{self.label} is not valid SBML, at line {self.parser.CurrentLineNumber}: {fault}\n{CORRECT_IT}"
        )

    def too_long(self) -> ModelError:
        return self.too_large(f"has a formula with more than {MAX_FORMULA_CHAIN:,} terms in a row")

    def too_large(self, what: str) -> ModelError:
        return ModelError(
            f"{self.label} {what}, at line {self.parser.CurrentLineNumber}\nThat is past the limit. Simplify it."
        )
