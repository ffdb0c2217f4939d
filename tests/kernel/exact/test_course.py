"""Expansions in time hold the closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from timed_oracle import formula, scheduled

from sbmlbound.kernel.exact.course import Moment, Stretch, spelled_out
from sbmlbound.kernel.exact.transcendental import UndefinedError

SIGNALS = [
    ("1 + sin(3 * t)", lambda t: 1 + math.sin(3 * t)),
    ("abs(t - 0.7)", lambda t: abs(t - 0.7)),
    ("floor(3 * t)", lambda t: math.floor(3 * t)),
    ("t^0.5", math.sqrt),
    ("2 * t", lambda t: 2 * t),
    ((1, "k / 2"), lambda t: math.exp(t / 2)),
    ((0.1, "k * (1 - k)"), lambda t: 1 / (1 + 9 * math.exp(-t))),
    ((0, "abs(t - 1)"), lambda t: (1 + (t - 1) * abs(t - 1)) / 2),
    ((1, "-3 * max(k, 0.5)"), lambda t: max(math.exp(-3 * t), 0.5) - 1.5 * max(0, t - math.log(2) / 3)),
]


def entered(settings):
    [phase] = scheduled({"X": 0}, [], [(0, settings)]).schedule.phases
    return Moment().entering(phase)


@given(st.sampled_from(SIGNALS), st.lists(st.integers(1, 20), min_size=1, max_size=6), st.integers(0, 9))
def test_a_formula_is_within_its_remainder(signal, lengths, degree):
    moment = entered({"k": signal[0]})
    rate = spelled_out(formula("X / (X + 5 + k)", ["k"]), moment.phase)
    for length in lengths:
        try:
            stretch = Stretch(moment, moment.time + Fraction(length, 100))
            found = stretch.expand(rate, degree, {"X": 3})
        except UndefinedError:
            # Across a kink, the tube of a long stretch may grow too wide to use.
            assert "max" in str(signal[0])
            return
        for share in np.linspace(0, 0.999, 7):
            true = 3 / (8 + signal[1](float(moment.time) + share * length / 100 + 1e-15))
            assert (
                abs(np.polyval(found.coefficients[::-1], share) - true)
                <= found.remainder + 1e-8 * (signal[0] == "t^0.5") + 1e-14
            )
        moment = stretch.following


def test_a_smooth_formula_is_known_to_rounding():
    moment = entered({"k": "exp(-t) * (2 + cos(t))"})
    assert Stretch(moment, Fraction(1, 4)).expand(spelled_out(formula("k", ["k"]), moment.phase), 10).remainder < 1e-14


def test_a_decay_stays_accurate_over_many_half_lives():
    moment = entered({"gut": (1, "-gut"), "blood": (0, "gut - blood")})
    for time in range(1, 121):
        moment = Stretch(moment, Fraction(time, 2)).following
    ball = moment.flows["@blood"] * math.exp(60)
    assert abs(float(ball.mid()) - 60) <= float(ball.rad()) + 1e-12 < 1e-6


@pytest.mark.parametrize("signal", ["1 / (t - 1)", "ln(1.5 - t)", "factorial(t)", (1, "k^2")])
def test_a_signal_with_no_value_is_refused(signal):
    moment = entered({"k": signal})
    with pytest.raises(UndefinedError):
        Stretch(moment, Fraction(2)).expand(spelled_out(formula("k", ["k"]), moment.phase), 4)
