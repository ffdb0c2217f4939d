"""The states below the caps, and those through which the chain may enter them, against enumeration."""

import itertools

import numpy as np
import oracle
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.core import entries, states_within
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet


def problem_of(start, *changes):
    return Problem(oracle.network(dict(zip("ABC", start, strict=False)), *((each, "1") for each in changes)), FALSE)


def up_to(caps):
    return list(itertools.product(*(range(cap + 1) for cap in caps)))


def within(start, invariants, caps, axes):
    invariant_set = InvariantSet(invariants, (None,) * len(caps))
    return sorted(map(tuple, states_within(problem_of(start), invariant_set, caps, axes, Budget(), 999).T.tolist()))


def test_the_states_within_the_caps_are_those_that_meet_the_invariants():
    random = np.random.default_rng(0)
    for _ in range(40):
        start, caps, weights = random.integers(0, 4, 3), random.integers(0, 5, 3), random.integers(-2, 3, (2, 3))
        true = [state for state in up_to(caps) if (weights @ state <= weights @ start).all()]
        assert within(start.tolist(), weights.tolist(), caps.tolist(), random.permutation(3).tolist()) == true


@pytest.mark.parametrize(("start", "weights"), [((0, 0), (-(2**58), -(2**58))), ((2**43, 0), (2**20, 1))])
def test_an_invariant_too_large_for_64_bits_loses_no_state(start, weights):
    assert within(start, [weights], (40, 20), (0, 1)) == up_to((40, 20))


@pytest.mark.parametrize(
    ("start", "caps", "axes", "words"),
    [
        ((0, 0), (2**53, 1), (0, 1), "cap is too large"),
        ((2**53, 0), (1, 1), (0, 1), "cap is too large"),
        ((0, 0), (1, 1), (0, 0), "each species once"),
    ],
)
def test_caps_that_cannot_be_listed_in_full_are_refused(start, caps, axes, words):
    with pytest.raises(ProofError, match=words):
        within(start, [], caps, axes)


@pytest.mark.parametrize("change", [(-2, 0, 0), (-1, 1, 0), (-1, -2, 1), (-3, 0, -1), (1, -1, 0)])
def test_the_entries_are_the_start_and_the_ends_of_jumps_from_beyond_the_caps(change):
    problem = problem_of((0, 1, 0), {name: step for name, step in zip("ABC", change, strict=True) if step})
    caps, limits = (3, 3, 2), (None, 3, 2)
    true = {(0, 1, 0), *(tuple(np.add(state, change).tolist()) for state in up_to((9, 3, 2)) if state[0] > 3)}
    found = entries(problem, InvariantSet((), limits), caps, np.array(up_to(caps)).T)
    assert true & set(up_to(caps)) <= set(itertools.compress(up_to(caps), found))
    assert found.sum() <= len(true & set(up_to(caps))) + 4 * (change[0] < 0)
