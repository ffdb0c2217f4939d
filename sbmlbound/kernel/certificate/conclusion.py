"""From facts to the answer, by elementary rules that hold for every passage time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from sbmlbound.kernel.certificate.facts import Fact, round_down, round_up
from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Horizon, Question
from sbmlbound.kernel.model.rewards import ARRIVED, REWARDS, Expectation, Measure, Subject


class Interval(NamedTuple):
    lower: float
    upper: float

    @property
    def size(self) -> float:
        """The least that a value within it is away from 0."""
        return max(0.0, self.lower, -self.upper)

    def meets(self, rtol: float, atol: float = 0.0) -> bool:
        return self.lower == self.upper or self.upper - self.lower <= atol + rtol * self.size


ANYTHING = Interval(-math.inf, math.inf)


def _no_later(one: Horizon, other: Horizon) -> bool:
    return other is None or (one is not None and one <= other)


def measure_interval(facts: Sequence[Fact], measure: Subject, horizon: Horizon) -> Interval:
    """A measure of τ grows with the horizon, so a shorter one gives a lower bound, and a longer one an upper bound."""
    if isinstance(measure, Expectation):
        return stated_in(facts).get((measure, horizon), ANYTHING)
    lowers, uppers, time = [0.0], [math.inf], Fact(measure, horizon).rough_horizon
    for fact in facts:
        if fact.measure == measure:
            tied = fact.rough_horizon == time
            if _no_later(fact.horizon, horizon) if tied else fact.rough_horizon < time:
                lowers.append(fact.lower)
            if _no_later(horizon, fact.horizon) if tied else fact.rough_horizon > time:
                uppers.append(fact.upper)
    if measure == "started":
        return Interval(max(lowers), min(1.0, *uppers))
    if measure == "arrived_mean" or measure == "arrived_second_moment":
        low, high = _arrived_moment(facts, "mean" if measure == "arrived_mean" else "second_moment", horizon)
        return Interval(max(low, *lowers), min(high, *uppers))
    if measure == "probability":
        uppers.append(1.0)
        # Markov's inequality: P(τ > T) ≤ E[τ] / T.
        wait = min((f.upper for f in facts if f.measure == "mean" and f.horizon is None), default=math.inf)
        if wait == 0 or (wait < math.inf and horizon is None):
            lowers.append(1.0)
        elif wait < math.inf and horizon:
            lowers.append(round_down(1 - Fraction(wait) / horizon))
        return Interval(max(lowers), min(uppers))

    power = REWARDS[measure].power
    if horizon is not None:
        uppers.append(round_up(horizon**power))
    # A path that has not arrived by t counts for at least min(t, T).
    for fact in facts:
        if fact.measure == "probability" and fact.upper < 1:
            waits = [time for time in (fact.horizon, horizon) if time is not None]
            lowers.append(round_down(min(waits) ** power * (1 - Fraction(fact.upper))) if waits else math.inf)
    if measure == "second_moment":
        mean = measure_interval(facts, "mean", horizon)
        lowers.append(math.inf if mean.lower == math.inf else round_down(Fraction(mean.lower) ** 2))
        if horizon is not None and mean.upper < math.inf:
            uppers.append(round_up(horizon * Fraction(mean.upper)))
    return Interval(max(lowers), min(uppers))


def stated_in(facts: Sequence[Fact]) -> dict[tuple[Subject, Horizon], Interval]:
    best: dict[tuple[Subject, Horizon], Interval] = {}
    for fact in facts:
        lower, upper = best.get(key := (fact.measure, fact.horizon), ANYTHING)
        best[key] = Interval(max(lower, fact.lower), min(upper, fact.upper))
    return best


def _arrived_moment(facts: Sequence[Fact], measure: Measure, horizon: Horizon) -> Interval:
    """The whole moment, less what the paths that have not arrived count for."""
    whole, chance = measure_interval(facts, measure, horizon), measure_interval(facts, "probability", horizon)
    if horizon is None:
        return whole if chance.lower == 1 else Interval(0.0, whole.upper if chance.upper else 0.0)
    late = horizon ** REWARDS[measure].power
    lower = Fraction(whole.lower) - late * (1 - Fraction(chance.lower))
    upper = (late if whole.upper == math.inf else Fraction(whole.upper)) - late * (1 - Fraction(chance.upper))
    return Interval(max(0.0, round_down(lower)), round_up(min(upper, late * Fraction(chance.upper))))


def quotient(top: Interval, chance: Interval) -> Interval:
    """Unless the chance is proved positive, the quotient may have no value."""
    if chance.lower <= 0:
        return ANYTHING

    def ends(value: float, rounding: Callable[[Fraction], float]) -> list[float]:
        return [value if math.isinf(value) else rounding(Fraction(value) / Fraction(end)) for end in chance]

    return Interval(min(ends(top.lower, round_down)), max(ends(top.upper, round_up)))


def divisors(question: Question) -> tuple[Horizon, ...]:
    """The horizons at which the chance of arriving divides the answer."""
    if question.conditional:
        return (None,) if question.measures == ("probability",) else question.horizons
    at_arrival = question.quantity == "expect" and not question.accumulated and question.target != FALSE
    return (None,) if at_arrival and None in question.horizons else ()


def among_arrivals(question: Question, facts: Sequence[Fact]) -> list[Fact]:
    """The facts about the passage time of only those paths that a conditional question counts."""
    if question.measures == ("probability",):
        chance = measure_interval(facts, "probability", None)
        times = {fact.horizon for fact in facts if fact.measure == "probability"}.union(question.horizons) - {None}
        shares = (Fact("probability", t, *quotient(measure_interval(facts, "probability", t), chance)) for t in times)
        return [*shares, Fact("probability", None, 1.0, 1.0)] if chance.lower > 0 else []
    [horizon] = question.horizons
    chance = measure_interval(facts, "probability", horizon)
    moments = ((measure, measure_interval(facts, arrived, horizon)) for measure, arrived in ARRIVED.items())
    return [Fact(measure, horizon, *quotient(moment, chance)) for measure, moment in moments]


def _expected(question: Question, facts: Sequence[Fact]) -> Iterator[Interval]:
    stated = stated_in(facts)
    for horizon in question.horizons:
        chance = measure_interval(facts, "probability", horizon) if question.target != FALSE else Interval(0.0, 0.0)
        for expectation in question.expectations(horizon):
            known = stated.get((expectation, horizon), ANYTHING)
            if expectation.kind == "arrived":
                known = quotient(known, chance) if question.conditional or chance.lower == 1 else ANYTHING
            elif question.conditional:
                known = ANYTHING  # no subject holds what only the paths that arrive accumulate
            yield known


def _variance(facts: Sequence[Fact], horizon: Horizon) -> Interval:
    """The variance of a time whose second moment is infinite counts as infinite."""
    mean, square = (measure_interval(facts, measure, horizon) for measure in ("mean", "second_moment"))
    if square.lower == math.inf:
        return square
    lower = 0.0 if mean.upper == math.inf else round_down(Fraction(square.lower) - Fraction(mean.upper) ** 2)
    upper = math.inf if square.upper == math.inf else round_up(Fraction(square.upper) - Fraction(mean.lower) ** 2)
    if horizon is not None:
        never = measure_interval(facts, "probability", horizon).upper
        upper = min(upper, round_up(horizon**2 * min(Fraction(1, 4), Fraction(never))))
    return Interval(max(0.0, lower), upper)


def _quantile(facts: Sequence[Fact], level: Fraction) -> Interval:
    """The least t with P(τ ≤ t) ≥ level."""
    lowers, uppers = [0.0], [math.inf]
    for fact in facts:
        if fact.measure == "probability" and fact.upper < level:
            lowers.append(math.inf if fact.horizon is None else round_down(fact.horizon))
        if fact.measure == "probability" and fact.lower >= level and fact.horizon is not None:
            uppers.append(round_up(fact.horizon))
    mean = measure_interval(facts, "mean", None)
    if mean.upper == 0:
        uppers.append(0.0)
    elif mean.upper < math.inf and level < 1:
        uppers.append(round_up(Fraction(mean.upper) / (1 - level)))
    return Interval(max(lowers), min(uppers))


def evident_facts(question: Question) -> list[Fact]:
    """A path that does not start in the target is not there at time 0. One that stops at once has its first counts."""
    if question.after is not None or question.resting is not None or not (0 in question.horizons or question.formulas):
        return []
    enclosed, start = question.enclosed(), question.network.start
    arrived = truth(enclosed.target, start)
    facts = [Fact("probability", Fraction(0), upper=0.0)] if arrived is False and 0 in question.horizons else []
    arrived = arrived and truth(enclosed.before, start) is False
    if arrived and question.formulas:
        facts.append(Fact("probability", Fraction(0), 1.0, 1.0))
    for horizon in (horizon for horizon in question.horizons if arrived or horizon == 0):
        for subject, formula in zip(question.expectations(horizon), enclosed.formulas, strict=True):
            low, high = enclose_if_defined(formula, start) or ANYTHING
            if subject.kind == "accumulated":
                facts.append(Fact(subject, horizon, 0.0, 0.0))
            elif (arrived or subject.kind == "final") and isinstance(low, Fraction) and isinstance(high, Fraction):
                facts.append(Fact(subject, horizon, round_down(low), round_up(high)))
    return facts


def conclude(question: Question, facts: Sequence[Fact]) -> tuple[Interval, ...]:
    """The intervals that the question asks for."""
    facts = [*facts, *evident_facts(question)]
    if question.quantity == "expect":
        return tuple(_expected(question, facts))
    if question.conditional and len(question.horizons) > 1 and question.measures != ("probability",):
        return tuple(conclude(replace(question, horizons=(horizon,)), facts)[0] for horizon in question.horizons)
    if question.conditional:
        facts = among_arrivals(question, facts)
    if question.quantity == "quantile":
        assert question.level is not None
        return (_quantile(facts, question.level),)
    if question.quantity == "variance":
        return tuple(_variance(facts, horizon) for horizon in question.horizons)
    [measure] = question.measures
    return tuple(measure_interval(facts, measure, horizon) for horizon in question.horizons)


def standard_deviation(variance: Interval) -> Interval:
    lower, upper = map(math.sqrt, variance)
    # A square root is correctly rounded, so one step is enough.
    if lower < math.inf and Fraction(lower) ** 2 > variance.lower:
        lower = math.nextafter(lower, 0)
    if upper < math.inf and Fraction(upper) ** 2 < variance.upper:
        upper = math.nextafter(upper, math.inf)
    return Interval(lower, upper)


def coefficient_of_variation(variance: Interval, mean: Interval) -> Interval | None:
    """None unless the mean is proved positive and finite: otherwise the ratio may have no value."""
    if mean.lower == 0 or mean.upper == math.inf:
        return None
    lower, upper = standard_deviation(variance)
    return Interval(
        lower if lower == math.inf else round_down(Fraction(lower) / Fraction(mean.upper)),
        upper if upper == math.inf else round_up(Fraction(upper) / Fraction(mean.lower)),
    )
