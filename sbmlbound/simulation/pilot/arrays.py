"""Formulas in plain floating point, on arrays of counts with one row for each species."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from sbmlbound.kernel.model.expression import Count, Expression, Number
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.ranges import WITHIN
from sbmlbound.simulation.confidence import Floats

_FOLDED: dict[str, Any] = {
    "add": np.add,
    "mul": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.logical_and,
    "or": np.logical_or,
}
_DIRECT: dict[str, Any] = {
    "div": np.divide,
    "pow": np.float_power,
    "ln": np.log,
    "ge": np.greater_equal,
    "gt": np.greater,
    "eq": np.equal,
    "not": np.logical_not,
    "if": np.where,
    WITHIN: lambda _, low, high: (low + high) / 2,
    "factorial": np.vectorize(lambda n: math.gamma(min(170.0, max(0.0, n)) + 1), otypes=[float]),
}


def _as_float(value: Fraction) -> float:
    return float(value) if abs(value) < 10**308 else math.inf if value > 0 else -math.inf


def on_arrays(expression: Expression, ids: tuple[str, ...]) -> Callable[[Floats], Any]:
    if isinstance(expression, Number):
        value = _as_float(expression.value)
        return lambda _: value
    if isinstance(expression, Count):
        row = ids.index(expression.species)
        return lambda counts: counts[row]
    name, parts = expression.function, [on_arrays(argument, ids) for argument in expression.arguments]
    if name in _FOLDED:
        return lambda counts: reduce(_FOLDED[name], [part(counts) for part in parts]) * 1.0
    function = _DIRECT.get(name) or getattr(np, name)
    return lambda counts: function(*[part(counts) for part in parts]) * 1.0


def rate_on_arrays(reaction: Reaction, ids: tuple[str, ...]) -> Callable[[Floats], Floats]:
    """A blocked firing has the rate 0, and so has one whose rate is bad."""
    law = on_arrays(reaction.propensity, ids)
    needs = [(ids.index(name), -step) for name, step in reaction.change if step < 0]

    def rate(counts: Floats) -> Floats:
        value = np.broadcast_to(law(counts), counts.shape[1:])
        usable = (value > 0) & (value < 1e300)
        for row, need in needs:
            usable &= counts[row] >= need
        return np.where(usable, value, 0.0)

    return rate
