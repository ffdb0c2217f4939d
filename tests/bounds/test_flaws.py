"""A rate that is undefined or negative at some states."""

import math

import pytest

import sbmlbound as sb
from sbmlbound.bounds import scheduler


def model(leak, law="1e-9 / (1 - Z)^2"):
    """Z appears at the rate `leak`, and then the law has no value."""
    return f"substanceOnly species X = 0, Z = 0; make: => X; 2; leak: => Z; {leak}; odd: => X; {law}"


@pytest.fixture(params=["states", "window"])
def method(request, monkeypatch):
    monkeypatch.setitem(scheduler.METHODS, "states", (request.param,))
    return request.param


@pytest.mark.parametrize(
    ("law", "fault"), [("1e-9 / (1 - Z)^2", "undefined"), ("piecewise(-1, Z == 1 && X == 0, 1e-9)", "negative")]
)
def test_a_state_that_few_paths_reach_is_an_escape_with_a_note(method, law, fault):
    bound = sb.probability(model(1e-6, law), until="X >= 1", horizon=1, method="states")
    # Those that meet Z first may or may not arrive.
    rate = 2 + 1e-9 + 1e-6
    stopped = 1 - math.exp(-rate)
    assert bound.status == "converged" and bound.lower <= stopped * (1 - 1e-6 / rate) < stopped <= bound.upper
    assert [note for note in bound.notes if f"'odd' has a rate that is {fault} at X = 0, Z = 1" in note]
    assert sb.verify(bound.certificate).upper == bound.upper


def test_it_is_an_error_where_such_states_decide_the_answer():
    with pytest.raises(sb.ModelError, match="'odd' has a rate that is undefined at X = 0, Z = 1"):
        sb.probability(model(1), until="X >= 1", horizon=1)


def test_they_decide_a_rare_event_even_if_few_paths_reach_them():
    with pytest.raises(sb.ModelError, match="undefined"):
        sb.probability(model(1e-6), until="X >= 18", horizon=1)


def test_they_decide_a_mean_with_no_horizon():
    with pytest.raises(sb.ModelError, match="undefined"):
        sb.mfpt(model(1e-9), until="X >= 3")
