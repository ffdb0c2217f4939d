import csv
import json

import pytest

import sbmlbound as sb
from sbmlbound.cli import main
from sbmlbound.simulation import estimation

QUESTION = {"until": "X >= 4", "estimate": True, "rtol": 0.1, "seed": 1, "cores": 1}


def resumed(result):
    return next((note.split(" points")[0] for note in result.notes if "were resumed" in note), None)


def test_rows_are_estimates_and_no_proofs(birth):
    result = sb.scan(birth, vary={"k": [2, 8]}, **QUESTION)
    frame = result.to_frame()
    assert list(frame.columns) == ["k", "value", "low", "high", "status", "method", "seconds", "message"]
    assert ((frame["low"] < 4 / frame["k"]) & (4 / frame["k"] < frame["high"])).all()
    assert [(row.lower, row.upper) for row in result.rows] == [(0, float("inf"))] * 2
    assert "simulated" in str(result) and "proved" not in str(result)


def test_the_command(birth_file, tmp_path, capsys):
    words = ["scan", str(birth_file), "--until", "X >= 4", "--vary", "k=2", "--estimate", "--rtol", "0.1"]
    files = ["--csv", str(tmp_path / "scan.csv"), "--plot", str(tmp_path / "scan.svg")]
    assert main([*words, "--seed", "1", "--json", *files]) == 0
    [row] = json.loads(capsys.readouterr().out)["rows"]
    [line] = csv.DictReader((tmp_path / "scan.csv").read_text(encoding="utf-8-sig").splitlines())
    assert row["low"] < 2 < row["high"] == float(line["high"]) and not {"lower", "upper"} & {*row, *line}
    assert (tmp_path / "scan.svg").stat().st_size
    assert main([*words, "--certificate", str(tmp_path / "proofs")]) == 2
    assert "--certificate belongs to proofs" in capsys.readouterr().err


def test_resuming(birth, tmp_path):
    def scan(*values, **changes):
        return sb.scan(birth, vary={"k": values}, csv=tmp_path / "scan.csv", **QUESTION | changes)

    first, second = scan(2), scan(2, 4)
    assert resumed(second) == "1 of 2" and second.rows[0].estimate == first.rows[0].estimate
    assert resumed(scan(2, 4, rtol=0.2, seed=None)) == "2 of 2"
    for change in ({"seed": 2}, {"confidence": 0.999}, {"rtol": 0.02}):
        assert resumed(scan(2, **change)) is None
    with pytest.raises(sb.OptionError, match=r"scan\.csv"):
        scan(2, estimate=False)


def test_a_row_of_too_few_paths_is_simulated_again(birth, tmp_path, monkeypatch):
    question = {"vary": {"k": [2]}, "csv": tmp_path / "scan.csv", **QUESTION}
    with monkeypatch.context() as patch:
        patch.setattr(estimation._Run, "_needs_plain_paths", lambda run: run.sample.paths < 500)
        assert sb.scan(birth, **question).rows[0].status == "wide"
    [row] = sb.scan(birth, **question | {"rtol": 1}).rows
    assert row.status == "converged" and row.estimate.paths >= 4096


def test_a_wide_row_of_a_proved_scan_keeps_its_estimate(birth, tmp_path):
    question = {"until": "X >= 1", "horizon": 1, "vary": {"k": [1]}, "order": 1, "rtol": 1e-9, "seed": 1, "cores": 1}
    first, second = (sb.scan(birth, csv=tmp_path / "scan.csv", **question) for _ in range(2))
    [row] = second.to_dict()["rows"]
    assert resumed(second) and second.rows[0].estimate == first.rows[0].estimate
    assert row["lower"] < 0.63212 < row["upper"] and row["estimate"]["low"] < 0.63212 < row["estimate"]["high"]
