"""The check of proofs for a box of parameters."""

import copy
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebval, chebval2d
from sbml_text import sbml

import sbmlbound as sb
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.checker import KINDS, RANGED_KINDS, Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.certificate.ledger import Examiner
from sbmlbound.kernel.certificate.ranges.conditions import bracketing
from sbmlbound.kernel.certificate.ranges.extremes import greatest
from sbmlbound.kernel.certificate.ranges.formulas import Expander
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.ranges import Range, enclosed

BOX = (Range("a", Fraction(1, 2), Fraction(3)), Range("b", Fraction(0), Fraction(2)))
MODEL = sbml({"X": 0}, [("=> X", "k"), ("X =>", "X")], parameters={"k": 5, "top": 4})
SHARES = st.sampled_from([0, 1]) | st.fractions(0, 1, max_denominator=50)

FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "X", "2", "0.3"]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [
                *("({} + {})", "({} - {})", "{} * {}", "{} / (a + abs({}))", "min({}, {})", "max({}, {})"),
                *("exp(-abs({}) / 4)", "ln(a + ({})^2)", "(X + 1)^a * {}", "if({} > 1, {}, 3)", "floor({})", "sin({})"),
            ]
        ),
        inner,
        inner,
    ),
    max_leaves=5,
)


def values_at(shares):
    return {name: low + (high - low) * share for (name, low, high), share in zip(BOX, shares, strict=True)}


@settings(max_examples=80)
@given(FORMULAS, st.sampled_from([(1, 1), (3, 2), (9, 7)]), st.tuples(SHARES, SHARES))
def test_a_series_holds_its_formula(text, lengths, shares):
    formula = oracle.network(dict.fromkeys("Xab", 0), ({}, text)).reactions[0].propensity
    counts = np.array([0, 1, 4])
    series = Expander(lengths, Budget()).expand(enclosed(formula, BOX), {"X": counts}, 3)
    found = chebval2d(*(2 * float(share) - 1 for share in shares), series.coefficients)
    true = np.array([float(oracle.evaluate(formula, {"X": int(count), **values_at(shares)})) for count in counts])
    assert not (np.abs(found - true) > series.radius + 1e-14 * (1 + series.norm)).any()


def test_the_series_of_a_hill_law_is_narrow():
    formula = oracle.network(dict.fromkeys("Xab", 0), ({}, "X^a / ((b + 2)^a + X^a)")).reactions[0].propensity
    series = Expander((15, 15), Budget()).expand(enclosed(formula, BOX), {"X": np.arange(9)}, 9)
    assert series.size[0] == 0 and series.radius.max() < 1e-5


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=12))
def test_the_bound_on_a_polynomial_is_true_and_close(coefficients):
    sampled = chebval(np.linspace(-1, 1, 4001), coefficients).max()
    assert sampled - 1e-13 <= greatest(np.array(coefficients), 1e-9).bound <= sampled + 1e-3


@settings(max_examples=60)
@given(
    FORMULAS,
    st.sampled_from(["{} >= X", "X > {}", "X == {}", "not (2 * X <= {} or X == b)"]),
    st.tuples(SHARES, SHARES),
)
def test_bracketing_conditions_bracket(text, form, shares):
    condition = oracle.condition(form.format(text), "Xab")
    problem = Problem(oracle.network({"X": 0}, ({"X": 1}, "1")), condition, condition, ranges=BOX)
    try:
        sooner, later = bracketing(problem, True), bracketing(problem, False)
    except sb.ProofError:
        return
    for count in range(6):
        true = bool(oracle.evaluate(condition, {"X": count, **values_at(shares)}))
        for most, least in ((sooner.target, later.target), (later.before, sooner.before)):
            assert bool(oracle.evaluate(least, {"X": count})) <= true <= bool(oracle.evaluate(most, {"X": count}))


@pytest.fixture(scope="module")
def certificates():
    box = {"ranges": {"k": (2, 8)}, "cores": 1, "method": "states", "time_limit": 600}
    return {
        "barriers": sb.mfpt(MODEL, until="X >= 4", **box).certificate,
        "ticks": sb.probability(MODEL, until="X >= 4", horizon=1, **box).certificate,
        "cut": sb.mfpt(MODEL, until="X >= 20", **box).certificate,
        "steady": sb.expect(MODEL, of="X", at="steady", **box).certificate,
        "conditions": sb.mfpt(MODEL, until="X >= top", **box | {"ranges": {"top": (2, 4.5)}}).certificate,
    }


def with_box(certificate, low, high):
    [own] = certificate.question.ranges
    return replace(certificate, question=replace(certificate.question, ranges=(Range(own.id, low, high),)))


@pytest.mark.parametrize("name", ["barriers", "ticks", "cut", "steady", "conditions"])
def test_a_proof_holds_only_for_its_box_and_its_claim(certificates, name):
    certificate = certificates[name]
    assert sb.verify(certificate, model=MODEL).intervals == certificate.intervals
    [(lower, upper)], [(_, low, high)] = certificate.intervals, certificate.question.ranges
    claims = [type(certificate.intervals[0])(*ends) for ends in ((lower * 1.02, upper), (lower, upper / 1.02))]
    wider = [with_box(certificate, low / 2, high), with_box(certificate, low, high * 2)]
    for wrong in (*wider, *(replace(certificate, intervals=(claim,)) for claim in claims)):
        with pytest.raises(sb.ProofError):
            sb.verify(wrong)
    with pytest.raises(sb.ProofError, match="different model"):
        sb.verify(certificate, model=sbml({"X": 0}, [("=> X", "k^2"), ("X =>", "X")], parameters={"k": 5, "top": 4}))


def altered(certificate, alter):
    proofs = copy.deepcopy(certificate.proofs)
    alter(proofs[-1])
    return replace(certificate, proofs=proofs[-1:]).facts()


def test_a_barrier_or_a_potential_that_is_too_low_is_rejected(certificates):
    def lower_barrier(proof):
        proof["barriers"]["upper"][0, 2] *= 0.9

    def lower_level(proof):
        proof["potentials"]["upper"][1][0] -= 0.1

    def lower_beyond(proof):
        proof["potentials"]["upper"][2][0] = 0

    for name, alter in (("barriers", lower_barrier), ("steady", lower_level), ("steady", lower_beyond)):
        with pytest.raises(sb.ProofError, match="is not proved"):
            altered(certificates[name], alter)


def test_too_few_ticks_or_too_low_a_degree_only_widen(certificates):
    [(lower, upper)] = certificates["ticks"].intervals
    for fields in ({"steps": 5}, {"steps": 0}, {"degrees": [1]}, {"degrees": [0]}):
        [fact] = altered(certificates["ticks"], lambda proof, fields=fields: proof.update(fields))
        assert fact.lower <= lower * 1.01 and upper / 1.01 <= fact.upper


def test_a_cut_needs_both_halves(certificates):
    certificate = certificates["cut"]
    [fact] = altered(certificate, lambda proof: proof.update(below=[]))
    assert (fact.lower, fact.upper) == (0, math.inf)
    for fields in ({"at": "2"}, {"at": "9"}, {"parameter": "X"}, {"above": certificate.proofs[-1]["below"]}):
        with pytest.raises(sb.ProofError):
            altered(certificate, lambda proof, fields=fields: proof.update(fields))


def test_receipts_are_joined_only_for_their_own_halves(certificates):
    certificate = certificates["barriers"]
    examine = Examiner(certificate.question.problem, Budget())
    receipt = examine(certificate.proofs[0])
    with pytest.raises(sb.ProofError, match="for this question"):
        examine.join("k", "5", [receipt], [receipt])


@pytest.mark.parametrize("kind", sorted(set(KINDS) - set(RANGED_KINDS)))
def test_other_kinds_refuse_a_range(certificates, kind):
    with pytest.raises(sb.ProofError, match="does not apply to a range"):
        Checker(certificates["barriers"].question.problem).check({"kind": kind})


@pytest.mark.parametrize(
    "box", ['[["k","8","2"]]', '[["X","2","8"],["k","2","8"]]', "[]", '[["k","2","8"],["k","2","9"]]']
)
def test_a_malformed_box_is_no_certificate(certificates, box):
    with pytest.raises(sb.CertificateError):
        sb.verify(certificates["barriers"].to_json().replace('[["k","2","8"]]', box))


def test_a_number_is_not_bracketed_as_a_condition():
    # X - b holds at X = 0 for each b but 0, though X - 0 is above it.
    number = oracle.network(dict.fromkeys("Xb", 0), ({}, "X - b")).reactions[0].propensity
    with pytest.raises(sb.ProofError, match="no comparison"):
        bracketing(Problem(oracle.network({"X": 0}, ({"X": 1}, "1")), number, ranges=BOX), True)


def test_a_steady_state_needs_the_mean_beyond_the_core_to_die_away():
    # X dies out, but 2^X is a martingale: its mean is 8 for ever, and not 1.
    model = sbml({"X": 3}, [("X => 2 X", "k * X"), ("X =>", "2 * k * X")], parameters={"k": 1})
    question = sb.expect(model, of="2^X", at=0, ranges={"k": (1, 2)}, cores=1).certificate.question

    def potential(level):
        return [np.zeros((1, 1)), np.array([[level]]), np.zeros(1)]

    proof = {
        "kind": "steady",
        "subject": expectation_to_json(question.expectations(None)[0]),
        "degrees": [0],
        "tolerance": "1/100",
        "envelope": {"invariants": [], "limits": [None]},
        "drift": {"caps": [0], "linear": [[{"X": 1}, 1, 1]], "quadratic": None},
        "moments": None,
        "potentials": {"lower": potential(-0.99), "upper": potential(1.01)},
    }
    [fact] = Checker(question.problem).check(proof).facts
    assert fact.lower <= 8 <= fact.upper
