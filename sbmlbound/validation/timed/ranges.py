"""The least and greatest values of a formula, in floating point, while some of its leaves move within ranges."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from sbmlbound.kernel.model.expression import Call, Count, Expression, species_in
from sbmlbound.validation.formulas import FUNCTIONS, evaluator

Range: TypeAlias = tuple[float, float]
Ranger: TypeAlias = Callable[[Sequence[float], Sequence[Range]], Range]

ANY: Range = (-math.inf, math.inf)
_YES, _NO, _EITHER = (1.0, 1.0), (0.0, 0.0), (0.0, 1.0)


def ranger(formula: Expression, fixed: Sequence[str], moving: Sequence[str]) -> Ranger:
    """A function of the values of `fixed` and the ranges of `moving`. It holds wherever the formula is defined."""
    if species_in(formula).isdisjoint(moving):
        value = evaluator(formula, fixed)
        return lambda counts, _: (found, found) if (found := value(counts)) == found else ANY
    if isinstance(formula, Count):
        place = moving.index(formula.species)
        return lambda _, ranges: ranges[place]
    assert isinstance(formula, Call)
    rule, parts = _RULES[formula.function], [ranger(part, fixed, moving) for part in formula.arguments]

    def whole(counts: Sequence[float], ranges: Sequence[Range]) -> Range:
        try:
            low, high = rule(*[part(counts, ranges) for part in parts])
        except (ArithmeticError, ValueError):
            return ANY
        return (low, high) if low <= high else ANY

    return whole


def _times(left: Range, right: Range) -> Range:
    corners = [a * b if a and b else 0.0 for a in left for b in right]
    return min(corners), max(corners)


def _inverse(x: Range) -> Range:
    low, high = x
    if low < 0 < high:
        return ANY
    return 1 / high if high else -math.inf, 1 / low if low else math.inf


def _absolute(x: Range) -> Range:
    return max(x[0], -x[1], 0.0), max(-x[0], x[1])


def _power(base: Range, exponent: Range) -> Range:
    if exponent[0] == exponent[1] < 0:
        return _inverse(_power(base, (-exponent[0], -exponent[0])))
    if exponent[0] == exponent[1] and exponent[0] % 1 == 0:
        base = base if exponent[0] % 2 else _absolute(base)
        low, high = (math.copysign(FUNCTIONS["pow"](abs(end), exponent[0]), end) for end in base)
        return low, high
    if base[0] < 0 and exponent[0] != exponent[1]:
        return ANY
    corners = [FUNCTIONS["pow"](max(a, 0.0), b) for a in base for b in exponent]
    return min(corners), max(corners)


def _wave(function: Callable[[float], float], crest: float, x: Range) -> Range:
    def passes(point: float) -> bool:
        return (point - x[0]) % math.tau <= x[1] - x[0]

    if not x[1] - x[0] < math.tau:
        return -1.0, 1.0
    ends = function(x[0]), function(x[1])
    return -1.0 if passes(crest + math.pi) else min(ends), 1.0 if passes(crest) else max(ends)


def _rising(function: Callable[[float], float], least: float = -math.inf, most: float = math.inf) -> "_Rule":
    return lambda x: (function(max(x[0], least)), function(min(x[1], most)))


def _truth(x: Range) -> Range:
    return _NO if x == _NO else _EITHER if x[0] <= 0 <= x[1] else _YES


def _decided(surely: bool, never: bool) -> Range:
    return _YES if surely else _NO if never else _EITHER


def _choice(condition: Range, then: Range, otherwise: Range) -> Range:
    truth = _truth(condition)
    either = min(then[0], otherwise[0]), max(then[1], otherwise[1])
    return then if truth == _YES else otherwise if truth == _NO else either


def _by_ends(function: Callable[..., float], *parts: Range) -> Range:
    lows, highs = zip(*parts, strict=True)
    return function(lows), function(highs)


_Rule: TypeAlias = Callable[..., Range]
_RULES: Mapping[str, _Rule] = {
    "add": functools.partial(_by_ends, sum),
    "min": functools.partial(_by_ends, min),
    "max": functools.partial(_by_ends, max),
    "mul": lambda *parts: functools.reduce(_times, parts),
    "div": lambda top, bottom: _times(top, _inverse(bottom)),
    "pow": _power,
    "abs": _absolute,
    "floor": _rising(math.floor),
    "ceil": _rising(math.ceil),
    "factorial": _rising(lambda n: FUNCTIONS["tgamma"](math.ceil(n) + 1), 0.0),
    "exp": _rising(FUNCTIONS["exp"]),
    "ln": _rising(lambda x: math.log(x) if x else -math.inf, 0.0),
    "tanh": _rising(math.tanh),
    "arctan": _rising(math.atan),
    "arcsin": _rising(math.asin, -1.0, 1.0),
    "arccos": lambda x: _rising(math.acos, -1.0, 1.0)(x)[::-1],
    "sin": functools.partial(_wave, math.sin, math.pi / 2),
    "cos": functools.partial(_wave, math.cos, 0.0),
    "tan": lambda x: ANY if (math.pi / 2 - x[0]) % math.pi <= x[1] - x[0] else _rising(math.tan)(x),
    "ge": lambda a, b: _decided(a[0] >= b[1], a[1] < b[0]),
    "gt": lambda a, b: _decided(a[0] > b[1], a[1] <= b[0]),
    "eq": lambda a, b: _decided(a[0] == a[1] == b[0] == b[1], a[1] < b[0] or b[1] < a[0]),
    "not": lambda x: _decided(_truth(x) == _NO, _truth(x) == _YES),
    "and": lambda *parts: _by_ends(min, *map(_truth, parts)),
    "or": lambda *parts: _by_ends(max, *map(_truth, parts)),
    "if": _choice,
}
