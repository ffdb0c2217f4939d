"""A sensitivity, from the proved answers at two values of a parameter."""

import math
from fractions import Fraction

from sbmlbound.kernel.certificate.conclusion import ANYTHING, Interval
from sbmlbound.kernel.certificate.facts import round_down, round_up
from sbmlbound.kernel.exact.transcendental import enclose_function

FACTOR = Fraction(101, 100)


def log_slope(above: Interval, below: Interval) -> Interval:
    """ln(above / below) / (2 ln FACTOR). Without a proof that both have one sign, it may have no value at all."""
    if above.upper < 0 and below.upper < 0:
        above, below = Interval(-above.upper, -above.lower), Interval(-below.upper, -below.lower)
    if not (0 < above.lower < math.inf and 0 < below.lower < math.inf) or above.upper == below.upper == math.inf:
        return ANYTHING
    lower = -math.inf if below.upper == math.inf else round_down(min(_slopes(above.lower, below.upper)))
    upper = math.inf if above.upper == math.inf else round_up(max(_slopes(above.upper, below.lower)))
    return Interval(lower, upper)


def _slopes(above: float, below: float) -> list[Fraction]:
    ratio = Fraction(above) / Fraction(below)
    rises, runs = enclose_function("ln", (ratio, ratio)), enclose_function("ln", (FACTOR**2, FACTOR**2))
    return [Fraction(rise) / Fraction(run) for rise in rises for run in runs]
