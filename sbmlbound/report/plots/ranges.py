"""What is proved over a box of parameters."""

import math
from typing import Any

from matplotlib.axes import Axes

from sbmlbound.report.plots.intervals import Bar, draw_bars
from sbmlbound.report.plots.style import (
    GREY,
    PROVED,
    PROVED_FILL,
    axes_or_new,
    finish,
    formula_label,
    quantity_label,
    say,
    spans,
)


def plot_range(result: Any, ax: Axes | None = None) -> Axes:
    ax, unit = axes_or_new(ax), result.model.time_unit
    label = formula_label(result) if result.quantity == "expect" else quantity_label(result.quantity, unit)
    points = {side: each for side, each in (("least", result.least), ("greatest", result.greatest)) if each}
    if result.lower == math.inf:
        say(ax, "Proved infinite: some paths never arrive.")
        return finish(ax, title=result.title)
    if not result.band or not math.isfinite(result.upper - result.lower):
        bars = [Bar("proved for all values", result.lower, result.upper)]
        bars += [Bar(f"{side} found: {each.place}", each.lower, each.upper) for side, each in points.items()]
        draw_bars(ax, bars, [end for bar in bars for end in (bar.low, bar.high)])
        return finish(ax, x=label, title=result.title)
    [(name, low, high)] = result.question.problem.ranges
    values, lower, upper = zip(*result.band, strict=True)
    ax.fill_between(values, lower, upper, facecolor=PROVED_FILL, edgecolor=PROVED, label="proved at each value")
    for end, own in ((result.lower, "proved for all values"), (result.upper, None)):
        ax.axhline(end, color=GREY, linestyle=":", linewidth=1.2, label=own)
    for (side, each), marker in zip(points.items(), "v^", strict=False):
        ax.plot(each.values[name], each.lower, marker, color=PROVED, markersize=9, clip_on=False, label=f"{side} found")
    if low > 0 and spans((float(low), float(high)), 30):
        ax.set_xscale("log")
    if result.lower > 0 and spans((result.lower, result.upper), 100):
        ax.set_yscale("log")
    return finish(ax, x=name, y=label, title=result.title, legend=True)
