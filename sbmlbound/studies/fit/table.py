"""A user's data, however it was saved, as named columns of text."""

import csv
import itertools
import os
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbmlbound.importer.sources.decoding import decode
from sbmlbound.kernel.errors import ModelError, OptionError
from sbmlbound.language.text import excerpt
from sbmlbound.studies.fit.cells import MISSING, heading, is_unit, seconds_in

WHAT_IS_READ = "Give a table with a column `time`, or with the columns `after` and `by`."
MOST_BYTES = 200 * 2**20
# Twice a spreadsheet's rows. A row takes about 500 bytes of memory, and a value 60.
MOST_LINES, MOST_VALUES, LONGEST_LINE = 2_000_000, 20_000_000, 500_000
HEADER_LINES, HEADER_CHARACTERS = 200, 2 * LONGEST_LINE  # among which the header is sought
_DELIMITERS = ("\t", ";", ",", "|", " ")
_NO_UNIT = ("", "-", "(-)", "[-]")
_NUMERIC = re.compile(r"[<>≤≥]?=? ?[+-]?[.,]?\d")
_BARE = re.compile(r"[<>]? ?[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class Table:
    label: str
    header: list[str]
    rows: list[list[str]]  # none is empty, and each is as long as the header
    numbers: Sequence[int]  # of the rows, as the user's editor or spreadsheet counts them
    delimiter: str = ""
    notes: tuple[str, ...] = ()

    def error(self, index: int, cause: str, way_out: str) -> OptionError:
        return OptionError(f"row {self.numbers[index]:d} of {self.label} {cause}\n{way_out}")


def read_table(source: Any) -> Table:
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        return _from_text(*_text_of(source))
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):
        source = source.to_frame(source.name if heading(str(source.name)) else "time")
    if hasattr(source, "columns"):
        return _from_columns([(name, source.iloc[:, place]) for place, name in enumerate(source.columns)])
    if isinstance(source, Mapping):
        return _from_columns(list(source.items()))
    if not _is_column(source):
        raise OptionError(f"data cannot be {source!r:.60}\nGive a file's name, a pandas frame, or a list of times.")
    items = list(source)
    if items and all(isinstance(item, Mapping) for item in items):
        names = dict.fromkeys(name for item in items for name in item)
        return _from_columns([(name, [item.get(name) for item in items]) for name in names])
    if any(map(_is_column, items)):
        raise OptionError(
            "the data have several numbers for one cell, and no names for them\n"
            "Name the columns, as in data={'after': [...], 'by': [...]} or data={'time': [...], 'censored': [...]}."
        )
    return _from_columns([("time", items)])


def _is_column(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes) and getattr(values, "ndim", 1) > 0


def _from_columns(columns: list[tuple[Any, Any]]) -> Table:
    header = [str(name) for name, _ in columns]
    if not any(map(heading, header)):
        raise OptionError(f"the data have no column of times, only {excerpt(repr(header), 80)}\n{WHAT_IS_READ}")
    if not all(_is_column(values) for _, values in columns):
        raise OptionError("each column of the data must be a list\nWrite it as in data={'time': [3.5, 12, 7]}.")
    cells = [[str(value).strip() for value in values] for _, values in columns]
    if len({len(column) for column in cells}) > 1:
        raise OptionError("the columns of the data differ in length\nWrite None where a cell has no value.")
    # In a lone column, a missing value may be a cell that never arrived, and so must not vanish.
    kept = [
        (number, list(row))
        for number, row in enumerate(zip(*cells, strict=True), 1)
        if len(row) == 1 or not all(cell.lower() in MISSING for cell in row)
    ]
    return Table("the data", header, [row for _, row in kept], [number for number, _ in kept])


def _text_of(source: Any) -> tuple[str, str]:
    label = "standard input" if source == "-" else "the data" if hasattr(source, "read") else f"'{source}'"
    try:
        if source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise OptionError("nothing is piped to standard input\nGive --data the name of a file.")
            source = getattr(sys.stdin, "buffer", sys.stdin)
        if hasattr(source, "read"):
            content = source.read(MOST_BYTES + 1)
        else:
            with Path(os.path.expanduser(source)).open("rb") as stream:
                content = stream.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).lower()
        raise OptionError(f"cannot read {excerpt(label)}: {cause}\nGive --data the name of a CSV file.") from None
    if len(content) > MOST_BYTES:
        raise _too_large(label, f"is larger than {MOST_BYTES // 2**20} MiB")
    try:
        text = content if isinstance(content, str) else decode(content, label, [])
    except ModelError:
        text = "\0"
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise OptionError(f"{label} is not text\nIf it is a workbook or an archive, save its table as CSV.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), label


def _too_large(label: str, fault: str) -> OptionError:
    return OptionError(f"{label} {fault}\nKeep only the columns of times, with one row for each cell.")


def _lines_of(text: str, label: str) -> list[str]:
    if text.count("\n") > MOST_LINES:
        raise _too_large(label, f"has more than {MOST_LINES:,} lines")
    lines = [f"{line}\n" for line in text.split("\n")]
    if max(map(len, lines)) > LONGEST_LINE:
        raise _too_large(label, f"has a line of more than {LONGEST_LINE:,} characters")
    if not text.isascii():
        plain = {ord(sign): _plain(sign) for sign in set(text)}
        lines = [line if line.isascii() else line.translate(plain) for line in lines]
    return ["\n" if line.startswith("```") else line for line in lines]


def _plain(sign: str) -> str:
    """Wide digits and odd spaces become the usual ones. But 10³ is not 103, and a footnote's mark is no digit."""
    if sign in "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060":
        return ""
    plain = unicodedata.normalize("NFKC", sign)
    return sign if unicodedata.category(sign) == "No" or len(plain) > len("min") else plain


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        # A unit in brackets belongs to the name before it.
        lines = (re.sub(r"(?<!\s)\s++(?=[(\[])", "", line).replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _header_in(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """A title may also say "time". The header is the line that has numbers right under that word."""
    found = []
    for (number, line), delimiter in itertools.product(enumerate(lines), _DELIMITERS):
        header = [cell.strip() for cell in next(_split([line.lstrip("# ")], delimiter), [])]
        places = [place for place, name in enumerate(header) if heading(name)]
        if not places or (len(header) == 1 and delimiter != ";") or (delimiter == " " and heading(line)):
            continue
        filled = (row for row in _split(lines[number + 1 :], delimiter) if _is_filled(row))
        under = ([row[place].strip() for place in places if place < len(row)] for row in filled)
        first = next((cells for cells in under if not _are_units(cells)), [])
        found.append((not any(map(_NUMERIC.match, first)), -len(places), number, len(header) == 1, delimiter, header))
    if not found:
        return None
    *_, number, _, delimiter, header = min(found, key=lambda entry: entry[:4])
    return number, delimiter, header


def _is_filled(row: list[str]) -> bool:
    return bool("".join(row).strip()) and not (row[0].startswith("#") and _is_remark(row))


def _is_remark(row: list[str]) -> bool:
    """A spreadsheet's #N/A, or a cell that is called #7, begins a row of data."""
    return not re.match(r"#(\d|[A-Z/]+0?[!?A]$)", row[0])


def _are_units(cells: list[str]) -> bool:
    return any(cells) and all(is_unit(cell.strip("()[]")) or cell in _NO_UNIT for cell in cells if cell)


def _from_text(text: str, label: str) -> Table:
    lines, notes = _lines_of(text, label), []
    head = sum(end <= HEADER_CHARACTERS for end in itertools.accumulate(map(len, lines[:HEADER_LINES])))
    try:
        if (found := _header_in(lines[:head])) is None:
            written = [line.strip() for line in lines if line.strip()]
            if not written:
                raise OptionError(f"{label} is empty\n{WHAT_IS_READ}")
            if not _BARE.fullmatch(written[0]):
                raise OptionError(
                    f"{label} has no header that names a column of times: it begins with '{excerpt(written[0], 60)}'\n"
                    + WHAT_IS_READ
                )
            found = -1, ";", ["time"]
            notes.append(f"{label} has no header, so each line is taken as the time of one arrival.")
        start, delimiter, header = found
        reader: Any = _split(lines[start + 1 :], delimiter)
        numbered, values = [], 0
        for row in reader:
            numbered.append((start + 1 + reader.line_num, row))
            if (values := values + max(len(row), len(header))) > MOST_VALUES:
                raise _too_large(label, f"has more than {MOST_VALUES:,} values")
    except csv.Error as error:
        raise OptionError(f"{label} cannot be read as a table: {error}\nLook for an unclosed quote.") from None

    rows, numbers, width, previous = list[list[str]](), list[int](), len(header), start + 1
    for number, row in numbered:
        if number > previous + 1 and any(cell.count(delimiter) >= max(1, width - 1) for cell in row if "\n" in cell):
            raise OptionError(f"row {previous + 1} of {label} has a quote that swallows later rows\nClose the quote.")
        previous, row = number, [cell.strip() for cell in row]
        # This is how a missing value is written in a lone column.
        if (not _is_filled(row) and not (width == 1 and lines[number - 1].strip() == '""')) or row == header:
            continue
        if any(row[width:]) or (delimiter == " " and len(row) < width and width > 2):
            raise OptionError(
                f"row {number} of {label} has {len(row)} values, and the header has {width}\n"
                "Give each column a name. If numbers have decimal commas, separate the columns with semicolons."
            )
        rows.append(row if len(row) == width else (row + [""] * width)[:width])
        numbers.append(number)
    places = [place for place, name in enumerate(header) if heading(name)]
    if rows and _are_units([rows[0][place] for place in places]):
        units, number = rows.pop(0), numbers.pop(0)
        for place in (place for place in places if units[place] not in _NO_UNIT):
            unit, named = units[place].strip("()[]"), heading(header[place])
            if not (named and named.unit):
                header[place] += f" ({unit})"
            elif seconds_in(named.unit) != seconds_in(unit):
                raise OptionError(
                    f"row {number} of {label} gives the unit {unit} to '{excerpt(header[place], 40)}'\nKeep one unit."
                )
    if width == 1 and rows and (gaps := numbers[-1] - numbers[0] + 1 - len(rows)):
        notes.append(f"Rows with no time were skipped: {gaps:,}. For a cell that had not arrived by 60, write >60.")
    return Table(label, header, rows, numbers, delimiter if width > 1 else "", tuple(notes))
