"""A formula that reads enclosed parameters, as a series at many states."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, reduce
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.facts import round_up
from sbmlbound.kernel.certificate.fsp.floats import balls
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNDERFLOW, UNIT, Floats, as_float
from sbmlbound.kernel.certificate.fsp.floats.values import MAX_POWER, Columns, balls_at, exactly, table
from sbmlbound.kernel.certificate.ranges.extremes import least_values, transformed
from sbmlbound.kernel.certificate.ranges.series import PADDING, Lengths, Series, padded, sum_of_products
from sbmlbound.kernel.exact.transcendental import Span, enclose_function
from sbmlbound.kernel.model.expression import ZERO, Call, Expression, Number, call, species_in, subtract
from sbmlbound.kernel.model.ranges import WITHIN, is_uncertain

# The most terms of a power series, and the size of an argument beyond which the exact enclosure does better.
MAX_TERMS, MAX_RATIO, MAX_EXPONENT = 60, 0.85, 8.0
NEGLIGIBLE, _PI = 1e-15, Fraction(math.pi)


@cache
def _at_points(length: int) -> Floats:
    """A row for each Chebyshev polynomial. The C library's cosine would differ between machines."""
    angles = [[Fraction(k * (2 * j + 1), 2 * length) * _PI for j in range(length)] for k in range(length)]
    return np.array([[float(enclose_function("cos", (angle, angle))[0]) for angle in row] for row in angles])


def _from_points(length: int) -> Floats:
    return _at_points(length).T * (np.where(np.arange(length), 2, 1) / length)


def _ball(span: Span | None) -> tuple[float, float]:
    if span is None or isinstance(span[0], float) or isinstance(span[1], float):
        return math.nan, math.nan
    middle = as_float((span[0] + span[1]) / 2)
    return middle, round_up(max(span[1] - Fraction(middle), Fraction(middle) - span[0]))


@dataclass(frozen=True)
class Expander:
    lengths: Lengths
    budget: Budget

    def expand(self, formula: Expression, columns: Columns, size: int) -> Series:
        """Where no series is found, the formula's exact enclosure over the box stands in. NaN is no value."""
        found, inverse, count = table(formula, columns, size)
        with np.errstate(all="ignore"):
            series = self._composed(formula, found, count).at(np.arange(count))
            rows = np.flatnonzero(~np.isfinite(series.size))
        series.coefficients[..., rows] = 0.0
        for row, span in zip(rows, exactly(formula, found, rows, self.budget), strict=True):
            series.middle[row], series.radius[row] = _ball(span)
        return series.at(inverse)

    def _constant(self, values: Any, radius: Any = 0.0) -> Series:
        return Series.constant(values, radius, len(self.lengths))

    def _times(self, left: Series, right: Series) -> Series:
        pair = (left, right) if math.prod(left.lengths) <= math.prod(right.lengths) else (right, left)
        return sum_of_products([pair]).within(self.lengths)

    def _sum(self, *terms: Series) -> Series:
        return sum_of_products([(self._constant(1.0), term) for term in terms])

    def _composed(self, formula: Expression, columns: Columns, size: int) -> Series:
        def of(part: Expression) -> Series:
            return self.expand(part, columns, size)

        self.budget.checkpoint()
        unknown = self._constant(np.full(size, np.nan))
        if not is_uncertain(formula):
            return self._constant(*balls_at(formula, columns, size, self.budget))
        if not columns and max(self.lengths) == 1:
            return unknown
        match formula:
            case Call(function, (Number(axis), Number(low), Number(high))) if function == WITHIN:
                (middle, error), (slope, more) = (_ball((end / 2, end / 2)) for end in (high + low, high - low))
                shape = [2 if index == axis else 1 for index in range(len(self.lengths))]
                return Series(np.reshape([middle, slope], (*shape, 1)), (error + more) * PADDING).within(self.lengths)
            case Call("add", terms):
                return self._sum(*map(of, terms))
            case Call("mul", factors):
                varying = [factor for factor in factors if species_in(factor)]
                if varying and len(varying) < len(factors) - 1:
                    factors = (call("mul", *(factor for factor in factors if factor not in varying)), *varying)
                return reduce(self._times, map(of, factors))
            case Call("div", (top, bottom)):
                return self._quotient(of(top), of(bottom))
            case Call("pow", (base, Number(power))) if power.denominator == 1 and 1 <= abs(power) <= MAX_POWER:
                product = reduce(self._times, [of(base)] * abs(int(power)))
                return product if power > 0 else self._quotient(self._constant(1.0), product)
            case Call("pow", (base, exponent)):
                return self._exp(of(call("mul", exponent, call("ln", base))))
            case Call("exp", (argument,)):
                return self._exp(of(argument))
            case Call("ln", (argument,)):
                return self._ln(of(argument))
            case Call("if", (condition, then, otherwise)):
                test = of(condition)
                return self._choose(
                    (test.greatest < 0) | ((-test).greatest < 0), test.size == 0, of(then), of(otherwise)
                )
            case Call("abs", (argument,)):
                return of(call("max", argument, subtract(ZERO, argument)))
            case Call("min" | "max" as function, (first, *rest)):
                if not rest:
                    return of(first)
                one_part, others = of(first), of(call(function, *rest))
                gap = self._sum(one_part, -others) if function == "min" else self._sum(-one_part, others)
                return self._choose(gap.greatest <= 0, (-gap).greatest <= 0, one_part, others)
        return unknown

    def _choose(self, first: Any, second: Any, one: Series, other: Series) -> Series:
        lengths = tuple(map(max, one.lengths, other.lengths))
        coefficients = np.where(first, padded(one.coefficients, lengths), padded(other.coefficients, lengths))
        return Series(coefficients, np.where(first, one.radius, np.where(second, other.radius, np.nan)))

    def _quotient(self, top: Series, bottom: Series) -> Series:
        """Any polynomial q is within |top − q bottom| / |bottom| of it. This one interpolates it."""
        pairs = zip(top.lengths, bottom.lengths, self.lengths, strict=True)
        lengths = tuple(whole if below > 1 else above for above, below, whole in pairs)
        above, below = (
            transformed(padded(each.coefficients, lengths), [_at_points(n) for n in lengths]) for each in (top, bottom)
        )
        guess = Series(transformed(above / below, [_from_points(n) for n in lengths]))
        error = sum_of_products([(self._constant(-1.0), top), (bottom, guess)]).size
        least = np.maximum(least_values(bottom), least_values(-bottom))
        return Series(
            guess.coefficients, np.where(least > 0, error / least * PADDING + UNDERFLOW * (error > 0), np.nan)
        )

    def _power_series(self, variable: Series, coefficient: Callable[[int], float], limit: float) -> Series:
        """Up to the limit, each term from the tenth on is at most MAX_RATIO times the one before."""
        reach = np.where(variable.size <= limit, variable.size, np.nan)
        terms, rest = 0, np.ones(len(reach))
        while terms < 10 or (terms < MAX_TERMS and (rest * abs(coefficient(terms)) > NEGLIGIBLE).any()):
            terms, rest = terms + 1, rest * reach
        total = self._constant(0.0)
        for power in reversed(range(terms)):
            self.budget.checkpoint()
            own = self._constant(coefficient(power), UNIT * abs(coefficient(power)))
            total = self._sum(self._times(variable, total), own)
        return Series(total.coefficients, (total.radius + rest * abs(coefficient(terms)) / (1 - MAX_RATIO)) * PADDING)

    def _deviation(self, series: Series) -> Series:
        rest = Series(series.coefficients.copy(), series.radius)
        rest.middle[:] = 0.0
        return rest

    def _ln(self, series: Series) -> Series:
        ratio = self._quotient(self._deviation(series), self._constant(series.middle))
        rest = self._power_series(ratio, lambda power: -((-1.0) ** power) / power if power else 0.0, MAX_RATIO)
        return self._sum(self._of_middle(balls.ln, series.middle), rest)

    def _exp(self, series: Series) -> Series:
        rest = self._power_series(self._deviation(series), lambda power: 1 / math.factorial(power), MAX_EXPONENT)
        return self._times(self._of_middle(balls.exp, series.middle), rest)

    def _of_middle(self, function: Callable[[balls.Ball], balls.Ball], middle: Floats) -> Series:
        usable = (middle == 0) | ((np.abs(middle) >= balls.SMALLEST) & (np.abs(middle) <= balls.LARGEST))
        value, radius, _ = function(balls.Ball(np.where(usable, middle, np.nan), 0.0))
        return self._constant(value, radius)
