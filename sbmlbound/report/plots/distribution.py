"""A proved band over time. Between the proved times it shows only what follows from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from sbmlbound.report.plots.events import mark_events
from sbmlbound.report.plots.style import (
    axes_or_new,
    colour_for,
    finish,
    formula_label,
    quantity_label,
    spans,
    time_label,
)

if TYPE_CHECKING:
    from sbmlbound.report.result import Curve, Point

BETWEEN = "proved, between the times"


def plot_distribution(result: Curve, ax: Axes | None = None, label: str | None = None) -> Axes:
    ax = axes_or_new(ax)
    draw_band(result, ax, label)
    return label_band(result, ax, result.title)


def draw_band(result: Curve, ax: Axes, label: str | None = None) -> None:
    times, lower, upper, colour = result.times, result.lower, result.upper, colour_for(ax, label)
    shown = [end for end in (*lower, *upper) if math.isfinite(end)] or [0.0]
    shown += ax.dataLim.intervaly.tolist() if ax.has_data() else []
    least, top = min(0.0, *shown), 1.0 if result.quantity == "cdf" and max(shown) > 0.5 else max(0.0, *shown)
    span = top - least or 1.0
    # A bar with no end leaves the picture.
    lower, upper = (tuple(min(max(end, least - span), top + span) for end in ends) for ends in (lower, upper))
    if result.quantity == "expect" or (result.question.conditional and result.quantity == "mfpt"):
        # Nothing follows for the times between.
        middles = [(low + high) / 2 if math.isfinite(high - low) else math.nan for _, low, high in result.points]
        ax.plot(times, middles, ":", color=colour, linewidth=1, label=None if label else "not proved between the times")
    elif len(times) > 1:
        outline = _steps(result.points) if result.quantity == "cdf" else _wedges(result.points)
        x, low, high = zip(*outline, strict=True)
        ax.fill_between(x, low, high, facecolor=colour, alpha=0.22, linewidth=0, label=None if label else BETWEEN)
    size = 7 if len(times) < 60 else 3
    ax.vlines(times, lower, upper, color=colour, linewidth=1.5, zorder=4)
    for ends, own in ((upper, label or "proved at each time"), (lower, None)):
        ax.plot(times, ends, "_", color=colour, markersize=size, markeredgewidth=2, zorder=4, label=own)
    # Times that crowd at the start were spaced by factors.
    if times[0] > 0 and spans(times, 99) and times[len(times) // 2] < times[-1] / 5:
        ax.set_xscale("log")
    if (result.quantity == "cdf" and top < 0.01 and spans(upper, 1e3)) or ax.get_yscale() == "log":
        ax.set_yscale("log")
    else:
        ax.set_ylim(least - 0.02 * span, least + 1.06 * span)


def label_band(result: Curve, ax: Axes, title: str) -> Axes:
    unit = result.model.time_unit
    if result.quantity == "cdf":
        finish(ax, x=time_label(unit), y="probability of having arrived", title=title, legend=True)
    elif result.quantity == "expect":
        finish(ax, x=time_label(unit), y=formula_label(result), title=title, legend=True)
    else:
        finish(ax, x=time_label(unit, "horizon"), y=quantity_label("mfpt", unit), title=title, legend=True)
    return mark_events(ax, result.question.problem.network.schedule, result.times[-1])


def _steps(points: Sequence[Point]) -> list[tuple[float, float, float]]:
    """A distribution function rises, and may do so anywhere between two times."""
    return [(point.time, left.lower, right.upper) for left, right in pairwise(points) for point in (left, right)]


def _wedges(points: Sequence[Point]) -> list[tuple[float, float, float]]:
    """E[min(τ, T)] is concave in T, so it lies above its chords. It rises, with a slope of at most 1."""
    outline = []
    for left, right in pairwise(points):
        length = right.time - left.time
        corner = min(length, max(0.0, right.upper - left.upper))
        # More points keep the lines true on a logarithmic axis.
        for step in sorted({corner, *(length * part / 16 for part in range(17))}):
            chord = left.lower + (right.lower - left.lower) * step / length
            outline.append((left.time + step, chord, min(right.upper, left.upper + step)))
    return outline
