import math
import subprocess
import sys
from fractions import Fraction

import pytest
from matplotlib.figure import Figure
from scipy import stats

import sbmlbound as sb
from sbmlbound.report.grid import Axis, Row
from sbmlbound.report.plots.saving import save_plot
from sbmlbound.report.scan import Scan

NAME = r"_k $\nonsense{$"
BIRTH = "species X = 0; => X; k; k = 4"
GAMMA = stats.gamma(4, scale=1 / 4)


def drawn(result):
    ax = Figure(layout="constrained").subplots()
    assert result.plot(ax=ax) is ax
    ax.figure.draw_without_rendering()
    return ax


def scan(*others):
    across = Axis(NAME, tuple(Fraction(10) ** power for power in range(5)), logarithmic=True)
    kinds = [(1, 1.01, "converged"), (1, 9, "wide"), (2, math.inf, "wide"), (math.inf, math.inf, "infinite")]
    rows = [
        Row({NAME: int(value), **{axis.name: 1 for axis in others}}, *kind)
        for value, kind in zip(across.values, [*kinds, (0, math.inf, "failed")], strict=True)
    ]
    return Scan("mfpt", f"Mean time until {NAME}", (across, *others), tuple(rows), "s")


@pytest.mark.parametrize("others", [(), (Axis("H", (Fraction(1),)),)])
def test_a_scan_shows_the_points_that_have_no_finite_answer(others):
    ax = drawn(scan(*others))
    assert (ax.get_xlabel(), ax.get_xscale()) == (NAME, "log")
    marked = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert (marked["no upper bound"], marked["infinite"], marked["failed"]) == ([100], [1000], [10000])
    assert ax.get_xlim()[1] >= 10000


def test_a_band_holds_the_true_curve_between_its_times():
    curves = {
        sb.cdf(BIRTH, until="X >= 4", times=[0.1, 1, 3]): GAMMA.cdf,
        sb.mfpt(BIRTH, until="X >= 4", horizon=[0.1, 1, 3]): lambda t: GAMMA.expect(lambda x: min(x, t)),
    }
    for result, true in curves.items():
        [band] = drawn(result).collections[0].get_paths()
        assert all(band.contains_point((time, true(time))) for time in (0.3, 0.5, 0.9, 1.2, 2.5))
        assert not band.contains_point((0.5, true(1.1)))


@pytest.mark.parametrize(("until", "words"), [("X >= 4", "between"), ("X >= 0", "exactly 0"), ("X < 0", "infinite")])
def test_a_bound_is_drawn_whatever_its_value(until, words):
    ax = drawn(sb.mfpt(BIRTH, until=until))
    assert words in ax.get_title("left") and ax.get_xlabel().startswith("mean time (")


def test_a_histogram_accounts_for_every_path():
    validation = sb.validate(BIRTH, until="X >= 4", horizon=1, paths=400, seed=1)
    ax = drawn(validation)
    assert sum(bar.get_height() for bar in ax.containers[0]) == validation.fates["arrived"]
    assert f"{validation.fates['late']} did not arrive" in ax.containers[0].get_label()


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_the_name_picks_the_format(tmp_path, suffix, start):
    save_plot(scan(), tmp_path / f"plot.{suffix}")
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)


def test_saving_leaves_pyplot_alone(tmp_path):
    code = f"import sys, sbmlbound; sbmlbound.mfpt({BIRTH!r}, until='X >= 0', plot='a.png'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stdout.split()
    assert "matplotlib.figure" in modules and "matplotlib.pyplot" not in modules


@pytest.mark.parametrize(
    ("question", "label"),
    [
        ({}, "mean: about"),
        ({"level": 0.5}, "quantile: about"),
        ({"quantity": "variance"}, "variance: about"),
        ({"quantity": "probability", "horizon": 1}, "about 0.5"),
        ({"times": [1, 2]}, "estimate (simulated"),
        ({"horizon": [1, 2]}, "estimate (simulated"),
        ({"horizon": 0}, None),
        ({"time_limit": 1e-9}, None),
    ],
)
def test_an_estimate_is_drawn_as_simulated(question, label):
    ax = drawn(sb.estimate(BIRTH, until="X >= 4", rtol=0.2, seed=1, cores=1, **question))
    labels = ax.get_legend_handles_labels()[1]
    if label is None:
        assert [text.get_text() for text in ax.texts] == ["No sampled path arrived."]
    else:
        assert labels[-1].startswith(label) and "simulated" in labels[-1] and "proved" not in "".join(labels)
