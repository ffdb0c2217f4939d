"""Whatever the user calls a model, as bytes."""

import difflib
import os
import re
import sys
from pathlib import Path
from typing import Any

from sbmlbound.importer.sources import catalogue
from sbmlbound.importer.sources.biomodels import BIOMODELS_ID, fetch
from sbmlbound.importer.sources.containers import Content, check_size, read_file, read_limited
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.text import excerpt

_MODEL_TEXT = re.compile(r"\n|\r|->|=>|' *=|^\W*<")
_KINDS = (
    "Pass a path, SBML or Antimony text, a libsbml document, a tellurium model, a BioModels id or an example's name."
)


def read_source(source: object) -> tuple[Content, str]:
    """The content, and how the user named it."""
    if isinstance(source, os.PathLike):
        return _from_name(os.fsdecode(source)), os.fsdecode(source)
    if isinstance(source, str) and (os.path.exists(source) or not _MODEL_TEXT.search(source)):
        return _from_name(source), source
    if isinstance(source, str | bytes | bytearray):
        return from_memory(source, "the text"), "<text>"
    if hasattr(source, "read"):
        return _from_stream(source, "the open file"), "<open file>"
    raise ModelError(f"an object of type {type(source).__name__} is not a model\n{_KINDS}")


def from_memory(text: str | bytes | bytearray, label: str) -> Content:
    check_size(len(text), label)
    return Content(text.encode(errors="replace") if isinstance(text, str) else bytes(text), label)


def _from_stream(stream: Any, label: str) -> Content:
    stream = getattr(stream, "buffer", stream)
    try:
        if isinstance(stream.read(0), str):
            return from_memory(stream.read(), label)
        return Content(read_limited(stream, label), label)
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read {label}: {error}") from None


def _from_name(name: str) -> Content:
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ModelError("nothing is piped to standard input\nPipe a model in, or pass a file in place of '-'.")
        return _from_stream(sys.stdin, "standard input")
    label = repr(excerpt(name, 400))
    for path in (name, os.path.expanduser(name)):
        if os.path.exists(path) and not os.path.isdir(path):
            return read_file(Path(path), label)
    if example := catalogue.find_example(name):
        return read_file(example, label)
    if BIOMODELS_ID.fullmatch(name):
        return fetch(name)
    if os.path.isdir(name):
        raise ModelError(f"{label} is a folder, not a model\nPass the model's file.")
    if re.match(r"(https?|ftp)://", name):
        raise ModelError(f"{label} is a web address, which is not fetched\nDownload the file, or pass a BioModels id.")
    raise ModelError(f"there is no file or bundled example named {label}\n{_suggestion(name)}")


def _suggestion(name: str) -> str:
    if short := re.fullmatch(r"BIOMD(\d{1,12})", name, re.IGNORECASE):
        return f"A BioModels id has ten digits: BIOMD{int(short[1]):010}."
    folder, base = os.path.split(name)
    known = {example.name: example.name for example in catalogue.examples()}
    try:
        known |= {entry: os.path.join(folder, entry) for entry in os.listdir(folder or ".")[:5000]}
    except (OSError, ValueError):
        return f"There is no folder {excerpt(folder)!r} that can be read."
    nearest = [repr(known[each]) for each in difflib.get_close_matches(base[:200], known)]
    return (
        f"Did you mean {' or '.join(nearest)}?"
        if nearest
        else "Check the path. `sbmlbound examples` lists the examples."
    )
