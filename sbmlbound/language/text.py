"""Text from a file or a user, made safe to show, also on a stream that lacks some signs."""

import locale
import sys
import unicodedata

PLAIN = {
    "≥": ">=",
    "≤": "<=",
    "≠": "!=",
    "·": "*",
    "∞": "inf",
    "²": "^2",
    "τ": "tau",
    "π": "pi",
    "→": "->",
    "−": "-",
    "×": "x",
    "±": "+/-",
    "∅": "0",
    "…": "...",
    "�": "?",
}


def printable(text: str) -> str:
    """Text from a file or a user, on one line, with nothing in it that a terminal would obey."""
    return "".join(
        " " if character.isspace() else "�" if unicodedata.category(character)[0] == "C" else character
        for character in text
    )


def excerpt(text: str, length: int = 200) -> str:
    """The start of it, without runs of spaces."""
    line = printable(" ".join(text[: 4 * length].split()))
    return line if len(line) <= length else line[:length] + "…"


def spell_out(signs: str) -> str:
    return "".join(PLAIN.get(sign) or ascii(sign)[1:-1] for sign in signs)


def fit_encoding(text: str, encoding: str) -> str:
    """Spell out the signs that an encoding lacks."""
    lacking = (sign for sign in set(text) if not sign.encode(encoding, "ignore"))
    return text.translate({ord(sign): spell_out(sign) for sign in lacking})


def fit_for_print(text: str) -> str:
    """What `print` can write to standard output, and to a file that was opened with no encoding."""
    for encoding in (getattr(sys.stdout, "encoding", None) or "utf-8", locale.getpreferredencoding(False)):
        text = fit_encoding(text, encoding)
    return text
