"""Intervals as horizontal bars, one above the other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sbmlbound.report.plots.style import LITERAL, PROVED, SIMULATED, inches, spans, wrapped


class Bar(NamedTuple):
    label: str
    low: float
    high: float
    estimate: float | None = None  # given for a simulated interval, if only as NaN


def draw_bars(ax: Axes, bars: Sequence[Bar], in_view: Sequence[float]) -> None:
    """The axis holds the values `in_view`. An arrow marks an end that lies beyond it."""
    ends = [end for end in in_view if math.isfinite(end)] or [0.0, 1.0]
    if min(ends) >= 0 and spans(ends, 1e3):
        left, right = min(end for end in ends if end > 0) / 5, max(ends) * 5
        ax.set_xscale("log")
    else:
        # Any closer, and the axis would need more digits than can be read. The labels give them.
        margin = max(0.12 * (max(ends) - min(ends)), 3e-4 * max(map(abs, ends))) or 1.0
        left, right = max(min(ends) - margin, min(0.0, *ends) - 0.25 * margin), max(ends) + margin
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-3, 6))
    for row, bar in enumerate(bars):
        colour, line = (PROVED, "-") if bar.estimate is None else (SIMULATED, "--")
        low, high = (min(max(end, left), right) for end in (bar.low, bar.high))
        ax.plot([low, high], [row, row], color=colour, linestyle=line, linewidth=2.5, solid_capstyle="butt")
        for shown, true in ((low, bar.low), (high, bar.high)):
            marker = "|" if shown == true else "<" if true < shown else ">"
            size = 12 if marker == "|" else 6
            ax.plot(shown, row, marker=marker, color=colour, markersize=size, markeredgewidth=2, clip_on=False)
        if bar.estimate is not None and left <= bar.estimate <= right:
            ax.plot(bar.estimate, row, "o", color=colour, markerfacecolor="white", markeredgewidth=2)
        # Above its bar, a label leaves a narrow figure its whole width.
        label = wrapped(bar.label, int(12 * inches(ax)), 1)
        place = ax.get_yaxis_transform()
        ax.text(0.01, row - 0.22, label, va="bottom", fontsize=9, transform=place, in_layout=False, **LITERAL)
    ax.set(xlim=(left, right), ylim=(len(bars) - 0.55, -0.85), yticks=[])
    ax.yaxis.labelpad = 10  # clear of the arrows
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color="#e8e8e8")
    ax.set_axisbelow(True)
