"""The CSV file of a scan, which is also its journal: a second run resumes from it.

Spreadsheets round numbers, and a crash can cut a line. So a row is never read back from its visible numbers, but only
from its `record`: a text cell with the format, the scan's fingerprint, the exact point and bounds, and a checksum.
"""

import codecs
import contextlib
import csv
import hashlib
import io
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import IO, Any, NamedTuple

from sbmlbound.importer.comparison import without_store_marks
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.forms import read_by
from sbmlbound.language.text import printable
from sbmlbound.report.grid import Row, RowEstimate, columns
from sbmlbound.report.scan import column_names
from sbmlbound.runtime.files import PathLike, write_atomically
from sbmlbound.studies.scan.plan import MOST_POINTS, GridPoint, ScanPlan

FORMAT = 2
# Ten times the largest scan. Beyond that, --csv has named some other file.
MOST_LINES, MOST_BYTES = 10 * MOST_POINTS, 2**29
_RECORD = re.compile(r"sbmlbound-scan-(?P<format>\d{1,9}):(?P<fingerprint>[0-9a-f]{16}):")
# What a spreadsheet would take for a formula, a number or a date, as it does the genes SEPT2 and OCT4.
_MONTHS = "jan|feb|mar|march|apr|april|may|jun|june|jul|july|aug|sep|sept|oct|nov|dec"
_NOT_TEXT = re.compile(rf"""\s*([-=+@'"＝＋－＠\d.]|({_MONTHS})[- ]?\d+$|true$|false$)""", re.IGNORECASE)
_ELSEWHERE = "Give --csv another name, or move that file away."


class Entry(NamedTuple):
    row: Row
    effort: str  # a digest of the settings under which it was computed


class Sheet:
    def __init__(self, path: PathLike, plan: ScanPlan) -> None:
        self.path, self._plan = Path(path).expanduser(), plan
        self._fingerprints = {FORMAT: plan.fingerprint()}  # of each format whose rows can be trusted
        if _is_sound_in_format_1(plan.model):
            self._fingerprints[1] = plan.fingerprint(first_format=True)
        self.entries: dict[GridPoint, Entry] = {}
        self.backup: Path | None = None
        self.outdated = False  # whether it held rows of format 1 that cannot be trusted
        self._columns = columns(plan.simulated)
        header = _line([*map(_as_text, column_names(plan.axes, self._columns)), *self._columns, "record"])
        # Excel needs the byte-order mark to read Greek names, while some scripts trip over it.
        self._header = header if header.isascii() else "\ufeff" + header
        self._stream: IO[bytes] | None = None

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        """Read what an earlier run left. At the end, put the rows in the order of the grid."""
        if self.path.is_file():
            with self._locked("rb") as stream:
                self._resume(stream.read(MOST_BYTES + 1))
        if self.path.is_file() or not self.path.exists():
            self._rewrite()
            self._stream = self._locked("ab")
        try:
            yield
        finally:
            if self._stream is not None:
                self._stream.close()
            self._rewrite()

    def add(self, point: GridPoint, entry: Entry) -> None:
        if self._keep(point, entry) and self._stream is not None:
            self._stream.write(self._render(point, entry).encode())
            self._stream.flush()
            os.fsync(self._stream.fileno())

    def _keep(self, point: GridPoint, entry: Entry) -> bool:
        """A failure never replaces a proved interval."""
        if kept := entry.row.answered or point not in self.entries or not self.entries[point].row.answered:
            self.entries[point] = entry
        return kept

    def _locked(self, mode: str) -> IO[bytes]:
        try:
            stream = self.path.open(mode)
        except OSError as error:
            raise OptionError(f"cannot open '{self.path}': {error.strerror}\n{_ELSEWHERE}") from None
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                stream.close()
                raise OptionError(f"another scan is writing '{self.path}'\nWait for it to end.") from None
            except OSError:
                pass  # Some network drives have no locks.
        return stream

    def _rewrite(self) -> None:
        # Rows of an earlier run that lie off this grid stay, at the end.
        points = dict.fromkeys([*self._plan.points(), *self.entries])
        lines = (self._render(point, self.entries[point]) for point in points if point in self.entries)
        write_atomically(self.path, self._header + "".join(lines))

    def _render(self, point: GridPoint, entry: Entry, version: int = FORMAT) -> str:
        row = entry.row
        exact = ["~".join(map(str, point)), row.lower.hex(), row.upper.hex(), row.status, row.method or "", row.seconds]
        exact += ["~".join(map(str, row.estimate))] if row.estimate else []
        record = ":".join(map(str, [f"sbmlbound-scan-{version}", self._fingerprints[version], entry.effort, *exact]))
        visible = [*row.values.values(), *map(row.cell, self._columns[:-1]), _as_text(row.message)]
        return _line([*visible, f"{record}:{digest(record)}"])

    def _resume(self, content: bytes) -> None:
        if len(content) > MOST_BYTES or max(map(content.count, b"\r\n")) > MOST_LINES:
            raise OptionError(f"'{self.path}' exists, and is too large to be a scan\n{_ELSEWHERE}")
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if wide else "utf-8", "replace")
        self._refuse_if_foreign(text)
        header, *lines = re.split(r"\r\n?|\n", text.removesuffix("\n").removesuffix("\r"))
        untouched = self._header.startswith(header) or not text.strip()
        for line in lines:
            version = int(record["format"]) if (record := _RECORD.search(line)) else FORMAT
            found = self._read_line(line)
            if version not in self._fingerprints:
                self.outdated, untouched = True, False
                continue
            if found is not None:
                self._keep(*found)
            # A torn row counts as an edit, since it could be a note of the user's.
            untouched &= found is not None and self._render(*found, version) == f"{line}\n"
        if not untouched:
            names = (self.path.with_name(f"{self.path.stem}.edited-{n}{self.path.suffix}") for n in itertools.count(1))
            self.backup = next(name for name in names if not os.path.lexists(name))
            write_atomically(self.backup, content)

    def _refuse_if_foreign(self, text: str) -> None:
        records = list(_RECORD.finditer(text))
        if any(not 1 <= int(record["format"]) <= FORMAT for record in records):
            raise OptionError(f"'{self.path}' was written by another version of sbmlbound\n{_ELSEWHERE}")
        # Outdated rows may have another fingerprint for the same file. They go to the backup, whatever they are about.
        found = {(int(record["format"]), record["fingerprint"]) for record in records}
        if any(fingerprint != self._fingerprints.get(version, fingerprint) for version, fingerprint in found):
            raise OptionError(f"'{self.path}' holds a scan of another model or another question\n{_ELSEWHERE}")
        # A scan that was ended before its first row was whole leaves a header, and perhaps part of a line.
        header, _, rest = text.partition("\n")
        barely_begun = header.rstrip().endswith(",".join([*self._columns, "record"])) and "\n" not in rest
        if not records and text.strip() and not barely_begun:
            raise OptionError(f"'{self.path}' exists, and is not a scan that can be resumed\n{_ELSEWHERE}")

    def _read_line(self, line: str) -> tuple[GridPoint, Entry] | None:
        start = _RECORD.search(line)
        if start is None:
            return None
        record, _, checksum = re.split(r'[\s,;"]', line[start.start() :], maxsplit=1)[0].rpartition(":")
        if checksum != digest(record):
            return None
        try:
            fields: list[Any] = record.split(":")
            _, _, effort, place, lower, upper, status, method, seconds, *more = fields
            point = tuple(Fraction(*map(int, value.split("/", 1))) for value in place.split("~"))
            bounds = float.fromhex(lower), float.fromhex(upper)
            message = _message(line[: start.start()].removesuffix('"'))
            row = Row(self._plan.values(point), *bounds, status, method or None, float(seconds), message)
            for text in more:
                kinds = (float, float, float, float, str, int, int, str)
                row = replace(
                    row, estimate=RowEstimate._make(k(v) for k, v in zip(kinds, text.split("~"), strict=True))
                )
        except (ValueError, ArithmeticError, csv.Error):
            return None
        return point, Entry(row, effort)


def _is_sound_in_format_1(model: ImportedModel) -> bool:
    """Its fingerprint left out imported files. Its rows rounded constants one by one, and let no store run out."""
    reactions = without_store_marks(model.network).reactions
    read = read_by(reaction.propensity for reaction in reactions)
    has_store = any(step < 0 and name not in read for each in reactions for name, step in each.change)
    return not (model.linked or model.is_rounded or has_store)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _message(before_record: str) -> str:
    """The cell before the record, whichever separator a spreadsheet chose."""
    if not before_record.endswith((",", ";", "\t")):
        return ""
    return next(csv.reader([before_record], delimiter=before_record[-1]))[-2:][0].removeprefix("'")


def _as_text(text: str) -> str:
    # Where the separator is a semicolon, a spreadsheet starts a new cell after one.
    text = re.sub(r";(?=\s*[-=+@])", ";'", printable(text))
    return f"'{text}" if _NOT_TEXT.match(text) else text


def _line(cells: Iterable[object]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerow(cells)
    return buffer.getvalue()
