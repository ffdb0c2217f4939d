"""How fast a weighted sum of counts can grow, in every power at once.

With steps δ of w·x, the *tilted drift* is D(x) = Σ rate · (e^δ − 1). Then Q e^(w·x) = D e^(w·x), and for each p ≥ 1 the
size s = p + w·x has Q s^p ≤ p s^(p−1) D. So one linear inequality on D bounds all moments.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.encoding import read_fraction, read_horizon
from sbmlbound.kernel.certificate.moments.magnitude import magnitude
from sbmlbound.kernel.certificate.shapes import read_fields, read_integers, read_list
from sbmlbound.kernel.certificate.structure.generator import Falls, holds, rate_is_sound
from sbmlbound.kernel.certificate.structure.lyapunov import beyond_caps
from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.constraints import constraint_of, narrow
from sbmlbound.kernel.exact.intervals import Ranges, enclose
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.exact.signs import formula_is_nonnegative
from sbmlbound.kernel.exact.transcendental import End, Span, enclose_function
from sbmlbound.kernel.model.expression import ZERO, Call, Count, Expression, call, subtract
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Horizon, Problem
from sbmlbound.kernel.model.schedule import DRAWN, ELAPSED, TIME, Assignment, Event, Phase, Schedule, signals_in
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves, intersect

MAX_FLOORS = 6
# e^δ − 1 is rounded up to so many bits, beyond twice those that δ is small by.
STEP_BITS = 12
CONSTANT = Schedule((Phase(Fraction(0)),))


class Course(NamedTuple):
    """A reaction with a sound rate that reads no time. Its true rate is that times a factor between these."""

    reaction: Reaction
    least: Fraction = Fraction(1)
    greatest: End = Fraction(1)


class Growth(NamedTuple):
    """In one phase, D ≤ rate · w·x + rise. Its reset takes the size's p-norm N to at most gain N + shift + noise p."""

    rate: Fraction
    rise: Fraction
    gain: Fraction
    shift: Fraction
    noise: Fraction


@dataclass(frozen=True)
class Drift:
    weights: Mapping[str, Fraction]  # positive, and for each species with no limit
    floors: Mapping[str, int]  # a count below this stands for this in the size, so that no event raises the size
    schedule: Schedule
    until: Horizon  # nothing is claimed after this
    growth: Mapping[Phase, Growth]
    # In the last phase, D ≤ −fall wherever w·x > reach.
    fall: Fraction | None
    reach: Fraction
    wait: Fraction | None  # at least the mean time to stop, from every live state


class Chain:
    """One leg within a checked invariant set: all that a claim about its tilted drift is made of."""

    def __init__(self, problem: Problem, invariant_set: InvariantSet, until: Horizon, budget: Budget) -> None:
        self.moves, self.budget = Moves(problem, invariant_set.invariants), budget
        self.invariant_set, self.ranges = invariant_set, self.moves.within(invariant_set.limits)
        self.schedule = schedule = problem.network.schedule or CONSTANT
        if until is None and schedule.period is not None:
            raise ProofError("a schedule that repeats bounds no moment for all time")
        if schedule.end is not None and (until is None or until > schedule.end):
            raise ProofError("the schedule is not known for so long")
        self.floors: dict[str, int] = {}
        for event in schedule.events:
            self._lay_floors(event)
        self.phases = [phase for phase in schedule.phases if until is None or phase.start <= until]
        ends = [*(phase.start for phase in self.phases[1:]), until]
        ends = [until if schedule.period and i >= schedule.repeat_from else end for i, end in enumerate(ends)]
        self.until = until
        self._flows: Mapping[Phase, Mapping[str, Span]] | None = None
        self._is_sound = cache(lambda reaction: rate_is_sound(self.moves, reaction, self.ranges, budget))
        self.courses = [tuple(self._courses(phase, end)) for phase, end in zip(self.phases, ends, strict=True)]

    def _lay_floors(self, event: Event) -> None:
        """An event may lower a count, or set it to at most its floor."""
        box: Ranges | None = self.ranges
        if event.delay is not None:
            raise ProofError("an event has a delay")
        if event.early and not signals_in(event.trigger):
            box = narrow(constraint_of(event.trigger), self.ranges)
        for each in event.assignments if box is not None else ():
            assert box is not None
            value = (
                each.draw.arguments[0]
                if each.draw and each.draw.kind == "binomial" and each.value == DRAWN
                else each.value
            )
            if self.ranges[each.species][1] is not None:
                continue
            if not signals_in(value) and isinstance(most := enclose(value, box)[1], Fraction):
                self.floors[each.species] = max(self.floors.get(each.species, 0), math.ceil(most))
            elif not _is_at_most(value, each.species, box):
                raise ProofError(f"the event '{event.id}' may raise '{each.species}' again and again")
        self.floors = {name: floor for name, floor in self.floors.items() if floor > 0}
        if len(self.floors) > MAX_FLOORS:
            raise ProofError("events raise too many species")

    def _courses(self, phase: Phase, end: Horizon) -> Iterator[Course]:
        for reaction in self.moves.problem.network.reactions if end != phase.start else ():
            if signals_in(reaction.propensity):
                yield from self._timed(reaction, phase, end)
            else:
                # Where a rate is negative, the chain takes it to be 0.
                clipped = replace(reaction, propensity=call("max", ZERO, reaction.propensity))
                yield Course(reaction if self._is_sound(reaction) else clipped)

    def _timed(self, reaction: Reaction, phase: Phase, end: Horizon) -> list[Course]:
        # Only a schedule needs these, and they are slow to import.
        from sbmlbound.kernel.certificate.moments.signals import flow_spans, split
        from sbmlbound.kernel.exact.course import spelled_out

        rate = spelled_out(reaction.propensity, phase)
        clocks = {TIME.species: (phase.start, end), ELAPSED.species: (0, None if end is None else end - phase.start)}
        if self._flows is None and self.until is not None and signals_in(rate) - clocks.keys():
            self._flows = flow_spans(self.schedule, self.until, self.budget)
        ranges = {**self.ranges, **clocks, **(self._flows or {}).get(phase, {})}
        # A sum counts term by term if no term is negative, as in a basal rate plus one that is induced.
        for terms in ([rate.arguments] if isinstance(rate, Call) and rate.function == "add" else []) + [(rate,)]:
            parts = [
                (replace(reaction, propensity=steady), *span) for steady, span in (split(t, ranges) for t in terms)
            ]
            if all(self._is_sound(part) and (least >= 0 or len(parts) == 1) for part, least, _ in parts):
                return [Course(part, Fraction(max(least, 0)), max(most, Fraction(0))) for part, least, most in parts]
        raise ProofError(f"the rate of '{reaction.id}' reads time, and may be negative")

    def claims(
        self, courses: Sequence[Course], weights: Mapping[str, Fraction], ceiling: Polynomial, ranges: Ranges
    ) -> Iterator[tuple[Ranges | None, Falls]]:
        """D ≤ ceiling on a box, in parts. Near its floor, a species is not counted on to lower the size."""
        for choice in itertools.product((False, True), repeat=len(self.floors)):
            box: Ranges | None = ranges
            low = set(itertools.compress(self.floors, choice))
            for name, floor in self.floors.items():
                edge = floor + max([0, *(-step for _, step in self.moves.changing[name])])
                box = intersect(box, name, 0, edge) if name in low else intersect(box, name, edge + 1)
            steps = []
            for reaction, least, greatest in courses:
                change = ((name, max(step, 0) if name in low else step) for name, step in reaction.change)
                tilt = _tilt(sum((weights.get(name, Fraction(0)) * step for name, step in change), Fraction(0)))
                if isinstance(factor := greatest if tilt > 0 else least, float):
                    raise ProofError(f"the rate of '{reaction.id}' has no bound that holds for all that time")
                steps.append((reaction, Polynomial.constant(tilt * factor)))
            yield box, Falls(self.moves, steps, ceiling)

    def holds(
        self, courses: Sequence[Course], weights: Mapping[str, Fraction], ceiling: Polynomial, box: Ranges
    ) -> bool:
        return all(holds(self.moves, *claim, self.budget) for claim in self.claims(courses, weights, ceiling, box))

    def across(
        self, reset: Sequence[Assignment], weights: Mapping[str, Fraction]
    ) -> tuple[Fraction, Fraction, Fraction]:
        """The gain, shift and noise of a reset."""
        after, noise = {name: Polynomial.linear({name: 1}) for name in weights}, Fraction(0)
        for each in (each for each in reset if each.species in weights):
            value = sure = self._affine(each.value, {DRAWN.species: (0, None)}) + 1
            if each.draw is not None:
                share, mean = value.coefficient(((DRAWN.species, 1),)), self._affine(each.draw.arguments[0], {}) + 1
                if each.draw.kind == "geometric":
                    if mean.degree:
                        raise ProofError("the mean of a geometric draw reads a count that has no limit")
                    noise, mean = noise + weights[each.species] * share * mean.coefficient(), Polynomial()
                noise += weights[each.species] * share * (each.draw.kind == "poisson")
                value = value.substitute({DRAWN.species: mean})
                sure = value if each.draw.kind == "binomial" else sure  # only its n is never passed
            # An event at the same instant may restore the count from before the reset, just where that is higher.
            own = sure.coefficient(((each.species, 1),))
            after[each.species] = value + after[each.species] * (
                max(Fraction(0), 1 - own) if self.schedule.events else 0
            )
        total = sum((after[name] * weight for name, weight in weights.items()), Polynomial())
        gains = [value / weights[monomial[0][0]] for monomial, value in total.terms if monomial]
        lift = sum(weights[name] * floor for name, floor in self.floors.items()) if reset else 0
        return max([Fraction(1), *gains]), total.coefficient() + lift, noise

    def _affine(self, formula: Expression, more: Ranges) -> Polynomial:
        size = None if signals_in(formula) - more.keys() else magnitude(formula, {**self.ranges, **more})
        if size is None or size.degree > 1:
            raise ProofError("a reset may raise a count faster than in proportion")
        return size


def _is_at_most(value: Expression, name: str, box: Ranges) -> bool:
    """Whether a value, rounded up, is at most this count."""
    if isinstance(value, Call) and value.function in ("floor", "ceil"):
        return _is_at_most(value.arguments[0], name, box)
    return not signals_in(value) and formula_is_nonnegative(subtract(Count(name), value), box)


def _tilt(step: Fraction) -> Fraction:
    """At least e^step − 1."""
    if not step:
        return step
    grain = 2 ** (STEP_BITS + 2 * max(0, step.denominator.bit_length() - step.numerator.bit_length()))
    return Fraction(math.ceil((enclose_function("exp", (step, step))[1] - 1) * grain), grain)


def check_drift(problem: Problem, invariant_set: InvariantSet, data: Any, budget: Budget) -> Drift:
    ids, limits = problem.network.ids, invariant_set.limits
    entries, end, pairs, back, wait = read_fields(data, "a drift", "weights", "until", "growth", "return", "wait")
    listed = [read_fraction(entry) for entry in read_list(entries, "the weights", len(ids))]
    if any(weight < 0 or (limit is None and not weight) for weight, limit in zip(listed, limits, strict=True)):
        raise ProofError("a weight is negative, or a species with no limit has none")
    weights, until = {name: weight for name, weight in zip(ids, listed, strict=True) if weight}, read_horizon(end)
    chain, size = Chain(problem, invariant_set, until, budget), Polynomial.linear(weights)
    if any(
        each.species in weights and chain.ranges[each.species][1] is not None
        for event in chain.schedule.events
        for each in event.assignments
    ):
        raise ProofError("a species with a limit has a weight, and an event sets it")

    growth: dict[Phase, Growth] = {}
    proved = set()
    for phase, courses, pair in zip(
        chain.phases, chain.courses, read_list(pairs, "the growth", len(chain.phases)), strict=True
    ):
        rate, rise = map(read_fraction, pair)
        known = (courses, rate, rise) in proved
        if min(rate, rise) < 0 or not (known or chain.holds(courses, weights, size * rate + rise, chain.ranges)):
            raise ProofError("the counts are not proved to grow so slowly")
        proved.add((courses, rate, rise))
        claimed = Growth(rate, rise, *chain.across(phase.reset, weights))
        growth[phase] = Growth(*map(max, claimed, growth.get(phase, claimed)))

    fall, reach = None, Fraction(0)
    if back is not None:
        listed_caps, text = read_fields(back, "the return", "caps", "fall")
        caps, fall = read_integers(listed_caps, "the caps", len(ids), 0), read_fraction(text)
        if fall <= 0 or until is not None or chain.floors or growth[chain.phases[-1]].rate:
            raise ProofError("a return needs a positive fall, and a last phase that lasts and has no growth")
        for name, region in beyond_caps(chain.moves, invariant_set, caps):
            if not chain.holds(chain.courses[-1], weights, Polynomial.constant(-fall), region):
                raise ProofError(f"the counts are not proved to fall where '{name}' is above its cap")
        reach = size.at({n: cap if limit is None else limit for n, cap, limit in zip(ids, caps, limits, strict=True)})
    if wait is not None:
        if problem.network.schedule is not None or until is not None:
            raise ProofError("a bound on the wait takes no schedule and no end")
        wait = check_uniform_bound(problem, invariant_set, wait, budget)
    return Drift(weights, chain.floors, chain.schedule, until, growth, fall, reach, wait)
