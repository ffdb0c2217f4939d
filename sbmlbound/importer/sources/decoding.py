"""Bytes as text, and what kind of text it is."""

import codecs
import re

from sbmlbound.importer.limits import MAX_ANTIMONY_BYTES
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.vocabulary import normal

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"{\\rtf": "a rich-text document",
    b"MATLAB": "a MATLAB data file",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh9": "compressed with bzip2",
    b"(\xb5/\xfd": "compressed with Zstandard",
    b"Rar!\x1a": "compressed with RAR",
    b"\x89HDF": "an HDF5 data file",
    b"7z\xbc\xaf": "compressed with 7-Zip",
    b"version https://git-lfs": "a Git LFS pointer (`git lfs pull` fetches the real file)",
}
# Each is told by a line that only it has, and only once the text has failed as Antimony.
_OTHER_LANGUAGES = {
    r"begin +(model|parameters|species|reaction rules|molecule types)\b": (
        "a BioNetGen model",
        "In BioNetGen, run generate_network() and then writeSBML().",
    ),
    r"%(agent|init|var|obs):": ("a Kappa model", "Export its reaction network as SBML, with KaDE."),
    r"(ctmc|dtmc|mdp|endmodule) *$": ("a PRISM model", "Write its reactions in Antimony."),
    r"(from +[\w.]+ +import +[\w*(]|import +[\w.]+( +as +\w+)? *$)": (
        "a Python script",
        "Pass the model that it builds, as an object or as an SBML or Antimony file.",
    ),
    r"function +(\[.*\]|\w+) *=": ("MATLAB code", "Write its reactions in Antimony, or use SimBiology's sbmlexport."),
    r"(d\w+/dt *=|done *$)": ("a set of differential equations", "Write the reactions behind them in Antimony."),
    r'\A[\[{\s]*\{\s*"': ("JSON", "Export the model as SBML from the tool that wrote it."),
}
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,200}?encoding\s*=\s*[\"']([\w.:-]+)[\"']")
_CONFLICT = re.compile(r"^(<{7}|>{7})( |$)", re.MULTILINE)
_WEB_PAGE = re.compile(r"(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body|h1|title|script|meta)\b", re.IGNORECASE)
WHAT_IS_READ = "sbmlbound reads SBML, Antimony and COMBINE archives."


def decode(content: bytes, label: str, notes: list[str]) -> str:
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise ModelError(f"{label} is not a model: it is {kind}\n{WHAT_IS_READ}")
    if content[257:262] == b"ustar" and b"\0" in content[:257]:
        raise ModelError(f"{label} is a tar archive, which is not read\nUnpack it, and pass the model's own file.")
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None) or _unmarked_utf16(content)
    declared = _DECLARED.match(content)
    # Editors save as UTF-8 and leave the declaration alone, and text in another encoding is hardly ever valid UTF-8.
    for encoding in [marked] if marked else ["utf-8", *([_codec(declared[1].decode())] if declared else [])]:
        try:
            return content.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    if marked:
        raise ModelError(f"{label} is not valid {marked.upper()}, though it starts so\nSave it again as UTF-8.")
    notes.append(f"{label} is not UTF-8, and was read as Windows-1252. Only the spelling of names depends on that.")
    return content.decode("cp1252", errors="replace")


def _unmarked_utf16(content: bytes) -> str | None:
    even, odd = content[0:4:2], content[1:4:2]
    if len(odd) == 2 and not any(odd) and all(even):
        return "utf-16-le"
    return "utf-16-be" if len(odd) == 2 and not any(even) and all(odd) else None


def _codec(declared: str) -> str:
    # UTF-16 without its pattern of zero bytes is a leftover label, and would decode to nonsense without an error.
    return "utf-8" if declared.lower().startswith(("utf", "ucs")) else declared


def tidy(text: str, label: str) -> str:
    """One kind of line end, and nothing around the content. Refuses what is plainly no model."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x00\x1a \t\n")
    if not text.strip():
        raise ModelError(f"{label} is empty\n{WHAT_IS_READ}")
    if re.search("[\x00\ud800-\udfff]", text):
        raise ModelError(f"{label} is not a model: it is not text\n{WHAT_IS_READ}")
    if conflict := _CONFLICT.search(text):
        line = text.count("\n", 0, conflict.start()) + 1
        raise ModelError(f"{label} holds an unresolved merge conflict, at line {line}\nResolve it, and save the file.")
    if _WEB_PAGE.match(text.lstrip()):
        raise web_page(label)
    return normal(text)


def refuse_other_language(text: str, label: str) -> None:
    for pattern, (kind, way_out) in _OTHER_LANGUAGES.items():
        if re.search(f"^[ \t]*+{pattern}", text[:MAX_ANTIMONY_BYTES], re.MULTILINE):
            raise ModelError(f"{label} is not SBML or Antimony: it looks like {kind}\n{way_out}") from None


def web_page(label: str) -> ModelError:
    return ModelError(
        f"{label} is a web page (HTML), not a model\n"
        "The download probably failed, or saved the page about the model. Download the raw SBML file."
    )


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")
