"""Moment bounds that are written down, with no search."""

from fractions import Fraction

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.moments.tail import check_moment


def drift(weights, *growth, until=None, caps=None, fall=None, wait=None):
    """`growth` has a rate and a rise for each phase."""

    def text(value):
        return str(Fraction(str(value)))

    return {
        "weights": list(map(text, weights)),
        "until": None if until is None else text(until),
        "growth": [list(map(text, pair)) for pair in growth],
        "return": None if caps is None else {"caps": caps, "fall": text(fall)},
        "wait": wait,
    }


def moments(problem, *drifts, limits=None):
    envelope = {"invariants": [], "limits": limits or [None] * len(problem.network.ids)}
    return check_moment(problem, {"envelope": envelope, "drifts": list(drifts)}, Budget())
