import gzip
import hashlib
import importlib.util
import io
import re
import subprocess
import sys
import zipfile
from fractions import Fraction

import libsbml
import pytest
from sbml_text import BIRTH_DEATH, channels, composed

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError

ANTIMONY = '// κ\nsubstanceOnly species X = 3\nX is "protéine"\nr1: => X; kb # birth\nr2: X => ; kd*X\nkb = 2; kd = 0.1'
SBML_FORMAT = "http://identifiers.org/combine.specifications/sbml"


def is_birth_death(model):
    assert [(each.id, each.name, each.initial) for each in model.network.species] == [("X", "protéine", 3)]
    return channels(model, X=1) == [({"X": 1}, 2), ({"X": -1}, Fraction(1, 10))]


def archive(files, masters=None):
    """`masters` says for each file of the manifest whether it is the master."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as target:
        for name, text in files.items():
            target.writestr(name, text)
        if masters:
            entries = [f'<content location="./{k}" format="{SBML_FORMAT}" master="{v}"/>' for k, v in masters.items()]
            target.writestr("manifest.xml", f"<omexManifest>{''.join(entries)}</omexManifest>")
    return packed.getvalue()


def with_prefixes(text):
    text = re.sub(r"<(/?)(math|apply|times|ci)\b", r"<\1m:\2", text).replace("math xmlns=", "math xmlns:m=")
    return re.sub(r"<(/?)(?!m:)(?=\w)", r"<\1s:", text).replace("sbml xmlns=", "sbml xmlns:s=")


SAVED = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Latin-1": lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1", "replace"),
    "Latin-1 that claims UTF-8": lambda text: text.encode("latin-1", "replace"),
    "UTF-8 that claims UTF-16": lambda text: text.replace("UTF-8", "UTF-16").encode(),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "blank first lines": lambda text: f"\n \n{text}".encode(),
    "decomposed accents": lambda text: text.replace("é", "e\u0301").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: archive({"a/model.xml": text, "__MACOSX/a/._model.xml": "x", "readme.md": "x"}),
}


@pytest.mark.parametrize("text", [BIRTH_DEATH, ANTIMONY], ids=["sbml", "antimony"])
@pytest.mark.parametrize("form", SAVED)
def test_files_as_they_are_saved(tmp_path, text, form):
    path = tmp_path / "mon modèle (1).txt"
    path.write_bytes(SAVED[form](text))
    model = load(path)
    assert is_birth_death(model)
    assert (model.source, model.sha256) == (str(path), hashlib.sha256(path.read_bytes()).hexdigest())
    assert libsbml.readSBMLFromString(model.sbml).getModel().getSpecies(0).getName() == "protéine"


@pytest.mark.parametrize(
    "source",
    [
        BIRTH_DEATH,
        "\ufeff" + BIRTH_DEATH.replace("UTF-8", "ISO-8859-1"),
        BIRTH_DEATH.encode(),
        BIRTH_DEATH.replace("><", "><!-- <a> --><").replace("> kd <", ">k<!-- -->d<"),
        with_prefixes(BIRTH_DEATH),
        ANTIMONY,
        ANTIMONY.replace("kb = 2", "/* import\n'x' */ kb\u00a0= 2"),
        archive({"a.xml": "<a/>", "b.xml": BIRTH_DEATH}, {"a.xml": "false", "b.xml": "true"}),
    ],
    ids=range(8),
)
def test_text_and_bytes(source):
    assert is_birth_death(load(source))


def test_streams_and_standard_input(monkeypatch):
    assert is_birth_death(load(io.StringIO(BIRTH_DEATH)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(BIRTH_DEATH.encode("utf-16")))))
    assert is_birth_death(load("-"))


def test_a_libsbml_document_or_model_is_left_as_it_was():
    document = libsbml.readSBMLFromString(BIRTH_DEATH)
    before = document.toSBML()
    assert is_birth_death(load(document)) and is_birth_death(load(document.getModel()))
    assert document.toSBML() == before


def test_a_bundled_example():
    assert load("gene_switch").network.initial == {"D_on": 0, "D_off": 1, "P": 0}


def test_a_submodel_from_the_same_folder_or_archive(tmp_path):
    main = composed({"a": "part"}, externals={"part": "parts/my%20part.xml"})
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "my part.xml").write_text(BIRTH_DEATH, encoding="utf-16")
    (tmp_path / "main.xml").write_text(main)
    packed = archive({"m/main.xml": main, "m/parts/my part.xml": BIRTH_DEATH}, {"m/main.xml": "true"})
    for source in (tmp_path / "main.xml", packed, libsbml.readSBMLFromFile(str(tmp_path / "main.xml"))):
        model = load(source)
        assert channels(model, a__X=10) == [({"a__X": 1}, 2), ({"a__X": -1}, 1)]
        assert load(model.sbml).network == model.network


def test_antimony_imports_from_its_own_folder(tmp_path):
    (tmp_path / "part.ant").write_text(ANTIMONY, encoding="utf-8")
    (tmp_path / "main.ant").write_text('import "part.ant"\nimport "part.ant"\nkb = 7')
    assert channels(load(tmp_path / "main.ant"), X=10) == [({"X": 1}, 7), ({"X": -1}, 1)]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("gene_swich", "Did you mean 'gene_switch'"),
        ("no/such/folder.xml", "no folder 'no/such'"),
        (".", "is a folder"),
        ("", "no file"),
        ("a\0b", "no file"),
        ("BIOMD12", "BIOMD0000000012"),
        ("http://127.0.0.1/model.xml", "not fetched"),
        (42, "type int is not a model"),
        (b" \n", "is empty"),
        (b"%PDF-1.4", "a PDF document"),
        (b"\x01\x00\x00\x00\x07", "not text"),
        ("<!DOCTYPE html><p>Not found", r"web page \(HTML\)"),
        ("<<<<<<< HEAD\n=> X; 1\n=======\n=> X; 2\n>>>>>>> other\n", "merge conflict, at line 1"),
        ('<COPASI xmlns="http://www.copasi.org/static/schema"/>', "Export SBML"),
        ("<sbml/>", "its namespace"),
        (BIRTH_DEATH[:400], "ends too early"),
        (re.sub("(?s)<model.*</model>", "", BIRTH_DEATH), "no model in it"),
        (gzip.compress(BIRTH_DEATH.encode())[:100], "cannot be unpacked"),
        (archive({"a.xml": BIRTH_DEATH})[:-30], "cannot be unpacked"),
        (archive({"a.xml": BIRTH_DEATH, "b.xml": BIRTH_DEATH}), "several models.*a.xml and b.xml"),
        (archive({"a.csv": "1"}), "no SBML or Antimony file"),
        ("X = 1\nX => ; * 2", "valid Antimony: line 2"),
        ("X = 1\nX => ; κ * X", "line 2 has 'κ'"),
        ("model gene\nX => ; X\nend", "'gene' is a reserved word"),
        (libsbml.SBMLDocument(3, 2), "holds no model"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 and "\0" not in value else "",
)
def test_what_is_no_model(source, message):
    with pytest.raises(ModelError, match=message):
        load(source)


TELLURIUM_SCRIPT = """
from fractions import Fraction
from sbmlbound import load
from sbmlbound.language.folding import value_at
TEXT = "compartment c = 2; species X in c; X = 3; => X; kb; X => ; c*kd*max(X, 1)^2; kb = 2*a; a = 1; kd = 0.1"
{first}
import tellurium

def state(source):
    network = load(source).network
    return [network.initial["X"], *(value_at(each.propensity, dict(X=4)) for each in network.reactions)]

runner = tellurium.loada(TEXT)
assert state(TEXT) == state(runner) == [6, 2, Fraction(8, 10)]
runner.kd = 0.3
runner.X = 10
assert state(runner) == [20, 2, Fraction(24, 10)]
assert state(load(runner).set(a=4))[1] == 8
runner.kb = 5
runner.simulate(0, 10)
assert state(runner) == [6, 5, Fraction(24, 10)]
runner.model["init([X])"] = 7
assert state(runner)[0] == 14

runner = tellurium.loada("burst: => n X; 1; n = 2; loss: 2 X => $W; X; X = 0; W = 0")
assert [each.change for each in load(runner).network.reactions] == [(("X", 2),), (("X", -2),)]
runner.n = 3
assert [each.change for each in load(runner).network.reactions] == [(("X", 3),), (("X", -2),)]
"""


@pytest.mark.parametrize("first", ["load(TEXT)", ""], ids=["ours first", "tellurium first"])
def test_a_live_tellurium_model(first):
    if not importlib.util.find_spec("tellurium"):
        pytest.skip("tellurium is not installed")
    run = subprocess.run([sys.executable, "-c", TELLURIUM_SCRIPT.format(first=first)], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
