"""First cuts for a formula that has kinks or steps, and for a steady state that is narrow."""

import itertools
import math

import numpy as np

from sbmlbound.bounds.sdp.frame import Frame
from sbmlbound.bounds.sdp.guards import settle, straight_cut
from sbmlbound.bounds.sdp.guesses.pilots import Pilots
from sbmlbound.bounds.sdp.mesh import Cell, Grower, Tree, replace_cells
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.simulation.pilot import Pilot
from sbmlbound.simulation.pilot.arrays import rate_on_arrays

# Around a steady state, cuts lie at these many deviations, as long as they leave most of the box outside.
DEVIATIONS = (5, 25, 125)
# Where paths linger within fewer counts than this, refinement soon takes them one by one.
LEAST_DEVIATION = 30
# Toward the horizon, each slab of time is this many times shorter than the last, down to so many firings.
SHRINK, LEAST_FIRINGS, MOST_SLABS = 5, 2.0, 4


def kink_cuts(frame: Frame) -> list[tuple[int, int]]:
    """Where the formula changes from one polynomial to another."""
    block = (*frame.block, (0, 0))
    forms = (form for form in map(frame.form, frame.kinks) if isinstance(settle(form, block), list))
    return [cut for form in forms if (cut := straight_cut([form], block))]


def bulk_cuts(frame: Frame, pilots: Pilots) -> list[tuple[int, int]]:
    """Around the counts at which paths rest, or linger until chance takes them far."""
    bulks = []
    if frame.stages[0].prelude == "resting" and pilots.resting and (frame.kinks or frame.stages[1:]):
        points = frame.points_at(pilots.resting.exits)
        bulks.append((points.mean(axis=0), points.std(axis=0) + 1))
    for pilot in pilots.running if frame.stages[-1].length is None and not frame.stages[-1].prelude else ():
        points, weights = frame.points_at(pilot.counts), pilot.dwell + 1e-300
        low, middle, high = np.quantile(points, (0.16, 0.5, 0.84), axis=0, weights=weights, method="inverted_cdf")
        bulks.append((middle, np.where(high - low > 2 * LEAST_DEVIATION, (high - low) / 2, math.inf)))
    return sorted(
        (axis, int(middles[axis] + side * count * deviations[axis]))
        for (middles, deviations), count, side in itertools.product(bulks, DEVIATIONS, (-1, 1))
        for axis, (first, last) in enumerate(frame.block)
        if 6 * count * deviations[axis] < last - first
    )


def toward_the_horizon(frame: Frame, pilot: Pilot, tree: Tree, grower: Grower, slabs: int) -> Tree:
    """V smooths a step of the formula over a range that shrinks with the time that is left."""
    stage, kinks = frame.stages[-1], kink_cuts(frame)
    if "horizon" not in frame.paid or not stage.span or not kinks:
        return tree
    with np.errstate(all="ignore"):
        rates = np.array([rate_on_arrays(r, frame.ids)(pilot.exits.T).mean() for r, _ in stage.reactions])
    steps: Array = np.array([frame.moves[index].step for index in frame.rules[-1].moves]).reshape(-1, frame.size)
    spreads = rates @ np.square(steps)
    for depth in range(1, slabs + 1):
        share = SHRINK**-depth
        left = share * float(stage.span)
        if left * max(spreads[axis] for axis, _ in kinks) < LEAST_FIRINGS:
            break
        tick = stage.last - int(share * TICKS)
        near = [
            (axis, last + side * math.ceil(3 * math.sqrt(spreads[axis] * left)))
            for axis, last in kinks
            for side in (-1, 1)
        ]

        def graded(cell: Cell, tick: int = tick, near: list[tuple[int, int]] = near) -> Tree:
            if cell.block[-1][1] < stage.last or not any(
                cell.block[a][0] - 1 <= n <= cell.block[a][1] for a, n in kinks
            ):
                return cell
            slab = grower.grow(cell.block, cell.order, [(frame.size, tick)], spare=0)
            return replace_cells(
                slab, lambda c: grower.grow(c.block, c.order, near, spare=0) if c.block[-1][0] >= tick else c
            )

        tree = replace_cells(tree, graded)
    return tree
