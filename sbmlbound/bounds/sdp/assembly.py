"""From regions to the matrices of the SDP."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from sbmlbound.bounds.sdp.frame import Landing
from sbmlbound.bounds.sdp.localizing import cones_of, face_halves
from sbmlbound.bounds.sdp.mesh import Cell, locate
from sbmlbound.bounds.sdp.payoff import Payoff
from sbmlbound.bounds.sdp.regions import Layout, Link, Region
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
        # Each constant is one more group of unknowns.
        self.constants = {name: len(sizes) + index for index, name in enumerate(payoff.constants)}
        self.offsets = np.cumsum([0, *sizes, *[1] * len(self.constants)])
        ends = np.array([cell.block for cell in layout.cells], dtype=float)
        # The stage of each cell.
        stages = [self.frame.stage_of(cell.block) for cell in layout.cells]
        self._spans, self._starts, self._lengths, self._firsts = np.array(
            [(stage.span, stage.start, stage.length or 0, stage.first) for stage in stages], dtype=float
        ).T
        self._tested, self._endless = np.array([(stage.tested, stage.length is None) for stage in stages]).T
        self._resting, self._waiting = np.array([(s.prelude == "resting", s.prelude == "waiting") for s in stages]).T
        self._rewarded = self._tested & ~self._resting & ~self._waiting
        self._strict = self._waiting | (self._rewarded & self._endless & payoff.strict)
        self._durations = np.where(self._rewarded, payoff.duration, 1.0)
        # What each group's unknowns are multiplied by, beside the unit.
        rest = payoff.resting.relaxation if payoff.resting else 1.0
        own = [rest if name == "resting offset" else 1.0 for name in self.constants]
        self.scales = np.concatenate([np.where(self._resting, rest, 1.0), own])
        if self.frame.scheduled:
            self._durations = np.where(self._lengths > 0, np.minimum(self._durations, self._lengths), self._durations)
        ends[:, -1, 1] += self._spans > 0
        self._middles, self._halves = ends.mean(axis=2), (ends[:, :, 1] - ends[:, :, 0]) / 2
        self._steps = np.array([(*move.step, 0) for move in self.frame.moves], dtype=float)

    def program(self) -> Program:
        by_shape: dict[Any, list[int]] = defaultdict(list)
        for name, region in enumerate(self.layout.regions):
            if region.kind != "returns" or self._growth(region.cell) is not None:
                by_shape[self._shape(region)].append(name)
        batches = [self._batch(names, dimension, half) for (dimension, half, _), names in by_shape.items()]
        return Program([*batches, *self._limits()], self.offsets, self._objective())

    def _objective(self) -> Array:
        objective, cells = np.zeros(self.offsets[-1]), len(self.layout.cells)
        if self.payoff.everywhere:
            objective[self.offsets[:cells]] = 1 / cells
        elif self.payoff.resting is not None:
            objective[self.offsets[self.constants["level"]]] = 1.0
        else:
            for tick, weight in self.payoff.starts:
                point = np.array([*[0.0] * self.frame.size, tick])
                cell = self._cell_at(np.minimum(point, TICKS - 1))
                values = self._basis(np.array([cell]), point[None, None])[0, 0]
                objective[self.offsets[cell] : self.offsets[cell + 1]] += weight * values
        return objective

    def _cell_at(self, point: Array) -> int:
        cell = locate(self.layout.tree, tuple((math.floor(value),) * 2 for value in point))
        return self.layout.numbers[cell] if isinstance(cell, Cell) else self.layout.start

    def _growth(self, cell: int) -> Polynomial | None:
        """The function beyond the caps for a cell's stage, without its sign and its constant."""
        return self.payoff.resting.growth if self.payoff.resting and self._resting[cell] else self.payoff.growth

    def _outside(self, cell: int) -> int:
        return self.constants["resting offset" if self._resting[cell] else "offset"]

    def _shape(self, region: Region) -> tuple[int, int, tuple[int, ...]]:
        """The dimension, half the degree, and half the degree of each face."""
        axes, payoff = region.axes, self.payoff
        if not axes:
            return 0, 0, ()

        def degree_of(link: Link) -> int:
            if isinstance(place := link.place, int):
                return self._shapes[place][1] if link.landing or set(self._shapes[place][0]) & set(axes) else 0
            if place == "escape":
                return max(len(payoff.escape) - 1, growth.degree if (growth := self._growth(region.cell)) else 0)
            return max(link.worth.degree if link.worth else 0, (len(payoff.arrival) - 1) * (place == "target"))

        own = degree_of(Link(None, region.cell))
        bottoms = {self.frame.moves[k.move].bottom: k.bottom_degree for k in region.links if k.move is not None}
        degree = max(len(payoff.reward) - 1, own if payoff.inner is not None else own - 1)
        for link in region.links:
            change = own - 1 if link.place == region.cell else max(own - (link.place == "reward"), degree_of(link))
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
        for row, region in enumerate(regions if self.frame.corners > 1 else ()):
            for link in region.links:
                if link.move is not None:
                    rates[link.move][row] *= link.scale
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
        strict = np.array([r.kind == "returns" for r in regions]) | (flows & self._strict[homes])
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
        if "escape" in places and self._growth(region.cell) is not None:
            places.add(self._outside(region.cell))
        if self._resting[region.cell] and region.kind == "flows":
            places.add(self.constants["level"])
        return tuple(sorted(place for place in places if isinstance(place, int)))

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
        rewarded = common * flows[:, None] * self._rewarded[homes]
        constants = np.zeros_like(rewarded)

        def add(rows: Array, cells: Array, values: Array) -> None:
            starts = [
                sum(self.offsets[g + 1] - self.offsets[g] for g in groups[r] if g < c)
                for r, c in zip(rows, cells, strict=True)
            ]
            for row, start, block in zip(rows, starts, values * self.scales[cells][:, None, None], strict=True):
                matrix[row, :, start : start + block.shape[1]] += block

        # Links are gathered by their move and the shape of what they lead to, to be evaluated together.
        gathered: dict[Any, list[tuple[int, int]]] = defaultdict(list)
        leaving = np.zeros_like(constants)
        for row, region in enumerate(regions):
            links = [link for link in region.links if link.place != "nowhere"]
            gathered["own", self._shapes[region.cell]].append((row, region.cell))
            if not links and flows[row] and self._strict[region.cell]:
                leaving[row], rewarded[row] = common[row], 0.0
            if flows[row] and self._resting[region.cell]:
                gathered[-1, "level"].append((row, self.constants["level"]))
            for link in links:
                move = -1 if link.move is None else link.move
                if move != self.frame.entry:
                    leaving[row] += link.landing.chance if link.landing else rates[move, row]
                if isinstance(link.place, int):
                    gathered[link.landing or move, self._shapes[link.place]].append((row, link.place))
                else:
                    place = "unrest" if link.place == "escape" and self._resting[region.cell] else link.place
                    gathered[link.landing or move, link.worth or place].append((row, region.cell))
        constants += np.polynomial.polynomial.polyval(times, payoff.reward) * rewarded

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
                    inner = np.einsum("rns,rs->rn", basis, [payoff.inner[c] for c in cells])
                    constants[rows] += rewarded[rows] * inner
                add(rows, cells, values)
                continue
            if isinstance(move, Landing):
                rate, after = move.chance * rates[-1, rows], self.frame.landed(move, points[rows])
            else:
                rate, after = rates[move, rows], points[rows] + (self._steps[move] if move >= 0 else 0.0)
            if isinstance(place, Polynomial):
                constants[rows] += rate * values_of(place, self.frame.counts_at(after))
            elif place == "target":
                constants[rows] += rate * np.polynomial.polynomial.polyval(times[rows], payoff.arrival)
            elif place == "level":
                add(rows, cells, common[rows, :, None])
            elif place in ("escape", "unrest"):
                worth = np.polynomial.polynomial.polyval(times[rows], payoff.escape) * (place == "escape")
                if (growth := self._growth(cells[0])) is not None:
                    worth = worth - payoff.sign * values_of(growth, self.frame.counts_at(after))
                    add(rows, np.full(len(rows), self._outside(cells[0])), -rate[:, :, None])
                for own, row in enumerate(rows if payoff.surcharges else ()):
                    stage = self.frame.index_at(regions[row].block[-1][0] + (regions[row].kind == "steps"))
                    worth[own] += values_of(payoff.surcharges[stage], self.frame.counts_at(after[own]))
                constants[rows] += rate * worth
            elif isinstance(place, tuple):
                # From a prelude, a later stage is entered at its first tick.
                entering = (self._resting | self._waiting)[homes[rows]]
                after[..., -1] = np.where(entering, self._firsts[cells][:, None], after[..., -1])
                add(rows, cells, -self._basis(cells, after) * rate[:, :, None])

        # Where a path returns, an upper V must lie below the function beyond the caps: the reverse of an exit.
        turn = np.where([region.kind == "returns" for region in regions], -1.0, 1.0)
        return matrix * turn[:, None, None], constants * (turn[:, None] * payoff.sign / payoff.unit)

    def _limits(self) -> Iterator[Batch]:
        payoff = self.payoff
        if payoff.growth is not None:
            # The constant beyond the caps has the size −c, in units.
            floor = payoff.least_offset / payoff.unit
            yield self._at_most(self.constants["offset"], 1.0, -floor - 1e-9 * (1 + abs(floor)))
            if payoff.greatest_offset is not None:
                yield self._at_most(self.constants["offset"], -1.0, payoff.greatest_offset / payoff.unit)
        if payoff.resting is not None:
            cell = self._cell_at(np.array([*self.frame.points_at(payoff.resting.typical).round(), 0]))
            yield from (self._at_most(cell, side, 1.0) for side in (1.0, -1.0))

    def _at_most(self, group: int, factor: float, limit: float) -> Batch:
        """On a multiple of a group's first unknown."""
        one, columns = np.ones((1, 1)), np.arange(*self.offsets[group : group + 2])[None]
        matrix = factor * (columns == columns[0, 0])[None]
        return Batch(
            0, 0, (Cone(one, one),), matrix, columns, one * limit, [(group,)], FATAL * one[0], [], one[0], [], []
        )
