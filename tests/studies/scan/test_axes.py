from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlbound.kernel.errors import OptionError
from sbmlbound.studies.scan.axes import plain, read_axis


@pytest.mark.parametrize(
    ("text", "values", "logarithmic"),
    [
        ("5,0.1,5", "5 0.1", False),
        ("7", "7", False),
        ("0:1:4", "0 0.333333 0.666667 1", False),
        ("3:1:3", "3 2 1", False),
        ("0.01:10:4:log", "0.01 0.1 1 10", True),
        ("1:10:3:log", "1 3.16228 10", True),
        (np.logspace(0, 2, 3), "1 10 100", True),
        (range(100, 103), "100 101 102", False),
    ],
)
def test_values(text, values, logarithmic):
    axis = read_axis("k", text)
    assert (axis.values, axis.logarithmic) == (tuple(map(Fraction, values.split())), logarithmic)


def test_a_range_of_counts_is_whole():
    assert read_axis("X", "1:10:5:log", whole=True).values == (1, 2, 3, 6, 10)


@pytest.mark.parametrize("text", ["", "1,,2", "a", "1:2", "1:2:0", "0:1:3:log", "1:2:3:cubic", "1:2:1e9", [], "nan"])
def test_refusal_names_the_axis(text):
    with pytest.raises(OptionError, match="--vary k"):
        read_axis("k", text)


@given(st.integers(1, 10**9), st.integers(1, 10**9), st.integers(2, 40), st.sampled_from(["lin", "log"]))
def test_a_range_rises_between_its_ends_and_shows_its_values_exactly(start, length, count, spacing):
    values = read_axis("k", f"{start}:{start + length}:{count}:{spacing}").values
    assert (values[0], values[-1], len(values)) == (start, start + length, count)
    assert list(values) == sorted(Fraction(repr(plain(value))) for value in values)


def test_steps_that_no_row_could_show_are_refused():
    with pytest.raises(OptionError, match="too small to tell apart"):
        read_axis("k", "1:1.00000000000000000001:3")
