"""A rate that is undefined or negative at some states."""

import math

import pytest
from oracle import network, question

import sbmlbound as sb
from sbmlbound.answers.outcome import answer
from sbmlbound.bounds import scheduler
from sbmlbound.runtime.settings import Settings


def model(leak):
    """Z appears at the rate `leak`, and then the law has no value."""
    return f"substanceOnly species X = 0, Z = 0; make: => X; 2; leak: => Z; {leak}; odd: => X; 1e-9 / (1 - Z)^2"


@pytest.fixture(params=["states", "window"])
def method(request, monkeypatch):
    monkeypatch.setitem(scheduler.METHODS, "states", (request.param,))
    return request.param


@pytest.mark.parametrize(("law", "fault"), [("1e-9 / (1 - Z)", "undefined"), ("1e-9 - Z", "negative")])
def test_a_state_that_few_paths_reach_is_an_escape_with_a_note(method, law, fault):
    chain = network({"X": 0, "Z": 0}, ({"X": 1}, "2"), ({"Z": 1}, "1e-5"), ({"X": 1}, law))
    outcome = answer(question(chain, "probability", "X >= 1", 1), Settings(method="states", rtol=1e-4))
    # Those that meet Z first may or may not arrive.
    [(lower, upper)], rate = outcome.intervals, 2 + 1e-9 + 1e-5
    stopped = 1 - math.exp(-rate)
    assert outcome.status == "converged" and lower <= stopped * (1 - 1e-5 / rate) < stopped <= upper
    assert [note for note in outcome.notes if f"'r2' has a rate that is {fault} at X = 0, Z = 1" in note]


def test_the_certificate_of_such_an_answer_verifies():
    bound = sb.probability(model(1e-6), until="X >= 1", horizon=1)
    assert bound.status == "converged" and sb.verify(bound.certificate).upper == bound.upper


def test_it_is_an_error_where_such_states_decide_the_answer():
    with pytest.raises(sb.ModelError, match="'odd' has a rate that is undefined at X = 0, Z = 1"):
        sb.probability(model(1), until="X >= 1", horizon=1)


def test_they_decide_a_rare_event_even_if_few_paths_reach_them():
    with pytest.raises(sb.ModelError, match="undefined"):
        sb.probability(model(1e-6), until="X >= 18", horizon=1)


def test_they_decide_a_mean_with_no_horizon():
    with pytest.raises(sb.ModelError, match="undefined"):
        sb.mfpt(model(1e-9), until="X >= 3")
