"""Uniformization against closed forms in the inverse of the generator."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from tiny_chain import BUDGET, DECAY, EVERY_EXIT, MEASURES, TinyChain, U, ladder

from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET
from sbmlbound.kernel.certificate.fsp.floats.simd import WIDTH
from sbmlbound.kernel.certificate.fsp.methods import uniformization
from sbmlbound.kernel.certificate.fsp.methods.uniformization import Sweep
from sbmlbound.kernel.errors import ProofError


def estimates(projection, pauses, horizon):
    sweep = Sweep(projection, BUDGET)
    for steps in pauses:
        sweep.advance(steps, BUDGET)
    return [sweep.estimate(steps, measure, Fraction(horizon))[0] for measure in MEASURES]


@pytest.mark.parametrize(("pauses", "within"), [([0], None), ([3], None), ([9], None), ([1, 4, 9, 60], 1e-10)])
@pytest.mark.parametrize("chain", [EVERY_EXIT, ladder(10, up=5, down=1)])
def test_every_measure_is_held_after_any_steps_with_any_pauses(chain, pauses, within, monkeypatch):
    monkeypatch.setattr(uniformization, "CHUNK_STRIPS", 200)
    chain.check(estimates(chain.projection, pauses, 2), within)


def test_the_start_need_not_be_the_first_state():
    mirrored = TinyChain({(2 - i, 2 - j if j >= 0 else j): rate for (i, j), rate in EVERY_EXIT.rates.items()})
    EVERY_EXIT.check(estimates(dataclasses.replace(mirrored.projection, start=2), [40], 2), 1e-10)


def test_a_sweep_cannot_go_back():
    with pytest.raises(ProofError, match="out of range"):
        estimates(DECAY.projection, [3, 2], 1)


@pytest.mark.parametrize("side", [1, -1])
def test_errors_in_the_rates_may_compound_from_tick_to_tick(side):
    chain = ladder(3)
    chain.check(estimates(chain.misread(1e-5, side), [30], 1))


def test_arrivals_that_are_flushed_to_zero_at_every_tick_are_paid_for():
    chain = TinyChain({(0, 1): "2e-100", (1, 0): "1e50", (1, TARGET): "4e-51"}, bits=4000)
    chain.check(estimates(chain.projection, [1400], "4e-48"))


def test_mass_that_is_flushed_to_zero_before_a_vast_wait_is_paid_for():
    fast = {(0, TARGET): "1e50", (1, TARGET): "1e50"}
    chain = TinyChain(fast | {(0, 1): "1e-80", (1, 2): "1e-80", (2, TARGET): "1e-99"})
    found = {each.measure: each.fact.upper for each in estimates(chain.projection, [220], "1e99")}
    # The last state has a chance near 1e-260. Its wait then ends between T / 2 and T with a chance above 1 / 5.
    assert min(found["second_moment"], found["arrived_second_moment"]) >= 1e-260 / 5 * (1e99 / 2) ** 2


@pytest.mark.parametrize(("steps", "kinds", "size"), [(50, 1, 1), (20, 200, 1), (1, 1, 2000)])
def test_there_is_room_for_every_rounding_that_the_argument_counts(steps, kinds, size):
    """A tick sums the kinds of jump, and its subtraction multiplies an error by 16. An exit sums the states."""
    worst = (steps * (16 + kinds + 2) + size // WIDTH) * U
    projection = dataclasses.replace(
        DECAY.projection,
        counts=np.arange(size)[None],
        successors=np.full((kinds, size), TARGET, dtype=np.int32),
        rates=np.ones((kinds, size)),
        error=0.0,
    )
    # So far from the horizon, the Poisson weights are 1 and add no error of their own.
    found = estimates(projection, [steps], 10**6)[0]
    assert found.lower <= (1 - Fraction(1, 17) ** steps) * (1 - worst)
