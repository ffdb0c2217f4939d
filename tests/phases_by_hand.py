"""The parts of a proof that follows a schedule, built by hand, and exact tests of the errors that they declare."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
from flint import arb, ctx, fmpq
from oracle import condition
from timed_oracle import scheduled

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.phases.jumps import Listing
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

BUDGET = Budget()
# Added to a float from 1 to 2, this is lost.
CRUMB = 2.0**-53 * 127 / 128


def problem_of(initial, reactions, phases=None, events=(), until="X >= 9", before=None, **ending):
    chain = scheduled(initial, reactions, phases, events, **ending)
    return Problem(chain, condition(until, chain.ids), FALSE if before is None else condition(before, chain.ids))


def listing_of(problem, *rows):
    """A row of counts for each species."""
    return Listing(problem, np.array(rows, dtype=np.int64), BUDGET)


def steady_jumps(sources, places, weights, error=0.0):
    """As many as need be, with no reaction behind each."""
    arrays = {"sources": np.array(sources, np.int64), "places": np.array(places, np.int64)}
    arrays |= {"weights": np.array(weights, float), "law": np.full(len(sources), -1, np.int64)}
    return SimpleNamespace(**arrays, error=error, laws=[], faults=[], unusable=np.zeros(1, bool))


def is_within(value, true, error, slack=0.0):
    """Whether a float has this error, as `floats/rounding.py` defines it, and this slack."""
    value, shrink, slack = Fraction(float(value)), 1 - Fraction(error), Fraction(slack)
    return value * shrink - slack <= true <= value / shrink + slack


def exp(power):
    """To 90 digits."""
    before, ctx.prec = ctx.prec, 300
    try:
        mantissa, exponent = arb(fmpq(*Fraction(power).as_integer_ratio())).exp().mid().man_exp()
    finally:
        ctx.prec = before
    return int(mantissa) * Fraction(2) ** int(exponent)


def with_real_error(table, factor):
    """Poisson's `chances` or `tails`, wrong by this factor, and saying so."""

    def wrong(mean, count):
        values, error = table(mean, count)
        return values * factor, error + 1.01 * abs(factor - 1)

    return wrong
