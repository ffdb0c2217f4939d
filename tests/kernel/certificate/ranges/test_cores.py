"""What rests on a Lyapunov function's core, for a box: the time that remains, and a mean at steady state."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from oracle import network
from phases_by_hand import BUDGET
from timed_oracle import formula

from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE
from sbmlbound.kernel.certificate.ranges.extremes import Extreme
from sbmlbound.kernel.certificate.ranges.methods import excess
from sbmlbound.kernel.certificate.ranges.remainder import core_of, time_to_stop
from sbmlbound.kernel.certificate.ranges.steady import Potential, lost_mass
from sbmlbound.kernel.certificate.ranges.steady import excess as steady_excess
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.network import Network, Species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.ranges import Range
from sbmlbound.kernel.model.rewards import Expectation


def problem_of(start, target, *reactions):
    """A reaction is its step and its rate, which may read k."""
    chain = network({"X": 0, "k": 0}, *(({"X": step}, rate) for step, rate in reactions))
    box = (Range("k", Fraction(1, 10), Fraction(1, 5)),)
    return Problem(Network((Species("X", "X", start),), chain.reactions), target, ranges=box)


def falling_above(cap):
    """X itself is the Lyapunov function."""
    drift = {"caps": [cap], "linear": [[{"X": 1}, 1, 1]], "quadratic": None}
    return {"envelope": {"invariants": [], "limits": [None]}, "drift": drift}


def remaining(down, up, time, chance, before=FALSE):
    """From X = 1 it arrives at one rate, or leaps to 11 at the other. From above, it comes down at the rate 1."""
    reactions = (-1, "min(1, max(0, X - 1))"), (-1, f"{down} * max(0, 2 - X)"), (10, f"{up} * max(0, 2 - X)")

    def barrier(name, listing, payoff):
        values = np.array([[time if name == "time" else -chance]])
        assert (excess(listing, payoff, values) < 0).all()
        return values

    problem = replace(problem_of(1, formula("X == 0"), *reactions), before=before)
    return time_to_stop(problem, falling_above(1), barrier, BUDGET)


@pytest.mark.parametrize(("down", "up"), [(1, 9), (Fraction(1, 100), 0)])
def test_the_time_that_remains_counts_the_way_down_each_visit_and_each_excursion(down, up):
    bound = remaining(down, up, 1.001 / (down + up), 0.999 * down / (down + up))
    for count in (1, 1000):
        assert bound.at({"X": count}) >= count - 1 + (1 + 10 * up) / down


def test_a_chance_of_arriving_that_is_not_positive_bounds_no_time():
    with pytest.raises(ProofError, match="within reach"):
        remaining(1, 9, 1.0, -0.5)


def test_no_time_remains_to_be_bounded_where_another_condition_may_come_first():
    with pytest.raises(ProofError, match="may come first"):
        remaining(1, 9, 1.0, 0.05, before=formula("X == 5"))


def test_a_core_with_a_trap_that_only_an_excursion_leads_to_is_refused():
    reactions = (1, "max(0, 1 - X)"), (3, "max(0, 1 - X)"), (-1, "max(0, X - 2)")
    with pytest.raises(ProofError, match="no way to the target"):
        core_of(problem_of(0, formula("X == 1"), *reactions), falling_above(2), BUDGET)


# At steady state, X is 0 with the chance 1 / (1 + k), and else 1.
SWITCH = problem_of(0, FALSE, (1, "k * max(0, 1 - X)"), (-1, "X"))


def potential(level, value=0.0, size=1):
    return [np.full((1, size), value), np.array(level, dtype=float).reshape(1, -1), np.array([value * 1.001])]


def steady(text, at_zero, problem=SWITCH, kind="final", cap=0, **potentials):
    usual = {"lower": potential(1e-9 - at_zero), "upper": potential(1e-9 + at_zero), "escape": potential(0.2001)}
    subject = expectation_to_json(Expectation(formula(text), kind))
    fields = {"degrees": [0], "tolerance": "1/100", "moments": None, "potentials": usual | potentials}
    [fact] = Checker(problem).check({"kind": "steady", "subject": subject, **fields, **falling_above(cap)}).facts
    return fact


@pytest.mark.parametrize(("text", "at_zero", "at_one"), [("X == 0", 1, 0), ("X >= 1", 0, 1), ("min(X, 1) - 1", -1, 0)])
def test_a_steady_mean_allows_for_the_mass_beyond_the_core(text, at_zero, at_one):
    fact = steady(text, at_zero)
    for k in (0.1, 0.2):
        assert fact.lower <= (at_zero + k * at_one) / (1 + k) <= fact.upper
    assert fact.upper - fact.lower < 0.7


@pytest.mark.parametrize("value", [0.0, 5.0])
def test_a_flow_out_of_the_core_that_is_too_low_is_rejected_whatever_constant_the_potential_is(value):
    with pytest.raises(ProofError, match="'escape' is not proved"):
        steady("X == 0", 1, escape=potential(0.1, value))


def test_an_escape_still_counts_beside_a_potential_too_large_to_add_it_to():
    listing, *_ = core_of(SWITCH, falling_above(0), BUDGET, with_traps=True)
    reward = listing.vector(formula("0"), formula("0"), {ESCAPE: 1.0}, (1,))
    flat = Potential(np.full((1, 1), 2.0**60), np.zeros((1, 1)), 2.0**60)
    assert steady_excess(listing, reward, flat)[0] >= 0.2


def test_the_mass_beyond_the_core_is_rounded_up():
    listing, *_ = core_of(SWITCH, falling_above(0), BUDGET, with_traps=True)
    assert lost_mass(listing, Fraction(1, 3), (1,), lambda name, reward: Extreme(1.0)) >= Fraction(1, 3)


def test_a_level_that_differs_from_state_to_state_is_rejected():
    with pytest.raises(ProofError, match="is not proved"):
        steady("X", 0, cap=1, lower=potential(0.01, size=2), upper=potential([0.01, 1.01], size=2))


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "accumulated"},
        {"problem": replace(SWITCH, target=formula("X == 1"))},
        {"problem": replace(SWITCH, before=formula("X == 7"))},
    ],
)
def test_only_a_chain_that_nothing_stops_has_a_steady_state(options):
    with pytest.raises(ProofError, match="nothing stops"):
        steady("X == 0", 1, **options)
