"""Proofs that lack one step of their argument."""

import pytest
from oracle import network
from sdp_by_hand import facts, function, mean_of, problem, proof
from timed_oracle import scheduled

from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.errors import ProofError

BIRTHS = network({"X": 0}, ({"X": 1}, "1"))
DEATHS = network({"X": 1}, ({"X": -1}, "X"))
FLIPS = [({"X": 1}, "1 - X"), ({"X": -1}, "X")]
ONE_BIRTH = problem(BIRTHS, "X >= 1")
AT_MOST_ONE = {"invariants": [], "limits": [1]}
FROM_ONE = {"counts": range(1, 2), "start": 1}


def drift(cap):
    return {"caps": [cap], "linear": [[{"X": 1}, 1, 1]], "quadratic": None}


def refused(message):
    return pytest.raises(ProofError, match=message)


def test_a_mean_is_not_the_time_until_a_path_is_lost():
    with refused("may be lost"):
        facts(problem(BIRTHS, "X >= 2", before="X == 1"), proof("mean", "upper", function(1)))
    with refused("may be lost"):
        facts(problem(DEATHS, "X >= 2"), proof("mean", "upper", function(1), **FROM_ONE, dead_ends=[[[0, 0]]]))


def test_time_does_not_stand_still_for_a_second_moment():
    with refused("needs a horizon"):
        facts(ONE_BIRTH, proof("second_moment", "upper", function(0.5), timed=True))


def test_a_constant_does_not_end_a_wait():
    asked = problem(network({"X": 0}, *FLIPS), "X >= 1", after="X >= 2")
    with refused("wait for the first condition"):
        facts(
            asked,
            proof(
                "mean", "lower", function(9, 9, 0, 0), range(2), lasts=[0], envelope=AT_MOST_ONE, flows=[0, 0, 0, None]
            ),
        )


def test_a_constant_does_not_leave_a_trap():
    with refused("not proved to stop"):
        facts(problem(network({"X": 0}, *FLIPS), "X >= 2"), proof("probability", "lower", function(1, 1), range(2)))


def test_a_constant_does_not_leave_a_trap_in_a_last_phase():
    asked = problem(scheduled({"X": 0}, FLIPS, [(0, {}), (1, {})]), "X >= 2")
    with refused("not proved to stop"):
        facts(asked, proof("probability", "lower", function(1, 1, 1, 1), range(2), lasts=[TICKS - 1]))


def test_a_function_says_nothing_about_a_time_after_its_horizon():
    with refused("earlier time"):
        facts(ONE_BIRTH, proof(mean_of("X"), "lower", function((0.5, 0)), horizon=1, earlier=["1025/1024"]))


def test_a_function_serves_no_earlier_time_if_rates_change():
    asked = problem(scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "t"})]), "X >= 1")
    stored = proof(mean_of("X"), "lower", function(0), horizon=1, courses={"r0": [[[0.5, 0.5], 1e-9, 0.0]]})
    assert facts(asked, stored)
    with refused("earlier time"):
        facts(asked, stored | {"earlier": ["1/2"]})


def test_a_function_serves_no_earlier_time_after_a_wait():
    asked = problem(BIRTHS, "X >= 2", after="X >= 1")
    stored = proof(mean_of("X"), "lower", function(0, 0, 1, 1), range(2), horizon=1, lasts=[0], flows=[0, None, 0, 0])
    assert facts(asked, stored)
    with refused("earlier time"):
        facts(asked, stored | {"earlier": ["1/2"]})


@pytest.mark.parametrize(("kind", "too_low"), [("accumulated", -1.0), ("arrived", 4.0)])
def test_a_continuation_must_cover_what_a_path_is_worth_where_it_stops(kind, too_low):
    asked, beyond = problem(DEATHS, "X <= 0"), {"weights": ["1"], "power": 1, "scale": "8", "margin": "1"}
    stored = proof(mean_of("5", kind), "upper", function(6, offset=5.0), **FROM_ONE, continuation=beyond)
    assert facts(asked, stored)[0].upper >= 5
    with refused("too low where a path stops"):
        facts(asked, stored | {"functions": {"main": function(6, offset=too_low)}})


def test_an_escape_before_the_last_phase_is_not_worth_less_than_nothing():
    asked = problem(scheduled({"X": 1}, [({"X": -1}, "X")], [(0, {}), (1, {})]), "X <= 0")
    stored = proof(
        "mean", "upper", function(0.5, 0.5), **FROM_ONE, lasts=[TICKS - 1], drift=drift(1), growth=[["0", "0"]]
    )
    assert facts(asked, stored)[0].upper >= 1
    with refused("may be negative"):
        facts(asked, stored | {"functions": {"main": function(0.5, 0.5, offset=-0.5)}})


def test_a_lyapunov_function_is_not_negative_one_firing_below_the_counts_beyond_the_caps():
    with refused("may be negative"):
        facts(problem(DEATHS, "X <= 0"), proof("mean", "upper", function(1, offset=-1.5), **FROM_ONE, drift=drift(1)))


def test_a_lyapunov_function_serves_only_beyond_its_own_caps():
    asked = problem(network({"X": 1}, ({"X": 1}, "9"), ({"X": -1}, "X")), "X <= 0")
    with refused("lower than the Lyapunov function needs"):
        facts(asked, proof("mean", "upper", function(10, offset=9.0), **FROM_ONE, drift=drift(9)))


def test_a_start_in_the_target_is_not_left_unchecked():
    with refused("start is not a live state"):
        facts(problem(BIRTHS, "X <= 0"), proof("mean", "lower", function(9), flows=[None]))


def test_a_reset_may_jump_over_the_target_that_gives_a_limit():
    asked = problem(scheduled({"X": 0}, [], [(0, {}), (1, {"X": 5})]), "X == 1")
    stored = proof("probability", "lower", function(1, 0), horizon=2, lasts=[TICKS - 1])
    with refused("reset has a limit"):
        facts(asked, stored | {"envelope": {"invariants": [], "limits": [0]}})


def test_no_invariant_holds_a_species_that_is_reset():
    asked = problem(scheduled({"X": 0}, [], [(0, {}), (1, {"X": 1})]), "X >= 2")
    stored = proof("mean", "upper", function((2, 1), (2, 1), (1, 0), (1, 0)), range(2), horizon=2, lasts=[TICKS - 1])
    assert facts(asked, stored)[0].upper == 2
    with refused("claimed never to rise"):
        facts(asked, stored | {"envelope": {"invariants": [[1]], "limits": [None]}})


def test_a_stand_in_for_a_factor_of_time_holds_to_the_end_of_the_last_tick():
    def with_a_line_up_to(end):
        return proof("mean", "lower", function(0), horizon=1, courses={"r0": [[[end / 2, end / 2], 0.1 / TICKS, 0.0]]})

    asked = problem(scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "t"})]), "X >= 1")
    assert facts(asked, with_a_line_up_to(1))
    with refused("within its enclosure in time"):
        facts(asked, with_a_line_up_to(1 - 1 / TICKS))


def test_a_wait_after_a_rest_leads_to_the_first_tick_of_the_clock():
    """X stays at 1, so the mean is the horizon. While waiting, V is half a tick less."""
    asked = problem(network({"X": 0}, FLIPS[0]), "X >= 2", after="X >= 1", resting=network({"X": 0}))
    main = function(0, 0, 1 - 0.5 / TICKS, 0, (1, 0), (1, 0), rest={"level": 0.0, "continuation": None})
    shared = {"horizon": 1, "lasts": [0, 1], "flows": [0, 0, 0, None, 0, 0], "resting": AT_MOST_ONE}
    assert facts(asked, proof("mean", "lower", main, range(2), **shared))
    with refused("wait for the first condition"):
        facts(asked, proof("mean", "upper", main, range(2), **shared))


@pytest.mark.parametrize(("axis", "species"), [("1/2", "2"), ("1", "2")])
def test_the_coordinates_must_be_whole_and_give_the_counts_back(axis, species):
    with refused("coordinates do not follow"):
        facts(ONE_BIRTH, proof("mean", "lower", function(1), axes=[[axis]], species=[[species]]))


@pytest.mark.parametrize(("rate", "message"), [("X - 1", "may be negative"), ("1 / (X - 1)", "may be")])
def test_a_negative_rate_does_not_enter_the_inequality(rate, message):
    asked = problem(network({"X": 0}, ({"X": 1}, "2"), ({"X": 1}, rate)), "X >= 1")
    with refused(message):
        facts(asked, proof("mean", "lower", function(1)))
