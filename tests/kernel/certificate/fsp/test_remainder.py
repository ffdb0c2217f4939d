"""The bounds on the time that remains, against a chain of bursts whose moments have a closed form."""

from fractions import Fraction

import numpy as np
import oracle
import pytest
from loosening import narrowing_roundings

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.fsp.chain.projection import project
from sbmlbound.kernel.certificate.fsp.remainder import check_remainder, far_corner

pytestmark = pytest.mark.usefixtures("interpreter")


def remainder(leaving, bursting, size, has_square=True):
    """X falls at the rate 1 down to 1. There it arrives, or jumps up by `size`."""
    chain = oracle.network(
        {"X": 1}, ({"X": -1}, f"if(X >= 2, 1, {leaving})"), ({"X": size}, f"if(X >= 2, 0, {bursting})")
    )
    quadratic = [[{"X": 1}, 1, 1], [{"X": 2}, 1, 1]] if has_square else None
    drift = {"caps": [1], "linear": [[{"X": 1}, 1, 1]], "quadratic": quadratic}
    stored = {"envelope": {"invariants": [], "limits": [None]}, "drift": drift, "axes": [0], "witnesses": None}
    return check_remainder(Context(oracle.question(chain, "mfpt", "X <= 0").problem), stored)


@pytest.mark.parametrize(("leaving", "bursting", "size"), [("1/1000", "0", 1), ("10", "990", 30), ("1/99", "1", 1)])
def test_the_moments_of_visits_excursions_and_the_way_down_are_all_counted(leaving, bursting, size):
    found, plain = (remainder(leaving, bursting, size, has_square) for has_square in (True, False))
    wait = 1 / (Fraction(leaving) + Fraction(bursting))
    again = Fraction(bursting) * wait
    mean = (wait + again * size) / (1 - again)
    square = (2 * wait**2 + again * (2 * wait * (size + mean) + size * (size + 1) + 2 * size * mean)) / (1 - again)
    for steps in (0, 3000, 10**6):
        assert min(each.mean.at({"X": steps + 1}) for each in (found, plain)) >= steps + mean
        assert found.square.at({"X": steps + 1}) >= steps * (steps + 1) + 2 * steps * mean + square


def test_the_roundings_of_a_remainder_point_upward():
    assert not narrowing_roundings(lambda: [(0, float(remainder("1/3", "1", 1).mean.at({"X": 1})))])


def test_no_jump_passes_the_far_corner():
    problem = oracle.question(oracle.network({"X": 5}, ({"X": 3}, "1")), "mfpt", "X >= 99").problem
    assert far_corner(("X",), project(problem, np.array([[5, 8]]), [0], (), Budget()))["X"] >= 11
