"""Each operation on a form, against its values at points on both sides of 0."""

import itertools
from fractions import Fraction

import pytest

from sbmlbound.kernel.exact.forms import Form, misses_lattice
from sbmlbound.kernel.exact.polynomial import Polynomial

GRID = list(itertools.product(range(-3, 4), repeat=2))
FORMS = [
    [((0, 0), 5), ((1, 0), 2), ((0, 1), -3), ((0, 0), 2)],
    [((0, 0), -7), ((1, 0), -1), ((0, 1), 4)],
    [((0, 0), 9), ((1, 0), 1), ((2, 0), -2), ((1, 1), 3)],
    [((0, 0), -9), ((0, 1), 1), ((0, 3), 1)],
]


def value(terms, x, y):
    return sum(coefficient * x**i * y**j for (i, j), coefficient in terms)


@pytest.mark.parametrize("terms", FORMS)
def test_a_derived_form_has_the_values_that_its_name_says(terms):
    form = Form.of(2, terms)
    shifted, negated = form.shifted((2, -3)), form.negated()
    mapped = form.mapped([Polynomial.linear({"a": 1, "b": 1}), Polynomial.linear({"b": Fraction(1, 2)}, 1)], "ab")
    differences = [(form.minus(Form.of(2, other)), other) for other in FORMS]
    for x, y in GRID:
        assert value(form.terms, x, y) == (own := value(terms, x, y))
        assert value(shifted.terms, x, y) == value(terms, x + 2, y - 3)
        assert (value(negated.terms, x, y) >= 0) == (own < 0)
        assert (value(mapped.terms, x, y) >= 0) == (value(terms, x + y, Fraction(y, 2) + 1) >= 0)
        assert all(value(each.terms, x, y) == own - value(other, x, y) for each, other in differences)


def test_a_form_and_its_negation_part_at_zero():
    assert [value(Form(constant, (0, 0)).negated().terms, 0, 0) >= 0 for constant in (-1, 0)] == [True, False]


@pytest.mark.parametrize("terms", FORMS)
def test_a_span_holds_every_value_and_is_exact_for_a_linear_form(terms):
    form = Form.of(2, terms)
    for block in itertools.product([(-3, -1), (-2, 3), (2, 4), (1, 1)], repeat=2):
        values = [value(terms, x, y) for x, y in itertools.product(*(range(low, high + 1) for low, high in block))]
        least, most = form.span(block)
        assert least <= min(values) and max(values) <= most
        assert form.curved or (least, most) == (min(values), max(values))


def test_a_block_misses_the_lattice_only_if_no_image_is_whole():
    half = [Polynomial.linear({"a": Fraction(1, 2)})]
    assert [misses_lattice(half, "ab", (line, (0, 0))) for line in ((2, 2), (3, 4), (3, 3))] == [False, False, True]
