"""A finite set of live states, with every jump that leaves one of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.chain.graph import leading_to, reached_from
from sbmlbound.kernel.certificate.fsp.chain.rates import FLAWS, UNDEFINED, rates_of
from sbmlbound.kernel.certificate.fsp.floats.rounding import UNIT, Flags, Floats, Integers
from sbmlbound.kernel.certificate.fsp.floats.values import decide
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Box

# Where a jump leads, if not to a listed state. After DEAD the target is never reached; after ESCAPE, anything goes.
TARGET, DEAD, ESCAPE, NOWHERE = -1, -2, -3, -4
_UNDECIDED = -5
# Counts and their changes are exact as floats.
MAX_COUNT = 2**50
MAX_STATES = 200_000_000


# As `rates_by_jump`.
RateTable: TypeAlias = Callable[[Problem, Integers, Budget], tuple[Floats, float, Floats, Integers]]


class Flaw(NamedTuple):
    """A state that the chain can reach but the projection cannot hold. Without a reaction, a condition is at fault."""

    counts: dict[str, int]
    reaction: Reaction | None
    reason: str
    fatal: bool  # the model is no Markov chain there


@dataclass(frozen=True, eq=False)
class Projection:
    """Every state here is reached from a seed, and leads to TARGET or ESCAPE. So the chain leaves the projection."""

    counts: Integers  # a row for each species, a column for each state
    # A row for each kind of jump. A last row of zeros stands for faint rates, which count as escapes.
    changes: Integers
    successors: NDArray[np.int32]  # a row for each kind of jump; no state stands twice in a row
    rates: Floats  # 0 exactly where the successor is NOWHERE
    error: float  # of each rate, and of each sum of one state's rates
    start: int  # a state, or how the chain stops at once
    traps: Integers  # counts of the states from which no path leads to TARGET or ESCAPE
    flaw: Flaw | None
    faults: Floats | None = None  # for the search: each state's rate into those where the model is no Markov chain
    # What has been computed on this projection. The check's own listings never leave it.
    work: dict[str, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        _seal(self.counts, self.changes, self.successors, self.rates, self.traps)

    def __reduce__(self) -> tuple[object, ...]:
        """The work stays behind."""
        return Projection, tuple(getattr(self, part.name) for part in fields(self) if part.init)

    @property
    def size(self) -> int:
        return int(self.counts.shape[1])

    @cached_property
    def outflow(self) -> Floats:
        total: Floats = self.rates.sum(axis=0)
        _seal(total)
        return total

    @cached_property
    def exits(self) -> dict[int, Floats]:
        """Each state's rate into TARGET, DEAD and ESCAPE."""
        exits = {kind: np.zeros(self.size) for kind in (TARGET, DEAD, ESCAPE)}
        for successors, rates in zip(self.successors, self.rates, strict=True):
            leaving = np.flatnonzero((successors < 0) & (successors != NOWHERE))
            for kind, total in exits.items():
                states = leaving[successors[leaving] == kind]
                total[states] += rates[states]
        _seal(*exits.values())
        return exits

    def has(self, kind: int) -> bool:
        return self.start == kind or bool(self.exits[kind].any())


def _seal(*arrays: NDArray[Any]) -> None:
    """Kernels are compiled anew for arrays that can be written, so all listings must agree in that."""
    for array in arrays:
        array.flags.writeable = False


def jumps(problem: Problem) -> dict[tuple[int, ...], list[Reaction]]:
    """The reactions, by their net change."""
    groups: dict[tuple[int, ...], list[Reaction]] = {}
    for change, reaction in zip(problem.network.stoichiometry, problem.network.reactions, strict=True):
        if any(change):
            groups.setdefault(change, []).append(reaction)
    return groups


def fits(problem: Problem) -> bool:
    numbers = [*problem.network.initial.values(), *(step for change in jumps(problem) for step in change)]
    return all(abs(number) <= MAX_COUNT for number in numbers)


def initial_state(network: Network) -> Integers:
    """As a column of counts. Formulas take those to be exact as floats."""
    if max(network.initial.values(), default=0) > 2**53:
        raise ProofError("an initial count is too large to list")
    return np.array([*network.initial.values()], dtype=np.int64).reshape(-1, 1)


def bytes_per_state(problem: Problem) -> int:
    return 28 * len(jumps(problem)) + 32 * len(problem.network.species) + 100


def fates(problem: Problem, counts: Integers, closed_sets: Sequence[Box], budget: Budget) -> Integers:
    """TARGET or DEAD for a state in which the chain stops, and ESCAPE for a live one."""
    size, columns = counts.shape[1], dict(zip(problem.network.ids, counts, strict=True))
    fate = np.full(size, ESCAPE)
    if not size:
        return fate
    for box in closed_sets:
        inside = np.ones(size, dtype=bool)
        for column, (low, high) in zip(counts, box, strict=True):
            inside &= (column >= low) & (high is None or column <= high)
        fate[inside] = DEAD
    for condition, kind in ((problem.target, TARGET), (problem.before, DEAD)):
        if condition != FALSE:
            truth = decide(condition, columns, size, budget)
            fate[truth == 1], fate[np.isnan(truth)] = kind, _UNDECIDED
    return fate


def key_weights(counts: Integers, changes: Integers, axes: Sequence[int]) -> tuple[Integers, bool]:
    """Weights that sort states along the axes, and whether they tell all states and successors apart."""
    reach = np.abs(changes).max(axis=0, initial=0)
    weights, weight = [0] * len(axes), 1
    for axis in reversed(axes):
        weights[axis] = (weight + 2**63) % 2**64 - 2**63
        weight *= (int(np.ptp(counts[axis]) if counts.size else 0) + 2 * int(reach[axis]) + 1) | 1
    return np.array(weights, dtype=np.int64), weight < 2**63


def keys_of(counts: Integers, weights: Integers) -> Integers:
    keys = np.zeros(counts.shape[1], dtype=np.int64)
    for column, weight in zip(counts, weights, strict=True):
        keys += column * weight
    return keys


def _ranks(counts: Integers, among: Integers) -> Integers:
    return np.array([np.searchsorted(np.unique(known), column) for column, known in zip(counts, among, strict=True)])


class Links(NamedTuple):
    """The live ones of some states, sorted, with all their jumps. Fields are as in a Projection."""

    counts: Integers
    changes: Integers
    successors: NDArray[np.int32]  # a jump to a state whose condition is in doubt has a code below NOWHERE
    rates: Floats
    error: float
    flawed: Integers  # not 0 at a state whose rates cannot be used, and which has no successors
    chosen: Integers  # where each state stood among those that were given
    doubtful: Flags  # of those that were given, the ones whose condition is in doubt


def link(
    problem: Problem,
    counts: Integers,
    axes: Sequence[int],
    closed_sets: Sequence[Box],
    budget: Budget,
    rate_table: RateTable | None = None,
) -> Links:
    ids, groups = problem.network.ids, jumps(problem)
    if not fits(problem) or counts.min(initial=0) < 0 or counts.max(initial=0) > MAX_COUNT:
        raise ProofError("a count is negative, or too large to list")
    if sorted(axes) != list(range(len(ids))):
        raise ProofError("the axes do not name each species once")
    budget.reserve(counts.shape[1] * bytes_per_state(problem), f"listing {counts.shape[1]:,} states")
    changes = np.array(list(groups), dtype=np.int64).reshape(len(groups), len(ids))

    weights, faithful = key_weights(counts, changes, axes)
    fate = fates(problem, counts, closed_sets, budget)
    live = np.flatnonzero(fate == ESCAPE)
    keys = keys_of(counts, weights)[live]
    # Keys wrap around, and vast steps can make them meet. The ranks of the counts then take their place.
    if ranked := not faithful and len(np.unique(keys)) < len(keys):
        ranks = _ranks(counts[:, live], counts[:, live])
        weights, _ = key_weights(ranks, np.zeros_like(changes), axes)
        keys = keys_of(ranks, weights)
    order = np.argsort(keys, kind="stable")
    keys, counts = keys[order], counts.take(live[order], axis=1)
    if (keys[1:] == keys[:-1]).any():
        raise ProofError("a state is listed twice")

    rates, error, faint, flawed = (rate_table or rates_by_jump)(problem, counts, budget)
    successors = np.full(rates.shape, NOWHERE, dtype=np.int32)
    for row, change in enumerate(changes[:, :, None]):
        budget.checkpoint()
        sources = np.flatnonzero(rates[row])
        if ranked:
            wanted = keys_of(_ranks(counts[:, sources] + change, counts), weights)
        else:
            wanted = keys[sources] + keys_of(change, weights)
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        absent = keys[places] != wanted
        if not faithful:
            absent |= (counts[:, places] != counts[:, sources] + change).any(axis=0)
        places[absent] = fates(problem, counts[:, sources[absent]] + change, closed_sets, budget)
        successors[row, sources] = places
    if faint.any():
        changes, rates = np.vstack([changes, np.zeros_like(changes[:1])]), np.vstack([rates, faint])
        successors = np.vstack([successors, np.where(faint > 0, ESCAPE, NOWHERE).astype(np.int32)])
    successors[:, flawed != 0] = NOWHERE
    return Links(counts, changes, successors, rates, error, flawed, live[order], fate == _UNDECIDED)


def project(
    problem: Problem,
    states: Integers,
    axes: Sequence[int],
    closed_sets: Sequence[Box],
    budget: Budget,
    seeds: Flags | None = None,
    rate_table: RateTable | None = None,
) -> Projection:
    """Of any different states, keep those that the chain can reach through them, from its start or from `seeds`."""
    counts, changes, successors, rates, error, flawed, chosen, undecided = link(
        problem, states, axes, closed_sets, budget, rate_table
    )
    # A seed may be live if its condition is in doubt, and no jump within the projection need lead to it.
    doubtful = states[:, :0] if seeds is None else states[:, seeds & undecided]
    origin = np.array(list(problem.network.initial.values()), dtype=np.int64)[:, None]
    at_origin = (counts == origin).all(axis=0)
    start = int(at_origin.argmax() if at_origin.any() else fates(problem, origin, closed_sets, budget)[0])
    unusable = flawed != 0
    reached = reached_from(successors, at_origin if seeds is None else at_origin | seeds[chosen])
    flaw = _first_flaw(problem, counts, changes, successors, flawed, reached, start, doubtful)
    if flaw is not None:
        successors[successors == _UNDECIDED] = ESCAPE
        start = ESCAPE if start == _UNDECIDED else start
    hopeful = leading_to(successors, unusable | ((successors == TARGET) | (successors == ESCAPE)).any(axis=0))
    kept, traps = reached & hopeful & ~unusable, counts[:, reached & ~hopeful]
    faults = None
    if flaw is not None and flaw.fatal:
        faulty = unusable & (flawed % 8 <= UNDEFINED)
        faults = (rates * ((successors >= 0) & faulty[np.maximum(successors, 0)])).sum(axis=0)[kept]
    if not kept.all():
        # Negative codes index the last entries, which give them back.
        renamed = np.where(kept, np.cumsum(kept) - 1, np.where(unusable, ESCAPE, DEAD))
        renamed = np.append(renamed, [NOWHERE, ESCAPE, DEAD, TARGET]).astype(np.int32)
        counts, rates = counts.compress(kept, axis=1), rates.compress(kept, axis=1)
        successors, start = renamed[successors.compress(kept, axis=1)], int(renamed[start])
    return Projection(counts, changes, successors, rates, error, start, traps, flaw, faults)


def rates_by_jump(problem: Problem, counts: Integers, budget: Budget) -> tuple[Floats, float, Floats, Integers]:
    """Rates by jump, their error, the faint rates, and for a flawed state 8 · its reaction's index + its flaw."""
    network, groups, size = problem.network, jumps(problem), counts.shape[1]
    rates, faint, flawed, error = np.zeros((len(groups), size)), np.zeros(size), np.zeros(size, dtype=np.int64), 0.0
    for row, (change, reactions) in enumerate(groups.items()):
        free = np.ones(size, dtype=bool)
        for column, step in zip(counts, change, strict=True):
            if step < 0:
                free &= column >= -step
        if not (number := int(free.sum())):
            continue
        columns = _Selection(dict(zip(network.ids, counts, strict=True)), free)
        for reaction in reactions:
            budget.checkpoint()
            found = rates_of(reaction.propensity, columns, number, budget)
            rates[row][free] += found.values
            error = max(error, found.error)
            if found.faint is not None:
                # Doubled, so that the sum stays an upper bound however it rounds.
                faint[free] += 2 * found.faint
            if found.flaws is not None:
                code = 8 * network.reactions.index(reaction) + found.flaws.astype(np.int64)
                flawed[free] = np.where(found.flaws > 0, code, flawed[free])
    return rates, error + (len(network.reactions) + 1) * UNIT, faint, flawed


class _Selection(dict[str, Integers]):
    """Some states' counts. A species' are picked out only if a formula reads them."""

    def __init__(self, columns: dict[str, Integers], chosen: Flags) -> None:
        self._columns, self._chosen = columns, chosen

    def __missing__(self, name: str) -> Integers:
        return self.setdefault(name, self._columns[name][self._chosen])


def flaw_among(problem: Problem, counts: Integers, budget: Budget) -> Flaw | None:
    return _worst_flaw(problem, counts, rates_by_jump(problem, counts, budget)[3])


def _worst_flaw(problem: Problem, counts: Integers, flawed: Integers) -> Flaw | None:
    if not (states := np.flatnonzero(flawed)).size:
        return None
    state = states[np.argmin(flawed[states] % 8)]
    index, kind = divmod(int(flawed[state]), 8)
    return Flaw(_named(problem, counts[:, state]), problem.network.reactions[index], FLAWS[kind - 1], kind <= UNDEFINED)


def _named(problem: Problem, state: Integers) -> dict[str, int]:
    return dict(zip(problem.network.ids, state.tolist(), strict=True))


def _first_flaw(
    problem: Problem,
    counts: Integers,
    changes: Integers,
    successors: NDArray[np.int32],
    flawed: Integers,
    reached: Flags,
    start: int,
    doubtful_seeds: Integers,
) -> Flaw | None:
    if (flaw := _worst_flaw(problem, counts, flawed * reached)) is not None:
        return flaw
    undecided = np.argwhere((successors == _UNDECIDED) & reached)
    if undecided.size:
        where = _named(problem, counts[:, undecided[0, 1]] + changes[undecided[0, 0]])
    elif doubtful_seeds.size:
        where = _named(problem, doubtful_seeds[:, 0])
    elif start == _UNDECIDED:
        where = problem.network.initial
    else:
        return None
    return Flaw(where, None, "undefined, or too close to call", False)


def read_counts(data: Any, species: int, budget: Budget) -> Integers:
    """States are stored as a walk: each column of `moves` is taken as many times as `repeats` says."""
    moves, repeats = read_array(data["moves"], np.int64), read_array(data["repeats"], np.int64)
    if repeats.ndim != 1 or moves.shape != (species, len(repeats)) or repeats.min(initial=0) < 0:
        raise ProofError("the list of states has the wrong shape")
    if (size := math.fsum(repeats.astype(float))) > MAX_STATES:
        raise ProofError("the list of states is too long")
    budget.reserve(16 * species * size, f"listing {size:,.0f} states")
    return np.repeat(moves, repeats, axis=1).cumsum(axis=1)


def read_array(data: Any, kind: type[np.generic]) -> Any:
    if not isinstance(data, np.ndarray) or data.dtype != kind or not np.isfinite(data).all():
        raise ProofError(f"expected an array of finite numbers of type {kind.__name__}")
    return np.ascontiguousarray(data)
