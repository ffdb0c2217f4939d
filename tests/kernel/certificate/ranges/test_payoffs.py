"""Bounds for a box from ticks and from barriers, on chains with closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
from loosening import narrowing_roundings
from oracle import condition, network
from phases_by_hand import BUDGET, CRUMB, exp, with_real_error
from timed_oracle import formula
from tiny_chain import U, exact

from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.certificate.fsp.floats.poisson import chances, tails
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.certificate.ranges import methods
from sbmlbound.kernel.certificate.ranges.conditions import bracketing
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import Payoff, by_ticks, excess
from sbmlbound.kernel.certificate.ranges.payoffs import Bounder, expected
from sbmlbound.kernel.certificate.ranges.series import Series
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.network import Network, Species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.ranges import Range
from sbmlbound.kernel.model.rewards import Expectation

THIRD = Fraction(1, 3)


def problem_of(*reactions, until="X >= 1", before=None, box=(1, 2)):
    """X starts at 0. A reaction is its step and its rate, which may read k."""
    chain = network({"X": 0, "k": 0}, *(({"X": step}, rate) for step, rate in reactions))
    conditions = [condition(text, "Xk") for text in (until, before) if text]
    ranges = (Range("k", *map(Fraction, box)),)
    return Problem(Network((Species("X", "X", 0),), chain.reactions), *conditions, ranges=ranges)


def solved(name, listing, payoff):
    """A barrier of degree 0, for rates that are constants."""
    size, values = listing.size, payoff.values.middle
    generator = np.zeros((size, len(values)))
    for row, rate in zip(listing.successors, listing.rates((1,)), strict=True):
        np.add.at(generator, (range(size), row), rate.middle)
        generator[range(size), range(size)] -= rate.middle
    paid = generator[:, size:] @ values[size:] + payoff.accumulated * values[:size] + 1e-12
    barrier = np.linalg.solve(-generator[:, :size], paid)[None]
    assert (excess(listing, payoff, barrier) < 0).all()
    return barrier


def bounds(problem, subject, horizon, steps=None, states=(0,), length=1, closed_sets=(), **more):
    listing = Listing(problem, np.array([states]), [0], BUDGET, closed_sets=closed_sets, with_traps=True)
    [found] = Bounder(listing, problem.ranges, (length,), [horizon], 1e-6, steps, solved, **more).bound(subject)
    return found.fact.lower, found.fact.upper


ARRIVAL = problem_of((1, "1"))
# It arrives or escapes, and after an escape arrives at the rate 1 too.
LEAKY = problem_of((1, "max(0, 1 - X)"), (2, "max(0, 1 - X)"), (-1, "max(0, X - 1)"), until="X == 1")


@pytest.mark.parametrize(("steps", "within"), [(0, 1), (1, 1), (14, 1e-6)])
def test_any_number_of_ticks_holds_the_whole_box(steps, within):
    problem, least, most = problem_of((1, "k")), 1 - math.exp(-1 / 3), 1 - math.exp(-2 / 3)
    for measure, low, high in (("probability", least, most), ("mean", most / 2, least)):
        lower, upper = bounds(problem, measure, THIRD, steps, length=6)
        assert low - within < lower <= low and high <= upper < high + within


def test_a_formula_is_read_at_each_state_of_arrival_and_a_blocked_jump_is_left_out():
    problem = problem_of((1, "1"), (2, "1"), (-1, "1"), until="X >= 2")
    # From 0: a = (b + 2) / 2. From 1: b = (a + 2 + 3) / 3.
    lower, upper = bounds(problem, Expectation(formula("X"), "arrived"), None, states=(0, 1))
    assert 2.2 - 1e-9 < lower <= Fraction(11, 5) <= upper < 2.2 + 1e-9


def test_a_rate_that_may_be_negative_is_not_left_out():
    problem = problem_of((2, "k - 1"), (1, "1"), until="X == 1", box=(0, 2))
    assert Listing(problem, np.array([[0]]), [0], BUDGET).start < 0


@pytest.mark.parametrize(("horizon", "steps"), [(None, None), (Fraction(1), None), (Fraction(1), 20)])
def test_paths_that_escape_count_for_the_best_and_for_the_worst(horizon, steps):
    # The time to arrive is exponential, with the mean 1.
    share = 1 if horizon is None else 1 - math.exp(-1)
    for measure in ("mean", "probability"):
        lower, upper = bounds(LEAKY, measure, horizon, steps)
        assert lower <= share <= upper


def test_a_barrier_pays_for_the_paths_that_outlast_the_horizon():
    for measure in ("mean", "probability"):
        lower, upper = bounds(ARRIVAL, measure, Fraction(6))
        assert 0.8 < lower <= 1 - math.exp(-6) <= upper


def test_every_rounding_of_a_payoff_points_outward():
    moments, waited = check_moment(LEAKY.enclosed(), None, BUDGET), Expectation(formula("1"), "accumulated")
    listing = Listing(LEAKY, np.array([[0]]), [0], BUDGET)
    questions = [("probability", 6, None), ("mean", 6, None), ("mean", THIRD, 2), (waited, None, None)]

    def prove():
        facts = [
            Bounder(listing, LEAKY.ranges, (1,), [horizon], 1e-6, steps, solved, THIRD, 4 * THIRD, moments)
            .bound(subject)[0]
            .fact
            for subject, horizon, steps in questions
        ]
        return [(fact.lower, fact.upper) for fact in facts]

    assert narrowing_roundings(prove) == []


@pytest.mark.parametrize(
    ("problem", "kind", "horizon", "options"),
    [
        (problem_of((1, "1"), until="X < 0"), "final", 1, {"steps": 3, "closed_sets": [((1, None),)]}),
        (problem_of((1, "1"), before="X >= 5"), "final", 1, {"steps": 3}),
        (ARRIVAL, "arrived", 1, {}),
        (ARRIVAL, "final", None, {}),
    ],
)
def test_a_formula_is_refused_where_the_payoff_is_not_its_mean(problem, kind, horizon, options):
    with pytest.raises(ProofError, match=r"has no proof|needs a target"):
        bounds(problem, Expectation(formula("X"), kind), horizon, **options)


@pytest.mark.parametrize("ends", [(-math.inf, 1.0), (1.0, math.inf)])
def test_one_finite_bound_does_not_prove_that_a_mean_exists(ends):
    fact = expected(Expectation(formula("X"), "final"), formula("X"), None, *ends)
    assert (fact.lower, fact.upper) == (-math.inf, math.inf)


def ticked(at_start, in_target, steps, horizon, accumulated=False, problem=ARRIVAL):
    payoff = Payoff(Series.constant([at_start, in_target, 0, 0, 0, 0], 0.0, 1), accumulated)
    [polynomial] = by_ticks(Listing(problem, np.array([[0]]), [0], BUDGET), payoff, steps, [Fraction(horizon)])
    return Fraction(polynomial[0])


@pytest.mark.parametrize(("at_start", "steps"), [(0, 0), (100, 5)])
@pytest.mark.parametrize("is_relative", [True, False])
def test_errors_in_the_poisson_chances_may_really_be_there(is_relative, at_start, steps, monkeypatch):
    for table in (chances, tails):

        def lowered(*given, table=table):
            values, error = table(*given)
            return np.maximum(values - 1e-3, 0), error

        monkeypatch.setattr(methods, table.__name__, with_real_error(table, 0.999) if is_relative else lowered)
    monkeypatch.setattr(methods, "TAIL_ERROR", 0.0 if is_relative else 1e-3)
    assert ticked(at_start, 100, steps, 1) >= 100 - (100 - at_start) * exp(-1)


@pytest.mark.parametrize("steps", [0, 60])
def test_there_is_room_for_the_roundings_in_weighing_the_ticks(steps, monkeypatch):
    weights = np.array([1.0] + [CRUMB] * steps)
    monkeypatch.setattr(methods, "chances", lambda mean, count: (weights, 0.0))
    monkeypatch.setattr(methods, "tails", lambda mean, count: (np.zeros(count), 0.0))
    # Besides the sum, a weight may be divided by the clock, is multiplied, and gains the radius.
    [start] = exact(Series.constant(1, 0.0, 1).greatest)
    assert ticked(1, 1, steps, 1) >= start * exact(weights).sum() + 3 * U


def test_an_integral_that_underflows_is_held():
    assert ticked(1e-200, 1e-200, 0, "1e-200", True, problem_of((1, "1e50"))) >= Fraction(1e-200) / 10**200


def checked(problem, subject, degree, **barriers):
    states = {**as_walk(np.array([[0]])), "axes": [0], "dead_ends": []}
    stored = {name: np.array(values, dtype=float)[:, None] for name, values in barriers.items()}
    fields = {"degrees": [degree], "tolerance": "1/100", "horizons": [None], "steps": None, "barriers": stored}
    [fact] = Checker(problem).check({"kind": "polynomials", "subject": subject, "states": states, **fields}).facts
    return fact


def test_a_barrier_that_is_level_where_paths_stay_for_ever_is_rejected():
    subject = expectation_to_json(Expectation(formula("1"), "arrived"))
    with pytest.raises(ProofError, match="not proved to fall"):
        checked(problem_of((1, "k * X")), subject, 0, lower=[-5], upper=[5])


def test_a_barrier_is_not_checked_as_one_polynomial_and_read_as_another():
    # Repeated along its axis, the one coefficient would pass as the barrier with two.
    problem = problem_of((1, "1 / (k + 0.5)"), box=(0, 2))
    assert checked(problem, "mean", 1, lower=[-0.1, -0.1]).lower <= 0
    with pytest.raises(ProofError, match="not proved to fall"):
        checked(problem, "mean", 1, lower=[-0.1])


@pytest.mark.parametrize(
    "problem",
    [
        problem_of((1, "1"), until="X >= 1 / (k + X)", box=(0, 1)),
        Problem(ARRIVAL.network, ARRIVAL.target, formula("X - Y"), ranges=(Range("Y", Fraction(0), Fraction(2)),)),
    ],
)
def test_a_condition_that_no_end_of_the_range_brackets_is_refused(problem):
    with pytest.raises(ProofError):
        bracketing(problem, True)


def test_only_an_argument_that_reads_enclosures_holds_throughout_a_box():
    with pytest.raises(ProofError, match="does not hold throughout"):
        Checker(ARRIVAL).check({"kind": "throughout", "proof": {"kind": "states"}})
