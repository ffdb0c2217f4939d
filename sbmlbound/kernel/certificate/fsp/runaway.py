"""A bound on the chance of the target after an escape, for counts that tend to grow without end.

Let the *height* be a weighted sum of counts, and let the target lie below some level. If ratio^height does not rise on
average at any live state from that level up, the chain falls below the level from a height h with a chance of at most
ratio^(h − level).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, Projection
from sbmlbound.kernel.certificate.shapes import read_fields, read_integer, read_integers
from sbmlbound.kernel.certificate.structure.generator import Falls, holds, rate_is_sound
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.constraints import all_of, at_most
from sbmlbound.kernel.exact.emptiness import is_empty
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import Number, call, number
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.moves import Moves

# With these, heights fit in 64 bits, and powers of the ratio stay short.
MAX_TOTAL_WEIGHT = MAX_RISE = 1000


def _lowest_escape(projection: Projection, weights: Sequence[int]) -> int:
    """The least height just after an escape. A faint jump may be any jump, or none."""
    heights, rises = np.array(weights) @ projection.counts, projection.changes @ np.array(weights)
    rises = np.where(projection.changes.any(axis=1), rises, rises.min())
    rows, sources = np.nonzero(projection.successors == ESCAPE)
    return int((heights[sources] + rises[rows]).min(initial=2**62))


class Runaway(NamedTuple):
    weights: tuple[int, ...]
    level: int
    ratio: Fraction

    def after_escape(self, projection: Projection) -> Fraction:
        # The ratio is at most exp(ratio − 1), and so at most 2^(1.44 (ratio − 1)).
        height = _lowest_escape(projection, self.weights) - self.level
        return Fraction(1, 2 ** max(0, min(math.floor(Fraction(144, 100) * (1 - self.ratio) * height), 1000)))


def chance_after_escape(context: Context, projection: Projection, data: Any) -> Fraction:
    return check_runaway(context, data, Fraction(0)).after_escape(projection)


def check_runaway(context: Context, data: Any, decay: Fraction) -> Runaway:
    """From the level up, ratio^height falls on average at `decay` times its value, or faster."""
    stored, weights, level, ratio = read_fields(data, "the runaway", "envelope", "weights", "level", "ratio")
    problem, budget, ids = context.problem, context.budget, context.problem.network.ids
    weights, level, ratio = (
        read_integers(weights, "weights", len(ids), 0),
        read_integer(level, "a level"),
        read_fraction(ratio),
    )
    if not 0 < ratio < 1 or ratio.denominator > 2**64 or not 0 < sum(weights) <= MAX_TOTAL_WEIGHT:
        raise ProofError("the ratio or the weights of a runaway are out of range")
    invariant_set, named = check_invariant_set(problem, stored), dict(zip(ids, weights, strict=True))
    moves, high = Moves(problem, invariant_set.invariants), at_most({name: -w for name, w in named.items()}, -level)
    if not is_empty(all_of((moves.arrived, high)), moves.everywhere):
        raise ProofError("the target is not proved to lie below the level of a runaway")

    tilted, ranges = (
        Moves(_tilted(problem, named, level, ratio), invariant_set.invariants),
        moves.within(invariant_set.limits),
    )
    sound = all(rate_is_sound(tilted, reaction, ranges, budget) for reaction in tilted.problem.network.reactions)
    falls = Falls(tilted, -Polynomial.linear(named), Polynomial.constant(-decay))
    if not sound or not holds(tilted, ranges, falls, budget):
        raise ProofError("counts are not proved to run away")
    return Runaway(weights, level, ratio)


def _tilted(problem: Problem, weights: dict[str, int], level: int, ratio: Fraction) -> Problem:
    """A chain that stops below the level, in which the height drifts at −Q(ratio^height) / ratio^height."""
    reactions = []
    for reaction in problem.network.reactions:
        if abs(rise := sum(weights[name] * step for name, step in reaction.change)) > MAX_RISE:
            raise ProofError("a jump is too long for a runaway")
        factor = Number((1 - ratio**rise) / rise if rise else Fraction(1))
        reactions.append(replace(reaction, propensity=call("mul", factor, reaction.propensity)))
    low = call("gt", number(level), Polynomial.linear(weights).to_expression())
    return Problem(
        replace(problem.network, reactions=tuple(reactions)), problem.target, call("or", problem.before, low)
    )
