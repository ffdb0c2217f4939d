"""The result of `sensitivity`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from sbmlbound.importer.messages import listing
from sbmlbound.language.text import printable
from sbmlbound.report.bins import Bin
from sbmlbound.report.printing import Printable
from sbmlbound.report.wording import (
    format_bounds,
    format_number,
    format_seconds,
    html_table,
    text_table,
    without_infinity,
)
from sbmlbound.runtime.files import PathLike

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

RowStatus: TypeAlias = Literal["converged", "wide", "undefined", "failed", "pending"]
_TROUBLES = {"failed": "failed", "pending": "was not reached", "undefined": "is undefined", "wide": "stayed wide"}


@dataclass(frozen=True)
class SensitivityRow:
    """One with no proof has the bounds −∞ and ∞, which say nothing."""

    parameter: str
    lower: float
    upper: float
    status: RowStatus
    message: str = ""
    place: float | Bin | None = None  # the time on a curve, or the counts in a distribution
    certificates: tuple[Path, ...] = ()  # of the answers at the greater value and at the lesser

    @property
    def answered(self) -> bool:
        return self.status in ("converged", "wide")

    def __contains__(self, value: float) -> bool:
        return self.answered and self.lower <= value <= self.upper

    @property
    def _place(self) -> str:
        return format_number(self.place) if isinstance(self.place, float) else str(self.place)

    def _columns(self) -> dict[str, Any]:
        place = self.place._asdict() if isinstance(self.place, Bin) else {"time": self.place}
        own = {name: getattr(self, name) for name in ("lower", "upper", "status", "message")}
        return {"parameter": self.parameter, **({} if self.place is None else place), **own}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sensitivity(Printable):
    """For each parameter k, a proved interval for ln(J(1.01 k) / J(k / 1.01)) / (2 ln 1.01), where J is the answer."""

    quantity: str
    title: str
    rows: tuple[SensitivityRow, ...]
    time_unit: str | None
    seconds: float
    interrupted: bool
    _notes: tuple[str, ...]
    _rtol: float

    @property
    def status(self) -> str:
        """That of the worst row."""
        found = {row.status for row in self.rows}
        return next((status for status in ("pending", "failed", "undefined", "wide") if status in found), "converged")

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes, *(f"{names}: {message}" for names, message in self._messages("converged") if message))

    @property
    def warning(self) -> str:
        """Which rows are not as narrow as was asked for, and why."""
        late = "" if self.interrupted else "Pass a higher --time-limit, or fewer --parameters."
        return "\n".join(
            f"the sensitivity to {names} {verb}. {message or late * (status == 'pending')}".strip()
            for status, verb in _TROUBLES.items()
            for names, message in self._messages(status)
        )

    def _messages(self, status: str) -> list[tuple[str, str]]:
        """Each with the parameters that have it."""
        groups: dict[str, list[SensitivityRow]] = {}
        for row in (row for row in self.rows if row.status == status):
            groups.setdefault(row.message, []).append(row)
        everywhere, messages = len({row.place for row in self.rows}), []
        for message, rows in groups.items():
            places = dict.fromkeys(row._place for row in rows)
            where = f" at {listing(places)}" if len(places) < everywhere else ""
            messages.append((listing(row.parameter for row in rows) + where, message))
        return messages

    def to_dict(self) -> dict[str, Any]:
        rows = [
            row._columns() | ({"certificates": list(map(str, row.certificates))} if row.certificates else {})
            for row in self.rows
        ]
        head = {"quantity": self.quantity, "status": self.status, "time_unit": self.time_unit}
        notes = (*self.notes, *self.warning.splitlines())
        return without_infinity({**head, "rows": rows, "seconds": round(self.seconds, 6), "notes": notes})

    def to_frame(self) -> pandas.DataFrame:
        """One line for each row. One with no answer has NaN for its bounds."""
        import pandas

        blank = {"lower": math.nan, "upper": math.nan}
        return pandas.DataFrame([row._columns() | ({} if row.answered else blank) for row in self.rows])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Bars with the proved ends, the longest first. For a curve, a line for each parameter."""
        from sbmlbound.report.plots.sensitivity import plot_sensitivity

        return plot_sensitivity(ax, self.title, self.rows, self.time_unit)

    def save(self, *, plot: PathLike | None = None) -> None:
        """Write the plot as PNG, SVG or PDF."""
        if plot is not None:
            from sbmlbound.report.plots.saving import save_plot

            save_plot(self, plot)

    def summary(self) -> str:
        return "\n".join([printable(self.title), text_table(*self._cells()), f"  {self._footer()}"])

    def _html(self) -> tuple[str, Sequence[str]]:
        return html_table(*self._cells(), caption=self.title), [self._footer()]

    def _footer(self) -> str:
        return f"(proved; the % by which the answer changes for 1% more of each) · took {format_seconds(self.seconds)}"

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        def line(row: SensitivityRow) -> list[str]:
            place = [] if row.place is None else [row._place]
            bounds = format_bounds(row.lower, row.upper, self._rtol) if row.answered else ("", "")
            return [row.parameter, *place, *bounds, row.status]

        counted, timed = (isinstance(self.rows[0].place, kind) for kind in (Bin, float))
        places = ["count"] * counted + [f"time ({self.time_unit})" if self.time_unit else "time"] * timed
        return ["parameter", *places, "at least", "at most", "status"], [line(row) for row in self.rows]
