"""Errors become bounds, and bounds become facts, on the safe side of exact arithmetic."""

import math
from fractions import Fraction

import pytest

from sbmlbound.kernel.certificate.fsp.floats.rounding import Enclosure, PrecisionError, exact_bounds, widen

THIRD, TENTH = Fraction(1, 3), Fraction(1, 10)  # the nearest float lies below one, and above the other


@pytest.mark.parametrize("error", [0.0, 1e-17, 3e-16, 1e-9, 0.2])
@pytest.mark.parametrize("value", [0.0, 1e-300, 0.1, 1.0, 3e200])
def test_widened_bounds_hold_all_that_the_error_and_underflow_allow(value, error):
    (low, high), shrink, underflow = exact_bounds(value, error), 1 - Fraction(error), Fraction(1, 10**295)
    assert 0 <= low <= max(0, Fraction(value) * shrink - underflow) and high >= Fraction(value) / shrink + underflow


@pytest.mark.parametrize(("value", "error"), [(1.0, 2.0), (1.0, math.nan), (math.inf, 0.0), (math.nan, 0.0)])
def test_what_cannot_be_bounded_is_refused(value, error):
    with pytest.raises(PrecisionError):
        widen(value, error)


@pytest.mark.parametrize("value", [THIRD, TENTH])
def test_each_part_of_an_enclosure_is_rounded_to_its_safe_side(value):
    found = Enclosure.of("mean", Fraction(9), value, value, value, value)
    assert max(found.lower, found.stranded) < value < min(found.upper, found.escape)
    assert found.fact.lower < value and found.fact.upper > 2 * value


def test_a_discount_raises_a_mean_by_the_paths_that_cannot_return():
    """Paths that count for 2 escape, and would count for 3 more at the horizon. At most a quarter return."""
    fact = Enclosure("mean", Fraction(9), 2.0, 2.0, 3.0, 3.0).discounted(Fraction(1, 4)).fact
    assert (fact.lower, fact.upper) == (2 + 3 * 3 / 4, 2 + 3)
