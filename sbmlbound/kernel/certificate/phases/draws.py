"""The outcomes of a draw, and of a rounding, with their chances."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.poisson import reach
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers, in_order
from sbmlbound.kernel.exact.transcendental import Span

MAX_VALUE, MAX_OUTCOMES = 2**50, 10**6
# More than the chance of all outcomes beyond `greatest`, and of those whose chances underflow.
BEYOND = 1e-250


class Fault(Exception):
    """Completes the sentence "an event …"."""


class Outcomes(NamedTuple):
    values: Integers
    chances: Floats
    error: float = 0.0
    omitted: float = 0.0  # at least the chance of any other value, and 0 only if there is none


def _accurate(low: Fraction, high: Fraction) -> float:
    """With an error of 2u."""
    if low != high and not 0 < high - low <= low * Fraction(UNIT):
        raise Fault("gives a value that is too close to call")
    if low and not 1e-100 < low < 1e100:
        raise Fault("gives a chance that is too small for floating point")
    return float(low)


def _bounded(span: Span | None) -> tuple[Fraction, Fraction]:
    if span is None or span[0] < 0 or span[1] > MAX_VALUE:
        raise Fault(
            f"gives a value that is {'undefined' if span is None else 'negative' if span[0] < 0 else 'too large'}"
        )
    return Fraction(span[0]), Fraction(span[1])


def rounded(span: Span | None) -> Outcomes:
    low, high = _bounded(span)
    whole = math.floor(low)
    if high == whole:
        return Outcomes(np.array([whole]), np.ones(1))
    chances = _accurate(whole + 1 - high, whole + 1 - low), _accurate(low - whole, high - whole)
    return Outcomes(np.array([whole, whole + 1]), np.array(chances), 2 * UNIT)


def greatest(kind: str, mean: float) -> int:
    """Less than e⁻⁷⁰⁰ of the distribution, and of its mean, lies above this."""
    return math.ceil(760 * (1 + mean)) if kind == "geometric" else math.ceil(mean) + 2 * reach(mean)


def drawn(kind: str, spans: list[Span | None], negligible: float) -> Outcomes:
    """The n of a binomial draw is whole. Chances are products outward from the mode, divided by their sum."""
    (low, high), count = _bounded(spans[-1]), int(_bounded(spans[0])[0])
    if kind == "binomial" and high > 1:
        raise Fault("draws with a chance above 1")
    if high == 0 or (kind == "binomial" and low == 1):
        return Outcomes(np.array([count * int(low)]), np.ones(1))
    mean = float(low) * (count if kind == "binomial" else 1)
    last = min(count, greatest(kind, mean)) if kind == "binomial" else greatest(kind, mean)
    first, mode = (0, 0) if kind == "geometric" else (max(0, int(mean) - reach(mean)), min(int(mean), last))
    if last - first > MAX_OUTCOMES:
        raise Fault("draws from too many values")
    values = np.arange(first, last + 1)
    if kind == "binomial":
        ratios = _accurate(low, high) / _accurate(1 - high, 1 - low) * (count - values[:-1]) / values[1:]
    else:
        ratios = _accurate(low, high) / (values[1:] if kind == "poisson" else np.full(last, 1 + _accurate(low, high)))
    with np.errstate(under="ignore"):
        below, above = np.cumprod(1 / ratios[: mode - first][::-1])[::-1], np.cumprod(ratios[mode - first :])
        chances = np.concatenate([below, [1.0], above])
        chances /= math.fsum(chances)
    kept, error = chances > max(negligible, BEYOND / MAX_OUTCOMES / 10), (20 * len(values) + 8) * UNIT
    is_whole = kept.all() and kind == "binomial" and len(values) == count + 1
    return Outcomes(
        values[kept], chances[kept], error, 0.0 if is_whole else 2 * float(in_order(chances[~kept])) + BEYOND
    )
