"""Bounds on the time that an escaped path takes if it arrives, in a chain where other paths never do."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.fsp.chain.projection import Projection
from sbmlbound.kernel.certificate.fsp.core import core_of
from sbmlbound.kernel.certificate.fsp.methods.solves import Return
from sbmlbound.kernel.certificate.fsp.remainder import Remainder, check_remainder, from_cycles
from sbmlbound.kernel.certificate.fsp.runaway import Runaway, check_runaway
from sbmlbound.kernel.certificate.shapes import read_integers
from sbmlbound.kernel.certificate.structure.invariant_set import check_closed_sets, check_invariant_set
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE, TRUE, Count, call, number
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import Box, Lyapunov


@dataclass(frozen=True)
class Ending:
    """The remainder bounds E[τ; τ < ∞] and E[τ²; τ < ∞], and so does its product with a runaway's chance."""

    remainder: Remainder
    runaway: Runaway | None = None

    def after_escape(self, projection: Projection) -> Return:
        chance = Fraction(1) if self.runaway is None else self.runaway.after_escape(projection)
        return chance, self.remainder.after_escape(projection)


def stopping(problem: Problem, closed_sets: tuple[Box, ...]) -> Problem:
    """Its target is every way for a path to end. A path that arrives has the same passage time here."""
    ends = [problem.target, *([problem.before] if problem.before != FALSE else [])]
    for box in closed_sets:
        ranges = list(zip(map(Count, problem.network.ids), box, strict=True))
        sides = [call("ge", count, number(low)) for count, (low, _) in ranges if low]
        sides += [call("ge", number(high), count) for count, (_, high) in ranges if high is not None]
        ends.append(call("and", *sides) if sides else TRUE)
    return Problem(problem.network, call("or", *ends))


def check_ending(context: Context, data: Any) -> Ending:
    problem, budget = context.problem, context.budget
    invariant_set = check_invariant_set(problem, data["envelope"])
    ended = Context(stopping(problem, check_closed_sets(problem, invariant_set, data["dead_ends"])), budget)
    if "runaway" not in data:
        return Ending(check_remainder(ended, data, traps=True))

    # Each moment counts only by the bound on the chance of arriving, so a high excursion counts for 1 / decay at most.
    if not (decay := read_fraction(data["decay"])) > 0:
        raise ProofError("the decay of a runaway is not positive")
    runaway = check_runaway(context, data["runaway"], decay)
    if any(limit is None and not weight for limit, weight in zip(invariant_set.limits, runaway.weights, strict=True)):
        raise ProofError("a runaway gives no weight to a species that has no limit")
    caps = tuple(max(0, runaway.level) if limit is None else limit for limit in invariant_set.limits)
    core = core_of(ended, invariant_set, caps, read_integers(data["axes"], "the axes"), traps=True)
    cycles = from_cycles(
        problem.network.ids, Lyapunov(caps, Polynomial.constant(1 / decay)), core, data["witnesses"], budget
    )
    return Ending(Remainder(cycles.ids, cycles.mean, cycles.mean * cycles.mean * 2), runaway)
