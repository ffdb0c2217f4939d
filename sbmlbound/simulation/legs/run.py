"""From a question to an estimate, for all that is not a plain passage time."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question
from sbmlbound.simulation.confidence import Bracket
from sbmlbound.simulation.crew import Crew
from sbmlbound.simulation.engine.exact import label
from sbmlbound.simulation.engine.layout import Fate
from sbmlbound.simulation.legs.formulas import FEW_FORMULAS, Formulas
from sbmlbound.simulation.legs.means import MeansTally
from sbmlbound.simulation.legs.rare import RareArrivals, can_be_split
from sbmlbound.simulation.legs.settling import SETTLING_PATHS, Drift, first_length
from sbmlbound.simulation.legs.simulator import LegSimulator, Lengths
from sbmlbound.simulation.legs.tallies import LegTally, PassageTally
from sbmlbound.simulation.outcome import FATE_NAMES, SimulationOutcome, notes_on, reasons_for, stranded_reason
from sbmlbound.simulation.rarity import is_rare, new_splitter
from sbmlbound.simulation.sampling import BLOCK_GROWTH, MIN_BLOCK_PATHS, PlainSampler, Sample
from sbmlbound.simulation.tallies import MIN_UNBOUNDED_PATHS, Tally

# No run is longer, so that its clock stays far from overflow.
MAX_LENGTH = 1e250
# For each block, a column of the answer and a horizon cost about as much as this many short paths.
PATHS_PER_COLUMN, PATHS_PER_HORIZON = 8, 56
# In foreseeing the cost of plain paths, an absolute width is taken to be this share of the answer.
ATOL_AS_SHARE = 0.01
# Splitting that may have missed a way to the target is given up after this many repeats.
MAX_DOUBTFUL_REPEATS = 128

_AT_ONCE = (
    "On every path the condition held as soon as the clock started, so the answer may be 0. "
    "For an error bar, give a horizon and --atol."
)


class LegRun:
    """Each time a chain is seen to be still moving, its run is made twice as long, and the count starts again."""

    def __init__(
        self, question: Question, rtol: float, atol: float, confidence: float, seed: int, crew: Crew, budget: Budget
    ) -> None:
        self.question, self.seed, self.crew, self.rtol, self.atol = question, seed, crew, rtol, atol
        self._confidence, self._legs = confidence, LegSimulator(question, budget, crew.stop)
        self.simulators, problem = self._legs.parts, self._legs.problem
        self._reachable = self._legs.formulas.reachable_ranges(problem) if question.formulas else np.zeros((2, 0))
        self._moved: LegTally | None = None  # the last run that was too short
        self._budget, self._split_points = budget, dict[int, Bracket]()
        self._rare: RareArrivals | None = None
        self._rehearsed = 0.0  # a length of rest that was enough, when the rest was run alone
        rest = first_length(problem.resting) if problem.resting else 0.0
        self._start_again(Lengths(rest, first_length(problem.network) if self._legs.is_steady else 0.0))

    def _start_again(self, lengths: Lengths) -> None:
        legs = self._legs.with_lengths(lengths, rehearses=bool(lengths.rest) and not self._rehearsed)
        problem, aim, nothing = legs.problem, (self.rtol, self.atol, self._confidence), Formulas((), ())
        answer: Tally = (
            MeansTally.empty(legs, *aim, self._reachable)
            if self.question.quantity == "expect"
            else PassageTally.empty(self.question, *aim)
        )
        rest = Drift.empty(problem.resting, lengths.rest, nothing) if problem.resting else None
        watched = legs.formulas if len(legs.formulas) <= FEW_FORMULAS else nothing
        steady = Drift.empty(problem.network, lengths.steady, watched) if legs.is_steady else None
        self.sample = Sample(LegTally(legs, answer, rest, steady))

    @property
    def tally(self) -> LegTally:
        assert isinstance(self.sample.tally, LegTally)
        return self.sample.tally

    @property
    def _voids(self) -> dict[int, tuple[float, str]]:
        return dict(answer.voids) if isinstance(answer := self.tally.answer, MeansTally) else {}

    def steps(self) -> Iterator[None]:
        while (lengths := (yield from self._sample())) is not None and max(lengths) < MAX_LENGTH:
            self._start_again(lengths)

    def _sample(self) -> Generator[None, None, Lengths | None]:
        """Gives the lengths with which to start again, if there is need to."""
        legs = self.tally.legs
        least = PATHS_PER_COLUMN * len(self.tally.read()) + PATHS_PER_HORIZON * len(legs.places)
        least = min(least, MIN_UNBOUNDED_PATHS) * (not legs.rehearses)
        sampler = PlainSampler(legs, self.crew, self.seed, legs.stops[-1], self.sample, max(MIN_BLOCK_PATHS, least))
        for _ in sampler.steps():
            self.sample = sampler.sample
            short = [drift is not None and drift.is_too_short for drift in (self.tally.rest, self.tally.steady)]
            if any(short):
                self._moved = self.tally
                return Lengths(*(length * (1 + flag) for length, flag in zip(legs.lengths, short, strict=True)))
            if legs.rehearses and self.sample.paths >= SETTLING_PATHS:
                self._rehearsed = legs.lengths.rest
                return legs.lengths
            if self._is_time_to_split():
                yield from self._split()
            if not legs.rehearses and not self._needs_paths():
                break
            yield
        return None

    def _is_time_to_split(self) -> bool:
        if self._rare or self.crew.stop or not can_be_split(self._legs) or not self._needs_paths():
            return False
        rtol = max(self.rtol, ATOL_AS_SHARE * bool(self.atol))
        return is_rare(self.sample, self.tally.arrived / max(1, self.sample.paths), rtol, 0.0, 1 - self._confidence)

    def _split(self) -> Iterator[None]:
        """Plain paths go on afterward, if splitting has left them anything to do."""
        legs, risk = self.tally.legs, (1 - self._confidence) / len(self.tally.read())
        self.simulators = [*self.simulators, simulator := legs.steered()]
        splitter = new_splitter(legs.stopped, simulator, self.crew, legs.stops[-1], (self.seed, 0), risk, self._budget)
        self._rare = rare = RareArrivals(legs, splitter)
        read = 0
        for _ in splitter.steps():
            if splitter.repeats > read * (1 + BLOCK_GROWTH):
                self._split_points, read = rare.points(), splitter.repeats
            if not self._needs_paths() or (splitter.repeats >= MAX_DOUBTFUL_REPEATS and rare.is_doubtful):
                return
            yield

    @property
    def _is_early(self) -> bool:
        return self.tally.is_early and not self._from_splitting()

    def _from_splitting(self) -> dict[int, Bracket]:
        """Its points, where plain paths have not answered."""
        plain, voids = self.tally.read(), self._voids
        return {
            index: Bracket(*np.clip(point, *self._range(index)).tolist())
            for index, point in self._split_points.items()
            if index not in voids and (self.tally.is_early or not self._meets(plain[index].point))
        }

    def _range(self, index: int) -> tuple[float, float]:
        if isinstance(answer := self.tally.answer, MeansTally):
            return float(answer.ranges[0, index]), float(answer.ranges[1, index])
        return 0.0, 1.0 if self.question.quantity == "probability" else math.inf

    def _needs_paths(self) -> bool:
        if self.sample.paths >= MIN_UNBOUNDED_PATHS and self._stranded():
            return False
        voids, points = self._voids, enumerate(self._found())
        return self._is_early or any(not self._meets(point) and index not in voids for index, point in points)

    def _found(self) -> list[Bracket]:
        split = self._from_splitting()
        return [split.get(index, point) for index, (point, _) in enumerate(self.tally.read())]

    def _meets(self, point: Bracket) -> bool:
        return point.meets(self.rtol, self.atol)

    def _stranded(self) -> str | None:
        return stranded_reason(self.simulators, self.sample, self.rtol, self.atol)

    def _unsettled(self) -> list[Drift]:
        rest = self.tally.rest
        return [
            drift
            for drift in self.tally.drifts
            if drift.is_too_short
            or (drift.paths < SETTLING_PATHS and not (drift is rest and drift.length == self._rehearsed))
        ]

    def _points(self) -> tuple[Bracket, ...]:
        """The error bar of a run that has not settled is all that the answer could be."""
        points, question = self._found(), self.question
        unsettled = self._unsettled()
        for index in range(len(points)) if unsettled else ():
            horizon = self.tally.legs.horizons[index // max(1, len(question.formulas))]
            if horizon == math.inf or any(drift is self.tally.rest for drift in unsettled):
                value = points[index].value
                value = self._moved.read()[index].point.value if self._moved and math.isnan(value) else value
                points[index] = Bracket(value, *self._range(index))
        return tuple(points)

    def outcome(self) -> SimulationOutcome:
        points = self._points()
        converged = all(map(self._meets, points)) and not self._is_early and not self._unsettled()
        split = self._rare.splitter.total if self._rare and self._from_splitting() else None
        return SimulationOutcome(
            points,
            "asymptotic" if split else self.tally.guarantee,
            self.sample.paths * (not self.tally.legs.rehearses) + (split.paths if split else 0),
            self.sample.firings + (split.firings if split else 0),
            "splitting" if split else "ssa",
            "converged" if converged else "wide",
            self.crew.interrupted,
            tuple(self._notes(points)),
            () if converged else self._reasons(points),
        )

    def _notes(self, points: tuple[Bracket, ...]) -> Iterator[str]:
        tally, question = self.tally, self.question
        if question.after is not None and (decided := tally.started + tally.unstarted):
            yield f"The answer is for the paths on which --after came to hold: {_share(tally.started, decided)}."
        if self._rare and self._from_splitting():
            chance = self._rare.splitter.total.arrived / self._rare.splitter.repeats
            yield (
                f"The answer is for the paths that arrive: about {chance:.2g} of all. They were found by splitting, "
                "which is asymptotic, and can miss a way to the condition that no path took."
            )
            return
        if question.conditional and tally.started:
            yield f"The answer is for the paths that arrive: {_share(tally.arrived, tally.started)}."
        if self._unsettled():
            return
        for drift in tally.drifts:
            what = "rested" if drift is tally.rest else "ran"
            yield (
                f"Each path {what} for a time of {drift.length:.3g}, and the counts had stopped moving by a quarter of "
                "that. A much rarer switch would go unseen, so the error bar is asymptotic."
            )
            if overlooked := drift.overlooked:
                yield (
                    f"Only about {overlooked[0]:.1g} of the paths fire reaction {label(overlooked[1])} in that time. "
                    "If it switches the model, the steady state may be far from this one. A proof can tell."
                )
        yield from dict.fromkeys(cause for value, cause in self._voids.values() if math.isinf(value))
        if isinstance(tally.answer, MeansTally):
            if tally.answer.guarantee == "asymptotic" and not self._voids:
                yield "The value has no close bound, so the error bar is asymptotic: rare large ones may be unseen."
            at_arrival = None in question.horizons and question.target != FALSE and not question.accumulated
            if at_arrival and not question.conditional and not self._voids:
                yield "There is a value at arrival only if every path arrives, which no sample can show."
        yield from notes_on(question, replace(self.sample, tally=tally.answer), points, ())

    def _reasons(self, points: tuple[Bracket, ...]) -> tuple[str, ...]:
        tally, sample, question = self.tally, self.sample, self.question
        if stranded := self._stranded():
            return (stranded,)
        if tally.unstarted and not tally.started:
            return (f"--after held on none of {sample.paths:,} paths. It is rare or impossible. A proof can tell.",)
        if (unsettled := self._unsettled()) and (self._moved or sample.firings):
            return (self._does_not_settle(unsettled[0]),)
        voids = self._voids
        causes = tuple(dict.fromkeys(cause for value, cause in voids.values() if math.isnan(value)))
        wide = [index for index, point in enumerate(points) if not self._meets(point) and index not in voids]
        if causes and not wide:
            return causes
        if (
            tally.started
            and sample.paths > sample.unended
            and question.conditional
            and not tally.arrived
            and not self._split_points
        ):
            return (f"None of {sample.paths:,} paths arrived. That is rare or impossible. A proof can tell.",)
        if question.quantity != "expect" and tally.arrived and not tally.waited and points[-1].high == math.inf:
            return (_AT_ONCE,)
        if isinstance(means := tally.answer, MeansTally) and any(means.heavy_tail(index) for index in wide):
            largest = max(means.greatest[index] for index in wide)
            return (
                *causes,
                f"The tail is heavy: a few paths, with values as large as {largest:.3g}, carry most of the spread. "
                "The mean may be far from what they show, or infinite. Try a bounded formula, such as a condition.",
            )
        return *causes, *reasons_for(question, sample, points, self.rtol, self.atol, skipped=voids.keys())

    def _does_not_settle(self, drift: Drift) -> str:
        chain = "The model at rest" if drift is self.tally.rest else "The model"
        earlier = self._moved and (self._moved.rest if drift is self.tally.rest else self._moved.steady)
        if earlier and earlier.moving:
            return (
                f"{chain} did not settle: {earlier.moving} was still moving in a run of length {earlier.length:.3g}, "
                "and a longer one was not finished. It may need more time, or have no steady state. Give times."
            )
        return f"{chain} was run for a time of {drift.length:.3g}, too seldom to tell that it settles. Allow more time."

    def with_samples(self, outcome: SimulationOutcome) -> SimulationOutcome:
        """The passage times of the paths whose clock started."""
        if not self.sample.kept or self.question.quantity == "expect" or self.tally.legs.rehearses:
            return outcome
        kept = np.concatenate(self.sample.kept)
        kept = kept[~np.isnan(kept["time"])]
        if self.question.before == FALSE:
            kept["fate"][kept["fate"] == Fate.LOST] = Fate.STUCK
        times = np.where(kept["fate"] == Fate.EXPIRED, self.tally.legs.stops[-1], kept["time"])
        return replace(outcome, times=tuple(times.tolist()), fates=tuple(FATE_NAMES[f] for f in kept["fate"].tolist()))


def _share(part: int, whole: int) -> str:
    return f"all {whole:,}" if part == whole else f"{part:,} of {whole:,} ({100 * part / whole:.3g}%)"
