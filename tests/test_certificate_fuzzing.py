"""A slice of the fuzzing of certificates, and each kind of fault that it found."""

import json
import math
import sys
from pathlib import Path
from random import Random

import numpy as np
import pytest

import sbmlbound as sb
from sbmlbound.kernel.certificate import document
from sbmlbound.kernel.certificate.checker import KINDS
from sbmlbound.kernel.certificate.facts import Fact
from sbmlbound.kernel.certificate.sdp import check as sdp

sys.path.insert(0, str(Path(__file__).parents[1]))

from validation.fuzzing import certificates
from validation.fuzzing.case import Wrong
from validation.fuzzing.certificates import ANY, SEEDS, seed, text_of


def attempt(case, folder):
    path = folder / case.name
    path.write_bytes(case.content if isinstance(case.content, bytes) else case.content.encode())
    case.check(path)


def test_damaged_certificates_are_refused_or_true(tmp_path):
    refused = 0
    for number in range(30):
        try:
            attempt(certificates.case(Random(number)), tmp_path)
        except sb.SbmlboundError:
            refused += 1
    assert 0 < refused < 30


def test_the_seeds_have_every_kind_of_proof():
    assert {proof["kind"] for name in SEEDS for proof in seed(name)["proofs"]} == set(KINDS)


def test_a_false_fact_is_noticed(tmp_path, monkeypatch):
    attempt(case := certificates.undamaged("states-witnesses"), tmp_path)
    monkeypatch.setattr(document.Certificate, "check", lambda self, budget: self.intervals)
    monkeypatch.setattr(document.Certificate, "facts", lambda _: [Fact("second_moment", None, 0.0, 9.3)])
    with pytest.raises(Wrong, match=r"the true value is 9\.304"):
        attempt(case, tmp_path)


def decay(name):
    """The mean at time 1 of three molecules that decay at the rate 1."""
    count, states = ["count", name], {"moves": np.array([[0, 1]]), "repeats": np.array([1, 3])}
    certificate = seed("masses-time") | {"lower": 3 / math.e - 1e-9, "upper": 3 / math.e + 1e-9}
    certificate["question"] |= {"formulas": [count], "horizons": ["1"]}
    certificate["network"] = {
        "species": [{"id": name, "name": "", "initial": 3}],
        "reactions": [{"id": "decay", "name": "", "change": {name: -1}, "propensity": count}],
    }
    certificate["proofs"][0] |= {"expectations": [{"of": count, "kind": "final"}], "horizons": ["1"], "moment": None}
    certificate["proofs"][0]["last"]["stages"] = [["1", states, None]]
    return certificate


@pytest.mark.parametrize("name", ["@@time", "@k", ""])
def test_a_species_cannot_pass_for_time(name):
    sb.verify(text_of(decay("X")))
    # With time in the place of the count, the mean is 2.502.
    with pytest.raises(sb.CertificateError, match="reserved id"):
        sb.verify(text_of(decay(name) | {"lower": 2.5, "upper": 2.6}))


def test_the_network_at_rest_reads_only_species():
    certificate = seed("equations-rest")
    certificate["resting"]["question"] = {"ranges": [["@@time", "0", "1"]]}
    certificate["resting"]["network"]["reactions"][0]["propensity"] = ["count", "@@time"]
    with pytest.raises(sb.CertificateError, match="unknown species"):
        sb.verify(text_of(certificate))


def test_the_time_limit_ends_a_long_call_into_flint():
    certificate = seed("states-witnesses")
    certificate["question"]["target"] = ["ge", ["count", "X"], "1000"]
    certificate["proofs"][0] |= {"method": "exponential", "bits": 2000, "horizons": ["1"]}
    certificate["proofs"][0]["states"] = certificates.row_of(600)
    with pytest.raises(sb.CertificateError, match="higher --time-limit"):
        sb.verify(text_of(certificate), time_limit=0.5)


def test_a_check_within_limits_gives_the_same_verdict(any_worker):
    certificate = seed("reach-extinction")
    assert sb.verify(text_of(certificate), time_limit=600).lower == math.inf
    with pytest.raises(sb.ProofError, match="but its proofs give"):
        sb.verify(text_of(certificate | {"proofs": []}), memory_limit=4)
    with pytest.raises(sb.ProofError, match="unknown kind"):
        sb.verify(
            text_of(certificate | {"proofs": [{"a": "deep"}]}).replace('"deep"', "[" * 600 + "]" * 600), time_limit=600
        )


def test_any_kind_of_proof_may_run_out_of_memory(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(sdp, "Chain", exhausted)
    with pytest.raises(sb.CertificateError, match="more memory than there is"):
        sb.verify(SEEDS["sdp-wait"])


def test_a_refusal_quotes_little_and_only_what_can_be_printed():
    hostile, rising = seed("sdp-wait") | ANY, seed("reach-conservation")
    hostile["proofs"][0]["side"] = "x" * 10_000
    rising["network"]["reactions"][0]["id"], rising["proofs"][0]["envelope"]["invariants"] = "\x1b[2J", [[0, 1]]
    for text in (
        text_of(hostile),
        text_of(rising),
        json.dumps({"format": 10**4000}),
        '{"$float": "%s"}' % ("x" * 9999),
    ):
        with pytest.raises(sb.SbmlboundError) as refusal:
            sb.verify(text)
        assert len(str(refusal.value)) < 500 and str(refusal.value).replace("\n", "").isprintable()


def test_a_comparison_with_a_model_refuses_clearly():
    certificate = seed("states-example")
    with pytest.raises(sb.CertificateError, match="malformed"):
        sb.verify(text_of(certificate | {"source": {"scale": np.zeros(2)}}), model="gene_switch")
    certificate["network"]["species"][0]["initial"] = 10**4000
    with pytest.raises(sb.ProofError, match="different model") as refusal:
        sb.verify(text_of(certificate), model="gene_switch")
    assert len(str(refusal.value)) < 500


def test_a_certificate_that_is_too_deep_to_write_again():
    text = text_of(seed("reach-start") | {"proofs": [{"a": "deep"}]}).replace('"deep"', "[" * 700 + "]" * 700)
    certificate = sb.Certificate.from_json(text)
    with pytest.raises(sb.SbmlboundError):
        sb.verify(certificate)
