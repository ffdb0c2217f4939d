"""Fits, against likelihoods in closed form."""

import json
import math
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import sbmlbound as sb
from sbmlbound.cli import main
from sbmlbound.report.progress import Progress

BIRTH = "substanceOnly species X = 0; => X; k*j; k = 1; j = 1; u = 3"
TIMES = np.random.default_rng(1).gamma(3, 0.5, 80)


def fit(model=BIRTH, *, until="X >= 3", ranges=None, data=TIMES, **options):
    return sb.fit(model, until=until, ranges=ranges or {"k": (0.2, 20)}, data=data, **{"cores": 1} | options)


def profile(height, low, high, confidence=0.95):
    best = optimize.minimize_scalar(lambda k: -height(k), bounds=(low, high), options={"xatol": 1e-8}).x
    level = height(best) - stats.chi2.ppf(confidence, 1) / 2
    first, last = (optimize.brentq(lambda k: height(k) - level, best, edge) for edge in (low, high))
    return pytest.approx((first, best, last), rel=5e-4)


def test_a_mix_of_exact_censored_and_interval_times():
    exact, framed = TIMES[:40], np.floor(TIMES[40:])
    data = [{"time": time} for time in exact] + [{"after": t, "by": t + 1 if t < 2 else None} for t in framed]

    def height(k):
        law = stats.gamma(3, scale=1 / k)
        return law.logpdf(exact).sum() + np.log(law.sf(framed) - (framed < 2) * law.sf(framed + 1)).sum()

    found = fit(data=data, confidence=0.9)
    assert found.parameters["k"] == profile(height, 0.5, 8, 0.9)
    assert found.log_likelihood == pytest.approx(height(found.best["k"]), abs=1e-6)
    assert found.status == "converged" and found.cells["censored"] == (framed >= 2).sum()
    assert list(found.to_frame().columns) == ["parameter", "low", "best", "high"]
    assert "proved" not in repr(found) + found._repr_html_() and len(found.plot(Figure().subplots()).lines) == 2


def test_two_parameters_with_an_event():
    model = "substanceOnly species X = 0; => X; k; k = 1; early = 1; late = 1; k = early; at time >= 1: k = late"
    times = np.random.default_rng(2).exponential(1, 60)
    found = fit(model, until="X >= 1", ranges={"early": (0.1, 10), "late": (0, 10)}, data=times)
    for name, spent in (("early", np.minimum(times, 1).sum()), ("late", np.maximum(times - 1, 0).sum())):
        arrivals = ((times > 1) == (name == "late")).sum()
        assert found.parameters[name] == profile(lambda k, n=arrivals, t=spent: n * math.log(k) - k * t, 0.1, 10)


def test_the_profile_follows_a_ridge():
    found = fit(ranges={"k": (0.5, 5), "j": (1, 2)})
    low, _, high = profile(lambda k: stats.gamma.logpdf(TIMES, 3, scale=1 / k).sum(), 0.5, 8).expected
    assert found.parameters["k"][::2] == pytest.approx((low / 2, high), rel=1e-3)
    assert found.status == "undetermined" and "do not determine j" in found.warning


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ({"ranges": {"k": (1, 1.8)}}, "undetermined", "best value of k lies on the edge"),
        ({"ranges": {"k": (1.95, 9)}}, "undetermined", "k from below"),
        ({"model": BIRTH.replace("k*j", "8*k/(1 + k^2)"), "ranges": {"k": (0.05, 20)}}, "undetermined", "one answer"),
        ({"data": np.repeat([0.5, 4.0], 40) + TIMES / 100}, "misfit", "does not fit"),
        ({"data": [*TIMES, 14]}, "misfit", "row 81"),
    ],
)
def test_what_a_user_must_know(options, status, words):
    found = fit(**options)
    assert found.status == status and words in found.warning and words in " ".join(found.to_dict()["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": BIRTH + "; k = 0; r = 1; at time >= 1: k = r", "ranges": {"r": (1, 3)}, "data": [2, 0.5]}, "row 2"),
        ({"until": "X >= u", "ranges": {"u": (1, 9)}}, "moves the condition"),
        ({"ranges": {"X": (0, 2)}}, "whole number"),
        ({"ranges": {"k": (1, 1)}}, "nothing to fit"),
        ({"set": {"k": 2}}, "both set and fitted"),
        ({"until": "Y >= 3"}, "unknown name"),
        ({"memory_limit": 1e-9}, "too large to fit"),
        ({"time_limit": 1e-9}, "time limit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sb.SbmlboundError, match=message):
        fit(**options)


def test_ctrl_c_keeps_the_best_value(monkeypatch):
    def interrupt(line, count=1):
        if "ends" in line.label:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "advance", interrupt)
    found = fit()
    assert (found.status, found.interrupted) == ("pending", True)
    assert found.to_dict()["parameters"]["k"] == {
        "low": None,
        "best": pytest.approx(3 / TIMES.mean(), 1e-3),
        "high": None,
    }


def test_the_command_on_two_cores(tmp_path, capsys):
    (model := tmp_path / "birth.ant").write_text(BIRTH)
    (data := tmp_path / "times.csv").write_text("\n".join(["time", *map(str, TIMES)]))
    assert not main(["fit", str(model), "--until=X>=3", "--range=k=0.2:20", f"--data={data}", "--cores=2", "--json"])
    answer = json.loads(capsys.readouterr().out)
    expected = profile(lambda k: stats.gamma.logpdf(TIMES, 3, scale=1 / k).sum(), 0.5, 8)
    assert tuple(answer["parameters"]["k"].values()) == expected and answer["confidence"] == 0.95


def test_the_tutorial_predicts_for_the_range_that_it_fits(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).resolve().parents[3] / "docs/tutorial.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for text in re.findall(r"^```(?:antimony|csv)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        Path(text.split()[1]).write_text(text)  # its first line is a comment with its name
    assert not main([*shlex.split(re.search(r"\$ sbmlbound (fit .*)", page)[1]), "--cores=1"])
    flag = re.search(r"--range \S+", capsys.readouterr().out)[0]
    assert re.search(rf"\$ sbmlbound mfpt .* {flag}\n", page) and Path("fit.png").stat().st_size
