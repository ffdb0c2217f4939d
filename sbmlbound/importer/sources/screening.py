"""Checks XML before libSBML sees it, and hands on only the part that bears on the dynamics.

libSBML crashes on deep formulas, expands entities, and opens whatever file a `comp` model names. The copy made here
has no notes, annotations, layout or namespace prefixes, and keeps every element on its line, for error messages.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.parsers import expat

from sbmlbound.importer.description import Refusal
from sbmlbound.importer.limits import MAX_FORMULA_CHAIN, MAX_XML_DEPTH
from sbmlbound.importer.messages import CORRECT_IT
from sbmlbound.importer.sources.decoding import WHAT_IS_READ, web_page
from sbmlbound.importer.sources.math_checks import SEPARATOR, Element, fault_in, respelled
from sbmlbound.importer.sources.packages import Packages
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.obstacles import obstacle
from sbmlbound.language.text import excerpt

MAIN_MODEL = ""
_DECLARATION = re.compile(r"(\s*)<\?xml\s[^>]*\?>")
_UTF8_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level([123])(?:/version(\d+)(?:/core)?)?")
_MATHML = "http://www.w3.org/1998/Math/MathML"
_RANDOM_DRAW = "http://sbml.org/annotations/distribution"
_UNDECLARED = "undeclared:"
_FOR_READERS = ("notes", "annotation", "annotations", "annotation-xml", "message")
# The attributes that the flattener would drop with their submodel, and those that it ignores without a prefix.
_INHERITED_BY_SPECIES = ("substanceUnits", "conversionFactor")
_OF_EVERY_ELEMENT = ("id", "name", "metaid", "sboTerm")
_ESCAPES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\n": " ", "\u00a0": " "})
_OTHER_FORMATS = {
    "COPASI": "a COPASI file. In COPASI, choose File > Export SBML",
    "sedML": "a SED-ML experiment. Pass the model that it names",
    "omexManifest": "the manifest of a COMBINE archive. Pass the whole archive, or the model in it",
    "model": "probably CellML. Convert it to SBML",
    "vcml": "a Virtual Cell file (VCML). In VCell, export an application as SBML",
    "sbgn": "an SBGN diagram, which has no rates",
    "pathway": "a KEGG pathway (KGML), which has no rates",
    "Pathway": "a WikiPathways diagram (GPML), which has no rates",
    "RDF": "RDF, such as BioPAX or an archive's metadata, which has no rates",
    "Model": "probably a StochKit model. Convert it to SBML",
}
Attributes = dict[tuple[str, str], str]  # by namespace and name


class Header(NamedTuple):
    level: int
    version: int

    @property
    def namespace(self) -> str:
        version = f"/version{self.version}" if self > (2, 1) else ""
        return f"http://www.sbml.org/sbml/level{self.level}{version}{'/core' if self.level == 3 else ''}"

    def __str__(self) -> str:
        return f'<sbml xmlns="{self.namespace}" level="{self.level}" version="{self.version}"'


@dataclass
class Definition:
    """A model inside a document, as far as the cost of flattening goes."""

    elements: int = 0
    submodels: list[str] = field(default_factory=list)
    inherited: Attributes = field(default_factory=dict)  # by its species
    external: tuple[str, str] | None = None  # the file, and the model in it


@dataclass
class Screened:
    text: str = ""
    # What the namespace says, which is how `text` starts, and then what `level` and `version` say, if that differs.
    headers: list[Header] = field(default_factory=list)
    header_is_sound: bool = True
    definitions: dict[str, Definition] = field(default_factory=dict)
    problems: list[Refusal] = field(default_factory=list)
    skipped_packages: list[str] = field(default_factory=list)


def with_utf8_declaration(text: str) -> str:
    declared = _DECLARATION.match(text)
    return _UTF8_DECLARATION + (declared[1] + text[declared.end() :] if declared else text)


def screen(text: str, label: str, link: Callable[[str, str], str] = lambda source, _: source) -> Screened:
    """`link` is given each file that a `comp` model names, with its MD5 sum, and returns a name to put in its place."""
    return _Screen(label, link).run(with_utf8_declaration(text))


class _Screen:
    def __init__(self, label: str, link: Callable[[str, str], str]) -> None:
        self.label, self.link = label, link
        self.result = Screened()
        self.output = [_UTF8_DECLARATION]
        self.line = 1
        self.open: list[Element] = []
        self.skipped: list[str] = []  # the open elements that are left out
        self.core = ""
        self.packages = Packages({})
        self.definition = Definition()
        self.function = ""
        self.draws = False  # whether that function stands for a random draw
        self.body: slice | None = None  # its formula, in the output
        # Expat's own handling of namespaces stops at an undeclared prefix, even inside what is left out.
        self.namespaces = [{"": "", "xml": "xml"}]
        self.parser = expat.ParserCreate("utf-8")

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
        self.result.problems, self.result.skipped_packages = self.packages.problems(), self.packages.left_out()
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

    def resolve(self, name: str, written: dict[str, str]) -> tuple[str, str, Attributes]:
        """The namespace, the tag and the attributes of an element."""
        declared = {key[6:]: uri.strip() for key, uri in written.items() if key.partition(":")[0] == "xmlns"}
        known = self.namespaces[-1] | declared if declared else self.namespaces[-1]
        if len(known) > MAX_XML_DEPTH:
            raise self.too_large(f"declares more than {MAX_XML_DEPTH} namespaces")
        self.namespaces.append(known)

        def split(qualified: str, default: str) -> tuple[str, str]:
            prefix, _, local = qualified.rpartition(":")
            return known.get(prefix, _UNDECLARED + prefix) if prefix else default, local

        attributes = {split(key, ""): value for key, value in written.items() if key.partition(":")[0] != "xmlns"}
        return *split(name, known[""]), attributes

    def skips(self, namespace: str, tag: str) -> bool:
        is_draw = bool(self.function) and (namespace == _RANDOM_DRAW or tag == "drawFromDistribution")
        if not (self.skipped or is_draw or tag in _FOR_READERS or namespace in self.packages.unread):
            return False
        if is_draw:
            self.draws = True
        elif all(outer.startswith("listOf") for outer in self.skipped) and not tag.startswith("listOf"):
            self.packages.meet(namespace, tag)
        self.skipped.append(tag)
        return True

    def start(self, name: str, written: dict[str, str]) -> None:
        if len(self.open) + len(self.skipped) >= MAX_XML_DEPTH:
            raise self.too_large(f"is nested more than {MAX_XML_DEPTH} elements deep")
        namespace, tag, attributes = self.resolve(name, written)
        if not self.open:
            self.root(namespace, tag, attributes)
            return
        if self.skips(namespace, tag):
            return
        parent, declaration = self.open[-1], ""
        self.record(tag, attributes)
        parent.children.append(tag)
        parent.text += [SEPARATOR] if tag == "sep" else []
        if prefix := self.packages.prefixes.get(namespace):
            if tag != "modelDefinition":
                attributes = {
                    (uri or ("" if key in _OF_EVERY_ELEMENT else namespace), key): value
                    for (uri, key), value in attributes.items()
                }
            tag, namespace = f"{prefix}:{tag}", self.core
        elif tag == "math" or parent.namespace == _MATHML:
            declaration, namespace = f' xmlns="{_MATHML}"' if tag == "math" else "", _MATHML
        elif namespace not in (self.core, ""):
            raise self.invalid(f"<{tag}> is from {excerpt(namespace)!r}, which is no package that the file declares")
        self.write(Element(tag, namespace, {key: value for (uri, key), value in attributes.items() if not uri}))
        self.output.append(f"<{tag}{declaration}{self.attributes(attributes, namespace)}>")

    def write(self, element: Element) -> None:
        self.output.append("\n" * (self.parser.CurrentLineNumber - self.line))
        self.line, element.start = self.parser.CurrentLineNumber, len(self.output)
        self.open.append(element)

    def end(self, name: str) -> None:
        self.namespaces.pop()
        if self.skipped:
            self.skipped.pop()
            return
        element = self.open.pop()
        self.output.append(f"</{element.tag}>")
        if element.tag == "functionDefinition":
            if self.draws and self.body:
                draw = obstacle(f"the function {excerpt(self.function)!r}, which draws a random number")
                self.replace(self.body, f"<ci>{draw.species.translate(_ESCAPES)}</ci>")
            self.function, self.draws, self.body = "", False, None
        if element.namespace == _MATHML:
            self.end_math(element, self.open[-1])

    def end_math(self, element: Element, parent: Element) -> None:
        if fault := fault_in(element):
            raise self.invalid(fault)
        span = slice(element.start, len(self.output))
        if (spelling := respelled(element, parent)) is not None:
            self.replace(span, spelling)
        if parent.tag == "lambda":
            self.body = span
        chain = len(element.children) + element.longest_chain
        if chain > MAX_FORMULA_CHAIN:
            raise self.too_long()
        parent.longest_chain = max(parent.longest_chain, chain)

    def replace(self, span: slice, text: str) -> None:
        """Keeps the number of lines and of pieces."""
        old = self.output[span]
        self.output[span] = [text + "\n" * "".join(old).count("\n"), *[""] * (len(old) - 1)]

    def characters(self, text: str) -> None:
        if not self.skipped and not text.isspace():
            self.open[-1].text.append(text)
            self.output.append(text.translate(_ESCAPES))

    def root(self, namespace: str, tag: str, attributes: Attributes) -> None:
        if tag.lower() == "html":
            raise web_page(self.label)
        if tag != "sbml":
            kind = _OTHER_FORMATS.get(tag, f"XML whose top element is <{excerpt(tag, 40)}>")
            raise ModelError(f"{self.label} is not SBML: it is {kind}\n{WHAT_IS_READ}")
        if not (core := _CORE.fullmatch(namespace)):
            raise ModelError(
                f"{self.label} is not SBML: its namespace is {excerpt(namespace)!r}\n"
                'The <sbml> element needs one such as xmlns="http://www.sbml.org/sbml/level3/version2/core".'
            )
        self.core, self.packages = namespace, Packages(attributes)
        stated = [attributes.pop(("", key), attributes.pop((namespace, key), "")).strip() for key in Header._fields]
        claim = Header(*map(int, stated)) if all(re.fullmatch("[1-9]", each) for each in stated) else None
        # Both versions of Level 1 have one namespace.
        header = claim if claim and claim.namespace == namespace else Header(int(core[1]), int(core[2] or 1))
        self.result.headers = [header, claim] if claim and claim != header else [header]
        self.result.header_is_sound = claim == header
        attributes = {key: value for key, value in attributes.items() if key[0] not in self.packages.unread}
        self.write(Element(tag, namespace, {}))
        self.output.append(f"{header}{self.packages.declarations()}{self.attributes(attributes, namespace)}>")

    def record(self, tag: str, attributes: Attributes) -> None:
        read = (self.core, *self.packages.prefixes)
        values = {key: value.strip() for (uri, key), value in attributes.items() if uri in read}
        if tag in ("model", "modelDefinition", "externalModelDefinition"):
            self.definition = self.result.definitions.setdefault(values.get("id", MAIN_MODEL), Definition())
            if self.packages.declarations():
                self.definition.inherited = {("", key): values[key] for key in _INHERITED_BY_SPECIES if key in values}
        self.definition.elements += 1
        if tag == "model":
            self.result.definitions[MAIN_MODEL] = self.definition
        elif tag == "submodel":
            self.definition.submodels.append(values.get("modelRef", MAIN_MODEL))
        elif tag == "externalModelDefinition":
            linked = self.link(values.get("source", ""), values.get("md5", ""))
            attributes.update({key: linked for key in attributes if key[1] == "source"})
            self.definition.external = (linked, values.get("modelRef", MAIN_MODEL))
        elif tag == "species":
            attributes.update({key: value for key, value in self.definition.inherited.items() if key[1] not in values})
        elif tag == "functionDefinition":
            self.function = values.get("id", "")
        if len(re.findall(r"[-+*/^(,]", values.get("formula", ""))) > MAX_FORMULA_CHAIN:
            raise self.too_long()

    def attributes(self, attributes: Attributes, element_namespace: str) -> str:
        written = {}
        for (namespace, name), value in attributes.items():
            # Gone from this version, but still written.
            if name == "fast" and value.strip() in ("false", "0") and "level3/version2" in self.core:
                continue
            if namespace in self.packages.prefixes or namespace == self.core == element_namespace:
                prefix = self.packages.prefixes.get(namespace)
                written[f"{prefix}:{name}" if prefix else name] = value.strip().translate(_ESCAPES)
            elif namespace.startswith(_UNDECLARED) and name not in ("units", "schemaLocation"):
                raise self.invalid(f"the attribute {excerpt(name)!r} has a prefix that the file does not declare")
            else:  # a tool's own, the unit of a number, or a package's
                self.packages.meet(namespace, name)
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
