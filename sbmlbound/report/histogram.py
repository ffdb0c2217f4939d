"""The distribution of a count: a proved interval for the chance of each value."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from sbmlbound.kernel.certificate.facts import round_down, round_up
from sbmlbound.report import wording
from sbmlbound.report.bins import Bin, Share
from sbmlbound.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# At either end, a table or a plot joins the rows that together are proved less likely than this.
NEGLIGIBLE = 1e-4
MOST_LINES = 60


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Histogram(Result):
    """A proved interval for the chance of each count, or range of counts. The `rows` cover every count."""

    rows: tuple[Share, ...]

    @property
    def lower(self) -> tuple[float, ...]:
        return tuple(row.lower for row in self.rows)

    @property
    def upper(self) -> tuple[float, ...]:
        return tuple(row.upper for row in self.rows)

    def __iter__(self) -> Iterator[Share]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def to_frame(self) -> DataFrame:
        import pandas

        return pandas.DataFrame(list(self.rows), columns=list(Share._fields))

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Draw a bar for each count. With a `label`, several distributions can share the axes."""
        from sbmlbound.report.plots.histogram import plot_histogram

        return plot_histogram(self._trimmed(), self.words["of"], self.title, ax, label)

    def _trimmed(self) -> list[Share]:
        """With the negligible rows at each end joined."""
        rows = list(self.rows)
        if self._has_own_bins:
            return rows
        start, stop = _negligible(rows), len(rows) - _negligible(rows[::-1])
        return [_joined(part) for part in (rows[:start], *([row] for row in rows[start:stop]), rows[stop:]) if part]

    @property
    def _has_own_bins(self) -> bool:
        return "bins" in self.words

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        rows = self._trimmed()
        if len(rows) > MOST_LINES and not self._has_own_bins:
            width = next(n for n in (2, 5, 10, 20) if len(rows) <= n * MOST_LINES) * (rows[1].last - rows[1].first + 1)
            groups: dict[float, list[Share]] = {}
            for row in rows[1:-1]:
                groups.setdefault(row.first // width, []).append(row)
            rows = [rows[0], *map(_joined, groups.values()), rows[-1]]
        cells = [[str(Bin(*row[:2])), *wording.format_bounds(*row[2:], self.settings.rtol)] for row in rows]
        return [self.words["of"], "at least", "at most"], cells

    def _lines(self) -> list[str]:
        return wording.text_table(*self._cells(), indent="").split("\n")

    def _values(self) -> dict[str, Any]:
        return {"rows": [row._asdict() for row in self.rows], "horizon": self._horizon}

    def _table(self) -> str:
        return wording.html_table(*self._cells(), self.title)


def _negligible(rows: list[Share]) -> int:
    total = 0.0
    return next((index for index, row in enumerate(rows) if (total := total + row.upper) > NEGLIGIBLE), 0)


def _joined(rows: list[Share]) -> Share:
    if len(rows) == 1 or not all(math.isfinite(row.upper - row.lower) for row in rows):
        return Share(rows[0].first, rows[-1].last, min(row.lower for row in rows), max(row.upper for row in rows))
    lower, upper = (sum(map(Fraction, ends), Fraction(0)) for ends in list(zip(*rows, strict=True))[2:])
    return Share(rows[0].first, rows[-1].last, round_down(lower), min(1.0, round_up(upper)))
