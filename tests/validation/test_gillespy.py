import math
import random
import time
from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.kernel.errors import ModelError
from sbmlbound.validation.gillespy_sampler import GillespySampler
from sbmlbound.validation.passages import Fate
from sbmlbound.validation.simulation import PathPlan, simulate
from sbmlbound.validation.statistics import confidence_intervals

BIRTH_AND_DEATH = oracle.network({"X": 0}, ({"X": 1}, "2"), ({"X": -1}, "X"))


def sampler(asked, compiled=False):
    return GillespySampler.build(asked, compiled=compiled)


def holds(asked, passages, true):
    _, low, high = confidence_intervals(asked, passages, 0.9999)[-1]
    return low <= true <= high


def test_even_one_grid_step_gives_unbiased_moments():
    """The step is twice the mean, and a visit to the target lasts a sixtieth of it."""
    mean, variance = (oracle.question(BIRTH_AND_DEATH, quantity, "X == 4", 10) for quantity in ("mfpt", "variance"))
    passages = replace(sampler(mean, compiled=True), window=10.0, steps=1).sample(20_000, 10**6, [1], 60)
    for asked in (mean, variance):
        assert [holds(asked, passages, factor * oracle.value(asked)) for factor in (0.6, 1, 1.4)] == [
            False,
            True,
            False,
        ]


def test_paths_that_outlast_the_grid_go_on():
    asked = oracle.question(BIRTH_AND_DEATH, "mfpt", "X == 4")
    passages = replace(sampler(asked, compiled=True), window=2.0).sample(400, 10**6, [1], 60)
    assert passages.count(Fate.ARRIVED) == 400 and passages.closed.max() > 8
    assert holds(asked, passages, oracle.value(asked))


@settings(max_examples=8)
@given(st.data(), oracle.small_networks(), st.sampled_from(["mfpt", "probability", "variance"]))
def test_the_numpy_solver_holds_the_enumerated_value(data, network, quantity):
    asked = oracle.question(network, quantity, data.draw(oracle.small_conditions(network)), 2)
    passages = simulate(sampler(asked), PathPlan(seed=1, paths=300, cores=1)).passages
    assert len(passages) == 300
    assert holds(asked, passages, round(oracle.value(asked, cap=25), 12))


def test_before_wins_where_both_hold():
    walk = oracle.network({"X": 2}, ({"X": 2}, "1"), ({"X": -1}, "1"))
    asked = oracle.question(walk, "probability", "X >= 5", before="X == 0 or X == 6")
    passages = simulate(sampler(asked), PathPlan(seed=1, paths=800, cores=1)).passages
    assert passages.count(Fate.ARRIVED, Fate.BARRED) == 800
    assert holds(asked, passages, oracle.value(asked))


def test_a_blocked_firing_does_not_read_its_rate_and_leaves_the_path_stuck():
    asked = oracle.question(oracle.network({"X": 3}, ({"X": -2}, "1 / (X - 1)")), "mfpt", "X <= 0")
    assert sampler(asked).sample(20, 1000, [1], 60).count(Fate.STUCK) == 20


def test_a_bad_rate_is_an_error_unless_the_path_has_arrived():
    network = oracle.network({"X": 0}, ({"X": 1}, "2.5 - X"))
    assert sampler(oracle.question(network, "mfpt", "X >= 3")).sample(5, 1000, [1], 60).count(Fate.ARRIVED) == 5
    with pytest.raises(ModelError, match="'r0' has a negative rate at X = 3"):
        sampler(oracle.question(network, "mfpt", "X >= 4")).sample(5, 1000, [1], 60)


@pytest.mark.parametrize("rate", ["X^2", "X", "2^X", "1"])
def test_paths_that_explode_or_run_for_ever_are_given_up_and_counted(rate):
    asked = oracle.question(oracle.network({"X": 2}, ({"X": 1}, rate)), "mfpt", "X <= 1")
    passages = sampler(asked).sample(3, 500, [1], 60)
    assert passages.count(Fate.UNDECIDED) == 3 and passages.firings.max() <= 500


def test_counts_beyond_32_bits_and_very_slow_rates():
    network = oracle.network({"X": 10**12}, ({"X": -1}, "1e-24 * X"))
    asked = oracle.question(network, "mfpt", f"X <= {10**12 - 10}")
    passages = simulate(sampler(asked, compiled=True), PathPlan(seed=1, paths=1000, cores=1)).passages
    assert holds(asked, passages, 1e13) and not holds(asked, passages, 1.1e13)


@pytest.mark.parametrize(
    ("until", "before", "horizon", "fate"),
    [("X <= 0", None, None, Fate.ARRIVED), ("X <= 0", "X == 0", 1, Fate.BARRED), ("X >= 1", None, 0, Fate.LATE)],
)
def test_a_fate_at_time_zero_is_exact(until, before, horizon, fate):
    asked = oracle.question(BIRTH_AND_DEATH, "probability", until, horizon, before)
    passages = simulate(sampler(asked), PathPlan(seed=1, paths=10, cores=1)).passages
    assert passages.count(fate) == 10 and not passages.closed.any()


@pytest.mark.parametrize("times", [(0.25, 0.3, 2), (0.001, math.pi, 1000)])
def test_a_curve_holds_at_times_on_and_off_the_grid(times):
    asked = oracle.question(BIRTH_AND_DEATH, "probability", "X >= 1", times)
    passages = simulate(sampler(asked), PathPlan(seed=1, paths=1000, cores=1)).passages
    for at, (_, low, high) in zip(times, confidence_intervals(asked, passages, 0.999), strict=True):
        assert low <= 1 - math.exp(-2 * at) <= high < low + 0.13


def test_a_seed_fixes_the_paths_wherever_they_run():
    built = sampler(oracle.question(BIRTH_AND_DEATH, "mfpt", "X == 4"), compiled=True)
    here, workers, other = (
        simulate(built, PathPlan(seed=seed, paths=paths, cores=cores)).passages.time
        for seed, paths, cores in ((5, 2500, 1), (5, 9000, 2), (6, 100, 1))
    )
    assert np.array_equal(here, workers[:2500])
    assert not np.array_equal(here[:100], other)


def test_the_time_limit_ends_the_simulation_and_leaves_the_random_state_alone():
    built = sampler(oracle.question(BIRTH_AND_DEATH, "mfpt", "X == 4"))
    built.sample(1, 100, [1], 60)
    state, started = random.getstate(), time.monotonic()
    simulation = simulate(built, PathPlan(seed=1, paths=10**7, time_limit=0.5, cores=1))
    assert len(simulation.passages) < simulation.planned == 10**7
    assert time.monotonic() - started < 30 and random.getstate() == state
