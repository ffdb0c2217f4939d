"""Counts that run away, and the ways for a path to end: hand-made claims, true and false."""

from fractions import Fraction

import numpy as np
import oracle
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.fsp.chain.projection import project
from sbmlbound.kernel.certificate.fsp.ending import check_ending, stopping
from sbmlbound.kernel.certificate.fsp.runaway import Runaway, check_runaway
from sbmlbound.kernel.errors import ProofError

pytestmark = pytest.mark.usefixtures("interpreter")
GROWTH = ({"X": 1}, "2 * X"), ({"X": -1}, "X")


def problem_of(*reactions, **others):
    return oracle.question(oracle.network({"X": 30, **others}, *reactions), "probability", "X <= 0").problem


def claim(weights=(1,), ratio="1/2"):
    envelope = {"invariants": [], "limits": [None] * len(weights)}
    return {"envelope": envelope, "weights": list(weights), "level": 1, "ratio": ratio}


@pytest.mark.parametrize("ratio", [Fraction(1, 2), Fraction(9, 10), Fraction(999, 1000)])
@pytest.mark.parametrize("level", [1, 19, 20, 25])
def test_the_chance_is_no_less_than_that_from_the_lowest_escape(ratio, level):
    projection = project(problem_of(({"X": 1}, "1"), ({"X": -10}, "1")), np.array([[30, 31]]), [0], (), Budget())
    chance = Runaway((1,), level, ratio).after_escape(projection)
    assert min(1, ratio ** (20 - level)) <= chance <= (1e-3 if (ratio, level) == (0.5, 1) else 1)


@pytest.mark.parametrize(
    ("reactions", "stored", "words"),
    [
        *((GROWTH, claim(ratio=ratio), "out of range") for ratio in ("0", "1", "2", f"{2**64}/{2**65 - 1}")),
        *((GROWTH, claim(weights=[weight]), "out of range") for weight in (0, 2**62)),
        ((*GROWTH, ({"X": 1001}, "1")), claim(), "too long"),
        ((({"X": 1}, "X"), ({"X": -1}, "2 * X")), claim(), "not proved to run away"),
        # A negative rate counts as 0, and so cannot make up for the deaths.
        ((({"X": 1}, "X"), ({"X": -1}, "2 * X"), ({"X": -1}, "-9 * X")), claim(), "not proved to run away"),
    ],
)
def test_a_false_or_unwieldy_runaway_is_refused(reactions, stored, words):
    assert check_runaway(Context(problem_of(*GROWTH)), claim(), Fraction(0)).ratio == Fraction(1, 2)
    with pytest.raises(ProofError, match=words):
        check_runaway(Context(problem_of(*reactions)), stored, Fraction(0))


def test_an_ending_by_a_runaway_must_weigh_every_count_that_has_no_limit():
    """Otherwise a path could stay beyond the caps, where the height is low, for as long as it likes."""
    problem = problem_of(({"X": 1}, "2 * X + X * Y"), ({"X": -1}, "X"), ({"Y": 1}, "1"), Y=0)
    runaway = claim((1, 0), "3/4")
    stored = {"envelope": runaway["envelope"], "dead_ends": [], "runaway": runaway, "decay": "1/100"}
    with pytest.raises(ProofError, match="no weight"):
        check_ending(Context(problem), stored | {"axes": [0, 1], "witnesses": None})


def test_a_path_ends_in_a_closed_set_and_nowhere_around_it():
    target = stopping(problem_of(*GROWTH), (((3, 5),), ((9, None),))).target
    assert [count for count in range(11) if oracle.evaluate(target, {"X": count})] == [0, 3, 4, 5, 9, 10]
