"""Sensitivities as bars with proved ends, or as lines over time."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sbmlbound.report.plots.style import (
    GREY,
    LITERAL,
    PROVED,
    PROVED_FILL,
    SERIES,
    axes_or_new,
    finish,
    say,
    time_label,
    wrapped,
)

MOST_BARS = 20
MEANING = "% change for 1% more"


def _size(row: Any) -> float:
    """Rows with no finite interval come last."""
    return abs(row.lower + row.upper) / 2 if math.isfinite(row.upper - row.lower) else -1.0


def plot_sensitivity(ax: Axes | None, title: str, rows: Sequence[Any], time_unit: str | None) -> Axes:
    ax, groups = axes_or_new(ax), [list(own) for _, own in itertools.groupby(rows, lambda row: row.parameter)]
    groups.sort(key=lambda own: -max(map(_size, own)))
    if max(map(_size, rows)) < 0:
        say(ax, "No sensitivity has a finite interval.")
        return finish(ax, title=title)
    most = MOST_BARS if len(groups[0]) == 1 else len(SERIES)
    rest = f"; the {most} largest of {len(groups)}" * (len(groups) > most)
    if len(groups[0]) == 1:
        _bars(ax, [row for [row] in groups[:most]])
        return finish(ax, x=f"{MEANING} of the parameter (the ends are proved{rest})", title=title)
    timed = isinstance(rows[0].place, float)
    for own, colour, marker in zip(groups, SERIES, "os^vDP", strict=False):
        places = [row.place for row in own] if timed else list(range(len(own)))
        lows, highs = np.array([(row.lower, row.upper) if _size(row) >= 0 else (math.nan,) * 2 for row in own]).T
        ax.vlines(places, lows, highs, color=colour, lw=2)
        ax.plot(places, (lows + highs) / 2, marker=marker, ms=3.5, lw=1, color=colour, label=f" {own[0].parameter}")
    if not timed:
        ticks = range(0, len(groups[0]), 1 + len(groups[0]) // 8)
        ax.set_xticks(ticks, [str(groups[0][tick].place) for tick in ticks])
    ax.axhline(0, color=GREY, lw=0.8)
    return finish(
        ax, x=time_label(time_unit) if timed else "count", y=f"{MEANING} (proved{rest})", title=title, legend=True
    )


def _bars(ax: Axes, rows: Sequence[Any]) -> None:
    """A bar reaches the nearer end of its interval, and a bracket spans that."""
    ends = [0.0, *(end for row in rows for end in (row.lower, row.upper) if math.isfinite(end))]
    margin = 0.08 * (max(ends) - min(ends)) or 1.0
    left, right = min(ends) - margin, max(ends) + margin
    for place, row in enumerate(rows):
        if not (math.isfinite(row.lower) or math.isfinite(row.upper)):
            ax.text(0, place, f" {'no bound' if row.answered else row.status}", va="center", color=GREY, size=9)
            continue
        low, high = max(row.lower, left), min(row.upper, right)
        ax.barh(place, min(max(0.0, row.lower), row.upper), height=0.6, color=PROVED_FILL)
        ax.plot([low, high], [place, place], color=PROVED, lw=2, solid_capstyle="butt")
        for end, marker in ((low, "|" if low == row.lower else "<"), (high, "|" if high == row.upper else ">")):
            ax.plot(end, place, marker=marker, color=PROVED, ms=10 if marker == "|" else 6, mew=2, clip_on=False)
    ax.axvline(0, color=GREY, lw=0.8)
    ax.set_yticks(range(len(rows)), [wrapped(row.parameter, 28, 1) or row.parameter[:27] for row in rows], **LITERAL)
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.4, -0.6))
