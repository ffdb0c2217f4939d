"""The second checker verifies fresh and stored certificates, and can fail."""

import ast
import base64
import copy
import importlib
import itertools
import json
import math
import struct
import subprocess
import sys
from fractions import Fraction
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlbound as sb

ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / "tests" / "kernel" / "certificate" / "stored"
SUPPORTED = {
    *("reach-conservation", "reach-extinction", "sdp-before", "sdp-far-horizon", "sdp-timed", "sdp-wait"),
    *("states-curve", "states-fractional-power", "states-stiff", "sdp-enclosed", "states-spread"),
}
STATES, SDP = {"method": "states"}, {"method": "sdp", "order": 2}
BIRTHS, QUEUE, GROWTH = "X = 0; -> X; 2", "X = 3; -> X; 1; X -> ; 3", "X = 3; -> X; 2*X; X -> ; X"
# The function, the model, the question, and the true value in closed form.
FRESH = {
    "mean": (sb.mfpt, "X = 3; Y = 0; X -> Y; X", {"until": "X == 0"}, 11 / 6),
    "timed mean": (sb.mfpt, BIRTHS, {"until": "X >= 2", "horizon": 1}, 1 - 2 * math.exp(-2)),
    "far horizon": (sb.mfpt, BIRTHS, {"until": "X >= 2", "horizon": 400}, 1),
    "timed chance": (sb.probability, BIRTHS, {"until": "X >= 2", "horizon": 1}, 1 - 3 * math.exp(-2)),
    "ruin": (sb.probability, GROWTH, {"until": "X >= 6"}, 8 / 9),
    "before": (sb.probability, QUEUE, {"until": "X >= 5", "before": "X <= 1"}, 1 / 10),
    "drift": (sb.mfpt, "X = 1; -> X; 1; X -> ; X", {"until": "X == 0"}, math.e - 1),
    "wait": (sb.mfpt, "X = 0; Y = 0; -> X; 1; -> Y; 1", {"until": "X >= 1 and Y >= 1"}, 3 / 2),
    "slanted": (sb.mfpt, "X = 0; Y = 0; -> X; 1; 2 X -> Y; X*(X - 1)", {"until": "X + 2*Y >= 9"}, 9),
    "bursts": (sb.mfpt, "X = 2; -> 3 X; 2", {"until": "X >= 40"}, 13 / 2),
    "pairs": (sb.mfpt, "X = 3; -> 2 X; 1; 2 X -> ; (X - 1)/2", {"until": "X <= 1"}, math.e - 1),
    "irrational": (sb.mfpt, "X = 0; -> X; sqrt(1 + X)", {"until": "X >= 3"}, 1 + 2**-0.5 + 3**-0.5),
}
LISTED = {
    "runaway": (sb.probability, GROWTH, {"until": "X == 0"}, 1 / 8),
    "rare": (sb.probability, QUEUE, {"until": "X >= 150", "before": "X == 0"}, 26 / (3**150 - 1)),
    "dummy": (sb.mfpt, "X = 0; S = 0; S -> X; 2", {"until": "X >= 2"}, 1),
    "store": (sb.probability, "X = 0; S = 2; S -> X; 2", {"until": "X >= 3"}, 0),
    "knock-out": (sb.mfpt, "X = 0; S = 3; -> X; 2; S -> X; 0; S -> ; S", {"until": "X >= 2"}, 1),
    "parity": (sb.probability, "X = 5; -> 2 X; 1; 2 X -> ; X", {"until": "X == 0"}, 0),
    "start": (sb.mfpt, BIRTHS, {"until": "X == 0"}, 0),
}


@pytest.fixture(scope="module")
def second():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT)
        names = "verdict", "boxes", "formulas", "listing"
        return SimpleNamespace(**{name: importlib.import_module(f"validation.second_checker.{name}") for name in names})


@pytest.fixture(scope="module")
def check(second):
    return lambda certificate: second.verdict.check(json.dumps(certificate))


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """A stored certificate by its name, or a fresh one by its name and method."""

    @cache
    def text(name, method):
        if method is None:
            return next(STORED.glob(f"*/{name}.json")).read_text(encoding="utf-8")
        ask, model, question, _ = (FRESH | LISTED)[name]
        path = tmp_path_factory.mktemp("second") / "proof.json"
        options = STATES if method == "states" else SDP
        ask(model, **question, **options, certificate=path, no_estimate=True, cores=1, time_limit=120)
        return path.read_text(encoding="utf-8")

    return lambda name, method=None: json.loads(text(name, method))


@pytest.mark.parametrize(
    ("name", "method"), [*itertools.product(FRESH, ("states", "sdp")), *((n, "states") for n in LISTED)]
)
def test_a_fresh_certificate_is_verified_and_a_claim_beside_the_truth_is_not(check, certificate, name, method):
    proof, value = certificate(name, method), (FRESH | LISTED)[name][-1]
    verdict = check(proof)
    assert verdict.outcome == "verified", verdict.reason
    ((low, high),) = verdict.intervals
    assert value / 2 <= low <= value * (1 + 1e-14) and value * (1 - 1e-14) <= high <= 2 * value
    assert check(proof | {"lower": value * (1 + 1e-13) + 1e-300}).outcome == "rejected"
    assert check(proof | {"upper": value * (1 - 1e-13) - 1e-300}).outcome == "rejected"


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.json")), ids=lambda path: path.stem)
def test_a_stored_certificate_is_verified_or_not_supported(second, path):
    expected = "verified" if path.stem in SUPPORTED else "not supported"
    assert second.verdict.check(path.read_bytes()).outcome == expected


@pytest.mark.parametrize("path", sorted(STORED.glob("format-3/*.json")), ids=lambda path: path.stem)
def test_a_proof_for_a_newer_question_is_not_taken_for_a_plain_one(check, certificate, path):
    proof = certificate(path.stem)
    proof.pop("resting", None)
    plain = {key: proof["question"][key] for key in ("target", "before", "horizons", "level")}
    assert check(proof | {"question": plain | {"quantity": "mfpt"}}).outcome != "verified"


@pytest.mark.parametrize(
    ("ask", "options", "key"),
    [
        (sb.mfpt, {"conditional": True}, "conditional"),
        (sb.mfpt, {"after": "X >= 1"}, "after"),
        (sb.mfpt, {"start": "steady"}, "resting"),
        (sb.mfpt, {"ranges": {"k": (1, 2)}}, "ranges"),
        (sb.expect, {"of": "X", "at": "arrival"}, "formulas"),
    ],
)
def test_a_fresh_certificate_of_a_newer_question_is_not_supported(second, tmp_path, ask, options, key):
    path, model = tmp_path / "proof.json", "X = 0; k = 1; -> X; k; X -> ; X"
    ask(model, until="X >= 2", **options, **STATES, rtol=0.5, certificate=path, no_estimate=True, cores=1)
    assert second.verdict.check(path.read_bytes())[:2] == ("not supported", f"the key {key!r}")


def changed(proof, path, value):
    proof = copy.deepcopy(proof)
    reduce(getitem, path[:-1], proof)[path[-1]] = value
    return proof


def upper_side(proof):
    return next(i for i, part in enumerate(proof["proofs"]) if part.get("side") == "upper")


FALLING = {"caps": [1], "linear": [[{"X": 1}, 1, 1000]], "quadratic": None}


@pytest.mark.parametrize(
    ("name", "method", "path", "value", "reason"),
    [
        ("states-curve", None, ("earlier_horizons", 0, "upper"), 0.0978023537, "within the claim"),
        ("states-curve", None, ("question", "horizons"), ["4"], "do not match"),
        ("states-curve", None, ("proofs", 0, "steps"), 1, "within the claim"),
        ("states-curve", None, ("proofs",), [], "within the claim"),
        ("states-stiff", None, ("network", "reactions", 0, "propensity", 1), "100000001", "within the claim"),
        ("states-spread", None, ("question", "target", 2), "39", "within the claim"),
        ("states-spread", None, ("proofs", 0, "states", "dead_ends"), [[[0, 1], [0, 5]]], "can be left"),
        ("states-spread", None, ("proofs", 0, "states", "moves", "shape"), [3, 3], "damaged"),
        ("states-spread", None, ("upper",), math.nan, "damaged"),
        ("reach-conservation", None, ("proofs", 0, "envelope", "invariants"), [[0, 1]], "can rise"),
        ("reach-conservation", None, ("proofs", 0, "envelope", "limits"), [3, 1], "pass its limit"),
        ("reach-conservation", None, ("question", "target", 2), "3", "not excluded"),
        ("reach-conservation", None, ("proofs", 0, "congruences"), [[[0, 1], 3]], "remainder can change"),
        ("reach-conservation", None, ("proofs", 0, "claim"), "start", "at the start"),
        ("reach-extinction", None, ("proofs", 0, "path"), [[[1], 1]], "does not end"),
        ("reach-extinction", None, ("proofs", 0, "path"), [[[1], 3]], "cannot happen"),
        ("reach-extinction", None, ("proofs", 0), {"kind": "reach", "claim": "trap", "path": []}, "leads to"),
        ("sdp-before", None, ("proofs", 1, "functions", "main", "coefficients"), [[0.0]] * 6, "paths leave"),
        ("sdp-before", None, ("proofs", 0, "functions", "main", "coefficients"), [[1.0]] * 6, "paths leave"),
        ("sdp-before", None, ("proofs", 0, "cells"), None, "no cell"),
        ("sdp-before", None, ("proofs", 1, "caps"), [6], "paths leave"),
        ("sdp-timed", None, ("proofs", 1, "functions", "main", "coefficients"), [[0.0]] * 12, "within the claim"),
        ("sdp-timed", None, ("proofs", 0, "functions", "main", "coefficients"), [[1.0]] * 12, "within the claim"),
        ("sdp-before", None, ("proofs", 0, "cells"), [[1, 5], 0, 1], "time is cut"),
        ("sdp-far-horizon", None, ("proofs", 1, "horizon"), "5", "within the claim"),
        ("sdp-enclosed", None, ("network", "reactions", 0, "propensity", 1), "29", "within the claim"),
        ("sdp-wait", None, ("proofs", 1, "wait", "scale"), 512, "does not fall"),
        ("sdp-wait", None, ("proofs", 1, "wait", "growth"), [1, 0], "does not grow"),
        ("sdp-wait", None, ("proofs", 1, "wait"), None, "nothing bounds"),
        ("drift", "states", ("proofs", -1, "remainder"), None, "within the claim"),
        ("drift", "states", ("proofs", -1, "remainder", "drift"), FALLING, "does not fall"),
        ("drift", "sdp", ("proofs", upper_side, "drift"), FALLING, "does not fall"),
        ("drift", "sdp", ("proofs", upper_side, "functions", "main", "offset"), -1e9, "too high"),
        ("runaway", "states", ("proofs", -1, "runaway", "ratio"), "1/3", "do not run away"),
        ("runaway", "states", ("proofs", -1, "runaway", "level"), -1, "below the level"),
    ],
)
def test_a_tampered_certificate_is_rejected(check, certificate, name, method, path, value, reason):
    proof = certificate(name, method)
    verdict = check(changed(proof, [step(proof) if callable(step) else step for step in path], value))
    assert verdict.outcome == "rejected" and reason in verdict.reason


def test_an_error_between_the_ends_of_a_stretch_of_time_is_found(check, certificate):
    # V = -t + 3 t² - 2 t³ is 0 at both ends. Its slope is -1 there, and 1/2 in the middle.
    proof = changed(certificate("timed chance", "sdp"), ("network", "reactions", 0, "propensity"), "1/1000000")
    functions = {"main": {"coefficients": [[0, 1 / 16, 0, -1 / 16]]}}
    cheat = proof["proofs"][upper_side(proof)] | {"cells": 0, "axes": [], "functions": functions}
    ((_, high),) = check(proof | {"proofs": [cheat]}).intervals
    assert float(high) == pytest.approx(1 / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("format",), 4),
        *(((key,), {}) for key in ("schedule", "resting", "novelty")),
        *((("question", key), True) for key in ("conditional", "after", "formulas", "ranges")),
        (("question", "quantity"), "variance"),
        (("network", "species", 0, "novelty"), 1),
        (("network", "reactions", 0, "novelty"), 1),
        (("network", "reactions", 0, "propensity"), ["novelty", "1"]),
        (("proofs", 0, "kind"), "window"),
        (("proofs", 0, "novelty"), 1),
        (("proofs", 0, "states", "repeats"), {"$array": "<i8", "shape": [1], "base64": "AAAAAAEAAAA="}),
    ],
)
def test_anything_else_is_not_supported(check, certificate, path, value):
    assert check(changed(certificate("states-curve"), path, value)).outcome == "not supported"


def stored_integers(*values, shape):
    return {
        "$array": "<i8",
        "shape": shape,
        "base64": base64.b64encode(struct.pack(f"<{len(values)}q", *values)).decode(),
    }


def test_what_is_too_large_is_not_supported(check, certificate):
    line = {"moves": stored_integers(1, shape=[1, 1]), "repeats": stored_integers(5000, shape=[1])}
    proof = certificate("timed chance", "states")
    proof["proofs"][-1]["states"] |= line
    proof["proofs"][-1] |= {"method": "uniformization", "steps": 10**9}
    assert check(proof)[:2] == ("not supported", "a listing that needs 1.2e+11 multiplications")
    proof = changed(certificate("drift", "sdp"), ("proofs", -1, "caps"), [10**7])
    assert check(proof)[:2] == ("not supported", "an SDP on a box of 10,000,001 points")


def test_a_check_without_end_is_given_up(second, certificate):
    proof = changed(certificate("states-curve"), ("network", "reactions", 0, "propensity"), "1e999999999")
    verdict = second.verdict.check_in_time(json.dumps(proof), 0.2)
    assert verdict.outcome == "not supported" and "0.2 seconds" in verdict.reason


def test_a_rate_that_may_be_undefined_has_no_lower_bound(second):
    # Both branches are above 1, but at X = 0 the rate is undefined, which counts as 0.
    rate = ["if", ["gt", ["div", "1", ["count", "X"]], "1/2"], "2", "3"]
    is_slow = second.formulas.parse(["gt", "1", rate], ["X"])
    assert second.boxes.never([(1, math.inf)], [], is_slow)
    with pytest.raises(second.formulas.NotSupported):
        second.boxes.never([(0, math.inf)], [], is_slow)


def test_the_comparison_counts_every_case_and_finds_a_missed_value(tmp_path):
    for folder in "models", "reference":
        (tmp_path / folder).mkdir()
    (tmp_path / "models" / "births.ant").write_text(BIRTHS, encoding="utf-8")
    case = {"command": "mfpt", "model": "births.ant", "args": ["--until", "X >= 2"], "value": 1}
    others = [{"value": 1.01}, {"command": "variance"}, {"args": [*case["args"], "--conditional"]}]
    cases = [case, *(case | other for other in others), case | {"args": ["--until", "Y >= 2"]}]
    (tmp_path / "reference" / "cases.json").write_text(json.dumps({"all": cases}), encoding="utf-8")
    command = [sys.executable, ROOT / "validation" / "two_checkers.py", "--shared", tmp_path, "--time-limit", "120"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert done.stdout.splitlines()[-1] == "5 cases. FAULT: 2, agree (states): 1, not supported: 2"


@pytest.mark.parametrize("horizon", [1, 3, 10, 41])
def test_the_tail_is_true_and_no_worse_than_the_first_checkers(second, horizon):
    bound = float(second.listing.tail(second.formulas.ONE, Fraction(horizon)))
    assert math.exp(-horizon) <= bound <= 2.72 ** -(horizon // 2.72)


def combine(parts):
    binary = st.tuples(st.sampled_from(["add", "mul", "min", "max", "ge", "eq", "and", "or"]), parts, parts)
    ratio = st.builds(lambda a, b: ("div", a, ("add", "1/2", ("abs", b))), parts, parts)
    unary = st.tuples(st.sampled_from(["floor", "abs", "not"]), parts)
    return binary | ratio | unary | st.tuples(st.just("if"), parts, parts, parts)


FORMULAS = st.recursive(
    st.sampled_from([("count", "X"), ("count", "Y"), "-3", "-1", "1/3", "2"]), combine, max_leaves=7
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(FORMULAS, st.integers(0, 3), st.integers(0, 3))
def test_a_box_never_excludes_a_value_that_one_of_its_points_takes(second, stored, x, y):
    formula = second.formulas.parse(stored, ["X", "Y"])
    takes = "eq", formula, second.formulas.evaluate(formula, (x, y))
    assert True in second.boxes.Box([(min(x, 1), 3), (y // 2, math.inf)]).may_be(takes)
    assert not second.boxes.never([(0, 3), (0, 3)], [((1, -2), x - 2 * y)], takes)


def test_the_command_has_a_status_for_each_outcome(certificate, tmp_path):
    def run(name, text):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "validation.second_checker", tmp_path / name]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
        return done.returncode, (done.stdout + done.stderr).split()

    status, words = run("good", json.dumps(certificate("sdp-before")))
    assert (status, words[0]) == (0, "verified") and Fraction(words[-3]) < Fraction(160, 397) < Fraction(words[-1])
    assert run("bad", "{")[0] == 1
    assert run("absent", None)[0] == 2
    assert run("other", json.dumps(certificate("window-mean")))[0] == 3


def test_it_imports_only_flint_and_the_standard_library():
    files = (ROOT / "validation" / "second_checker").glob("*.py")
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.level != 1}
    assert names - sys.stdlib_module_names == {"flint"}
