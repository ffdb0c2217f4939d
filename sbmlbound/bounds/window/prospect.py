"""What following the states would take, and in words, what stands in its way."""

import math

import numpy as np

from sbmlbound.bounds.search import Prospect, Search
from sbmlbound.bounds.window.forecast import rates_at
from sbmlbound.bounds.window.steering import Steering
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers
from sbmlbound.simulation.pilot.clouds import Swarm

# With fewer firings in a path, it is the states that cost.
MANY_FIRINGS = 20_000
# A listing that is solved implicitly does not mind fast reactions. That takes few states, or a horizon that is far off.
# In a plane, ten times as many states are few.
FEW_STATES, FAR_HORIZON, LISTING_SECONDS = 10_000, 20, 2e-5
NAMED_SPECIES = 6


def prospect_of(search: Search, steering: Steering, swarm: Swarm) -> Prospect:
    size, seconds = steering.outlook.ample_size, steering.outlook.ample_seconds
    few = FEW_STATES * (10 if len(steering.forecast.rows.frame.free) < 2 else 1)
    if implicit := size < few or steering.aim.horizon > FAR_HORIZON * float(swarm.ends.mean()):
        seconds = min(seconds, LISTING_SECONDS * size)
    clouds = (cloud.counts for cloud in steering.forecast.clouds)
    counts = max(clouds, key=lambda each: np.log1p(each.std(axis=0)).sum())
    spreads, ids = counts.std(axis=0), search.problem.network.ids
    wide = [ids[axis] for axis in np.argsort(-spreads) if spreads[axis] >= min(1.0, spreads.max())]
    names = ", ".join(wide[:NAMED_SPECIES]) + f" and {len(wide) - NAMED_SPECIES} more" * (len(wide) > NAMED_SPECIES)
    cause = f"The likely counts of {names} fill about {_roughly(size)} states at a time"
    if (firings := float(swarm.firings.mean())) >= MANY_FIRINGS:
        cause += f", and a path fires about {_roughly(firings)} times, {_busiest(search, counts)}"
    return Prospect(f"{cause}.", seconds, size * steering.forecast.rows.state_bytes, implicit)


def too_many_firings(search: Search, swarm: Swarm) -> Prospect:
    firings = int(swarm.firings.max())
    return Prospect(f"Paths had not ended after {firings:,} firings, {_busiest(search, swarm.exits[swarm.abandoned])}.")


def _roughly(count: float) -> str:
    exponent = math.floor(math.log10(count))
    return f"{round(count, -exponent):,.0f}" if count < 1e6 else f"{count:.0e}".replace("e+0", "e").replace("e+", "e")


def _busiest(search: Search, counts: Integers) -> str:
    busiest = int(rates_at(search.problem, counts).mean(axis=1).argmax())
    return f"most often by reaction '{search.problem.network.reactions[busiest].id}'"
