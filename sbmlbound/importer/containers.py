"""Files, gzip and archives, each unpacked no further than the size limit. A model may name only files beside it."""

import io
import posixpath
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING

from sbmlbound.errors import ModelError
from sbmlbound.importer.limits import MAX_ARCHIVE_MEMBERS, MAX_FILE_BYTES
from sbmlbound.importer.messages import listing, printable

if TYPE_CHECKING:
    import zipfile

_MODEL_ENDINGS = (".xml", ".sbml", ".ant", ".antimony")


@dataclass(frozen=True)
class Content:
    """A file's bytes, and the way to the other files of its folder or archive."""

    data: bytes
    label: str
    path: str = ""  # from the top of the folder or archive
    read_sibling: Callable[[str], bytes] | None = None

    def linked(self, reference: str) -> "Content":
        """The file that this one names."""
        path = posixpath.normpath(posixpath.join(posixpath.dirname(self.path), reference.replace("\\", "/")))
        subject = f"{self.label} refers to {printable(reference)!r}"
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
            return Content(self.read_sibling(path), repr(printable(path)), path, self.read_sibling)
        except ModelError as error:
            raise ModelError(f"{subject}: {error}") from None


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


def unpack(content: Content) -> Content:
    """The model inside gzip or an archive; anything else as it is."""
    try:
        if content.data.startswith(b"\x1f\x8b"):
            import gzip

            with gzip.GzipFile(fileobj=io.BytesIO(content.data)) as stream:
                data = read_limited(stream, f"{content.label}, unpacked,")
            content = Content(data, content.label, content.path, content.read_sibling)
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(content.label, error) from None
    return _from_archive(content) if content.data.startswith((b"PK\x03\x04", b"PK\x05\x06")) else content


def _damaged(label: str, error: Exception) -> ModelError:
    return ModelError(f"{label} cannot be unpacked: {printable(str(error))}\nDownload it again, or unpack it yourself.")


def _from_archive(content: Content) -> Content:
    import zipfile

    # What zipfile raises on damaged, encrypted or unusually compressed members.
    failures = (zipfile.BadZipFile, OSError, EOFError, zlib.error, RuntimeError, ValueError, OverflowError)
    try:
        archive = zipfile.ZipFile(io.BytesIO(content.data))
    except failures as error:
        raise _damaged(content.label, error) from None
    if len(archive.infolist()) > MAX_ARCHIVE_MEMBERS:
        raise ModelError(f"{content.label} holds more than {MAX_ARCHIVE_MEMBERS:,} files\nPass the model's own file.")
    members = {posixpath.normpath(member.filename.replace("\\", "/")): member for member in archive.infolist()}

    def read_member(name: str) -> bytes:
        if name not in members:
            raise ModelError(f"{content.label} has no file {printable(name)!r}\nAdd it to the archive.")
        # zipfile unpacks the other methods without regard to the size asked for.
        if members[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise _damaged(content.label, ValueError("it is not compressed with deflate"))
        try:
            with archive.open(members[name]) as stream:
                return read_limited(stream, f"{printable(name)!r} in {content.label}, unpacked,")
        except failures as error:
            raise _damaged(content.label, error) from None

    name = _choose_model(members, read_member, content.label)
    return Content(read_member(name), f"{printable(name)!r} in {content.label}", name, read_member)


def _choose_model(members: dict[str, "zipfile.ZipInfo"], read_member: Callable[[str], bytes], label: str) -> str:
    names = [name for name in members if not name.startswith("__MACOSX/")]
    manifests = [name for name in names if posixpath.basename(name) == "manifest.xml"]
    candidates = []
    if manifests:
        manifest = min(manifests, key=len)
        listed = _listed_models(read_member(manifest), posixpath.dirname(manifest))
        candidates = [name for name, is_master in listed.items() if is_master] or list(listed)
    if not candidates:
        candidates = [name for name in names if name.lower().endswith(_MODEL_ENDINGS) and name not in manifests]
    if not candidates:
        raise ModelError(f"{label} is an archive with no SBML or Antimony file in it\nPass the model's own file.")
    if len(candidates) > 1:
        raise ModelError(
            f"{label} holds several models, and marks none as the master: {listing(map(printable, candidates))}\n"
            "Unpack it, and pass the one that you mean."
        )
    return candidates[0]


def _listed_models(manifest: bytes, folder: str) -> dict[str, bool]:
    """The SBML files of a COMBINE manifest, and whether each is the master. A broken manifest lists none."""
    from xml.parsers import expat

    listed = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == "content" and re.search(r"/sbml\b", attributes.get("format", "")):
            location = posixpath.join(folder, attributes.get("location", "").lstrip("/"))
            listed[posixpath.normpath(location)] = attributes.get("master") in ("true", "1")

    def stop(*_: object) -> None:
        raise ValueError("entities are never expanded")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EntityDeclHandler = start, stop
    try:
        parser.Parse(manifest.lstrip(), True)
    except (expat.ExpatError, ValueError, LookupError):
        return {}
    return listed
