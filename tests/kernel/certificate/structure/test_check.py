import contextlib
import itertools
import json
import math

import brute
import pytest
from brute import problem
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.bounds.search import Goal, Search
from sbmlbound.bounds.structure.method import refine
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.certificate.structure.paths import can_repeat
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.settings import Settings

PREDATION = ({"X": 1}, "X"), ({"X": -1, "Y": 1}, "X * Y"), ({"Y": -1}, "Y")
EPIDEMIC = ({"S": -1, "I": 1}, "S * I"), ({"I": -1}, "I")
PAIRING = ({"P": -2, "D": 1}, "P * (P - 1)"), ({"P": 2, "D": -1}, "D")
ENZYME = ({"S": -1, "E": -1, "C": 1}, "S * E"), ({"C": -1, "E": 1, "P": 1}, "C"), ({"C": -1, "E": 1}, "C")
EXTINCTION = problem("X >= 300", {"X": 50, "Y": 100}, *PREDATION)
PARITY = problem("X <= 0", {"X": 10**6 + 1}, ({"X": 2}, "1"), ({"X": -2}, "X"))
# Nothing fires once X = Y, and no box says that.
DIAGONAL = problem("X >= 9", {"X": 3, "Y": 1}, ({"X": 1}, "(X - Y)^2"), ({"Y": 1}, "(X - Y)^2"))


def searched(chain, quantity="mfpt", horizon=None, pieces=4):
    question = Question(chain.network, quantity, chain.target, chain.before, (horizon,))
    search = Search(Ledger(question), Settings())
    goal = Goal(("mean" if quantity == "mfpt" else "probability",), (horizon,), 0.01)
    list(itertools.islice(refine(search, goal), pieces))
    return search


def proof_of(chain):
    [proof] = searched(chain).ledger.proofs()
    return json.loads(json.dumps(proof))


def test_a_start_in_the_target_takes_no_time():
    search = searched(problem("exp(X) > 2", {"X": 1}, ({"X": 1}, "1")), pieces=1)
    assert search.interval("mean", None) == search.interval("second_moment", 3) == (0, 0)
    assert search.interval("probability", 0) == (1, 1)


def test_before_wins_a_tie_at_the_start():
    search = searched(problem("X >= 1", {"X": 1}, ({"X": 1}, "1"), before="X == 1"), "probability", pieces=1)
    assert search.interval("probability", None) == (0, 0)
    assert "--before" in search.notes[0]


@pytest.mark.parametrize(
    ("chain", "words"),
    [
        (problem("D >= 151", {"P": 301, "D": 0}, *PAIRING), "a conservation law forbids it (2*D + P stays at 301)"),
        (problem("P == 0", {"P": 10**9 + 1, "D": 0}, *PAIRING), "conservation law"),
        (problem("I > 10^6", {"S": 10**6 - 5, "I": 5}, *EPIDEMIC), "I + S starts at 1000000, and no reaction raises"),
        (problem("X - Y >= 1", {"X": 0, "Y": 0}, ({"X": 1, "Y": 1}, "1"), ({"X": -1}, "X")), "X - Y starts at 0"),
        (problem("X <= 2", {"X": 3}, ({"X": 1}, "1")), "X starts at 3, and no reaction lowers it"),
        (PARITY, "parity"),
        (problem("X + Y == 7", {"X": 0, "Y": 0}, ({"X": 2}, "1"), ({"X": -1, "Y": 1}, "X")), "parity"),
        (
            problem("X == 2 and Y == 1", {"X": 0, "Y": 0}, ({"X": 1, "Y": 1}, "1"), ({"X": -2}, "1"), ({"Y": -2}, "1")),
            "parity",
        ),
        (problem("X >= 300", {"X": 0, "Y": 100}, *PREDATION), "no reaction that leads into it"),
        (problem("X >= 4", {"X": 0}, ({"X": 1}, "3 - X"), ({"X": -1}, "X")), "no reaction that leads into it"),
        (problem("X == 2.5", {"X": 0}, ({"X": 1}, "1")), "no molecule counts"),
    ],
)
def test_a_target_out_of_reach(chain, words):
    search = searched(chain, "probability", horizon=5)
    assert search.interval("probability", None) == (0, 0)
    assert words in search.notes[0]


@pytest.mark.parametrize(
    ("chain", "words"),
    [
        (EXTINCTION, "an extinction can come first (X = 0)"),
        (problem("X >= 10^9", {"X": 10**8, "Y": 10**8}, *PREDATION), "extinction"),
        (problem("I >= 90000", {"S": 10**5, "I": 5000}, *EPIDEMIC), "an extinction can come first (I = 0)"),
        (problem("P >= 90000", {"S": 10**5, "E": 1, "C": 0, "P": 0}, *ENZYME), "S = 0, C = 0"),
        (problem("X == 10^6", {"X": 0}, ({"X": 1}, "1"), ({"X": 2}, "1")), "closed set"),
        (problem("P >= 9", {"G": 0, "P": 0}, ({"G": 1}, "1 - G"), ({"P": 1}, "1 - G")), "G ≥ 1"),
        (DIAGONAL, "stuck (at X = 3, Y = 3)"),
    ],
)
def test_an_infinite_mean_is_explained(chain, words):
    search = searched(chain)
    assert search.interval("mean", None) == (math.inf, math.inf)
    assert search.interval("probability", None) == (0, 1)
    assert all(text in search.notes[0] for text in (words, "--horizon", "`probability`"))
    assert len(json.dumps(proof_of(chain))) < 500


def test_no_path_is_sought_where_there_is_a_horizon():
    assert not searched(EXTINCTION, horizon=5).ledger.proofs()


def test_a_closed_set_behind_the_target_does_not_count():
    assert not searched(problem("X == 3", {"X": 9}, ({"X": -1}, "X"))).ledger.proofs()


@settings(max_examples=150)
@given(brute.problems())
def test_claims_agree_with_enumeration(chain):
    search = searched(chain)
    states = brute.reachable(chain, most=100)
    if search.interval("probability", None).upper == 0:
        assert not any(brute.arrived(chain, counts) for counts in states)
    assert (search.interval("mean", None).upper == 0) == bool(brute.arrived(chain, states[0]))
    if len(states) < 40:
        hopeless = any(not any(brute.arrived(chain, y) for y in brute.reachable(chain, x)) for x in states)
        assert (search.interval("mean", None).lower == math.inf) == hopeless


@settings(max_examples=200)
@given(brute.problems(), st.data())
def test_a_repeated_block_is_judged_as_its_single_firings_are(chain, data):
    block = data.draw(st.lists(st.sampled_from(chain.network.reactions), min_size=1, max_size=2))
    times = data.draw(st.integers(1, 6))
    counts, possible = chain.network.initial, True
    for reaction in block * times:
        after = {name: count + dict(reaction.change).get(name, 0) for name, count in counts.items()}
        possible = possible and brute.is_live(chain, counts) and min(after.values()) >= 0
        possible = possible and brute.evaluate(reaction.propensity, counts) > 0
        counts = after
    assert can_repeat(chain, chain.network.initial, block, times, Budget()) == possible


@settings(max_examples=150)
@given(brute.problems(), st.data())
def test_any_guessed_congruence_that_passes_is_true(chain, data):
    ids = chain.network.ids
    congruence = [[data.draw(st.integers(0, 2)) for _ in ids], data.draw(st.integers(2, 3))]
    invariant_set = {"invariants": [], "limits": [None] * len(ids)}
    with contextlib.suppress(ProofError):
        Checker(chain).check(
            {"kind": "reach", "claim": "excluded", "envelope": invariant_set, "congruences": [congruence]}
        )
        assert not any(brute.arrived(chain, counts) for counts in brute.reachable(chain, most=100))


@pytest.mark.parametrize(
    ("chain", "altered"),
    [
        (EXTINCTION, [{"path": []}, {"path": [[[1], 49]]}, {"path": [[[1], 51]]}, {"path": [[[3], 1]]}]),
        (EXTINCTION, [{"path": [[[0], 250], [[1], 300]]}, {"path": [[[2], 100], [[1], 50]]}, {"path": [[[-2], 50]]}]),
        (EXTINCTION, [{"box": [[0, 50], [0, None]]}, {"claim": "start"}, {"claim": "other"}]),
        (PARITY, [{"congruences": []}, {"congruences": [[[1], 4]]}, {"congruences": [[[1], 0]]}]),
        (DIAGONAL, [{"path": []}, {"path": [[[1], 1]], "size": 1000}, {"size": 0}]),
    ],
)
def test_altered_and_malformed_proofs_are_rejected(chain, altered):
    good = proof_of(chain)
    assert Checker(chain).check(good).facts
    for proof in (*(data for data in brute.malformed(good) if data), *(good | change for change in altered)):
        with pytest.raises(ProofError):
            Checker(chain).check(proof)
