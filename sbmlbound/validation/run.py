"""The paths at one set of parameter values, beside what is proved there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.model.question import Question
from sbmlbound.report.wording import format_number
from sbmlbound.validation.passages import Fate, Sampler
from sbmlbound.validation.simulation import Simulation
from sbmlbound.validation.stages.sampler import StagedSampler
from sbmlbound.validation.stages.settling import Settling
from sbmlbound.validation.statistics import ConfidenceInterval
from sbmlbound.validation.verdict import meet

_FATES = (Fate.ARRIVED, Fate.LATE, Fate.BARRED, Fate.STUCK, Fate.UNDECIDED)
_SHARPER = {"rest_time": "leave out --start steady", "steady_time": "give --at a time"}


@dataclass(frozen=True, eq=False)
class Run:
    question: Question  # at these values, and for a distribution with its count as the one formula
    simulation: Simulation
    proved: tuple[Interval, ...]
    estimates: tuple[ConfidenceInterval, ...]  # one for each of those
    # In a range of parameters: "least", "greatest" or both, and the point in words and in numbers.
    sides: tuple[str, ...] = ()
    place: str = ""
    values: Mapping[str, float] = field(default_factory=dict)

    @property
    def meets(self) -> list[bool]:
        return [meet(*pair) for pair in zip(self.proved, self.estimates, strict=True)]

    @property
    def samplers(self) -> Sequence[Sampler]:
        sampler = self.simulation.sampler
        return sampler.stages if isinstance(sampler, StagedSampler) else [sampler]

    @property
    def settlings(self) -> dict[str, Settling]:
        """The stretches of time that stand for a steady state, by their keys in JSON."""
        if not isinstance(sampler := self.simulation.sampler, StagedSampler):
            return {}
        both = {"rest_time": sampler.before_start, "steady_time": sampler.before_reading}
        return {name: each for name, each in both.items() if each}

    @property
    def doubts(self) -> list[str]:
        return [
            f"the paths ran toward steady state only until time {format_number(duration)}, and a slow switch could "
            f"explain it. For a sharp test, {_SHARPER[name]}"
            for name, (duration, is_enough) in self.settlings.items()
            if not is_enough
        ]

    @property
    def fates(self) -> dict[str, int]:
        order = _FATES if self.question.problem.starts_plainly else (*_FATES, Fate.UNSTARTED, Fate.WAITING)
        return {fate.name.lower(): self.simulation.passages.count(fate) for fate in order}
