"""The rates' factors and the conditions, tabulated on a box around the window."""

import math
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.rates import UNDEFINED, rates_of
from sbmlbound.kernel.certificate.fsp.floats.lanes import LANES
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Flags, Floats, Integers, PrecisionError
from sbmlbound.kernel.certificate.fsp.floats.values import decide
from sbmlbound.kernel.certificate.fsp.window.frame import Factor, Frame, factors_of, whole_rate
from sbmlbound.kernel.model.expression import ONE, species_in

# Stands for a factor that is negative, undefined, or not known to a relative accuracy. Times a usable number, from
# 1e-100 to 1e100, it is finite and too large for a rate, so the state is given up.
UNUSABLE = 1e205
# The entries of the table of fates. Added to a rate, all but the first make it too large, so one test finds both.
LIVE, IN_DOUBT, ARRIVED, LOST = 0.0, 1e101, 2e101, 3e101
BYTES_TO_TABULATE = 200


class Tables(NamedTuple):
    """Table t has the entry `values[offsets[t] + strides[t] · coordinates]`.

    The rate of a jump is the product of the tables that it owns. At most one of them varies along a row, and has the
    stride 1 there. Jump 0, which is staying put, owns table 0, of ones. The table of fates is the last.
    """

    values: Floats
    offsets: Integers
    strides: Integers
    owners: Integers
    steady: Flags  # whether a jump's rate is the same all along a row
    varying: Integers  # the other jumps
    # States of this box, and those a jump away, have entries. So have the lanes around them.
    low: Integers
    high: Integers
    weights: Integers  # of the coordinates, in a key that sorts the rows and tells them apart
    shifts: Integers  # what each jump adds to the key
    first_place: int
    places: int
    error: float  # of each rate


class _Table(NamedTuple):
    box: dict[int, range]
    values: Floats
    error: float = 0.0
    defined: bool = True


class Tabulator:
    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self._factors = [factors_of(reaction, frame) for reaction in frame.reactions]
        self._reach = np.abs(frame.jumps).max(axis=0)
        self._known: dict[object, _Table] = {}

    def around(self, low: Integers, high: Integers, old: Tables | None, budget: Budget) -> Tables:
        """For a window that lies between these coordinates. Old sides stay if they can, with their tables."""
        frame, reach = self.frame, self._reach
        margin = np.where(reach > 0, (high - low) // 3 + 4 * reach, 0)
        margin[frame.pivot] += 8 * LANES
        stays = False if old is None else (old.low <= low) & (high <= old.high) & (old.high - old.low < 8 * margin)
        low, high = low - margin, high + margin
        if old is not None:
            low, high = np.where(stays, old.low, low), np.where(stays, old.high, high)
        rim = reach + 2 * LANES * (np.arange(len(reach)) == frame.pivot)
        self._sides = [range(*ends) for ends in zip((low - rim).tolist(), (high + rim + 1).tolist(), strict=True)]
        weights, weight = [0] * len(reach), 1
        for axis in reversed(frame.free):
            weights[axis], weight = weight, weight * len(self._sides[axis])
        if weight >= 2**61 or max(-low.min(), high.max()) >= 2**51:
            raise PrecisionError("the window has too many rows to number")

        self._earlier, self._known = self._known, {}
        places = self._box([frame.pivot], budget)[0][frame.pivot]
        ones = _Table({frame.pivot: places}, np.ones(len(places)))
        tables, owners, steady, error = [ones], [0], [True], 0.0
        for jump, (reaction, factors) in enumerate(zip(frame.reactions, self._factors, strict=True), 1):
            own = [self._rate(factor, budget) for factor in factors]
            if not all(table.defined for table in own):
                # Whether the rate has a value then depends on all that it reads at once.
                own = [self._rate(whole_rate(reaction), budget)]
            steady.append(all(frame.pivot not in table.box for table in own))
            owners += [jump] * len(own)
            tables += own
            error = max(error, sum(table.error + UNIT for table in own))
        tables.append(self._fates(budget))
        self._earlier = {}

        budget.reserve(8 * sum(len(table.values) for table in tables), "a table of rates")
        strides, offsets, size = np.zeros((len(tables), len(reach)), dtype=np.int64), [], 0
        for row, table in zip(strides, tables, strict=True):
            offset, stride = size, 1
            for axis, side in reversed(table.box.items()):
                row[axis], offset, stride = stride, offset - stride * side.start, stride * len(side)
            # Sums of 64 bits wrap around, and so come out right whatever their terms are.
            offsets.append((offset + 2**63) % 2**64 - 2**63)
            size += stride
        return Tables(
            np.concatenate([table.values for table in tables]),
            np.array(offsets, dtype=np.int64),
            strides,
            np.array([*owners, len(steady)], dtype=np.int64),
            np.array(steady),
            np.flatnonzero(~np.array(steady)).astype(np.int64),
            low,
            high,
            np.array(weights, dtype=np.int64),
            frame.jumps @ np.array(weights, dtype=np.int64),
            places.start // LANES * LANES,
            len(places) + LANES,
            error,
        )

    def _box(self, axes: list[int], budget: Budget) -> tuple[dict[int, range], int]:
        size = math.prod(len(self._sides[axis]) for axis in axes)
        budget.reserve(BYTES_TO_TABULATE * size, f"a table of {size:,} rates")
        return {axis: self._sides[axis] for axis in axes}, size

    def _rate(self, factor: Factor, budget: Budget) -> _Table:
        axes = self.frame.axes_of(factor.names)
        key = factor.formula, *(self._sides[axis] for axis in axes)
        if (table := self._known.get(key) or self._earlier.get(key)) is None:
            box, size = self._box(axes, budget)
            values, error, faint, flaws = rates_of(
                factor.formula, self.frame.counts_on(factor.names, box), size, budget
            )
            for marks in (faint, flaws):
                if marks is not None:
                    values[marks > 0] = UNUSABLE
            table = _Table(box, values, error, flaws is None or UNDEFINED not in flaws)
        self._known[key] = table
        return table

    def _fates(self, budget: Budget) -> _Table:
        frame, problem = self.frame, self.frame.problem
        names = species_in(problem.target) | species_in(problem.before)
        axes = [*(axis for axis in frame.axes_of(names) if axis != frame.pivot), frame.pivot]
        key = ONE, None, *(self._sides[axis] for axis in axes)
        if (table := self._earlier.get(key)) is None:
            box, size = self._box(axes, budget)
            fates, columns = np.full(size, LIVE), frame.counts_on(names, box)
            for condition, fate in ((problem.target, ARRIVED), (problem.before, LOST)):
                truth = decide(condition, columns, size, budget)
                fates[truth == 1], fates[np.isnan(truth)] = fate, IN_DOUBT
            table = _Table(box, fates)
        self._known[key] = table
        return table
