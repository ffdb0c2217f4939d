"""The result of a scan."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sbmlbound.report.grid import ESTIMATE_COLUMNS, Axis, Grid, Row, columns
from sbmlbound.report.printing import Printable
from sbmlbound.report.wording import format_bounds, format_width, html_table, text_table, without_infinity
from sbmlbound.runtime.files import PathLike

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


def messages(rows: list[Row]) -> list[str]:
    """The three commonest messages, each with the first point that has it."""
    lines = []
    for message, count in Counter(row.message for row in rows if row.message).most_common(3):
        first = next(row for row in rows if row.message == message)
        place = ", ".join(f"{name} = {value}" for name, value in first.values.items())
        lines.append(f"at {place}{f' and {count - 1:,} more' if count > 1 else ''}: {message}")
    return lines


def column_names(axes: tuple[Axis, ...], others: Sequence[str]) -> list[str]:
    """A parameter may be called `lower`."""
    return [f"{axis.name} (varied)" if axis.name in (*others, "record") else axis.name for axis in axes]


class Scan(Grid, Printable):
    """A proved interval, or an estimate, at each point of a grid. In `rows`, the first axis changes slowest."""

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
        rows = []
        for row in self.rows:
            content = {"values": row.values} | {
                name: getattr(row, name) for name in columns(False)[2 * self.simulated :]
            }
            if row.estimate is not None:
                content |= row.estimate._asdict() if self.simulated else {"estimate": row.estimate._asdict()}
            elif self.simulated:
                content |= dict.fromkeys(ESTIMATE_COLUMNS)
            rows.append(content | ({} if row.certificate is None else {"certificate": str(row.certificate)}))
        head = {"quantity": self.quantity, "status": self.status, "time_unit": self.time_unit}
        return without_infinity({**head, "rows": rows, "seconds": round(self.seconds, 6), "notes": self.notes})

    def to_frame(self) -> pandas.DataFrame:
        """One line for each point. A point with no answer has NaN for its bounds."""
        import pandas

        names = (*columns(self.simulated), *(ESTIMATE_COLUMNS if self.basis and not self.simulated else ()))
        lines = ([*row.values.values(), *map(row.cell, names)] for row in self.rows)
        frame = pandas.DataFrame(lines, columns=[*column_names(self.axes, names), *names])
        return frame.astype({name: float for name in names if name in ("lower", "upper", *ESTIMATE_COLUMNS)})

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
        return f"{self.title}\n{text_table(*self._cells())}" + f"\n  (estimates are {self.basis})" * bool(self.basis)

    def _html(self) -> tuple[str, Sequence[str]]:
        return html_table(*self._cells(), caption=self.title), [f"(estimates are {self.basis})"] * bool(self.basis)

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        proved, estimated = not self.simulated, bool(self.basis)

        def line(row: Row) -> list[str]:
            bounds = (*format_bounds(row.lower, row.upper, self._rtol), format_width(row.lower, row.upper))
            shown = ("", "", "") if not row.answered else (*bounds[:2], "") if row.status == "infinite" else bounds
            status = (
                f"failed: {textwrap.shorten(row.message, 60, placeholder=' …')}"
                if row.status == "failed"
                else row.status
            )
            estimate = [row.estimate.text() if row.estimate else ""] * estimated
            return [*map(str, row.values.values()), *shown[: 3 * proved], *estimate, status]

        unit = f" ({self.unit})" if self.unit else ""
        header = [f"lower{unit}", f"upper{unit}", "width"] * proved + [f"estimate{unit}"] * estimated + ["status"]
        return [*column_names(self.axes, columns(self.simulated)), *header], [line(row) for row in self.rows]
