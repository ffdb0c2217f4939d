"""`validate`: simulate a question, prove its answer, and compare the two."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from sbmlbound.answers.proving import solve
from sbmlbound.answers.query import Query, pose
from sbmlbound.answers.words import Asked, Words
from sbmlbound.api.model import load_model
from sbmlbound.api.options import takes_options, with_usual_atol
from sbmlbound.api.questions import Ranges, load_ranged
from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.errors import OptionError
from sbmlbound.kernel.model.question import Question
from sbmlbound.language.numbers import Real, whole
from sbmlbound.report.answers import Bound, Distribution
from sbmlbound.report.bins import Bin
from sbmlbound.report.histogram import Histogram
from sbmlbound.report.progress import Progress
from sbmlbound.report.studies.ranges import SIDES, Extremum, RangeBound, RangeDistribution
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.files import PathLike, check_outputs, write_atomically
from sbmlbound.runtime.settings import Settings
from sbmlbound.validation.gillespy_sampler import GillespySampler
from sbmlbound.validation.passages import Sampler
from sbmlbound.validation.result import Comparison
from sbmlbound.validation.roadrunner_sampler import RoadrunnerSampler, differences
from sbmlbound.validation.run import Run
from sbmlbound.validation.simulation import MOST_PATHS, MOST_VALUES, PathPlan, Simulation, simulate
from sbmlbound.validation.stages.sampler import StagedSampler, is_plain_passage
from sbmlbound.validation.stages.stage import Stage
from sbmlbound.validation.statistics import confidence_intervals
from sbmlbound.validation.timed.direct import DirectSampler
from sbmlbound.validation.timed.phased import timed_sampler
from sbmlbound.validation.verdict import jointly, judge

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbmlbound.importer.ranges import RangedModel

SIMULATORS = ("gillespy2", "tellurium")
_Compared: TypeAlias = tuple[Bound | Distribution | Histogram, list[Run]]


class Validation(Comparison):
    __doc__ = Comparison.__doc__

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the simulated times or values, with both intervals."""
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
    until: str | None = None,
    quantity: Asked | None = None,
    horizon: Real | Iterable[Real] | None = None,
    before: str | None = None,
    times: Real | Iterable[Real] | None = None,
    level: Real | None = None,
    after: str | None = None,
    conditional: bool = False,
    of: str | None = None,
    at: Real | Iterable[Real] | None = None,
    accumulated: bool = False,
    bins: Iterable[Real] | None = None,
    ranges: Ranges | None = None,
    paths: int | None = None,
    simulator: Literal["gillespy2", "tellurium"] = "gillespy2",
    scheduler: object = None,
    report: PathLike | None = None,
    **options: Any,
) -> Validation:
    """Prove an answer, simulate the same question, and say whether the confidence interval meets the proved one.

    quantity    the function whose question is asked. `times` implies "cdf", `level` "quantile", `of` "expect",
                `bins` "distribution" and `before` "probability"; otherwise it is "mfpt"
    ranges      as for `mfpt`. The paths run at the least and the greatest point that the proof finds
    paths       how many to simulate (5,000, or fewer if they are slow)
    simulator   "gillespy2" runs our network, and "tellurium" the original SBML
    scheduler   a Dask scheduler's address or a `distributed.Client`, on which the paths run
    report      an HTML file to write

    The proof and the simulation each get `time_limit`.
    """
    words = Words(until, before, after, conditional, of, accumulated, at, horizon, times, level, bins)
    asked = words.implied_quantity(quantity)
    # The witness must be independent, so the simulator of `estimate` stays out.
    settings = replace(Settings.of(with_usual_atol(asked, options)), no_estimate=True)
    plan = PathPlan(settings.chosen_seed(), _paths(paths), settings.time_limit, scheduler, settings.cores)
    if simulator not in SIMULATORS:
        raise OptionError(f"--simulator cannot be {simulator!r:.60}\nChoose {' or '.join(SIMULATORS)}.")
    files = {"report": report, "certificate": settings.certificate, "plot": settings.plot}
    check_outputs(model, **files)

    started = stopwatch.now()
    if ranged := load_ranged(model, settings, ranges, asked, words):
        bound, runs = _in_ranges(ranged, asked, words, settings, plan, simulator, started)
    else:
        bound, runs = _at_one_point(pose(load_model(model, settings), asked, words), settings, plan, simulator, started)
    other = differences(bound.model) if simulator == "tellurium" else []
    verdicts = {
        run.place: judge(
            run.question,
            run.proved,
            run.estimates,
            run.simulation.passages,
            settings.confidence,
            ["the simulator reads the file by another convention"] * bool(other) + run.doubts,
            _bins(bound),
        )
        for run in runs
    }
    is_direct = any(isinstance(sampler, DirectSampler) for run in runs for sampler in run.samplers)
    validation = Validation(
        bound=bound,
        simulator="direct" if is_direct else simulator,
        runs=tuple(runs),
        confidence=settings.confidence,
        verdict=jointly(verdicts),
        differences=tuple(other),
    )
    if any(path is not None for path in files.values()):
        validation.save(**files)
    return validation


def _at_one_point(query: Query, settings: Settings, plan: PathPlan, simulator: str, started: float) -> _Compared:
    reading = stopwatch.now() - started
    question, simulation = _simulate(query, simulator, plan, settings)
    bound = solve(query, settings)
    found = confidence_intervals(question, simulation.passages, settings.confidence, _bins(bound))
    return replace(bound, seconds=bound.seconds + reading), [
        Run(question, simulation, bound.certificate.intervals, found)
    ]


def _in_ranges(
    model: RangedModel, asked: Asked, words: Words, settings: Settings, plan: PathPlan, simulator: str, started: float
) -> _Compared:
    """The proof comes first, and tells the simulation nothing but the points."""
    from sbmlbound.answers.ranging import solve_range

    bound = solve_range(model, asked, words, settings, plan.scheduler, started)
    middle = Extremum({name: float((low + high) / 2) for name, low, high in model.box}, 0, 0)
    points = {each.place: each for each in bound.extremes[-1] or [middle]}
    plan = replace(plan, time_limit=plan.time_limit / len(points))
    certainty, runs = 1 - (1 - settings.confidence) / len(points), []
    for place, point in points.items():
        values = {name: _exactly(point.values[name], low, high) for name, low, high in model.box}
        at_point = model.at(values) if values else model.middle
        question, simulation = _simulate(pose(at_point, asked, words), simulator, plan, settings)
        plan = replace(plan, paths=simulation.planned)
        found = confidence_intervals(question, simulation.passages, certainty)
        sides = tuple(side for side, each in zip(SIDES, bound.extremes[-1] or (), strict=False) if each.place == place)
        runs.append(Run(question, simulation, _proved_at(bound, place), found, sides, place, point.values))
    return bound, runs


def _exactly(value: float, low: Fraction, high: Fraction) -> Fraction:
    return next((end for end in (low, high) if float(end) == value), Fraction(repr(value)))


def _proved_at(bound: RangeBound | RangeDistribution, place: str) -> tuple[Interval, ...]:
    """What holds for the whole box, cut to the point's own interval at the times where it is an extreme."""
    proved = []
    for throughout, pair in zip(bound.certificate.intervals, bound.extremes, strict=True):
        own = [throughout, *(Interval(*each[1:]) for each in pair or () if each.place == place)]
        proved.append(Interval(max(each.lower for each in own), min(each.upper for each in own)))
    return tuple(proved)


def _bins(bound: object) -> list[Bin]:
    return [Bin(*row[:2]) for row in bound.rows] if isinstance(bound, Histogram) else []


def _simulate(query: Query, simulator: str, plan: PathPlan, settings: Settings) -> tuple[Question, Simulation]:
    """With the question as it is simulated: a distribution reads its count, and sorts it into bins later."""
    question = query.question if query.count is None else replace(query.question, formulas=(query.count,))
    if question.formulas and (plan.paths or 0) * len(question.horizons) > MOST_VALUES:
        raise OptionError(f"--paths times the number of times must be at most {MOST_VALUES:,}\nLower one of them.")
    with Progress("Preparing the simulator", enabled=settings.progress):
        sampler = _sampler(query, question, simulator, plan)
    return question, simulate(sampler, plan, progress=settings.progress)


def _sampler(query: Query, question: Question, simulator: str, plan: PathPlan) -> Sampler:
    is_plain, problem = is_plain_passage(question), question.problem
    if simulator == "tellurium":
        if is_plain:
            return RoadrunnerSampler.build(query.model, Stage(problem, question.quantity, question.horizons))
        return StagedSampler.build(question, partial(RoadrunnerSampler.build, query.model), plan)
    if not is_plain:
        return StagedSampler.build(question, lambda stage, _: timed_sampler(stage), plan)
    return GillespySampler.build(question) if problem.network.schedule is None else timed_sampler(question)


def _paths(paths: object) -> int | None:
    count = None if paths is None else whole(paths, "--paths", 2)
    if count is not None and count > MOST_PATHS:
        raise OptionError(
            f"--paths must be at most {MOST_PATHS:,}\nFor more digits, lower --rtol of the proof instead."
        )
    return count
