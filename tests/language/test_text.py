import io
import locale
import sys

import pytest

import sbmlbound as sb
from sbmlbound.language.text import fit_encoding

ASKED = {"model": "substanceOnly species X = 0; make: => X; k; k = 2", "until": "X >= 3"}
RESULTS = {
    "bound": (lambda: sb.mfpt(**ASKED), "X >= 3"),
    "curve": (lambda: sb.cdf(**ASKED, times=[1, 2]), "X >= 3"),
    "verification": (lambda: sb.verify(sb.mfpt(**ASKED)), "X >= 3"),
    "scan": (lambda: sb.scan(**ASKED, vary={"k": [1, 2]}, cores=1), "X >= 3"),
    "validation": (lambda: sb.validate(**ASKED, paths=50, cores=1), "X >= 3"),
    "inspection": (lambda: sb.inspect(ASKED["model"]), "0 -> X"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_each_result_prints_on_a_windows_pipe(monkeypatch, name):
    make, words = RESULTS[name]
    result, stream = make(), io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    print(result, [result])
    assert stream.buffer.getvalue().decode("cp1252").count(words) >= 2


@pytest.mark.parametrize(("default", "words"), [("utf-8", "X ≥ 3"), ("cp1252", "X >= 3")])
def test_a_result_also_fits_a_file_opened_with_no_encoding(monkeypatch, default, words):
    bound = sb.mfpt(**ASKED)
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    monkeypatch.setattr(locale, "getpreferredencoding", lambda _: default)
    assert words in str(bound) and "X ≥ 3" in bound._repr_html_()


def test_only_the_signs_that_an_encoding_lacks_are_spelled_out():
    assert fit_encoding("NF-κB ≥ 5 µM", "cp1252") == "NF-\\u03baB >= 5 µM"
