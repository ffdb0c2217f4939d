"""Polynomials with a radius, and their extremes, against exact arithmetic."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, fmpq
from phases_by_hand import BUDGET, CRUMB
from timed_oracle import formula
from tiny_chain import U, exact

from sbmlbound.kernel.certificate.ranges.extremes import greatest, least_values
from sbmlbound.kernel.certificate.ranges.formulas import MAX_RATIO, Expander, _ball
from sbmlbound.kernel.certificate.ranges.series import Series, padded, read_lengths, sum_of_products
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import Count, call, number
from sbmlbound.kernel.model.ranges import Range, enclosed

TINY = 5e-324
POINTS = [Fraction(n, 4) for n in range(-4, 5)]


def at(coefficients, *point):
    values = exact(coefficients)
    for x in point:
        basis = [1, x]
        while len(basis) < len(values):
            basis.append(2 * x * basis[-1] - basis[-2])
        values = sum(part * value for part, value in zip(values, basis, strict=False))
    return values


def series(coefficients, radius=0.0):
    return Series(np.array(coefficients, dtype=float)[..., None], radius)


def span(found, *point):
    middle, radius = at(found.coefficients[..., 0], *point), Fraction(np.ravel(found.radius)[0])
    return middle - radius, middle + radius


def holds(found, true, *point):
    low, high = span(found, *point)
    return low <= true <= high


@pytest.mark.parametrize("radii", [(0.0, 0.0), (0.25, 0.0), (0.0, 0.25), (0.25, 0.5)])
@pytest.mark.parametrize("shapes", [((1, 1), (1, 1)), ((4, 2), (2, 3)), ((2, 1, 3), (4, 2, 1))])
def test_a_product_holds_that_of_any_two_functions_within_the_radii(shapes, radii):
    random = np.random.default_rng(1)
    left, right = (series(random.random(shape), radius) for shape, radius in zip(shapes, radii, strict=True))
    product = sum_of_products([(left, right)])
    axes = len(shapes[0])
    short, above = product.within(lengths := (2, 1, 2)[:axes]), product.above(lengths)[..., 0]
    for point in ((1,) * axes, (-1, Fraction(1, 3), Fraction(1, 2))[:axes]):
        for one, other in itertools.product(span(left, *point), span(right, *point)):
            assert holds(product, one * other, *point) and holds(short, one * other, *point)
            assert one * other <= at(above, *point) and abs(one * other) <= float(product.size[0])
    assert any(radii) or product.radius[0] < 1e-13


@pytest.mark.parametrize(("left", "right"), [([1e-200], [1e-200]), ([0, 1e100], [0, TINY])])
def test_a_product_that_underflows_is_held(left, right):
    assert holds(sum_of_products([(series(left), series(right))]), at(left, 1) * at(right, 1), 1)


def test_terms_too_small_to_change_a_sum_are_paid_for():
    terms = [1.0] + [CRUMB] * 40
    assert holds(sum_of_products([(series([1]), series([term])) for term in terms]), exact(terms).sum(), 1)


def test_a_product_leaves_room_for_a_right_factor_that_was_rounded():
    # That rounding, two in T₁ times a polynomial, the product, and its addition to the other.
    product = sum_of_products([(series([0.5, 0.5]), series([0.5, 0.25, 0.25]))])
    assert float(product.radius[0]) >= 5 * U


def test_a_radius_too_small_to_change_the_middle_still_raises_it():
    assert series([1.0], 1e-20).greatest[0] > 1


@pytest.mark.parametrize(("degrees", "axes"), [([17], 1), ([16] * 3, 3), ([0] * 31, 31)])
def test_a_polynomial_beyond_the_documented_limits_is_refused(degrees, axes):
    assert read_lengths([0, 16], 2) == (1, 17)
    with pytest.raises(ProofError):
        read_lengths(degrees, axes)


@pytest.mark.parametrize("scale", [0.1, TINY])
@pytest.mark.parametrize("length", [2, 3, 6])
def test_the_extremes_of_a_polynomial_hold_its_exact_values(length, scale):
    for whole in np.random.default_rng(length).integers(-3, 4, (10, length)):
        coefficients = padded((whole * scale)[:, None], (length + 3,))[:, 0]
        values = [at(coefficients, x) for x in POINTS]
        assert float(least_values(series(coefficients))[0]) <= min(values)
        assert max(values) <= greatest(coefficients, 1e-3).bound <= max(values) + 2 * scale + 1e-280


def test_a_least_value_between_two_floats_is_held():
    coefficients = [0, TINY, TINY, *[0] * 6]
    assert float(least_values(series(coefficients))[0]) <= at(coefficients, Fraction(-1, 4))


def test_the_least_value_allows_for_the_radius():
    assert 0.49 < least_values(series([2, 1], 0.5))[0] <= 0.5


def test_extremes_leave_room_for_the_roundings_of_each_change_of_basis_and_each_halving():
    # Along each axis, a coefficient is a sum of 17 products with a rounded entry.
    one = padded(np.ones((1, 1, 1)), (17, 17))
    assert float(least_values(Series(one))[0]) <= 1 - 2 * 18 * U
    assert greatest(one[..., 0], 1.0).bound >= 1 + 2 * 18 * U
    # After 200 halvings some part has been halved seven times, by 16 averages each.
    assert greatest(one[:, 0, 0], -1.0).bound >= 1 + 7 * 16 * U


def test_a_ball_holds_both_ends_of_its_span():
    ends = sorted(Fraction(top, bottom) for top in (-8, -1, 1, 5) for bottom in (3, 7, 10))
    for low, high in itertools.combinations_with_replacement(ends, 2):
        middle, radius = map(Fraction, _ball((low, high)))
        assert middle - radius <= low and high <= middle + radius


def expanded(expression, low, high, count=0, length=9):
    box = (Range("Y", Fraction(low), Fraction(high)),)
    return Expander((length,), BUDGET).expand(enclosed(expression, box), {"X": np.array([count])}, 1)


@pytest.mark.parametrize(("low", "high"), [("-1/3", "1/3"), ("1/3", "7/3")])
def test_a_parameter_reaches_both_ends_of_its_range(low, high):
    found = expanded(Count("Y"), low, high)
    assert holds(found, Fraction(low), -1) and holds(found, Fraction(high), 1)


@pytest.mark.parametrize("length", [2, 12])
@pytest.mark.parametrize(("text", "function"), [("exp(Y)", arb.exp), ("ln(Y)", arb.log), ("1 / Y", lambda y: 1 / y)])
def test_a_series_of_any_length_holds_its_function(text, function, length):
    found = expanded(formula(text), 2, 3, length=length)
    for x in (-1, 0, 1):
        low, high = (arb(fmpq(*end.as_integer_ratio())) for end in span(found, x))
        assert low < function(arb(2.5 + x / 2)) < high
    assert found.radius[0] < (1e-6 if length > 2 else math.inf)


def test_a_test_that_is_0_throughout_takes_the_second_branch():
    choice = call("if", call("mul", Count("X"), Count("Y")), number(1), number(2))
    assert holds(expanded(choice, 1, 2), 2, 0)


def test_a_quotient_that_underflows_is_held():
    found = Expander((1,), BUDGET)._quotient(series([1e-200]), series([1e200]))
    assert holds(found, Fraction(1e-200) / Fraction(1e200), 0)


def test_a_power_series_that_converges_as_slowly_as_it_may_holds_its_sum():
    found = Expander((1,), BUDGET)._power_series(series([0.849]), lambda power: 1.0, MAX_RATIO)
    assert holds(found, 1 / (1 - Fraction(0.849)), 0)
