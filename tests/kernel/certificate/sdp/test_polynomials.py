"""The polynomials that stand for formulas and rates, and the bounds on their values."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from oracle import evaluate
from timed_oracle import formula

from sbmlbound.kernel.certificate.sdp.algebra import (
    chebyshev_sum,
    greatest_size,
    least_value,
    sum_of_squares,
    variables,
)
from sbmlbound.kernel.certificate.sdp.enclosures import ends_of, read_enclosure, split_rate
from sbmlbound.kernel.certificate.sdp.piecewise import Branch, as_piecewise
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import call, number
from sbmlbound.kernel.model.ranges import WITHIN

X, Y = formula("X"), formula("Y")
CONDITIONS = [*(call(name, X, Y) for name in ("ge", "gt", "eq")), call("not", X)]


@pytest.mark.parametrize("coefficients", [[-3.0, 1.0], [0.5, -1.0, 2.0, -0.25, 4.0], [2.0, 0.0, 0.0, 1.0]])
def test_a_chebyshev_series_and_the_bounds_that_it_reaches_at_an_end(coefficients):
    series = chebyshev_sum(variables(1), (0,), coefficients)
    ends = np.polynomial.chebyshev.chebval([-1, 1], coefficients)
    assert [float(series(end)) for end in (-1, 1)] == list(ends)
    assert greatest_size(series, (0,)) == max(abs(ends))
    assert least_value(series, (0,)) <= min(ends)


def test_a_sum_of_squares_is_that_of_its_columns():
    factor = np.array([[1.0, -2.0], [-3.0, 0.5], [0.25, 4.0]])
    squares = sum_of_squares(variables(1), (0,), factor)
    for u in range(-2, 3):
        assert float(squares(u)) == sum(np.polynomial.chebyshev.chebval(u, factor) ** 2)


def test_no_term_is_left_out_of_a_least_value():
    with pytest.raises(ValueError, match="coordinate that is fixed"):
        least_value(sum(variables(2).gens()), (0,))


@pytest.mark.parametrize(
    "whole",
    [
        *CONDITIONS,
        call("and", *CONDITIONS[:2]),
        call("or", *CONDITIONS[1:]),
        call("ge", formula("max(X, 2)"), formula(2)),
        formula("max(X, Y)"),
        formula("abs(X - Y) * min(X, 2) * Y"),
    ],
)
def test_the_pieces_of_a_formula_have_its_values(whole):
    tree = as_piecewise(whole)
    for x, y in itertools.product(range(4), repeat=2):
        piece, counts = tree, {"X": x, "Y": y}
        while isinstance(piece, Branch):
            piece = piece.above if piece.test.at(counts) >= 0 else piece.below
        assert piece.at(counts) == evaluate(whole, counts)


def test_the_plain_part_of_a_rate_is_all_that_reads_other_species():
    assert split_rate(formula("3 * Y * exp(X)"))[0] == Polynomial.linear({"Y": 3})


def test_a_stand_in_is_near_its_factor_at_each_count_of_a_range_that_starts_above_0():
    factor, ring = formula("X^2"), variables(1)
    enclosure = read_enclosure(factor, {"X": (2, 6)}, [[18.0, 16.0, 2.0], 1e-9, 0.0])
    stand_in = enclosure.polynomial(lambda _: ring.gen(0), ring, (0,))
    assert [stand_in(count) for count in range(2, 7)] == [4, 9, 16, 25, 36]


def test_a_count_that_is_fixed_has_no_place_in_the_basis_of_a_stand_in():
    ring = variables(1)
    enclosure = read_enclosure(formula("X * Y"), {"X": (3, 3), "Y": (2, 6)}, [[12.0, 6.0], 1e-9, 0.0])
    stand_in = enclosure.polynomial({"X": ring.constant(3), "Y": ring.gen(0)}.get, ring, (0,))
    assert [stand_in(count) for count in (2, 6)] == [6, 18]


def test_a_scale_may_not_be_negative():
    with pytest.raises(ProofError, match="may be negative"):
        ends_of(call(WITHIN, number(0), number(Fraction(-2)), number(Fraction(-1))))
