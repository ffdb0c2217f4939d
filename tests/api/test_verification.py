import json
import subprocess
import sys

import pytest

import sbmlbound as sb
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.runtime import workers

DECAY = "substanceOnly species X = 3; decay: X => ; k * X; k = 2\n"


@pytest.fixture(scope="module")
def bound():
    return sb.mfpt(DECAY, until="X == 0", set={"k": 0.1})


@pytest.fixture
def document(bound):
    return json.loads(bound.certificate.to_json())


def test_each_form_of_a_certificate(bound, document, tmp_path):
    path = tmp_path / "proof.json"
    bound.save(certificate=path)
    for form in (bound, bound.certificate, document, path, str(path), path.read_text(), path.read_bytes()):
        checked = sb.verify(form)
        assert (checked.lower, checked.upper) == (bound.lower, bound.upper)
    assert checked.title == "Mean time until X = 0"


def test_a_narrower_claim_is_rejected(document):
    document["upper"] = 18.0  # the mean is 10 (1 + 1/2 + 1/3)
    with pytest.raises(sb.ProofError, match="claims"):
        sb.verify(document)


def test_a_file_is_read_under_the_stored_options_and_they_are_shown(bound):
    assert "--set k=0.1" in str(sb.verify(bound, model=DECAY))


def test_a_loaded_model_is_taken_as_it_is(bound):
    assert sb.verify(bound, model=bound.model).model is bound.model
    with pytest.raises(sb.ProofError, match="different model"):
        sb.verify(bound, model=sb.load(DECAY))


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("X = 3", "X = 4", "starts at 3 in the certificate, and at 4"),
        ("k * X", "2 * k * X", "reaction 'decay'"),
        ("X => ;", "2 X => ;", "reaction 'decay'"),
        ("k = 2", "k = 2; again: X => ; k * X", "Only the model has the reaction"),
        ("X = 3", "X = 3, Y = 1", "species 'Y'"),
        ("k * X; k = 2", "rate * X; rate = 2", "cannot be read with --set k=0.1"),
    ],
)
def test_another_model_is_rejected(bound, old, new, difference):
    with pytest.raises(sb.ProofError, match=difference):
        sb.verify(bound, model=DECAY.replace(old, new))


def test_free_text_in_the_file_is_never_repeated(document):
    document["source"] |= {"file": "forged", "until": "forged", "time_unit": "forged"}
    document["network"]["species"][0]["name"] = "forged"
    assert "forged" not in str(sb.verify(document)) + str(sb.verify(document, model=DECAY))


@pytest.mark.parametrize("source", [{"set": [1]}, {"set": {"k": "x"}}, {"scale": "-1"}, {"kinetics": ["written"]}])
def test_malformed_load_options(document, source):
    with pytest.raises(sb.CertificateError, match="malformed"):
        sb.verify(document | {"source": source}, model=DECAY)


@pytest.mark.parametrize("source", ["missing.json", "{", b"\xff", {"format": 1}, {1j: 2}, 5, None, "."])
def test_what_is_no_certificate(source):
    with pytest.raises(sb.CertificateError):
        sb.verify(source)


def test_a_curve_is_checked_at_each_time():
    band = sb.cdf(DECAY, until="X == 0", times=[1, 2])
    assert sb.verify(band).to_dict()["points"] == band.to_dict()["points"]


def test_no_solver_is_imported(tmp_path):
    sb.mfpt("gene_switch", until="P >= 5", horizon=20, order=2, certificate=tmp_path / "proof.json")
    script = (
        "import sys; from sbmlbound.cli import main; assert main(['verify', 'proof.json']) == 0; print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    modules = set(run.stdout.splitlines()[-1].split())
    assert "sbmlbound.kernel.certificate.sdp.check" in modules
    assert not modules & {"cvxpy", "clarabel", "mosek", "scs", "sbmlbound.bounds.sdp.method", "sbmlbound.bounds.search"}


@pytest.mark.skipif(not workers.CAN_FORK, reason="only a fork has the patch")
def test_the_time_limit_reaches_into_the_analysis_of_a_network(bound, monkeypatch):
    wide = Polynomial.linear({f"X{index}": 1 for index in range(20)})

    def check_without_a_budget(*_):
        for _ in range(10**4):
            wide * wide

    monkeypatch.setattr(Certificate, "check", check_without_a_budget)
    with pytest.raises(sb.CertificateError, match="higher --time-limit"):
        sb.verify(bound, time_limit=0.01)
