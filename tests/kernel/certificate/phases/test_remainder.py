"""The bound on the time that remains: the chance of an attempt from below, and the claims that must be rejected."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from loosening import narrowing_roundings
from phases_by_hand import BUDGET, CRUMB, exp, is_within, listing_of, problem_of, steady_jumps, with_real_error

from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, TARGET
from sbmlbound.kernel.certificate.phases import remainder
from sbmlbound.kernel.certificate.phases.cascade import ORIGIN, Rows
from sbmlbound.kernel.certificate.phases.remainder import DeadEnds, Remainder, check_remainder
from sbmlbound.kernel.certificate.phases.run import Run
from sbmlbound.kernel.errors import ProofError

BIRTH = [({"X": 1}, "1")]
ALWAYS = ((Fraction(0), None),) * 2
# Added to a float from 1/2 to 1, each of these counts for nearly twice what it is.
MANY, SWOLLEN = 100_000, 2.0**-54 * 33 / 32


def longest(problem, limits, attempt="1", closed_sets=None):
    stored = {"envelope": {"invariants": [], "limits": limits}, "drift": None, "since": "0", "attempt": attempt}
    return check_remainder(problem, stored, BUDGET, closed_sets).longest


def arrival_by_1(jumps):
    return Fraction(remainder._backward(jumps, np.zeros(1), Fraction(1), ALWAYS, BUDGET)[0])


def test_the_chance_of_an_attempt_allows_for_sums_that_round_up():
    jumps = steady_jumps([0] * (MANY + 1), [TARGET] * (MANY + 1), [0.5] + [SWOLLEN] * MANY)
    assert 0.39 < arrival_by_1(jumps) <= 1 - exp(-Fraction(1, 2) - MANY * Fraction(SWOLLEN))


def test_the_chance_of_an_attempt_allows_for_the_error_of_poissons_chances(monkeypatch):
    monkeypatch.setattr(remainder, "chances", with_real_error(remainder.chances, 1.001))
    assert 0.39 < arrival_by_1(steady_jumps([0], [TARGET], [0.5])) <= 1 - exp(-0.5)


def test_the_chance_across_a_cut_allows_for_sums_that_round_up():
    ended = Rows({ORIGIN: np.zeros(MANY + 1, np.int64)}, np.array([0.5] + [SWOLLEN] * MANY))
    turn = [(steady_jumps([], [], []), Fraction(1), ended, np.full(MANY + 1, TARGET))]
    (chance,) = remainder._through_turns(turn, 1, np.zeros(1), Fraction(0), BUDGET)
    assert 0.49 < Fraction(chance) <= Fraction(1, 2) + MANY * Fraction(SWOLLEN)


def test_the_ends_of_a_rate_that_varies_are_rounded_outward():
    # The first rate is the fastest, so the others do not move the clock.
    reactions = [({"X": 1}, "9 * max(0, 1 - X)"), ({"X": 1}, "k * X"), ({"X": -1}, "k * X")]
    problem = problem_of({"X": 0}, reactions, [(0, {"k": "(2 + sin(t)) / 3"})], until="X >= 2")
    assert not narrowing_roundings(lambda: [(0.0, float(longest(problem, [1])))])


def test_a_rate_may_grow_for_ever_if_it_leads_toward_the_target():
    problem = problem_of({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "1 + t"})], until="X >= 2")
    # The mean is at least P(τ > 1), the chance that Poisson(3/2) is below 2.
    assert 2.5 * math.exp(-1.5) < longest(problem, [1]) < math.inf


@pytest.mark.parametrize(
    ("problem", "arguments", "why"),
    [
        (problem_of({"X": 0}, [*BIRTH, ({"X": 2}, "1")], until="X >= 2", before="X == 1"), ([0],), "no bound"),
        (problem_of({"X": 0}, [], until="X >= 1", period=1), ([0], "-5", []), "no bound"),
        (
            problem_of({"X": 0, "Y": 0}, [({"X": 1}, "1"), ({"Y": 1}, "1 / (1 + Y)")], until="X >= 1"),
            ([0, None],),
            "limit",
        ),
        (problem_of({"X": 0}, [({"X": 3}, "1"), *BIRTH], until="X >= 3 or 1 / (X - 2) > 5"), ([2],), "decided"),
        (problem_of({"X": 0}, [({"X": 1}, "X")], until="X >= 1"), ([0],), "within reach"),
        (problem_of({"X": 0}, [*BIRTH, ({"X": 1}, "exp(400)")], until="X >= 1"), ([0],), "unusable"),
        (
            problem_of({"X": 0}, [*BIRTH, ({"X": 2}, "1")], events=[("X == 1", {"X": "-1"})], until="X >= 1"),
            ([0],),
            "unusable",
        ),
        (problem_of({"X": 0}, BIRTH, until="X >= 1"), ([0], f"1/{10**60}"), "unusable"),
        (problem_of({"X": 0}, [*BIRTH, ({"X": -1}, "k * X")], [(0, {"k": "t"})], until="X >= 2"), ([1],), "leads away"),
    ],
    ids=[
        "a rival",
        "a negative attempt",
        "no limit",
        "undecided",
        "stuck",
        "a huge rate",
        "a fault",
        "no time",
        "pushed back",
    ],
)
def test_a_remainder_that_is_not_proved_is_rejected(problem, arguments, why):
    with pytest.raises(ProofError, match=why):
        longest(problem, *arguments)


@pytest.mark.parametrize("error", [0.0, 0.125])
def test_the_mass_in_dead_ends_keeps_its_error_and_owns_up_to_its_sum(error):
    problem = problem_of({"X": 0}, [], until="X < 0")
    ends, run = listing_of(problem, range(101)), Run.start(problem, 0.0, BUDGET)
    run = replace(run, counts=ends.counts, mass=np.array([1.0] + [CRUMB] * 100), tally=replace(run.tally, error=error))
    tally = Remainder(Fraction(0), Fraction(1), None, DeadEnds(ends, ())).tally(run, BUDGET)
    assert is_within(tally.totals[0, DEAD], (1 + 100 * Fraction(CRUMB)) / (1 - Fraction(error)), tally.error)
