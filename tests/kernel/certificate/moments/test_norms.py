"""Each rule for the p-norm of the size p + w·x, on chains whose law is known and for which the rule has little room."""

import math
from fractions import Fraction

import brute
import numpy as np
import oracle
import pytest
import timed_oracle
from flint import arb
from moments_by_hand import drift, moments
from scipy import stats
from timed_oracle import scheduled

from sbmlbound.kernel.certificate.moments import norms
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

# S rises at the rate 1, and stops the chain.
SWITCH = {"tops": [1, 0], "values": [1, 0], "scale": 1, "growth": [1, 1]}
COUNTS = np.arange(5000)


def bound(rule, problem, claim, p, *arguments, limits=None):
    """The start is given as a wide ball, of which only the upper end is the true size."""
    [checked] = moments(problem, claim, limits=limits).drifts
    size = sum(w * max(problem.network.initial[n], checked.floors.get(n, 0)) for n, w in checked.weights.items())
    found = rule(checked, lambda power: norms.ball(power + size) * arb("0.95 +/- 0.05"), p, *arguments)
    return None if found is None else float(found.upper())


def norm(p, sizes, masses=1.0):
    return np.sum((p + np.array(sizes, float)) ** p * masses) ** (1 / p) * (1 - 1e-12)


def endless(initial, *reactions):
    return Problem(oracle.network({"X": initial}, *reactions), FALSE)


@pytest.mark.parametrize("p", [2, 64])
def test_growth_covers_births(p):
    linear = bound(norms.at_time, endless(100, ({"X": 1}, "500")), drift([1], (0, 860)), p, Fraction(2), False)
    assert norm(p, 100 + COUNTS, stats.poisson.pmf(COUNTS, 1000)) <= linear < math.inf
    yule = bound(norms.at_time, endless(100, ({"X": 1}, "X")), drift([0.1], (1.06, 0)), p, Fraction(2), False)
    assert norm(p, (100 + COUNTS) / 10, stats.nbinom.pmf(COUNTS, 100, math.exp(-2))) <= yule < math.inf


@pytest.mark.parametrize(
    ("reset", "sizes", "masses"),
    [
        ({"X": "3 * X + 20"}, 41, 1),
        ({"X": "X + 1/2"}, [7, 8], 0.5),
        ({"X": ("100 * drawn", "binomial", "5/2", 1)}, [200, 300], 0.5),
        ({"X": ("drawn", "poisson", 100)}, COUNTS, stats.poisson.pmf(COUNTS, 100)),
        ({"X": ("drawn", "geometric", 20)}, COUNTS, stats.geom.pmf(COUNTS + 1, 1 / 21)),
        (
            {"X": ("drawn", "geometric", 20), "Y": ("drawn", "geometric", 0)},
            COUNTS,
            stats.geom.pmf(COUNTS + 1, 1 / 21),
        ),
    ],
)
@pytest.mark.parametrize("p", [2, 64])
def test_a_reset_counts_from_its_own_instant(reset, sizes, masses, p):
    problem = Problem(scheduled({"X": 7, "Y": 0}, [], [(0, {}), (1, reset)]), FALSE)
    found = bound(norms.at_time, problem, drift([1, 1], (0, 0), (0, 0), until=1), p, Fraction(1), False)
    assert norm(p, sizes, masses) <= found < math.inf


@pytest.mark.parametrize(
    ("initial", "reset", "weights", "limits"),
    [
        ({"X": 400, "Y": 400}, {"X": ("drawn", "poisson", "X")}, [1, 0], [None, 400]),
        ({"X": 40, "Y": 40}, {"X": ("drawn", "binomial", "X", "1/2")}, [1, 0], [None, 40]),
        ({"X": 400, "Y": 0}, {"X": 0, "Y": "X + Y"}, [1, 1], None),
        ({"X": 400, "Y": 400}, {"X": "3 * X"}, [1, 0], [None, 400]),
    ],
)
def test_an_event_may_undo_a_reset_on_just_the_paths_where_the_count_fell(initial, reset, weights, limits):
    trigger = "k >= 1" if limits is None else "k >= 1 and X <= Y"
    phases = [(0, {"k": 0}), (1, {"k": 1}), (1, reset)]
    network = scheduled(initial, [], phases, [(trigger, {"X": "X"}, {"persistent": False})])
    first, *later = network.schedule.phases
    ends, masses = zip(*timed_oracle.cascade(network.schedule.events, initial, first, [False], later), strict=True)
    claim = drift(weights, *[(0, 0)] * 3)
    found = bound(norms.at_time, Problem(network, FALSE), claim, 2, Fraction(1), False, limits=limits)
    assert norm(2, [np.dot(weights, [end["X"], end["Y"]]) for end in ends], masses) <= found < math.inf


@pytest.mark.parametrize(
    ("problem", "claim", "sizes", "masses"),
    [
        # At time 0.
        (endless(100, ({"X": -1}, "1")), drift([1], (0, "1e-30"), caps=[0], fall=0.6), 100, 1),
        # In the limit.
        (
            endless(0, ({"X": 50}, "max(0, 1 - X)"), ({"X": -1}, "1")),
            drift([1], (0, "6e21"), caps=[0], fall=0.6),
            COUNTS[:51],
            1 / 51,
        ),
        (
            endless(0, ({"X": 1}, "min(1, max(0, 100 - X))"), ({"X": -1}, "min(1, max(0, X - 100))")),
            drift([1], (0, 2), caps=[100], fall=0.6),
            100,
            1,
        ),
    ],
)
def test_a_return_bounds_every_time(problem, claim, sizes, masses):
    assert norm(2, sizes, masses) <= bound(norms.at_all_times, problem, claim, 2) < math.inf


@pytest.mark.parametrize("top", [1, 50])
def test_a_climb_to_a_target_is_bounded_at_its_end_and_on_its_way(top):
    problem = brute.problem(f"X >= {top}", {"X": 0}, ({"X": 1}, "1"))
    claim = drift([1], (0, 1.72), caps=[top - 1], fall=10**6)
    assert norm(2, top) <= bound(norms.at_stop, problem, claim, 2, float(top)) < math.inf
    assert norm(2, COUNTS[:top]) <= bound(norms.until_stop, problem, claim, 2, float(top)) < math.inf


def test_a_descent_is_bounded_at_its_start_and_on_its_way():
    problem = brute.problem("X == 0", {"X": 1000}, ({"X": -1}, "1"))
    claim = drift([0.1], (0, 0), caps=[0], fall=0.095)
    assert norm(2, 100) <= bound(norms.at_time, problem, claim, 2, Fraction(0), True) < math.inf
    assert norm(2, COUNTS[1:1001] / 10) <= bound(norms.until_stop, problem, claim, 2, 1000.0) < math.inf


def test_the_time_spent_counts_a_leap_out_of_the_caps():
    problem = brute.problem("X == 1", {"X": 0}, ({"X": 201}, "max(0, 1 - X)"), ({"X": -1}, "1"))
    claim = drift([0.1], (0, 6e8), caps=[0], fall=0.095)
    assert norm(2, COUNTS[2:202] / 10) <= bound(norms.until_stop, problem, claim, 2, 201.0) < math.inf


def test_the_time_spent_counts_the_phases_before_the_last():
    network = scheduled({"X": 100}, [({"X": -1}, "k")], [(0, {"k": 0}), (1000, {"k": 10**6})])
    problem, claim = Problem(network, oracle.condition("X == 0", "X")), drift([1], (0, 0), (0, 0), caps=[0], fall=6e5)
    assert norm(2, 100, 1000) <= bound(norms.until_stop, problem, claim, 2, 1001.0) < math.inf


@pytest.mark.parametrize("rule", [norms.at_stop, norms.until_stop])
def test_what_is_made_until_a_switch_is_bounded_by_the_wait(rule):
    problem = brute.problem("S >= 1", {"S": 0, "X": 0}, ({"S": 1}, "1"), ({"X": 1}, "99"))
    found = bound(rule, problem, drift([0, 1], (0, 171), wait=SWITCH), 2, math.inf, limits=[0, None])
    assert norm(2, COUNTS, stats.geom.pmf(COUNTS + 1, 0.01)) <= found < math.inf


@pytest.mark.parametrize("wait", [SWITCH, None])
def test_growth_that_outruns_the_switch_has_no_bound(wait):
    """The mean at the switch is the integral of e^t e^(−t)."""
    problem = brute.problem("S >= 1", {"S": 0, "X": 1}, ({"S": 1}, "1"), ({"X": 1}, "X"))
    assert bound(norms.at_stop, problem, drift([0, 1], (1.72, 0), wait=wait), 2, 1.0, limits=[0, None]) is None
