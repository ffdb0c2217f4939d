"""The SBML packages of one file. One that is not read is a reason to refuse only if the model uses it."""

import re

from sbmlbound.importer.description import Refusal
from sbmlbound.language.text import excerpt

_URI = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_UNDERSTOOD = ("comp", "l3v2extendedmath")
# Their specifications say that they change a model's meaning, whatever `required` says in the file.
_ALWAYS_REQUIRED = ("arrays", "distrib", "dyn", "multi", "qual", "spatial")


class Packages:
    def __init__(self, root: dict[tuple[str, str], str]) -> None:
        """`root` holds the attributes of <sbml>, by namespace and name."""
        self.prefixes = {"": ""}  # of the namespaces that are read
        self.unread: dict[str, str] = {}
        self._required: set[str] = set()
        self._used: set[str] = set()
        for (uri, attribute), value in root.items():
            if uri and attribute == "required":
                name = match[1] if (match := _URI.fullmatch(uri)) else excerpt(uri)
                (self.prefixes if name in _UNDERSTOOD else self.unread)[uri] = name
                if name in _ALWAYS_REQUIRED or value.strip() not in ("false", "0"):
                    self._required.add(uri)

    def declarations(self) -> str:
        return "".join(f' xmlns:{name}="{uri}"' for uri, name in self.prefixes.items() if uri)

    def meet(self, uri: str, name: str) -> None:
        """An element or an attribute of the model. An uncertainty only describes a value."""
        if uri in self._required and (self.unread.get(uri), name) != ("distrib", "uncertainty"):
            self._used.add(uri)

    def left_out(self) -> list[str]:
        return [name for uri, name in self.unread.items() if uri not in self._used]

    def problems(self) -> list[Refusal]:
        return [
            Refusal(f"the file uses the SBML package {name!r}", "Only the package 'comp' is read. Export plain SBML.")
            for uri, name in self.unread.items()
            if uri in self._used
        ]
