"""A sum of squares must fall outside its box, and each state of the box where it may not fall must be found."""

import itertools
from fractions import Fraction

import oracle
import pytest
from steady_by_hand import BUDGET, X, graph_of
from timed_oracle import formula

from sbmlbound.kernel.certificate.fsp.chain.projection import MAX_COUNT
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError
from sbmlbound.kernel.certificate.masses.steady.basin import (
    Basin,
    _around,
    _FallsBySquares,
    _least,
    check_basin,
    rising,
    states_in,
)
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet

Y = Polynomial.linear({"Y": 1})
ENDLESS = {"X": (0, None), "Y": (0, None)}


def plain(initial, *reactions):
    return Problem(oracle.network(initial, *reactions), FALSE)


def basin_of(problem, forms, caps, scale="1"):
    zeros = [0] * len(caps)
    data = {"centre": zeros, "forms": forms, "scale": scale, "lows": zeros, "caps": caps}
    return check_basin(problem, InvariantSet((), (None,) * len(caps)), data, BUDGET)


def test_completing_a_square_gives_the_least_value():
    assert _least((X - Y * 2 + 1) ** 2 * 3 + Y - 4, ["X"]) == Y - 4


@pytest.mark.parametrize("curvature", [0, -1])
def test_a_quadratic_that_is_not_convex_has_no_least_value(curvature):
    assert _least(X * X * curvature + X * Y, ["X"]) is None


def test_squares_prove_only_what_is_true():
    assert _FallsBySquares.doubtful((X - Y) ** 2 + Y, ENDLESS) is None
    assert _FallsBySquares.doubtful((X - Y) ** 2 - Y, ENDLESS) is not None


def test_a_sum_of_squares_is_accepted_where_it_falls():
    problem = plain({"X": 0}, ({"X": 1}, "3"), ({"X": -1}, "X"))
    assert basin_of(problem, [[1]], [4]).function == X * X
    with pytest.raises(ProofError, match="not proved to fall"):
        basin_of(problem, [[1]], [2])


@pytest.mark.parametrize("forms", [[[1, 0], [0, 0]], [[1, -1], [1, -1]]])
def test_a_function_that_is_blind_to_an_explosion_is_refused(forms):
    """It falls at each live state, but stays the same along the burst, which may explode before the target."""
    burst, target = ({"Y": 1}, "X == 0") if forms[1] == [0, 0] else ({"X": 1, "Y": 1}, "X <= Y")
    chain = oracle.network({"X": 3, "Y": 1}, ({"X": -1}, "1"), (burst, "Y^2"))
    with pytest.raises(ProofError, match="do not bound"):
        basin_of(Problem(chain, formula(target)), forms, [0, 0])


@pytest.mark.parametrize("scale", ["-1", "0"])
def test_a_chain_that_runs_off_has_no_basin_upside_down(scale):
    with pytest.raises(ProofError, match="positive scale"):
        basin_of(plain({"X": 0}, ({"X": 1}, "1")), [[1]], [0], scale)


def test_a_negative_rate_is_no_fall():
    with pytest.raises(ProofError, match="not proved to fall"):
        basin_of(plain({"X": 0}, ({"X": 1}, "5 - X")), [[1]], [5])


@pytest.mark.parametrize(("lows", "caps"), [((2, 1), (3, 2)), ((0, 2), (0, 2))])
def test_each_state_lies_once_in_the_box_or_around_it(lows, caps):
    problem = plain({"X": 0, "Y": 0})
    inside = states_in(Basin(X, lows, caps), problem, InvariantSet((), (None, None)), BUDGET, 99).T.tolist()
    for box in _around(ENDLESS, lows, caps):
        inside += map(
            list, itertools.product(*(range(a, 25 if b is None else min(25, b + 1)) for a, b in box.values()))
        )
    assert sorted(inside) == [[x, y] for x in range(25) for y in range(25)]


@pytest.mark.parametrize(
    ("weights", "start", "caps"),
    [
        ((1, 1, 0), (1, 1, 0), (2, 2, 0)),
        ((-(2**58), 0, 0), (0, 0, 0), (70, 0, 0)),
        ((2**63, 2**55 + 5, -(2**55)), (0, 1, 1), (0, 1, 1)),
    ],
)
def test_a_state_that_meets_an_invariant_is_kept_however_large_its_weights(weights, start, caps):
    problem, invariant_set = plain(dict(zip("XYZ", start, strict=True))), InvariantSet((weights,), (None,) * 3)
    kept = states_in(Basin(X, (0, 0, 0), caps), problem, invariant_set, BUDGET, 99).T.tolist()
    for state in itertools.product(*(range(cap + 1) for cap in caps)):
        assert list(state) in kept or sum(w * (x - s) for w, x, s in zip(weights, state, start, strict=True)) > 0


@pytest.mark.parametrize(("low", "cap"), [(0, 99), (MAX_COUNT, MAX_COUNT + 1)])
def test_a_box_too_large_or_too_far_is_refused(low, cap):
    with pytest.raises(TooManyStatesError):
        states_in(Basin(X, (low,), (cap,)), plain({"X": 0}), InvariantSet((), (None,)), BUDGET, 99)


def test_the_states_where_a_function_rises():
    # Q X = 3.5 − X.
    graph = graph_of(plain({"X": 0}, ({"X": 1}, "3.5"), ({"X": -1}, "X")), range(8))
    assert rising(graph, X).tolist() == [True] * 5 + [False] * 3


def test_a_function_may_rise_only_where_a_faint_jump_is():
    graph = graph_of(plain({"X": 1}, ({"X": 1}, "exp(-2000) * (X - 1)"), ({"X": -1}, "2")), [1, 2])
    assert rising(graph, X).tolist() == [False, True]


def test_a_fall_that_is_only_an_error_of_the_rates_does_not_count():
    graph = graph_of(plain({"X": 1}, ({"X": 1}, "1e6"), ({"X": -1}, "1e6")), [1])
    graph.rates, graph.error = graph.rates * (1 - 1e-3 * graph.changes), 1.001e-3
    assert rising(graph, X).all()


def test_a_fall_that_is_only_an_error_of_the_steps_does_not_count():
    """Q V = −0.9999 at each state, and each step of V is a small difference of vast numbers."""
    centre = 3**30
    rate = f"0.9999 / 1.37 / (2 * (X - {centre}) - 1)"
    graph = graph_of(plain({"X": 0}, ({"X": -1}, rate)), range(centre + 1, centre + 13))
    assert rising(graph, (X - centre) ** 2 * Fraction("1.37")).all()
