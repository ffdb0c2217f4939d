import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from sbmlbound.kernel.exact.simplex import least_solution


@settings(max_examples=200)
@given(st.lists(st.lists(st.integers(-6, 6), min_size=5, max_size=5), min_size=1, max_size=7))
def test_it_agrees_with_highs(rows):
    table = np.array(rows)
    expected = linprog(np.ones(4), A_ub=-table[:, 1:], b_ub=table[:, 0])
    solution = least_solution(rows, 4)
    assert (solution is not None) == expected.success
    if solution is not None:
        assert min(solution) >= 0 and min(table @ [1, *solution]) >= 0
        assert float(sum(solution)) == pytest.approx(expected.fun)
