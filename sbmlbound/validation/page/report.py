"""The validation report: one HTML page that loads nothing and runs no script."""

from __future__ import annotations

import base64
import platform
import shlex
from collections.abc import Callable
from dataclasses import replace
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from sbmlbound.importer.provenance import as_flags, record_source, stored_settings
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.language.printer import format_expression, format_number
from sbmlbound.language.vocabulary import unambiguous_labels
from sbmlbound.report import wording
from sbmlbound.report.answers import Bound
from sbmlbound.report.inspection import format_change
from sbmlbound.report.plots.bound import narrowing, plot_bound
from sbmlbound.report.plots.saving import render
from sbmlbound.report.schedule import schedule_sections
from sbmlbound.runtime.settings import READING, SEARCH
from sbmlbound.runtime.version import __version__
from sbmlbound.validation.page.paths import plot_paths, watched
from sbmlbound.validation.page.plots import plot_comparison, plot_histogram, plot_validation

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
    labels = unambiguous_labels({**{name: name for name in model.network.ids}, **model.names})
    simulator = {"gillespy2": ["gillespy2"], "tellurium": ["libroadrunner"]}.get(validation.simulator, [])
    versions = {"sbmlbound": __version__, "Python": platform.python_version()}
    versions |= {name: _version(name) for name in (*simulator, *PACKAGES)}
    network, own = model.network, {*model.symbols, *model.unusable}

    def written(formula: Expression) -> str:
        names = {name: labels.get(name.lstrip("@"), name) for name in species_in(formula)}
        return format_expression(formula, names, digits=8)

    at_start = next(network.schedule.cuts())[1] if network.schedule else ()
    set_at_start = {each.species for phase in at_start for each in phase.reset}
    return render_page(
        "report.html",
        validation=validation,
        bound=bound,
        model=model,
        file=record_source(model)["file"],
        answer=wording.format_interval(bound.lower, bound.upper, bound.unit, bound.settings.rtol)
        if isinstance(bound, Bound)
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
    words = ["--until", str(bound.until)]
    if bound.quantity != "mfpt":
        words += ["--quantity", bound.quantity]
    if bound.before is not None:
        words += ["--before", bound.before]
    if question.level is not None:
        words += ["--level", format_number(question.level)]
    if times := [format_number(time) for time in question.horizons if time is not None]:
        words += ["--times" if bound.quantity == "cdf" else "--horizon", ",".join(times)]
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


def _pictures(validation: Comparison) -> dict[str, Picture]:
    bound, problem = validation.bound, validation.bound.question.problem
    pictures = {
        "histogram": _picture(lambda figure: plot_histogram(validation, figure.subplots()), 3.9),
        "steps": _picture(
            lambda figure: plot_bound(bound, figure.subplots(), title=False), 1.1 + 0.5 * len(narrowing(bound))
        ),
    }
    if isinstance(bound, Bound) and max(bound.lower, validation.ssa.low) < float("inf"):
        pictures["comparison"] = _picture(lambda figure: plot_comparison(validation, figure.subplots()), 1.8)
    if not isinstance(bound, Bound) or bound.quantity == "probability":
        pictures["curve"] = _picture(lambda figure: plot_validation(validation, figure.subplots(), title=False), 4.0)
    if watched(problem) and (traces := validation.simulation.traces(validation.time_span)):
        height = 1.2 + 1.8 * len(watched(problem))
        pictures["paths"] = _picture(lambda figure: plot_paths(figure, problem, bound.model, traces), height)
    return pictures


def _picture(draw: Callable[[Figure], object], height: float) -> Picture:
    encoded = (base64.b64encode(render(draw, "svg", (width, height))).decode() for width in (WIDE, NARROW))
    return Picture(*(f"data:image/svg+xml;base64,{text}" for text in encoded))


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"
