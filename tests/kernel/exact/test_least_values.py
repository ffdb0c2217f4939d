"""A polynomial whose least value is −1 is never proved not negative, wherever that value lies."""

import random
from fractions import Fraction

import pytest
from brute import formula, points

from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.exact.signs import (
    doubtful_species,
    formula_is_nonnegative,
    formula_is_positive,
    is_nonnegative,
    is_positive,
)


@pytest.mark.parametrize("seed", range(3))
def test_the_sign_changes_at_the_least_value(seed):
    dice = random.Random(seed)
    for _ in range(40):
        powers = [(dice.randint(0, 3), dice.randint(0, 1)) for _ in range(4)]
        monomials = [tuple((name, n) for name, n in zip("XY", pair, strict=True) if n) for pair in powers]
        polynomial = Polynomial.of((monomial, Fraction(dice.randint(-9, 9))) for monomial in monomials)
        box = {"X": ((low := dice.randint(-6, 3)), low + dice.randint(1, 7)), "Y": (0, dice.randint(0, 2))}
        touching = polynomial - min(map(polynomial.at, points(box)))
        assert is_nonnegative(touching, box) and not is_positive(touching, box)
        assert not is_nonnegative(touching - 1, box) and doubtful_species(touching - 1, box) is not None


def test_a_formula_that_touches_zero_is_not_positive():
    assert not formula_is_positive(formula("X"), {"X": (0, 3)})


def test_a_product_needs_the_sign_of_its_rational_factors_too():
    assert not formula_is_nonnegative(formula("(X - 1) * exp(X)"), {"X": (0, 3)})
