"""A bound on the time until a path stops, from every live state that any leg of a problem can reach."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.fsp.chain.graph import leading_to, reached_from
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, MAX_STATES, TARGET, Projection, fates
from sbmlbound.kernel.certificate.fsp.core import entries, states_within
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags, Integers, PrecisionError
from sbmlbound.kernel.certificate.fsp.methods.solves import Expectations, read_solver
from sbmlbound.kernel.certificate.fsp.remainder import Remainder, from_cycles
from sbmlbound.kernel.certificate.masses.steady.basin import Basin, check_basin, majorant, rising, states_in
from sbmlbound.kernel.certificate.masses.steady.graph import Graph, Stopped, read_graph
from sbmlbound.kernel.certificate.masses.steady.growth import live_in
from sbmlbound.kernel.certificate.shapes import is_same, read_fields, read_integer, read_integers, read_list
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set
from sbmlbound.kernel.certificate.structure.lyapunov import check_lyapunov
from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.forms import dot
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves


class Region:
    """Holds every live state of a `roaming` problem: an invariant set, least counts, and constant remainders."""

    def __init__(self, roaming: Problem, data: Any) -> None:
        envelope, floors, congruences = read_fields(data, "the region", "envelope", "floors", "congruences")
        self.roaming, network = roaming, roaming.network
        self.invariant_set = check_invariant_set(roaming, envelope)
        self.floors = read_integers(floors, "the floors", len(network.ids), 0)
        if breached(roaming, self.invariant_set, self.floors):
            raise ProofError("a count is not proved to stay above its floor")
        self.congruences = []
        for row, entry in read_list(congruences, "the congruences"):
            weights, modulus = (
                read_integers(row, "a congruence", len(network.ids), 0),
                read_integer(entry, "a modulus", 2),
            )
            if modulus > 2**20 or any(dot(weights, change) % modulus for change in network.stoichiometry):
                raise ProofError("a reaction changes a remainder that is claimed to be constant")
            self.congruences.append(([weight % modulus for weight in weights], modulus))

    def among(self, counts: Integers) -> Integers:
        """Those that keep the floors and the remainders."""
        kept, start = (counts >= np.array(self.floors)[:, None]).all(axis=0), self.roaming.network.initial.values()
        for weights, modulus in self.congruences:
            kept &= (np.array(weights) @ (counts % modulus) - dot(weights, list(start)) % modulus) % modulus == 0
        return counts.compress(kept, axis=1)


def breached(roaming: Problem, invariant_set: InvariantSet, floors: Sequence[int]) -> list[int]:
    """The axes on which the start, or one firing from the box between floors and limits, may lie below the floor."""
    moves = Moves(roaming, invariant_set.invariants)
    box = dict(zip(moves.ids, zip(floors, invariant_set.limits, strict=True), strict=True))
    return [
        axis
        for axis, name in enumerate(moves.ids)
        if floors[axis] > moves.start[name]
        or any(step < 0 and moves.crosses(reaction, name, box) for reaction, step in moves.changing[name])
    ]


class Core:
    """Every live state below the caps that a path can reach, by any way. Where a limit is known, it is the cap."""

    def __init__(
        self, problem: Problem, region: Region, caps: Sequence[int], axes: Sequence[int], budget: Budget, most: int
    ) -> None:
        counts = region.among(states_within(region.roaming, region.invariant_set, caps, axes, budget, most))
        _require_decided(counts, budget, problem, region.roaming)
        self.graph = Graph(problem, counts, axes, budget)
        wider = self.graph if problem == region.roaming else Graph(region.roaming, counts, axes, budget)
        reached = reached_from(wider.successors, entries(region.roaming, region.invariant_set, caps, wider.counts))
        if (wider.unusable & reached).any() or not wider.changes.any(axis=1).all():
            # Such jumps are not followed, so they may lead to any state.
            self.seeds = np.ones(self.graph.size, dtype=bool)
        else:
            self.seeds = (
                reached if wider is self.graph else self.graph.flags(self.graph.places(wider.counts[:, reached]))
            )

    def rising(self, function: Polynomial) -> Integers:
        return self.graph.counts[:, self.seeds & rising(self.graph, function)]


class Visits:
    """The paths from some seeds. A closed class, or the anchor, ends one as the target does."""

    def __init__(self, graph: Graph, seeds: Flags, anchor: Integers | None = None) -> None:
        stops = None if anchor is None else graph.flags(graph.places(anchor))
        self.stopped, self._seeds = Stopped(graph, seeds, stops), seeds
        if (graph.unusable & self.stopped.reached).any():
            raise ProofError("below the caps lies a state with an unusable rate")
        traps = self.stopped.classes >= 0
        self.has_traps = bool((traps if stops is None else traps & ~stops).any())

    @cached_property
    def projection(self) -> Projection:
        own = self.stopped.projection
        return replace(own, successors=np.where(own.successors == DEAD, TARGET, own.successors).astype(np.int32))

    @cached_property
    def stranded(self) -> Flags:
        """The states from which no path ends within the core."""
        successors = self.projection.successors
        return ~leading_to(successors, (successors == TARGET).any(axis=0))

    def remainder(self, function: Polynomial, witnesses: Any) -> Remainder:
        """The function falls at all live states but the seeds, so its value bounds the time to come to one."""
        graph, own, above = self.stopped.graph, self.projection, majorant(function)
        ids, seeds = graph.problem.network.ids, self._seeds[self.stopped.kept]
        if not seeds.any():
            return Remainder(ids, above)
        known = Expectations(own, read_solver(own, witnesses, graph.budget))
        time, escape = Fraction(known.time[1][seeds].max()), Fraction(known.escape[seeds].max())
        if not escape < 1:
            raise PrecisionError("the target is not proved to be within reach of every state")
        corner = own.counts.max(axis=1) + graph.changes.max(axis=0, initial=0)
        outside = above.at(dict(zip(ids, corner.tolist(), strict=True)))
        return Remainder(ids, above + (time + escape * outside) / (1 - escape))


class Ending(NamedTuple):
    """Every path stops, or enters a closed class, within a finite mean time."""

    remainder: Remainder | None  # None if no number was asked for
    has_traps: bool
    is_finite: bool  # whether the live states are


def ending_of(
    context: Context, problem: Problem, roaming: Problem, data: Any, anchor: Integers | None = None
) -> Ending:
    """The problem has constant rates, no `before`, and the roaming one's species. An anchor is a further target."""
    key = "masses.ending", problem, roaming
    if key not in context.cache or not is_same(context.cache[key][0], [data, anchor]):
        context.cache[key] = [data, anchor], _check(problem, roaming, data, context.budget, anchor)
    found: Ending = context.cache[key][1]
    return found


def _check(problem: Problem, roaming: Problem, data: Any, budget: Budget, anchor: Integers | None) -> Ending:
    region = Region(roaming, data["region"])
    invariant_set = live_in(problem, region.invariant_set)
    is_finite = None not in invariant_set.limits
    if problem.before != FALSE or (problem.network.schedule is not None and ("wait" in data or not is_finite)):
        raise ProofError("the time that remains has no bound of this kind")
    if "wait" in data:
        return by_wait(problem, invariant_set, data["wait"], budget)
    if "basin" in data:
        basin = check_basin(problem, invariant_set, data["basin"], budget)
        function, seeds = basin.function, rising_in(basin, problem, region, budget, MAX_STATES)
    else:
        lyapunov = check_lyapunov(problem, invariant_set, data["drift"], budget)
        core = Core(problem, region, lyapunov.caps, read_integers(data["axes"], "the axes"), budget, MAX_STATES)
        if "states" not in data:
            visits = Visits(core.graph, core.seeds, anchor)
            if "witnesses" not in data and visits.stranded.any():
                raise ProofError("below the caps lies a state with no way to the target")
            ids, is_timed = problem.network.ids, "witnesses" in data
            remainder = from_cycles(ids, lyapunov, visits.projection, data["witnesses"], budget) if is_timed else None
            return Ending(remainder, visits.has_traps, is_finite)
        function, seeds = lyapunov.linear, core.rising(lyapunov.linear)
    graph = read_graph(problem, data["states"], budget)
    if ((places := graph.places(seeds)) < 0).any():
        raise ProofError("a state at which the Lyapunov function may rise is not listed")
    visits = Visits(graph, graph.flags(places), anchor)
    return Ending(visits.remainder(function, data["witnesses"]), visits.has_traps, is_finite)


def rising_in(basin: Basin, problem: Problem, region: Region, budget: Budget, most: int) -> Integers:
    counts = region.among(states_in(basin, region.roaming, region.invariant_set, budget, most))
    _require_decided(counts, budget, problem)
    graph = Graph(problem, counts, range(len(counts)), budget)
    return graph.counts[:, rising(graph, basin.function)]


def _require_decided(counts: Integers, budget: Budget, *problems: Problem) -> None:
    if any((fates(problem, counts, (), budget) < ESCAPE).any() for problem in set(problems)):
        raise ProofError("a condition cannot be decided where the Lyapunov function may rise")


def by_wait(problem: Problem, invariant_set: InvariantSet, data: Any, budget: Budget) -> Ending:
    wait = check_uniform_bound(problem, invariant_set, data, budget)
    remainder = Remainder(problem.network.ids, Polynomial.constant(wait), Polynomial.constant(2 * wait**2))
    return Ending(remainder, False, None not in invariant_set.limits)
