"""An ending holds from every state that a path can reach."""

from fractions import Fraction

import oracle
import pytest
from steady_by_hand import X, counts, falling, graph_of, hops, listing, region
from timed_oracle import formula, scheduled

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.masses.steady.ending import Region, Visits, ending_of
from sbmlbound.kernel.certificate.moments.legs import roaming
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

GONE, DECAY = formula("X == 0"), ({"X": -1}, "1")
PAIRS = Problem(oracle.network({"X": 3}, ({"X": 2}, "1")), FALSE)


def ending(problem, data):
    return ending_of(Context(problem), problem, roaming(problem), data)


def test_a_region_keeps_the_states_that_are_reached():
    odd = Region(PAIRS, region(None) | {"floors": [3], "congruences": [[[1], 2]]})
    assert odd.among(counts(range(8))).tolist() == [[3, 5, 7]]


def test_a_modulus_whose_products_may_overflow_is_refused():
    with pytest.raises(ProofError, match="remainder"):
        Region(PAIRS, region(None) | {"congruences": [[[2**39], 2**40]]})


def remainder(rates):
    graph = graph_of(Problem(hops(1, rates), GONE), [1, 6])
    return Visits(graph, graph.flags(counts(0, 1))).remainder(X, None)


def test_the_time_from_outside_counts_each_visit_and_each_excursion():
    """X falls as fast as time passes at 11. The mean m from 1 is 1/100 + 1/10 + 9/10 (11 + m)."""
    bound = remainder({(1, 6): 100, (6, 0): 1, (6, 11): 9, (11, 1): "1 / 11"}).mean.at({"X": 11})
    assert 0 <= bound - Fraction("111.1") < 1e-9


def test_seeds_that_only_escape_bound_no_time():
    with pytest.raises(PrecisionError, match="within reach"):
        remainder({(1, 6): 1, (6, 11): 1, (11, 1): 1})


def test_a_seed_that_is_listed_serves_and_one_that_is_not_is_missed():
    problem = Problem(oracle.network({"X": 1}, ({"X": -1}, "X^2 / 2")), GONE)
    assert ending(problem, falling(cap=1, states=listing([1]), witnesses=None)).remainder.mean.at({"X": 1}) >= 2
    with pytest.raises(ProofError, match="not listed"):
        ending(problem, falling(cap=1, states=listing([2]), witnesses=None))


def test_one_state_that_nothing_leaves_is_a_trap():
    assert ending(Problem(oracle.network({"X": 1}, ({"X": -1}, "X - 1")), GONE), falling(cap=1)).has_traps


def test_paths_that_only_leave_the_core_and_come_back_never_end():
    chain = oracle.network({"X": 1}, ({"X": 1}, "if(X == 1, 1, 0)"), ({"X": -1}, "X - 1"))
    with pytest.raises(ProofError, match="no way to the target"):
        ending(Problem(chain, GONE), falling(cap=1))


def test_a_condition_that_is_undefined_in_the_core_is_refused():
    problem = Problem(oracle.network({"X": 3}, DECAY), formula("X == 0 or 1 / (X - 2) > 5"))
    with pytest.raises(ProofError, match="cannot be decided"):
        ending(problem, falling(cap=3))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(oracle.network({"X": 3}, DECAY), GONE, formula("X == 1")),
        Problem(scheduled({"X": 3}, [DECAY], None, [("X == 1", {"X": "3"})]), GONE),
    ],
)
def test_a_count_that_falls_does_not_arrive_if_something_comes_between(problem):
    with pytest.raises(ProofError, match="no bound of this kind"):
        ending(problem, falling())
