"""A likely state of a closed class, and the proof that every path comes to it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbmlbound.bounds.masses.steady.ending import Capped, Endings, Found
from sbmlbound.bounds.masses.steady.listing import FREE_SIZE
from sbmlbound.kernel.certificate.fsp.chain.graph import reached_from
from sbmlbound.kernel.certificate.fsp.chain.projection import NOWHERE
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags, Floats, Integers
from sbmlbound.kernel.certificate.masses.steady.ending import Visits
from sbmlbound.kernel.certificate.masses.steady.graph import Graph, closed_classes
from sbmlbound.kernel.errors import ProofError

# A path that looks for a likely state takes so many steps.
STEPS_PER_STATE, MOST_STEPS = 10, 2_000_000
# A finite class is listed whole if a path visits this share of it.
WHOLE_SHARE = 0.1


@Loop
def _wander(successors: NDArray[np.int32], rates: Floats, draws: Floats, state: int, visits: Integers) -> None:
    """Count the visits of a path's second half. It takes no jump that leaves the listing."""
    for step in range(len(draws)):
        total = 0.0
        for row in range(len(rates)):
            total += rates[row, state] if successors[row, state] >= 0 else 0.0
        total *= draws[step]
        for row in range(len(rates)):
            if successors[row, state] >= 0:
                total -= rates[row, state]
                if total <= 0:
                    state = successors[row, state]
                    break
        visits[state] += 2 * step >= len(draws)


def visits_from(graph: Graph, state: int, size: int) -> Integers:
    """Of a path among about so many states."""
    draws, visits = (
        np.random.default_rng(0).random(min(MOST_STEPS, STEPS_PER_STATE * size + 2)),
        np.zeros(graph.size, np.int64),
    )
    _wander(1.0 * len(draws) * len(graph.rates), graph.successors, graph.rates, draws, state, visits)
    return visits


def _bottoms(graph: Graph, among: Flags) -> Integers:
    """A label for each class that only an escape leaves, and −1 for the other states."""
    return closed_classes(np.where(graph.successors < 0, NOWHERE, graph.successors).astype(np.int32), among)


@dataclass
class ClosedClass:
    """A closed class. With `endings`, every path from that search's start is proved to come to the anchor."""

    anchor: Integers  # one column
    endings: Endings | None = None
    capped: Capped | None = None
    found: Found | None = None
    sure: Found | None = None  # the proof of that, with no bound on the time. It holds for any anchor in the core
    moves: int = 0

    @property
    def is_timed(self) -> bool:
        return self.found is not None and self.found.ending.remainder is not None


def only_class(endings: Endings, start: Integers, most: int | None = None) -> tuple[ClosedClass, Integers] | None:
    """With the states of it that are worth listing first."""
    for attempt, capped in enumerate(endings.cores([0] * len(start), most=most)):
        graph, seeds = capped.core.graph, capped.core.seeds
        if not seeds.any():
            return None
        first = int(graph.places(start)[0])
        visits = visits_from(graph, first if first >= 0 else int(seeds.argmax()), int(seeds.sum()))
        for is_last in (False, True):
            anchor = graph.counts[:, [int(visits.argmax())]]
            try:
                checked = Visits(graph, seeds, anchor)
            except ProofError:
                return None
            if not checked.has_traps and not checked.stranded.any():
                own = reached_from(graph.successors, graph.flags(graph.places(anchor)))
                is_whole = own.sum() <= FREE_SIZE or (
                    endings.is_finite and (visits > 0).sum() > WHOLE_SHARE * own.sum()
                )
                found = endings.untimed(capped, checked)
                return ClosedClass(anchor, endings, capped, found, found), graph.counts[
                    :, own if is_whole else visits > 0
                ]
            if is_last or len(np.unique((labels := _bottoms(graph, seeds))[labels >= 0])) != 1:
                break
            visits = visits_from(graph, int(labels.argmax()), int((labels >= 0).sum()))
        endings.is_cornered = not checked.has_traps and not endings.is_finite
        # Low caps may cut a class apart, as they do where a burst passes them.
        if checked.has_traps or (attempt and graph.size > FREE_SIZE):
            return None
    return None
