"""Pieces of time, accurate, crude and made to hide their errors in the last bits."""

import itertools
import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
from numpy.polynomial import chebyshev
from scipy.linalg import expm
from tiny_chain import BUDGET, DECAY, EVERY_EXIT, MEASURES, TinyChain, U, exact

from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET, project
from sbmlbound.kernel.certificate.fsp.methods import pieces
from sbmlbound.kernel.errors import ProofError

STILL = TinyChain({(0, TARGET): "1e-60"})
# Adding this to 1 changes nothing.
LOST = 0.99 * float(U)


def piece(duration, limbs):
    limbs = np.array(limbs, dtype=float)
    return {"duration": duration, "limbs": limbs, "support": np.arange(limbs.shape[-1], dtype=np.int32)}


def estimates(chain, stored, *horizons):
    return list(pieces.estimates(chain.problem, chain.projection, stored, MEASURES, horizons, BUDGET))


def interpolated(chain, times, degree):
    nodes, generator = chebyshev.chebpts1(degree + 1), chain.generator[:, :-3].astype(float)
    for start, end in itertools.pairwise(times):
        masses = [expm(generator * (start + (end - start) * (node + 1) / 2))[0] for node in nodes]
        yield piece(end - start, [chebyshev.chebfit(nodes, masses, degree)])


@pytest.mark.parametrize(("degree", "within"), [(0, None), (3, None), (16, 1e-9)])
def test_every_measure_is_held_within_and_between_pieces_of_any_degree(degree, within):
    stored = list(interpolated(EVERY_EXIT, [0.0, 0.5, 1.25, 3.0], degree))
    EVERY_EXIT.check(estimates(EVERY_EXIT, stored, *map(Fraction, ("1/3", "5/4", "2", "3"))), within)


def test_mass_that_vanishes_between_pieces_is_paid_for():
    stored = [*interpolated(EVERY_EXIT, [0.0, 0.5], 8), piece(2.5, np.zeros((1, 1, 3)))]
    EVERY_EXIT.check(estimates(EVERY_EXIT, stored, Fraction(3)))


def test_pieces_that_end_before_the_horizon_are_refused():
    with pytest.raises(ProofError, match="end before"):
        estimates(DECAY, [piece(1.0, [[[1]]])], Fraction(1), Fraction(2))


@pytest.mark.parametrize(
    ("duration", "limbs", "words"),
    [
        *((duration, [[[1]]], "duration") for duration in (-1.0, 0.0, 1e101, math.nan)),
        *((1.0, np.zeros(shape), "shape") for shape in [(1, 1), (3, 1, 1), (1, 0, 1), (1, 18, 1)]),
        (1.0, [[[1001]]], "coefficient"),
        (1.0, [[[1]], [[3 * U]]], "coefficient"),
    ],
)
def test_a_piece_beyond_what_the_error_bound_assumes_is_refused(duration, limbs, words):
    with pytest.raises(ProofError, match=words):
        pieces.read_piece(piece(duration, limbs), 1)


def test_a_leak_that_is_lost_beside_flows_that_balance_is_paid_for():
    chain = TinyChain({(0, 1): Fraction(1, 3), (0, TARGET): "1e-40", (1, 0): Fraction(2**60, 3)}, bits=600)
    chain.check(estimates(chain, [piece(1e40, [[[1, 2.0**-60]]])], Fraction(1e40)))


def test_the_defect_bounds_what_the_derivative_loses():
    high = np.array([0, 0.5, *(LOST / (2 * degree) * (degree % 2) for degree in range(2, 17))])
    duration, limbs = pieces.read_piece(piece(1.0, [high[:, None], high[:, None] * float(2 * U)]), 1)
    found = pieces.defect(pieces.flows_of(STILL.problem, STILL.projection, BUDGET), duration, limbs)
    whole = exact(limbs).sum(axis=0)[:, 0]
    true = np.append(chebyshev.chebder(whole, scl=2), 0) + STILL.rates[0, TARGET] * whole
    assert abs(exact(found.residual[:, 0]) - true).sum() <= found.rounding


def test_the_defect_bounds_what_the_product_with_the_duration_loses():
    chain = TinyChain({(0, 1): Fraction(1, 3), (1, TARGET): "1e-60"})
    flows = pieces.flows_of(chain.problem, chain.projection, BUDGET)
    for mass, duration in 1 + np.random.default_rng(0).random((100, 2)) / 10:
        masses = np.array([3 * mass, 0.0])
        found = pieces.defect(flows, duration, masses[None, None])
        true = -Fraction(duration) * (exact(masses) @ chain.generator)[:-3]
        assert abs(exact(found.residual[0]) - true).sum() <= found.rounding


# Next to nothing arrives in the two tests below, so the upper bound on the probability is the error that was allowed.


def test_the_error_covers_a_jump_between_pieces_that_a_sum_of_floats_loses():
    # With a second state, NumPy adds the degrees one after another.
    chain, first = TinyChain({(0, 1): "1e-60", (1, TARGET): "1e-60"}), np.array([1.0, *[LOST] * 16])
    stored = [piece(1.0, [first[:, None]]), piece(1.0, [[[1]]])]
    residual = abs(chebyshev.chebder(exact(first), scl=2)).sum()
    assert estimates(chain, stored, Fraction(2))[0].upper >= residual + 16 * Fraction(LOST)


def test_the_error_covers_what_a_sum_of_the_residual_may_lose_in_any_order():
    network = oracle.network({"X": 0, "Y": 0}, ({"X": 1}, "1e-60"), ({"Y": 1}, "1"))
    problem = oracle.question(network, "probability", "X >= 512", before="Y >= 1").problem
    projection = project(problem, np.array([range(512), [0] * 512]), [0, 1], (), BUDGET)
    masses = np.array([1.0, *[LOST] * 511])
    [found] = pieces.estimates(
        problem, projection, [piece(2.0**20, [[masses]])], ["probability"], [Fraction(1)], BUDGET
    )
    # How NumPy groups a sum depends on its version, so there must be room for a rounding at each state.
    assert found.upper >= 2**20 * exact(masses).sum() * (1 + 511 * U)
