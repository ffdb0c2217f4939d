"""The masses that a window gives: weights that are too low, and all the rest lost."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import oracle
import pytest
from phases_by_hand import BUDGET, CRUMB
from timed_oracle import formula
from tiny_chain import U, exact

from sbmlbound.kernel.certificate.fsp.window.tick import DELAYED, STATES, SUMS
from sbmlbound.kernel.certificate.masses.measure import Asked
from sbmlbound.kernel.certificate.masses.window import Survey
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation


def new_survey():
    asked = Asked((), (Expectation(formula("X"), "final"),), (Fraction(1),))
    problem = Problem(oracle.network({"X": 0}, ({"X": 1}, "1")), FALSE)
    return Survey(problem, {"axes": [0], "direction": [1]}, asked, BUDGET)


def masses_of(weights, delays, run_error=0.0, calendar_error=0.0, states=1, additions=0):
    survey, sums = new_survey(), np.zeros((len(delays), SUMS))
    sums[:, DELAYED], sums[:, STATES] = delays, states
    survey.run, survey.scales = SimpleNamespace(error=run_error, sums=sums), SimpleNamespace(weigh=lambda own: own)
    survey._calendar.error = calendar_error
    return survey._weigh(SimpleNamespace(result=lambda: (None, np.array(weights)), additions=additions))


@pytest.mark.parametrize(
    ("declared", "of_weights", "of_delays"),
    [
        ({"run_error": 2.0**-10}, Fraction(1, 1024), Fraction(1, 1024)),
        ({"calendar_error": 2.0**-10}, Fraction(1, 1024), 0),
        ({"additions": 1000}, 1000 * U, 0),
        ({"states": 1000}, 0, 1000 * U),
    ],
)
def test_each_declared_error_may_really_be_there(declared, of_weights, of_delays):
    masses, delayed = masses_of([0.75], [0.125], **declared), Fraction(1, 8) / (1 - of_delays)
    assert float(masses.weights[0]) <= Fraction(3, 4) * (1 - of_weights)
    assert masses.slack >= delayed
    assert masses.lost >= 1 - Fraction(masses.weights[0]) + delayed


def test_delays_too_small_to_change_their_sum_are_paid_for():
    delays = [0.125] + [CRUMB / 8] * 300
    assert masses_of([0.5], delays).slack >= exact(delays).sum()


def test_weights_whose_sum_rounds_up_hide_no_lost_mass():
    masses = masses_of([0.75] + [0.51 * 2.0**-53] * 300, [0.0])
    assert masses.lost >= 1 - exact(masses.weights).sum()


def test_a_survey_names_all_the_stages_that_it_has_followed(interpreter):
    survey, stages = new_survey(), [[1.0, 2.0, 1e-20, 0.0], [1.0, 3.0, 1e-20, 0.0]]
    for stage in stages:
        survey.advance(np.array([stage]))
    assert survey.stages == stages
