"""Proofs about formulas and later starts that were altered. The caps are low, so that much lies beyond them."""

import copy
import math
from dataclasses import replace
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import evaluate, network
from whole_chain import ask, formula, values

from sbmlbound.bounds.sdp import plan, refinement
from sbmlbound.bounds.sdp.method import refine
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.encoding import expression_to_json
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.certificate.sdp.piecewise import Branch, as_piecewise, majorant
from sbmlbound.kernel.errors import ProofError
from sbmlbound.runtime.settings import Settings
from sbmlbound.simulation import pilot


def turnover(birth, start=0):
    return network({"X": start}, ({"X": 1}, str(birth)), ({"X": -1}, "X"))


RUIN = network({"X": 2}, ({"X": 1}, "X"), ({"X": -1}, "2 * X"))
QUESTIONS = {
    "steady": ask(turnover(3), of="X^2 - 20"),
    "timed": ask(turnover(5), of="X^2", at=(1, 2)),
    "area": ask(RUIN, of="X", until="X <= 0", accumulated=True),
    "rest": ask(turnover(1), "mfpt", until="X <= 1", resting=turnover(3)),
    "late": ask(RUIN, "mfpt", after="X >= 4", until="X <= 1"),
}


def search_with_low_caps(asked, caps=None):
    search = Search(Ledger(asked, Budget(cores=1)), Settings(method="sdp", order=3))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refinement, "as_completed", lambda tasks, *_: enumerate(task() for task in tasks))
        patch.setattr(refinement, "first_caps", lambda _: caps or [11 if asked.resting else 8])
        patch.setattr(pilot, "MAX_STEPS", 100)
        patch.setattr(pilot, "MAX_COMPILED_WORK", 0)
        patch.setattr(plan, "SINGLE_SECONDS", 0)
        for _ in refine(
            search, Goal(asked.measures, asked.horizons, 1e-9, more=asked.expectations(asked.horizons[-1]))
        ):
            pass
    return search


@cache
def honest(name):
    return search_with_low_caps(QUESTIONS[name]).ledger.proofs(), values(QUESTIONS[name], cap=50)


def proof_of(name, side="upper"):
    return copy.deepcopy(next(proof for proof in honest(name)[0] if proof["side"] == side))


def concluded(name, proof):
    return conclude(QUESTIONS[name], Checker(QUESTIONS[name].problem).check(proof).facts)


def is_true(name, intervals):
    return all(low - 1e-7 <= true <= high + 1e-7 for (low, high), true in zip(intervals, honest(name)[1], strict=True))


@pytest.mark.parametrize("name", QUESTIONS)
def test_an_honest_certificate_passes(name):
    asked, (proofs, _) = QUESTIONS[name], honest(name)
    claims = conclude(asked, [fact for proof in proofs for fact in Checker(asked.problem).check(proof).facts])
    intervals = Certificate.from_json(Certificate(asked, claims, proofs).to_json()).check()
    assert is_true(name, intervals)
    assert all(math.isfinite(upper - lower) for lower, upper in intervals)


@pytest.mark.parametrize("name", QUESTIONS)
@pytest.mark.parametrize("side", ["lower", "upper"])
@settings(max_examples=4)
@given(st.sampled_from([0.3, 0.9, 1.1, 3.0]), st.sampled_from([-20.0, -1.0, 0.0, 1.0, 20.0]))
def test_a_function_that_is_scaled_and_moved_proves_nothing_false(name, side, factor, shift):
    proof = proof_of(name, side)
    main = proof["functions"]["main"]
    main["coefficients"] = [[factor * c + shift * (n == 0) for n, c in enumerate(own)] for own in main["coefficients"]]
    for part, key in ((main, "offset"), (main.get("rest", {}), "offset"), (main.get("rest", {}), "level")):
        if part.get(key) is not None:
            part[key] = factor * part[key] + shift
    try:
        intervals = concluded(name, proof)
    except ProofError:
        return
    assert is_true(name, intervals)


def at_rest(proof):
    return proof["functions"]["main"]["rest"]


@pytest.mark.parametrize(
    ("name", "alter", "reason"),
    [
        ("steady", lambda p: at_rest(p).update(continuation=None), "can pass the caps"),
        ("steady", lambda p: at_rest(p)["continuation"].update(scale="1/1000000000000"), "not proved to fall"),
        ("steady", lambda p: at_rest(p)["continuation"].update(margin="-1"), "no positive scale or margin"),
        ("steady", lambda p: at_rest(p)["continuation"].update(weights=["0"]), "does not hold 'X' back"),
        ("steady", lambda p: at_rest(p).update(offset=at_rest(p)["offset"] - 1e6), "does not join"),
        ("steady", lambda p: p["measure"].update(of=expression_to_json(formula("X^4", "X"))), "not proved to fall"),
        (
            "steady",
            lambda p: p["measure"].update(of=expression_to_json(formula("if(X >= 4, 1, 0)", "X"))),
            "not one polynomial",
        ),
        ("steady", lambda p: p.update(dead_ends=[[[0, 0]]]), "may be lost"),
        ("timed", lambda p: p.update(price=None), "can pass the caps"),
        ("timed", lambda p: p["price"].update(moments=None), "nothing bounds the formula"),
        ("timed", lambda p: p["price"].update(fare="-1"), "negative fare"),
        ("timed", lambda p: p.update(earlier=["3"]), "earlier time"),
        ("timed", lambda p: p.update(timed=False), "function of time"),
        ("area", lambda p: p.update(continuation=None), "can pass the caps"),
        ("area", lambda p: p["functions"]["main"].update(offset=-1.0), "too low where a path stops"),
        ("rest", lambda p: p.update(drift=None), "start beyond the caps"),
        ("rest", lambda p: p["resting"].update(limits=[4]), "not proved to stay within"),
        ("late", lambda p: p.update(never_starts=[[[0, 1]]]), "closed set"),
    ],
)
def test_an_altered_claim_is_rejected(name, alter, reason):
    alter(proof := proof_of(name))
    with pytest.raises(ProofError, match=reason):
        concluded(name, proof)


def test_a_late_clock_needs_its_chance():
    assert concluded("late", proof_of("late") | {"started": []})[0].upper == math.inf


def test_a_fare_that_is_too_low_is_made_up_for(monkeypatch):
    monkeypatch.setattr(plan, "with_fare", lambda *parts, real=plan.with_fare: replace(real(*parts), fare=0.0))
    intervals = search_with_low_caps(QUESTIONS["timed"]).intervals
    assert is_true("timed", intervals)
    assert intervals[-1].upper < math.inf


def test_a_proof_from_the_start_says_nothing_about_a_start_at_rest():
    with pytest.raises(ProofError):
        Checker(replace(QUESTIONS["timed"], resting=turnover(9)).problem).check(proof_of("timed"))


def test_a_proof_says_nothing_about_a_rest_that_starts_from_other_counts():
    # Y never changes, so the mean of X + Y at rest depends on where Y starts.
    one, other = (network({"X": 0, "Y": y}, ({"X": 1}, "Y"), ({"X": -1}, "X")) for y in (1, 3))
    asked = ask(one, of="X + Y", at=0, resting=one)
    proofs = search_with_low_caps(asked, caps=[11, 1]).ledger.proofs()
    [(lower, upper)] = conclude(asked, [fact for p in proofs for fact in Checker(asked.problem).check(p).facts])
    assert lower <= 2 <= upper < 6
    for proof in proofs:
        with pytest.raises(ProofError, match="initial counts"):
            Checker(replace(asked, resting=other).problem).check(proof)


FORMULAS = st.recursive(
    st.sampled_from(["X", "Y", "2", "(X - Y)", "(X * Y - 3)"]),
    lambda parts: st.builds(
        str.format,
        st.sampled_from(
            [
                *("abs({0})", "min({0}, {1})", "max({0}, {1}, 1)", "({0} - {1} / 2)", "({0} * {1})", "({0})^2"),
                *("if({0} > {1}, {0}, 1)", "if({0} == {1} or not X >= 2, 3, {1})", "if({0} <= 1 and Y != 1, X, {1})"),
            ]
        ),
        parts,
        parts,
    ),
    max_leaves=4,
)


@settings(max_examples=40)
@given(FORMULAS, st.integers(0, 4), st.integers(0, 4))
def test_the_pieces_are_the_formula(text, x, y):
    written, counts = formula(f"if(X >= 0, {text}, 0)", "XY"), {"X": x, "Y": y}
    try:
        tree = whole = as_piecewise(written)
    except ProofError:
        return
    while isinstance(tree, Branch):
        tree = tree.above if tree.test.at(counts) >= 0 else tree.below
    assert tree.at(counts) == evaluate(written, counts)
    assert abs(tree.at(counts)) <= majorant(whole).at(counts)
