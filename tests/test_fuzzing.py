"""A slice of each target, and a target with planted faults, which the runner must find."""

import importlib
from collections import Counter
from pathlib import Path

import pytest

PLANTED = """
import os
from sbmlbound.kernel.errors import OptionError
from validation.fuzzing.case import Case, require

def hang(path):
    while True:
        pass

def hoard(path):
    held = b"x" * 100_000_000
    hang(held)

def refuse(message):
    def check(path):
        raise OptionError(message)
    return check

PLANTED = [
    Case("traceback", lambda path: 1 / 0),
    Case("traceback", lambda path: os._exit(1)),
    Case("hang", hang),
    Case("memory", hoard),
    Case("wrong", lambda path: require(path.read_text() == "other", "it is not")),
    Case("wrong", refuse("no"), is_valid=True),
    Case("wrong", refuse("\\x1b[2J")),
    Case("refused", refuse("no")),
]
EXTREMES = [lambda each=each: each for each in PLANTED]

def case(random):
    return Case("right", lambda path: None)
"""


@pytest.fixture
def fuzzing(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[1])
    return lambda name: importlib.import_module(f"validation.fuzzing.{name}")


def test_planted_faults_are_found_and_saved(fuzzing, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text(PLANTED)
    monkeypatch.syspath_prepend(tmp_path)
    runner = fuzzing("runner")
    monkeypatch.setattr(runner, "PATIENCE", 600)
    trials = list(runner.run("planted", range(9), 0, runner.Caps(seconds=0.6, megabytes=50), tmp_path))
    faults = ["traceback", "traceback", "hang", "memory", "wrong", "wrong", "wrong"]
    assert [trial.outcome for trial in trials] == [*faults, "refused", "right"]
    assert [trial.saved.read_text() for trial in trials if trial.saved] == faults


@pytest.mark.parametrize(("outcome", "status"), [("refused", 0), ("hang", 1)])
def test_a_fault_fails_the_command(fuzzing, monkeypatch, capsys, outcome, status):
    command = fuzzing("__main__")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    monkeypatch.setattr(command, "run", lambda *_: [fuzzing("runner").Trial(0, outcome, "", None)])
    assert command.main(["data"]) == status
    header, row = map(str.split, capsys.readouterr().out.splitlines())
    assert row[header.index(outcome)] == "1"


@pytest.mark.parametrize(
    ("target", "cases"), [("conditions", 30), ("options", 15), ("data", 100), ("scans", 6), ("archives", 40)]
)
def test_a_slice(fuzzing, tmp_path, target, cases):
    runner, numbers = fuzzing("runner"), range(1000, 1000 + cases)  # past the extremes, which are slow
    trials = list(runner.run(f"validation.fuzzing.{target}", numbers, 0, runner.Caps(seconds=120), tmp_path))
    assert not [trial for trial in trials if trial.outcome in runner.FAULTS]
    assert Counter(trial.outcome for trial in trials)["right"] >= cases / 5
