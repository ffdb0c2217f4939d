"""The result of a scan."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sbmlbound.api.options import check_outputs
from sbmlbound.files import PathLike
from sbmlbound.presentation.spelling import fit_for_print
from sbmlbound.presentation.wording import (
    format_bounds,
    format_width,
    html_table,
    html_text,
    text_table,
    unit_of,
    without_infinity,
)
from sbmlbound.scanning.axes import Axis as Axis

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

COLUMNS = ("lower", "upper", "status", "method", "seconds", "message")


@dataclass(frozen=True)
class Row:
    """One point. One that failed or was never reached has the bounds 0 and infinity, which say nothing."""

    values: dict[str, int | float]
    lower: float = 0.0
    upper: float = math.inf
    status: Literal["converged", "wide", "infinite", "failed", "pending"] = "pending"
    method: str | None = None
    seconds: float = 0.0
    message: str = ""  # why it failed or is wide, and any note that is about this point alone
    certificate: Path | None = None

    @property
    def answered(self) -> bool:
        return self.status not in ("failed", "pending")

    def __contains__(self, value: float) -> bool:
        return self.answered and self.lower <= value <= self.upper


def messages(rows: list[Row]) -> list[str]:
    """The three commonest messages, each with the first point that has it."""
    lines = []
    for message, count in Counter(row.message for row in rows if row.message).most_common(3):
        first = next(row for row in rows if row.message == message)
        place = ", ".join(f"{name} = {value}" for name, value in first.values.items())
        lines.append(f"at {place}{f' and {count - 1:,} more' if count > 1 else ''}: {message}")
    return lines


def column_names(axes: tuple[Axis, ...]) -> list[str]:
    """A parameter may be called `lower`."""
    return [f"{axis.name} (varied)" if axis.name in (*COLUMNS, "record") else axis.name for axis in axes]


@dataclass(frozen=True, repr=False)
class Scan:
    """A proved interval at each point of a grid. In `rows`, the first axis changes slowest."""

    quantity: str
    title: str
    axes: tuple[Axis, ...]
    rows: tuple[Row, ...]
    time_unit: str | None = None
    notes: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)
    _rtol: float = field(default=1.0, compare=False)  # which sets the digits that are printed

    @property
    def unit(self) -> str | None:
        return unit_of(self.quantity, self.time_unit)

    @property
    def label(self) -> str:
        name = {"mfpt": "Mean passage time", "variance": "Variance of the passage time"}.get(
            self.quantity, "Probability"
        )
        return f"{name} ({self.unit})" if self.unit else name

    @property
    def status(self) -> str:
        """That of the worst row."""
        found = {row.status for row in self.rows}
        return next((status for status in ("pending", "failed", "wide", "converged") if status in found), "infinite")

    @property
    def warning(self) -> str:
        """Which points have no interval as narrow as was asked for, and why."""
        lines = []
        for status, verb in (("failed", "failed"), ("wide", "stayed wide"), ("pending", "not reached")):
            rows = [row for row in self.rows if row.status == status]
            if rows:
                lines.append(f"{len(rows):,} of {len(self.rows):,} points {verb}")
            lines += messages(rows)
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. None as a bound is infinity."""
        rows = [{"values": row.values, **{name: getattr(row, name) for name in COLUMNS}} for row in self.rows]
        for content, row in zip(rows, self.rows, strict=True):
            if row.certificate is not None:
                content["certificate"] = str(row.certificate)
        head = {"quantity": self.quantity, "status": self.status, "time_unit": self.time_unit}
        return without_infinity({**head, "rows": rows, "seconds": round(self.seconds, 6), "notes": self.notes})

    def to_frame(self) -> pandas.DataFrame:
        """One line for each point. A point with no answer has NaN for its bounds."""
        import pandas

        def line(row: Row) -> list[object]:
            bounds = (row.lower, row.upper) if row.answered else (math.nan, math.nan)
            return [*row.values.values(), *bounds, row.status, row.method, row.seconds, row.message]

        return pandas.DataFrame(map(line, self.rows), columns=[*column_names(self.axes), *COLUMNS])

    def plot(self, ax: Axes | None = None) -> Axes:
        """A band for one axis, and a heat map for two."""
        from sbmlbound.plots import plot_scan

        return plot_scan(self, ax)

    def save(self, *, plot: PathLike | None = None) -> None:
        """Write the plot as PNG, SVG or PDF."""
        if plot is not None:
            from sbmlbound.plots import save_plot

            check_outputs(None, plot=plot)
            save_plot(self, plot)

    def summary(self) -> str:
        return f"{self.title}\n{text_table(*self._cells())}"

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        def line(row: Row) -> list[str]:
            bounds = (*format_bounds(row.lower, row.upper, self._rtol), format_width(row.lower, row.upper))
            shown = ("", "", "") if not row.answered else (*bounds[:2], "") if row.status == "infinite" else bounds
            status = (
                f"failed: {textwrap.shorten(row.message, 60, placeholder=' …')}"
                if row.status == "failed"
                else row.status
            )
            return [*map(str, row.values.values()), *shown, status]

        sides = [f"{side} ({self.unit})" if self.unit else side for side in ("lower", "upper")]
        return [*column_names(self.axes), *sides, "width", "status"], [line(row) for row in self.rows]

    def __repr__(self) -> str:
        return fit_for_print(
            "\n".join(filter(None, [self.summary(), *(f"note: {note}" for note in self.notes), self.warning]))
        )

    def _repr_html_(self) -> str:
        remarks = "".join(f"<p>{html_text(line)}</p>" for line in (*self.notes, *self.warning.splitlines()))
        return html_table(*self._cells(), caption=self.title) + remarks
