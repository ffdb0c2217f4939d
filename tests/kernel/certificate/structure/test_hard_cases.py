"""Formulas and proofs at the edge of what the check can take, and proofs that no solver had a hand in."""

import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import holds, measures, network, question, value

from sbmlbound.answers.outcome import answer
from sbmlbound.kernel.budget import Budget, OutOfMemoryError
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.encoding import MAX_DEPTH
from sbmlbound.kernel.errors import CertificateError, ProofError
from sbmlbound.kernel.exact.signs import formula_is_nonnegative
from sbmlbound.kernel.model.expression import Count, call, number
from sbmlbound.runtime.settings import Settings

X = Count("X")
NAMES = [f"X{index}" for index in range(8)]


def plain_proof(size, cap=3, coefficients=((0.0,),), squares=((),), **changes):
    """One cell, in the counts' own coordinates."""
    identity = [[str(int(row == column)) for column in range(size)] for row in range(size)]
    return {
        "kind": "sdp",
        "measure": "mean",
        "horizon": None,
        "side": "lower",
        "timed": False,
        "envelope": {"invariants": [], "limits": [None] * size},
        "dead_ends": [],
        "drift": None,
        "wait": None,
        "caps": [cap] * size,
        "axes": identity,
        "species": identity,
        "cells": 0,
        "flows": [0],
        "functions": {"main": {"coefficients": coefficients, "squares": squares}},
    } | changes


def test_a_product_with_no_rational_factor():
    assert not formula_is_nonnegative(call("mul", call("sin", X), call("cos", X)), {"X": (0, 9)})
    chain = network({"X": 0, "Y": 0}, ({"X": 1}, "sin(X + 1) * sin(X + 1)"), ({"X": -1}, "X"), ({"Y": 1}, "X"))
    asked = question(chain, "mfpt", "Y >= 3")
    [interval] = answer(asked, Settings()).intervals
    assert interval.lower > 0
    assert holds(interval, value(asked, cap=25))


def test_a_product_of_polynomials_that_is_too_large_to_expand():
    factor = call("add", call("pow", X, number(101)), number(-1))
    assert not formula_is_nonnegative(call("mul", factor, call("pow", X, number(101)), factor, factor), {"X": (0, 9)})


@pytest.mark.parametrize("depth", [MAX_DEPTH, 300, 480])
def test_a_deeply_nested_condition(depth):
    asked = question(network({"X": 0}, ({"X": 1}, "1")), "probability", "X >= 1", 0)
    document = json.loads(Certificate(asked, (Interval(0.0, 0.0),), ()).to_json())
    document["question"]["target"] = "nested"
    text = json.dumps(document).replace('"nested"', '["and",' * depth + '["count","X"]' + "]" * depth)
    if depth <= MAX_DEPTH:
        assert Certificate.from_json(text).check() == ((0, 0),)
    else:
        with pytest.raises(CertificateError, match="nested"):
            Certificate.from_json(text)


def test_a_vanishing_law_that_needs_very_many_molecules():
    asked = question(network({"X": 0}, ({"X": 1}, "1"), ({"X": -(10**15)}, "X - X")), "mfpt", "X >= 9")
    # V = 4 − X is the mean time to pass the cap of 3.
    proof = plain_proof(1, coefficients=[[2.5, -1.5]], flows=[[[0, 2], 0, 0]])
    assert Checker(asked.problem).check(proof).facts[0].lower == 4


def births(rate="1", until=None):
    chain = network(dict.fromkeys(NAMES, 0), *(({name: 1}, rate) for name in NAMES))
    return question(chain, "mfpt", until or " + ".join(NAMES) + " >= 90").problem


HIGH_POWER = " * ".join(f"{name}^20" for name in NAMES)


@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        (births(until=f"{HIGH_POWER} >= 90"), {}),
        (births(rate=HIGH_POWER), {}),
        (births(), {"flows": [[{"form": [[[20] * 8, 1]]}, None, 0]]}),
        (births(rate="X0 - X0"), {"squares": [[[None, np.ones((4000, 1))]]]}),
    ],
)
def test_a_polynomial_that_would_fill_the_memory(problem, changes):
    with pytest.raises(ProofError, match="too large"):
        Checker(problem).check(plain_proof(8, **changes))


def test_a_large_basis_keeps_to_the_memory_limit():
    with pytest.raises(OutOfMemoryError):
        Checker(births(), Budget(memory_bytes=2**28)).check(plain_proof(8, coefficients=[[1.0] * 5000]))


def test_a_negative_rate_that_the_proof_leaves_out_counts_as_zero():
    def asked(rate):
        chain = network({"X": 0, "Y": 0}, ({"X": 1}, rate), ({"X": -1}, "X"), ({"Y": 1}, "X"))
        return question(chain, "mfpt", "Y >= 3")

    [interval] = answer(asked("2.5 - X"), Settings(order=3)).intervals
    assert interval.meets(1e-3)
    assert holds(interval, value(asked("max(0, 2.5 - X)")))


def count_by_count(low, high, leaf):
    return leaf() if low == high else [[0, low], leaf(), count_by_count(low + 1, high, leaf)]


@settings(max_examples=150)
@given(
    st.sampled_from(["mean", "second_moment", "probability"]),
    st.sampled_from(["lower", "upper"]),
    st.sampled_from(["1", "3 / (1 + X)"]),
    st.sampled_from(["1", "X"]),
    st.integers(1, 4),
    st.sampled_from([0, 0.003, 0.1]),
    st.integers(0, 2**32),
)
def test_any_function_of_time_gives_a_true_bound(measure, side, birth, death, cap, noise, seed):
    """V is near the true values, so that a term missing from the check would show."""
    random, horizon = np.random.default_rng(seed), Fraction(1, 2)

    def problem(start):
        chain = network({"X": start}, ({"X": 2}, birth), ({"X": -1}, death))
        return question(chain, "mfpt", "X >= 4").problem

    def true_value(start, time):
        left = measures(problem(start), horizon - Fraction(time))
        return left[measure] + (2 * time * left["mean"] if measure == "second_moment" else 0)

    top, nodes, coefficients = min(cap, 3), np.linspace(-1, 1, 6), []
    for count, half in itertools.product(range(top + 1), range(2)):
        values = [true_value(count, (2 * half + 1 + node) / 8) for node in nodes]
        coefficients.append(
            (np.polynomial.chebyshev.chebfit(nodes, values, 4) + noise * random.normal(size=5)).tolist()
        )
    numbers = itertools.count()
    cells = count_by_count(0, top, lambda: [[1, 2**39 - 1], next(numbers), next(numbers)])
    leaves = [0] * len(coefficients)
    proof = plain_proof(1, top, coefficients, cells=cells, flows=leaves, steps=leaves)
    proof.update(measure=measure, side=side, timed=True, horizon=str(horizon))
    [fact] = Checker(problem(0)).check(proof).facts
    true = true_value(0, 0)
    assert holds(fact, true)
    if top == 3 and not noise:
        assert getattr(fact, side) == pytest.approx(true, abs=0.01)
