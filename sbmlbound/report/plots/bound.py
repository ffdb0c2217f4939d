"""A proved interval as it narrowed."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from sbmlbound.report.plots.intervals import Bar, draw_bars
from sbmlbound.report.plots.style import axes_or_new, finish, formula_label, say
from sbmlbound.report.wording import format_interval, format_width, relative_width

if TYPE_CHECKING:
    from sbmlbound.report.result import Result

MOST_STEPS = 7


def plot_bound(result: Result, ax: Axes | None = None, *, title: bool = True) -> Axes:
    """A bar for each step that narrowed the interval. For a curve, it is the interval at the last time."""
    ax, bars = axes_or_new(ax), narrowing(result)
    low, high = bars[-1].low, bars[-1].high
    if low == math.inf:
        say(ax, "Proved infinite" + ": some paths never arrive." * (result.quantity != "expect"))
    else:
        close = [end for bar in bars for end in (bar.low, bar.high) if low - abs(low) / 2 < end < high + abs(high)]
        draw_bars(ax, bars, [low, high, *close])
    heading = f"{result.title}: {format_interval(low, high, result.unit, result.settings.rtol)}" if title else ""
    label = formula_label(result)
    return finish(ax, x=label, y="refinement step" if low < math.inf else "", title=heading)


def narrowing(result: Result) -> list[Bar]:
    history = [(step.intervals[-1], step.origin) for step in result.steps]
    bars: list[Bar] = []
    for (low, high), origin in [*history, (result.certificate.intervals[-1], result.origin)]:
        if not bars or (low, high) != (bars[-1].low, bars[-1].high):
            width = f"width {format_width(low, high)}" if relative_width(low, high) < 1 else format_interval(low, high)
            bars.append(Bar(f"{len(bars) + 1}. {origin.summary} · {width}", low, high))
    if len(bars) > MOST_STEPS:
        bars = [bars[round(index * (len(bars) - 1) / (MOST_STEPS - 1))] for index in range(MOST_STEPS)]
    return bars
