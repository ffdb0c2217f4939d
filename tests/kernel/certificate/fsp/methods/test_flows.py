"""Flows in twice the precision of a float, against rational arithmetic."""

import dataclasses
from fractions import Fraction

import numpy as np
import oracle
import pytest
from tiny_chain import BUDGET, DECAY, EVERY_EXIT, TinyChain, U, exact

from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.flows import Flows


def assert_holds(chain, masses):
    high = masses.astype(float)
    low = (masses - exact(high)).astype(float)
    flows, error = Flows(chain.problem, chain.projection, BUDGET).of(high[None], low[None])
    assert abs(exact(flows[0]) - (exact(high) + exact(low)) @ chain.generator).sum() <= error
    return error


def test_the_error_of_flows_that_do_not_balance_is_bounded():
    assert assert_holds(EVERY_EXIT, EVERY_EXIT.times[0]) < 1e-15


@pytest.mark.parametrize("speed", [1, 7, 1000])
def test_flows_that_balance_keep_twice_the_digits_of_a_float(speed):
    inner = {(i, j): rate * speed**i for (i, j), rate in EVERY_EXIT.rates.items() if j >= 0}
    chain = TinyChain(inner | {(2, TARGET): "1e-60"})
    assert assert_holds(chain, chain.times[0] / chain.times[0].sum()) < 1e-27


def test_the_error_covers_many_flows_that_even_the_second_float_loses():
    inward, outward = {(state, 0): 1 for state in range(1, 66)}, {(state, state + 1): "1e-60" for state in range(65)}
    chain = TinyChain(inward | outward | {(0, 1): 1, (65, TARGET): "1e-60"})
    # Beside the flow of 1, the next 32 go to the second float, and the last 32 are too small for that.
    assert_holds(chain, np.array([Fraction(1)] * 2 + [U] * 32 + [31 * U**2] * 32))


def blurred_decay(rate):
    """This rate stands at the top of an enclosure that rounding has widened."""
    network = oracle.network({"X": 0}, ({"X": 3}, f"{rate} - abs(exp(X + 1) * exp(X + 1) - exp(2 * X + 2))"))
    projection = dataclasses.replace(DECAY.projection, rates=np.array([[float(rate)]]))
    return Flows(oracle.question(network, "mfpt", "X >= 3").problem, projection, BUDGET)


def test_the_error_covers_that_of_a_rate_at_both_ends_of_its_jump():
    flows, error = blurred_decay("1e-30").of(np.ones((1, 1)), np.zeros((1, 1)))
    assert abs(exact(flows[0]) - Fraction("1e-30") * DECAY.generator[0]).sum() <= error < 1e-33


def test_a_rate_whose_enclosure_reaches_below_zero_is_refused():
    with pytest.raises(PrecisionError, match="twice the precision"):
        blurred_decay("1e-90")
