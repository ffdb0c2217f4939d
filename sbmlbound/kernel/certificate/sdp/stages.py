"""A schedule as a row of stages. Each has reactions of its own, and is entered through an affine reset.

A random draw is a stage too, which takes no real time: births or deaths that have its distribution after one unit.
So is each *prelude* that comes before the clock starts: the chain at rest, and the wait for a first condition.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal, TypeAlias

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.sdp.courses import TICKS, Course, follow, separated
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.course import Moment, spelled_out
from sbmlbound.kernel.exact.intervals import enclose_if_defined, truth
from sbmlbound.kernel.exact.polynomial import Polynomial, as_polynomial
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.expression import FALSE, ONE, Call, Count, Expression, Number, call, species_in
from sbmlbound.kernel.model.network import Network, Reaction
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.rewards import Expectation, Subject
from sbmlbound.kernel.model.schedule import DRAWN, Assignment, Phase, Schedule

MAX_CUTS, MAX_ROUNDINGS = 200, 16

# The new value of some species, in the old counts. No coefficient is negative, so no value is.
Reset: TypeAlias = Mapping[str, Polynomial]


@dataclass(frozen=True)
class Stage:
    start: Fraction
    length: Fraction | None  # None if it lasts for ever. V then reads no time
    reset: Reset = field(default_factory=dict)
    reactions: tuple[tuple[Reaction, Course | None], ...] = ()  # the rate is the propensity times the course
    tested: bool = True  # between the resets of one instant, no condition is
    first: int = 0  # its first tick
    prelude: Literal["resting", "waiting"] | None = None

    @property
    def span(self) -> Fraction:
        """The time for which its reactions run, if V reads that."""
        return self.length or Fraction(not self.tested and bool(self.reactions))

    @property
    def last(self) -> int:
        return self.first + (TICKS - 1 if self.span else 0)

    def roundings(self) -> Iterator[list[tuple[Fraction, Reset]]]:
        """For each fractional part that the reset's values may have, its outcomes with their chances."""
        for parts in itertools.product(*map(_fractional_parts, self.reset.values())):
            neighbours = [
                [(chance, (name, value - part + up)) for up, chance in enumerate((1 - part, part)) if chance]
                for (name, value), part in zip(self.reset.items(), parts, strict=True)
            ]
            yield [
                (math.prod((chance for chance, _ in picks), start=Fraction(1)), dict(pair for _, pair in picks))
                for picks in itertools.product(*neighbours)
            ]


def _fractional_parts(value: Polynomial) -> list[Fraction]:
    common = math.lcm(*(coefficient.denominator for monomial, coefficient in value.terms if monomial))
    return [(value.coefficient() + Fraction(n, common)) % 1 for n in range(min(common, MAX_ROUNDINGS + 1))]


def stages_of(network: Network, horizon: Horizon, budget: Budget) -> list[Stage]:
    """Raise ProofError for a schedule that the SDP does not take."""
    if (schedule := network.schedule) is None:
        return [replace(_constant(network), length=horizon)]
    if schedule.events:
        raise ProofError(f"the SDP takes no event that a count triggers, such as '{schedule.events[0].id}'")
    if horizon is None and (schedule.period is not None or schedule.end is not None):
        raise ProofError("the SDP needs a horizon, since the schedule has no last phase")
    if horizon is not None and schedule.end is not None and horizon >= schedule.end:
        raise ProofError("the SDP needs a horizon within the part of the schedule that is known")
    return _in_a_row(_stages(network, schedule, horizon, budget))


def stages_for(problem: Problem, subject: Subject, horizon: Horizon, budget: Budget) -> list[Stage]:
    """With their preludes. A limit in time has the chain at rest as its only stage."""
    network, after, settles = problem.network, problem.after, is_limit(subject, horizon)
    if network.schedule is not None or (problem.resting is not None and problem.resting.schedule is not None):
        if settles or not problem.starts_plainly:
            raise ProofError("the SDP takes no steady state and no late clock in a model that changes with time")
        if horizon is None and subject not in ("mean", "probability"):
            raise ProofError(
                "the SDP needs a horizon for a variance, a formula or --conditional, if the model changes with time"
            )
    # The coordinates and the invariants of every stage are measured from one origin.
    if problem.resting is not None and problem.resting.initial != network.initial:
        raise ProofError("the SDP needs the model at rest to have the initial counts of the model itself")
    if settles:
        if problem != Problem(network, FALSE):
            raise ProofError("the SDP takes a steady state only from the model's own start, with no condition")
        return [replace(_constant(network), prelude="resting")]
    preludes = [] if problem.resting is None else [replace(_constant(problem.resting), prelude="resting")]
    if after is not None and (preludes or not truth(after, network.start)):
        preludes.append(replace(_constant(network), prelude="waiting"))
    return _in_a_row([*preludes, *stages_of(network, horizon, budget)])


def is_limit(subject: Subject, horizon: Horizon) -> bool:
    return isinstance(subject, Expectation) and subject.kind == "final" and horizon is None


def _constant(network: Network) -> Stage:
    return Stage(Fraction(0), None, {}, tuple((reaction, None) for reaction in network.reactions))


def _in_a_row(stages: Iterable[Stage]) -> list[Stage]:
    row: list[Stage] = []
    for stage in stages:
        row.append(replace(stage, first=row[-1].last + 1 if row else 0))
    return row


def _stages(network: Network, schedule: Schedule, horizon: Horizon, budget: Budget) -> Iterator[Stage]:
    within = itertools.takewhile(lambda cut: horizon is None or cut[0] <= horizon, schedule.cuts())
    if len(cuts := list(itertools.islice(within, MAX_CUTS + 1))) > MAX_CUTS:
        raise ProofError(f"the SDP takes at most {MAX_CUTS} changes of the schedule before the horizon")
    moment = Moment()
    for (start, phases), end in zip(cuts, [*(time for time, _ in cuts[1:]), horizon], strict=True):
        reset: Reset = {}
        instant = Stage(start, Fraction(0), tested=False)
        for index, assignments in enumerate(phase.reset for phase in phases if phase.reset):
            if reset or start == index == 0:
                yield replace(instant, reset=reset)
            reset, draws = _read_reset(assignments)
            if draws:
                yield replace(instant, reset=reset, reactions=tuple((reaction, None) for reaction in draws))
                reset = {}
        if end == start:
            yield Stage(start, Fraction(0), reset)
            return
        terms = [term for reaction in network.reactions for term in _terms(reaction, phases[-1])]
        factors = list(dict.fromkeys(factor for _, factor in terms if factor is not None))
        if end is None and factors:
            raise ProofError("the SDP needs a horizon, since the rates never stop changing")
        courses: dict[Expression | None, Course] = {}
        try:
            for phase in phases if end is not None else ():
                moment = moment.entering(phase)
            if end is not None:
                found, moment = follow(moment, end, factors, budget)
                courses = dict(zip(factors, found, strict=True))
        except UndefinedError:
            raise ProofError(
                f"the SDP cannot follow the rates from time {float(start):g} on: a factor that reads time may be "
                "negative or undefined, or turns too often"
            ) from None
        length = None if end is None else end - start
        yield Stage(start, length, reset, tuple((reaction, courses.get(factor)) for reaction, factor in terms))


def _terms(reaction: Reaction, phase: Phase) -> Iterator[tuple[Reaction, Expression | None]]:
    try:
        terms = separated(_folded(spelled_out(reaction.propensity, phase)))
    except UndefinedError:
        raise ProofError(
            f"the SDP needs rates that part into factors of time and factors of counts, unlike that of '{reaction.id}'"
        ) from None
    for index, (factor, plain) in enumerate(terms):
        name = f"{reaction.id}, term {index + 1}" if index else reaction.id
        yield replace(reaction, id=name, propensity=plain), factor


def _folded(formula: Expression) -> Expression:
    """With exact constants worked out, and with the branch that a constant takes."""
    if not isinstance(formula, Call):
        return formula
    parts = tuple(map(_folded, formula.arguments))
    if formula.function == "if" and isinstance(parts[0], Number):
        return parts[1 if parts[0].value else 2]
    formula = Call(formula.function, parts)
    span = None if species_in(formula) else enclose_if_defined(formula, {})
    return Number(span[0]) if span and span[0] == span[1] and isinstance(span[0], Fraction) else formula


def _read_reset(assignments: Sequence[Assignment]) -> tuple[Reset, list[Reaction]]:
    reset, draws = {}, []
    for assignment in assignments:
        value, draw = _read_draw(assignment) if assignment.draw else (as_polynomial(_folded(assignment.value)), None)
        if value is None or value.degree > 1 or any(coefficient < 0 for _, coefficient in value.terms):
            raise ProofError(
                f"the SDP cannot take the value that '{assignment.species}' is set to. It takes a constant plus "
                "positive multiples of counts, and draws with a constant mean or chance"
            )
        reset[assignment.species] = value
        draws += [draw] if draw else []
    if math.prod(len(_fractional_parts(value)) for value in reset.values()) > MAX_ROUNDINGS:
        raise ProofError(f"the SDP takes resets whose values have at most {MAX_ROUNDINGS} fractional parts")
    return reset, draws


def _read_draw(assignment: Assignment) -> tuple[Polynomial | None, Reaction | None]:
    """The count to start from, and the reaction that makes the draw."""
    assert assignment.draw is not None
    name, kind, arguments = assignment.species, assignment.draw.kind, list(map(_folded, assignment.draw.arguments))
    value, constant = as_polynomial(_folded(assignment.value)), arguments[-1]
    if value is None or not isinstance(constant, Number) or constant.value < 0:
        return None, None
    rest = value - Polynomial.linear({DRAWN.species: 1})

    def reaction(step: int, *factors: Expression) -> Reaction:
        return Reaction(f"the draw of {name}", "", ((name, step),), call("mul", *factors))

    if kind == "poisson" and DRAWN.species not in rest.species:
        return rest, reaction(1, constant)
    if kind == "geometric" and not rest:
        return rest, reaction(1, call("ln", Number(1 + constant.value)), call("add", ONE, Count(name)))
    if kind == "binomial" and not rest and 0 < constant.value <= 1:
        return as_polynomial(arguments[0]), reaction(-1, call("ln", Number(1 / constant.value)), Count(name))
    return None, None


def assigned_in(stages: Sequence[Stage]) -> list[str]:
    return sorted({name for stage in stages for name in stage.reset})


def hull(problem: Problem, stages: Sequence[Stage]) -> Problem:
    """A problem with every firing that some stage allows, and in which what is ever reset moves freely.

    So its invariants give no weight to such a species. It keeps the schedule, which says where the chain may start.
    A state is live in it if it is so in any stage.
    """
    problem = Problem(problem.network, FALSE) if stages[0].prelude == "resting" else roaming(problem, stages)
    if problem.network.schedule is None and stages[0].prelude != "resting":
        return problem
    reactions = [
        # Whatever the sign of its factor of time, a term can only fire where the rest is not 0.
        reaction if course is None else replace(reaction, propensity=call("mul", *[reaction.propensity] * 2))
        for stage in stages
        for reaction, course in stage.reactions
    ]
    reactions += [Reaction("a reset", "", ((name, step),), ONE) for name in assigned_in(stages) for step in (1, -1)]
    return replace(problem, network=replace(problem.network, reactions=tuple(dict.fromkeys(reactions))))


def roaming(problem: Problem, stages: Sequence[Stage]) -> Problem:
    """With a plain start. If the clock starts late, it stops only where neither the wait nor the passage goes on."""
    if problem.after is None or not any(stage.prelude == "waiting" for stage in stages):
        return Problem(problem.network, problem.target, problem.before)
    return Problem(problem.network, call("and", problem.after, call("or", problem.target, problem.before)))


def alone(problem: Problem, stage: Stage) -> Problem:
    """The chain of a stage in which no rate reads time."""
    network = Network(problem.network.species, tuple(r for r, _ in stage.reactions))
    if stage.prelude is None:
        return Problem(network, problem.target, problem.before)
    return Problem(network, problem.after if stage.prelude == "waiting" and problem.after else FALSE)
