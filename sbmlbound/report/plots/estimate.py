"""Simulated passage times with the estimate and its error bar, or the error bars of a formula."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sbmlbound.report.estimate import NEGLIGIBLE, SimulatedResult
from sbmlbound.report.plots.events import mark_events
from sbmlbound.report.plots.style import (
    GREY_FILL,
    SIMULATED,
    axes_or_new,
    colour_for,
    finish,
    mean_label,
    quantity_label,
    say,
    time_label,
)

BINS = 45


def plot_estimate(result: SimulatedResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """A histogram for one time, and a curve for a probability or for several horizons."""
    ax = axes_or_new(ax)
    if "of" in result.words:
        draw = _distribution if result.bins else _means
        return draw(result, ax, colour_for(ax, label) if label else SIMULATED, label)
    arrivals = np.sort(np.array(result.times)[np.array(result.fates) == "arrived"]) if result.times else np.zeros(0)
    if result.is_curve or result.quantity == "probability":
        return mark_events(_curve(result, ax, arrivals), result.schedule, result.horizons[-1])
    if not arrivals.any():
        say(ax, "Every path starts in the target." if arrivals.size else "No sampled path arrived.")
    else:
        _histogram(result, ax, arrivals)
    finish(ax, x=time_label(result.time_unit, "passage time"), y="paths", title=result.title, legend=True)
    return mark_events(ax, result.schedule, result.horizons[-1])


def _means(result: SimulatedResult, ax: Axes, colour: str, label: str | None) -> Axes:
    values, lows, highs = np.array(result.error_bars).T
    if not np.isfinite(values).any():
        say(ax, f"The simulation gives: {result.error_bars[-1].text()}.")
        return finish(ax, title=result.title)
    y = mean_label(result.words, result.is_chance, result.time_unit)
    ends = np.array([0, *values, *lows, *highs])
    least, most = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    # A bar with no end runs on for as far again.
    lows, highs = (np.clip(side, 2 * least - most, 2 * most - least) for side in (lows, highs))
    places, text = (result.horizons, "estimate") if result.is_curve else ((0.0,), result.error_bars[0].text())
    ax.vlines(places, lows, highs, color=colour, lw=2)
    name = f"{label} (simulated)" if label else f"{text} ({result.basis})"
    ax.plot(places, values, "o--", color=colour, lw=1, mfc="white", markersize=4, label=name)
    if not result.is_curve:
        ax.set_xticks([])
        return finish(ax, y=y, title=result.title, legend=True)
    finish(ax, x=time_label(result.time_unit), y=y, title=result.title, legend=True)
    return mark_events(ax, result.schedule, result.horizons[-1])


def _distribution(result: SimulatedResult, ax: Axes, colour: str, label: str | None) -> Axes:
    rows, formula = result.joined_rows(), result.words["of"]
    rows = [(counts, bar) for counts, bar in rows if math.isfinite(bar.value)]
    inner = rows if "bins" in result.words else [row for row in rows if row[1].value >= NEGLIGIBLE or row in rows[1:-1]]
    closed = [(counts, bar) for counts, bar in inner if math.isfinite(counts.last - counts.first)]
    if not closed:
        say(ax, "The simulation gives no distribution.")
        return finish(ax, title=result.title)
    firsts, lasts = np.array([counts for counts, _ in closed]).T
    middles, widths = (firsts + lasts) / 2, lasts - firsts + 1
    # Per count, so that ranges of different widths compare.
    values, lows, highs = np.array([bar for _, bar in closed]).T / widths
    name = f"{label} (simulated)" if label else f"estimate ({result.basis})"
    ax.bar(middles, values, widths - 0.15 * widths.min(), facecolor=(colour, 0.3), edgecolor=colour, lw=0.5, label=name)
    ax.vlines(middles, lows, highs, color=colour, lw=1.5)
    for counts, bar in (row for row in inner if row not in closed):
        ax.plot([], [], " ", label=f"{formula} {counts}: {bar.text()}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    y = "probability" if widths.max() == 1 else "probability per count"
    return finish(ax, x=f"{formula} (molecules)", y=y, title=result.title, legend=True)


def _histogram(result: SimulatedResult, ax: Axes, arrivals: np.ndarray) -> None:
    shown = arrivals[arrivals <= 1.3 * np.quantile(arrivals, 0.995)]
    missing = {"arrived later": arrivals.size - shown.size, "did not arrive": len(result.times) - arrivals.size}
    rest = "".join(f"; {count:,} {what}" for what, count in missing.items() if count)
    label = f"{shown.size:,} of {len(result.times):,} sampled paths{rest}"
    ax.hist(shown, min(BINS, max(8, math.isqrt(shown.size))), color=GREY_FILL, edgecolor="white", lw=0.5, label=label)
    name = {"mfpt": "mean"}.get(result.quantity, result.quantity)
    label = f"{name}: {result.error_bars[0].text(result.unit)} ({result.basis})"
    if result.quantity == "variance" or not result.high < math.inf:
        ax.plot([], [], " ", label=label)
    else:
        ax.axvspan(result.low, result.high, facecolor=(SIMULATED, 0.3), edgecolor=SIMULATED, ls="--", label=label)


def _curve(result: SimulatedResult, ax: Axes, arrivals: np.ndarray) -> Axes:
    end = float(arrivals.max(initial=0)) or 1.0
    places = [end if horizon == math.inf else horizon for horizon in result.horizons]
    is_share = result.quantity != "mfpt"
    if is_share and arrivals.size:
        at = np.linspace(0, places[-1], 500)
        whole, which = (arrivals.size, " that arrived") if "conditional" in result.words else (len(result.times), "")
        shares = np.searchsorted(arrivals, at, side="right") / whole
        ax.plot(at, shares, "--", color=SIMULATED, lw=1.2, label=f"share of {whole:,} sampled paths{which}")
    values, lows, highs = zip(*result.error_bars, strict=True)
    text = "estimate" if result.is_curve else result.error_bars[0].text()
    ax.vlines(places, lows, highs, color=SIMULATED, lw=2)
    ax.plot(places, values, "o", color=SIMULATED, mfc="white", markersize=4, label=f"{text} ({result.basis})")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    y = "probability of having arrived" if is_share else quantity_label("mfpt", result.time_unit)
    x = time_label(result.time_unit, "time" if is_share else "horizon")
    return finish(ax, x=x, y=y, title=result.title, legend=True)
