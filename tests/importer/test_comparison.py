"""Certificates that the first release wrote, against today's reading of their files."""

from pathlib import Path

import pytest

import sbmlbound as sb

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    ("proof", "model"), [("half-life", "half-life"), ("store-followed", "store"), ("threshold", "threshold")]
)
def test_a_right_reading_still_matches(proof, model):
    assert sb.verify(STORED / f"{proof}.json", model=STORED / f"{model}.ant").model is not None


@pytest.mark.parametrize(("proof", "model"), [("capacity", "capacity"), ("store-dropped", "store")])
def test_a_wrong_reading_opens_but_is_another_model(proof, model):
    assert sb.verify(STORED / f"{proof}.json").upper == 1
    with pytest.raises(sb.ProofError, match="different model"):
        sb.verify(STORED / f"{proof}.json", model=STORED / f"{model}.ant")


def test_a_dummy_that_ran_out_is_another_model():
    assert sb.verify(STORED / "dummy.json").upper == 0
    with pytest.raises(sb.ProofError, match="a dummy runs out"):
        sb.verify(STORED / "dummy.json", model=STORED / "dummy.ant")


def test_another_constant_is_another_model():
    other = (STORED / "half-life.ant").read_text(encoding="utf-8").replace("/10;", "/10.00000000001;")
    with pytest.raises(sb.ProofError, match="different model"):
        sb.verify(STORED / "half-life.json", model=other)


def test_another_threshold_is_another_model():
    other = (STORED / "threshold.ant").read_text(encoding="utf-8").replace("exp(1)", "exp(1.1)")
    with pytest.raises(sb.ProofError, match="different model"):
        sb.verify(STORED / "threshold.json", model=other)
