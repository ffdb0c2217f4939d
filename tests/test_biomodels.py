"""A slice of the BioModels campaign, which must also be able to find a difference."""

import importlib
import math
from pathlib import Path

import pytest
from timed_oracle import scheduled

import sbmlbound as sb


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1] / "validation")
    return importlib.import_module


def test_the_rate_equations_follow_doses_signals_and_triggers(script):
    phases = [(0, {"k": (1, "2")}), (1, {"X": ("X + drawn", "poisson", "10")})]
    reactions = [({"X": -1}, "X"), ({"Y": 1}, "k")]
    network = scheduled({"X": 100, "Y": 0}, reactions, phases, [("Y >= 6", {"Y": "Y / 3"}, {"delay": "1/4"})])
    # Y is t + t^2, which is 6 at t = 2. At 2.25, it falls from 7.3125 to a third of that 6.
    expected = [100 * math.exp(-0.5), 0.75, 100 * math.exp(-2.5) + 10 * math.exp(-1.5), 2 + 8.75 - 7.3125]
    assert script("mean_field").trajectory(network, [0.5, 2.5])[:, :2].ravel() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("number", [6, 190, 384, 816, 1030])
def test_a_model_loads_agrees_and_gets_an_answer(script, shared, number):
    pytest.importorskip("roadrunner")
    outcome = script("biomodels").examine(shared / "models" / "biomodels" / f"BIOMD{number:010}.xml")
    assert (outcome.verdict, outcome.detail) == ("agrees", "")


def test_a_small_misreading_is_found(script, shared):
    pytest.importorskip("roadrunner")
    campaign, path = script("biomodels"), shared / "models" / "biomodels" / "BIOMD0000000006.xml"
    model = campaign.read(path)
    misread = sb.load(model, set={"kappa": model.parameters["kappa"] * 1001 / 1000})
    assert campaign.longest_curves(misread, campaign.reference(path)).worst()[0] > campaign.CURVE_TOLERANCE
