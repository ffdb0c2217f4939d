"""Bounds on the time that remains, from any live state that the chain can reach. They price an escape."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sbmlbound.budget import Budget
from sbmlbound.certificate.checker import Checker
from sbmlbound.certificate.drift import check_drift
from sbmlbound.certificate.envelope import check_envelope
from sbmlbound.certificate.shapes import read_integers
from sbmlbound.certificate.states.core import core_of
from sbmlbound.certificate.states.listing import Listing
from sbmlbound.certificate.states.rounding import UNIT, PrecisionError, exact_bounds
from sbmlbound.certificate.states.solves import Expectations, Remaining, read_solver
from sbmlbound.errors import ProofError
from sbmlbound.network.envelope import Drift
from sbmlbound.network.expression import FALSE
from sbmlbound.network.polynomial import Polynomial


@dataclass(frozen=True)
class Remainder:
    """Polynomials in the counts, with no negative coefficient, above the mean and the second moment."""

    ids: tuple[str, ...]
    mean: Polynomial
    square: Polynomial | None = None

    def after_escape(self, listing: Listing) -> Remaining:
        corner = _corner(self.ids, listing)
        return self.mean.at(corner), None if self.square is None else self.square.at(corner)


def _corner(ids: tuple[str, ...], listing: Listing) -> dict[str, int]:
    """Counts that no single jump from the listing passes."""
    counts = listing.counts.max(axis=1, initial=0) + listing.changes.max(axis=0, initial=0)
    return dict(zip(ids, counts.tolist(), strict=True))


def check_remainder(checker: Checker, data: Any) -> Remainder:
    problem, budget = checker.problem, checker.budget
    if problem.before != FALSE:
        raise ProofError("the time that remains has no bound where another condition may come first")
    envelope, ids = check_envelope(problem, data["envelope"]), problem.network.ids
    if "wait" in data:
        from sbmlbound.certificate.wait import check_wait

        wait = check_wait(problem, envelope, data["wait"], budget)
        return Remainder(ids, Polynomial.constant(wait), Polynomial.constant(2 * wait**2))
    drift = check_drift(problem, envelope, data["drift"], budget)
    core = core_of(checker, envelope, drift.caps, read_integers(data["axes"], "the axes"))
    return _from_cycles(ids, drift, core, data["witnesses"], budget)


def _from_cycles(ids: tuple[str, ...], drift: Drift, core: Listing, witnesses: Any, budget: Budget) -> Remainder:
    """The chain alternates between the core and excursions, and each visit to the core may be the last."""
    visit, visits = Fraction(0), Fraction(0)
    if core.size:
        known = Expectations(core, read_solver(core, witnesses, budget))
        time, chance = known.time[1], known.arrival[0]
        if not chance.min() > 0:
            raise PrecisionError("the target is not proved to be within reach of every state below the caps")
        with np.errstate(over="ignore"):
            visit, visits = exact_bounds((time / chance).max(), UNIT)[1], 1 / Fraction(chance.min())
    corner = _corner(ids, core)
    longest = visit + visits * drift.linear.at(corner)
    if drift.quadratic is None:
        return Remainder(ids, drift.linear + longest)
    outside = drift.quadratic + drift.linear * (2 * longest)
    return Remainder(ids, drift.linear + longest, outside + 2 * longest * visit + visits * outside.at(corner))
