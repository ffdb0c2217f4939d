"""SDP proofs about one species X that need no solver: each count has a cell of its own, and there are no squares."""

from fractions import Fraction

from whole_chain import ask, formula

from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation

SIDES = ("lower", "upper")


def problem(chain, until=None, before=None, after=None, resting=None):
    asked = ask(chain, until=until, before=before, after=after)
    return Problem(chain, asked.target, asked.before, asked.after, resting)


def mean_of(text, kind="final"):
    return expectation_to_json(Expectation(formula(text, ["X"]), kind))


def function(*values, **rest):
    """V on each cell: a number, or a pair for a line from the cell's first time to its last."""
    lines = [[(v[0] + v[1]) / 2, (v[1] - v[0]) / 2] if isinstance(v, tuple) else [float(v)] for v in values]
    return {"coefficients": lines, "squares": [[]] * 8, "offset": 0.0} | rest


def cut(axis, lasts, leaves):
    return [[axis, lasts[0]], leaves[0], cut(axis, lasts[1:], leaves[1:])] if leaves[1:] else leaves[0]


def proof(measure, side, main, counts=range(1), start=0, horizon=None, lasts=(), others=(), **changes):
    """The cells are numbered by stage, and then by count. `lasts` has the last tick of each stage but the last."""
    size, stages, cap = len(counts), len(lasts) + 1, counts[-1]
    rows = [[*[None] * counts[0], *range(stage * size, (stage + 1) * size)] for stage in range(stages)]
    return {
        "kind": "sdp",
        "measure": measure,
        "side": side,
        "horizon": None if horizon is None else str(Fraction(horizon)),
        "timed": horizon is not None or TICKS - 1 in lasts,
        "envelope": {"invariants": [], "limits": [None]},
        "caps": [cap],
        "axes": [["1"]],
        "species": [["1"]],
        "cells": cut(1, lasts, [cut(0, range(-start, cap - start), row) for row in rows]),
        "functions": {"main": main, **dict(others)},
        **{key: [0] * (size * stages) for key in ("flows", "steps", "returns")},
        **{key: [] for key in ("dead_ends", "never_starts", "started", "earlier", "growth")},
        **dict.fromkeys(("drift", "wait", "price", "continuation")),
    } | changes


def facts(asked, stored):
    return Checker(asked).check(stored).facts
