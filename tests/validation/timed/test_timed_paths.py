import math
import shutil
from dataclasses import replace

import numpy as np
import oracle
import pytest
import timed_oracle
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats
from timed_oracle import formula, scheduled

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import ARITY, Call, Count
from sbmlbound.validation.formulas import evaluator
from sbmlbound.validation.gillespy_sampler import GillespySampler
from sbmlbound.validation.passages import Fate
from sbmlbound.validation.simulation import PathPlan, simulate
from sbmlbound.validation.statistics import confidence_intervals
from sbmlbound.validation.timed.direct import DirectSampler
from sbmlbound.validation.timed.phased import PhasedSampler, timed_sampler
from sbmlbound.validation.timed.ranges import ranger

BIRTH = [({"X": 1}, "k")]
needs_compiler = pytest.mark.skipif(not (shutil.which("g++") or shutil.which("clang++")), reason="no C++ compiler")


def direct(asked, paths=2000, fuel=10**5):
    return DirectSampler.build(asked, "").sample(paths, fuel, [1], 60)


def holds(asked, passages, true, index=-1):
    _, low, high = confidence_intervals(asked, passages, 0.9999)[index]
    return low - 1e-9 <= true <= high + 1e-9


@settings(max_examples=15)
@given(timed_oracle.small_schedules(), st.sampled_from(["mfpt", "probability"]), st.sampled_from([1, 1.25, 2]))
def test_the_direct_method_holds_the_enumerated_value(network, quantity, horizon):
    asked = oracle.question(network, quantity, "X >= 6 or Y >= 3", horizon)
    assume(asked.problem.network.schedule is not None)
    assert holds(asked, direct(asked, 1500), timed_oracle.value(asked))


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("t^3", lambda t: t**4 / 4),
        ("max(0, t - 2)", lambda t: np.maximum(0, t - 2) ** 2 / 2),
        ("1 / (2 * sqrt(t))", np.sqrt),
        ("1 / (3 - t)", lambda t: -np.log(1 - t / 3)),
        ("1e5 * exp(-1e8 * (t - 7)^2)", lambda t: 10 * math.sqrt(math.pi) * stats.norm.cdf(t, 7, 1e-4 / math.sqrt(2))),
        ((0, "1 - k"), lambda t: t - 1 + np.exp(-t)),
        ((0, "max(0, t - 2)"), lambda t: np.maximum(0, t - 2) ** 3 / 6),
        ((2, "k^2"), lambda t: -np.log(1 - 2 * t)),
        ((0.01, "2 * k"), lambda t: 0.005 * np.expm1(2 * t)),
    ],
)
def test_a_first_firing_follows_the_integral_of_its_rate(rate, hazard):
    passages = direct(oracle.question(scheduled({"X": 0}, BIRTH, [(0, {"k": rate})]), "mfpt", "X >= 1"), 1000)
    assert passages.count(Fate.ARRIVED) == 1000
    assert stats.kstest(hazard(passages.time), "expon").pvalue > 1e-3


def test_a_rate_rule_goes_on_through_the_periods():
    network = scheduled({"X": 0}, BIRTH, [(0, {"k": (0, 1)}), (0.5, {"k": ("k / 2", 1)})], period=0.5, repeat_from=1)
    asked = oracle.question(network, "probability", "X >= 2", 3)
    assert holds(asked, direct(asked), timed_oracle.value(asked))


@settings(max_examples=300)
@given(st.sampled_from(sorted(ARITY)), st.data())
def test_a_range_holds_every_value(function, data):
    ends = st.sampled_from([-7, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 4.8])
    ranges = [tuple(sorted(data.draw(st.tuples(ends, ends)))) for _ in range(ARITY[function] or 2)]
    names = "abc"[: len(ranges)]
    node = Call(function, tuple(map(Count, names)))
    low, high = ranger(node, (), names)((), ranges)
    for _ in range(4):
        point = [a + (b - a) * data.draw(st.sampled_from([0, 0.25, 0.5, 0.75, 1])) for a, b in ranges]
        if function != "factorial" or (point[0] >= 0 and point[0] % 1 == 0):
            value = evaluator(node, names)(point)
            assert math.isnan(value) or low - 1e-9 <= value <= high + 1e-9


def test_a_range_reads_counts_exactly():
    assert ranger(Call("mul", (formula("t"), formula("0.1 * X > 0.3"))), "X", ["@@time"])([3], [(1, 2)]) == (0, 0)


@needs_compiler
def test_gillespy2_follows_switches_doses_and_draws():
    phases = [
        (0, {"k": 0, "X": ("drawn", "geometric", 1)}),
        (0.7, {"k": 3}),
        (1.5, {"X": ("drawn", "binomial", "X / 2", 0.8)}),
        (1.5, {"X": "X + 1.5", "k": 1}),
        (3, {"X": ("X + drawn", "poisson", 2)}),
    ]
    network = scheduled({"X": 0}, [*BIRTH, ({"X": -1}, "X / 2")], phases)
    for quantity, horizons in (("probability", (0, 0.5, 1.5, 2.9, 3)), ("mfpt", (1, 4)), ("variance", (40,))):
        asked = oracle.question(network, quantity, "X >= 4", horizons)
        sampler = timed_sampler(asked)
        simulation = simulate(sampler, PathPlan(seed=1, paths=2000, cores=1))
        assert isinstance(sampler, PhasedSampler) and not simulation.passages.count(Fate.STUCK, Fate.UNDECIDED)
        for index, horizon in enumerate(asked.horizons):
            assert holds(asked, simulation.passages, timed_oracle.value(replace(asked, horizons=(horizon,))), index)
    for trace in simulation.traces(5.0):
        assert trace.counts.shape[1] == 1 and (np.diff(trace.times) >= 0).all()
        assert (trace.counts[-1, 0] >= 4) == (trace.fate == Fate.ARRIVED)


@pytest.mark.parametrize("build", [pytest.param(timed_sampler, marks=needs_compiler), None])
def test_a_path_waits_for_its_dose_and_is_stuck_only_after_the_last(build):
    network = scheduled({"X": 0, "Y": 0}, [({"X": -1, "Y": 1}, "X")], [(0, {}), (50, {"X": "1/2"})])
    asked = oracle.question(network, "mfpt", "Y >= 1")
    passages = build(asked).sample(400, 10**5, [1], 60) if build else direct(asked, 400)
    assert 160 < passages.count(Fate.ARRIVED) == 400 - passages.count(Fate.STUCK) < 240
    assert passages.closed.min() >= 50


@pytest.mark.parametrize(("reset", "fate"), [(("drawn", "binomial", "X", 0.5), Fate.STUCK), ("X + 0.02", Fate.ARRIVED)])
def test_a_period_leaves_a_path_stuck_only_if_no_chance_is_left(reset, fate):
    phases = [(0, {"k": "1 + sin(t)"}), (1, {"X": reset})]
    network = scheduled({"X": 0}, [({"X": 1}, "k * X")], phases, period=1, repeat_from=1)
    assert direct(oracle.question(network, "probability", "X >= 2"), 20).count(fate) == 20


def test_a_dose_at_the_horizon_counts_and_an_unknown_future_does_not():
    network = scheduled({"X": 0}, BIRTH, [(0, {"k": 0}), (0.1, {"X": 5})], end=2)
    assert direct(oracle.question(network, "probability", "X >= 5", 0.1), 3).time.tolist() == [0.1] * 3
    assert direct(oracle.question(network, "probability", "X >= 5", 0.1), 3).count(Fate.ARRIVED) == 3
    assert direct(oracle.question(network, "probability", "X >= 6", 1.9), 3).count(Fate.LATE) == 3
    assert direct(oracle.question(network, "probability", "X >= 6", 3), 3).count(Fate.UNDECIDED) == 3


@pytest.mark.parametrize(
    ("phases", "events", "ending", "obstacle"),
    [
        ([(0, {"k": "t"})], [], {}, "changes smoothly"),
        ([(0, {"k": 1})], [("X >= 2", {"X": 0})], {}, "a count triggers"),
        ([(0, {"k": 1, "X": 0})], [], {"period": 0.01}, "more than 50"),
    ],
)
def test_gillespy2_never_runs_what_it_would_get_wrong(phases, events, ending, obstacle):
    asked = oracle.question(scheduled({"X": 0}, BIRTH, phases, events, **ending), "mfpt", "X >= 3", 1)
    assert obstacle in timed_sampler(asked).obstacle
    with pytest.raises(ModelError, match="take no events"):
        GillespySampler.build(asked)


@pytest.mark.parametrize(
    ("phases", "events", "cause"),
    [
        ([(0, {"k": "1 - t"})], [], "'r0' has a negative rate at X = "),
        ([(0, {"k": "ln(t - 1)"})], [], "'r0' has an undefined rate"),
        ([(0, {"k": 0}), (1, {"X": "X - 2"})], [], "at time 1 meets the value -2 as it sets 'X'"),
        ([(0, {"k": 1})], [("X == 1", {"X": 2}), ("X == 2", {"X": 1})], "fires without end"),
        ([(0, {"k": 1})], [("X == 1", {"X": 2}, {"delay": 1})], "'e0' is triggered by a count and has a delay"),
    ],
)
def test_a_faulty_model_is_named(phases, events, cause):
    with pytest.raises(ModelError, match=cause):
        direct(oracle.question(scheduled({"X": 0}, BIRTH, phases, events), "mfpt", "X >= 30", 5), 20)
