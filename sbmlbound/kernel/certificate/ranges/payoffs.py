"""Each subject as payoffs on a listing, and its bounds from theirs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from sbmlbound.kernel.certificate.facts import Fact, round_down, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.ranges.extremes import UNBOUNDED, Extreme, greatest
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import Payoff, by_ticks
from sbmlbound.kernel.certificate.ranges.series import Lengths, Series
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import FALSE, ONE, ZERO, Expression, species_in
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.ranges import ParameterBox, enclosed
from sbmlbound.kernel.model.rewards import Expectation, Subject

if TYPE_CHECKING:
    from sbmlbound.kernel.certificate.moments.tail import Moments

# By its name: a barrier that has passed the check for this payoff, or None.
Barriers: TypeAlias = Callable[[str, Listing, Payoff], Floats | None]


class Found(NamedTuple):
    fact: Fact
    negated_least: Extreme
    greatest: Extreme


@dataclass(frozen=True)
class Bounder:
    listing: Listing
    box: ParameterBox
    lengths: Lengths
    horizons: Sequence[Horizon]
    tolerance: float
    steps: int | None  # of the clock. With none, barriers serve
    barriers: Barriers
    # Proved bounds for a path that has escaped: on its chance of arriving, and on the mean time that this takes.
    chance: Fraction = Fraction(1)
    time: Fraction | None = None
    moments: "Moments | None" = None

    def bound(self, subject: Subject) -> list[Found]:
        """One for each horizon."""
        if self.steps is not None and None in self.horizons:
            raise ProofError("ticks need a horizon")
        if subject == "mean" or subject == "probability":
            return self._passage(subject)
        if not isinstance(subject, Expectation) or self.listing.has(DEAD) or self.listing.problem.before != FALSE:
            raise ProofError("this subject has no proof for a range of parameters")
        return self._expectation(subject)

    def _payoff(self, listed: Expression, arrived: Expression, exits: dict[int, float], accumulated: bool) -> Payoff:
        return Payoff(self.listing.vector(listed, arrived, exits, self.lengths), accumulated)

    def _upper(self, name: str, payoff: Payoff) -> list[Extreme]:
        if self.steps is not None:
            times = [horizon for horizon in self.horizons if horizon is not None]
            return [greatest(each, self.tolerance) for each in by_ticks(self.listing, payoff, self.steps, times)]
        barrier = self.barriers(name, self.listing, payoff)
        extreme = UNBOUNDED if barrier is None else greatest(barrier[..., self.listing.start], self.tolerance)
        return [extreme] * len(self.horizons)

    def _time_payoff(self) -> Payoff | None:
        """For a barrier above the mean time. A path that is lost counts for the last horizon."""
        worst = None if None in self.horizons else max(filter(None, self.horizons), default=Fraction(0))
        prices = {
            code: price for code, price in ((DEAD, worst), (ESCAPE, self.time or worst)) if self.listing.has(code)
        }
        if None in prices.values():
            return None
        return self._payoff(ONE, ZERO, {code: round_up(price or Fraction(0)) for code, price in prices.items()}, True)

    def _passage(self, measure: Subject) -> list[Found]:
        high: Payoff | None
        if measure == "probability":
            low, high = (self._payoff(ZERO, ONE, {ESCAPE: worth}, False) for worth in (0.0, round_up(self.chance)))
        elif self.steps is not None:
            worths = round_down(1 - self.chance), 1.0
            low, high = (self._payoff(ONE, ZERO, {DEAD: 1.0, ESCAPE: worth}, True) for worth in worths)
        else:
            low, high = self._payoff(ONE, ZERO, {}, True), self._time_payoff()
        uppers = [UNBOUNDED] * len(self.horizons) if high is None else self._upper("upper", high)
        sides = zip(self.horizons, self._upper("lower", -low), uppers, self._cut_off(measure), strict=True)
        return [
            Found(Fact(measure, horizon, _less(-least.bound, cut), most.bound), least, most)
            for horizon, least, most, cut in sides
        ]

    def _cut_off(self, measure: Subject) -> list[float]:
        """A barrier knows no horizon T. If M bounds the mean time to an exit, that outlasts T with a small chance."""
        if self.steps is not None or set(self.horizons) == {None}:
            return [0.0] * len(self.horizons)
        wait = self.barriers("wait", self.listing, self._payoff(ONE, ZERO, {}, True))
        if wait is None:
            return [math.inf] * len(self.horizons)
        longest, e = Fraction(Series(wait).greatest.max()), Fraction(272, 100)
        lates = (0 if time is None else (1 / e) ** min(700, time // (e * longest)) for time in self.horizons)
        return [round_up(late * (longest if measure == "mean" else Fraction(1))) for late in lates]

    def _expectation(self, subject: Expectation) -> list[Found]:
        """Two barriers together prove that every path exits: their difference falls at every state."""
        formula, kind = enclosed(subject.formula, self.box), subject.kind
        if self.steps is None and (set(self.horizons) != {None} or kind == "final"):
            raise ProofError("a barrier for a formula needs a target, and no horizon")
        accumulated = kind == "accumulated"
        payoff = self._payoff(ZERO if kind == "arrived" else formula, ZERO if accumulated else formula, {}, accumulated)
        sides = self._upper("lower", -payoff), self._upper("upper", payoff)
        prices = self._prices(replace(subject, formula=formula))
        found = []
        for horizon, least, most, (low, high) in zip(self.horizons, *sides, prices, strict=True):
            ends = (_less(-least.bound, -low), -_less(-most.bound, high))
            found.append(Found(expected(subject, formula, horizon, *ends), least, most))
        return found

    def _prices(self, subject: Expectation) -> list[tuple[float, float]]:
        """Bounds on what the paths that have escaped add to it."""
        if not self.listing.has(ESCAPE):
            return [(0.0, 0.0)] * len(self.horizons)
        accumulated, worth, time = subject.kind == "accumulated", 1.0, math.inf
        if self.moments is None or (self.steps is None and self.time is None):
            return [(-math.inf, math.inf)] * len(self.horizons)
        if self.steps is None and self.time is not None and (waiting := self._time_payoff()):
            worth, time = round_up(self.time) if accumulated else 1.0, self._upper("wait", waiting)[0].bound
        masses = self._upper("escape", self._payoff(ZERO, ZERO, {ESCAPE: worth}, accumulated))
        pairs = zip(self.horizons, masses, strict=True)
        return [self.moments.given(wait=time).price(subject, horizon, mass.bound) for horizon, mass in pairs]


def expected(subject: Expectation, enclosed_formula: Expression, horizon: Horizon, lower: float, upper: float) -> Fact:
    """Only two finite bounds prove that the mean exists. It has the formula's sign, if that has one."""
    if not math.isfinite(upper - lower):
        return Fact(subject, horizon)
    least, most = enclose(enclosed_formula, dict.fromkeys(species_in(enclosed_formula), (0, None)))
    return Fact(subject, horizon, max(lower, 0.0) if least >= 0 else lower, min(upper, 0.0) if most <= 0 else upper)


def _less(value: float, loss: float) -> float:
    """Their difference, from below."""
    return round_down(Fraction(value) - Fraction(loss)) if math.isfinite(value - loss) else -math.inf
