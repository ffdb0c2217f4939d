"""How every result prints: a summary, and then its notes and its warning."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from sbmlbound.language.text import fit_for_print, printable
from sbmlbound.report.wording import html_text


class Printable(ABC):
    @abstractmethod
    def summary(self) -> str:
        """What the command prints on standard output."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. None as a bound is infinity."""

    def _html(self) -> tuple[str, Sequence[str]]:
        """The summary for a notebook: HTML, and lines of text below it."""
        return f"<pre>{html_text(self.summary())}</pre>", ()

    def _remarks(self) -> list[str]:
        warning = f"warning: {text}".split("\n") if (text := getattr(self, "warning", None)) else []
        return [printable(line) for line in (*(f"note: {note}" for note in getattr(self, "notes", ())), *warning)]

    def __repr__(self) -> str:
        return fit_for_print("\n  ".join([self.summary(), *self._remarks()]))

    def _repr_html_(self) -> str:
        table, lines = self._html()
        return f"<div>{table}<p>{'<br>'.join(map(html_text, (*lines, *self._remarks())))}</p></div>"
