"""How long paths run toward a steady state, and whether that is known to be long enough."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.exact.polynomial import as_polynomial
from sbmlbound.kernel.model.network import Network
from sbmlbound.validation.gillespy_sampler import GROWTH, LONGEST_WAIT, rates_of
from sbmlbound.validation.passages import Fate, Sampler
from sbmlbound.validation.simulation import DEFAULT_SHARE, SETTLING, PathPlan
from sbmlbound.validation.timed.phased import MOST_CUTS

TRIAL_PATHS = 24
# A path gets the firings that leave time for this many paths, within the two limits.
AIMED_PATHS, FEWEST_FIRINGS, MOST_FIRINGS = 1_000, 500, 10_000
MOST_STATES = 400
RELAXATIONS = 15  # of the slowest kind, after which e⁻¹⁵ of the start is left


class Settling(NamedTuple):
    duration: Fraction
    is_enough: bool  # False if that is not known


def settling(network: Network, sampler_for: Callable[[Fraction], Sampler], plan: PathPlan) -> Settling:
    """Trial paths run ever longer, until one has used its firings or all have come to a halt."""
    shortest = duration = _shortest(network)
    for trial in range(math.ceil(math.log(LONGEST_WAIT / duration, GROWTH))):
        sampler = sampler_for(_rounded(duration))
        affordable = plan.time_limit * DEFAULT_SHARE / AIMED_PATHS / sampler.seconds_per_firing
        wanted = int(min(MOST_FIRINGS, max(FEWEST_FIRINGS, affordable)))
        paths = sampler.sample(TRIAL_PATHS, wanted, (plan.seed, SETTLING, trial), plan.time_limit)
        if paths.count(Fate.UNDECIDED):
            duration = max(shortest, duration / GROWTH, float(paths.opened[paths.fate == Fate.UNDECIDED].min()))
            break
        duration *= GROWTH
        if paths.count(Fate.STUCK) == len(paths):
            duration *= GROWTH
            break
    return Settling(_rounded(duration), has_settled(network, float(_rounded(duration))))


def _shortest(network: Network) -> float:
    """Well past the last change of the schedule, if it has a last one."""
    if (schedule := network.schedule) is not None:
        return float(2 * schedule.phases[-1].start + 2 * MOST_CUTS * (schedule.period or 0)) or 1e-3
    total = sum(rate(list(network.initial.values())) for rate in rates_of(network))
    return 16 / total if 1e3 / LONGEST_WAIT < total < LONGEST_WAIT else 1.0


def _rounded(duration: float) -> Fraction:
    return Fraction(f"{duration:.2g}")


class _Flow(NamedTuple):
    """The linear equations x' = x · matrix."""

    matrix: Floats
    start: Floats
    conserved: int  # how many of its eigenvalues are 0, by its structure


def has_settled(network: Network, duration: float) -> bool:
    """No sample can show a switch that it never made, so this goes by the rates.

    It is known only for a chain with few states, or one in which each molecule acts alone.
    """
    from scipy.linalg import expm

    flows = () if network.schedule else (find(network) for find in (_of_means, _of_chances))
    for matrix, start, conserved in filter(None, flows):
        if np.isfinite(matrix).all() and np.abs(matrix).max() * duration < 1e10:
            rates = np.linalg.eigvals(matrix * duration)
            if (rates[np.argsort(np.abs(rates))][conserved:].real < -RELAXATIONS).all():
                # A long chain of steps takes longer than its slowest one.
                step = expm(matrix * duration)
                if np.allclose(start @ step, start @ step @ step, rtol=1e-4, atol=1e-6):
                    return True
    return False


def _of_means(network: Network) -> _Flow | None:
    ids, size = network.ids, len(network.ids)
    if size > MOST_STATES:
        return None
    matrix, empty = np.zeros((size + 1, size + 1)), dict.fromkeys(ids, 0)
    for reaction, change in zip(network.reactions, network.stoichiometry, strict=True):
        if (law := as_polynomial(reaction.propensity)) is None or law.degree > 1:
            return None
        constant = law.coefficient()
        if any(step < -1 or constant or set(law.species) != {name} for name, step in reaction.change if step < 0):
            return None
        slopes = [law.at(empty | {name: 1}) - constant if name in law.species else 0 for name in ids]
        matrix += np.outer(np.array([*slopes, constant], dtype=float), [*change, 0])
    rank = int(np.linalg.matrix_rank(np.array(network.stoichiometry))) if network.reactions else 0
    return _Flow(matrix, np.array([*network.initial.values(), 1], dtype=float), size + 1 - rank)


def _of_chances(network: Network) -> _Flow | None:
    from scipy.sparse.csgraph import connected_components

    states = [tuple(network.initial.values())]
    places, matrix = {states[0]: 0}, np.zeros((MOST_STATES, MOST_STATES))
    for place, state in enumerate(states):
        for law, change in zip(rates_of(network), network.stoichiometry, strict=True):
            if any(change) and (rate := law(state)):
                reached = tuple(count + step for count, step in zip(state, change, strict=True))
                if places.setdefault(reached, len(states)) == len(states):
                    states.append(reached)
                if len(states) > MOST_STATES or not rate > 0:
                    return None
                matrix[place, places[reached]] += rate
    matrix = matrix[: len(states), : len(states)]
    count, classes = connected_components(matrix > 0, connection="strong")
    sources, targets = (classes[ends] for ends in matrix.nonzero())
    closed = count - len(set(sources[sources != targets].tolist()))
    return _Flow(matrix - np.diag(matrix.sum(axis=1)), np.eye(len(states))[0], closed)
