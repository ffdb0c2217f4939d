"""The search for a bound on the time that remains after an escape."""

import contextlib
from collections.abc import Generator
from dataclasses import replace
from typing import Any

from sbmlbound.bounds.drift import find_drift
from sbmlbound.bounds.states.region import Region, order_axes
from sbmlbound.bounds.states.witnesses import Accuracy, Algebra, algebra_seconds, solve_with
from sbmlbound.certificate.drift import drift_to_json
from sbmlbound.certificate.envelope import envelope_to_json
from sbmlbound.certificate.states.core import TooManyStatesError
from sbmlbound.certificate.states.listing import Listing, bytes_per_state
from sbmlbound.certificate.states.rounding import PrecisionError
from sbmlbound.certificate.states.solves import Expectations, Solver
from sbmlbound.errors import ProofError
from sbmlbound.network.envelope import Drift
from sbmlbound.network.expression import FALSE

# A core up to this size is tried before the cruder bound on the wait.
SMALL_CORE = 200_000
MAX_RAISES = 8
ROUGH = Accuracy(0.2, everywhere=True)


def find_remainder(region: Region, quadratic: bool) -> Generator[float, None, dict[str, Any] | None]:
    """A stored remainder that passes the check, or None."""
    search = region.search
    if search.problem.before != FALSE:
        return None
    too_many = False
    if not region.bounded or region.size < SMALL_CORE // 2:
        try:
            return (yield from _by_drift(region, quadratic, SMALL_CORE))
        except ProofError as error:
            too_many = isinstance(error, TooManyStatesError)
    yield 0.2
    if (stored := _by_wait(region)) is not None or not too_many:
        return stored
    with contextlib.suppress(ProofError):
        most = min(search.budget.bytes_left() / bytes_per_state(search.problem) / 4, 5e4 * search.budget.seconds_left())
        return (yield from _by_drift(region, quadratic, int(min(most, 1e7))))
    return None


def _by_wait(region: Region) -> dict[str, Any] | None:
    from sbmlbound.bounds.wait import find_wait

    wait = find_wait(region.search.problem, region.envelope, region.search.budget)
    return None if wait is None else {"envelope": envelope_to_json(region.envelope), "wait": wait}


def _use(core: Listing, solver: Solver) -> object:
    known = Expectations(core, solver)
    return known.time, known.arrival


def _with_room(region: Region, drift: Drift, most: int) -> Drift:
    """Below the lowest caps the target is seldom reached, which makes a crude bound. A drift holds for higher ones."""
    named = zip(drift.caps, region.counts.max(axis=1).tolist(), region.envelope.limits, strict=True)
    caps = tuple(max(cap, top // 2, cap + (top - cap) // 4) if limit is None else cap for cap, top, limit in named)
    try:
        region.search.ledger.loans.core(region.envelope, caps, order_axes(caps, banded=True), most)
    except TooManyStatesError:
        return drift
    return replace(drift, caps=caps)


def _by_drift(region: Region, quadratic: bool, most: int) -> Generator[float, None, dict[str, Any]]:
    """Low caps make a small core, but the target must be within reach of each of its states."""
    search, envelope = region.search, region.envelope
    caps, tops = [0] * len(envelope.limits), region.counts.max(axis=1).tolist()
    for attempt in range(MAX_RAISES):
        drift = find_drift(search.problem, envelope, caps, quadratic=quadratic, budget=search.budget)
        if drift is None or (quadratic and drift.quadratic is None and attempt < 2):
            if drift is None:
                break
            caps = [2 * cap + 2 for cap in drift.caps]
            continue
        if attempt == 0:
            drift = _with_room(region, drift, most)
        axes = order_axes(drift.caps, banded=True)
        core = search.ledger.loans.core(envelope, drift.caps, axes, most)
        stored = {"envelope": envelope_to_json(envelope), "drift": drift_to_json(drift), "axes": axes}
        seconds: dict[Algebra, float] = algebra_seconds(core, search.budget) if core.size else {"eliminate": 0.0}
        for algebra in sorted(seconds, key=seconds.__getitem__)[: 1 + (attempt > 1)]:
            yield seconds[algebra]
            with contextlib.suppress(PrecisionError):
                witnesses = None
                if core.size:
                    witnesses = solve_with(algebra, core, _use, ROUGH, search.ledger).witnesses
                search.ledger.loans.remainder(found := {**stored, "witnesses": witnesses})
                return found
        caps = [
            max(cap + cap // 4 + 2, min(2 * cap + 4, top), top * (attempt > 1))
            for cap, top in zip(drift.caps, tops, strict=True)
        ]
    raise ProofError("no drift function was found")
