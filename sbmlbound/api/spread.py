"""The standard deviation and the coefficient of variation that follow from proved intervals, rounded outward."""

import math
from fractions import Fraction

from sbmlbound.certificate.conclusion import Interval
from sbmlbound.certificate.facts import round_down, round_up


def standard_deviation(variance: Interval) -> Interval:
    lower, upper = map(math.sqrt, variance)
    # A square root is correctly rounded, so one step is enough.
    if lower < math.inf and Fraction(lower) ** 2 > variance.lower:
        lower = math.nextafter(lower, 0)
    if upper < math.inf and Fraction(upper) ** 2 < variance.upper:
        upper = math.nextafter(upper, math.inf)
    return Interval(lower, upper)


def coefficient_of_variation(variance: Interval, mean: Interval) -> Interval | None:
    """None unless the mean is proved positive and finite: otherwise the ratio may have no value."""
    if mean.lower == 0 or mean.upper == math.inf:
        return None
    lower, upper = standard_deviation(variance)
    return Interval(
        lower if lower == math.inf else round_down(Fraction(lower) / Fraction(mean.upper)),
        upper if upper == math.inf else round_up(Fraction(upper) / Fraction(mean.lower)),
    )
