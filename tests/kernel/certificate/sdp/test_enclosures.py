"""Certificates whose enclosures of rates were altered."""

import json
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import evaluate, holds, network, question, value

from sbmlbound.answers.outcome import answer
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.sdp.enclosures import split_rate
from sbmlbound.kernel.errors import CertificateError, ProofError
from sbmlbound.runtime.settings import Settings

HILL = network(
    {"X": 0},
    ({"X": 1}, "200 / (1 + (X / 100)^4.04)"),
    ({"X": -1}, "3 * X^0.5"),
    ({"X": -2}, "5 * X * (X - 1) / (400 + X^2)"),
)
ASKED = question(HILL, "mfpt", "X >= 120")


@cache
def stored():
    outcome = answer(ASKED, Settings(order=3, cores=1))
    assert outcome.intervals[0].meets(0.1)
    return Certificate(ASKED, outcome.intervals, outcome.proofs).to_json()


@cache
def truth():
    return value(ASKED, cap=120)


def enclosures(document):
    return [entry for proof in document["proofs"] for each in proof["enclosures"].values() for entry in each if entry]


def proved(document):
    """Whatever the proofs give, be it less than the document claims."""
    certificate = Certificate.from_json(json.dumps(document))
    return conclude(certificate.question, certificate.facts())[0]


def test_an_honest_certificate_passes():
    assert holds(Certificate.from_json(stored()).check()[0], truth())
    assert {bool(weight) for _, _, weight in enclosures(json.loads(stored()))} == {False, True}


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda entry: entry[0].__setitem__(0, entry[0][0] + 2 * entry[1]), "within its enclosure"),
        (lambda entry: entry.__setitem__(1, entry[1] / 2), "within its enclosure"),
        (lambda entry: entry.__setitem__(2, -entry[2]), "negative weight"),
        (lambda entry: entry[0].extend([0.0] * 10), "too large"),
    ],
)
def test_an_altered_enclosure(alter, message):
    document = json.loads(stored())
    alter(max(enclosures(document), key=lambda entry: entry[2]))
    with pytest.raises(ProofError, match=message):
        proved(document)


def test_remainders_that_the_squares_do_not_cover_widen_the_interval():
    document = json.loads(stored())
    for entry in enclosures(document):
        entry[1] += 1e-3
    interval = proved(document)
    assert interval.lower < document["lower"] and interval.upper > document["upper"]


@pytest.mark.parametrize(("old", "new"), [('"101/25"', '"81/20"'), ('"1/2"', '"501/1000"')])
def test_an_altered_exponent(old, new):
    assert old in stored()
    with pytest.raises(ProofError, match="within its enclosure"):
        proved(json.loads(stored().replace(old, new)))


@pytest.mark.parametrize(
    "term", [["mul", "-1/1000", ["eq", ["count", "X"], "0"]], ["mul", "0", ["ln", ["count", "X"]]]]
)
def test_a_rate_that_is_negative_or_undefined_at_one_count(term):
    document = json.loads(stored())
    document["network"]["reactions"][0]["propensity"] = ["add", ["pow", ["count", "X"], "1/2"], term]
    for entry in enclosures(document):
        entry[1] = 1e6
    with pytest.raises(ProofError, match="negative or undefined"):
        proved(document)


def test_an_enclosure_left_out():
    document = json.loads(stored())
    del document["proofs"][0]["enclosures"]["r0"]
    with pytest.raises(ProofError, match="nor enclosed"):
        proved(document)


@settings(max_examples=40)
@given(st.data(), st.sampled_from([None, True, 0, 0.0, -0.5, 1e-300, 3.0, 1e300, "7", [], [0.0], {}]))
def test_any_damage_gives_our_own_error_or_a_true_interval(data, junk):
    document = json.loads(stored())
    entry = data.draw(st.sampled_from(enclosures(document)))
    node = data.draw(st.sampled_from([entry, entry[0]]))
    node[data.draw(st.integers(0, len(node) - 1))] = junk
    try:
        interval = proved(document)
    except (CertificateError, ProofError):
        return
    assert holds(interval, truth())


@pytest.mark.parametrize(
    ("rate", "outside"),
    [("3 * Y * X^2.5 / (7 + X^2.5)", {"Y"}), ("X * Y / (1 + X) / 3", {"Y"}), ("X * Y * exp(X - Y)", set())],
)
def test_a_rate_is_the_product_of_its_two_parts(rate, outside):
    formula, counts = network({"X": 0, "Y": 0}, ({"X": 1}, rate)).reactions[0].propensity, {"X": 5, "Y": 3}
    plain, awkward = split_rate(formula)
    assert plain.species == outside
    assert plain.at(counts) * evaluate(awkward, counts) == pytest.approx(evaluate(formula, counts))
