import contextlib

import brute
import pytest
from brute import problem
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.bounds.structure.invariant_set import find_closed_sets, find_invariant_set
from sbmlbound.kernel.certificate.structure.invariant_set import (
    boxes_to_json,
    check_closed_sets,
    check_invariant_set,
    invariant_set_to_json,
)
from sbmlbound.kernel.errors import ProofError

BIRTHS = {"X": 0, "Y": 0}, ({"X": 1}, "1"), ({"X": -1}, "X"), ({"Y": 1}, "1"), ({"Y": -1}, "Y")
SIR = {"S": 100, "I": 5}, ({"S": -1, "I": 1}, "S * I"), ({"I": -1}, "I")
PREDATION = {"X": 50, "Y": 100}, ({"X": 1}, "X"), ({"X": -1, "Y": 1}, "X * Y"), ({"Y": -1}, "Y")


def checked_invariant_set(chain):
    invariant_set = find_invariant_set(chain)
    assert check_invariant_set(chain, invariant_set_to_json(invariant_set)) == invariant_set
    return invariant_set


@pytest.mark.parametrize(
    ("chain", "limits"),
    [
        (problem("X + 2*Y >= 30", *BIRTHS), (29, 14)),
        (problem("X == 15", *BIRTHS), (14, None)),
        (problem("X == 15", *BIRTHS, ({"X": 2}, "1")), (None, None)),
        (problem("X >= 5 or Y > 7", *BIRTHS), (4, 7)),
        (problem("X >= 5 and Y > 7", *BIRTHS), (None, None)),
        (problem("X >= 5", *BIRTHS, before="Y^2 >= 50"), (4, 7)),
        (problem("I <= 0", *SIR), (100, 105)),
        (problem("X <= 0", {"X": 3}, ({"X": 1}, "X * (1 - X / 10^6)"), ({"X": -1}, "X")), (10**6,)),
        (problem("X <= 0", {"X": 3}, ({"X": 2}, "(9 - X) * (8 - X)"), ({"X": -1}, "X")), (9,)),
        (problem("X >= 10", {"X": 0, "Y": 0}, ({"X": 1, "Y": 3}, "1"), ({"Y": -1}, "Y")), (9, 27)),
        (problem("X >= 9", {"X": 0, "Y": 0}, ({"X": 1}, "Y"), ({"Y": 1}, "X")), (0, 0)),
    ],
)
def test_limits_are_tight(chain, limits):
    assert checked_invariant_set(chain).limits == limits


def test_invariants_are_few():
    assert checked_invariant_set(problem("I <= 0", *SIR)).invariants == ((1, 1),)
    chain = problem("C >= 9", {"A": 20, "B": 0, "C": 0}, ({"A": -1, "B": 1}, "A"), ({"B": -1, "C": 1}, "B"))
    assert checked_invariant_set(chain).invariants == ((1, 1, 1), (-1, -1, -1))


def test_a_thousand_reactions():
    size = 500
    initial = {f"X{index}": 7 * (index == 0) for index in range(size + 1)}
    pairs = [(f"X{index}", f"X{index + 1}") for index in range(size)]
    reactions = [({a: -1, b: 1}, a) for pair in pairs for a, b in (pair, pair[::-1])]
    assert checked_invariant_set(problem(f"X{size} >= 3", initial, *reactions)).limits == (7,) * size + (2,)


def assert_holds(chain, invariant_set):
    for counts in brute.reachable(chain):
        assert brute.keeps_invariants(chain, invariant_set, counts)
        if brute.is_live(chain, counts):
            assert all(
                limit is None or n <= limit for n, limit in zip(counts.values(), invariant_set.limits, strict=True)
            )


def assert_dead(chain, box):
    def inside(counts):
        return all(
            low <= n and (high is None or n <= high) for n, (low, high) in zip(counts.values(), box, strict=True)
        )

    entries = [counts for counts in brute.reachable(chain, most=60) if inside(counts) and brute.is_live(chain, counts)]
    for entry in entries[:3] + entries[-3:]:
        assert not any(brute.arrived(chain, counts) for counts in brute.reachable(chain, entry, most=60))


@settings(max_examples=150)
@given(brute.problems())
def test_what_is_found_passes_the_check_and_is_true(chain):
    invariant_set = checked_invariant_set(chain)
    assert_holds(chain, invariant_set)
    boxes = find_closed_sets(chain, invariant_set)
    assert check_closed_sets(chain, invariant_set, boxes_to_json(boxes)) == boxes
    for box in boxes:
        assert_dead(chain, box)


@settings(max_examples=200)
@given(brute.problems(), st.data())
def test_any_guess_that_passes_is_true(chain, data):
    size = len(chain.network.ids)
    limits = data.draw(st.lists(st.none() | st.integers(2, 8), min_size=size, max_size=size))
    invariants = data.draw(st.lists(st.lists(st.integers(-1, 1), min_size=size, max_size=size), max_size=1))
    with contextlib.suppress(ProofError):
        assert_holds(chain, check_invariant_set(chain, {"invariants": invariants, "limits": limits}))
    guess = tuple(data.draw(brute.boxes(chain.network.ids)).values())
    with contextlib.suppress(ProofError):
        assert_dead(chain, *check_closed_sets(chain, find_invariant_set(chain), boxes_to_json((guess,))))


def test_limits_cannot_prove_each_other():
    twins = problem("X < 0", {"X": 0, "Y": 0}, ({"X": 1, "Y": 1}, "1"))
    with pytest.raises(ProofError, match="not proved to stay"):
        check_invariant_set(twins, {"invariants": [[1, -1], [-1, 1]], "limits": [5, 5]})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"invariants": [[1, 2]], "limits": [None, None]}, "raises a sum"),
        ({"invariants": [[1, 1]], "limits": [99, 105]}, "starts above"),
        ({"invariants": [[1, 1]], "limits": [100, 104]}, "not proved to stay"),
        ({"invariants": [], "limits": [100, 105]}, "not proved to stay"),
        ({"invariants": [], "limits": [100]}, "1 entries, not 2"),
    ],
)
def test_an_altered_invariant_set_is_rejected(data, message):
    with pytest.raises(ProofError, match=message):
        check_invariant_set(problem("I <= 0", *SIR), data)


@pytest.mark.parametrize(
    ("chain", "box"),
    [
        (problem("X >= 300", *PREDATION), ((0, 0), (0, None))),
        (problem("I >= 90", *SIR), ((0, None), (0, 0))),
        (problem("X == 9", {"X": 0}, ({"X": 1}, "1"), ({"X": 2}, "1")), ((9, None),)),
        (problem("X >= 9 and Y >= 4", {"X": 0, "Y": 7}, *BIRTHS[1:3], ({"Y": -1}, "Y")), ((0, None), (0, 3))),
        (problem("X >= 9", {"X": 5}, ({"X": 1}, "X * (X - 1)"), ({"X": -1}, "X")), ((0, 1),)),
    ],
)
def test_closed_sets_are_found(chain, box):
    assert box in find_closed_sets(chain, find_invariant_set(chain))


def test_a_chain_that_can_always_arrive_has_no_closed_set():
    for chain in (problem("X >= 9", *BIRTHS), problem("I <= 0", *SIR)):
        assert find_closed_sets(chain, find_invariant_set(chain)) == ()


def test_altered_and_malformed_data_is_rejected():
    chain = problem("I >= 90", *SIR)
    invariant_set = find_invariant_set(chain)
    for data in brute.malformed(invariant_set_to_json(invariant_set)):
        with pytest.raises(ProofError):
            check_invariant_set(chain, data)
    for data in (*brute.malformed([[[0, None], [0, 0]]]), [[[0, None], [0, 1]]], [[[0, None]]], [[[3, 2], [0, 0]]]):
        with pytest.raises(ProofError):
            check_closed_sets(chain, invariant_set, data)
