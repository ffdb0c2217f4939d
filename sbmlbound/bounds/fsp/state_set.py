"""The set of states that is listed. It grows where probability leaves it, and drops what is hardly ever visited."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sbmlbound.bounds.explorer import Explorer
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.invariant_set import find_closed_sets, find_invariant_set
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.fsp.chain.projection import (
    ESCAPE,
    MAX_COUNT,
    Projection,
    bytes_per_state,
    key_weights,
    keys_of,
)
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError, states_within
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.certificate.structure.invariant_set import boxes_to_json, invariant_set_to_json

# The first projection costs little even without compiled code.
PILOT_SIZES = 60, 600
TRIAL_THRESHOLD = 30.0
WHOLE_AT_ONCE = 100_000
# Any solve with more rates than this needs compiled code.
MOST_INTERPRETED_RATES = 30_000


def order_axes(widths: Sequence[int], banded: bool) -> list[int]:
    """The longest axis first gives a narrow band; last, it gives long runs of states with like neighbours."""
    return sorted(range(len(widths)), key=lambda axis: -widths[axis] if banded else widths[axis])


class StateSet:
    def __init__(self, search: Search, whole: bool = False) -> None:
        """With `whole`, an escape has no price, so a small enough chain is listed whole at once."""
        self.search, problem = search, search.problem
        self.invariant_set = find_invariant_set(problem)
        self.closed_sets = find_closed_sets(problem, self.invariant_set)
        self._explorer = Explorer(problem, self.invariant_set.limits, self.closed_sets)
        self._stored: dict[bool, dict[str, Any]] = {}
        every = self._every_state() if whole else None
        # The limits may hold far more states than the chain can reach.
        self.counts = self._nearest(PILOT_SIZES[1 if every is None else 0])
        if every is not None and self.size >= PILOT_SIZES[0]:
            self.counts = every
            if self.size * len(self._explorer.changes) > MOST_INTERPRETED_RATES:
                # Once it is loaded, kernels no longer try the interpreter first.
                import numba  # noqa: F401

    def _nearest(self, most: int) -> Integers:
        origin = np.array(list(self.search.problem.network.initial.values()), dtype=np.int64)[:, None]
        tolls, sizes = np.full(len(origin), 0.01), (PILOT_SIZES[0], most)
        return self._explorer.explore(
            origin[:, :0], origin, np.zeros(1), tolls, TRIAL_THRESHOLD, sizes, self.search.budget
        )

    def _every_state(self) -> Integers | None:
        problem, budget = self.search.problem, self.search.budget
        if not self.bounded:
            return None
        caps = [limit or 0 for limit in self.invariant_set.limits]
        most = int(min(WHOLE_AT_ONCE, budget.bytes_left() / (10 * bytes_per_state(problem))))
        try:
            return states_within(problem, self.invariant_set, caps, order_axes(caps, banded=False), budget, most)
        except TooManyStatesError:
            return None

    @property
    def size(self) -> int:
        return int(self.counts.shape[1])

    @property
    def bounded(self) -> bool:
        return None not in self.invariant_set.limits

    def stored(self, banded: bool) -> dict[str, Any]:
        """The region as a proof holds it."""
        if banded not in self._stored:
            axes = order_axes(np.ptp(self.counts, axis=1).tolist(), banded)
            weights, _ = key_weights(self.counts, self._explorer.changes, axes)
            self._stored[banded] = {
                "axes": axes,
                **as_walk(self.counts.take(np.argsort(keys_of(self.counts, weights)), axis=1)),
                "envelope": invariant_set_to_json(self.invariant_set) if self.closed_sets else None,
                "dead_ends": boxes_to_json(self.closed_sets),
            }
        return self._stored[banded]

    def projection(self, banded: bool) -> Projection:
        return self.search.ledger.loans.projection(self.stored(banded))

    def origin(self, projection: Projection) -> Origin:
        tops = projection.counts.max(axis=1, initial=0).tolist()
        named = zip(self.search.problem.network.ids, tops, self.invariant_set.limits, strict=True)
        caps = tuple((name, top) for name, top, limit in named if limit is None)
        return Origin("states", f"{projection.size:,} state{'s' * (projection.size != 1)}", caps=caps)

    def grow(
        self,
        projection: Projection,
        occupation: Floats,
        reduction: float,
        boldness: float,
        negligible: float,
        most: int,
    ) -> None:
        """Aim to multiply the chance of escape by `reduction`, with at most `most` states in all.

        The states that are visited `negligible` times together are dropped. A reduction of 0 asks for every state.
        """
        seeds, flows = _escapes(projection, occupation)
        known = np.hstack([projection.counts[:, worth_keeping(projection, occupation, negligible)], projection.traps])
        costs = np.log(flows.max(initial=1e-300)) - np.log(flows)
        # A few states too many cost far less than another round.
        wanted = boldness * (4 - 1.2 * math.log(max(reduction, 1e-100)))
        threshold = wanted + math.log(max(1, np.exp(-costs).sum())) if reduction else math.inf
        # No axis grows to more than a few times its length at once, however cheap that looks.
        lengths = (5 if flows.sum() > 0.5 else 2) * np.ptp(projection.counts, axis=1) + 8 * self._explorer.reach
        tolls = wanted / lengths
        room = max(1, most - known.shape[1])
        sizes = min(room, 20 + int(projection.size * _least_growth(float(flows.sum()), reduction))), room
        self.choose(self._explorer.explore(known, seeds, costs, tolls, threshold, sizes, self.search.budget))

    def choose(self, counts: Integers) -> None:
        self.counts = counts
        self._stored.clear()


def _least_growth(escape: float, reduction: float) -> float:
    """Costs overrate states where paths circle. In any tail, though, the size grows with −ln(escape)."""
    if not (0 < escape < 0.5 and reduction):
        return 0.04
    return min(0.5, max(0.04, 0.25 * math.log(reduction) / math.log(escape)))


def _escapes(projection: Projection, occupation: Floats) -> tuple[Integers, Floats]:
    """The states just outside, and the flow into each, greatest first."""
    rows, sources = np.nonzero(projection.successors == ESCAPE)
    seeds = projection.counts[:, sources] + projection.changes[rows].T
    flows = np.maximum(occupation[sources] * projection.rates[rows, sources], 1e-300)
    order = np.argsort(-flows)
    order = order[np.logical_and(projection.changes[rows].any(axis=1), (seeds <= MAX_COUNT).all(axis=0))[order]]
    return seeds[:, order], flows[order]


def worth_keeping(projection: Projection, occupation: Floats, negligible: float) -> Any:
    if not negligible:
        return slice(None)
    visits = np.zeros(projection.size)
    for successors, rates in zip(projection.successors, projection.rates, strict=True):
        sources = np.flatnonzero(successors >= 0)
        visits[successors[sources]] += occupation[sources] * rates[sources]
    visits[projection.start] = math.inf
    rare = np.sort(visits[visits < negligible])
    dropped = int(np.searchsorted(np.cumsum(rare), negligible))
    return visits > rare[dropped - 1] if dropped else slice(None)
