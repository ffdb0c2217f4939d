"""Answers go to standard output, and everything else to standard error."""

import codecs
import io
import json
import sys
from collections.abc import Iterable, Mapping
from typing import Protocol, TextIO

from sbmlbound.presentation.spelling import spell_out
from sbmlbound.presentation.wording import printable, without_infinity


def prepare_streams() -> None:
    codecs.register_error("sbmlbound", _spell_plainly)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="sbmlbound")


def _spell_plainly(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return spell_out(error.object[error.start : error.end]), error.end


class Printable(Protocol):
    @property
    def notes(self) -> Iterable[str]: ...
    def summary(self) -> str: ...
    def to_dict(self) -> Mapping[str, object]: ...


def print_result(result: Printable, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print_text(result.summary())
    print_notes(result.notes)


def print_json(content: Mapping[str, object]) -> None:
    print(json.dumps(without_infinity(content), allow_nan=False))


def print_text(text: str) -> None:
    _print(text, "\n", sys.stdout)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        _remark("note", note)


def warn(text: str) -> None:
    _remark("warning", text)


def print_error(text: str) -> None:
    _remark("error", text)


def _remark(kind: str, text: str) -> None:
    _print(f"{kind}: {text}", "\n  ", sys.stderr)


def _print(text: str, separator: str, stream: TextIO | None) -> None:
    if stream is not None:
        print(separator.join(map(printable, text.split("\n"))), file=stream, flush=True)
