"""From the sums of the ticks to bounds. The sums are worked out by hand, and then spoiled within their error."""

import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.window import check
from sbmlbound.kernel.certificate.fsp.window.tick import ARRIVALS, DELAYED, LOSSES, STATES, SUMS, TIME

pytestmark = pytest.mark.usefixtures("interpreter")
MEASURES = ["probability", "mean", "second_moment"]


def facts(sums, clock, horizons, error=0.0):
    run = SimpleNamespace(sums=sums, clocks=[clock] * len(sums), error=error)
    found = check._facts(run, MEASURES, horizons, SimpleNamespace(budget=Budget()))
    return {(fact.measure, fact.horizon): fact for fact in found}


def one_jump(clock, chance, factor=1.0, states=4):
    """The chain jumps once, at the rate 1, and arrives with this chance or is lost. The clock is no faster."""
    sums = np.zeros((2, SUMS))
    sums[0, [TIME, DELAYED]], sums[1, [ARRIVALS, LOSSES]] = (1, 1 - clock), (chance, 1 - chance)
    sums *= factor
    sums[:, STATES] = states
    return sums


def truths(chance, horizon):
    if horizon is None:
        return chance, *((1, 2) if chance == 1 else (math.inf, math.inf))
    late = math.exp(-horizon)
    arriving = 1 - late, 1 - late, 2 * (1 - late * (1 + horizon))
    return tuple(chance * arriving[power] + (1 - chance) * horizon**power * (power > 0) for power in range(3))


@pytest.mark.parametrize("chance", [1, 0.75])
@pytest.mark.parametrize("clock", [1, 0.1])
def test_exact_sums_give_true_bounds_which_are_narrow_if_nothing_is_delayed(clock, chance):
    horizons = [Fraction(1, 2), Fraction(12), None]
    found = facts(one_jump(clock, chance), clock, horizons)
    for horizon in horizons:
        for measure, true in zip(MEASURES, truths(chance, horizon), strict=True):
            fact = found[measure, horizon]
            assert fact.lower <= true <= fact.upper
            if clock == 1 and (horizon or measure == "probability"):
                assert fact.upper - fact.lower < 1e-8
    assert found["probability", 12].upper < chance + 1e-8
    assert chance < 1 or found["mean", 12].upper < 1 + 1e-8


@pytest.mark.parametrize("factor", [1 - 1e-3, 1 + 1e-3])
@pytest.mark.parametrize(("error", "states"), [(1e-3, 4), (0.0, 1e13)])
def test_the_errors_of_the_mass_and_of_a_sum_over_many_states_are_paid_for(factor, error, states, monkeypatch):
    given = []

    def clock(rates, series, *_):
        given.append(series)
        return SimpleNamespace(gathered=lambda *_: [(Fraction(0), Fraction(10**6))] * 4)

    monkeypatch.setattr(check, "Clock", clock)
    for chance in (1, 0.75):
        found = facts(one_jump(0.25, chance, factor, states), 0.25, [Fraction(2), None], error)
        for measure, true in zip(MEASURES, truths(chance, None), strict=True):
            assert found[measure, None].lower <= true <= found[measure, None].upper
    arrived, waiting, delayed, ever_delayed = given[-1]
    assert (arrived <= [0, 0.75, 0.75]).all() and (waiting <= [1, 0.25, 0.25]).all()
    assert (delayed >= [0.75, 0, 0]).all() and (ever_delayed >= 0.75).all()


def test_a_sum_over_many_ticks_pays_for_each_rounding():
    sums = np.zeros((1001, SUMS))
    sums[:, TIME] = [1, *[1.01 * 2.0**-53] * 1000]  # each addition rounds up, by nearly as much again
    assert facts(sums, 1.0, [None])["mean", None].lower <= sum(map(Fraction, sums[:, TIME]))
