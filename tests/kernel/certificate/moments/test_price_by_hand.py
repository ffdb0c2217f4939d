"""Prices from written-down drifts, on measures for which they have little or no room."""

import math
from fractions import Fraction

import brute
import oracle
import pytest
from moments_by_hand import drift, moments
from timed_oracle import scheduled

from sbmlbound.kernel.certificate.moments.magnitude import magnitude
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation

STILL = drift([1], (0, 0))
CLIMB = oracle.network({"X": 0}, ({"X": 1}, "1"))


def price(proved, formula, horizon, mass=1.0, kind="final"):
    return proved.price(Expectation(brute.formula(formula), kind), None if horizon is None else Fraction(horizon), mass)


def at_least(count):
    return oracle.condition(f"X >= {count}", "X")


@pytest.mark.parametrize(
    "text", ["ceil(X / 3)", "floor(-X / 3)", "ln(X + 1/100)", "ln(X + 1)", "sqrt(X / 100)", "X^(3/2)", "X / (-2 - X)"]
)
def test_a_magnitude_is_at_least_the_size_of_its_formula(text):
    size = magnitude(formula := brute.formula(text), box := {"X": (0, None)})
    assert all(abs(oracle.evaluate(formula, x)) <= size.at(x) for x in brute.points(box))


@pytest.mark.parametrize("mass", [1.0, 0.3, 0.7, 5e-324, 2e-323])
@pytest.mark.parametrize("value", [Fraction(1, 3), Fraction(-5, 7), Fraction(1, 10)])
def test_the_price_of_a_constant_is_rounded_outward(value, mass):
    low, high = price(moments(Problem(CLIMB, FALSE), None), str(value), 1, mass)
    assert -math.inf < low <= value * Fraction(mass) <= high < math.inf


@pytest.mark.parametrize("count", [10**30 + 1, 3**70, 7**40])
def test_the_price_of_a_vast_count_is_rounded_outward(count):
    """The balls widen with each phase, and the count stays as it is."""
    network = scheduled({"X": count}, [], period=1)
    proved = moments(Problem(network, FALSE), drift(["1/3"], (0, "1e-9"), until=60))
    assert count <= price(proved, "X", 60)[1] < math.inf


def test_a_rare_path_may_carry_the_whole_mean():
    """A burst of 100 comes at the rate 1e-40."""
    network = oracle.network({"X": 0}, ({"X": 100}, "1e-40"))
    proved = moments(Problem(network, FALSE), drift([0.5], (0, "1e-18")))
    assert 100 * 0.9e-40 <= price(proved, "X", 1, 0.9e-40)[1] < math.inf


def test_the_firing_that_stops_a_path_may_pass_a_limit():
    proved = moments(brute.problem("X >= 7", {"X": 0}, ({"X": 3}, "1")), None, limits=[6])
    assert 9 <= price(proved, "X", None, kind="arrived")[1] < math.inf


def test_a_count_that_an_event_refills_is_priced_from_its_floor():
    network = scheduled({"X": 0}, [], events=[("X < 1", {"X": 900}, {"initially": False})])
    assert 900 <= price(moments(Problem(network, FALSE), STILL), "X", 1)[1] < math.inf


def test_a_start_at_rest_is_priced_from_where_the_resting_chain_settles():
    resting = oracle.network({"X": 0}, ({"X": 1}, "100"), ({"X": -1}, "X"))
    problem = Problem(oracle.network({"X": 0}), FALSE, resting=resting)
    proved = moments(problem, drift([1], (0, 172), caps=[280], fall=1), STILL)
    assert 100 <= price(proved, "X", 0)[1] < math.inf


def test_a_late_clock_is_priced_from_where_it_starts():
    problem = Problem(CLIMB, FALSE, after=at_least(50))
    proved = moments(problem, drift([1], (0, 2), caps=[49], fall=1), drift([1], (0, 2)))
    assert 50 <= price(proved.given(delay=50.0, started=1.0), "X", 0)[1] < math.inf
    assert price(proved.given(delay=50.0), "X", 0)[1] == math.inf


@pytest.mark.parametrize(("horizon", "kind"), [(1, "final"), (None, "arrived")])
def test_a_late_clock_has_no_price_under_a_schedule(horizon, kind):
    """The asked leg's phases would be counted from the wrong time."""
    network = scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": 1}), (5, {"k": 0})])
    claim = drift([1], (0, 2), (0, 0))
    proved = moments(Problem(network, at_least(9), after=at_least(1)), claim, claim)
    assert price(proved.given(wait=9.0, delay=9.0, started=0.5), "X", horizon, kind=kind)[1] == math.inf


def test_a_bound_on_the_paths_that_stop_prices_no_others():
    problem = brute.problem("X == 0", {"X": 5}, ({"X": -1}, "X"))
    proved = moments(problem, STILL)
    assert price(proved, "X + 1", None, kind="arrived")[1] < math.inf == price(proved, "X + 1", None)[1]
