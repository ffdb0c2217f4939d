"""The search for a bound on the time until a path stops, or comes back to an anchor."""

import contextlib
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from sbmlbound.bounds.fsp.remainder import ROUGH, SMALL_CORE
from sbmlbound.bounds.fsp.state_set import order_axes
from sbmlbound.bounds.fsp.witnesses import algebra_seconds, solve_with
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.barriers import congruences
from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection, bytes_per_state
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.solves import Encloser, Expectations
from sbmlbound.kernel.certificate.fsp.remainder import Remainder, from_cycles
from sbmlbound.kernel.certificate.masses.steady.ending import Core, Ending, Region, Visits, breached, by_wait
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.certificate.structure.lyapunov import lyapunov_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Lyapunov

MAX_RAISES, MAX_CORE = 5, 10**7
# The states that a core may have for each second that is left.
STATES_PER_SECOND = 1e5


class Found(NamedTuple):
    stored: dict[str, Any]
    ending: Ending


class Capped(NamedTuple):
    lyapunov: Lyapunov
    core: Core
    stored: dict[str, Any]


def _use(core: Projection, solver: Encloser) -> object:
    known = Expectations(core, solver)
    return known.time, known.end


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
        self.invariant_set = self._region.live_in(problem)
        self.is_finite = None not in self.invariant_set.limits
        self.is_too_large = False  # whether a core was given up for its size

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
            caps = [max(one, other + other // 4 + 2) for one, other in zip(caps, capped.lyapunov.caps, strict=True)]
            yield capped

    def timed(self, capped: Capped, visits: Visits) -> Generator[float, None, Found | None]:
        core, budget = visits.projection, self._search.budget
        seconds = algebra_seconds(core, budget) if core.size else {"eliminate": 0.0}
        if self.problem.network.schedule is not None:
            seconds.pop("iterate", None)
        for algebra in sorted(seconds, key=seconds.__getitem__):
            if 3 * seconds[algebra] > budget.seconds_left() and seconds[algebra] > min(seconds.values()):
                break
            yield seconds[algebra]
            with contextlib.suppress(PrecisionError):
                witnesses = solve_with(algebra, core, _use, ROUGH, self._search.ledger).witnesses if core.size else None
                remainder: Remainder = from_cycles(self.problem.network.ids, capped.lyapunov, core, witnesses, budget)
                return Found(
                    {**capped.stored, "witnesses": witnesses}, Ending(remainder, visits.has_traps, self.is_finite)
                )
        return None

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

    def find(self, tops: Sequence[int], power: int) -> Generator[float, None, Found | None]:
        """A bound on the moments up to this power. For 0, it is enough that every path stops."""
        for most in (SMALL_CORE, self._most()):
            for capped in self.cores(tops, power > 1, most):
                try:
                    visits = Visits(capped.core)
                except ProofError:
                    break
                if not visits.stranded.any():
                    found = (yield from self.timed(capped, visits)) if power else self.untimed(capped, visits)
                    if found is not None:
                        return found
            yield 0.2
            if self._waited is not None or not self.is_too_large:
                break
        return self._waited
