"""The questions beyond a plain passage time, through the front door."""

import json
import math

import pytest
from matplotlib.figure import Figure
from scipy import stats

import sbmlbound as sb
from sbmlbound.cli import main

POISSON = "substanceOnly species X = 0; make: => X; k; decay: X => ; X; k = 10"
RACE = "substanceOnly species S = 1, A = 0, B = 0; S => A; 1*S; S => B; 3*S"


def mean_at(time, rest=0, rate=10):
    return rate + (rest - rate) * math.exp(-time)


def holds(interval, value):
    return interval.lower - 1e-13 * abs(value) <= value <= interval.upper + 1e-13 * abs(value)


def run(capsys, *words):
    status = main([*words, "--json"])
    out, err = capsys.readouterr()
    assert status == 0, err
    return json.loads(out)


def test_one_time_gives_bounds_and_several_give_points(capsys):
    one = run(capsys, "expect", POISSON, "--of", "X", "--at", "1")
    assert one["lower"] <= mean_at(1) * (1 + 1e-14) and one["upper"] >= mean_at(1) * (1 - 1e-14)
    assert (one["quantity"], one["of"], one["horizon"], one["until"]) == ("expect", "X", 1, None)
    curve = run(capsys, "expect", POISSON, "--of", "X == 0", "--at", "2,0,1", "--rtol", "1e-6")
    assert [point["time"] for point in curve["points"]] == [0, 1, 2]
    for point in curve["points"]:
        assert point["lower"] == pytest.approx(math.exp(-mean_at(point["time"])), rel=2e-6)


def test_a_value_may_be_negative_and_a_condition_is_a_number():
    bound = sb.expect(POISSON, of="2*(X == 0) - X", at="steady", rtol=1e-6)
    assert bound.status == "converged" and holds(bound, 2 * math.exp(-10) - 10)
    assert "between -9.9999" in bound.summary()
    assert sb.verify(bound.certificate.to_json(), model=POISSON).intervals == bound.certificate.intervals


def test_a_value_of_0_ends_without_the_sdp():
    twins = "substanceOnly species U = 0, V = 0; => U; 2/(1 + V); => V; 2/(1 + U); U => ; U; V => ; V"
    bound = sb.expect(twins, of="U - V", at="steady", no_estimate=True, time_limit="inf")
    assert 0 in bound and "The value may be 0" in bound.warning
    assert sb.expect(twins, of="U - V", at="steady", atol=1e-8).status == "converged"


def test_a_value_that_does_not_exist_has_no_bound():
    bound = sb.expect(RACE, of="S + 5", at="arrival", until="A == 1", no_estimate=True)
    assert (bound.lower, bound.upper, bound.status) == (-math.inf, math.inf, "wide")
    assert "--conditional" in bound.warning
    assert sb.verify(bound.certificate.to_json()).lower == -math.inf
    assert holds(sb.expect(RACE, of="S + 5", at="arrival", until="A == 1", conditional=True), 5)


def test_an_infinite_mean_points_to_conditional():
    assert "--conditional" in sb.mfpt(RACE, until="A == 1").summary()
    assert holds(sb.mfpt(RACE, until="A == 1", conditional=True), 1 / 4)
    variance = sb.variance(RACE, until="A == 1", before="B == 1", conditional=True)
    assert holds(variance, 1 / 16) and holds(variance.mean, 1 / 4)


@pytest.mark.parametrize(("at", "mean"), [(1, mean_at(1)), ("steady", 10)])
def test_a_distribution_covers_every_count(at, mean):
    found = sb.distribution(POISSON, of="X", at=at)
    assert found.status == "converged"
    assert [row.first for row in found] == list(range(len(found))) and found.rows[-1].last == math.inf
    for row in found:
        assert holds(
            row, stats.poisson.sf(row.first - 1, mean) if row.last == math.inf else stats.poisson.pmf(row.first, mean)
        )
    assert len(sb.verify(found, model=POISSON).to_dict()["rows"]) == len(found.to_frame()) == len(found)
    assert len(found.summary().splitlines()) < 40


def test_own_bins_and_a_signed_sum():
    found = sb.distribution(POISSON, of="10 - X", at="steady", bins=[0, 5])
    assert [row[:2] for row in found] == [(-math.inf, -1), (0, 4), (5, math.inf)]
    below = stats.poisson(10).cdf
    assert all(map(holds, found, [1 - below(10), below(10) - below(5), below(5)]))


def test_bins_widen_to_a_peak_that_pilot_paths_miss():
    found = sb.distribution(POISSON, of="X", at=0, set={"k": 1}, start="steady", start_set={"k": 150})
    assert found.rows[-1].upper < 1e-3 and holds(found.rows[150], stats.poisson.pmf(150, 150))


def test_a_certificate_is_about_its_own_start():
    bound = sb.expect(POISSON, of="X", at=1, start="steady", start_set={"k": 2}, rtol=1e-6)
    assert holds(bound, mean_at(1, rest=2))
    assert "--start steady --start-set k=2" in sb.verify(bound, model=POISSON).summary()
    with pytest.raises(sb.ProofError, match="Only the certificate starts from steady state"):
        sb.verify(bound, model=sb.load(POISSON))
    with pytest.raises(sb.ProofError, match="before time 0"):
        sb.verify(bound, model=sb.load(POISSON, start="steady", start_set={"k": 3}))


def test_a_late_clock_says_how_likely_it_is_to_start():
    model = RACE + "; substanceOnly species C = 0; A => C; 2*A"
    bound = sb.mfpt(model, after="A == 1", until="C == 1")
    assert holds(bound, 1 / 2) and any("0.25" in note for note in bound.notes)
    assert not sb.mfpt(model, after="S == 0", until="A == 0").notes


def test_a_scan_varies_a_rate_and_the_time_and_resumes(tmp_path):
    question = {"of": "-X", "vary": {"k": [2, 5]}, "at": [1, 2], "csv": tmp_path / "scan.csv", "cores": 1}
    scan = sb.scan(POISSON, **question)
    assert all(holds(row, -mean_at(row.values["at"], rate=row.values["k"])) for row in scan.rows)
    scan.plot(Figure().subplots())
    assert "4 of 4 points were resumed" in sb.scan(POISSON, **question).notes[0]
    for other in ({"of": "X"}, {"accumulated": True}, {"start": "steady"}, {"after": "X >= 1"}):
        with pytest.raises(sb.OptionError, match="another question"):
            sb.scan(POISSON, **question | other)


def test_labelled_results_share_their_axes():
    curves, bars = Figure().subplots(2)
    for rate, label in ((20, "wild type"), (5, "$mutant")):
        sb.expect(POISSON, of="X", at=range(5), set={"k": rate}).plot(curves, label=label)
        sb.distribution(POISSON, of="X", at=1, set={"k": rate}).plot(bars, label=label)
    for ax in (curves, bars):
        assert {"wild type", "$mutant"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert curves.get_ylim()[1] > mean_at(4, rate=20)


@pytest.mark.parametrize(
    ("ask", "parts", "message"),
    [
        (sb.expect, {"at": 1}, "needs --of"),
        (sb.expect, {"of": "X"}, "--at is needed"),
        (sb.expect, {"of": "X", "at": "arrival"}, "needs --until"),
        (sb.expect, {"of": "X", "at": "stedy"}, "--at steady"),
        (sb.expect, {"of": "X", "at": -1}, "0 or more"),
        (sb.expect, {"of": "X", "at": 1, "horizon": 2}, "only with --at arrival"),
        (sb.expect, {"of": "X", "at": "steady", "accumulated": True}, "does not go with --at steady"),
        (sb.expect, {"of": "X", "at": 1, "conditional": True}, "Give --until"),
        (sb.expect, {"of": "Y", "at": 1}, "unknown name 'Y' in the formula"),
        (sb.expect, {"of": "X", "at": 1, "atol": -1}, "--atol must be positive"),
        (sb.distribution, {"of": "X/2", "at": 1}, "whole number of molecules"),
        (sb.distribution, {"of": "X", "at": [1, 2]}, "one number"),
        (sb.distribution, {"of": "X", "at": 1, "bins": 20}, "needs a list"),
        (sb.mfpt, {"until": "X > 3", "before": "X > 2"}, "add --conditional"),
        (sb.mfpt, {"until": "X > 3", "conditional": "yes"}, "True or False"),
        (sb.estimate, {}, "--until is needed"),
    ],
)
def test_a_question_that_does_not_fit_together(ask, parts, message):
    with pytest.raises(sb.SbmlboundError, match=message):
        ask(POISSON, **parts)
