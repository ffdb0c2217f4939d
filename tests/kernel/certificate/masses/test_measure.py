"""Integrals against masses hold for every measure that the masses allow, in exact arithmetic."""

import itertools
from fractions import Fraction

import numpy as np
import oracle
import pytest
from phases_by_hand import BUDGET, CRUMB
from timed_oracle import formula
from tiny_chain import exact

from sbmlbound.kernel.certificate.masses.measure import Masses, Scales, Sums
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.model.expression import FALSE, Count, call, number
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation


def weighed(integrand, masses):
    sums = Scales(["X"], [integrand], BUDGET).weigh(masses)
    return Fraction(sums.lower[0]), Fraction(sums.upper[0])


@pytest.mark.parametrize(("error", "slack"), [(0.0, 0.0), (0.1, 0.0), (0.0, 0.01), (0.1, 0.2)])
@pytest.mark.parametrize("text", ["X", "0 - X", "2 * X - 3", "3"])
def test_the_error_and_the_slack_may_fall_on_the_worst_states(text, error, slack):
    weights, shrink = np.array([0.3, 0.7]), 1 - Fraction(error)
    lower, upper = weighed(formula(text), Masses(np.array([[1, 2]]), weights, error, slack))
    values = np.array([oracle.evaluate(formula(text), {"X": count}) for count in (1, 2)])
    for factors, value, sign in itertools.product(itertools.product((shrink, 1 / shrink), repeat=2), values, (1, -1)):
        # A slack from an earlier stage has the later ones' error too.
        assert lower <= values @ (exact(weights) * factors) + sign * value * Fraction(slack) / shrink <= upper
    assert upper - lower < 10 * (error + slack) + 1e-13


@pytest.mark.parametrize("text", ["1", "min(X, 1)"])
def test_weights_too_small_to_change_a_sum_are_paid_for(text):
    weights = np.array([1.0] + [CRUMB] * 99)
    lower, upper = weighed(formula(text), Masses(np.arange(1, 101)[None], weights))
    assert lower <= exact(weights).sum() <= upper


@pytest.mark.parametrize("value", [Fraction(1, 3), Fraction(-1, 10), Fraction(1, 3 * 10**200)])
def test_the_range_of_a_formula_on_a_whole_distribution_is_rounded_outward(value):
    lower, upper = weighed(call("mul", number(value), Count("X")), Masses(np.array([[1]]), np.ones(1), is_whole=True))
    assert lower <= value <= upper


def test_sums_are_added_outward():
    for one, other in itertools.product([0.0, 0.1, -0.7, 1e-20], repeat=2):
        total = Sums(*np.full((3, 1), one)).plus(Sums(*np.full((3, 1), other)))
        lower, upper, lost = exact(np.ravel(total))
        assert lower <= Fraction(one) + Fraction(other) <= min(upper, lost)
        assert upper - lower < 1e-15


@pytest.mark.parametrize("value", [Fraction(1, 3), Fraction(-1, 3)])
def test_a_constant_is_held_when_all_mass_is_lost(value):
    moments = check_moment(Problem(oracle.network({"X": 0}, ({"X": 1}, "1")), FALSE), None, BUDGET)
    [fact] = Sums.unknown(1, 1.0).facts([Expectation(number(value), "final")], Fraction(1), moments)
    assert fact.lower <= value <= fact.upper
