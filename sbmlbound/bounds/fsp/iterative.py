"""Approximate solutions of −QV = g, or of its transpose, by BiCGSTAB with an incomplete factorization."""

from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.floats.compiled import Loop, helper
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats

MAX_ITERATIONS = 1500
# This share of the fill that the factorization drops is moved to the diagonal, which halves the iterations.
COMPENSATION = 0.9
# Where the flow comes in from all sides, as it does around a steady state, so much can treble them.
INWARD_COMPENSATION = 0.7
# A loop of a known length compiles to straight code, which is a third faster.
UNROLLED = 6
# Added to each entry of a sweep, whose right side is scaled to a size near 1.
FLOOR = 1e-200


def _triangle(neighbours: np.ndarray, rates: Floats, chosen: np.ndarray) -> tuple[np.ndarray, Floats]:
    """A row for each state. The nearest neighbour comes last, since a sweep has only just computed it."""
    rows = np.flatnonzero(chosen.any(axis=1))
    middles = [int(np.flatnonzero(chosen[row]).take(chosen[row].sum() // 2)) for row in rows]
    rows = rows[np.argsort(-np.abs(neighbours[rows, middles] - np.array(middles, dtype=int)))]
    indices = np.where(chosen[rows], neighbours[rows], np.arange(chosen.shape[1])).astype(np.uint32)
    return np.ascontiguousarray(indices.T), np.ascontiguousarray((rates[rows] * chosen[rows]).T)


def _triangles(neighbours: np.ndarray, rates: Floats) -> tuple[tuple[np.ndarray, Floats], tuple[np.ndarray, Floats]]:
    states = np.arange(neighbours.shape[1])
    earlier, later = (neighbours >= 0) & (neighbours < states), neighbours > states
    return _triangle(neighbours, rates, earlier), _triangle(neighbours, rates, later)


class Iterative:
    """With the pivots D, the matrix is K − L − U after its rows are divided by D. (I − L)(I − U) is close to that."""

    def __init__(
        self, projection: Projection, budget: Budget, transposed: bool = False, compensation: float = COMPENSATION
    ) -> None:
        budget.reserve(projection.size * (40 * len(projection.rates) + 150), f"solving for {projection.size:,} states")
        neighbours, rates = projection.successors, projection.rates
        self._pivots, self._budget, self._work = projection.outflow.copy(), budget, 1.0 * rates.size
        self._lower, self._upper = _triangles(neighbours, rates)
        _factor(self._work, *self._lower, *self._upper, self._pivots, compensation)
        if transposed:
            neighbours, rates = np.full_like(neighbours, -1), np.zeros_like(rates)
            for row, successors in enumerate(projection.successors):
                sources = np.flatnonzero(successors >= 0)
                neighbours[row, successors[sources]] = sources
                rates[row, successors[sources]] = projection.rates[row, sources]
            self._lower, self._upper = _triangles(neighbours, rates)
        for _, weights in (self._lower, self._upper):
            weights /= self._pivots[:, None]
        self._excess = projection.outflow / self._pivots - 2
        self.failed = False
        self._scale: Floats | float = 1.0

    def rescale(self, scale: Floats) -> None:
        """From now on, each state's residual counts in proportion to its entry here."""
        ratios, self._scale = scale / self._scale, scale
        for neighbours, weights in (self._lower, self._upper):
            weights *= ratios[neighbours] / ratios[:, None]

    def _apply(self, vector: Floats) -> Floats:
        """(I − L)⁻¹ (K − L − U) (I − U)⁻¹, by Eisenstat's trick at the price of one product."""
        result, inner = np.empty(len(vector)), np.zeros(len(vector))
        _substitute(self._work, *self._upper, vector, inner, True)
        _finish(self._work, *self._lower, vector, self._excess, inner, result)
        return result

    def _sweep(self, triangle: tuple[np.ndarray, Floats], vector: Floats, backward: bool) -> Floats:
        result = np.zeros(len(vector))
        _substitute(self._work, *triangle, vector, result, backward)
        return result

    def _bicgstab(self, right: Floats, reduction: float) -> Floats:
        """SciPy's spends as long on temporary vectors as on products. The right side has norm 1."""
        solution, rest, direction = np.zeros_like(right), right.copy(), right.copy()
        overlap = right @ right
        for _ in range(MAX_ITERATIONS):
            self._budget.checkpoint()
            moved = self._apply(direction)
            step = overlap / (right @ moved)
            _move(self._work, solution, rest, direction, moved, step)
            if not rest @ rest > reduction**2:
                break
            turned = self._apply(rest)
            smoothing = (turned @ rest) / (turned @ turned)
            _move(self._work, solution, rest, rest, turned, smoothing)
            if not rest @ rest > reduction**2:
                break
            overlap, before = right @ rest, overlap
            _turn(self._work, direction, rest, moved, overlap / before * step / smoothing, smoothing)
        return solution

    @np.errstate(all="ignore")
    def solve(self, reward: Floats, reduction: float) -> Floats:
        peak = np.abs(right := reward / self._pivots / self._scale).max()
        right = self._sweep(self._lower, right / peak, backward=False)
        if not 0 < (norm := float(np.linalg.norm(right))) < np.inf:
            self.failed = bool(peak)
            return np.zeros_like(right)
        solution = self._bicgstab(right / norm, reduction)
        if not np.linalg.norm(self._apply(solution) - right / norm) < max(reduction * 10, 0.01):
            from scipy.sparse.linalg import LinearOperator, gcrotmk

            operator = LinearOperator((len(right),) * 2, self._apply, dtype=float)
            options = {"rtol": reduction, "callback": lambda _: self._budget.checkpoint()}
            # BiCGSTAB can break down where the flow has a strong direction. This one only ever gains.
            self._budget.reserve(len(right) * 8 * 60, f"solving for {len(right):,} states")
            solution, stalled = gcrotmk(operator, right / norm, m=20, k=5, maxiter=MAX_ITERATIONS // 20, **options)
            self.failed = bool(stalled)
        scaled: Floats = self._sweep(self._upper, solution, backward=True) * (norm * peak * self._scale)
        return np.nan_to_num(scaled, posinf=0, neginf=0)


@Loop
def _factor(
    below: np.ndarray, lower: Floats, above: np.ndarray, upper: Floats, pivots: Floats, compensation: float
) -> None:
    for state in range(len(pivots)):
        pivot = pivots[state]
        for place in range(below.shape[1]):
            other = below[state, place]
            for back in range(above.shape[1]):
                share = 1.0 if above[other, back] == state else compensation
                pivot -= share * lower[state, place] * upper[other, back] / pivots[other]
        pivots[state] = max(pivot, 1e-12 * pivots[state])


@Loop
def _move(solution: Floats, rest: Floats, direction: Floats, image: Floats, step: float) -> None:
    for state in range(len(rest)):
        solution[state] += step * direction[state]
        rest[state] -= step * image[state]


@Loop
def _turn(direction: Floats, rest: Floats, moved: Floats, memory: float, smoothing: float) -> None:
    for state in range(len(rest)):
        direction[state] = rest[state] + memory * (direction[state] - smoothing * moved[state])


@helper
def _row_sum(neighbours: np.ndarray, weights: Floats, values: Floats, state: Any, total: float) -> float:
    # Denormal numbers are very slow. Unlike a test of the result, this does not hold up the next state.
    total += FLOOR
    for place in range(UNROLLED):
        if place == neighbours.shape[1]:
            return total
        total += weights[state, place] * values[neighbours[state, place]]
    for place in range(UNROLLED, neighbours.shape[1]):
        total += weights[state, place] * values[neighbours[state, place]]
    return total


@Loop
def _substitute(neighbours: np.ndarray, weights: Floats, right: Floats, values: Floats, backward: bool) -> None:
    for count in range(len(values)):
        state = np.uint32(len(values) - 1 - count if backward else count)
        values[state] = _row_sum(neighbours, weights, values, state, right[state])


@Loop
def _finish(below: np.ndarray, lower: Floats, vector: Floats, excess: Floats, inner: Floats, result: Floats) -> None:
    """The forward sweep of a product. It overwrites `inner` as it goes."""
    for count in range(len(vector)):
        state = np.uint32(count)
        swept = _row_sum(below, lower, inner, state, vector[state] + excess[state] * inner[state])
        result[state], inner[state] = inner[state] + swept, swept
