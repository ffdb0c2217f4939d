"""From a tally to facts. Where nothing is left open, only the rounding parts a bound from the truth."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pytest
from phases_by_hand import exp, problem_of

from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET
from sbmlbound.kernel.certificate.phases.check import fact_from, quiet_until
from sbmlbound.kernel.certificate.phases.stage import LIVE
from sbmlbound.kernel.certificate.phases.tail import arrived_so_far
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.rewards import POWERS, WHOLE

NOW, THEN, WAIT = Fraction(2), Fraction(1, 3), Fraction(5, 7)


class ExactTally(NamedTuple):
    """Every path is live until THEN, and has been in its column ever since."""

    chances: dict
    time: Fraction = NOW

    def bounds(self, power, *columns):
        share = sum(self.chances.get(column, 0) for column in columns)
        total = share * (NOW**power - THEN**power) + (LIVE in columns) * THEN**power if power else share
        return Fraction(total), Fraction(total)


def value(measure, horizon, paths):
    """`paths` are pairs of a chance and τ."""
    power, last = POWERS[measure], math.inf if horizon is None else horizon
    if measure in WHOLE or not power:
        return sum(chance * time**power for chance, time in paths if time <= last and time < math.inf)
    return sum(chance * min(time, last) ** power for chance, time in paths if chance)


@pytest.mark.parametrize("measure", POWERS)
@pytest.mark.parametrize("horizon", [Fraction(19, 7), None])
@pytest.mark.parametrize("dead", [0, Fraction(1, 11)])
def test_facts_hold_the_best_and_the_worst_that_open_paths_can_do(measure, horizon, dead):
    live, escaped = Fraction(1, 7), Fraction(1, 13)
    arrived = 1 - live - escaped - dead
    tally = ExactTally({TARGET: arrived, DEAD: dead, LIVE: live, ESCAPE: escaped})
    fact = fact_from(tally, measure, horizon, (WAIT, WAIT**2))
    # Without a horizon, the open paths keep to the time that remains, if they arrive.
    ends = [(NOW, THEN), (NOW + WAIT, NOW + WAIT)] + [(math.inf, math.inf)] * (measure in WHOLE or not POWERS[measure])
    values = [
        value(measure, horizon, [(arrived, THEN), (dead, math.inf), (live, first), (escaped, second)])
        for first, second in ends
    ]
    assert fact.lower <= min(values) and max(values) <= fact.upper
    assert (fact.lower, fact.upper) == pytest.approx((min(values), max(values)))


@pytest.mark.parametrize("power", [1, 2])
def test_the_moment_of_the_paths_that_have_arrived(power):
    assert arrived_so_far(ExactTally({TARGET: Fraction(1, 5)}), power) == (THEN**power / 5,) * 2


def test_a_horizon_takes_no_tally_from_after_it():
    problem = problem_of({"X": 0}, [({"X": 1}, "1")], until="X >= 1")
    proof = {"kind": "phases", "measures": ["probability"], "horizons": ["1"], "negligible": 1e-20}
    proof |= {"stages": [["1", as_walk(np.array([[0]]))], ["2", None]], "remainder": None, "tail": None}
    (fact,) = Checker(problem).check(proof).facts
    assert fact.lower <= 1 - exp(-1) <= fact.upper < fact.lower + 1e-9


@pytest.mark.parametrize(
    ("problem", "end"),
    [
        (problem_of({"X": 0}, [], events=[("X == 0", {"X": 9}, {"initially": False})]), 1),
        (problem_of({"X": 0}, [], [(0, {}), (1, {"X": 9})]), 1),
        (problem_of({"X": 0}, [], [(0, {}), (1, {"X": 9})]), 2),
        (problem_of({"X": 0}, [], end=1), 1),
        (problem_of({"X": 0}, []), 0),
    ],
    ids=["an event", "a dose just then", "an earlier dose", "an end", "no time"],
)
def test_no_quiet_is_claimed_where_counts_may_be_set(problem, end):
    with pytest.raises(ProofError):
        quiet_until(problem, Fraction(end))


def test_a_proof_of_something_else_proves_no_quiet():
    proof = {"kind": "phases", "quiet": "1", "proof": {"kind": "reach", "claim": "start"}}
    with pytest.raises(ProofError, match="out of reach"):
        Checker(problem_of({"X": 9}, [])).check(proof)
