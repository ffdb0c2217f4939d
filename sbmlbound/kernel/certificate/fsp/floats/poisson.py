"""The chance that a Poisson variable is k, or at least k, for every k up to some number."""

import math
from fractions import Fraction

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats

# The absolute error of each value, besides its relative one.
TAIL_ERROR = 1e-290


def reach(mean: float) -> int:
    """By Bernstein's inequality, less than e⁻⁷⁰⁰ lies farther than this from the mean, on either side."""
    return math.ceil(40 * math.sqrt(mean)) + 502


def tails(mean: Fraction, count: int) -> tuple[Floats, float]:
    """P(N ≥ k) for k below `count`, and their error."""
    return _tabulated(mean, count, cumulative=True)


def chances(mean: Fraction, count: int) -> tuple[Floats, float]:
    """P(N = k) for k below `count`, and their error."""
    return _tabulated(mean, count, cumulative=False)


def _tabulated(mean: Fraction, count: int, cumulative: bool) -> tuple[Floats, float]:
    # A greater mean only brings these values closer to their limit.
    rate = float(min(mean, Fraction(10**30)))
    mode, half = int(rate), reach(rate)
    result = np.full(count, float(cumulative))
    if mode - half >= count:
        return result, 0.0
    first = max(0, mode - half)
    with np.errstate(under="ignore"):
        below = np.cumprod(np.arange(mode, first, -1) / rate) if mode else np.empty(0)
        above = np.cumprod(rate / np.arange(mode + 1, mode + half + 1))
        weights = np.concatenate([below[::-1], [1.0], above])
        sums = np.cumsum(weights[::-1])[::-1]
        window = ((sums if cumulative else weights) / sums[0])[: count - first]
    result[first:] = 0.0
    result[first : first + len(window)] = window
    # A weight takes three roundings a step from the mode, and a sum has up to 2 · half + 1 terms. There are two sums.
    return result, (10 * half + 4) * UNIT
