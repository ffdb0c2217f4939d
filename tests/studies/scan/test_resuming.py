"""`stored/` keeps CSV files of format 1, with their models. They are never rewritten."""

import math
import shutil
from fractions import Fraction
from pathlib import Path

import pytest
from sbml_text import composed, sbml

import sbmlbound as sb
from sbmlbound.kernel.errors import OptionError

QUESTION = {"until": "X >= 1", "vary": {"k": [2, 4]}, "cores": 1}


@pytest.fixture
def folder(tmp_path):
    for stored in Path(__file__).with_name("stored").iterdir():
        # Git may have changed the line ends, and a model's hash with them.
        (tmp_path / stored.name).write_bytes(stored.read_bytes().replace(b"\r\n", b"\n"))
    return tmp_path


def holds(result, *values):
    return all(row.lower <= value <= row.upper < 1.01 * value for row, value in zip(result.rows, values, strict=True))


def was_resumed(result):
    return any("points were resumed" in note for note in result.notes)


def square_the_rate(path):
    """At the default k = 1, the chain stays the same."""
    path.write_bytes(path.read_bytes().replace(b"X; k", b"X; k^2"))


def test_format_1_resumes(folder):
    for _ in range(2):
        result = sb.scan(folder / "birth.ant", csv=folder / "birth.csv", **QUESTION)
        assert was_resumed(result) and holds(result, 0.5, 0.25)
    assert not list(folder.glob("*.edited-*"))


def test_format_1_is_computed_again_for_a_model_with_imports(folder):
    before = (folder / "importing.csv").read_bytes()
    square_the_rate(folder / "birth.ant")
    result = sb.scan(folder / "importing.ant", csv=folder / "importing.csv", **QUESTION)
    assert holds(result, Fraction(1, 4), Fraction(1, 16)) and "computed again" in result.notes[0]
    assert (folder / "importing.edited-1.csv").read_bytes() == before


def test_format_1_is_computed_again_for_a_store_that_never_ran_out(folder):
    question = {"quantity": "probability", "until": "B >= 5", "vary": {"A": [3]}, "cores": 1}
    [row] = sb.scan(folder / "store.ant", csv=folder / "store.csv", **question).rows
    assert (row.lower, row.upper) == (0, 0)


def test_format_1_is_computed_again_for_an_irrational_constant(folder):
    result = sb.scan(folder / "irrational.ant", csv=folder / "irrational.csv", **QUESTION)
    assert holds(result, 0.5 / math.log(2), 0.25 / math.log(2)) and "computed again" in result.notes[0]


@pytest.mark.parametrize("name", ["threshold", "marked-store"])
def test_format_1_is_computed_again_where_its_fingerprint_has_changed(folder, name):
    before = (folder / f"{name}.csv").read_bytes()
    result = sb.scan(folder / f"{name}.ant", csv=folder / f"{name}.csv", **QUESTION)
    assert holds(result, 0.5, 0.25) and "computed again" in result.notes[0]
    assert (folder / f"{name}.edited-1.csv").read_bytes() == before


def test_a_changed_antimony_import_is_another_model(folder):
    model, csv = folder / "importing.ant", folder / "new.csv"
    assert [was_resumed(sb.scan(model, csv=csv, **QUESTION)) for _ in range(2)] == [False, True]
    square_the_rate(folder / "birth.ant")
    with pytest.raises(OptionError, match="another model"):
        sb.scan(model, csv=csv, **QUESTION)


def test_a_changed_submodel_of_a_submodel_is_another_model(tmp_path):
    def scan(law):
        (tmp_path / "part.xml").write_text(sbml({"X": 0}, [("=> X", law)], parameters={"k": 1}))
        return sb.scan(
            tmp_path / "top.xml", until="a__b__X >= 1", vary={"a__b__k": [2]}, csv=tmp_path / "a.csv", cores=1
        )

    (tmp_path / "top.xml").write_text(composed({"a": "p"}, externals={"p": "middle.xml"}))
    (tmp_path / "middle.xml").write_text(composed({"b": "q"}, externals={"q": "part.xml"}))
    assert holds(scan("k"), 0.5)
    with pytest.raises(OptionError, match="another model"):
        scan("k^2")


def test_a_scan_moves_with_its_files(folder):
    sb.scan(folder / "importing.ant", csv=folder / "new.csv", **QUESTION)
    moved = shutil.copytree(folder, folder / "moved", ignore=lambda *_: ["moved"])
    assert was_resumed(sb.scan(moved / "importing.ant", csv=moved / "new.csv", **QUESTION))


def test_no_output_replaces_an_imported_file(folder):
    before = (folder / "birth.ant").read_bytes()
    with pytest.raises(OptionError, match="the model's own file"):
        sb.mfpt(folder / "importing.ant", until="X >= 1", certificate=folder / "birth.ant")
    with pytest.raises(OptionError, match="not a scan"):
        sb.scan(folder / "importing.ant", csv=folder / "birth.ant", **QUESTION)
    assert (folder / "birth.ant").read_bytes() == before
