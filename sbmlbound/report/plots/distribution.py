"""A proved band over time. Between the proved times it shows only what follows from them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from sbmlbound.report.plots.events import mark_events
from sbmlbound.report.plots.style import PROVED, PROVED_FILL, axes_or_new, finish, quantity_label, spans, time_label

if TYPE_CHECKING:
    from sbmlbound.report.result import Curve, Point


def plot_distribution(result: Curve, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    draw_band(result, ax)
    return label_band(result, ax, result.title)


def draw_band(result: Curve, ax: Axes) -> None:
    times, lower, upper = result.times, result.lower, result.upper
    if len(times) > 1:
        outline = _steps(result.points) if result.quantity == "cdf" else _wedges(result.points)
        x, low, high = zip(*outline, strict=True)
        ax.fill_between(x, low, high, facecolor=PROVED_FILL, linewidth=0, label="proved, between the times")
    size = 7 if len(times) < 60 else 3
    ax.vlines(times, lower, upper, color=PROVED, linewidth=1.5, zorder=4)
    ax.plot(times, upper, "_", color=PROVED, markersize=size, markeredgewidth=2, zorder=4, label="proved at each time")
    ax.plot(times, lower, "_", color=PROVED, markersize=size, markeredgewidth=2, zorder=4)
    # Times that crowd at the start were spaced by factors.
    if times[0] > 0 and spans(times, 99) and times[len(times) // 2] < times[-1] / 5:
        ax.set_xscale("log")
    if result.quantity == "cdf" and upper[-1] < 0.01 and spans(upper, 1e3):
        ax.set_yscale("log")
    else:
        top = 1.0 if result.quantity == "cdf" and upper[-1] > 0.5 else upper[-1] or 1.0
        ax.set_ylim(-0.02 * top, 1.06 * top)


def label_band(result: Curve, ax: Axes, title: str) -> Axes:
    unit = result.model.time_unit
    if result.quantity == "cdf":
        finish(ax, x=time_label(unit), y="probability of having arrived", title=title, legend=True)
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
