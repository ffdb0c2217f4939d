"""The answer for all values in a box of parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from sbmlbound.language.text import printable
from sbmlbound.report import wording
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

SIDES = ("least", "greatest")


class Extremum(NamedTuple):
    """The most extreme point that was found, and the proved interval there."""

    values: Mapping[str, float]
    lower: float
    upper: float

    @property
    def place(self) -> str:
        return printable(", ".join(f"{name} = {wording.format_number(value)}" for name, value in self.values.items()))


def _as_json(pair: tuple[Extremum, Extremum] | None) -> dict[str, Any]:
    return {side: pair and pair[index]._asdict() for index, side in enumerate(SIDES)}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _Ranged(Result):
    extremes: tuple[
        tuple[Extremum, Extremum] | None, ...
    ]  # for each interval. None if the search ended before any point
    band: tuple[tuple[float, float, float], ...] = ()  # for one parameter: its value, and the last interval there

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {name: (float(low), float(high)) for name, low, high in self.question.ranges}

    @property
    def least(self) -> Extremum | None:
        """For a curve, at its last time."""
        return pair[0] if (pair := self.extremes[-1]) else None

    @property
    def greatest(self) -> Extremum | None:
        return pair[1] if (pair := self.extremes[-1]) else None

    @property
    def warning(self) -> str | None:
        if self.status != "wide":
            return None
        asked = wording.format_share(self.settings.rtol)
        opening = f"the interval is proved, but may lie more than {asked} outside the least or the greatest value"
        return "\n".join([opening, *self.reasons])

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | wording.without_infinity({**_as_json(self.extremes[-1]), "ranges": self.ranges})

    def _extreme_rows(self) -> list[tuple[str, str]]:
        return [
            (f"{side} found", f"{wording.format_interval(*each[1:], self.unit, self.settings.rtol)}, at {each.place}")
            for side, each in zip(SIDES, self.extremes[-1] or (), strict=False)
            if each.values
        ]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RangeBound(_Ranged, Bound):
    """For every constant value in `ranges`, the true value lies between `lower` and `upper`."""

    def to_frame(self) -> DataFrame:
        """One row for the whole box, and one for each of the two extreme points."""
        import pandas

        rows: list[dict[str, Any]] = [{"quantity": self.quantity, "lower": self.lower, "upper": self.upper}]
        for side, each in zip(SIDES, self.extremes[0] or (), strict=False):
            rows.append({**each.values, "quantity": side, "lower": each.lower, "upper": each.upper})
        return pandas.DataFrame(rows)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the bounds along the parameter, or for several, the interval and its extreme points."""
        from sbmlbound.report.plots.ranges import plot_range

        return plot_range(self, ax)

    def _rows(self) -> list[tuple[str, str]]:
        if self.status == "infinite" or not self.question.ranges:
            return super()._rows()
        text = wording.format_throughout(self.lower, self.upper, self.unit, self.settings.rtol)
        return [("", text), *self._extreme_rows()]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RangeDistribution(_Ranged, Distribution):
    """At each of several times, an interval that holds for every constant value in `ranges`."""

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        header, _ = super()._cells()
        rows = [
            [
                wording.format_number(at),
                *wording.format_ends(lower, upper, self.settings.rtol),
                *((each.place if lower < upper else "" for each in pair) if pair else ("", "")),
            ]
            for (at, lower, upper), pair in zip(self.points, self.extremes, strict=True)
        ]
        return [*header[:3], "least found at", "greatest found at"], rows

    def _values(self) -> dict[str, Any]:
        pairs = zip(self.points, self.extremes, strict=True)
        return {"points": [point._asdict() | _as_json(pair) for point, pair in pairs]}
