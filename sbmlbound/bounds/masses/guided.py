"""A follower whose stages the check itself carries out, by ticks or by implicit steps."""

import itertools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.bounds.masses.legs import Start, proof_of
from sbmlbound.bounds.masses.stiff import Leaps
from sbmlbound.bounds.phases.follower import SMALL, Follower
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.budget import OutOfTimeError
from sbmlbound.kernel.certificate.encoding import fraction_to_json
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE
from sbmlbound.kernel.certificate.fsp.floats.rounding import Integers
from sbmlbound.kernel.certificate.masses.stiff import takes_pieces
from sbmlbound.kernel.certificate.phases.jumps import Jumps, Listing
from sbmlbound.kernel.certificate.phases.run import Run, fates_in

# Of the allowance, the chance that each stage leaves out by its choice of ticks, or each draw by its outcomes.
NEGLIGIBLE_SHARE, NEGLIGIBLE_DRAW = 1e-5, 1e-8
# Listing states anew costs about as much as so many ticks, so a stage is not made shorter.
LISTING_TICKS, SHORTEST_TICKS = 1000, 50
# Implicit steps pay where so many ticks are still to come, for a stage with so many. A factorization may fill in.
STIFF_TICKS, LEAP_TICKS, MOST_STIFF_STATES = 1e6, 3e4, 30_000
# They have an absolute error, so a lower allowance is left to ticks while there is time for those.
LEAST_STIFF_ALLOWANCE, TICK_SECONDS = 1e-14, 3e-9
# Of the time limit, what is kept for handing in the stages so far.
SPARED_SHARE = 0.02
MARGIN = 1e-3
# A first run loses far less than it may, to spare a second. With so many states, that caution costs more than it saves.
LARGE, BOLDNESS = 20_000, 10
FUTILE_GROWTHS, RISE = 3, 20
# A window takes over from so many states, if their ticks would take longer than it takes to begin.
CROWD, WINDOW_SECONDS = 10_000, 0.1


class CrowdedError(Exception):
    pass


class Guided(Follower):
    def __init__(self, search: Search, goal: Goal, start: Start, allowance: float, horizon: Fraction) -> None:
        is_plain = search.problem.network.schedule is None
        self.last: dict[str, Any] = {"leg": "follow"}  # the stored leg
        self.last["negligible"] = allowance * (NEGLIGIBLE_SHARE if is_plain else NEGLIGIBLE_DRAW)
        self.guide = search.ledger.loans.guide(start.masses, proof_of(goal, start, self.last))
        super().__init__(search, allowance, horizon, flow := self.guide.flow, flow.halt)
        self.last["stages"], self._until = self.stages, horizon
        self._is_first = 1e-4 * goal.rtol <= allowance <= 1e-3 * (goal.rtol + goal.atol)
        self._spared, self._tried = 0.0, Fraction(0)  # of the allowance; and the length of the last try
        self.gives_way = False  # whether to raise CrowdedError where a window should do better
        self.turn_ends = 0.0  # when other methods may next have a turn
        self.rate = 0.0  # of the clock, in the last stage that had constant rates
        self._tries: list[tuple[float, float]] = []  # each one's rate, and its flow of escapes if that was too high
        self._listed = Fraction(0), 0  # when the states were last chosen, and in which phase
        self._jumps: Jumps | None = None
        self._leaps: Leaps | None = None
        self._pieces: list[dict[str, Any]] | None = None

    def _list(self, counts: Integers) -> Listing:
        return Listing(self.run.problem, counts, self._search.budget, widest_last=True)

    def _holding_the_mass(self, allowed: float) -> Listing:
        """The times of a curve may cut stages short, and those are no reason to list states more often."""
        (since, entered), run = self._listed, self.run
        is_recent = run.tally.time - since < self._length or 0 < self.rate * (run.tally.time - since) < SHORTEST_TICKS
        listing, detail = self._listing, run.detail
        if listing is None or detail is None or entered != run.entered:
            self._listed = since, run.entered
            return super()._holding_the_mass(allowed)
        if is_recent or listing.size <= SMALL:
            return listing
        if not self.rate:
            return super()._holding_the_mass(allowed)
        # A state at the edge loses its mass at each tick. Where mass still rises, the next stage needs lighter ones.
        least = allowed / (1 + self.rate * float(self._length)) / math.sqrt(listing.size)
        kept = run.mass > least * np.where(run.mass > 2 * detail.stage.occupation, MARGIN, 1.0)
        ticks = self.rate * float(min(self._until - run.tally.time, 3 * self._length))
        pays = (listing.size - kept.sum()) * ticks > kept.sum() * LISTING_TICKS and kept.mean() < 0.7
        return self._list(run.counts[:, kept]) if pays else listing

    def _allowed(self, length: Fraction) -> float:
        """With half of what the earlier stages have spared."""
        return self._spared / 2 + super()._allowed(length) * (
            BOLDNESS if self._is_first and self.largest > LARGE else 1
        )

    def _growth(self, excess: float) -> float:
        """States that were outgrown within a few ticks get more room."""
        is_soon = self.rate * float(self.run.tally.time - self._listed[0] + self._tried) < LISTING_TICKS / 4
        return min(3.0, max(1.5 if is_soon else 0.3, (math.log10(max(excess, 1.0)) / 6) ** 2))

    def _is_stiff(self, listing: Listing, rate: float) -> bool:
        ticks = rate * float(self._until - self.run.tally.time)
        is_affordable = ticks * listing.size * TICK_SECONDS < self._search.budget.seconds_left() / 2
        is_rare = self._allowance < LEAST_STIFF_ALLOWANCE and is_affordable
        return ticks > STIFF_TICKS and listing.size <= MOST_STIFF_STATES and not is_rare

    def _is_slow(self, after: Run, listing: Listing, growths: int) -> bool:
        assert after.detail is not None
        if after.detail.jumps.laws:
            return super()._is_slow(after, listing, growths)
        if self._is_stiff(listing, self.rate) and takes_pieces(after.detail.jumps):
            return growths > 0 and growths % 3 == 0
        return after.detail.stage.clock > LISTING_TICKS and super()._is_slow(after, listing, growths)

    def _advance(self, end: Fraction, listing: Listing) -> Run:
        length, search = end - self.run.tally.time, self._search
        if search.budget.seconds_left() < 2 * self.last_seconds + SPARED_SHARE * search.settings.time_limit:
            raise OutOfTimeError("no time is left for another stage")
        if self.gives_way and listing.size > CROWD:
            ticks = self.rate * float(self._until - self.run.tally.time)
            if ticks < STIFF_TICKS and ticks * listing.size * TICK_SECONDS > WINDOW_SECONDS:
                raise CrowdedError
        self._pieces, self._tried = self._leap(length, listing), length
        states = None if listing is self._listing else as_walk(listing.counts)
        after = self.guide.attempt(fraction_to_json(end), states, self._pieces)
        if self._pieces is None and after.detail is not None:
            self.rate = 0.0 if after.detail.jumps.laws else after.detail.stage.clock / float(length)
        if after.detail is not None:
            self._watch_for_explosion(float(after.detail.stage.totals[0, ESCAPE]), length, listing)
        return after

    def _watch_for_explosion(self, escaped: float, length: Fraction, listing: Listing) -> None:
        """Where counts explode, more states raise the rates and lose just as much."""
        self._tries.append((self.rate, escaped / float(length) if self._allowed(length) < escaped < 0.5 else 0.0))
        pairs = list(itertools.pairwise(self._tries[-FUTILE_GROWTHS - 1 :]))
        if len(pairs) == FUTILE_GROWTHS and all(b[0] > 3 * a[0] and b[1] > a[1] / 2 > 0 for a, b in pairs):
            self.is_cramped = True
            self._search.obstacle(
                f"Paths leave the {listing.size:,} states that were listed, and no fewer leave a longer list. "
                "The counts may explode: look for a reaction whose rate grows faster than the count that it raises."
            )

    def _leap(self, length: Fraction, listing: Listing) -> list[dict[str, Any]] | None:
        """The pieces of a stage, if it is a stiff one."""
        run, budget, jumps = self.run, self._search.budget, self._jumps
        # A new listing may have far higher rates than the last.
        if not self._is_stiff(listing, RISE * self.rate):
            return None
        if jumps is None or jumps.listing is not listing or jumps.phase != run.moment.phase:
            jumps = self._jumps = Jumps(listing, run.moment.phase, run.negligible, budget, self._halt)
        self.rate = float(np.bincount(jumps.sources, jumps.weights * ~jumps.unusable[jumps.sources]).max(initial=0.0))
        if not (takes_pieces(jumps) and self._is_stiff(listing, self.rate) and self.rate * length > LEAP_TICKS):
            return None
        if self._leaps is None or self._leaps.jumps is not jumps:
            self._leaps = Leaps(jumps, budget)
        places = fates_in(jumps, jumps.unusable, False)[listing.places(run.counts)]
        mass = np.bincount(places[places >= 0], run.mass[places >= 0], listing.size).astype(float)
        return self._leaps.pieces(mass, length, self._allowed(length))

    def _accept(self, after: Run, listing: Listing, length: Fraction) -> None:
        self.guide.keep()
        escaped = float(after.tally.totals[0, ESCAPE] - self.run.tally.totals[0, ESCAPE])
        self._spared = max(0.0, self._spared / 2 + self._allowed(length) - escaped)
        if listing is not self._listing:
            self._listed = self.run.tally.time, self.run.entered
        super()._accept(after, listing, length)
        self.stages[-1].append(self._pieces)
