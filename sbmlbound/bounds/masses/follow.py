"""Follow the distribution to each horizon, and say how much less the next run may lose."""

import math
from collections.abc import Generator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from sbmlbound.bounds.masses.legs import Start, expectations_in, proof_of, refuse_undefined
from sbmlbound.bounds.moments.tail import find_moment
from sbmlbound.bounds.phases.follower import Follower
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.budget import OutOfMemoryError
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers, PrecisionError
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.certificate.masses.flow import is_unchanging
from sbmlbound.kernel.certificate.phases.jumps import Listing
from sbmlbound.kernel.certificate.phases.run import Run, schedule_of

# Of the allowance, the chance that each stage leaves out by its choice of ticks, or each draw by its outcomes.
NEGLIGIBLE_SHARE, NEGLIGIBLE_DRAW = 1e-5, 1e-8


class Guided(Follower):
    """Each stage is followed by the check itself."""

    def __init__(self, search: Search, goal: Goal, start: Start, allowance: float, horizon: Fraction) -> None:
        schedule = search.problem.network.schedule
        self.last: dict[str, Any] = {"leg": "follow"}
        self.last["negligible"] = allowance * (NEGLIGIBLE_SHARE if schedule is None else NEGLIGIBLE_DRAW)
        self.guide = search.ledger.loans.guide(start.masses, proof_of(goal, start, self.last))
        super().__init__(search, allowance, horizon, flow := self.guide.flow, flow.halt)
        self.last["stages"] = self.stages

    def _list(self, counts: Integers) -> Listing:
        return Listing(self.run.problem, counts, self._search.budget, widest_last=True)

    def _advance(self, end: Fraction, listing: Listing) -> Run:
        return self.guide.attempt(fraction_to_json(end), None if listing is self._listing else as_walk(listing.counts))

    def _accept(self, after: Run, listing: Listing, length: Fraction) -> None:
        self.guide.keep()
        super()._accept(after, listing, length)


def attempt(search: Search, goal: Goal, start: Start, allowance: float) -> Generator[float, None, float | None]:
    if search.problem.after is not None and not is_unchanging(search.problem.network):
        search.obstacle(
            "With --after, the clock starts at a random time, and the model's rules change with time. "
            "Only `sbmlbound estimate` can answer that."
        )
        return None
    subjects, expectations = goal.subjects, expectations_in(goal)
    times = sorted(
        {h for h in goal.horizons if h is not None and not all(goal.is_met(search.interval(s, h)) for s in subjects)}
    )
    goal = replace(goal, horizons=tuple(times))
    moment = find_moment(search, expectations, times[-1]) if expectations else None
    follower = yield from follow(search, goal, start, allowance)
    summary = f"up to {follower.largest:,} state{'s' * (follower.largest != 1)}"
    search.submit(proof_of(goal, start, follower.last, moment), Origin("states", summary))
    if follower.run.tally.time < times[-1] or follower.is_cramped or search.reached(goal):
        return None
    return _next_allowance(search, goal, follower, allowance)


def follow(search: Search, goal: Goal, start: Start, allowance: float) -> Generator[float, None, Guided]:
    """To each of the goal's horizons, as far as that can be done. The follower's `last` is the stored leg."""
    times = sorted(horizon for horizon in goal.horizons if horizon is not None)
    follower = Guided(search, goal, start, allowance, times[-1])
    try:
        yield from _follow(search, follower, times)
    except OutOfMemoryError as error:
        search.obstacle(f"Listing states stopped: {error}. A higher --memory-limit may help.")
    except PrecisionError as error:
        search.obstacle(f"States were followed only until time {float(follower.run.tally.time):.4g}, since {error}.")
    refuse_undefined(follower.guide.undefined)
    follower.report_faults(goal)
    return follower


def _follow(search: Search, follower: Guided, times: list[Fraction]) -> Progression:
    end = schedule_of(follower.run.problem).end
    for horizon in times:
        if end is not None and horizon >= end:
            search.obstacle(f"The events were followed only until time {float(end):.4g}. Ask for an earlier time.")
            return
        while follower.run.tally.time < horizon and follower.guide.undefined is None:
            if search.budget.seconds_left() < 3 * follower.last_seconds:
                search.short_of_time = True
                return
            yield from follower.step(horizon)


def _next_allowance(search: Search, goal: Goal, follower: Guided, allowance: float) -> float | None:
    shares = []
    for subject in goal.subjects:
        for horizon in goal.horizons:
            lower, upper = known = search.interval(subject, horizon)
            if not goal.is_met(known) and upper - lower < math.inf:
                wanted = goal.atol + goal.rtol * known.size
                shares.append(0.3 * wanted / (upper - lower) if wanted else max(1e-40, allowance))
    lost = float(follower.run.tally.totals[0, ESCAPE]) + follower.avoidable
    return min(0.3, *shares) * min(allowance, lost) if shares else None
