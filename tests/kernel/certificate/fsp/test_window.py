"""Hand-made window proofs against enumeration. Any stages give true bounds, however poor they are."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import holds, network, question
from scipy.stats import gamma, poisson

from sbmlbound.kernel.budget import Budget, OutOfMemoryError
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.window import run
from sbmlbound.kernel.errors import ProofError

MEASURES = ["mean", "second_moment", "probability"]
BIRTH = network({"X": 0}, ({"X": 1}, "2"))
GENE = network(
    {"M": 0, "P": 0}, ({"M": 1}, "4"), ({"M": -1}, "M"), ({"P": 1}, "2 * M / (1 + P^1.5 / 90)"), ({"P": -1}, "P / 4")
)


def proof(problem, stages, horizons=("2",), direction=None, axes=None):
    species = len(problem.network.ids)
    return {
        "kind": "window",
        "measures": MEASURES,
        "horizons": list(horizons),
        "axes": axes or list(range(species)),
        "direction": direction or [0] * (species - 1) + [1],
        "stages": np.array([(*stage, False)[:4] for stage in stages], dtype=float),
    }


def facts(problem, *arguments, budget=None, **options):
    checked = Checker(problem, budget or Budget()).check(proof(problem, *arguments, **options))
    return {(fact.measure, fact.horizon): fact for fact in checked.facts}


@pytest.fixture(scope="module", autouse=True)
def compiled():
    import numba  # noqa: F401


@st.composite
def frames(draw, species):
    axes = draw(st.permutations(range(species)))
    direction = draw(st.lists(st.sampled_from([0, 0, 0, 1, -1, 2]), min_size=species, max_size=species))
    direction[axes[-1]] = 1
    return {"axes": list(axes), "direction": direction}


STAGES = st.lists(
    st.tuples(
        st.integers(1, 60),
        st.sampled_from([0.3, 2, 7, 25, 90]),
        st.sampled_from([1e-30, 1e-6, 1e-3, 0.05]),
        st.sampled_from([False, False, False, True]),
    ),
    min_size=1,
    max_size=5,
)


@settings(max_examples=150)
@given(st.data(), STAGES)
def test_any_window_and_any_clock_give_true_bounds(data, stages):
    chain = data.draw(oracle.small_networks())
    before = data.draw(st.sampled_from([None, None, "X == 1"]))
    problem = question(chain, "probability", data.draw(oracle.small_conditions(chain)), before=before).problem
    found = facts(problem, stages, ["1/4", "2", None], **data.draw(frames(len(problem.network.ids))))
    for horizon in (Fraction(1, 4), 2, None):
        true = oracle.measures(problem, horizon, cap=40)
        for measure in MEASURES if before is None else ["probability"]:
            assert holds(found[measure, horizon], true[measure], slack=1e-6)


@settings(max_examples=40)
@given(st.data())
def test_a_fast_clock_and_a_low_threshold_give_narrow_bounds(data):
    chain = data.draw(oracle.small_networks())
    problem = question(chain, "mfpt", data.draw(oracle.small_conditions(chain))).problem
    stages = [(200, 400, 1e-16), (150, 500, 1e-16), (500, 300, 1e-16)]
    found = facts(problem, stages, ["1"], **data.draw(frames(len(problem.network.ids))))
    for measure, true in oracle.measures(problem, 1, cap=40).items():
        assert holds(fact := found[measure, 1], true) and fact.upper - fact.lower < 1e-7


def test_a_slow_clock_costs_a_mean_nothing_if_the_horizon_is_far():
    fact = facts(question(BIRTH, "mfpt", "X >= 30").problem, [(40, 0.5, 1e-20)], ["400"])["mean", 400]
    assert fact.lower <= 15 <= fact.upper < fact.lower + 1e-8


def test_a_slow_clock_leaves_a_probability_open():
    fact = facts(question(BIRTH, "mfpt", "X >= 6").problem, [(40, 1, 1e-20)], ["3"])["probability", 3]
    assert math.isclose(fact.lower, gamma.cdf(3, 6), rel_tol=1e-9) and fact.upper >= gamma.cdf(3, 6, scale=0.5)


def test_instant_ticks_prove_an_upper_bound_and_short_ones_a_lower():
    chain = network({"X": 0, "F": 0}, ({"F": 1}, "2"), ({"F": -1, "X": 1}, "1e5 * F"))
    problem = question(chain, "probability", "X >= 12").problem
    true = oracle.measures(problem, 1, cap=13)["probability"]
    hurried, slowed = (
        facts(problem, [(1, 3, 1e-30), short] * 40, ["1"])["probability", 1]
        for short in ((7, 3, 1e-30, True), (3, 9e4, 1e-30))
    )
    # Twelve fast steps take 1.2e-4 s, in which this probability grows by 0.12%.
    assert true < 2e-6 and 0.998 * true < slowed.lower < true < hurried.upper < 1.002 * true
    assert hurried.lower == 0


def test_instant_ticks_count_their_true_time_in_a_mean():
    stages = [(1, 2.5, 1e-20), (40, 1, 1e-20, True)]
    found = facts(question(BIRTH, "mfpt", "X >= 30").problem, stages, ["400", None])
    assert 15 <= found["mean", 400].upper < 15 + 1e-8 and 15 - 1e-8 < found["mean", None].lower <= 15


def test_a_window_travels_far_from_its_first_tables():
    chain = network({"X": 0, "Y": 10**9}, ({"X": 1, "Y": -1}, "Y / 1e6"))
    fact = facts(
        question(chain, "mfpt", "X + 0 * Y >= 900").problem, [(1000, 1001, 1e-18)], ["2"], axes=[1, 0], direction=[1, 0]
    )
    assert holds(fact["mean", 2], math.fsum(1e6 / (10**9 - n) for n in range(900)), slack=1e-12)
    assert fact["mean", 2].upper - fact["mean", 2].lower < 1e-8


def test_a_path_that_is_stuck_or_lost_waits_until_the_horizon():
    chain = network({"S": 1, "X": 0, "L": 0}, *(({"S": -1, **end}, "S") for end in ({"X": 1}, {"L": 1}, {})))
    found = facts(question(chain, "probability", "X >= 1", before="L >= 1").problem, [(5, 3, 1e-20)], ["2", None])
    mean = 4 / 3 + (1 - math.exp(-6)) / 9
    for fact, true in ((found["probability", None], 1 / 3), (found["mean", 2], mean)):
        assert holds(fact, true) and fact.upper - fact.lower < 1e-10


@pytest.mark.parametrize(
    "law", ["1 / (3 - X)", "2.5 - X", "Y / (3 - X)", "Y * ln(3 - X) + 0", "1 + exp(300 * (X - 2))"]
)
@pytest.mark.parametrize("axes", [[0, 1, 2], [1, 2, 0]])
def test_a_state_with_an_unusable_rate_is_given_up(law, axes):
    chain = network({"X": 0, "Y": 0, "Z": 0}, ({"X": 1}, "1"), ({"Z": 1}, law), ({"Y": 1}, "Z^30 / 1e60"))
    problem = replace(question(chain, "probability", "X >= 4").problem, network=chain)
    direction = [int(axis == axes[-1]) for axis in range(3)]
    fact = facts(problem, [(300, 9, 1e-20)], ["3"], axes=axes, direction=direction)["probability", 3]
    assert fact.lower == 0 and fact.upper >= poisson.sf(2, 3)


def test_a_rate_is_not_read_where_its_firing_is_blocked():
    chain = network({"X": 0, "Y": 0}, ({"X": 1}, "1"), ({"X": -1, "Y": 1}, "X / (X + Y)"), ({"Y": -1}, "1 / Y"))
    problem = question(chain, "mfpt", "X >= 3").problem
    fact = facts(problem, [(200, 4, 1e-20)])["mean", 2]
    assert holds(fact, oracle.measures(problem, 2, cap=30)["mean"]) and fact.upper - fact.lower < 1e-9


def test_stretches_cores_and_the_interpreter_agree(monkeypatch):
    problem, stages = question(GENE, "mfpt", "P >= 12").problem, [(10, 20, 1e-7), (25, 30, 1e-7)]
    whole = facts(problem, stages, ["1"])
    monkeypatch.setattr(run, "SHARED_SIZE", 20)
    monkeypatch.setattr(run, "STRETCH_SIZE", 30)
    one, three = (facts(problem, stages, ["1"], budget=Budget(cores=cores)) for cores in (1, 3))
    assert one == three
    assert math.isclose(one["mean", 1].lower, whole["mean", 1].lower, rel_tol=1e-12)
    monkeypatch.setattr(Loop, "__call__", lambda self, _, *arguments: self._function(*arguments))
    with np.errstate(all="ignore"):
        assert facts(problem, stages, ["1"], budget=Budget(cores=1)) == one


def test_a_run_that_goes_on_is_the_run_that_starts_afresh():
    problem, stages = question(GENE, "mfpt", "P >= 12").problem, [(10, 20, 1e-9), (40, 30, 1e-9), (60, 40, 1e-9)]
    checker = Checker(problem)
    for earlier in (stages[:2], [(10, 21, 1e-9)], [*stages, (5, 5, 1e-3)]):
        checker.check(proof(problem, earlier))
        assert checker.check(proof(problem, stages)).facts == tuple(facts(problem, stages).values())


@pytest.mark.parametrize(
    "change",
    [
        *({"stages": np.array([(*stage, 0.0)])} for stage in [(0, 1, 1), (1.5, 1, 1), (1, 0, 1), (1, -1, 1)]),
        *({"stages": np.array([(*stage, 0.0)])} for stage in [(1, 1, 0), (1, math.nan, 1), (1, 1e200, 1)]),
        *({"stages": stages} for stages in (np.zeros((0, 4)), np.ones(4), np.ones((1, 3)), [[1, 1, 1, 0]])),
        {"stages": np.array([(1, 1, 1, 0.5)])},
        *({"axes": axes} for axes in ([0], [0, 0], [0, 2], [])),
        *({"direction": direction} for direction in ([1, 0], [0, -1], [2**40, 1], [1])),
        {"measures": ["median"]},
        {"horizons": ["-1"]},
        {"horizons": ["1e12"]},
    ],
)
def test_a_malformed_proof_is_rejected(change):
    problem = question(GENE, "mfpt", "P >= 12").problem
    with pytest.raises(ProofError):
        Checker(problem).check({**proof(problem, [(5, 20, 1e-9)]), **change})


def test_a_window_keeps_the_memory_limit():
    chain = network(dict.fromkeys("ABCDE", 0), *(({name: 1}, "9") for name in "ABCDE"))
    problem = replace(question(chain, "mfpt", "A >= 500").problem, network=chain)
    with pytest.raises(OutOfMemoryError, match="a window of"):
        facts(problem, [(500, 50, 1e-30)], budget=Budget(memory_bytes=20e6))


def test_a_vast_jump_is_rejected_before_it_takes_memory():
    problem = question(network({"X": 0}, ({"X": 10**9}, "1")), "mfpt", "X >= 5").problem
    with pytest.raises(ProofError, match="too large"):
        facts(problem, [(1, 1, 1e-9)])
