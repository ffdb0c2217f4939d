"""Antimony as SBML."""

import re

from sbmlbound.importer.limits import MAX_ANTIMONY_BYTES, MAX_LINKED_FILES
from sbmlbound.importer.messages import listing
from sbmlbound.importer.sbml.isolation import ComplaintError, to_flat_sbml
from sbmlbound.importer.sources.containers import Content
from sbmlbound.importer.sources.decoding import WHAT_IS_READ, decode, is_xml, refuse_other_language, tidy
from sbmlbound.importer.sources.math_checks import underflows
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.text import excerpt

_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|\#[^\n]*|/\*.*?(?:\*/|\Z))
      | (?P<quoted>```.*?(?:```|\Z)|"(?:[^"\\\n]|\\.)*"?)
      | (?P<link>(?<![A-Za-z_])import\b(?:[ \t]*"(?P<file>[^"\n]*)")?)
      | \([ ]*(?P<top>[0-9]+)(?P<rest>[ ]*/[ ]*[0-9]+[ ]*\))
      | (?P<number>(?<![\w.])(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<foreign>[^\x00-\x7f])""",
    re.VERBOSE | re.DOTALL,
)
# What word processors and PDFs put in place of plain characters.
_LOOK_ALIKES = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": "", "\u2212": "-"}
_KEYWORDS = "DNA|compartment|const|delete|event|formula|function|gene|model|module|operator|reaction|species|unit|var"
# The translator complains only of what follows such a word, since it takes the word to begin a declaration.
_KEYWORD_AS_ID = re.compile(rf"(?:^|;)\s*({_KEYWORDS})\s*(?:[-=+:,;]|$)")
_MODULE = re.compile(r"(?:^|;)[ \t]*(?:model|module)[ \t*]+(\w+)", re.MULTILINE)


def antimony_to_sbml(text: str, content: Content, notes: list[str]) -> str:
    try:
        code = _prepared(text, content, [], notes)
        sbml = _translated(code, content.label, notes)
    except ModelError:
        refuse_other_language(text, content.label)
        raise
    _report_unused_models(code, sbml, content.label, notes)
    return sbml


def _translated(code: str, label: str, notes: list[str]) -> str:
    try:
        return to_flat_sbml("antimony", f"{code}\n", label, notes)
    except ComplaintError as error:
        complaint = excerpt(str(error).replace("Error in model string, ", ""), 300)
    place = re.match(r"line (\d+)", complaint)
    line = "".join(code.split("\n")[int(place[1]) - 1 :][:1]) if place else ""
    keyword = _KEYWORD_AS_ID.search(line) or re.search(r"unexpected \"?'([A-Za-z_]+)'", complaint)
    way_out = f"{keyword[1]!r} is a reserved word in Antimony, and cannot be an id. Rename it." if keyword else None
    raise ModelError(f"{label} is neither SBML nor valid Antimony: {complaint}\n{way_out or WHAT_IS_READ}")


def _report_unused_models(code: str, sbml: str, label: str, notes: list[str]) -> None:
    """Antimony takes the model marked with *, or else whatever stands outside all models, or else the last one."""
    main = found[1] if (found := re.search(r'<model\b[^>]* id="(\w+)"', sbml)) else "__main"
    bare = _TOKEN.sub(lambda token: "" if token["quoted"] else token[0], code)
    used = {main, *re.findall(r"\b(\w+)\s*\(", _MODULE.sub("", bare))}
    if not (unused := [repr(name) for name in _MODULE.findall(bare) if name not in used]):
        return
    if main == "__main" and "<reaction " not in sbml:
        raise ModelError(
            f"{label} has lines outside the model {listing(unused)}, and Antimony reads only those\n"
            "Move them inside it, before its `end`."
        )
    read = "what stands outside the models" if main == "__main" else f"the model {main!r}"
    notes.append(f"Antimony reads {read}, and leaves out {listing(unused)}. To choose a model, write `model *name`.")


def _prepared(text: str, content: Content, imported: list[str], notes: list[str]) -> str:
    """Without comments, and with imported files put in, so that the translator itself never opens one."""

    def rewrite(token: re.Match[str]) -> str:
        if token["comment"]:
            return " " if "\n" not in token[0] else "/*" + "\n" * token[0].count("\n") + "*/"
        if token["quoted"]:
            # Nothing that reads as an import may remain, wherever the translator takes the quotes to end.
            return re.sub(r"import(?=\W*$)", "Import", token[0])
        if token["number"] and not underflows(token[0]):
            return token[0]
        if token["top"]:
            # The translator keeps the parts of a fraction such as (1/3) in 32 bits, but not those of a quotient.
            return token[0] if len(token[0]) < 13 else f"(({token['top']}){token['rest']}"
        if token["file"]:
            return _imported(content.linked(token["file"]), imported, notes)
        if token[0] in _LOOK_ALIKES:
            return _LOOK_ALIKES[token[0]]
        line = text.count("\n", 0, token.start()) + 1
        if token["number"]:
            raise ModelError(
                f"{content.label} has {token[0]:.40} at line {line}, which is too small for a double\n"
                "Write 0, or change the units."
            )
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
