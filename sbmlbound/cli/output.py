"""Answers go to standard output, and everything else to standard error."""

import codecs
import io
import json
import sys
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from sbmlbound.language.text import printable, spell_out
from sbmlbound.report.wording import without_infinity

# A longer line of an error quotes something that was pasted by mistake.
LONGEST_LINE = 1000


def prepare_streams() -> None:
    codecs.register_error("sbmlbound", _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="sbmlbound")


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return spell_out(error.object[error.start : error.end]), error.end


def print_result(result: Any, as_json: bool, warn: bool = True, **files: str | None) -> None:
    """The answer comes before the files, so that a full disk does not lose it."""
    try:
        print_json(result.to_dict()) if as_json else print_text(result.summary())
        print_notes(result.notes)
        if result.warning:
            _remark("warning" if warn else "error", result.warning)
    finally:
        if any(files.values()):
            result.save(**files)


def print_json(content: Mapping[str, object]) -> None:
    print(json.dumps(without_infinity(content), allow_nan=False))


def print_text(text: str) -> None:
    _print(text, "\n", sys.stdout)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        _remark("note", note)


def print_error(text: str) -> None:
    half = LONGEST_LINE // 2
    lines = (line if len(line) <= LONGEST_LINE else f"{line[:half]}…{line[-half:]}" for line in text.split("\n"))
    _remark("error", "\n".join(lines))


def _remark(kind: str, text: str) -> None:
    _print(f"{kind}: {text}", "\n  ", sys.stderr)


def _print(text: str, separator: str, stream: TextIO | None) -> None:
    if stream is not None:
        print(separator.join(map(printable, text.split("\n"))), file=stream, flush=True)
