"""Residuals and the enclosures that follow from them, against rational arithmetic."""

import dataclasses

import numpy as np
import pytest
from loosening import narrowing_roundings
from tiny_chain import EVERY_EXIT, TinyChain, U, exact, holds, ladder

from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.residual import enclose_solution, residual
from sbmlbound.kernel.errors import ProofError

CHAIN, ONES = ladder(4), np.ones(4)
MEANS = CHAIN.times.sum(axis=1)


def assert_bounded(chain, projection, limbs, reward):
    values, errors = residual(projection, limbs, reward)
    true = chain.generator[:, :-3] @ exact(limbs).sum(axis=0) + exact(reward)
    assert (abs(exact(values) - true) <= exact(errors)).all()


def test_the_error_covers_roundings_that_add_up():
    chain = TinyChain({(0, state): 1 for state in range(1, 21)} | {(state, TARGET): 1 for state in range(1, 21)})
    limb = np.array([0.0, *[0.99 * float(U)] * 20])
    assert_bounded(chain, dataclasses.replace(chain.projection, error=0.0), np.array([limb, limb]), np.ones(21))


def test_the_error_covers_the_difference_and_the_product_besides_the_sum():
    chain = TinyChain({(0, 1): 1.01, (1, TARGET): 1})
    projection = dataclasses.replace(chain.projection, error=0.0)
    # Just above 1, a rounding comes closest to u.
    for here, there, reward in np.random.default_rng(0).random((200, 3)) / 100:
        assert_bounded(chain, projection, np.array([[-here, 1 + there]]), np.array([reward, 0.0]))


@pytest.mark.parametrize("side", [1, -1])
def test_the_error_covers_that_of_the_rates(side):
    assert_bounded(EVERY_EXIT, EVERY_EXIT.misread(1e-3, side), np.array([[1.0, 5.0, 2.0]]), np.zeros(3))


def test_the_error_covers_a_product_that_underflows():
    chain = TinyChain({(0, TARGET): "1e-90"})
    assert_bounded(chain, chain.projection, np.array([[1e-250]]), np.zeros(1))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("guess", [0.0, 0.5, 1.0, 2.0])
def test_a_poor_guess_from_poor_rates_holds_the_solution(guess, side):
    projection = CHAIN.misread(1e-3, side)
    means = ladder(4, *projection.rates.max(axis=1)[[0, -1]]).times.sum(axis=1).astype(float)
    assert holds(enclose_solution(projection, {"limbs": guess * means[None], "scale": means}, ONES), MEANS)


@pytest.mark.parametrize("scale", [-MEANS, MEANS[::-1], 0 * MEANS])
def test_a_scale_that_does_not_fall_everywhere_is_refused(scale):
    with pytest.raises(PrecisionError, match="does not fall"):
        enclose_solution(CHAIN.projection, {"limbs": ONES[None], "scale": scale.astype(float)}, ONES)


@pytest.mark.parametrize("shape", [(4,), (1, 4, 1), (1, 3), (1, 5), (0, 4), (3, 4)])
def test_a_vector_of_another_shape_is_refused(shape):
    with pytest.raises(ProofError, match="one entry for each state"):
        residual(CHAIN.projection, np.ones(shape), ONES)


def test_roundings_point_outward():
    witness = {"limbs": 0.9 * MEANS[None].astype(float), "scale": MEANS.astype(float)}
    assert narrowing_roundings(lambda: list(zip(*enclose_solution(CHAIN.projection, witness, ONES), strict=True))) == []
