"""Proofs about the generator Q at all live states of a box, which may be endless."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import TypeAlias

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.exact.constraints import AtMost, narrow
from sbmlbound.kernel.exact.cutting import Cuts
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.majorants import WeightedRates, settle_branches
from sbmlbound.kernel.exact.polynomial import Polynomial, as_polynomial
from sbmlbound.kernel.exact.signs import doubtful_species, formula_is_nonnegative, is_nonnegative
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.structure.moves import Moves, intersect, unblocked

MAX_BOXES = 3_000

# A try at one box: None if the claim is proved there, or else the axes that are worth cutting.
BoxProof: TypeAlias = Callable[[Ranges], set[str] | None]


class NotProvedError(Exception):
    """Cutting did not settle a claim. It may be true or false."""


def resisting_boxes(moves: Moves, ranges: Ranges | None, attempt: BoxProof, budget: Budget) -> Iterator[Ranges]:
    """Prove a claim at all live states of a box, or raise NotProvedError. Each box is shown before it is cut."""
    if ranges is None:
        return
    conditions = species_in(moves.problem.target) | species_in(moves.problem.before)
    ties = [{n for n, _ in p.weights} if isinstance(p, AtMost) else conditions for p in moves.live.parts]
    cuts = Cuts(ranges)
    for whole in itertools.islice(cuts, MAX_BOXES):
        budget.checkpoint()
        box = narrow(moves.live, whole)
        if box is None or (axes := attempt(box)) is None:
            continue
        yield box
        # If nothing else is left, the box may turn out to hold no live state.
        if not cuts.cut(box, axes) and not cuts.cut(box, set[str]().union(*ties)):
            raise NotProvedError
    if not cuts.finished:
        raise NotProvedError


def holds(moves: Moves, ranges: Ranges | None, attempt: BoxProof, budget: Budget) -> bool:
    try:
        for _ in resisting_boxes(moves, ranges, attempt, budget):
            pass
    except NotProvedError:
        return False
    return True


def rate_is_sound(moves: Moves, reaction: Reaction, ranges: Ranges | None, budget: Budget) -> bool:
    """Whether the rate is defined and not negative at every live state of the box where it is not blocked."""

    def attempt(box: Ranges) -> set[str] | None:
        return None if formula_is_nonnegative(reaction.propensity, box) else set(species_in(reaction.propensity))

    return holds(moves, unblocked(reaction, ranges), attempt, budget)


@lru_cache(maxsize=4096)
def _unguarded(reaction: Reaction) -> tuple[tuple[str, int], ...]:
    """The counts that a firing needs, but for which the formula of its rate is not already 0."""
    needs = [(name, -step) for name, step in reaction.change if step < 0]
    rate = as_polynomial(reaction.propensity)
    if rate is None:
        return tuple(needs)
    return tuple((name, n) for name, n in needs if n > rate.degree or any(rate.substitute({name: k}) for k in range(n)))


class Falls:
    """The claim Q function ≤ ceiling, for rates that are sound. Call it on a box.

    In place of a function, each reaction may come with the step that its rate is multiplied by.
    """

    def __init__(
        self, moves: Moves, function: Polynomial | Iterable[tuple[Reaction, Polynomial]], ceiling: Polynomial
    ) -> None:
        self._ceiling, steps = ceiling, function
        if isinstance(steps, Polynomial):
            steps = [(r, _step(steps, dict(r.change))) for r in moves.problem.network.reactions]
        self._steps = [(r, step, _unguarded(r), as_polynomial(r.propensity) is None) for r, step in steps if step]
        self._sums: dict[tuple[Expression | None, ...], WeightedRates] = {}

    is_centred = False
    doubtful = staticmethod(doubtful_species)

    def __call__(self, box: Ranges) -> set[str] | None:
        rates: list[Expression | None] = []
        blocking: set[str] = set()
        for reaction, step, needs, may_branch in self._steps:
            short = {name for name, count in needs if box[name][0] < count}
            rate = settle_branches(reaction.propensity, box) if may_branch else reaction.propensity
            if short and any(intersect(box, name, count) is None for name, count in needs):
                rates.append(None)
            elif short and is_nonnegative(-step, box):
                # A fall that may be blocked is not counted on, and a rise that may be blocked is counted in full.
                rates.append(None)
                blocking |= short
            elif short and not (is_nonnegative(step, box) and formula_is_nonnegative(rate, box)):
                return short
            else:
                rates.append(rate)
                blocking |= short
        key = tuple(rates)
        if (total := self._sums.get(key)) is None:
            pairs = [(r, entry[1]) for r, entry in zip(rates, self._steps, strict=True) if r is not None]
            total = self._sums[key] = WeightedRates(pairs)
        majorant = total.majorant(box, self.is_centred)
        doubtful = set[str]() if majorant is None else self.doubtful(self._ceiling - majorant, box)
        return None if doubtful is None else doubtful | blocking | total.approximated


def _step(function: Polynomial, change: dict[str, int]) -> Polynomial:
    touched = Polynomial(tuple(term for term in function.terms if any(name in change for name, _ in term[0])))
    return touched.shift(change) - touched
