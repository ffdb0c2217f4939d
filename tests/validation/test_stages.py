"""Formulas, distributions, late clocks and ranges. The true values are closed forms."""

import json
import math
import shlex
from dataclasses import replace

import pytest
from scipy import stats

import sbmlbound as sb
from sbmlbound.answers import ranging
from sbmlbound.api import validation
from sbmlbound.cli import main
from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.validation import gillespy
from sbmlbound.validation.page.report import command
from sbmlbound.validation.stages.settling import has_settled

# From 0, X is Poisson with the mean b (1 - exp(-t)).
GENE = "substanceOnly species X = 0; => X; b; X => ; X; b = 3"
BIRTH = "substanceOnly species X = 0; => X; k; k = 4"
# It ends after an exponential time of rate 4, in B on a quarter of the paths.
RACE = "substanceOnly species A = 1, B = 0, C = 0; A => B; A; A => C; 3*A"
# The second dose comes 0.7 after the first. In floats, 0.1 + 0.7 is less than 0.8.
DOSES = "substanceOnly species X = 0; X => ; X; at time >= 0.1: X = X + 5; at time >= 0.8: X = X + 9"
E = math.exp(-1)

QUESTIONS = {
    "negative": (GENE, {"of": "X - 7", "at": 1}, 3 * (1 - E) - 7),
    "times": (GENE, {"of": "X", "at": "0:1:5"}, 3 * (1 - E)),
    "steady": (GENE, {"of": "X == 2", "at": "steady"}, stats.poisson.pmf(2, 3)),
    "at rest": (GENE, {"of": "X", "at": 1, "start": "steady", "start_set": {"b": 1}}, 3 - 2 * E),
    "stopped": (BIRTH, {"of": "X", "at": 0.25, "until": "X >= 1"}, 1 - E),
    "arrival": (RACE, {"of": "2*B + C", "until": "A == 0"}, 1.25),
    "accumulated": (BIRTH, {"of": "-X", "at": [0.5, 1], "accumulated": True}, -2),
    "accumulated to arrival": (BIRTH, {"of": "X", "until": "X >= 3", "accumulated": True}, 0.75),
    "accumulated when stuck": (RACE, {"of": "B", "at": 1, "accumulated": True}, (3 + E**4) / 16),
    "distribution": (GENE, {"of": "X", "at": 1, "bins": [0, 1, 2]}, stats.poisson.sf(1, 3 * (1 - E))),
    "conditional": (RACE, {"until": "B >= 1", "before": "C >= 1", "conditional": True}, 0.25),
    "conditional by a time": (RACE, {"until": "A == 0", "horizon": 0.25, "conditional": True}, (1 - E / (1 - E)) / 4),
    "conditional cdf": (RACE, {"until": "B >= 1", "times": [0.1, 0.25], "conditional": True}, 1 - E),
    "conditional quantile": (RACE, {"until": "C >= 1", "level": 0.5, "conditional": True}, math.log(2) / 4),
    "after": (BIRTH, {"after": "X >= 2", "until": "X >= 5"}, 0.75),
    "after, on some paths": (f"{RACE}; B => ; 2*B", {"after": "B >= 1", "until": "B == 0"}, 0.5),
    "after a firing": (f"{BIRTH}; at time >= 0.2: k = 4", {"after": "X >= 1", "of": "X", "at": 0.5}, 3),
}
QUICKLY = {"seed": 1, "paths": 800, "cores": 1, "confidence": 0.999}


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr(gillespy, "_compile", lambda *_: None)


@pytest.fixture
def short_rest(monkeypatch):
    monkeypatch.setattr("sbmlbound.validation.stages.settling.MOST_FIRINGS", 250)


def is_about(found, true):
    return found.agrees is True and found.ssa.low <= true <= found.ssa.high < found.ssa.low + 0.7 * abs(true)


def tampered(bound):
    *others, last = bound.certificate.intervals
    wrong = Interval(1.6 * last.lower, 1.6 * last.upper)
    return replace(bound, certificate=replace(bound.certificate, intervals=(*others, wrong)))


@pytest.mark.usefixtures("no_compiler", "short_rest")
@pytest.mark.parametrize("name", QUESTIONS)
def test_each_kind_meets_its_closed_form_and_catches_a_wrong_interval(name, monkeypatch):
    model, question, true = QUESTIONS[name]
    found = sb.validate(model, **question, **QUICKLY)
    assert is_about(found, true) and found.ssa.simulator == "direct" and "sbmlbound's own" in found.notes[-1]
    monkeypatch.setattr(validation, "simulate", lambda *_, **__: found.simulation)
    monkeypatch.setattr(validation, "solve", lambda *_: tampered(found.bound))
    assert sb.validate(model, **question, **QUICKLY).agrees is False


@pytest.mark.usefixtures("short_rest")
@pytest.mark.parametrize("simulator", ["gillespy2", "tellurium"])
def test_the_other_simulators_read_the_counts_and_go_on_from_them(simulator):
    if simulator == "tellurium":
        pytest.importorskip("roadrunner")
    for question, true in (
        ({"at": "0:1:5"}, 3 * (1 - E)),
        ({"at": [0.0001, 0.31416, 1]}, 3 * (1 - E)),
        ({"at": 1, "after": "X >= 5"}, 3 + 2 * E),
        ({"at": 0.1, "start": "steady"}, 3),
    ):
        assert is_about(sb.validate(GENE, of="X", simulator=simulator, **question, **QUICKLY | {"paths": 300}), true)


@pytest.mark.usefixtures("no_compiler", "short_rest")
def test_a_slow_switch_is_no_alarm():
    found = sb.validate(
        f"{GENE}; substanceOnly species G = 1; G => X; G/1e7", of="X + 50*G", at="steady", **QUICKLY | {"paths": 50}
    )
    assert 3 in found.bound and found.ssa.low > 40
    assert found.agrees is None and "slow switch" in found.verdict.reason
    assert f"read at time {found.to_dict()['ssa']['steady_time']:g}," in found.summary()


@pytest.mark.parametrize(
    ("model", "duration", "settled"),
    [
        (GENE, 20, True),
        (GENE, 5, False),
        (RACE, 5, True),
        (BIRTH, 1e4, False),
        ("substanceOnly species X = 1; X => 2 X; X; X => ; X", 1e4, False),
        # An infection that lingers for ages, and one that dies out.
        ("substanceOnly species S = 59, I = 1; S + I => 2 I; S*I/10; I => S; I", 1e3, False),
        ("substanceOnly species S = 59, I = 1; S + I => 2 I; S*I/200; I => S; I", 1e3, True),
    ],
)
def test_when_a_run_is_known_to_be_long_enough(model, duration, settled):
    assert has_settled(sb.load(model).network, duration) is settled


@pytest.mark.usefixtures("no_compiler")
def test_a_mean_that_does_not_exist_must_not_be_proved(monkeypatch):
    question = {"of": "B", "until": "B >= 1", **QUICKLY}
    found = sb.validate(RACE, **question)
    assert found.agrees is None and "no finite value" in found.verdict.reason
    wrong = replace(found.bound, certificate=replace(found.bound.certificate, intervals=(Interval(0.5, 0.6),)))
    monkeypatch.setattr(validation, "solve", lambda *_: wrong)
    assert sb.validate(RACE, **question).agrees is False


@pytest.mark.usefixtures("no_compiler")
def test_a_late_clock_sees_an_event_that_falls_on_its_time():
    ssa = sb.validate(DOSES, after="X >= 1", of="X", at=0.7, **QUICKLY).ssa
    assert 11 < ssa.low < 9 + 5 * math.exp(-0.7) < ssa.high < 12


@pytest.mark.usefixtures("no_compiler")
def test_a_formula_that_reads_no_count():
    assert sb.validate(GENE, of="b", at=1, **QUICKLY).ssa.mean == 3


@pytest.mark.usefixtures("no_compiler")
def test_a_mean_that_no_path_shows_is_inconclusive():
    assert sb.validate(GENE, of="X", at=1e-7, **QUICKLY).agrees is None


@pytest.mark.usefixtures("no_compiler")
def test_a_range_is_simulated_at_both_extremes(monkeypatch):
    question = {"of": "X", "until": "X >= 3", "accumulated": True, "ranges": {"k": (2, 6)}, **QUICKLY}
    found = sb.validate(BIRTH, **question)
    assert found.agrees is True
    for side, true in (("least", 3 / 6), ("greatest", 3 / 2)):
        ssa = found.to_dict()[side]["ssa"]
        assert 0.7 * true < ssa["low"] < true < ssa["high"] < 1.4 * true
    monkeypatch.setattr(ranging, "solve_range", lambda *_: tampered(found.bound))
    wrong = sb.validate(BIRTH, **question)
    assert wrong.agrees is False and "k = 6" in wrong.verdict.reason


@pytest.mark.usefixtures("no_compiler", "short_rest")
@pytest.mark.parametrize(
    "question",
    [
        {"of": "-X", "at": [1], "after": "X >= 2", "accumulated": True, "atol": 0.001},
        {"of": "X", "at": "steady", "bins": range(2, 6), "start": "steady", "start_set": {"b": 1}},
        {"of": "X", "until": "X >= 2", "horizon": 1, "ranges": {"b": (2, 3)}, "rtol": 0.1},
    ],
)
def test_the_command_gives_the_same_answer(question, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gene.ant").write_text(GENE)
    found = sb.validate("gene.ant", seed=1, paths=30, **question)
    assert main([*shlex.split(command(found))[1:-2], "--json"]) == 0
    again, first = json.loads(capsys.readouterr().out), json.loads(json.dumps(found.to_dict()))
    assert again["ssa"] == first["ssa"] and again.keys() == first.keys()
    assert len(found.to_frame()) == len(found.estimates) * len(found.runs)
