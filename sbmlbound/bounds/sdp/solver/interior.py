"""A primal-dual interior-point method for our structure: Nesterov-Todd scaling, with Mehrotra's corrector.

Regions of one shape are treated together, and eliminated. That leaves a sparse system in V's coefficients.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from sbmlbound.bounds.sdp.solver.chebyshev import Array
from sbmlbound.bounds.sdp.solver.frontal import Frontal
from sbmlbound.bounds.sdp.solver.program import Program, Solution, correction
from sbmlbound.bounds.sdp.solver.scaling import Regions, diagonals, transposed
from sbmlbound.kernel.budget import Budget

MAX_ITERATIONS = 90
STEP_SHARE = 0.95
LEAST_CENTRING = 0.05
# Moment matrices may fall short of semidefinite by this times μ. That gives the program an interior, and keeps V
# tame where no path goes: wild values there would drown the rest in rounding errors.
LOOSENESS = 10.0
# A Newton step is refined until its error, in the norm of the barrier, is below the first. Above the second, the
# factorizations change from Cholesky's to QR.
STEP_ACCURACY, STEP_TROUBLE = 1e-3, 5e-3
REFINEMENTS = 4
PATIENCE = 4
DIVERGED = 1e25
# The check takes about as long as this many iterations.
CHECK_ITERATIONS = 8


@dataclass
class _Direction:
    unknowns: Array
    weights: list[Array]
    moments: list[Array]  # one for each pair, scaled
    grams: list[Array]
    error: float = math.inf


class _Method:
    def __init__(self, program: Program, budget: Budget) -> None:
        self.program, self.budget = program, budget
        budget.reserve(
            8.0 * sum(5 * b.matrix.size + 4 * b.constants.size * b.matrix.shape[1] for b in program.batches), "the SDP"
        )
        self.regions = [Regions(batch) for batch in program.batches]
        self.pairs = [pair for regions in self.regions for pair in regions.pairs]
        self.frontal = Frontal(program)
        budget.reserve(self.frontal.bytes_needed(), "the SDP")
        self.unknowns = np.zeros(program.size)
        self.barrier = sum(pair.spectrum.size for pair in self.pairs)
        # 0: Cholesky's method throughout. 1: QR for V's coefficients. 2: QR for the regions too.
        self.care = 0

    def gap(self) -> float:
        return float(sum(np.square(pair.spectrum).sum() for pair in self.pairs))

    def _gather(self, weights: list[Array]) -> Array:
        return sum(r.batch.apply_transposed(w, self.program.size) for r, w in zip(self.regions, weights, strict=True))

    def _factor(self) -> None:
        while True:
            try:
                blocks = [regions.eliminate(self.care > 1, self.budget) for regions in self.regions]
                return self.frontal.factor(blocks, self.care > 0, self.budget.checkpoint)
            except np.linalg.LinAlgError:
                if self.care > 1:
                    raise
                self.care += 1

    def _solve(self, rights: list[Array], balance: Array) -> tuple[Array, list[Array]]:
        """dc and dy with H dy = A dc + rights, and Aᵀ dy = balance."""
        partial = [regions.divide(right) for regions, right in zip(self.regions, rights, strict=True)]
        change = self.frontal.solve(balance - self._gather(partial))
        return change, [own + r.divide(r.batch.apply(change)) for r, own in zip(self.regions, partial, strict=True)]

    def _direction(
        self, sums: list[Array], misses: list[Array], rests: list[Array], balance: Array, rounds: int
    ) -> _Direction:
        """The Newton step in which dS + dZ equals `sums`, refined for some rounds."""
        step = _Direction(
            np.zeros_like(self.unknowns),
            [np.zeros_like(regions.weights) for regions in self.regions],
            [miss.copy() for miss in misses],
            [total - miss for total, miss in zip(sums, misses, strict=True)],
        )
        for _ in range(rounds):
            self.budget.checkpoint()
            grams = iter(step.grams)
            rights = [
                sum(pair.values(next(grams)) for pair in regions.pairs) + regions.batch.apply(step.unknowns) - rest
                for regions, rest in zip(self.regions, rests, strict=True)
            ]
            change, weights = self._solve(rights, balance - self._gather(step.weights))
            step.unknowns += change
            matrices = zip(step.moments, step.grams, strict=True)
            size = 0.0
            for regions, total, more in zip(self.regions, step.weights, weights, strict=True):
                total += more
                for pair, (moments, gram) in zip(regions.pairs, matrices, strict=False):
                    extra = pair.moments(more)
                    moments += extra
                    gram -= extra
                    size += np.vdot(extra, extra)
            step.error = math.sqrt(size / self.gap())
            if step.error < STEP_ACCURACY:
                break
        return step

    def iterate(self) -> None:
        gap = self.gap()
        mu = gap / self.barrier
        self._factor()
        rests, misses, slacks = [], [], []
        for regions in self.regions:
            batch = regions.batch
            rests.append(batch.constants - batch.apply(self.unknowns) - sum(p.squares() for p in regions.pairs))
            for pair in regions.pairs:
                miss = pair.moments(regions.weights)
                diagonals(miss)[:] -= pair.spectrum
                misses.append(miss)
                slacks.append(transposed(pair.scaling) @ pair.scaling)
        balance = self.program.objective - self._gather([regions.weights for regions in self.regions])

        sums = [-pair.spectrum[:, :, None] * np.eye(pair.spectrum.shape[1]) for pair in self.pairs]
        guess = self._direction(sums, misses, rests, balance, rounds=1)
        extremes = [pair.extremes(moments) for pair, moments in zip(self.pairs, guess.moments, strict=True)]
        primal = 1 / max(1.0, -min(least for least, _ in extremes))
        dual = 1 / max(1.0, 1 + max(most for _, most in extremes))
        reached = sum(
            np.vdot(primal * moments - total, dual * gram - total)
            for total, moments, gram in zip(sums, guess.moments, guess.grams, strict=True)
        )
        centre = mu * min(1.0, max(LEAST_CENTRING, (max(0.0, reached) / gap) ** 2))

        for index, pair in enumerate(self.pairs):
            product = guess.moments[index] @ guess.grams[index]
            sums[index] -= (product + transposed(product)) / (pair.spectrum[:, :, None] + pair.spectrum[:, None, :])
            diagonals(sums[index])[:] += centre / pair.spectrum
            misses[index] += LOOSENESS * centre * slacks[index]
        step = self._direction(sums, misses, rests, balance, REFINEMENTS)
        if step.error > STEP_TROUBLE:
            self.care = min(2, self.care + 1)
        primal, dual = (
            STEP_SHARE / max(STEP_SHARE, *(-pair.extremes(m)[0] for pair, m in zip(self.pairs, side, strict=True)))
            for side in (step.moments, step.grams)
        )
        for pair, moments, gram in zip(self.pairs, step.moments, step.grams, strict=True):
            pair.advance(primal * moments, dual * gram)
        for regions, weights in zip(self.regions, step.weights, strict=True):
            regions.weights = regions.weights + primal * weights
        self.unknowns = self.unknowns + dual * step.unknowns

    def solution(self, tolerance: float) -> Solution:
        factors = [regions.polished_factors(self.unknowns, tolerance, self.budget) for regions in self.regions]
        return Solution(self.unknowns, factors, [regions.weights for regions in self.regions])


def solve(program: Program, tolerance: float, budget: Budget) -> Solution | None:
    """The iterate with the best corrected value. Near the time limit it stops early, to leave time for the check."""
    method, best, best_value, stale = _Method(program, budget), None, -math.inf, 0
    started, least_gap, feasible = time.monotonic(), math.inf, False
    for iteration in range(1, MAX_ITERATIONS):
        try:
            method.iterate()
        except np.linalg.LinAlgError:
            break
        gap, value = method.gap(), float(program.objective @ method.unknowns)
        if not math.isfinite(value + gap) or gap > DIVERGED:
            break
        size = max(1.0, abs(value))
        hurried = budget.seconds_left() < CHECK_ITERATIONS * (time.monotonic() - started) / iteration
        if gap < size or hurried:
            solution = method.solution(math.inf if gap > size / 10 else gap / 10)
            loss = correction(program, solution.unknowns, solution.factors)
            feasible = feasible or loss < size / 10
            stale += feasible
            if value - loss > best_value:
                best, best_value = solution, value - loss
            if (best is solution or loss < gap) and gap < 0.9 * least_gap:
                least_gap, stale = gap, 0
            if hurried or gap + loss < tolerance * size or stale >= PATIENCE * (1 if loss > gap else 3):
                break
    return best
