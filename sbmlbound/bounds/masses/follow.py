"""Follow the distribution to each horizon, and say how much less the next run may lose."""

import math
import time
from collections.abc import Callable, Generator
from dataclasses import replace
from fractions import Fraction

from sbmlbound.bounds.advice import ROUNDING_OR_FLAWS
from sbmlbound.bounds.masses import window
from sbmlbound.bounds.masses.guided import STIFF_TICKS, CrowdedError, Guided
from sbmlbound.bounds.masses.legs import Start, expectations_in, proof_of, refuse_undefined
from sbmlbound.bounds.moments.tail import find_moment
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.kernel.budget import OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.certificate.masses.flow import is_unchanging
from sbmlbound.kernel.certificate.phases.run import schedule_of
from sbmlbound.kernel.certificate.phases.stage import LIVE

# The times that a long run has passed are handed in after so many seconds, and again whenever those have doubled.
REPORT_SECONDS = 2.0
# Choosing the next method costs as much as a small stage, so those are taken several at a time.
TURN_SECONDS = 0.05
# While a value cannot be told from 0, the loss is cut by these factors: for either sign, and for a rare event.
UNSIGNED_SHARE, RARE_SHARE = 1e-6, 1e-40
# Below this, a value that may be 0 is not pursued.
LEAST_VALUE = 1e-130


def attempt(search: Search, goal: Goal, start: Start, allowance: float) -> Generator[float, None, float | None]:
    if search.problem.after is not None and not is_unchanging(search.problem.network):
        search.obstacle(
            "With --after, the clock starts at a random time, and the model's rules change with time. "
            "Only `sbmlbound estimate` can answer that."
        )
        return None
    expectations, times = expectations_in(goal), sorted({h for h in goal.horizons if h is not None})
    moment = find_moment(search, expectations, times[-1]) if expectations else None
    times = [h for h in times if not all(goal.is_met(search.interval(subject, h)) for subject in goal.subjects)]
    goal = replace(goal, horizons=tuple(times))

    def submit(follower: Guided) -> None:
        summary = f"up to {follower.largest:,} state{'s' * (follower.largest != 1)}"
        search.submit(proof_of(goal, start, follower.last, moment), Origin("states", summary))

    try:
        follower = yield from follow(search, goal, start, allowance, submit, window.applies(search, goal))
    except CrowdedError:
        return None if (yield from window.survey(search, goal, start, moment)) else allowance
    submit(follower)
    if not (follower.run.tally.time == times[-1] or _is_spent(follower, goal, allowance)) or follower.is_cramped:
        return None
    return None if search.reached(goal) else _next_allowance(search, goal, follower, allowance)


def follow(
    search: Search,
    goal: Goal,
    start: Start,
    allowance: float,
    report: Callable[[Guided], None] | None = None,
    gives_way: bool = False,
) -> Generator[float, None, Guided]:
    """To each of the goal's horizons, as far as that can be done. With `report`, only while paths are under way."""
    times = sorted(horizon for horizon in goal.horizons if horizon is not None)
    follower, due = Guided(search, goal, start, allowance, times[-1]), time.monotonic() + REPORT_SECONDS
    follower.gives_way = gives_way
    began, end = time.monotonic(), schedule_of(follower.run.problem).end
    try:
        for horizon in times:
            if end is not None and horizon >= end:
                search.obstacle(f"The events were followed only until time {float(end):.4g}. Ask for an earlier time.")
                break
            yield from _reach(search, follower, horizon, lambda: bool(report and _is_spent(follower, goal, allowance)))
            if report is not None and horizon < times[-1] and (now := time.monotonic()) > due:
                report(follower)
                due = 2 * now - began
    except OutOfMemoryError as error:
        search.obstacle(f"Listing states stopped: {error}. A higher --memory-limit may help.")
    except PrecisionError as error:
        search.obstacle(f"States were followed only until time {float(follower.run.tally.time):.4g}, since {error}.")
    except OutOfTimeError:
        _explain_delay(search, follower, times[-1])
        if search.budget.seconds_left() <= 0:
            raise
    follower.report_faults(goal)
    return follower


def _reach(search: Search, follower: Guided, horizon: Fraction, is_spent: Callable[[], bool]) -> Progression:
    refuse_undefined(follower.guide.undefined)
    while follower.run.tally.time < horizon and not is_spent():
        for seconds in follower.step(horizon):
            if time.monotonic() > follower.turn_ends:
                yield seconds
                follower.turn_ends = time.monotonic() + TURN_SECONDS
        refuse_undefined(follower.guide.undefined)


def _is_spent(follower: Guided, goal: Goal, allowance: float) -> bool:
    """The measures of τ need no stage once the paths have stopped."""
    return not expectations_in(goal) and float(follower.run.tally.totals[0, LIVE]) < allowance / 100


def _explain_delay(search: Search, follower: Guided, horizon: Fraction) -> None:
    now, search.short_of_time = follower.run.tally.time, True
    ticks = follower.rate * float(horizon - now)
    search.obstacle(
        f"The distribution was followed until time {float(now):.4g} of {float(horizon):.4g}."
        + f" The fastest reactions fire about {ticks:.0e} more times by then." * (ticks > STIFF_TICKS)
        + " An earlier time is cheaper, and `sbmlbound estimate` needs no list of states."
    )


def _next_allowance(search: Search, goal: Goal, follower: Guided, allowance: float) -> float | None:
    tally, shares, reasons = follower.run.tally, list[float](), list[str]()
    lost = float(tally.totals[0, ESCAPE]) + follower.avoidable
    is_floored = lost < (tally.slack - follower.avoidable) / 10 and tally.slack > LEAST_VALUE
    for known in (search.interval(subject, horizon) for subject in goal.subjects for horizon in goal.horizons):
        width, wanted = known.upper - known.lower, goal.allowed(known.size)
        if goal.is_met(known) or width == math.inf:
            continue
        is_unsigned = known.lower < 0 < known.upper
        if not known.size and (is_floored or width < LEAST_VALUE or (is_unsigned and lost < tally.error / 1e3)):
            reasons += ["Rounding errors limit the width. A larger --atol may help."] * bool(goal.atol)
        elif is_floored or width < 4 * tally.error * known.size or follower.fault_mass > lost / 2:
            reasons.append(ROUNDING_OR_FLAWS)
        else:
            blind = UNSIGNED_SHARE if is_unsigned else max(RARE_SHARE, allowance)
            shares.append(0.3 * wanted / width if wanted else blind)
    # What the start has lost or missed falls with the allowance too.
    if shares:
        return min(0.3, *shares) * (min(allowance, lost) if search.problem.starts_plainly and lost else allowance)
    for reason in reasons:
        search.obstacle(reason)
    return None
