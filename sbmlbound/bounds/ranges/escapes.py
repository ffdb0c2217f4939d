"""The search for a bound on the time after an escape, for all values of the parameters."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from sbmlbound.bounds.ranges.barriers import BarrierSearch
from sbmlbound.bounds.ranges.states import BoxStates, at_shares
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, PrecisionError
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import Payoff
from sbmlbound.kernel.certificate.ranges.remainder import time_to_stop
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.certificate.structure.lyapunov import lyapunov_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.moves import point

LARGEST_CORE = 50_000
# The caps of a function that falls for the worst rates are tried at these multiples.
RAISES = (1, 1.5, 3)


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


def lyapunov_candidates(states: BoxStates, floors: list[int]) -> Iterator[dict[str, Any]]:
    """Guesses, with caps of at least `floors`."""
    envelope, limits = invariant_set_to_json(states.invariant_set), states.invariant_set.limits
    if lyapunov := find_lyapunov(_least_stable(states), states.invariant_set, floors, budget=states.search.budget):
        for factor in RAISES[: 1 if states.bounded else None]:
            named = zip(lyapunov.caps, limits, strict=True)
            caps = tuple(int(factor * (cap + 2)) - 1 if limit is None else cap for cap, limit in named)
            guess = replace(lyapunov, caps=caps, linear=lyapunov.linear * 2)
            yield {"envelope": envelope, "drift": lyapunov_to_json(guess)}


def _candidates(states: BoxStates) -> Iterator[dict[str, Any]]:
    yield from lyapunov_candidates(states, (states.counts.max(axis=1) // 2).tolist())
    if wait := find_uniform_bound(states.search.problem, states.invariant_set, states.search.budget):
        yield {"envelope": invariant_set_to_json(states.invariant_set), "wait": wait}


def _least_stable(states: BoxStates) -> Problem:
    """Each reaction at the corner at which it does most to raise the counts that have no limit."""
    problem, ids = states.problem, states.problem.network.ids
    endless = {name for name, limit in zip(ids, states.invariant_set.limits, strict=True) if limit is None}
    counts = point(dict(zip(ids, (states.counts.max(axis=1) + 1).tolist(), strict=True)))

    def worst(reaction: Reaction) -> Reaction:
        rise = sum(step for name, step in reaction.change if name in endless)
        alone = replace(problem, network=replace(problem.network, reactions=(reaction,)))
        shares = [Fraction(1, 2)] * len(problem.ranges)
        for axis in range(len(shares)) if rise else ():
            options = [[*shares[:axis], Fraction(end, 2), *shares[axis + 1 :]] for end in (1, 0, 2)]
            rates = [enclose(at_shares(alone, own).network.reactions[0].propensity, counts)[0] for own in options]
            shares = options[rates.index(max(rates) if rise > 0 else min(rates))]
        return at_shares(alone, shares).network.reactions[0]

    reactions = tuple(map(worst, problem.network.reactions))
    return replace(states.search.problem, network=replace(problem.network, reactions=reactions))
