"""A weighted sum of windows, kept by the counts of some species only."""

import math

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.lanes import LANES, load, spread, store
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.fsp.window.run import Run
from sbmlbound.kernel.certificate.fsp.window.tick import DATA, END, FIRST


class Census:
    """The sum lies on the box of the window's tables, and is put aside when that moves."""

    def __init__(self, run: Run, names: frozenset[str]) -> None:
        self._run, pivot = run, run.frame.pivot
        self._axes = [*(axis for axis in run.frame.axes_of(names) if axis != pivot), pivot]
        self._box, self._cells = list[range](), np.zeros(0)
        self._strides = np.zeros(len(run.frame.start), dtype=np.int64)
        self._aside: list[tuple[Integers, Floats]] = []
        self.additions = 0  # the most that any weight has had

    def add(self, factor: float, budget: Budget) -> None:
        """So many times the window's data."""
        run, window = self._run, self._run.window
        low, high = run.tables.low, run.tables.high
        if (box := [range(low[axis], high[axis] + 1) for axis in self._axes]) != self._box:
            self._put_aside()
            budget.reserve(100 * (size := math.prod(map(len, box))), f"a table of {size:,} chances")
            self._box, self._cells = box, np.zeros(size)
            self._strides[self._axes] = [math.prod(map(len, box[place + 1 :])) for place in range(len(box))]
        _add(run.size + 10.0 * run.rows, *window[1:3], window.data, factor, low, self._strides, self._cells)
        self.additions += run.rows

    def _put_aside(self) -> None:
        held = np.flatnonzero(self._cells)
        coordinates = np.zeros((len(held), len(self._strides)), dtype=np.int64)
        for axis, side in zip(self._axes, self._box, strict=False):
            coordinates[:, axis] = side.start + held // self._strides[axis] % len(side)
        self._aside.append((self._run.frame.counts(coordinates).T, self._cells[held]))
        self._box, self._cells = [], np.zeros(0)

    def result(self) -> tuple[Integers, Floats]:
        """Counts, of which only those of the named species mean anything, and their weights."""
        self._put_aside()
        return np.hstack([counts for counts, _ in self._aside]), np.concatenate([each for _, each in self._aside])


@Loop
def _add(
    slots: Integers, records: Integers, data: Floats, factor: float, low: Integers, strides: Integers, cells: Floats
) -> None:
    """A record ends in its row's coordinates, with 0 for the pivot."""
    lanes, first = spread(factor), records.shape[1] - len(low)
    for slot in slots:
        origin, at = 0, records[slot, DATA]
        for axis in range(len(low)):
            origin += strides[axis] * (records[slot, first + axis] - low[axis])
        for place in range(records[slot, FIRST], records[slot, END], LANES):
            store(cells, origin + place, load(cells, origin + place) + lanes * load(data, at + place))
