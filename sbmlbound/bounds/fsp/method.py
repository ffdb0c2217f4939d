"""Finite state projection. It only chooses states and candidates: the kernel proves the bounds."""

from dataclasses import replace
from typing import Any, cast

from sbmlbound.bounds.advice import TOO_LARGE_TO_LIST
from sbmlbound.bounds.fsp.growth import Growth
from sbmlbound.bounds.fsp.prover import Prover
from sbmlbound.bounds.fsp.state_set import StateSet
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.kernel.certificate.fsp.chain.projection import fits


def refine(search: Search, goal: Goal) -> Progression:
    if not goal.passage:
        return
    if not fits(search.problem):
        search.obstacle(TOO_LARGE_TO_LIST)
        return
    yield 0.02
    if "states" not in search.memory:
        whole = None in goal.horizons and goal.passage != ("probability",)
        search.memory["states"] = StateSet(search, whole), {}
    state_set, remainders = cast(tuple[StateSet, dict[Any, Any]], search.memory["states"])
    for timed in (False, True):
        if horizons := tuple(horizon for horizon in goal.horizons if (horizon is not None) == timed):
            prover = Prover(state_set, replace(goal, horizons=horizons), not timed, remainders)
            yield from Growth(prover).run()
