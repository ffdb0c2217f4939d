"""What a projection that every path still leaves will cost once it holds the way to the target."""

import math
from collections.abc import Sequence

import numpy as np

from sbmlbound.bounds.fsp.prover import INTEGRATION_SECONDS_PER_STATE, Prover, uniformization_seconds
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import as_float

# From this size on, pilot paths take less time than another round.
PILOT_SIZE = 50_000
# A solve's iterations grow with the length of the region.
SUPERLINEAR = 1.25


def seconds_to_target(prover: Prover, projection: Projection, seconds: float) -> float:
    """A guess, from the `seconds` of a round on this projection, or 0 if nothing says how far the target is."""
    state_set, horizon = prover.state_set, prover.horizon
    lengths = (np.ptp(projection.counts, axis=1) + 1).tolist()
    limits = [limit + 1 if limit is not None and limit < 2**60 else 0 for limit in state_set.invariant_set.limits]
    guess = seconds * _growth(limits, lengths) if horizon is None else 0.0
    # Paths that run away need not be followed, and a guess matters only where another method could have the time.
    if projection.size < PILOT_SIZE or prover.runaway is not None or state_set.search.settings.method != "auto":
        return guess

    pilot = state_set.search.pilot
    exits = pilot.exits if horizon is not None else pilot.exits[np.isfinite(pilot.arrivals)]
    if 2 * len(exits) < len(pilot.exits):
        return guess
    start = np.array(list(state_set.search.problem.network.initial.values()), dtype=float)
    growth = _growth(np.median(np.abs(exits - start), axis=0).tolist(), lengths)
    guess = max(guess, seconds * growth**SUPERLINEAR)
    if horizon is not None and pilot.duration > as_float(horizon) / 2:
        # A solve bounds nothing at a horizon that paths last until.
        timed = min(uniformization_seconds(projection, horizon), INTEGRATION_SECONDS_PER_STATE * projection.size)
        guess = max(guess, growth * timed)
    return guess


def _growth(distances: Sequence[float], lengths: Sequence[int]) -> float:
    """The region is seldom a box: the likely paths fill a tube along the longest way."""
    stretches = (max(1.0, distance / length) for distance, length in zip(distances, lengths, strict=True))
    longest, *others = sorted(stretches, reverse=True) or [1.0]
    return longest * math.sqrt(math.prod(others))
