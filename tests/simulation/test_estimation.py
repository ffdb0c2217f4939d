import math
import pickle
import subprocess
import sys
import time

import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import ModelError
from sbmlbound.simulation import estimation, rarity, sampling, splitting
from sbmlbound.simulation.engine.simulator import Simulator

POISSON = oracle.network({"X": 0}, ({"X": 1}, "1"))
QUEUE = oracle.network({"X": 0}, ({"X": 1}, "4"), ({"X": -1}, "X"))
RUIN = oracle.network({"X": 1}, ({"X": 1}, "1"), ({"X": -1}, "2"))
# One path in 100 sleeps for 200 times as long as the others take, and fires all the while.
SKEWED = oracle.network(
    {"A": 1, "S": 0, "X": 0, "Y": 0},
    ({"A": -1, "X": 1}, "0.99 * A"),
    ({"A": -1, "S": 1}, "0.01 * A"),
    ({"S": -1, "X": 1}, "0.005 * S * (Y + 1) / (Y + 1)"),
    ({"Y": 1}, "S * (1 - Y)"),
    ({"Y": -1}, "Y"),
)
ENDLESS = oracle.network({"X": 1}, ({"X": 1}, "2 * X"), ({"X": -1}, "X"))


def estimate(question, rtol=0.05, confidence=0.99, seed=1, cores=1, seconds=math.inf, **more):
    options = {"rtol": rtol, "confidence": confidence, "seed": seed, "cores": cores}
    return estimation.estimate_question(question, budget=Budget(time.monotonic() + seconds), **options, **more)


def assert_covers(question, truths, seeds, **options):
    """At 90%, with no more misses than chance gives once in 1,000."""
    outcomes = [estimate(question, confidence=0.9, seed=seed, **options) for seed in range(seeds)]
    held = [all(p.low <= true <= p.high for p, true in zip(o.points, truths, strict=True)) for o in outcomes]
    assert held.count(False) <= stats.binom.isf(0.001, seeds, 0.1)
    return outcomes


CASES = {
    "mean": (oracle.question(QUEUE, "mfpt", "X >= 7", 4), None),
    "skewed mean": (oracle.question(SKEWED, "mfpt", "X >= 1", 100), None),
    "skewed mean with no horizon": (oracle.question(SKEWED, "mfpt", "X >= 1"), None),
    "small probability": (oracle.question(RUIN, "probability", "X >= 7", before="X == 0"), [1 / 127]),
    "curve": (oracle.question(POISSON, "probability", "X >= 3", (0, 1, 2, 5)), stats.gamma.cdf([0, 1, 2, 5], 3)),
    "curve of means": (oracle.question(POISSON, "mfpt", "X >= 1", (0, 1, 3)), stats.expon.cdf([0, 1, 3])),
    "variance": (oracle.question(QUEUE, "variance", "X >= 7", 4), None),
    "variance with no horizon": (oracle.question(POISSON, "variance", "X >= 3"), [3]),
    "quantile": (oracle.question(POISSON, "quantile", "X >= 3", level=0.9), [stats.gamma.ppf(0.9, 3)]),
}


@pytest.mark.parametrize("name", CASES)
def test_coverage(name):
    question, truths = CASES[name]
    outcomes = assert_covers(question, [oracle.value(question)] if truths is None else truths, 50, rtol=0.5)
    assert {outcome.status for outcome in outcomes} == {"converged"}
    assert outcomes[0].guarantee == ("asymptotic" if "no horizon" in name else "finite-sample")


@pytest.mark.parametrize("name", ["skewed mean", "skewed mean with no horizon", "small probability", "quantile"])
def test_coverage_of_runs_that_are_cut_short(name, monkeypatch):
    """The stop falls while a long path is under way, which is when it would bias a careless estimate."""
    run = Simulator.run

    def cut(self, paths, horizon=math.inf, **options):
        if len(paths) < 500:
            return run(self, paths, horizon, **options)
        run(self, paths, horizon, firings=2)
        self.stop.set()
        return paths

    monkeypatch.setattr(Simulator, "run", cut)
    question, truths = CASES[name]
    outcomes = assert_covers(question, truths or [oracle.value(question)], 40, rtol=1e-4)
    assert all(outcome.status == "wide" and outcome.reasons and outcome.points[0].low > 0 for outcome in outcomes[:3])


@pytest.fixture
def quick_splitting(monkeypatch):
    monkeypatch.setattr(rarity, "SURVEY_WORK", 0)
    monkeypatch.setattr(rarity, "AFFORDABLE_WORK", 0)
    monkeypatch.setattr(splitting, "POPULATION", 512)


@pytest.mark.parametrize(
    ("question", "true"),
    [
        (oracle.question(RUIN, "probability", "X >= 30", before="X == 0"), 1 / (2**30 - 1)),
        (oracle.question(POISSON, "probability", "X >= 20", 3.5), stats.poisson.sf(19, 3.5)),
    ],
)
def test_coverage_of_one_in_a_billion(question, true, quick_splitting):
    outcomes = assert_covers(question, [true], 10, rtol=0.6)
    assert {(o.method, o.guarantee, o.status) for o in outcomes} == {("splitting", "asymptotic", "converged")}


def test_splitting_allows_for_a_reaction_that_it_never_sees(quick_splitting, monkeypatch):
    """The jump alone arrives, with a chance of 1 − exp(−3.5e-9). Single steps have one of 4e-13."""
    point = splitting.Splitter.point

    def stop_after_enough(self):
        if self.repeats >= 64:
            self.crew.stop.set()
        return point(self)

    monkeypatch.setattr(splitting.Splitter, "point", stop_after_enough)
    chain = oracle.network({"X": 0}, ({"X": 1}, "1"), ({"X": 99}, "1e-9"))
    outcome = estimate(oracle.question(chain, "probability", "X >= 24", 3.5), rtol=1)
    assert outcome.points[0].low < 3.5e-9 + stats.poisson.sf(23, 3.5) < outcome.points[0].high < 4e-9
    assert (outcome.method, outcome.status) == ("splitting", "wide")
    assert "reaction 'r1'" in outcome.reasons[0]
    assert 3.5e-9 < float(outcome.notes[0].split()[-1].rstrip(".")) < 0.01


def test_an_event_is_found_rare_even_if_it_first_looked_affordable(monkeypatch):
    monkeypatch.setattr(rarity, "SURVEY_WORK", 0)
    monkeypatch.setattr(rarity, "AFFORDABLE_WORK", 2**24)
    assert estimate(oracle.question(RUIN, "probability", "X >= 25", before="X == 0"), rtol=1).method == "splitting"


@settings(max_examples=15)
@given(st.data())
def test_small_networks_against_enumeration(data):
    chain = data.draw(oracle.small_networks())
    question = oracle.question(chain, "mfpt", data.draw(oracle.small_conditions(chain)), 2)
    [(_, low, high)] = estimate(question, rtol=0.2, confidence=0.9999).points
    assert low - 1e-9 <= oracle.value(question, cap=25) <= high + 1e-9


@pytest.mark.parametrize("horizons", [(3, 5), (0.2, 5)])
def test_one_seed_gives_one_result_on_any_number_of_cores(horizons, quick_splitting):
    question = oracle.question(POISSON, "probability", "X >= 6", horizons)
    one, three = (estimate(question, rtol=0.2, cores=cores) for cores in (1, 3))
    assert one == three == pickle.loads(pickle.dumps(one))
    assert one.times != estimate(question, rtol=0.2, seed=2).times
    assert set(one.fates) == {"arrived", "expired"}


@pytest.mark.parametrize(("quantity", "true"), [("probability", 0.5), ("mfpt", math.inf)])
def test_paths_that_never_end_show_in_the_answer(quantity, true, monkeypatch):
    monkeypatch.setattr(sampling, "FIRST_ALLOWANCE", 100)
    outcome = estimate(oracle.question(ENDLESS, quantity, "X == 0"), seconds=1.5)
    assert outcome.points[0].low < true <= outcome.points[0].high
    assert outcome.points[0].high >= 1
    assert "unended" in outcome.fates
    assert "had not ended" in outcome.reasons[0]


@pytest.mark.parametrize(
    ("chain", "quantity", "until", "horizon", "answer"),
    [
        (POISSON, "probability", "X >= 0", 0, 1),
        (POISSON, "mfpt", "X >= 0", None, 0),
        (POISSON, "mfpt", "X >= 1", 0, 0),
        (oracle.network({"X": 0}, ({"X": -1}, "X")), "mfpt", "X >= 1", 3, 3),
        (ENDLESS, "mfpt", "X >= 5", None, math.inf),
    ],
)
def test_answers_that_are_certain(chain, quantity, until, horizon, answer):
    outcome = estimate(oracle.question(chain, quantity, until, horizon))
    assert (outcome.points, outcome.status) == (((answer,) * 3,), "converged")


def test_an_error_counts_from_its_path_on_whatever_the_cores():
    """One path in 300 meets a division by 0. A run either ends before the first of them, or reports it."""
    forks = ({"S": -1, "X": 1}, "299 * S"), ({"S": -1, "Z": 1}, "S"), ({"X": 1}, "1 / (1 - Z)")
    question = oracle.question(oracle.network({"S": 1, "X": 0, "Z": 0}, *forks), "mfpt", "X >= 3", 4)

    def ending(**options):
        try:
            return estimate(question, **options).status
        except ModelError as error:
            return str(error).split(" at ")[0]

    one, four = ([ending(rtol=0.4, seed=seed, cores=cores) for seed in range(12)] for cores in (1, 4))
    assert one == four
    assert set(one) == {"converged", "the rate of reaction 'r2' is undefined"}
    assert {ending(rtol=0, seed=seed, cores=4) for seed in range(12)} == set(one) - {"converged"}


def test_an_error_ahead_is_reported_by_a_run_that_is_cut_short(monkeypatch):
    def interrupt(self, block):
        raise KeyboardInterrupt

    monkeypatch.setattr(sampling.PlainSampler, "_finish", interrupt)
    with pytest.raises(ModelError, match="negative at X = 3"):
        estimate(oracle.question(oracle.network({"X": 0}, ({"X": 1}, "2.5 - X")), "mfpt", "X >= 9"))


def test_with_no_horizon_a_few_paths_never_converge(monkeypatch):
    def interrupt(outcome):
        if outcome.paths > 500:
            raise KeyboardInterrupt

    monkeypatch.setattr(estimation, "PROGRESS_SECONDS", 0)
    outcome = estimate(oracle.question(POISSON, "mfpt", "X >= 400"), on_progress=interrupt)
    assert outcome.points[0].meets(0.05) and outcome.status == "wide"
    assert "needs 4,096 paths" in outcome.reasons[0]


def test_no_time_at_all():
    outcome = estimate(CASES["mean"][0], seconds=-1)
    assert (outcome.points[0][1:], outcome.paths, outcome.status) == ((0, 4), 0, "wide")


def test_ctrl_c_returns_what_there_is(monkeypatch):
    def interrupt(outcome):
        if outcome.paths > 1000:
            raise KeyboardInterrupt

    monkeypatch.setattr(estimation, "PROGRESS_SECONDS", 0)
    outcome = estimate(oracle.question(POISSON, "mfpt", "X >= 1", 2), rtol=0, on_progress=interrupt)
    assert outcome.interrupted
    assert 0.7 < outcome.points[0].low < 1 - math.exp(-2) < outcome.points[0].high < 1


def test_neither_numba_nor_scipy_is_imported():
    code = "import sys, sbmlbound.simulation.estimation; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
