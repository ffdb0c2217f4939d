"""Elimination against the exact inverse of the generator."""

import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from loosening import narrowing_roundings
from tiny_chain import BUDGET, DECAY, EVERY_EXIT, TinyChain, U, exact, holds, ladder

from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.fsp.methods import elimination
from sbmlbound.kernel.certificate.fsp.methods.elimination import Elimination


def banded(size, back, ahead):
    """Every jump that the band allows."""
    jumps = [(i, j) for i in range(size) for j in range(max(0, i - back), min(size, i + ahead + 1)) if i != j]
    return TinyChain({(i, j): Fraction(1 + 3 * i + j, 7) for i, j in jumps} | {(size - 1, TARGET): "0.1"})


def assert_holds(chain, projection, vector):
    solver = Elimination(projection, BUDGET)
    sums, times = solver.enclose("", vector), solver.enclose_occupation(vector)
    assert holds(sums, chain.times @ exact(vector))
    assert holds(times, exact(vector) @ chain.times)
    return sums, times


@pytest.mark.parametrize("operations", [60, 10**8])
@pytest.mark.parametrize(("back", "ahead"), [(0, 2), (1, 1), (2, 3), (3, 1)])
def test_sums_and_occupations_are_held_closely_in_any_band_and_any_chunks(back, ahead, operations, monkeypatch):
    monkeypatch.setattr(elimination, "CHUNK_OPERATIONS", operations)
    chain = banded(7, back, ahead)
    for low, high in assert_holds(chain, chain.projection, np.arange(1.0, 8.0)):
        assert high == pytest.approx(low, rel=1e-11)


@pytest.mark.parametrize("chain", [EVERY_EXIT, TinyChain(ladder(5).rates | {(4, 2): 2, (1, TARGET): 1})])
def test_sums_and_occupations_are_held_with_early_exits_and_gaps_in_the_band(chain):
    assert_holds(chain, chain.projection, np.ones(chain.size))


@pytest.mark.parametrize("side", [1, -1])
def test_errors_in_the_rates_may_compound_from_state_to_state(side):
    chain = ladder(6, down=100)
    assert_holds(chain, chain.misread(1e-3, side), np.ones(6))


@pytest.mark.parametrize("amount", [0.0, 1e-200])
@pytest.mark.parametrize("chain", [DECAY, ladder(3)])
def test_a_reward_or_a_mass_below_the_floor_is_held(chain, amount):
    assert_holds(chain, chain.projection, amount * np.eye(chain.size)[0])


def test_a_jump_whose_chance_is_below_the_floor_is_held():
    chain = TinyChain({(0, 1): "1e-90", (0, TARGET): "1e90", (1, TARGET): "1e90"})
    assert_holds(chain, chain.projection, np.array([1e100, 0.0]))
    assert_holds(chain, chain.projection, np.array([0.0, 1e200]))


def test_an_exit_that_the_floor_speeds_up_is_held():
    chain = TinyChain({(0, 1): "1e60", (1, 0): "1e60", (0, TARGET): "1e-99", (1, TARGET): "1e-80"})
    assert_holds(chain, chain.projection, np.ones(2))


def test_a_jump_below_the_floor_from_one_long_wait_into_another_is_held():
    waits = {(1, TARGET): "1e-60", (2, TARGET): "1e-60"}
    chain = TinyChain({(2, 0): "1e-90", (0, 1): "1e-90", (0, 2): 1} | waits)
    assert_holds(chain, chain.projection, np.array([0.0, 0.0, 1.0]))


@pytest.mark.parametrize(
    ("rare", "speed", "source"),
    [([(0, j) for j in range(1, 91)], 1e90, 0), ([(j, (j + 1) % 91) for j in range(91)], 1.0, 90)],
    ids=["ahead", "back"],
)
def test_the_floors_of_a_wide_band_add_up(rare, speed, source):
    chain = TinyChain(dict.fromkeys(rare, "1e-90") | {(state, TARGET): speed for state in range(91)})
    reward = np.full(91, 1e50 * speed)
    reward[[0, source]] = 0.0
    low, _ = Elimination(chain.projection, BUDGET).enclose("", reward)
    # A visit is worth 1e50, and the source reaches each of the 90 others with a chance of at most 1e-180.
    assert low[source] <= 90 * 1e-180 * 1e50


def test_a_wait_that_the_floors_would_cut_short_is_refused():
    with pytest.raises(PrecisionError, match="too long"):
        Elimination(ladder(4, up="1e-60", down=1).projection, BUDGET)


def fan(rate, width=40):
    return TinyChain(
        {(0, state): rate for state in range(1, width + 1)} | {(state, TARGET): 1 for state in range(width + 1)}
    )


def test_a_pivot_keeps_rates_that_a_plain_sum_would_lose():
    chain = TinyChain(fan(U / 4).rates | {(0, 1): 1})
    pivot = Elimination(chain.projection, BUDGET).totals[0]
    assert abs(Fraction(pivot) / -chain.generator[0, 0] - 1) <= 2 * U


@pytest.mark.parametrize(("chain", "back", "ahead"), [(fan(1), 0, 40), (banded(7, 6, 1), 6, 1)])
def test_there_is_room_for_every_rounding_that_the_argument_counts(chain, back, ahead):
    """For each state: 4u in its own row and 5u in `back` others, which count twice, and the substitution."""
    worst = chain.size * (2 * (4 + 5 * back) + ahead + 4) * U
    solver = Elimination(dataclasses.replace(chain.projection, error=0.0), BUDGET)
    for low, high in (solver.enclose("", np.ones(chain.size)), solver.enclose_occupation(np.ones(chain.size))):
        assert (exact(low) <= exact(high) * (1 - worst) ** 2).all()


def test_roundings_point_outward():
    chain = ladder(3)

    def prove():
        # A reward of 0 leaves only what the floors add.
        solver, vectors = Elimination(chain.projection, BUDGET), (np.ones(3), np.zeros(3))
        found = [side for vector in vectors for side in (solver.enclose("", vector), solver.enclose_occupation(vector))]
        return [(low[0], high[0]) for low, high in found]

    assert narrowing_roundings(prove) == []
