"""Enclosures at the ends of a function's domain, and beyond the precision of their balls."""

import itertools
from fractions import Fraction

import pytest
from brute import formula
from flint import arb, ctx, fmpq
from oracle import evaluate

from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.exact.transcendental import UndefinedError, enclose_function
from sbmlbound.kernel.model.expression import Count, call, number

X = Count("X")
LINES = list(itertools.combinations_with_replacement(range(4), 2))


@pytest.mark.parametrize(
    "expression",
    [
        *map(formula, ["X + 2", "1 / (X - 2)", "X^(-0.5)", "X^1.5", "ln(X)", "factorial(X - 2)"]),
        call("not", formula("X - 2")),
        call("ge", X, number(2)),
        call("and", number(1), call("div", number(1), X)),
    ],
)
def test_a_formula_with_an_enclosure_has_a_value_in_it_at_every_count(expression):
    spans = {line: span for line in LINES if (span := enclose_if_defined(expression, {"X": line}))}
    assert spans
    for (low, high), (least, greatest) in spans.items():
        for count in range(low, high + 1):
            assert least - 1e-12 <= evaluate(expression, {"X": count}) <= greatest + 1e-12


def test_a_tie_is_decided():
    assert [truth(call(name, X, number(2)), {"X": (2, 2)}) for name in ("ge", "gt", "eq")] == [True, False, True]


def test_zero_has_a_power_for_each_exponent_from_zero():
    assert enclose_if_defined(formula("X^Y"), {"X": (0, 0), "Y": (0, 2)}) == (0, 1)


def test_a_number_that_may_be_zero_is_neither_true_nor_false():
    assert [truth(formula("X - 2"), {"X": line}) for line in ((0, 2), (2, 4), (2, 2))] == [None, None, False]


@pytest.mark.parametrize("function", ["exp", "sin", "cos", "tan", "tanh"])
def test_a_function_is_enclosed_beyond_the_last_bit_of_its_ball(function, monkeypatch):
    monkeypatch.setattr(ctx, "prec", 400)
    for top in range(1, 12):
        low, high = enclose_function(function, (Fraction(top, 7),) * 2)
        value = getattr(arb(fmpq(top, 7)), function)()
        assert fmpq(*low.as_integer_ratio()) < value < fmpq(*high.as_integer_ratio())


def test_a_ball_that_leaves_the_domain_proves_nothing():
    with pytest.raises(UndefinedError):
        enclose_function("arcsin", (1 - Fraction(1, 3**200),) * 2)
