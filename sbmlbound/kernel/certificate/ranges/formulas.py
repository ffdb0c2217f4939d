"""A formula that reads enclosed parameters, as a series at many states."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.facts import round_up
from sbmlbound.kernel.certificate.fsp.floats import balls
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, as_float
from sbmlbound.kernel.certificate.fsp.floats.values import MAX_POWER, Columns, balls_at, exactly, table
from sbmlbound.kernel.certificate.ranges.series import PADDING, Lengths, Series, padded, sum_of_products
from sbmlbound.kernel.exact.transcendental import Span
from sbmlbound.kernel.model.expression import ZERO, Call, Expression, Number, call, species_in, subtract
from sbmlbound.kernel.model.ranges import WITHIN, is_uncertain

# The most terms of a power series, and the size of an argument beyond which the exact enclosure does better.
MAX_TERMS, MAX_RATIO, MAX_EXPONENT = 60, 0.85, 8.0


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
            case Call("div", (top, bottom)) if not is_uncertain(bottom) or not species_in(bottom):
                if top != (one := Number(Fraction(1))):
                    return self._times(of(top), of(call("div", one, bottom)))
                return self._reciprocal(of(bottom))
            case Call("div", (top, bottom)):
                return self._times(of(top), self._reciprocal(of(bottom)))
            case Call("pow", (base, Number(power))) if power.denominator == 1 and 1 <= abs(power) <= MAX_POWER:
                return reduce(self._times, [of(base) if power > 0 else self._reciprocal(of(base))] * abs(int(power)))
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

    def _power_series(self, variable: Series, coefficient: Callable[[int], float], limit: float) -> Series:
        """The coefficients' sizes never rise, and for a limit above 1 they fall like those of exp."""
        reach = variable.size
        usable, terms = reach <= limit, min(MAX_TERMS, 20 + 3 * sum(self.lengths))
        total, rest = self._constant(0.0), np.full(len(reach), abs(coefficient(terms)))
        for power in reversed(range(terms)):
            self.budget.checkpoint()
            own = self._constant(coefficient(power), UNIT * abs(coefficient(power)))
            total, rest = self._sum(self._times(variable, total), own), rest * reach
        # The terms that are left out fall by a factor of MAX_RATIO at least.
        radius = (total.radius + rest / (1 - MAX_RATIO)) * PADDING
        return Series(total.coefficients, np.where(usable, radius, np.nan))

    def _relative(self, series: Series) -> tuple[Series, Series]:
        """1 / c and w, where the series is c (1 + w)."""
        inverse = 1 / np.where(np.abs(series.middle) < balls.LARGEST, series.middle, np.nan)
        scale = self._constant(inverse, 2 * UNIT * np.abs(inverse))
        return scale, self._times(scale, self._deviation(series))

    def _deviation(self, series: Series) -> Series:
        rest = Series(series.coefficients.copy(), series.radius)
        rest.middle[:] = 0.0
        return rest

    def _reciprocal(self, series: Series) -> Series:
        scale, rest = self._relative(series)
        return self._times(scale, self._power_series(rest, lambda power: (-1.0) ** power, MAX_RATIO))

    def _ln(self, series: Series) -> Series:
        rest = self._power_series(self._relative(series)[1], lambda n: -((-1.0) ** n) / n if n else 0.0, MAX_RATIO)
        return self._sum(self._of_middle(balls.ln, series.middle), rest)

    def _exp(self, series: Series) -> Series:
        rest = self._power_series(self._deviation(series), lambda power: 1 / math.factorial(power), MAX_EXPONENT)
        return self._times(self._of_middle(balls.exp, series.middle), rest)

    def _of_middle(self, function: Callable[[balls.Ball], balls.Ball], middle: Floats) -> Series:
        usable = (middle == 0) | ((np.abs(middle) >= balls.SMALLEST) & (np.abs(middle) <= balls.LARGEST))
        value, radius, _ = function(balls.Ball(np.where(usable, middle, np.nan), 0.0))
        return self._constant(value, radius)
