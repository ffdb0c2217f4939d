import json

import pytest
from sbml_text import channels, has_note, reaction, sbml, species

import sbmlbound as sb
from sbmlbound.cli import main

BINDING = sbml(
    [species("L", 10, name="ligand"), species("R", 3), species("C")],
    [reaction("bind", "L + R => C", "0.1 * L * R", name="docking"), reaction("release", "C => L + R", "5 * C")],
)
EDITS = {"hold": ["ligand"], "without": "release"}


def test_a_held_species_and_a_knock_out():
    model = sb.load(BINDING, **EDITS)
    assert channels(model, R=2) == [({"C": 1, "R": -1}, 2)]
    assert (model.hold, model.without) == (("L",), ("release",))
    assert has_note(model, "Held", "ligand (L)") and has_note(model, "Knocked out", "release")
    assert 11 / 6 in sb.mfpt(BINDING, until="R == 0", **EDITS)


def test_edits_add_up_and_survive_set():
    model = sb.load(sb.load(BINDING, hold="L"), without=["release"]).set(L=2.5)
    assert channels(model, R=4) == [({"C": 1, "R": -1}, 1)]


def test_a_held_species_keeps_the_initial_value_of_its_rule():
    model = sb.load(sbml({"X": 3, "Twice": None}, [("X =>", "Twice")], rules={"Twice": "2 * X"}), hold="Twice")
    assert channels(model, X=1)[0][1] == 6


def test_a_knocked_out_rate_is_zero_and_may_be_unusable():
    text = sbml({"X": 1}, [("=> 0.5 X", "time"), ("=> X", "1 + r1"), ("X =>", None)])
    assert channels(sb.load(text, without=["r1", "r3"])) == [({"X": 1}, 1)]


def test_too_abundant_a_species_can_be_held():
    text = sbml({"W": 1e18, "X": 3}, [("W + X =>", "1e-18 * W * X")])
    with pytest.raises(sb.ModelError, match="--hold W"):
        sb.load(text)
    assert channels(sb.load(text, hold="W"), X=3) == [({"X": -1}, 3)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hold": "bind"}, "no such species"),
        ({"without": "relase"}, "no such reaction\nDid you mean 'release'"),
        ({"hold": [1]}, "each as text"),
    ],
)
def test_unknown_names(options, message):
    with pytest.raises(sb.OptionError, match=message):
        sb.load(BINDING, **options)


def test_verify_repeats_the_edits_and_the_notes(tmp_path, capsys):
    model, proof = tmp_path / "m.xml", tmp_path / "proof.json"
    model.write_text(BINDING, encoding="utf-8")
    flags = ["--hold", "L", "--without", "release"]
    assert main(["mfpt", str(model), "--until", "R == 0", *flags, "--certificate", str(proof)]) == 0
    capsys.readouterr()
    assert main(["verify", str(proof), "--model", str(model), "--json"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["model_options"] == " ".join(flags)
    assert "Knocked out: release." in json.loads(output.out)["notes"] and "note: Knocked out" in output.err
    with pytest.raises(sb.ProofError, match="different model"):
        sb.verify(proof, model=sb.load(BINDING))


@pytest.mark.parametrize("simulator", ["gillespy2", "tellurium"])
def test_simulators_follow_the_edits(simulator):
    pytest.importorskip("roadrunner" if simulator == "tellurium" else "gillespy2")
    assert sb.validate(BINDING, until="R == 0", simulator=simulator, paths=2000, seed=1, **EDITS).agrees


def test_setting_one_state_of_a_gene_names_the_other():
    gene = sb.load(sbml({"On": 0, "Off": 1}, [("Off => On", "Off"), ("On => Off", "On")]))
    assert has_note(gene.set(On=1), "Off at 1", "is 2, not 1")
    assert not has_note(gene.set(On=1, Off=0), "total") and not has_note(gene.set(Off=2), "total")


def test_a_net_law_may_have_no_forward_part():
    model = sb.load(sbml({"X": 3}, [("-> X", "-k * (X - X0)")], parameters={"k": 1, "X0": 0}))
    assert 11 / 6 in sb.mfpt(model, until="X == 0")
