"""The values that a formula can take on a box of counts, in exact arithmetic. The check relies on this."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

from sbmlbound.kernel.exact.transcendental import End, Span, UndefinedError, enclose_function
from sbmlbound.kernel.model.expression import TRANSCENDENTAL, Call, Count, Expression, Number
from sbmlbound.kernel.model.ranges import WITHIN

# The least and the greatest count of each species. None is no greatest count.
Ranges: TypeAlias = Mapping[str, tuple[int, int | None]]

# Larger powers and factorials are enclosed through logarithms, not written out.
MAX_EXACT_BITS = 50_000
MAX_EXACT_FACTORIAL = 3_000

_ZERO, _ONE = Fraction(0), Fraction(1)
_TRUTHS: dict[bool | None, Span] = {True: (_ONE, _ONE), False: (_ZERO, _ZERO), None: (_ZERO, _ONE)}


def enclose(expression: Expression, ranges: Ranges) -> Span:
    """Bounds on the formula at every whole point of the box; (−inf, inf) if it may be undefined at one."""
    return enclose_if_defined(expression, ranges) or (-math.inf, math.inf)


def enclose_if_defined(expression: Expression, ranges: Ranges) -> Span | None:
    """As `enclose`, but None unless the formula is proved to be defined on the whole box."""
    try:
        return _span(expression, ranges)
    except UndefinedError:
        return None


def truth(expression: Expression, ranges: Ranges) -> bool | None:
    """Whether a condition holds on the whole box, or on none of it. None if neither is proved."""
    span = enclose_if_defined(expression, ranges)
    return None if span is None else _truth(span)


def _truth(span: Span) -> bool | None:
    low, high = span
    if low > 0 or high < 0:
        return True
    return False if low == high else None


def _span(expression: Expression, ranges: Ranges) -> Span:
    if isinstance(expression, Number):
        return expression.value, expression.value
    if isinstance(expression, Count):
        low, high = ranges[expression.species]
        return Fraction(low), math.inf if high is None else Fraction(high)
    function, arguments = expression.function, expression.arguments
    if function == "if":
        taken = _truth(_span(arguments[0], ranges))
        branches = arguments[1:] if taken is None else [arguments[1 if taken else 2]]
        return _hull([_span(branch, ranges) for branch in branches])
    if function in ("and", "or"):
        return _connective(expression, ranges)
    spans = [_span(argument, ranges) for argument in arguments]
    if function == "factorial":
        return _factorial(arguments[0], spans[0])
    if function in TRANSCENDENTAL:
        return enclose_function(function, *spans)
    return reduce(_FOLDS[function], spans) if function in _FOLDS else _FUNCTIONS[function](*spans)


def _connective(expression: Call, ranges: Ranges) -> Span:
    """One argument that settles the result is enough, as in `X > 0 and Y / X > 2` at X = 0."""
    settling = expression.function == "or"
    spans = [enclose_if_defined(argument, ranges) for argument in expression.arguments]
    truths = [_truth(span) for span in spans if span is not None]
    if settling in truths:
        return _TRUTHS[settling]
    if None in spans:
        raise UndefinedError
    return _TRUTHS[None if None in truths else not settling]


def _hull(spans: Sequence[Span]) -> Span:
    return min(low for low, _ in spans), max(high for _, high in spans)


# The only floats here are infinities. Arithmetic between one and a Fraction would convert that, and may overflow.
def _plus(a: End, b: End) -> End:
    return a if isinstance(a, float) else b if isinstance(b, float) else a + b


def _times(a: End, b: End) -> End:
    if not a or not b:
        return _ZERO
    if isinstance(a, float) or isinstance(b, float):
        return math.inf if (a > 0) == (b > 0) else -math.inf
    return a * b


def _multiply(left: Span, right: Span) -> Span:
    if left[0] >= 0 and right[0] >= 0:
        return _times(left[0], right[0]), _times(left[1], right[1])
    products = [_times(a, b) for a in left for b in right]
    return min(products), max(products)


def _reciprocal(span: Span) -> Span:
    if span[0] <= 0 <= span[1]:
        raise UndefinedError
    high, low = (_ZERO if isinstance(end, float) else 1 / end for end in span)
    return low, high


def _absolute(span: Span) -> Span:
    return max(_ZERO, span[0], -span[1]), max(-span[0], span[1])


def _end_power(end: End, exponent: int) -> Span:
    """For an exponent from 1."""
    if isinstance(end, Fraction) and abs(end) not in (0, 1):
        if exponent * (end.numerator.bit_length() + end.denominator.bit_length()) <= MAX_EXACT_BITS:
            return (end**exponent,) * 2
        low, high = _positive_power(_absolute((end, end)), (Fraction(exponent), Fraction(exponent)))
    else:
        low = high = max(end, -end)
    return (-high, -low) if end < 0 and exponent % 2 else (low, high)


def _positive_power(base: Span, exponent: Span) -> Span:
    return enclose_function("exp", _multiply(enclose_function("ln", base), exponent))


def _fractional_power(end: End, exponent: Fraction) -> Span:
    """Exact where the root is rational, so that `sqrt(X) >= 3` is decided at X = 9."""
    if isinstance(end, float) or not end:
        return (end, end) if exponent > 0 else (_ZERO, _ZERO)
    if exponent.denominator <= 64 and max(end.numerator, end.denominator) < 2**100:
        root = Fraction(*(round(part ** (1 / exponent.denominator)) for part in end.as_integer_ratio()))
        if root**exponent.denominator == end:
            return _end_power(root if exponent > 0 else 1 / root, abs(exponent.numerator))
    return _positive_power((end, end), (exponent, exponent))


def _power(base: Span, exponent: Span) -> Span:
    least, greatest = exponent
    if least == greatest and isinstance(least, Fraction) and least.denominator == 1:
        whole = least.numerator
        if whole == 0:
            return _ONE, _ONE
        low, high = _reciprocal(base) if whole < 0 else base
        low, high = (low, high) if whole % 2 else _absolute((low, high))
        return _end_power(low, abs(whole))[0], _end_power(high, abs(whole))[1]
    if least == greatest and isinstance(least, Fraction) and (base[0] > 0 or (base[0] == 0 and least > 0)):
        return _hull([_fractional_power(end, least) for end in base])
    if base[0] > 0:
        return _positive_power(base, exponent)
    if base[0] < 0 or least < 0:
        raise UndefinedError
    # From a base of 0, powers grow with the base.
    top = base[1]
    if isinstance(top, Fraction) and top:
        top = _positive_power((top, top), exponent)[1]
    return _ZERO, max(top, _ONE) if least == 0 else top


def _rounded(rounding: Callable[[Fraction], int], span: Span) -> Span:
    low, high = (end if isinstance(end, float) else Fraction(rounding(end)) for end in span)
    return low, high


def _is_whole(expression: Expression) -> bool:
    if isinstance(expression, Number):
        return expression.value.denominator == 1
    if isinstance(expression, Count) or expression.function in ("floor", "ceil", "factorial"):
        return True
    return expression.function in (*_FOLDS, "abs") and all(map(_is_whole, expression.arguments))


def _factorial(argument: Expression, span: Span) -> Span:
    if span[0] < 0 or not (_is_whole(argument) or span[0] == span[1] == math.floor(span[0])):
        raise UndefinedError
    low = Fraction(math.factorial(int(min(span[0], MAX_EXACT_FACTORIAL))))
    return low, Fraction(math.factorial(int(span[1]))) if span[1] <= MAX_EXACT_FACTORIAL else math.inf


def _at_least(left: Span, right: Span) -> bool | None:
    return True if left[0] >= right[1] else False if left[1] < right[0] else None


def _both(first: bool | None, second: bool | None) -> bool | None:
    return False if False in (first, second) else first and second


def _negated(value: bool | None) -> bool | None:
    return None if value is None else not value


_FOLDS: dict[str, Callable[[Span, Span], Span]] = {
    "add": lambda a, b: (_plus(a[0], b[0]), _plus(a[1], b[1])),
    "mul": _multiply,
    "min": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "max": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
}
_FUNCTIONS: dict[str, Callable[..., Span]] = {
    WITHIN: lambda _, low, high: (low[0], high[1]),
    "div": lambda a, b: _multiply(a, _reciprocal(b)),
    "pow": _power,
    "abs": _absolute,
    "floor": lambda a: _rounded(math.floor, a),
    "ceil": lambda a: _rounded(math.ceil, a),
    "not": lambda a: _TRUTHS[_negated(_truth(a))],
    "ge": lambda a, b: _TRUTHS[_at_least(a, b)],
    "gt": lambda a, b: _TRUTHS[_negated(_at_least(b, a))],
    "eq": lambda a, b: _TRUTHS[_both(_at_least(a, b), _at_least(b, a))],
}
