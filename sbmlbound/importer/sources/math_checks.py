"""MathML that libSBML gets wrong: faults that it lets pass (`<cn> 1,5 </cn>` becomes 1), and forms it cannot read."""

import html
import re
from dataclasses import dataclass, field

from sbmlbound.kernel.model.expression import Count
from sbmlbound.language.obstacles import obstacle, obstacles_in
from sbmlbound.language.text import excerpt

SEPARATOR = "<sep/>"
# libSBML reads the copy without its packages, so a draw becomes a call to a function whose name begins so.
DRAW = "sbmlbound__draw_"
_WHOLE = r"\s*[+-]?[0-9]+\s*"
_DECIMAL = r"\s*[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_REAL = rf"{_DECIMAL}(?:[eE][+-]?[0-9]+)?\s*"
_NUMBERS = {
    "real": re.compile(_REAL),
    "integer": re.compile(_REAL),
    "rational": re.compile(f"{_WHOLE}{SEPARATOR}{_WHOLE}"),
    "e-notation": re.compile(f"{_REAL}{SEPARATOR}{_WHOLE}"),
}
_ID = re.compile(r"\s*[A-Za-z_][A-Za-z0-9_]*\s*")
_OPERANDS = frozenset(
    {"apply", "ci", "cn", "csymbol", "piecewise", "semantics"}
    | {"true", "false", "pi", "exponentiale", "infinity", "notanumber"}
)
_WRAPPERS = ("degree", "logbase", "otherwise", "bvar")
_CONTAINERS = ("math", "apply", "piecewise", "piece", "lambda", "semantics", *_WRAPPERS)
_SYMBOL = re.compile(r"http://www\.sbml\.org/sbml/symbols/(?:(time|delay|avogadro|rateOf)|distrib/(\w+))")


@dataclass
class Element:
    """An XML element, with what has been seen inside it so far."""

    tag: str
    namespace: str
    attributes: dict[str, str]
    children: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    longest_chain: int = 0
    start: int = 0  # in the screened copy
    obstacle: str = ""  # what its operator is, if libSBML does not know it


def fault_in(element: Element) -> str | None:
    """What is wrong with a complete MathML element, if anything."""
    text = "".join(element.text)
    inside = [tag for tag in element.children if (element.tag, tag) != ("cn", "sep")]
    if inside and element.tag not in _CONTAINERS:
        return f"<{element.tag}> cannot hold <{inside[0]}>"
    if element.tag in _WRAPPERS and len(inside) != 1:
        return f"<{element.tag}> holds {len(inside)} values instead of one"
    if inside.count("otherwise") > 1:
        return "<piecewise> has more than one <otherwise>"
    if element.tag == "lambda" and set(inside[:-1]) - {"bvar"}:
        return "<lambda> has more than one formula"
    if element.tag == "cn":
        return _fault_in_number(text, element.attributes)
    if element.tag == "ci":
        return (
            None if _ID.fullmatch(text) or obstacles_in(Count(text.strip())) else f"{excerpt(text, 40)!r} is not an id"
        )
    if text.strip() and element.tag != "csymbol":
        return f"the text {excerpt(text, 40)!r} is neither in <cn> nor in <ci>"
    if element.tag != "apply":
        return None
    if not element.children or element.children[0] in _OPERANDS - {"ci", "csymbol"}:
        return "<apply> does not begin with an operator"
    operator, *operands = element.children
    if operands and (operator, operands[0]) in (("root", "degree"), ("log", "logbase")):
        operands = operands[1:]
    if misplaced := [tag for tag in operands if tag not in _OPERANDS]:
        return f"<{misplaced[0]}> stands where a value should"
    if operator in ("root", "log") and len(operands) != 1:
        return f"<{operator}> has {len(operands)} operands instead of one"
    return None


def respelled(element: Element, parent: Element) -> str | None:
    """Another spelling for a sound element that libSBML cannot read as it is.

    What has no value in a Markov chain becomes the name of an obstacle, to be refused only if a rate reads it.
    """
    text, what = "".join(element.text), element.obstacle
    if element.tag == "math" and not element.children:  # the same as none, but libSBML makes a node of it
        return ""
    if element.tag == "cn":
        kind = element.attributes.get("type", "").strip()
        # libSBML's integers have only 32 bits.
        numbers = [f"<cn>{part}</cn>" for part in text.split(SEPARATOR)]
        if kind == "rational" and re.search(r"\d{10}", text):
            return f"<apply><divide/>{''.join(numbers)}</apply>"
        return numbers[0] if kind == "integer" else None
    if element.tag == "csymbol":
        url = element.attributes.get("definitionURL", "").strip()
        known = _SYMBOL.fullmatch(url)
        if known and known[1]:  # its text means nothing, but libSBML needs some
            return f'<csymbol encoding="text" definitionURL="{url}">{known[1]}</csymbol>'
        what = f"a random draw ({known[2]})" if known else f"the unknown symbol {excerpt(url)!r}"
        if parent.tag == "apply" and len(parent.children) == 1:
            if known and known[2] in ("poisson", "binomial", "bernoulli"):
                return f"<ci>{DRAW}{known[2]}</ci>"
            parent.obstacle = what
    return f"<ci>{html.escape(obstacle(what).species)}</ci>" if what else None


def _fault_in_number(text: str, attributes: dict[str, str]) -> str | None:
    kind = attributes.get("type", "real").strip()
    if attributes.get("base", "10").strip() != "10":
        return "a number is not in base 10"
    if kind not in _NUMBERS or not _NUMBERS[kind].fullmatch(text):
        return f"{excerpt(text, 40)!r} is not a number of type {excerpt(kind, 20)!r}"
    if underflows(text.partition(SEPARATOR)[0]):
        return f"{excerpt(text, 40)} is too small for a double"
    return None


def underflows(number: str) -> bool:
    return float(number) == 0 and bool(re.search("[1-9]", number.lower().partition("e")[0]))
