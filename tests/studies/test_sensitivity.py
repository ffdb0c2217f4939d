"""Sensitivities, against closed forms."""

import json
import math
from decimal import Decimal, localcontext

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import sbmlbound as sb
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words
from sbmlbound.cli import main
from sbmlbound.kernel.certificate.conclusion import ANYTHING, Interval
from sbmlbound.kernel.certificate.slopes import log_slope
from sbmlbound.report.progress import Progress
from sbmlbound.studies.sensitivity.parameter import without_effect

# Two steps in a row, and a rival for the second.
STEPS = """substanceOnly species A = n, B = 0, C = 0, D = 0, E = 0
A => B; s*a*A; B => C; s*b*B; B => D; s*z*B; => E; u
a = 2; b = 3; z = 0; s = 1; u = 1; n = 1"""


def ask(model=STEPS, **options):
    return sb.sensitivity(model, **{"until": "C >= 1", "cores": 1} | options)


def slope(answer, value):
    return math.log(answer(1.01 * value) / answer(value / 1.01)) / (2 * math.log(1.01))


def holds(row, value, rtol=0.01):
    return row.lower - 1e-13 <= value <= row.upper + 1e-13 and row.upper - row.lower <= rtol * abs(value)


@settings(max_examples=60)
@given(st.floats(1e-300, 1e300), st.floats(1e-300, 1e300), st.floats(1, 2), st.booleans())
def test_the_logarithm_is_rounded_outward(above, below, width, negative):
    pairs = [Interval(-x * width, -x) if negative else Interval(x, x * width) for x in (above, below)]
    found = log_slope(*pairs)
    with localcontext(prec=80):
        values = [(Decimal(a) / Decimal(b)).ln() / (2 * Decimal("1.01").ln()) for a in pairs[0] for b in pairs[1]]
    assert Decimal(found.lower) <= min(values) and max(values) <= Decimal(found.upper)
    assert found == pytest.approx((float(min(values)), float(max(values))), rel=1e-15, abs=1e-30)


def test_an_answer_that_may_be_zero_or_infinite_bounds_no_more_than_it_can():
    one = Interval(1.0, 1.0)
    assert log_slope(Interval(0.0, 1.0), one) == log_slope(Interval(-2.0, -1.0), one) == ANYTHING
    assert log_slope(Interval(2.0, math.inf), one) == pytest.approx((math.log(2) / math.log(1.01) / 2, math.inf))


def test_all_that_matter(tmp_path):
    found = ask(until="C + D >= 1", rtol=1e-6, certificate=tmp_path / "proofs")
    rows = {row.parameter: row for row in found.rows}
    assert set(rows) == {"a", "b", "s", "z", "n"} and found.status == "converged"
    assert holds(rows["a"], slope(lambda a: 1 / a + 1 / 3, 2), 1e-6) and holds(rows["s"], -1, 1e-6)
    assert (rows["z"].lower, rows["z"].upper) == (0, 0) and "It is 0" in rows["z"].message
    assert "less than a molecule" in rows["n"].message and "not depend on u" in " ".join(found.notes)
    checked = [sb.verify(file).intervals[0] for file in rows["a"].certificates]
    assert log_slope(*checked) == (rows["a"].lower, rows["a"].upper)
    assert found.plot(Figure().subplots()).get_yticklabels()[0].get_text() == "s"
    assert list(found.to_frame()["parameter"]) == list(rows) and "<table>" in found._repr_html_()


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        ({"quantity": "variance"}, lambda a: 1 / a**2 + 1 / 9),
        ({"until": "A == 0", "level": 0.5}, lambda a: 1 / a),
        ({"set": {"z": 1}, "conditional": True}, lambda a: 1 / a + 1 / 4),
        ({"until": None, "of": "-A", "at": 1}, lambda a: -math.exp(-a)),
    ],
)
def test_other_quantities(question, answer):
    assert holds(ask(parameters="a", **question).rows[0], slope(answer, 2))


def test_a_curve_has_a_row_for_each_time():
    found = ask(until="A == 0", times=[0, 1], parameters=["a"])
    assert [(row["time"], row["status"]) for row in found.to_dict()["rows"]] == [(0, "undefined"), (1, "converged")]
    assert holds(found.rows[1], slope(lambda a: 1 - math.exp(-a), 2)) and "a at 0 is undefined" in found.warning


def test_a_sensitivity_of_zero_is_not_pursued():
    scale, unused = ask(quantity="probability", set={"z": 1}, parameters="s,u").rows
    assert 0 in scale and scale.status == "converged" and "within 0.001 of 0" in scale.message
    assert (unused.lower, unused.upper) == (0, 0)


def test_a_rounded_count():
    [row] = ask("substanceOnly species C = n; C => ; 1; n = 200", until="C == 0", parameters="n").rows
    assert holds(row, math.log(202 / 198) / (2 * math.log(1.01))) and "198 to 202" in row.message


def test_an_infinite_mean_has_none():
    [row] = ask(set={"z": 1}, parameters="a").rows
    assert row.status == "undefined" and "infinite" in row.message and 0 not in row


@pytest.mark.parametrize(("parameters", "message"), [("A", "a species"), ("aa", "no such"), ([], "cannot be")])
def test_refusals(parameters, message):
    with pytest.raises(sb.OptionError, match=message):
        ask(parameters=parameters)


def test_ctrl_c_keeps_the_finished_rows(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "advance", interrupt)
    found = ask(parameters="s,a")
    assert found.interrupted and [row.status for row in found.rows] == ["converged", "pending"]


def test_the_command_on_two_cores(tmp_path, capsys):
    (model := tmp_path / "steps.ant").write_text(STEPS)
    assert not main(["sensitivity", str(model), "--until=C>=1", "--parameters=s,b", "--cores=2", "--json"])
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["parameter"] for row in rows] == ["s", "b"] and rows[0]["lower"] <= -1 <= rows[0]["upper"]


def test_a_parameter_that_acts_after_the_known_part_of_a_schedule_is_not_called_idle(monkeypatch):
    for name in ("CUTS_ON_LOADING", "CUTS_WITHOUT_HORIZON"):
        monkeypatch.setattr(f"sbmlbound.importer.protocol.assembly.{name}", 8)
    model = sb.load(
        "substanceOnly species X = 0; => X; k; k = 0; T = 1; n = 0; j = 1; u = 1\n"
        "at time > T: T = T + 1 + n, n = n + 1, k = piecewise(j, n > 20, 0)"
    )
    assert without_effect(pose(model, "mfpt", Words("X >= 1")), "j") is None
    assert without_effect(pose(model, "mfpt", Words("X >= 1")), "u").slopes[0].interval == (0, 0)
    assert without_effect(pose(model, "mfpt", Words("X >= 1", horizon=9)), "j").slopes[0].interval == (0, 0)
