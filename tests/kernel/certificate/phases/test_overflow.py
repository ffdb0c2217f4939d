"""A stage whose arithmetic overflows proves nothing."""

import numpy as np
import pytest
from phases_by_hand import problem_of

from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.errors import ProofError


def checked():
    """X = 1 at time 1, and so the target, has the chance (1 - exp(-20)) / 2. The third reaction changes nothing."""
    reactions = [({"X": 1}, "100 * k * (1 - X)"), ({"X": -1}, "100 * k * X"), ({}, "v * (1 / 10^99)")]
    signals = {"k": "t^9", "v": "10^99 * t^9 + t^8"}
    problem = problem_of({"X": 0}, reactions, [(0, signals), (1, signals | {"X": "9 * X"})])
    proof = {"kind": "phases", "measures": ["probability"], "horizons": ["1"], "negligible": 1e-200}
    return Checker(problem).check(
        proof | {"stages": [["1", as_walk(np.array([[0, 1]]))]], "remainder": None, "tail": None}
    )


def test_a_flow_that_overflows_is_not_flushed_to_0():
    with pytest.raises(ProofError, match="too fast"):
        checked()
