"""Bounds on the time that remains, from any live state that the chain can reach. They price an escape."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.core import core_of
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, PrecisionError, exact_bounds
from sbmlbound.kernel.certificate.fsp.methods.solves import Expectations, Remaining, read_solver
from sbmlbound.kernel.certificate.shapes import read_integers
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set
from sbmlbound.kernel.certificate.structure.lyapunov import check_lyapunov
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.structure.claims import Lyapunov


@dataclass(frozen=True)
class Remainder:
    """Polynomials in the counts, with no negative coefficient, above the mean and the second moment."""

    ids: tuple[str, ...]
    mean: Polynomial
    square: Polynomial | None = None

    def after_escape(self, projection: Projection) -> Remaining:
        corner = far_corner(self.ids, projection)
        return self.mean.at(corner), None if self.square is None else self.square.at(corner)


def far_corner(ids: tuple[str, ...], projection: Projection) -> dict[str, int]:
    """Counts that no single jump from the projection passes."""
    counts = projection.counts.max(axis=1, initial=0) + projection.changes.max(axis=0, initial=0)
    return dict(zip(ids, counts.tolist(), strict=True))


def check_remainder(context: Context, data: Any, traps: bool = False) -> Remainder:
    """With `traps`, the time also ends where a path enters a finite set that it cannot leave."""
    problem, budget = context.problem, context.budget
    if problem.before != FALSE:
        raise ProofError("the time that remains has no bound where another condition may come first")
    invariant_set, ids = check_invariant_set(problem, data["envelope"]), problem.network.ids
    if "wait" in data:
        from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound

        wait = check_uniform_bound(problem, invariant_set, data["wait"], budget)
        return Remainder(ids, Polynomial.constant(wait), Polynomial.constant(2 * wait**2))
    lyapunov = check_lyapunov(problem, invariant_set, data["drift"], budget)
    core = core_of(context, invariant_set, lyapunov.caps, read_integers(data["axes"], "the axes"), traps=traps)
    return from_cycles(ids, lyapunov, core, data["witnesses"], budget)


def from_cycles(
    ids: tuple[str, ...], lyapunov: Lyapunov, core: Projection, witnesses: Any, budget: Budget
) -> Remainder:
    """The chain alternates between the core and excursions, and each visit to the core may be the last."""
    visit, visits = Fraction(0), Fraction(0)
    if core.size:
        known = Expectations(core, read_solver(core, witnesses, budget))
        time, chance = known.time[1], known.end
        if not chance.min() > 0:
            raise PrecisionError("the target is not proved to be within reach of every state below the caps")
        with np.errstate(over="ignore"):
            visit, visits = exact_bounds((time / chance).max(), UNIT)[1], 1 / Fraction(chance.min())
    corner = far_corner(ids, core)
    longest = visit + visits * lyapunov.linear.at(corner)
    if lyapunov.quadratic is None:
        return Remainder(ids, lyapunov.linear + longest)
    outside = lyapunov.quadratic + lyapunov.linear * (2 * longest)
    return Remainder(ids, lyapunov.linear + longest, outside + 2 * longest * visit + visits * outside.at(corner))
