"""What a formula is worth beyond the caps, where it has no worst value: V goes on there, or moments price it."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.facts import round_up
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.certificate.shapes import read_fields, read_integer, read_list
from sbmlbound.kernel.certificate.structure.generator import Falls, holds
from sbmlbound.kernel.certificate.structure.lyapunov import beyond_caps, unsound_rate
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves

HALVINGS = 64


def check_continuation(
    problem: Problem, invariant_set: InvariantSet, caps: Sequence[int], data: Any, toll: Polynomial, budget: Budget
) -> tuple[Polynomial, Fraction]:
    """W and a margin above 0, with QW ≤ −toll − margin at every live state beyond the caps.

    W is not negative, and grows without bound with each count that has no limit.
    """
    ids = problem.network.ids
    entries, power, scale, margin = read_fields(data, "the continuation", "weights", "power", "scale", "margin")
    weights = list(map(read_fraction, read_list(entries, "the weights", len(ids))))
    scale, margin = read_fraction(scale), read_fraction(margin)
    if min(scale, margin) <= 0:
        raise ProofError("the function beyond the caps has no positive scale or margin")
    for name, weight, cap, limit in zip(ids, weights, caps, invariant_set.limits, strict=True):
        if weight < 0 or (not weight if limit is None else cap < limit):
            raise ProofError(f"the function beyond the caps does not hold '{name}' back")
    function = Polynomial.linear(dict(zip(ids, weights, strict=True))) ** read_integer(power, "a power", 1) * scale
    moves = Moves(problem, invariant_set.invariants)
    if reaction := unsound_rate(moves, invariant_set, caps, budget):
        raise ProofError(f"the rate of '{reaction}' is not proved to be defined and not negative beyond the caps")
    claim = Falls(moves, function, -toll - margin)
    for name, region in beyond_caps(moves, invariant_set, caps):
        if not holds(moves, region, claim, budget):
            raise ProofError(f"the function beyond the caps is not proved to fall where '{name}' is above its cap")
    return function, margin


def stopping_ranges(problem: Problem, invariant_set: InvariantSet) -> Ranges:
    """A box around every state at which a chain with no schedule can stop: one firing past the limits."""
    network = problem.network
    rises = [max([0, *(row[index] for row in network.stoichiometry)]) for index in range(len(network.ids))]
    entries = zip(network.ids, invariant_set.limits, rises, strict=True)
    return {name: (0, None if limit is None else limit + rise) for name, limit, rise in entries}


def price_steps(
    moments: Moments, subject: Expectation, horizon: Fraction, sign: int
) -> Iterator[tuple[Fraction, float]]:
    """For an escaped mass from each of these up to the one before, the most that the formula gains on it, or loses."""
    mass = horizon if subject.kind == "accumulated" else Fraction(1)
    for index in reversed(range(HALVINGS)):
        low, high = moments.price(subject, horizon, round_up(mass))
        if not high - low < math.inf:
            raise ProofError("nothing bounds the formula on the paths that pass the caps")
        yield (mass := mass / 2 if index else Fraction(0)), high if sign < 0 else -low


def underpaid(moments: Moments, subject: Expectation, horizon: Fraction, sign: int, fare: Fraction) -> Fraction:
    """The most by which the price of the escaped mass exceeds this fare for each unit of it."""
    if fare < 0:
        raise ProofError("an escape has a negative fare")
    return max(Fraction(most) - fare * mass for mass, most in price_steps(moments, subject, horizon, sign))
