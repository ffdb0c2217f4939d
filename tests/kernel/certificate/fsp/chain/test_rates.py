"""Rates and their stated errors against exact arithmetic, where floating point is at its worst."""

from fractions import Fraction

import numpy as np
import oracle
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import flaw_among, rates_by_jump
from sbmlbound.kernel.certificate.fsp.chain.rates import rates_of
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

UNDECIDED = "sin(X) > sin(X + 0 * X) * abs(X)"  # at X = 1


def births(*rates):
    return Problem(oracle.network({"X": 1}, *(({"X": 1}, rate) for rate in rates)), FALSE)


@pytest.mark.parametrize("laws", [["1", *[f"1 / {2**53}"] * 30], ["X * (max(X, 100.3) - max(X, 99))"]])
def test_the_error_covers_lost_terms_and_cancellation(laws):
    problem = births(*laws)
    rates, error, _, _ = rates_by_jump(problem, np.array([[1, 0]]), Budget())
    true = sum(oracle.evaluate(reaction.propensity, {"X": 1}) for reaction in problem.network.reactions)
    assert 15 * 2.0**-53 < 1 - Fraction(rates[0, 0]) / true <= error


def test_a_rate_that_is_in_doubt_is_bounded_from_above():
    [reaction] = births(f"if({UNDECIDED}, 1 / 3, 0)").network.reactions
    found = rates_of(reaction.propensity, {"X": np.array([1])}, 1, Budget())
    assert found.flaws is None and found.values[0] == 0 and Fraction(found.faint[0]) >= Fraction(1, 3)


@pytest.mark.parametrize(
    ("law", "reason", "fatal"),
    [
        ("2 - 3 * X", "negative", True),
        ("1 / (X - 1)^2", "undefined", True),
        ("1e150 * X", "too large", False),
        (f"if({UNDECIDED}, -1, 0)", "too close to 0", False),
    ],
)
def test_a_flaw_names_its_state_its_reaction_and_its_reason(law, reason, fatal):
    problem = births(law, "1 / (X - 2)^2")
    for counts in ([[1]], [[0, 1]]):
        flaw = flaw_among(problem, np.array(counts), Budget())
        assert (flaw.counts, flaw.reaction.id, flaw.fatal) == ({"X": 1}, "r0", fatal) and reason in flaw.reason
