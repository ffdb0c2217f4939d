"""One stage against closed forms, where the error that it declares is really there."""

import math
from fractions import Fraction

import numpy as np
import pytest
from phases_by_hand import BUDGET, CRUMB, exp, is_within, listing_of, problem_of, steady_jumps, with_real_error
from scipy.integrate import quad

from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET
from sbmlbound.kernel.certificate.fsp.floats.poisson import TAIL_ERROR
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, PrecisionError
from sbmlbound.kernel.certificate.phases import stage
from sbmlbound.kernel.certificate.phases.run import Run
from sbmlbound.kernel.certificate.phases.stage import COLUMNS, DEGREE, LIVE, NORM, Laws, follow

NO_LAWS = Laws(np.zeros((0, DEGREE + 1)), np.zeros(0), np.zeros(0, bool))
MANY = 100_000


def followed(jumps, mass, length=1, negligible=1e-14, laws=NO_LAWS):
    return follow(jumps, jumps.places, laws, np.array(mass, float), Fraction(length), negligible, BUDGET)


def law(*coefficients, remainder=0.0):
    row = np.array([[*coefficients, *[0.0] * (DEGREE + 1 - len(coefficients))]])
    return Laws(row, np.array([remainder]), np.zeros(1, bool))


def decay(*coefficients, remainder=0.0, weight=1.0, mass=1.0, **options):
    """One state, which is left at a rate that is a polynomial in time."""
    jumps = steady_jumps([0], [TARGET], [weight])
    jumps.law[:] = 0
    return followed(jumps, [mass], laws=law(*coefficients, remainder=remainder), **options)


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
    found = followed(steady_jumps([], [], []), [9e-251] * 200, negligible=1e-3)
    assert holds(found, found.totals[0, LIVE], 200 * Fraction(9e-251))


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


@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize("place", [TARGET, 0])
def test_the_slack_covers_the_steps_that_are_left_out_after_all_mass_has_moved(varies, place):
    jumps = steady_jumps([1], [place], [20.0])
    jumps.law[:] = 0 if varies else -1
    found = followed(jumps, [0, 1, 0], negligible=1e-3, laws=law(1.0))
    assert holds(found, found.totals[0, TARGET] + found.mass[0], 1 - exp(-20))


@pytest.mark.parametrize("true", [0.49, 0.51])
def test_the_slack_covers_a_law_that_is_off_by_its_remainder(true):
    jumps = steady_jumps([0], [TARGET], [1.0])
    jumps.law[:] = 0
    found = followed(jumps, [1, 0], laws=law(0.5, remainder=0.01))
    assert holds(found, found.mass[0], exp(-true))


def test_the_occupation_is_the_mean_mass():
    found = followed(steady_jumps([0], [TARGET], [0.5]), [1])
    assert holds(found, found.occupation[0], 2 * (1 - exp(-0.5)))


def test_the_slack_covers_what_underflows_in_poissons_chances_where_the_vectors_grow_vast(monkeypatch):
    def floored(mean, count, chances=stage.chances):
        values, error = chances(mean, count)
        return values + TAIL_ERROR, error

    monkeypatch.setattr(stage, "chances", floored)
    mass = 1e-240
    found = decay(*[0.0] * DEGREE, 0.875, mass=mass, negligible=1e-130)
    assert found.sums[:, NORM].max() > 1e100
    left = Fraction(mass) * exp(-Fraction(7, 80))
    assert holds(found, found.mass[0], left) and holds(found, found.totals[0, TARGET], Fraction(mass) - left)


class Rounded:
    """Stands for any float, and counts the most roundings that one of its terms has been through."""

    def __init__(self, count=0):
        self.count = count

    def __mul__(self, other):
        return Rounded(self.count + getattr(other, "count", 0) + 1)

    def __add__(self, other):
        return Rounded(max(self.count, getattr(other, "count", 0)) + 1)

    def __abs__(self):
        return self

    def __le__(self, _):
        return False

    __rmul__ = __truediv__ = __rtruediv__ = __mul__
    __radd__ = __sub__ = __add__


@pytest.mark.parametrize(("sources", "places"), [([0], [1]), (range(1, 101), [0] * 100), ([0] * 100, range(1, 101))])
def test_a_step_is_charged_every_rounding_that_its_loop_makes(monkeypatch, sources, places):
    def anything(*shape, count=0):
        return np.full(shape, Rounded(count), dtype=object)

    jumps, charged, size = steady_jumps(sources, places, [0.001] * len(sources)), [], len(sources) + 1
    jumps.law[:] = 0
    # A weight is multiplied by the length, itself rounded, and divided by the clock.
    edges = ((), (), ()), (jumps.sources, jumps.places, anything(len(sources), count=3), jumps.law)
    history, step = anything(DEGREE + 2, size), DEGREE
    states, tables = (history, *anything(4, size)), anything(2, step + 2)
    loop = stage._run._function
    loop(*edges, anything(1, DEGREE + 1), states, *tables, anything(step + 1, COLUMNS), Rounded(), step, step + 1)

    monkeypatch.setattr(stage, "_run", lambda *_: None)
    monkeypatch.setattr(stage, "_residual", lambda *arguments: charged.append(arguments[4]) or 0.0)
    followed(jumps, np.zeros(size), laws=law(1.0))
    assert charged[0] >= max(each.count for each in history[step + 1]) * UNIT


@pytest.mark.parametrize("power", [0, 1, 3])
@pytest.mark.parametrize("step", range(5))
def test_the_residual_holds_what_one_vector_adds_to_it(step, power):
    steps, clock, rounding, share = 5, 2.5, 1e-3, 100.0
    beyond, one = stage.tails(Fraction(clock), steps + 6)[0], np.eye(steps)[step]

    def integral(power):
        return quad(lambda s: clock * s**power * math.exp(-clock * s) * (clock * s) ** step, 0, 1)[0] * (1 - 1e-9)

    # Mass leaves one state and enters another. The step that would take it is rounded, or is never made.
    moved = 2 * share * integral(power) / math.factorial(step) * (rounding if step + power < steps - 1 else 1)
    assert stage._residual(one, one, list(share * np.eye(4)[power]), clock, rounding, beyond) >= moved
    if step == steps - 1:  # what the exits hold is not carried further
        assert stage._residual(one, 0 * one, [0.0], clock, rounding, beyond) >= integral(0) / math.factorial(step)


def test_a_stage_goes_on_after_each_checkpoint(monkeypatch):
    monkeypatch.setattr(stage, "CHUNK_JUMPS", 100)
    found = decay(0.5, 3.0)
    assert holds(found, found.mass[0], exp(-2)) and found.slack < 1e-10
