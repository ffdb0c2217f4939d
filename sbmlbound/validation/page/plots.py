"""Simulated times or values, with the proved interval and the confidence interval on them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from sbmlbound.language.printer import is_condition
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.histogram import Histogram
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
    formula_label,
    say,
    time_label,
)
from sbmlbound.report.titles import typeset
from sbmlbound.report.wording import format_interval
from sbmlbound.validation.page.paths import clock_schedule
from sbmlbound.validation.passages import Fate
from sbmlbound.validation.statistics import counted, readings

if TYPE_CHECKING:
    from sbmlbound.validation.result import Comparison

BINS = 45


def plot_validation(validation: Comparison, ax: Axes | None = None, *, title: bool = True) -> Axes:
    """The histogram for a time, and the share that has arrived for a probability or a curve."""
    ax, bound = axes_or_new(ax), validation.bound
    heading = bound.title if title else ""
    if isinstance(bound, Histogram):
        return _simulated_bars(validation, bound, ax, heading)
    if isinstance(bound, Distribution):
        draw_band(bound, ax)
        _simulated_curve(validation, bound, ax)
        return label_band(bound, ax, heading)
    if validation.runs[0].place or (bound.quantity == "expect" and not has_histogram(validation)):
        return plot_comparison(validation, ax, heading)
    if bound.quantity == "probability":
        return _arrivals(validation, bound, ax, heading)
    return plot_histogram(validation, ax, heading)


def plot_comparison(validation: Comparison, ax: Axes, title: str = "") -> Axes:
    """The intervals side by side, close enough to see whether they meet."""
    bound = validation.bound
    bars = [Bar("proved for all values", *bound.certificate.intervals[-1])] * bool(validation.runs[0].place)
    for run in validation.runs:
        (value, low, high), where = run.estimates[-1], f" with {run.place}" * bool(run.place)
        bars.append(Bar(f"proved{where}", *run.proved[-1]))
        bars.append(Bar(f"simulated{where}, {validation.confidence_text} confidence", low, high, value))
    ends = [end for bar in bars for end in (bar.low, bar.high)]
    if any(map(math.isfinite, ends)):
        draw_bars(ax, bars, ends)
    else:
        say(ax, "Neither the proof nor the paths give a finite value.")
    return finish(ax, x=formula_label(bound), title=title)


def has_histogram(validation: Comparison) -> bool:
    """Whether the paths of one run give times, or values that are more than yes and no."""
    bound, run = validation.bound, validation.runs[-1]
    if run.place or not run.question.formulas:
        return not run.place
    if not isinstance(bound, Bound) or (is_condition(run.question.formulas[0]) and not run.question.accumulated):
        return False
    return math.isfinite(run.estimates[0].value)


def _simulated_bars(validation: Comparison, bound: Histogram, ax: Axes, title: str) -> Axes:
    bound.plot(ax)
    left, right = ax.get_xlim()
    rows = [
        [(row.first + row.last) / 2, *(end / (row.last - row.first + 1) for end in estimate)]
        for row, estimate in zip(bound.rows, validation.estimates, strict=True)
        if math.isfinite(row.last - row.first) and (left <= row.first <= right or estimate.value > 0)
    ]
    if rows and ax.patches:
        middles, values, low, high = zip(*rows, strict=True)
        label = f"simulated, {validation.confidence_text} confidence at all counts at once"
        ax.vlines(middles, low, high, color=SIMULATED, linewidth=min(2, 100 / len(rows)), label=label)
        ax.plot(middles, values, "o", color=SIMULATED, markerfacecolor="white", markersize=min(4, 300 / len(rows)))
    return finish(ax, x=ax.get_xlabel(), y=ax.get_ylabel(), title=title, legend=True)


def _values(validation: Comparison, bound: Bound, ax: Axes, title: str) -> Axes:
    run = validation.runs[-1]
    values = readings(run.question, run.simulation.passages, 0)
    least, most = np.quantile(values, [0.001, 0.999], method="nearest")
    width, shift = (most - least) / BINS or max(abs(most), 1) / BINS, 0.0
    if (values % 1 == 0).all():
        width, shift = math.ceil(width), 0.5
    edges = least - shift + width * np.arange(int((most - least + shift) / width) + 2)
    counts, _ = np.histogram(values, edges)
    shown = f"{int(counts.sum()):,} of {len(run.simulation.passages):,} paths"
    ax.bar(edges[:-1], counts, width, align="edge", color=GREY_FILL, edgecolor="white", linewidth=0.5, label=shown)
    _marks(validation, bound, ax, (float(edges[0]), float(edges[-1])))
    name = typeset(bound.words["of"])
    return finish(ax, x=formula_label(bound) if run.question.accumulated else name, y="paths", title=title, legend=True)


def plot_histogram(validation: Comparison, ax: Axes, title: str = "") -> Axes:
    bound, simulation = validation.bound, validation.simulation
    if isinstance(bound, Bound) and bound.quantity == "expect":
        return _values(validation, bound, ax, title)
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
        _marks(validation, bound, ax, (0.0, end))
    ax.set_xlim(min(edges[0], max(0, ax.get_xlim()[0])), max(edges[-1], min(ax.get_xlim()[1], 3 * edges[-1])))
    ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    finish(ax, x=label, y="paths", title=title, legend=True)
    return mark_events(ax, clock_schedule(bound.question.problem))


def _legends(validation: Comparison, bound: Bound) -> tuple[str, str]:
    _, low, high = validation.estimates[0]
    name = {"mfpt": "mean", "expect": "mean"}.get(bound.quantity, bound.quantity)
    return (
        f"proved {name}: {format_interval(bound.lower, bound.upper, bound.unit, bound.settings.rtol)}",
        f"simulated, {validation.confidence_text} confidence: {format_interval(low, high, bound.unit)}",
    )


def _marks(validation: Comparison, bound: Bound, ax: Axes, view: tuple[float, float]) -> None:
    """An interval with no end stops at that of the `view`."""
    proved, simulated = _legends(validation, bound)
    _, low, high = validation.estimates[0]
    solid: dict[str, Any] = {"facecolor": (PROVED, 0.35), "edgecolor": PROVED, "zorder": 3}
    hatched: dict[str, Any] = {"facecolor": "none", "edgecolor": SIMULATED, "hatch": "///", "linestyle": "--"}
    for label, start, stop, look in ((proved, bound.lower, bound.upper, solid), (simulated, low, high, hatched)):
        if start == math.inf or stop == -math.inf or (start, stop) == (-math.inf, math.inf):
            ax.plot([], [], " ", label=label)
        else:
            stop = max(start, view[1]) if stop == math.inf else stop
            start = min(stop, view[0]) if start == -math.inf else start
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
    passages = counted(validation.runs[-1].question, validation.simulation.passages, math.inf)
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
    if bound.quantity == "cdf" and not validation.runs[0].place:
        _share_arrived(validation, ax, bound.times[0], bound.times[-1])
    for run, colour in zip(validation.runs, (SIMULATED, "#a50f15"), strict=False):
        values, low, high = np.nan_to_num(np.array(run.estimates).T, nan=math.nan, posinf=math.nan, neginf=math.nan)
        where = f" with {run.place}" * bool(run.place)
        label = f"simulated{where}, {validation.confidence_text} confidence at all times at once"
        ax.vlines(bound.times, low, high, color=colour, alpha=0.55, linewidth=min(5, 150 / len(low)), label=label)
        if bound.quantity != "cdf" or run.place:
            ax.plot(bound.times, values, "--", color=colour, linewidth=1.4)
        if bound.quantity == "expect" and ax.get_yscale() == "linear":
            ends = [end for end in (*ax.get_ylim(), *low, *high) if math.isfinite(end)]
            ax.set_ylim(min(ends), max(ends))


def _arrivals(validation: Comparison, bound: Bound, ax: Axes, title: str) -> Axes:
    end = bound.horizon or validation.time_span or 1.0
    _share_arrived(validation, ax, 0.0, end)
    (proved, simulated), (_, low, high) = _legends(validation, bound), validation.estimates[0]
    ax.axvline(end, color=GREY, linewidth=0.6, linestyle=":")
    ax.plot([1.02 * end] * 2, [bound.lower, bound.upper], "_-", color=PROVED, markersize=9, mew=2, label=proved)
    ax.plot([1.05 * end] * 2, [low, high], "o--", color=SIMULATED, markersize=4, mfc="white", label=simulated)
    label = time_label(bound.model.time_unit)
    finish(ax, x=label, y="probability of having arrived", title=title, legend=True)
    return mark_events(ax, clock_schedule(bound.question.problem), end)
