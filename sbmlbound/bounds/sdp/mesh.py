"""Cells: a tree of cuts over the axes and time. V is one polynomial on each leaf."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from sbmlbound.bounds.sdp.fitting import rate_cut
from sbmlbound.bounds.sdp.frame import Frame
from sbmlbound.bounds.sdp.guards import halves, settle, straight_cut, trimming_cut
from sbmlbound.bounds.sdp.timing.fitting import fits_badly
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.exact.forms import Block, Form

# Time is cut at multiples of this, so that no piece of it is a single tick, which would pass for a fixed coordinate.
LEAST_TICKS = 2
# At one go, cuts for the sake of a rate are nested this deep. That follows a singular end through six decades.
RATE_CUTS = 5


class TooManyCellsError(Exception):
    """The program would be too large to solve."""


def open_axes(block: Block) -> tuple[int, ...]:
    return tuple(axis for axis, (low, high) in enumerate(block) if low < high)


@dataclass(frozen=True, eq=False)
class Cell:
    block: Block
    order: int

    @property
    def axes(self) -> tuple[int, ...]:
        return open_axes(self.block)

    @property
    def degree(self) -> int:
        return 2 * self.order - 1


@dataclass(frozen=True)
class Fork:
    cut: tuple[int, int]
    below: "Tree"
    above: "Tree"


Tree: TypeAlias = Fork | Cell | None


def is_void(frame: Frame, block: Block, given: Sequence[Form]) -> bool:
    """Whether a block is proved to hold no live state within the caps."""
    return any(settle(form, block, given) is False for form in given) or any(
        settle(guard, block, given) is True for _, guard in frame.rules_of(block).endings
    )


def open_edges(frame: Frame, block: Block, given: Sequence[Form]) -> tuple[list[Form], list[Form]]:
    """The forms that cross a block: of the given ones, and of those that end the process."""
    verdicts = [settle(guard, block, given) for _, guard in frame.rules_of(block).endings]
    crossing = [form for form in given if form.span(block)[0] < 0]
    return crossing, [form for verdict in verdicts if isinstance(verdict, list) for form in verdict]


def fitting_cut(frame: Frame, block: Block, given: Sequence[Form], edges: Sequence[Form]) -> tuple[int, int] | None:
    """A cut that makes a block fit the live states better."""
    return straight_cut(edges, block) or trimming_cut(edges, block, lambda slab: is_void(frame, slab, given))


def middle_cut(block: Block, axis: int) -> tuple[int, int]:
    return axis, sum(block[axis]) // 2


def _even(tick: int, origin: int) -> int:
    return origin + ((tick - origin) | (LEAST_TICKS - 1))


def cells_of(tree: Tree) -> Iterator[Cell]:
    if isinstance(tree, Fork):
        yield from cells_of(tree.below)
        yield from cells_of(tree.above)
    elif tree is not None:
        yield tree


def tree_to_json(tree: Tree, numbers: dict[Cell, int]) -> Any:
    if isinstance(tree, Fork):
        return [list(tree.cut), tree_to_json(tree.below, numbers), tree_to_json(tree.above, numbers)]
    return None if tree is None else numbers[tree]


def replace_cells(tree: Tree, replacement: Callable[[Cell], Tree]) -> Tree:
    if isinstance(tree, Fork):
        return Fork(tree.cut, replace_cells(tree.below, replacement), replace_cells(tree.above, replacement))
    return None if tree is None else replacement(tree)


def locate(tree: Tree, block: Block) -> Cell | tuple[int, int] | None:
    """The cell that holds a block, or the cut that runs through it."""
    while isinstance(tree, Fork):
        axis, last = tree.cut
        if block[axis][1] <= last:
            tree = tree.below
        elif block[axis][0] > last:
            tree = tree.above
        else:
            return tree.cut
    return tree


@dataclass
class Grower:
    """Makes trees of cells, up to a number of cells in all."""

    frame: Frame
    budget: Budget
    room: int = 20_000

    def grow(self, block: Block, order: int, cuts: Sequence[tuple[int, int]] = (), spare: int = RATE_CUTS) -> Tree:
        """Cells that fit the live part of a block, with these cuts. Short ranges become single counts: modes."""
        self.budget.checkpoint()
        first, last = map(self.frame.index_at, block[-1])
        if first < last:
            change = self.frame.size, self.frame.stages[(first + last) // 2].last
            return Fork(change, *(self.grow(half, order, cuts, spare) for half in halves(block, change)))
        faces, stage = self.frame.faces, self.frame.stages[first]
        if is_void(self.frame, block, faces):
            return None
        crossing, ending = open_edges(self.frame, block, faces)
        short = [axis for axis, (low, high) in enumerate(block[:-1]) if 0 < high - low < 2 * order]
        cuts = [(axis, _even(last, stage.first) if axis == self.frame.size else last) for axis, last in cuts]
        inside = [(axis, last) for axis, last in cuts if block[axis][0] <= last < block[axis][1]]
        cut = (
            fitting_cut(self.frame, block, faces, crossing + ending)
            or (middle_cut(block, min(short, key=lambda axis: block[axis][1] - block[axis][0])) if short else None)
            or (inside[len(inside) // 2] if inside else None)
        )
        if cut is None and spare and self.frame.enclosed:
            if block[-1][1] - block[-1][0] > 2 * LEAST_TICKS and fits_badly(stage, block, order):
                cut = self.frame.size, _even(sum(block[-1]) // 2, stage.first)
            # With many axes each cell is costly, so fewer cuts are made before a round shows where they pay.
            cut = cut or rate_cut(self.frame, block, order)
            spare = max(0, spare - max(1, len(open_axes(block)) - 1) ** 2)
        if cut is None:
            self.room -= 1
            if self.room < 0:
                raise TooManyCellsError
            return Cell(block, order)
        below, above = (self.grow(half, order, inside, spare) for half in halves(block, cut))
        return Fork(cut, below, above)
