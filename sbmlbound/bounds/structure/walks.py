"""The search for paths on which the chain misses the target for ever."""

import heapq
from collections.abc import Iterator
from typing import TypeAlias

from sbmlbound.bounds.structure.mean_changes import MeanChanges, State
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.structure.paths import can_repeat
from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.structure.claims import Box
from sbmlbound.kernel.structure.moves import Moves, point

# Blocks of reactions, by position, each with the number of times that it is repeated.
Path: TypeAlias = list[tuple[list[int], int]]

MAX_SEGMENTS = 200
MAX_CYCLE = 64


class Walks:
    def __init__(self, moves: Moves, budget: Budget) -> None:
        self._moves, self._budget = moves, budget
        self._flows = MeanChanges(moves)
        self._start = tuple(moves.start.values())

    def path_into(self, box: Box, patience: int) -> Path | None:
        """Find a short block of firings that comes closer, repeat it as long as that helps, and go on from there."""
        state, path = self._start, list[tuple[list[int], int]]()
        while _distance(state, box):
            if len(path) == MAX_SEGMENTS:
                return None
            # Blocks that take turns are one longer block.
            tails = [
                path[-n:] for n in (2, 3, 4) if len(path) >= n and sum(len(b) * k for b, k in path[-n:]) <= MAX_CYCLE
            ]
            cycles = [[position for block, times in tail for position in block * times] for tail in tails]
            segment = next(((c, times) for c in cycles if (times := self._best_repeats(state, c, box)) > 1), None)
            if segment is None:
                block = self._closer(state, box, patience)
                if block is None or not (times := self._best_repeats(state, block, box)):
                    return None
                segment = block, times
            path.append(segment)
            state = self._after(state, *segment)
        return path

    def path_into_trap(self, size: int) -> tuple[Path, State, int] | None:
        """Among the first states, one from which neither the target nor a further state can be reached.

        With the path come its last state, and a bound on the number of states that can follow.
        """
        routes: dict[State, tuple[State, int] | None] = {self._start: None}
        states, hopeful = [self._start], []
        sources: dict[State, list[State]] = {}
        for count, state in enumerate(states):
            self._budget.checkpoint()
            if len(states) > size:
                hopeful += states[count:]
                break
            if self._flows.at(state) is None:
                counts = point(dict(zip(self._moves.ids, state, strict=True)))
                if narrow(self._moves.live, counts) is not None or narrow(self._moves.arrived, counts) is not None:
                    hopeful.append(state)
                continue
            for position, after in self._successors(state):
                sources.setdefault(after, []).append(state)
                if after not in routes:
                    routes[after] = state, position
                    states.append(after)
        trapped = dict.fromkeys(states)
        while hopeful:
            if (state := hopeful.pop()) in trapped:
                del trapped[state]
                hopeful.extend(sources.get(state, ()))
        if not trapped:
            return None
        end = next(iter(trapped))
        return ([(block, 1)] if (block := _route(routes, end)) else []), end, len(trapped)

    def _after(self, state: State, block: list[int], times: int = 1) -> State:
        counts = list(state)
        for position in block:
            for index, step in self._flows.changes[position]:
                counts[index] += times * step
        return tuple(counts)

    def _successors(self, state: State) -> Iterator[tuple[int, State]]:
        flow = self._flows.at(state)
        for position, rate in enumerate(flow.rates if flow else ()):
            if rate:
                yield position, self._after(state, [position])

    def _closer(self, origin: State, box: Box, patience: int) -> list[int] | None:
        routes: dict[State, tuple[State, int] | None] = {origin: None}
        goal = _distance(origin, box)
        queue = [(goal, 0, origin)]
        while queue and len(routes) < patience:
            self._budget.checkpoint()
            _, depth, state = heapq.heappop(queue)
            distance = _distance(state, box)
            if distance < goal and self._flows.at(state) is not None:
                return _route(routes, state)
            for position, after in self._successors(state):
                if after not in routes:
                    routes[after] = state, position
                    # Depth counts too, or the search would wander off along an endless plateau.
                    remaining = _distance(after, box)
                    heapq.heappush(queue, (remaining + depth + 1 if remaining >= goal else 0, depth + 1, after))
        return None

    def _best_repeats(self, state: State, block: list[int], box: Box) -> int:
        """The most repeats of which the last still comes closer, and that are proved possible."""
        problem = self._moves.problem
        reactions = [problem.network.reactions[position] for position in block]
        counts = dict(zip(self._moves.ids, state, strict=True))

        def helps(times: int) -> bool:
            return _distance(self._after(state, block, times), box) < _distance(
                self._after(state, block, times - 1), box
            )

        def possible(times: int) -> bool:
            last = self._after(state, block, times)
            if min(last) < 0 or self._flows.at(last) is None:
                return False
            return can_repeat(problem, counts, reactions, times, self._budget)

        most = _distance(state, box)
        for test in (helps, possible):
            good, bad = (most, most + 1) if most and test(most) else (0, most)
            while bad - good > 1:
                middle = (good + bad) // 2 if good else 1
                good, bad = (middle, bad) if test(middle) else (good, middle)
            most = good
        return most


def _distance(state: State, box: Box) -> int:
    return sum(max(low - n, 0, 0 if high is None else n - high) for n, (low, high) in zip(state, box, strict=True))


def _route(routes: dict[State, tuple[State, int] | None], state: State) -> list[int]:
    positions = []
    while (step := routes[state]) is not None:
        state, position = step
        positions.append(position)
    return positions[::-1]
