"""A schedule in the terms of the compiled code, to which each part of a formula that reads only signals is an input.

Inputs change from one *window* of time to the next. A steady input is one number in each, and any other a polynomial.
"""

import math
import sys
import threading
from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache

from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.model.expression import FALSE, Call, Count, Expression, call, replace_counts, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.schedule import DRAWN, signals_in
from sbmlbound.simulation.engine.exact import MAX_RELATIVE_WIDTH, REMEMBERED_STATES
from sbmlbound.simulation.engine.layout import MAX_COUNT, integral_names
from sbmlbound.simulation.engine.rounding import Filtered

# With this, a sine takes about four windows to a period.
DEGREE = 12
# FLINT's precision is one setting for all threads.
EXACT_ARITHMETIC = threading.RLock()


class Window(IntEnum):
    """The head of a window's row of reals. The inputs follow."""

    START = 0
    END = 1
    END_REST = 2  # the exact end, less END
    SCALE = 3  # 1 / its length, or 0 if every input is constant
    PHASE = 4  # its number, or -1 before time 0
    CUT = 5  # a phase begins at its end, with a reset or with triggers to test
    INSTANT = 6  # that phase begins together with its own
    HALTS = 7  # compiled code hands a path back at its end


class Piece(IntEnum):
    """An input that is not steady, within one window: a polynomial on [0, 1], held between LOW and HIGH."""

    LOW = 0
    HIGH = 1
    FALL = 2  # its least slope, or 0
    RISE = 3  # its greatest slope, or 0
    ERROR = 4
    COEFFICIENTS = 5


class Own(IntEnum):
    """The reals that follow a path's counts. After them come its integrals, and the last truths of the triggers."""

    WINDOW = 0
    REACH = 1  # how far ahead its rates are bounded
    DUE = 2  # when its next delayed event runs
    SEEN = 3  # a digest of its counts when it was last asked whether it is stuck
    TAIL = 4  # the least chance of a draw as far out as one of its own
    LAG = 5  # how much later than the run's horizon its own is


class Inputs:
    def __init__(self, network: Network, integrands: int = 0) -> None:
        assert network.schedule is not None
        self.network, self.schedule = network, network.schedule
        self._leaves: dict[Expression, Count] = {}
        self.by_phase: dict[str, list[Expression]] = {}  # each input, spelled out
        self.places: dict[str, int] = {}  # in a window's row
        self.varying: list[str] = []
        self.row_size = len(Window)
        reactions = [replace(each, propensity=self.hoisted(each.propensity)) for each in network.reactions]
        for formula in (formula for event in self.schedule.events for formula in event.formulas):
            self.hoisted(formula)
        varies = [not species_in(each.propensity).isdisjoint(self.varying) for each in reactions]
        self.steady_reactions = [each for each, flag in zip(reactions, varies, strict=True) if not flag]
        self.varying_reactions = [each for each, flag in zip(reactions, varies, strict=True) if flag]
        self.truths = [f"@truth{index}" for index in range(len(self.schedule.events))]
        own = [*network.ids, *(f"@{word.name}" for word in Own), *integral_names(integrands), *self.truths]
        self.columns = {name: column for column, name in enumerate(own)}  # of a path
        self.filters = {name: self._filter(name) for name in self.places if name not in self.varying}

    def column(self, word: Own) -> int:
        return len(self.network.species) + word

    def hoisted(self, formula: Expression) -> Expression:
        signals = signals_in(formula) - {DRAWN.species}
        if not signals:
            return formula
        if isinstance(formula, Call) and signals != species_in(formula):
            return Call(formula.function, tuple(map(self.hoisted, formula.arguments)))
        if formula not in self._leaves:
            self._leaves[formula] = leaf = Count(f"@{self.row_size}")
            self.by_phase[leaf.species] = spelled = [spelled_out(formula, phase) for phase in self.schedule.phases]
            self.places[leaf.species] = self.row_size
            varies = any(map(species_in, spelled))
            self.varying += [leaf.species] * varies
            self.row_size += Piece.COEFFICIENTS + DEGREE + 1 if varies else 1
        return self._leaves[formula]

    def in_phase(self, formula: Expression, phase: int, others: Mapping[str, Expression] | None = None) -> Expression:
        """With each input spelled out, unless `others` has it."""
        given = others or {}

        def spelled(leaf: Count) -> Expression:
            name = leaf.species
            return given[name] if name in given else self.by_phase[name][phase] if name in self.places else leaf

        return replace_counts(formula, spelled)

    def _filter(self, name: str) -> Filtered:
        formulas, leaf = set(self.by_phase[name]), Count(name)
        values = [value for value in map(constant, formulas) if not math.isnan(value)]
        with EXACT_ARITHMETIC:
            spans = [enclose_if_defined(formula, {}) for formula in formulas]
        whole = all(span is not None and span[0] == span[1] and not span[0] % 1 for span in spans)
        largest = max(map(abs, values), default=0.0)
        return Filtered(
            leaf,
            FALSE if len(values) == len(formulas) else is_nan(leaf),
            sign=min(((value > 0) - (value < 0) for value in values), default=-1),
            whole=largest if whole and largest < MAX_COUNT else None,
            decades=max((abs(math.log10(abs(value))) for value in values if value), default=0.0),
        )


def is_nan(value: Expression) -> Expression:
    return call("not", call("eq", value, value))


@lru_cache(maxsize=REMEMBERED_STATES)
def constant(formula: Expression) -> float:
    """NaN if it is undefined, or no float is near it. Exact arithmetic then decides."""
    with EXACT_ARITHMETIC:
        span = enclose_if_defined(formula, {})
    if span is None or not max(-span[0], span[1]) < sys.float_info.max:
        return math.nan
    low, high = Fraction(span[0]), Fraction(span[1])
    if high - low > Fraction(MAX_RELATIVE_WIDTH) * abs(high) or 0 < abs(high) < sys.float_info.min:
        return math.nan
    return float(high)
