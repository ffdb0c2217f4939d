"""A claim about the tilted drift is accepted just beyond the truth, and rejected short of it."""

import math

import pytest
from moments_by_hand import drift, moments
from timed_oracle import scheduled

from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

BIRTH, DEATH, UP, DOWN = {"X": 1}, {"X": -1}, math.e - 1, 1 - 1 / math.e
REFILL = [("X < 1", {"X": 5})]


def check(network, claim, limits=None):
    return moments(Problem(network, FALSE), claim, limits=limits).drifts[0]


def timed(reactions, *phases, events=(), **ending):
    return scheduled({"X": 1}, reactions, phases, events, **ending)


@pytest.mark.parametrize(
    ("network", "weight", "until", "greatest"),
    [
        (timed([(BIRTH, "1")]), 1, None, UP),
        (timed([(BIRTH, "1")]), 0.003, None, math.expm1(0.003)),
        (timed([(BIRTH, "k")], (0, {"k": "t"}), (1, {"k": 0}), period=2), 1, 5, 5 * UP),
        (timed([(BIRTH, "k")], (0, {"k": (1, "k")})), 1, 3, math.exp(3) * UP),
        # The signal is 1 / (1 − t), which needs ever shorter steps.
        (timed([(BIRTH, "k")], (0, {"k": (1, "k^2")})), 1, 0.95, 20 * UP),
        # Births are off at 0, and deaths at the floor of 5 do not lower the size.
        (timed([(BIRTH, "min(X, 1)"), (DEATH, "100")], events=REFILL), 1, None, UP),
        # At 6, a fall by 3 lowers the size by only 1. There are no births below 6.
        (timed([(BIRTH, "min(1, max(0, X - 5))"), ({"X": -3}, "1")], events=REFILL), 1, None, UP - DOWN),
    ],
)
def test_a_rise_below_the_greatest_tilted_drift_is_rejected(network, weight, until, greatest):
    def claim(rise):
        return drift([weight], *[(0, rise)] * len(network.schedule.phases), until=until)

    check(network, claim(2 * greatest))
    with pytest.raises(ProofError, match="grow so slowly"):
        check(network, claim(greatest * (1 - 1e-12)))


def test_a_floor_covers_a_value_that_may_be_rounded_up():
    assert check(timed([], events=[("X < 1", {"X": "5/2"})]), drift([1], (0, 0))).floors["X"] >= 3


@pytest.mark.parametrize(
    ("network", "claim", "words"),
    [
        (timed([], (0, {"X": "X + 1"}), period=1), drift([1], (0, 0)), "repeats"),
        (timed([], end=1), drift([1], (0, 0)), "not known"),
        (timed([], end=1), drift([1], (0, 0), until=2), "not known"),
        (timed([], (0, {"X": "X^2"})), drift([1], (0, 0)), "faster than in proportion"),
        (timed([], (0, {"X": ("drawn", "geometric", "X")})), drift([1], (0, 0)), "geometric"),
        # A factorial is undefined between whole times, so nothing dies then.
        (timed([(DEATH, "factorial(k)")], (0, {"k": "t"})), drift([1], (0, 0), until=2), "no bounds"),
        (timed([(DEATH, "X")]), drift([1], (-0.5, 0)), "grow so slowly"),
        (timed([(DEATH, "X")]), drift([1], (0, 0), caps=[0], fall=0), "a return needs"),
        (timed([(DEATH, "X")], events=REFILL), drift([1], (0, 0), caps=[9], fall=1), "a return needs"),
        # The rise of 0 says nothing of what happens within the caps.
        (timed([(BIRTH, "X * max(0, 5 - X)"), (DEATH, "1")]), drift([1], (9, 0), caps=[9], fall=0.5), "a return needs"),
    ],
)
def test_a_drift_whose_argument_does_not_apply_is_rejected(network, claim, words):
    with pytest.raises(ProofError, match=words):
        check(network, claim)


def test_an_event_may_not_raise_the_size_through_a_count_that_has_a_limit():
    network = scheduled({"X": 0, "Y": 0}, [({"Y": 1}, "1")], events=[("X < 1", {"X": 5})])
    check(network, drift([0, 1], (0, 2)), [5, None])
    with pytest.raises(ProofError, match="an event sets it"):
        check(network, drift([1, 1], (0, 2)), [5, None])
