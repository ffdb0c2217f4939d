"""The density and the chances that a fit reads, against closed forms."""

import numpy as np
import pytest
from scipy import linalg, stats

import sbmlbound as sb
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words
from sbmlbound.kernel.budget import Budget
from sbmlbound.report.plots.fit import turnbull
from sbmlbound.studies.fit.curve import follow

FAST = "A => B; 1e7*A; B => A; 1e7*B"


def curve(text, until, horizon, **parts):
    model = sb.load(f"substanceOnly species X = 0, A = 1, B = 0; {text}")
    return follow(pose(model, "probability", Words(until, horizon=horizon, **parts)).question, 1e-20, Budget())


@pytest.mark.parametrize(
    ("text", "count", "exact"),
    [
        ("=> X; 2", 1, stats.expon(scale=0.5)),
        ("=> X; 2", 300, stats.gamma(300, scale=0.5)),
        ("=> X; 2*time", 1, stats.weibull_min(2)),
        (f"{FAST}; => X; 2*B", 20, stats.gamma(20)),
    ],
)
def test_both_tails_have_a_small_relative_error(text, count, exact):
    times = exact.ppf([1e-6, 1e-3, 0.3, 0.9, 1 - 1e-6])
    found = curve(text, f"X >= {count}", 2 * times[-1])
    earlier, later = found.shares(times)
    assert found.density(times) == pytest.approx(exact.pdf(times), rel=3e-5, abs=0)
    assert earlier == pytest.approx(exact.cdf(times), rel=3e-5, abs=0)
    assert later + found.rest == pytest.approx(exact.sf(times), rel=3e-5, abs=0)


def test_a_density_that_touches_zero():
    times = np.linspace(0.1, 10, 50)
    density = 0.1 * (1 + np.sin(times)) * np.exp(-0.1 * (times + 1 - np.cos(times)))
    assert curve("=> X; 0.1*(1 + sin(time))", "X >= 1", 10).density(times) == pytest.approx(density, abs=1e-7)


@pytest.mark.parametrize("text", ["=> X; 0.1", f"{FAST}; => X; 0.2*B"])
def test_an_event_makes_cells_arrive_at_one_instant(text):
    found, times = curve(f"{text}; at time >= 10: X = 1", "X >= 1", 12), np.array([9.0, 10.0])
    assert found.jumps(times) == pytest.approx([0, np.exp(-1)], rel=1e-5)
    assert found.shares(times)[0] == pytest.approx([1 - np.exp(-0.9), 1], rel=1e-5)


def test_cells_that_meet_a_rival_never_arrive():
    assert curve("=> X; 1; A => B; 3*A", "X >= 1", 50, before="B == 1").rest == pytest.approx(0.75)


@pytest.mark.parametrize(("parts", "start"), [({}, [0.75, 0.25]), ({"after": "X == 0 and B == 1"}, [0, 1])])
def test_a_start_at_rest_and_a_late_clock(parts, start):
    text = "substanceOnly species X = 0, A = 1, B = 0; A => B; A; B => A; 3*B; => X; k*B; k = 2"
    model, times = sb.load(text, start="steady", start_set={"k": 0}), np.array([0.1, 1, 5])
    found = follow(pose(model, "probability", Words("X >= 1", horizon=5, **parts)).question, 1e-12, Budget())
    exact = [start @ linalg.expm(time * np.array([[-1, 1], [3, -5]])) @ [0, 2] for time in times]
    assert found.density(times) == pytest.approx(exact, rel=1e-6)


def test_the_measured_curve_is_kaplan_meier_and_turnbull():
    after, by = np.array([1.0, 2, 3, 4]), np.array([1, np.inf, 3, np.inf])
    assert turnbull(after, by, np.ones(4, int))[1] == pytest.approx([1 / 4, 1 / 4, 5 / 8, 5 / 8], abs=1e-5)
    # The cell in (0, 2] is shared out in the ratio of the others.
    times, shares = turnbull(np.array([0.0, 1, 0]), np.array([1.0, 2, 2]), np.array([3, 1, 4]))
    assert list(times) == [0, 1, 2] and shares == pytest.approx([0, 3 / 4, 1], abs=1e-5)


def test_a_truncated_model_agrees_with_its_proof():
    question = {"until": "I >= 12", "times": [2, 8, 30]}
    proved, model = sb.cdf("sir", rtol=1e-7, cores=1, **question), sb.load("sir")
    found = follow(pose(model, "probability", Words(question["until"], horizon=30)).question, 1e-11, Budget())
    assert found.shares(np.array(proved.times))[0] == pytest.approx(proved.lower, rel=3e-7)
