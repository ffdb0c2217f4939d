"""What all plots share. Colour is never the only cue: proofs are dark and solid, simulations light and dashed."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from sbmlbound.language.printer import is_condition
from sbmlbound.language.text import printable
from sbmlbound.report.titles import typeset
from sbmlbound.report.wording import unit_of

PROVED, PROVED_FILL, SIMULATED, GREY, GREY_FILL = "#08457e", "#c3d9ee", "#d97700", "#555555", "#d4d4d4"
SERIES = (PROVED, "#b2182b", "#1b7837", "#762a83", "#01857a", GREY)
SIZE = (6.8, 4.2)
_labelled: WeakKeyDictionary[Axes, int] = WeakKeyDictionary()

# A name such as "$x_1" is text, and never mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_or_new(ax: Axes | None) -> Axes:
    """A new figure goes through pyplot, so that a notebook or `pyplot.show()` displays it."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def labelled(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def time_label(time_unit: str | None, name: str = "time") -> str:
    return labelled(name, time_unit or "model units")


def colour_for(ax: Axes, label: str | None) -> str:
    """Each labelled result on the same axes has the next colour."""
    if label is None:
        return PROVED
    _labelled[ax] = _labelled.get(ax, -1) + 1
    return SERIES[_labelled[ax] % len(SERIES)]


def quantity_label(quantity: str, time_unit: str | None) -> str:
    if quantity in ("probability", "cdf", "distribution"):
        return "probability"
    if quantity == "expect":
        return "mean"
    name = {"mfpt": "mean time", "variance": "variance of the time", "quantile": "time"}[quantity]
    return labelled(name, unit_of(quantity, time_unit) or "model units")


def formula_label(result: Any) -> str:
    """Of a proved result, whose module needs this one to save its plot."""
    if "of" not in result.words:
        return quantity_label(result.quantity, result.model.time_unit)
    return mean_label(result.words, all(map(is_condition, result.question.formulas)), result.model.time_unit)


def mean_label(words: Mapping[str, Any], is_chance: bool, time_unit: str | None) -> str:
    formula = typeset(words["of"])
    if "accumulated" in words:
        return time_label(time_unit, f"time with {formula}") if is_chance else f"{formula} × time"
    return f"probability that {formula}" if is_chance else f"mean of {formula}"


def wrapped(text: str, width: int, lines: int = 3) -> str:
    return textwrap.fill(printable(text), width, max_lines=lines, placeholder=" …")


def finish(ax: Axes, *, x: str = "", y: str = "", title: str = "", legend: bool = False) -> Axes:
    width = inches(ax)
    ax.set_xlabel(wrapped(x, int(width * 10), 2), **LITERAL)
    ax.set_ylabel(wrapped(y, 34, 2), **LITERAL)
    ax.set_title(wrapped(title, int(width * 9.5)), fontsize=11, loc="left", **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    if legend and (labels := ax.get_legend_handles_labels()[1]):
        # A fixed distance under the axis label, whatever the height of the axes.
        below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        columns = max(1, min(3, int(width * 11) // (max(map(len, labels)) + 6)))
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below}
        for text in ax.legend(fontsize=9, frameon=False, borderaxespad=0, ncols=columns, **place).get_texts():
            text.set(text=wrapped(text.get_text(), int(width * 10.5)), **LITERAL)
    return ax


def inches(ax: Axes) -> float:
    figure, place = ax.figure, ax.get_subplotspec()
    columns = place.get_gridspec().ncols if place else 1
    return float(figure.get_figwidth() if isinstance(figure, Figure) else SIZE[0]) / columns


def say(ax: Axes, text: str) -> None:
    """A sentence in place of data."""
    ax.text(0.5, 0.5, wrapped(text, 34, 5), ha="center", va="center", color=GREY, transform=ax.transAxes, **LITERAL)
    ax.set(xticks=[], yticks=[])


def spans(values: Iterable[float], factor: float) -> bool:
    """Whether the positive, finite values differ by more than a factor, which calls for a logarithmic axis."""
    usable = [value for value in values if 0 < value < math.inf]
    return bool(usable) and max(usable) > factor * min(usable)
