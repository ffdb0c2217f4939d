"""Answers that follow from structure alone: a start in the target, a target out of reach, an infinite mean."""

import math
from collections.abc import Iterable
from typing import Any

from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.bounds.structure.barriers import congruences, separating_invariants
from sbmlbound.bounds.structure.invariant_set import find_closed_sets, find_invariant_set
from sbmlbound.bounds.structure.walks import Path, Walks
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.certificate.structure.invariant_set import boxes_to_json, invariant_set_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.emptiness import is_empty
from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.structure.claims import Box, InvariantSet
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.language.printer import format_expression

# Seconds for each species and reaction. Most questions have no such answer, so searches are priced well above their
# cost, and the other methods go first.
INVARIANT_SET_SECONDS = 1e-4
CLOSED_SET_SECONDS = 3e-3
STATE_SECONDS = 1e-4
# The numbers of states that a search may visit, in turn.
EFFORTS = (200, 3_000, 50_000)
MAX_STORED_NUMBERS = 1_000_000
MAX_NAMED_SPECIES = 6


def refine(search: Search, goal: Goal) -> Progression:
    problem = search.problem
    if problem.network.schedule is not None:
        _stops_at_start(search)
        return
    size = len(problem.network.species) + len(problem.network.reactions)
    if "reach.never" not in search.memory:
        search.memory["reach.never"] = True
        if _stops_at_start(search):
            return
        yield INVARIANT_SET_SECONDS * size
        if _excluded(search):
            return
    if None not in goal.horizons or set(goal.measures) <= {"probability"} or "reach.infinite" in search.memory:
        return
    search.memory["reach.infinite"] = True

    def undecided() -> bool:
        lower, upper = search.interval("mean", None)
        return lower < upper == math.inf

    yield CLOSED_SET_SECONDS * size
    for effort in sorted({min(effort, MAX_STORED_NUMBERS // (size + 1)) for effort in EFFORTS}):
        if not undecided() or _enters_closed_set(search, effort):
            return
        yield STATE_SECONDS * size * effort
        if not undecided() or _enters_trap(search, effort):
            return


def _submit(search: Search, summary: str, claim: str, **fields: Any) -> bool:
    try:
        search.submit({"kind": "reach", "claim": claim, **fields}, Origin("structure", summary))
    except ProofError:
        return False
    return True


def _stops_at_start(search: Search) -> bool:
    if not _submit(search, "the initial state", "start"):
        return False
    if search.interval("probability", None).upper == 0:
        search.note("The --before condition already holds at the start, so the target never comes first.")
    else:
        search.note("The condition already holds at the start, so the passage time is 0.")
    return True


def _excluded(search: Search) -> bool:
    problem = search.problem
    plain = find_invariant_set(problem)
    extra = [weights for weights in separating_invariants(problem) if weights not in plain.invariants]
    invariant_set = InvariantSet((*plain.invariants, *extra), plain.limits)
    remainders = [[list(weights), modulus] for weights, modulus in congruences(problem)]
    fields = {"envelope": invariant_set_to_json(invariant_set)}
    if _submit(search, "the target is out of reach", "excluded", **fields, congruences=[]):
        _explain(search, _barrier(Moves(problem, invariant_set.invariants), invariant_set), certain=True)
    elif remainders and _submit(search, "a parity argument", "excluded", **fields, congruences=remainders):
        _explain(search, "the counts change only in steps that always pass it by (a parity argument)", certain=True)
    else:
        return False
    return True


def _barrier(moves: Moves, invariant_set: InvariantSet) -> str:
    """In words, what keeps the chain from the target."""
    if is_empty(Moves(moves.problem).arrived, moves.everywhere):
        return "no molecule counts meet the condition"
    for weights in invariant_set.invariants:
        opposite = tuple(-weight for weight in weights)
        alone = Moves(moves.problem, [weights, opposite] if opposite in invariant_set.invariants else [weights])
        if is_empty(alone.arrived, moves.everywhere):
            shown = weights if max(weights) > 0 else opposite
            total = dot(shown, moves.start.values())
            if opposite in invariant_set.invariants:
                return f"a conservation law forbids it ({_sum(moves.ids, shown)} stays at {total})"
            verb = "raises" if shown == weights else "lowers"
            return f"{_sum(moves.ids, shown)} starts at {total}, and no reaction {verb} it"
    if is_empty(moves.arrived, moves.everywhere):
        return "conservation laws forbid it"
    return "no reaction that leads into it can fire while the chain is still running"


def _sum(ids: Iterable[str], weights: Iterable[int]) -> str:
    return format_expression(Polynomial.linear(dict(zip(ids, weights, strict=True))).to_expression(), plain=True)


def _enters_closed_set(search: Search, effort: int) -> bool:
    problem = search.problem
    invariant_set = find_invariant_set(problem)
    walks = Walks(Moves(problem, invariant_set.invariants), search.budget)
    # Extinctions first: they are the plainest reason.
    boxes = sorted(
        find_closed_sets(problem, invariant_set), key=lambda box: sum(low + (high or 0) for low, high in box)
    )
    paths = [(path, box) for box in boxes if (path := walks.path_into(box, effort)) is not None]
    for path, box in sorted(paths, key=lambda pair: sum(len(block) * times for block, times in pair[0])):
        fields = {
            "envelope": invariant_set_to_json(invariant_set),
            "box": boxes_to_json((box,))[0],
            "path": _path_to_json(path),
        }
        if _submit(search, "a path into a closed set", "dead_end", **fields):
            extinct = all(ends in ((0, 0), (0, None)) for ends in box)
            event = "an extinction can come first" if extinct else "the chain can first enter a closed set"
            where = _describe(problem.network.ids, box)
            reason = f"{event} ({where}), and there is no way back" if path else f"the start is a closed set ({where})"
            _explain(search, reason, certain=not path)
            return True
    return False


def _enters_trap(search: Search, effort: int) -> bool:
    found = Walks(Moves(search.problem), search.budget).path_into_trap(effort)
    if found is None:
        return False
    path, end, size = found
    if not _submit(search, "a path into a closed set of states", "trap", size=size, path=_path_to_json(path)):
        return False
    where = _describe(search.problem.network.ids, tuple((count, count) for count in end))
    stuck = f"the chain can first get stuck (at {where}), and no sequence of reactions leads on to the target"
    _explain(search, stuck if path else "no sequence of reactions leads to it from the start", certain=not path)
    return True


def _path_to_json(path: Path) -> list[list[Any]]:
    return [[block, times] for block, times in path]


def _describe(ids: Iterable[str], box: Box) -> str:
    def phrase(name: str, low: int, high: int | None) -> str:
        if high is None:
            return f"{name} ≥ {low}"
        return f"{name} = {low}" if low == high else f"{low} ≤ {name} ≤ {high}" if low else f"{name} ≤ {high}"

    phrases = [phrase(name, *ends) for name, ends in zip(ids, box, strict=True) if ends != (0, None)]
    return ", ".join(phrases[:MAX_NAMED_SPECIES] + ["…"] * (len(phrases) > MAX_NAMED_SPECIES)) or "every state"


def _explain(search: Search, reason: str, *, certain: bool) -> None:
    question = search.question
    sentence = f"The target {'is never' if certain else 'may never be'} reached: {reason}."
    if question.quantity not in ("probability", "expect") and None in question.horizons and not question.conditional:
        what = {"mfpt": "mean time", "variance": "variance", "quantile": "quantile"}[question.quantity]
        sentence += f" So the {what} is infinite."
        if not certain:
            sentence += f" --conditional gives the {what} among the paths that do arrive."
        sentence += (
            " With --horizon, `mfpt` gives the mean time up to a limit,"
            " and `probability` gives the chance of reaching the target."
        )
    search.note(sentence)
