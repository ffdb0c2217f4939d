"""Where the width comes from, and a finer mesh there."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sbmlbound.bounds.sdp.guards import halves
from sbmlbound.bounds.sdp.mesh import Cell, Fork, Grower, Tree, cells_of, middle_cut, replace_cells
from sbmlbound.bounds.sdp.regions import Layout
from sbmlbound.bounds.sdp.solver import chebyshev
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.task import Footprint
from sbmlbound.kernel.exact.forms import Block

# By the number of axes along which a cell varies: the order beyond which cutting it is the better bargain.
HIGHEST_ORDER = {1: 6, 2: 7, 3: 7, 4: 4, 5: 3}
# A round refines cells until they account for this share of the width, and until the work has grown this much.
REFINED_SHARE, LEAST_GROWTH = 0.8, 1.5
NEGLIGIBLE_SHARE = 1e-4
NEIGHBOUR_SHARE, FAR_ROUNDS = 0.6, 8
# Modes leave no error along their axis, so they may cost this many times more than another refinement, and a bit.
MODES_PREMIUM, SPARE_SECONDS, MODES_ORDER = 2.5, 0.15, 5
MOST_MODES = 80
# Toward a corner, each ring of cells is this many times narrower than the last.
GRADING = 6
OVERHEAD_SECONDS = 0.04


@dataclass(frozen=True)
class Corner:
    """Paths end within `reach` of a corner where two edges of the target meet. V has a sharp kink there."""

    ends: dict[int, int]  # for each of its axes, 0 for the low end or 1 for the high end
    point: dict[int, int]
    reach: dict[int, int]

    def ring(self, block: Block) -> list[tuple[int, int]]:
        """The cuts that take the outermost ring off a block, if it lies in the corner and is wide enough."""
        if any(block[axis][end] != self.point[axis] for axis, end in self.ends.items()):
            return []
        room = min((block[axis][1] - block[axis][0]) / (3 * self.reach[axis]) for axis in self.ends)
        if room < 1:
            return []
        factor = GRADING ** math.floor(math.log(room, GRADING))
        return [
            (axis, self.point[axis] + (-1 if end else 1) * factor * self.reach[axis]) for axis, end in self.ends.items()
        ]


def blame(layout: Layout, lower: Footprint, upper: Footprint) -> Array:
    """Each cell's part of the width. The width is one side's slack, integrated against the other side's measure."""
    shares = np.zeros(len(layout.cells))
    for one, other in ((lower, upper), (upper, lower)):
        for name, measure in one.measures.items():
            slack = other.slacks.get(name)
            if slack is not None and len(slack) == len(measure):
                shares[layout.regions[name].cell] += max(0.0, float(measure @ slack)) / 2
    return shares


def spread(layout: Layout, shares: Array, rounds: int) -> Array:
    """Pass part of each cell's share on to its neighbours, since a finer cell is held back by coarse ones around it."""
    # Another stage may have an axis more, and cost far more. It comes last.
    links = [(r.cell, k.place) for r in layout.regions for k in r.links if k.landing is None or rounds > FAR_ROUNDS]
    pairs = {(cell, place) for cell, place in links if isinstance(place, int)}
    one, other = np.array([*pairs, *((b, a) for a, b in pairs)], dtype=int).reshape(-1, 2).T
    for _ in range(rounds):
        wider = shares.copy()
        np.maximum.at(wider, one, NEIGHBOUR_SHARE * shares[other])
        shares = wider
    return shares


def occupation(layout: Layout, footprint: Footprint) -> Array:
    """A stand-in for the blame where only one side is known: the mass of each cell."""
    shares = np.zeros(len(layout.cells))
    for name, measure in footprint.measures.items():
        shares[layout.regions[name].cell] += abs(float(measure.sum()))
    return shares


def refine(layout: Layout, shares: Array, grower: Grower, corner: Corner | None, affordable: float) -> Tree | None:
    """The finer mesh, or None if every cell is a single state already."""
    divisible = np.array([float(bool(cell.axes)) for cell in layout.cells])
    shares = shares * divisible if (shares * divisible).sum() > 0 else divisible
    if not shares.any():
        return None
    shares = shares / shares.sum()
    seconds = before = guess_seconds(layout.tree)
    finer: dict[Cell, Tree] = {}
    covered = 0.0
    for number in np.argsort(-shares):
        enough = seconds >= LEAST_GROWTH * before or shares[number] < NEGLIGIBLE_SHARE
        if covered >= REFINED_SHARE and enough:
            break
        cell = layout.cells[number]
        # A cell that reads time costs far more than those of an endless stage, so it is not refined just to add work.
        if covered >= REFINED_SHARE and reads_time(cell) and not any(map(reads_time, finer)):
            continue
        tree = _finer(cell, grower, corner)
        tree = _as_modes(cell, grower, MODES_PREMIUM * _work(cells_of(tree)) + SPARE_SECONDS * shares[number]) or tree
        seconds += _work(cells_of(tree)) - _work([cell])
        if finer and seconds > affordable:
            break
        finer[cell] = tree
        covered += shares[number]
    return replace_cells(layout.tree, lambda cell: finer.get(cell, cell))


def reads_time(cell: Cell) -> bool:
    return cell.block[-1][0] < cell.block[-1][1]


def highest_order(cell: Cell) -> int:
    return HIGHEST_ORDER.get(len(cell.axes), 2)


def _as_modes(cell: Cell, grower: Grower, seconds: float) -> Tree:
    """The cell with its shortest axis taken count by count, if that costs no more than `seconds`."""
    lengths = {axis: high - low + 1 for axis, (low, high) in enumerate(cell.block[:-1]) if low < high}
    # With many axes the first rises in order gain most, and modes would multiply their cost.
    if not lengths or (len(cell.axes) > 2 and cell.order < MODES_ORDER - 1):
        return None
    axis = min(lengths, key=lengths.__getitem__)
    order, (low, high) = min(cell.order, MODES_ORDER), cell.block[axis]
    if lengths[axis] > MOST_MODES or lengths[axis] * _work([Cell(halves(cell.block, (axis, low))[0], order)]) > seconds:
        return None
    return grower.grow(cell.block, order, [(axis, last) for last in range(low, high)])


def _finer(cell: Cell, grower: Grower, corner: Corner | None) -> Tree:
    if cell.order < highest_order(cell):
        return grower.grow(cell.block, min(highest_order(cell), cell.order + (2 if len(cell.axes) < 3 else 1)))
    order = cell.order if len(cell.axes) < 3 else max(2, cell.order - 3)

    def graded(inner: Cell) -> Tree:
        if corner is None or not (cuts := corner.ring(inner.block)):
            return inner

        def part(piece: Cell) -> Tree:
            # The kink runs through the pieces that are near the corner on every axis, or on none.
            near = {(piece.block[axis][0] > last) == bool(corner.ends[axis]) for axis, last in cuts}
            return graded(piece) if len(near) == 1 else Cell(piece.block, max(2, order - 2))

        return replace_cells(grower.grow(inner.block, order, cuts), part)

    tree = graded(cell)
    return (
        grower.grow(cell.block, order, [middle_cut(cell.block, axis) for axis in cell.axes]) if tree is cell else tree
    )


def transplant(tree: Tree, block: Block, order: int, grower: Grower) -> Tree:
    """A mesh for a frame with higher caps, which keeps the cuts and the orders of the old one."""
    if isinstance(tree, Fork):
        below, above = halves(block, tree.cut)
        return Fork(
            tree.cut, transplant(tree.below, below, order, grower), transplant(tree.above, above, order, grower)
        )
    return grower.grow(block, order if tree is None else tree.order)


def _work(cells: Iterable[Cell]) -> float:
    """A rough guess of the seconds for one side, fitted to runs of the built-in solver."""

    def cost(cell: Cell) -> float:
        dimension = len(cell.axes)
        nodes = chebyshev.size(dimension, cell.degree + 1)
        return 1e-3 + 2e-4 * nodes * (3.0**dimension - 1) + 1.5e-8 * nodes**3

    return math.fsum(map(cost, cells))


def guess_seconds(tree: Tree) -> float:
    return OVERHEAD_SECONDS + _work(cells_of(tree))
