"""What a simulation found. It has no `lower`, no `upper` and no certificate, since it proves nothing."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from sbmlbound.report import wording
from sbmlbound.report.bins import Bin
from sbmlbound.report.printing import Printable

if TYPE_CHECKING:
    from pandas import DataFrame

    from sbmlbound.kernel.model.schedule import Schedule

# A confidence interval misses a true value now and then. Missing by this many of its own widths is beyond chance.
BEYOND_CHANCE = 0.5
# Below the interval, widths are ratios, or a wide one would reach down to 0. This share of `low` is always too far.
FAR_BELOW = 0.1
# A distribution's table joins the rows at each end that together have less than this, and has about so many lines.
NEGLIGIBLE, MOST_LINES = 1e-3, 60


class ErrorBar(NamedTuple):
    """A value and its error bar. `value` is NaN where the paths give none."""

    value: float
    low: float
    high: float

    def contradicts(self, lower: float, upper: float) -> bool:
        """Whether a proved interval lies further off than chance explains."""
        value, low, high = self
        if high <= 0 and low < 0:
            return ErrorBar(-value, -high, -low).contradicts(-upper, -lower)
        if low == math.inf:
            return upper < math.inf
        if low < 0:
            return low - BEYOND_CHANCE * (high - low) > upper or high + BEYOND_CHANCE * (high - low) < lower
        top = high if high < math.inf else value
        least = low * max((low / top) ** BEYOND_CHANCE if top > 0 else 0, FAR_BELOW)
        return least > upper * (1 + 1e-9) or high + BEYOND_CHANCE * (high - low) < lower * (1 - 1e-9)

    def text(self, unit: str | None = None) -> str:
        value, low, high = self
        if math.isinf(low) and math.isinf(high):
            return "no value" if low != high else "infinite" if low > 0 else "infinite, and negative"
        ends = wording.format_bounds(low, high)
        if low == -math.inf:
            return f"{wording.with_unit(ends[1], unit)} or less"
        if high == math.inf:
            return f"{wording.with_unit(ends[0], unit)} or more"
        if not math.isfinite(value):
            return wording.with_unit(f"from {ends[0]} to {ends[1]}", unit)
        if not (reach := max(high - value, value - low)):
            return wording.with_unit(f"about {value:.6g}", unit)
        step = Decimal(1).scaleb(Decimal(reach).adjusted() - 1)
        if reach > 0.1 * abs(value):
            return wording.with_unit(f"about {value + 0:.2g}, from {ends[0]} to {ends[1]}", unit)
        centre = Decimal(value).quantize(step)
        # Rounded outward, around the centre as it is printed.
        margin = max(Decimal(high) - centre, centre - Decimal(low)).quantize(step, "ROUND_CEILING")
        return wording.with_unit(f"about {wording.format_decimal(centre)} ± {wording.format_decimal(margin)}", unit)


def _added(chances: list[ErrorBar]) -> ErrorBar:
    value, low, high = map(sum, zip(*chances, strict=True))
    return ErrorBar(value, low, min(high, 1.0))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SimulatedResult(Printable):
    """The true value lies between `low` and `high` with the stated `confidence`. For a curve, all points do at once."""

    quantity: str
    title: str
    error_bars: tuple[ErrorBar, ...]  # one for each horizon, or for each of the `bins`
    horizons: tuple[float, ...]  # infinite where there is none
    is_curve: bool
    time_unit: str | None
    confidence: float
    guarantee: Literal["finite-sample", "asymptotic"]
    paths: int
    seed: int
    method: str
    status: Literal["converged", "wide"]
    rtol: float
    seconds: float
    notes: tuple[str, ...]
    reasons: tuple[str, ...]  # why it is wide, and what to try
    interrupted: bool
    # The first paths, in order: when each met its fate, or how far it got.
    times: tuple[float, ...] = field(default=())
    fates: tuple[str, ...] = field(default=())
    schedule: Schedule | None = None  # the part that matters to the question, for plots
    atol: float = 0.0
    bins: tuple[Bin, ...] = ()  # of a distribution
    words: Mapping[str, Any] = field(default_factory=dict)  # the parts of the question that were given
    is_chance: bool = False  # its formula is a condition
    starts_at_rest: bool = False

    @property
    def value(self) -> float:
        """At the last horizon, if there are several."""
        return self.error_bars[-1].value

    @property
    def low(self) -> float:
        return self.error_bars[-1].low

    @property
    def high(self) -> float:
        return self.error_bars[-1].high

    @property
    def unit(self) -> str | None:
        return wording.unit_of(self.quantity, self.time_unit)

    @property
    def warning(self) -> str | None:
        if self.status != "wide":
            return None
        fault = f"is wider than the {wording.format_share(self.rtol)} that was asked for"
        if any(math.isnan(value) and low == -math.inf for value, low, _ in self.error_bars):
            fault = "could not be found"
        elif all(high - low <= self.atol + self.rtol * max(0, low, -high) for _, low, high in self.error_bars):
            fault = "rests on too few paths"
        return "\n".join([f"the error bar {fault}", *self.reasons])

    def __contains__(self, value: float) -> bool:
        return bool(self.low <= value <= self.high)

    @property
    def basis(self) -> str:
        guarantee = "asymptotic " * (self.guarantee == "asymptotic")
        return f"simulated; {100 * self.confidence:.10g}% {guarantee}confidence, {self.paths:,} path" + "s" * (
            self.paths != 1
        )

    def joined_rows(self) -> list[tuple[Bin, ErrorBar]]:
        """Of a distribution, few enough to read. Error bars that hold together may be added."""
        rows = list(zip(self.bins, self.error_bars, strict=True))
        if "bins" in self.words:
            return rows
        totals = list(accumulate(0 if math.isnan(bar.value) else bar.value for bar in self.error_bars))
        start, stop = bisect_right(totals, NEGLIGIBLE), bisect_left(totals, totals[-1] - NEGLIGIBLE) + 1
        size = max(1, math.ceil((stop - start) / MOST_LINES))
        edges = sorted({0, *range(start, stop, size), stop, len(rows)})
        groups = (rows[first:last] for first, last in pairwise(edges))
        return [(Bin(own[0][0].first, own[-1][0].last), _added([bar for _, bar in own])) for own in groups]

    def lines(self) -> list[str]:
        if self.bins:
            cells = [[str(counts), bar.text()] for counts, bar in self.joined_rows()]
            table = wording.text_table([self.words["of"], "estimate"], cells, "")
            return [*table.split("\n"), f"({self.basis}, for all rows at once)"]
        if not self.is_curve:
            return [f"{self.error_bars[0].text(self.unit)}   ({self.basis})"]
        header = [wording.curve_cells(self.quantity, (), self.time_unit)[0][0], "estimate"]
        pairs = zip(self.horizons, self.error_bars, strict=True)
        table = wording.text_table(header, [[wording.format_number(at), one.text(self.unit)] for at, one in pairs], "")
        return [*table.split("\n"), f"({self.basis}, for all times at once)"]

    def summary(self) -> str:
        method = {"ssa": "exact simulation"}.get(self.method, self.method)
        footer = f"{method} · seed {self.seed} · took {wording.format_seconds(self.seconds)}"
        return "\n  ".join([self.title, *self.lines(), footer])

    def _records(self) -> list[dict[str, float]]:
        places = [each._asdict() for each in self.bins] or [{"time": at} for at in self.horizons]
        return [place | bar._asdict() for place, bar in zip(places, self.error_bars, strict=True)]

    def to_dict(self) -> dict[str, Any]:
        several = "rows" if self.bins else "points" if self.is_curve else None
        names = ("confidence", "guarantee", "paths", "seed", "method", "status")
        return wording.without_infinity(
            {
                "quantity": self.quantity,
                **({several: self._records()} if several else self.error_bars[0]._asdict()),
                **{name: getattr(self, name) for name in names},
                "seconds": round(self.seconds, 6),
                "notes": (*self.notes, *self.reasons),
                **{name: self.words[name] for name in ("of", "after") if name in self.words},
                **{name: True for name in ("accumulated", "conditional") if name in self.words},
                **({"start": "steady"} if self.starts_at_rest else {}),
                "time_unit": self.time_unit,
            }
        )

    def to_frame(self) -> DataFrame:
        """A row for each sampled path. Only where its `fate` is "arrived" is its `time` a passage time.

        For a formula, a row for each error bar.
        """
        import pandas

        if "of" in self.words:
            return pandas.DataFrame(self._records())
        return pandas.DataFrame({"time": self.times, "fate": self.fates})
