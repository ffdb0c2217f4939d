from fractions import Fraction

import brute
import oracle
import pytest
from brute import formula
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.kernel.exact.majorants import WeightedRates, enclose_rate
from sbmlbound.kernel.exact.polynomial import Polynomial, as_polynomial
from sbmlbound.kernel.exact.signs import formula_is_nonnegative, formula_is_positive, is_nonnegative

ENDLESS = (0, None)


@pytest.mark.parametrize(
    ("text", "x", "y", "expected"),
    [
        ("X * (X - 1)", ENDLESS, ENDLESS, True),
        ("X * (X - 1) * (X - 2)", (0, 10**12), ENDLESS, True),
        ("X * (X - 2)", ENDLESS, ENDLESS, False),
        ("X * (1 - Y)", ENDLESS, (0, 1), True),
        ("X * (1 - Y)", ENDLESS, (0, 2), False),
        ("X * (10^9 - X)", (0, 10**9), ENDLESS, True),
        ("X * (10^9 - X)", (0, 10**9 + 1), ENDLESS, False),
        ("Y * (500 - X) * (499 - X)", (0, 500), ENDLESS, True),
        ("(X - 10^6) * (X - 10^6 - 1)", ENDLESS, ENDLESS, True),
        ("(X - 10^6) * (X - 10^6 - 2)", ENDLESS, ENDLESS, False),
        ("X * (X - Y)^2", ENDLESS, ENDLESS, True),
        ("-X * (X - Y)^2", ENDLESS, ENDLESS, False),
        ("10^30 - X", ENDLESS, ENDLESS, False),
        ("0", ENDLESS, ENDLESS, True),
    ],
)
def test_signs_at_whole_points(text, x, y, expected):
    assert is_nonnegative(as_polynomial(formula(text)), {"X": x, "Y": y}) is expected


monomials = st.dictionaries(st.sampled_from("XY"), st.integers(1, 3)).map(lambda powers: tuple(sorted(powers.items())))
polynomials = st.lists(st.tuples(monomials, st.integers(-9, 9).map(Fraction)), max_size=5).map(Polynomial.of)


@settings(max_examples=200)
@given(polynomials, brute.boxes())
def test_the_least_value_is_found_exactly(polynomial, ranges):
    least = min(polynomial.at(counts) for counts in brute.points(ranges))
    assert not is_nonnegative(polynomial - least - Fraction(1, 2), ranges)
    if all(high is not None for _, high in ranges.values()):
        assert is_nonnegative(polynomial - least, ranges)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("X * (X - 1) / (1 + Y)", True),
        ("X * (X - 1) * exp(-Y)", True),
        ("X * (X - 2) * exp(-Y)", False),
        ("X / Y", False),
        ("1 - X / (1 + X)", True),
    ],
)
def test_signs_of_formulas(text, expected):
    assert formula_is_nonnegative(formula(text), {"X": ENDLESS, "Y": ENDLESS}) is expected


def test_positive_means_never_zero():
    assert formula_is_positive(formula("X^2 - X"), {"X": (2, None)})
    assert not formula_is_positive(formula("X^2 - X"), {"X": (1, None)})


RATES = [
    "X * Y / (2 + X)",
    "X^2 / (3 + X + Y)",
    "X * (X - 1) / (1 + Y^2)",
    "5 * X^2.5 / (7 + X^2.5)",
    "Y * exp(-X)",
    "X * (2 + sin(Y)) / (3 + cos(X))",
    "min(X, 4) * Y",
    "X^1.5 * Y / (1 + X * Y)",
    "X / (X^2 - X + 1)",
    "Y * sqrt(1 + X)",
    "X * (X * Y)^0.9 + Y^1.25",
]


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from(RATES).map(formula), polynomials), min_size=1, max_size=2), brute.boxes())
def test_a_majorant_lies_above_the_sum(pairs, ranges):
    majorant = WeightedRates(pairs).majorant(ranges)
    low, high = enclose_rate(pairs[0][0], ranges)
    for counts in brute.points(ranges, reach=4):
        total = sum(oracle.evaluate(rate, counts) * weight.at(counts) for rate, weight in pairs)
        assert majorant is None or total <= majorant.at(counts) + 1e-9 * (1 + abs(total))
        assert low - 1e-9 <= oracle.evaluate(pairs[0][0], counts) * (1 + 1e-13) <= high * (1 + 1e-12) + 1e-9


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("low", [0, 3, 400])
def test_a_root_has_a_majorant_that_flattens(low, centred):
    pairs = [(formula("sqrt(X)"), Polynomial.constant(1))]
    majorant = WeightedRates(pairs).majorant({"X": (low, None)}, centred)
    for count in (low, low + 1, 4 * low + 9, 10**12):
        assert count**0.5 <= majorant.at({"X": count}) <= 2.001 * max(count, 1) / max(low, 1) ** 0.5


def test_a_hill_function_saturates():
    assert enclose_rate(formula("5 * X^2.5 / (7 + X^2.5)"), {"X": ENDLESS}) == (0, 5)
