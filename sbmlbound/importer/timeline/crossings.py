"""When a formula of time that is not affine changes its sign. No crossing is missed, but its time is rounded."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from sbmlbound.kernel.exact.course import Moment, Stretch
from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.expression import Count, Expression, species_in
from sbmlbound.kernel.model.schedule import TIME

# Relative to the time: for a closed form, and for the solution of a differential equation.
ACCURACY, FLOW_ACCURACY = Fraction(1, 2**60), Fraction(1, 2**44)
FLOW_STEP_ERROR = 1e-20
MAX_STRETCHES = 400  # in one search; a crossing takes about two for each bit
LOOK_AHEAD = 24  # stretches with no sign of a crossing
# Work, in stretches of a closed form.
FLOW_WORK = 20
TAYLOR_DEGREE = 4
RECENT_CROSSINGS = 8
SIMPLE_DENOMINATOR = 1_000


def simplest(low: Fraction, high: Fraction) -> Fraction:
    """The fraction between two that has the least denominator."""
    if (whole := math.ceil(low)) <= high:
        return Fraction(0 if low <= 0 <= high else whole)
    return whole - 1 + 1 / simplest(1 / (high - whole + 1), 1 / (low - whole + 1))


def _sign(low: Fraction | float, high: Fraction | float) -> int | None:
    return 1 if low > 0 else -1 if high < 0 else 0 if low == high else None


class Crossings:
    """Its methods raise UndefinedError where they cannot decide."""

    def __init__(self) -> None:
        self.moment = Moment()
        self.work = 0
        self.found: dict[Fraction, None] = {}  # the crossings

    @property
    def accuracy(self) -> Fraction:
        return FLOW_ACCURACY if self.moment.flows else ACCURACY

    def advance(self, time: Fraction) -> None:
        moment, step = self.moment, time - self.moment.time
        for _ in range(MAX_STRETCHES):
            if moment.time == time or not moment.flows:
                self.moment = replace(moment, time=time)
                return
            stretch = self._stretch(moment, min(time, moment.time + step))
            moment, step = (stretch.following, step * 2) if stretch else (moment, step / 4)
        raise UndefinedError

    def values(self) -> Mapping[str, tuple[Fraction, Fraction]]:
        return {name: Stretch(self.moment, self.moment.time).span(Count(name)) for name in self.moment.flows}

    def ends(self, formula: Expression) -> tuple[tuple[Fraction, Fraction], tuple[Fraction, Fraction]]:
        """Its spans now, and an instant later."""
        moment = self._for(formula)
        later = self._shortly_after(moment)
        return Stretch(moment, moment.time).span(formula), Stretch(later, later.time).span(formula)

    def signs(self, formula: Expression) -> tuple[int, int]:
        """Now, and an instant later. It is 0 now if it is within an instant of that."""
        now, later = self.ends(formula)
        if (after := _sign(*later)) is None:
            raise UndefinedError
        return (0 if abs(now[0] + now[1]) <= abs(later[0] + later[1] - now[0] - now[1]) else after), after

    def kept_until(self, formula: Expression, sign: int) -> Fraction | float:
        """The next crossing, or an earlier time from which to search on."""
        moment = self._shortly_after(self._for(formula))
        if not moment.flows:
            span = enclose_if_defined(formula, {TIME.species: (moment.time, None)})  # type: ignore[dict-item]
            if span is not None and _sign(*span) == sign:
                return math.inf
        step, streak = Fraction(2) ** round(math.log2(self.moment.time or 1) - 4), 0
        for count in range(MAX_STRETCHES):
            stretch = self._stretch(moment, moment.time + step)
            if stretch and self._keeps(stretch, formula, sign):
                moment, streak = stretch.following, streak + 1
                step *= 2 if streak > 1 else 1
                if count >= LOOK_AHEAD and streak > 1 and step > moment.time / 2**20:
                    return self._on_the_way(moment.time)
                continue
            step, streak = step / 2, 0
            if step < (instant := self.accuracy * moment.time) / 64:
                past = Stretch(moment, moment.time + instant / 2).following
                if _sign(*Stretch(past, past.time).span(formula)) in (sign, None):
                    break
                return self._rounded(moment.time, past.time)
        # Close to a point where it touches 0. The timeline gets as far as this, and then gives up.
        if moment.time - self.moment.time > self.moment.time / 2**20 + 2 * self.accuracy:
            return self._on_the_way(moment.time)
        raise UndefinedError

    def _on_the_way(self, time: Fraction) -> Fraction:
        return simplest(time - (time - self.moment.time) / 2**10, time - (time - self.moment.time) / 2**11)

    def _rounded(self, low: Fraction, high: Fraction) -> Fraction:
        """A simple step from a recent crossing if it can be, so that a periodic formula gives periodic times."""
        origins = [Fraction(0), *itertools.islice(reversed(self.found), RECENT_CROSSINGS)]
        steps = [(simplest(low - origin, high - origin), origin) for origin in origins]
        step, origin = next((pair for pair in steps if pair[0].denominator <= SIMPLE_DENOMINATOR), steps[0])
        self.found[origin + step] = None
        return origin + step

    def _for(self, formula: Expression) -> Moment:
        return self.moment if species_in(formula) - {TIME.species} else Moment(self.moment.time)

    def _shortly_after(self, moment: Moment) -> Moment:
        self.work += FLOW_WORK if moment.flows else 1
        return Stretch(moment, moment.time + self.accuracy * (moment.time or 1)).following

    def _stretch(self, moment: Moment, end: Fraction) -> Stretch | None:
        """None if it is too long to be accurate."""
        self.work += FLOW_WORK if moment.flows else 1
        try:
            stretch = Stretch(moment, end)
        except UndefinedError:
            return None
        pairs = ((ball, stretch.following.flows[name]) for name, ball in moment.flows.items())
        is_sharp = all(
            float(new.rad()) <= 1.25 * float(old.rad()) + FLOW_STEP_ERROR * (abs(float(old)) + abs(float(new)))
            for old, new in pairs
        )
        return stretch if is_sharp else None

    def _keeps(self, stretch: Stretch, formula: Expression, sign: int) -> bool:
        try:
            if _sign(*stretch.span(formula)) == sign:
                return True
            if not sign or stretch.end - stretch.moment.time < stretch.end / 2**12:
                return False
            (first, *others), remainder = stretch.expand(formula, TAYLOR_DEGREE)
        except UndefinedError:
            return False
        return sign * first > 1.001 * (remainder + sum(max(0, -sign * each) for each in others))
