"""How much mass a window may lose for a goal, and how far its clock may fall behind."""

import math
from typing import NamedTuple

import numpy as np

from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, as_float
from sbmlbound.kernel.model.rewards import POWERS, WHOLE
from sbmlbound.simulation.pilot.clouds import Swarm

# The check's rounding is a loss too, so it can hold no less than this.
LEAST_LOSS = 1e-9
DELAYS = (0.4, 0.3, 0.2, 0.1, 0.05, 0.02)
# The shares of the width that may be owed to lost mass, to mass that is still live, and to the clock's delay.
LOSS_SHARE, LEFTOVER_SHARE, DELAY_SHARE = 0.55, 0.12, 0.15


class Aim(NamedTuple):
    price: float  # the relative width that the loss of all mass would cost, where that is greatest
    horizon: float
    is_strict: bool = False  # whether a path that is ever delayed counts as lost


def aim_of(search: Search, goal: Goal, swarm: Swarm, rarest: float = 0.0) -> Aim | None:
    """None if every interval that is open is too small a number for a window.

    A probability is taken to be at least `rarest`, where that may be so.
    """
    prices, longest = [], 0.0
    for measure in goal.passage:
        for horizon in goal.horizons:
            known, time = search.interval(measure, horizon), math.inf if horizon is None else as_float(horizon)
            if horizon == 0 or goal.is_met(known):
                continue
            if power := POWERS[measure]:
                # A moment of the paths that arrive is a difference, and has the errors of both its terms.
                counted = (swarm.arrivals <= time) / 2 if measure in WHOLE else 1.0
                share = float(np.mean(counted * np.minimum(swarm.arrivals / time, 1.0) ** power))
            else:
                share = max(known.lower, ((swarm.arrivals <= min(time, 1e300)).sum() - 1) / len(swarm.arrivals))
                share = max(share, min(rarest, known.upper))
            if not power:
                share += goal.atol / goal.rtol
            if share * goal.rtol > LEAST_LOSS:
                prices.append(1 / share)
                longest = max(longest, time)
    return Aim(max(prices), longest, "probability" in goal.measures and longest < math.inf) if prices else None


def delay_for(width: float, aim: Aim, goal: Goal, swarm: Swarm) -> float:
    """The share of its time by which a path may be delayed. The more, the fewer ticks."""
    if aim.horizon == math.inf:
        return DELAYS[0]
    if aim.is_strict:
        return width / aim.price / (4 * float(swarm.firings.mean()) + 4)
    if goal.measures != ("mean",):
        return width / math.sqrt(aim.price) / 8
    # A delay costs nothing where paths still end before the horizon. One that does not costs all of it.
    first = min(as_float(horizon) for horizon in goal.horizons if horizon)
    # So does a path that is lost, and the time before that then counts twice.
    twice = float(np.mean(swarm.ends * ((swarm.arrivals == math.inf) & (swarm.ends < first)))) / aim.horizon
    fitting = (d for d in DELAYS if (_share_beyond((1 - d) * first, swarm.ends) + twice) * aim.price < width / 6)
    return max(next(fitting, 0.0), DELAY_SHARE * width)


def _share_beyond(time: float, ends: Floats) -> float:
    """Of the paths, if the last tenth of them end at a steady rate."""
    start = float(np.quantile(ends, 0.9))
    if start >= time or not (late := ends[ends > start] - start).size:
        return float((ends >= time).mean())
    return max(float((ends >= time).mean()), 0.1 * math.exp((start - time) / float(late.mean())))
