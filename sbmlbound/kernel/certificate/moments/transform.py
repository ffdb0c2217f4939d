"""A function of time whose Laplace transform is rational: a sum of terms c tᵏ e^(λt), one λ for each pole."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from flint import acb, acb_poly, ctx, fmpq, fmpq_poly

from sbmlbound.kernel.certificate.facts import round_down, round_up
from sbmlbound.kernel.errors import ProofError

# Of an irreducible factor. Its roots are isolated in one call, which cannot be interrupted.
MAX_DEGREE = 70


@contextmanager
def precision(bits: int) -> Iterator[None]:
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


class Transform:
    """In lowest terms, so a mode that the start does not excite, or the formula does not see, is no pole."""

    def __init__(self, top: Any, bottom: Any) -> None:
        common = top.gcd(bottom)
        self._top, self._bottom = top // common, bottom // common
        self._terms: list[tuple[Any, list[Any]]] | None = None

    def integrated(self) -> "Transform":
        return Transform(self._top, self._bottom * fmpq_poly([0, 1]))

    def terms(self) -> list[tuple[Any, list[Any]]]:
        """Each pole λ, with the coefficients of its polynomial in t, the lowest power first."""
        if self._terms is None:
            factors = self._bottom.factor()[1]
            if any(factor.degree() > MAX_DEGREE for factor, _ in factors):
                raise ProofError("the moment equations are too large to solve exactly")
            poles = [(root, count) for factor, count in factors for root in _roots(factor)]
            most = max((count for _, count in poles), default=0)
            tops, bottoms = _taylor(self._top, most), _taylor(self._bottom, 2 * most)
            self._terms = []
            for pole, count in poles:
                # Divide the two series around the pole, after taking its power out of the denominator's.
                below, series = [each(pole) for each in bottoms[count : 2 * count]], list[Any]()
                for k in range(count):
                    series.append((tops[k](pole) - sum(series[j] * below[k - j] for j in range(k))) / below[0])
                self._terms.append((pole, [value / math.factorial(k) for k, value in enumerate(series[::-1])]))
        return self._terms

    def at(self, time: Fraction) -> tuple[float, float]:
        if time == 0 or self._bottom.degree() == 0 or (self._bottom.degree() == 1 and self._bottom[0] == 0):
            degree = self._bottom.degree()
            start = _fraction(self._top[degree - 1] / self._bottom[degree]) if degree else Fraction(0)
            return round_down(start), round_up(start)
        t = acb(fmpq(*time.as_integer_ratio()))
        value = sum((acb_poly(polynomial)(t) * (pole * t).exp() for pole, polynomial in self.terms()), acb(0)).real
        return _below(value), 0.0 - _below(-value)

    def limit(self) -> Fraction | float | None:
        """As time grows. A float is an infinity, and None is not proved to be a limit."""
        terms = self.terms()
        if all(pole.real < 0 or (pole == 0 and len(polynomial) == 1) for pole, polynomial in terms):
            return Fraction(0) if self._bottom[0] else _fraction(self._top[0] / self._bottom[1])
        for pole, polynomial in terms:
            grows = pole.imag == 0 and (pole.real > 0 or (pole == 0 and len(polynomial) > 1))
            if grows and all(other is pole or other.real < pole.real for other, _ in terms):
                return math.inf if polynomial[-1].real > 0 else -math.inf if polynomial[-1].real < 0 else None
        return None


def _roots(factor: Any) -> list[Any]:
    """Of an irreducible polynomial, each in a ball of its own."""
    return [acb(-factor[0] / factor[1])] if factor.degree() == 1 else [root for root, _ in factor.complex_roots()]


def _taylor(polynomial: Any, count: int) -> list[Any]:
    """The k-th derivative over k!, for each k below the count."""
    found = []
    for k in range(count):
        found.append(acb_poly(polynomial.coeffs()))
        polynomial = polynomial.derivative() / (k + 1)
    return found


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def _below(ball: Any) -> float:
    if not ball.is_finite():
        return -math.inf
    lower = min(math.nextafter(float(ball.lower()), -math.inf), sys.float_info.max)
    return max(lower, 0.0) if ball >= 0 else lower
