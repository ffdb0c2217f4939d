"""The search for one leg in which paths run until they stop."""

from collections.abc import Generator
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.bounds.advice import explain_leak
from sbmlbound.bounds.masses.steady.ending import Endings, Found
from sbmlbound.bounds.masses.steady.listing import FIRST_SIZE, FREE_SIZE, Leaks, Listed, Patience
from sbmlbound.bounds.masses.steady.solver import Aim, Solver
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.structure.invariant_set import find_closed_sets, find_invariant_set
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, TARGET
from sbmlbound.kernel.certificate.masses.steady.absorption import Absorption, constant_problem
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure
from sbmlbound.kernel.certificate.moments.legs import roaming
from sbmlbound.kernel.certificate.structure.invariant_set import boxes_to_json, invariant_set_to_json
from sbmlbound.kernel.model.question import Problem

# Rounds in which next to no path is caught: for a chain that is proved to stop or to be finite, and for any other.
PATIENT, IMPATIENT = 30, 1
# Of the mass that may be lost, this share may start outside the listing.
UNLISTED_SHARE = 0.1


def _dead_ends(problem: Problem) -> dict[str, Any] | None:
    own, invariant_set = constant_problem(problem, None)[0], find_invariant_set(roaming(problem))
    if own.network.schedule is not None or not (boxes := find_closed_sets(own, invariant_set)):
        return None
    return {"envelope": invariant_set_to_json(invariant_set), "boxes": boxes_to_json(boxes)}


def list_start(listed: Listed, start: Measure, allowance: float) -> None:
    order = np.argsort(start.bounds[1])
    rare = int(np.searchsorted(np.cumsum(start.bounds[1][order]), UNLISTED_SHARE * allowance))
    listed.add(start.counts[:, order[rare if len(order) > FREE_SIZE else 0 :]])


class Absorbing:
    """The problem says what can have happened before this leg, and when a path stops."""

    def __init__(self, search: Search, problem: Problem, dead_ends: bool = True) -> None:
        self._search, self._problem = search, problem
        self._adopt(_dead_ends(problem) if dead_ends else None)
        self._solver = Solver(search.budget, Aim(1.0, 1.0))
        self.paths: Absorption
        self.found: Found | None = None
        self.is_stuck = False  # whether it lost more than was allowed

    def _adopt(self, dead_ends: dict[str, Any] | None) -> None:
        own, ended = constant_problem(self._problem, dead_ends)
        self._dead_ends, self.listed = dead_ends, Listed(self._search, own)
        self._endings = Endings(self._search, ended, roaming(self._problem))
        self._found: dict[int, Found | None] = {}

    def run(
        self, start: Measure, aim: Aim, solves: int, power: int, relative: bool = False, mortal: bool = False
    ) -> Generator[float, None, dict[str, Any]]:
        """The stored leg, for so many solves. Lost paths get a bound on their time to this power.

        With `relative`, the mass that may be lost is a share of that which arrives. With `mortal`, one path that
        never arrives settles the question.
        """
        list_start(self.listed, start, aim.negligible)
        yield from self._grow(start, aim, relative, mortal)
        paths = self.paths
        if self._dead_ends is not None and not paths.is_closed and not paths.has(DEAD):
            # No path seems to come to them, and only without them can every path be proved to arrive.
            counts = self.listed.graph.counts
            self._adopt(None)
            self.listed.choose(counts)
            yield from self._grow(start, aim, relative, mortal)
        self._prove(start)
        self.found = None
        if not self.paths.is_closed and not (self.paths.has(DEAD) and (mortal or not power)):
            self.found = (yield from self.ending(power)) or (yield from self.ending(0))
            if (
                (self.found is None or (power and self.found.ending.remainder is None))
                and self._endings.is_finite
                and not start.lost
            ):
                yield from self._grow(start, aim._replace(negligible=0.0), False, mortal)
                self._prove(start)
        self.paths.times(solves)
        return {
            "dead_ends": self._dead_ends,
            "states": self.listed.stored,
            "witnesses": dict(self._solver.witnesses),
            "ending": self.found and self.found.stored,
        }

    def _prove(self, start: Measure) -> None:
        self._solver.sketching = False
        if self._solver.sketches:
            self.paths = Absorption(self.listed.graph, start, self._solver)

    def ending(self, power: int) -> Generator[float, None, Found | None]:
        known = [found for own, found in self._found.items() if own >= power and found is not None]
        if not known and power not in self._found:
            self._found[power] = yield from self._endings.find(self.paths.projection, self.paths.times(1)[0], power)
        return known[0] if known else self._found[power]

    def _grow(self, start: Measure, aim: Aim, relative: bool, mortal: bool) -> Generator[float, None, None]:
        listed, patience, allowed = (
            self.listed,
            Patience(PATIENT if self._endings.is_finite else IMPATIENT),
            aim.negligible,
        )
        while True:
            self._solver.aim, self._solver.witnesses = aim._replace(negligible=allowed or 1e-20), {}
            self._solver.sketching = True
            self.paths = paths = Absorption(listed.graph, start, self._solver)
            leaks = Leaks(paths.stopped, paths.times(1)[1], paths)
            listed.attend_to_flaws(leaks, np.inf if not relative else 1.0)
            if relative:
                # While nothing arrives, each round is bolder than the last.
                arrived = float(paths.moment(0, TARGET)[0])
                allowed = aim.negligible * arrived if arrived else max(1e-140, min(allowed, leaks.avoidable) * 1e-6)
            is_small = listed.graph.size < FIRST_SIZE and leaks.is_new.any()
            self.is_stuck = leaks.avoidable > allowed
            if (not self.is_stuck and not is_small) or (mortal and paths.has(DEAD)):
                return
            if patience.has_run_out(leaks.avoidable, listed.graph.size):
                if not patience.was_extended and (yield from self.ending(0)) is not None:
                    patience = Patience(PATIENT, was_extended=True)
                    continue
                explain_leak(self._search, listed.graph.size, "growth")
                return
            yield listed.seconds
            if not listed.grow(leaks, allowed):
                return

    @property
    def lost(self) -> float:
        return float(min(self.paths.lost, Fraction(1)))
