"""The check of a Lyapunov condition, on the whole endless region beyond the caps."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.shapes import read_fields, read_integer, read_integers, read_list
from sbmlbound.kernel.certificate.structure.generator import Falls, holds, rate_is_sound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet, Lyapunov
from sbmlbound.kernel.structure.moves import Moves


def lyapunov_to_json(lyapunov: Lyapunov) -> dict[str, Any]:
    return {
        "caps": list(lyapunov.caps),
        "linear": _polynomial_to_json(lyapunov.linear),
        "quadratic": None if lyapunov.quadratic is None else _polynomial_to_json(lyapunov.quadratic),
    }


def read_lyapunov(data: Any, ids: Sequence[str]) -> Lyapunov:
    """Nothing is proved yet."""
    caps, linear, quadratic = read_fields(data, "the Lyapunov function", "caps", "linear", "quadratic")
    return Lyapunov(
        read_integers(caps, "the caps", len(ids), 0),
        _read_polynomial(linear, ids, 1),
        None if quadratic is None else _read_polynomial(quadratic, ids, 2),
    )


def check_lyapunov(problem: Problem, invariant_set: InvariantSet, data: Any, budget: Budget) -> Lyapunov:
    """Prove all that `Lyapunov` claims. The invariant set is a checked one."""
    ids = problem.network.ids
    lyapunov = read_lyapunov(data, ids)
    weighted = lyapunov.linear.species
    for name, cap, limit in zip(ids, lyapunov.caps, invariant_set.limits, strict=True):
        if limit is None and name not in weighted:
            raise ProofError(f"the Lyapunov function gives no weight to '{name}', which has no limit")
        if limit not in (None, cap):
            raise ProofError(f"the cap of '{name}' is not its limit")

    moves = Moves(problem, invariant_set.invariants)
    regions = dict(beyond_caps(moves, invariant_set, lyapunov.caps))
    if reaction := unsound_rate(moves, invariant_set, lyapunov.caps, budget):
        raise ProofError(f"the rate of '{reaction}' is not proved to be defined and not negative beyond the caps")
    claims = [Falls(moves, lyapunov.linear, Polynomial.constant(-1))]
    if lyapunov.quadratic is not None:
        claims.append(Falls(moves, lyapunov.quadratic, lyapunov.linear * -2))
    for claim in claims:
        for name, region in regions.items():
            if not holds(moves, region, claim, budget):
                raise ProofError(f"a Lyapunov function is not proved to fall where '{name}' is above its cap")
    return lyapunov


def beyond_caps(moves: Moves, invariant_set: InvariantSet, caps: Sequence[int]) -> Iterator[tuple[str, Ranges]]:
    """For each species with no limit, the box in which it is above its cap."""
    ranges = moves.within(invariant_set.limits)
    for name, cap, limit in zip(moves.ids, caps, invariant_set.limits, strict=True):
        if limit is None:
            yield name, {**ranges, name: (cap + 1, None)}


def unsound_rate(moves: Moves, invariant_set: InvariantSet, caps: Sequence[int], budget: Budget) -> str | None:
    """The id of a reaction whose rate may be negative or undefined beyond the caps."""
    regions = [region for _, region in beyond_caps(moves, invariant_set, caps)]
    for reaction in moves.problem.network.reactions if regions else ():
        if len(regions) > 1 and rate_is_sound(moves, reaction, moves.within(invariant_set.limits), budget):
            continue
        if not all(rate_is_sound(moves, reaction, region, budget) for region in regions):
            return reaction.id
    return None


def _polynomial_to_json(polynomial: Polynomial) -> list[list[Any]]:
    return [[dict(monomial), value.numerator, value.denominator] for monomial, value in polynomial.terms]


def _read_polynomial(data: Any, ids: Sequence[str], degree: int) -> Polynomial:
    terms, known = [], set(ids)
    for entry in read_list(data, "a Lyapunov function"):
        powers, top, bottom = read_list(entry, "a term of a Lyapunov function", 3)
        if not isinstance(powers, dict) or not set(powers) <= known:
            raise ProofError("a term of a Lyapunov function does not name known species")
        if sum(read_integer(power, "a power in a Lyapunov function", 1) for power in powers.values()) > degree:
            raise ProofError(f"a Lyapunov function has a degree above {degree}")
        value = Fraction(read_integer(top, "a Lyapunov coefficient", 0), read_integer(bottom, "a denominator", 1))
        terms.append((tuple(sorted(powers.items())), value))
    return Polynomial.of(terms)
