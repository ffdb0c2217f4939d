"""Written-down proofs by moment equations: exact values are held to the last bit, and wrong uses are rejected."""

import math
from fractions import Fraction

import brute
import oracle
import pytest
from moments_by_hand import drift
from timed_oracle import scheduled

from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation

BIRTH_DEATH = oracle.network({"X": 0}, ({"X": 1}, "1"), ({"X": -1}, "3 * X"))
# Its limit is binomial, with n = 2 and p = 1/3.
TWO_GENES = oracle.network({"X": 0}, ({"X": 1}, "2 - X"), ({"X": -1}, "2 * X"))


def facts(problem, formula, horizon, kind="final", limit=None, resting=None):
    proof = {
        "kind": "equations",
        "envelope": {"invariants": [], "limits": [limit]},
        "resting": resting,
        "expectations": [expectation_to_json(Expectation(brute.formula(formula), kind))],
        "horizons": [horizon],
        "bits": 128,
    }
    return Checker(problem).check(proof).facts


def drawn(*draw):
    return Problem(scheduled({"X": 7}, [({"X": -1}, "X")], [(0, {"X": draw})]), FALSE)


@pytest.mark.parametrize(
    ("problem", "formula", "horizon", "more", "value"),
    [
        (Problem(BIRTH_DEATH, FALSE), "X^2", None, {}, Fraction(4, 9)),
        (Problem(TWO_GENES, FALSE), "X^4", None, {"limit": 2}, Fraction(4 + 16, 9)),
        (
            Problem(oracle.network({"X": 0}), FALSE, resting=BIRTH_DEATH),
            "X^2",
            "0",
            {"resting": drift([1], (0, 2), caps=[1], fall=1)},
            Fraction(4, 9),
        ),
        (drawn("drawn", "poisson", "1/3"), "X * (X - 1) * (X - 2)", "0", {}, Fraction(1, 27)),
        (drawn("drawn", "geometric", 5), "X^2", "0", {}, 55),
        (drawn("drawn", "binomial", 4, "1/2"), "X^3", "0", {}, 14),
        (drawn("drawn", "binomial", 4, 1), "X", "0", {}, 4),
        (drawn("drawn", "poisson", 0), "X + 1", "0", {}, 1),
    ],
)
def test_an_exact_mean_is_held_by_the_nearest_floats(problem, formula, horizon, more, value):
    [fact] = facts(problem, formula, horizon, **more)
    assert fact.lower <= value <= fact.upper <= math.nextafter(fact.lower, math.inf)


@pytest.mark.parametrize(
    ("problem", "more", "words"),
    [
        (Problem(BIRTH_DEATH, FALSE, oracle.condition("X >= 1", "X")), {}, "no condition"),
        (Problem(BIRTH_DEATH, FALSE), {"kind": "arrived"}, "only the mean"),
        (Problem(BIRTH_DEATH, FALSE), {"kind": "greatest"}, "unknown kind"),
        (drawn("2 * drawn", "poisson", 3), {}, "not a plain draw"),
        (drawn("drawn", "poisson", -3), {}, "not a plain draw"),
        (drawn("drawn", "binomial", "X", 1), {}, "not a plain draw"),
        (drawn("drawn", "binomial", "5/2", "1/2"), {}, "binomial"),
        (drawn("drawn", "binomial", 2, "3/2"), {}, "binomial"),
        # Critical branching keeps its mean, and dies out.
        (
            Problem(BIRTH_DEATH, FALSE, resting=oracle.network({"X": 5}, ({"X": 1}, "X"), ({"X": -1}, "X"))),
            {"resting": drift([1], (2, 0))},
            "settle",
        ),
    ],
)
def test_equations_that_are_about_another_chain_are_rejected(problem, more, words):
    with pytest.raises(ProofError, match=words):
        facts(problem, "X", "1", **more)
