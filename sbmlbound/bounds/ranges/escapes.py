"""The search for a bound on the time after an escape, for all values of the parameters."""

import contextlib
from collections.abc import Iterator
from typing import Any

from sbmlbound.bounds.ranges.barriers import BarrierSearch
from sbmlbound.bounds.ranges.states import BoxStates
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, PrecisionError
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import Payoff
from sbmlbound.kernel.certificate.ranges.remainder import time_to_stop
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.certificate.structure.lyapunov import lyapunov_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE

LARGEST_CORE = 50_000


def find_remainder(states: BoxStates) -> tuple[dict[str, Any], Polynomial] | None:
    """What the check takes, and the bound that it gives."""
    if states.problem.before != FALSE:
        return None
    for stored in _candidates(states):
        barriers = BarrierSearch()

        def barrier(name: str, listing: Listing, payoff: Payoff, search: BarrierSearch = barriers) -> Floats:
            if (found := search(name, listing, payoff)) is None:
                raise PrecisionError("no barrier was found")
            return found

        with contextlib.suppress(ProofError):
            time = time_to_stop(states.problem, stored, barrier, states.search.budget, LARGEST_CORE)
            return stored | barriers.found, time
    return None


def find_drift(states: BoxStates, floors: list[int]) -> dict[str, Any] | None:
    """A Lyapunov function with caps of at least `floors`, as a proof stores it."""
    lyapunov = find_lyapunov(states.search.problem, states.invariant_set, floors, budget=states.search.budget)
    if lyapunov is None:
        return None
    return {"envelope": invariant_set_to_json(states.invariant_set), "drift": lyapunov_to_json(lyapunov)}


def _candidates(states: BoxStates) -> Iterator[dict[str, Any]]:
    """Low caps make a small core, but the target must be within reach of each of its states."""
    for share in (0.5, 1.0):
        if drift := find_drift(states, [int(share * top) for top in states.counts.max(axis=1).tolist()]):
            yield drift
    if wait := find_uniform_bound(states.search.problem, states.invariant_set, states.search.budget):
        yield {"envelope": invariant_set_to_json(states.invariant_set), "wait": wait}
