"""The mutation of the kernel, tried on a small program whose weak spots are known."""

import ast
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PROGRAM = """
import math

def ceiling(value, error):
    if value < 0 or error < 0:
        raise ValueError
    return math.ceil(value + error)
"""
TESTS = """
import pytest
from program.bound import ceiling

def test_value():
    assert ceiling(2.5, 0) == 3

def test_refusal():
    with pytest.raises(ValueError):
        ceiling(-1, 0)

def test_that_fails_anyway():
    assert ceiling(2.5, 1) == 0
"""


@pytest.fixture
def mutants(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("validation.mutation.mutants")


@pytest.fixture
def program(tmp_path):
    (tmp_path / "program").mkdir()
    (path := tmp_path / "program" / "bound.py").write_text(PROGRAM)
    return path


def test_each_mutant_makes_its_one_change(mutants, program):
    found = mutants.mutants_in(program, program.parent)
    assert {(mutant.kind, mutant.new) for mutant in found} == {
        ("check", "False or error < 0"),
        ("check", "value < 0 or False"),
        ("tie", "value <= 0"),
        ("tie", "error <= 0"),
        ("rounding", "math.floor"),
        ("term", "value"),
        ("term", "error"),
    }
    for mutant in found:
        assert ast.unparse(mutants.mutated(mutant)) == ast.unparse(ast.parse(PROGRAM.replace(mutant.old, mutant.new)))


def test_an_id_outlasts_a_change_to_other_lines(mutants, program):
    before = {mutant.id: mutant.new for mutant in mutants.mutants_in(program, program.parent)}
    (later := program.parents[1] / program.name).write_text("def other(x):\n    return x + 1\n" + PROGRAM)
    assert before.items() < {mutant.id: mutant.new for mutant in mutants.mutants_in(later, later.parent)}.items()


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_the_survivors_are_those_that_no_passing_test_notices(program, tmp_path):
    (tmp_path / "test_bound.py").write_text(TESTS)
    command = "-m", "validation.mutation", "results.jsonl", "--source", "program", "--tests", "test_bound.py"
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
    output = subprocess.check_output([sys.executable, *command], cwd=tmp_path, env=environment, encoding="utf-8")
    *survivors, _, _, _, _, _, total = output.partition("no tests ran")[2].splitlines()[1:]
    assert {line.partition("→")[2].strip() for line in survivors} == {"value < 0 or False", "value <= 0", "value"}
    assert total.split() == ["all", "7", "7", "4", "0", "3"]
