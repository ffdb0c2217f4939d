"""The window from one tick to the next."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.balls import LARGEST, SMALLEST
from sbmlbound.kernel.certificate.fsp.floats.lanes import LANES, aligned
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Floats, Integers, in_order
from sbmlbound.kernel.certificate.fsp.window.frame import Frame
from sbmlbound.kernel.certificate.fsp.window.tables import Tables, Tabulator
from sbmlbound.kernel.certificate.fsp.window.tick import (
    END,
    FIRST,
    FLAWED_PLACE,
    FLAWED_SLOT,
    NO_KEY,
    OUT_OF_ROWS,
    STATES,
    STRAYED,
    SUMS,
    TABLES,
    WRITTEN,
    Rule,
    Step,
    Window,
    tick,
)

# The stretches depend on the window alone, so every number of cores gives the same bits.
SHARED_SIZE, STRETCH_SIZE, MAX_STRETCHES = 15_000, 100_000, 64


class Run:
    def __init__(self, frame: Frame, budget: Budget, keeps_idle: bool = False) -> None:
        """With `keeps_idle`, mass stays in a state where nothing can fire."""
        self.frame, self._tabulator, self._least_rate = frame, Tabulator(frame), SMALLEST * keeps_idle
        self._coordinates = TABLES + len(frame.jumps) + 1
        self.sums: list[Floats] = []  # for each tick
        self.clocks: list[float] = []  # infinite for a tick that is instant
        self.error = 0.0  # of the mass, and of each term of the sums
        self.flawed: Integers | None = None  # a few states, of which one had mass and an unusable rate
        self._room = 8, 64 * LANES  # of a stretch, in rows and in data

        # Before the first tick, all mass stays put at the start.
        self._buffers = [self._allocate(1, budget), self._allocate(1, budget)]
        _, _, records, scalars, data = self._buffers[0]
        place = int(frame.start[frame.pivot])
        first = place // LANES * LANES
        records[0, :TABLES], records[0, self._coordinates :] = (first, first + LANES, LANES - first), frame.start
        data[LANES - first + place] = 1.0
        self.window = Window(np.array([0, NO_KEY]), np.zeros(1, dtype=np.int64), records, scalars, data)
        self._rule, self.tables = (
            Rule(np.zeros(0), np.zeros(0, dtype=np.int64), 1.0, 1.0, 1.0),
            self._tabulate(None, budget),
        )

    @property
    def rows(self) -> int:
        return len(self.window.slots)

    @property
    def size(self) -> int:
        return int(self.sums[-1][STATES]) if self.sums else 1

    def advance(
        self,
        ticks: int,
        clock: float,
        threshold: float,
        instant: bool,
        budget: Budget,
        after_each: Callable[[], None] = lambda: None,
    ) -> None:
        """Mass up to `threshold` is dropped. An instant tick moves hardly any state but those faster than `clock`."""
        budget.reserve(200 * ticks, f"taking {ticks:,} steps in time")
        with ThreadPoolExecutor(budget.cores) as pool:
            for _ in range(ticks):
                budget.checkpoint()
                if not self.rows:
                    return
                self._tick(clock, LARGEST if instant else clock, threshold, pool, budget)
                self.clocks.append(np.inf if instant else clock)
                after_each()

    def _tick(self, cutoff: float, clock: float, threshold: float, pool: ThreadPoolExecutor, budget: Budget) -> None:
        stretches = 1 if self.size < SHARED_SIZE else min(MAX_STRETCHES, 2 << (self.size // STRETCH_SIZE).bit_length())
        frame, old, tables, kinds = self.frame, self.window, self.tables, len(self.frame.jumps)
        cuts = [-NO_KEY // 2, *(old.keys[self.rows * part // stretches] for part in range(1, stretches)), NO_KEY // 2]
        rule = Rule(tables.values, tables.varying, 1 + 2 * (tables.error + (kinds + 4) * UNIT), cutoff, clock)
        same_tables = self._rule.values is rule.values
        step = Step(frame.jumps, frame.pivot, threshold, self._rule, rule, same_tables, self._least_rate)
        effort = 10.0 * kinds * (self.rows + self.size / LANES)

        def work() -> None:
            for part in parts:
                bounds = [*cuts[part : part + 2], part * rows, (part + 1) * rows, part * room, (part + 1) * room]
                tick(effort, old, new, tables, step, np.array(bounds), sums[part], reports[part])

        while True:
            if (
                len(self._buffers[1].keys) < stretches * self._room[0]
                or len(self._buffers[1].data) < stretches * self._room[1]
            ):
                self._buffers.pop()
                self._buffers.append(self._allocate(stretches, budget))
            new = self._buffers[1]
            rows, room = len(new.keys) // stretches, len(new.data) // stretches // LANES * LANES
            sums, reports = np.zeros((stretches, SUMS * LANES)), np.full((stretches, 4), -1, dtype=np.int64)
            parts = iter(range(stretches))
            helpers = [pool.submit(work) for _ in range(min(stretches, budget.cores) - 1)]
            work()
            for helper in helpers:
                helper.result()
            if reports[:, WRITTEN].min() >= 0:
                break
            full = reports[:, WRITTEN].min()
            self._room = (3 * rows // 2, self._room[1]) if full == OUT_OF_ROWS else (self._room[0], 3 * room // 2)

        written = [slice(part * rows, part * rows + count) for part, count in enumerate(reports[:, WRITTEN].tolist())]
        keys = np.concatenate([*(new.keys[part] for part in written), [NO_KEY]])
        self.window = Window(keys, np.concatenate([new.slots[part] for part in written]), *new[2:])
        self._buffers.reverse()
        self._rule = rule
        self.sums.append(in_order(in_order(sums).reshape(SUMS, LANES), axis=1))
        self.error += tables.error + (kinds + 6) * UNIT
        if self.flawed is None and (report := reports[reports[:, FLAWED_SLOT].argmax()])[FLAWED_SLOT] >= 0:
            coordinates = np.tile(new.records[report[FLAWED_SLOT], self._coordinates :], (LANES, 1))
            coordinates[:, frame.pivot] = report[FLAWED_PLACE] + np.arange(LANES)
            self.flawed = frame.counts(coordinates)
        if reports[:, STRAYED].max() > 0 and self.rows:
            self.tables = self._tabulate(tables, budget)

    def _tabulate(self, old: Tables | None, budget: Budget) -> Tables:
        """The keys change with the box, but not their order."""
        records, slots, pivot = self.window.records, self.window.slots, self.frame.pivot
        coordinates = records[slots, self._coordinates :]
        low, high = coordinates.min(axis=0), coordinates.max(axis=0)
        low[pivot], high[pivot] = records[slots, FIRST].min(), records[slots, END].max()
        tables = self._tabulator.around(low, high, old, budget)
        self.window.keys[:-1] = (coordinates - tables.low) @ tables.weights
        return tables

    def _allocate(self, stretches: int, budget: Budget) -> Window:
        kinds, species = self.frame.jumps.shape
        rows, room = stretches * self._room[0], stretches * (self._room[1] // LANES + 1) * LANES
        budget.reserve(8 * rows * (2 * kinds + species + 10) + 8 * room, f"a window of {self.size:,} states")
        records = np.zeros((rows, self._coordinates + species), dtype=np.int64)
        return Window(np.zeros(rows, dtype=np.int64), np.arange(rows), records, np.zeros((rows, kinds)), aligned(room))
