"""What the text in a table means: the names of columns, units of time, and numbers as each country writes them."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "none", "null", "nat", "-", "–", "—", "."})
NEVER = frozenset({"inf", "+inf", "infinity", "∞", "never"})

_SECONDS = {
    name: seconds
    for names, seconds in {
        "ns nanosecond nanoseconds": 1e-9,
        "us µs μs microsecond microseconds": 1e-6,
        "ms msec millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "min mins minute minutes": 60.0,
        "h hr hrs hour hours": 3600.0,
        "d day days": 86400.0,
        "wk week weeks": 604800.0,
        "yr year years": 31557600.0,
    }.items()
    for name in names.split()
}
MODEL_UNITS = frozenset({"", "au", "a.u", "model units"})
_HEADING = re.compile(
    r"(?:(?P<end>after|by)|(?:(?:first )?passage ?|arrival ?)?times?|fpt)"
    r"(?: ?[(\[](?P<bracketed>.*)[)\]]|(?: in |[ /,.] ?)(?P<unit>\S+))?"
)
_CELL = re.compile(r"(?P<sign>[<>]=?|[≤≥])? ?(?P<digits>[+-]?[\d.,][\d.,' ’]*?(?:e[+-]?\d+)?) ?(?P<unit>[a-zµμ]+\.?)?")
_GROUPED = {mark: re.compile(rf"\+?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in (",", ".", " '’")}


class CellError(ValueError):
    """Its arguments are the cell, the cause and the way out."""


class Heading(NamedTuple):
    role: str  # time, after or by
    unit: str


class Reading(NamedTuple):
    value: float  # NaN if there is none
    sign: str = ""  # < or >
    unit: str = ""


def words(name: str) -> str:
    return " ".join(re.sub(r"[_\-]", " ", name.lower()).split()).strip("'*:“”")


@lru_cache(maxsize=2**15)
def heading(name: str) -> Heading | None:
    if (found := _HEADING.fullmatch(words(name))) is None or (found["unit"] and not is_unit(found["unit"])):
        return None
    return Heading(found["end"] or "time", (found["bracketed"] or found["unit"] or "").strip(" ."))


def is_unit(text: str) -> bool:
    return text.lower().rstrip(".") in _SECONDS


def seconds_in(unit: str) -> float | None:
    """A model's unit may be a multiple, such as "× 30 s"."""
    count, _, name = unit.lower().lstrip("× ").rstrip(".").rpartition(" ")
    try:
        return float(count or 1) * _SECONDS[name]
    except (KeyError, ValueError):
        return None


def read_cells(cells: Iterable[str], delimiter: str) -> dict[str, Reading]:
    """Each different cell. They are read together, since one may show what a comma means in another."""
    readings, written = dict[str, Reading](), dict[str, tuple[str, str, str]]()
    for cell in dict.fromkeys(cells):
        if cell.replace(".", "", 1).isdecimal():
            written[cell] = cell, "", ""
        elif (text := cell.lower().lstrip("'").replace("−", "-")) in MISSING or text in NEVER:
            readings[cell] = Reading(math.inf if text in NEVER else math.nan)
        elif (found := _CELL.fullmatch(text)) and (not found["unit"] or is_unit(found["unit"])):
            sign = (found["sign"] or "")[:1].replace("≤", "<").replace("≥", ">")
            written[cell] = found["digits"], sign, found["unit"] or ""
        else:
            raise _no_number(cell)
    decimal = _decimal_mark({cell: parts[0] for cell, parts in written.items()}, delimiter)
    for cell, (digits, sign, unit) in written.items():
        whole, mark, rest = digits.partition(decimal)
        if not whole.isdecimal() and any(_GROUPED[marks].fullmatch(whole) for marks in _GROUPED):
            whole = re.sub(r"\D", "", whole)
        try:
            value = float(f"{whole}.{rest}" if mark else whole)
        except ValueError:
            raise _no_number(cell) from None
        is_zero = value == 0 and not any(int(digit) for digit in digits.partition("e")[0] if digit.isdecimal())
        if not (is_zero or 1e-30 < value < 1e30):
            raise CellError(cell, "is negative" if value < 0 else "is out of range", "The clock starts at 0.")
        readings[cell] = Reading(value, sign, unit)
    return readings


def _no_number(cell: str) -> CellError:
    if re.search(r"\d:\d\d|\d[/-]\d+[/-]\d", cell):
        return CellError(cell, "is a clock time or a date", "Give the time since the start as one number, such as 90.")
    return CellError(cell, "is not a number", "Correct it, or remove the row if it is no cell.")


def _decimal_mark(numbers: dict[str, str], delimiter: str) -> str:
    """1,234 and 1.234 can each be read in two ways. Any other number with a mark settles which."""
    certain, doubtful, grouping = dict[str, str](), dict[str, str](), False
    for cell, digits in numbers.items():
        marks = [mark for mark in ".," if mark in digits]
        if len(marks) == 2:
            grouping = True
            certain.setdefault(max(marks, key=digits.rindex), cell)
        elif marks:
            (doubtful if _GROUPED[marks[0]].fullmatch(digits) else certain).setdefault(marks[0], cell)
    way_out = "Write all numbers with a decimal point, and with no separator for thousands."
    if len(certain) == 2:
        first, second = certain.values()
        raise CellError(second, f"has another decimal mark than '{first}'", way_out)
    # Without a number such as 1,234.5 the other mark may be a slip of the hand.
    unclear = [cell for mark, cell in doubtful.items() if mark not in certain and not grouping]
    if not certain and len(doubtful) == 1:
        [mark] = doubtful
        always = all(mark in digits for digits in numbers.values())
        if (delimiter != ";" or always) if mark == "." else (delimiter == ";" and always):
            return mark
    if unclear:
        raise CellError(unclear[0], "may have a decimal mark or a separator for thousands", way_out)
    return next(iter(certain), ".")
