"""The price of an escape for the paths that arrive: altered proofs are refused, or prove only what is true."""

import copy
import functools
import itertools
import math
from dataclasses import replace

import numpy as np
import oracle
import pytest
from arrivals import arrived, with_a_cut
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.rewards import POWERS
from sbmlbound.runtime.settings import Settings

FADING = [({"X": 1}, "0.6 * X"), ({"X": -1}, "X"), ({"Y": 1}, "X")]
CASES = {
    "fading": (oracle.network({"X": 2, "Y": 0}, *FADING), "Y >= 5"),
    "timed": (with_a_cut({"X": 2, "Y": 0}, FADING), "Y >= 5"),
    "growing": (oracle.network({"X": 1}, ({"X": 1}, "2 * X"), ({"X": -1}, "X")), "X <= 0"),
}


@functools.cache
def proved(name):
    asked = replace(oracle.question(CASES[name][0], "mfpt", CASES[name][1]), conditional=True)
    outcome = answer(asked, Settings(method="states", rtol=0.01, time_limit=120))
    assert outcome.status == "converged"
    return asked.problem, outcome.proofs[-1]


def altered(name, change, problem=None):
    own, proof = proved(name)
    change(proof := copy.deepcopy(proof))
    return Checker(problem or own).check(proof).facts


def truths(name):
    if name == "growing":
        return {"probability": 0.5, "arrived_mean": math.log(2) / 2, "mean": math.inf}
    return arrived(proved("fading")[0]) | {"mean": math.inf}


@pytest.mark.parametrize("name", ["fading", "growing"])
@settings(max_examples=15)
@given(kept=st.integers(1, 12))
def test_a_short_listing_pays_for_its_escapes(name, kept):
    def shorten(proof):
        ends = proof["states"]["repeats"].cumsum().clip(max=kept)
        proof["states"]["repeats"][:] = ends - [0, *ends[:-1]]
        proof["witnesses"] = None

    for fact in altered(name, shorten):
        assert oracle.holds(fact, truths(name)[fact.measure])


@pytest.mark.parametrize("kept", [1, 2, 3])
def test_a_short_run_pays_for_its_live_paths(kept):
    facts = altered("timed", lambda proof: proof.update(stages=proof["stages"][:kept], tail=None))
    assert all(oracle.holds(fact, truths("timed")[fact.measure]) for fact in facts)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("fading", lambda proof: proof["ending"].update(dead_ends=[[[3, None], [0, None]]]), "closed set"),
        ("fading", lambda proof: proof["ending"]["drift"].update(linear=[[{"X": 1}, 1, 10**6]]), "not proved to fall"),
        ("fading", lambda proof: proof.update(remainder=proof["ending"]), "no way to the target"),
        ("growing", lambda proof: proof["ending"].update(decay="0"), "not positive"),
        ("growing", lambda proof: proof["ending"].update(decay="1000"), "not proved to run away"),
        ("growing", lambda proof: proof["ending"]["runaway"].update(ratio="1/2"), "not proved to run away"),
        ("timed", lambda proof: proof.update(dead_ends=[[[3, None], [0, None]]]), "closed set"),
        ("timed", lambda proof: proof.pop("dead_ends"), "within reach"),
    ],
)
def test_a_false_claim_is_refused(name, change, words):
    with pytest.raises(ProofError, match=words):
        altered(name, change)


@pytest.mark.parametrize("name", CASES)
def test_the_time_until_a_path_ends_is_no_bound_on_the_whole_mean(name):
    facts = altered(name, lambda proof: proof.update(measures=["mean"], witnesses=None, tail=None))
    assert [fact.upper for fact in facts] == [math.inf]


@pytest.mark.parametrize("listed", [1, 3, 1000])
def test_times_within_a_stage_allow_for_the_mass_that_it_drops(listed):
    """The second stage lists fewer states than hold mass, and finds that some of them are dead."""

    def change(proof):
        walks = [
            as_walk(np.array(list(itertools.product(range(12), range(5)))[:size]).T) for size in (1000, 5 + 4 * listed)
        ]
        proof.update(
            stages=[["1", walks[0]], ["3", walks[1]]], horizons=["1/3", "3/2"], measures=list(POWERS), tail=None
        )

    plain = proved("fading")[0]
    for fact in altered("timed", change):
        true = (oracle.measures(plain, fact.horizon, 25) | arrived(plain, fact.horizon, 25))[fact.measure]
        assert oracle.holds(fact, true)
        assert listed < 1000 or fact.upper - fact.lower < 0.01
