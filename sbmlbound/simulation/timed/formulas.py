"""The formulas of resets and events, for many paths at once. Where rounding may decide, exact arithmetic does."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from sbmlbound.kernel.model.expression import FALSE, Count, Expression, Number, species_in
from sbmlbound.kernel.model.schedule import DRAWN
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.engine.exact import REMEMBERED_STATES, exact_value
from sbmlbound.simulation.engine.layout import MAX_COUNT
from sbmlbound.simulation.engine.rounding import filtered
from sbmlbound.simulation.timed.inputs import EXACT_ARITHMETIC, Inputs, Own, Window

_FOLDS = {"add": np.add, "mul": np.multiply, "min": np.minimum, "max": np.maximum}
_FOLDS |= {"and": np.logical_and, "or": np.logical_or}
_FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    **{"div": np.divide, "pow": np.power, "ln": np.log, "not": np.logical_not, "if": np.where},
    **{"ge": np.greater_equal, "gt": np.greater, "eq": np.equal},
    "factorial": np.vectorize(lambda whole: math.gamma(whole + 1) if 0 <= whole <= 170 else math.nan, otypes=[float]),
}


def on_arrays(node: Expression, leaves: Mapping[str, Floats], known: dict[int, Any]) -> Any:
    """`known` is by identity, since a formula's filter shares its parts many times over."""
    if isinstance(node, Count):
        return leaves[node.species]
    if isinstance(node, Number):
        return float(node.value)
    if id(node) not in known:
        name, parts = node.function, [on_arrays(argument, leaves, known) for argument in node.arguments]
        if name in ("and", "or") and len(parts) == 1:
            parts *= 2
        value = reduce(_FOLDS[name], parts) if name in _FOLDS else (_FUNCTIONS.get(name) or getattr(np, name))(*parts)
        known[id(node)] = np.asarray(value, float)
    return known[id(node)]


class Formula:
    """Its methods take a row of reals for each path, as `Inputs.columns` has them. NaN is for no value."""

    def __init__(self, formula: Expression, inputs: Inputs) -> None:
        self._inputs, self._formula = inputs, inputs.hoisted(formula)
        read = sorted(species_in(self._formula))
        self.counts = {name: inputs.columns[name] for name in read if not name.startswith("@")}
        self._places = {name: inputs.places[name] for name in read if name in inputs.places}
        self._whole = [*self.counts, *[DRAWN.species] * (DRAWN.species in read)]
        rounded = filtered(self._formula, {**dict.fromkeys(self._whole, float(MAX_COUNT)), **inputs.filters})
        self._value, self._doubt = rounded.value, rounded.sign_in_doubt
        self._remembered = lru_cache(maxsize=REMEMBERED_STATES)(self._exact)

    def values(self, states: Floats, windows: Floats, drawn: Floats | None = None) -> Floats:
        """Each has the right sign."""
        leaves = {name: states[:, column] for name, column in self.counts.items()}
        leaves |= {name: windows[self._numbers(states), place] for name, place in self._places.items()}
        leaves |= {} if drawn is None else {DRAWN.species: drawn}
        known: dict[int, Any] = {}
        values = np.empty(len(states))
        values[:] = on_arrays(self._value, leaves, known)
        if self._doubt != FALSE and np.any(doubt := on_arrays(self._doubt, leaves, known)):
            rows = np.flatnonzero(np.broadcast_to(doubt, len(states)))
            values[rows] = self.precise(states[rows], windows, None if drawn is None else drawn[rows])[:, 0]
        return values

    def precise(self, states: Floats, windows: Floats, drawn: Floats | None = None) -> Floats:
        """For each path, the nearest float, and what it leaves of the value."""
        keys = [states[:, column] for column in self.counts.values()]
        keys += [drawn] if drawn is not None and DRAWN.species in self._whole else []
        keys += [windows[self._numbers(states), Window.PHASE]] if self._places else []
        if not keys:
            return np.full((len(states), 2), self._remembered(()))
        if len(keys) > 1:
            return np.array([*map(self._remembered, zip(*(key.tolist() for key in keys), strict=True))]).reshape(-1, 2)
        distinct, places = np.unique(keys[0], return_inverse=True)
        return np.array([self._remembered((key,)) for key in distinct.tolist()]).reshape(-1, 2)[places]

    def _numbers(self, states: Floats) -> Any:
        return states[:, self._inputs.column(Own.WINDOW)].astype(np.intp)

    def _exact(self, key: tuple[float, ...]) -> tuple[float, float]:
        formula = self._inputs.in_phase(self._formula, int(key[-1])) if self._places else self._formula
        with EXACT_ARITHMETIC:
            return exact_value(formula, {name: int(count) for name, count in zip(self._whole, key, strict=False)})
