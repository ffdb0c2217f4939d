"""Measured passage times: for each cell, the two times between which it arrived."""

import math
import re
from dataclasses import dataclass

import numpy as np

from sbmlbound.importer.messages import listing
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags, Floats, Integers
from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.text import excerpt
from sbmlbound.studies.fit.cells import MISSING, MODEL_UNITS, CellError, heading, read_cells, seconds_in, words
from sbmlbound.studies.fit.table import WHAT_IS_READ, Table, read_table

# Columns of yes and no, and whether a yes is an arrival. `status` is as in survival analysis.
_ARRIVAL = ("event", "observed", "event observed", "arrived", "reached", "uncensored", "status")
_YES_IS_ARRIVAL = dict.fromkeys(_ARRIVAL, True) | dict.fromkeys(("censored", "right censored"), False)
_LIKE_STATUS = re.compile(r"cens|cnsr|status|\bevents?\b|outcome|\b(observed|arrived|reached)\b")
_YES, _NO = frozenset({"1", "true", "yes", "y", "t"}), frozenset({"0", "false", "no", "n", "f"})
_FATES = dict.fromkeys(("event", "observed", "arrived", "reached", "uncensored", "exact"), True)
_FATES |= dict.fromkeys(("censored", "right censored", "lost", "not arrived", "not reached"), False)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|median|sd|sem|std|stdev)[:.]?", re.IGNORECASE)
_NEVER_SEEN = "For a cell that had not arrived when it was last seen, at 60 say, write >60 in `time`, or 60 in `after`."
# Exact times hardly ever agree. Where each stands for this many cells, they are the times of frames.
TIES = 3


@dataclass(frozen=True, eq=False)
class Observations:
    """Each different row once. Its cells arrived later than `after`, and no later than `by`.

    The two are equal for an exact time. `by` is infinite if no arrival was seen, and `after` is −∞ if none is known.
    """

    after: Floats
    by: Floats
    cells: Integers
    rows: Integers  # the number of the first such row
    label: str
    notes: tuple[str, ...]

    @property
    def exact(self) -> Flags:
        exact: Flags = self.after == self.by
        return exact

    @property
    def last(self) -> float:
        return float(np.where(self.by < math.inf, self.by, self.after).max())


def read_observations(source: object, time_unit: str | None) -> Observations:
    """In the model's unit of time."""
    table = read_table(source)
    if not table.rows:
        raise OptionError(f"there are no rows of times in {table.label}\n{WHAT_IS_READ}")
    notes, places = list(table.notes), _time_columns(table)
    statuses = [p for p, name in enumerate(table.header) if not heading(name) and _LIKE_STATUS.search(words(name))]
    others = [place for place in range(len(table.header)) if place not in (*places.values(), *statuses)]
    _refuse_summaries(table, others)
    time, after, by = _times(table, places, time_unit, notes)

    timed, waiting = ~np.isnan(time), ~np.isnan(after) & ~(by < math.inf)
    for marks, cause, way_out in (
        (timed & ~(np.isnan(after) & np.isnan(by)), "has both a `time` and an `after` or `by`", "Keep one of them."),
        (~(np.fmin(np.fmin(time, after), by) < math.inf), "has no time", _NEVER_SEEN),
        (after > by, "has an `after` that is later than its `by`", "The cell arrives after the one, and by the other."),
    ):
        _refuse(table, marks, cause, way_out)
    fates = [_arrivals(table, place, notes) for place in statuses]
    for place, arrived in zip(statuses, fates, strict=True):
        clash = (arrived != fates[0]) | (~timed & (arrived == waiting))
        cause = f"contradicts itself: see its '{excerpt(table.header[place], 40)}'"
        _refuse(table, clash, cause, "A censored cell was never seen to arrive, so it has no `by`.")
    if early := int((~timed & np.isnan(after)).sum()):
        notes.append(f"Cells with no `after` may have arrived at any time from the start on: {early:,}.")
    after = np.where(timed, time, np.where(np.isnan(after), -math.inf, after))
    by = np.where(timed & (fates[0] if fates else True), time, np.where(np.isnan(by), math.inf, by))

    order = np.lexsort((by, after))
    after, by = after[order], by[order]
    firsts = np.flatnonzero(np.append(True, (after[1:] != after[:-1]) | (by[1:] != by[:-1])))
    cells, exact = np.diff(firsts, append=len(after)), (after == by)[firsts]
    if unused := [repr(excerpt(table.header[p], 40)) for p in others if any(row[p] for row in table.rows)]:
        notes.append(f"Each row counts as one cell. These columns were not used: {listing(unused)}.")
    if 1 < exact.sum() <= min(cells[exact].sum() / TIES, 100):
        notes.append(
            f"The {cells[exact].sum():,} exact times have only {exact.sum()} different values. If they are the frames "
            "in which cells were first seen to have arrived, they are late: give `after` and `by` instead."
        )
    rows = np.array(table.numbers)[order[firsts]]
    found = Observations(after[firsts], by[firsts], cells, rows, table.label, tuple(dict.fromkeys(notes)))
    if not found.last:
        raise OptionError(f"every time in {table.label} is 0\nNo rate can be fitted to that.")
    return found


def _refuse(table: Table, marks: Flags, cause: str, way_out: str) -> None:
    if marks.any():
        more = f", as do {marks.sum() - 1:,} more" if marks.sum() > 2 else ""
        raise table.error(int(marks.argmax()), cause + more, way_out)


def _time_columns(table: Table) -> dict[str, int]:
    places: dict[str, int] = {}
    for place, name in enumerate(table.header):
        if (own := heading(name)) and places.setdefault(own.role, place) != place:
            raise OptionError(
                f"there are two columns `{own.role}` in {table.label}: numbers {places[own.role] + 1} and {place + 1}\n"
                "Remove or rename one, or put its rows under the other's."
            )
    if "time" not in places and len(places) == 1:
        [role] = places
        raise OptionError(
            f"there is a column `{role}` in {table.label}, but no `{'by' if role == 'after' else 'after'}`\n"
            + WHAT_IS_READ
        )
    return places


def _refuse_summaries(table: Table, others: list[int]) -> None:
    for place in others:
        for index in range(max(0, len(table.rows) - 10), len(table.rows)):
            cell = table.rows[index][place]
            if _SUMMARY.fullmatch(cell) and sum(row[place] == cell for row in table.rows) == 1:
                raise table.error(index, f"looks like a summary ('{cell}'), and not like a cell", "Remove the row.")


def _times(table: Table, places: dict[str, int], time_unit: str | None, notes: list[str]) -> list[Floats]:
    """`time`, `after` and `by`, with NaN for none. A time such as >60 or <5 moves to the column that means that."""
    columns = {role: [row[place] for row in table.rows] for role, place in places.items()}
    named = {role: own.unit for role, place in places.items() if (own := heading(table.header[place]))}
    try:
        readings = read_cells((cell for column in columns.values() for cell in column), table.delimiter)
    except CellError as error:
        cell, cause, way_out = error.args
        index, role = min((column.index(cell), role) for role, column in columns.items() if cell in column)
        raise table.error(index, f"has '{excerpt(cell, 40)}' as `{role}`, which {cause}", way_out) from None
    units = ({*named.values()} | {reading.unit for reading in readings.values()}) - MODEL_UNITS
    factors = _factors(sorted(units), time_unit, table.label, notes)
    # A number with no unit has its column's, or else that of all the others.
    usual = 1.0 if not factors else next(iter(factors.values())) if len({*factors.values()}) == 1 else math.nan

    times = {role: np.full(len(table.rows), math.nan) for role in ("time", "after", "by")}
    for role, column in columns.items():
        values, signs, own_units = zip(*map(readings.__getitem__, column), strict=True)
        plain, value, sign = factors.get(named[role], usual), np.array(values), np.array(signs)
        scale = np.array([factors.get(unit, plain) for unit in own_units])
        _refuse(table, np.isfinite(value) & np.isnan(scale), "has no unit, where others have several", "Add the unit.")
        value = np.where(np.isfinite(value), value * scale, value)
        for mark, meant in (("", role), (">", "after"), ("<", "by")):
            chosen = (sign == mark) & ~np.isnan(value)
            wrong = chosen & (~np.isnan(times[meant]) | (role not in ("time", meant)))
            _refuse(table, wrong, "has a > or < that does not fit its other times", "Use `after` and `by` alone.")
            times[meant][chosen] = value[chosen]
    return list(times.values())


def _factors(units: list[str], time_unit: str | None, label: str, notes: list[str]) -> dict[str, float]:
    lengths, own = {unit: seconds_in(unit) or 0.0 for unit in units}, seconds_in(time_unit or "")
    for unit in (unit for unit in units if not lengths[unit]):
        raise OptionError(
            f"the times in {label} are in '{excerpt(unit, 40)}', which is not a known unit of time\n"
            "Write s, min, h or days, or no unit for the model's own."
        )
    if own is None and len({*lengths.values()}) > 1:
        raise OptionError(
            f"the times in {label} are in {' and '.join(units)}, and the model states no unit\nUse the model's for all."
        )
    if own is None and units:
        notes.append(f"The model states no unit of time, so its rates are taken to be per {units[0]}, as the data are.")
    factors = {unit: length / (own or length) for unit, length in lengths.items()}
    notes += [f"Times in {unit} were converted to the model's {time_unit}." for unit in units if factors[unit] != 1]
    return factors


def _arrivals(table: Table, place: int, notes: list[str]) -> Flags:
    name, cells = excerpt(table.header[place], 40), [row[place] for row in table.rows]
    yes = _YES_IS_ARRIVAL.get(re.sub(r"^is |\?$", "", words(name)))
    way_out = "Name the column `censored`, with 1 for a cell that was never seen to arrive and 0 for the others."
    fates: dict[str, bool] = {}
    for cell in dict.fromkeys(cells):
        word = re.sub(r"[.,]0+$", "", words(cell) if cell[:1].isalpha() else cell)
        if word in _FATES:
            fates[cell] = _FATES[word]
        elif yes is not None and word in _YES | _NO:
            fates[cell] = (word in _YES) == yes
        else:
            shown = "nothing" if cell.lower() in MISSING else f"'{excerpt(cell, 40)}'"
            cause = f"has {shown} as '{name}', which does not tell whether the cell arrived"
            raise table.error(cells.index(cell), cause, f"{way_out} If it means something else, remove it.")
    arrived = np.array([fates[cell] for cell in cells])
    if censored := [repr(cell) for cell, fate in fates.items() if not fate]:
        notes.append(f"Cells with {listing(censored)} as '{name}' count as censored: they were never seen to arrive.")
    return arrived
