"""The bound on the time that remains: the chance of an attempt from below, and the claims that must be rejected."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from loosening import narrowing_roundings
from phases_by_hand import BUDGET, CRUMB, exp, is_within, listing_of, problem_of, steady_jumps, with_real_error

from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET
from sbmlbound.kernel.certificate.phases import remainder
from sbmlbound.kernel.certificate.phases.cascade import ORIGIN, Rows
from sbmlbound.kernel.certificate.phases.remainder import DeadEnds, Remainder, check_remainder
from sbmlbound.kernel.certificate.phases.run import Run
from sbmlbound.kernel.errors import ProofError

BIRTH = [({"X": 1}, "1")]
ALWAYS = ((Fraction(0), None),) * 2
# Added to a float from 1/2 to 1, each of these counts for nearly twice what it is.
MANY, SWOLLEN = 100_000, 2.0**-54 * 33 / 32


def remainder_of(problem, limits, attempt="1", closed_sets=None, since="0", drift=None):
    stored = {"envelope": {"invariants": [], "limits": limits}, "drift": drift, "since": since, "attempt": attempt}
    return check_remainder(problem, stored, BUDGET, closed_sets)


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
    assert not narrowing_roundings(lambda: [(0.0, float(remainder_of(problem, [1]).longest))])


def test_a_rate_may_grow_for_ever_if_it_leads_toward_the_target():
    problem = problem_of({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "1 + t"})], until="X >= 2")
    # The mean is at least P(τ > 1), the chance that Poisson(3/2) is below 2.
    assert 2.5 * math.exp(-1.5) < remainder_of(problem, [1]).longest < math.inf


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
        remainder_of(problem, *arguments)


@pytest.mark.parametrize("error", [0.0, 0.125])
def test_the_mass_in_dead_ends_keeps_its_error_and_owns_up_to_its_sum(error):
    problem = problem_of({"X": 0}, [], until="X < 0")
    ends, run = listing_of(problem, range(101)), Run.start(problem, 0.0, BUDGET)
    run = replace(run, counts=ends.counts, mass=np.array([1.0] + [CRUMB] * 100), tally=replace(run.tally, error=error))
    tally = Remainder(Fraction(0), Fraction(1), None, DeadEnds(ends, ())).tally(run, BUDGET)
    assert is_within(tally.totals[0, DEAD], (1 + 100 * Fraction(CRUMB)) / (1 - Fraction(error)), tally.error)


def test_the_chance_of_an_attempt_allows_for_the_error_of_each_rate():
    assert 0.38 < arrival_by_1(steady_jumps([0], [TARGET], [0.5], error=0.01)) <= 1 - exp(-0.5 * 0.99)
    leaving = steady_jumps([0], [ESCAPE], [0.5], error=0.01)
    assert 0.59 < remainder._backward(leaving, np.ones(1), Fraction(1), ALWAYS, BUDGET)[0] <= exp(-0.5 / 0.99)


def test_the_chance_across_a_cut_allows_for_the_error_of_its_outcomes():
    ended = Rows({ORIGIN: np.zeros(1, np.int64)}, np.array([0.5]), 0.01)
    turn = [(steady_jumps([], [], []), Fraction(1), ended, np.array([TARGET]))]
    assert 0.45 < remainder._through_turns(turn, 1, np.zeros(1), Fraction(0), BUDGET)[0] <= 0.5 * 0.99


def test_a_falling_rate_is_taken_at_the_end_of_each_part_of_a_period():
    problem = problem_of({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "1 - elapsed"})], until="X >= 1", period=1)
    turn = remainder._turn(listing_of(problem, [0]), True, BUDGET)
    assert 0.3 < remainder._through_turns(turn, 1, np.zeros(1), Fraction(0), BUDGET)[0] <= 1 - exp(-0.5)


def test_a_rising_rate_is_taken_from_the_start_of_the_last_phase():
    problem = problem_of({"X": 0}, [({"X": 1}, "k")], [(0, {"k": 0}), (10, {"k": "1 + elapsed"})], until="X >= 1")
    # The mean from time 10 is the integral of exp(−s − s² / 2).
    true = math.sqrt(math.pi * math.e / 2) * math.erfc(math.sqrt(0.5))
    assert remainder_of(problem, [0], "1/10", since="10").longest >= true


@pytest.mark.parametrize("closed_sets", [None, []])
def test_a_path_that_just_missed_a_dose_waits_for_the_next_period(closed_sets):
    phases = [(0, {}), (1, {"X": "max(X, 1)"}), (9, {"X": "2 * X"})]
    problem = problem_of({"X": 0}, [], phases, until="X >= 2", period=10)
    found = remainder_of(problem, [1], closed_sets=closed_sets)
    assert found.longest >= 19 - 1
    assert found.dead_ends is None or not found.dead_ends.among(np.array([[0, 1]]), BUDGET).any()


def test_the_way_back_from_beyond_the_core_is_paid_for():
    # From 0, X goes at once to the target or to 100, from where it decays to the target.
    reactions = [({"X": 1}, "10 * max(0, 1 - X)"), ({"X": 100}, "10 * max(0, 1 - X)"), ({"X": -1}, "X")]
    problem = problem_of({"X": 0}, reactions, until="X == 1")
    drift = {"function": {"caps": [0], "linear": [[{"X": 1}, 1, 1]], "quadratic": None}, "growth": [["0", "0"]]}
    found, run = remainder_of(problem, [None], "1/10", drift=drift), Run.start(problem, 0.0, BUDGET)

    def decay_from(count):
        return math.fsum(1 / each for each in range(2, count + 1))

    assert found.after(run)[0] >= 1 / 20 + decay_from(100) / 2
    quick = replace(found, longest=Fraction(0))
    assert quick.after(replace(run, corner=np.array([1000])))[0] >= decay_from(1000)
