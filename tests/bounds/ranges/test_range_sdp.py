"""The SDP over a box of parameters, against closed forms and plain enumeration."""

import copy
import math
from dataclasses import replace
from fractions import Fraction

import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_text import sbml

import sbmlbound as sb
from sbmlbound.bounds.ranges.box import prove_box
from sbmlbound.bounds.ranges.task import Aim, BoxTask
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.sdp.enclosures import ends_of, proved_remainder
from sbmlbound.kernel.model.expression import call
from sbmlbound.kernel.model.ranges import Range, enclosed
from sbmlbound.runtime.settings import Settings

EFFORT = {"cores": 1, "method": "sdp", "time_limit": 600, "rtol": 0.02}
POOL = sbml({"X": 0}, [("=> X", "k"), ("X =>", "d * X")], parameters={"k": 5, "d": 1})
BIRTHS = sbml({"X": 0}, [("=> X", "k / (1 + k^2)")], parameters={"k": 1, "top": 3})
BOX = (Range("a", Fraction(3, 4), Fraction(3, 2)), Range("b", Fraction(4, 5), Fraction(6, 5)))
FACTORS = ["1", "a", "a", "b", "a * b", "1 / a", "a / (a + b)", "(1 + (a - 1)^2) / 2", "min(a, 1)", "2^(b - 1)"]
FACTORS += ["(1 + X) / (b + X)", "(2 + X)^(b - 1)"]
SHARES = st.tuples(*[st.sampled_from([0, 1]) | st.fractions(0, 1, max_denominator=20)] * 2)


def formula(text):
    return oracle.network(dict.fromkeys("Xab", 0), ({}, text)).reactions[0].propensity


def values_at(shares):
    return {name: low + (high - low) * share for (name, low, high), share in zip(BOX, shares, strict=True)}


def assert_spans(result, least, greatest, rtol=0.02):
    assert result.status == "converged", result.reasons
    assert least - rtol * abs(least) <= result.lower <= least
    assert greatest <= result.upper <= greatest + rtol * abs(greatest)


@settings(max_examples=4)
@given(st.data(), st.sampled_from(["mfpt", "probability"]), st.sampled_from([None, 0.5]))
def test_no_enumerated_value_lies_outside(data, quantity, horizon):
    chain = data.draw(oracle.small_networks())
    reactions = tuple(
        replace(each, propensity=call("mul", each.propensity, formula(data.draw(st.sampled_from(FACTORS)))))
        for each in chain.reactions
    )
    before = "X == 9" if quantity == "probability" else None
    until = data.draw(oracle.small_conditions(chain))
    question = oracle.question(replace(chain, reactions=reactions), quantity, until, horizon, before)
    question = replace(question, ranges=BOX)
    if not question.problem.ranges:
        return
    aims = tuple(Aim(0, side, {"a": Fraction(1), "b": Fraction(1)}, math.inf, -math.inf) for side in (0, 1))
    report = prove_box(BoxTask(question, Settings(order=2), 600, 1e-4, aims=aims))
    [interval] = conclude(question, [fact for receipt in report.receipts for fact in receipt.facts])
    for _ in range(3):
        point = tuple(Range(name, value, value) for name, value in values_at(data.draw(SHARES)).items())
        assert oracle.holds(interval, oracle.value(replace(question, ranges=point).enclosed(), cap=40), slack=1e-7)


@given(st.sampled_from(FACTORS[1:-2]), SHARES)
def test_the_ends_of_a_scale_hold_its_values(text, shares):
    low, high = ends_of(enclosed(formula(text), BOX))
    assert low - 1e-12 <= oracle.evaluate(formula(text), values_at(shares)) <= high + 1e-12


@settings(max_examples=30)
@given(st.sampled_from([*FACTORS[-2:], "X^a / (9^a + X^a)", "if(X > 9 * a, 1, b)"]), SHARES, st.integers(0, 30))
def test_a_remainder_holds_for_all_values(text, shares, count):
    bound = proved_remainder(enclosed(formula(text), BOX), (("X", 0, 30),), [0.8, 0.2])
    true = oracle.evaluate(formula(text), {"X": count, **values_at(shares)})
    assert abs(true - (0.8 + 0.2 * (count - 15) / 15)) <= bound < 10


def test_the_least_may_lie_inside():
    result = sb.mfpt(BIRTHS, until="X >= 3", ranges={"k": (0.5, 1.6)}, **EFFORT)
    assert_spans(result, 3 * 2, 3 * 2.5)
    assert result.method == "sdp" and result.least.values["k"] == pytest.approx(1, abs=0.25)
    assert result.greatest.lower <= 7.5 <= result.greatest.upper
    assert sb.verify(result.certificate, model=BIRTHS).intervals == result.certificate.intervals


def test_a_threshold_and_a_rate_that_vanishes():
    assert_spans(sb.mfpt(BIRTHS, until="X >= top", ranges={"top": (2, 4.5), "k": (2, 3)}, **EFFORT), 5, 5 * 10 / 3)
    result = sb.mfpt(BIRTHS, until="X >= 3", ranges={"k": (0, 0.5)}, **EFFORT)
    assert 7.5 * 0.98 <= result.lower <= 7.5 and result.upper == result.greatest.lower == math.inf


def test_a_probability():
    result = sb.probability(POOL, until="X >= 1", horizon=0.5, ranges={"k": (1, 3)}, **EFFORT)
    assert_spans(result, 1 - math.exp(-0.5), 1 - math.exp(-1.5))


def test_expectations():
    box = {"ranges": {"d": (1, 2)}} | EFFORT
    assert_spans(sb.expect(POOL, of="X", at=1, **box), 2.5 * (1 - math.exp(-2)), 5 * (1 - math.exp(-1)))
    assert_spans(sb.expect(POOL, of="X - 3", at="steady", **box), -0.5, 2)
    with pytest.raises(sb.OptionError, match="only in rates"):
        sb.expect(POOL, of="d * X", at=1, **box)


def test_auto_turns_to_the_sdp_where_states_are_too_many():
    result = sb.mfpt(BIRTHS, until="X >= 1e9", ranges={"k": (2, 3)}, **EFFORT | {"method": "auto"})
    assert_spans(result, 2.5e9, 1e10 / 3)
    assert result.method == "sdp"


@pytest.fixture(scope="module")
def certificate():
    return sb.mfpt(POOL, until="X >= 12", ranges={"k": (14, 18), "d": (1, 1.2)}, **EFFORT).certificate


def test_a_proof_holds_only_for_its_box(certificate):
    assert sb.verify(certificate, model=POOL).intervals == certificate.intervals
    box = certificate.question.ranges
    for axis, (_, low, high) in enumerate(box):
        for ends in ({"low": low * Fraction(9, 10)}, {"high": high * Fraction(11, 10)}, {"low": -low}):
            wider = (*box[:axis], box[axis]._replace(**ends), *box[axis + 1 :])
            with pytest.raises(sb.ProofError):
                sb.verify(replace(certificate, question=replace(certificate.question, ranges=wider)))


def test_tampered_proofs_are_rejected(certificate):
    def shrink(proof):
        main = proof["functions"]["main"]
        main["coefficients"] = [[0.9 * value for value in cell] for cell in main["coefficients"]]

    for alter in (shrink, lambda proof: proof["functions"]["main"]["squares"].pop(), lambda p: p.update(kind="states")):
        proofs = copy.deepcopy(certificate.proofs)
        [upper] = (each["proof"] for each in proofs if each["proof"].get("side") == "upper")
        alter(upper)
        with pytest.raises(sb.ProofError):
            sb.verify(replace(certificate, proofs=proofs))
