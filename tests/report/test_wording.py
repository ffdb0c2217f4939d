import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlbound.kernel.certificate.conclusion import Interval, coefficient_of_variation, standard_deviation
from sbmlbound.kernel.model.expression import TRUE
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Question
from sbmlbound.language.text import printable
from sbmlbound.report import titles, wording

intervals = st.lists(st.floats(min_value=0, allow_infinity=False), min_size=2, max_size=2).map(sorted)


@given(intervals)
def test_printed_bounds_hold_the_proved_ones(interval):
    low, high = map(Fraction, wording.format_bounds(*interval))
    assert low <= interval[0] and interval[1] <= high


@given(st.floats(1e-300, 1e300), st.floats(1e-13, 1))
def test_printing_adds_little_to_the_width(lower, share):
    upper = lower * (1 + share)
    low, high = map(Fraction, wording.format_bounds(lower, upper, rtol=share))
    assert high - low <= 1.21 * (upper - lower)


@pytest.mark.parametrize(
    ("rtol", "texts"),
    [
        (0.01, ("7.16270", "7.16271")),
        (1e-3, ("7.16270", "7.16271")),
        (1e-6, ("7.16270234", "7.16270235")),
        (1e-30, ("7.16270234797", "7.16270234813")),
    ],
)
def test_six_digits_unless_more_were_asked_for(rtol, texts):
    assert wording.format_bounds(7.162702347975, 7.162702348125, rtol) == texts


@pytest.mark.parametrize(
    ("condition", "text"),
    [
        ("P>=5", "P ≥ 5"),
        (" A=>1&&(B==0||C<2) ", "A ≥ 1 and (B = 0 or C < 2)"),
        ("X + Y  !=  3", "X + Y ≠ 3"),
        ('"a>=b"<=2', '"a>=b" ≤ 2'),
    ],
)
def test_conditions_are_typeset(condition, text):
    assert titles.typeset(condition) == text


@pytest.mark.parametrize(
    ("lower", "upper", "text"),
    [
        (7.162612, 7.162788, "between 7.16261 and 7.16279 s"),
        (2.39152e-39, 2.39253e-39, "between 2.3915e-39 and 2.3926e-39 s"),
        (50306.1, 50811.0, "between 50300 and 50820 s"),
        (0.0, 0.0, "exactly 0 s"),
        (20.0, 20.0, "exactly 20 s"),
        (1.23999, math.inf, "at least 1.239 s"),
        (math.inf, math.inf, "infinite"),
    ],
)
def test_intervals_in_words(lower, upper, text):
    assert wording.format_interval(lower, upper, "s") == text


def test_questions_in_words():
    def title(quantity, unit=None, before=None, **parts):
        texts = {"until": "P ≥ 5"} | ({"before": before} if before else {})
        return titles.describe(Question(Network((), ()), quantity, TRUE, **parts), quantity, texts, unit, False)

    tenth = Fraction(1, 10)
    assert title("mfpt", horizons=(tenth,), unit="s") == "Mean time until P ≥ 5, stopped at 0.1 s"
    assert title("quantile", level=tenth) == "0.1-quantile of the time until P ≥ 5"
    assert (
        title("probability", before="B ≥ 1", horizons=(Fraction(0),))
        == "Probability that P ≥ 5 is reached before B ≥ 1, by time 0"
    )


def test_names_stay_text():
    assert printable("a\x1b[2J\nb\u202e") == "a�[2J b�"
    page = wording.html_table(["<b>"], [["$x$ & <script>"]], "<i>")
    assert "<script>" not in page and "<i>" not in page and "$x$" not in page
    assert "&lt;script&gt;" in page


@given(intervals, st.floats(1e-100, 1e100))
def test_the_spread_is_rounded_outward(variance, mean):
    low, high = map(Fraction, standard_deviation(Interval(*variance)))
    assert low**2 <= variance[0] and variance[1] <= high**2
    low, high = map(Fraction, coefficient_of_variation(Interval(*variance), Interval(mean, 2 * mean)))
    assert (low * Fraction(2 * mean)) ** 2 <= variance[0] and variance[1] <= (high * Fraction(mean)) ** 2


def test_no_coefficient_of_variation_without_a_positive_finite_mean():
    assert coefficient_of_variation(Interval(0, 0), Interval(0, 0)) is None
    assert coefficient_of_variation(Interval(1, 2), Interval(1, math.inf)) is None
