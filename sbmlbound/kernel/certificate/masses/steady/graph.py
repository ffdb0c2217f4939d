"""Listed states of a chain with constant rates, and the part of them through which paths run until they stop."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.graph import leading_to, reached_from
from sbmlbound.kernel.certificate.fsp.chain.projection import (
    DEAD,
    ESCAPE,
    NOWHERE,
    TARGET,
    Projection,
    fates,
    key_weights,
    keys_of,
    link,
    read_counts,
)
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Flags, Integers, PrecisionError
from sbmlbound.kernel.certificate.phases.jumps import FAINT, Jumps, Listing
from sbmlbound.kernel.certificate.shapes import read_integers
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import Schedule, signals_in


class UnsettledError(ProofError):
    """The schedule does not end in constant rates."""


def last_phase(network: Network) -> Network:
    """The chain once its schedule has ended. It keeps a schedule only for the events that counts trigger."""
    if (schedule := network.schedule) is None:
        return network
    if schedule.period is not None or schedule.end is not None:
        raise UnsettledError("the model's timed events never end")
    phase = replace(schedule.phases[-1], start=Fraction(0), reset=())
    reactions = tuple(replace(r, propensity=spelled_out(r.propensity, phase)) for r in network.reactions)
    if any(signals_in(reaction.propensity) for reaction in reactions):
        raise UnsettledError("a rate changes with time for ever")
    if any(event.delay is not None for event in schedule.events):
        raise UnsettledError("an event that a count triggers has a delay")
    return Network(network.species, reactions, Schedule((phase,), schedule.events) if schedule.events else None)


def locate(wanted: Integers, among: Integers) -> Integers:
    """The column of each wanted state, or −1."""
    if not among.shape[1]:
        return np.full(wanted.shape[1], -1)
    weights, _ = key_weights(among, among.T[:0], range(len(among)))
    order = np.argsort(keys := keys_of(among, weights), kind="stable")
    met = np.flatnonzero(np.diff(keys := keys[order]) == 0)
    if (among[:, order[met]] != among[:, order[met + 1]]).any():
        raise PrecisionError("the listed states lie too far apart to number")
    places = order[np.minimum(np.searchsorted(keys, keys_of(wanted, weights)), len(order) - 1)]
    return np.where((among[:, places] == wanted).all(axis=0), places, -1)


class Graph:
    """The live ones of some states, with all their jumps. The problem's network is a `last_phase`."""

    def __init__(self, problem: Problem, counts: Integers, axes: Sequence[int], budget: Budget) -> None:
        self.problem, self.budget = problem, budget
        if problem.network.schedule is not None:
            self._link_with_events(counts)
            return
        self.counts, self.changes, successors, self.rates, self.error, flawed, _, _ = link(
            problem, counts, axes, (), budget
        )
        self.unusable: Flags = flawed != 0
        successors[successors < NOWHERE] = ESCAPE
        self.successors: NDArray[np.int32] = successors

    def _link_with_events(self, counts: Integers) -> None:
        problem, budget, schedule = self.problem, self.budget, self.problem.network.schedule
        assert schedule is not None
        listing = Listing(
            Problem(problem.network, FALSE), counts[:, fates(problem, counts, (), budget) == ESCAPE], budget
        )
        jumps, size = Jumps(listing, schedule.phases[0], FAINT, budget), listing.size
        for _, states in jumps.faults:
            jumps.unusable[states] = True  # no state follows, so an ending must not take this for an escape
        # Each jump that leaves gets an end of its own. One that is not followed ends where it began.
        leaving = np.flatnonzero(jumps.places == ESCAPE)
        ends, codes = jumps.places.copy(), np.maximum(fates(problem, jumps.outside, (), budget), ESCAPE)
        ends[leaving], codes[jumps.weights[leaving] <= 2 * FAINT] = size + np.arange(len(leaving)), ESCAPE
        self._ends, total = np.hstack([listing.counts, jumps.outside]), size + len(leaving)
        moving = (ends != jumps.sources) & ~jumps.unusable[jumps.sources]
        pairs, inverse = np.unique((jumps.sources * total + ends)[moving], return_inverse=True)
        sources, ends = np.divmod(pairs, total)
        rows = np.arange(len(pairs)) - np.searchsorted(sources, sources)
        budget.reserve(60.0 * size * (height := int(rows.max(initial=0)) + 1), f"solving for {size:,} states")
        self.successors, self.rates = np.full((height, size), NOWHERE, dtype=np.int32), np.zeros((height, size))
        self._columns = np.zeros((height, size), dtype=np.int64)
        self.successors[rows, sources], self._columns[rows, sources] = np.append(np.arange(size), codes)[ends], ends
        self.rates[rows, sources] = np.bincount(inverse, jumps.weights[moving])
        self.counts, self.changes, self.unusable = listing.counts, listing.counts.T[:0], jumps.unusable
        self.error = jumps.error + (int(np.bincount(jumps.sources).max(initial=0)) + 1) * UNIT

    @property
    def size(self) -> int:
        return int(self.counts.shape[1])

    def after(self, rows: Integers, sources: Integers) -> Integers:
        """The counts to which these jumps lead."""
        if self.problem.network.schedule is not None:
            return self._ends[:, self._columns[rows, sources]]
        return self.counts[:, sources] + self.changes[rows].T

    def places(self, counts: Integers) -> Integers:
        """For each state its number, or TARGET, DEAD or ESCAPE."""
        places = locate(counts, self.counts)
        places[places < 0] = np.maximum(fates(self.problem, counts[:, places < 0], (), self.budget), ESCAPE)
        return places

    def flags(self, places: Integers) -> Flags:
        marked = np.zeros(self.size, dtype=bool)
        marked[places[places >= 0]] = True
        return marked


def read_graph(problem: Problem, states: Any, budget: Budget) -> Graph:
    counts = read_counts(states, len(problem.network.ids), budget)
    return Graph(problem, counts, read_integers(states["axes"], "the axes"), budget)


def components(successors: NDArray[np.int32], connection: str = "strong") -> Integers:
    """A label for each state."""
    from scipy.sparse import csgraph, csr_array

    rows, sources = np.nonzero(successors >= 0)
    edges = csr_array((np.ones(len(rows)), (sources, successors[rows, sources])), shape=(successors.shape[1],) * 2)
    labels: Integers = csgraph.connected_components(edges, connection=connection)[1].astype(np.int64)
    return labels


def closed_classes(successors: NDArray[np.int32], among: Flags) -> Integers:
    """For each of these states, a label of the closed class that it lies in, or −1."""
    moving = successors != NOWHERE
    labels = components(np.where(among, successors, NOWHERE)) if (among & moving).any() else np.arange(len(among))
    leaves = (moving & (np.append(labels, [-1] * 4)[successors] != labels)).any(axis=0)
    return np.where(among & ~np.isin(labels, labels[leaves]), labels, -1)


class Stopped:
    """The paths from some seeds. A jump into one of the `stops` is an arrival, and one into a closed class is DEAD."""

    def __init__(self, graph: Graph, seeds: Flags, stops: Flags | None = None) -> None:
        self.graph, successors = graph, graph.successors
        if stops is not None:
            successors = np.where(np.append(stops, [False] * 4)[successors], TARGET, successors).astype(np.int32)
        self.reached = reached_from(successors, seeds)
        exits = graph.unusable | ((successors < 0) & (successors != NOWHERE)).any(axis=0)
        # With events, `leading_to` may miss states. That only adds to those among which closed classes are sought.
        self.classes = closed_classes(successors, self.reached & ~leading_to(successors, exits))
        self.kept = np.flatnonzero(self.reached & (self.classes < 0) & ~graph.unusable)
        # Negative codes index the last entries, which give them back.
        self.places = np.append(np.where(self.classes < 0, ESCAPE, DEAD), [NOWHERE, ESCAPE, DEAD, TARGET])
        self.places[self.kept] = np.arange(len(self.kept))
        counts, rates = graph.counts.take(self.kept, axis=1), graph.rates.take(self.kept, axis=1)
        renamed = self.places.astype(np.int32)[successors.take(self.kept, axis=1)]
        self.projection = Projection(counts, graph.changes.copy(), renamed, rates, graph.error, 0, counts[:, :0], None)

    def jumps_into(self, kind: int) -> tuple[Integers, Integers, Integers]:
        """Their rows and sources in the projection, and the counts to which they lead."""
        rows, sources = np.nonzero(self.projection.successors == kind)
        return rows, sources, self.graph.after(rows, self.kept[sources])
