"""The mean rate of change of the counts at single states: the evidence from which a Lyapunov function is guessed."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from operator import mul
from typing import NamedTuple, TypeAlias

from sbmlbound.kernel.exact.constraints import narrow
from sbmlbound.kernel.exact.intervals import Ranges, enclose
from sbmlbound.kernel.exact.polynomial import Polynomial, as_ratio
from sbmlbound.kernel.model.expression import Expression, species_in
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.kernel.structure.moves import Moves, point

State: TypeAlias = tuple[int, ...]

# Stands for infinity on an endless axis.
FAR = 2**56
# A rate that is not a polynomial is rounded to this many bits.
RATE_BITS = 40


class MeanChange(NamedTuple):
    """All in units of 1 / `scale`."""

    net: tuple[int, ...]  # Q applied to each count
    rates: tuple[int, ...]
    scale: int

    def of(self, weights: Sequence[int]) -> Fraction:
        return Fraction(sum(map(mul, weights, self.net)), self.scale)

    def falls(self, weights: Sequence[int]) -> bool:
        return sum(map(mul, weights, self.net)) < 0


class MeanChanges:
    def __init__(self, moves: Moves) -> None:
        self._moves = moves
        position = {name: index for index, name in enumerate(moves.ids)}
        reactions = moves.problem.network.reactions
        self.changes = [[(position[name], step) for name, step in reaction.change] for reaction in reactions]
        # With a range of parameters, what adds molecules is as fast as it can be, and the rest as slow.
        self._rates = [_compile(r.propensity, position, sum(step for _, step in r.change) > 0) for r in reactions]
        self._known: dict[State, MeanChange | None] = {}

    def at(self, state: State) -> MeanChange | None:
        """None if the state is not live, or has a rate that is of no use."""
        if state not in self._known:
            live = narrow(self._moves.live, point(dict(zip(self._moves.ids, state, strict=True)))) is not None
            self._known[state] = self._flow(state) if live else None
        return self._known[state]

    def _flow(self, state: State) -> MeanChange | None:
        fractions = [
            rate(state) if all(state[index] + step >= 0 for index, step in change) else (0, 1)
            for rate, change in zip(self._rates, self.changes, strict=True)
        ]
        if any(top < 0 or not bottom for top, bottom in fractions):
            return None
        scale = math.lcm(*(bottom for _, bottom in fractions))
        rates = tuple(top * (scale // bottom) for top, bottom in fractions)
        net = [0] * len(state)
        for rate, change in zip(rates, self.changes, strict=True):
            for index, step in change:
                net[index] += rate * step
        return MeanChange(tuple(net), rates, scale)

    def steepest(self, weights: Sequence[int], box: Ranges, *, thorough: bool) -> State | None:
        """A live state of the box where the weighted sum rises fast, found one axis at a time."""
        for name in self._moves.ids:
            low, high = box[name]
            if low == high:
                continue
            options = [
                (flow.of(weights) if (flow := self.at(self._corner(narrowed))) else -math.inf, narrowed)
                for count in (_ladder(low, high) if thorough else [low])
                if (narrowed := narrow(self._moves.live, {**box, name: (count, count)})) is not None
            ]
            if not options:
                return None
            _, box = max(options, key=lambda option: option[0])
        return self._corner(box) if self.at(self._corner(box)) else None

    def _corner(self, box: Ranges) -> State:
        return tuple(box[name][0] for name in self._moves.ids)


def _ladder(low: int, high: int | None) -> list[int]:
    top = low + FAR if high is None else high
    return [*(count for count in (low, low + 1, low + 4, low + 16, 2 * low + 100, 4 * low + 2000) if count < top), top]


def _rounded(value: Fraction) -> tuple[int, int]:
    shift = min(max(0, RATE_BITS + value.denominator.bit_length() - value.numerator.bit_length()), 1000)
    return (value.numerator << shift) // value.denominator, 1 << shift


def _compile_polynomial(polynomial: Polynomial, position: dict[str, int]) -> Callable[[State], tuple[int, int]]:
    scale = math.lcm(*(value.denominator for _, value in polynomial.terms))
    terms = [(int(v * scale), [position[name] for name, n in m for _ in range(n)]) for m, v in polynomial.terms]
    return lambda state: (sum(math.prod([state[i] for i in factors], start=value) for value, factors in terms), scale)


def _compile(rate: Expression, position: dict[str, int], fastest: bool) -> Callable[[State], tuple[int, int]]:
    """A function that gives the rate's numerator and denominator. The latter is 0 where the rate has no value."""
    ratio = as_ratio(rate)
    if ratio is not None and ratio[1].degree == 0:
        return _compile_polynomial(ratio[0], position)

    names = sorted(species_in(rate))

    @cache
    def at(*counts: int) -> tuple[int, int]:
        named = dict(zip(names, counts, strict=True))
        if ratio is not None and (bottom := ratio[1].at(named)):
            return _rounded(ratio[0].at(named) / bottom)
        end = enclose(rate, point(named))[fastest and is_uncertain(rate)]
        return _rounded(min(end, Fraction(2**2000))) if isinstance(end, Fraction) else (0, 0)

    return lambda state: at(*(state[position[name]] for name in names))
