"""Means at given times by listed states, against closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
from oracle import network
from scipy import stats
from scipy.linalg import expm
from timed_oracle import formula, scheduled

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.masses import method
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.settings import Settings

RTOL = 1e-6
SETTINGS = Settings(method="states", rtol=RTOL, time_limit=600)
POISSON = network({"X": 0}, ({"X": 1}, "10"), ({"X": -1}, "X"))


def ask(chain, formulas, times, until=None, **parts):
    horizons, target = tuple(Fraction(str(time)) for time in times), FALSE if until is None else formula(until)
    return Question(chain, "expect", target, horizons=horizons, formulas=tuple(map(formula, formulas)), **parts)


def followed(asked):
    """By this method alone, since closed moment equations would answer many of these first."""
    search = Search(Ledger(asked), SETTINGS)
    measures = ("probability",) * asked.conditional
    list(method.refine(search, Goal(measures, asked.horizons, RTOL / 4, more=asked.expectations(asked.horizons[0]))))
    return search


def assert_values(intervals, values):
    for (lower, upper), value in zip(intervals, values, strict=True):
        assert lower - 1e-11 * abs(value) <= value <= upper + 1e-11 * abs(value)
        assert upper - lower <= RTOL * abs(value)


def test_the_moments_of_a_poisson_count_and_a_formula_of_either_sign():
    means = [10 * (1 - math.exp(-time)) for time in (0.01, 1, 5)]
    search = followed(ask(POISSON, ["X", "X^2", "3 - X"], [0.01, 1, 5]))
    assert_values(search.intervals, [value for m in means for value in (m, m + m * m, 3 - m)])


def test_a_histogram_keeps_the_relative_accuracy_of_its_rare_bars():
    search = followed(ask(POISSON, [f"X == {count}" for count in range(70)], [1]))
    assert_values(search.intervals, stats.poisson.pmf(range(70), 10 * (1 - math.exp(-1))))


def telegraph(speed):
    switching = ({"Y": 1}, f"{speed} * (1 - Y)"), ({"Y": -1}, f"{2 * speed} * Y")
    return network({"X": 0, "Y": 0}, *switching, ({"X": 1}, "6 * Y"), ({"X": -1}, "X / 2"))


@pytest.mark.parametrize("speed", [1, 10**6])
def test_the_telegraph_moments_however_stiff_and_from_the_stored_proof(speed):
    # Of 1, Y, X, XY and X².
    on, fast = speed, 3 * speed
    equations = [
        [0, 0, 0, 0, 0],
        [on, -fast, 0, 0, 0],
        [0, 6, -0.5, 0, 0],
        [0, 6, on, -fast - 0.5, 0],
        [0, 6, 0.5, 12, -1],
    ]
    moments = expm(4 * np.array(equations, dtype=float))[:, 0]
    search = followed(ask(telegraph(speed), ["X", "X^2"], [4]))
    for (lower, upper), value in zip(search.intervals, moments[[2, 4]], strict=True):
        assert value * (1 - RTOL) < lower < value * (1 + 1e-8) and value * (1 - 1e-8) < upper < value * (1 + RTOL)
    afresh = {fact for proof in search.ledger.proofs() for fact in Checker(search.problem).check(proof).facts}
    assert afresh == set(search.ledger.facts)


def test_a_rate_that_reads_time_and_a_dose():
    chain = scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "2 * t"}), (1, {"X": "X + 3"})])
    assert_values(followed(ask(chain, ["X"], [0.5, 1, 2])).intervals, [0.25, 4, 7])
    assert_values(followed(ask(chain, ["X"], [1, 2], accumulated=True)).intervals, [1 / 3, 8 / 3 + 3])


def test_a_path_that_has_arrived_keeps_its_counts_and_gathers_no_more():
    chain = scheduled({"X": 1}, [({"X": 2}, "1"), ({"X": 4}, "1")], [(0, {}), (1, {"X": "X + 0 * X"}), (3, {"X": 0})])
    waiting = math.exp(-4)
    assert_values(followed(ask(chain, ["X"], [2], "X >= 2")).intervals, [waiting + 4 * (1 - waiting)])
    assert_values(followed(ask(chain, ["X"], [3], "X >= 2")).intervals, [4 * (1 - math.exp(-6))])
    assert_values(followed(ask(chain, ["X"], [2], "X >= 2", conditional=True)).intervals, [4])
    assert_values(followed(ask(chain, ["X"], [2], "X >= 2", accumulated=True)).intervals, [(1 - waiting) / 2])


def test_what_cannot_vary_is_exact():
    pairs = network({"X": 6, "Y": 0}, ({"X": -2, "Y": 1}, "X * (X - 1)"), ({"X": 2, "Y": -1}, "Y"))
    assert followed(ask(pairs, ["X + 2 * Y", "X == 3"], [0, 2])).intervals == ((6, 6), (0, 0)) * 2


def test_a_mean_that_is_0_by_symmetry_ends_at_the_rounding_error():
    walks = network({"X": 0, "Y": 0}, ({"X": 1}, "1 / (1 + Y)"), ({"Y": 1}, "1 / (1 + X)"))
    search = followed(ask(walks, ["X - Y"], [1]))
    [(lower, upper)] = search.intervals
    assert -1e-9 < lower < 0 < upper < 1e-9


def test_a_formula_with_no_value_at_a_reachable_state_is_an_error():
    with pytest.raises(ConditionError, match="no value at X = 0"):
        followed(ask(network({"X": 3}, ({"X": -1}, "X")), ["1 / X"], [1]))


def test_a_chain_that_explodes_gets_no_finite_mean():
    search = followed(ask(network({"X": 1}, ({"X": 1}, "X^2")), ["X", "X == 1"], [1]))
    mean, unchanged = search.intervals
    assert mean.upper == math.inf and math.exp(-1) - 1e-6 < unchanged.lower <= math.exp(-1) <= unchanged.upper
    assert "no fewer leave" in " ".join(search.obstacles)


def test_a_passage_with_a_horizon_from_rest_runs_the_schedule_from_time_0():
    resting = network({"X": 0}, ({"X": 1}, "1"), ({"X": -1}, "X"))
    chain = scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": 0}), (1, {"k": 2})])
    asked = Question(chain, "probability", formula("X >= 3"), horizons=(Fraction(1, 2), Fraction(2)), resting=resting)
    assert_values(answer(asked, SETTINGS).intervals, stats.poisson.sf(2, [1, 3]))


def test_a_late_clock_does_not_draw_the_start_again():
    chain = scheduled({"X": 0}, [({"X": 1}, "1")], [(0, {"X": ("drawn", "binomial", 1, "1/2")})])
    asked = Question(chain, "probability", formula("X >= 4"), horizons=(Fraction(1),), after=formula("X >= 2"))
    assert_values(answer(asked, SETTINGS).intervals, [stats.poisson.sf(1, 1)])


def test_a_late_clock_under_changing_rules_points_to_the_estimate():
    chain = scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": 1}), (1, {"k": 2})])
    asked = Question(chain, "probability", formula("X >= 4"), horizons=(Fraction(1),), after=formula("X >= 2"))
    outcome = answer(asked, SETTINGS)
    assert outcome.status == "wide" and "estimate" in " ".join(outcome.reasons)
