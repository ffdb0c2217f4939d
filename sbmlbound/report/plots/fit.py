"""Measured passage times against the fitted curve."""

import math

import numpy as np
from matplotlib.axes import Axes

from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.model.schedule import Schedule
from sbmlbound.report.plots.events import mark_events
from sbmlbound.report.plots.style import GREY, SIMULATED, axes_or_new, finish, time_label

MOST_TIMES = 400  # more are rounded outward to so many
ITERATIONS, SETTLED = 2000, 1e-6
SKEWED = 30  # the last time over the median, from which on the axis is logarithmic


def turnbull(after: Floats, by: Floats, cells: Integers) -> tuple[Floats, Floats]:
    """Times, and the likeliest share that has arrived by each. Without intervals, this is Kaplan–Meier."""
    times = np.unique(np.append(after[after >= 0], by[by < math.inf]))
    times = times[np.unique(np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int))]
    # Span k ends at time k, and a last one has no end. Each row covers those from `first` to `last`.
    last = np.searchsorted(times, by)
    first = np.where(after == by, last, np.minimum(last, np.searchsorted(times, after, side="right")))
    spans = len(times) + 1
    pairs, places = np.unique(first * spans + last, return_inverse=True)
    (first, last), weights = np.divmod(pairs, spans), np.bincount(places, cells) / cells.sum()
    # Only a span in which some row ends, and one has begun since the last such, can hold mass.
    latest = np.maximum.accumulate(np.where(np.isin(np.arange(spans), first), np.arange(spans), -1))
    ends = np.unique(last)
    masses = np.zeros(spans)
    masses[ends[np.unique(latest[ends], return_index=True)[1]]] = 1.0
    for _ in range(ITERATIONS):
        total = np.append(0.0, np.cumsum(masses))
        claims = weights / (total[last + 1] - total[first])
        before = masses
        masses = (
            masses * np.cumsum(np.bincount(first, claims, spans + 1) - np.bincount(last + 1, claims, spans + 1))[:-1]
        )
        if np.abs(masses - before).sum() < SETTLED:
            break
    return times, np.cumsum(masses)[:-1]


def plot_fit(
    ax: Axes | None,
    title: str,
    values: str,
    rows: tuple[Floats, Floats, Integers],
    curve: tuple[Floats, Floats] | None,
    time_unit: str | None,
    schedule: Schedule | None,
) -> Axes:
    ax, (after, by, _), (times, shares) = axes_or_new(ax), rows, turnbull(*rows)
    if ((after == by) | (by == math.inf)).all():
        ax.step([0, *times], [0, *shares], where="post", color=GREY, lw=1.3, label="measured (Kaplan–Meier)")
    else:
        # Between two looks, the data do not say when cells arrived.
        rises = np.append(np.diff(shares, prepend=0.0)[:-1] > 0, True) | np.append(np.diff(shares) > 0, True)
        size = 4 if rises.sum() < 80 else 2
        ax.plot(times[rises], shares[rises], "o", color=GREY, markersize=size, label="measured (Turnbull)")
    if curve is not None:
        ax.plot(*curve, "--", color=SIMULATED, lw=1.8, label=f"fitted: {values}")
    median = times[min(np.searchsorted(shares, shares[-1] / 2), len(times) - 1)]
    if 0 < SKEWED * median < times[-1]:
        ax.set(xscale="log", xlim=(times[times > 0][0] / 1.5, times[-1] * 1.2))
    else:
        ax.set_xlim(0, times[-1] * 1.02)
    ax.set_ylim(bottom=0)
    finish(ax, x=time_label(time_unit), y="share of cells that have arrived", title=title, legend=True)
    return mark_events(ax, schedule, times[-1])
