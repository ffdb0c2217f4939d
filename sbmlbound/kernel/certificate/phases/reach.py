"""Finite sets that hold every live state which a chain with a schedule can be in."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, fates, initial_state
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers
from sbmlbound.kernel.certificate.phases.cascade import Cascade, Rows
from sbmlbound.kernel.certificate.phases.jumps import Jumps, Listing, counts_of, rows_of, split_rate
from sbmlbound.kernel.certificate.phases.run import schedule_of, settled_at
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import spelled_out
from sbmlbound.kernel.model.expression import call
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import Phase
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves

MAX_CORE, MAX_LAYERS = 1_000_000, 3_000


def loosened(problem: Problem, phases: Sequence[Phase] = ()) -> Problem:
    """A chain with no schedule that can fire wherever this one can, in any of these phases, or else of all."""
    reactions = []
    for reaction in problem.network.reactions:
        for rate in dict.fromkeys(
            spelled_out(reaction.propensity, phase) for phase in phases or schedule_of(problem).phases
        ):
            steady, varying = split_rate(rate)
            # The other factor may have either sign.
            reactions.append(replace(reaction, propensity=steady if varying is None else call("mul", steady, steady)))
    return replace(problem, network=Network(problem.network.species, tuple(dict.fromkeys(reactions))))


def check_envelope(problem: Problem, data: Any) -> InvariantSet:
    """An invariant set for all phases. It says no more of an assigned count than the conditions do."""
    schedule, loose = schedule_of(problem), loosened(problem)
    invariant_set, assigned = check_invariant_set(loose, data), {each.species for each in schedule.assignments}
    moves = Moves(loose, invariant_set.invariants)
    for axis, (name, limit) in enumerate(zip(moves.ids, invariant_set.limits, strict=True)):
        if name in assigned and any(weights[axis] for weights in invariant_set.invariants):
            raise ProofError(f"an invariant reads '{name}', which an event sets")
        # A cascade may lead from any state back to a live one.
        implied = limit is None or ((outright := moves.outright[name][1]) is not None and outright <= limit)
        if not implied and (
            name in assigned or schedule.events or not moves.limit_holds(name, moves.within(invariant_set.limits))
        ):
            raise ProofError(f"'{name}' is not proved to stay within its claimed limit of {limit}")
    return invariant_set


def across(
    problem: Problem,
    counts: Integers,
    phase: Phase | None,
    entering: tuple[Phase, ...],
    budget: Budget,
    whole: bool = True,
) -> Rows:
    """The outcomes of a cut, from each of these states. With `whole`, none is left out."""
    cascade, size = Cascade(problem.network, 0.0, budget), counts.shape[1]
    ended = cascade.run(rows_of(problem, counts, np.ones(size), np.arange(size)), {}, phase, entering)
    if cascade.faults or (whole and cascade.lost):
        raise ProofError("the outcomes of an event cannot all be listed")
    return ended


def turn_of(problem: Problem) -> Iterator[tuple[Phase, Fraction, tuple[Phase, ...]]]:
    """For one period, each phase that takes time, its length, and the phases that start as it ends."""
    schedule = schedule_of(problem)
    first = settled_at(schedule)
    cuts = (cut for cut in schedule.cuts() if cut[0] >= first)
    time, phases = next(cuts)
    while time < first + (schedule.period or 0):
        end, entering = next(cuts)
        yield phases[-1], end - time, entering
        time, phases = end, entering


def reachable(problem: Problem, budget: Budget) -> Integers:
    """From the last phase on, or in the phases that repeat."""
    schedule, layers = schedule_of(problem), iter(range(MAX_LAYERS))

    def closed(known: Integers, more: Integers, phase: Phase) -> Integers:
        known = fresh = Listing(problem, np.hstack([known, more]), budget).counts
        if (fates(problem, more, (), budget) < ESCAPE).any():
            raise ProofError("a condition cannot be decided")
        while fresh.shape[1]:
            jumps = Jumps(Listing(problem, fresh, budget), phase, 0.0, budget)
            if jumps.omits or jumps.unusable.any() or known.shape[1] > MAX_CORE or next(layers, None) is None:
                raise ProofError("the states that can be reached cannot all be listed")
            if (fates(problem, jumps.outside, (), budget) < ESCAPE).any():
                raise ProofError("a condition cannot be decided")
            fresh = Listing(
                problem, jumps.outside[:, Listing(problem, known, budget).places(jumps.outside) == ESCAPE], budget
            ).counts
            known = np.hstack([known, fresh])
        return known

    counts, phase = initial_state(problem.network), None
    for time, entering in schedule.cuts():
        after = counts_of(problem, across(problem, counts, phase, entering, budget))
        counts = closed(after[:, :0], after, phase := entering[-1])
        if schedule.period is not None and time == settled_at(schedule):
            break
    size = -1
    while schedule.period is not None and size < (size := counts.shape[1]):
        for phase, _, entering in turn_of(problem):
            counts = closed(counts, counts[:, :0], phase)
            counts = closed(counts, counts_of(problem, across(problem, counts, phase, entering, budget)), entering[-1])
    return counts
