"""Factors of time, against their values at single times."""

import math
from fractions import Fraction

import pytest
from oracle import evaluate
from timed_oracle import formula

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.sdp.courses import TICKS, Arc, Course, distance, follow, separated
from sbmlbound.kernel.exact.course import Moment
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.schedule import TIME

# The tick itself up to 10, and then its square over 10.
BENT = Course((Arc(0, 10, (0.0, 10.0), Fraction(0)), Arc(10, 20, (10.0, 20.0, 10.0), Fraction(0))))


@pytest.mark.parametrize("text", ["t * X * (t + 1)", "t * X / ((t + 1) * (Y + 2))", "(t + X)^2 * Y", "X / (2 + t) + Y"])
def test_the_terms_of_a_rate_add_up_to_it(text):
    rate, point = formula(text), {TIME.species: Fraction(3, 7), "X": 5, "Y": 11}
    terms = separated(rate)
    assert all(TIME.species not in species_in(plain) for _, plain in terms)
    assert sum(evaluate(plain, point) * evaluate(timed or formula(1), point) for timed, plain in terms) == evaluate(
        rate, point
    )


def test_arcs_hold_a_factor_from_the_first_time_of_a_stage_to_the_last():
    [course], moment = follow(Moment(Fraction(1)), Fraction(3), [formula("exp(-3 * t)")], Budget())
    assert moment.time == 3
    assert len(course.arcs) > 3
    assert [0, *(arc.last for arc in course.arcs)] == [*(arc.first for arc in course.arcs), TICKS]
    for arc in course.arcs:
        for s in (0, 0.3, 1):
            true = math.exp(-3 * (1 + 2 * (arc.first + s * (arc.last - arc.first)) / TICKS))
            assert abs(sum(value * s**n for n, value in enumerate(arc.coefficients)) - true) <= arc.remainder + 1e-13


def test_an_arc_holds_0_where_its_factor_is_negative_for_a_moment():
    [course], _ = follow(Moment(), Fraction(1), [formula(f"1 - 1 / {2**30} - t")], Budget())
    last = course.arcs[-1]
    assert 0 < -sum(map(Fraction, last.coefficients)) <= last.remainder


def test_a_factor_may_be_anywhere_within_the_remainder_of_its_arc():
    from_1_to_3 = Course((Arc(0, 10, (2.0,), Fraction(1)),))
    assert (from_1_to_3.greatest, distance(from_1_to_3, 0, 10, (0.5,))) == (3, 2.5)


def test_the_greatest_value_of_a_rising_course_is_its_last():
    assert BENT.greatest == 40


@pytest.mark.parametrize(("first", "last"), [(0, 20), (4, 8), (12, 18), (6, 14)])
@pytest.mark.parametrize("line", [(0.0, 0.0), (50.0, 0.0), (15.0, -4.0)])
def test_the_distance_from_a_line_is_the_greatest_gap(first, last, line):
    def gap(tick):
        return abs(max(tick, tick**2 / 10) - line[0] - line[1] * (2 * tick - first - last) / (last - first))

    greatest = max(map(gap, range(first, last + 1)))
    assert greatest - 1e-12 <= distance(BENT, first, last, line) <= 1.5 * greatest


def test_a_negative_weight_would_make_the_corners_no_average():
    with pytest.raises(ValueError, match="negative weight"):
        BENT.enclosure(0, 20, [[0.0], 50.0, -1.0])
