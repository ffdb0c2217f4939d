"""Each rule of the conclusion, on a law that attains its bound, and at a value that is no float."""

import math
from dataclasses import replace
from fractions import Fraction

import brute
import oracle
import pytest
from flint import arb

from sbmlbound.kernel.certificate.conclusion import (
    ANYTHING,
    Interval,
    coefficient_of_variation,
    conclude,
    measure_interval,
    standard_deviation,
)
from sbmlbound.kernel.certificate.facts import Fact, round_down, round_up
from sbmlbound.kernel.certificate.moments.transform import precision
from sbmlbound.kernel.certificate.slopes import log_slope
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question

CHAIN = oracle.network({"X": 1}, ({"X": 1}, "1"))
NEVER, TINY = math.inf, Fraction(1, 10**40)
HALF, THIRD, QUARTER = Fraction(1, 2), Fraction(1, 3), Fraction(1, 4)


def true(law, measure, horizon):
    """A law gives the chance of each time."""
    end, power = NEVER if horizon is None else horizon, 2 if "second" in measure else 1
    arrived = {time: chance for time, chance in law.items() if time <= end and time < NEVER}
    if measure == "probability":
        return sum(arrived.values())
    return sum(min(time, end) ** power * chance for time, chance in (arrived if "arrived" in measure else law).items())


def facts(law, *known):
    values = ((each, Fraction(true(law, *each))) for each in known)
    return [Fact(*each, round_down(value), round_up(value)) for each, value in values]


def asked(quantity, horizon=None, **more):
    return replace(oracle.question(CHAIN, quantity, "X >= 1"), horizons=(horizon,), **more)


def with_mean_1(chance):
    return {0: 1 - chance, 1 / chance: chance}


@pytest.mark.parametrize(
    ("law", "known", "measure", "horizon"),
    [
        ({NEVER: 1}, [], "probability", None),
        ({NEVER: 1}, [], "probability", THIRD),
        ({NEVER: 1}, [], "mean", THIRD),
        ({1: 1}, [("probability", None)], "mean", None),
        (with_mean_1(THIRD - TINY), [("mean", None)], "probability", Fraction(3)),
        ({0: QUARTER, NEVER: 1 - QUARTER}, [("probability", Fraction(1, 7))], "mean", Fraction(1, 7)),
        ({Fraction(0.1): 1}, [("mean", None)], "second_moment", None),
        ({0: QUARTER, NEVER: 1 - QUARTER}, [("mean", THIRD)], "second_moment", THIRD),
        ({NEVER: 1}, [], "second_moment", THIRD),
        ({THIRD / 2: HALF, NEVER: HALF}, [("mean", THIRD), ("probability", THIRD)], "arrived_mean", THIRD),
    ],
)
def test_a_measure_is_held_where_its_rule_is_sharp(law, known, measure, horizon):
    lower, upper = measure_interval(facts(law, *known), measure, horizon)
    assert lower <= true(law, measure, horizon) <= upper


@pytest.mark.parametrize("known", [[], [("mean", THIRD), ("second_moment", THIRD)]])
def test_the_greatest_variance_is_held(known):
    [(lower, upper)] = conclude(asked("variance", THIRD), facts({0: HALF, NEVER: HALF}, *known))
    assert lower <= Fraction(1, 36) <= upper


@pytest.mark.parametrize(
    ("law", "known", "level", "quantile"),
    [
        ({1: HALF, 5: HALF}, [("probability", Fraction(2))], HALF, 1),
        ({1: HALF, 5: HALF}, [("mean", None)], Fraction(1), 5),
        (with_mean_1(Fraction(3, 7)), [("mean", None)], Fraction(4, 7) + TINY, Fraction(7, 3)),
    ],
)
def test_a_quantile_is_held_where_its_rule_is_sharp(law, known, level, quantile):
    [(lower, upper)] = conclude(asked("quantile", level=level), facts(law, *known))
    assert lower <= quantile <= upper


@pytest.mark.parametrize("quantity", ["probability", "mfpt"])
def test_nothing_is_known_among_arrivals_that_may_not_exist(quantity):
    [(lower, _)] = conclude(asked(quantity, conditional=True), [])
    assert lower == 0


def test_a_formula_at_time_0_is_rounded_outward():
    question = Question(CHAIN, "expect", FALSE, horizons=(Fraction(0),), formulas=(brute.formula("X / 3"),))
    [(lower, upper)] = conclude(question, [])
    assert 0.33 < lower < THIRD < upper < 0.34


@pytest.mark.parametrize("variance", [2.0, 3.0, 4.0, 0.1])
def test_a_spread_is_rounded_outward(variance):
    for mean, (lower, upper) in [
        (1, standard_deviation(Interval(variance, variance))),
        (3, coefficient_of_variation(Interval(variance, variance), Interval(3.0, 3.0))),
    ]:
        assert (mean * Fraction(lower)) ** 2 <= variance <= (mean * Fraction(upper)) ** 2


@pytest.mark.parametrize("mean", [Interval(0.0, 1.0), Interval(1.0, math.inf)])
def test_a_mean_that_may_be_0_or_infinite_divides_nothing(mean):
    assert coefficient_of_variation(Interval(1.0, 1.0), mean) is None


def test_a_tolerance_is_met_by_the_width_on_either_side_of_0():
    for interval in (Interval(10.0, 12.0), Interval(-12.0, -10.0)):
        assert interval.meets(0.15, 0.75)
        assert not interval.meets(0.1, 0.75)


@pytest.mark.parametrize(("above", "below"), [(3.0, 2.0), (1.0, 7.0), (-5.0, -0.1)])
def test_a_slope_is_rounded_outward(above, below):
    lower, upper = log_slope(Interval(above, above), Interval(below, below))
    with precision(200):
        assert arb(lower) < (arb(above) / below).log() / (2 * (arb(101) / 100).log()) < arb(upper)


@pytest.mark.parametrize("other", [Interval(0.0, 1.0), Interval(-1.0, 0.0), Interval(math.inf, math.inf)])
@pytest.mark.parametrize("one", [Interval(1.0, 2.0), Interval(-2.0, -1.0)])
def test_a_value_that_may_have_no_logarithm_has_no_slope(one, other):
    assert log_slope(one, other) == log_slope(other, one) == ANYTHING
