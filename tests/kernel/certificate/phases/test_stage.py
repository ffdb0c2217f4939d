"""One stage against closed forms, where the error that it declares is really there."""

import math
from fractions import Fraction

import numpy as np
import pytest
from phases_by_hand import BUDGET, CRUMB, exp, is_within, listing_of, problem_of, steady_jumps, with_real_error

from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.phases import stage
from sbmlbound.kernel.certificate.phases.run import Run
from sbmlbound.kernel.certificate.phases.stage import DEGREE, LIVE, Laws, follow

NO_LAWS = Laws(np.zeros((0, DEGREE + 1)), np.zeros(0), np.zeros(0, bool))
MANY = 100_000


def followed(jumps, mass, length=1, negligible=1e-14, laws=NO_LAWS):
    return follow(jumps, jumps.places, laws, np.array(mass, float), Fraction(length), negligible, BUDGET)


def decay(*coefficients, remainder=0.0, weight=1.0, mass=1.0, **options):
    """One state, which is left at a rate that is a polynomial in time."""
    jumps = steady_jumps([0], [TARGET], [weight])
    jumps.law[:] = 0
    row = np.array([[*coefficients, *[0.0] * (DEGREE + 1 - len(coefficients))]])
    return followed(jumps, [mass], laws=Laws(row, np.array([remainder]), np.zeros(1, bool)), **options)


def holds(found, value, true):
    return is_within(value, true, found.error, found.slack)


@pytest.mark.parametrize("negligible", [1e-3, 1e-20])
@pytest.mark.parametrize("coefficients", [(2.0,), (0.5, 3.0), (2.0, -1.0, *[0.0] * (DEGREE - 2), 0.25)])
def test_a_rate_that_varies_is_followed_within_the_slack(coefficients, negligible):
    found = decay(*coefficients, negligible=negligible)
    left = exp(-sum(Fraction(value) / (power + 1) for power, value in enumerate(coefficients)))
    assert holds(found, found.mass[0], left) and holds(found, found.totals[0, TARGET], 1 - left)
    assert found.slack < max(1e-10, 100 * negligible)


def test_the_error_covers_a_sum_over_many_jumps_into_one_state():
    found = followed(steady_jumps([0] * (MANY + 1), [1] * (MANY + 1), [0.5] + [CRUMB / 2] * MANY), [1, 0])
    assert holds(found, found.mass[1], 1 - exp(-(1 + MANY * Fraction(CRUMB)) / 2))


def test_the_error_covers_a_sum_over_many_states():
    found = followed(steady_jumps([], [], []), [1.0] + [CRUMB] * MANY)
    assert holds(found, found.totals[0, LIVE], 1 + MANY * Fraction(CRUMB))


def test_the_error_covers_a_sum_over_many_exits():
    # Every state is left at the rate 1/2: the first by one jump, and the others by many, whose flows are lost.
    states, each = 4000, 32
    sources = np.append(0, np.repeat(np.arange(1, states + 1), each))
    jumps = steady_jumps(sources, np.full(len(sources), TARGET), np.where(sources, 0.5 / each, 0.5))
    found = followed(jumps, [1.0] + [each * CRUMB] * states)
    assert holds(found, found.totals[0, TARGET], (1 + states * each * Fraction(CRUMB)) * (1 - exp(-0.5)))


@pytest.mark.parametrize("table", ["chances", "tails"])
@pytest.mark.parametrize("varies", [False, True])
def test_the_error_covers_that_of_poissons_tables(monkeypatch, table, varies):
    monkeypatch.setattr(stage, table, with_real_error(getattr(stage, table), 1.001))
    found = decay(0.5) if varies else followed(steady_jumps([0], [TARGET], [0.5]), [1])
    assert holds(found, found.mass[0], exp(-0.5)) and holds(found, found.totals[1, LIVE], 2 * (1 - exp(-0.5)))


def test_the_slack_covers_mass_that_is_flushed_to_0():
    found = followed(steady_jumps([], [], []), [1e-251])
    assert holds(found, found.mass[0], Fraction(1e-251))


def test_the_slack_covers_a_tiny_law_times_a_tiny_mass_under_a_vast_weight():
    found = decay(1e-99, weight=1e99, mass=1e-240)
    assert holds(found, found.totals[0, TARGET], Fraction(1e-240) * (1 - exp(-Fraction(1e-99) * Fraction(1e99))))


@pytest.mark.parametrize("peak", range(8))
def test_the_greatest_mixture_of_norms_is_bounded_at_every_time(peak):
    def chance(number, mean):
        return math.exp(-mean) * mean**number / math.factorial(number)

    norms, clock = np.eye(8)[peak], 3.9
    found = stage._greatest(norms, np.array([chance(number, clock) for number in range(8)]), clock)
    assert found >= max(chance(peak, mean) for mean in np.linspace(0, clock, 40).tolist())


@pytest.mark.parametrize("coefficients", [(1.0, -2.0), (0.0, -1.0, 1.0), (1.0, *[0.0] * (DEGREE - 1), -2.0)])
def test_a_polynomial_is_nowhere_below_its_least(coefficients):
    values = (sum(Fraction(c) * Fraction(n, 8) ** power for power, c in enumerate(coefficients)) for n in range(9))
    assert stage._least(coefficients) <= min(values)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: followed(steady_jumps([], [], []), [1], length=Fraction(1, 10**400)),
        lambda: followed(steady_jumps([0], [TARGET], [0.5], error=0.01), [1]),
        lambda: decay(1.0, remainder=5.0),
    ],
    ids=["a length that underflows", "a rough rate", "a rough law"],
)
def test_a_stage_beyond_the_reach_of_floats_is_refused(attempt):
    with pytest.raises(PrecisionError):
        attempt()


def test_a_law_that_might_overflow_is_an_escape():
    problem = problem_of({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "2^340 * t"})])
    run = Run.start(problem, 1e-20, BUDGET).advance(Fraction(1), listing_of(problem, [0]), BUDGET)
    assert run.detail.stranded.tolist() == [1.0]
