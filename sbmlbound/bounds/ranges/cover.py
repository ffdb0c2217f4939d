"""Growing a listing until its escapes hardly matter, and the price of those that remain."""

import copy
import math
from fractions import Fraction
from typing import Any

from sbmlbound.bounds.fsp.runaway import fill_below, find_runaway
from sbmlbound.bounds.fsp.witnesses import algebra_seconds
from sbmlbound.bounds.ranges.escapes import find_remainder
from sbmlbound.bounds.ranges.states import BoxStates, Sample
from sbmlbound.bounds.ranges.task import ESCAPE_SHARE, TIME_SHARE, Attempt
from sbmlbound.bounds.search import Search
from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, bytes_per_state
from sbmlbound.kernel.certificate.fsp.floats.rounding import as_float
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.certificate.ranges.listing import Listing
from sbmlbound.kernel.certificate.ranges.remainder import after_escape
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.rewards import Expectation

MAX_ROUNDS, MAX_IDLE_ROUNDS, FEW_STATES = 60, 4, 500


class Cover:
    def __init__(self, attempt: Attempt, states: BoxStates) -> None:
        self.attempt, self.states, self.budget, self.allowed = attempt, states, attempt.budget, attempt.task.allowed
        self.subject, self.horizon = attempt.subject, attempt.horizon
        # What prices an escape: as a proof stores it, and as the check will read it.
        self.stored: dict[str, Any] = {}
        self._remainder: Polynomial | None = None
        self.checked_moments: Any = None
        self.is_premature = False  # the box should be cut first

    def grow(self, listing: Listing) -> tuple[Listing, list[Sample]]:
        states, samples, best, idle = self.states, list[Sample](), math.inf, 0
        for _ in range(MAX_ROUNDS):
            if not listing.has(ESCAPE):
                return listing, []
            samples = states.samples(listing, self.horizon)
            worst, size = samples[0], listing.size
            cost = self._cost(listing, samples)
            if cost <= ESCAPE_SHARE * self.allowed:
                return listing, samples
            if size > FEW_STATES and self._runs_away_in_part(worst):
                self.is_premature = True
                return listing, samples
            idle, best = 0 if cost < 0.7 * best or worst.escape > 0.5 else idle + 1, min(best, cost)
            each = 20 * bytes_per_state(listing.problem) + 2000
            slow = (
                40 * algebra_seconds(listing.projection, self.budget)["factorize"]
                > TIME_SHARE * self.budget.seconds_left()
            )
            most = int(min(max(4 * size, 2000), self.budget.bytes_left() / each))
            if idle >= MAX_IDLE_ROUNDS or (slow and size > 2000) or most < 1.1 * size:
                break
            reduction = max(1e-30, min(0.1, ESCAPE_SHARE * self.allowed / cost / 3))
            runaway = self.stored.get("runaway")
            if not (runaway and worst.escape > 1e-3 and fill_below(states, runaway, self._least_chance(), 10 * most)):
                states.extend(worst, reduction, most)
            listing = states.listing()
            if listing.size == size and listing.projection.flaw is not None:
                return listing, samples
        self.attempt.give_up(
            f"Paths leave the {listing.size:,} states that were listed for the whole range, and listing more would "
            "take too long or did not help. `scan` can use the other methods, at single values."
        )
        return listing, samples

    def _runs_away_in_part(self, sample: Sample) -> bool:
        """Then cutting the box does better than listing the counts that grow."""
        if self.stored.get("runaway", True) is not None or sample.escape < 1e-3:
            return False
        there, point = copy.copy(self.states), sample.problem
        question = Question(point.network, "probability", point.target, point.before)
        there.search = Search(Ledger(question, self.budget), self.attempt.task.settings)
        return find_runaway(there, sample.projection) is not None

    def pruned(self, listing: Listing, samples: list[Sample]) -> Listing:
        """For a passage time with a horizon."""
        self.states.prune(samples or self.states.samples(listing, self.horizon), self._least_chance())
        return self.states.listing()

    def _least_chance(self) -> float:
        worth = self.horizon if self.subject == "mean" and self.horizon else 1.0
        return max(1e-300, min(0.1, ESCAPE_SHARE * self.allowed / worth / 4))

    def _cost(self, listing: Listing, samples: list[Sample]) -> float:
        """Roughly the width that is owed to escapes. Where they have no price, that of the lower bound."""
        escape, subject = samples[0].escape, self.subject
        wait = max(float(sample.occupation.sum()) for sample in samples)
        if self.horizon is None and subject != "probability":
            if escape > 1e-3 or listing.has(DEAD):
                return escape * wait * 1e3
            if "remainder" not in self.stored:
                self.stored["remainder"], self._remainder = find_remainder(self.states) or (None, None)
                if self._remainder is None:
                    self.attempt.report.obstacles.append(
                        "Some counts have no upper limit, and no proof was found that they come back down in all of "
                        "--range, so the mean may be infinite. With --horizon, the answer has an upper bound."
                    )
        duration = self.horizon if self.horizon is not None else as_float(self.time(listing) or Fraction(1e3 * wait))
        if isinstance(subject, Expectation):
            mass = escape * (duration if subject.kind == "accumulated" else 1.0)
            [enclosed] = self.attempt.search.question.expectations(self.attempt.question.horizons[-1])
            low, high = self.moments().given(wait=2 * wait).price(enclosed, self.attempt.question.horizons[-1], mass)
            self.attempt.report.exhausted |= not math.isfinite(high - low)
            return float(high - low) if math.isfinite(high - low) else 0.0
        if (self.horizon is not None or subject == "probability") and not self.stored.get("runaway") and escape > 1e-3:
            self.stored["runaway"] = next(
                filter(None, (find_runaway(self.states, each.projection) for each in samples)), None
            )
        return escape * (duration if subject == "mean" else 1.0) * float(self.chance(listing))

    def moments(self) -> Any:
        from sbmlbound.bounds.moments.tail import find_moment
        from sbmlbound.kernel.certificate.moments.tail import check_moment

        if self.checked_moments is None:
            horizon = self.attempt.question.horizons[-1]
            self.stored["moments"] = find_moment(
                self.attempt.search, self.attempt.search.question.expectations(horizon), horizon
            )
            self.checked_moments = check_moment(self.attempt.search.problem, self.stored["moments"], self.budget)
        return self.checked_moments

    def time(self, listing: Listing) -> Fraction | None:
        return (
            None
            if self._remainder is None
            else after_escape(self.attempt.ledger.problem, self._remainder, listing.projection)
        )

    def chance(self, listing: Listing) -> Fraction:
        stored = self.stored.get("runaway")
        return (
            self.attempt.search.ledger.loans.chance_after_escape(listing.projection, stored) if stored else Fraction(1)
        )
