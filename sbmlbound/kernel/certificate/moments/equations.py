"""The check of a proof of kind "equations": means that follow exactly, because their moment equations close."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_expectation, read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof, round_down, round_up
from sbmlbound.kernel.certificate.moments.closure import Generator, transforms
from sbmlbound.kernel.certificate.moments.drift import check_drift
from sbmlbound.kernel.certificate.moments.legs import legs_of, roaming
from sbmlbound.kernel.certificate.moments.transform import Transform, precision
from sbmlbound.kernel.certificate.shapes import read_fields, read_integer, read_list
from sbmlbound.kernel.certificate.structure.invariant_set import check_invariant_set
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Monomial, Polynomial, as_polynomial
from sbmlbound.kernel.model.expression import FALSE, Number
from sbmlbound.kernel.model.network import Network
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.rewards import Expectation
from sbmlbound.kernel.model.schedule import DRAWN, Assignment, signals_in
from sbmlbound.kernel.structure.claims import InvariantSet

LEAST_BITS, MOST_BITS = 64, 16_384


def applies(problem: Problem) -> bool:
    """Whether nothing stops the chain, and a schedule does no more than draw its start."""
    schedule = problem.network.schedule
    if problem.target != FALSE or problem.before != FALSE or problem.after is not None:
        return False
    if schedule is None:
        return problem.resting is None or problem.resting.schedule is None
    once = len(schedule.phases) == 1 and schedule.period is None and schedule.end is None
    timed = any(signals_in(reaction.propensity) for reaction in problem.network.reactions)
    return once and problem.resting is None and not schedule.events and not timed


def check(context: Context, proof: Proof) -> Checked:
    problem, budget = context.problem, context.budget
    fields = "kind", "envelope", "resting", "expectations", "horizons", "bits"
    _, envelope, resting, entries, times, bits = read_fields(proof, "a proof by moment equations", *fields)
    expectations = [read_expectation(entry, problem.network.ids) for entry in read_list(entries, "the expectations")]
    horizons = [read_horizon(time) for time in read_list(times, "the horizons")]
    if not applies(problem) or read_integer(bits, "the precision", LEAST_BITS) > MOST_BITS:
        raise ProofError("moment equations take no condition and no events, and a limited precision")
    invariant_set = check_invariant_set(roaming(problem), envelope)
    generator, functions = Generator(legs_of(problem)[-1].problem, invariant_set, budget), []
    for expectation in expectations:
        if (polynomial := as_polynomial(expectation.formula)) is None or expectation.kind == "arrived":
            raise ProofError("moment equations give only the mean of a polynomial, or its integral")
        functions.append(generator.reduced(polynomial))
    images, facts = generator.closure(functions), list[Fact]()
    with precision(bits):
        if problem.resting is None:
            start = _start(problem.network)
        else:
            start = _at_rest(problem, invariant_set, resting, list(images), budget)
        for asked, mean in zip(expectations, transforms(images, start, functions, budget), strict=True):
            facts += _facts(asked, mean, horizons, budget)
    return Checked(proof, tuple(facts), len(images))


def _facts(expectation: Expectation, mean: Transform, horizons: Sequence[Horizon], budget: Budget) -> Iterator[Fact]:
    accumulated = expectation.kind == "accumulated"
    course = mean.integrated() if accumulated else mean
    for horizon in horizons:
        budget.checkpoint()
        if horizon is not None:
            yield Fact(expectation, horizon, *course.at(horizon))
        elif not accumulated and (limit := course.limit()) is not None:
            ends = (limit, limit) if isinstance(limit, float) else (round_down(limit), round_up(limit))
            yield Fact(expectation, None, *ends)


def _start(network: Network) -> Callable[[Monomial], Fraction]:
    drawn = {each.species: each for each in network.schedule.phases[0].reset} if network.schedule else {}
    counts = network.initial
    return lambda monomial: math.prod(
        (_moment(drawn[name], power) if name in drawn else counts[name] ** power for name, power in monomial),
        start=Fraction(1),
    )


def _moment(assignment: Assignment, power: int) -> Fraction:
    """Of a draw, from its factorial moments E X (X − 1) … (X − k + 1)."""
    draw = assignment.draw
    values = [each.value for each in draw.arguments if isinstance(each, Number)] if draw else []
    if draw is None or assignment.value != DRAWN or len(values) < len(draw.arguments) or min(values) < 0:
        raise ProofError("a random start is not a plain draw")
    if draw.kind == "binomial" and (values[0].denominator > 1 or values[1] > 1):
        raise ProofError("a binomial start has a number that is not whole, or a chance above 1")
    total = Fraction(0)
    for k in range(power + 1):
        ways = sum((-1) ** (k - j) * math.comb(k, j) * j**power for j in range(k + 1)) // math.factorial(k)
        factor = {"poisson": 1, "geometric": math.factorial(k), "binomial": math.perm(int(values[0]), k)}[draw.kind]
        total += ways * factor * values[-1] ** k
    return total


def _at_rest(
    problem: Problem, invariant_set: InvariantSet, drift: Any, monomials: Sequence[Monomial], budget: Budget
) -> Callable[[Monomial], Fraction]:
    """A return keeps all moments bounded for all time, so their limits are the moments of the resting state."""
    chain = legs_of(problem)[0].problem
    if None in invariant_set.limits and check_drift(chain, invariant_set, drift, budget).fall is None:
        raise ProofError("the model at rest is not proved to settle")
    generator = Generator(chain, invariant_set, budget)
    functions = [Polynomial(((monomial, Fraction(1)),)) for monomial in monomials]
    means = transforms(generator.closure(functions), _start(chain.network), functions, budget)
    limits = {m: limit for m, mean in zip(monomials, means, strict=True) if isinstance(limit := mean.limit(), Fraction)}
    if len(limits) < len(monomials):
        raise ProofError("a moment at rest is not proved to have a limit")
    return limits.__getitem__
