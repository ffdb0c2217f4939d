"""The search for a bound on the time that remains after an escape."""

import contextlib
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sbmlbound.bounds.fsp.state_set import StateSet, order_axes
from sbmlbound.bounds.fsp.witnesses import Accuracy, Algebra, algebra_seconds, solve_with
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection, bytes_per_state
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.solves import Encloser, Expectations
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.certificate.structure.lyapunov import lyapunov_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet, Lyapunov

# A core up to this size is tried before the cruder bound on the wait.
SMALL_CORE = 200_000
MAX_RAISES = 8
ROUGH = Accuracy(0.2, everywhere=True)


class Chain(NamedTuple):
    """Whose time is to be bounded, with the check's own ways to list a core and to test a remainder."""

    problem: Problem
    core: Callable[[InvariantSet, Sequence[int], Sequence[int], int], Projection]
    check: Callable[[Any], object]


def find_remainder(
    state_set: StateSet, quadratic: bool, chain: Chain | None = None
) -> Generator[float, None, dict[str, Any] | None]:
    """A stored remainder that passes the check, or None."""
    search = state_set.search
    chain = chain or Chain(search.problem, search.ledger.loans.core, search.ledger.loans.remainder)
    if chain.problem.before != FALSE:
        return None
    too_many = False
    if not state_set.bounded or state_set.size < SMALL_CORE // 2:
        try:
            return (yield from _by_lyapunov(state_set, chain, quadratic, SMALL_CORE))
        except ProofError as error:
            too_many = isinstance(error, TooManyStatesError)
    yield 0.2
    if (stored := _by_wait(state_set, chain)) is not None or not too_many:
        return stored
    with contextlib.suppress(ProofError):
        most = min(search.budget.bytes_left() / bytes_per_state(search.problem) / 4, 5e4 * search.budget.seconds_left())
        return (yield from _by_lyapunov(state_set, chain, quadratic, int(min(most, 1e7))))
    return None


def _by_wait(state_set: StateSet, chain: Chain) -> dict[str, Any] | None:
    from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound

    wait = find_uniform_bound(chain.problem, state_set.invariant_set, state_set.search.budget)
    return None if wait is None else {"envelope": invariant_set_to_json(state_set.invariant_set), "wait": wait}


def time_and_end(core: Projection, solver: Encloser) -> object:
    known = Expectations(core, solver)
    return known.time, known.end


def with_witnesses(
    search: Search, core: Projection, stored: dict[str, Any], check: Callable[[Any], object], tries: int
) -> Generator[float, None, dict[str, Any] | None]:
    """Add the solves on the core, by the cheapest kind of linear algebra that passes the check."""
    seconds: dict[Algebra, float] = algebra_seconds(core, search.budget) if core.size else {"eliminate": 0.0}
    for algebra in sorted(seconds, key=seconds.__getitem__)[:tries]:
        yield seconds[algebra]
        with contextlib.suppress(PrecisionError):
            witnesses = solve_with(algebra, core, time_and_end, ROUGH, search.ledger).witnesses if core.size else None
            check(found := {**stored, "witnesses": witnesses})
            return found
    return None


def _with_room(state_set: StateSet, chain: Chain, lyapunov: Lyapunov, most: int) -> Lyapunov:
    """Below the lowest caps the target is seldom reached, which makes a crude bound. Higher ones serve too."""
    named = zip(lyapunov.caps, state_set.counts.max(axis=1).tolist(), state_set.invariant_set.limits, strict=True)
    caps = tuple(max(cap, top // 2, cap + (top - cap) // 4) if limit is None else cap for cap, top, limit in named)
    try:
        chain.core(state_set.invariant_set, caps, order_axes(caps, banded=True), most)
    except TooManyStatesError:
        return lyapunov
    return replace(lyapunov, caps=caps)


def _by_lyapunov(
    state_set: StateSet, chain: Chain, quadratic: bool, most: int
) -> Generator[float, None, dict[str, Any]]:
    """Low caps make a small core, but the target must be within reach of each of its states."""
    search, invariant_set = state_set.search, state_set.invariant_set
    caps, tops = [0] * len(invariant_set.limits), state_set.counts.max(axis=1).tolist()
    for attempt in range(MAX_RAISES):
        lyapunov = find_lyapunov(chain.problem, invariant_set, caps, quadratic=quadratic, budget=search.budget)
        if lyapunov is None or (quadratic and lyapunov.quadratic is None and attempt < 2):
            if lyapunov is None:
                break
            caps = [2 * cap + 2 for cap in lyapunov.caps]
            continue
        if attempt == 0:
            lyapunov = _with_room(state_set, chain, lyapunov, most)
        axes = order_axes(lyapunov.caps, banded=True)
        core = chain.core(invariant_set, lyapunov.caps, axes, most)
        stored = {"envelope": invariant_set_to_json(invariant_set), "drift": lyapunov_to_json(lyapunov), "axes": axes}
        if found := (yield from with_witnesses(search, core, stored, chain.check, 1 + (attempt > 1))):
            return found
        caps = [
            max(cap + cap // 4 + 2, min(2 * cap + 4, top), top * (attempt > 1))
            for cap, top in zip(lyapunov.caps, tops, strict=True)
        ]
    else:
        search.is_cornered = True
    raise ProofError("no Lyapunov function was found")
