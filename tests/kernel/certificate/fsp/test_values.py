"""Floating-point enclosures against exact evaluation."""

import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.rates import NEGATIVE, UNDEFINED, rates_of
from sbmlbound.kernel.certificate.fsp.floats.poisson import tails
from sbmlbound.kernel.certificate.fsp.floats.values import balls_at, decide
from sbmlbound.kernel.model.expression import Count, call, number

STATES = [{"X": x, "Y": y} for x in (0, 1, 3, 10, 2**27 + 1, 2**50) for y in (0, 3, 7, 2**27 + 1)]
COLUMNS = {name: np.array([state[name] for state in STATES]) for name in "XY"}
NUMBERS = ["0", "1", "-1", "3", "0.1", "-0.3", "1/3", "1e-60", "1e70", "9007199254740993"]
BINARY = ["add", "add", "mul", "mul", "div", "min", "max", "ge", "gt", "eq", "and", "or"]

formulas = st.recursive(
    st.sampled_from([Count("X"), Count("Y"), *map(number, NUMBERS)]),
    lambda parts: st.one_of(
        st.builds(call, st.sampled_from(BINARY), parts, parts),
        st.builds(call, st.sampled_from(["abs", "not", "floor"]), parts),
        st.builds(call, st.just("pow"), parts, st.sampled_from([-2, 2, 3]).map(number)),
        st.builds(call, st.just("if"), parts, parts, parts),
    ),
    max_leaves=8,
)


@settings(max_examples=150)
@given(formulas)
def test_values_truths_and_rates_agree_with_exact_arithmetic(formula):
    middles, radii = balls_at(formula, COLUMNS, len(STATES), Budget())
    truths, rates = (function(formula, COLUMNS, len(STATES), Budget()) for function in (decide, rates_of))
    for row, state in enumerate(STATES):
        try:
            true = Fraction(oracle.evaluate(formula, state))
        except ZeroDivisionError:
            continue
        assert math.isnan(middles[row]) or abs(true - Fraction(middles[row])) <= radii[row]
        assert truths[row] == (true != 0)
        value, error = Fraction(rates.values[row]), Fraction(rates.error)
        if true < 0:
            assert rates.flaws[row] == NEGATIVE
        elif 0 < true < 1e-100:
            assert value == 0 and rates.faint[row] >= true
        elif true < 1e100:
            assert value * (1 - error) <= true <= value / (1 - error)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("exp((X - 500) / 7)", lambda x: ((x - 500) / 7).exp()),
        ("ln(X^3 / 1000)", lambda x: (x**3 / 1000).log()),
        ("(X / 3)^2.5", lambda x: ((x / 3).log() * 5 / 2).exp()),
    ],
)
def test_series_enclose_exp_ln_and_powers_tightly(text, function):
    import flint

    formula = oracle.network({"X": 0}, ({"X": 1}, text)).reactions[0].propensity
    middles, radii = balls_at(formula, {"X": np.arange(1, 1001)}, 1000, Budget())
    with flint.ctx.workprec(200):
        assert all(abs(function(flint.arb(x + 1)) - middles[x]) <= radii[x] for x in range(1000))
    assert np.mean(radii < 3e-14 * np.abs(middles)) > 0.9


def test_an_undefined_rate_is_flagged_only_where_it_is_read():
    inverse = call("div", number(1), Count("X"))
    assert (rates_of(inverse, COLUMNS, len(STATES), Budget()).flaws == UNDEFINED * (COLUMNS["X"] == 0)).all()
    assert rates_of(call("if", Count("X"), inverse, number(0)), COLUMNS, len(STATES), Budget()).flaws is None


@pytest.mark.parametrize("mean", [Fraction(1, 10**9), Fraction(7, 3), Fraction(9001, 2)])
def test_poisson_tails_keep_their_relative_accuracy(mean):
    import flint

    count = int(1.4 * mean) + 25
    computed, error = tails(mean, count)
    with flint.ctx.workprec(3000):
        rate = flint.arb(flint.fmpq(mean.numerator, mean.denominator))
        weight, tail = (-rate).exp(), flint.arb(1)
        for k in range(count):
            assert abs(tail - float(computed[k])) <= tail * error + 1e-290
            tail, weight = tail - weight, weight * rate / (k + 1)
    assert error < 1e-11
