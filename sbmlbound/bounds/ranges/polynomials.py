"""Polynomial bounds on a listing: by ticks of a clock up to a horizon, or else by barriers."""

import math

from sbmlbound.bounds.flaws import describe_flaw
from sbmlbound.bounds.fsp.witnesses import algebra_seconds
from sbmlbound.bounds.ranges.barriers import BarrierSearch
from sbmlbound.bounds.ranges.cover import Cover
from sbmlbound.bounds.ranges.states import Sample
from sbmlbound.bounds.ranges.task import MOST_AXES, TIME_SHARE
from sbmlbound.kernel.budget import OutOfTimeError
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.floats.rounding import as_float
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.methods import MAX_STEPS, clock_rate
from sbmlbound.kernel.certificate.ranges.payoffs import Bounder, Found
from sbmlbound.kernel.model.rewards import Expectation, Subject

# Of one tick: for each kind of jump, and for each of its coefficients at each state.
TICK_SECONDS, COEFFICIENT_SECONDS = 6e-5, 8e-9
# Ticks that take longer than this give way to barriers, if the horizon is so many times as far as those need.
SLOW_SECONDS, FAR_FACTOR = 0.3, 1.5
# Where ticks are out of reach, cutting is worth it from this distance of the horizon on.
USEFUL_DISTANCE = 3.0
# Where a polynomial misses a rate by this share, as at a step, the worst rate in each state may do better.
ROUGH = 0.02
# From so many states on, a spare degree costs more than the risk of a cut.
MANY_STATES = 10_000
# From so many ticks on, states that are hardly visited are dropped: they are often the fastest.
MANY_TICKS = 1_000
# A guess at what a formula is worth, for each unit of time, on the ticks that are not taken.
LATE_WORTH = 20.0


def prove_polynomials(cover: Cover, listing: Listing) -> None:
    attempt, report = cover.attempt, cover.attempt.report
    listing, samples = cover.grow(listing)
    if cover.is_premature:
        return
    if attempt.question.measures and clock_rate(listing, (1,) * listing.axes) * (attempt.horizon or 0) > MANY_TICKS:
        listing, samples = cover.pruned(listing, samples), []
    report.counts, report.states = cover.states.counts, listing.size
    if (flaw := listing.projection.flaw) is not None:
        reason = "true for only some of the values" if flaw.reaction is None else "perhaps negative or undefined"
        where = describe_flaw(flaw._replace(reason=reason), listing.problem)
        report.obstacles.append(f"In a part of --range, no path is followed further where {where}.")
    by_ticks, most = _plan(cover, listing, samples)
    is_formula = isinstance(attempt.subject, Expectation)
    if is_formula and attempt.horizon is not None and not by_ticks:
        return
    # The errors of all ticks add up.
    rtol = (
        attempt.rtol / 5 ** (1 / listing.axes) if by_ticks else attempt.rtol * (10 if listing.size > MANY_STATES else 1)
    )
    report.degrees = degrees = attempt.degrees(rtol, most)
    is_rough = any((rate.radius > ROUGH * rate.norm).any() for rate in listing.rates(tuple(n + 1 for n in degrees)))
    # A mean at arrival needs a proof that all paths arrive.
    subjects: list[Subject] = [attempt.subject, "mean"] if is_formula and not by_ticks else [attempt.subject]
    for subject in subjects:
        found = _submit(cover, listing, subject, degrees, by_ticks)
        report.found = report.found or found
        if any(degrees) and (is_rough or not all(map(_is_useful, found))):
            _submit(cover, listing, subject, (0,) * listing.axes, by_ticks)


def _plan(cover: Cover, listing: Listing, samples: list[Sample]) -> tuple[bool, float]:
    """Whether to take ticks, and how many coefficients there are time and memory for."""
    attempt, budget, size = cover.attempt, cover.budget, listing.size
    seconds = TIME_SHARE * budget.seconds_left()
    by_memory = budget.bytes_left() / (size * (2000 + 100 * 2 ** min(listing.axes, MOST_AXES)))
    each = 3 * max(0.0, algebra_seconds(listing.projection, budget)["factorize"] - 0.02) + 1e-5 * size
    by_barriers = False, min(by_memory, seconds / each)
    if attempt.horizon is None:
        return by_barriers
    ticks = clock_rate(listing, (1,) * listing.axes) * attempt.horizon
    work = ticks * (3 * len(listing.successors) + 3)
    fixed, each = work * TICK_SECONDS, work * COEFFICIENT_SECONDS * size + 1e-9
    distance = 0.0
    if fixed + 10 * each > SLOW_SECONDS and attempt.question.measures:
        first = min(as_float(horizon) for horizon in attempt.question.horizons if horizon)
        waits = (sample.occupation.sum() for sample in samples or cover.states.samples(listing, attempt.horizon))
        # A barrier's error falls by e with each unit of this.
        distance = first / max(*waits, 1e-300) / math.e
        if distance > FAR_FACTOR * math.log(30 / min(attempt.rtol, 0.1)):
            return by_barriers
    if ticks < MAX_STEPS / 2 and fixed + each < 2 * seconds:
        if fixed + 10 * each > seconds / 3 and attempt.question.measures:
            # So that the time limit does not find this box with no bound.
            _submit(cover, listing, attempt.subject, (0,) * listing.axes, by_ticks=False)
        return True, min(by_memory, max(seconds - fixed, seconds / 2) / each)
    if fixed + each < TIME_SHARE * attempt.task.settings.time_limit / 2:
        raise OutOfTimeError("the time that is left is too short")
    attempt.report.exhausted |= distance < USEFUL_DISTANCE
    attempt.report.obstacles.append(
        f"Up to the horizon, the fastest reactions fire about {ticks:.2g} times, which takes too long to follow for a "
        "whole range. A shorter horizon or a higher --time-limit may help."
    )
    return by_barriers


def _submit(
    cover: Cover, listing: Listing, subject: Subject, degrees: tuple[int, ...], by_ticks: bool
) -> tuple[Found, ...]:
    attempt, lengths = cover.attempt, tuple(degree + 1 for degree in degrees)
    barriers, steps, horizons = BarrierSearch(), None, attempt.question.horizons
    if by_ticks:
        # By Bernstein's inequality, the Poisson tail beyond this is far below what is allowed.
        mean = clock_rate(listing, lengths) * (attempt.horizon or 0.0)
        worth = 1.0 if subject == "probability" else LATE_WORTH * max(1.0, attempt.horizon or 0.0)
        depth = 1 - math.log(max(1e-200, min(1.0, cover.allowed / worth)))
        steps = int(min(mean + math.sqrt(2 * depth * mean) + 2 * depth / 3, MAX_STEPS))
    else:
        prices = cover.chance(listing), cover.time(listing), cover.checked_moments
        Bounder(listing, attempt.ledger.problem.ranges, lengths, horizons, 1.0, None, barriers, *prices).bound(subject)
    found: tuple[Found, ...] = attempt.submit(
        {
            "kind": "polynomials",
            **attempt.fields(subject, degrees),
            "horizons": list(map(fraction_to_json, horizons)),
            "states": cover.states.stored(banded=True),
            "steps": steps,
            "barriers": barriers.found,
            **cover.stored,
        }
    )
    return found


def _is_useful(found: Found) -> bool:
    """A polynomial that has failed leaves the bound that holds anyway."""
    fact = found.fact
    failed = not isinstance(fact.measure, Expectation) and fact.lower <= 0 and fact.horizon != 0
    return math.isfinite(fact.upper - fact.lower) and not failed
