"""The search for a bound on the moments, which prices the mass that a method does not follow."""

from collections.abc import Sequence
from typing import Any

from sbmlbound.bounds.moments.drift import DriftSearch
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.kernel.certificate.moments.legs import legs_of, roaming
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.language.printer import format_expression


def find_moment(search: Search, expectations: Sequence[Expectation], horizon: Horizon) -> dict[str, Any] | None:
    """What `check_moment` takes, for this horizon and all shorter ones. Where a price stays infinite, it says why."""
    key = f"moments {horizon} {hash(tuple(expectations))}"
    if key not in search.memory:
        search.memory[key] = _find(search, expectations, horizon)
    stored = search.memory[key]
    assert isinstance(stored, dict)
    return stored


def _find(search: Search, expectations: Sequence[Expectation], horizon: Horizon) -> dict[str, Any]:
    problem, budget, legs = search.problem, search.budget, legs_of(search.problem)
    invariant_set = find_invariant_set(roaming(problem))
    drifts: list[dict[str, Any] | None] = [None] * len(legs)
    stored = {"envelope": invariant_set_to_json(invariant_set), "drifts": drifts}
    moments, endless = check_moment(problem, stored, budget), set[str]()
    for expectation in expectations:
        budget.checkpoint()
        if (sides := moments.fences(expectation)) is None:
            search.obstacle(
                f"The formula {format_expression(expectation.formula)} may be undefined at some counts, or grows "
                "faster than any power of them, so rare states could add any amount to its mean. Guard it with if(), "
                "as in if(X > 0, 1/X, 0), or limit it with min()."
            )
            break
        endless |= sides[0].species | sides[1].species
    if not endless:
        return stored

    for index, (role, leg) in enumerate(legs):
        until = horizon if role == "asked" else None
        try:
            drifts[index] = DriftSearch(leg, invariant_set, until, budget).run()
            reason = _REASONS["growth" if until is not None else "rest" if leg.target == FALSE else "stop"]
        except ProofError as error:
            reason = str(error)
        if drifts[index] is None:
            names = ", ".join(sorted(endless)[:3])
            search.obstacle(
                f"No bound was found on how much rare, high counts of {names} add to the mean"
                f"{' in the resting state' if role == 'resting' else ''}: {reason}. "
                f"A formula with a limit, such as min({min(endless)}, 1000), or a condition needs no such bound."
            )
            break
    return stored


_REASONS = {
    "growth": "the counts may explode, or are made at a rate that grows faster than in proportion to them",
    "rest": "the counts may grow for ever, so that there is no steady state, or may return too slowly from high values "
    "for the mean to be finite",
    "stop": "the counts may grow for ever before the condition holds, or so far that the mean is infinite",
}
