"""The states and the witnesses for a last phase that is solved, and not followed."""

import math
import time
from collections.abc import Generator
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.bounds.fsp.direct import Direct
from sbmlbound.bounds.fsp.witnesses import UNWATCHED_SECONDS, Accuracy, Recorder
from sbmlbound.bounds.phases.growth import frozen, grown
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats
from sbmlbound.kernel.certificate.fsp.methods.solves import Expectations
from sbmlbound.kernel.certificate.phases.jumps import Listing
from sbmlbound.kernel.certificate.phases.run import Run
from sbmlbound.kernel.certificate.phases.tail import Tail
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.runtime.workers import isolated

MAX_ROUNDS = 30
# A factorization's time grows about as the square of its states.
SECONDS_PER_SQUARE, TIME_SHARE = 1e-9, 0.2
# What the check solves for, beyond the mean and the chances.
SOLVES = {
    "second_moment": ("square", "escape_time"),
    "arrived_mean": ("arrived_time", "escape_time"),
    "arrived_second_moment": ("arrived_square", "escape_square"),
}


class Solved(NamedTuple):
    stored: dict[str, Any]
    size: int
    escape: float


def solve_tail(search: Search, goal: Goal, run: Run, allowed: float) -> Generator[float, None, Solved | None]:
    """Add states until no more than the mass `allowed` escapes. None if that takes too long."""
    budget, listing, each = search.budget, Listing(run.problem, run.counts, search.budget), SECONDS_PER_SQUARE
    for _ in range(MAX_ROUNDS):
        if (seconds := each * listing.size**2) > TIME_SHARE * budget.seconds_left():
            return None
        yield seconds
        tail, started = Tail(run, listing, budget), time.monotonic()
        start = np.bincount(tail.places[tail.places >= 0], run.mass[tail.places >= 0], tail.projection.size).astype(
            float
        )
        task = partial(_solve, tail.projection, start, allowed, Accuracy(goal.rtol / 20, allowed / 10, True), goal)
        visits, witnesses = task() if seconds < UNWATCHED_SECONDS else isolated(task, budget)
        each = (time.monotonic() - started) / listing.size**2 if listing.size > 3000 else each

        occupation, jumps = np.zeros(listing.size), tail.jumps
        occupation[tail.kept] = visits
        flows = (occupation[jumps.sources] * jumps.weights)[jumps.places == ESCAPE]
        if witnesses is not None:
            return Solved({"states": as_walk(listing.counts), "witnesses": witnesses}, listing.size, float(flows.sum()))
        order = np.argsort(-flows)
        order = order[((listing.places(jumps.outside) == ESCAPE) & (flows > 0))[order]]
        if not flows[order].sum() > allowed / 2:
            return None
        room, end = max(2 * listing.size, 2_000), run.tally.time + Fraction(1)
        counts = grown(frozen(run, end, FALSE), listing, jumps.outside[:, order], flows[order], allowed, room, budget)
        listing = Listing(run.problem, counts, budget)
    return None


def _solve(
    projection: Projection, start: Floats, allowed: float, accuracy: Accuracy, goal: Goal
) -> tuple[Floats, dict[str, Any] | None]:
    """The time spent in each state, and if little escapes, the witnesses."""
    with np.errstate(all="ignore"):
        direct = Direct(projection)
        visits = np.abs(direct.factors.solve(start, trans="T"))
        if not float(visits @ projection.exits[ESCAPE]) <= allowed or not math.isfinite(visits.sum()):
            return np.nan_to_num(visits), None
        known = Expectations(projection, recorder := Recorder(projection, direct, accuracy))
        for name in ("escape", "arrival", "time", *(name for each in goal.passage for name in SOLVES.get(each, ()))):
            getattr(known, name)
    return visits, recorder.stored
