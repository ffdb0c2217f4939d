"""The method that lists states. It only chooses states and candidates: `certificate.states` proves the bounds."""

from dataclasses import replace
from typing import Any, cast

from sbmlbound.bounds.search import Goal, Refinement, Search
from sbmlbound.bounds.states.attempts import Prover
from sbmlbound.bounds.states.region import Region
from sbmlbound.bounds.states.rounds import Rounds
from sbmlbound.certificate.states.listing import fits


def refine(search: Search, goal: Goal) -> Refinement:
    if not fits(search.problem):
        search.obstacle("The counts are too large to list states.")
        return
    yield 0.02
    if "states" not in search.memory:
        whole = None in goal.horizons and goal.measures != ("probability",)
        search.memory["states"] = Region(search, whole), {}
    region, remainders = cast(tuple[Region, dict[bool, Any]], search.memory["states"])
    for timed in (False, True):
        if horizons := tuple(horizon for horizon in goal.horizons if (horizon is not None) == timed):
            prover = Prover(region, replace(goal, horizons=horizons), not timed, remainders)
            yield from Rounds(prover).run()
