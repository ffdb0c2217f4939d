"""The validation report: one HTML page that loads nothing and runs no script."""

from __future__ import annotations

import base64
import math
import platform
import shlex
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from sbmlbound.importer.provenance import as_flags, record_source, stored_settings
from sbmlbound.language.printer import format_number
from sbmlbound.report import wording
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.histogram import Histogram
from sbmlbound.report.inspection import format_change, notation
from sbmlbound.report.plots.bound import narrowing, plot_bound
from sbmlbound.report.plots.saving import render
from sbmlbound.report.schedule import schedule_sections
from sbmlbound.runtime.settings import READING, SEARCH
from sbmlbound.runtime.version import __version__
from sbmlbound.validation.page.paths import plot_paths, watched
from sbmlbound.validation.page.plots import has_histogram, plot_comparison, plot_histogram, plot_validation

if TYPE_CHECKING:
    from sbmlbound.validation.result import Comparison

WIDE, NARROW = 7.6, 3.7  # inches: text in a figure stays legible on a desk and on a phone
PACKAGES = ("python-libsbml", "python-flint", "numpy", "scipy")


class Picture(NamedTuple):
    wide: str
    narrow: str


def render_page(template: str, **values: Any) -> str:
    """Every value is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sbmlbound.validation.page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(**values)


def render_report(validation: Comparison) -> str:
    bound, model = validation.bound, validation.bound.model
    labels, written = notation(model)
    simulator = ["libroadrunner"] if validation.simulator == "tellurium" else []
    simulator += ["gillespy2"] * ("gillespy2" in validation.simulation.sampler.description)
    versions = {"sbmlbound": __version__, "Python": platform.python_version()}
    versions |= {name: _version(name) for name in (*simulator, *PACKAGES)}
    network, own = model.network, {*model.symbols, *model.unusable}
    at_start = next(network.schedule.cuts())[1] if network.schedule else ()
    set_at_start = {each.species for phase in at_start for each in phase.reset}
    return render_page(
        "report.html",
        validation=validation,
        bound=bound,
        model=model,
        file=record_source(model)["file"],
        answer=wording.format_interval(bound.lower, bound.upper, bound.unit, bound.settings.rtol)
        if isinstance(bound, Bound) and not validation.runs[0].place
        else None,
        width=wording.format_share(max(wording.relative_width(*pair) for pair in bound.certificate.intervals)),
        pictures=_pictures(validation),
        labels=labels,
        modes=[labels[name] for name in bound.modes if name in own],
        reactions=[
            (one.name or one.id, format_change(one.change, labels), written(one.propensity))
            for one in network.reactions
        ],
        schedule=[each for each in schedule_sections(network.schedule, written) if each.rows]
        if network.schedule
        else [],
        shown=[each for each in network.species if each.id in own],
        set_at_start=set_at_start,
        hidden=[each for each in network.species if each.id not in own],
        versions=versions,
        command=command(validation),
    )


def command(validation: Comparison) -> str:
    """The shell command that gives the same paths, and so the same page."""
    bound, ssa, source = validation.bound, validation.ssa, record_source(validation.bound.model)
    question, file = bound.question, source["file"]
    source["set"] = {name: value for name, value in source["set"].items() if name not in validation.runs[0].values}
    words = [] if bound.quantity == "mfpt" else ["--quantity", bound.quantity]
    times = ",".join(format_number(time) for time in question.horizons if time is not None)
    for name, given in bound.words.items():
        if name in ("horizon", "times") or (name == "at" and "horizon" not in bound.words and times):
            # One time with a comma is still a curve.
            given = f"{times},{times}" if isinstance(bound, Distribution) and "," not in times else times or "inf"
        elif name == "level":
            given = format_number(question.level or Fraction(0))
        elif name == "bins" and isinstance(bound, Histogram):
            edges = [str(row.first) for row in bound.rows if row.first > -math.inf]
            given = ",".join(edges * (1 + (len(edges) == 1)))
        words += [f"--{name}"] if name in ("conditional", "accumulated") else _flag(f"--{name}", str(given))
    for name, low, high in question.ranges:
        words += ["--range", f"{name}={format_number(low)}:{format_number(high)}"]
    words += shlex.split(as_flags(replace(bound.settings, cores=None).given(SEARCH)))
    words += ["--paths", str(max(2, ssa.paths)), "--seed", str(ssa.seed)]
    if ssa.confidence != 0.99:
        words += ["--confidence", repr(ssa.confidence)]
    if ssa.simulator == "tellurium":
        words += ["--simulator", ssa.simulator]
    name = shlex.quote(f"./{file}" if file.startswith("-") and file != "-" else file)
    parts = (
        "sbmlbound validate",
        name,
        as_flags(stored_settings(source).given(READING)),
        shlex.join(words),
        "--report report.html",
    )
    return " ".join(filter(None, parts))


def _flag(name: str, value: str) -> list[str]:
    return [f"{name}={value}"] if value.startswith("-") else [name, value]


def _pictures(validation: Comparison) -> dict[str, Picture]:
    bound, run, pictures = validation.bound, validation.runs[-1], {}
    if has_histogram(validation):
        pictures["histogram"] = _picture(lambda figure: plot_histogram(validation, figure.subplots()), 3.9)
    if not isinstance(bound, Histogram):
        height = 1.1 + 0.5 * len(narrowing(bound))
        pictures["steps"] = _picture(lambda figure: plot_bound(bound, figure.subplots(), title=False), height)
    if isinstance(bound, Bound) and max(bound.lower, validation.ssa.low) < math.inf:
        height = 1.8 + 0.8 * len(validation.runs) * bool(run.place)
        pictures["comparison"] = _picture(lambda figure: plot_comparison(validation, figure.subplots()), height)
    if not isinstance(bound, Bound) or (bound.quantity == "probability" and not run.place):
        pictures["curve"] = _picture(lambda figure: plot_validation(validation, figure.subplots(), title=False), 4.0)
    panels = watched(run.question.problem, run.question.formulas)
    if panels and (traces := run.simulation.traces(validation.time_span)):
        height = 1.2 + 1.8 * len(panels)
        pictures["paths"] = _picture(lambda figure: plot_paths(figure, run.question, bound.model, traces), height)
    return pictures


def _picture(draw: Callable[[Figure], object], height: float) -> Picture:
    encoded = (base64.b64encode(render(draw, "svg", (width, height))).decode() for width in (WIDE, NARROW))
    return Picture(*(f"data:image/svg+xml;base64,{text}" for text in encoded))


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
