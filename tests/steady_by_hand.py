"""The parts of a proof with no horizon, built by hand."""

from fractions import Fraction

import numpy as np
import oracle

from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.certificate.masses.steady.graph import Graph
from sbmlbound.kernel.exact.polynomial import Polynomial

BUDGET = Budget()
X = Polynomial.linear({"X": 1})


def hops(start, rates):
    """One species. `rates` maps (count, next count) to a rate."""
    reactions = (({"X": end - count}, f"if(X == {count}, {rate}, 0)") for (count, end), rate in rates.items())
    return oracle.network({"X": start}, *reactions)


def counts(*rows):
    """A row for each species."""
    return np.array(rows, dtype=np.int64)


def graph_of(problem, *rows):
    return Graph(problem, counts(*rows), range(len(rows)), BUDGET)


def walk(*rows):
    return as_walk(counts(*rows))


def listing(*rows):
    return {**walk(*rows), "axes": list(range(len(rows)))}


def region(*limits):
    return {"envelope": {"invariants": [], "limits": list(limits)}, "floors": [0] * len(limits), "congruences": []}


def falling(speed=1, cap=0, **keys):
    """An ending for a count that falls by 1 at this rate. For the time to 0, its two moments are the true ones."""
    quadratic = [[{"X": power}, 1, speed**2] for power in (1, 2)] if not cap else None
    drift = {"caps": [cap], "linear": [[{"X": 1}, 1, speed]], "quadratic": quadratic}
    return {"region": region(None), "drift": drift, "axes": [0], **keys}


def following(*rows, most=None):
    """Up to the time 1."""
    growth = most and {"envelope": region(most)["envelope"], "drift": None}
    return {"leg": "follow", "negligible": 1e-20, "stages": [["1", walk(*rows), None]], "growth": growth}


def leg(name, states, **keys):
    absent = dict.fromkeys(("follow", "ending", "dead_ends"))
    return {"leg": name, "states": states, "witnesses": {}, "subjects": [], "returns": [], **absent, **keys}


def proved(problem, last, expectations=(), start=None):
    """The interval for each subject."""
    asked = {"measures": ["mean"], "expectations": list(map(expectation_to_json, expectations)), "horizons": [None]}
    proof = {"kind": "masses", **asked, "moment": None, "start": start or {"rest": None}, "last": last}
    return {fact.measure: (fact.lower, fact.upper) for fact in Checker(problem).check(proof).facts}


def encloses(bounds, true):
    """In exact arithmetic."""
    sides = zip(*map(np.atleast_1d, (*bounds, true)), strict=True)
    return all(Fraction(float(low)) <= value <= Fraction(float(high)) for low, high, value in sides)
