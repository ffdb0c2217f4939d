"""A Lyapunov function for the last phase, and how far it can grow until then."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.phases.draws import greatest
from sbmlbound.kernel.certificate.phases.jumps import split_rate
from sbmlbound.kernel.certificate.phases.run import schedule_of
from sbmlbound.kernel.certificate.shapes import read_fields, read_list
from sbmlbound.kernel.certificate.structure.generator import Falls, holds, rate_is_sound
from sbmlbound.kernel.certificate.structure.lyapunov import check_lyapunov, read_lyapunov
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import has_factorial, spelled_out
from sbmlbound.kernel.exact.intervals import enclose, enclose_if_defined
from sbmlbound.kernel.exact.polynomial import Polynomial, as_polynomial
from sbmlbound.kernel.exact.transcendental import End, enclose_function
from sbmlbound.kernel.model.expression import Expression, Number, call, species_in
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.schedule import DRAWN, ELAPSED, TIME, Assignment, Phase
from sbmlbound.kernel.structure.claims import InvariantSet, Lyapunov
from sbmlbound.kernel.structure.moves import Moves

# The ranges of TIME and of ELAPSED.
Clocks = tuple[tuple[Fraction, Fraction | None], tuple[Fraction, Fraction | None]]


@dataclass(frozen=True)
class Drift:
    lyapunov: Lyapunov
    # From any time on, the function's mean grows at most to `factor` times its value, plus `offset`.
    factor: Fraction
    offset: Fraction

    def after_escape(self, corner: Mapping[str, int]) -> Fraction:
        return self.factor * self.lyapunov.linear.at(corner) + self.offset


def span_of(formula: Expression, clocks: Clocks, counts: Any) -> tuple[Fraction, End]:
    """Of a factor that reads time, which must not be negative."""
    ranges = {TIME.species: clocks[0], ELAPSED.species: clocks[1], **counts}
    usable = species_in(formula) <= ranges.keys() and not has_factorial(formula)
    if not usable or (span := enclose_if_defined(formula, ranges)) is None or span[0] < 0:
        raise ProofError("a rate that reads time has no bounds that hold for all time")
    return Fraction(span[0]), span[1]


def at_worst(problem: Problem, phase: Phase, times: tuple[Fraction, Fraction | None], linear: Polynomial) -> Problem:
    """With no schedule: reactions that raise the function are as fast as they ever are then, and the rest as slow."""
    clocks = times, (times[0] - phase.start, None if times[1] is None else times[1] - phase.start)
    reactions = []
    for reaction in problem.network.reactions:
        rises = linear.shift(dict(reaction.change)).coefficient() > linear.coefficient()
        rate, varying = split_rate(spelled_out(reaction.propensity, phase))
        if varying is not None:
            end = span_of(varying, clocks, dict.fromkeys(problem.network.ids, (0, None)))[rises]
            if isinstance(end, float) or enclose(rate, dict.fromkeys(problem.network.ids, (0, None)))[0] < 0 == end:
                raise ProofError("a rate that reads time has no bounds that hold for all time")
            rate = call("mul", Number(end), rate)
        reactions.append(replace(reaction, propensity=rate))
    return replace(problem, network=Network(problem.network.species, tuple(reactions)))


def check_drift(problem: Problem, invariant_set: InvariantSet, data: Any, since: Fraction, budget: Budget) -> Drift:
    """Until the last phase, and in it until `since`, Q ℓ ≤ a ℓ + b."""
    schedule, (function, growth) = schedule_of(problem), read_fields(data, "the drift", "function", "growth")
    if schedule.events or schedule.period is not None:
        raise ProofError("a Lyapunov function serves only a schedule that ends, with no event that a count triggers")
    linear = read_lyapunov(function, problem.network.ids).linear
    lyapunov = check_lyapunov(
        at_worst(problem, schedule.phases[-1], (since, None), linear), invariant_set, function, budget
    )

    factor, offset = Fraction(1), Fraction(0)
    ends = [*(phase.start for phase in schedule.phases[1:]), since]
    for phase, end, pair in zip(schedule.phases, ends, read_list(growth, "the growth", len(ends)), strict=True):
        stretch, shift = _across(phase.reset, linear)
        factor, offset = factor * stretch, offset * stretch + shift
        if end > phase.start:
            rate, rise = map(read_fraction, pair)
            if min(rate, rise) < 0 or not grows_within(
                problem, invariant_set, linear, phase, end, (rate, rise), budget
            ):
                raise ProofError("the Lyapunov function is not proved to grow so slowly before the last phase")
            exponent = rate * (end - phase.start)
            stretch = Fraction(enclose_function("exp", (exponent, exponent))[1])
            factor, offset = factor * stretch, (offset + rise * (end - phase.start)) * stretch
    return Drift(lyapunov, factor, offset)


def grows_within(
    problem: Problem,
    invariant_set: InvariantSet,
    linear: Polynomial,
    phase: Phase,
    end: Fraction,
    pair: tuple[Fraction, Fraction],
    budget: Budget,
) -> bool:
    moves = Moves(at_worst(problem, phase, (phase.start, end), linear), invariant_set.invariants)
    ranges = moves.within(invariant_set.limits)
    sound = all(rate_is_sound(moves, reaction, ranges, budget) for reaction in moves.problem.network.reactions)
    return sound and holds(moves, ranges, Falls(moves, linear, linear * pair[0] + pair[1]), budget)


def _across(reset: tuple[Assignment, ...], linear: Polynomial) -> tuple[Fraction, Fraction]:
    """The function's mean after a reset is at most the first number times its value before, plus the second."""
    weights = {monomial[0][0]: weight for monomial, weight in linear.terms if monomial}
    after = Polynomial.linear({name: w for name, w in weights.items() if name not in [a.species for a in reset]})
    for assignment in reset:
        value, draw = _above(assignment.value), assignment.draw
        share = value.pop(DRAWN.species, Fraction(0))
        bound = Polynomial.linear({name: part for name, part in value.items() if name}) + value[""]
        if draw is not None:
            size = _above(draw.arguments[0])
            if draw.kind != "binomial" and len(size) > 1:
                raise ProofError("the mean of a draw reads a count")
            # This also holds for the outcomes that are not followed.
            top = size.pop("") if draw.kind == "binomial" else greatest(draw.kind, float(size.pop("")))
            bound += (Polynomial.linear(size) + top) * share
        after += bound * weights.get(assignment.species, 0)
    if not after.species <= weights.keys():
        raise ProofError("a reset reads a count that the Lyapunov function does not")
    ratios = [weight / weights[monomial[0][0]] for monomial, weight in after.terms if monomial]
    return max([Fraction(1), *ratios]), after.at(dict.fromkeys(weights, 0))


def _above(formula: Expression) -> dict[str, Fraction]:
    """Coefficients, none negative, of an affine function above a value's upper neighbour. The constant has no name."""
    if (polynomial := as_polynomial(formula)) is None or polynomial.degree > 1:
        raise ProofError("a reset is not affine in the counts")
    terms = {monomial[0][0] if monomial else "": weight for monomial, weight in polynomial.terms if weight > 0}
    return terms | {"": Fraction(math.ceil(terms.get("", 0)) + 1)}
