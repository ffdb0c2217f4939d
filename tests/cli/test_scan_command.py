import json
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from sbmlbound.cli import main


@pytest.fixture
def scan(tmp_path, capsys):
    (tmp_path / "birth.ant").write_text("substanceOnly species X = 0; make: => X; k; k = 2")

    def run(*words):
        status = main(["scan", str(tmp_path / "birth.ant"), "--cores", "1", *words])
        return status, *capsys.readouterr()

    return run


def test_json_rows(scan):
    status, output, _ = scan("--until", "X >= H", "--vary", "H=4,8", "--vary", "k=1:100:3:log", "--json")
    rows = json.loads(output)["rows"]
    assert status == 0 and [row["values"] for row in rows] == [{"H": h, "k": k} for h in (4, 8) for k in (1, 10, 100)]
    assert all(row["lower"] <= row["values"]["H"] / row["values"]["k"] <= row["upper"] for row in rows)


def test_table_with_a_failed_and_an_infinite_point(scan):
    status, output, errors = scan("--until", "X >= 1", "--vary", "X=0,0.5", "--vary", "k=0,1")
    assert status == 0 and "2 of 4 points failed" in errors and "note: at X = 0, k = 0: " in errors
    assert [
        word in line for word, line in zip(("infinite", "converged", "failed"), output.splitlines()[2:5], strict=True)
    ] == [True] * 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "one or two"),
        (["--vary", "k"], "NAME=VALUE"),
        (["--vary", "k=1", "--vary", "k=2"], "twice"),
        (["--vary", "k=1", "--csv", "no/such/folder.csv"], "folder does not exist"),
    ],
)
def test_bad_input(scan, words, message):
    status, output, errors = scan("--until", "X >= 1", *words)
    assert (status, output) == (2, "") and message in errors


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends Ctrl-C only to a whole console")
def test_ctrl_c_prints_the_finished_rows_and_leaves_no_worker(tmp_path):
    (tmp_path / "birth.ant").write_text("substanceOnly species X = 0; make: => X; k; k = 2")
    sheet, words = tmp_path / "scan.csv", ["birth.ant", "--until", "X >= 3", "--vary", "k=1:2000:2000", "--cores", "2"]
    with subprocess.Popen(
        [sys.executable, "-m", "sbmlbound", "scan", *words, "--csv", sheet, "--json"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.default_int_handler),
    ) as command:
        while command.poll() is None and not (sheet.exists() and "converged" in sheet.read_text()):
            time.sleep(0.02)
        workers = psutil.Process(command.pid).children()
        command.send_signal(signal.SIGINT)
        rows = json.loads(command.communicate(timeout=60)[0])["rows"]
    assert command.returncode == 130 and not psutil.wait_procs(workers, timeout=30)[1]
    assert {row["status"] for row in rows} == {"converged", "pending"}
