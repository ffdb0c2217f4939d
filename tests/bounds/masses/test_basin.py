import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from sbmlbound.bounds.masses.steady.basin import guess_basins


@pytest.mark.parametrize(("pace", "has_guess"), [(0.5, True), (1e-20, False)])
def test_a_count_with_next_to_no_pull_gives_no_guess_and_no_warning(pace, has_guess):
    x, y = counts = np.indices((3, 3)).reshape(2, -1)
    changes, rates = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]), np.array([x**0, x, pace * y**0, pace * y])
    projection = SimpleNamespace(counts=counts, changes=changes, rates=rates)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        guesses = list(guess_basins(projection, np.ones(9), SimpleNamespace(limits=(None, None))))
    assert bool(guesses) == has_guess
