"""The chance of each tick at a time, against the closed form of a birth process."""

import math
from fractions import Fraction

import flint
import numpy as np
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats import poisson
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, PrecisionError
from sbmlbound.kernel.certificate.fsp.window import calendar, clock

pytestmark = pytest.mark.usefixtures("interpreter")
# A step rounds the chance to move, whose error the chance to stay has 16 times, then a difference, a product and a sum.
STEP_ERROR = 19 * UNIT


def under_way(rates, time, power=0):
    """For each of these different rates, the chance of its tick at the time, or its integral against d(t ** power)."""

    def integral(rate):
        decay = (-rate * end).exp()
        return (decay, (1 - decay) / rate, 2 * (1 - decay * (1 + rate * end)) / rate**2)[power]

    with flint.ctx.workprec(600):
        end, terms, found = flint.arb(time.numerator) / time.denominator, [], []
        rates = [*map(flint.arb, rates)]
        integrals = [*map(integral, rates)]
        for tick, rate in enumerate(rates):
            terms = [term * rates[tick - 1] / (rate - own) for term, own in zip(terms, rates, strict=False)]
            terms.append(-sum(terms) if terms else flint.arb(1))
            mantissa, exponent = sum(a * b for a, b in zip(terms, integrals, strict=False)).mid().man_exp()
            found.append(int(mantissa) * Fraction(2) ** int(exponent))
    return found


def true_means(rates, series, time, power):
    chances = under_way(rates, time, power)
    chances.append(time**power - sum(chances))
    return [sum(Fraction(value) * chance for value, chance in zip(row, chances, strict=True)) for row in series]


@pytest.mark.parametrize(
    ("rates", "horizon"), [([3.0, 0.7, 5.0, 1.1, 4.0, 2.5, 3.5, 6.0, 4.5], 3), ([40.0, 0.1, 35.0, 0.2], 4), ([2.0], 1)]
)
def test_the_means_of_the_series_are_enclosed_tightly(rates, horizon, monkeypatch):
    monkeypatch.setattr(clock, "CHUNK_STEPS", 7)
    series = np.random.default_rng(0).random((4, len(rates) + 1))
    timer = clock.Clock(np.array(rates), series, Fraction(horizon), Budget())
    for time in (Fraction(horizon), Fraction(1, 3)):
        for power in range(3):
            means = true_means(rates, series, time, power)
            for (low, high), true in zip(timer.gathered(power, time), means, strict=True):
                assert low <= true <= high < low * (1 + 1e-10)


def test_a_long_wait_pays_for_the_roundings_of_each_step():
    (low, high), *_ = clock.Clock(np.ones(1), np.ones((4, 2)), Fraction(2400), Budget()).gathered(0, Fraction(2400))
    assert 1 - 1e-9 < low <= 1 - 2400 * STEP_ERROR and high >= 1 + 2400 * STEP_ERROR


def test_what_is_cut_at_every_step_is_paid_for():
    rates, series, time = [9e-31, 1.0], np.tile([0.0, 1.0, 1.0], (4, 1)), Fraction(100)
    timer = clock.Clock(np.array(rates), series, time, Budget())
    for power in range(3):
        assert timer.gathered(power, time)[0][1] >= true_means(rates, series, time, power)[0]


@pytest.mark.parametrize(("relative", "absolute"), [(1e-3, 0.0), (0.0, 1e-9)])
def test_the_errors_of_the_poisson_weights_are_paid_for(relative, absolute, monkeypatch):
    def spoiled(function, side):
        return lambda *arguments: (function(*arguments)[0] * (1 + side * relative / 2) + side * absolute, relative)

    monkeypatch.setattr(clock, "TAIL_ERROR", absolute)
    timer = clock.Clock(np.ones(1), np.ones((4, 2)), time := Fraction(1, 4), Budget())
    for side in (1, -1):
        monkeypatch.setattr(clock, "chances", spoiled(poisson.chances, side))
        monkeypatch.setattr(clock, "tails", spoiled(poisson.tails, side))
        for power in range(3):
            low, high = timer.gathered(power, time)[0]
            assert low <= time**power <= high


@pytest.mark.parametrize(
    ("rates", "times"),
    [
        ([1.0, 0.3, 4.0, 0.05, 2.0, 5.0, 0.7], ["0", "1/2", "3", "30"]),
        ([1 + tick / 64 for tick in range(45)], ["1/100", "1"]),
        ([0.001, 1.0], ["100", "1600"]),
        ([10.0, *(1 + tick / 64 for tick in range(32)), 1e-40], ["2"]),
    ],
)
def test_a_calendar_gives_the_chance_of_each_tick_until_none_counts(rates, times):
    times = [*map(Fraction, times)]
    dates = calendar.Calendar(times)
    found = np.array([dates.tick(rate, Budget()) for rate in rates])
    for time, column in zip(times, found.T, strict=True):
        chances = under_way(rates, time)
        for tick, chance in enumerate(column.tolist()):
            if math.isnan(chance):
                assert 1 - sum(chances[:tick]) < 1e-25
            else:
                assert Fraction(chance) * (1 - Fraction(dates.error)) <= chances[tick] + Fraction(1, 10**150)
                assert chance >= chances[tick] * (1 - 1e-9) - 1e-25


@pytest.mark.parametrize("declared", [0.0, 1e-3])
def test_the_error_of_a_calendar_covers_its_weights_and_its_steps(declared, monkeypatch):
    monkeypatch.setattr(calendar, "chances", lambda *arguments: (poisson.chances(*arguments)[0], declared))
    dates = calendar.Calendar([Fraction(100)])
    dates.tick(1.0, Budget())
    assert dates.error >= declared + 100 * STEP_ERROR


def test_too_many_steps_are_refused_before_they_take_memory():
    time, budget = Fraction(10**9), Budget(memory_bytes=1e9)
    with pytest.raises(PrecisionError, match="too fast"):
        clock.Clock(np.ones(1), np.ones((4, 2)), time, budget)
    with pytest.raises(PrecisionError, match="too fast"):
        calendar.Calendar([time]).tick(1.0, budget)
