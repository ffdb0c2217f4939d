"""Prove the goal in legs, and again with less loss while it is too wide."""

import importlib
from collections.abc import Generator
from dataclasses import replace
from typing import cast

from sbmlbound.bounds.advice import TOO_LARGE_TO_LIST
from sbmlbound.bounds.masses.legs import Start
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.kernel.certificate.fsp.chain.projection import fits
from sbmlbound.kernel.certificate.masses.measure import Masses

FIRST_SHARE, LEAST_ALLOWANCE, MAX_ROUNDS = 1e-3, 1e-150, 10
# Among so many formulas, as in a histogram, some value is near 0. The first run then loses only this share of --atol.
MANY_FORMULAS, ATOL_SHARE = 10, 0.05
# By whether there is a horizon. Each has `attempt(search, goal, start, allowance)`, a generator like a method. It
# submits a proof that loses about `allowance` of the mass, and returns the next allowance, or None if none would help.
LAST_LEGS = {
    True: "sbmlbound.bounds.masses.follow",
    False: "sbmlbound.bounds.masses.steady.last",
}


def refine(search: Search, goal: Goal) -> Progression:
    if not fits(search.problem):
        search.obstacle(TOO_LARGE_TO_LIST)
        return
    yield 0.02
    for has_horizon, module in LAST_LEGS.items():
        own = replace(goal, horizons=tuple(h for h in goal.horizons if (h is not None) == has_horizon))
        allowance = cast(float | None, search.memory.get(module, _first_allowance(goal)))
        for _ in range(MAX_ROUNDS):
            if allowance is None or search.reached(own):
                break
            search.memory[module] = allowance = max(LEAST_ALLOWANCE, allowance)
            if (start := (yield from _start(search, own, allowance))) is None:
                return
            following = yield from importlib.import_module(module).attempt(search, own, start, allowance)
            allowance = following if allowance > LEAST_ALLOWANCE else None


def _first_allowance(goal: Goal) -> float:
    usual = FIRST_SHARE * min(goal.rtol + goal.atol, 0.1)
    return min(usual, ATOL_SHARE * goal.atol) if goal.atol and len(goal.more) >= MANY_FORMULAS else usual


def _start(search: Search, goal: Goal, allowance: float) -> Generator[float, None, Start | None]:
    yield 0.0
    if search.problem.starts_plainly:
        return Start(None, Masses.initial(search.problem.network))
    from sbmlbound.bounds.masses.steady.starts import find_start

    return (yield from find_start(search, goal, allowance))
