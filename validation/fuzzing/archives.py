"""gzip, zip and COMBINE archives. Each holds one model that is meant, and gives that network or is refused."""

import gzip
import io
import struct
import zipfile
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path
from random import Random
from urllib.parse import quote

import sbmlbound

from ._commands import DECAY, mistyped, sbml
from .case import Case, damaged, require

SBML = "http://identifiers.org/combine.specifications/sbml"
ENCODINGS = ("utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
NAMES = ("model.xml", "my model.sbml", "models/décay.xml", "MODEL.XML", "100%.xml")
MIB = 2**20


@cache
def _decoy() -> str:
    return sbmlbound.load(DECAY.replace("X = 3", "X = 7")).sbml


def _is_the_model(path: Path) -> None:
    model = sbmlbound.load(path)
    require(model.network.initial == {"X": 3, "Y": 2, "G": 1}, f"the counts are {model.network.initial}")
    require(model.network == _network(), "the network is another")


@cache
def _network() -> object:
    return sbmlbound.load(sbml()).network


def _zip(members: Iterable[tuple[str, bytes | str]], method: int = zipfile.ZIP_DEFLATED, wide: bool = False) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members:
            (member := zipfile.ZipInfo(name)).compress_type = method  # which has a fixed date
            with archive.open(member, "w", force_zip64=wide) as stream:
                stream.write(content.encode() if isinstance(content, str) else content)
    return buffer.getvalue()


def _gzip(content: bytes | str) -> bytes:
    return gzip.compress(content.encode() if isinstance(content, str) else content, 1, mtime=0)


def _entry(location: str, master: str = "false") -> str:
    return f'<content location="{location}" format="{SBML}" master="{master}"/>'


def _manifest(entries: str) -> str:
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<omexManifest>{entries}</omexManifest>'


def _with_a_wrong_header(random: Random, content: bytes) -> bytes:
    """One field of one of a zip file's headers, where most random damage would hit the data."""
    starts = [at for at in range(len(content)) if content.startswith((b"PK\1\2", b"PK\3\4", b"PK\5\6"), at)]
    at = random.choice(starts or [0]) + 2 * random.randrange(24)
    field = struct.pack("<I", random.choice([0, 1, 8, 99, 0xFFFF, 2**31, 2**32 - 1]))[: random.choice([2, 4])]
    return content[:at] + field + content[at + len(field) :]


def case(random: Random) -> Case:
    kind, is_valid = random.choice(["gz", "zip", "omex", "omex", "omex"]), random.random() < 0.25
    content = model = sbml().encode(random.choice(ENCODINGS))
    is_mistyped = kind == "omex" and not is_valid and random.random() < 0.25
    if kind != "gz":
        name, folder = random.choice(NAMES), random.choice(["", "", "study/"])
        members = [(name, model), ("README.md", "A -> B"), ("plot.xml", "<sedML/>")]
        if kind == "omex":
            location = random.choice([name, f"./{name}", f"/{quote(name)}", name.replace("/", "\\"), name.swapcase()])
            entries = [_entry(location, random.choice(["true", "1", "True"])), _entry("other.xml")]
            manifest = _manifest("".join(random.sample(entries, 2)))
            manifest = mistyped(random, manifest) if is_mistyped else manifest
            members += [("other.xml", _decoy()), ("manifest.xml", manifest.encode(random.choice(ENCODINGS), "replace"))]
        random.shuffle(members)
        method = random.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
        content = _zip([(folder + name, data) for name, data in members], method, random.random() < 0.2)
    if kind == "gz" or random.random() < 0.05:
        cut = random.choice([len(content), random.randrange(len(content))])
        content = _gzip(content[:cut]) + _gzip(content[cut:])
    if not is_valid and not is_mistyped:
        content = random.choice([damaged, _with_a_wrong_header])(random, content)
    return Case(content, _is_the_model, f"model.{kind}", is_valid)


def _listing(entries: str, files: int = 0) -> bytes:
    others = [(f"{number}.txt", "") for number in range(files)]
    return _zip([("model.xml", sbml()), ("manifest.xml", _manifest(entries + _entry("model.xml", "true"))), *others])


def _padded(padding: str) -> str:
    return sbml().replace("<listOfSpecies>", f"{padding}<listOfSpecies>")


def _with_a_long_directory() -> bytes:
    content = _zip([("a", "")])
    start, end = content.index(b"PK\1\2"), content.index(b"PK\5\6")
    directory = content[start:end] * (60 * MIB // (end - start))
    return content[:start] + directory + content[end : end + 12] + struct.pack("<IIH", len(directory), start, 0)


def _with_a_hidden_master() -> bytes:
    """The first file's comment is so long that it swallows the rest of the directory."""
    content = _zip([("other.xml", _decoy()), ("model.xml", sbml()), ("manifest.xml", _entry("model.xml", "true"))])
    at = content.index(b"PK\1\2") + 32
    return content[:at] + b"\xff\xff" + content[at + 2 :]


def _extreme(write: Callable[[], bytes]) -> Case:
    return Case(write(), _is_the_model, "model.omex")


EXTREMES = [
    partial(_extreme, write)
    for write in [
        lambda: _gzip(bytes(10 * MIB)) * 1000,
        lambda: _gzip(sbml()) + bytes(60 * MIB),
        lambda: _gzip(sbml()) + _gzip("") * 3 * MIB,
        lambda: b"\x1f\x8b\x08\x08" + b"a" * 60 * MIB,
        lambda: _gzip(_gzip(_gzip(sbml()))),
        lambda: _gzip(_padded(" " * 60 * MIB)),
        lambda: _gzip(_padded("<a>" * 20 * MIB)),
        lambda: _gzip(_padded("<!-- " + "\u0301\u0316" * MIB + " -->")),
        lambda: _gzip("\n" * 60 * MIB + "a"),
        lambda: _gzip(" " * 10**5 + "a"),
        lambda: _gzip(b'<?xml version="1.0" encoding="unicode_escape"?>\xff\\N{'),
        lambda: _zip([("model.xml", b"<sbml " + b" " * 100 * MIB)]),
        lambda: _zip([("model.xml", sbml())], zipfile.ZIP_BZIP2),
        lambda: _zip([("inner.zip", _zip([("model.xml", sbml())]))]),
        lambda: _zip([("model.xml", sbml()), ("./model.xml", _decoy())]),
        lambda: _zip([("\x1b" * 60_000 + ".xml", sbml()), ("a" * 60_000 + ".xml", _decoy())]),
        lambda: _zip((f"{number}.xml", "<?" * 8000) for number in range(9000)),
        _with_a_long_directory,
        _with_a_hidden_master,
        lambda: _listing("<a>" * 10**7),
        lambda: _listing("<content/>" * 5 * 10**6),
        lambda: _listing('<content location="model.xml"/>' * 10**6),
        lambda: _listing("".join(f'<content location="{number}"/>' for number in range(9000)), 9000),
        lambda: _listing(_entry("../" * 10**6)),
        lambda: _zip([("model.xml", sbml()), ("manifest.xml", '<!DOCTYPE a [<!ENTITY b "&b;&b;">]><a>&b;</a>')]),
    ]
]
