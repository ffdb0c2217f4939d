"""Poor proofs by the window leg still give true bounds, and the search's run serves only its own proof."""

import math

import numpy as np
import pytest
from oracle import network
from whole_chain import ask

from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.certificate.masses.loans import Surveyor

BIRTHS = network({"X": 0}, ({"X": 1}, "1"))


@pytest.fixture(autouse=True)
def _compiled():
    import numba  # noqa: F401


def proof(asked, ticks, clock, threshold=1e-30):
    last = {"leg": "window", "axes": [0], "direction": [1], "stages": np.array([[ticks, clock, threshold, 0.0]])}
    wanted = list(map(expectation_to_json, asked.expectations(asked.horizons[0])))
    subjects = {"measures": [], "expectations": wanted, "horizons": list(map(str, asked.horizons))}
    return {"kind": "masses", **subjects, "moment": None, "start": None, "last": last}


def facts(chain, of, *stage):
    asked = ask(chain, of=of, at=1)
    return Checker(asked.problem).check(proof(asked, *stage)).facts


def test_a_delay_in_an_earlier_tick_is_paid_for():
    # The slowed chain comes to X = 1 later, so it is there more often than the true one.
    [fact] = facts(network({"X": 0}, ({"X": 1}, "if(X < 1, 10, 1)")), "X == 1", 60, 9.9)
    true = 10 / 9 * (math.exp(-1) - math.exp(-10))
    assert true - 0.03 < fact.lower <= true <= fact.upper < true + 0.03


def test_counts_that_explode_have_no_finite_mean():
    above, below, few = facts(network({"X": 1}, ({"X": 1}, "X^2")), ["X", "0 - X", "X == 1"], 1500, 1000)
    assert above.upper == math.inf and below.lower == -math.inf
    assert few.lower <= math.exp(-1) <= few.upper


@pytest.mark.parametrize("text", ["1 / (X - 2)", "1 / (X - 30)", "2^(X^2)"])
def test_a_formula_with_no_mean_has_no_upper_bound_even_if_the_window_never_sees_why(text):
    [fact] = facts(BIRTHS, text, 60, 5, 1e-10)
    assert fact.upper == math.inf


@pytest.mark.parametrize(
    ("of", "at", "ticks"), [("X == 0", 1, 60), ("X == 2", 1, 60), ("X == 0", 2, 60), ("X == 0", 1, 3)]
)
def test_the_run_of_the_search_gives_what_a_fresh_check_does(of, at, ticks):
    followed, asked = ask(BIRTHS, of="X == 0", at=1), ask(BIRTHS, of=of, at=at)
    checker, own, other = Checker(asked.problem), proof(followed, 60, 5), proof(asked, ticks, 5)
    Surveyor(checker, own).advance(own["last"]["stages"])[:] = 0
    assert checker.check(other).facts == Checker(asked.problem).check(other).facts
