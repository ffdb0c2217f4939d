"""Proofs that a rate is not negative at any reachable count, wherever it is defined."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property

from sbmlbound.kernel.exact.constraints import AtMost, Constraint, all_of, constraint_of, narrow
from sbmlbound.kernel.exact.emptiness import is_empty
from sbmlbound.kernel.exact.intervals import Ranges
from sbmlbound.kernel.exact.polynomial import Polynomial, TooLargeError, Variables, as_ratio
from sbmlbound.kernel.exact.signs import formula_is_nonnegative
from sbmlbound.kernel.model.expression import FALSE, ONE, ZERO, Call, Expression, call, species_in
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.conservation import conservation_laws, falling_sums
from sbmlbound.kernel.structure.limits import find_limits
from sbmlbound.kernel.structure.moves import Moves
from sbmlbound.language.forms import is_plainly_nonnegative

MAX_OVERSHOOT = 100
# Conservation laws take more than linear time to find.
MAX_SPECIES = 300


def _factors(rate: Expression) -> Iterator[Expression]:
    """Formulas whose product has the sign of the rate."""
    match rate:
        case Call("mul", parts):
            for part in parts:
                yield from _factors(part)
        case Call("div", (top, bottom)):
            yield from _factors(top)
            if not is_plainly_nonnegative(bottom):
                yield from _factors(bottom)
        case _:
            yield rate


def _doubtful_factors(rate: Expression) -> list[Expression]:
    return [factor for factor in _factors(rate) if not is_plainly_nonnegative(factor)]


def is_never_negative(rate: Expression, ranges: Ranges | None = None) -> bool:
    """On a box of counts; by default, at all counts."""
    signed, ranges = call("mul", ONE, *_factors(rate)), ranges or dict.fromkeys(species_in(rate), (0, None))
    return formula_is_nonnegative(signed, ranges) or _has_positive_terms(rate)


def _has_positive_terms(formula: Expression) -> bool:
    """Whether it expands to a ratio with no negative term, as 1 − X^2.5/(K + X^2.5) does."""
    variables = Variables()
    ratio = as_ratio(variables.put_in(formula))
    if ratio is None or not all(map(is_plainly_nonnegative, variables.formulas.values())):
        return False
    return all(value > 0 for each in ratio for _, value in each.terms)


class Invariants:
    def __init__(self, network: Network, rates: Sequence[Expression]) -> None:
        """The linear factors of `rates` are tried as invariants, beside the conservation laws."""
        self._network = network
        self._start = network.initial
        self._changing: dict[str, list[Reaction]] = {name: [] for name in self._start}
        for reaction in network.reactions:
            for name, _ in reaction.change:
                self._changing[name].append(reaction)
        factors = dict.fromkeys(factor for rate in rates for factor in _doubtful_factors(rate))
        limits = {factor: constraint_of(call("ge", factor, ZERO)) for factor in factors}
        self._barriers = {factor: limit for factor, limit in limits.items() if self._is_barrier(limit)}

    def has_barriers(self, rate: Expression) -> bool:
        """Whether each factor that could be negative is an invariant by itself."""
        return all(factor in self._barriers for factor in _doubtful_factors(rate))

    def keep_nonnegative(self, rate: Expression) -> bool:
        doubtful = [factor for factor in _doubtful_factors(rate) if factor not in self._barriers]
        if not doubtful or len(self._start) > MAX_SPECIES:
            return not doubtful
        return is_never_negative(rate, self._box) or all(
            is_never_negative(factor, self._box)
            or is_empty(all_of((constraint_of(call("gt", ZERO, factor)), self._region)), self._box)
            for factor in doubtful
        )

    @cached_property
    def _region(self) -> Constraint:
        return all_of((self._moves.live, *self._barriers.values()))

    @cached_property
    def _moves(self) -> Moves:
        network = self._network
        conserved = conservation_laws(network)
        sums = [*conserved, *(tuple(-weight for weight in law) for law in conserved)]
        return Moves(Problem(network, FALSE), [*sums, *falling_sums(network, added=range(len(network.species)))])

    @cached_property
    def _box(self) -> Ranges:
        box = self._moves.within(find_limits(self._moves))
        return narrow(self._region, box) or box

    def _is_barrier(self, limit: Constraint) -> bool:
        """Whether a linear factor, such as N − X − Y, stays non-negative because every step past 0 has rate 0."""
        if not isinstance(limit, AtMost) or not limit.weights:
            return False
        weights = dict(limit.weights)
        level = sum(weight * self._start[name] for name, weight in limit.weights)
        rises = [
            (sum(weights.get(name, 0) * step for name, step in reaction.change), reaction.propensity)
            for reaction in {each.id: each for name in weights for each in self._changing[name]}.values()
        ]
        spacing = math.gcd(*(rise for rise, _ in rises))
        return level <= limit.bound and all(
            rise <= MAX_OVERSHOOT
            and all(
                _vanishes(rate, weights, edge)
                for edge in range(limit.bound - rise + 1, limit.bound + 1)
                if (edge - level) % spacing == 0
            )
            for rise, rate in rises
        )


def _vanishes(rate: Expression, weights: dict[str, int], level: int) -> bool:
    """Whether the rate is 0, or undefined, wherever the weighted sum of counts has this level."""
    (name, pivot), *others = weights.items()
    solved = Polynomial.linear({other: Fraction(-weight, pivot) for other, weight in others}, Fraction(level, pivot))
    try:
        return any(not ratio[0].substitute({name: solved}) for ratio in map(as_ratio, _factors(rate)) if ratio)
    except TooLargeError:
        return False
