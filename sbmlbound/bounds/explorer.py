"""New states, likeliest first.

A state's cost is a guess at minus the logarithm of the chance to get there. A jump that moves a species against the
odds, as a birth does where deaths are likelier, costs the logarithm of those odds.
"""

import math
from collections.abc import Sequence

import numpy as np

from sbmlbound.bounds.programs import compile_formulas, run
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import MAX_COUNT, jumps
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop, helper
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.model.expression import FALSE, Count, Expression, call, number
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Box

CHUNK_STATES = 100_000
# The number of firings in a stride.
STRIDE = 8
# The queue has a list of states for each step of cost, the last of which takes all that is dearer.
BUCKETS = 1 << 15
# Marks in the place of a state's bucket.
TAKEN, STOPPED = -1, -2


def _inside(box: Box, ids: Sequence[str]) -> Expression:
    sides = [call("ge", Count(name), number(low)) for name, (low, _) in zip(ids, box, strict=True) if low]
    sides += [
        call("ge", number(high), Count(name)) for name, (_, high) in zip(ids, box, strict=True) if high is not None
    ]
    return call("and", number(1), *sides)


class Explorer:
    def __init__(self, problem: Problem, limits: Sequence[int | None], closed_sets: Sequence[Box]) -> None:
        ids, groups = problem.network.ids, jumps(problem)
        self.changes = np.array(list(groups), dtype=np.int64).reshape(len(groups), len(ids))
        self.reach = np.abs(self.changes).max(axis=0, initial=1)
        stops = [problem.target, problem.before, *(_inside(box, ids) for box in closed_sets)]
        rates = [call("add", *(reaction.propensity for reaction in group)) for group in groups.values()]
        self._programs = compile_formulas([*rates, call("or", FALSE, *(s for s in stops if s != FALSE))], ids)
        self._ceilings = np.array([MAX_COUNT if n is None else min(n, MAX_COUNT) for n in limits], dtype=np.int64)
        self._mixers = np.random.default_rng(0).integers(2**62, size=len(ids)) * 2 + 1

    def explore(
        self,
        known: Integers,
        seeds: Integers,
        costs: Floats,
        tolls: Floats,
        threshold: float,
        sizes: tuple[int, int],
        budget: Budget,
    ) -> Integers:
        """`known` and the new states up to the threshold, whose number is kept between the two `sizes` if possible.

        A step along each axis also costs its toll. States are columns, and costs count from 0.
        """
        (species, old), (least, most), kinds = known.shape, sizes, len(self.changes)
        given = old + seeds.shape[1]
        capacity = given + 3 * most + 4 * kinds + 4
        budget.reserve((given + most) * (8 * species + 60), f"choosing {old + most:,} states")
        counts, prices = np.empty((capacity, species), dtype=np.int64), np.empty(capacity)
        counts[:old], counts[old:given], prices[old:given] = known.T, seeds.T, costs
        table = np.zeros(1 << (3 * (given + most) // 2 + capacity).bit_length(), dtype=np.int32)
        # For each state: its bucket, and its neighbours in that bucket's ring. The rings' heads come first.
        links = np.empty((BUCKETS + capacity, 3), dtype=np.int32)
        links[:BUCKETS] = np.arange(BUCKETS)[:, None]
        scale = BUCKETS / (4 * min(threshold, 1000.0))
        # The states stored, the rows of input read, the states taken, and the cheapest bucket that may hold any.
        progress = np.zeros(4, dtype=np.int64)
        store, each = (
            (counts, prices, table, self._mixers, links, progress),
            0.6 * len(self._programs.codes) + 8 * kinds,
        )
        while progress[1] < given:
            budget.checkpoint()
            last = min(given, int(progress[1]) + 10 * CHUNK_STATES)
            _enter(3.0 * (last - progress[1]), *store, old, last, scale)
        goal = 0
        while progress[2] == goal < most:
            budget.checkpoint()
            goal = min(most, goal + min(CHUNK_STATES, max(200, goal)))
            limits = float(threshold), least, goal
            _take(
                each * (goal - progress[2]),
                *store,
                *self._programs,
                self.changes,
                self._ceilings,
                tolls,
                scale,
                *limits,
            )
        stored = int(progress[0])
        return np.ascontiguousarray(counts[:stored][links[BUCKETS : BUCKETS + stored, 0] == TAKEN].T)


@helper
def _find(counts: Integers, table: np.ndarray, mixers: Integers, row: int) -> int:
    """The row that already holds the same state, or `row` itself, which is then entered in the hash table."""
    mixed = 0
    for axis in range(counts.shape[1]):
        mixed += counts[row, axis] * mixers[axis]
    slot = (mixed >> 30) & (len(table) - 1)
    while table[slot]:
        other, same = table[slot] - 1, True
        for axis in range(counts.shape[1]):
            same = same and counts[other, axis] == counts[row, axis]
        if same:
            return int(other)
        slot = (slot + 1) & (len(table) - 1)
    table[slot] = row + 1
    return row


@helper
def _unlink(links: np.ndarray, node: int) -> None:
    links[links[node, 1], 2], links[links[node, 2], 1] = links[node, 2], links[node, 1]


@helper
def _enqueue(links: np.ndarray, node: int, place: float) -> None:
    bucket = int(min(place, BUCKETS - 1))
    links[node, 0], links[node, 1], links[node, 2] = bucket, links[bucket, 1], bucket
    links[links[bucket, 1], 2] = node
    links[bucket, 1] = node


@Loop
def _enter(
    counts: Integers,
    prices: Floats,
    table: np.ndarray,
    mixers: Integers,
    links: np.ndarray,
    progress: Integers,
    old: int,
    last: int,
    scale: float,
) -> None:
    """Store the known states, and queue the seeds. A seed that stands twice keeps its first cost."""
    for source in range(progress[1], last):
        row = progress[0]
        for axis in range(counts.shape[1]):
            counts[row, axis] = counts[source, axis]
        if _find(counts, table, mixers, row) == row:
            progress[0] += 1
            links[BUCKETS + row, 0] = TAKEN
            if source >= old:
                prices[row] = prices[source]
                _enqueue(links, BUCKETS + row, prices[row] * scale)
    progress[1] = last


@Loop
def _take(
    counts: Integers,
    prices: Floats,
    table: np.ndarray,
    mixers: Integers,
    links: np.ndarray,
    progress: Integers,
    starts: Integers,
    codes: Integers,
    operands: Floats,
    changes: Integers,
    ceilings: Integers,
    tolls: Floats,
    scale: float,
    threshold: float,
    least: int,
    goal: int,
) -> None:
    """Dijkstra's search, until `goal` states are taken or there is a reason to stop."""
    kinds, species = changes.shape
    stack, rates, ups, downs = np.empty(len(codes)), np.empty(kinds), np.empty(species), np.empty(species)
    stride = np.empty(species, dtype=np.int64)
    while progress[2] < goal and progress[0] + kinds + 1 < len(counts):
        while progress[3] < BUCKETS and links[progress[3], 2] == progress[3]:
            progress[3] += 1
        if progress[3] == BUCKETS:
            return
        state = int(links[progress[3], 2]) - BUCKETS
        if prices[state] > threshold and progress[2] >= least:
            return
        _unlink(links, BUCKETS + state)
        links[BUCKETS + state, 0] = TAKEN
        progress[2] += 1

        total = 1e-300
        for axis in range(species):
            ups[axis], downs[axis], stride[axis] = 1e-300, 1e-300, 0
        for kind in range(kinds):
            free = True
            for axis in range(species):
                free = free and counts[state, axis] + changes[kind, axis] >= 0
            rate = run(starts[kind], starts[kind + 1], codes, operands, counts, state, stack) if free else 0.0
            rates[kind] = min(rate, 1e200) if rate > 0 else 0.0
            total += rates[kind]
        for kind in range(kinds):
            firings = int(STRIDE * rates[kind] / total + 0.5)
            for axis in range(species):
                stride[axis] += firings * changes[kind, axis]
                ups[axis] += rates[kind] * max(changes[kind, axis], 0)
                downs[axis] += rates[kind] * max(-changes[kind, axis], 0)
        # After the single jumps comes a stride along the mean flow, which has only its tolls to pay.
        for kind in range(kinds + 1):
            row, odds, toll = int(progress[0]), 1.0, 0.0
            if kind < kinds and rates[kind] == 0:
                continue
            for axis in range(species):
                if kind < kinds:
                    step = changes[kind, axis]
                    if step:
                        odds = max(odds, downs[axis] / ups[axis] if step > 0 else ups[axis] / downs[axis])
                else:
                    step = stride[axis]
                counts[row, axis] = counts[state, axis] + step
                toll = max(toll, tolls[axis] * abs(step)) if 0 <= counts[row, axis] <= ceilings[axis] else math.inf
            if toll == math.inf:
                continue
            found = _find(counts, table, mixers, row)
            if found == row:
                progress[0] += 1
                if run(starts[kinds], starts[kinds + 1], codes, operands, counts, row, stack) != 0:
                    links[BUCKETS + row, 0] = STOPPED
                    continue
            elif links[BUCKETS + found, 0] < 0:
                continue
            price = prices[state] + toll + math.log(odds)
            if found == row or price < prices[found]:
                if found != row:
                    _unlink(links, BUCKETS + found)
                prices[found] = price
                _enqueue(links, BUCKETS + found, max(price * scale, progress[3]))
