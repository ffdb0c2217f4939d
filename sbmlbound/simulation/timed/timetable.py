"""The windows of a schedule, one row each. They are made in order as paths need them, and all paths share them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.exact.course import Moment
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.schedule import TIME, Phase
from sbmlbound.language.forms import read_by
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.engine.simulator import Stop
from sbmlbound.simulation.timed.inputs import EXACT_ARITHMETIC, Inputs, Piece, Window, constant
from sbmlbound.simulation.timed.pieces import cover, flat

# Paths that need more windows than fit in this are left unended.
MAX_BYTES = 2**27
# Windows are made this share ahead, so that paths seldom come back for more.
AHEAD = 1 / 4
# About 1e271. Inputs that are constant by then are taken to stay so.
FOREVER = Fraction(2**900)
# Paths are asked whether they are stuck for good after this many windows, and whenever that number has doubled.
FIRST_REVIEW = 8


def is_review(window: int) -> bool:
    return window >= FIRST_REVIEW and not window & (window - 1)


class Timetable:
    def __init__(self, inputs: Inputs, horizons: Sequence[Horizon], stop: Stop) -> None:
        self.inputs, self._stop, self._schedule = inputs, stop, inputs.schedule
        near = [horizon for horizon in horizons if horizon is not None and horizon < FOREVER]
        self._horizons = {float(horizon): horizon for horizon in sorted(near, reverse=True)}
        self._store = np.zeros((FIRST_REVIEW, inputs.row_size))
        self._store[0, [Window.PHASE, Window.CUT, Window.INSTANT, Window.HALTS]] = -1, 1, 1, 1
        self.rows = self._store[:1]  # a row never changes, so a thread may keep these while more are made
        self.limit: str | None = None  # why there can be no more
        self.fault: ModelError | None = None  # of a path that needs more
        self._numbers = {id(phase): number for number, phase in enumerate(self._schedule.phases)}
        self._steady: dict[int, Floats] = {}
        self._repeats: dict[tuple[int, Fraction], list[tuple[Fraction, Floats]]] = {}
        self._source = self._windows()

    @property
    def end(self) -> float:
        return float(self.rows[-1, Window.END])

    def extend_past(self, window: int, horizon: float) -> None:
        """Make the next window, with all that start together with it, unless there is none or a stop comes."""
        wanted = window + 2 + int(window * AHEAD)

        def enough() -> bool:
            count, last = len(self.rows), self.rows[-1]
            return count > window + 1 and not last[Window.INSTANT] and (count >= wanted or last[Window.END] > horizon)

        while not enough() and not self._stop:
            with EXACT_ARITHMETIC:
                try:
                    if not enough() and (row := next(self._source)) is not None:
                        self._append(row)
                except StopIteration:
                    return

    def _append(self, row: Floats) -> None:
        count = len(self.rows)
        if count == len(self._store):
            self._store = np.concatenate([self._store, np.zeros_like(self._store)])
        self._store[count] = row
        self._store[count, Window.HALTS] = row[Window.CUT] or is_review(count)
        self.rows = self._store[: count + 1]

    def _clock(self, time: Fraction) -> float:
        """Rounding must not bring a time that lies after a horizon back to it."""
        rounded = float(min(time, FOREVER))
        return math.nextafter(rounded, math.inf) if time > self._horizons.get(rounded, time) else rounded

    def _windows(self) -> Iterator[Floats | None]:
        """None is a step of the work, after which it may stop."""
        schedule, moment = self._schedule, Moment()
        ending: tuple[Fraction, Phase | None] = (schedule.end or FOREVER, None)
        for (start, phase), (end, following) in itertools.pairwise(itertools.chain(schedule.unrolled(), [ending])):
            assert phase is not None
            number, began = self._numbers[id(phase)], start
            try:
                moment = replace(moment, time=start)
                has_flows = any(signal.slope is not None for signal in phase.signals)
                moment = moment.entering(phase) if has_flows else Moment(start, phase, start)
                for found in self._pieces(moment, min(end, FOREVER), number):
                    if found is None:
                        yield None
                        continue
                    if self.rows.nbytes >= MAX_BYTES:
                        self.limit = "following the schedule any further would take too much memory"
                        return
                    moment, pieces = found
                    row = self._row(number, began, moment.time, pieces)
                    if moment.time == end and following is not None:
                        row[Window.INSTANT] = start == end
                        row[Window.CUT] = bool(
                            start == end or following.reset or schedule.events or self._crowded(following)
                        )
                    elif moment.time == FOREVER and schedule.end is None and not row[Window.SCALE]:
                        row[Window.END] = math.inf
                    yield row
                    began = moment.time
            except UndefinedError:
                names = ", ".join(f"'{signal.id[1:]}'" for signal in phase.signals if signal.slope is not None)
                self.fault = ModelError(
                    f"{f'the rate rules of {names}' if names else 'the rates'} cannot be followed past time "
                    f"{float(began):.6g}, which a simulated path reached\n"
                    "A value is undefined there, grows without bound or jumps without end. "
                    "Correct the model, or give an earlier horizon."
                )
                return
            if end >= FOREVER:
                break
        self.limit = "the schedule is not known any further"

    def _crowded(self, phase: Phase) -> bool:
        """Whether another phase starts together with this one."""
        after = self._schedule.phases[self._numbers[id(phase)] + 1 :][:1]
        return bool(after) and after[0].start == phase.start

    def _pieces(self, moment: Moment, end: Fraction, number: int) -> Iterator[tuple[Moment, Floats] | None]:
        formulas, start = [self.inputs.by_phase[name][number] for name in self.inputs.varying], moment.time
        read = read_by(formulas)
        if start == end or not (read or (moment.flows and end < FOREVER)):
            yield replace(moment, time=end), np.ravel([flat(0 if read else constant(each)) for each in formulas])
        elif moment.flows or TIME.species in read or self._schedule.period is None:
            yield from cover(moment, end, formulas)
        elif (key := (number, end - start)) in self._repeats:
            yield from ((replace(moment, time=start + elapsed), pieces) for elapsed, pieces in self._repeats[key])
        else:
            self._repeats[key] = []
            for found in cover(moment, end, formulas):
                self._repeats[key] += [(found[0].time - start, found[1])] if found else []
                yield found

    def _row(self, number: int, start: Fraction, end: Fraction, pieces: Floats) -> Floats:
        inputs = self.inputs
        if number not in self._steady:
            self._steady[number] = np.zeros(inputs.row_size)
            for name in inputs.filters:
                self._steady[number][inputs.places[name]] = constant(inputs.by_phase[name][number])
        row, clock = self._steady[number].copy(), self._clock(end)
        row[: Window.PHASE + 1] = self._clock(start), clock, float(end - Fraction(clock)), 0, number
        for name, piece in zip(inputs.varying, np.split(pieces, len(inputs.varying) or 1), strict=False):
            row[inputs.places[name] :][: len(piece)] = piece
            if piece[Piece.LOW] < piece[Piece.HIGH]:
                row[Window.SCALE] = float(1 / (end - start))
        return row
