"""A window refuses coordinates that it cannot number or hold exactly."""

import numpy as np
import oracle
import pytest

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.fsp.window.frame import Frame
from sbmlbound.kernel.certificate.fsp.window.tables import Tabulator
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem


def births(species):
    names = [f"S{index}" for index in range(species)]
    return Problem(oracle.network(dict.fromkeys(names, 0), *(({name: 1}, "1") for name in names)), FALSE)


@pytest.mark.parametrize(("axes", "direction"), [([1, 1], [0, 1]), ([0], [1]), ([1, 0], [1]), ([0, -1], [0, 1])])
def test_the_axes_and_the_direction_name_each_species_once(axes, direction):
    with pytest.raises(ProofError, match="each species once"):
        Frame(births(2), axes, direction)


def test_a_count_that_a_float_cannot_hold_is_not_tabulated():
    with pytest.raises(ProofError, match="too large"):
        Frame(births(2), [0, 1], [1024, 1]).counts_on(frozenset({"S0"}), {0: range(2), 1: range(2**43, 2**43 + 1)})


@pytest.mark.parametrize(("low", "high"), [([0] * 4, [2**20 + 2**18] * 3 + [0]), ([2**53, 0, 0, 0],) * 2])
def test_rows_whose_keys_or_counts_would_overflow_are_refused(low, high):
    tabulator = Tabulator(Frame(births(4), range(4), [0, 0, 0, 1]))
    with pytest.raises(ProofError, match="too many rows"):
        tabulator.around(np.array(low), np.array(high), None, Budget())
