"""Moment equations that close, against closed forms and the master equation."""

import math
from fractions import Fraction
from pathlib import Path

import brute
import numpy as np
import oracle
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.settings import Settings

BIRTH_DEATH = oracle.network({"X": 0}, ({"X": 1}, "10"), ({"X": -1}, "X"))
TELEGRAPH = oracle.network(
    {"X": 0, "Y": 1, "Z": 0},
    ({"X": 1, "Y": -1}, "Y"),
    ({"X": -1, "Y": 1}, "2 * X"),
    ({"Z": 1}, "30 * X"),
    ({"Z": -1}, "Z"),
)
# Its mean settles at 1/2. Q X² = 4 X + 1, so its second moment grows for ever.
HEAVY = oracle.network({"X": 0}, ({"X": 1}, "2 * X^2 + 1"), ({"X": -1}, "2 * X^2 + 2 * X"))
PAIRED = oracle.network({"X": 0, "Y": 0, "Z": 0}, ({"X": 1}, "2"), ({"Y": 1}, "3"), ({"Z": 1}, "X * Y"))
RING = oracle.network(
    {"X": 9, "Y": 0, "Z": 0}, ({"X": -1, "Y": 1}, "X"), ({"Y": -1, "Z": 1}, "Y"), ({"Z": -1, "X": 1}, "Z")
)


def question(network, formula, horizon, target=FALSE, **more):
    horizons = (None if horizon is None else Fraction(horizon),)
    return Question(network, "expect", target, horizons=horizons, formulas=(brute.formula(formula),), **more)


def solved(*arguments, **more):
    asked = question(*arguments, **more)
    search = Search(Ledger(asked), Settings())
    run_methods(
        search, Goal((), asked.horizons, 1e-12, more=asked.expectations(asked.horizons[0])), only=("equations",)
    )
    return search.ledger


def drawn(*draw):
    return timed_oracle.scheduled({"X": 7}, [({"X": -1}, "X")], [(0, {"X": ("drawn", *draw)})])


@pytest.mark.parametrize(
    ("network", "formula", "horizon", "more", "value"),
    [
        (BIRTH_DEATH, "X * (X - 1) * (X - 2)", 2, {}, (10 - 10 * math.exp(-2)) ** 3),
        (BIRTH_DEATH, "X", 2, {"accumulated": True}, 10 + 10 * math.exp(-2)),
        (BIRTH_DEATH, "X - 10", 600, {}, -10 * math.exp(-600)),
        (BIRTH_DEATH, "X^4", "1e-90", {}, 1e-89),
        (BIRTH_DEATH, "X^2", None, {}, 110),
        (TELEGRAPH, "Z^2", None, {}, 160),
        (TELEGRAPH, "X * Y", 1, {}, 0),
        (HEAVY, "X", None, {}, 0.5),
        (PAIRED, "Z", 2, {}, 16),
        (RING, "X", 1, {}, 3 + 6 * math.exp(-1.5) * math.cos(math.sqrt(0.75))),
        (RING, "X * Y", None, {}, 8),
        (oracle.network({"X": 10**12}, ({"X": 1}, "X"), ({"X": -1}, "X")), "(X - 10^12)^2", 3, {}, 6e12),
        (
            BIRTH_DEATH,
            "X * (X - 1)",
            1,
            {"resting": oracle.network({"X": 0}, ({"X": 1}, "4"), ({"X": -1}, "X"))},
            (10 - 6 / math.e) ** 2,
        ),
        (drawn("poisson", 5), "X * (X - 1)", 1, {}, 25 / math.e**2),
        (drawn("geometric", 5), "X^2", 0, {}, 55),
        (drawn("binomial", 4, "1/2"), "X^3", 0, {}, 14),
    ],
)
def test_closed_forms(network, formula, horizon, more, value):
    [interval] = solved(network, formula, horizon, **more).conclude()
    assert interval == pytest.approx((value, value), rel=1e-12, abs=0)


@pytest.mark.parametrize(("network", "formula", "limit"), [(HEAVY, "X^2", math.inf), (PAIRED, "X - Z", -math.inf)])
def test_an_infinite_limit_is_proved(network, formula, limit):
    assert solved(network, formula, None).conclude() == ((limit, limit),)


@pytest.mark.parametrize(
    ("network", "more"),
    [
        # The equation closes in each of these, and its solution is wrong.
        (oracle.network({"X": 1}, ({"X": -1}, "2")), {}),
        (oracle.network({"X": 1}, ({"X": -2}, "X")), {}),
        (oracle.network({"X": 0}, ({"X": 2}, "3 - X")), {}),
        (oracle.network({"X": 5}, ({"X": 1}, "X^3"), ({"X": -1}, "X^3")), {}),
        (BIRTH_DEATH, {"resting": oracle.network({"X": 0}, ({"X": 1}, "1"))}),
        (BIRTH_DEATH, {"target": oracle.condition("X >= 3", "X")}),
        (BIRTH_DEATH, {"after": oracle.condition("X >= 3", "X")}),
        (timed_oracle.scheduled({"X": 0}, [({"X": 1}, "1")], [(0, {}), (0.5, {"X": 0})]), {}),
        (oracle.network({"X": 2}, ({"X": 1}, "X^2")), {}),
    ],
)
def test_equations_that_do_not_hold_are_rejected(network, more):
    [proof] = solved(BIRTH_DEATH, "X", 1).proofs()
    with pytest.raises(ProofError):
        Ledger(question(network, "X", 1, **more)).examine(proof)
    assert not solved(network, "X", 1, **more).proofs()


def test_a_resting_mean_that_only_rare_paths_carry_is_no_start():
    """Critical branching keeps its mean, and dies out."""
    decay, critical = ({"X": -1}, "X"), ({"X": 1}, "X")
    assert not solved(
        oracle.network({"X": 5}, decay), "X", 1, resting=oracle.network({"X": 5}, decay, critical)
    ).proofs()


@pytest.mark.parametrize(
    "change", [{"bits": 2}, {"bits": 10**9}, {"envelope": {"invariants": [], "limits": [1]}}, {"more": 1}]
)
def test_a_tampered_proof_is_rejected(change):
    ledger = solved(BIRTH_DEATH, "X", 1)
    with pytest.raises(ProofError):
        ledger.examine(ledger.proofs()[0] | change)


@given(
    st.lists(st.tuples(st.permutations("XYZ"), st.integers(1, 3), st.booleans()), min_size=1, max_size=5),
    st.integers(1, 6),
)
@settings(max_examples=25)
def test_conversions_agree_with_the_master_equation(steps, copies):
    reactions = [({a: -1} | ({b: 1} if kept else {}), f"{rate} * {a}") for (a, b, _), rate, kept in steps]
    ledger = solved(oracle.network({"X": copies, "Y": 1, "Z": 0}, *reactions), text := "X^2 * Y - Z * X + Y", 1)
    states = brute.reachable(ledger.problem)
    matrix = np.zeros((len(states), len(states)))
    for source, counts in enumerate(states):
        for rate, after in brute.jumps(ledger.problem, counts):
            matrix[source, [source, states.index(after)]] += -float(rate), float(rate)
    value = linalg.expm(matrix)[0] @ [float(oracle.evaluate(brute.formula(text), counts)) for counts in states]
    assert ledger.conclude()[0] == pytest.approx((value, value), abs=1e-10)


@pytest.mark.parametrize("case", ["00005", "00019", "00033"])
def test_the_stochastic_test_suite(shared, monkeypatch, case):
    monkeypatch.syspath_prepend(Path(__file__).parents[4] / "validation")
    from dsmts_bounds import figures_of

    figures, _ = figures_of(shared / "models" / "dsmts", case, every=25)
    assert all(f.agrees_as_computed and f.upper - f.lower < 1e-4 for f in figures)
    assert not any(f._replace(text=f"{float(f.text) * 1.0001 + 0.01:.6f}").agrees_as_computed for f in figures)


@pytest.mark.parametrize(("death", "limit"), [("X", 3), ("2 * X", 0)])
def test_a_note_says_when_rare_paths_may_carry_the_limit(death, limit):
    asked = question(oracle.network({"X": 3}, ({"X": 1}, "X"), ({"X": -1}, death)), "X", None)
    search = Search(Ledger(asked), Settings())
    run_methods(search, Goal((), asked.horizons, 1e-12, more=asked.expectations(None)), only=("equations",))
    assert search.ledger.conclude() == ((limit, limit),)
    assert any("depends on the initial counts" in note for note in search.notes) == bool(limit)
