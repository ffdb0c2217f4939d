"""Paths from a start distribution until they stop: the time that they spend on the way, and where they end."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET
from sbmlbound.kernel.certificate.fsp.ending import stopping
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags, Integers
from sbmlbound.kernel.certificate.masses.steady.ending import Ending, ending_of
from sbmlbound.kernel.certificate.masses.steady.graph import Graph, Stopped, last_phase, read_graph
from sbmlbound.kernel.certificate.masses.steady.occupation import (
    Bounds,
    Measure,
    Occupier,
    add_up,
    gather,
    join,
    pick,
    product,
    read_occupier,
    total,
)
from sbmlbound.kernel.certificate.moments.legs import roaming
from sbmlbound.kernel.certificate.structure.invariant_set import check_closed_sets, check_invariant_set
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE, call
from sbmlbound.kernel.model.question import Problem

# An upper bound, which may be infinite.
Most: TypeAlias = Fraction | float
# The most that a function with no negative coefficient adds up to, on the part of the start that is lost.
LostPrice: TypeAlias = Callable[[Polynomial], float]


def exact(value: float) -> Most:
    return value if value == math.inf else Fraction(value)


def times(one: Most, other: Most) -> Most:
    """No mass costs nothing, whatever its price."""
    return Fraction(0) if one == 0 or other == 0 else math.inf if math.inf in (one, other) else one * other


class Absorption:
    """σ is the time at which a path leaves the listed states, by any exit."""

    def __init__(self, graph: Graph, start: Measure, occupy: Occupier, stops: Flags | None = None) -> None:
        held = start.bounds[1] > 0
        self.start = replace(start, counts=start.counts[:, held], bounds=pick(start.bounds, held))
        places = graph.places(self.start.counts)
        if stops is not None:
            places[np.append(stops, [False] * 4)[places]] = TARGET
        self.stopped, self._occupy = Stopped(graph, graph.flags(places), stops), occupy
        self.projection, self.places = self.stopped.projection, self.stopped.places[places]
        inside = self.places >= 0
        self._times = [gather(self.places[inside], pick(self.start.bounds, inside), self.projection.size)]

    def times(self, power: int) -> Bounds:
        """For each state, E ∫ t^(power − 1) / (power − 1)! dt over the time spent there. For 0, the start."""
        while len(self._times) <= power:
            self._times.append(self._occupy(self.projection, f"time {len(self._times)}", self._times[-1]))
        return self._times[power]

    def has(self, kind: int) -> bool:
        return self.projection.has(kind) or bool((self.places == kind).any())

    @property
    def is_closed(self) -> bool:
        return not self.start.lost and not self.has(ESCAPE)

    def moment(self, power: int, kind: int | None = None) -> tuple[Fraction, Fraction]:
        """E σ^power, on only the paths that take one kind of exit, if it is given."""
        if kind is None:
            parts = [self.times(power)]
        else:
            parts = [pick(self.start.bounds, (self.places == kind) & (power == 0))]
            if (rates := self.projection.exits[kind]).any():
                parts.append(product(self.times(power + 1), (rates, rates), self.projection.error))
        low, high = total(join(*parts))
        return math.factorial(power) * Fraction(low), math.factorial(power) * Fraction(high)

    @property
    def lost(self) -> Fraction:
        return self.moment(0, ESCAPE)[1] + Fraction(self.start.lost)

    def arrivals(self) -> Measure:
        rows, sources, counts = self.stopped.jumps_into(TARGET)
        rates, at_once = self.projection.rates[rows, sources], self.places == TARGET
        flows = (
            product(pick(self.times(1), sources), (rates, rates), self.projection.error) if rows.size else (rates,) * 2
        )
        lost = add_up(float(self.moment(0, ESCAPE)[1]), self.start.lost)
        counts = np.hstack([counts, self.start.counts[:, at_once]])
        return Measure(counts, join(flows, pick(self.start.bounds, at_once)), lost, self.start.strays)

    def corner(self) -> dict[str, int]:
        """Counts that no path passes as it escapes. A jump that is not followed may be any jump."""
        graph = self.stopped.graph
        landings: Integers = np.hstack(
            [self.stopped.jumps_into(ESCAPE)[2], self.start.counts[:, self.places == ESCAPE]]
        )
        counts = landings.max(axis=1, initial=0) + graph.changes.max(axis=0, initial=0)
        return dict(zip(graph.problem.network.ids, counts.tolist(), strict=True))

    def after_escape(self, function: Polynomial | None, price: LostPrice) -> Most:
        """The integral of a function with no negative coefficient, over where paths are as they are lost."""
        if function is None:
            return Fraction(0) if self.is_closed else math.inf
        lost = self.start.lost
        earlier = exact(price(function)) if lost and function.degree > 0 else Fraction(lost) * function.coefficient()
        return self.moment(0, ESCAPE)[1] * function.at(self.corner()) + earlier

    def overtime(self, power: int, ending: Ending | None, price: LostPrice) -> Most:
        """The most that the paths which are lost add to E τ^power, beyond σ^power, until they stop."""
        if (remainder := ending and ending.remainder) is None or self.is_closed:
            return self.after_escape(None, price)
        if power == 1:
            return self.after_escape(remainder.mean, price)
        crossed = 2 * self.moment(1, ESCAPE)[1] * remainder.mean.at(self.corner())
        return crossed + self.after_escape(remainder.square, price)


def constant_problem(problem: Problem, dead_ends: Any) -> tuple[Problem, Problem]:
    """The problem in its last phase, with these closed sets as a part of `before`. And with every end as its target."""
    wide = roaming(problem)
    own = Problem(replace(last_phase(problem.network), species=wide.network.species), problem.target, problem.before)
    if dead_ends is None:
        return own, own if own.before == FALSE else stopping(own, ())
    if own.network.schedule is not None:
        raise ProofError("a closed set takes no events")
    ended = stopping(own, check_closed_sets(own, check_invariant_set(wide, dead_ends["envelope"]), dead_ends["boxes"]))
    return replace(own, before=call("or", own.before, call("and", ended.target, call("not", own.target)))), ended


class Absorbed:
    """One stored leg. The problem says what can have happened before it, and when a path stops."""

    def __init__(self, context: Context, problem: Problem, start: Measure, stored: Any) -> None:
        (own, ended), budget = constant_problem(problem, stored["dead_ends"]), context.budget
        graph = read_graph(own, stored["states"], budget)
        self.paths = Absorption(graph, start, read_occupier(stored["witnesses"], budget))
        self.ending = (
            None if stored["ending"] is None else ending_of(context, ended, roaming(problem), stored["ending"])
        )
        # Whether every path from the start arrives.
        self.is_sure = (self.paths.is_closed and not self.paths.has(DEAD)) or (
            self.ending is not None and not self.ending.has_traps and ended == own and not start.strays
        )

    def wait(self, price: LostPrice) -> Most:
        """The mean time until a path stops, or enters a closed class."""
        return self.paths.moment(1)[1] + self.paths.overtime(1, self.ending, price)
