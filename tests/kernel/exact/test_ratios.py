"""Expanded formulas against plain evaluation."""

from fractions import Fraction

import pytest
from brute import formula, points
from oracle import evaluate

from sbmlbound.kernel.exact.polynomial import as_polynomial, as_ratio
from sbmlbound.kernel.model.expression import call, number

GRID = list(points({"X": (0, 3), "Y": (0, 3)}))


@pytest.mark.parametrize(
    "expression",
    [
        *map(formula, ["(X + 2 * Y + 1)^3", "X / (1 + Y) + Y / (X - 2) + 3", "1 / (1 + 1 / X)", "(X / Y)^(-2)"]),
        call("pow", formula("X / (Y - 1)"), number(0)),
    ],
)
def test_a_denominator_vanishes_just_where_the_formula_is_undefined(expression):
    top, bottom = as_ratio(expression)
    for counts in GRID:
        try:
            expected = evaluate(expression, counts)
        except ZeroDivisionError:
            assert bottom.at(counts) == 0
        else:
            assert top.at(counts) / bottom.at(counts) == expected


def test_sums_and_differences_of_polynomials():
    first, second = as_polynomial(formula("X * X + 3 * Y")), as_polynomial(formula("X * Y - Y / 2"))
    for counts in GRID:
        x, y = counts.values()
        assert (first + second).at(counts) == x * x + x * y + Fraction(5, 2) * y
        assert (first - second).at(counts) == x * x - x * y + Fraction(7, 2) * y
