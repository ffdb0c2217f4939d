"""A bound on the mean time after an escape, for all values of the parameters."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, MAX_STATES, Projection
from sbmlbound.kernel.certificate.fsp.core import entries, states_within
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.fsp.remainder import far_corner
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import Payoff
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set
from sbmlbound.kernel.certificate.structure.lyapunov import check_lyapunov
from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE, ONE, ZERO
from sbmlbound.kernel.model.question import Problem


def core_of(
    problem: Problem, data: Any, budget: Budget, most: int = MAX_STATES, *, with_traps: bool = False
) -> tuple[Listing, Polynomial, Fraction]:
    """As in `fsp/core.py`. With it come the Lyapunov function, and a bound on the mean length of an excursion."""
    enclosed, ids = problem.enclosed(), problem.network.ids
    invariant_set = check_invariant_set(enclosed, data["envelope"])
    lyapunov = check_lyapunov(enclosed, invariant_set, data["drift"], budget)
    counts = states_within(enclosed, invariant_set, lyapunov.caps, range(len(ids)), budget, most)
    seeds = entries(enclosed, invariant_set, lyapunov.caps, counts)
    core = Listing(problem, counts, range(len(ids)), budget, seeds=seeds, with_traps=with_traps)
    if not core.size or core.projection.flaw is not None or core.projection.traps.size or core.has(DEAD):
        raise ProofError("below the caps lies a state with an unusable rate or condition, or no way to the target")
    return core, lyapunov.linear, after_escape(problem, lyapunov.linear, core.projection)


def time_to_stop(
    problem: Problem,
    data: Any,
    barrier: Callable[[str, Listing, Payoff], Floats],
    budget: Budget,
    most: int = MAX_STATES,
) -> Polynomial:
    """From any live state, as in `fsp/remainder.py`. `barrier` gives only barriers that hold."""
    if problem.before != FALSE:
        raise ProofError("the time that remains has no bound where another condition may come first")
    if "wait" in data:
        invariant_set = check_invariant_set(problem.enclosed(), data["envelope"])
        return Polynomial.constant(check_uniform_bound(problem.enclosed(), invariant_set, data["wait"], budget))
    (core, lyapunov, excursion), flat = core_of(problem, data, budget, most), (1,) * len(problem.ranges)
    time = barrier("time", core, Payoff(core.vector(ONE, ZERO, {}, flat), accumulated=True))
    chance = -barrier("arrival", core, -Payoff(core.vector(ZERO, ONE, {}, flat), accumulated=False))
    if not chance.min() > 0:
        raise ProofError("the target is not proved to be within reach of every state below the caps")
    return lyapunov + (Fraction(np.max(time)) + excursion) / Fraction(chance.min())


def after_escape(problem: Problem, time: Polynomial, projection: Projection) -> Fraction:
    return time.at(far_corner(problem.network.ids, projection))
