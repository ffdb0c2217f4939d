"""Pilot paths in NumPy, which need no compilation, and leap over high counts. They are not exact."""

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.model.question import Problem
from sbmlbound.simulation.confidence import Floats
from sbmlbound.simulation.pilot.arrays import on_arrays, rate_on_arrays
from sbmlbound.simulation.pilot.record import PATHS, Pilot

# A leap changes a count by about this share, and is taken only if it stands for many firings.
LEAP_SHARE = 0.03
LEAST_LEAP_FIRINGS = 4.0
LARGEST_COUNT = 1e15


class LeapingPaths:
    """Gillespie's method, with Poisson leaps where counts are high. Columns are paths. A bad rate counts as 0."""

    def __init__(self, problem: Problem, horizon: float) -> None:
        network, self._horizon, self._random = problem.network, horizon, np.random.default_rng(1)
        self._laws = [rate_on_arrays(reaction, network.ids) for reaction in network.reactions]
        self._target, self._before = on_arrays(problem.target, network.ids), on_arrays(problem.before, network.ids)
        self._change = np.array(network.stoichiometry, dtype=float).reshape(len(self._laws), len(network.ids))
        self._counts = np.tile(np.array([s.initial for s in network.species], dtype=float)[:, None], PATHS)
        self._clock, self._live = np.zeros(PATHS), np.arange(PATHS)
        self._arrivals, self._ends, self._exits = np.full(PATHS, np.inf), np.zeros(PATHS), self._counts.copy()
        self._caution, self._visits = np.ones(PATHS), [(self._counts[:, :1], self._clock[:1])]
        self._species = len(network.ids)
        self.steps, self.firings = 0, 0.0  # of a path that is still live, on average

    def run(self, steps: int, budget: Budget) -> Pilot:
        """Go on until this many steps have been taken in all."""
        with np.errstate(all="ignore"):
            while self.steps < steps and len(self._live):
                budget.checkpoint()
                rates = self._drop_ended()
                if len(self._live):
                    self._move(rates)
        states, dwell = (np.concatenate(parts, axis=-1) for parts in zip(*self._visits, strict=True))
        return Pilot(
            self._arrivals.copy(), self._ends.copy(), self._exits.T.copy(), not len(self._live), states.T, dwell
        )

    def _drop_ended(self) -> Floats:
        """Gives the rates of the paths that are left."""
        counts, clock, path = self._counts, self._clock, self._live
        rates = np.zeros((len(self._laws), len(path)))
        for row, law in enumerate(self._laws):
            rates[row] = law(counts)
        ended = np.broadcast_to(self._before(counts) != 0, clock.shape) | (clock >= self._horizon)
        arrived = (self._target(counts) != 0) & ~ended
        self._arrivals[path[arrived]], self._ends[path] = clock[arrived], np.minimum(clock, self._horizon)
        self._exits[:, path] = counts
        live = ~(ended | arrived) & self._may_move(rates) & (counts[: self._species] < LARGEST_COUNT).all(axis=0)
        self._live, self._clock, self._counts = path[live], clock[live], counts[:, live]
        return np.array(rates[:, live])

    def _may_move(self, rates: Floats) -> NDArray[np.bool_]:
        return np.asarray(rates.any(axis=0))

    def _room(self) -> Floats:
        """The time up to which the rates hold."""
        return np.full(len(self._live), np.inf)

    def _move(self, rates: Floats) -> None:
        counts, caution = self._counts, self._caution[self._live]
        size, until = self._species, self._room()
        wait, firings = _step(counts[:size], rates, self._change[:, :size], caution, until - self._clock, self._random)
        after, fired = counts + self._change.T @ firings, firings.sum(axis=0)
        after[:size] = np.maximum(after[:size], 0.0)
        # A leap into an exit is tried again, shorter, so that paths end where they should.
        overshot = (fired > 1) & ((self._target(after) != 0) | (self._before(after) != 0))
        self._caution[self._live] = np.where(overshot, caution / 4, np.minimum(1.0, caution * 1.3))
        wait[overshot] = 0.0
        self._visits.append((counts, np.minimum(wait, self._horizon - self._clock) / PATHS))
        self._clock = np.where(wait >= until - self._clock, until, self._clock + wait)
        self._counts = np.where(overshot, counts, after)
        self.steps, self.firings = self.steps + 1, self.firings + float(np.where(overshot, 1, fired).mean())


def _step(
    counts: Floats, rates: Floats, change: Floats, caution: Floats, room: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    running = rates.cumsum(axis=0)
    total = running[-1] if len(rates) else np.zeros_like(room)
    chosen = (running < random.random(len(total)) * total).sum(axis=0)
    wait, firings = random.standard_exponential(len(total)) / total, np.zeros_like(rates)
    if len(rates):
        firings[chosen, np.arange(len(total))] = wait <= room
    # The turnover, and not the net change, limits a leap, or it would be unstable at an equilibrium.
    turnover = np.abs(change).T @ rates
    leap = caution * np.minimum(
        np.maximum(LEAP_SHARE * counts, 1.0) / np.abs(change.T @ rates), np.maximum(0.3 * counts, 1.0) / turnover
    ).min(axis=0, initial=np.inf)
    leap = np.minimum(leap, room)
    leaping = leap * total > LEAST_LEAP_FIRINGS
    if leaping.any():
        wait[leaping] = leap[leaping]
        firings[:, leaping] = random.poisson(np.minimum(rates[:, leaping] * leap[leaping], 1e17))
    return np.minimum(wait, room), firings
