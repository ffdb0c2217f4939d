"""The matrix exponential against closed forms in the inverse of the generator."""

import math
from fractions import Fraction

import flint
import numpy as np
import oracle
import pytest
from tiny_chain import BUDGET, EVERY_EXIT, MEASURES, TinyChain, ladder

from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, project
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.fsp.methods import exponential


def estimates(chain, bits, *horizons):
    return exponential.estimates(chain.problem, chain.projection, bits, MEASURES, horizons, BUDGET)


@pytest.mark.parametrize(("bits", "within"), [(53, 1e-7), (200, 1e-14)])
@pytest.mark.parametrize("chain", [EVERY_EXIT, ladder(10, up=5)])
def test_every_measure_is_held_at_any_precision(chain, bits, within):
    chain.check(estimates(chain, bits, Fraction(1, 3), Fraction(3)), within)


@pytest.mark.parametrize("end", [TARGET, DEAD])
def test_a_rate_too_faint_to_list_may_still_matter(end):
    chain = TinyChain({(0, TARGET): "2e-100", (0, 1): "3e-100", (1, end): "9e-101", (1, ESCAPE): "2e-100"})
    chain.check(estimates(chain, 100, Fraction(10**100)))


def test_a_reaction_with_nothing_to_consume_has_no_rate():
    network = oracle.network({"X": 0}, ({"X": 1}, "1"), ({"X": -1}, "X - 0.5"))
    problem = oracle.question(network, "mfpt", "X >= 1").problem
    projection = project(problem, np.array([[0]]), [0], (), BUDGET)
    [found] = exponential.estimates(problem, projection, 100, ["probability"], [Fraction(1)], BUDGET)
    assert (found.fact.lower, found.fact.upper) == pytest.approx([1 - math.exp(-1)] * 2)


def test_the_ends_of_a_ball_lie_outside_it():
    low, high = exponential._ends(flint.arb(3, 0.5))
    assert low <= 2.5 < 3.5 <= high


@pytest.mark.parametrize("ball", [flint.arb("nan"), flint.arb(1, float("inf"))])
def test_an_endless_ball_is_refused(ball):
    with pytest.raises(PrecisionError, match="more bits"):
        exponential._ends(ball)
