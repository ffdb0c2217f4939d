"""Solving WᵀW x = r, where each region gives W a few rows that touch a few cells: a multifrontal factorization."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import blas, lapack

from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.solver.program import Program

# Fronts are merged up to this many unknowns, since small ones cost more in calls than in arithmetic.
MERGE_WIDTH = 96
QR_BLOCK = 32


@dataclass
class _Front:
    groups: list[int]  # eliminated here
    border: set[int]  # eliminated later
    children: list["_Front"] = field(default_factory=list)
    own: Array = None  # the unknowns of `groups`
    rest: Array = None  # those of `border`
    in_parent: Array = None  # where `rest` stands in the parent's front
    height: int = 0  # the rows of W that enter here
    sources: Array = None
    slots: Array = None
    upper: Array = None  # the factor: its triangle on `own`, and its part on `rest`
    coupling: Array = None


def _eliminate(neighbours: list[set[int]], sizes: list[int]) -> list[_Front]:
    """Fronts in the order of least degree, children before parents."""

    def degree(group: int) -> int:
        return sum(sizes[other] for other in neighbours[group])

    degrees = [degree(group) for group in range(len(sizes))]
    heap = sorted((value, group) for group, value in enumerate(degrees))
    fronts: dict[int, _Front] = {}
    while heap:
        value, group = heapq.heappop(heap)
        if group not in fronts and value == degrees[group]:
            border = neighbours[group]
            fronts[group] = _Front([group], border)
            for other in border:
                neighbours[other] |= border
                neighbours[other] -= {group, other}
                degrees[other] = degree(other)
                heapq.heappush(heap, (degrees[other], other))

    rank = {group: position for position, group in enumerate(fronts)}
    kept = []
    for front in fronts.values():
        parent = fronts[min(front.border, key=rank.__getitem__)] if front.border else None
        if parent is not None:
            width = sum(sizes[group] for group in front.groups + parent.groups)
            if width <= MERGE_WIDTH or len(front.border) == len(parent.groups) + len(parent.border):
                parent.groups[:0] = front.groups
                parent.children += front.children
                continue
            parent.children.append(front)
        kept.append(front)
    return kept


class Frontal:
    def __init__(self, program: Program) -> None:
        offsets, sizes = program.offsets, np.diff(program.offsets).tolist()
        neighbours: list[set[int]] = [set() for _ in sizes]
        for groups in {groups for batch in program.batches for groups in batch.groups}:
            for group in groups:
                neighbours[group].update(other for other in groups if other != group)
        self._fronts = _eliminate(neighbours, sizes)
        order = [group for front in self._fronts for group in front.groups]
        rank = dict(zip(order, range(len(order)), strict=True))
        home = {group: number for number, front in enumerate(self._fronts) for group in front.groups}

        def unknowns(groups: list[int]) -> Array:
            return np.concatenate([np.arange(offsets[g], offsets[g + 1]) for g in groups] or [np.arange(0)])

        entering: list[list[tuple[int, int, int, Array]]] = [[] for _ in self._fronts]
        first = 0
        for batch in program.batches:
            _, height, width = batch.matrix.shape
            for groups, columns in zip(batch.groups, batch.columns, strict=True):
                used = columns[: sum(sizes[group] for group in groups)]
                entering[min(home[group] for group in groups)].append((first, height, width, used))
                first += height * width

        position = np.zeros(program.size, dtype=np.int64)
        for front, regions in zip(self._fronts, entering, strict=True):
            front.own, front.rest = unknowns(front.groups), unknowns(sorted(front.border, key=rank.__getitem__))
            span = len(front.own) + len(front.rest)
            position[np.concatenate([front.own, front.rest])] = np.arange(span)
            for child in front.children:
                child.in_parent = position[child.rest]
            sources, slots = [np.arange(0)], [np.arange(0)]
            for first, height, width, used in regions:
                rows = np.arange(height)[:, None]
                sources.append((first + rows * width + np.arange(len(used))).ravel())
                slots.append(((front.height + rows) * span + position[used]).ravel())
                front.height += height
            front.sources, front.slots = np.concatenate(sources), np.concatenate(slots)

    def bytes_needed(self) -> float:
        shapes = [(len(front.own), len(front.own) + len(front.rest), front.height) for front in self._fronts]
        return 8.0 * (sum(own * span for own, span, _ in shapes) + 4 * max(s * (s + h) for _, s, h in shapes))

    def factor(self, blocks: list[Array], orthogonal: bool, checkpoint: Callable[[], None]) -> None:
        """By Cholesky's method, or by QR, which is slower and does not square the condition number."""
        entries = np.concatenate([block.ravel() for block in blocks])
        updates: dict[int, Array] = {}
        for front in self._fronts:
            checkpoint()
            own, span = len(front.own), len(front.own) + len(front.rest)
            rows = np.zeros((front.height, span))
            rows.ravel()[front.slots] = entries[front.sources]
            passed = [(child.in_parent, updates.pop(id(child))) for child in front.children]
            step = _qr_step if orthogonal else _cholesky_step
            front.upper, front.coupling, updates[id(front)] = step(rows, passed, own)

    def solve(self, right: Array) -> Array:
        result = right.copy()
        for front in self._fronts:
            result[front.own] = part = blas.dtrsv(front.upper, result[front.own], trans=1)
            result[front.rest] -= part @ front.coupling
        for front in reversed(self._fronts):
            result[front.own] = blas.dtrsv(front.upper, result[front.own] - front.coupling @ result[front.rest])
        return result


def _cholesky_step(rows: Array, passed: list[tuple[Array, Array]], own: int) -> tuple[Array, Array, Array]:
    gram = rows.T @ rows
    gram.ravel()[:: len(gram) + 1] *= 1 + 1e-15
    for where, update in passed:
        gram[where[:, None], where] += update
    upper, failed = lapack.dpotrf(gram[:own, :own])
    if failed:
        raise np.linalg.LinAlgError("the system is not positive definite")
    coupling = blas.dtrsm(1.0, upper, gram[:own, own:], trans_a=1) if own < len(gram) else gram[:own, own:]
    return upper, coupling, gram[own:, own:] - coupling.T @ coupling


def _qr_step(rows: Array, passed: list[tuple[Array, Array]], own: int) -> tuple[Array, Array, Array]:
    span = rows.shape[1]
    stack = np.zeros((own + len(rows) + sum(len(update) for _, update in passed), span), order="F")
    stack[: len(rows)] = rows
    top = len(rows)
    for where, update in passed:
        stack[top : top + len(update), where] = update
        top += len(update)
    # A trace of damping settles the coefficients that no inequality reads.
    stack[top + np.arange(own), np.arange(own)] = 1e-15 * np.abs(stack[:, :own]).max(axis=0) + 1e-12
    packed, _, _ = lapack.dgeqrt(min(QR_BLOCK, *stack.shape), stack, overwrite_a=True)
    triangle = np.triu(packed[:span])
    return np.asfortranarray(triangle[:own, :own]), triangle[:own, own:].copy(), triangle[own:, own:]
