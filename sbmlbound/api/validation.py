"""`validate`: simulate a question, prove its answer, and compare the two."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, get_args

from sbmlbound.answers.asking import Asked, Query, pose, solve
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options
from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.numbers import Real, exact, whole
from sbmlbound.report.progress import Progress
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import PathLike, check_outputs, write_atomically
from sbmlbound.runtime.settings import Settings
from sbmlbound.validation import roadrunner_sampler
from sbmlbound.validation.gillespy_sampler import GillespySampler
from sbmlbound.validation.passages import Sampler
from sbmlbound.validation.result import Comparison
from sbmlbound.validation.simulation import MOST_PATHS, PathPlan, simulate
from sbmlbound.validation.statistics import confidence_intervals
from sbmlbound.validation.verdict import judge

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIMULATORS = ("gillespy2", "tellurium")


class Validation(Comparison):
    __doc__ = Comparison.__doc__

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the simulated passage times, with both intervals."""
        from sbmlbound.validation.page.plots import plot_validation

        return plot_validation(self, ax)

    def save(
        self, report: PathLike | None = None, *, certificate: PathLike | None = None, plot: PathLike | None = None
    ) -> None:
        """Write the report as one HTML page, the proof as JSON, or the plot as PNG, SVG or PDF."""
        if report is None and certificate is None and plot is None:
            raise OptionError('save needs the name of a file, as in save("report.html")')
        check_outputs(self.bound.model, report=report, certificate=certificate, plot=plot)
        self.bound.save(certificate=certificate)
        if report is not None:
            from sbmlbound.validation.page.report import render_report

            write_atomically(report, render_report(self))
        if plot is not None:
            from sbmlbound.report.plots.saving import save_plot

            save_plot(self, plot)


@takes_options()
def validate(
    model: object,
    *,
    until: str,
    quantity: Asked | None = None,
    horizon: Real | Iterable[Real] | None = None,
    before: str | None = None,
    times: Real | Iterable[Real] | None = None,
    level: Real | None = None,
    paths: int | None = None,
    seed: int | None = None,
    confidence: float = 0.99,
    simulator: Literal["gillespy2", "tellurium"] = "gillespy2",
    scheduler: object = None,
    report: PathLike | None = None,
    **options: Any,
) -> Validation:
    """Prove an answer, simulate the same question, and say whether the confidence interval meets the proved one.

    quantity    "mfpt", "probability", "variance", "cdf" or "quantile". `times` implies "cdf", `level` "quantile" and
                `before` "probability"; otherwise it is "mfpt"
    paths       how many to simulate (5,000, or fewer if they are slow)
    seed        any whole number (one is chosen, and reported)
    simulator   "gillespy2" runs our network, and "tellurium" the original SBML
    scheduler   a Dask scheduler's address or a `distributed.Client`, on which the paths run
    report      an HTML file to write

    The proof and the simulation each get `time_limit`.
    """
    settings = Settings.of(options)
    asked = _quantity(quantity, horizon=horizon, before=before, times=times, level=level)
    plan = PathPlan(_seed(seed), _paths(paths), settings.time_limit, scheduler, settings.cores)
    certainty = _confidence(confidence)
    if simulator not in SIMULATORS:
        raise OptionError(f"--simulator cannot be {simulator!r:.60}\nChoose {' or '.join(SIMULATORS)}.")
    files = {"report": report, "certificate": settings.certificate, "plot": settings.plot}
    check_outputs(model, **files)

    started, progress = stopwatch.now(), settings.progress
    query = pose(load_model(model, settings), asked, until, before=before, horizon=horizon, times=times, level=level)
    reading = stopwatch.now() - started
    with Progress("Preparing the simulator", enabled=progress):
        sampler = _sampler(query, simulator)
    simulation = simulate(sampler, plan, progress=progress)
    bound = solve(query, settings)

    found = confidence_intervals(query.question, simulation.passages, certainty)
    differences = roadrunner_sampler.differences(query.model) if simulator == "tellurium" else []
    validation = Validation(
        bound=replace(bound, seconds=bound.seconds + reading),
        simulator=simulator,
        simulation=simulation,
        confidence=certainty,
        estimates=found,
        verdict=judge(query.question, bound.certificate.intervals, found, simulation.passages, certainty, differences),
        differences=tuple(differences),
    )
    if any(path is not None for path in files.values()):
        validation.save(**files)
    return validation


def _sampler(query: Query, simulator: str) -> Sampler:
    if simulator == "tellurium":
        return roadrunner_sampler.RoadrunnerSampler.build(query.model, query.question)
    return GillespySampler.build(query.question)


def _quantity(quantity: Asked | None, **parts: object) -> Asked:
    given = [name for name, value in parts.items() if value is not None]
    implied: dict[str, Asked] = {"times": "cdf", "level": "quantile", "before": "probability"}
    asked = quantity or next((meant for name, meant in implied.items() if name in given), "mfpt")
    if asked not in get_args(Asked):
        raise OptionError(f"--quantity cannot be {asked!r:.60}\nChoose one of {', '.join(get_args(Asked))}.")
    own = {"cdf": "times", "quantile": "level"}.get(asked, "horizon")
    if own != "horizon" and own not in given:
        raise OptionError(f"--quantity {asked} needs --{own}")
    for name in given:
        if name not in (own, "before"):
            raise OptionError(f"--{name} does not go with {asked}\nLeave it out, or pass another --quantity.")
    return asked


def _seed(seed: object) -> int:
    return secrets.randbelow(10**6) if seed is None else whole(seed, "--seed")


def _paths(paths: object) -> int | None:
    count = None if paths is None else whole(paths, "--paths", 2)
    if count is not None and count > MOST_PATHS:
        raise OptionError(
            f"--paths must be at most {MOST_PATHS:,}\nFor more digits, lower --rtol of the proof instead."
        )
    return count


def _confidence(value: object) -> float:
    confidence = float(exact(value, "--confidence"))
    if not 0.5 <= confidence <= 1 - 1e-9:
        raise OptionError(f"--confidence must be at least 0.5 and below 1, not {confidence:g}\nFor 99%, pass 0.99.")
    return confidence
