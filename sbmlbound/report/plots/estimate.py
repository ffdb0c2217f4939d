"""Simulated passage times, with the estimate and its error bar."""

import math

import numpy as np
from matplotlib.axes import Axes

from sbmlbound.report.estimate import SimulatedResult
from sbmlbound.report.plots.events import mark_events
from sbmlbound.report.plots.style import GREY_FILL, SIMULATED, axes_or_new, finish, quantity_label, say, time_label

BINS = 45


def plot_estimate(result: SimulatedResult, ax: Axes | None = None) -> Axes:
    """A histogram for one time, and a curve for a probability or for several horizons."""
    ax = axes_or_new(ax)
    arrivals = np.sort(np.array(result.times)[np.array(result.fates) == "arrived"]) if result.times else np.zeros(0)
    if result.is_curve or result.quantity == "probability":
        return mark_events(_curve(result, ax, arrivals), result.schedule, result.horizons[-1])
    if not arrivals.any():
        say(ax, "Every path starts in the target." if arrivals.size else "No sampled path arrived.")
    else:
        _histogram(result, ax, arrivals)
    finish(ax, x=time_label(result.time_unit, "passage time"), y="paths", title=result.title, legend=True)
    return mark_events(ax, result.schedule, result.horizons[-1])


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
        shares = np.searchsorted(arrivals, at, side="right") / len(result.times)
        ax.plot(at, shares, "--", color=SIMULATED, lw=1.2, label=f"share of {len(result.times):,} sampled paths")
    values, lows, highs = zip(*result.error_bars, strict=True)
    text = "estimate" if result.is_curve else result.error_bars[0].text()
    ax.vlines(places, lows, highs, color=SIMULATED, lw=2)
    ax.plot(places, values, "o", color=SIMULATED, mfc="white", markersize=4, label=f"{text} ({result.basis})")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    y = "probability of having arrived" if is_share else quantity_label("mfpt", result.time_unit)
    x = time_label(result.time_unit, "time" if is_share else "horizon")
    return finish(ax, x=x, y=y, title=result.title, legend=True)
