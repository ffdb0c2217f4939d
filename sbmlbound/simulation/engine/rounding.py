"""A floating-point filter: each formula gets a second one, which says where rounding may have decided its outcome.

Compiled code evaluates both. Where the second holds, which is rare, it asks `exact.py` instead.
"""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

from sbmlbound.kernel.exact.polynomial import as_ratio
from sbmlbound.kernel.model.expression import (
    COMPARISONS,
    FALSE,
    ONE,
    TRUE,
    ZERO,
    Call,
    Count,
    Expression,
    Number,
    call,
    number,
    subtract,
)
from sbmlbound.kernel.model.network import Reaction

# A value's error is at most this share of its size: 32,768 roundings. A power near overflow loses about 1,400.
TOLERANCE = Number(Fraction(1, 2**38))
# Fractions are cleared only where the expanded formula stays about as cheap as the written one.
MAX_TERMS, MAX_DEGREE, MAX_COEFFICIENT = 16, 4, 2**40
# Higher powers go through the logarithm.
MAX_MULTIPLIED_POWER = 1024

_EXACT_BELOW = 2**53
_HALF, _TINY, _HUGE = Number(Fraction(1, 2)), Number(Fraction(1, 10**290)), number(10**290)
# Magnitudes within this many powers of ten from 1 neither overflow nor underflow, and nor do their sizes.
_SAFE_DECADES = 200


@dataclass(frozen=True)
class Filtered:
    value: Expression
    doubt: Expression = FALSE  # where `value` may be anything, or the formula undefined
    size: Expression | None = None  # what the error is relative to; None is the value itself, whose sign is then right
    sign: int = -1  # 1 is positive, 0 is not negative, and -1 is unknown
    whole: float | None = None  # for a whole number, a bound on its magnitude
    decades: float = math.inf  # unless the value is 0, its magnitude is within this many powers of ten from 1

    @property
    def absolute(self) -> Expression:
        return self.value if self.sign >= 0 else call("abs", self.value)

    @property
    def scale(self) -> Expression:
        return self.absolute if self.size is None else self.size

    @property
    def ceiling(self) -> Expression:
        """The most that the true magnitude can be."""
        return self.absolute if self.size is None else call("add", self.absolute, call("mul", TOLERANCE, self.size))

    @property
    def sign_in_doubt(self) -> Expression:
        return self.doubt if self.size is None else either(self.doubt, _within_error(self.value, self.size))


# A bound on each count, so that most sums of counts are known to be exact. Any other leaf has its own filter.
Limits: TypeAlias = Mapping[str, float | Filtered]


def either(*conditions: Expression) -> Expression:
    possible = [condition for condition in conditions if condition != FALSE]
    return FALSE if not possible else possible[0] if len(possible) == 1 else call("or", *possible)


def filtered_rate(reaction: Reaction, limits: Limits) -> Filtered:
    """The rate, which is 0 where the firing is blocked, and in doubt wherever it may be negative."""
    rate = filtered(reaction.propensity, limits)
    doubt = either(rate.sign_in_doubt, FALSE if rate.sign >= 0 else call("not", call("ge", rate.value, ZERO)))
    needs = [
        call("ge", Count(name), number(-step))
        for name, step in reaction.change
        if step < 0 and not (step == -1 and doubt == FALSE and _has_factor(reaction.propensity, name))
    ]
    if not needs:
        return Filtered(rate.value, doubt)
    return Filtered(call("if", call("and", *needs), rate.value, ZERO), _only_if(call("and", *needs), doubt))


def filtered(node: Expression, limits: Limits) -> Filtered:
    if isinstance(node, Count):
        if isinstance(limit := limits[node.species], Filtered):
            return limit
        return Filtered(node, sign=0, whole=limit, decades=math.log10(limit or 1))
    if isinstance(node, Number):
        value = node.value
        if value and not sys.float_info.min < abs(value) < sys.float_info.max:
            return Filtered(ONE, TRUE)
        whole = float(abs(value)) if value.denominator == 1 and abs(value) < _EXACT_BELOW else None
        return Filtered(node, sign=(value > 0) - (value < 0), whole=whole, decades=abs(math.log10(abs(value) or 1)))
    function, arguments = node.function, node.arguments
    if function in COMPARISONS:
        return _comparison(function, arguments[0], arguments[1], limits)
    if function in ("floor", "ceil"):
        return _rounded(function, arguments[0], limits)
    parts = [filtered(argument, limits) for argument in arguments]
    match function:
        case "add":
            cancels = any(part.sign < 0 for part in parts) and any(part.whole is None for part in parts)
            cleared = _cleared(node, limits) if cancels else None
            return _sum(parts) if cleared is None else _quotient(*cleared)
        case "mul":
            return _product(parts)
        case "div":
            return _quotient(*parts)
        case "pow":
            return _power(*parts)
        case "and" | "or" | "not":
            return _connective(function, parts)
        case "if" | "min" | "max" | "abs":
            return _selection(function, parts)
    return _transcendental(function, parts[0])


def _has_factor(node: Expression, species: str) -> bool:
    match node:
        case Call("mul", factors):
            return any(_has_factor(factor, species) for factor in factors)
        case Call("div", (top, _)):
            return _has_factor(top, species)
    return node == Count(species)


def _only_if(condition: Expression, doubt: Expression) -> Expression:
    return FALSE if doubt == FALSE else call("and", condition, doubt)


def _within_error(value: Expression, size: Expression) -> Expression:
    """Also holds for NaN."""
    return call("not", call("ge", call("abs", value), call("mul", TOLERANCE, size)))


def _overflows(value: Expression) -> Expression:
    """Also holds for NaN."""
    return call("not", call("gt", _HUGE, call("abs", value)))


def _in_range(result: Filtered, *factors: Filtered) -> Filtered:
    """Overflow is in doubt where it arises, since a later step may hide it. Underflow adds to the error.

    Most formulas can do neither, and get no test. The value is exactly 0 if one of the `factors` is.
    """
    if result.decades < _SAFE_DECADES:
        return result
    doubt = either(result.doubt, _overflows(result.value))
    if result.whole is not None:
        return replace(result, doubt=doubt)
    vanishes = either(*(call("eq", factor.scale, ZERO) for factor in factors))
    return replace(result, doubt=doubt, size=call("add", result.scale, call("if", vanishes, ZERO, _TINY)))


def _cleared(node: Expression, limits: Limits) -> tuple[Filtered, Filtered] | None:
    """A numerator and a denominator with whole coefficients: 0.1 * 3 - 0.1 * X is not 0 at X = 3, but 3 - X is."""
    ratio = as_ratio(node)
    if ratio is None or any(len(side.terms) > MAX_TERMS or side.degree > MAX_DEGREE for side in ratio):
        return None
    coefficients = [value for side in ratio for _, value in side.terms]
    multiple = math.lcm(*(value.denominator for value in coefficients))
    if max(map(abs, coefficients)) * multiple > MAX_COEFFICIENT:
        return None
    top, bottom = (_expanded((side * multiple).to_expression(), limits) for side in ratio)
    return top, bottom


def _expanded(polynomial: Expression, limits: Limits) -> Filtered:
    """It is not cleared again, though a leaf that is not whole may cancel in it."""
    terms = polynomial.arguments if isinstance(polynomial, Call) and polynomial.function == "add" else (polynomial,)
    return _sum([filtered(term, limits) for term in terms])


def _sum(parts: list[Filtered]) -> Filtered:
    if len(parts) == 1:
        return parts[0]
    value, doubt = call("add", *(part.value for part in parts)), either(*(part.doubt for part in parts))
    signs, bounds = [part.sign for part in parts], [part.whole for part in parts if part.whole is not None]
    sign, whole = max(signs) if min(signs) >= 0 else -1, sum(bounds) if len(bounds) == len(parts) else None
    # What is left where terms cancel is no smaller than a last digit.
    decades = max(part.decades for part in parts) + math.log10(len(parts)) + 16 * (sign < 0 and whole is None)
    doubt = doubt if decades < _SAFE_DECADES else either(doubt, _overflows(value))
    if all(part.size is None for part in parts) and (sign >= 0 or (whole is not None and whole < _EXACT_BELOW)):
        return Filtered(value, doubt, None, sign, whole, decades)
    size = call("add", *(part.scale for part in parts))
    if whole is not None:
        size = call("if", call("gt", number(_EXACT_BELOW), size), call("abs", value), size)
    return Filtered(value, doubt, size, sign, whole, decades)


def _product(parts: list[Filtered]) -> Filtered:
    decades = sum(part.decades for part in parts)
    if decades >= _SAFE_DECADES and len(parts) > 2:
        # A partial product may leave the range, though the whole would not.
        return reduce(lambda left, right: _product([left, right]), parts)
    errors = [
        call("mul", part.size, *(other.ceiling for other in (*parts[:index], *parts[index + 1 :])))
        for index, part in enumerate(parts)
        if part.size is not None
    ]
    bounds = [part.whole for part in parts if part.whole is not None]
    result = Filtered(
        call("mul", *(part.value for part in parts)),
        either(*(part.doubt for part in parts)),
        call("add", *errors) if errors else None,
        min(part.sign for part in parts),
        math.prod(bounds) if len(bounds) == len(parts) else None,
        decades,
    )
    return _in_range(result, *parts)


def _quotient(top: Filtered, bottom: Filtered) -> Filtered:
    if isinstance(bottom.value, Number) and bottom.value.value and bottom.doubt == FALSE:
        return _product([top, filtered(Number(1 / bottom.value.value), {})])
    vanishes = FALSE if bottom.sign > 0 else call("eq", bottom.value, ZERO)
    value, size = call("div", top.value, bottom.value), None
    if top.size is not None or bottom.size is not None:
        size = call("div", call("add", top.scale, call("mul", call("abs", value), bottom.scale)), bottom.absolute)
    doubt = either(top.doubt, bottom.sign_in_doubt, vanishes)
    sign = top.sign if bottom.sign >= 0 else -1
    return _in_range(Filtered(value, doubt, size, sign, decades=top.decades + bottom.decades), top)


def _power(base: Filtered, exponent: Filtered) -> Filtered:
    constant = exponent.value.value if isinstance(exponent.value, Number) and exponent.doubt == FALSE else None
    if constant is not None and constant.denominator == 1 and abs(constant) <= MAX_MULTIPLIED_POWER:
        times = abs(constant.numerator)
        others = call("pow", base.ceiling, number(times - 1))
        result = Filtered(
            call("pow", base.value, number(times)),
            base.doubt,
            None if base.size is None or not times else call("mul", number(times), base.size, others),
            base.sign if times % 2 else max(base.sign, 0),
            None if base.whole is None else math.prod([base.whole] * times),
            base.decades * times if times else 0,
        )
        result = _in_range(result, base)
        return result if constant >= 0 else _quotient(filtered(ONE, {}), result)
    value = call("pow", base.value, exponent.value)
    outside: Expression = FALSE if base.sign > 0 else call("not", call("gt", base.value, ZERO))
    if constant is not None and constant > 0:
        outside = FALSE if base.sign >= 0 else call("gt", ZERO, base.value)
    elif constant is None:
        outside = _only_if(either(call("gt", ZERO, base.value), call("ge", ZERO, exponent.value)), outside)
    size = None
    if constant is None or base.size is not None:
        safe = call("max", base.value, _TINY)
        from_base = call("mul", exponent.absolute, call("div", base.scale, safe))
        from_exponent = call("mul", exponent.scale, call("abs", call("ln", safe))) if constant is None else ZERO
        size = call("mul", value, call("add", ONE, from_base, from_exponent))
    # The logarithm needs a normal number.
    subnormal = call("and", call("gt", base.value, ZERO), call("gt", _TINY, base.value))
    doubt = either(
        base.sign_in_doubt, exponent.sign_in_doubt, outside, subnormal if base.decades >= _SAFE_DECADES else FALSE
    )
    decades = base.decades * float(abs(constant)) if constant else math.inf
    return _in_range(Filtered(value, doubt, size, max(base.sign, 0), decades=decades), base)


def _truth(value: Expression, doubt: Expression) -> Filtered:
    return Filtered(value, doubt, sign=0, whole=1, decades=0)


def _comparison(function: str, left: Expression, right: Expression, limits: Limits) -> Filtered:
    sides = filtered(left, limits), filtered(right, limits)
    if all(side.size is None and side.whole is not None and side.whole < _EXACT_BELOW for side in sides):
        value, doubt = call(function, sides[0].value, sides[1].value), either(sides[0].doubt, sides[1].doubt)
        return _truth(value, doubt)
    if (cleared := _cleared(subtract(left, right), limits)) is not None:
        difference = _quotient(*cleared)
    else:
        difference = _sum([sides[0], _product([filtered(number(-1), {}), sides[1]])])
    return _truth(call(function, difference.value, ZERO), difference.sign_in_doubt)


def _rounded(function: str, argument: Expression, limits: Limits) -> Filtered:
    if (cleared := _cleared(argument, limits)) is not None and all(side.whole is not None for side in cleared):
        # One division of exact whole numbers never rounds across a whole number.
        inexact = (call("ge", side.scale, number(_EXACT_BELOW)) for side in cleared)
        quotient = _quotient(*cleared)
        value = call(function, call("div", cleared[0].value, cleared[1].value))
        return Filtered(value, either(quotient.doubt, *inexact), sign=min(quotient.sign, 0), whole=math.inf, decades=16)
    part = filtered(argument, limits)
    near = _within_error(subtract(part.value, call("floor", call("add", part.value, _HALF))), part.scale)
    return Filtered(
        call(function, part.value), either(part.doubt, near), sign=min(part.sign, 0), whole=math.inf, decades=16
    )


def _connective(function: str, parts: list[Filtered]) -> Filtered:
    doubt = either(*(part.sign_in_doubt for part in parts))
    if function != "not":
        # One argument that settles the result is enough, as in `X > 0 and Y / X > 2` at X = 0.
        for part in parts:
            unsettling = part.value if function == "and" else call("not", part.value)
            doubt = _only_if(either(unsettling, part.sign_in_doubt), doubt)
    return _truth(call(function, *(part.value for part in parts)), doubt)


def _selection(function: str, parts: list[Filtered]) -> Filtered:
    """The functions that give one of their arguments, perhaps with another sign."""
    options, doubt = parts, either(*(part.doubt for part in parts))
    size = call("add", *(part.scale for part in parts))  # `max` could drop a NaN
    if function == "if":
        test, *options = parts
        taken = _only_if(test.value, options[0].doubt), _only_if(call("not", test.value), options[1].doubt)
        doubt, size = either(test.sign_in_doubt, *taken), call("if", test.value, *(part.scale for part in options))
    signs, bounds = [part.sign for part in options], [part.whole for part in options if part.whole is not None]
    return Filtered(
        call(function, *(part.value for part in parts)),
        doubt,
        None if all(part.size is None for part in options) else size,
        {"max": max(signs), "abs": max(0, *signs)}.get(function, min(signs)),
        max(bounds) if len(bounds) == len(options) else None,
        max(part.decades for part in options),
    )


def _transcendental(function: str, part: Filtered) -> Filtered:
    """The size grows by the argument's size times the slope."""
    value, argument = call(function, part.value), part.value
    inside: Expression = TRUE
    slope: Expression = ONE
    match function:
        case "factorial":
            whole = call("and", call("ge", argument, ZERO), call("ge", number(170), argument))
            known = whole if part.whole is not None else FALSE
            return Filtered(value, either(part.sign_in_doubt, call("not", known)), sign=1)
        case "exp":
            return _in_range(Filtered(value, part.doubt, call("mul", value, call("add", ONE, part.scale)), sign=0))
        case "ln":
            inside = call("and", call("gt", argument, _TINY), call("gt", _HUGE, argument))
            if part.whole is not None and part.size is None:
                return Filtered(value, either(part.doubt, call("not", inside)), decades=3)
            slope = call("div", ONE, argument)
        case "tan":
            slope = call("add", ONE, call("mul", value, value))
        case "arcsin" | "arccos":
            room = subtract(ONE, call("mul", argument, argument))
            inside, slope = call("gt", room, call("mul", TOLERANCE, part.scale)), call("div", ONE, room)
    doubt = part.doubt if inside == TRUE else either(part.sign_in_doubt, call("not", inside))
    return Filtered(value, doubt, call("add", call("abs", value), call("mul", slope, part.scale)))
