"""Pilot paths for each leg of a question: at rest, while the clock waits, and from then on."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.search import Search
from sbmlbound.kernel.certificate.facts import round_down
from sbmlbound.kernel.certificate.sdp.stages import is_limit
from sbmlbound.kernel.model.expression import FALSE, call
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.pilot import Pilot, pilot_paths
from sbmlbound.simulation.pilot.arrays import on_arrays, rate_on_arrays


class Pilots(NamedTuple):
    whole: Pilot  # the last leg's ends, with the visits of all legs
    resting: Pilot | None  # its ends stand for the steady state
    running: tuple[Pilot, ...]  # the other legs


def pilots_of(search: Search) -> Pilots:
    if "sdp pilots" not in search.memory:
        search.memory["sdp pilots"] = _run(search)
    return cast(Pilots, search.memory["sdp pilots"])


def _run(search: Search) -> Pilots:
    problem, question = search.problem, search.question
    if problem.starts_plainly:
        settles = any(is_limit(subject, None) for subject in question.expectations(None))
        return Pilots(search.pilot, search.pilot if settles else None, (search.pilot,))
    horizon = max(math.inf if time is None else round_down(time) for time in question.horizons)
    legs = [Problem(problem.resting, FALSE)] if problem.resting is not None else []
    legs += [Problem(problem.network, problem.after)] if problem.after is not None else []
    pilots: list[Pilot] = []
    for leg in [*legs, Problem(problem.network, problem.target, problem.before)]:
        last = len(pilots) == len(legs)
        started = _going_on(leg, pilots[-1]) if pilots else leg
        pilots.append(pilot_paths(started, horizon if last else math.inf, search.budget))
    # Each leg has the same weight, and so has where it ends.
    visits = [(p.counts, p.dwell / (p.dwell.sum() or 1)) for p in pilots]
    visits += [(p.exits, np.full(len(p.exits), 1 / len(p.exits))) for p in pilots[:-1]]
    counts, dwell = map(np.concatenate, zip(*visits, strict=True))
    whole = replace(pilots[-1], counts=counts, dwell=dwell * ((pilots[-1].dwell.sum() or 1) / dwell.sum()))
    return (
        Pilots(whole, None, tuple(pilots)) if problem.resting is None else Pilots(whole, pilots[0], tuple(pilots[1:]))
    )


def _going_on(leg: Problem, earlier: Pilot) -> Problem:
    """From a typical end of the leg before, and a live one if there is any."""
    ends, network = earlier.exits, leg.network
    ends = ends[earlier.arrivals < math.inf] if (earlier.arrivals < math.inf).any() else ends
    with np.errstate(all="ignore"):
        stopped = np.broadcast_to(on_arrays(call("or", leg.target, leg.before), network.ids)(ends.T), len(ends))
    start = typical(ends if stopped.all() else ends[stopped == 0])
    species = tuple(replace(each, initial=int(count)) for each, count in zip(network.species, start, strict=True))
    return replace(leg, network=replace(network, species=species))


def typical(states: Array) -> Array:
    """The one that is nearest to their mean."""
    return states[np.square((states - states.mean(axis=0)) / (states.std(axis=0) + 1e-9)).sum(axis=1).argmin()]


def relaxation_time(network: Network, resting: Pilot) -> float:
    """About how long the chain takes to forget its state: a count's variance, over the rate at which it diffuses."""
    with np.errstate(all="ignore"):
        rates = np.array([rate_on_arrays(r, network.ids)(resting.exits.T).mean() for r in network.reactions])
        times = 2 * resting.exits.var(axis=0) / (rates @ np.square(np.array(network.stoichiometry, dtype=float)))
    return float(times[np.isfinite(times)].max(initial=0)) or float(resting.ends.mean()) or 1.0
