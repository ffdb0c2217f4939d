"""However far V is from the solution, the check charges enough for that. The true values are closed forms."""

import itertools
import math
from contextlib import suppress
from fractions import Fraction

import pytest
from flint import ctx
from oracle import holds, network
from sdp_by_hand import SIDES, cut, facts, function, mean_of, problem, proof
from timed_oracle import scheduled
from whole_chain import ask, values

from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.errors import ProofError

BIRTHS = network({"X": 0}, ({"X": 1}, "1"))
STILL = network({"X": 0}, ({"X": 1}, "X"))
FLIPS = network({"X": 0}, ({"X": 1}, "1 - X"), ({"X": -1}, "X"))
QUEUE = [({"X": 1}, "1"), ({"X": -1}, "X")]
DRIFT = {"caps": [1], "linear": [[{"X": 1}, 1, 1]], "quadratic": [[{"X": 2}, 1, 1], [{"X": 1}, 3, 1]]}
ONE_BIRTH = problem(BIRTHS, "X >= 1")
LINES = list(itertools.product((-1, 0, 0.5, 1, 2), repeat=2))
DECAY = math.exp(-1)


def assert_all_hold(asked, proofs, true):
    """Each proof is refused or right, and some prove a finite bound. `true` may be a function of the horizon."""
    found = []
    for stored in proofs:
        with suppress(ProofError):
            found += facts(asked, stored)
    assert any(math.isfinite(fact.lower) or math.isfinite(fact.upper) for fact in found)
    assert [fact for fact in found if not holds(fact, true(fact.horizon) if callable(true) else true)] == []


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("measure", "true"),
    [
        ("mean", 1 - DECAY),
        ("probability", 1 - DECAY),
        ("second_moment", 2 - 4 * DECAY),
        ("arrived_mean", 1 - 2 * DECAY),
    ],
)
def test_a_passage_with_a_horizon(measure, true, side):
    assert_all_hold(ONE_BIRTH, (proof(measure, side, function(line), horizon=1) for line in LINES), true)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("text", "kind"), [("X", "final"), ("1 - X", "accumulated")])
def test_a_formula_at_the_horizon_and_at_earlier_times(text, kind, side):
    proofs = (proof(mean_of(text, kind), side, function(line), horizon=1, earlier=["1/2", "0"]) for line in LINES)
    assert_all_hold(ONE_BIRTH, proofs, lambda time: 1 - math.exp(-time))


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("measure", "true"), [("mean", 2), ("probability", 1), ("arrived_mean", 2)])
def test_two_births_with_no_horizon(measure, true, side):
    chance = {"chance": function(0.75, 0.875) if side == "lower" else function(1.25, 1.125)}
    proofs = (
        proof(measure, side, function(*pair), range(2), others=chance)
        for pair in itertools.product((-1, 0.5, 0.75, 1.25, 1.5, 3), repeat=2)
    )
    assert_all_hold(problem(BIRTHS, "X >= 2"), proofs, true)


@pytest.mark.parametrize("side", SIDES)
def test_a_second_moment_from_two_crude_functions(side):
    proofs = (
        proof("second_moment", side, function(second), others={"mean": function(first)})
        for first, second in itertools.product((0.5, 1, 2), (0, 1, 2, 4, 9))
    )
    assert_all_hold(ONE_BIRTH, proofs, 2)


def test_a_second_moment_pays_for_the_offset_of_the_mean_beyond_the_caps():
    """The chain lingers at 1, so the mean from beyond is far above the Lyapunov function X."""
    chain = network({"X": 1}, ({"X": 1}, "1"), ({"X": -1}, "X / 100 + X * (X - 1)"))
    mean, variance = (values(ask(chain, quantity, until="X <= 0"), cap=10)[0] for quantity in ("mfpt", "variance"))
    shared = {"counts": range(1, 2), "start": 1, "drift": DRIFT, "others": {"mean": function(200, offset=199.0)}}
    proofs = (proof("second_moment", "upper", function(v, offset=v - 4), **shared) for v in (40600.0, 90000.0))
    assert_all_hold(problem(chain, "X <= 0"), proofs, variance + mean**2)


def test_a_second_moment_pays_for_the_square_beyond_the_caps():
    """The passage is the busy period of an M/M/∞ queue."""
    true = 2 * math.e * sum(1 / (n * math.factorial(n)) for n in range(1, 20))
    shared = {"counts": range(1, 2), "start": 1, "drift": DRIFT, "others": {"mean": function(2, offset=1.0)}}
    proofs = (proof("second_moment", "upper", function(v, offset=v - 2), **shared) for v in (6.0, 12.0))
    assert_all_hold(problem(network({"X": 1}, *QUEUE), "X <= 0"), proofs, true)


def test_an_escape_pays_for_the_time_until_the_last_phase():
    """Ten units of births, and then n molecules take 1 + 1/2 + ... + 1/n to die."""
    chain = scheduled({"X": 1}, [({"X": 1}, "1 - k"), ({"X": -1}, "k * X")], [(0, {"k": 0}), (10, {"k": 1})])
    true = 10 + sum(math.exp(-10) * 10**n / math.factorial(n) / (k + 1) for n in range(60) for k in range(n + 1))
    shared = {"counts": range(1, 2), "start": 1, "lasts": [TICKS - 1], "drift": DRIFT, "growth": [["0", "1"]]}
    proofs = (proof("mean", "upper", function(v, 1), **shared) for v in (3, 23))
    assert_all_hold(problem(chain, "X <= 0"), proofs, true)


def mean_from_below_with_a_tail(horizon):
    return proof("mean", "lower", function(1), horizon=horizon, others={"tail": function(1)}, timed=False)


@pytest.mark.parametrize("horizon", ["1/100", "1/2", "3", "30"])
def test_a_function_without_time_pays_for_the_paths_that_outlast_the_horizon(horizon):
    assert_all_hold(ONE_BIRTH, [mean_from_below_with_a_tail(horizon)], lambda time: 1 - math.exp(-time))


def test_coarse_balls_only_raise_the_price_of_those_paths(monkeypatch):
    [fine] = facts(ONE_BIRTH, mean_from_below_with_a_tail(3))
    monkeypatch.setattr(ctx, "prec", 6)
    [coarse] = facts(ONE_BIRTH, mean_from_below_with_a_tail(3))
    assert 0 < coarse.lower < fine.lower


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(("text", "true"), [("min(X, 1)", 1 - DECAY), ("0 - min(X, 1)", DECAY - 1)])
def test_whatever_the_fare_of_an_escape(text, true, side):
    worth = 1 if side == "upper" else -1
    proofs = (
        proof(mean_of(text), side, function(worth * fare), horizon=1, price={"fare": str(fare), "moments": None})
        for fare in (0, 1, 2)
    )
    assert_all_hold(problem(BIRTHS), proofs, true)


@pytest.mark.parametrize("side", SIDES)
def test_the_range_of_a_formula_is_rounded_outward(side):
    [fact] = facts(ONE_BIRTH, proof(mean_of("1 / 3"), side, function(0), horizon=1))
    assert Fraction(fact.lower) <= Fraction(1, 3) <= Fraction(fact.upper)
    assert fact.upper - fact.lower < 1e-15


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("weight", [0.0, 1.0])
@pytest.mark.parametrize("stand_in", [0.75, 1.25])
def test_a_crude_enclosure_of_a_rate(stand_in, weight, side):
    """V is exact for the stand-in, and the true rate is 1."""
    asked = problem(network({"X": 0}, ({"X": 1}, "exp(X)")), "X >= 1")
    enclosures = {"r0": [[[stand_in], 0.3125, weight]]}
    assert_all_hold(asked, (proof("mean", side, function(v), enclosures=enclosures) for v in (1 / stand_in, 1.25)), 1)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("stand_in", [[1.5, 0.5], [1.25], [1.75]])
def test_a_rate_that_reads_time_in_a_later_phase(stand_in, side):
    asked = problem(scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": 0}), (1, {"k": "t"})]), "X >= 1")
    shared = {"horizon": 2, "lasts": [TICKS - 1], "courses": {"r0": [[stand_in, 1e-9 if stand_in[1:] else 0.8, 1.0]]}}
    proofs = (proof("probability", side, function(v, (v, 0)), **shared) for v in (0.25, 0.5, 0.75, 1))
    assert_all_hold(asked, proofs, 1 - math.exp(-1.5))


@pytest.mark.parametrize("side", SIDES)
def test_the_solution_itself_loses_nothing_through_two_different_resets(side):
    chain = scheduled({"X": 0}, [], [(0, {}), (1, {"X": "X + 1"}), (2, {"X": "X + 2"})])
    # The time that is left, from 0, 1 and 2 molecules in each phase.
    left = function((2, 1), (2, 1), (1, 0), (2, 1), (1, 0), (1, 0), (1, 0), (1, 0), (1, 0))
    stored = proof("mean", side, left, range(3), horizon=3, lasts=[TICKS - 1, 2 * TICKS - 1])
    [fact] = facts(problem(chain, "X >= 3"), stored)
    assert getattr(fact, side) == 2


@pytest.mark.parametrize("side", SIDES)
def test_every_tick_up_to_the_horizon_counts_and_none_after_it(side):
    """Nothing ever happens, so the mean is the horizon. Each V is right but for one tick."""
    asked, tick = problem(STILL, "X >= 1"), 1 / TICKS
    last_apart = {"cells": cut(1, [TICKS - 2], [0, 1]), "flows": [0, 0], "steps": [0, 0]}
    for main, cells in [(function((1 + tick, 0)), {}), (function((1 - tick, 0), (tick, 0)), last_apart)]:
        [fact] = facts(asked, proof("mean", side, main, horizon=1) | cells)
        assert 1 - 4 * tick <= getattr(fact, side) <= 1 + 4 * tick
        assert fact.lower <= 1 <= fact.upper


@pytest.mark.parametrize("side", SIDES)
def test_the_solution_itself_loses_nothing_with_rational_rates_and_a_curved_cut(side):
    """The chain leaves 2 at the rate 1, and 3 at the rate 1/2."""
    chain = network({"X": 2}, *[({"X": 1}, "1 / (2 * X - 2)")] * 2)
    stored = proof("mean", side, function(3, 2), range(2, 4), start=2)
    stored["flows"] = [[{"form": [[[2], 1], [[0], -1]]}, 0, None], 0]
    [fact] = facts(problem(chain, "X >= 4 or X <= 1"), stored)
    assert getattr(fact, side) == 3


@pytest.mark.parametrize("side", SIDES)
def test_an_arrival_in_a_later_phase_is_timed_from_0(side):
    asked = problem(scheduled({"X": 0}, [], [(0, {}), (1, {"X": 1})]), "X >= 1")
    proofs = (proof("arrived_mean", side, function(v, 0), horizon=2, lasts=[TICKS - 1]) for v in (0, 1, 2))
    assert_all_hold(asked, proofs, 1)


@pytest.mark.parametrize("side", SIDES)
def test_a_state_at_which_nothing_fires_is_an_exit_worth_0(side):
    asked = problem(network({"X": 1}, ({"X": 1}, "X"), ({"X": -1}, "X")), "X >= 2")
    pairs = itertools.product((-0.125, 0.125, 0.5), (0.25, 0.625, 0.875))
    assert_all_hold(asked, (proof("probability", side, function(*pair), range(2), start=1) for pair in pairs), 0.5)


def at_rest(*values, level=0.0, continuation=None):
    return function(*values, rest={"level": level, "continuation": continuation, "offset": 0.0})


@pytest.mark.parametrize("side", SIDES)
def test_a_steady_state_whatever_the_level(side):
    mains = (at_rest(0, v, level=level) for v in (0, 0.5) for level in (-2.0, 0.5, 2.0))
    assert_all_hold(problem(FLIPS), (proof(mean_of("X"), side, main, range(2)) for main in mains), 0.5)


def test_a_steady_state_counts_what_a_formula_is_worth_only_beyond_the_caps():
    main = at_rest(0, 0, continuation={"weights": ["1"], "power": 1, "scale": "1/64", "margin": "1/64"})
    stored = proof(mean_of("X >= 2"), "upper", main, range(2))
    assert_all_hold(problem(network({"X": 0}, *QUEUE)), [stored], 1 - 2 * DECAY)


@pytest.mark.parametrize("side", SIDES)
def test_a_start_at_rest_whatever_the_level(side):
    """Half of the paths need two births, and half need one."""
    shared = {"lasts": [0], "resting": {"invariants": [], "limits": [1]}}
    mains = (at_rest(0, v, 2, 1, level=level) for v in (0, -0.5) for level in (-2.0, 1.5, 4.0))
    proofs = (proof("mean", side, main, range(2), **shared) for main in mains)
    assert_all_hold(problem(BIRTHS, "X >= 2", resting=FLIPS), proofs, 1.5)
