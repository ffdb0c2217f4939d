"""Exact paths of a problem with a schedule. Compiled code hands a path back wherever more than a reaction happens."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.schedule import signals_in
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.engine.exact import REMEMBERED_STATES, exact_formulas
from sbmlbound.simulation.engine.layout import CONDITIONS, Fate, LaneRow, Paths, path_type
from sbmlbound.simulation.engine.program import ExactFunction
from sbmlbound.simulation.engine.simulator import Simulator, Stop, empty_lanes
from sbmlbound.simulation.timed.cascade import Cascades, Indices, Instant, Slot
from sbmlbound.simulation.timed.doubts import Doubts
from sbmlbound.simulation.timed.inputs import EXACT_ARITHMETIC, Inputs, Own, Window
from sbmlbound.simulation.timed.stuck import is_stuck
from sbmlbound.simulation.timed.thinning import Rows, compile_timed
from sbmlbound.simulation.timed.timetable import FIRST_REVIEW, Timetable

# A cascade costs a path about as much as this many firings, and counts as that many.
CASCADE_WORK = 64
# And a run pays about this many for each time that its paths come back, however few they are.
ROUND_WORK = 2**16
# A path is followed this far to see how often it comes back.
PROBE_FIRINGS = 2**11

_TIME, _FIRINGS, _FATE, _COUNTS = (
    row - LaneRow.RANDOM for row in (LaneRow.TIME, LaneRow.FIRINGS, LaneRow.FATE, LaneRow.COUNTS)
)


@dataclass
class _Batch:
    """The paths of one run that are still under way."""

    words: NDArray[np.int64]  # as the compiled code has them
    pending: Floats
    places: Indices  # among all paths of the run

    def only(self, rows: Any) -> "_Batch":
        return _Batch(self.words[rows], self.pending[rows], self.places[rows])


class TimedSimulator(Simulator):
    """A path's `extra` is its error, or its pending events. Its `firings` and `time` follow every step."""

    lockstep = True

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        stop: Stop,
        distance: Expression | None = None,
        *,
        horizons: Sequence[Horizon] = (),
        timetable: Timetable | None = None,
        integrands: Sequence[Expression] = (),
        hands_on: bool = False,
    ) -> None:
        """`horizons` are the exact times that runs will go to. Simulators of one problem may share a timetable.

        With `hands_on`, a path that arrives keeps its pending events, for another simulator to take it up.
        """
        if signals_in(problem.target) or signals_in(problem.before):
            raise ConditionError("the condition reads a value that changes with time\nWrite it in counts alone.")
        self.stop, self._network, self.failure = stop, problem.network, None
        try:
            self.timetable = timetable or Timetable(Inputs(problem.network, len(integrands)), horizons, stop)
            self._inputs = inputs = self.timetable.inputs
            self._program = compile_timed(problem, inputs, distance, integrands, budget)
            self._cascades, self._doubts = Cascades(inputs, stop), Doubts(problem, inputs)
        except RecursionError:
            raise ModelError("a formula is nested too deeply to simulate") from None
        self._rows, self._species = Rows(inputs), len(problem.network.species)
        self._window, self._reach, self._due, self._seen, _, self._lag = (_COUNTS + inputs.column(word) for word in Own)
        self._integrands, self._exact_integrands = len(integrands), exact_formulas(integrands, problem.network.ids)
        self._truths = self._window + len(Own) + 2 * len(integrands)
        self._hands_on = hands_on
        self._is_stuck = lru_cache(maxsize=REMEMBERED_STATES)(self._review)
        self._rounds = 0
        self.stranded = False  # some path came to the end of the timetable
        own = [
            0,
            math.inf,
            math.inf,
            -1,
            1,
            0,
            *[0] * 2 * len(integrands),
            *(event.initially for event in inputs.schedule.events),
        ]
        self.start = np.zeros(1, [*path_type(self._species).descr, ("own", "f8", (len(own),)), ("extra", "O")])
        self.start["counts"], self.start["own"], self.start["extra"] = [*problem.network.initial.values()], own, None
        if distance is not None:
            first = enclose(distance, {name: (count, count) for name, count in problem.network.initial.items()})[0]
            self.start["distance"] = first if first > 0 else 1

    def begun(self, paths: Paths) -> Paths:
        """New paths, after all that happens at time 0. Those for which that was random have one firing."""
        self._go_on(batch := self._taken_up(paths), paths, 0.0)
        self._put_back(batch, paths)
        return paths

    def worthwhile_paths(self, seed: int, horizon: float) -> int:
        before = self._rounds
        path = self.run(self.new_paths(seed, 0, 1), horizon, firings=PROBE_FIRINGS)
        return ROUND_WORK * max(0, self._rounds - before - 1) // (int(path["firings"][0]) + CASCADE_WORK)

    def integrals(self, paths: Paths) -> Floats:
        return paths["own"][:, len(Own) : len(Own) + self._integrands]

    def check(self, paths: Paths, horizon: float) -> None:
        fates = paths["fate"]
        for index in np.flatnonzero((fates == Fate.FAULTY) | ((fates == Fate.EXPIRED) & (horizon == math.inf)))[:1]:
            raise (
                paths["extra"][index]
                if fates[index] == Fate.FAULTY
                else ModelError(
                    "a simulated path has nothing to wait for but a rate that is too small for floating point\n"
                    "Give a horizon, or correct the kinetic laws."
                )
            )

    def run(self, paths: Paths, horizon: float, *, firings: int, level: float = -math.inf) -> Paths:
        """With no firings allowed, not even the first reset happens."""
        if not firings or self.stop or not len(paths):
            return paths
        batch = self._taken_up(paths)
        while len(batch.places):
            if (going := self._go_on(batch, paths, horizon)).all():
                self._fire(batch, paths, horizon, firings, level)
                going = np.isin(batch.words[:, _FATE], (Fate.EXPIRED, Fate.LOST), kind="sort")
                if going.all():
                    continue
            self._put_back(batch.only(~going), paths)
            batch = batch.only(going)
        return paths

    def _taken_up(self, paths: Paths) -> _Batch:
        words = np.empty((len(paths), _COUNTS + len(self._inputs.columns)), np.int64)
        for name, view in self._fields(words):
            view[:] = paths[name]
        # A path that has not begun is at the end of the window that lies before time 0.
        words[:, _FATE] = np.where(paths["own"][:, Own.WINDOW] > 0, Fate.RUNNING, Fate.EXPIRED)
        waiting = np.flatnonzero((paths["own"][:, Own.DUE] < math.inf) & (paths["fate"] != Fate.FAULTY))
        queues, lengths = paths["extra"][waiting].tolist(), np.zeros(len(paths), np.intp)
        lengths[waiting] = [*map(len, queues)]
        pending = np.zeros((len(paths), lengths.max(initial=1), self._cascades.slot_size))
        if queues:
            pending[np.arange(pending.shape[1]) < lengths[:, None]] = np.concatenate(queues)
        return _Batch(words, pending, np.arange(len(paths)))

    def _fields(self, words: NDArray[np.int64]) -> list[tuple[str, Any]]:
        reals, own = words.view(float), _COUNTS + self._species
        return [
            *(
                ("random", words[:, :_TIME].view(np.uint64)),
                ("time", reals[:, _TIME]),
                ("distance", reals[:, _TIME + 1]),
            ),
            *(("firings", words[:, _FIRINGS]), ("fate", words[:, _FATE]), ("counts", words[:, _COUNTS:own])),
            ("own", reals[:, own:]),
        ]

    def _put_back(self, batch: _Batch, paths: Paths) -> None:
        fates, due = batch.words[:, _FATE], batch.words.view(float)[:, self._due]
        due[((fates == Fate.ARRIVED) & (not self._hands_on)) | (fates == Fate.LOST) | (fates == Fate.FAULTY)] = math.inf
        for name, view in self._fields(batch.words):
            paths[name][batch.places] = view
        waiting = np.flatnonzero(due < math.inf)
        paths["extra"][batch.places[waiting]] = np.fromiter(batch.pending[waiting], object, len(waiting))

    def _fail(self, paths: Paths, place: int, error: Exception) -> None:
        paths["extra"][place], self.failure = error.with_traceback(None), self.failure or error

    def _fire(self, batch: _Batch, paths: Paths, horizon: float, firings: int, level: float) -> None:
        lanes, windows = empty_lanes(self._program, horizon, firings, level), self.timetable.rows
        lanes[:, self._rows.table], lanes.view(float)[:, self._rows.table_size] = windows.ctypes.data, len(windows)
        failures: list[BaseException] = []
        self._rounds += 1

        def exact(formula: int, counts: Any) -> float:
            group, _, column = np.unravel_index(
                (ctypes.addressof(counts.contents) - lanes.ctypes.data) // 8, lanes.shape
            )
            lane = lanes[group, :, column]
            try:
                if formula == CONDITIONS and self._integrands:
                    with EXACT_ARITHMETIC:
                        values = self._exact_integrands(lambda column: int(lane[LaneRow.COUNTS + column]))
                    lane.view(float)[LaneRow.RANDOM + self._truths - len(values) :][: len(values)] = values
                return 0.0 if lane[LaneRow.FATE] == Fate.FAULTY else self._doubts.answer(formula, lane)
            except (ModelError, ConditionError) as error:
                self._fail(paths, batch.places[lane[LaneRow.PATH]], error)
                lane[LaneRow.FATE] = Fate.FAULTY
                return float(Fate.FAULTY)
            except BaseException as failure:  # none can pass through the compiled code
                failures.append(failure)
                self.failure = failure
                self.stop.set()
                return 0.0

        flag, words = ctypes.byref(self.stop.flag), batch.words
        self._program.run(words.ctypes.data, len(words), lanes.ctypes.data, flag, ExactFunction(exact))
        if failures:
            raise failures[0]

    def _go_on(self, batch: _Batch, paths: Paths, horizon: float) -> NDArray[np.bool_]:
        """Do what the compiled code stopped for. Says which paths go back to it, and leaves those RUNNING."""
        reals, fates, table = batch.words.view(float), batch.words[:, _FATE], self.timetable
        times, numbers = reals[:, _TIME], reals[:, self._window].astype(np.intp)
        going, expired = fates == Fate.RUNNING, fates == Fate.EXPIRED
        at_end = expired & (times >= table.rows[numbers, Window.END])
        if at_end.any():
            table.extend_past(int(numbers[at_end].max()), horizon + float(reals[:, self._lag].max()))
        windows = table.rows
        # A cut whose phases are not all in the table cannot be crossed.
        known = len(windows) - 1
        while known and windows[known, Window.INSTANT]:
            known -= 1
        if (stranded := at_end & (numbers >= known)).any():
            fault = None if self.stop else table.fault
            self.stranded |= table.limit is not None
            fates[stranded] = Fate.RUNNING if fault is None else Fate.FAULTY
            for place in batch.places[stranded] if fault else ():
                self._fail(paths, place, ModelError(str(fault)))
            at_end, expired = at_end & ~stranded, expired & ~stranded
        if (
            horizon == math.inf
            and (reviewed := at_end & (numbers >= FIRST_REVIEW) & (numbers & (numbers - 1) == 0)).any()
        ):
            self._end_stuck(batch, np.flatnonzero(reviewed), windows)
            at_end &= fates != Fate.STUCK
        crossing = at_end & (windows[numbers, Window.CUT] > 0)
        reals[at_end, self._reach] = math.inf
        reals[at_end & ~crossing, self._window] += 1
        timed = crossing | (expired & (times >= reals[:, self._due]))
        going |= at_end | timed
        rows = np.flatnonzero(timed | (fates == Fate.LOST) if self._inputs.truths else timed)
        if len(rows) and not self._cascade(batch, rows, crossing[rows], windows, paths, going):
            # Such a path has yet to be told whether it is LOST.
            fates[rows] = Fate.RUNNING
        fates[going] = Fate.RUNNING
        return np.asarray(going & (not self.stop))

    def _cascade(self, batch: _Batch, rows: Indices, crossing: Any, windows: Floats, paths: Paths, going: Any) -> bool:
        words, own = batch.words[rows], _COUNTS + self._species
        reals = words.view(float)
        states = np.concatenate([words[:, _COUNTS:own], reals[:, own:]], axis=1)
        begun = reals[:, self._window] > 0
        at = Instant(states, words[:, :_TIME].view(np.uint64), batch.pending[rows], reals[:, _TIME], crossing, windows)
        with np.errstate(all="ignore"):
            if not self._cascades.run(at):
                return False
        words[:, _COUNTS:own], reals[:, own:] = states[:, : self._species], states[:, self._species :]
        # The start is free unless it is random, so that a path that ends with no firing is the same as every other.
        words[:, _FIRINGS] += np.where(begun, CASCADE_WORK, at.drew)
        words[~at.sound, _FATE] = Fate.FAULTY
        if (more := at.pending.shape[1] - batch.pending.shape[1]) > 0:
            batch.pending = np.pad(batch.pending, ((0, 0), (0, more), (0, 0)))
        batch.words[rows], batch.pending[rows], going[rows] = words, at.pending, (going[rows] | at.turned) & at.sound
        for row, error in at.faults.items():
            self._fail(paths, batch.places[rows[row]], error)
        return True

    def _end_stuck(self, batch: _Batch, rows: Indices, windows: Floats) -> None:
        """Only a path whose counts are as they were at the last review is worth the exact arithmetic."""
        reals, counts = batch.words.view(float), batch.words[rows, _COUNTS : _COUNTS + self._species]
        digests = (counts * np.sqrt(np.arange(2, self._species + 2))).sum(axis=1)
        still = (digests == reals[rows, self._seen]) & ~(batch.pending[rows, :, Slot.EVENT] > 0).any(axis=1)
        reals[rows, self._seen] = digests
        for row, state in zip(rows[still].tolist(), counts[still].tolist(), strict=True):
            phase, truths = windows[int(reals[row, self._window]), Window.PHASE], reals[row, self._truths :] > 0
            if not self.stop and self._is_stuck(tuple(state), tuple(truths.tolist()), int(phase), reals[row, _TIME]):
                batch.words[row, _FATE] = Fate.STUCK

    def _review(self, counts: tuple[int, ...], truths: tuple[bool, ...], phase: int, time: float) -> bool:
        with EXACT_ARITHMETIC:
            return is_stuck(self._network, dict(zip(self._network.ids, counts, strict=True)), truths, phase, time)
