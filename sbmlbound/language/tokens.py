"""The words and signs of a condition."""

import re
from dataclasses import dataclass
from typing import Literal

from sbmlbound.kernel.errors import ConditionError
from sbmlbound.language.text import printable

KEYWORDS = ("and", "or", "not", "true", "false")
PLAIN_NAME = re.compile(r"[^\W\d]\w*")

_SPELLINGS = {
    ">=": (">=", "=>", "≥", "⩾", "≧"),
    "<=": ("<=", "=<", "≤", "⩽", "≦"),
    "==": ("==", "="),
    "!=": ("!=", "<>", "~=", "≠"),
    "&&": ("&&", "&", "∧"),
    "||": ("||", "|", "∨"),
    "!": ("!", "¬", "~"),
    "^": ("^", "**"),
    "*": ("*", "·", "⋅", "×"),
    "/": ("/", "÷"),
    "-": ("-", "−", "–"),
    **{sign: (sign,) for sign in "+<>(),"},
}
_SIGNS = {spelling: sign for sign, spellings in _SPELLINGS.items() for spelling in spellings}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<word>{PLAIN_NAME.pattern})"
    r"""|(?P<quoted>"[^"]*"|'[^']*'|`[^`]*`|[“„][^“”]*[“”]|‘[^’]*’)"""
    rf"|(?P<sign>{'|'.join(map(re.escape, sorted(_SIGNS, key=len, reverse=True)))})"
)
_SHOWN_AROUND = 40


@dataclass(frozen=True, slots=True)
class Token:
    kind: Literal["number", "word", "quoted", "sign", "stray", "end"]
    text: str  # a sign in its usual spelling, a quoted name without its quotes
    start: int
    end: int


def tokenize(text: str) -> list[Token]:
    """A character that belongs to no token is `stray`: the parser knows best what to say about it."""
    tokens, position = [], 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        match = _TOKEN.match(text, position)
        if match is None:
            token = Token("stray", text[position], position, position + 1)
        elif match["sign"]:
            token = Token("sign", _SIGNS[match[0]], *match.span())
        elif match["quoted"]:
            token = Token("quoted", match[0][1:-1], *match.span())
        else:
            token = Token("number" if match["number"] else "word", match[0], *match.span())
        tokens.append(token)
        position = token.end
    return [*tokens, Token("end", "", len(text), len(text))]


def error_at(text: str, start: int, end: int, cause: str, *advice: str) -> ConditionError:
    """An error that shows the condition, and points at the place."""
    end = min(end, start + 2 * _SHOWN_AROUND)
    before = ("…" if start > _SHOWN_AROUND else "") + text[max(0, start - _SHOWN_AROUND) : start]
    after = text[end : end + _SHOWN_AROUND] + ("…" if len(text) > end + _SHOWN_AROUND else "")
    pointer = " " * len(before) + "^" * max(1, end - start)
    lines = (cause, f"  {before}{text[start:end]}{after}", f"  {pointer}", *advice)
    return ConditionError("\n".join(map(printable, lines)))
