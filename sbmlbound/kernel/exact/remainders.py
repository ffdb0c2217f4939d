"""How far a polynomial is from a formula, at the whole points of a box of counts. The check relies on this.

The difference e is computed in ball arithmetic on a grid. A short axis has every count. A long one has n Chebyshev
points, and n is above the polynomial's degree. Interpolating along the k long axes, one after another, gives

    |e| ≤ Λᵏ (max |e| on the grid + Σ over the long axes of 2¹⁻ⁿ hⁿ max |∂ⁿ formula| / n!),

where h is half the axis's length and Λ is Lebesgue's constant. The box is cut until the derivatives hardly count.
"""

import heapq
import math
from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from flint import arb, arb_series, ctx, fmpq

from sbmlbound.kernel.exact.forms import Powers
from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.exact.transcendental import BALL_METHODS, PRECISION_BITS, Span, UndefinedError
from sbmlbound.kernel.model.expression import TRANSCENDENTAL, Call, Count, Expression, Number, call, number
from sbmlbound.kernel.model.ranges import WITHIN

# Each species that a formula reads, with its least and its greatest count.
Extent: TypeAlias = tuple[tuple[str, int, int], ...]
# Of a polynomial in one variable for each species of an extent, which runs from −1 to 1 over that species' range.
Terms: TypeAlias = tuple[tuple[Powers, Any], ...]

NODES = 10
LEBESGUE = Fraction(5, 2)  # at least 1 + (2/π) ln NODES
MAX_VARYING = 4
# Counted in boxes and grid points, not seconds, so that every machine proves the same bound.
MAX_BOXES, MAX_POINTS = 600, 200_000

_SMOOTH = ("add", "mul", "div", "pow", WITHIN, *TRANSCENDENTAL)


class _Bound(NamedTuple):
    proved: float
    attainable: float  # what it would be without the derivatives
    cuttable: list[int]  # the axes along which a cut may lower it


@lru_cache(maxsize=4096)
def remainder(formula: Expression, extent: Extent, polynomial: Terms) -> float:
    """At least |formula − polynomial| at each whole point of the extent where the formula is defined."""
    varying = sum(low < high for _, low, high in extent)
    if varying > MAX_VARYING or any(power >= NODES for powers, _ in polynomial for power in powers):
        return math.inf
    pending: list[tuple[float, Extent, list[int]]] = []  # these boxes cover the extent, and the worst comes first
    boxes, attainable = [extent], 0.0
    before = ctx.prec, ctx.cap
    try:
        ctx.prec, ctx.cap = PRECISION_BITS, NODES + 1
        for _ in range(min(MAX_BOXES, MAX_POINTS // NODES**varying) // 2):
            for box in boxes:
                bound = _bound(formula, box, extent, polynomial)
                heapq.heappush(pending, (-bound.proved, box, bound.cuttable))
                attainable = max(attainable, bound.attainable)
            negated, box, cuttable = heapq.heappop(pending)
            if -negated <= 1.5 * attainable or not cuttable:
                break
            boxes = _halves(box, cuttable)
    finally:
        ctx.prec, ctx.cap = before
    return -negated


def _halves(box: Extent, axes: list[int]) -> list[Extent]:
    """In equal ratios, since rates change fastest at low counts."""
    axis = max(axes, key=lambda axis: Fraction(box[axis][2] + 1, box[axis][1] + 1))
    name, low, high = box[axis]
    middle = math.isqrt((low + 1) * (high + 1)) - 1
    return [(*box[:axis], half, *box[axis + 1 :]) for half in ((name, low, middle), (name, middle + 1, high))]


def _bound(formula: Expression, box: Extent, extent: Extent, polynomial: Terms) -> _Bound:
    long = [axis for axis, (_, low, high) in enumerate(box) if high - low >= NODES]
    lines = [
        [_between(low, high, arb.cos_pi_fmpq(fmpq(2 * k + 1, 2 * NODES))) for k in range(NODES)]
        if axis in long
        else list(map(arb, range(low, high + 1)))
        for axis, (_, low, high) in enumerate(box)
    ]
    fitted, stretch = _polynomial_on(polynomial, extent, lines), _ball(LEBESGUE) ** len(long)
    varying = [axis for axis, (_, low, high) in enumerate(box) if low < high]
    try:
        smooth = smooth_on(formula, box)
        on_grid = arb(_greatest(values_on(smooth, box, lines) - fitted))
        between = sum(arb(_greatest(_last_terms(smooth, box, lines, long, axis))) for axis in long)
        proved = stretch * (on_grid + between / arb(2) ** (NODES - 1))
        return _Bound(_greatest(proved), _greatest(stretch * on_grid), long)
    except UndefinedError:
        # At any one point the formula is a number in this span, and that number less the polynomial is a polynomial.
        span = _span(formula, box)
        if span is None or isinstance(span[0], float) or isinstance(span[1], float):
            return _Bound(math.inf, 0.0, varying)
        worst = max(_greatest(stretch * arb(_greatest(fitted - _ball(Fraction(end))))) for end in span)
        return _Bound(worst, 0.0, varying)


def _last_terms(smooth: Expression, box: Extent, lines: list[list[Any]], long: list[int], axis: int) -> Any:
    """hⁿ ∂ⁿ / n! along one axis, for all real values on the long axes and each count on the short ones."""
    whole = [[_between(*box[other][1:], arb(0, 1))] if other in long else line for other, line in enumerate(lines)]
    whole[axis] = [arb_series([whole[axis][0], arb(box[axis][2] - box[axis][1]) / 2], prec=NODES + 1)]
    series = [value for value in values_on(smooth, box, whole).flat if isinstance(value, arb_series)]
    if any(value.prec <= NODES for value in series):
        raise UndefinedError
    return [arb(0), *(value[NODES] for value in series)]


def _polynomial_on(polynomial: Terms, extent: Extent, lines: list[list[Any]]) -> Any:
    sizes = [1 + max((powers[axis] for powers, _ in polynomial), default=0) for axis in range(len(extent))]
    values = np.full(sizes, arb(0), dtype=object)
    for powers, coefficient in polynomial:
        values[powers] += arb(coefficient)
    for (_, low, high), line, size in zip(extent, lines, sizes, strict=True):
        scaled = [(2 * count - (low + high)) / max(1, high - low) for count in line]
        table = np.array([[math.prod([u] * power, start=arb(1)) for u in scaled] for power in range(size)])
        values = np.tensordot(values, table, (0, 0))
    return values


def smooth_on(formula: Expression, box: Extent) -> Expression:
    """A formula with the same value at each whole point of the box, and no branch, kink or step. Or UndefinedError."""
    if not isinstance(formula, Call):
        return formula
    function, parts = formula.function, formula.arguments
    if function in _SMOOTH:
        return Call(function, tuple(smooth_on(part, box) for part in parts))
    if function == "if" and (taken := truth(parts[0], _ranges(box))) is not None:
        return smooth_on(parts[1 if taken else 2], box)
    if function == "abs":
        function, parts = "max", (parts[0], call("mul", number(-1), parts[0]))
    if function in ("min", "max"):
        for index, part in enumerate(parts):
            pairs = [(part, other) for other in parts[:index] + parts[index + 1 :]]
            if all(truth(call("ge", *(pair if function == "max" else pair[::-1])), _ranges(box)) for pair in pairs):
                return smooth_on(part, box)
    if (span := _span(formula, box)) is not None and span[0] == span[1]:
        return Number(Fraction(span[0]))
    raise UndefinedError


def values_on(smooth: Expression, box: Extent, lines: list[list[Any]]) -> Any:
    """An array of balls or of power series, on the grid that has one line for each species. Or UndefinedError."""
    grid = dict(zip((name for name, _, _ in box), np.ix_(*map(_objects, lines)), strict=True))
    return np.asarray(_values(smooth, grid))


def _values(formula: Expression, grid: Mapping[str, Any]) -> Any:
    if isinstance(formula, Number):
        return _objects([_ball(formula.value)])
    if isinstance(formula, Count):
        return grid[formula.species]
    function, parts = formula.function, [_values(part, grid) for part in formula.arguments]
    if function in ("add", "mul"):
        return reduce(np.add if function == "add" else np.multiply, parts)
    if function == WITHIN:
        return _apply(arb.union, *parts[1:])
    if function == "div":
        return parts[0] * _apply(lambda value: 1 / value, parts[1])
    if function == "pow" and isinstance(formula.arguments[1], Number):
        return _apply(pow, *parts)
    if function == "pow":
        return _apply(lambda base, exponent: (_finite(base.log()) * exponent).exp(), *parts)
    if function == "tanh":
        return _apply(lambda value: 1 - 2 / (1 + (2 * value).exp()), *parts)
    return _apply(lambda value: getattr(value, BALL_METHODS.get(function, function))(), *parts)


def _apply(function: Any, *arrays: Any) -> Any:
    try:
        return np.frompyfunc(lambda *values: _finite(function(*values)), len(arrays), 1)(*arrays)
    except (ValueError, ZeroDivisionError):  # FLINT's answer to a series that may be divided by 0
        raise UndefinedError from None


def _finite(value: Any) -> Any:
    if not all(map(arb.is_finite, value.coeffs() if isinstance(value, arb_series) else [value])):
        raise UndefinedError
    return value


def _objects(line: list[Any]) -> Any:
    return np.fromiter(line, dtype=object, count=len(line))


def _greatest(balls: Any) -> float:
    """At least the size of each."""
    sizes = [float(ball.abs_upper()) if ball.is_finite() else math.inf for ball in np.ravel(balls)]
    return math.nextafter(max(sizes), math.inf)


def _between(low: int, high: int, position: Any) -> Any:
    return (position * (high - low) + (low + high)) / 2


def _ball(value: Fraction) -> Any:
    return arb(fmpq(value.numerator, value.denominator))


def _ranges(box: Extent) -> dict[str, tuple[int, int]]:
    return {name: (low, high) for name, low, high in box}


def _span(formula: Expression, box: Extent) -> Span | None:
    return enclose_if_defined(formula, _ranges(box))
