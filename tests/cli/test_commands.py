import json
import math
import os
import select
import signal
import subprocess
import sys

import pytest

from sbmlbound.api import questions
from sbmlbound.cli import COMMANDS, main
from sbmlbound.runtime import stopwatch

GENE = ["gene_switch", "--until", "P >= 5"]
PROGRAM = [sys.executable, "-m", "sbmlbound"]
DECAY = "substanceOnly species X = 1; decay: X => ; k * X; k = 2\n"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    def run(*words):
        try:
            status = main(words)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "decay.ant").write_text(DECAY)
    return run


def test_json_has_the_promised_keys(run):
    status, out, err = run("mfpt", *GENE, "--horizon", "20", "--json")
    answer = json.loads(out)
    assert (status, err) == (0, "")
    assert {"quantity", "lower", "upper", "status", "method", "order", "solver", "modes", "seconds", "notes"} <= {
        *answer
    }
    assert answer["lower"] - 1e-9 <= 7.162702348 <= answer["upper"] + 1e-9


def test_a_wide_interval_warns_and_succeeds(run):
    status, out, err = run("mfpt", *GENE, "--time-limit", "1e-9")
    assert status == 0 and "at least 0" in out
    assert err.startswith("warning:") and "--time-limit" in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "a command is needed"),
        (["mftp"], "Did you mean 'mfpt'"),
        (["mfpt", "gene_switch"], "--until"),
        (["mfpt", "missing.xml", "--until", "P >= 5"], "missing.xml"),
        (["mfpt", "gene_switch", "--until", "Don >= 1"], "D_on"),
        (["mfpt", "gene_switch", "--until", "P >="], "P >="),
        (["mfpt", "gene_switch", "--until", "P", "==", "5"], "in quotes"),
        (["mfpt", *GENE, "--horizon", "-1e3"], "must be 0 or more, not -1000"),
        (["mfpt", *GENE, "--set", "k_on"], "NAME=VALUE"),
        (["mfpt", *GENE, "--set", "k_onn=1"], "k_on"),
        (["mfpt", *GENE, "--before", "P == 0"], "--before"),
        (["mfpt", *GENE, "--certificate", "missing/proof.json"], "folder does not exist"),
        (["mfpt", "decay.ant", "--until", "X == 0", "--certificate", "./decay.ant"], "model's own file"),
        (["cdf", *GENE, "--times", "1:2"], "START:STOP:COUNT"),
        (["verify", "decay.ant"], "not JSON"),
    ],
)
def test_unusable_input_exits_with_2_and_its_cause(run, words, cause):
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert "error: " in err and cause in err


def test_verify_tells_a_proof_from_a_failure(run, tmp_path):
    assert run("mfpt", "decay.ant", "--until", "X == 0", "--set", "k=4", "--certificate", "proof.json")[0] == 0
    status, out, _ = run("verify", "proof.json", "--model", "decay.ant")
    assert status == 0 and "Mean time until X = 0" in out and "--set k=4" in out
    assert run("verify", "proof.json", "--model", "gene_switch")[0] == 1
    assert run("verify", "proof.json", "--model", "missing.xml")[0] == 2

    proof = tmp_path / "proof.json"
    proof.write_text(json.dumps(json.loads(proof.read_text()) | {"upper": 0.2}))
    status, out, _ = run("verify", "proof.json", "--json")
    assert status == 1 and json.loads(out)["verified"] is False


def test_verify_takes_a_folder(run, tmp_path):
    assert run("verify", ".")[0] == 2
    run("mfpt", "decay.ant", "--until", "X == 0", "--certificate", "a.json")
    assert run("verify", ".")[0] == 0
    (tmp_path / "b.json").write_text("{")
    assert run("verify", ".")[0] == 2
    (tmp_path / "c.json").write_text(json.dumps(json.loads((tmp_path / "a.json").read_text()) | {"upper": 0.4}))
    status, out, _ = run("verify", ".", "--json")
    assert status == 1 and [entry["verified"] for entry in json.loads(out)["certificates"]] == [True, False, False]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(run, command):
    assert command in run("--help")[1]
    status, out, _ = run(command, "--help")
    assert status == 0 and "--json" in out


def test_examples_are_listed_with_a_command(run):
    assert 'sbmlbound mfpt sir --until "I == 0"' in run("examples")[1]
    assert "sir" in [example["name"] for example in json.loads(run("examples", "--json")[1])["examples"]]


def test_our_own_fault_is_a_message_too(run, monkeypatch):
    monkeypatch.setattr(questions, "solve", lambda *_, **__: 1 / 0)
    status, _, err = run("mfpt", *GENE)
    assert status == 3 and "ZeroDivisionError" in err and "Traceback" not in err


def test_seconds_leave_out_imports(tmp_path, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(stopwatch.time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(stopwatch, "test_clock", clock, raising=False)
    (tmp_path / "slow_to_import.py").write_text("from sbmlbound.runtime import stopwatch\nstopwatch.test_clock[0] += 5")
    monkeypatch.syspath_prepend(tmp_path)
    with stopwatch.leaving_out_imports():
        started = stopwatch.now()
        __import__("slow_to_import")
        clock[0] += 1
        assert stopwatch.now() - started == pytest.approx(1)


def test_standard_input_and_a_terminal_without_unicode():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    words = [*PROGRAM, "variance", "-", "--until", "X <= 0"]
    run = subprocess.run(words, input=DECAY, capture_output=True, text=True, env=environment)
    assert run.returncode == 0
    assert run.stdout.startswith("Variance of the time until X <= 0\n")


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*PROGRAM, "examples"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def test_ctrl_c_gives_the_interval_that_the_terminal_showed():
    screen, device = pytest.importorskip("pty", reason="Windows has no pseudo-terminals").openpty()
    words = [*PROGRAM, "mfpt", "titration", "--until", "A >= 20000", "--rtol", "1e-14", "--json"]
    with subprocess.Popen(
        words,
        stdout=subprocess.PIPE,
        stderr=device,
        env=os.environ | {"TERM": "xterm"},
        # A test runner in the background ignores the signal, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        seen = b""
        while b"between" not in seen and b"at least" not in seen and process.poll() is None:
            if select.select([screen], [], [], 1)[0]:
                seen += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        answer = json.loads(process.communicate()[0])
    os.close(screen)
    os.close(device)
    assert (process.returncode, answer["status"]) == (0, "wide")
    assert 0 < answer["lower"] <= 0.863385 and "interrupted" in " ".join(answer["notes"])


def test_an_estimate_has_the_promised_keys_and_none_of_a_proof(run, tmp_path):
    words = ["--until", "X == 0", "--horizon", "1", "--rtol", "0.1", "--seed", "7", "--confidence", "0.999"]
    status, out, _ = run("estimate", "decay.ant", *words, "--json", "--plot", "times.png")
    answer = json.loads(out)
    value, low, high, paths, seconds, _ = map(answer.pop, ("value", "low", "high", "paths", "seconds", "notes"))
    assert status == 0 and low < (1 - math.exp(-2)) / 2 < high and low < value < high and paths > 0 < seconds
    assert answer == {
        **{"quantity": "mfpt", "confidence": 0.999, "guarantee": "finite-sample", "seed": 7},
        **{"method": "ssa", "status": "converged", "time_unit": None},
    }
    assert (tmp_path / "times.png").stat().st_size
    assert run("estimate", "decay.ant", *words, "--certificate", "proof.json")[0] == 2


def test_an_estimate_with_no_time_warns_and_succeeds(run):
    status, out, err = run("estimate", *GENE, "--time-limit", "1e-9", "--json")
    assert status == 0 and err.splitlines()[-2].startswith("warning: the error bar is wider")
    assert [json.loads(out)[key] for key in ("value", "low", "high", "status")] == [None, 0, None, "wide"]


def test_a_wide_interval_has_an_estimate_unless_that_is_declined(run):
    words = ["mfpt", "decay.ant", "--until", "X == 0", "--horizon", "1", "--order", "1", "--rtol", "1e-9", "--json"]
    estimate = json.loads(run(*words, "--seed", "1")[1])["estimate"]
    assert estimate["low"] < (1 - math.exp(-2)) / 2 < estimate["high"]
    assert "estimate" not in json.loads(run(*words, "--no-estimate")[1])
