"""Where the width comes from, and a finer mesh there."""

import math
from collections.abc import Sequence

import numpy as np

from sbmlbound.bounds.sdp import chebyshev
from sbmlbound.bounds.sdp.chebyshev import Array
from sbmlbound.bounds.sdp.guards import halves
from sbmlbound.bounds.sdp.mesh import Cell, Fork, Grower, Tree, cells_of, middle_cut, replace_cells
from sbmlbound.bounds.sdp.regions import Layout
from sbmlbound.bounds.sdp.task import Footprint
from sbmlbound.network.forms import Block
import os

E = lambda k, d: type(d)(os.environ.get(k, d))

# By the number of axes along which a cell varies: the order beyond which cutting it is the better bargain.
HIGHEST_ORDER = {1: E("H1", 6), 2: E("H2", 7), 3: E("H3", 6), 4: 4}
# The cells that are refined account for this share of the width.
REFINED_SHARE = E("SHARE", 0.8)


def blame(layout: Layout, lower: Footprint, upper: Footprint) -> Array:
    """Each cell's part of the width. The width is one side's slack, integrated against the other side's measure."""
    shares = np.zeros(len(layout.cells))
    for one, other in ((lower, upper), (upper, lower)):
        for name, measure in one.measures.items():
            slack = other.slacks.get(name)
            if slack is not None and len(slack) == len(measure):
                shares[layout.regions[name].cell] += max(0.0, float(measure @ slack)) / 2
    return shares


def occupation(layout: Layout, footprint: Footprint) -> Array:
    """A stand-in for the blame where only one side is known: the mass of each cell."""
    shares = np.zeros(len(layout.cells))
    for name, measure in footprint.measures.items():
        shares[layout.regions[name].cell] += abs(float(measure.sum()))
    return shares


def refine(layout: Layout, shares: Array, grower: Grower) -> Tree | None:
    """The finer mesh, or None if every cell is a single state already."""
    shares = shares * [bool(cell.axes) for cell in layout.cells]
    if not shares.sum() > 0:
        shares = np.array([float(bool(cell.axes)) for cell in layout.cells])
    if not shares.any():
        return None
    ranking = np.argsort(-shares)
    enough = shares[ranking[np.searchsorted(np.cumsum(shares[ranking]), REFINED_SHARE * shares.sum())]]
    chosen = {cell for cell, share in zip(layout.cells, shares, strict=True) if share >= E("TIE", 0.7) * enough}
    return replace_cells(layout.tree, lambda cell: _finer(cell, grower) if cell in chosen else cell)


def _finer(cell: Cell, grower: Grower) -> Tree:
    highest = HIGHEST_ORDER.get(len(cell.axes), 3)
    if cell.order < highest:
        return grower.grow(cell.block, min(highest, cell.order + (2 if len(cell.axes) < 3 else 1)))
    return grower.grow(cell.block, max(2, highest - E("DROP", 2)), [middle_cut(cell.block, axis) for axis in cell.axes])


def transplant(tree: Tree, block: Block, order: int, grower: Grower) -> Tree:
    """A mesh for a frame with higher caps, which keeps the cuts and the orders of the old one."""
    if isinstance(tree, Fork):
        below, above = halves(block, tree.cut)
        return Fork(
            tree.cut, transplant(tree.below, below, order, grower), transplant(tree.above, above, order, grower)
        )
    if tree is None:
        return grower.grow(block, order)
    return grower.grow(block, tree.order)


def seconds_to_solve(cells: Sequence[Cell]) -> float:
    """A rough guess for one side."""

    def cost(cell: Cell) -> float:
        nodes = chebyshev.size(len(cell.axes), cell.degree + 1)
        return 1.2e-3 * 3 ** len(cell.axes) + 4e-6 * nodes**2 * len(cell.axes) + 6e-9 * nodes**3

    return 0.05 + math.fsum(map(cost, cells))


def guess_seconds(tree: Tree) -> float:
    return seconds_to_solve(list(cells_of(tree)))
