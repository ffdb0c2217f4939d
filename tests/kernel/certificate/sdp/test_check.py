"""Certificates of the SDP that were altered in the user's favour."""

import json
import math
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import holds, network, question, value

from sbmlbound.answers.outcome import answer
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.sdp import algebra
from sbmlbound.kernel.errors import CertificateError, ProofError
from sbmlbound.runtime.settings import Settings

PAIRING = network({"M": 0, "D": 0}, ({"M": 1}, "20"), ({"M": -2, "D": 1}, "0.1 * M * (M - 1)"))
RUIN = network({"X": 8}, ({"X": 1}, "1 / (1 + X / 50)"), ({"X": -1}, "1"))
QUESTIONS = {
    "drift": question(PAIRING, "mfpt", "D >= 2"),
    "timed": question(PAIRING, "probability", "M >= 12", 1),
    "tail": question(PAIRING, "mfpt", "M >= 12", 1000),
    "variance": question(PAIRING, "variance", "D >= 2"),
    "before": question(RUIN, "probability", "X >= 20", before="X <= 0"),
}


@cache
def stored(name):
    outcome = answer(QUESTIONS[name], Settings(order=3))
    assert 0 < outcome.intervals[0].lower < outcome.intervals[0].upper < math.inf
    return Certificate(QUESTIONS[name], outcome.intervals, outcome.proofs).to_json()


def check(document):
    return Certificate.from_json(json.dumps(document)).check()


def side(document, name):
    return next(proof for proof in document["proofs"] if proof["side"] == name)


@pytest.mark.parametrize("name", QUESTIONS)
def test_an_honest_certificate_passes(name):
    assert holds(check(json.loads(stored(name)))[0], value(QUESTIONS[name]))


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.parametrize(("key", "toward"), [("lower", math.inf), ("upper", 0)])
def test_a_bound_moved_by_one_bit(name, key, toward):
    document = json.loads(stored(name))
    document[key] = math.nextafter(document[key], toward)
    with pytest.raises(ProofError, match="claims"):
        check(document)


@pytest.mark.parametrize("name", ["drift", "timed", "tail", "before"])
@pytest.mark.parametrize(("key", "shift"), [("lower", 0.02), ("upper", -0.02)])
def test_a_function_moved_together_with_its_bound(name, key, shift):
    document = json.loads(stored(name))
    for coefficients in side(document, key)["functions"]["main"]["coefficients"]:
        coefficients[0] += shift * document[key]
    document[key] *= 1 + shift / 2
    with pytest.raises(ProofError):
        check(document)


@pytest.mark.parametrize("name", QUESTIONS)
def test_an_altered_rate(name):
    document = json.loads(stored(name))
    reaction = document["network"]["reactions"][0]
    reaction["propensity"] = ["mul", "9/10", reaction["propensity"]]
    with pytest.raises(ProofError):
        check(document)


def without_a_leaf(tree):
    if not isinstance(tree, list):
        return None
    cut, below, above = tree
    return [cut, below, without_a_leaf(above)] if above is not None else [cut, without_a_leaf(below), above]


@pytest.mark.parametrize(
    ("name", "part"), [("drift", "cells"), ("drift", "flows"), ("drift", "returns"), ("timed", "steps")]
)
def test_a_cell_or_a_region_left_out(name, part):
    document = json.loads(stored(name))
    proof = side(document, "upper")
    proof[part] = without_a_leaf(proof[part]) if part == "cells" else list(map(without_a_leaf, proof[part]))
    with pytest.raises(ProofError, match="do not cover"):
        check(document)


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda proof: proof["caps"].__setitem__(0, proof["caps"][0] - 1), None),
        (lambda proof: proof["envelope"]["limits"].__setitem__(0, proof["caps"][0]), "limit"),
        (lambda proof: proof.update(drift=None), "pass the caps"),
        (lambda proof: proof["functions"]["main"].update(offset=-1e6), "negative"),
        (lambda proof: proof["species"][0].reverse(), "coordinates"),
        (lambda proof: proof.update(dead_ends=[[[0, 0], [0, 0]]]), None),
    ],
)
def test_altered_caps_and_coordinates(alter, message):
    document = json.loads(stored("drift"))
    alter(side(document, "upper"))
    with pytest.raises(ProofError, match=message):
        check(document)


def test_a_multiplier_that_may_be_negative():
    document = json.loads(stored("before"))
    squares = max(side(document, "lower")["functions"]["main"]["squares"], key=len)
    squares[0][0] = {"form": [[[0], -1]]}
    with pytest.raises(ProofError, match="localizing"):
        check(document)


def test_a_constant_function_proves_no_arrival():
    """Q1 = 0 everywhere, so without a strict inequality it would prove that a trap is left."""
    document = json.loads(stored("before"))
    document["question"]["before"] = "0"
    document["network"]["reactions"][0]["propensity"] = "0"
    document["network"]["reactions"][1]["propensity"] = [
        "mul",
        ["count", "X"],
        ["add", "20", ["mul", "-1", ["count", "X"]]],
    ]
    proof = side(document, "lower")
    proof.update(cells=0, flows=[[[0, -8], 0, 0]], dead_ends=[])
    proof["functions"]["main"] = {"coefficients": [[1.0]], "offset": None, "squares": [[]]}
    document.update(proofs=[proof], lower=1.0, upper=1.0)
    with pytest.raises(ProofError, match="not proved to stop"):
        check(document)


def places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(min(len(node), 4)):
            yield from places(node[key], (*path, key))


JUNK = st.sampled_from([None, True, 0, 1, -1, 3, 10**30, 0.0, -0.5, 1e300, "", "1/0", "7", "lower", [], [0], [[]], {}])


@settings(max_examples=250)
@given(st.sampled_from(sorted(QUESTIONS)), st.data(), JUNK)
def test_any_damage_gives_our_own_error_or_a_true_interval(name, data, junk):
    document = json.loads(stored(name))
    *path, last = data.draw(st.sampled_from(list(places(document))[1:]))
    node = document
    for key in path:
        node = node[key]
    node[last] = junk
    try:
        certificate = Certificate.from_json(json.dumps(document))
        [interval] = conclude(certificate.question, certificate.facts())
    except (CertificateError, ProofError):
        return
    if certificate.question == QUESTIONS[name]:
        assert holds(interval, value(QUESTIONS[name]))


def test_the_check_imports_no_solver_and_nothing_that_builds_programs(tmp_path):
    (tmp_path / "proof.json").write_text(stored("drift"))
    script = (
        "import sys; from sbmlbound.kernel.certificate.document import Certificate;"
        "Certificate.from_json(open(sys.argv[1]).read()).check(); print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "proof.json"], capture_output=True, check=True)
    banned = ("cvxpy", "clarabel", "mosek", "scipy", "sbmlbound.bounds")
    assert not [module for module in run.stdout.decode().split() if module.startswith(banned)]


@given(st.integers(0, 2**32))
@settings(max_examples=20)
def test_the_algebra_agrees_with_numpy(seed):
    random = np.random.default_rng(seed)
    factor, (u, v) = random.normal(size=(6, 3)), random.uniform(-1, 1, 2)
    basis = np.array([1, u, v, 2 * u * u - 1, u * v, 2 * v * v - 1])
    ring, point = algebra.variables(3), (algebra.rational(u), algebra.rational(0.0), algebra.rational(v))
    assert float(algebra.sum_of_squares(ring, (0, 2), factor)(*point)) == pytest.approx(np.square(basis @ factor).sum())
    polynomial = algebra.chebyshev_sum(ring, (0, 2), factor[:, 0].tolist())
    assert float(polynomial(*point)) == pytest.approx(basis @ factor[:, 0])
    assert algebra.least_value(polynomial, (0, 2)) == pytest.approx(factor[0, 0] - np.abs(factor[1:, 0]).sum())
