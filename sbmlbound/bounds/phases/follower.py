"""One stage after another: how long each is, and which states it lists."""

import math
import time
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.bounds.flaws import DECISIVE_SHARE
from sbmlbound.bounds.phases.growth import escapes_of, faults_of, frozen, grown
from sbmlbound.bounds.search import Goal, Progression, Search
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, TARGET
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers, PrecisionError
from sbmlbound.kernel.certificate.phases.jumps import Jumps, Listing
from sbmlbound.kernel.certificate.phases.run import Run, schedule_of, settled_at
from sbmlbound.kernel.certificate.phases.stage import expand_laws
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.exact.course import Stretch
from sbmlbound.kernel.model.expression import FALSE, Expression

FIRST_STEPS, STAGE_SECONDS = 60, 0.25
# Below this size, states are never dropped. Above it, a listing moves with the mass.
SMALL, MAX_GROWTHS = 3_000, 40
THINNEST = Fraction(1, 2**60)
# The check's own slack in a stage whose rates vary, as a share of the live mass.
USUAL_SLACK = 1e-11


class Follower:
    def __init__(
        self,
        search: Search,
        allowance: float,
        horizon: Fraction | None,
        run: Run | None = None,
        halt: Expression = FALSE,
    ) -> None:
        """About `allowance` of the mass may be lost in all. The run stays in a state where `halt` holds."""
        self._search, self._allowance, self._horizon, self._halt = search, allowance, horizon, halt
        self.run = run or Run.start(search.problem, min(1e-18, allowance * 1e-8), search.budget)
        self.stages: list[list[Any]] = []
        self.largest, self.is_cramped = len(self.run.mass), False
        self.seconds = self.last_seconds = 0.0  # that the check will take, and that the last stage took
        self.avoidable = 0.0  # the slack that shorter stages would lower
        self._faults: dict[str, float] = {}
        self._listing: Listing | None = None
        self._length = Fraction(0)

    @property
    def fault_mass(self) -> float:
        return sum(self._faults.values()) + sum(mass for _, mass in self.run.faults)

    def step(self, stop: Fraction | None) -> Progression:
        run = self.run
        now, limit = run.tally.time, min(filter(None, (stop, run.next_cut)), default=None)
        listing = self._holding_the_mass(self._allowed(self._length))
        length, growths = self._length or self._first_length(listing), 0
        while True:
            end = now + length if limit is None or now + 5 * length / 4 < limit else limit
            far = max(self._horizon or settled_at(schedule_of(run.problem)), 2 * end if self._horizon is None else end)
            yield self.last_seconds * min(1e3, float((far - now) / (end - now)) ** 0.7)
            started, allowed, is_thin = time.monotonic(), self._allowed(end - now), length < THINNEST * (limit or end)
            try:
                after = self._advance(end, listing)
            except PrecisionError:
                if is_thin:
                    raise
                length = _power_of_two(end - now) / 4
                continue
            self.last_seconds = time.monotonic() - started
            assert after.detail is not None
            stage, (seeds, flows) = after.detail.stage, escapes_of(after.detail, end - now)
            usual = USUAL_SLACK * (1 + listing.size / 1e4) * float(run.mass.sum())
            if not is_thin and (
                stage.misfit > max(allowed, usual / 100)
                or stage.slack > max(2 * allowed, 30 * usual)
                or self._is_too_long(after, allowed)
            ):
                length = _power_of_two(end - now) / 2
            elif min(flows.sum(), stage.totals[0, ESCAPE]) > allowed and growths < MAX_GROWTHS and not self.is_cramped:
                listing, growths = self._grown(listing, seeds, flows, allowed, end), growths + 1
                if listing.size > SMALL and self._is_slow(after, listing, growths):
                    length = _power_of_two(end - now) / 2
            else:
                break
        self._accept(after, listing, end - now)
        if end - now >= length and not self._is_slow(after, listing, 0) and (growths == 0 or listing.size <= SMALL):
            # Past a step in a rate, a stage that was thin soon grows back.
            is_bold = listing.size <= SMALL and stage.misfit < allowed * 1e-8 and length == self._length
            length *= 8 if is_bold else 1 if stage.misfit > allowed / 1000 else 2
        self._length = length

    def _is_slow(self, after: Run, listing: Listing, growths: int) -> bool:
        """Whether a shorter stage would be the better one to try, after so many growths."""
        return self.last_seconds > STAGE_SECONDS or (growths > 0 and growths % 3 == 0)

    def _list(self, counts: Integers) -> Listing:
        return Listing(self.run.problem, counts, self._search.budget)

    def _advance(self, end: Fraction, listing: Listing) -> Run:
        return self.run.advance(end, listing, self._search.budget)

    def _allowed(self, length: Fraction) -> float:
        """Shares by time and by number, which both add up to about 1."""
        number = len(self.stages) + 3
        return (
            self._allowance
            * (float(length / self._horizon if self._horizon else 0) + 1 / (number * math.log(number) ** 2))
            / 2
        )

    def _first_length(self, listing: Listing) -> Fraction:
        jumps = Jumps(listing, self.run.moment.phase, self.run.negligible, self._search.budget)
        rate = float(np.bincount(jumps.sources, jumps.weights).max(initial=0.0))
        return _power_of_two(Fraction(min(max(FIRST_STEPS / (rate or 1.0), 1e-40), 1e40)))

    def _is_too_long(self, after: Run, allowed: float) -> bool:
        """Over a long stretch, intervals may fail to show that a rate is defined."""
        detail, run = after.detail, self.run
        if (
            detail is None
            or not detail.laws.unusable.any()
            or detail.stage.totals[0, ESCAPE] + detail.stranded.sum() <= allowed
        ):
            return False
        instant = Stretch(run.moment, run.tally.time + (after.tally.time - run.tally.time) / 2**30)
        return bool((detail.laws.unusable & ~expand_laws(detail.jumps, instant, self._search.budget).unusable).any())

    def _holding_the_mass(self, allowed: float) -> Listing:
        """The last listing, with what a cut has moved out of it, and without what has been left behind."""
        run, listing = self.run, self._listing
        order = np.argsort(run.mass)
        heavy = run.counts[:, order[np.cumsum(run.mass[order]) > allowed / 100]]
        if listing is None or (listing.size > SMALL and heavy.shape[1] < listing.size / 3):
            return self._list(heavy)
        if (listing.places(heavy) < 0).any():
            return self._list(np.hstack([listing.counts, heavy]))
        return listing

    def _growth(self, excess: float) -> float:
        """The most new states for each old one, where so many times too much mass escapes."""
        return 3

    def _grown(self, listing: Listing, seeds: Integers, flows: Any, allowed: float, end: Fraction) -> Listing:
        budget, each = self._search.budget, 400 * len(self.run.problem.network.reactions) + 700
        wanted = max(self._growth(float(flows.sum()) / allowed) * listing.size, 2_000)
        room = int(min(wanted, budget.bytes_left() / each - listing.size / 2))
        if room < listing.size / 10:
            self.is_cramped = True
            self._search.obstacle(
                f"Paths leave the {listing.size:,} states that were listed, and more would pass the memory limit. "
                "A higher --memory-limit may help."
            )
            return listing
        return self._list(grown(frozen(self.run, end, self._halt), listing, seeds, flows, allowed, room, budget))

    def _accept(self, after: Run, listing: Listing, length: Fraction) -> None:
        assert after.detail is not None
        for why, mass in faults_of(after.detail, length, self.run.tally.time):
            known = next((key for key in self._faults if key.split(" at ")[0] == why.split(" at ")[0]), why)
            self._faults[known] = self._faults.get(known, 0.0) + mass
        self.stages.append(
            [fraction_to_json(after.tally.time), None if listing is self._listing else as_walk(listing.counts)]
        )
        self.run, self._listing = after, listing
        self.largest, self.seconds = max(self.largest, listing.size), self.seconds + self.last_seconds
        stage = after.detail.stage
        self.avoidable += stage.misfit if after.detail.jumps.laws else stage.slack

    def report_faults(self, goal: Goal) -> None:
        """An error where they decide the answer, and otherwise a note."""
        if not (mass := self.fault_mass) > 0:
            return
        why, _ = max([*self._faults.items(), *self.run.faults], key=lambda pair: pair[1])
        is_chance, totals = goal.measures == ("probability",), self.run.tally.totals
        share = mass / (mass + float(totals[0, TARGET])) if is_chance else 1.0 if None in goal.horizons else mass
        if "too close to call" in why or "floating point" in why or "too many" in why or "no fraction" in why:
            self._search.obstacle(f"No path is followed further where {why}.")
        elif share > max(DECISIVE_SHARE, goal.rtol):
            raise ModelError(
                f"{why}, which the model can reach\n"
                "  Change that rate or event, or a parameter with --set, so that every count and rate stays a number "
                "from 0, and every cascade of events ends."
            )
        else:
            self._search.note(
                f"{why[0].upper()}{why[1:]}, which few paths reach. The interval allows for any fate of those."
            )


def _power_of_two(value: Fraction) -> Fraction:
    return Fraction(2) ** round(math.log2(value))
