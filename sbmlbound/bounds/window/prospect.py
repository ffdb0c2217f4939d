"""What following the states would take, and in words, what stands in its way."""

import math

import numpy as np

from sbmlbound.bounds.search import Prospect, Search
from sbmlbound.bounds.window.forecast import rates_at
from sbmlbound.bounds.window.rows import STATE_BYTES, STATE_SECONDS
from sbmlbound.bounds.window.sizes import THRESHOLDS, shapes_of
from sbmlbound.bounds.window.steering import Steering
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers
from sbmlbound.simulation.pilot.clouds import Swarm

# With fewer firings in a path, it is the states that cost.
MANY_FIRINGS = 20_000
# A listing that is solved implicitly does not mind fast reactions. That takes few states, or a horizon that is far off.
# In a plane, ten times as many states are few.
FEW_STATES, FAR_HORIZON, LISTING_SECONDS = 10_000, 20, 2e-5
USUAL_THRESHOLD, NAMED_SPECIES = 1e-12, 6


def prospect_of(search: Search, steering: Steering, swarm: Swarm) -> Prospect:
    outlook, rows = steering.ample or steering.outlook, steering.forecast.rows
    counts = max((cloud.counts for cloud in steering.forecast.clouds), key=lambda c: np.log1p(c.std(axis=0)).sum())
    cause = _crowd(search, counts, outlook.ample_size)
    if (firings := float(swarm.firings.mean())) >= MANY_FIRINGS:
        cause += f", and a path fires about {_roughly(firings)} times, {_busiest(search, counts)}"
    implicit = _is_implicit(outlook.ample_size, rank := len(rows.frame.free) + 1, steering.aim.horizon, swarm)
    seconds = min(outlook.ample_seconds, LISTING_SECONDS * outlook.ample_size if implicit else math.inf)
    return Prospect(f"{cause}.", seconds, outlook.ample_size * rows.state_bytes, implicit, rank)


def too_many_firings(search: Search, swarm: Swarm, horizon: float) -> Prospect:
    counts, firings = swarm.exits[swarm.abandoned], int(swarm.firings.max())
    cause = f"Paths had not ended after {firings:,} firings, {_busiest(search, counts)}."
    [shape] = shapes_of(search.problem, [counts])
    size = float(np.interp(USUAL_THRESHOLD, THRESHOLDS, shape.sizes(1.0)))
    if horizon == math.inf or _is_implicit(size, shape.rank, 0.0, swarm):
        return Prospect(cause)
    seconds = 2 * firings * size * len(search.problem.network.reactions) * STATE_SECONDS
    return Prospect(f"{cause} {_crowd(search, counts, size)}.", seconds, size * STATE_BYTES, implicit=False)


def _is_implicit(size: float, rank: int, horizon: float, swarm: Swarm) -> bool:
    return size < FEW_STATES * (10 if rank <= 2 else 1) or horizon > FAR_HORIZON * float(swarm.ends.mean())


def _crowd(search: Search, counts: Integers, size: float) -> str:
    spreads, ids = counts.std(axis=0), search.problem.network.ids
    wide = [ids[axis] for axis in np.argsort(-spreads) if spreads[axis] >= min(1.0, spreads.max())]
    names = ", ".join(wide[:NAMED_SPECIES]) + f" and {len(wide) - NAMED_SPECIES} more" * (len(wide) > NAMED_SPECIES)
    return f"The likely counts of {names} fill about {_roughly(size)} states at a time"


def _roughly(count: float) -> str:
    exponent = math.floor(math.log10(count))
    return f"{round(count, -exponent):,.0f}" if count < 1e6 else f"{count:.0e}".replace("e+0", "e").replace("e+", "e")


def _busiest(search: Search, counts: Integers) -> str:
    busiest = int(rates_at(search.problem, counts).mean(axis=1).argmax())
    return f"most often by reaction '{search.problem.network.reactions[busiest].id}'"
