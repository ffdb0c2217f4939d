"""Limits, caps and rates of growth that hold through every stage."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.sdp.growth import grows_within
from sbmlbound.kernel.certificate.sdp.stages import Stage, assigned_in
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set, invariant_set_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.simulation.pilot import Pilot
from sbmlbound.simulation.pilot.arrays import rate_on_arrays

# Rates of growth are guessed from states with counts up to this many times their caps.
FAR = 1e4
SAMPLES = 400


def surviving_resets(whole: Problem, stages: Sequence[Stage], found: InvariantSet) -> InvariantSet:
    """What is reset has no limit. If another limit rested on one, only those are kept that need no induction."""
    network, assigned = whole.network, assigned_in(stages)

    def keeping(limits: Sequence[int | None]) -> InvariantSet:
        pairs = zip(network.species, limits, strict=True)
        own = (None if each.id in assigned or limit is None else max(limit, each.initial) for each, limit in pairs)
        return InvariantSet(found.invariants, tuple(own))

    try:
        return check_invariant_set(whole, invariant_set_to_json(keeping(found.limits)))
    except ProofError:
        return keeping([high for _, high in Moves(whole, found.invariants).outright.values()])


def caps_for_resets(moves: Moves, stages: Sequence[Stage], pilot: Pilot, caps: Sequence[int]) -> list[int]:
    """Above every live count, and above those that a reset passes before any condition is tested."""
    least = dict(zip(moves.ids, caps, strict=True))
    for name in assigned_in(stages):
        passed = [math.ceil(s.reset[name].coefficient()) for s in stages if name in s.reset and not s.tested]
        if any(not stage.tested for stage in stages[1:]):
            most = float(pilot.exits[:, moves.ids.index(name)].max())
            passed.append(int(most + 5 * math.sqrt(most) + 5))
        least[name] = max(least[name], moves.start[name], moves.outright[name][1] or 0, *passed)
    return list(least.values())


def growth_rates(
    problem: Problem, invariant_set: InvariantSet, stage: Stage, size: Polynomial, caps: Sequence[int], budget: Budget
) -> tuple[Fraction, Fraction]:
    """c and d, with Q size ≤ c size + d throughout a stage. Raise ProofError if none are found."""
    ids, random = problem.network.ids, np.random.default_rng(0)
    counts = random.choice([0, 0.5, 1, FAR], (len(ids), SAMPLES)) * np.array(caps)[:, None]
    counts = np.minimum(counts.round(), [[math.inf if limit is None else limit] for limit in invariant_set.limits])
    weights = {name: float(size.coefficient(((name, 1),))) for name in ids}
    sizes, change = np.array(list(weights.values())) @ counts, np.zeros(SAMPLES)
    varying = {reaction.change for reaction, course in stage.reactions if course is not None}
    with np.errstate(all="ignore"):
        for reaction, course in stage.reactions:
            rise = sum(weights[name] * step for name, step in reaction.change)
            if rise > 0 or reaction.change not in varying:
                change += rise * rate_on_arrays(reaction, ids)(counts) * float(course.greatest if course else 1)
    far = (counts > np.array(caps)[:, None]).any(axis=0) & (sizes > 0)
    steepest, slow = max(0.0, (change[far] / sizes[far]).max(initial=0)), 0.1 / float(stage.span or 1)
    for c, spare in ((0.0 if steepest < slow / 10 else 1.05 * steepest, 1.5), (2 * steepest + slow, 8)):
        d = spare * max(0.0, (change - c * sizes).max())
        if grows_within(problem, invariant_set, stage, size, size * Fraction(c) + Fraction(d), budget):
            return Fraction(c), Fraction(d)
    raise ProofError("no rate of growth was found")
