"""Stretches whose errors are large enough to see: wide starts, kinks and low degrees."""

import math
from fractions import Fraction

import pytest
from brute import formula
from flint import arb, arb_series, ctx

from sbmlbound.kernel.exact import course
from sbmlbound.kernel.exact.course import Moment, Stretch
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.expression import ZERO, Count, replace_counts
from sbmlbound.kernel.model.schedule import ELAPSED, TIME, Phase, Signal

FLOW = Count("@flow")


def timed(text):
    """X is the time, Y the flow, and Z the time since the phase began."""
    return replace_counts(formula(text), lambda leaf: {"X": TIME, "Y": FLOW, "Z": ELAPSED}[leaf.species])


@pytest.mark.parametrize(
    ("text", "true"),
    [("exp(X)", math.exp), ("Z^3", lambda t: (t - 1) ** 3), ("(X - 9 / 4)^6", lambda t: (t - 2.25) ** 6)],
)
@pytest.mark.parametrize("degree", [0, 1, 2, 5])
def test_an_expansion_of_low_degree_holds_its_formula_late_in_a_phase(text, true, degree):
    stretch = Stretch(Moment(Fraction(2), Phase(Fraction(1)), Fraction(1)), Fraction(5, 2))
    coefficients, remainder = stretch.expand(timed(text), degree)
    for s in (0, 0.25, 0.5, 1):
        assert abs(true(2 + s / 2) - sum(c * s**n for n, c in enumerate(coefficients))) <= remainder + 1e-12
    assert stretch.span(ELAPSED) == (1, Fraction(3, 2))


@pytest.mark.parametrize(
    ("slope", "solution"),
    [
        ("Y * Y / 8", lambda start, t: start / (1 - start * t / 8)),
        ("exp(Y - 3)", lambda start, t: 3 - math.log(math.exp(3 - start) - t)),
        ("abs(X - 1 / 8)", lambda start, t: start + (1 / 64 + (t - 1 / 8) * abs(t - 1 / 8)) / 2),
    ],
)
@pytest.mark.parametrize("radius", [0, 0.25])
def test_a_flow_is_enclosed_from_both_ends_of_its_starting_ball(slope, solution, radius):
    phase = Phase(Fraction(0), (Signal(FLOW.species, ZERO, timed(slope)),))
    stretch = Stretch(Moment(phase=phase, flows={FLOW.species: arb(2, radius)}), Fraction(1, 4))
    (low, high), (coefficients, remainder) = stretch.span(FLOW), stretch.expand(FLOW, 6)
    for start in (2 - radius, 2 + radius):
        assert stretch.following.flows[FLOW.species].overlaps(arb(solution(start, 1 / 4), 1e-12))
        for s in (0, 0.5, 1):
            assert low - 1e-12 <= (value := solution(start, s / 4)) <= high + 1e-12
            assert abs(value - sum(c * s**n for n, c in enumerate(coefficients))) <= remainder + 1e-12


def test_a_formula_too_large_for_a_float_has_no_expansion():
    with pytest.raises(UndefinedError):
        Stretch(Moment(), Fraction(1)).expand(timed("exp(1000 + X)"), 2)


def test_terms_that_a_series_lacks_are_not_taken_for_zero():
    with pytest.raises(UndefinedError):
        course._coefficients(timed("exp(X)"), ((TIME.species, 0, 1),), [arb_series([0, 1], prec=2)], 3)


def test_a_size_is_rounded_up_from_the_far_end_of_its_ball(monkeypatch):
    monkeypatch.setattr(ctx, "prec", 128)
    assert course._above(arb(-3, 1)) >= 4
    assert course._above(arb(1) / 3) >= Fraction(1, 3)
