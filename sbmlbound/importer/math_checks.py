"""Faults in MathML that libSBML lets pass, and reads as something else: `<cn> 1,5 </cn>` becomes 1."""

import re
from dataclasses import dataclass, field

from sbmlbound.importer.messages import printable

SEPARATOR = "<sep/>"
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


@dataclass
class Element:
    """An XML element, with what has been seen inside it so far."""

    tag: str
    namespace: str
    attributes: dict[str, str]
    children: list[str] = field(default_factory=list)
    text: list[str] = field(default_factory=list)
    longest_chain: int = 0


def fault_in(element: Element) -> str | None:
    """What is wrong with a complete MathML element, if anything."""
    text = "".join(element.text)
    if element.tag == "cn":
        return _fault_in_number(text, element.attributes)
    if element.tag == "ci":
        return None if _ID.fullmatch(text) else f"{printable(text, 40)!r} is not an id"
    if text.strip() and element.tag != "csymbol":
        return f"the text {printable(text, 40)!r} is neither in <cn> nor in <ci>"
    if element.tag != "apply":
        return None
    if not element.children or element.children[0] in _OPERANDS - {"ci", "csymbol"}:
        return "<apply> does not begin with an operator"
    operator, *operands = element.children
    if operands and (operator, operands[0]) in (("root", "degree"), ("log", "logbase")):
        operands = operands[1:]
    return next((f"<{tag}> stands where a value should" for tag in operands if tag not in _OPERANDS), None)


def _fault_in_number(text: str, attributes: dict[str, str]) -> str | None:
    kind = attributes.get("type", "real").strip()
    if attributes.get("base", "10").strip() != "10":
        return "a number is not in base 10"
    if kind not in _NUMBERS or not _NUMBERS[kind].fullmatch(text):
        return f"{printable(text, 40)!r} is not a number of type {printable(kind, 20)!r}"
    if kind in ("real", "integer") and float(text) == 0 and re.search("[1-9]", text.lower().partition("e")[0]):
        return f"{printable(text, 40)} is too small for a double"
    return None
