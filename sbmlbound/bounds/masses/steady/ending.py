"""The search for a bound on the time until a path stops, or comes back to an anchor."""

import contextlib
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.bounds.fsp.iterative import INWARD_COMPENSATION
from sbmlbound.bounds.fsp.remainder import SMALL_CORE, time_and_end
from sbmlbound.bounds.fsp.state_set import order_axes
from sbmlbound.bounds.fsp.witnesses import Accuracy, Algebra, Use, algebra_seconds, solve_with
from sbmlbound.bounds.masses.steady.basin import guess_basins
from sbmlbound.bounds.masses.steady.listing import Listed, unique
from sbmlbound.bounds.masses.steady.solver import ELIMINATIONS
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.barriers import congruences
from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound
from sbmlbound.kernel.budget import Budget, OutOfTimeError
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection, bytes_per_state
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers, PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.solves import Encloser, Expectations
from sbmlbound.kernel.certificate.fsp.remainder import Remainder, from_cycles
from sbmlbound.kernel.certificate.masses.steady.basin import check_basin
from sbmlbound.kernel.certificate.masses.steady.ending import Core, Ending, Region, Visits, breached, by_wait, rising_in
from sbmlbound.kernel.certificate.masses.steady.growth import live_in
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.certificate.structure.lyapunov import lyapunov_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Lyapunov

MAX_RAISES, MAX_CORE = 5, 10**7
# The states that a core may have for each second that is left.
STATES_PER_SECOND = 1e5
# Before a core with more states is listed, a basin is tried, for at most so many seconds each.
LARGE_CORE, LARGE_MULTIPLE, BASIN_SECONDS = 300_000, 3, 5.0
# The states around the seeds, as multiples of their number.
PADDINGS = (0.3, 2)
ROUGH = Accuracy(0.2, negligible_escape=0.01, everywhere=True)


class Found(NamedTuple):
    stored: dict[str, Any]
    ending: Ending


class Capped(NamedTuple):
    lyapunov: Lyapunov
    core: Core
    stored: dict[str, Any]


def _shortened(budget: Budget, seconds: float) -> Budget:
    return replace(budget, deadline=min(budget.deadline, time.monotonic() + seconds))


def _escapes(core: Projection, solver: Encloser) -> object:
    known = Expectations(core, solver)
    return known.time, known.escape


def _stored_region(roaming: Problem) -> dict[str, Any]:
    invariant_set, start = find_invariant_set(roaming), list(roaming.network.initial.values())
    # A count that never falls keeps its start. Otherwise, what matters is whether it can die out.
    floors = start.copy()
    while axes := breached(roaming, invariant_set, floors):
        for axis in axes:
            floors[axis] = min(floors[axis] - 1, 3)
    remainders = [[list(weights), modulus] for weights, modulus in congruences(roaming) if modulus <= 2**20]
    return {"envelope": invariant_set_to_json(invariant_set), "floors": floors, "congruences": remainders}


class Endings:
    """For a problem with constant rates and no `before`, whose live states lie among those of the roaming one."""

    def __init__(self, search: Search, problem: Problem, roaming: Problem) -> None:
        self._search, self.problem, self._stored = search, problem, _stored_region(roaming)
        self._region = Region(roaming, self._stored)
        self.invariant_set = live_in(problem, self._region.invariant_set)
        self.is_finite = None not in self.invariant_set.limits
        self.is_too_large = False  # whether a core was given up for its size
        # Whether the last core has states that no path in it leads back from. Where every reaction makes something,
        # the top corner of any box is one.
        self.is_cornered = False

    def _most(self) -> int:
        budget = self._search.budget
        by_memory = budget.bytes_left() / bytes_per_state(self.problem) / 4
        return int(min(MAX_CORE, by_memory, max(SMALL_CORE, STATES_PER_SECOND * budget.seconds_left())))

    def _capped(self, lyapunov: Lyapunov, most: int) -> Capped:
        axes = order_axes(lyapunov.caps, banded=True)
        core = Core(self.problem, self._region, lyapunov.caps, axes, self._search.budget, most)
        return Capped(lyapunov, core, {"region": self._stored, "drift": lyapunov_to_json(lyapunov), "axes": axes})

    def cores(self, tops: Sequence[int], quadratic: bool = False, most: int | None = None) -> Iterator[Capped]:
        """With ever higher caps. Where that is cheap, the first holds the counts `tops` already."""
        caps, limits, most = [0] * len(tops), self.invariant_set.limits, most or self._most()
        reach = max((abs(step) for change in self.problem.network.stoichiometry for step in change), default=1)
        for attempt in range(1 if self.is_finite else 0 if self.problem.network.schedule else MAX_RAISES):
            lyapunov = find_lyapunov(
                self.problem, self.invariant_set, caps, quadratic=quadratic, budget=self._search.budget
            )
            if lyapunov is None:
                return
            named = zip(lyapunov.caps, tops, limits, strict=True)
            roomy = tuple(cap if limit is not None else max(cap, top) for cap, top, limit in named)
            caps = [
                max(cap + cap // 4 + 2, min(2 * cap + 4, top)) for cap, top in zip(lyapunov.caps, tops, strict=True)
            ]
            if quadratic and lyapunov.quadratic is None and attempt < 2:
                caps = [2 * cap + 2 for cap in lyapunov.caps]
                continue
            try:
                capped = None
                with contextlib.suppress(TooManyStatesError):
                    capped = (
                        self._capped(replace(lyapunov, caps=roomy), SMALL_CORE // 4) if roomy != lyapunov.caps else None
                    )
                capped = capped or self._capped(lyapunov, most)
            except ProofError as error:
                self.is_too_large = isinstance(error, TooManyStatesError)
                return
            caps = [
                max(one, other + other // 4 + 2 * reach) for one, other in zip(caps, capped.lyapunov.caps, strict=True)
            ]
            yield capped

    def _solved(
        self, visits: Visits, use: Use, bound: Callable[[Any], Remainder], stored: dict[str, Any]
    ) -> Generator[float, None, Found | None]:
        core, budget = visits.projection, self._search.budget
        seconds: dict[Algebra, float] = algebra_seconds(core, budget) if core.size else {"eliminate": 0.0}
        if self.problem.network.schedule is not None:
            seconds.pop("iterate", None)
        if "eliminate" in seconds:
            seconds["eliminate"] *= ELIMINATIONS
        for algebra in sorted(seconds, key=seconds.__getitem__):
            if 5 * seconds[algebra] > budget.seconds_left() and seconds[algebra] > min(seconds.values()):
                break
            yield seconds[algebra]
            with contextlib.suppress(PrecisionError):
                witnesses = None
                if core.size:
                    witnesses = solve_with(
                        algebra, core, use, ROUGH, self._search.ledger, INWARD_COMPENSATION
                    ).witnesses
                return Found(
                    {**stored, "witnesses": witnesses}, Ending(bound(witnesses), visits.has_traps, self.is_finite)
                )
        return None

    def timed(self, capped: Capped, visits: Visits) -> Generator[float, None, Found | None]:
        """By a solve on the whole core."""
        ids, budget = self.problem.network.ids, self._search.budget
        bound = partial(from_cycles, ids, capped.lyapunov, visits.projection, budget=budget)
        return (yield from self._solved(visits, time_and_end, bound, capped.stored))

    def near(
        self, likely: Projection, times: Floats, anchor: Integers | None = None, capped: Capped | None = None
    ) -> Generator[float, None, Found | None]:
        """The mean only, by a solve on the likely states and on those at which a Lyapunov function may rise."""
        for function, seeds, stored in self._functions(likely, times, capped):
            listed = Listed(self._search, self.problem)
            listed.choose(unique(np.hstack([seeds, likely.counts])))
            for room in PADDINGS:
                listed.pad(listed.graph.flags(listed.graph.places(seeds)), int(room * (seeds.shape[1] + 2_000)))
                try:
                    visits = Visits(listed.graph, flags := listed.graph.flags(listed.graph.places(seeds)), anchor)
                except ProofError:
                    return None
                if visits.stranded[flags[visits.stopped.kept]].any():
                    continue
                bound, own = partial(visits.remainder, function), {**stored, "states": listed.stored}
                if found := (yield from self._solved(visits, _escapes, bound, own)):
                    return found
        return None

    def _functions(
        self, likely: Projection, times: Floats, capped: Capped | None
    ) -> Iterator[tuple[Polynomial, Integers, dict[str, Any]]]:
        """Each with the states at which it may rise, and as a proof stores it."""
        if self.problem.network.schedule is not None:
            return
        tops, budget = [0] * len(likely.counts), self._search.budget
        capped = capped or next(self.cores(tops, most=max(LARGE_CORE, LARGE_MULTIPLE * likely.size)), None)
        if capped is None:
            seconds = min(BASIN_SECONDS, budget.seconds_left() / 10)
            for stored in guess_basins(likely, times, self.invariant_set):
                try:
                    basin = check_basin(self.problem, self.invariant_set, stored, _shortened(budget, seconds))
                    seeds = rising_in(basin, self.problem, self._region, budget, self._most())
                except (ProofError, OutOfTimeError):
                    budget.checkpoint()
                    continue
                yield basin.function, seeds, {"region": self._stored, "basin": stored}
            capped = next(self.cores(tops), None) if self.is_too_large else None
        if capped is not None and not self.is_finite:
            yield capped.lyapunov.linear, capped.core.rising(capped.lyapunov.linear), capped.stored

    def untimed(self, capped: Capped, visits: Visits) -> Found:
        return Found(capped.stored, Ending(None, visits.has_traps, self.is_finite))

    @cached_property
    def _waited(self) -> Found | None:
        budget = self._search.budget
        if (
            self.problem.network.schedule
            or (wait := find_uniform_bound(self.problem, self.invariant_set, budget)) is None
        ):
            return None
        return Found({"region": self._stored, "wait": wait}, by_wait(self.problem, self.invariant_set, wait, budget))

    def find(self, likely: Projection, times: Floats, power: int) -> Generator[float, None, Found | None]:
        """A bound on the moments up to this power. For 0, it is enough that every path stops."""
        tops = (likely.counts[:, times >= 1e-4 * times.max(initial=0.0)].max(axis=1, initial=0) + 1).tolist()
        if power == 1 and not self.is_finite and (found := (yield from self.near(likely, times))):
            return found
        for most in (SMALL_CORE, self._most()):
            for capped in self.cores(tops, power > 1, most):
                try:
                    visits = Visits(capped.core.graph, capped.core.seeds)
                except ProofError:
                    break
                self.is_cornered = bool(visits.stranded.any())
                if not self.is_cornered:
                    found = (yield from self.timed(capped, visits)) if power else self.untimed(capped, visits)
                    if found is not None:
                        return found
            yield 0.2
            if (
                not power
                and (self.is_too_large or self.is_cornered)
                and (found := (yield from self.near(likely, times)))
            ):
                return found
            if self._waited is not None or not self.is_too_large:
                break
        return self._waited
