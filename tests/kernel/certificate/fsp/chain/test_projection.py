"""Where each jump of a listing leads, against dictionaries and sets."""

import itertools
import math
from fractions import Fraction

import numpy as np
import oracle
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.fsp.chain import projection
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, NOWHERE, TARGET, project, read_counts
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

pytestmark = pytest.mark.usefixtures("interpreter")


def problem_of(initial, *reactions, until, before=None):
    conditions = (FALSE if text is None else oracle.condition(text, initial) for text in (until, before))
    return Problem(oracle.network(initial, *reactions), *conditions)


def by_hand(problem, listed, box):
    """For each state that is kept, the end and the rate of each change."""
    network = problem.network

    def end_of(state):
        counts = dict(zip(network.ids, state, strict=True))
        if oracle.evaluate(problem.before, counts):
            return DEAD
        if oracle.evaluate(problem.target, counts):
            return TARGET
        if box and all(low <= count <= high for count, (low, high) in zip(state, box, strict=True)):
            return DEAD
        return state if state in listed else ESCAPE

    pending, jumps, unusable = [tuple(network.initial.values())], {}, set()
    while pending:
        if isinstance(state := pending.pop(), int) or state in jumps:
            continue
        jumps[state] = own = {}
        for reaction, change in zip(network.reactions, network.stoichiometry, strict=True):
            after = tuple(map(sum, zip(state, change, strict=True)))
            rate = min(after) >= 0 and oracle.evaluate(reaction.propensity, dict(zip(network.ids, state, strict=True)))
            if rate < 0:
                unusable.add(state)
            elif rate:
                own[change] = end_of(after), own.get(change, (0, 0))[1] + rate
        pending += [] if state in unusable else [end for end, _ in own.values()]
    hopeful = {TARGET, ESCAPE, *unusable}
    for _ in jumps:
        hopeful |= {state for state, own in jumps.items() if any(end in hopeful for end, _ in own.values())}
    names = dict.fromkeys(jumps.keys() - hopeful, DEAD) | dict.fromkeys(unusable, ESCAPE)
    return {
        state: {change: (names.get(end, end), rate) for change, (end, rate) in own.items()}
        for state, own in jumps.items()
        if state not in names
    }


def assert_as_by_hand(problem, listed, axes, box=None):
    found = project(problem, np.array(listed).T, axes, [box] if box else [], Budget())
    states, true = [*map(tuple, found.counts.T.tolist())], by_hand(problem, set(listed), box)
    assert sorted(states) == sorted(true)
    assert (states[found.start] if states else found.start) in (tuple(problem.network.initial.values()), DEAD)
    for index, state in enumerate(states):
        rows = zip(found.changes.tolist(), found.successors[:, index].tolist(), found.rates[:, index], strict=True)
        own = {tuple(change): (states[end] if end >= 0 else end, rate) for change, end, rate in rows if end != NOWHERE}
        assert own == true[state]
        for kind, rates in found.exits.items():
            assert rates[index] == sum(rate for end, rate in own.values() if end == kind)


@pytest.mark.parametrize("seed", range(6))
def test_any_listing_keeps_the_states_that_are_reached_and_have_a_way_out(seed):
    """Nothing fires at Y = 4, and a rate is negative at (4, 0). No reaction changes E."""
    problem = problem_of(
        {"X": 1, "Y": 1, "E": 0},
        ({"X": 1}, "4 - Y"),
        ({"X": 1}, "if(X == 4 and Y == 0, -1, (4 - Y) / 2)"),
        ({"X": -1}, "4 - Y"),
        ({"X": -2, "Y": 1}, "X * (4 - Y)"),
        ({"Y": -1}, "Y * (4 - Y) + E"),
        until="X >= 6",
        before="X + Y == 8 and Y != 3",
    )
    random = np.random.default_rng(seed)
    every = itertools.product(range(7), range(5), range(2))
    listed = [state for state in every if state == (1, 1, 0) or random.random() > seed / 20]
    random.shuffle(listed)
    axes = [*itertools.permutations(range(3))][seed]
    assert_as_by_hand(problem, listed, axes, ((0, 1), (2, 2), (0, 0)) if seed % 2 else None)


def test_the_first_state_leads_and_is_led_to_like_any_other():
    problem = problem_of(
        {"X": 1}, ({"X": -1}, "X"), ({"X": 3}, "1 - min(X, 1)"), ({"X": 1}, "max(X - 2, 0)"), until="X >= 4"
    )
    assert_as_by_hand(problem, [(0,), (1,), (2,), (3,)], [0])


@pytest.mark.parametrize("is_listed", [False, True])
def test_states_whose_keys_meet_are_told_apart(is_listed):
    """With these steps, the key of (2³² − 1, 1) wraps around to that of (0, 0)."""
    changes = {"A": 2**32 - 1, "B": 1}, {"B": 2**31 - 1}, {"B": 1}, {"B": -1}
    problem = problem_of({"A": 0, "B": 0}, *((change, "1") for change in changes), until="B >= 3")
    listed = [(0, 0), (0, 1), (0, 2), (2**32 - 1, 2), *[(2**32 - 1, 1)] * is_listed]
    assert_as_by_hand(problem, listed, [0, 1])


def test_a_faint_rate_is_an_escape_from_its_own_state_alone():
    problem = problem_of({"X": 0}, ({"X": 1}, "if(X == 1, 1e-120, 1)"), ({"X": -1}, "X"), until="X >= 2")
    found = project(problem, np.array([[0, 1]]), [0], (), Budget())
    assert found.successors[-1].tolist() == [NOWHERE, ESCAPE] and found.exits[ESCAPE][1] >= 1e-120


def test_a_state_whose_condition_is_in_doubt_is_an_escape_and_is_named():
    found = project(
        problem_of({"X": 2}, ({"X": 1}, "1"), until="1 / (X - 3) > 0"), np.array([[2, 3]]), [0], (), Budget()
    )
    assert found.successors.tolist() == [[ESCAPE]] and found.flaw.counts == {"X": 3}


@pytest.mark.parametrize(
    ("start", "step", "counts", "axes", "words"),
    [
        (0, 1, [[-1], [0]], [0, 1], "negative"),
        (0, 1, [[2**53 + 1], [0]], [0, 1], "too large"),
        (0, 2**53 + 1, [[0], [0]], [0, 1], "too large"),
        (2**53 + 1, 1, [[0], [0]], [0, 1], "too large"),
        (0, 1, [[0], [0]], [0, 0], "each species once"),
        (0, 1, [[0, 1, 0], [0, 0, 0]], [0, 1], "twice"),
    ],
)
def test_a_listing_that_cannot_be_trusted_is_refused(start, step, counts, axes, words):
    problem = problem_of({"X": start, "Y": 0}, ({"X": step}, "1"), ({"Y": 1}, "1"), until="Y >= 9")
    with pytest.raises(ProofError, match=words):
        project(problem, np.array(counts), axes, (), Budget())


def test_a_start_that_no_float_holds_is_refused():
    with pytest.raises(ProofError, match="too large"):
        projection.initial_state(oracle.network({"X": 2**53 + 1}))


@pytest.mark.parametrize(
    ("moves", "repeats"),
    [([[1]], [[2]]), ([[1], [1]], [2]), ([[1, 1]], [2, -1]), ([[1]], [10**9]), ([[0.5]], [2])],
)
def test_a_malformed_walk_is_refused(moves, repeats):
    with pytest.raises(ProofError):
        read_counts({"moves": np.array(moves), "repeats": np.array(repeats, np.int64)}, 1, Budget(memory_bytes=1e9))


@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_stored_array_must_be_finite(value):
    with pytest.raises(ProofError, match="finite"):
        projection.read_array(np.array([1.0, value]), np.float64)


def check_one_birth(**changes):
    states = {
        "moves": np.array([[0, 1]], np.int64),
        "repeats": np.array([1, 0], np.int64),
        "axes": [0],
        "dead_ends": [],
    }
    proof = {"kind": "states", "measures": ["probability"], "horizons": ["0", "1"], "states": states, "runaway": None}
    checker = Checker(problem_of({"X": 0}, ({"X": 1}, "1"), until="X >= 1"))
    return checker.check(proof | {"method": "uniformization", "steps": 20} | changes).facts


def test_a_start_that_is_listed_first_is_live():
    at_once, later = check_one_birth()
    assert (at_once.horizon, at_once.upper, later.horizon) == (0, 0, Fraction(1))
    assert later.lower <= 1 - math.exp(-1) <= later.upper < later.lower + 1e-9


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"measures": ["mean", "mean"]}, "twice"), ({"measures": ["mode"]}, "unknown"), ({"horizons": [None]}, "horizon")],
)
def test_a_question_that_a_listing_cannot_answer_is_refused(changes, words):
    with pytest.raises(ProofError, match=words):
        check_one_birth(**changes)
