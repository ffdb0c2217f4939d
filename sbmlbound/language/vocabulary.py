"""How the things in a model are named, when a user writes them and when we show them."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.language.tokens import KEYWORDS, PLAIN_NAME


def normal(text: str) -> str:
    # In pieces, since a run of accents takes quadratic time.
    pieces = [text] if text.isascii() else re.split(r"([^\0-\x7f]{100})", text)
    return "".join(unicodedata.normalize("NFC", piece) for piece in pieces)


def quote(name: str) -> str:
    """A name as a condition would spell it."""
    if PLAIN_NAME.fullmatch(name) and name.lower() not in KEYWORDS:
        return name
    return f"'{name}'" if '"' in name else f'"{name}"'


def unambiguous_labels(names: Mapping[str, str]) -> dict[str, str]:
    """For each id, its name where nothing else goes by that and it can be typed back, and otherwise the id."""
    names = {key: normal(name).strip() for key, name in names.items()}
    uses = Counter(names.values())

    def usable(name: str) -> bool:
        quotable = name.isprintable() and not ('"' in name and "'" in name)
        return bool(name) and quotable and uses[name] == 1 and name not in names

    return {key: name if usable(name) else key for key, name in names.items()}


class Vocabulary:
    def __init__(self, symbols: Mapping[str, Expression], names: Mapping[str, str]) -> None:
        self.symbols = symbols
        self._ids_by_name: dict[str, list[str]] = {}
        for key, name in names.items():
            if key in symbols and name.strip():
                self._ids_by_name.setdefault(normal(name).strip(), []).append(key)
        self._phrases: dict[str, list[str]] = {}
        for name in self._ids_by_name:
            if (first := PLAIN_NAME.match(name)) and first[0] != name:
                self._phrases.setdefault(first[0], []).append(name)

    def meanings(self, word: str, *, quoted: bool = False) -> list[str]:
        """The ids that a word may stand for. An id comes before a name."""
        named = self._ids_by_name.get(word.strip(), [])
        if word not in self.symbols:
            return named
        # A constant whose id is also a species' name would make a condition constant, in silence.
        rivals = [key for key in named if species_in(self.symbols[key])]
        if rivals and not species_in(self.symbols[word]):
            return rivals if quoted else [word, *rivals]
        return [word]

    def phrase_at(self, word: str, text: str, start: int) -> str | None:
        """A name such as `NF-kB` that begins with this word, and stands here without its quotes."""

        def stands_here(name: str) -> bool:
            following = text[start + len(name) : start + len(name) + 1]
            return text.startswith(name, start) and not (following.isalnum() or following == "_")

        return max(filter(stands_here, self._phrases.get(word, [])), key=len, default=None)

    def suggestion(self, word: str) -> str:
        """A sentence with the nearest names."""
        # Species first: they are what most conditions speak of.
        ids = sorted(self.symbols, key=lambda key: not species_in(self.symbols[key]))
        spellings: dict[str, list[str]] = {}
        for name in dict.fromkeys([*ids, *self._ids_by_name]):
            spellings.setdefault(_loose(name), []).append(name)
        wanted = _loose(word)
        near = difflib.get_close_matches(wanted, spellings, n=4, cutoff=0.6)
        near += [key for key in spellings if wanted and wanted in key and key not in near]
        if near:
            return f"Did you mean {' or '.join([quote(name) for key in near for name in spellings[key]][:4])}?"
        if not ids:
            return "The model has no species."
        name_of = {key: name for name, keys in self._ids_by_name.items() for key in keys if key != name}
        listed = ", ".join(f"{key} ({name_of[key]})" if key in name_of else key for key in ids[:8])
        return f"The model has {listed}{', …' if len(ids) > 8 else '.'}"


def _loose(name: str) -> str:
    return unicodedata.normalize("NFKC", name[:100]).casefold()
