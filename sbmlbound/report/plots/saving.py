"""Plots as files. Nothing here touches pyplot, so no window opens and the user's figures stay as they are."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from sbmlbound.report.plots.style import SIZE
from sbmlbound.runtime.files import PathLike, check_outputs, write_atomically


def save_plot(result: Any, path: PathLike) -> None:
    """The name's ending picks PNG, SVG or PDF."""
    check_outputs(None, plot=path)
    write_atomically(path, render(lambda figure: result.plot(figure.subplots()), os.fspath(path)[-3:].lower()))


def render(draw: Callable[[Figure], object], file_format: str, size: tuple[float, float] = SIZE) -> bytes:
    """The same picture gives the same bytes."""
    undated: dict[str, Any] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.hashsalt": "sbmlbound", "pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        figure.savefig(buffer, format=file_format, dpi=200, metadata=undated.get(file_format))
    return buffer.getvalue()
