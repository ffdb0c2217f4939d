"""Functions of time from their Laplace transforms, against power series and known limits."""

import math
from fractions import Fraction

import pytest
from flint import arb, fmpq, fmpq_poly

from sbmlbound.kernel.certificate.moments.transform import Transform, _below, precision

S, ONE = fmpq_poly([0, 1]), fmpq_poly([1])


def series(top, bottom, time, terms=90):
    """The derivatives at 0 are the coefficients of the transform in 1/s. What is left out is below 1e-60."""
    derivatives = (top * S**terms // bottom).coeffs()
    total = sum(
        d * fmpq(*time.as_integer_ratio()) ** k / math.factorial(k)
        for k, d in enumerate(derivatives[::-1], terms - len(derivatives))
    )
    return Fraction(int(total.p), int(total.q))


@pytest.mark.parametrize(
    ("top", "bottom"),
    [
        (ONE / 3, S),
        (-ONE / 10, S),
        (S / 10 + 1, S**2),
        (S**3 + 5 * S - 7, (S + 1) ** 4 * (S - 2) * (S + 3)),
        (S**2 / 3 - 1, (S**2 + S + 1) * S),
        (S + 4, (S**2 - 2) ** 3),
    ],
)
@pytest.mark.parametrize("bits", [12, 200])
def test_a_value_holds_the_sum_of_its_power_series(top, bottom, bits):
    with precision(bits):
        transform = Transform(top, bottom)
        for time in map(Fraction, ("0", "1/3", "1", "10/7")):
            low, high = transform.at(time)
            assert low <= series(top, bottom, time) <= high
            assert bits < 53 or high - low < 1e-14


@pytest.mark.parametrize(
    ("top", "bottom", "limit"),
    [
        (ONE, S * (S + 3), Fraction(1, 3)),
        (ONE, S + 3, 0),
        (ONE, S**2, math.inf),
        (-ONE, S * (S - 1), -math.inf),
        (S, S**2 + 1, None),
        # t + 2 t cos t
        ((S**2 + 1) ** 2 + 2 * (S**2 - 1) * S**2, S**2 * (S**2 + 1) ** 2, None),
    ],
)
def test_only_a_function_that_has_a_limit_is_given_one(top, bottom, limit):
    assert Transform(top, bottom).limit() == limit


@pytest.mark.parametrize("ball", ["nan", "+/- inf"])
def test_a_ball_that_says_nothing_gives_no_bound(ball):
    assert _below(arb(ball)) == -math.inf
