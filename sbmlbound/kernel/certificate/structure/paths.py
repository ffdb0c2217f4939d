"""Paths of firings with provably positive rates, and finite sets of states that cannot be left."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.exact.constraints import constraint_of, narrow
from sbmlbound.kernel.exact.cutting import Cuts
from sbmlbound.kernel.exact.intervals import enclose, truth
from sbmlbound.kernel.exact.signs import formula_is_positive
from sbmlbound.kernel.model.expression import Count, Expression, call, number, replace_counts
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.moves import point

Counts: TypeAlias = dict[str, int]

MAX_PIECES = 2_000


def fired(counts: Counts, reactions: Sequence[Reaction], times: int = 1) -> Counts:
    after = dict(counts)
    for reaction in reactions:
        for name, step in reaction.change:
            after[name] += times * step
    return after


def can_repeat(problem: Problem, counts: Counts, block: Sequence[Reaction], times: int, budget: Budget) -> bool:
    """Whether the block of firings can happen `times` times in a row, each firing from a live state."""
    stride = fired(dict.fromkeys(counts, 0), block)
    for reaction in block:
        budget.checkpoint()
        # Counts are linear in the number of the round, so they are least in the first round or the last.
        for name, step in reaction.change:
            if counts[name] + step + min(0, (times - 1) * stride[name]) < 0:
                return False
        formulas = (_along(f, counts, stride) for f in (reaction.propensity, problem.target, problem.before))
        if not _fires_in_all_rounds(*formulas, times=times):
            return False
        counts = fired(counts, [reaction])
    return True


def _along(formula: Expression, counts: Counts, stride: Counts) -> Expression:
    def in_round(count: Count) -> Expression:
        first, step = number(counts[count.species]), stride[count.species]
        return call("add", first, call("mul", number(step), Count("round"))) if step else first

    return replace_counts(formula, in_round)


def _fires_in_all_rounds(rate: Expression, *stops: Expression, times: int) -> bool:
    stopped = constraint_of(call("or", *stops))
    cuts = Cuts({"round": (0, times - 1)})
    for rounds in itertools.islice(cuts, MAX_PIECES):
        if narrow(stopped, rounds) is not None or not formula_is_positive(rate, rounds):
            ends = [point({"round": end}) for end in rounds["round"] if end is not None]
            if any(narrow(stopped, end) is not None or enclose(rate, end)[0] <= 0 for end in ends):
                return False
            if not cuts.cut(rounds, ["round"]):
                return False
    return cuts.finished


def is_trapped(problem: Problem, counts: Counts, size: int, budget: Budget) -> bool:
    """Whether at most `size` states can follow from this one, none of which counts as reaching the target."""
    seen, pending = {tuple(counts.values())}, [counts]
    while pending:
        budget.checkpoint()
        counts = pending.pop()
        if truth(problem.before, point(counts)):
            continue
        if truth(problem.target, point(counts)) is not False:
            return False
        for after in _possible_successors(problem, counts):
            if after is None:
                return False
            if (key := tuple(after.values())) not in seen:
                seen.add(key)
                pending.append(after)
        if len(seen) > size:
            return False
    return True


def _possible_successors(problem: Problem, counts: Counts) -> Iterator[Counts | None]:
    """None stands for a rate that may be negative or undefined."""
    here = point(counts)
    for reaction in problem.network.reactions:
        if all(counts[name] + step >= 0 for name, step in reaction.change):
            low, high = enclose(reaction.propensity, here)
            if low < 0:
                yield None
            elif high > 0:
                yield fired(counts, [reaction])
