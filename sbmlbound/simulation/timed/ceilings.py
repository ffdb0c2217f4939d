"""Interval arithmetic as formulas: the most that a rate can be while its inputs stay within given ranges."""

from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from sbmlbound.kernel.model.expression import (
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
    species_in,
    subtract,
)
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.simulation.engine.rounding import MAX_MULTIPLIED_POWER, TOLERANCE, Filtered, Limits, either, filtered

_HALF, _TINY, _HUGE = number("1/2"), Number(Fraction(1, 10**290)), number(10**150)


class Range(NamedTuple):
    low: Expression
    high: Expression
    doubt: Expression = FALSE  # where the ends may be anything


def widened(low: Expression, high: Expression, doubt: Expression) -> Range:
    """By far more than all the rounding that follows."""
    below, above = (call("mul", TOLERANCE, call("abs", end)) for end in (low, high))
    return Range(subtract(low, below), call("add", high, above), doubt)


def ceiling(reaction: Reaction, limits: Limits, ranges: Mapping[str, Range]) -> Filtered:
    """0 where the firing is blocked, and in doubt where the rate is sure to be negative."""
    _, high, doubt = _range(reaction.propensity, limits, ranges)
    doubt = either(doubt, call("not", call("ge", high, ZERO)))
    needs = [call("ge", Count(name), number(-step)) for name, step in reaction.change if step < 0]
    return Filtered(call("if", call("and", TRUE, *needs), high, ZERO), call("and", *needs, doubt))


def _range(node: Expression, limits: Limits, ranges: Mapping[str, Range]) -> Range:
    if isinstance(node, Count) and node.species in ranges:
        return ranges[node.species]
    if not isinstance(node, Call) or species_in(node).isdisjoint(ranges):
        point = filtered(node, limits)
        if point.size is None and point.whole is not None:
            return Range(point.value, point.value, point.doubt)
        error = call("mul", TOLERANCE, point.scale)
        low = subtract(point.value, error)
        return Range(call("max", low, ZERO) if point.sign >= 0 else low, call("add", point.value, error), point.doubt)
    parts = [_range(argument, limits, ranges) for argument in node.arguments]
    if node.function == "if":
        return _branch(*parts)
    found = _power(parts[0], parts[1], node.arguments[1]) if node.function == "pow" else _apply(node.function, parts)
    doubt = either(found.doubt, *(part.doubt for part in parts))
    if node.function in ("mul", "div", "pow", "exp"):
        # A later step could hide an overflow.
        doubt = either(doubt, *(call("not", call("gt", _HUGE, call("abs", end))) for end in found[:2]))
    return found._replace(doubt=doubt)


def _surely(part: Range) -> Expression:
    return call("or", call("gt", part.low, ZERO), call("gt", ZERO, part.high))


def _possibly(part: Range) -> Expression:
    return call("or", part.low, part.high)


def _branch(test: Range, then: Range, otherwise: Range) -> Range:
    surely, possibly = _surely(test), _possibly(test)
    low, high = (
        call("if", surely, first, call("if", possibly, call(hull, first, second), second))
        for hull, first, second in (("min", then.low, otherwise.low), ("max", then.high, otherwise.high))
    )
    doubts = call("and", possibly, then.doubt), call("and", call("not", surely), otherwise.doubt)
    return Range(low, high, either(test.doubt, *doubts))


def _product(left: Range, right: Range) -> Range:
    ends = [call("mul", first, second) for first in left[:2] for second in right[:2]]
    return Range(call("min", *ends), call("max", *ends), either(left.doubt, right.doubt))


def _reciprocal(part: Range) -> Range:
    return Range(call("div", ONE, part.high), call("div", ONE, part.low), call("not", _surely(part)))


def _power(base: Range, exponent: Range, written: Expression) -> Range:
    if isinstance(written, Number) and written.value.denominator == 1 and abs(written.value) <= MAX_MULTIPLIED_POWER:
        times = abs(written.value.numerator)
        low, high, _ = base if times % 2 else _apply("abs", [base])
        result = Range(call("pow", low, number(times)), call("pow", high, number(times)))
        return result if written.value >= 0 else _reciprocal(result)
    # A base below _TINY counts as 0 at the low end, which needs an exponent above 0.
    logarithms = Range(*(call("ln", call("max", end, _TINY)) for end in base[:2]))
    low, high, _ = _apply("exp", [_product(logarithms, exponent)])
    small = call("gt", _TINY, base.low)
    outside = either(call("gt", ZERO, base.low), call("and", small, call("ge", ZERO, exponent.low)))
    return Range(call("if", small, ZERO, low), call("if", base.high, high, ZERO), outside)


def _apply(function: str, parts: list[Range]) -> Range:
    low, high, _ = first = parts[0]
    match function:
        case "add" | "min" | "max" | "floor" | "ceil" | "exp" | "tanh" | "arctan":
            return Range(call(function, *(part.low for part in parts)), call(function, *(part.high for part in parts)))
        case "mul":
            return reduce(_product, parts)
        case "div":
            return _product(first, _reciprocal(parts[1]))
        case "abs":
            return Range(call("max", ZERO, low, subtract(ZERO, high)), call("max", high, subtract(ZERO, low)))
        case "ln":
            return Range(call("ln", low), call("ln", high), call("not", call("gt", low, _TINY)))
        case "arcsin" | "arccos":
            least, most = (low, high) if function == "arcsin" else (high, low)
            return Range(call(function, least), call(function, most), call("gt", _apply("abs", parts).high, ONE))
        case "sin" | "cos":
            middle = call(function, call("mul", _HALF, call("add", low, high)))
            radius = call("mul", _HALF, subtract(high, low))
            return Range(
                call("max", subtract(middle, radius), number(-1)), call("min", call("add", middle, radius), ONE)
            )
        case "tan":
            return _apply("div", [_apply("sin", parts), _apply("cos", parts)])
        case "ge" | "gt":
            return Range(call(function, low, parts[1].high), call(function, high, parts[1].low))
        case "eq":
            return _apply("and", [_apply("ge", parts), _apply("ge", parts[::-1])])
        case "and" | "or":
            return Range(call(function, *map(_surely, parts)), call(function, *map(_possibly, parts)))
        case "not":
            return Range(call("not", _possibly(first)), call("not", _surely(first)))
    return Range(ZERO, ZERO, TRUE)
