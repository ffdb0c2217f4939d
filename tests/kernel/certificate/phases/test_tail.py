"""A last phase that is solved. Here τ is exponential, so what remains after an escape is known exactly."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from loosening import narrowing_roundings
from phases_by_hand import BUDGET, CRUMB, is_within, listing_of, problem_of

from sbmlbound.kernel.certificate.fsp.methods.solves import Expectations
from sbmlbound.kernel.certificate.phases.run import Run
from sbmlbound.kernel.certificate.phases.tail import Tail
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.rewards import POWERS

REMAINING = Fraction(1), Fraction(2)
ARRIVAL = ({"X": 1}, "1")


class OneState:
    """Solves a projection of one state."""

    def __init__(self, projection):
        self.outflow = projection.outflow

    def enclose(self, _, reward):
        return reward / self.outflow * (1 - 1e-13), reward / self.outflow * (1 + 1e-13)


def facts_from_time_1(escape, earlier=0):
    """X arrives at the rate 1. Y leaves the listed state at the `earlier` rate, and from time 1 on at the other."""
    phases = [(0, {"k": earlier}), (1, {"k": escape})]
    problem = problem_of({"X": 0, "Y": 0}, [ARRIVAL, ({"Y": 1}, "k")], phases, until="X >= 1")
    listing = listing_of(problem, [0], [0])
    tail = Tail(Run.start(problem, 1e-20, BUDGET).advance(Fraction(1), listing, BUDGET), listing, BUDGET)
    known = Expectations(tail.projection, OneState(tail.projection))
    return lambda remaining: [tail.fact(known, measure, remaining) for measure in POWERS]


def tail_of(reactions, states=1, phases=None):
    problem = problem_of({"X": 0}, reactions, phases, until="X >= 200")
    return Tail(Run.start(problem, 0.0, BUDGET), listing_of(problem, range(states)), BUDGET)


@pytest.mark.parametrize("escape", [0, 3])
def test_an_exact_price_for_escapes_makes_each_upper_bound_exact(escape):
    for fact in facts_from_time_1(escape)(REMAINING):
        true = max(1, POWERS[fact.measure])
        assert fact.lower <= true <= fact.upper < true + 1e-9
        assert escape or fact.lower > true - 1e-9


def test_every_rounding_points_outward():
    facts = facts_from_time_1(3)
    assert not narrowing_roundings(lambda: [(f.lower, f.upper) for f in facts(REMAINING) + facts((None, None))])


@pytest.mark.parametrize(
    ("reactions", "phases"), [([ARRIVAL], [(0, {}), (1, {"X": 200})]), ([], None)], ids=["a dose to come", "no way out"]
)
def test_a_phase_that_is_not_last_or_not_left_is_not_solved(reactions, phases):
    with pytest.raises(ProofError):
        tail_of(reactions, phases=phases)


@pytest.mark.parametrize(
    ("rates", "true"),
    [(["1"] + ["1 / 2^53"] * 20, 1 + Fraction(20, 2**53)), (["10 * max(X, 1) - 99 / 10"], Fraction(1, 10))],
    ids=["a sum", "a cancellation"],
)
def test_the_rate_of_leaving_a_state_has_the_error_of_the_projection(rates, true):
    projection = tail_of([({"X": 1}, rate) for rate in rates], states=2).projection
    assert is_within(projection.outflow[0], true, projection.error)


@pytest.mark.parametrize(("error", "slack"), [(0.0, 0.0), (0.125, 0.0), (0.0, 0.125), (0.125, 0.125)])
def test_a_mean_over_the_live_mass_allows_for_its_sum_its_error_and_its_slack(error, slack):
    tail = tail_of([ARRIVAL], states=101)
    tally = replace(tail.run.tally, error=error, slack=slack)
    tail.run, tail.places = replace(tail.run, mass=np.array([1.0] + [CRUMB] * 100), tally=tally), np.arange(101)
    low, high = tail._mean(np.full(101, 4.0))
    mass, shrink = 1 + 100 * Fraction(CRUMB), 1 - Fraction(error)
    assert low <= 4 * (mass * shrink - Fraction(slack) / shrink) and 4 * (mass + Fraction(slack)) / shrink <= high


def test_paths_that_escaped_before_the_last_phase_are_paid_for():
    for fact in facts_from_time_1(0, earlier=3)(REMAINING):
        assert fact.lower <= max(1, POWERS[fact.measure]) <= fact.upper
