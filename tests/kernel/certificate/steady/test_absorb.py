"""Proofs that list too few states still hold the truth. A count falls from 3 to 0, in steps at a known rate."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import oracle
import pytest
from loosening import narrowing_roundings
from scipy.integrate import quad
from steady_by_hand import BUDGET, counts, falling, following, graph_of, hops, leg, listing, proved
from timed_oracle import formula, scheduled

from sbmlbound.kernel.certificate.masses.steady.absorb import above
from sbmlbound.kernel.certificate.masses.steady.absorption import Absorption
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure, read_occupier
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import ONE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation

GONE, ALL = formula("X == 0"), [1, 2, 3]
SUBJECTS = ["probability", "mean", "second_moment", "arrived_mean", "arrived_second_moment"]
STEADY = Problem(oracle.network({"X": 3}, ({"X": -1}, "1")), GONE)
COUNT, TIME = Expectation(formula("X"), "arrived"), Expectation(ONE, "accumulated")


def hastened(speed, *others, before=None):
    """The rate is 1 until the time 1."""
    chain = scheduled({"X": 3}, [({"X": -1}, "k"), *others], [(0, {"k": 1}), (1, {"k": speed})])
    return Problem(chain, GONE) if before is None else Problem(chain, GONE, formula(before))


@cache
def truth(speed, death=0):
    """From the density of the time of the third step."""

    def density(time, power):
        steps, rate = (time, 1) if time < 1 else (1 + speed * (time - 1), speed)
        return time**power * rate * steps**2 / 2 * math.exp(-steps - death * time)

    chance, *moments = (sum(quad(density, *ends, (k,))[0] for ends in ((0, 1), (1, 1 + 60 / speed))) for k in range(3))
    return dict(zip(SUBJECTS, [chance, *([math.inf] * 2 if death else moments), *moments], strict=True))


def check(found, true, is_tight=False):
    for subject, value in true.items():
        low, high = found[subject]
        assert low <= value * (1 + 1e-9), subject
        assert value * (1 - 1e-9) <= high, subject
        assert not is_tight or low >= high * (1 - 1e-9), subject


@pytest.mark.parametrize("states", [ALL, [2, 3], [3], [1]])
def test_the_paths_that_escape_are_paid_for(states):
    found = proved(STEADY, leg("absorb", listing(states), subjects=SUBJECTS, ending=falling(witnesses=None)))
    check(found, truth(1), states == ALL)
    assert found["second_moment"][1] < 12.001


@pytest.mark.parametrize("speed", [2, 50])
@pytest.mark.parametrize(("early", "late"), [(ALL, ALL), (ALL, [3]), ([3], ALL)])
def test_the_time_before_the_last_phase_and_the_paths_lost_in_it_are_paid_for(speed, early, late):
    keys = {"follow": following(early, most=3), "ending": falling(speed, witnesses=None)}
    found = proved(hastened(speed), leg("absorb", listing(late), subjects=SUBJECTS, **keys))
    check(found, truth(speed), early == late)
    assert found["second_moment"][1] < math.inf


@pytest.mark.parametrize(("early", "late"), [(ALL, ALL), (ALL, [2, 3]), ([2, 3], ALL)])
def test_paths_that_may_die_first(early, late):
    problem = hastened(2, ({"X": 10}, "0.25"), before="X > 3")
    found = proved(problem, leg("absorb", listing(late), subjects=SUBJECTS, follow=following(early)))
    true = truth(2, 0.25)
    check(found, true)
    check(found, {"probability": true["probability"]}, early == late)


@pytest.mark.parametrize("states", [ALL, [2, 3]])
def test_the_wait_that_prices_a_formula_is_the_whole_mean_time(states, monkeypatch):
    waits, given = [], Moments.given
    monkeypatch.setattr(Moments, "given", lambda self, wait: waits.append(wait) or given(self, wait=wait))
    keys = {"follow": following(range(4), most=3), "ending": falling(2, witnesses=None), "subjects": ["probability"]}
    found = proved(hastened(2), leg("absorb", listing(states), **keys), [TIME])
    check(found, {TIME: truth(2)["mean"], "probability": 1})
    assert waits[0] >= truth(2)["mean"]


def test_a_leg_that_keeps_the_arrived_paths_knows_no_passage_time():
    with pytest.raises(ProofError, match="no passage times"):
        proved(hastened(2), leg("absorb", listing(ALL), follow=following(range(4)), subjects=["mean"]), [COUNT])


def test_a_formula_is_not_asked_with_before():
    with pytest.raises(ProofError, match="`before`"):
        proved(Problem(STEADY.network, GONE, formula("X == 1")), leg("absorb", listing(ALL)), [COUNT])


def test_a_path_in_the_first_state_gathers_for_ever_if_it_stays():
    assert TIME not in proved(Problem(STEADY.network, formula("X == 9")), leg("absorb", listing(range(4))), [TIME])


def test_a_faint_jump_may_land_wherever_its_reaction_leads():
    chain = oracle.network({"X": 1}, ({"X": -1}, "1"), ({"X": 50}, "exp(-2000)"))
    start = Measure(counts([1]), (np.ones(1), np.ones(1)))
    assert Absorption(graph_of(Problem(chain, GONE), [1]), start, read_occupier({}, BUDGET)).corner()["X"] >= 51


def test_every_rounding_points_outward():
    assert all(above(Fraction(1, n)) >= Fraction(1, n) for n in (3, 10))
    problem = Problem(hops(1, {(1, 0): 1, (1, 2): 1, (2, 0): 1}), GONE)
    last = leg("absorb", listing([1]), subjects=["mean", "arrived_mean"])
    assert not narrowing_roundings(lambda: list(proved(problem, last).values()))
