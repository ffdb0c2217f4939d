"""`validate`: simulate a question, prove its answer, and compare the two."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from sbmlbound.answers.proving import solve
from sbmlbound.answers.query import Query, pose
from sbmlbound.answers.words import Asked, Words
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options
from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.numbers import Real, whole
from sbmlbound.report.histogram import Histogram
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
from sbmlbound.validation.timed.direct import DirectSampler
from sbmlbound.validation.timed.phased import timed_sampler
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
    simulator: Literal["gillespy2", "tellurium"] = "gillespy2",
    scheduler: object = None,
    report: PathLike | None = None,
    **options: Any,
) -> Validation:
    """Prove an answer, simulate the same question, and say whether the confidence interval meets the proved one.

    quantity    "mfpt", "probability", "variance", "cdf" or "quantile". `times` implies "cdf", `level` "quantile" and
                `before` "probability"; otherwise it is "mfpt"
    paths       how many to simulate (5,000, or fewer if they are slow)
    simulator   "gillespy2" runs our network, and "tellurium" the original SBML
    scheduler   a Dask scheduler's address or a `distributed.Client`, on which the paths run
    report      an HTML file to write

    The proof and the simulation each get `time_limit`.
    """
    # The witness must be independent, so the simulator of `estimate` stays out.
    settings = replace(Settings.of(options), no_estimate=True)
    asked = Words(until, before, horizon=horizon, times=times, level=level).implied_quantity(quantity)
    plan = PathPlan(settings.chosen_seed(), _paths(paths), settings.time_limit, scheduler, settings.cores)
    certainty = settings.confidence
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
    assert not isinstance(bound, Histogram)

    found = confidence_intervals(query.question, simulation.passages, certainty)
    differences = roadrunner_sampler.differences(query.model) if simulator == "tellurium" else []
    validation = Validation(
        bound=replace(bound, seconds=bound.seconds + reading),
        simulator="direct" if isinstance(sampler, DirectSampler) else simulator,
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
    if query.question.resting:
        raise OptionError("validate cannot start from steady state")
    if simulator == "tellurium":
        return roadrunner_sampler.RoadrunnerSampler.build(query.model, query.question)
    if query.question.problem.network.schedule is not None:
        return timed_sampler(query.question)
    return GillespySampler.build(query.question)


def _paths(paths: object) -> int | None:
    count = None if paths is None else whole(paths, "--paths", 2)
    if count is not None and count > MOST_PATHS:
        raise OptionError(
            f"--paths must be at most {MOST_PATHS:,}\nFor more digits, lower --rtol of the proof instead."
        )
    return count
