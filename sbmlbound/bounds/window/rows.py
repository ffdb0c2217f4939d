"""Along which direction the rows of a window should run, and what a state then costs."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers
from sbmlbound.kernel.certificate.fsp.window.frame import MAX_STEP, Frame, factors_of
from sbmlbound.kernel.model.expression import species_in
from sbmlbound.kernel.model.question import Problem

# Seconds on one core: for each state and reaction, for each row and reaction, and for an entry of a table.
STATE_SECONDS, ROW_SECONDS, ENTRY_SECONDS = 4.5e-10, 2.6e-8, 1e-7
# For each state, and for each row and reaction, with the room to spare in both of the check's windows.
STATE_BYTES, ROW_BYTES = 45, 90
# A whole count has about this variance, however sharply it is known.
GRAIN = 0.1
# A row is on average this many deviations long, and a table's side this many.
ROW_DEVIATIONS, SIDE_DEVIATIONS = 6.5, 16
CANDIDATES, MOST_JUMPS_TO_PAIR = 6, 40


class Rows(NamedTuple):
    frame: Frame
    axes: list[int]
    direction: list[int]
    state_seconds: float
    state_bytes: float
    table_seconds: float  # of a whole run


def choose_rows(problem: Problem, clouds: Sequence[Integers], weights: Floats, work: float) -> Rows:
    """The weights add up to 1, and `work` counts each state at each tick."""
    jumps = np.unique(np.array(problem.network.stoichiometry, dtype=np.int64), axis=0)
    directions = [*np.eye(jumps.shape[1], dtype=np.int64), *jumps, *-jumps]
    if len(jumps) <= MOST_JUMPS_TO_PAIR:
        directions += [a + b for a, b in itertools.combinations([*jumps, *-jumps], 2)]
    vectors = np.unique([v for v in directions if 1 in v and np.abs(v).max() <= MAX_STEP], axis=0)
    rows_per_state = np.zeros(len(vectors))
    for counts, weight in zip(clouds, weights, strict=True):
        precision = np.linalg.pinv(covariance(counts) + GRAIN * np.eye(counts.shape[1]), hermitian=True)
        rows_per_state += weight * np.sqrt(np.abs((vectors @ precision * vectors).sum(axis=1))) / ROW_DEVIATIONS
    options = (
        _rows(problem, vectors[index], min(1.0, rows_per_state[index]), clouds, weights)
        for index in np.argsort(rows_per_state)[: 2 * CANDIDATES]
    )
    return min(options, key=lambda rows: rows.state_seconds * work + rows.table_seconds)


def covariance(counts: Integers) -> Floats:
    return np.atleast_2d(np.cov((counts - counts[0]).T.astype(float)))


def _rows(
    problem: Problem, direction: Integers, rows_per_state: float, clouds: Sequence[Integers], weights: Floats
) -> Rows:
    spreads = weights @ np.array([counts.std(axis=0) for counts in clouds])
    pivot = int(max(np.flatnonzero(direction == 1), key=lambda axis: spreads[axis]))
    # With the widest axis slowest, the rows that a jump joins lie close together.
    axes = [*(axis for axis in np.argsort(-spreads).tolist() if axis != pivot), pivot]
    frame = Frame(problem, axes, direction.tolist())
    tables = [frame.axes_of(factor.names) for reaction in frame.reactions for factor in factors_of(reaction, frame)]
    tables.append([*{*frame.axes_of(species_in(problem.target) | species_in(problem.before)), pivot}])
    entries = 0.0
    for counts in clouds:
        sides = SIDE_DEVIATIONS * frame.coordinates(counts).std(axis=0) + 10 * np.abs(frame.jumps).max(axis=0) + 1
        sides[pivot] += 80
        entries += sum(math.prod(sides[table].tolist()) for table in tables)
    kinds = len(frame.jumps) + 2
    state_seconds = kinds * (STATE_SECONDS * (1 + 4 * rows_per_state) + ROW_SECONDS * rows_per_state)
    return Rows(
        frame,
        axes,
        direction.tolist(),
        state_seconds,
        STATE_BYTES + ROW_BYTES * kinds * rows_per_state,
        ENTRY_SECONDS * entries,
    )
