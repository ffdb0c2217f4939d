"""The result of a fit. It is statistics: it has no `lower`, no `upper` and no certificate."""

from __future__ import annotations

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from sbmlbound.language.text import fit_for_print, printable
from sbmlbound.report.printing import Printable
from sbmlbound.report.wording import format_decimal, format_seconds, html_table, text_table, without_infinity
from sbmlbound.runtime.files import PathLike, check_outputs

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from sbmlbound.importer.model import ImportedModel
    from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
    from sbmlbound.kernel.model.schedule import Schedule


class FittedParameter(NamedTuple):
    """The ends of the profile-likelihood interval, and the likeliest value. An end that was not found is NaN."""

    low: float
    best: float
    high: float

    def __contains__(self, value: Any) -> bool:
        return bool(self.low <= value <= self.high)

    def texts(self) -> list[str]:
        """With two digits of the width, and the ends rounded outward."""
        width, size = self.high - self.low, max(abs(self.low), abs(self.high))
        digits = max(3, Decimal(size).adjusted() - Decimal(width).adjusted() + 2) if width > 0 else 4
        return [
            "" if math.isnan(value) else format_decimal(Context(digits, rounding).create_decimal(repr(value)))
            for value, rounding in zip(self, (ROUND_FLOOR, ROUND_HALF_EVEN, ROUND_CEILING), strict=True)
        ]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Printable):
    """The likeliest values of parameters, given measured passage times, each with a confidence interval."""

    title: str
    parameters: Mapping[str, FittedParameter]  # by id, in the order given
    searched: Mapping[str, tuple[float, float]]  # the ranges that were given
    confidence: float
    log_likelihood: float
    status: Literal["converged", "undetermined", "misfit", "pending"]
    notes: tuple[str, ...]
    reasons: tuple[str, ...]  # not to take the intervals as they stand
    interrupted: bool
    seconds: float
    model: ImportedModel  # with the best values
    words: Mapping[str, str]  # "until", and "before" and "after" if they were given
    _rows: tuple[Floats, Floats, Integers]  # after, by, and the cells of each
    _curve: tuple[Floats, Floats] | None  # times, and the share that has arrived by each
    _schedule: Schedule | None

    @property
    def best(self) -> dict[str, float]:
        return {name: each.best for name, each in self.parameters.items()}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The intervals as printed, for a question's `ranges`. An end that was not found is that of the range."""
        ends = {
            name: zip(each.texts()[::2], self.searched[name], strict=True) for name, each in self.parameters.items()
        }
        pairs = {name: [float(text or edge) for text, edge in own] for name, own in ends.items()}
        return {n: (max(low, self.searched[n][0]), min(high, self.searched[n][1])) for n, (low, high) in pairs.items()}

    @property
    def cells(self) -> dict[str, int]:
        """How many were timed exactly, were seen to arrive between two times, and were never seen to arrive."""
        after, by, cells = self._rows
        exact, censored = int(cells[after == by].sum()), int(cells[by == math.inf].sum())
        return {"exact": exact, "interval": int(cells.sum()) - exact - censored, "censored": censored}

    @property
    def warning(self) -> str | None:
        return "\n".join(["take this fit with care", *self.reasons]) if self.reasons else None

    def summary(self) -> str:
        flags = " ".join(f"--range {shlex.quote(f'{n}={a:.15g}:{b:.15g}')}" for n, (a, b) in self.ranges.items())
        return self._text(flags)

    def __repr__(self) -> str:
        return fit_for_print("\n  ".join([self._text(f"ranges={self.ranges}"), *self._remarks()]))

    def to_dict(self) -> dict[str, Any]:
        return without_infinity(
            {
                "parameters": {name: each._asdict() for name, each in self.parameters.items()},
                "confidence": self.confidence,
                "log_likelihood": self.log_likelihood,
                "cells": self.cells,
                "status": self.status,
                "seconds": round(self.seconds, 6),
                "notes": (*self.notes, *self.reasons),
                **{name: self.words.get(name) for name in ("until", "before", "after")},
                "time_unit": self.model.time_unit,
            }
        )

    def to_frame(self) -> pandas.DataFrame:
        """One line for each parameter."""
        import pandas

        lines = [(name, *each) for name, each in self.parameters.items()]
        return pandas.DataFrame(lines, columns=["parameter", *FittedParameter._fields])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The share of the cells that has arrived by each time, as measured and as fitted."""
        from sbmlbound.report.plots.fit import plot_fit

        values = ", ".join(f"{name} = {each.texts()[1]}" for name, each in self.parameters.items())
        return plot_fit(ax, self.title, values, self._rows, self._curve, self.model.time_unit, self._schedule)

    def save(self, *, plot: PathLike | None = None) -> None:
        """Write the plot as PNG, SVG or PDF."""
        if plot is not None:
            from sbmlbound.report.plots.saving import save_plot

            check_outputs(self.model, plot=plot)
            save_plot(self, plot)

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        def line(name: str, each: FittedParameter) -> list[str]:
            (low, best, high), edges = each.texts(), self.searched[name]
            return [name, best, low + " (edge)" * (each.low == edges[0]), high + " (edge)" * (each.high == edges[1])]

        return ["parameter", "best", "low", "high"], [line(*item) for item in self.parameters.items()]

    def _closing_lines(self, ranges: str) -> list[str]:
        names = {"exact": "timed exactly", "interval": "between two times", "censored": "never seen to arrive"}
        kinds = ", ".join(f"{count:,} {names[kind]}" for kind, count in self.cells.items() if count)
        return [
            f"(fitted; {100 * self.confidence:.10g}% confidence for each, by profile likelihood)",
            f"{kinds} · log-likelihood {self.log_likelihood:.2f} · took {format_seconds(self.seconds)}",
            *[f"To predict for all of these values at once, ask with {ranges}"] * (self.status == "converged"),
        ]

    def _text(self, ranges: str) -> str:
        closing = (f"  {printable(line)}" for line in self._closing_lines(ranges))
        return "\n".join([printable(self.title), text_table(*self._cells()), *closing])

    def _html(self) -> tuple[str, Sequence[str]]:
        return html_table(*self._cells(), caption=self.title), self._closing_lines(f"ranges={self.ranges}")
