"""The leg to the limit in time. Each closed class has an *anchor*, and its share of the time in a cycle from there."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Fact, round_up
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, NOWHERE, read_counts
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNDERFLOW, UNIT, Floats, Integers
from sbmlbound.kernel.certificate.masses.measure import Asked, weigh
from sbmlbound.kernel.certificate.masses.steady.absorption import Absorption, constant_problem
from sbmlbound.kernel.certificate.masses.steady.ending import Ending, ending_of
from sbmlbound.kernel.certificate.masses.steady.graph import Graph, Stopped, components, read_graph
from sbmlbound.kernel.certificate.masses.steady.occupation import (
    Bounds,
    Measure,
    Occupier,
    add_up,
    gather,
    join,
    outward,
    pick,
    product,
    read_occupier,
    reciprocal,
    total,
)
from sbmlbound.kernel.certificate.masses.steady.schedule import before_the_end
from sbmlbound.kernel.certificate.moments.legs import roaming
from sbmlbound.kernel.certificate.moments.tail import Moments
from sbmlbound.kernel.certificate.shapes import read_integer, read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem


class Cycles:
    """The paths from each anchor until they return. No path from one may meet a path from another."""

    def __init__(self, graph: Graph, anchors: Integers, occupy: Occupier) -> None:
        stops, self.size = graph.flags(anchors), len(anchors)
        if (anchors < 0).any() or stops.sum() < len(anchors) or graph.unusable[anchors].any():
            raise ProofError("an anchor is not listed, or stands twice")
        self.rests = (graph.successors[:, anchors] == NOWHERE).all(axis=0)
        moving = anchors[~self.rests]
        self.stopped = Stopped(graph, graph.flags(moving), stops)
        self.projection = projection = self.stopped.projection
        labels = np.zeros(graph.size, dtype=np.int64)
        if len(anchors) > 1 and len(moving):
            labels = components(np.where(self.stopped.reached, graph.successors, NOWHERE), "weak")
        if projection.has(DEAD) or (len(moving) and len(np.unique(labels[anchors])) < len(anchors)):
            raise ProofError("an anchor does not lie in a closed class of its own")
        owners = np.zeros(graph.size, dtype=np.int64)
        owners[labels[anchors]] = np.arange(len(anchors))
        self.owners = owners[labels[self.stopped.kept]]
        start = graph.flags(moving)[self.stopped.kept].astype(float)
        self.times = occupy(projection, "cycle", (start, start))
        rates = projection.exits[ESCAPE]
        self.escapes = gather(self.owners, product(self.times, (rates, rates), projection.error), self.size)[1]

    def overtime(self, endings: Mapping[int, Ending]) -> Floats:
        """For each anchor, the most that the paths which escape add to the mean length of a cycle."""
        graph, extra = self.stopped.graph, np.where(self.escapes > 0, math.inf, 0.0)
        corner = self.stopped.jumps_into(ESCAPE)[2].max(axis=1, initial=0) + graph.changes.max(axis=0, initial=0)
        for index, ending in endings.items():
            if ending.remainder is not None and not ending.has_traps:
                wait = ending.remainder.mean.at(dict(zip(graph.problem.network.ids, corner.tolist(), strict=True)))
                extra[index] = round_up(wait * Fraction(self.escapes[index]))
        return extra

    def limit(self, anchors: Integers, chances: Bounds, lost: float, endings: Mapping[int, Ending]) -> Measure:
        """From the chance to come to each anchor. A class whose cycles may never end is lost as a whole."""
        extra, (shortest, longest) = self.overtime(endings), gather(self.owners, self.times, self.size)
        known = ~self.rests & (extra < math.inf) & (shortest > 0)
        extra, shortest, longest = (np.where(known, each, 1.0) for each in (extra, shortest, longest))
        frequencies = product(chances, reciprocal(outward((shortest, longest + extra), UNIT)))
        missed = product(pick(frequencies, known), (extra[known],) * 2), pick(chances, ~known & ~self.rests)
        followed = known[self.owners]
        shares = product(pick(self.times, followed), pick(frequencies, self.owners[followed]))
        counts = np.hstack([self.projection.counts[:, followed], anchors[:, self.rests]])
        strays = bool(lost or missed[1][1].any())
        return Measure(counts, join(shares, pick(chances, self.rests)), add_up(lost, total(join(*missed))[1]), strays)


class Limit(NamedTuple):
    measure: Measure
    is_finite: bool  # whether the chain is proved to have finitely many states


def chances_of(paths: Absorption, anchors: Integers) -> tuple[Bounds, float]:
    """Of coming to each anchor first, and of any other fate. The anchors are the stops of these paths."""
    if len(anchors) == 1 and paths.is_closed and not paths.has(DEAD):
        return (np.ones(1), np.ones(1)), 0.0
    graph, arrivals = paths.stopped.graph, paths.arrivals()
    numbers = np.full(graph.size + 4, -1)
    numbers[anchors] = np.arange(len(anchors))
    # An arrival that is not found again has the number −1, which `gather` refuses.
    chances = gather(numbers[graph.places(arrivals.counts)], arrivals.bounds, len(anchors))
    return chances, add_up(arrivals.lost, float(paths.moment(0, DEAD)[1]))


def from_anchor(problem: Problem, anchor: Integers) -> Problem:
    species = (
        replace(each, initial=count) for each, count in zip(problem.network.species, anchor.tolist(), strict=True)
    )
    return Problem(replace(problem.network, species=tuple(species)), FALSE)


def settled(context: Context, problem: Problem, start: Measure, stored: Any) -> Limit:
    """The start is one in the last phase. The problem has no target, and says what can have happened before."""
    own, budget = constant_problem(problem, None)[0], context.budget
    graph, occupy = read_graph(own, stored["states"], budget), read_occupier(stored["witnesses"], budget)
    counts, endings = read_counts(stored["anchors"], len(graph.counts), budget), {}
    anchors = graph.places(counts)
    if stored["ending"] is not None:
        endings[0] = ending_of(context, own, roaming(problem), stored["ending"], counts[:, :1])
        if len(anchors) != 1 or endings[0].has_traps:
            raise ProofError("not every path is proved to come to the one anchor")
        (chances, lost), is_finite = ((np.ones(1), np.ones(1)), 0.0), endings[0].is_finite
        if start.strays:
            chances, lost = gather(np.zeros_like(start.counts[0]), start.bounds, 1), start.lost
    else:
        paths = Absorption(graph, start, occupy, graph.flags(anchors))
        (chances, lost), is_finite = chances_of(paths, anchors), paths.is_closed
    for number, data in read_list(stored["returns"], "the returns"):
        index = read_integer(number, "the number of an anchor", 0)
        returning = from_anchor(own, counts[:, index])
        endings[index] = ending_of(context, returning, roaming(returning), data, counts[:, index, None])
    cycles = Cycles(graph, anchors, occupy)
    return Limit(cycles.limit(counts, chances, lost, endings), is_finite)


def facts(context: Context, start: Measure, stored: Any, asked: Asked, moments: Moments) -> list[Fact]:
    problem, budget = context.problem, context.budget
    if problem.target != FALSE or problem.before != FALSE or any(each.kind != "final" for each in asked.expectations):
        raise ProofError("a limit in time takes no target")
    start = before_the_end(context, start, stored["follow"], asked).start
    measure, is_finite = settled(context, problem, start, stored)
    masses = measure.distribution()
    found = weigh(problem.network.ids, masses, asked.expectations, None, moments, budget)
    if is_finite or measure.lost:
        return found
    # Mass that tends to 0 can still carry a mean, as in a critical branching process. A finite price rules that out.
    prices = (moments.price(each, None, UNDERFLOW) for each in asked.expectations)
    sides = zip(found, prices, strict=True)
    return [fact for fact, price in sides if all(map(math.isfinite, price))]
