"""The numbering of listed states, and the jumps from them."""

import itertools

import numpy as np
import pytest
from phases_by_hand import BUDGET, listing_of, problem_of

from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE
from sbmlbound.kernel.certificate.phases.jumps import Jumps
from sbmlbound.kernel.errors import ProofError

THREE = problem_of(dict.fromkeys("XYZ", 0), [], until="X < 0")


@pytest.mark.parametrize("axes", [(range(2), range(3), range(4)), ((0, 2**29), (0, 2**29), (0, 1))])
def test_each_listed_state_has_a_place_of_its_own(axes):
    states = np.array(list(itertools.product(*axes))).T
    listing = listing_of(THREE, *states[:, :-1])
    places = listing.places(states)
    assert places.tolist() == [*range(states.shape[1] - 1), ESCAPE]
    assert (listing.counts == states[:, :-1]).all()


@pytest.mark.parametrize(
    ("problem", "rows"),
    [
        (problem_of({"X": 0}, []), [[2**53 + 1]]),
        (problem_of({"X": 0}, [({"X": 2**53 + 1}, "1")]), [[0]]),
        (THREE, [[0, 0, 0], [0, 2**32, 2**32 - 1], [0, 0, 2**32 - 1]]),
    ],
    ids=["a count", "a step", "two states with one number"],
)
def test_what_floats_or_keys_cannot_hold_is_not_listed(problem, rows):
    with pytest.raises(ProofError):
        listing_of(problem, *rows)


def test_a_firing_is_blocked_just_where_it_would_make_a_count_negative():
    problem = problem_of({"X": 0}, [({"X": -2}, "1")])
    jumps = Jumps(listing_of(problem, range(4)), problem.network.schedule.phases[0], 0.0, BUDGET)
    assert (jumps.sources.tolist(), jumps.places.tolist()) == ([2, 3], [0, 1])
