"""A clock that starts late, with the same rules at all times or under a schedule."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
from loosening import narrowing_roundings
from steady_by_hand import counts, falling, following, hops, leg, listing, proved, region
from timed_oracle import formula, scheduled

from sbmlbound.kernel.certificate.masses.steady.occupation import Measure
from sbmlbound.kernel.certificate.masses.steady.pulse import FLAG, flagged
from sbmlbound.kernel.certificate.masses.steady.start import given_start
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import ONE
from sbmlbound.kernel.model.network import Species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation

GONE, ALL = formula("X == 0"), [1, 2, 3]
# The clock starts with the chance 1/3, and then runs for the time 1/2.
FORK = Problem(hops(2, {(2, 1): 1, (2, 3): 1, (2, 4): 1, (1, 0): 2}), GONE, after=formula("X == 1"))
EVERY_STATE = [3, 2, 1, 0], [0, 1, 1, 1]


def late(states):
    start = {"rest": None, "clock": leg("absorb", listing(states))}
    return proved(FORK, leg("absorb", listing([1]), subjects=["mean"]), start=start)


def pulse(speed):
    """X falls from 3, at the rate 1 until the time 1. The clock runs from its first step to its last."""
    chain = scheduled({"X": 3}, [({"X": -1}, "k")], [(0, {"k": 1}), (1, {"k": speed})])
    return Problem(chain, GONE, after=formula("X <= 2"))


def pulse_leg(speed, early=EVERY_STATE, has_endings=True):
    ending = falling(speed, witnesses=None) if has_endings else None
    keys = {"clock": leg("absorb", listing([3]), ending=ending), "rise": "0", "moment": None, "ending": ending}
    return leg("pulse", listing(ALL), follow=following(*early, most=3), **keys)


def test_measures_are_conditional_on_the_start_of_the_clock():
    found = late([2, 3, 4])
    for (low, high), true in ((found["started"], Fraction(1, 3)), (found["mean"], 0.5)):
        assert high - 1e-9 < low <= true <= high


def test_a_clock_that_is_not_proved_to_start_measures_nothing():
    assert late([3]) == {"started": (0, 1)}


@pytest.mark.parametrize("least", [0.3, 0.7, 0.9])
def test_the_lost_mass_is_conditional_too(least):
    arrivals = Measure(counts([1]), (np.array([least]),) * 2, 0.1)
    assert given_start(arrivals, least, 1.0).lost >= Fraction(0.1) / Fraction(least)


def test_a_proof_that_the_clock_starts_is_none_that_it_never_does():
    chain = oracle.network({"X": 3}, ({"X": -1}, "X"))
    first, proof = formula("X == 3"), {"kind": "reach", "claim": "start"}
    with pytest.raises(ProofError, match="never to start"):
        proved(Problem(chain, GONE, after=first), leg("absorb", listing(ALL)), start={"never": proof})


@pytest.mark.parametrize("speed", [2, 50])
@pytest.mark.parametrize("early", [EVERY_STATE, ([3], [0])])
def test_the_length_of_a_pulse_counts_both_phases(speed, early):
    # The steps by the time t are Poisson. One or two have a chance whose integral is 2 − 4.5 / e up to the time 1.
    true = 2 - 4.5 / math.e + 4.5 / math.e / speed
    low, high = proved(pulse(speed), pulse_leg(speed, early))["mean"]
    assert low <= true <= high < (low + 1e-9 if early == EVERY_STATE else math.inf)


@pytest.mark.parametrize("rise", ["1", "0"])
def test_a_path_that_is_lost_as_it_waits_may_go_on_rising(rise):
    """From the time 1 on, X rises from 5 for the mean time 10. Then the clock starts, and X falls at the rate 1."""
    reactions = [({"X": 1}, "k * Z"), ({"Z": -1}, "k * Z / 10"), ({"X": -1}, "1 - Z")]
    chain = scheduled({"X": 5, "Z": 1}, reactions, [(0, {"k": 0}), (1, {"k": 1})])
    problem = Problem(chain, formula("X == 0 or Z == 1"), after=formula("Z == 0"))
    wait = {"region": region(None, 1), "wait": {"tops": [0, 1], "values": [0, 10], "scale": 1, "growth": [1, 0]}}
    drift = {"caps": [0, 0], "linear": [[{"X": 1}, 1, 1]], "quadratic": None}
    ending = {"region": region(None, 1), "drift": drift, "axes": [0, 1], "witnesses": None}
    keys = {"clock": leg("absorb", listing([5], [1]), ending=wait), "rise": rise, "moment": None, "ending": ending}
    low, high = proved(problem, leg("pulse", listing([5], [0]), follow=following([5], [1], [0]), **keys))["mean"]
    assert low <= 15 <= high
    assert high < 17 or rise == "0"


def test_every_rounding_points_outward():
    assert not narrowing_roundings(lambda: [late([2, 3])["started"]])
    last = pulse_leg(2, has_endings=False) | {"states": listing([2])}
    assert not narrowing_roundings(lambda: [proved(pulse(2), last)["mean"]])


def test_the_flag_of_the_clock_is_no_species_of_the_model():
    network = pulse(2).network
    with pytest.raises(ProofError, match="late clock"):
        flagged(replace(pulse(2), network=replace(network, species=(*network.species, Species(FLAG, FLAG, 1)))))


def test_a_pulse_accumulates_no_formula():
    with pytest.raises(ProofError, match="only at arrival"):
        proved(pulse(2), pulse_leg(2), [Expectation(ONE, "accumulated")])


def test_a_clock_does_not_start_twice():
    problem = replace(pulse(1), network=scheduled({"X": 3}, [({"X": -1}, "1")]))
    with pytest.raises(ProofError, match="started already"):
        proved(problem, pulse_leg(1), start={"rest": None, "clock": leg("absorb", listing([3]))})


@pytest.mark.parametrize(("after", "reason"), [(None, "not followed"), (formula("X <= 2"), "same rules")])
def test_the_phases_before_the_last_cannot_be_skipped(after, reason):
    with pytest.raises(ProofError, match=reason):
        proved(replace(pulse(2), after=after), leg("absorb", listing(ALL), subjects=["mean"]))
