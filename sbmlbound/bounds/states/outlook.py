"""What a listing that every path still leaves will cost once it holds the way to the target."""

import math
from collections.abc import Sequence

import numpy as np

from sbmlbound.bounds.states.attempts import INTEGRATION_SECONDS_PER_STATE, Prover, uniformization_seconds
from sbmlbound.certificate.states.listing import Listing
from sbmlbound.certificate.states.rounding import as_float

# From this size on, trial paths take less time than another round.
TRIAL_SIZE = 50_000
# A solve's iterations grow with the length of the region.
SUPERLINEAR = 1.25


def seconds_to_target(prover: Prover, listing: Listing, seconds: float) -> float:
    """A guess, from the `seconds` of a round on this listing, or 0 if nothing says how far the target is."""
    region, horizon = prover.region, prover.horizon
    lengths = (np.ptp(listing.counts, axis=1) + 1).tolist()
    limits = [limit + 1 if limit is not None and limit < 2**60 else 0 for limit in region.envelope.limits]
    guess = seconds * _growth(limits, lengths) if horizon is None else 0.0
    # Paths that run away need not be followed, and a guess matters only where another method could have the time.
    if listing.size < TRIAL_SIZE or prover.runaway is not None or region.search.settings.method != "auto":
        return guess

    from sbmlbound.bounds.trial import trial_paths

    trial = trial_paths(region.search)
    exits = trial.exits if horizon is not None else trial.exits[np.isfinite(trial.arrivals)]
    if 2 * len(exits) < len(trial.exits):
        return guess
    start = np.array(list(region.search.problem.network.initial.values()), dtype=float)
    growth = _growth(np.median(np.abs(exits - start), axis=0).tolist(), lengths)
    guess = max(guess, seconds * growth**SUPERLINEAR)
    if horizon is not None and trial.duration > as_float(horizon) / 2:
        # A solve bounds nothing at a horizon that paths last until.
        timed = min(uniformization_seconds(listing, horizon), INTEGRATION_SECONDS_PER_STATE * listing.size)
        guess = max(guess, growth * timed)
    return guess


def _growth(distances: Sequence[float], lengths: Sequence[int]) -> float:
    """The region is seldom a box: the likely paths fill a tube along the longest way."""
    stretches = (max(1.0, distance / length) for distance, length in zip(distances, lengths, strict=True))
    longest, *others = sorted(stretches, reverse=True) or [1.0]
    return longest * math.sqrt(math.prod(others))
