"""A distribution that is followed from stage to stage, and what is read from it."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
from loosening import narrowing_roundings
from numpy.polynomial.chebyshev import chebfit
from phases_by_hand import BUDGET, is_within
from timed_oracle import formula, scheduled

from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.masses.flow import Flow, is_unchanging
from sbmlbound.kernel.certificate.masses.follow import Trail
from sbmlbound.kernel.certificate.masses.measure import Asked, Masses
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation

BIRTH = ({"X": 1}, "1")
DECAY = oracle.network({"X": 2}, ({"X": -1}, "X"))


def trail_of(problem, stages, *means, horizons=(1,), measures=(), negligible=1e-20):
    expectations = tuple(Expectation(formula(text), kind) for text, kind in means)
    asked = Asked(measures, expectations, tuple(map(Fraction, horizons)))
    trail = Trail(problem, Masses.initial(problem.network), negligible, asked, BUDGET)
    for end, counts, pieces in stages:
        trail.attempt(end, as_walk(np.array([counts])), pieces)
        trail.keep()
    return trail


def facts(problem, *given, **options):
    return trail_of(problem, *given, **options).facts(check_moment(problem, None, BUDGET))


def decay_from(start):
    nodes = np.cos(np.linspace(0, np.pi, 30))
    alive = np.exp(-(start + (nodes + 1) / 4))
    limbs = chebfit(nodes, np.array([(1 - alive) ** 2, 2 * alive * (1 - alive), alive**2]).T, 11)
    return [{"duration": 1.0, "support": np.arange(3, dtype=np.int32), "limbs": limbs[None]}]


def are_tight(found, truths):
    return all(t - 1e-9 < f.lower <= t <= f.upper < t + 1e-9 for f, t in zip(found, truths, strict=True))


@pytest.mark.parametrize("pieces", [lambda start: None, decay_from])
def test_each_stage_takes_only_its_own_time(pieces):
    stages = [("1/2", [0, 1, 2], pieces(0)), ("1", [0, 1, 2], pieces(0.5))]
    found = facts(Problem(DECAY, formula("X == 0")), stages, ("X", "final"), ("X", "accumulated"))
    assert are_tight(found, [2 / math.e, (1 - 1 / math.e) ** 2, 2 - 2 / math.e])


def test_a_passage_is_read_from_the_stage_that_ends_at_the_horizon():
    stages = [("1", [1, 2], None), ("2", [1, 2], None)]
    found = facts(Problem(DECAY, formula("X == 0")), stages, measures=("probability",))
    assert are_tight(found, [(1 - 1 / math.e) ** 2])


def test_the_target_is_tested_only_after_the_events_at_time_0():
    problem = Problem(scheduled({"X": 0}, [BIRTH], [(0, {"X": "1"})]), formula("X == 0"))
    assert are_tight(facts(problem, [], ("X", "final"), horizons=(0,)), [1, 0])


def test_a_state_that_no_tick_has_reached_still_counts_after_a_cut():
    chain = scheduled({"X": 0}, [({"X": 1}, "max(0, min(1, 8 - X))")], [(0, {}), (1, {})])
    [fact] = facts(Problem(chain, FALSE), [("1", range(9), None)], ("X == 8", "final"), negligible=1e-3)
    assert fact.upper >= math.exp(-1) / math.factorial(8)


@pytest.mark.parametrize("error", [0.0, 0.01])
def test_the_time_spent_keeps_the_error_and_the_slack_of_the_run(error):
    flow = trail_of(Problem(DECAY, FALSE), [("1/3", [0, 1, 2], None)], ("X", "final")).flow
    masses = replace(flow, tally=replace(flow.tally, error=error, slack=1.0)).occupation(Fraction(0))
    for time, share in zip(masses.weights, flow.detail.stage.occupation, strict=True):
        assert is_within(time, Fraction(share) / 3 / (1 - Fraction(error)), masses.error)
    assert masses.slack >= Fraction(1, 3)


def test_every_rounding_of_a_trail_points_outward():
    problem = Problem(oracle.network({"X": 0}, BIRTH), FALSE)
    moments, means = check_moment(problem, None, BUDGET), [("min(X, 1)", "final"), ("min(X, 1)", "accumulated")]

    def prove():
        trail = trail_of(problem, [("1/3", [0], None)], *means, horizons=("1/3", "2/3"), negligible=1e-3)
        return [(fact.lower, fact.upper) for fact in trail.facts(moments)]

    assert narrowing_roundings(prove) == []


@pytest.mark.parametrize(
    "chain",
    [
        scheduled({"X": 0}, [({"X": 1}, "t")]),
        scheduled({"X": 0}, [BIRTH], events=[("X >= 3", {"X": "floor(t)"})]),
        scheduled({"X": 0}, [BIRTH], [(0, {}), (1, {"X": "0"})]),
    ],
)
def test_a_late_clock_is_refused_where_the_rules_read_time(chain):
    with pytest.raises(ProofError, match="same rules"):
        Flow.begin(Problem(chain, FALSE, after=formula("X >= 1")), Masses.initial(chain), True, 0.0, BUDGET)


def test_an_event_that_draws_does_not_read_time():
    assert is_unchanging(scheduled({"X": 0}, [BIRTH], events=[("X >= 3", {"X": ("drawn", "poisson", "2")})]))


def test_pieces_are_refused_where_a_count_triggers_an_event():
    chain = scheduled({"X": 2}, [({"X": -1}, "X")], events=[("X <= 1", {"X": "2"})])
    with pytest.raises(ProofError, match="no event"):
        trail_of(Problem(chain, FALSE), [("1/2", [0, 1, 2], decay_from(0))], ("X", "final"))
