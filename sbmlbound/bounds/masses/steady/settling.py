"""The search for the leg to the limit in time: the closed classes, a likely state in each, and the states around it."""

import contextlib
import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any

import numpy as np

from sbmlbound.bounds.masses.steady.absorbing import IMPATIENT, PATIENT, list_start
from sbmlbound.bounds.masses.steady.anchors import ClosedClass, only_class, visits_from
from sbmlbound.bounds.masses.steady.ending import LARGE_CORE, Endings
from sbmlbound.bounds.masses.steady.listing import FREE_SIZE, Leaks, Listed, Patience, unique
from sbmlbound.bounds.masses.steady.solver import Aim, Solver
from sbmlbound.bounds.search import Search
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, MAX_COUNT, NOWHERE
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags, Integers, PrecisionError
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.masses.steady.absorption import Absorption, constant_problem
from sbmlbound.kernel.certificate.masses.steady.ending import Visits
from sbmlbound.kernel.certificate.masses.steady.graph import Graph, closed_classes
from sbmlbound.kernel.certificate.masses.steady.occupation import Measure
from sbmlbound.kernel.certificate.masses.steady.settle import Cycles, chances_of, from_anchor
from sbmlbound.kernel.certificate.moments.legs import roaming
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Problem

# An anchor is replaced by a state that one cycle visits more often than this.
MOST_VISITS, MOST_MOVES = 30, 12
# Until it is proved, the time after an escape is taken to be so many cycles.
UNKNOWN_PRICE = 1e4
# States that are tried as anchors in vain.
MOST_FAILURES = 8
# The time back to an anchor is first bounded without the states that a cycle visits so often in all.
RARE_VISITS = 0.1
# A large listing has its escapes priced once they are so rare.
EARLY_ESCAPE = 1e-4
# Where they are so rare, the next round's solve begins with this one's times.
WARM_ESCAPE = 1e-2


class Settling:
    """The problem has no target, and says what can have happened before this leg."""

    def __init__(self, search: Search, problem: Problem, what: str) -> None:
        """`what` names the chain for the user."""
        self._search, self._what, self._roaming = search, what, roaming(problem)
        self.listed = Listed(search, constant_problem(problem, None)[0])
        self._solver = Solver(search.budget, Aim(1.0, 1.0))
        self._classes: list[ClosedClass] = []
        self._resting = self.listed.graph.counts  # the states that no jump leaves
        self._whole: Endings | None = None
        self._last: Cycles | None = None  # a sketch that the next round may begin with
        self._is_single, self._failures, self._price = False, 0, UNKNOWN_PRICE
        self._affordable: Callable[[Masses], float] | None = None
        self.lost, self.is_stuck = 1.0, False
        self.measure: Measure

    @property
    def _anchors(self) -> Integers:
        return np.hstack([*(each.anchor for each in self._classes), self._resting])

    def run(
        self, start: Measure, aim: Aim, affordable: Callable[[Masses], float] | None = None
    ) -> Generator[float, None, dict[str, Any]]:
        """`affordable` gives the mass that may be lost, from a guess at the limit. A large listing aims no lower."""
        self._affordable = affordable
        if self._whole is None:
            yield from self._try_one_class(start.counts[:, [int(start.bounds[1].argmax())]], aim)
        assert self._whole is not None
        self.is_stuck, chances, lost = False, (np.ones(1), np.ones(1)), 0.0
        while True:
            if not self._is_single:
                paths = yield from self._enter(start, aim)
                self._solver.sketching, anchors = False, self.listed.graph.places(self._anchors)
                if self._solver.sketches:
                    paths = Absorption(self.listed.graph, start, self._solver, self.listed.graph.flags(anchors))
                chances, lost = chances_of(paths, anchors)
            graph, anchors = self.listed.graph, self._anchors
            try:
                cycles = yield from self._cycle(aim)
            finally:
                self._search.promise = math.inf
            if self._is_single and all(each.found is None for each in self._classes):
                # A moved anchor loses the proof that every path comes to it.
                self._classes, self._is_single, self.is_stuck = [], False, False
            elif self._is_single or (graph is self.listed.graph and np.array_equal(anchors, self._anchors)):
                break
        found = {index: each.found for index, each in enumerate(self._classes) if each.found is not None}
        self.measure = cycles.limit(self._anchors, chances, lost, {index: f.ending for index, f in found.items()})
        self.lost = min(1.0, self.measure.lost)
        if int((chances[0] > 0).sum()) > 1:
            self._search.note(
                f"Paths of {self._what} end in different sets of states that they never leave, so where it settles "
                "depends on the initial counts. Each set counts by its chance from those that the model gives."
            )
        return {
            "states": self.listed.stored,
            "anchors": as_walk(self._anchors),
            "witnesses": dict(self._solver.witnesses),
            "ending": found[0].stored if self._is_single else None,
            "returns": [] if self._is_single else [[index, each.stored] for index, each in found.items()],
        }

    def _try_one_class(self, start: Integers, aim: Aim) -> Generator[float, None, None]:
        self._whole = whole = Endings(self._search, self.listed.problem, self._roaming)
        yield 0.05
        self._is_single = True
        if (only := only_class(whole, start, LARGE_CORE * (4 if whole.is_finite else 1))) is not None:
            self._classes = [only[0]]
            self.listed.choose(only[1])
            return
        if (whole.is_too_large or whole.is_cornered) and (likely := self._simulated(start)) is not None:
            # The likely states come first, since they suggest a function that spares the core.
            self._classes = [ClosedClass(likely[:, :1], whole)]
            self.listed.choose(unique(likely))
            with contextlib.suppress(ProofError):
                self._last = yield from self._cycle(aim, is_proved=False)
            if self._classes[0].found is not None:
                return
            self.listed.choose(start)
        self._classes, self._is_single, self.is_stuck = [], False, False

    def _simulated(self, start: Integers) -> Integers | None:
        """Where a few paths end up, the most central first. None if they may have stopped."""
        from sbmlbound.simulation.pilot import pilot_paths

        if self.listed.problem.network.schedule is not None:
            return None
        ends = pilot_paths(from_anchor(self.listed.problem, start[:, 0]), math.inf, self._search.budget).exits
        ends = ends[np.argsort((np.abs(ends - np.median(ends, axis=0)) / (ends.std(axis=0) + 1)).sum(axis=1))]
        counts: Integers = np.clip(np.round(ends.T), 0, MAX_COUNT).astype(np.int64)
        graph = Graph(self.listed.problem, counts[:, :1], range(len(counts)), self._search.budget)
        return counts if graph.rates.any() else None

    def _enter(self, start: Measure, aim: Aim) -> Generator[float, None, Absorption]:
        """List states, and find anchors, until few paths leave before they come to one."""
        assert self._whole is not None
        listed, patience = self.listed, Patience(PATIENT if self._whole.is_finite else IMPATIENT)
        list_start(listed, start, aim.negligible)
        while True:
            self._solver.aim, self._solver.sketching, graph = aim, True, listed.graph
            paths = Absorption(graph, start, self._solver, graph.flags(graph.places(self._anchors)))
            if self._anchor_closed(paths) or self._anchor_endless(paths):
                continue
            self._solver.witnesses.pop("time 1", None)
            self._solver.sketches.clear()
            if paths.is_closed and self._anchors.shape[1] == 1:
                return paths
            try:
                leaks = Leaks(paths.stopped, paths.times(1)[1], paths)
            except PrecisionError:
                self._give_up()
                raise
            listed.attend_to_flaws(leaks, 1.0)
            if leaks.avoidable <= aim.negligible or self.is_stuck:
                return paths
            if patience.has_run_out(leaks.avoidable, graph.size):
                self._give_up()
                return paths
            yield listed.seconds
            self.is_stuck = not listed.grow(leaks, aim.negligible)

    def _give_up(self) -> None:
        assert self._whole is not None
        self.is_stuck = True
        if self._whole.is_too_large:
            self._search.obstacle(
                f"A proof that {self._what} settles must list every state up to where the counts fall on average, "
                "and those are too many. Higher --time-limit and --memory-limit values may help."
            )
        else:
            self._search.obstacle(
                f"No proof was found that {self._what} settles: counts may grow for ever, and then there is no steady "
                "state. `sbmlbound expect --at` with a few times shows whether they do."
            )

    def _anchor_closed(self, paths: Absorption) -> bool:
        graph, labels = self.listed.graph, paths.stopped.classes
        _, firsts, sizes = np.unique(labels[labels >= 0], return_index=True, return_counts=True)
        states = np.flatnonzero(labels >= 0)[firsts]
        self._resting = np.hstack([self._resting, graph.counts[:, states[sizes == 1]]])
        for state, size in zip(states[sizes > 1].tolist(), sizes[sizes > 1].tolist(), strict=True):
            self._search.budget.checkpoint()
            self._classes.append(ClosedClass(graph.counts[:, [int(visits_from(graph, state, size).argmax())]]))
        return bool(len(states))

    def _anchor_endless(self, paths: Absorption) -> bool:
        """Try a likely state of the largest class that paths leave only by escapes."""
        graph, stopped = self.listed.graph, paths.stopped
        if self._failures >= MOST_FAILURES or graph.problem.network.schedule is not None or not paths.has(ESCAPE):
            return False
        inner = np.where(stopped.projection.successors == ESCAPE, NOWHERE, stopped.projection.successors)
        labels = closed_classes(inner.astype(np.int32), np.ones(len(stopped.kept), dtype=bool))
        if (sizes := np.bincount(labels[labels >= 0], minlength=1)).max() < 2:
            return False
        state = int(stopped.kept[(labels == sizes.argmax()).argmax()])
        anchor = graph.counts[:, [int(visits_from(graph, state, int(sizes.max())).argmax())]]
        only = only_class(self._from(anchor), anchor)
        if only is None or self._is_known(only[0].anchor):
            self._failures += 1
            return False
        self._classes.append(ClosedClass(only[0].anchor))
        self.listed.add(only[1])
        return True

    def _is_known(self, anchor: Integers) -> bool:
        return bool((self._anchors == anchor).all(axis=0).any())

    def _from(self, anchor: Integers) -> Endings:
        returning = from_anchor(self.listed.problem, anchor[:, 0])
        return Endings(self._search, returning, roaming(returning))

    def _cycle(self, aim: Aim, is_proved: bool = True) -> Generator[float, None, Cycles]:
        """List states until the cycles that escape take a small share of the time."""
        listed, price, patience = self.listed, self._price, Patience(PATIENT)
        cycles = self._last if self._last and self._last.stopped.graph is listed.graph and self._is_single else None
        self._last, least = None, aim.negligible
        while True:
            allowed = aim.negligible / price
            self._solver.aim, graph = aim._replace(negligible=allowed), listed.graph
            self._solver.sketching = True
            cycles = cycles or Cycles(graph, graph.places(self._anchors), self._solver)
            if self._move_anchors(cycles):
                cycles = None
                continue
            leaks = Leaks(cycles.stopped, cycles.times[1])
            listed.attend_to_flaws(leaks, math.inf)
            is_large = self._is_single and graph.size > FREE_SIZE
            if is_large and self._affordable is not None and (whole := float(cycles.times[0].sum())):
                guess = Masses(cycles.projection.counts, cycles.times[0] / whole)
                aim = aim._replace(negligible=max(least, self._affordable(guess)))
                allowed = aim.negligible / price
            # The price of an escape may spare a large listing its next round.
            if leaks.avoidable <= max(allowed * 10, EARLY_ESCAPE * is_large) or self.is_stuck:
                for index in np.flatnonzero(cycles.escapes > 0).tolist():
                    yield from self._time(self._classes[index], cycles, cycles.owners == index)
                endings = {index: each.found.ending for index, each in enumerate(self._classes) if each.found}
                extra, lengths = cycles.overtime(endings), np.bincount(cycles.owners, cycles.times[0], cycles.size)
                priced = (extra > 0) & (extra < math.inf) & (lengths > 0)
                share = float((extra[priced] / lengths[priced]).max(initial=0.0))
                self._price = price = 2 * share / float(cycles.escapes[priced].max()) if share else price
                if share <= aim.negligible or self.is_stuck or not leaks.avoidable:
                    self._solver.sketching = False
                    if is_proved and "cycle" in self._solver.sketches:
                        self._solver.aim = aim._replace(negligible=aim.negligible / price if share else aim.negligible)
                        cycles = Cycles(graph, graph.places(self._anchors), self._solver)
                    return cycles
                allowed = min(aim.negligible / price, leaks.avoidable / 2)
            # With a price, and few escapes, the next round is mostly the last. No other method need start.
            is_on_course = is_proved and is_large and self._classes[0].is_timed and leaks.avoidable <= EARLY_ESCAPE
            self._search.promise = aim.relative if is_on_course else math.inf
            yield listed.seconds
            self._solver.aim = aim._replace(negligible=allowed)
            tops = leaks.tops(allowed) if is_large else None
            self.is_stuck = patience.has_run_out(leaks.avoidable, graph.size) or not listed.grow(leaks, allowed, tops)
            if graph is not listed.graph:
                if is_large and leaks.avoidable < WARM_ESCAPE:
                    self._solver.earlier = cycles.projection.counts, cycles.times[0]
                cycles = None

    def _move_anchors(self, cycles: Cycles) -> bool:
        """To a likelier state, which makes for a shorter cycle and a more accurate solve."""
        visits, moved = cycles.times[0] * cycles.projection.outflow, False
        for index in np.unique(cycles.owners[visits > MOST_VISITS]).tolist():
            own, mine = self._classes[index], visits * (cycles.owners == index)
            anchor = cycles.projection.counts[:, [int(mine.argmax())]]
            if own.moves >= MOST_MOVES or (own.is_timed and mine.max() < MOST_VISITS**3):
                continue
            if own.capped is None or own.capped.core.graph.places(anchor)[0] >= 0:
                own.anchor, own.moves, moved = anchor, own.moves + 1, True
                own.found = own.sure
        return moved

    def _time(self, own: ClosedClass, cycles: Cycles, mine: Flags) -> Generator[float, None, None]:
        """Bound the time that a path takes to come back to the anchor."""
        if own.is_timed or own.moves > MOST_MOVES:
            return
        endings = own.endings or self._from(own.anchor)
        if not (endings.is_finite and own.capped):
            projection = cycles.projection
            visits_to = cycles.times[0] * projection.outflow * mine
            order, usual = np.argsort(visits_to), mine.copy()
            usual[order[np.cumsum(visits_to[order]) < RARE_VISITS]] = False
            for among in (usual, mine) if FREE_SIZE < usual.sum() < mine.sum() else (mine,):
                likely = replace(projection, counts=projection.counts[:, among], rates=projection.rates[:, among])
                found = yield from endings.near(likely, cycles.times[0][among], own.anchor, own.capped)
                if found is not None and not found.ending.has_traps:
                    own.found = found
                    return
        tops = np.maximum(cycles.projection.counts[:, mine].max(axis=1) * 3 // 4, own.anchor[:, 0]).tolist()
        for capped in itertools.chain([own.capped] if own.capped else [], endings.cores(tops)):
            if (visits := Visits(capped.core.graph, capped.core.seeds, own.anchor)).has_traps:
                break
            if not visits.stranded.any() and (found := (yield from endings.timed(capped, visits))):
                own.found = found
                return
        own.moves = MOST_MOVES + 1
        self._search.obstacle(
            f"No bound was found on the time that {self._what} takes to come back from high counts, so the share of "
            "the time that it spends there is not known."
        )
