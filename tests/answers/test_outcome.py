import math
import types

import pytest
from oracle import holds, network, question
from scipy.stats import gamma

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.fsp import prover
from sbmlbound.bounds.fsp.prover import Way
from sbmlbound.bounds.sdp import refinement
from sbmlbound.runtime.settings import Settings

BIRTH = network({"X": 0}, ({"X": 1}, "2"))
CROWD = network({"X": 0, "Y": 0}, ({"X": 1}, "1000000"), ({"Y": 1}, "1000000"), ({"X": -1, "Y": 1}, "X"))


@pytest.mark.parametrize("level", [1e-9, 0.01, 0.5, 0.999999])
def test_quantiles_of_an_erlang_time(level):
    outcome = answer(question(BIRTH, "quantile", "X >= 6", level=level), Settings(rtol=1e-5))
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], gamma.ppf(level, 6, scale=0.5), slack=1e-9)


def test_a_quantile_through_the_sdp():
    outcome = answer(question(BIRTH, "quantile", "X >= 4", level=0.5), Settings(method="sdp"))
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], gamma.ppf(0.5, 4, scale=0.5))


def test_a_quantile_is_infinite_beyond_the_chance_of_arrival():
    race = network({"A": 1, "B": 0}, ({"A": -1, "B": 1}, "A"), ({"A": -1}, "3 * A"))
    assert answer(question(race, "quantile", "B >= 1", level=0.3), Settings()).status == "infinite"
    outcome = answer(question(race, "quantile", "B >= 1", level=0.2), Settings(rtol=1e-4))
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], math.log(5) / 4)


def test_the_quantile_of_a_rare_event():
    slow = network({"X": 0}, ({"X": 1}, "0.000000000001"))
    outcome = answer(question(slow, "quantile", "X >= 1", level=0.5), Settings(rtol=1e-4))
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], math.log(2) * 1e12)


def test_a_variance_meets_its_width_in_spite_of_cancellation():
    outcome = answer(question(BIRTH, "variance", "X >= 5000"), Settings(rtol=1e-5))
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], 1250, slack=0)


@pytest.mark.parametrize("method", ["auto", "sdp", "states"])
@pytest.mark.parametrize(("quantity", "true"), [("mfpt", 0), ("probability", 0), ("variance", 0)])
def test_a_horizon_of_zero(method, quantity, true):
    assert answer(question(BIRTH, quantity, "X >= 3", 0), Settings(method=method)).intervals == ((true, true),)


def test_auto_lists_few_states_and_takes_moments_of_many():
    assert answer(question(BIRTH, "mfpt", "X >= 20"), Settings()).origin.method == "states"
    outcome = answer(question(CROWD, "mfpt", "X >= 500000 or Y >= 5000000"), Settings())
    assert (outcome.status, outcome.origin.method) == ("converged", "sdp")
    # X alone is a birth and death chain, which at these counts follows its mean closely.
    assert holds(outcome.intervals[0], math.log(2), slack=1e-4)


def only_uniformization(prover, listing):
    yield Way("uniformize", 0.0, lambda: prover.uniformize(prover.horizon))


@pytest.mark.parametrize("method", ["sdp", "states"])
def test_a_clock_that_does_not_advance_during_a_step(monkeypatch, method):
    for module in (refinement, prover):
        monkeypatch.setattr(module, "time", types.SimpleNamespace(monotonic=lambda: 0.0))
    # Steps that seem slow are timed.
    monkeypatch.setattr(prover, "SECONDS_PER_STEP", 0.01)
    monkeypatch.setattr(prover.Prover, "options", only_uniformization)
    outcome = answer(question(BIRTH, "probability", "X >= 20", 10), Settings(method=method, rtol=1e-3))
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], gamma.cdf(10, 20, scale=0.5))


def test_ctrl_c_keeps_the_best_interval_so_far(any_worker):
    def interrupt(step):
        if step.intervals[0].lower > 0:
            raise KeyboardInterrupt

    outcome = answer(question(BIRTH, "mfpt", "X >= 100"), Settings(method="sdp", rtol=1e-14), interrupt)
    assert (outcome.status, outcome.interrupted) == ("wide", True)
    assert 0 < outcome.intervals[0].lower <= 50 <= outcome.intervals[0].upper


@pytest.mark.parametrize(
    ("limit", "word"), [({"time_limit": 1e-9}, "--time-limit"), ({"memory_limit": 1e-9}, "--memory-limit")]
)
def test_a_limit_gives_a_wide_interval_and_the_reason(any_worker, limit, word):
    outcome = answer(question(CROWD, "mfpt", "X >= 500000 or Y >= 5000000"), Settings(**limit))
    assert outcome.status == "wide"
    assert any(word in reason for reason in outcome.reasons)
