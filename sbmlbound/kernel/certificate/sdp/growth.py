"""What an escape before the last stage costs, for a mean with no horizon."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from flint import arb

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.sdp.algebra import rational
from sbmlbound.kernel.certificate.sdp.stages import Stage
from sbmlbound.kernel.certificate.structure.generator import Falls, holds, rate_is_sound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE, Number, call
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves

MAX_EXPONENT = 100
# Any number serves to rule out an explosion.
ANY_GROWTH = Fraction(2**80)


def grows_within(
    problem: Problem, invariant_set: InvariantSet, stage: Stage, size: Polynomial, ceiling: Polynomial, budget: Budget
) -> bool:
    """Whether Q size ≤ ceiling throughout a stage, for a linear size. No fall counts whose rate reads time."""
    problem = problem if stage.tested else Problem(problem.network, FALSE)
    varying = {reaction.change for reaction, course in stage.reactions if course is not None}
    worst = tuple(
        r if course is None else replace(r, propensity=call("mul", Number(course.greatest), r.propensity))
        for r, course in stage.reactions
        if r.change not in varying or (size.shift(dict(r.change)) - size).coefficient() > 0
    )
    moves = Moves(replace(problem, network=Network(problem.network.species, worst)), invariant_set.invariants)
    ranges = moves.within(invariant_set.limits)
    sound = all(rate_is_sound(moves, reaction, ranges, budget) for reaction, _ in stage.reactions)
    return sound and holds(moves, ranges, Falls(moves, size, ceiling), budget)


def surcharges(
    problem: Problem,
    invariant_set: InvariantSet,
    stages: Sequence[Stage],
    lyapunov: Polynomial | None,
    rates: Sequence[Sequence[Fraction]],
    budget: Budget,
) -> list[Polynomial]:
    """For each stage, a bound on the time until the last one, plus what the Lyapunov function ℓ gains on average.

    Each stage but the last has rates c and d, with Qℓ ≤ c ℓ + d. Without ℓ, it is only proved that nothing explodes.
    """
    limits = dict(zip(problem.network.ids, invariant_set.limits, strict=True))
    size = lyapunov or Polynomial.linear({name: 1 for name, limit in limits.items() if limit is None})
    # From any time of the stage at hand, ℓ has a mean of at most factor · ℓ + constant when the last stage begins.
    factor, constant, charges = Fraction(1), Fraction(0), [Polynomial()]
    for index in reversed(range(len(stages) - 1)):
        stage = stages[index]
        c, d = (ANY_GROWTH, ANY_GROWTH) if lyapunov is None else rates[index]
        if min(c, d) < 0 or not grows_within(problem, invariant_set, stage, size, size * c + d, budget):
            raise ProofError("the counts are not proved to grow slowly enough before the schedule's last phase")
        if lyapunov is not None:
            gain = Fraction(1)
            for monomial, value in size.substitute(stages[index + 1].reset).terms:
                if monomial and (weight := size.coefficient(monomial)):
                    gain = max(gain, value / weight)
                else:
                    constant += factor * value * (_limit(limits[monomial[0][0]]) if monomial else 1)
            factor *= gain * _exponential(c * stage.span)
            constant += factor * d * stage.span
        charges.append(size * (factor - 1) + constant + (stages[-1].start - stage.start))
    return charges[::-1]


def _limit(limit: int | None) -> int:
    if limit is None:
        raise ProofError("the Lyapunov function gives no weight to a species that has no limit")
    return limit


def _exponential(exponent: Fraction) -> Fraction:
    if exponent > MAX_EXPONENT:
        raise ProofError("the counts may grow too fast before the schedule's last phase")
    mantissa, power = arb(rational(exponent)).exp().upper().man_exp()
    return int(mantissa) * Fraction(2) ** int(power)
