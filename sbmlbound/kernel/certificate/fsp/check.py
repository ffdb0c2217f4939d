"""The check of a proof that lists states. docs/methods/states.md gives the argument and the format."""

import math
import pickle
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeVar, cast

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Proof
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, TARGET, Projection, project, read_counts
from sbmlbound.kernel.certificate.fsp.ending import Ending, check_ending
from sbmlbound.kernel.certificate.fsp.floats.rounding import Enclosure
from sbmlbound.kernel.certificate.fsp.methods import exponential, pieces, solves, uniformization
from sbmlbound.kernel.certificate.fsp.remainder import Remainder, check_remainder
from sbmlbound.kernel.certificate.fsp.runaway import chance_after_escape
from sbmlbound.kernel.certificate.shapes import read_integer, read_integers, read_list
from sbmlbound.kernel.certificate.structure.invariant_set import check_closed_sets, check_invariant_set
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Horizon
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Passage

Result = TypeVar("Result")


def check(context: Context, proof: Proof) -> Checked:
    """The result's detail is one Estimate for each fact."""
    measures = read_list(proof["measures"], "the measures")
    if not all(measure in POWERS for measure in measures) or len(set(measures)) < len(measures):
        raise ProofError("a measure is unknown, or stands twice")
    horizons = [read_horizon(text) for text in read_list(proof["horizons"], "the horizons")]
    projection = projection_of(context, proof["states"])

    plain = [horizon for horizon in horizons if projection.start < 0 or horizon == 0]
    found = [_elementary(projection, measure, horizon) for measure in measures for horizon in plain]
    if rest := [horizon for horizon in horizons if projection.start >= 0 and horizon != 0]:
        for estimate in _estimates(context, projection, proof, measures, rest):
            context.budget.checkpoint()
            found.append(estimate)
        if proof["runaway"] is not None:
            chance = chance_after_escape(context, projection, proof["runaway"])
            found = [estimate.discounted(chance) for estimate in found]
    return Checked(proof, tuple(estimate.fact for estimate in found), tuple(found))


def projection_of(context: Context, data: Any) -> Projection:
    def build() -> Projection:
        problem, closed_sets = context.problem, data["dead_ends"]
        boxes = (
            check_closed_sets(problem, check_invariant_set(problem, data["envelope"]), closed_sets)
            if closed_sets
            else ()
        )
        counts = read_counts(data, len(problem.network.species), context.budget)
        return project(problem, counts, read_integers(data["axes"], "the axes"), boxes, context.budget)

    return _remembered(context, "states.listing", data, build)


def remainder_of(context: Context, data: Any) -> Remainder:
    return _remembered(context, "states.remainder", data, lambda: check_remainder(context, data))


def ending_of(context: Context, data: Any) -> Ending:
    return _remembered(context, "states.ending", data, lambda: check_ending(context, data))


def _remembered(context: Context, slot: str, data: Any, compute: Callable[[], Result]) -> Result:
    """Keep the last result. Equal pickles have equal content, so a proof altered in place is checked anew."""
    content = pickle.dumps(data)
    if slot not in context.cache or context.cache[slot][0] != content:
        if slot in context.cache and isinstance(context.cache[slot][1], Projection):
            # Its work refers back to it, so its memory would wait for the collector.
            context.cache[slot][1].work.clear()
        context.cache.pop(slot, None)
        context.cache[slot] = content, compute()
    return cast(Result, context.cache[slot][1])


def _elementary(projection: Projection, measure: Passage, horizon: Horizon) -> Enclosure:
    """The chain stops at once, or the horizon is 0."""
    power = POWERS[measure]
    if projection.start == DEAD and power and measure not in WHOLE:
        if horizon is None:
            return Enclosure(measure, None, math.inf, math.inf, 0.0)
        return Enclosure.of(measure, horizon, horizon**power, horizon**power, Fraction(0))
    if projection.start == TARGET:
        return Enclosure(measure, horizon, float(power == 0), float(power == 0), 0.0)
    settled = projection.start >= 0 or projection.start in (TARGET, DEAD)
    return Enclosure(measure, horizon, 0.0, 0.0, 0.0 if settled else math.inf)


def _estimates(
    context: Context, projection: Projection, proof: Proof, measures: Sequence[Passage], horizons: Sequence[Horizon]
) -> Iterable[Enclosure]:
    method, budget = proof["method"], context.budget
    if method == "solve":
        stored = proof["remainder"]
        remaining = (None, None) if stored is None else remainder_of(context, stored).after_escape(projection)
        solver = solves.read_solver(projection, proof["witnesses"], budget)
        returning = solves.NO_RETURN_BOUND
        if (ending := proof.get("ending")) is not None:
            returning = ending_of(context, ending).after_escape(projection)
        spread = proof.get("spread") is True
        return solves.estimates(projection, solver, measures, horizons, remaining, spread, returning)
    times = [horizon for horizon in horizons if horizon is not None]
    if len(times) < len(horizons):
        raise ProofError("this method needs a horizon")
    if method == "uniformization":
        return uniformization.estimates(
            projection, read_integer(proof["steps"], "the steps", 0), measures, times, budget
        )
    if method == "pieces":
        return pieces.estimates(
            context.problem, projection, read_list(proof["pieces"], "the pieces"), measures, times, budget
        )
    if method == "exponential":
        bits = read_integer(proof["bits"], "the precision")
        return exponential.estimates(context.problem, projection, bits, measures, times, budget)
    raise ProofError(f"unknown method {method!r:.40}")
