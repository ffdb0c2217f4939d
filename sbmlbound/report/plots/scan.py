"""A scan as a band over one parameter, or a heat map over two. A point with no finite answer is marked as such."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from sbmlbound.report.plots.events import mark_events, marks
from sbmlbound.report.plots.style import (
    LITERAL,
    PROVED,
    PROVED_FILL,
    SIMULATED,
    axes_or_new,
    finish,
    spans,
    time_label,
    wrapped,
)

if TYPE_CHECKING:
    from sbmlbound.report.grid import Axis, Grid, Row

MARKERS = {
    "infinite": "^",
    "no upper bound": "d",
    "no lower bound": "v",
    "wider than asked": "o",
    "failed": "X",
    "not computed": "s",
}


def plot_scan(scan: Grid, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    across, *others = scan.axes
    _scale(ax.set_xscale, ax.xaxis, across)
    if others:
        _scale(ax.set_yscale, ax.yaxis, others[0])
        _heat_map(scan, ax)
    else:
        _band(scan, ax)
    up = _label(scan, others[0]) if others else scan.label
    finish(ax, x=_label(scan, across), y=up, title=scan.title + " (simulated)" * scan.simulated, legend=True)
    return mark_events(ax, scan._schedule, float(max(across.values)))


def _label(scan: Grid, axis: Axis) -> str:
    if (axis.name, scan.quantity) == ("at", "expect"):
        return time_label(scan.time_unit)
    return time_label(scan.time_unit, "horizon") if axis.name == "horizon" else axis.name


def _is_logarithmic(axis: Axis) -> bool:
    values = sorted(map(float, axis.values))
    crowded = len(values) > 2 and spans(values, 99) and values[len(values) // 2] < values[-1] / 5
    return values[0] > 0 and (axis.logarithmic or crowded)


def _scale(set_scale: Any, drawn: Any, axis: Axis) -> None:
    if _is_logarithmic(axis):
        set_scale("log")
    elif all(value.denominator == 1 for value in axis.values):
        drawn.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _remark(row: Row) -> str | None:
    if not row.answered:
        return "failed" if row.status == "failed" else "not computed"
    if row.ends[0] == -math.inf:
        return "no lower bound"
    if row.ends[1] == math.inf:
        return "infinite" if row.ends[0] == math.inf else "no upper bound"
    return "wider than asked" if row.status == "wide" else None


def _finite(rows: Sequence[Row]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    pairs = [row.ends if row.answered and math.isfinite(sum(row.ends)) else (math.nan,) * 2 for row in rows]
    return np.array([low for low, _ in pairs]), np.array([high for _, high in pairs])


def _mark(ax: Axes, remark: str, x: Sequence[float], y: Sequence[float], **place: Any) -> None:
    if x:
        look: dict[str, Any] = {
            "markerfacecolor": "white",
            "markeredgecolor": "black",
            "linestyle": "none",
            "markersize": 7,
        }
        ax.plot(x, y, marker=MARKERS[remark], label=remark, zorder=5, **look, **place)


def _band(scan: Grid, ax: Axes) -> None:
    name = scan.axes[0].name
    rows = sorted(scan.rows, key=lambda row: row.values[name])
    x, (lower, upper) = [float(row.values[name]) for row in rows], _finite(rows)
    if not scan.simulated:
        outline = np.insert([x, lower, upper], _after_events(scan, x), math.nan, axis=1)
        ax.fill_between(*outline, facecolor=PROVED_FILL, edgecolor=PROVED, linewidth=0.6, alpha=0.8)
        ax.vlines(x, lower, upper, color=PROVED, linewidth=1.5)
        ax.plot(x, upper, "_", color=PROVED, markersize=7, markeredgewidth=2, label="proved (the lines only join them)")
        ax.plot(x, lower, "_", color=PROVED, markersize=7, markeredgewidth=2)
    if found := [(at, *row.estimate[:3]) for at, row in zip(x, rows, strict=True) if row.estimate]:
        places, values, lows, highs = np.where(np.isfinite(found), found, math.nan).T
        ax.vlines(places, lows, highs, color=SIMULATED, linewidth=1.5, zorder=4)
        ax.plot(places, values, "o" + "--" * scan.simulated, color=SIMULATED, mfc="white", ms=4, label=scan.basis)
    if not ((upper <= 0) | (lower < 0)).any() and spans(upper, 30 if ax.get_xscale() == "log" else 300):
        ax.set_yscale("log")
    ax.update_datalim([(at, 0) for at in x], updatey=False)
    for remark in MARKERS:
        chosen = [row for row in rows if _remark(row) == remark]
        at = [float(row.values[name]) for row in chosen]
        if remark == "no upper bound":
            _mark(ax, remark, at, [row.ends[0] for row in chosen])
        elif remark != "wider than asked":
            edge = [float(remark == "infinite")] * len(at)
            _mark(ax, remark, at, edge, transform=ax.get_xaxis_transform(), clip_on=False)
    ax.autoscale_view()


def _after_events(scan: Grid, horizons: Sequence[float]) -> list[int]:
    """A probability may step at an event, so no line joins the horizons on its two sides."""
    if scan._schedule is None or scan.quantity != "probability":
        return []
    gaps = ((left * (1 + 1e-12), right * (1 + 1e-12)) for left, right in pairwise(horizons))
    return [index for index, gap in enumerate(gaps, 1) if marks(scan._schedule, *gap)[1]]


def _heat_map(scan: Grid, ax: Axes) -> None:
    x, y = (sorted(set(map(float, axis.values))) for axis in scan.axes)
    places = [tuple(float(row.values[axis.name]) for axis in scan.axes) for row in scan.rows]
    middles = np.add(*_finite(scan.rows)) / 2
    grid = np.full((len(y), len(x)), math.nan)
    for (across, up), middle in zip(places, middles, strict=True):
        grid[np.abs(np.array(y) - up).argmin(), np.abs(np.array(x) - across).argmin()] = middle
    norm = LogNorm() if spans(middles, 100) and not (middles <= 0).any() else Normalize()
    edges = (_edges(values, _is_logarithmic(axis)) for values, axis in zip((x, y), scan.axes, strict=True))
    mesh = ax.pcolormesh(*edges, np.ma.masked_invalid(grid), cmap="cividis", norm=norm)
    if not np.isnan(grid).all():
        ax.figure.colorbar(mesh, ax=ax).set_label(
            wrapped(f"{scan.label}, middle of the {'error bar' if scan.simulated else 'interval'}", 30), **LITERAL
        )
    for remark in MARKERS:
        chosen = [place for place, row in zip(places, scan.rows, strict=True) if _remark(row) == remark]
        _mark(ax, remark, [across for across, _ in chosen], [up for _, up in chosen])


def _edges(values: Sequence[float], logarithmic: bool) -> NDArray[np.float64]:
    """Each cell reaches halfway to its neighbours."""
    centres = np.log(values) if logarithmic else np.array(values)
    gaps = np.diff(centres) if len(values) > 1 else np.array([abs(centres[0]) or 1.0])
    edges = np.array([centres[0] - gaps[0] / 2, *(centres[:-1] + centres[1:]) / 2, centres[-1] + gaps[-1] / 2])
    return np.exp(edges) if logarithmic else edges
