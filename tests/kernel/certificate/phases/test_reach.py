"""A core must hold every live state that the chain can be in."""

import numpy as np
import pytest
from phases_by_hand import BUDGET, problem_of

from sbmlbound.kernel.certificate.phases.reach import across, check_envelope, reachable, turn_of
from sbmlbound.kernel.errors import ProofError

BIRTH = [({"X": 1}, "1")]
UNDEFINED_AT_2 = "X >= 9 or 1 / (X - 2) > 5"


def test_a_dose_breaks_an_invariant():
    problem = problem_of({"X": 1}, [({"X": -1}, "X")], [(0, {}), (1, {"X": 5})], until="X == 0")
    with pytest.raises(ProofError):
        check_envelope(problem, {"invariants": [[1]], "limits": [1]})


def test_a_limit_that_the_target_implies_survives_a_dose():
    problem = problem_of({"X": 0}, BIRTH, [(0, {}), (1, {"X": 5})])
    assert check_envelope(problem, {"invariants": [], "limits": [8]}).limits == (8,)


def test_a_turn_has_the_lengths_of_the_phases_that_repeat():
    problem = problem_of({"X": 0}, [], [(0, {}), (12, {}), (13, {})], period=5, repeat_from=1)
    assert [(phase.start, length) for phase, length, _ in turn_of(problem)] == [(12, 1), (13, 4)]


@pytest.mark.parametrize(
    "problem",
    [
        problem_of({"X": 0}, [], [(0, {"X": ("drawn", "poisson", "1")})]),
        problem_of({"X": 0}, [], [(0, {"X": "X - 1"})]),
        problem_of({"X": 0}, [], [(0, {"X": 2})], until=UNDEFINED_AT_2),
        problem_of({"X": 0}, BIRTH, until=UNDEFINED_AT_2),
        problem_of({"X": 0}, [({"X": 1}, "exp(-400)")]),
        problem_of({"X": 0}, BIRTH, events=[("X == 1", {"X": ("9 + drawn", "poisson", "1")})]),
    ],
    ids=["a draw", "a fault", "undecided after a cut", "undecided after a firing", "a faint rate", "an event's draw"],
)
def test_states_are_not_listed_in_part(problem):
    with pytest.raises(ProofError):
        reachable(problem, BUDGET)


def test_a_fault_at_a_cut_is_not_passed_over_like_a_rare_outcome():
    problem = problem_of({"X": 0}, [], [(0, {"X": "X - 1"})])
    with pytest.raises(ProofError):
        across(problem, np.array([[0]]), None, problem.network.schedule.phases, BUDGET, whole=False)
