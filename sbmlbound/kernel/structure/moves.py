"""Where one firing can take the live states of a box. The check relies on this."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from sbmlbound.kernel.exact.constraints import AllOf, AtMost, Constraint, all_of, at_most, constraint_of, narrow
from sbmlbound.kernel.exact.emptiness import is_empty
from sbmlbound.kernel.exact.intervals import Ranges, enclose, truth
from sbmlbound.kernel.exact.polynomial import as_ratio
from sbmlbound.kernel.exact.signs import is_nonnegative
from sbmlbound.kernel.model.expression import Call, Count, Expression, Number, species_in
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem


def intersect(ranges: Ranges | None, name: str, low: int, high: int | None = None) -> Ranges | None:
    if ranges is None:
        return None
    old_low, old_high = ranges[name]
    low, high = max(low, old_low), old_high if high is None else high if old_high is None else min(high, old_high)
    return None if high is not None and low > high else {**ranges, name: (low, high)}


def unblocked(reaction: Reaction, ranges: Ranges | None) -> Ranges | None:
    for name, step in reaction.change:
        if step < 0:
            ranges = intersect(ranges, name, -step)
    return ranges


def shifted(ranges: Ranges, change: Iterable[tuple[str, int]]) -> Ranges:
    moved = dict(ranges)
    for name, step in change:
        low, high = ranges[name]
        moved[name] = low + step, None if high is None else high + step
    return moved


def point(counts: dict[str, int]) -> Ranges:
    return {name: (count, count) for name, count in counts.items()}


def _factors(expression: Expression) -> Iterator[Expression]:
    if isinstance(expression, Call) and expression.function in ("mul", "div"):
        for part in expression.arguments[: 1 if expression.function == "div" else None]:
            yield from _factors(part)
    else:
        yield expression


def _is_monotone(expression: Expression) -> bool:
    if isinstance(expression, Call):
        return expression.function in ("add", "mul") and all(map(_is_monotone, expression.arguments))
    return not isinstance(expression, Number) or expression.value >= 0


def never_positive(rate: Expression, ranges: Ranges) -> bool:
    low, high = enclose(rate, ranges)
    if high <= 0 or low > 0 or _is_monotone(rate):
        return high <= 0
    if ratio := as_ratio(rate):
        return is_nonnegative(-ratio[0], ranges) and is_nonnegative(ratio[1], ranges)
    return False


class Moves:
    """A problem, with invariants that the caller has proved. Only a reaction with a positive rate can fire."""

    def __init__(self, problem: Problem, invariants: Iterable[Sequence[int]] = ()) -> None:
        self.problem = problem
        self.ids, self.start = problem.network.ids, problem.network.initial
        self.everywhere: Ranges = dict.fromkeys(self.ids, (0, None))
        self.invariants: tuple[AtMost, ...] = tuple(self._inequality(weights) for weights in invariants)
        running = constraint_of(problem.target, False), constraint_of(problem.before, False)
        self.live: AllOf = all_of((*running, *self.invariants))

    def _inequality(self, weights: Sequence[int]) -> AtMost:
        named = {name: weight for name, weight in zip(self.ids, weights, strict=True) if weight}
        return at_most(named, sum(weight * self.start[name] for name, weight in named.items()))

    @cached_property
    def arrived(self) -> Constraint:
        """Met by every reachable state that counts as reaching the target."""
        problem = self.problem
        return all_of((constraint_of(problem.target), constraint_of(problem.before, False), *self.invariants))

    @cached_property
    def changing(self) -> dict[str, list[tuple[Reaction, int]]]:
        """For each species, the reactions that change it, with their steps."""
        found: dict[str, list[tuple[Reaction, int]]] = {name: [] for name in self.ids}
        for reaction in self.problem.network.reactions:
            for name, step in reaction.change:
                found[name].append((reaction, step))
        return found

    @cached_property
    def stopping(self) -> list[Reaction]:
        """The reactions that change a count that the target reads. No other leads from a live state into it."""
        read = species_in(self.problem.target)
        return [r for r in self.problem.network.reactions if any(name in read for name, _ in r.change)]

    @cached_property
    def starts_stopped(self) -> bool:
        problem = self.problem
        return any(truth(condition, problem.network.start) for condition in (problem.target, problem.before))

    @cached_property
    def outright(self) -> Ranges:
        """A box around the live states that needs no induction."""
        return narrow(self.live, self.everywhere) or self.everywhere

    def within(self, limits: Sequence[int | None]) -> Ranges:
        return {name: (0, limit) for name, limit in zip(self.ids, limits, strict=True)}

    def sources(self, reaction: Reaction, ranges: Ranges | None) -> Ranges | None:
        """A box around the live states of `ranges` from which the reaction can fire, or None."""
        ranges = unblocked(reaction, ranges)
        for factor in _factors(reaction.propensity):
            if isinstance(factor, Count):
                ranges = intersect(ranges, factor.species, 1)
        ranges = None if ranges is None else narrow(self.live, ranges)
        return None if ranges is None or never_positive(reaction.propensity, ranges) else ranges

    def image(self, reaction: Reaction, ranges: Ranges | None) -> Ranges | None:
        """A box around the states to which the reaction leads from the live states of `ranges`, or None."""
        sources = self.sources(reaction, ranges)
        return None if sources is None else shifted(sources, reaction.change)

    def crosses(self, reaction: Reaction, name: str, ranges: Ranges) -> bool:
        """False if the reaction leads from no live state of the box to a live state that is outside it on this axis."""
        (low, high), step = ranges[name], dict(reaction.change)[name]
        if (high is None) if step > 0 else (low <= 0):
            return False
        edge = (high - step + 1, high) if step > 0 and high is not None else (low, low - step - 1)
        image = self.image(reaction, intersect(ranges, name, *edge))
        return image is not None and narrow(self.live, image) is not None

    def arrives(self, reaction: Reaction, ranges: Ranges) -> bool:
        """False if the reaction leads from no live state of the box into the target."""
        return not is_empty(self.arrived, self.arrivals(reaction, ranges))

    def arrivals(self, reaction: Reaction, ranges: Ranges) -> Ranges | None:
        """A box around the states of the target to which the reaction leads from the live states of `ranges`."""
        image = self.image(reaction, ranges)
        if image is None or (image := narrow(self.arrived, image)) is None:
            return None
        # The rate may be 0 wherever the target is one firing away.
        return self.image(reaction, shifted(image, ((name, -step) for name, step in reaction.change)))

    def limit_holds(self, name: str, ranges: Ranges) -> bool:
        """One step of the induction over all limits at once."""
        limit, outright = ranges[name][1], self.outright[name][1]
        if limit is None or (outright is not None and outright <= limit):
            return True
        return not any(step > 0 and self.crosses(reaction, name, ranges) for reaction, step in self.changing[name])

    def reads(self, reaction: Reaction) -> frozenset[str]:
        """The species that decide whether a reaction can fire."""
        return species_in(reaction.propensity).union(name for name, step in reaction.change if step < 0)
