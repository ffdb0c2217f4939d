"""Text for streams that cannot show every sign, such as a pipe or a file on Windows."""

import locale
import sys

PLAIN = {
    "≥": ">=",
    "≤": "<=",
    "≠": "!=",
    "·": "*",
    "∞": "inf",
    "²": "^2",
    "τ": "tau",
    "→": "->",
    "−": "-",
    "×": "x",
    "±": "+/-",
    "∅": "0",
    "…": "...",
    "�": "?",
}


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
