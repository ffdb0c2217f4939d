"""Proofs that the target holds at the start, is never reached, or may be missed for ever."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof
from sbmlbound.kernel.certificate.shapes import read_fields, read_integer, read_integers, read_list
from sbmlbound.kernel.certificate.structure.invariant_set import check_closed_sets, check_invariant_set
from sbmlbound.kernel.certificate.structure.paths import Counts, can_repeat, fired, is_trapped
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.constraints import Constraint, all_of, at_most
from sbmlbound.kernel.exact.emptiness import QUOTIENT, is_empty
from sbmlbound.kernel.exact.intervals import truth
from sbmlbound.kernel.structure.moves import Moves, point

MAX_TRAP_STATES = 100_000

_AT_ONCE = (
    Fact("mean", None, 0.0, 0.0),
    Fact("second_moment", None, 0.0, 0.0),
    Fact("probability", Fraction(0), 1.0, 1.0),
)
_NEVER = (Fact("probability", None, 0.0, 0.0),)
_PERHAPS_NEVER = (Fact("mean", None, math.inf, math.inf),)


def check(context: Context, proof: Proof) -> Checked:
    claim = proof.get("claim")
    if not isinstance(claim, str) or claim not in _CLAIMS:
        raise ProofError(f"unknown claim in a proof about reaching the target: {claim!r:.40}")
    if claim != "start" and context.problem.network.schedule is not None:
        raise ProofError(f"the claim '{claim}' does not apply to a model with events, or rates that read time")
    prove, keys = _CLAIMS[claim]
    _, _, *fields = read_fields(proof, f"a proof of the claim '{claim}'", "kind", "claim", *keys)
    return Checked(proof, prove(context, *fields))


def _start(context: Context) -> tuple[Fact, ...]:
    problem = context.problem
    start = problem.network.start
    before = truth(problem.before, start)
    if before:
        return _NEVER
    if before is False and truth(problem.target, start):
        return _AT_ONCE
    raise ProofError("the chain is not proved to stop at the start")


def _excluded(context: Context, invariant_set_data: Any, congruences: Any) -> tuple[Fact, ...]:
    """No firing leads from the invariant set to a state of the target that keeps the invariants and congruences."""
    problem = context.problem
    invariant_set = check_invariant_set(problem, invariant_set_data)
    moves = Moves(problem, invariant_set.invariants)
    _require_outside_target(context, moves.start)
    parts: list[Constraint] = [moves.arrived]
    quotients: dict[str, tuple[int, int | None]] = {}
    for index, entry in enumerate(read_list(congruences, "the congruences")):
        row, modulus = read_list(entry, "a congruence", 2)
        weights = dict(zip(moves.ids, read_integers(row, "a congruence", len(moves.ids), 0), strict=True))
        modulus = read_integer(modulus, "a modulus", 2)
        if any(sum(weights[name] * step for name, step in r.change) % modulus for r in problem.network.reactions):
            raise ProofError("a reaction changes a remainder that is claimed to be constant")
        if (quotient := f"{QUOTIENT}{index}") in weights:
            raise ProofError("a species has a reserved id")
        # The sum is its remainder plus a whole multiple of the modulus, which is not negative.
        remainder = sum(weight * moves.start[name] for name, weight in weights.items()) % modulus
        weights[quotient], quotients[quotient] = -modulus, (0, None)
        parts += [at_most(weights, remainder), at_most({name: -w for name, w in weights.items()}, -remainder)]

    arrived = all_of(parts)
    if not is_empty(arrived, {**moves.everywhere, **quotients}):
        for reaction in moves.stopping:
            context.budget.checkpoint()
            image = moves.arrivals(reaction, moves.within(invariant_set.limits))
            if image is not None and not is_empty(arrived, {**image, **quotients}):
                raise ProofError(f"reaction '{reaction.id}' is not proved never to lead into the target")
    return _NEVER


def _closed_set(context: Context, invariant_set_data: Any, box_data: Any, path: Any) -> tuple[Fact, ...]:
    problem = context.problem
    [box] = check_closed_sets(problem, check_invariant_set(problem, invariant_set_data), [box_data])
    end = _follow(context, path)
    _require_outside_target(context, end)
    for (name, count), (low, high) in zip(end.items(), box, strict=True):
        if count < low or (high is not None and count > high):
            raise ProofError(f"the path ends outside the closed set, with {count} of '{name}'")
    return _PERHAPS_NEVER if path else _NEVER


def _trap(context: Context, size: Any, path: Any) -> tuple[Fact, ...]:
    size = min(read_integer(size, "the size of a trap", 1), MAX_TRAP_STATES)
    if not is_trapped(context.problem, _follow(context, path), size, context.budget):
        raise ProofError("the path does not end in a small closed set of states without the target")
    return _PERHAPS_NEVER if path else _NEVER


def _require_outside_target(context: Context, counts: Counts) -> None:
    if truth(context.problem.target, point(counts)) is not False:
        raise ProofError("a state that must be outside the target is not")


def _follow(context: Context, path: Any) -> Counts:
    """The state at the end of a path that has a positive probability, and does not stop on the way."""
    network = context.problem.network
    counts = network.initial
    for segment in read_list(path, "the path"):
        positions, times = read_list(segment, "a segment of the path", 2)
        positions, times = read_integers(positions, "a block of firings", least=0), read_integer(times, "a repeat", 1)
        if not positions or max(positions) >= len(network.reactions):
            raise ProofError("a block of firings is empty, or names an unknown reaction")
        block = [network.reactions[position] for position in positions]
        if not can_repeat(context.problem, counts, block, times, context.budget):
            raise ProofError("a firing on the path is not proved to be possible from a live state")
        counts = fired(counts, block, times)
    return counts


_CLAIMS: dict[str, tuple[Callable[..., tuple[Fact, ...]], tuple[str, ...]]] = {
    "start": (_start, ()),
    "excluded": (_excluded, ("envelope", "congruences")),
    "dead_end": (_closed_set, ("envelope", "box", "path")),
    "trap": (_trap, ("size", "path")),
}
