"""Which states lead to which. A negative successor is no state."""

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags


def reached_from(successors: NDArray[np.int32], seeds: Flags) -> Flags:
    marked, pending = seeds.copy(), np.empty(len(seeds), dtype=np.int64)
    first = np.flatnonzero(seeds)
    pending[: len(first)] = first
    _spread(0.4 * successors.size, np.ascontiguousarray(successors), marked, pending, len(first))
    return marked


def leading_to(successors: NDArray[np.int32], goals: Flags) -> Flags:
    """No state stands twice in a row of `successors`, so each row can be inverted."""
    predecessors = np.full_like(successors, -1)
    for forward, backward in zip(successors, predecessors, strict=True):
        sources = np.flatnonzero(forward >= 0)
        backward[forward[sources]] = sources
    return reached_from(predecessors, goals)


@Loop
def _spread(successors: NDArray[np.int32], marked: Flags, pending: NDArray[np.int64], waiting: int) -> None:
    while waiting:
        waiting -= 1
        state = pending[waiting]
        for row in range(successors.shape[0]):
            following = successors[row, state]
            if following >= 0 and not marked[following]:
                marked[following] = True
                pending[waiting] = following
                waiting += 1
