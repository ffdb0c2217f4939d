"""The numbering of listed states, and the jumps from them."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from phases_by_hand import BUDGET, exp, is_within, listing_of, problem_of

from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE
from sbmlbound.kernel.certificate.phases.jumps import Jumps
from sbmlbound.kernel.certificate.phases.run import Run
from sbmlbound.kernel.errors import ProofError

THREE = problem_of(dict.fromkeys("XYZ", 0), [], until="X < 0")


@pytest.mark.parametrize("axes", [(range(2), range(5, 8), range(3, 7)), ((0, 2**29), (0, 2**29), (0, 1))])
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
        (THREE, (2**21 - 1) * np.eye(3)),
    ],
    ids=["a count", "a step", "two states with one number", "no number left for the end"],
)
def test_what_floats_or_keys_cannot_hold_is_not_listed(problem, rows):
    with pytest.raises(ProofError):
        listing_of(problem, *rows)


def test_a_firing_is_blocked_just_where_it_would_make_a_count_negative():
    problem = problem_of({"X": 0}, [({"X": -2}, "1")])
    jumps = Jumps(listing_of(problem, range(4)), problem.network.schedule.phases[0], 0.0, BUDGET)
    assert (jumps.sources.tolist(), jumps.places.tolist()) == ([2, 3], [0, 1])


def test_each_state_and_reaction_has_its_own_rate_in_time():
    problem = problem_of({"X": 0}, [({"X": 9}, "k + X"), ({"X": 10}, "2 * k + X * X")], [(0, {"k": "t"})])
    listing = listing_of(problem, range(3))
    run = replace(Run.start(problem, 1e-16, BUDGET), counts=listing.counts, mass=np.full(3, 0.25))
    run = run.advance(Fraction(1), listing, BUDGET)
    assert run.tally.slack < 1e-9
    for count, mass in enumerate(run.mass):
        assert is_within(mass, exp(-1.5 - count - count**2) / 4, run.tally.error, run.tally.slack)
