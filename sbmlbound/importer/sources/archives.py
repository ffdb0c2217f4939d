"""The model inside gzip, a zip file or a COMBINE archive, unpacked no further than the size limit."""

import io
import itertools
import posixpath
import re
import zlib
from collections import defaultdict
from dataclasses import dataclass, replace
from urllib.parse import unquote
from xml.parsers import expat

from sbmlbound.importer.limits import MAX_ARCHIVE_MEMBERS, MAX_MANIFEST_ELEMENTS
from sbmlbound.importer.messages import listing
from sbmlbound.importer.sources.containers import Content, read_limited
from sbmlbound.importer.sources.decoding import WHAT_IS_READ, decode
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.text import excerpt

_MODEL_ENDINGS = (".xml", ".sbml", ".ant", ".antimony")
_HEAD_BYTES = 2**14  # enough for the comments that tools put before the top element
_MOST_READS = 200_000  # a gzip file at the size limit, in blocks of 64 KiB, takes a tenth of that
_TOP_ELEMENT = re.compile(rb"(?>[^<\w]|<\?.*?\?>|<!--.*?-->|<![^-].*?>)*+<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL)
_PASS_THE_FILE = "Unpack it, and pass the one that you mean."


def unpack(content: Content, notes: list[str]) -> Content:
    """The model inside gzip or an archive; anything else as it is."""
    if content.data.startswith(b"\x1f\x8b"):
        import gzip

        try:
            with gzip.GzipFile(fileobj=_FewReads(content.data)) as stream:
                content = replace(content, data=read_limited(stream, f"{content.label}, unpacked,"))
        except (OSError, EOFError, zlib.error) as error:
            raise _damaged(content.label, error) from None
    if not content.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return content
    archive = _Archive(content)
    entries = _entries(archive)
    name = _choose_model(entries, archive, notes)
    label = f"{excerpt(name)!r} in {content.label}"
    model = Content(archive.read_only_copy(name), label, name, archive.read_only_copy)
    if len(entries) > 1:  # the archive's own hash does not say which was chosen
        model.record()
    return model


class _FewReads(io.BytesIO):
    """gzip takes headers and padding byte by byte, and they do not count toward the size limit."""

    reads = 0

    def read(self, size: int | None = -1, /) -> bytes:
        self.reads += 1
        if self.reads > _MOST_READS:
            raise OSError("it is mostly headers or padding")
        return super().read(size)


def _damaged(label: str, error: Exception) -> ModelError:
    return ModelError(f"{label} cannot be unpacked: {excerpt(str(error))}\nDownload it again, or unpack it yourself.")


class _Archive:
    def __init__(self, content: Content) -> None:
        import zipfile

        self.label = content.label
        # What zipfile raises on damaged, encrypted or unusually compressed members.
        self._failures = (zipfile.BadZipFile, OSError, EOFError, zlib.error, RuntimeError, ValueError, OverflowError)
        # zipfile unpacks the other methods without regard to the size asked for.
        self._methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if content.data.count(b"PK\x01\x02") > MAX_ARCHIVE_MEMBERS:  # before zipfile makes an object of each
            raise ModelError(f"{self.label} holds more than {MAX_ARCHIVE_MEMBERS:,} files\nPass the model's own file.")
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content.data))
        except self._failures as error:
            raise _damaged(self.label, error) from None
        # zipfile does not notice when a wrong length hides the rest of the directory, and with it the master.
        end = content.data.rfind(b"PK\x05\x06")
        if len(self._zip.infolist()) < int.from_bytes(content.data[end + 10 : end + 12], "little") < 0xFFFF:
            raise _damaged(self.label, ValueError("its list of files is cut short"))
        self.members: dict[str, zipfile.ZipInfo] = {}
        self._checksums, self._by_any_case = defaultdict[str, set[int]](set), defaultdict[str, set[str]](set)
        for member in self._zip.infolist():
            if not member.filename.endswith("/") and not member.filename.startswith("__MACOSX/"):
                name = posixpath.normpath(member.filename.replace("\\", "/").lstrip("/"))
                self.members[name] = member
                self._checksums[name].add(member.CRC)
                self._by_any_case[name.casefold()].add(name)
        if "[Content_Types].xml" in self.members:
            raise ModelError(f"{self.label} is not a model: it is an Office document\n{WHAT_IS_READ}")

    def read_only_copy(self, name: str) -> bytes:
        """Of two files with one name, unzip programs differ in which they keep."""
        if len(self._checksums[name]) > 1:
            raise ModelError(f"{self.label} holds two different files named {excerpt(name)!r}\n{_PASS_THE_FILE}")
        return self.read(name)

    def locate(self, location: str, folder: str) -> str:
        """The file that a location means. It should be a relative URI, but is often a path as Windows would take it."""
        path = re.sub(r"^file:", "", location.replace("\\", "/"), flags=re.IGNORECASE).lstrip("/")
        spellings = [posixpath.normpath(posixpath.join(folder, each)) for each in (unquote(path), path)]
        found = [name for name in spellings if name in self.members]
        alike = self._by_any_case[spellings[0].casefold()]
        return found[0] if found else min(alike) if len(alike) == 1 else spellings[0]

    def read(self, name: str, *, head_only: bool = False) -> bytes:
        if name not in self.members:
            raise ModelError(f"{self.label} has no file {excerpt(name)!r}\nAdd it to the archive.")
        if self.members[name].compress_type not in self._methods:
            raise _damaged(self.label, ValueError("it is not compressed with deflate"))
        try:
            with self._zip.open(self.members[name]) as stream:
                label = f"{excerpt(name)!r} in {self.label}, unpacked,"
                return stream.read(_HEAD_BYTES) if head_only else read_limited(stream, label)
        except self._failures as error:
            raise _damaged(self.label, error) from None


@dataclass(frozen=True)
class _Entry:
    name: str
    format: str = ""
    master: bool = False


def _entries(archive: _Archive) -> list[_Entry]:
    """The master files and the models that the manifest lists. If no model is a master, also those that it omits."""
    listed = [entry for entry in _manifest(archive) if entry.master or _is_model(entry, archive)]
    if any(entry.master and _is_model(entry, archive) for entry in listed):
        return listed
    omitted = archive.members.keys() - {entry.name for entry in listed}
    return listed + [entry for entry in map(_Entry, sorted(omitted)) if _is_model(entry, archive)]


def _choose_model(entries: list[_Entry], archive: _Archive, notes: list[str]) -> str:
    models = [entry for entry in entries if _is_model(entry, archive)]
    masters = [entry for entry in models if entry.master]
    names = list(dict.fromkeys(entry.name for entry in masters or models))
    if not names:
        raise ModelError(
            f"{archive.label} is an archive with no SBML or Antimony file in it\nPass the model's own file."
        )
    if len(names) > 1:
        raise ModelError(
            f"{archive.label} holds several models, and marks {'more than one' if masters else 'none of them'} as "
            f"the master: {listing(map(excerpt, names))}\n{_PASS_THE_FILE}"
        )
    if not masters and (others := [repr(excerpt(entry.name)) for entry in entries if entry.master]):
        notes.append(
            f"The archive's master, {listing(others)}, is not SBML or Antimony. Its only model, "
            f"{excerpt(names[0])!r}, is read as it stands, with none of the changes that the master may make."
        )
    return names[0]


def _is_model(entry: _Entry, archive: _Archive) -> bool:
    """By its content, since tools spell formats in many ways. In doubt it is one, so that it is never passed over."""
    if re.search(r"(?<![a-z])(sbml|antimony)(?![a-z.]*org)", entry.format):
        return True
    named_so = entry.name.lower().endswith(_MODEL_ENDINGS)
    if entry.name not in archive.members:
        return entry.master and not re.search(r"sed-?ml", entry.format)
    if not (named_so or entry.master or "xml" in entry.format):
        return False
    head = archive.read(entry.name, head_only=True).replace(b"\0", b"")
    if top := _TOP_ELEMENT.match(head):
        return top[1] == b"sbml"
    return named_so or bool(re.search(rb"[-=]>", head))


def _manifest(archive: _Archive) -> list[_Entry]:
    """What a COMBINE manifest lists. One that is broken, or that covers only part of the archive, lists nothing."""
    manifests = [name for name in archive.members if posixpath.basename(name).lower() == "manifest.xml"]
    if not manifests:
        return []
    manifest = min(manifests, key=lambda name: name.count("/"))
    folder = posixpath.dirname(manifest)
    models = (name for name in archive.members if name.lower().endswith(_MODEL_ENDINGS))
    if folder and not all(name.startswith(f"{folder}/") for name in models):
        return []
    entries, elements = [], itertools.count(1)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if next(elements) > MAX_MANIFEST_ELEMENTS:
            raise _damaged(archive.label, ValueError(f"its manifest has more than {MAX_MANIFEST_ELEMENTS:,} entries"))
        values = {key.rpartition(":")[2].lower(): value.strip() for key, value in attributes.items()}
        name = archive.locate(values.get("location", ""), folder)
        if tag.rpartition(":")[2] == "content" and name not in (folder or ".", manifest):
            master = values.get("master", "").lower() not in ("", "false", "0", "no")
            entries.append(_Entry(name, values.get("format", "").lower(), master))

    def stop(*_: object) -> None:
        raise ValueError("entities are never expanded")

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler, parser.EntityDeclHandler = start, stop
    try:
        parser.Parse(decode(archive.read(manifest), archive.label, []).lstrip("\ufeff \t\r\n").encode(), True)
    except (expat.ExpatError, ValueError):
        return []
    return entries
