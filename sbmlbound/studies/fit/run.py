"""A fit from start to end: survey the box, climb from its best points, and follow each profile down."""

import contextlib
import math
import time
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtri

from sbmlbound.answers.words import Words
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.budget import Budget, OutOfTimeError
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.report.progress import Progress
from sbmlbound.report.studies.fit import Fit, FittedParameter
from sbmlbound.report.titles import typeset
from sbmlbound.runtime import stopwatch
from sbmlbound.runtime.settings import Settings
from sbmlbound.studies.fit import findings
from sbmlbound.studies.fit.climbing import LEVEL, Peak, climb, find_end
from sbmlbound.studies.fit.curve import TINY, Curve
from sbmlbound.studies.fit.likelihood import IMPOSSIBLE, Experiment, Likelihood, load_loops
from sbmlbound.studies.fit.observations import Observations
from sbmlbound.studies.fit.ranges import Range, refuse_steps
from sbmlbound.studies.fit.rounds import Rounds

# The survey's points, for each parameter and at most, and for one task.
SURVEY, LARGEST_SURVEY, BATCH = 12, 60, 3
MOST_STARTS, APART = 6, 0.15  # starts differ by this share of a range
# The shares of the time left that the survey and the climbs may take. One curve may take the third of the limit.
SURVEY_SHARE, CLIMB_SHARE, CURVE_SHARE, LEAST_PATIENCE = 0.3, 0.5, 0.05, 3.0
# The mass that a curve may lose: at first, times the cells, and at least. It may move the log-likelihood by the third.
FIRST_ALLOWANCE, LEAST_ALLOWANCE, DOUBT = 1e-9, 1e-120, 1e-4
RESTARTS = 4
PLOTTED_TIMES = 400


def run_fit(
    model: ImportedModel,
    words: Words,
    ranges: tuple[Range, ...],
    data: Observations,
    settings: Settings,
    scheduler: object,
    started: float,
) -> Fit:
    deadline, patience = time.monotonic() + settings.time_limit, max(LEAST_PATIENCE, CURVE_SHARE * settings.time_limit)
    experiment = Experiment(model, words, ranges, data, FIRST_ALLOWANCE / data.cells.sum(), patience)
    refuse_steps(ranges, experiment.question)
    with Progress("Fitting", enabled=settings.progress) as line:
        fitting = _Fitting(
            experiment, Rounds(settings, scheduler, line, deadline), chdtri(1, 1 - settings.confidence) / 2
        )
        try:
            fitting.run()
        except KeyboardInterrupt:
            if not fitting.peaks:
                raise
            fitting.interrupted = True
    return fitting.result(settings, started)


def _heights(likelihood: Likelihood, points: Floats) -> list[Peak]:
    found: list[Peak] = []
    with contextlib.suppress(OutOfTimeError):
        found.extend(Peak(likelihood(point), point, settled=False) for point in points)
    return found


@dataclass
class _Fitting:
    experiment: Experiment
    rounds: Rounds
    drop: float  # of the log-likelihood, at the ends of an interval
    peaks: list[Peak] = field(default_factory=list)  # the highest first
    curve: Curve | None = None  # at the highest
    ends: dict[tuple[int, int], float] = field(default_factory=dict)  # by axis and side
    searched: bool = False  # whether every start was climbed to its peak
    interrupted: bool = False

    def run(self) -> None:
        if self.rounds.scheduler is None:
            with contextlib.suppress(OutOfTimeError):
                load_loops(Budget(self.rounds.deadline))  # once, for all forks
        self._climb(self._survey())
        while self.curve and (allowance := self._allowance_needed(self.curve)) < self.experiment.allowance:
            # Some row is so unlikely that the states left out may matter.
            earlier = self.experiment, self.peaks, self.curve
            self.experiment = replace(self.experiment, allowance=max(LEAST_ALLOWANCE, allowance / 1e4))
            self._climb([self.peaks[0].point, *self._survey()])
            if self.curve is None:
                (self.experiment, self.peaks, self.curve), self.searched = earlier, False
                break
        if self.curve:
            findings.refuse_impossible(self.experiment, self.curve, self.peaks[0].point)
        for _ in range(RESTARTS):
            if not self.curve or not (higher := self._profile()):
                return
            self._climb(higher, self.peaks)

    def _survey(self) -> list[Floats]:
        """The best of some evenly spread points, and of the model's own values."""
        experiment, (low, high) = self.experiment, self.experiment.box
        count = min(SURVEY * len(low), LARGEST_SURVEY)
        # Roberts' sequence, from the root of x^(d + 1) = x + 1, begins at the middle and fills any dimension evenly.
        root = np.roots([1, *[0] * (len(low) - 1), -1, -1]).real.max()
        shares = (0.5 + np.outer(np.arange(count), root ** -np.arange(1.0, len(low) + 1))) % 1
        own = [each.place(float(experiment.model.parameters.get(each.name, each.low))) for each in experiment.ranges]
        batches = [(part,) for part in np.array_split(np.vstack([own, low + shares * (high - low)]), count // BATCH)]
        done = dict(self.rounds.run("trying values", _heights, experiment, batches, SURVEY_SHARE))
        tried = [peak for index in sorted(done) for peak in done[index] if peak.height > IMPOSSIBLE]
        if not tried and not self.peaks:
            raise findings.nothing_computed(self.rounds.failures, self.rounds.settings)
        tried.sort(key=lambda peak: -peak.height)
        self.peaks, starts = self.peaks or tried[:1], list[Floats]()
        for peak in tried:
            if all((np.abs(peak.point - other) / (high - low)).max() > APART for other in starts):
                starts.append(peak.point)
        return starts[: min(MOST_STARTS, 2 + len(low))]

    def _climb(self, starts: list[Floats], others: list[Peak] | None = None) -> None:
        found, self.curve, self.ends, self.searched = dict[int, Peak](), None, {}, False
        calls = [(start,) for start in starts]
        for index, peak in self.rounds.run("climbing", climb, self.experiment, calls, CLIMB_SHARE):
            found[index] = peak
            peaks = [*(found[each] for each in sorted(found)), *(others or ())]
            self.peaks = sorted(peaks, key=lambda each: -each.height)
        if not self.peaks[0].settled:
            # The other starts took its time.
            for _, peak in self.rounds.run("climbing", climb, self.experiment, [(self.peaks[0].point,)], CLIMB_SHARE):
                self.peaks[0] = peak
        self.searched = len(found) == len(starts) and all(peak.settled for peak in self.peaks)
        curves = self.rounds.run("the best curve", Likelihood.curve, self.experiment, [(self.peaks[0].point,)])
        self.curve = dict(curves).get(0)

    def _allowance_needed(self, curve: Curve) -> float:
        data, chances = self.experiment.data, self.experiment.chances(curve)
        if (chances <= TINY).any():
            return max(LEAST_ALLOWANCE, self.experiment.allowance**4)
        # A density times its time is about a chance.
        chances *= np.where(data.exact & (data.by > 0), data.by, 1.0)
        return max(LEAST_ALLOWANCE, DOUBT / float(data.cells @ (1 / np.maximum(chances, LEAST_ALLOWANCE))))

    def _profile(self) -> list[Floats]:
        """Find each end, from the outermost peak that is high enough. Return the points that are higher still."""
        top, higher = self.peaks[0].height, []
        good = [peak for peak in self.peaks if peak.height > top - self.drop + LEVEL]
        keys = [(axis, side) for axis in range(len(self.experiment.ranges)) for side in (-1, 1)]
        calls = [(max(good, key=lambda p: side * p.point[axis]), top, axis, side, self.drop) for axis, side in keys]
        for index, end in self.rounds.run("ends of the intervals", find_end, self.experiment, calls):
            self.ends[keys[index]] = end.place
            higher += [end.higher] if end.higher else []
        return [peak.point for peak in sorted(higher, key=lambda peak: -peak.height)[:2]]

    def result(self, settings: Settings, started: float) -> Fit:
        experiment, best, data = self.experiment, self.peaks[0], self.experiment.data
        if best.height <= IMPOSSIBLE:
            raise findings.nothing_computed(self.rounds.failures, settings)
        parameters = {}
        for axis, each in enumerate(experiment.ranges):
            low, high = (self.ends.get((axis, side), math.nan) for side in (-1, 1))
            values = (math.nan if math.isnan(at) else each.value(float(at)) for at in (low, best.point[axis], high))
            parameters[each.name] = FittedParameter(*values)
        query = experiment.query(experiment.values(best.point))
        finished = self.searched and not any(math.isnan(sum(each)) for each in parameters.values())
        misfit = findings.misfit(experiment, self.curve) if self.curve and best.settled else []
        edges = findings.edges(experiment.ranges, parameters)
        good = [peak.point for peak in self.peaks if peak.height > best.height - self.drop]
        rivals = [] if edges or not finished else findings.rivals(experiment, good, parameters)
        unfinished = [] if finished else findings.unfinished(self.rounds.failures, self.interrupted, settings)
        times = np.linspace(0, data.last, PLOTTED_TIMES)
        times = np.union1d(times, np.geomspace(data.last / 1e6, data.last, PLOTTED_TIMES))
        cells = int(data.cells.sum())
        joins = {"until": " until", "before": " before", "after": ", with the clock started once"}
        what = "".join(f"{joins[name]} {typeset(text)}" for name, text in experiment.words.texts.items())
        what += ", from steady state" * (query.model.resting is not None)
        return Fit(
            title=f"Fit to {cells:,} measured time{'s' * (cells > 1)}{what}",
            parameters=parameters,
            searched={each.name: (each.low, each.high) for each in experiment.ranges},
            confidence=settings.confidence,
            log_likelihood=best.height,
            status="pending"
            if not finished
            else "misfit"
            if misfit
            else "undetermined"
            if edges or rivals
            else "converged",
            notes=(*data.notes, *query.notes, *findings.skipped(self.rounds.failures)),
            reasons=(*unfinished, *misfit, *edges, *rivals),
            interrupted=self.interrupted,
            seconds=stopwatch.now() - started,
            model=query.model,
            words=experiment.words.texts,
            _rows=(data.after, data.by, data.cells),
            _curve=(times, self.curve.shares(times)[0]) if self.curve else None,
            _schedule=query.question.problem.network.schedule,
        )
