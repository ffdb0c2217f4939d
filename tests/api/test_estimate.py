"""`estimate`, and the estimate that a wide proof brings. Births at the rate 4 reach X = 4 after an Erlang time."""

import math
from dataclasses import replace

import pytest
from scipy import stats

import sbmlbound as sb
from sbmlbound.answers import estimating, proving
from sbmlbound.report.estimate import ErrorBar

BIRTH = "species X = 0; => X; k; k = 4"
GAMMA = stats.gamma(4, scale=1 / 4)
QUICK = {"until": "X >= 4", "rtol": 0.1, "seed": 1, "cores": 1}
WIDE = {"until": "X >= 4", "horizon": 1, "order": 1, "rtol": 1e-6, "seed": 1, "cores": 1}
CAPPED_MEAN = GAMMA.expect(lambda time: min(time, 1))


@pytest.mark.parametrize(
    ("question", "quantity", "true"),
    [
        ({}, "mfpt", 1),
        ({"set": {"k": 8}}, "mfpt", 0.5),
        ({"horizon": 1}, "mfpt", CAPPED_MEAN),
        ({"quantity": "probability", "horizon": 1}, "probability", GAMMA.cdf(1)),
        ({"before": "X >= 5"}, "probability", 1),
        ({"quantity": "variance"}, "variance", 0.25),
        ({"level": 0.9}, "quantile", GAMMA.ppf(0.9)),
    ],
)
def test_each_quantity(question, quantity, true):
    found = sb.estimate(BIRTH, **QUICK, **question)
    assert (found.quantity, found.status, found.warning) == (quantity, "converged", None)
    assert true in found and found.low <= found.value <= found.high <= 1.1 * found.low
    assert not any(hasattr(found, name) for name in ("lower", "upper", "certificate"))
    assert "simulated" in str(found) and "proved" not in str(found) + found._repr_html_()


def test_a_curve_holds_at_all_its_times():
    points = sb.estimate(BIRTH, times=[2, 0.5, 1], **QUICK).to_dict()["points"]
    assert [point["time"] for point in points] == [0.5, 1, 2]
    assert all(point["low"] < GAMMA.cdf(point["time"]) < point["high"] for point in points)


def test_the_sampled_times():
    found = sb.estimate(BIRTH, horizon=1, **QUICK)
    frame = found.to_frame()
    assert (tuple(frame["time"]), len(frame)) == (found.times, found.paths)
    assert set(frame[frame["fate"] != "arrived"].itertuples(index=False)) == {(1, "expired")}
    arrivals = frame["time"][frame["fate"] == "arrived"]
    assert stats.kstest(arrivals, lambda time: GAMMA.cdf(time) / GAMMA.cdf(1)).pvalue > 0.001


def test_the_seed_that_was_chosen_repeats_the_run():
    first = sb.estimate(BIRTH, until="X >= 4", rtol=0.2)
    assert sb.estimate(BIRTH, until="X >= 4", rtol=0.2, seed=first.seed).times == first.times


@pytest.mark.parametrize("option", [{"certificate": "proof.json"}, {"order": 2}, {"confidence": 99}, {"seed": 0.5}])
def test_an_option_that_cannot_be_used(option):
    with pytest.raises(sb.OptionError, match=next(iter(option))):
        sb.estimate(BIRTH, until="X >= 4", **option)


def test_too_few_paths_are_not_called_too_wide():
    found = replace(sb.estimate(BIRTH, **QUICK), status="wide")
    assert found.warning == "the error bar rests on too few paths"
    assert "wider than the 0.1%" in replace(found, rtol=0.001).warning


@pytest.fixture(scope="module")
def wide():
    return sb.mfpt(BIRTH, **WIDE)


def test_a_wide_proof_brings_an_estimate(wide):
    assert wide.status == "wide" and CAPPED_MEAN in wide and CAPPED_MEAN in wide.estimate
    proved, simulated = str(wide).splitlines()[1:3]
    assert "proved" in proved and "about" not in proved
    assert "simulated" in simulated and "proved" not in simulated
    content = wide.to_dict()["estimate"]
    assert content["contradicts_proof"] is False and not {"lower", "upper"} & {*content}
    assert "estimate" not in wide.certificate.to_json()


def test_the_estimate_shares_the_time_limit(monkeypatch):
    given, answer, simulate = {}, proving.answer, estimating.simulate

    def prove(question, settings, show, spared):
        given["spared"] = spared
        return answer(question, settings, show, spared)

    def estimate(query, settings):
        given["seconds"] = settings.time_limit
        return simulate(query, settings)

    monkeypatch.setattr(proving, "answer", prove)
    monkeypatch.setattr(estimating, "simulate", estimate)
    assert sb.mfpt(BIRTH, time_limit=5, **WIDE).estimate is not None
    assert 0 < given["spared"] < 1 and given.pop("seconds") < 5
    alone = sb.mfpt(BIRTH, no_estimate=True, **WIDE)
    assert (alone.status, alone.estimate, given) == ("wide", None, {"spared": 0})
    assert "estimate" not in alone.to_dict()


def test_a_narrow_proof_brings_none():
    assert sb.mfpt(BIRTH, until="X >= 4").estimate is None


def test_a_simulation_that_fails_leaves_the_proof(monkeypatch):
    def fail(query, settings):
        raise sb.ModelError("a rate is undefined\nCorrect it.")

    monkeypatch.setattr(estimating, "simulate", fail)
    bound = sb.mfpt(BIRTH, **WIDE)
    assert CAPPED_MEAN in bound and bound.reasons[-1] == "There is no estimate, since a rate is undefined."


@pytest.mark.parametrize(
    ("kind", "excuse"),
    [
        ({}, "chance. One of the two is faulty"),
        ({"guarantee": "asymptotic"}, "very long paths"),
        ({"guarantee": "asymptotic", "method": "splitting"}, "Splitting may have missed"),
    ],
)
def test_a_contradiction_is_loud(wide, kind, excuse):
    bound = replace(wide, estimate=replace(wide.estimate, error_bars=(ErrorBar(5, 4, math.inf),), **kind))
    content = bound.to_dict()
    assert content["estimate"]["contradicts_proof"] is True
    for text in (str(bound), bound.warning, bound._repr_html_(), content["notes"][-1]):
        assert "CONTRADICTS THE PROOF" in text and excuse in text
    assert "CONTRADICTS" not in str(wide) + wide.warning
