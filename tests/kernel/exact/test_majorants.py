"""Each way of bounding a share, on a rate that needs it."""

import itertools
from fractions import Fraction

import pytest
from brute import formula, points
from oracle import evaluate

from sbmlbound.kernel.exact.majorants import WeightedRates
from sbmlbound.kernel.exact.polynomial import UNIT, Polynomial

RATES = ["X^3 / (2 + X)", "X / (1 + X)", "(X / 10)^0.5", "X^1.5", "X^0.5 * X^0.5 * X^0.5", "X^0.5 / (0.01 + exp(-X))"]


@pytest.mark.parametrize("text", RATES)
def test_a_majorant_lies_above_a_rate_and_a_polynomial_beside_it(text):
    rate, found = formula(text), 0
    for sign, line, centred in itertools.product((1, -1), ((0, 3), (2, 5), (0, None), (4, None)), (False, True)):
        total = WeightedRates([(rate, UNIT * sign), (formula("100 + X"), UNIT)])
        if (majorant := total.majorant({"X": line}, centred)) is not None:
            found += 1
            for counts in points({"X": line}, 4):
                assert majorant.at(counts) >= sign * evaluate(rate, counts) + 100 + counts["X"] - 1e-9
    assert found >= 8


def test_at_one_count_the_majorant_of_a_hill_function_is_its_value():
    total = WeightedRates([(formula("X / (5 + X)"), UNIT)])
    assert total.majorant({"X": (3, 3)}) == Polynomial.constant(Fraction(3, 8))
