"""Whether the paths that a leg has lost are still in some state."""

from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.moments.drift import check_drift
from sbmlbound.kernel.certificate.moments.legs import legs_of, roaming
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set
from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves


def live_in(problem: Problem, invariant_set: InvariantSet) -> InvariantSet:
    """With the limits that this problem's conditions add."""
    moves = Moves(problem, invariant_set.invariants)
    ranges = narrow(moves.live, moves.within(invariant_set.limits))
    return InvariantSet(invariant_set.invariants, tuple(0 if ranges is None else ranges[name][1] for name in moves.ids))


def stays_finite(problem: Problem, stored: Any, end: Horizon, budget: Budget) -> bool:
    """Whether the problem's last leg is proved not to explode until then. With no end, no mass runs off either."""
    if stored is None:
        return False
    leg, invariant_set = legs_of(problem)[-1].problem, check_invariant_set(roaming(problem), stored["envelope"])
    if stored["drift"] is None:
        return None not in live_in(leg, invariant_set).limits
    drift = check_drift(leg, invariant_set, stored["drift"], budget)
    return drift.fall is not None if end is None else drift.until is None or end <= drift.until
