"""The search for a proof that the paths which a leg has lost are still in some state."""

from typing import Any

from sbmlbound.bounds.moments.drift import DriftSearch
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.kernel.certificate.masses.steady.growth import live_in
from sbmlbound.kernel.certificate.moments.legs import legs_of, roaming
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Horizon, Problem


def find_growth(search: Search, problem: Problem, end: Horizon) -> dict[str, Any] | None:
    """What `stays_finite` takes. The end is None for the model at rest."""
    leg, invariant_set = legs_of(problem)[-1].problem, find_invariant_set(roaming(problem))
    stored = {"envelope": invariant_set_to_json(invariant_set), "drift": None}
    if None not in live_in(leg, invariant_set).limits:
        return stored
    try:
        if drift := DriftSearch(leg, invariant_set, end, search.budget).run():
            return {**stored, "drift": drift}
    except ProofError:
        pass
    doubt = "settle before time 0" if end is None else "stay finite until the last timed event"
    search.obstacle(f"No proof was found that the counts {doubt} on every path, so some paths may count for anything.")
    return None
