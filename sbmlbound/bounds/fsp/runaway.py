"""The search for a proof that paths which escape upward hardly ever come back."""

import contextlib
import math
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.bounds.fsp.state_set import StateSet
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, Projection
from sbmlbound.kernel.certificate.fsp.core import TooManyStatesError, states_within
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.errors import ProofError

# Each is about the square root of the one before.
RATIOS = (Fraction(1, 16), Fraction(1, 4), *(1 - Fraction(1, 2**power) for power in range(1, 18)))
SAMPLES = 2000
# Powers of a ratio stay within floating point.
MAX_SAMPLED_RISE = 200


def find_runaway(state_set: StateSet, projection: Projection) -> dict[str, Any] | None:
    """The height is the sum of the species with no limit. The listed states suggest a level and a ratio."""
    weights = [int(limit is None) for limit in state_set.invariant_set.limits]
    if not any(weights) or not projection.has(ESCAPE):
        return None
    stride = 1 + projection.size // SAMPLES
    heights, rises = np.array(weights) @ projection.counts[:, ::stride], projection.changes @ np.array(weights)
    if np.abs(rises).max() > MAX_SAMPLED_RISE:
        return None
    for level in (int(heights.max()) // 8 + 1, int(heights.max()) // 2 + 1):
        rates = projection.rates[:, ::stride][:, heights >= level]
        falling = [ratio for ratio in RATIOS if ((float(ratio) ** rises - 1) @ rates <= 0).all()]
        if len(falling) > 1 and rates.size:
            stored = {"envelope": invariant_set_to_json(state_set.invariant_set), "weights": weights, "level": level}
            stored["ratio"] = fraction_to_json(falling[1])
            with contextlib.suppress(ProofError):
                state_set.search.ledger.loans.chance_after_escape(projection, stored)
                return stored
    return None


def fill_below(state_set: StateSet, runaway: dict[str, Any], chance: float, most: int) -> bool:
    """List every state below the height from which the chain comes back with this chance, if they are few enough."""
    search, limits = state_set.search, state_set.invariant_set.limits
    height = runaway["level"] + math.ceil((1 - math.log(chance)) / (1 - Fraction(runaway["ratio"])))
    height += sum(
        weight * n for weight, n in zip(runaway["weights"], search.problem.network.initial.values(), strict=True)
    )
    caps = [height if limit is None else limit for limit in limits]
    try:
        box = states_within(search.problem, state_set.invariant_set, caps, range(len(caps)), search.budget, most)
    except TooManyStatesError:
        return False
    state_set.choose(box[:, np.array(runaway["weights"]) @ box <= height])
    return True
