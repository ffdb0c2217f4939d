import json

import pytest

import sbmlbound as sb
from sbmlbound.cli import main

MODEL = """
substanceOnly species On = 1, Off = 0, M = 3, D = 0, Q = 0
M is "<b>monomer</b>"
off: On => Off; 2*On
on: Off => On; 5*Off
make: On => On + M; 10*On
pair: 2 M => D; 0.1*M*(M - 1)
lose: Q => ; 1 + Q
"""


@pytest.fixture(scope="module")
def model():
    return sb.load(MODEL)


def test_what_was_understood(model):
    content = sb.inspect(model).to_dict()
    assert content["species"][2] == {"id": "M", "name": "<b>monomer</b>", "initial": 3}
    pairing = content["reactions"][3]
    assert (pairing["id"], pairing["change"], pairing["propensity"]) == ("pair", {"D": 1, "M": -2}, "0.1*M*(M - 1)")
    assert [reaction["initial_rate"] for reaction in content["reactions"]] == [2, 0, 10, 0.6, 0]
    assert content["conservation"] == [{"weights": {"On": 1, "Off": 1}, "total": 1}]
    assert (content["modes"], content["scale"]) == (["On", "Off"], 1)


def test_a_question_drops_species_and_bounds_others(model):
    content = sb.inspect(model, until="D >= 5").to_dict()
    assert (content["dropped"], content["dropped_reactions"], content["unbounded"]) == (["Q"], ["lose"], ["M"])
    assert content["limits"] == {"On": 1, "Off": 1, "M": None, "D": 4}


def test_a_target_that_holds_at_the_start_is_pointed_out(model):
    assert "holds at the start" in sb.inspect(model, until="M >= 3").notes[-1]


def test_views(model):
    inspection = sb.inspect(model, until="D >= 5")
    assert all(part in inspection.summary() for part in ("On + Off = 1", "Until D ≥ 5", '2 "<b>monomer</b>" → D'))
    assert max(map(len, inspection.summary(60).splitlines())) <= 60
    assert "<b>monomer" not in inspection._repr_html_() and "&lt;b&gt;monomer" in inspection._repr_html_()
    assert inspection.to_frame()["id"].tolist() == ["off", "on", "make", "pair", "lose"]
    assert inspection.to_frame("species")["initial"].tolist() == [1, 0, 3, 0, 0]


def test_command(capsys):
    assert main(["inspect", "gene_switch", "--set", "k_on=7", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["reactions"][1]["initial_rate"] == 7
    assert main(["inspect", "gene_switch", "--until", "protien >= 5"]) == 2
    assert "Did you mean protein" in capsys.readouterr().err


def test_an_unnamed_antimony_model_goes_by_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pairs.ant").write_text(MODEL)
    assert sb.inspect("pairs.ant").to_dict()["name"] == "pairs.ant"
    assert sb.load(MODEL).name == "unnamed"


def test_a_start_at_rest_counts_what_happens_before_time_0():
    # Only before time 0 does Y make X. Z never matters.
    text = "substanceOnly species X = 0, Y = 0, Z = 0; => Y; j; Y => Y + X; j*Y; X => ; X; Y => ; Y; Z => ; Z; j = 0"
    plain = sb.inspect(text, until="X >= 3").focus
    assert (plain.dropped_species, plain.limits) == (("Y", "Z"), {"X": 0})
    rested = sb.load(text, start="steady", start_set={"j": 5})
    focus = sb.inspect(rested, until="X >= 3").focus
    assert (focus.dropped_species, focus.dropped_reactions, focus.unbounded) == (("Z",), (4,), ("X", "Y"))
    assert "at the start" in sb.inspect(text, until="X == 0").notes[-1]
    assert not any("at the start" in note for note in sb.inspect(rested, until="X == 0").notes)


def test_a_total_that_changes_at_rest_is_not_conserved():
    text = "substanceOnly species A = 2, B = 0; A => B; A; B => A; B; => A; j; B => ; j*B; j = 0"
    assert [law.total for law in sb.inspect(text).conservation] == [2]
    assert not sb.inspect(text, start="steady", start_set={"j": 1}).conservation
    assert [law.total for law in sb.inspect(text, start="steady").conservation] == [2]
