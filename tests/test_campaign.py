"""A slice of the campaign, its oracle against closed forms, and faults that it must catch."""

import importlib
import json
import math
import os
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

import sbmlbound as sb
from sbmlbound.bounds import goals
from sbmlbound.kernel.budget import StillCompilingError

MODULES = ("__main__", "plan", "oracle", "chain", "trial", "shrinking")
PATIENT = 120
# Each question of these seeds ends by itself, long before the time limit.
SLICE, QUICK = "200398", 200330
ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture
def campaign(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return SimpleNamespace(**{n.strip("_"): importlib.import_module(f"validation.campaign.{n}") for n in MODULES})


def birth_and_death(plan, events=(), wave=""):
    reactions = (plan.Reaction("", "A", "k", waves=bool(wave)), plan.Reaction("A", "", "A"))
    return plan.Network({"A": "0"}, {"k": "2"}, reactions, tuple(plan.Event(*event) for event in events), wave)


@pytest.mark.parametrize(
    ("function", "question", "changes", "value"),
    [
        ("mfpt", {"until": "A >= 2"}, {}, 5 / 4),
        ("variance", {"until": "A >= 1"}, {}, 1 / 4),
        ("quantile", {"until": "A >= 1", "level": "0.5"}, {}, math.log(2) / 2),
        ("probability", {"until": "A == 2", "before": "A == 0", "after": "A == 1"}, {}, 2 / 3),
        ("mfpt", {"until": "A >= 1", "horizon": "1", "conditional": True}, {}, 1 / 2 - 1 / math.expm1(2)),
        ("mfpt", {"until": "A >= 1"}, {"events": [("A", "3", "1")]}, -math.expm1(-2) / 2),
        ("expect", {"of": "A ** 2", "at": "steady"}, {}, 6),
        ("expect", {"of": "A", "at": "steady"}, {"events": [("A", "0", "", False, "A >= 2")]}, 2 / 5),
        ("expect", {"of": "A", "at": ["1"], "accumulated": True}, {}, 2 / math.e),
        ("expect", {"of": "A", "at": ["1"], "start": "steady", "start_set": {"k": "1"}}, {}, 2 - 1 / math.e),
        ("expect", {"of": "A", "at": ["1"]}, {"wave": "exp(-time)"}, 2 / math.e),
        ("mfpt", {"after": "A >= 1", "until": "A == 0"}, {"events": [("A", "A", "1")]}, math.expm1(2) / 2),
        ("sensitivity", {"quantity": "mfpt", "until": "A >= 1", "parameters": ["k"]}, {}, -1),
    ],
)
def test_the_oracle_finds_closed_forms_with_little_slack(campaign, function, question, changes, value):
    (ball,) = campaign.oracle.values(birth_and_death(campaign.plan, **changes), function, question)
    assert ball.contains(value)
    assert ball.rad() < (1e-8 if "wave" in changes or function in ("quantile", "sensitivity") else 1e-10)


def test_the_oracle_lets_paths_run_away(campaign):
    plan = campaign.plan
    network = plan.Network({"A": "2"}, {}, (plan.Reaction("A", "AA", "3 * A"), plan.Reaction("A", "", "A")))
    (ball,) = campaign.oracle.values(network, "probability", {"until": "A == 0"})
    assert ball.contains(1 / 9) and ball.rad() < 1e-10


def network(plan, species, *reactions):
    return plan.Network(species, {}, tuple(plan.Reaction(*each) for each in reactions))


def test_the_oracle_lets_paths_run_away_for_good_from_a_target_that_is_lost(campaign):
    race = network(campaign.plan, {"A": "0", "B": "1"}, ("", "A", "1"), ("B", "", "2 * B"))
    (ball,) = campaign.oracle.values(race, "probability", {"until": "A == 2 and B == 1"})
    assert ball.contains(1 / 9) and ball.rad() < 1e-10


# In each, nearly nothing happens at any cap, and yet what lies beyond decides the answer.
BEYOND_THE_CAPS = {
    "a count settles at 300, from where it always returns": (
        ({"A": "2"}, ("", "A", "300"), ("A", "", "A")),
        ("probability", {"until": "A < 2"}),
    ),
    "a population is crowded only at 2,000, and always dies out": (
        ({"A": "2"}, ("A", "AA", "3 * A"), ("A", "", "A * (1 + A / 1000)")),
        ("mfpt", {"until": "A == 0", "conditional": True}),
    ),
    "a rare path explodes, so the mean is infinite": (
        ({"A": "1"}, ("A", "AA", "A * A / 100"), ("A", "", "30 * A")),
        ("mfpt", {"until": "A == 0"}),
    ),
    "a rare path explodes, so there is no steady state": (
        ({"A": "1"}, ("", "A", "1 + A * A / 100"), ("A", "", "30 * A")),
        ("expect", {"of": "A", "at": "steady"}),
    ),
    "a rare path explodes before the horizon": (
        ({"A": "1"}, ("A", "AA", "A * A / 100"), ("A", "", "30 * A")),
        ("expect", {"of": "A", "at": ["1"]}),
    ),
}


@pytest.mark.parametrize(("model", "question"), BEYOND_THE_CAPS.values(), ids=BEYOND_THE_CAPS)
def test_the_oracle_declines_what_is_decided_beyond_its_caps(campaign, model, question):
    with pytest.raises(campaign.chain.OutOfReachError):
        campaign.oracle.values(network(campaign.plan, *model), *question)


def test_the_oracle_leaves_room_for_a_rare_target(campaign):
    """Bystanders fill most of the first cap, within which B reaches 6 with a chance below 1e-20, and never 7."""
    reactions = ("", "B", "0.001"), ("B", "", "30 * B"), ("A", "C", "A")
    crowded = network(campaign.plan, {"A": "0", "B": "0", "C": "20"}, *reactions)
    with pytest.raises(campaign.chain.OutOfReachError):
        campaign.oracle.values(crowded, "probability", {"until": "B >= 8"})


def test_the_oracle_declines_a_chain_that_it_cannot_truncate(campaign):
    network = campaign.oracle.at(birth_and_death(campaign.plan), {"k": 60})
    with pytest.raises(campaign.chain.OutOfReachError):
        campaign.oracle.values(network, "expect", {"of": "A", "at": "steady"})


def run(campaign, path, cases, *more):
    return campaign.main.main([str(path), "--cases", str(cases), "--cores", "1", "--time-limit", str(PATIENT), *more])


def test_a_slice_is_right_and_can_be_resumed(campaign, tmp_path, capsys):
    path = tmp_path / "results.jsonl"
    assert run(campaign, path, 3, "--seed", SLICE) == 0
    begun = path.read_bytes()
    path.write_bytes(begun + b'{"seed": ')
    assert run(campaign, path, 16, "--seed", SLICE) == 0
    assert path.read_bytes().startswith(begun)
    _, *rows = map(json.loads, path.read_text().splitlines())
    assert len({row["seed"] for row in rows}) == len(rows) == 16
    names = [verdict["name"] for row in rows for verdict in row["verdicts"]]
    assert names.count("right") > 0.8 * len(names)
    assert any(verdict["verified"] for row in rows for verdict in row["verdicts"])
    assert ["all", "16", f"{len(names)}"] in [line.split()[:3] for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("text", ["my notes\n", "no line end", '{"format": 0}\n'])
def test_another_file_is_left_alone(campaign, tmp_path, text):
    path = tmp_path / "results.jsonl"
    path.write_text(text)
    with pytest.raises(SystemExit, match="Name a new file"):
        run(campaign, path, 1)
    assert path.read_text() == text


@pytest.fixture
def case(campaign):
    plan = campaign.plan
    reactions = [("", "A", "k0"), ("A", "", "k1 * A"), ("A", "B", "k2 * A", "k3 * B"), ("B", "", "k1 * B")]
    parameters = {"k0": "2", "k1": "sqrt(2)", "k2": "0.7", "k3": "0.35"}
    network = plan.Network({"A": "1", "B": "2"}, parameters, tuple(plan.Reaction(*each) for each in reactions))
    style = plan.Style((2, 4), "items", "2", "500", frozenset({"boundary", "concentrations", "rules", "renamed"}))
    return plan.Case(network, "mfpt", {"until": "A >= 3", "horizon": "2"}, {"rtol": 1e-9}, (plan.Style(), style))


def test_a_planted_fault_is_caught_and_shrunk(campaign, case, monkeypatch, tmp_path):
    truths = campaign.trial.truths_of(case)
    assert [verdict.name for verdict in campaign.trial.judge(case, truths, PATIENT)] == ["right", "right"]

    # As if the importer misread a boundary species in its eighth digit. Every proof still holds.
    mfpt = sb.mfpt
    monkeypatch.setattr(sb, "mfpt", lambda text, **given: mfpt(text.replace('"2.5"', '"2.5000001"'), **given))
    plain, fault = campaign.trial.judge(case, truths, PATIENT)
    assert (plain.name, fault.name) == ("right", "wrong")

    small, fault = campaign.shrinking.shrink(case, fault, PATIENT)
    assert small.styles == (campaign.plan.Style(features=frozenset({"boundary"})),)
    assert (len(small.network.reactions), small.question) == (1, {"until": "A >= 3"})
    campaign.shrinking.save(small, fault, tmp_path / "7")
    assert 2 in mfpt(tmp_path / "7-0.xml", until="A >= 3")
    assert "sb.mfpt('7-0.xml'" in (tmp_path / "7.py").read_text()


@pytest.mark.parametrize(("error", "name"), [(sb.ModelError("no"), "refused"), (KeyError("A"), "crashed")])
def test_an_error_is_no_success(campaign, case, monkeypatch, error, name):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(sb, "mfpt", fail)
    verdicts = campaign.trial.judge(case, campaign.trial.truths_of(case), PATIENT)
    assert [verdict.name for verdict in verdicts] == [name, name]


def test_a_slow_question_is_asked_in_one_style_only(campaign, case):
    verdicts = campaign.trial.judge(case, campaign.trial.truths_of(case), 1e-9)
    assert [verdict.name for verdict in verdicts] == ["wide"]


def test_a_question_is_asked_again_until_the_compiler_has_finished(campaign, case, monkeypatch):
    def compile_for_a_minute(text, time_limit, **given):
        with monkeypatch.context() as patch:
            if time_limit < 60:
                patch.setattr(goals, "_prove_question", Mock(side_effect=StillCompilingError))
            return mfpt(text, time_limit=time_limit, **given)

    mfpt, case = sb.mfpt, replace(case, styles=case.styles[:1])
    monkeypatch.setattr(sb, "mfpt", compile_for_a_minute)
    (verdict,) = campaign.trial.judge(case, campaign.trial.truths_of(case), PATIENT / 16)
    assert verdict.name == "right"


def test_a_certificate_of_another_model_is_wrong(campaign, case, monkeypatch):
    case, verify = replace(case, styles=case.styles[:1], verifies=True), sb.verify
    monkeypatch.setattr(sb, "verify", lambda proof, model: verify(proof, model=model.replace("0.35", "0.36")))
    (verdict,) = campaign.trial.judge(case, campaign.trial.truths_of(case), PATIENT)
    assert verdict.name == "wrong" and "rejected" in verdict.detail


@pytest.mark.filterwarnings("ignore")
def test_it_runs_on_dask(campaign, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **loopback) as cluster:
        options = "--seed", str(QUICK), "--scheduler", cluster.scheduler_address
        assert run(campaign, tmp_path / "results.jsonl", 2, *options) == 0
    _, *rows = map(json.loads, (tmp_path / "results.jsonl").read_text().splitlines())
    assert {(row["seed"], row["verdicts"][0]["name"]) for row in rows} == {(QUICK, "right"), (QUICK + 1, "right")}
