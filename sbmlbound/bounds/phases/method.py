"""Follow the distribution from time 0, and again with less loss if the interval is too wide."""

import contextlib
import math
from collections.abc import Generator
from dataclasses import replace
from fractions import Fraction
from typing import Any, cast

from sbmlbound.bounds.advice import IF_SOME_DIE, ROUNDING_OR_FLAWS, TOO_LARGE_TO_LIST
from sbmlbound.bounds.phases.follower import SMALL, Follower
from sbmlbound.bounds.phases.remainder import Found, find_remainder
from sbmlbound.bounds.phases.tail import Solved, solve_tail
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.kernel.budget import OutOfMemoryError
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, TARGET, fits
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError, as_float
from sbmlbound.kernel.certificate.ledger import Origin
from sbmlbound.kernel.certificate.phases.check import fact_from, quiet_until
from sbmlbound.kernel.certificate.phases.run import Tally, schedule_of, settled_at
from sbmlbound.kernel.certificate.phases.stage import LIVE
from sbmlbound.kernel.certificate.structure.invariant_set import invariant_set_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.rewards import POWERS, WHOLE, Passage

FIRST_SHARE, LEAST_ALLOWANCE, MAX_RUNS = 1e-3, 1e-150, 8
# With no horizon, a run ends once its time has grown by this factor and the live mass has not fallen.
IDLE_FACTOR, LONGEST = 1e4, 1e40
# A last phase that takes longer to follow is solved. So is a small one, if most paths are still live.
TAIL_SECONDS = 0.05
# A moment of the paths that arrive loses digits the longer a run goes on after them. A stage ends within this factor.
OVERSHOOT = 1.5
# A time within a stage has the absolute error of all of it. For a smaller atol, each time ends a stage.
LEAST_SHARED_ATOL = 1e-9
NO_REMAINDER = (
    "No bound was proved on the time that the last paths take, so the mean may be infinite. "
    "With --horizon, the answer has an upper bound."
)


def refine(search: Search, goal: Goal) -> Progression:
    if not fits(search.problem):
        search.obstacle(TOO_LARGE_TO_LIST)
        return
    yield 0.02
    _exclude(search, goal)
    allowance = FIRST_SHARE * min(goal.rtol, 0.1)
    if len(goal.horizons) > 1 and goal.atol > FIRST_SHARE * allowance:
        # The early points of a curve would ask for this after a first run.
        allowance = min(allowance, goal.atol / 3)
    allowance = cast(float, search.memory.get("phases", allowance))
    for _ in range(MAX_RUNS):
        if search.reached(goal):
            return
        open_ = [h for h in goal.horizons if not all(goal.is_met(search.interval(m, h)) for m in goal.passage)]
        if not open_:
            return
        attempt = _Attempt(search, replace(goal, horizons=tuple(open_)), allowance)
        yield from attempt.run()
        if search.reached(goal) or (share := attempt.share_to_lose()) is None:
            return
        search.memory["phases"] = allowance = max(LEAST_ALLOWANCE, share * min(allowance, attempt.lost))


def _exclude(search: Search, goal: Goal) -> None:
    """Before an inducer comes, the target may be out of reach. Rounding would hide that."""
    cuts = sorted({phase.start for phase in schedule_of(search.problem).phases[1:]})[:8]
    asked = [horizon for horizon in goal.horizons if horizon]
    for end in sorted(
        {max(own) for cut in [*cuts, max(asked, default=Fraction(0))] if (own := [h for h in asked if h <= cut])}
    ):
        with contextlib.suppress(ProofError):
            envelope = invariant_set_to_json(find_invariant_set(quiet_until(search.problem, end)))
            inner = {"kind": "reach", "claim": "excluded", "envelope": envelope, "congruences": []}
            proof = {"kind": "phases", "quiet": fraction_to_json(end), "proof": inner}
            search.submit(proof, Origin("structure", "the target is out of reach until then"))
            continue
        return


class _Attempt:
    def __init__(self, search: Search, goal: Goal, allowance: float) -> None:
        self._search, self._goal, self._allowance = search, goal, allowance
        self._schedule, self._times = schedule_of(search.problem), sorted(filter(None, goal.horizons))
        if goal.atol > LEAST_SHARED_ATOL:
            self._times = self._times[-1:]
        self._follower = Follower(search, allowance, None if None in goal.horizons else max(self._times, default=None))
        self._whole, self._sought, self._tail_is_tried = False, False, False
        self._tail: Solved | None = None

    @property
    def lost(self) -> float:
        return (
            float(self._follower.run.tally.totals[0, ESCAPE])
            + self._follower.avoidable
            + (self._tail.escape if self._tail else 0)
        )

    @property
    def _found(self) -> Found | None:
        found = self._search.memory.get("phases.remainder")
        return found if isinstance(found, Found) else None

    def run(self) -> Progression:
        search, follower = self._search, self._follower
        try:
            yield from self._follow()
        except OutOfMemoryError as error:
            search.obstacle(f"Listing states stopped: {error}. A higher --memory-limit may help.")
        except PrecisionError as error:
            search.obstacle(
                f"States were followed only until time {float(follower.run.tally.time):.4g}, since {error}."
            )
        follower.report_faults(self._goal)
        found, endless = self._found, None in self._goal.horizons
        proof: dict[str, Any] = {
            "kind": "phases",
            # Whether the mean is finite, and whether every path arrives, each follow from the other measure.
            "measures": sorted({*self._goal.passage, *(["mean", "probability"] if endless else [])}),
            "horizons": list(map(fraction_to_json, self._goal.horizons)),
            "negligible": follower.run.negligible,
            "stages": follower.stages,
            "remainder": found.stored if found and endless else None,
            "tail": self._tail and self._tail.stored,
        }
        if found and endless and found.dead_ends is not None:
            proof["dead_ends"] = found.dead_ends
        largest = max(follower.largest, self._tail.size if self._tail else 0)
        search.submit(proof, Origin("states", f"up to {largest:,} state{'s' * (largest != 1)}"))
        known = [search.interval(measure, None) for measure in self._goal.passage] if endless and self._whole else []
        if any(lower < upper == math.inf for lower, upper in known):
            search.obstacle(NO_REMAINDER + IF_SOME_DIE * (not search.question.conditional))

    def _follow(self) -> Progression:
        follower, budget, mark = self._follower, self._search.budget, (math.inf, 0.0)
        settled_seconds = math.inf
        while not self._is_over():
            now, live = follower.run.tally.time, float(self._last_tally().totals[0, LIVE])
            if budget.seconds_left() < 1.3 * follower.seconds + 3 * follower.last_seconds + (
                self._found.seconds if self._found else 0
            ):
                self._search.short_of_time = True
                return
            stop = next((horizon for horizon in self._times if horizon > now), None)
            if self._schedule.end is not None and now >= (last := self._schedule.end - self._schedule.end / 10**9):
                self._search.obstacle(
                    f"The events were followed only until time {float(last):.4g}. Ask with a --horizon."
                )
                return
            if stop is None and now > settled_at(self._schedule):
                mark = (live, float(now)) if live < 0.99 * mark[0] else mark
                if (now > min(LONGEST, IDLE_FACTOR * mark[1]) and follower.seconds > 1) or now > LONGEST:
                    self._search.obstacle(f"Paths were still under way at time {float(now):.2g}. Ask with a --horizon.")
                    return
                settled_seconds = min(settled_seconds, follower.seconds)
                is_long = follower.seconds - settled_seconds > TAIL_SECONDS * (follower.largest > SMALL or live < 0.5)
                if (live < 0.5 or is_long) and not self._sought:
                    yield from self._seek_remainder()
                if is_long and (yield from self._solve_tail()):
                    break
            stop = stop or (last if self._schedule.end is not None else None)
            if now and self._goal.passage[-1] in WHOLE:
                stop = min(stop or 2 * now, Fraction(f"{float(OVERSHOOT * now):.1e}"))
            yield from follower.step(stop)
        self._whole = True
        is_priced = self._goal.passage[-1] in WHOLE or not follower.run.tally.totals[0, DEAD]
        if None in self._goal.horizons and not self._sought and is_priced:
            yield from self._seek_remainder()
            yield from self._follow()

    def _seek_remainder(self) -> Progression:
        self._sought, search = True, self._search
        if "phases.remainder" not in search.memory:
            yield 0.1
            search.memory["phases.remainder"] = find_remainder(search, self._follower.run, search.question.conditional)

    def _solve_tail(self) -> Generator[float, None, bool]:
        run, is_tried, self._tail_is_tried = self._follower.run, self._tail_is_tried, True
        if self._found and self._found.dead_ends:
            return False  # a solve knows nothing of closed sets, and follows paths through them until they escape
        if not is_tried and run.detail and run.is_last(run.detail.jumps) and None in self._goal.horizons:
            with contextlib.suppress(ProofError, OutOfMemoryError):
                self._tail = yield from solve_tail(self._search, self._goal, run, self._allowance)
        return self._tail is not None

    def _remaining(self, measure: Passage) -> tuple[Fraction | None, Fraction | None]:
        return self._found.remainder.after(self._follower.run, measure) if self._found else (None, None)

    def _last_tally(self) -> Tally:
        run = self._follower.run
        return self._found.remainder.tally(run, self._search.budget) if self._found else run.tally

    def _is_over(self) -> bool:
        """Whether the mass that is still live can no longer matter."""
        tally, goal = self._last_tally(), self._goal
        live, now = float(tally.totals[0, LIVE]), tally.time
        for horizon in (horizon for horizon in goal.horizons if horizon is None or horizon > now):
            for measure in goal.passage:
                mean, square = self._remaining(measure) if horizon is None else (None, None)
                power, lower = POWERS[measure], fact_from(tally, measure, horizon, (mean, square)).lower
                if horizon is not None or power == 0:
                    price = 0 if power == 0 and mean is not None else (horizon or 1) ** power
                elif self._sought and self._found and mean is not None:
                    price = mean if power == 1 else 2 * now * mean + (square or 2 * mean**2)
                    price += now**power * (measure in WHOLE)
                elif lower < math.inf and self._schedule.end is None and now < settled_at(self._schedule):
                    return False
                else:
                    price = 10 * now**power or 1
                if live * as_float(Fraction(price)) > max(goal.allowed(lower) / 8, 1e-200) and live > self.lost / 100:
                    return False
        return True

    def share_to_lose(self) -> float | None:
        """Of what this run lost, the share that the next may. None if another run would not help."""
        search, goal, shares = self._search, self._goal, []
        if not self._whole or self._allowance <= LEAST_ALLOWANCE or self._follower.is_cramped:
            return None
        for measure in goal.passage:
            for horizon in goal.horizons:
                lower, upper = known = search.interval(measure, horizon)
                if not goal.is_met(known) and upper < math.inf:
                    shares.append(0.3 * goal.allowed(lower) / (upper - lower) or max(1e-40, self._allowance))
        tally = self._follower.run.tally
        rounding = tally.slack - self._follower.avoidable + tally.error * (1 - float(tally.totals[0, ESCAPE]))
        rare = goal.measures == ("probability",) and tally.totals[0, TARGET] < 1e-3
        if shares and (
            self._follower.fault_mass > self.lost / 2
            or self.lost < (tally.slack - self._follower.avoidable if rare else rounding) / 10
        ):
            search.obstacle(ROUNDING_OR_FLAWS)
            return None
        return min(0.3, *shares) if shares else None
