"""The core: a projection that holds every live state below some caps that the chain can reach, by any path."""

from collections.abc import Sequence

import numpy as np

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.fsp.chain.projection import (
    DEAD,
    MAX_COUNT,
    MAX_STATES,
    Projection,
    fits,
    jumps,
    project,
)
from sbmlbound.kernel.certificate.fsp.floats.rounding import Flags, Integers
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet


class TooManyStatesError(ProofError):
    """The caps hold more states than may be listed."""


def states_within(
    problem: Problem, invariant_set: InvariantSet, caps: Sequence[int], axes: Sequence[int], budget: Budget, most: int
) -> Integers:
    """The states up to the caps that meet the invariants, and perhaps more."""
    if not fits(problem) or max(caps, default=0) > MAX_COUNT:
        raise TooManyStatesError("a cap is too large to list")
    if sorted(axes) != list(range(len(caps))):
        raise ProofError("the axes do not name each species once")
    start = list(problem.network.initial.values())
    usable = [
        weights
        for weights in invariant_set.invariants
        if sum(abs(w) * (cap + count + 1) for w, cap, count in zip(weights, caps, start, strict=True)) < 2**60
    ]
    weights = np.array(usable, dtype=np.int64).reshape(len(usable), len(caps))
    least = np.minimum(weights * np.array(caps, dtype=np.int64), 0)
    # What each invariant has to spare, if the species that are not yet fixed add as little as they can.
    spare = (weights @ np.array(start, dtype=np.int64) - least.sum(axis=1))[:, None]
    counts = np.zeros((len(caps), 1), dtype=np.int64)
    for axis in axes:
        budget.checkpoint()
        spare = spare + least[:, axis, None]
        low, high = np.zeros(counts.shape[1], dtype=np.int64), np.full(counts.shape[1], caps[axis])
        for weight, room in zip(weights[:, axis].tolist(), spare, strict=True):
            if weight > 0:
                high = np.minimum(high, room // weight)
            elif weight < 0:
                low = np.maximum(low, -(room // -weight))
        widths = np.maximum(high - low + 1, 0)
        if (size := widths.sum(dtype=float)) > most:
            raise TooManyStatesError("the caps hold too many states")
        budget.reserve(16 * size * (len(caps) + len(usable) + 2), f"listing {size:,.0f} states")
        counts, spare = np.repeat(counts, widths, axis=1), np.repeat(spare, widths, axis=1)
        counts[axis] = np.arange(int(size)) + np.repeat(low - (np.cumsum(widths) - widths), widths)
        spare -= weights[:, axis, None] * counts[axis]
    return counts


def entries(problem: Problem, invariant_set: InvariantSet, caps: Sequence[int], counts: Integers) -> Flags:
    """Of states below the caps: the start, and those to which a jump may lead from beyond them."""
    found: Flags = (counts == np.array([*problem.network.initial.values()])[:, None]).all(axis=0)
    for change in jumps(problem):
        beyond, possible = np.zeros_like(found), np.ones_like(found)
        for column, step, cap, limit in zip(counts, change, caps, invariant_set.limits, strict=True):
            if step > 0:
                possible &= column >= step
            elif step < 0:
                beyond |= column - step > cap
                possible &= limit is None or column - step <= limit
        found |= beyond & possible
    return found


def core_of(
    context: Context,
    invariant_set: InvariantSet,
    caps: Sequence[int],
    axes: Sequence[int],
    most: int = MAX_STATES,
    traps: bool = False,
) -> Projection:
    """The invariant set is a checked one, and each limit in it is also the cap. With `traps`, paths may die in it."""
    problem, budget, key = context.problem, context.budget, (invariant_set, tuple(caps), tuple(axes), traps)
    if context.cache.get("states.core", (None,))[0] != key:
        counts = states_within(problem, invariant_set, caps, axes, budget, most)
        core = project(problem, counts, axes, (), budget, entries(problem, invariant_set, caps, counts))
        if len(core.changes) > len(jumps(problem)):
            # The projection does not follow faint jumps, so they may lead to any state.
            core = project(problem, counts, axes, (), budget, np.ones(counts.shape[1], dtype=bool))
        if core.flaw is not None or (not traps and (core.traps.size or core.has(DEAD))):
            raise ProofError("below the caps lies a state with an unusable rate or condition, or no way to the target")
        context.cache["states.core"] = key, core
    found: Projection = context.cache["states.core"][1]
    return found
