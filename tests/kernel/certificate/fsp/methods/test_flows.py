"""Flows in twice the precision of a float, against rational arithmetic."""

import dataclasses

import numpy as np
import oracle
import pytest
from tiny_chain import BUDGET, DECAY, EVERY_EXIT, TinyChain, exact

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


def test_a_rate_whose_enclosure_reaches_below_zero_is_refused():
    network = oracle.network({"X": 0}, ({"X": 3}, "exp(X + 1) * exp(X + 1) - exp(2 * X + 2) + 1e-90"))
    projection = dataclasses.replace(DECAY.projection, rates=np.array([[1e-90]]))
    with pytest.raises(PrecisionError, match="twice the precision"):
        Flows(oracle.question(network, "mfpt", "X >= 3").problem, projection, BUDGET)
