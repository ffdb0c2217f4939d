"""The check of a proof that lists states. docs/states.md gives the argument and the format."""

import math
import pickle
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, TypeVar, cast, get_args

from sbmlbound.budget import OutOfMemoryError
from sbmlbound.certificate.checker import Checker
from sbmlbound.certificate.encoding import read_horizon
from sbmlbound.certificate.envelope import check_dead_ends, check_envelope
from sbmlbound.certificate.facts import Checked, Measure, Proof
from sbmlbound.certificate.shapes import read_integer, read_integers, read_list
from sbmlbound.certificate.states import exponential, pieces, solves, uniformization
from sbmlbound.certificate.states.listing import DEAD, TARGET, Listing, list_states, read_counts
from sbmlbound.certificate.states.remainder import Remainder, check_remainder
from sbmlbound.certificate.states.rounding import Estimate
from sbmlbound.certificate.states.runaway import chance_after_escape
from sbmlbound.errors import ProofError
from sbmlbound.network.question import Horizon

Result = TypeVar("Result")


def check(checker: Checker, proof: Proof) -> Checked:
    """The result's detail is one Estimate for each fact."""
    try:
        return _check(checker, proof)
    except MemoryError:
        raise OutOfMemoryError("checking the listed states needs more memory than there is") from None


def _check(checker: Checker, proof: Proof) -> Checked:
    measures = read_list(proof["measures"], "the measures")
    if not all(measure in get_args(Measure) for measure in measures) or len(set(measures)) < len(measures):
        raise ProofError("a measure is unknown, or stands twice")
    horizons = [read_horizon(text) for text in read_list(proof["horizons"], "the horizons")]
    listing = listing_of(checker, proof["states"])
    if listing.flaw is not None and listing.flaw.fatal:
        raise ProofError(f"a rate is {listing.flaw.reason} at a state that the chain can reach")

    plain = [horizon for horizon in horizons if listing.start < 0 or horizon == 0]
    found = [_elementary(listing, measure, horizon) for measure in measures for horizon in plain]
    if rest := [horizon for horizon in horizons if listing.start >= 0 and horizon != 0]:
        for estimate in _estimates(checker, listing, proof, measures, rest):
            checker.budget.checkpoint()
            found.append(estimate)
        if proof["runaway"] is not None:
            chance = chance_after_escape(checker, listing, proof["runaway"])
            found = [estimate.discounted(chance) for estimate in found]
    return Checked(proof, tuple(estimate.fact for estimate in found), tuple(found))


def listing_of(checker: Checker, data: Any) -> Listing:
    def build() -> Listing:
        problem, dead_ends = checker.problem, data["dead_ends"]
        boxes = check_dead_ends(problem, check_envelope(problem, data["envelope"]), dead_ends) if dead_ends else ()
        counts = read_counts(data, len(problem.network.species), checker.budget)
        return list_states(problem, counts, read_integers(data["axes"], "the axes"), boxes, checker.budget)

    return _remembered(checker, "states.listing", data, build)


def remainder_of(checker: Checker, data: Any) -> Remainder:
    return _remembered(checker, "states.remainder", data, lambda: check_remainder(checker, data))


def _remembered(checker: Checker, slot: str, data: Any, compute: Callable[[], Result]) -> Result:
    """Keep the last result. Equal pickles have equal content, so a proof altered in place is checked anew."""
    content = pickle.dumps(data)
    if slot not in checker.cache or checker.cache[slot][0] != content:
        if slot in checker.cache and isinstance(checker.cache[slot][1], Listing):
            # Its work refers back to it, so its memory would wait for the collector.
            checker.cache[slot][1].work.clear()
        checker.cache.pop(slot, None)
        checker.cache[slot] = content, compute()
    return cast(Result, checker.cache[slot][1])


def _elementary(listing: Listing, measure: Measure, horizon: Horizon) -> Estimate:
    """The chain stops at once, or the horizon is 0."""
    timed = measure != "probability"
    if listing.start == DEAD and timed and horizon is None:
        return Estimate(measure, None, math.inf, math.inf, 0.0)
    if listing.start == DEAD and timed and horizon is not None:
        value = horizon if measure == "mean" else horizon**2
        return Estimate.of(measure, horizon, value, value, Fraction(0))
    if listing.start == TARGET and not timed:
        return Estimate(measure, horizon, 1.0, 1.0, 0.0)
    settled = listing.start >= 0 or listing.start in (TARGET, DEAD)
    return Estimate(measure, horizon, 0.0, 0.0, 0.0 if settled else math.inf)


def _estimates(
    checker: Checker, listing: Listing, proof: Proof, measures: Sequence[Measure], horizons: Sequence[Horizon]
) -> Iterable[Estimate]:
    method, budget = proof["method"], checker.budget
    if method == "solve":
        stored = proof["remainder"]
        remaining = (None, None) if stored is None else remainder_of(checker, stored).after_escape(listing)
        solver = solves.read_solver(listing, proof["witnesses"], budget)
        return solves.estimates(listing, solver, measures, horizons, remaining)
    times = [horizon for horizon in horizons if horizon is not None]
    if len(times) < len(horizons):
        raise ProofError("this method needs a horizon")
    if method == "uniformization":
        return uniformization.estimates(listing, read_integer(proof["steps"], "the steps", 0), measures, times, budget)
    if method == "pieces":
        return pieces.estimates(
            checker.problem, listing, read_list(proof["pieces"], "the pieces"), measures, times, budget
        )
    if method == "exponential":
        bits = read_integer(proof["bits"], "the precision")
        return exponential.estimates(checker.problem, listing, bits, measures, times, budget)
    raise ProofError(f"unknown method {method!r:.40}")
