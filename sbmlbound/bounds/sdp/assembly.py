"""From regions to the matrices of the SDP."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from sbmlbound.bounds.sdp.frame import Landing
from sbmlbound.bounds.sdp.localizing import cones_of, face_halves
from sbmlbound.bounds.sdp.payoff import Payoff
from sbmlbound.bounds.sdp.regions import Layout, Region
from sbmlbound.bounds.sdp.solver import chebyshev
from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.solver.program import FATAL, Batch, Cone, Program
from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.exact.polynomial import Polynomial

# What an inequality that must hold strictly keeps to spare, as a share of its scale.
STRICT_MARGIN = 1e-10


def values_of(polynomial: Polynomial, counts: dict[str, Array]) -> Array:
    start = np.zeros_like(next(iter(counts.values())))
    return sum((float(c) * math.prod(counts[name] ** n for name, n in m) for m, c in polynomial.terms), start)


class Assembler:
    def __init__(self, layout: Layout, payoff: Payoff) -> None:
        self.layout, self.payoff, self.frame = layout, payoff, layout.frame
        self._shapes = [(cell.axes, cell.degree if cell.axes else 0) for cell in layout.cells]
        sizes = [chebyshev.size(len(axes), degree) for axes, degree in self._shapes]
        # The constant beyond the caps is one more group of unknowns.
        self.outside = len(sizes)
        self.offsets = np.cumsum([0, *sizes, *([1] if payoff.growth is not None else [])])
        ends = np.array([cell.block for cell in layout.cells], dtype=float)
        # The stage of each cell.
        stages = [self.frame.stage_of(cell.block) for cell in layout.cells]
        self._spans, self._starts, self._lengths, self._firsts = np.array(
            [(stage.span, stage.start, stage.length or 0, stage.first) for stage in stages], dtype=float
        ).T
        self._tested, self._endless = np.array([(stage.tested, stage.length is None) for stage in stages]).T
        self._durations = np.where(self._tested, payoff.duration, 1.0)
        if self.frame.scheduled:
            self._durations = np.where(self._lengths > 0, np.minimum(self._durations, self._lengths), self._durations)
        ends[:, -1, 1] += self._spans > 0
        self._middles, self._halves = ends.mean(axis=2), (ends[:, :, 1] - ends[:, :, 0]) / 2
        self._steps = np.array([(*move.step, 0) for move in self.frame.moves], dtype=float)

    def program(self) -> Program:
        by_shape: dict[Any, list[int]] = defaultdict(list)
        for name, region in enumerate(self.layout.regions):
            if region.kind != "returns" or self.payoff.growth is not None:
                by_shape[self._shape(region)].append(name)
        batches = [self._batch(names, dimension, half) for (dimension, half, _), names in by_shape.items()]
        if self.payoff.growth is not None:
            batches.append(self._offset_floor())
        objective, start = np.zeros(self.offsets[-1]), self.layout.start
        origin = np.zeros((1, 1, self.frame.size + 1))
        if self.payoff.everywhere:
            objective[self.offsets[: self.outside]] = 1 / self.outside
        else:
            objective[self.offsets[start] : self.offsets[start + 1]] = self._basis(np.array([start]), origin)[0, 0]
        return Program(batches, self.offsets, objective)

    def _shape(self, region: Region) -> tuple[int, int, tuple[int, ...]]:
        """The dimension, half the degree, and half the degree of each face."""
        axes, payoff = region.axes, self.payoff
        if not axes:
            return 0, 0, ()

        def degree_of(place: int | str, landing: Landing | None = None) -> int:
            if isinstance(place, int):
                return self._shapes[place][1] if landing or set(self._shapes[place][0]) & set(axes) else 0
            return max(len(payoff.escape) - 1, payoff.growth.degree if payoff.growth else 0) * (place == "escape")

        own = degree_of(region.cell)
        bottoms = {self.frame.moves[k.move].bottom: k.bottom_degree for k in region.links if k.move is not None}
        degree = max(len(payoff.reward) - 1, own if payoff.inner is not None else own - 1)
        for link in region.links:
            change = own - 1 if link.place == region.cell else max(own, degree_of(link.place, link.landing))
            degree = max(degree, change + link.top_degree - link.bottom_degree)
        faces = tuple(half for half, _ in face_halves(region))
        return len(axes), max(1, (degree + sum(bottoms.values()) + 1) // 2, *faces), faces

    def _basis(self, cells: Array, points: Array, time_slope: bool = False) -> Array:
        """The basis of cells of one shape, each at its own points."""
        axes, degree = self._shapes[cells[0]]
        local = (points[..., axes] - self._middles[cells][:, None, axes]) / self._halves[cells][:, None, axes]
        values = chebyshev.evaluate(local, degree, time_slope)
        return values * (TICKS / self._spans[cells] / self._halves[cells, -1])[:, None, None] if time_slope else values

    def _points(self, regions: list[Region], nodes: Array) -> Array:
        ends = np.array([region.block for region in regions], dtype=float)
        ends[:, -1, 1] += [region.kind == "steps" or self._spans[region.cell] > 0 for region in regions]
        ends[:, -1, 0] += [region.kind == "steps" for region in regions]
        halves = (ends[:, :, 1] - ends[:, :, 0]) / 2
        spread = np.zeros((len(regions), nodes.shape[1], ends.shape[1]))
        rows, axes = np.nonzero(halves)
        spread[rows, np.tile(np.arange(nodes.shape[1]), len(regions)), axes] = halves[rows, axes]
        return ends.mean(axis=2)[:, None, :] + nodes @ spread

    def _rates(self, regions: list[Region], counts: dict[str, Array], ticks: Array) -> tuple[Array, Array]:
        """The common denominator, scaled as the check scales it, and each move's rate times that."""
        moves = self.frame.moves
        bottoms = {move.bottom: values_of(move.bottom, counts) for move in moves if move.bottom.degree}
        factors = {bottom: np.ones_like(values) for bottom, values in bottoms.items()}
        floors = {bottom: np.ones((len(regions), 1)) for bottom in bottoms}
        for row, region in enumerate(regions if bottoms else ()):
            for bottom in {moves[link.move].bottom for link in region.links if link.move is not None} & set(bottoms):
                floors[bottom][row] = self.frame.least(bottom, region.block)
                factors[bottom][row] = bottoms[bottom][row] / floors[bottom][row]
        ones = np.ones_like(next(iter(counts.values())))
        rates = [
            values_of(move.top, counts)
            * math.prod((f for bottom, f in factors.items() if bottom != move.bottom), start=ones)
            / floors.get(move.bottom, 1.0)
            for move in moves
        ]
        for row, region in enumerate(regions if self.frame.enclosed else ()):
            for link in region.links:
                if link.move is not None and link.fit is not None:
                    rates[link.move][row] *= link.fit.at({name: at[row] for name, at in counts.items()}) + link.shift
                if link.move is not None and link.time_fit is not None:
                    rates[link.move][row] *= link.time_fit.at(ticks[row]) + link.time_shift
        return math.prod(factors.values(), start=ones), np.array([*rates, ones])

    def _batch(self, names: list[int], dimension: int, half: int) -> Batch:
        layout, payoff = self.layout, self.payoff
        regions = [layout.regions[name] for name in names]
        nodes = chebyshev.nodes(dimension, 2 * half)
        groups = [self._groups(region) for region in regions]
        spans = [np.concatenate([np.arange(*self.offsets[g : g + 2]) for g in own]) for own in groups]
        width = max(map(len, spans))
        layout.budget.checkpoint()
        layout.budget.reserve(32.0 * len(regions) * len(nodes) * width, "the SDP")
        columns = np.zeros((len(regions), width), dtype=int)
        for row, span in enumerate(spans):
            columns[row, : len(span)] = span
        points = self._points(regions, nodes)
        matrix, constants = self._inequalities(regions, groups, points, width)

        scale = np.maximum(np.sqrt(np.square(matrix).mean(axis=1).max(axis=1)), np.abs(constants).max(axis=1))
        scale[scale == 0] = 1.0
        flows = np.array([region.kind == "flows" for region in regions])
        homes = [region.cell for region in regions]
        strict = np.array([r.kind == "returns" for r in regions]) | (flows & payoff.strict & self._endless[homes])
        # An inequality that reads 0 ≥ 0 would leave no interior.
        idle = ~matrix.any(axis=(1, 2)) & ~constants.any(axis=1)
        constants = constants / scale[:, None] + (idle - STRICT_MARGIN * strict)[:, None]
        cones, multipliers, peaks = cones_of(regions, points, half)
        return Batch(
            dimension,
            2 * half,
            cones,
            matrix / scale[:, None, None],
            columns,
            constants,
            groups,
            penalties=np.where(strict, FATAL, scale * np.where(flows, self._durations[homes], 3.0)),
            names=names,
            row_scales=scale,
            multipliers=multipliers,
            scales=[~idle * scale * payoff.unit / peak for peak in peaks],
        )

    def _groups(self, region: Region) -> tuple[int, ...]:
        places = {region.cell, *(link.place for link in region.links)}
        beyond = [self.outside] if "escape" in places and self.payoff.growth is not None else []
        return (*sorted(place for place in places if isinstance(place, int)), *beyond)

    def _inequalities(
        self, regions: list[Region], groups: list[tuple[int, ...]], points: Array, width: int
    ) -> tuple[Array, Array]:
        """A and b, such that b − A c is sign · (∂ₜV + QV + reward) on a flow, and the like on other regions."""
        payoff, counts = self.payoff, self.frame.counts_at(points)
        common, rates = self._rates(regions, counts, points[..., -1])
        homes = np.array([[region.cell] for region in regions])
        times = self._starts[homes] + (points[..., -1] - self._firsts[homes]) * (self._lengths[homes] / TICKS)
        flows = np.array([region.kind == "flows" for region in regions])
        matrix = np.zeros((len(regions), points.shape[1], width))
        constants = (
            np.polynomial.polynomial.polyval(times, payoff.reward) * common * flows[:, None] * self._tested[homes]
        )

        def add(rows: Array, cells: Array, values: Array) -> None:
            starts = [
                sum(self.offsets[g + 1] - self.offsets[g] for g in groups[r] if g < c)
                for r, c in zip(rows, cells, strict=True)
            ]
            for row, start, block in zip(rows, starts, values, strict=True):
                matrix[row, :, start : start + block.shape[1]] += block

        # Links are gathered by their move and the shape of what they lead to, to be evaluated together.
        gathered: dict[Any, list[tuple[int, int]]] = defaultdict(list)
        leaving = np.zeros_like(constants)
        for row, region in enumerate(regions):
            links = [link for link in region.links if link.place != "nowhere"]
            gathered["own", self._shapes[region.cell]].append((row, region.cell))
            if not links and flows[row] and payoff.strict and self._endless[region.cell]:
                leaving[row] = common[row]
            for link in links:
                move = -1 if link.move is None else link.move
                leaving[row] += link.landing.chance if link.landing else rates[move, row]
                cell = link.place if isinstance(link.place, int) else self.outside
                shape = self._shapes[cell] if cell < self.outside else link.place
                gathered[link.landing or move, shape].append((row, cell))

        for (move, place), pairs in gathered.items():
            self.layout.budget.checkpoint()
            rows, cells = np.array(pairs).T
            if move == "own":
                basis = self._basis(cells, points[rows])
                values = basis * leaving[rows, :, None]
                weight = common[rows] * flows[rows, None]
                if self.frame.size in place[0]:
                    values -= self._basis(cells, points[rows], time_slope=True) * weight[:, :, None]
                if payoff.inner is not None:
                    constants[rows] += weight * np.einsum("rns,rs->rn", basis, [payoff.inner[c] for c in cells])
                add(rows, cells, values)
                continue
            if isinstance(move, Landing):
                rate, after = move.chance * rates[-1, rows], self.frame.landed(move, points[rows])
            else:
                rate, after = rates[move, rows], points[rows] + (self._steps[move] if move >= 0 else 0.0)
            if place == "target":
                constants[rows] += rate * payoff.arrival
            elif place == "escape":
                worth = np.polynomial.polynomial.polyval(times[rows], payoff.escape)
                if payoff.growth is not None:
                    worth = worth + values_of(payoff.growth, self.frame.counts_at(after))
                    add(rows, cells, -rate[:, :, None])
                for own, row in enumerate(rows if payoff.surcharges else ()):
                    stage = self.frame.index_at(regions[row].block[-1][0] + (regions[row].kind == "steps"))
                    worth[own] += values_of(payoff.surcharges[stage], self.frame.counts_at(after[own]))
                constants[rows] += rate * worth
            elif isinstance(place, tuple):
                add(rows, cells, -self._basis(cells, after) * rate[:, :, None])

        # Where a path returns, an upper V must lie below the function beyond the caps: the reverse of an exit.
        turn = np.where([region.kind == "returns" for region in regions], -1.0, 1.0)
        return matrix * turn[:, None, None], constants * (turn[:, None] * payoff.sign / payoff.unit)

    def _offset_floor(self) -> Batch:
        """The constant beyond the caps, which is −c in units, stays above its floor."""
        one, floor = np.ones((1, 1)), self.payoff.least_offset / self.payoff.unit
        constants = one * (-floor - 1e-9 * (1 + abs(floor)))
        columns = np.array([[self.offsets[-2]]])
        return Batch(
            0,
            0,
            (Cone(one, one),),
            one[None],
            columns,
            constants,
            [(self.outside,)],
            FATAL * one[0],
            [],
            one[0],
            [],
            [],
        )
