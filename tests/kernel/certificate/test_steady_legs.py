"""An ending speaks only of paths that are in some state, and a mean stays within the range of its formula."""

import math
from dataclasses import replace

import numpy as np
import oracle
import pytest
from timed_oracle import formula, scheduled

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.runtime.settings import Settings

GONE, DECAY = formula("X == 0"), ({"X": -1}, "X")
# Waits of mean 1 / n² add up to less than 1 with this chance, by Jacobi's theta function.
SURVIVES = 2 * sum((-1) ** (n + 1) * math.exp(-n * n) for n in range(1, 9))
ENDING = {
    "region": {"envelope": {"invariants": [], "limits": [None]}, "floors": [0], "congruences": []},
    "drift": {"caps": [3], "linear": [[{"X": 1}, 1, 1]], "quadratic": None},
    "axes": [0],
}


def grows_then_decays(births):
    return scheduled(
        {"X": 1}, [({"X": 1}, f"k * {births}"), ({"X": -1}, "(1 - k) * X")], [(0, {"k": 1}), (1, {"k": 0})]
    )


def walk(counts):
    return as_walk(np.array([counts]))


def proof(leg, growth=None, expectations=(), **keys):
    follow = {"leg": "follow", "negligible": 1e-20, "stages": [["1", walk(range(30)), None]], "growth": growth}
    last = {"leg": leg, "states": {**walk(range(30)), "axes": [0]}, "witnesses": {}, "follow": follow, "ending": ENDING}
    asked = {"measures": [], "expectations": list(map(expectation_to_json, expectations)), "horizons": [None]}
    return {"kind": "masses", **asked, "moment": None, "start": None, "last": last | keys}


def growth(until="1"):
    pairs = [["2", "0"]] * (2 if until == "1" else 1)
    drift = {"weights": ["1/4"], "until": until, "growth": pairs, "return": None, "wait": None}
    return {"envelope": ENDING["region"]["envelope"], "drift": drift}


def extinction(leg, births, stored):
    chain = grows_then_decays(births)
    if leg == "absorb":
        problem, keys = Problem(chain, GONE), {"dead_ends": None, "subjects": ["probability"]}
    else:
        problem = Problem(chain, FALSE)
        keys = {"expectations": [Expectation(GONE, "final")], "anchors": walk([0]), "returns": []}
    [fact] = Checker(problem).check(proof(leg, stored, **keys)).facts
    return fact


@pytest.mark.parametrize("leg", ["absorb", "settle"])
@pytest.mark.parametrize("stored", [None, {**growth(), "drift": None}])
def test_paths_that_explode_before_the_last_phase_do_not_die_out(leg, stored):
    fact = extinction(leg, "X^2", stored)
    assert SURVIVES - 0.03 < fact.lower <= SURVIVES <= fact.upper <= 1


@pytest.mark.parametrize("leg", ["absorb", "settle"])
def test_a_bound_on_the_growth_is_checked_and_must_last(leg):
    assert extinction(leg, "X", growth()).lower == 1
    assert extinction(leg, "X", growth("1/2")).lower < 1
    with pytest.raises(ProofError):
        extinction(leg, "X^2", growth())


def solved(question):
    return answer(question, Settings(method="states", no_estimate=True, rtol=1e-3, time_limit=600))


def test_a_pulse_is_sure_to_end_only_if_it_cannot_explode():
    question = Question(grows_then_decays("X"), "probability", GONE, after=formula("X >= 1"))
    outcome = solved(question)
    assert outcome.intervals == ((1, 1),)
    [stored] = (each for each in outcome.proofs if each["kind"] == "masses")
    stored["last"]["moment"] = stored["last"]["follow"]["growth"] = None
    explosive = replace(question, network=grows_then_decays("X^2"))
    [interval] = conclude(explosive, Checker(explosive.problem).check(stored).facts)
    assert 0.5 < interval.lower <= SURVIVES <= interval.upper


def test_paths_that_run_off_at_rest_are_not_sure_to_arrive():
    resting = oracle.network({"X": 1}, ({"X": 1}, "1.5 * X"), DECAY)
    outcome = solved(Question(oracle.network({"X": 1}, DECAY), "probability", GONE, resting=resting))
    assert 0.6 < outcome.intervals[0].lower <= 2 / 3


def test_two_endless_classes_at_rest_are_sure_to_arrive():
    start, fork = {"X": 0, "Y": 1, "Z": 0}, [({"Y": -1, "Z": 1}, "Y"), ({"Y": -1}, "Y")]
    resting = oracle.network(start, *fork, ({"X": 1}, "3 + Z"), DECAY)
    chain = oracle.network(start, *fork, ({"X": -1}, "X * (1 + Z)"))
    assert solved(Question(chain, "probability", GONE, resting=resting)).intervals == ((1, 1),)


def test_an_event_with_no_outcome_is_no_way_back():
    event = "X == 2", {"X": ("5 * drawn - 2", "binomial", "1", "0.5")}
    chain = scheduled({"X": 0}, [({"X": 1}, "1"), DECAY], None, [event])
    ending = {**ENDING, "drift": {"caps": [2], "linear": [], "quadratic": None}}
    stored = proof("absorb", follow=None, dead_ends=None, subjects=["probability"], ending=ending)
    with pytest.raises(ProofError, match="unusable"):
        Checker(Problem(chain, formula("X >= 3"))).check(stored)


@pytest.mark.parametrize(("text", "ends"), [("X >= 0", (0, 1)), ("0 - min(X + 2, 2)", (-2, 0))])
def test_a_wide_interval_stays_within_the_range_of_its_formula(text, ends):
    wanted = [Expectation(formula(text), "final")]
    stored = proof("follow", expectations=wanted, negligible=1e-3, stages=[["1", walk([0, 1]), None]])
    problem = Problem(oracle.network({"X": 0}, ({"X": 1}, "1")), FALSE)
    [fact] = Checker(problem).check({**stored, "horizons": ["1"]}).facts
    assert ends[0] <= fact.lower <= sum(ends) <= fact.upper <= ends[1]
