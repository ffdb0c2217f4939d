"""Exact paths of a problem. A path is a record that holds its own random stream, so it can be paused and taken up."""

import ctypes
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.kernel.model.expression import Expression
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.engine.emitter import bits_of
from sbmlbound.simulation.engine.exact import exact_formulas, exact_values, too_slow
from sbmlbound.simulation.engine.layout import CONDITIONS, MAX_FIRINGS, PAUSED, Fate, LaneRow, Paths, path_type
from sbmlbound.simulation.engine.program import ExactFunction, MachineCode, compile_problem

_CACHE_LINE_WORDS = 8


class Stop:
    """A flag that compiled code reads before each firing."""

    def __init__(self) -> None:
        self.flag = ctypes.c_int64(0)

    def set(self) -> None:
        self.flag.value = 1

    def __bool__(self) -> bool:
        return bool(self.flag.value)


def empty_lanes(program: MachineCode, horizon: float, firings: int, level: float) -> NDArray[np.int64]:
    size = math.prod(program.shape)
    memory = np.zeros(size + _CACHE_LINE_WORDS, np.int64)
    lanes = memory[-memory.ctypes.data // 8 % _CACHE_LINE_WORDS :][:size].reshape(program.shape)
    lanes[:, LaneRow.PATH], lanes[:, LaneRow.FATE], lanes[:, LaneRow.LIMIT] = -1, PAUSED, min(firings, MAX_FIRINGS)
    # A path that is stuck waits for an infinite time, which must lie beyond every horizon.
    lanes.view(float)[:, LaneRow.HORIZON], lanes.view(float)[:, LaneRow.LEVEL] = min(horizon, sys.float_info.max), level
    return lanes


class Simulator:
    """Any number of threads may use it at once, each on its own paths."""

    lockstep = False  # whether the paths of a run share the cost of each event

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        stop: Stop,
        distance: Expression | None = None,
        *,
        integrands: Sequence[Expression] = (),
    ) -> None:
        """Paths start from the network's initial counts, whatever else the problem says of its start."""
        if problem.network.schedule is not None:
            raise ModelError("a model with events, or with rates that change in time, needs the timed simulator")
        try:
            self._program = compile_problem(problem, distance, integrands, budget)
        except RecursionError:
            raise ModelError("a formula is nested too deeply to simulate") from None
        self.stop, self._network, self._exact = stop, problem.network, exact_values(problem)
        self.failure: BaseException | None = None  # one that some thread met, even if nobody asks for its paths
        self._integrands, self._exact_integrands = len(integrands), exact_formulas(integrands, problem.network.ids)
        self.start = np.zeros(1, path_type(len(problem.network.species), len(integrands)))
        self.start["counts"] = [species.initial for species in problem.network.species]

    def new_paths(self, seed: int, first: int, count: int) -> Paths:
        paths = self.start.repeat(count)
        paths["random"] = self.streams(seed, first, count)
        return paths

    @staticmethod
    def streams(seed: int, first: int, count: int) -> NDArray[np.uint64]:
        """A counter-based generator seeds each path from its number alone."""
        return np.random.Philox(seed, counter=first).random_raw(4 * count).reshape(count, 4)

    def worthwhile_paths(self, seed: int, horizon: float) -> int:
        """Roughly the fewest for which a run spends its time on them, and not on going round."""
        return 0

    def integrals(self, paths: Paths) -> NDArray[np.float64]:
        """A view, by path and integrand."""
        return paths["integrals"][:, : self._integrands]

    def advance(
        self, paths: Paths, horizon: float = math.inf, *, firings: int = MAX_FIRINGS, level: float = -math.inf
    ) -> Paths:
        """As `run`, and then `check`."""
        self.check(self.run(paths, horizon, firings=firings, level=level), horizon)
        return paths

    def check(self, paths: Paths, horizon: float) -> None:
        """Raise the first path's error, if any has one. With no horizon, a path expires only if its time overflows."""
        fates = paths["fate"]
        faulty = np.flatnonzero((fates == Fate.FAULTY) | ((fates == Fate.EXPIRED) & (horizon == math.inf)))
        if len(faulty):
            counts = paths["counts"][faulty[0]].tolist()
            self._exact(CONDITIONS, counts.__getitem__)
            rates = [self._exact(index, counts.__getitem__) for index in range(len(self._network.reactions))]
            raise too_slow(self._network.reactions[np.argmax(rates)], dict(zip(self._network.ids, counts, strict=True)))

    def run(self, paths: Paths, horizon: float, *, firings: int, level: float = -math.inf) -> Paths:
        """Run the paths in place, each until it has a fate or has fired `firings` times since its start.

        They are taken up in order, whatever fate they had. After a stop, those not yet taken up are as they were.
        An error in the model ends only the path that meets it, so that no path depends on those that run beside it.
        """
        assert paths.flags.c_contiguous and paths.dtype == self.start.dtype
        lanes, width = empty_lanes(self._program, horizon, firings, level), self._program.shape[2]
        failures: list[BaseException] = []

        def exact(formula: int, counts: Any) -> float:
            try:
                if formula == CONDITIONS and self._integrands:
                    values = self._exact_integrands(lambda column: counts[column * width])
                    for column, value in enumerate(values, len(self._network.species) + self._integrands):
                        counts[column * width] = bits_of(value)
                return self._exact(formula, lambda column: counts[column * width])
            except (ModelError, ConditionError) as error:
                self.failure = self.failure or error
                counts[(LaneRow.FATE - LaneRow.COUNTS) * width] = Fate.FAULTY
                return float(Fate.FAULTY)
            except BaseException as failure:  # none can pass through the compiled code
                failures.append(failure)
                self.failure = failure
                self.stop.set()
                return 0.0

        flag = ctypes.byref(self.stop.flag)
        self._program.run(paths.ctypes.data, len(paths), lanes.ctypes.data, flag, ExactFunction(exact))
        if failures:
            raise failures[0]
        return paths
