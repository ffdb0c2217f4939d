"""The likelihood of the data, at a point of the box of parameters."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sbmlbound.answers.query import Query, pose
from sbmlbound.answers.words import Words
from sbmlbound.importer.horizons import refuse_delays
from sbmlbound.importer.model import ImportedModel
from sbmlbound.kernel.budget import Budget, OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers, PrecisionError
from sbmlbound.kernel.errors import ConditionError, ModelError, OptionError
from sbmlbound.kernel.model.expression import ONE, Count, call, number
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.alarm import time_limit_enforced
from sbmlbound.studies.fit.curve import TINY, Curve, follow
from sbmlbound.studies.fit.observations import Observations
from sbmlbound.studies.fit.ranges import Range

NEARBY = 0.3  # the distance within which the states of one point are the first guess for the next
IMPOSSIBLE = -1e15  # the log-likelihood of a point with no curve


@dataclass(frozen=True)
class Experiment:
    """What is fitted to what. A *point* has a place for each range."""

    model: ImportedModel
    words: Words  # `until`, and perhaps `before` and `after`
    ranges: tuple[Range, ...]
    data: Observations
    allowance: float  # the mass that a curve may lose
    patience: float  # the seconds that a curve may take

    @cached_property
    def box(self) -> Floats:
        """The lowest point, and the highest."""
        return np.array([[each.place(each.low), each.place(each.high)] for each in self.ranges]).T

    def values(self, point: Floats) -> dict[str, float]:
        return {each.name: each.value(float(place)) for each, place in zip(self.ranges, point, strict=True)}

    def query(self, values: Mapping[str, float]) -> Query:
        horizon = Fraction(f"{self.data.last:.14g}")
        horizon = horizon if horizon >= self.data.last else Fraction(self.data.last)
        return pose(self.model.set(values), "probability", replace(self.words, horizon=horizon))

    def question(self, values: Mapping[str, float]) -> Question:
        refuse_delays(question := self.query(values).question)
        return question

    @cached_property
    def _times(self) -> tuple[Floats, Floats, Integers, Integers]:
        """The exact times, the ends of the other rows, and which of those are each row's."""
        data, exact = self.data, self.data.exact
        ends, places = np.unique(np.append(data.after[~exact], data.by[~exact]), return_inverse=True)
        return data.by[exact], ends, places[: len(places) // 2], places[len(places) // 2 :]

    def chances(self, curve: Curve) -> Floats:
        """Of each row. For an exact time it is a density, unless an event makes cells arrive at that very instant."""
        (times, ends, after, by), exact = self._times, self.data.exact
        chances, jumps = np.zeros(len(exact)), curve.jumps(times)
        chances[exact] = np.where(jumps > 0, jumps, curve.density(times))
        if len(ends):
            earlier, later = curve.shares(ends)
            # Of two differences that are equal, the one between smaller numbers loses fewer digits.
            between = np.where(later[after] < earlier[by], later[after] - later[by], earlier[by] - earlier[after])
            chances[~exact] = np.where(ends[by] < math.inf, between, later[after] + curve.rest)
        return np.maximum(chances, TINY)


class Failure(NamedTuple):
    """A point with no curve."""

    values: dict[str, float]
    cause: str
    is_large: bool  # otherwise the model is no Markov chain there


@dataclass
class Likelihood:
    """The budget's time limit raises OutOfTimeError. Any other trouble is a failure of one point."""

    experiment: Experiment
    budget: Budget
    failures: list[Failure] = field(default_factory=list)
    _last: tuple[Floats, Integers] | None = None
    _known: dict[bytes, Floats | None] = field(default_factory=dict)

    def __call__(self, point: Floats) -> float:
        rows = self.rows(point)
        return IMPOSSIBLE if rows is None else float(rows @ self.experiment.data.cells)

    def rows(self, point: Floats) -> Floats | None:
        """The logarithm of each row's chance."""
        if (key := point.tobytes()) not in self._known:
            if len(self._known) > 2 * len(point) + 4:
                del self._known[next(iter(self._known))]
            curve = self.curve(point)
            self._known[key] = None if curve is None else np.log(self.experiment.chances(curve))
        return self._known[key]

    def curve(self, point: Floats) -> Curve | None:
        self.budget.checkpoint()
        experiment, values = self.experiment, self.experiment.values(point)
        budget = replace(self.budget, deadline=min(self.budget.deadline, time.monotonic() + experiment.patience))
        states = self._last[1] if self._last and np.abs(point - self._last[0]).max() < NEARBY else None
        try:
            curve = follow(experiment.question(values), experiment.allowance, budget, states)
        except OutOfTimeError:
            self.budget.checkpoint()
            self.failures.append(Failure(values, f"one curve takes over {experiment.patience:.2g} s", True))
        except (OutOfMemoryError, PrecisionError) as error:
            self.failures.append(Failure(values, str(error), True))
        except (ModelError, ConditionError, OptionError) as error:
            self.failures.append(Failure(values, str(error), False))
        else:
            self._last = point.copy() if states is None or not self._last else self._last[0], curve.states
            return curve
        return None


def load_loops(budget: Budget) -> None:
    """So that compiling or loading them is not taken for the cost of the first curve."""
    with time_limit_enforced(budget):
        _follow_a_birth()


@cache
def _follow_a_birth() -> None:
    import numba  # noqa: F401

    network = Network((Species("X", "X", 0),), (Reaction("birth", "birth", (("X", 1),), ONE),))
    follow(Question(network, "probability", call("ge", Count("X"), number(3)), horizons=(Fraction(1),)), 1e-9, Budget())
