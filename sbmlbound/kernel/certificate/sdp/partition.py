"""Cells and regions. They are the leaves of trees of cuts, so they cover everything by construction."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import expect
from sbmlbound.kernel.certificate.sdp.chain import Chain, Exit, Exits, Jump, Landing, Piece, manageable, negate, shift
from sbmlbound.kernel.certificate.sdp.stages import Stage
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.forms import Block, Form, misses_lattice
from sbmlbound.kernel.exact.polynomial import MAX_DEGREE, Polynomial
from sbmlbound.kernel.exact.signs import is_nonnegative

# The number of a cell, or an exit.
Destination: TypeAlias = int | Exit | Literal["horizon"]


@dataclass(frozen=True)
class Region:
    name: int  # under which the sums of squares are stored
    cell: int
    piece: Piece


def read_form(data: Any, size: int) -> Form:
    terms = [(tuple(expect(power, int) for power in powers), expect(value, int)) for powers, value in data]
    if any(len(powers) != size or min(powers) < 0 or sum(powers) > MAX_DEGREE for powers, _ in terms):
        raise ValueError("a polynomial has unusable powers")
    return manageable(Form.of(size, terms))


def _with_range(block: Block, axis: int, low: int, high: int) -> Block:
    return (*block[:axis], (low, high), *block[axis + 1 :])


class Partition:
    """A tree is null (nothing inside is here), a number (a leaf), or [cut, below, above].

    A cut is [axis, last value below], or for regions {"form": terms}, with the form's negative values below.
    """

    def __init__(self, chain: Chain, tree: Any, budget: Budget) -> None:
        self.chain, self._tree, self._budget = chain, tree, budget
        self._block: Block = (*chain.block, (0, chain.stages[-1].last))
        self.cells: dict[int, Block] = {}
        self.stages: dict[int, int] = {}  # of each cell
        for name, piece in self._leaves(tree, Piece(self._block, chain.faces), curved=False):
            if name in self.cells:
                raise ProofError("two cells have the same number")
            self.cells[name], self.stages[name] = piece.block, chain.stage_of(piece.block)

    def start_at(self, tick: int) -> int:
        """The cell that holds the initial counts."""
        if (cell := self._locate((*((0, 0),) * len(self.chain.names), (tick, tick)))) is None:
            raise ProofError("no cell holds the start")
        return cell

    def regions(
        self, trees: Any, wanted: Callable[[Stage], object], *, last_tick: bool = False, returns: bool = False
    ) -> Iterator[Region]:
        """Regions that cover each cell of some stages: all of it, its last tick, or where paths from beyond return."""
        for cell, block in self.cells.items():
            if not wanted(self.chain.stages[self.stages[cell]]):
                continue
            if last_tick:
                block = _with_range(block, len(block) - 1, block[-1][1], block[-1][1])
            for name, piece in self._leaves(trees[cell], Piece(block, self.chain.faces), returns=returns):
                yield Region(name, cell, piece)

    def _leaves(self, tree: Any, whole: Piece, curved: bool = True, returns: bool = False) -> list[tuple[int, Piece]]:
        leaves, pending = [], [(tree, whole)]
        while pending:
            self._budget.checkpoint()
            node, piece = pending.pop()
            if node is None:
                if not (self.chain.holds_nothing_inside(piece) or (returns and self._nothing_returns(piece))):
                    raise ProofError("the regions do not cover every live state")
            elif type(node) is int:
                if node < 0:
                    raise ValueError("a leaf has a negative number")
                leaves.append((node, piece))
            else:
                cut, below, above = node
                pending += zip((below, above), self._halves(piece, cut, curved), strict=True)
        return leaves

    def _halves(self, piece: Piece, cut: Any, curved: bool) -> tuple[Piece, Piece]:
        block, known = piece.block, piece.known
        if curved and isinstance(cut, dict):
            form = read_form(cut["form"], len(block) - 1)
            return Piece(block, (*known, form.negated())), Piece(block, (*known, form))
        axis, last = (expect(number, int) for number in cut)
        if not (0 <= axis < len(block) and block[axis][0] <= last < block[axis][1]):
            raise ProofError("a cut lies outside its cell")
        low, high = block[axis]
        return Piece(_with_range(block, axis, low, last), known), Piece(_with_range(block, axis, last + 1, high), known)

    def _nothing_returns(self, piece: Piece) -> bool:
        within, jumps = negate(self.chain.beyond), self.chain.jumps[self.chain.stage_of(piece.block)]
        return all(piece.surely(shift(within, [-move for move in jump.step])) for jump in jumps)

    def _locate(self, block: Block) -> int | None:
        """The cell that holds all of a block, or None if no state inside is in it."""
        if any(high < first or low > last for (low, high), (first, last) in zip(block, self._block, strict=True)):
            return None
        if any(low < first or high > last for (low, high), (first, last) in zip(block, self._block, strict=True)):
            raise ProofError("a region leads partly out of the cells")
        node = self._tree
        while node is not None and type(node) is not int:
            (axis, last), below, above = node
            if block[axis][0] <= last < block[axis][1]:
                raise ProofError("a region leads into two cells")
            node = below if block[axis][1] <= last else above
        return None if node is None else int(node)

    def destination(self, piece: Piece, jump: Jump) -> Destination | None:
        """Where a reaction with a rate that is not 0 leads from all of a piece, or None if it cannot fire there."""
        if piece.surely(jump.blocked):
            return None
        if not piece.surely(jump.follows_law):
            raise ProofError(f"reaction '{jump.reaction.id}' is blocked on only a part of a region")
        found = self._exit(piece, jump.exits, f"reaction '{jump.reaction.id}'")
        if found is None or found == "onward":
            # A prelude has one tick.
            moves = (*jump.step, (jump is self.chain.entry) + (found == "onward"))
            found = self._locate(tuple((a + move, b + move) for (a, b), move in zip(piece.block, moves, strict=True)))
        # The sign of a rate with an awkward factor is proved where that is enclosed.
        if found is None or jump.never_negative or jump.awkward is not None:
            return found
        if not is_nonnegative(jump.numerator, self.chain.ranges(piece.block)):
            raise ProofError(f"the rate of reaction '{jump.reaction.id}' may be negative")
        return found

    def _exit(self, piece: Piece, exits: Exits, cause: str) -> Destination | None:
        for kind, into, clear in exits:
            if not piece.surely(clear):
                if not piece.surely(into):
                    raise ProofError(f"{cause} ends the process on only a part of a region")
                return kind
        return None

    def successor(self, piece: Piece) -> Destination | None:
        """Where a piece lies one tick later, or None if no state inside is in it."""
        tick = piece.block[-1][1] + 1
        return "horizon" if tick > self._block[-1][1] else self._locate((*piece.block[:-1], (tick, tick)))

    def landing_place(self, piece: Piece, landing: Landing) -> Destination | None:
        """Where a reset leads from all of a piece, or None if no state inside has this outcome."""
        if misses_lattice(landing.image, self.chain.names, piece.block):
            return None
        if (found := self._exit(piece, landing.exits, "a reset")) is not None:
            return found
        node, image = self._tree, (*landing.image, Polynomial.constant(piece.block[-1][1] + 1))
        while node is not None and type(node) is not int:
            (axis, last), below, above = node
            form = Form.at_least_zero(image[axis] - (last + 1), self.chain.names)
            if not (is_above := piece.surely(form)) and not piece.surely(form.negated()):
                raise ProofError("a reset leads from a region into two cells")
            node = above if is_above else below
        return None if node is None else int(node)
