"""The benchmark must give Storm the same question, and must be able to miss a target."""

import importlib
import math
from pathlib import Path

import pytest

import sbmlbound as sb
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words

SWITCH = "substanceOnly species X = 0, Y = 0; a: => X; piecewise(1, X < 1, 4); b: => Y; 1; c: Y => ; Y"


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1])
    return lambda module: importlib.import_module(f"validation.benchmark.{module}")


@pytest.mark.parametrize(
    ("quantity", "until", "horizon", "value"),
    [
        ("mfpt", "X >= 3", None, 1.5),
        ("mfpt", "X >= 1", "2", 1 - math.exp(-2)),
        ("probability", "X == 1 or Y > 0", "0.5", 1 - math.exp(-1)),
    ],
)
def test_storm_finds_the_closed_form(benchmark, quantity, until, horizon, value):
    pytest.importorskip("stormpy")
    storm, case = benchmark("storm"), benchmark("cases").Case(quantity, "switch", until, 1e-6, horizon)
    translation = benchmark("prism").translate(
        pose(sb.load(SWITCH), quantity, Words(until, horizon=horizon)).question, {}
    )
    result = storm.run_storm(case, translation, storm.default(case)["sound"], {"lower": 1.1 * value, "upper": 2}, 60)
    assert result["value"] == pytest.approx(value, rel=1e-6) and not result["agrees"]


@pytest.mark.parametrize(("of", "at", "value"), [("Y", "2", 1 - math.exp(-2)), ("Y == 0", "steady", math.exp(-1))])
def test_storm_finds_a_poisson_count(benchmark, of, at, value):
    pytest.importorskip("stormpy")
    storm, case = benchmark("storm"), benchmark("cases").Case("expect", "switch", None, 1e-6, of=of, at=at)
    translation = benchmark("prism").translate(pose(sb.load(SWITCH), "expect", Words(**case.parts)).question, {"Y": 20})
    result = storm.run_storm(case, translation, storm.default(case)["sound"], {"lower": value, "upper": value}, 60)
    assert result["value"] == pytest.approx(value, rel=1e-6)


def test_an_unbounded_species_needs_a_cap(benchmark):
    prism, question = benchmark("prism"), pose(sb.load(SWITCH), "mfpt", Words("X >= 3 and Y == 0")).question
    with pytest.raises(prism.UntranslatableError):
        prism.translate(question, {"X": 9})
    assert prism.translate(question, {"X": 9, "Y": 4}).box == 50


@pytest.mark.parametrize(
    ("times", "status", "met"),
    [
        ([(1, 2), (1, 8), (1, 0.5)], "converged", True),
        ([(1, 2), (1, 4)], "converged", False),
        ([(3, 2), (1, 100)], "converged", False),
        ([(1, 100)], "wide", False),
        ([(1, 0.5)], "converged", None),
    ],
)
def test_the_verdict_against_storm(benchmark, times, status, met):
    runs = [{"ours": {"seconds": ours, "status": status}, "storm": {"seconds": storm}} for ours, storm in times]
    assert benchmark("targets").against_storm(runs).met is met
