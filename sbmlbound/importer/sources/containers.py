"""A file's bytes, read no further than the size limit. A model may name only files beside it."""

import hashlib
import io
import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from sbmlbound.importer.limits import MAX_FILE_BYTES
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.text import excerpt


@dataclass(frozen=True)
class Content:
    """A file's bytes, and the way to the other files of its folder or archive."""

    data: bytes
    label: str
    path: str = ""  # from the top of the folder or archive
    read_sibling: Callable[[str], bytes] | None = None
    # The hash of each file that was read for the model, by path. All the files of one model share it.
    hashes: dict[str, str] = field(default_factory=dict)

    def record(self) -> None:
        self.hashes[self.path] = hashlib.sha256(self.data).hexdigest()

    def linked(self, reference: str) -> "Content":
        """The file that this one names."""
        path = posixpath.normpath(posixpath.join(posixpath.dirname(self.path), reference.replace("\\", "/")))
        subject = f"{self.label} refers to {excerpt(reference)!r}"
        if re.match(r"/|\.\.(/|$)|[^/]*:", path) or re.match(r"[\w+.-]+:", reference):
            raise ModelError(
                f"{subject}, which is outside its own folder or archive\n"
                "Nothing is fetched or read from elsewhere. Put a copy beside the model, and refer to it by name."
            )
        if self.read_sibling is None:
            raise ModelError(
                f"{subject}, but was not read from a folder\nPass the model as a file, with that one beside it."
            )
        try:
            content = Content(self.read_sibling(path), repr(excerpt(path)), path, self.read_sibling, self.hashes)
        except ModelError as error:
            raise ModelError(f"{subject}: {error}") from None
        content.record()
        return content


def read_limited(stream: IO[bytes] | io.BufferedIOBase, label: str) -> bytes:
    data = bytearray()
    while chunk := stream.read(2**20):
        data += chunk
        check_size(len(data), label)
    return bytes(data)


def check_size(size: int, label: str) -> None:
    if size > MAX_FILE_BYTES:
        raise ModelError(f"{label} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB\nIs it the right file?")


def _read_path(path: Path, label: str) -> bytes:
    try:
        with path.open("rb") as stream:
            return read_limited(stream, label)
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read {label}: {getattr(error, 'strerror', None) or error}") from None


def folder_reader(path: Path) -> Callable[[str], bytes]:
    """Reads the files in and below the folder of `path`."""

    def read_sibling(name: str) -> bytes:
        try:
            folder = path.resolve().parent
            target = (folder / name).resolve()
            found = target.is_relative_to(folder) and target.is_file()
        except (OSError, RuntimeError, ValueError):
            found = False
        if not found:
            raise ModelError(
                "there is no such file in the model's folder\nPut a copy there; links out of it are not followed."
            )
        return _read_path(target, repr(name))

    return read_sibling


def read_file(path: Path, label: str) -> Content:
    return Content(_read_path(path, label), label, "", folder_reader(path))
