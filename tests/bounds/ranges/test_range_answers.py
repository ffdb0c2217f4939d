"""Answers over a box of parameters, against closed forms and plain enumeration."""

import json
import math
from dataclasses import replace
from fractions import Fraction

import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_text import sbml

import sbmlbound as sb
from sbmlbound.bounds.ranges import branching
from sbmlbound.bounds.ranges.box import prove_box
from sbmlbound.bounds.ranges.task import BoxTask
from sbmlbound.cli import main
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.model.expression import call
from sbmlbound.kernel.model.ranges import Range
from sbmlbound.runtime.settings import Settings

EFFORT = {"cores": 1, "method": "states", "time_limit": 600}
POOL = sbml({"X": 0}, [("=> X", "k"), ("X =>", "d * X")], parameters={"k": 5, "d": 1, "top": 3})
BIRTHS = sbml({"X": 0}, [("=> X", "k / (1 + k^2)")], parameters={"k": 1, "top": 3})
COLONY = sbml({"X": 2}, [("=> X", "b * X"), ("X =>", "X")], parameters={"b": 2})
FACTORS = ["1", "1", "a", "b", "a * b", "1 / a", "a / (b + 1)", "(1 + (a - 1)^2) / 2", "min(a, 1)", "2^(b - 1)"]


def assert_spans(result, least, greatest, rtol=0.01):
    assert result.status == "converged", result.reasons
    assert least - rtol * abs(least) <= result.lower <= least + 1e-12 * abs(least)
    assert greatest - 1e-12 * abs(greatest) <= result.upper <= greatest + rtol * abs(greatest)


@settings(max_examples=25)
@given(st.data(), st.sampled_from(["mfpt", "probability"]), st.sampled_from([None, 0.5]), st.booleans())
def test_no_enumerated_value_lies_outside(data, quantity, horizon, is_flat):
    chain = data.draw(oracle.small_networks())
    factors = oracle.network({"a": 0, "b": 0}, *(({}, data.draw(st.sampled_from(FACTORS))) for _ in chain.reactions))
    pairs = zip(chain.reactions, factors.reactions, strict=True)
    reactions = tuple(replace(own, propensity=call("mul", own.propensity, f.propensity)) for own, f in pairs)
    before = "X == 9" if quantity == "probability" else None
    question = oracle.question(
        replace(chain, reactions=reactions), quantity, data.draw(oracle.small_conditions(chain)), horizon, before
    )
    box = [Range("a", Fraction(3, 4), Fraction(3, 2)), Range("b", Fraction(4, 5), Fraction(6, 5))]
    question = replace(question, ranges=tuple(box))
    if not question.problem.ranges:
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sbmlbound.bounds.ranges.task.MOST_COEFFICIENTS", 1 if is_flat else 25)
        report = prove_box(BoxTask(question, Settings(), 600, 1e-4))
    [interval] = conclude(question, [fact for receipt in report.receipts for fact in receipt.facts])
    assert report.receipts and not report.exhausted
    for _ in range(3):
        shares = data.draw(st.tuples(*[st.sampled_from([0, 1]) | st.fractions(0, 1, max_denominator=20)] * 2))
        values = (low + (high - low) * share for (_, low, high), share in zip(box, shares, strict=True))
        point = tuple(Range(each.id, value, value) for each, value in zip(box, values, strict=True))
        assert oracle.holds(interval, oracle.value(replace(question, ranges=point).enclosed(), cap=40), slack=1e-7)


def test_the_least_may_lie_inside():
    result = sb.mfpt(BIRTHS, until="X >= 3", ranges={"k": (0.2, 4)}, rtol=1e-5, **EFFORT)
    assert_spans(result, 3 * 2, 3 * 5.2, 1e-5)
    assert result.least.values["k"] == pytest.approx(1, abs=0.01) and result.greatest.values == {"k": 0.2}
    assert result.greatest.lower <= 15.6 <= result.greatest.upper


def test_a_threshold_may_have_a_range():
    assert_spans(
        sb.mfpt(BIRTHS, until="X >= top", ranges={"top": (2, 4.5), "k": (0.5, 3)}, **EFFORT), 2 * 2, 5 * 10 / 3
    )


def test_a_rate_that_vanishes_at_an_end():
    result = sb.mfpt(BIRTHS, until="X >= 3", ranges={"k": (0, 0.5)}, **EFFORT)
    assert result.status == "converged" and 7.5 * 0.99 <= result.lower <= 7.5
    assert result.upper == result.greatest.lower == math.inf


def test_counts_with_no_limit():
    # From one cell the mean time to die out is −ln(1 − b) / b, and from two it is that plus (that − 1) / b.
    one = 2 * math.log(2)
    assert_spans(sb.mfpt(COLONY, until="X == 0", ranges={"b": (0, 0.5)}, **EFFORT), 1.5, one + 2 * (one - 1))
    assert_spans(sb.probability(COLONY, until="X == 0", ranges={"b": (1.5, 3)}, **EFFORT), 1 / 9, 4 / 9)
    assert sb.mfpt(COLONY, until="X >= 9", ranges={"b": (1.5, 3)}, **EFFORT).status == "infinite"


def test_a_rare_event_keeps_its_relative_accuracy():
    def tail(mean):
        return math.fsum(math.exp(-mean) * mean**count / math.factorial(count) for count in range(20, 60))

    assert_spans(
        sb.probability(BIRTHS, until="X >= 20", horizon=1, ranges={"k": (0.5, 2)}, **EFFORT), tail(0.4), tail(0.5)
    )


def test_a_far_horizon_needs_no_ticks():
    result = sb.mfpt(BIRTHS, until="X >= 3", horizon=1e9, ranges={"k": (0.5, 2)}, **EFFORT)
    assert_spans(result, 6, 7.5)


def test_expectations():
    box = {"ranges": {"k": (2, 8), "d": (1, 2)}} | EFFORT
    assert_spans(sb.expect(POOL, of="X", at=1, **box), 1 - math.exp(-2), 8 * (1 - math.exp(-1)))
    assert_spans(sb.expect(POOL, of="X - 3", at="steady", **box), -2, 5)
    assert_spans(
        sb.expect(POOL, of="d * X - k", at=1, accumulated=True, **box), -8 * (1 - math.exp(-1)), math.exp(-2) - 1
    )
    box = {"ranges": {"k": (0.5, 2)}, "at": "arrival", "until": "X >= 3"} | EFFORT
    assert_spans(sb.expect(BIRTHS, of="X", accumulated=True, **box), 6, 7.5)
    assert_spans(sb.expect(BIRTHS, of="k * X", **box), 1.5, 6)


def test_many_parameters_take_the_worst_rate():
    names = "abcdefgh"
    model = sbml({"X": 0}, [("=> X", name) for name in names], parameters=dict.fromkeys(names, 1))
    assert_spans(sb.mfpt(model, until="X >= 8", ranges=dict.fromkeys(names, (1, 2)), **EFFORT), 0.5, 1)


def test_a_curve_has_extremes_at_each_time(tmp_path):
    result = sb.cdf(BIRTHS, until="X >= 1", times=[0, 2], ranges={"k": (0.5, 3)}, plot=tmp_path / "a.svg", **EFFORT)
    first, last = result.to_dict()["points"]
    assert first["upper"] == 0 and last["least"]["values"] == {"k": 3}
    assert last["lower"] <= 1 - math.exp(-0.6) and 1 - math.exp(-1) <= last["upper"] <= 1.01 * (1 - math.exp(-1))
    assert "k = 3" in result.summary()


def test_a_parameter_that_does_not_matter_is_named():
    result = sb.mfpt(BIRTHS, until="X >= 3", ranges={"top": (1, 2)}, **EFFORT)
    assert 6 in result and "does not depend on top" in result.notes[-1]
    assert sb.verify(result, model=BIRTHS).lower == result.lower


def test_the_command_line(tmp_path, capsys):
    (model := tmp_path / "births.xml").write_text(BIRTHS, encoding="utf-8")
    proof, plot = str(tmp_path / "proof.json"), tmp_path / "plot.svg"
    question = ["mfpt", str(model), "--until", "X >= 3", "--range", "k=0.5:3", "--cores", "1"]
    assert main([*question, "--json", "--certificate", proof, "--plot", str(plot)]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["greatest"]["values"] == {"k": 3} and answer["least"].keys() == {"values", "lower", "upper"}
    assert answer["lower"] <= 6 and answer["upper"] >= 10 and plot.stat().st_size
    assert main(["verify", proof, "--model", str(model)]) == 0
    assert "for every k from 0.5 to 3" in capsys.readouterr().out
    assert main(["variance", *question[1:]]) == 2
    assert "--range does not go with variance" in capsys.readouterr().err


@pytest.mark.parametrize("more", [{"after": "X >= 1"}, {"conditional": True}])
def test_what_does_not_go_with_a_range_names_the_way_out(more):
    with pytest.raises(sb.OptionError, match=r"(?s)--range.*scan"):
        sb.mfpt(BIRTHS, until="X >= 3", ranges={"k": (1, 2)}, **more)


def test_ctrl_c_and_the_time_limit_leave_a_true_interval(monkeypatch):
    question = {"until": "X >= 3", "ranges": {"k": (0.01, 4)}, "rtol": 1e-9}
    late = sb.mfpt(BIRTHS, **question, time_limit=1e-9)
    assert late.status == "wide" and "time limit" in late.warning and late.to_dict()["least"] is None

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(branching.Branching, "_cut", interrupt)
    result = sb.mfpt(BIRTHS, **question, **EFFORT)
    assert result.interrupted and result.status == "wide" and 0 < result.lower <= 6 and result.upper >= 300.03
    sb.verify(result)


def test_other_processes_give_the_same_proof(any_worker, monkeypatch):
    monkeypatch.setattr(branching, "BRIEF_SECONDS", -1)
    result = sb.mfpt(BIRTHS, until="X >= 3", ranges={"k": (0.02, 4)}, rtol=1e-6, **EFFORT | {"cores": 2})
    assert_spans(result, 6, 150.06, 1e-6)
    assert sb.verify(result).upper == result.upper and result.certificate.proofs[-1]["kind"] == "cut"


def test_a_start_in_the_target_gives_the_formula_there():
    result = sb.expect(COLONY, of="b * X", until="X >= 1", at="arrival", ranges={"b": (1, 3)}, **EFFORT)
    assert (result.lower, result.upper, result.status) == (2, 6, "converged")
