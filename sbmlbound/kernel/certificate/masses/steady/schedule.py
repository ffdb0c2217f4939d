"""What a schedule does to a start before its last phase begins."""

from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.masses.flow import is_unchanging
from sbmlbound.kernel.certificate.masses.follow import trail_of
from sbmlbound.kernel.certificate.masses.measure import Asked, Sums
from sbmlbound.kernel.certificate.masses.steady.growth import stays_finite
from sbmlbound.kernel.certificate.masses.steady.occupation import Bounds, Measure, add_up, pick, product, total
from sbmlbound.kernel.certificate.phases.cascade import ORIGIN, Cascade, Rows
from sbmlbound.kernel.certificate.phases.jumps import FAINT, counts_of, rows_of
from sbmlbound.kernel.certificate.phases.run import Tally
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem

# The chance of the outcomes that a draw at time 0 leaves out.
NEGLIGIBLE = 1e-40


class Past(NamedTuple):
    start: Measure  # in the last phase. With expectations, it holds the paths that have arrived
    tally: Tally | None = None  # None if the last phase begins at once
    gathered: Sums | None = None  # the accumulated expectations so far

    @property
    def time(self) -> Fraction:
        return Fraction(0) if self.tally is None else self.tally.time


def at_time_zero(network: Network, start: Measure, budget: Budget) -> Measure:
    """Of a chain with the same rules at all times, after its first resets and events."""
    if not is_unchanging(network):
        raise ProofError("the schedule is not followed to its last phase")
    if network.schedule is None:
        return start
    problem, size, cascade = Problem(network, FALSE), start.counts.shape[1], Cascade(network, NEGLIGIBLE, budget)
    ended = cascade.run(
        rows_of(problem, start.counts, np.ones(size), np.arange(size)), {}, None, network.schedule.phases
    )

    def masses(rows: Rows) -> Bounds:
        # A chance may have underflowed.
        chances = np.where(rows.weights < FAINT, 0.0, rows.weights), np.maximum(rows.weights, 2 * FAINT)
        return product(pick(start.bounds, rows.columns[ORIGIN]), chances, rows.error)

    lost = (total(masses(rows))[1] for rows in cascade.lost)
    strays = start.strays or bool(cascade.faults)
    return Measure(counts_of(problem, ended), masses(ended), add_up(start.lost, *lost), strays)


def before_the_end(context: Context, start: Measure, stored: Any, asked: Asked, wider: Problem | None = None) -> Past:
    """`stored` is a leg that follows the schedule, or None. If the `wider` chain does not explode, nor does this."""
    problem = context.problem
    if problem.after is not None:
        if not is_unchanging(problem.network):
            raise ProofError("this leg takes a late clock only under the same rules at all times")
        return Past(start)
    if stored is None:
        return Past(at_time_zero(problem.network, start, context.budget))
    end = read_fraction(stored["stages"][-1][0])
    trail = trail_of(context, start.distribution(), stored, asked._replace(horizons=(end,)))
    if trail.flow.next_cut is not None:
        raise ProofError("the schedule is not followed to its last phase")
    measure = Measure.of(trail.flow.masses)
    explodes = measure.lost > 0 and not stays_finite(wider or problem, stored.get("growth"), end, context.budget)
    strays = start.strays or explodes or bool(trail.flow.faults)
    return Past(replace(measure, strays=strays), trail.flow.tally, trail.so_far)
