"""Antimony as SBML."""

import re

from sbmlbound.errors import ModelError
from sbmlbound.importer.containers import Content
from sbmlbound.importer.decoding import WHAT_IS_READ, decode, is_xml, tidy
from sbmlbound.importer.isolation import ComplaintError, translate
from sbmlbound.importer.limits import MAX_ANTIMONY_BYTES, MAX_LINKED_FILES
from sbmlbound.importer.messages import printable

_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|\#[^\n]*|/\*.*?(?:\*/|\Z))
      | (?P<quoted>```.*?(?:```|\Z)|"(?:[^"\\\n]|\\.)*"?)
      | (?P<link>(?<![A-Za-z_])import\b(?:[ \t]*"(?P<file>[^"\n]*)")?)
      | (?P<foreign>[^\x00-\x7f])""",
    re.VERBOSE | re.DOTALL,
)
# What word processors and PDFs put in place of plain characters.
_LOOK_ALIKES = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": "", "\u2212": "-"}


def antimony_to_sbml(text: str, content: Content, notes: list[str]) -> str:
    code = _prepared(text, content, [], notes)
    try:
        return translate("antimony", f"{code}\n", content.label, notes)
    except ComplaintError as error:
        complaint = printable(str(error).replace("Error in model string, ", ""), 300)
    keyword = re.search(r"unexpected \"?'([a-z_]+)'", complaint)
    way_out = f"{keyword[1]!r} is a reserved word in Antimony, and cannot be an id." if keyword else WHAT_IS_READ
    raise ModelError(f"{content.label} is neither SBML nor valid Antimony: {complaint}\n{way_out}")


def _prepared(text: str, content: Content, imported: list[str], notes: list[str]) -> str:
    """Without comments, and with imported files put in, so that the translator itself never opens one."""

    def rewrite(token: re.Match[str]) -> str:
        if token["comment"]:
            return " " if "\n" not in token[0] else "/*" + "\n" * token[0].count("\n") + "*/"
        if token["quoted"]:
            # Nothing that reads as an import may remain, wherever the translator takes the quotes to end.
            return re.sub(r"import(?=\W*$)", "Import", token[0])
        if token["file"]:
            return _imported(content.linked(token["file"]), imported, notes)
        if token[0] in _LOOK_ALIKES:
            return _LOOK_ALIKES[token[0]]
        line = text.count("\n", 0, token.start()) + 1
        way_out = 'Write import "file.ant".' if token["link"] else 'Ids are plain ASCII. For a name, write X is "…".'
        raise ModelError(f"{content.label} is neither SBML nor valid Antimony: line {line} has {token[0]!r}\n{way_out}")

    _check_size(text, content)
    code = _TOKEN.sub(rewrite, text)
    _check_size(code, content)
    return code


def _check_size(text: str, content: Content) -> None:
    if len(text) > MAX_ANTIMONY_BYTES:
        raise ModelError(
            f"{content.label} is not SBML, and is past the limit of {MAX_ANTIMONY_BYTES >> 20} MiB for Antimony\n"
            "Pass a model that large as SBML."
        )


def _imported(content: Content, imported: list[str], notes: list[str]) -> str:
    if content.path in imported:
        return ""
    imported.append(content.path)
    if len(imported) > MAX_LINKED_FILES:
        raise ModelError(f"the model imports more than {MAX_LINKED_FILES} files\nExport it as SBML.")
    text = tidy(decode(content.data, content.label, notes), content.label)
    if is_xml(text):
        raise ModelError(f"Antimony text may import only Antimony, but {content.label} is XML\nConvert it first.")
    return _prepared(text, content, imported, notes) + "\n"
