"""Simulated passage times, with the proved interval and the confidence interval on them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.plots.distribution import draw_band, label_band
from sbmlbound.report.plots.events import mark_events
from sbmlbound.report.plots.intervals import Bar, draw_bars
from sbmlbound.report.plots.style import (
    GREY,
    GREY_FILL,
    PROVED,
    SIMULATED,
    axes_or_new,
    finish,
    quantity_label,
    say,
    time_label,
)
from sbmlbound.report.wording import format_interval
from sbmlbound.validation.passages import Fate

if TYPE_CHECKING:
    from sbmlbound.validation.result import Comparison

BINS = 45


def plot_validation(validation: Comparison, ax: Axes | None = None, *, title: bool = True) -> Axes:
    """The histogram for a time, and the share that has arrived for a probability or a curve."""
    ax, bound = axes_or_new(ax), validation.bound
    heading = bound.title if title else ""
    if isinstance(bound, Distribution):
        draw_band(bound, ax)
        _simulated_curve(validation, bound, ax)
        return label_band(bound, ax, heading)
    if bound.quantity == "probability":
        return _arrivals(validation, bound, ax, heading)
    return plot_histogram(validation, ax, heading)


def plot_comparison(validation: Comparison, ax: Axes) -> Axes:
    """The two intervals side by side, close enough to see whether they meet."""
    bound, (value, low, high) = validation.bound, validation.estimates[-1]
    bars = [
        Bar("proved", *bound.certificate.intervals[-1]),
        Bar(f"simulated, {validation.confidence_text} confidence", low, high, value),
    ]
    draw_bars(ax, bars, [end for bar in bars for end in (bar.low, bar.high)])
    return finish(ax, x=quantity_label(bound.quantity, bound.model.time_unit))


def plot_histogram(validation: Comparison, ax: Axes, title: str = "") -> Axes:
    bound, simulation = validation.bound, validation.simulation
    passages, step = simulation.passages, simulation.sampler.resolution
    times = ((passages.opened + passages.closed) / 2)[passages.fate == Fate.ARRIVED]
    label = time_label(bound.model.time_unit, "passage time")
    if not times.any():
        say(ax, "Every path starts in the target." if times.size else "No path arrived.")
        return finish(ax, x=label, y="paths", title=title)
    end = validation.time_span
    # A bar that held now two steps of the grid and now three would show a comb that is not in the data.
    start = min(times.min(), 0.9999 * end) if times.min() > 0.7 * end else 0.0
    width = (end - start) / min(BINS, max(8, 2 * math.isqrt(times.size)))
    width = step * math.ceil(width / step - 1e-9) if step else width
    counts, edges = np.histogram(times, width * np.arange(start // width, math.ceil(end / width - 1e-9) + 1))
    missing = {"arrived later": times.size - int(counts.sum()), "did not arrive": len(passages) - times.size}
    rest = "".join(f"; {count:,} {what}" for what, count in missing.items() if count)
    shown = f"{int(counts.sum()):,} of {len(passages):,} paths{rest}"
    ax.bar(edges[:-1], counts, width, align="edge", color=GREY_FILL, edgecolor="white", linewidth=0.5, label=shown)
    if isinstance(bound, Bound) and bound.quantity == "variance":
        _spreads(validation, bound, ax, float(times.mean()), float(counts.max()))
    elif isinstance(bound, Bound) and bound.quantity != "probability":
        _marks(validation, bound, ax)
    ax.set_xlim(min(edges[0], max(0, ax.get_xlim()[0])), max(edges[-1], min(ax.get_xlim()[1], 3 * edges[-1])))
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    finish(ax, x=label, y="paths", title=title, legend=True)
    return mark_events(ax, bound.question.problem.network.schedule)


def _legends(validation: Comparison, bound: Bound) -> tuple[str, str]:
    _, low, high = validation.estimates[0]
    name = {"mfpt": "mean"}.get(bound.quantity, bound.quantity)
    return (
        f"proved {name}: {format_interval(bound.lower, bound.upper, bound.unit, bound.settings.rtol)}",
        f"simulated, {validation.confidence_text} confidence: {format_interval(low, high, bound.unit)}",
    )


def _marks(validation: Comparison, bound: Bound, ax: Axes) -> None:
    proved, simulated = _legends(validation, bound)
    _, low, high = validation.estimates[0]
    solid: dict[str, Any] = {"facecolor": (PROVED, 0.35), "edgecolor": PROVED, "zorder": 3}
    hatched: dict[str, Any] = {"facecolor": "none", "edgecolor": SIMULATED, "hatch": "///", "linestyle": "--"}
    for label, start, stop, look in ((proved, bound.lower, bound.upper, solid), (simulated, low, high, hatched)):
        if start == math.inf:
            ax.plot([], [], " ", label=label)
        else:
            stop = max(start, validation.time_span) if stop == math.inf else stop
            ax.axvspan(start, stop, label=label, linewidth=1.3, **look)


def _spreads(validation: Comparison, bound: Bound, ax: Axes, centre: float, height: float) -> None:
    """A variance has no place on a time axis, so its root is drawn on either side of the mean."""
    _, low, high = validation.estimates[0]
    ax.text(centre, 1.2 * height, "mean ± standard deviation", ha="center", va="bottom", fontsize=9, color=GREY)
    ax.set_ylim(0, 1.35 * height)
    rows = ((bound.lower, bound.upper, PROVED, "-", 1.16), (low, high, SIMULATED, "--", 1.07))
    for label, (least, most, colour, line, level) in zip(_legends(validation, bound), rows, strict=True):
        near, far, y = math.sqrt(least), math.sqrt(most), level * height
        ax.plot([centre - near, centre + near], [y, y], line, color=colour, label=label)
        for side in (-1, 1):
            ax.plot([centre + side * near, centre + side * far], [y, y], "|-", color=colour, linewidth=4, markersize=9)


def _share_arrived(validation: Comparison, ax: Axes, start: float, end: float) -> None:
    passages = validation.simulation.passages
    times = np.sort(passages.latest)
    at = np.geomspace(start, end, 500) if ax.get_xscale() == "log" else np.linspace(start, end, 500)
    if step := validation.simulation.sampler.resolution:
        # On the simulator's own grid, the share is exact.
        at = np.unique(np.append(np.ceil(at[:-1] / step) * step, end).clip(start, end))
    shares = np.searchsorted(times, at * (1 + 1e-12), side="right") / max(1, len(times))
    ax.plot(
        at, shares, "--", color=SIMULATED, linewidth=1.4, zorder=3, label=f"share of {len(times):,} simulated paths"
    )


def _simulated_curve(validation: Comparison, bound: Distribution, ax: Axes) -> None:
    if bound.quantity == "cdf":
        _share_arrived(validation, ax, bound.times[0], bound.times[-1])
    values, low, high = zip(*validation.estimates, strict=True)
    label = f"simulated, {validation.confidence_text} confidence at all times at once"
    ax.vlines(bound.times, low, high, color=SIMULATED, alpha=0.55, linewidth=min(5, 150 / len(low)), label=label)
    if bound.quantity == "mfpt":
        ax.plot(bound.times, values, "--", color=SIMULATED, linewidth=1.4)


def _arrivals(validation: Comparison, bound: Bound, ax: Axes, title: str) -> Axes:
    end = bound.horizon or validation.time_span or 1.0
    _share_arrived(validation, ax, 0.0, end)
    (proved, simulated), (_, low, high) = _legends(validation, bound), validation.estimates[0]
    ax.axvline(end, color=GREY, linewidth=0.6, linestyle=":")
    ax.plot([1.02 * end] * 2, [bound.lower, bound.upper], "_-", color=PROVED, markersize=9, mew=2, label=proved)
    ax.plot([1.05 * end] * 2, [low, high], "o--", color=SIMULATED, markersize=4, mfc="white", label=simulated)
    label = time_label(bound.model.time_unit)
    finish(ax, x=label, y="probability of having arrived", title=title, legend=True)
    return mark_events(ax, bound.question.problem.network.schedule, end)
