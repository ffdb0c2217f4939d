"""The check of a drift condition, on the whole endless region beyond the caps."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from sbmlbound.budget import Budget
from sbmlbound.certificate.generator import Falls, holds, rate_is_sound
from sbmlbound.certificate.shapes import read_fields, read_integer, read_integers, read_list
from sbmlbound.errors import ProofError
from sbmlbound.network.envelope import Drift, Envelope
from sbmlbound.network.intervals import Ranges
from sbmlbound.network.moves import Moves
from sbmlbound.network.polynomial import Polynomial
from sbmlbound.network.question import Problem


def drift_to_json(drift: Drift) -> dict[str, Any]:
    return {
        "caps": list(drift.caps),
        "linear": _polynomial_to_json(drift.linear),
        "quadratic": None if drift.quadratic is None else _polynomial_to_json(drift.quadratic),
    }


def check_drift(problem: Problem, envelope: Envelope, data: Any, budget: Budget) -> Drift:
    """Prove all that `Drift` claims. The envelope is a checked one."""
    ids = problem.network.ids
    caps, linear, quadratic = read_fields(data, "the drift", "caps", "linear", "quadratic")
    drift = Drift(
        read_integers(caps, "the caps", len(ids), 0),
        _read_polynomial(linear, ids, 1),
        None if quadratic is None else _read_polynomial(quadratic, ids, 2),
    )
    weighted = drift.linear.species
    for name, cap, limit in zip(ids, drift.caps, envelope.limits, strict=True):
        if limit is None and name not in weighted:
            raise ProofError(f"the drift function gives no weight to '{name}', which has no limit")
        if limit not in (None, cap):
            raise ProofError(f"the cap of '{name}' is not its limit")

    moves = Moves(problem, envelope.invariants)
    regions = dict(beyond_caps(moves, envelope, drift.caps))
    if reaction := unsound_rate(moves, envelope, drift.caps, budget):
        raise ProofError(f"the rate of '{reaction}' is not proved to be defined and not negative beyond the caps")
    claims = [Falls(moves, drift.linear, Polynomial.constant(-1))]
    if drift.quadratic is not None:
        claims.append(Falls(moves, drift.quadratic, drift.linear * -2))
    for claim in claims:
        for name, region in regions.items():
            if not holds(moves, region, claim, budget):
                raise ProofError(f"a drift function is not proved to fall where '{name}' is above its cap")
    return drift


def beyond_caps(moves: Moves, envelope: Envelope, caps: Sequence[int]) -> Iterator[tuple[str, Ranges]]:
    """For each species with no limit, the box in which it is above its cap."""
    ranges = moves.within(envelope.limits)
    for name, cap, limit in zip(moves.ids, caps, envelope.limits, strict=True):
        if limit is None:
            yield name, {**ranges, name: (cap + 1, None)}


def unsound_rate(moves: Moves, envelope: Envelope, caps: Sequence[int], budget: Budget) -> str | None:
    """The id of a reaction whose rate may be negative or undefined beyond the caps."""
    regions = [region for _, region in beyond_caps(moves, envelope, caps)]
    for reaction in moves.problem.network.reactions if regions else ():
        if len(regions) > 1 and rate_is_sound(moves, reaction, moves.within(envelope.limits), budget):
            continue
        if not all(rate_is_sound(moves, reaction, region, budget) for region in regions):
            return reaction.id
    return None


def _polynomial_to_json(polynomial: Polynomial) -> list[list[Any]]:
    return [[dict(monomial), value.numerator, value.denominator] for monomial, value in polynomial.terms]


def _read_polynomial(data: Any, ids: Sequence[str], degree: int) -> Polynomial:
    terms, known = [], set(ids)
    for entry in read_list(data, "a drift function"):
        powers, top, bottom = read_list(entry, "a term of a drift function", 3)
        if not isinstance(powers, dict) or not set(powers) <= known:
            raise ProofError("a term of a drift function does not name known species")
        if sum(read_integer(power, "a power in a drift function", 1) for power in powers.values()) > degree:
            raise ProofError(f"a drift function has a degree above {degree}")
        value = Fraction(read_integer(top, "a drift coefficient", 0), read_integer(bottom, "a denominator", 1))
        terms.append((tuple(sorted(powers.items())), value))
    return Polynomial.of(terms)
