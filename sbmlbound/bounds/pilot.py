"""Cheap pilot paths. They choose caps, cuts and first guesses, and so affect the width alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, cast

import numpy as np

from sbmlbound.bounds.search import Search
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, as_float
from sbmlbound.kernel.model.expression import Count, Expression, Number
from sbmlbound.kernel.model.question import Problem

PATHS = 128
MAX_STEPS = 1500
MAX_WORK = 60_000  # steps times reactions
# A leap changes a count by about this share, and is taken only if it stands for many firings.
LEAP_SHARE = 0.03
LEAST_LEAP_FIRINGS = 4.0
LARGEST_COUNT = 1e15

_FOLDED: dict[str, Any] = {
    "add": np.add,
    "mul": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.logical_and,
    "or": np.logical_or,
}
_DIRECT: dict[str, Any] = {
    "div": np.divide,
    "pow": np.float_power,
    "ln": np.log,
    "ge": np.greater_equal,
    "gt": np.greater,
    "eq": np.equal,
    "not": np.logical_not,
    "if": np.where,
    "factorial": np.vectorize(lambda n: math.gamma(min(170.0, max(0.0, n)) + 1), otypes=[float]),
}


@dataclass(frozen=True)
class Pilot:
    arrivals: Floats  # one for each path; infinity where it did not arrive
    ends: Floats  # when each path stopped or was abandoned
    exits: Floats  # the counts at which each path stopped or was abandoned
    finished: bool  # no path was abandoned
    # Live states that the paths passed: where, and for how long, per path.
    counts: Floats
    dwell: Floats

    @property
    def duration(self) -> float:
        return float(self.ends.max()) or 1.0


def pilot_paths(search: Search) -> Pilot:
    if "pilot" not in search.memory:
        horizons = search.question.horizons
        horizon = math.inf if None in horizons else as_float(max(h for h in horizons if h is not None))
        with np.errstate(all="ignore"):
            search.memory["pilot"] = _simulate(search.problem, horizon, search.budget)
    return cast(Pilot, search.memory["pilot"])


def _compile(expression: Expression, ids: tuple[str, ...]) -> Callable[[Floats], Any]:
    if isinstance(expression, Number):
        value = as_float(expression.value)
        return lambda _: value
    if isinstance(expression, Count):
        row = ids.index(expression.species)
        return lambda counts: counts[row]
    name, parts = expression.function, [_compile(argument, ids) for argument in expression.arguments]
    if name in _FOLDED:
        return lambda counts: reduce(_FOLDED[name], [part(counts) for part in parts]) * 1.0
    function = _DIRECT.get(name) or getattr(np, name)
    return lambda counts: function(*[part(counts) for part in parts]) * 1.0


def _simulate(problem: Problem, horizon: float, budget: Budget) -> Pilot:
    """Gillespie's method, with Poisson leaps where counts are high. Columns are paths."""
    network, random = problem.network, np.random.default_rng(1)
    laws = [_compile(reaction.propensity, network.ids) for reaction in network.reactions]
    target, before = _compile(problem.target, network.ids), _compile(problem.before, network.ids)
    change = np.array(network.stoichiometry, dtype=float).reshape(len(laws), len(network.ids))
    counts = np.tile(np.array([s.initial for s in network.species], dtype=float)[:, None], PATHS)
    clock, arrivals, ends, path = np.zeros(PATHS), np.full(PATHS, np.inf), np.zeros(PATHS), np.arange(PATHS)
    consumed = np.argwhere(change < 0).tolist()
    exits, caution = counts.copy(), np.ones(PATHS)
    visits = [(counts[:, :1], clock[:1])]
    for _ in range(min(MAX_STEPS, MAX_WORK // (1 + len(laws)))):
        budget.checkpoint()
        rates = np.zeros((len(laws), len(path)))
        for row, law in enumerate(laws):
            rates[row] = law(counts)
        for row, column in consumed:
            rates[row, counts[column] < -change[row, column]] = 0.0
        rates = np.where((rates > 0) & (rates < 1e300), rates, 0.0)
        ended = np.broadcast_to(before(counts) != 0, clock.shape) | (clock >= horizon)
        arrived = (target(counts) != 0) & ~ended
        arrivals[path[arrived]], ends[path] = clock[arrived], np.minimum(clock, horizon)
        exits[:, path] = counts
        live = ~(ended | arrived) & rates.any(axis=0) & (counts < LARGEST_COUNT).all(axis=0)
        path, clock, counts, rates = path[live], clock[live], counts[:, live], rates[:, live]
        if not len(path):
            break
        wait, firings = _step(counts, rates, change, caution[path], random)
        after = np.maximum(counts + change.T @ firings, 0.0)
        # A leap into an exit is tried again, shorter, so that paths end where they should.
        overshot = (firings.sum(axis=0) > 1) & ((target(after) != 0) | (before(after) != 0))
        caution[path] = np.where(overshot, caution[path] / 4, np.minimum(1.0, caution[path] * 1.3))
        wait[overshot] = 0.0
        visits.append((counts, np.minimum(wait, horizon - clock) / PATHS))
        clock, counts = clock + wait, np.where(overshot, counts, after)
    states, dwell = (np.concatenate(parts, axis=-1) for parts in zip(*visits, strict=True))
    return Pilot(arrivals, ends, exits.T, not len(path), states.T, dwell)


def _step(
    counts: Floats, rates: Floats, change: Floats, caution: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    running = rates.cumsum(axis=0)
    total = running[-1]
    chosen = (running < random.random(len(total)) * total).sum(axis=0)
    wait, firings = random.standard_exponential(len(total)) / total, np.zeros_like(rates)
    firings[chosen, np.arange(len(total))] = 1.0
    # The turnover, and not the net change, limits a leap, or it would be unstable at an equilibrium.
    turnover = np.abs(change).T @ rates
    leap = caution * np.minimum(
        np.maximum(LEAP_SHARE * counts, 1.0) / np.abs(change.T @ rates), np.maximum(0.3 * counts, 1.0) / turnover
    ).min(axis=0)
    leaping = leap * total > LEAST_LEAP_FIRINGS
    if leaping.any():
        wait[leaping] = leap[leaping]
        firings[:, leaping] = random.poisson(np.minimum(rates[:, leaping] * leap[leaping], 1e17))
    return wait, firings
