"""A distribution as bars: solid up to the lower bound, and pale from there to the upper one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sbmlbound.report.bins import Bin, Share
from sbmlbound.report.plots.style import axes_or_new, colour_for, finish, say
from sbmlbound.report.wording import format_bounds

# Up to so many bars stand apart.
FEW_BARS = 80


def plot_histogram(rows: Sequence[Share], formula: str, title: str, ax: Axes | None, label: str | None) -> Axes:
    ax = axes_or_new(ax)
    closed = [row for row in rows if math.isfinite(row.last - row.first)]
    if not closed or any(row.upper == math.inf for row in rows):
        say(ax, "Nothing was proved about this distribution.")
        return finish(ax, title=title)
    middles, widths = [(row.first + row.last) / 2 for row in closed], [row.last - row.first + 1 for row in closed]
    # Per count, so that ranges of different widths compare.
    lower, upper = ([row[side] / width for row, width in zip(closed, widths, strict=True)] for side in (2, 3))
    colour, few = colour_for(ax, label), len(closed) <= FEW_BARS
    gap = 0.15 * few * min(widths)
    style: dict[str, Any] = {"width": [width - gap for width in widths], "color": colour, "linewidth": 0}
    ax.bar(middles, lower, **style, alpha=0.6 if label else 1.0, label=label or "proved: at least")
    heights = [high - low for low, high in zip(lower, upper, strict=True)]
    for bar in ax.bar(middles, heights, bottom=lower, **style, alpha=0.25, label=None if label else "proved: at most"):
        bar.sticky_edges.y.clear()  # or the axis would end at the highest lower bound
    for row in (row for row in rows if row not in closed):
        beyond = f"{formula} {Bin(row.first, row.last)}: at most {format_bounds(0.0, row.upper)[1]}"
        ax.plot([], [], " ", label=f"{label}, {beyond}" if label else beyond)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    y = "probability" if max(widths) == 1 else "probability per count"
    return finish(ax, x=f"{formula} (molecules)", y=y, title=title, legend=True)
