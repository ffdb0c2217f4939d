"""The result of a scan."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sbmlbound.report.grid import Axis, Grid, Row
from sbmlbound.report.printing import Printable
from sbmlbound.report.wording import format_bounds, format_width, html_table, text_table, without_infinity
from sbmlbound.runtime.files import PathLike

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

COLUMNS = ("lower", "upper", "status", "method", "seconds", "message")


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


class Scan(Grid, Printable):
    """A proved interval at each point of a grid. In `rows`, the first axis changes slowest."""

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
        from sbmlbound.report.plots.scan import plot_scan

        return plot_scan(self, ax)

    def save(self, *, plot: PathLike | None = None) -> None:
        """Write the plot as PNG, SVG or PDF."""
        if plot is not None:
            from sbmlbound.report.plots.saving import save_plot

            save_plot(self, plot)

    def summary(self) -> str:
        return f"{self.title}\n{text_table(*self._cells())}"

    def _html(self) -> tuple[str, Sequence[str]]:
        return html_table(*self._cells(), caption=self.title), ()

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
