"""The states that one leg lists. They grow where paths leave them."""

import math
import time
from typing import Any

import numpy as np

from sbmlbound.bounds.advice import explain_leak
from sbmlbound.bounds.explorer import Explorer
from sbmlbound.bounds.flaws import attend_to
from sbmlbound.bounds.fsp.state_set import order_axes
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, MAX_COUNT, MAX_STATES, bytes_per_state, flaw_among
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags, Floats, Integers
from sbmlbound.kernel.certificate.masses.steady.absorption import Absorption
from sbmlbound.kernel.certificate.masses.steady.graph import Graph, Stopped, locate
from sbmlbound.kernel.model.question import Problem

# A chain with fewer states is listed whole by the first round.
FIRST_SIZE = 600
SECONDS_PER_STATE = 3e-6
# Up to this size a round costs next to nothing, so it need not gain anything.
FREE_SIZE = 20_000
# Padding ends at ways that are e to this power times less likely, and each step costs the toll.
PADDING, PADDING_TOLL = 5.0, 0.05
# The fall of the visits along an axis is measured between these shares of its span, if that has so many counts.
TAIL_SHARES, LEAST_SPAN = (0.65, 0.85), 15
# Where paths leave, an axis may grow by a share of its span between these, whatever its top.
MARGIN_SHARES = (1 / 8, 1 / 3)


def unique(counts: Integers) -> Integers:
    return counts[:, np.unique(locate(counts, counts))]


class Leaks:
    """The states just outside a listing, and the flow into each."""

    def __init__(self, stopped: Stopped, times: Floats, paths: Absorption | None = None) -> None:
        rows, sources, self.counts = stopped.jumps_into(ESCAPE)
        self.flows: Floats = times[sources] * stopped.projection.rates[rows, sources]
        self._projection, self._times = stopped.projection, times
        if paths is not None:
            outside = paths.places == ESCAPE
            self.counts = np.hstack([self.counts, paths.start.counts[:, outside]])
            self.flows = np.append(self.flows, paths.start.bounds[1][outside])
        places = locate(self.counts, stopped.graph.counts)
        self.flawed = (places >= 0) & stopped.graph.unusable[places] if stopped.graph.size else places >= 0
        self.is_new = (places < 0) & (self.counts <= MAX_COUNT).all(axis=0)

    @property
    def avoidable(self) -> float:
        """The flow that more states would catch."""
        return float(self.flows[self.is_new].sum())

    def tops(self, allowed: float) -> list[int | None]:
        """For each species, a count that at most this flow should pass, if the visits go on falling as they do."""
        tops: list[int | None] = []
        for counts in self._projection.counts:
            least, span = int(counts.min()), int(np.ptp(counts))
            near, far = (int(share * span) for share in TAIL_SHARES)
            if not LEAST_SPAN <= span <= len(counts):
                tops.append(None)
                continue
            visits = np.bincount(counts - least, self._times * self._projection.outflow)
            beyond = np.log(np.maximum(np.cumsum(visits[::-1])[::-1], 1e-300) / max(allowed, 1e-100))
            # Near the edge, escapes thin the visits out.
            slope = (beyond[near] - beyond[far]) / (far - near)
            is_steep = slope * (far - near) > 1
            tops.append(least + far + int(max(beyond[far], 0.0) / slope) + 1 if is_steep else None)
        return tops


class Listed:
    def __init__(self, search: Search, problem: Problem) -> None:
        self._search, self.problem = search, problem
        self.most = math.inf  # the size from which it grows no more
        self._explorer = Explorer(problem, [None] * len(problem.network.ids), ())
        self.choose(np.zeros((len(problem.network.ids), 0), dtype=np.int64))

    def choose(self, counts: Integers) -> None:
        """No state stands twice."""
        self._since = time.monotonic()
        self._axes = order_axes(np.ptp(counts, axis=1).tolist() if counts.size else [0] * len(counts), banded=True)
        self.graph = Graph(self.problem, counts, self._axes, self._search.budget)

    def add(self, counts: Integers) -> None:
        if (fresh := self.graph.places(counts) == ESCAPE).any():
            self.choose(np.hstack([self.graph.counts, unique(counts[:, fresh])]))

    @property
    def stored(self) -> dict[str, Any]:
        return {"axes": self._axes, **as_walk(self.graph.counts)}

    @property
    def seconds(self) -> float:
        """A guess for the next round."""
        return SECONDS_PER_STATE * 2 * self.graph.size

    def attend_to_flaws(self, leaks: Leaks, share: float) -> None:
        """`share` is the part of the answer that a unit of flow decides."""
        if leaks.flawed.any() and self.problem.network.schedule is None:
            flaw = flaw_among(self.problem, leaks.counts[:, leaks.flawed], self._search.budget)
            attend_to(self._search, flaw, share * float(leaks.flows[leaks.flawed].sum()))

    def grow(self, leaks: Leaks, allowed: float, tops: list[int | None] | None = None) -> bool:
        """Aim at a flow out of `allowed`, where 0 asks for every state. False if no state can be added.

        New states pass the `tops` only where paths leave to higher counts.
        """
        if not leaks.is_new.any() or self.graph.size >= self.most or (room := self._room()) is None:
            return False
        known, size = self.graph.counts, self.graph.size
        order = np.flatnonzero(leaks.is_new)[np.argsort(-leaks.flows[leaks.is_new])]
        flows = np.maximum(leaks.flows[order], 1e-300)
        costs = np.log(flows[0]) - np.log(flows)
        # A few states too many cost far less than another round, and tops keep them few.
        is_cheap = size < FREE_SIZE or any(tops or ())
        wanted = 4 + (1.2 if is_cheap else 0.9) * math.log(max(float(flows.sum()) / max(allowed, 1e-100), 1.0))
        threshold = wanted if allowed else math.inf
        # No axis grows to more than a few times its length at once, however cheap that looks.
        lengths = (5 if flows.sum() > 0.5 else 2) * (np.ptp(known, axis=1) if size else 0) + 8 * self._explorer.reach
        tolls = wanted / lengths
        sizes = min(room, max(FIRST_SIZE - size, 20 + size // 8)), room
        budget, explorer, seeds = self._search.budget, self._explorer, leaks.counts[:, order]
        if tops is not None:
            heavy = seeds[:, flows >= min(flows[0], allowed / len(flows))]
            # The more paths leave, the steeper a tail looks, and the less its top is to be trusted.
            margins = (np.clip(flows.sum(), *MARGIN_SHARES) * np.ptp(known, axis=1)).astype(np.int64)
            floors = (heavy.max(axis=1) + margins + explorer.reach).tolist()
            limits = [top and max(top, floor) for top, floor in zip(tops, floors, strict=True)]
            explorer = Explorer(self.problem, limits, ())
            # A top does the work of a toll, which would end the listing short of it.
            tolls = np.where([bool(top) for top in tops], 0.0, tolls)
        self.choose(explorer.explore(known, seeds, costs, tolls, threshold, sizes, budget))
        return self.graph.size > size

    def pad(self, sources: Flags, room: int) -> None:
        """Add up to so many states, along the likeliest ways out from these."""
        rows, leaving = np.nonzero((self.graph.successors == ESCAPE) & sources)
        seeds, tolls = self.graph.after(rows, leaving), np.full(len(self.graph.counts), PADDING_TOLL)
        known, budget = self.graph.counts, self._search.budget
        self.choose(self._explorer.explore(known, seeds, np.zeros(len(rows)), tolls, PADDING, (0, room), budget))

    def _room(self) -> int | None:
        search, size, budget = self._search, self.graph.size, self._search.budget
        by_memory = min(MAX_STATES, 0.5 * size + budget.bytes_left() / (5 * bytes_per_state(self.problem) + 300))
        by_time = size * (0.5 * max(0.0, budget.seconds_left()) / (time.monotonic() - self._since + 1e-3)) ** 0.7
        if by_memory < 1.1 * size:
            explain_leak(search, size, "memory")
            return None
        if by_time < 1.1 * size and size > FREE_SIZE:
            explain_leak(search, size, "time")
            return None
        wanted = max(4 * size, min(30 * size, 100_000), FIRST_SIZE)
        return max(1, int(min(by_memory, max(by_time, 1.25 * FREE_SIZE), wanted)) - size)


class Patience:
    """Tells when more states no longer catch the paths that leave."""

    def __init__(self, rounds: int, was_extended: bool = False) -> None:
        self._rounds, self.was_extended, self._idle, self._best = rounds, was_extended, 0.0, math.inf

    def has_run_out(self, escape: float, size: int) -> bool:
        self._idle = 0 if escape < 0.8 * self._best else self._idle + (1 if size > FREE_SIZE else 0.05)
        self._best = min(self._best, escape)
        return self._idle >= self._rounds
