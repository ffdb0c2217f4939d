"""How far a Lyapunov function can grow before the last phase."""

import math
from fractions import Fraction

import pytest
from oracle import evaluate
from phases_by_hand import BUDGET, exp, problem_of
from timed_oracle import formula

from sbmlbound.kernel.certificate.phases.drift import _across, at_worst, check_drift, span_of
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.structure.claims import InvariantSet

X = Polynomial.linear({"X": Fraction(1)})
# X is made at the rate b + g X, and decays at the rate d X.
REACTIONS = [({"X": 1}, "b + g * X"), ({"X": -1}, "d * X")]
STILL, LAST = {"b": 0, "g": 0, "d": 0}, {"b": 0, "g": 0, "d": 1}


def drift(phases, growth, events=(), **ending):
    problem = problem_of({"X": 0}, REACTIONS, phases, events, until="X == 1", **ending)
    function = {"caps": [3], "linear": [[{"X": 1}, 1, 1]], "quadratic": None}
    stored = {"function": function, "growth": [[str(part) for part in pair] for pair in (*growth, (0, 0))]}
    return check_drift(problem, InvariantSet((), (None,)), stored, Fraction(phases[-1][0]), BUDGET)


def reset(**settings):
    return problem_of({"X": 0, "Y": 0}, [], [(0, settings)]).network.schedule.phases[0].reset


def test_the_bound_holds_the_mean_after_growth_and_doses():
    found = drift([(0, STILL | {"b": 2, "g": 1}), (1, LAST | {"X": "3 * X + 50"})], [(1, 2)])
    for start in (2, 1000):
        assert found.after_escape({"X": start}) >= 3 * ((start + 2) * exp(1) - 2) + 50


@pytest.mark.parametrize(
    ("first", "growth", "more"),
    [
        (STILL | {"g": 1}, (0, 5), {}),
        (LAST, (-1, 0), {}),  # true from time 0, but a path may escape later
        (STILL, (0, 0), {"events": [("X == 2", {"X": 1000})]}),
        (STILL, (0, 0), {"period": 2}),
    ],
    ids=["too slow", "shrinking", "an event", "a period"],
)
def test_a_false_growth_is_rejected(first, growth, more):
    with pytest.raises(ProofError):
        drift([(0, first), (1, LAST)], [growth], **more)


@pytest.mark.parametrize(
    ("value", "most"),
    [
        ("4 * X / 3 + 9 / 10", lambda count: math.ceil(Fraction(4 * count, 3) + Fraction(9, 10))),
        ("4 * X", lambda count: 4 * count),
        (("X + 2 * drawn", "binomial", "X", "1/2"), lambda count: 3 * count),
    ],
)
def test_a_reset_is_bounded_in_its_greatest_outcome(value, most):
    stretch, shift = _across(reset(X=value), X)
    assert all(stretch * count + shift >= most(count) for count in range(20))


@pytest.mark.parametrize("value", ["X * X", "Y", ("drawn", "poisson", "X")])
def test_a_reset_with_no_affine_bound_is_rejected(value):
    with pytest.raises(ProofError):
        _across(reset(X=value), X)


def test_rates_are_taken_at_their_worst_with_the_time_since_the_phase_began():
    reactions = [({"X": 1}, "k"), ({"X": -1}, "k * X")]
    problem = problem_of({"X": 0}, reactions, [(0, {"k": 0}), (10, {"k": "elapsed + t / 100"})])
    worst = at_worst(problem, problem.network.schedule.phases[1], (Fraction(11), Fraction(13)), X)
    rates = [evaluate(reaction.propensity, {"X": 1}) for reaction in worst.network.reactions]
    assert rates == [Fraction("3.13"), Fraction("1.11")]


def test_a_factor_that_may_be_0_does_not_hide_a_negative_rate():
    problem = problem_of({"X": 0}, [({"X": -1}, "k * (X - 2)")], [(0, {"k": "t"})])
    with pytest.raises(ProofError):
        at_worst(problem, problem.network.schedule.phases[0], (Fraction(0), Fraction(1)), X)


@pytest.mark.parametrize("factor", ["t - 1", "factorial(t)", "t * Y"])
def test_a_factor_with_no_sure_range_is_rejected(factor):
    times = Fraction(0), Fraction(2)
    with pytest.raises(ProofError):
        span_of(formula(factor), (times, times), {"X": (0, None)})


def test_a_dose_grows_in_the_phases_after_it():
    found = drift([(0, STILL | {"g": 1, "X": "X + 50"}), (1, LAST)], [(1, 0)])
    assert found.after_escape({"X": 0}) >= 50 * exp(1)


def test_a_draw_is_bounded_in_outcomes_too_rare_to_follow():
    assert _across(reset(X=("drawn", "poisson", "5")), X)[1] >= 100
