"""Cells and regions on which V's inequality would not be one polynomial, or would not be checked."""

from fractions import Fraction

import numpy as np
import pytest
from oracle import network
from sdp_by_hand import facts, function, mean_of, problem, proof
from timed_oracle import scheduled

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.sdp.chain import Chain
from sbmlbound.kernel.certificate.sdp.courses import TICKS
from sbmlbound.kernel.certificate.sdp.inequalities import Function
from sbmlbound.kernel.certificate.sdp.partition import Partition, read_form
from sbmlbound.kernel.certificate.sdp.stages import stages_for
from sbmlbound.kernel.errors import ProofError

BIRTHS = network({"X": 0}, ({"X": 1}, "1"))
DEATHS = network({"X": 0}, ({"X": -1}, "1"))
DOSE = scheduled({"X": 0}, [], [(0, {}), (1, {"X": "X + 1"})])
LOW_AND_HIGH = [[0, 1], 0, 1]
LAST_APART = [[0, 2], 0, 0]
FAULTS = {
    "same number": (BIRTHS, {"cells": [[0, 1], 0, 0]}),
    "outside its cell": (BIRTHS, {"cells": [[1, 2 * TICKS], 0, 1]}),
    "cut lies outside": (BIRTHS, {"cells": [[-1, 1], 0, 1]}),
    "lies outside its cell": (BIRTHS, {"cells": [[0, 3], 0, 1]}),
    "do not cover": (BIRTHS, {"cells": [[0, 2], 0, None], "envelope": {"invariants": [], "limits": [3]}}),
    "region leads into two cells": (BIRTHS, {"cells": LOW_AND_HIGH, "flows": [0, LAST_APART]}),
    "ends the process on only a part": (BIRTHS, {"cells": 0}),
    "blocked on only a part": (DEATHS, {"cells": 0}),
    "not cut where the schedule changes": (DOSE, {"cells": 0}),
    "reset leads from a region into two cells": (
        DOSE,
        {"cells": [[1, TICKS - 1], 2, LOW_AND_HIGH], "steps": [0, 0, LAST_APART]},
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_tree_is_refused(message):
    chain, trees = FAULTS[message]
    with pytest.raises(ProofError, match=message):
        facts(problem(chain, "X >= 4"), proof("mean", "lower", function(0, 0, 0), range(4), horizon=2, **trees))


def test_a_formula_must_be_one_polynomial_on_a_region():
    asked = problem(network({"X": 0}, ({"X": 1}, "X * (3 - X)")))
    stored = proof(mean_of("X >= 2"), "lower", function(0), range(4), horizon=1, cells=0, flows=[LAST_APART])
    assert facts(asked, stored | {"steps": [[[0, 1], 0, 0]]})
    with pytest.raises(ProofError, match="not one polynomial"):
        facts(asked, stored)


@pytest.mark.parametrize("powers", [[3, -1], [2], [1, 1, 1]])
def test_a_form_is_a_polynomial_in_just_the_coordinates(powers):
    with pytest.raises(ValueError, match="unusable powers"):
        read_form([[powers, 1]], 2)


def test_a_time_within_a_tick_belongs_to_the_cell_of_that_tick():
    asked, budget = problem(BIRTHS, "X >= 1"), Budget()
    chain = Chain(asked, proof("mean", "lower", None), stages_for(asked, "mean", Fraction(1), budget))
    steps = Function(Partition(chain, [[1, 6], 0, 1], budget), function(3, 5), budget)
    assert [steps.at_start(Fraction(halves, 2)) for halves in (12, 13, 14, 15)] == [3, 3, 5, 5]


def test_the_counts_of_a_block_are_measured_from_the_start():
    asked = problem(network({"X": 3}, ({"X": 1}, "1")), "X >= 9")
    chain = Chain(asked, proof("mean", "lower", None, range(9), start=3), stages_for(asked, "mean", None, Budget()))
    assert chain.ranges(((-1, 2), (0, 0))) == {"X": (2, 5)}


def test_a_localizing_polynomial_reads_the_counts_and_not_time():
    def localized(powers):
        main = function((1, 0), squares=[[[{"form": [[powers, 1]]}, np.ones((1, 1))]]])
        return facts(problem(BIRTHS, "X >= 1"), proof("mean", "upper", main, horizon=1))

    assert localized([1])[0].upper == 1
    with pytest.raises(ProofError, match="unusable powers"):
        localized([0, 1])
