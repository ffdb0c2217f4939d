from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlbound.kernel.errors import OptionError
from sbmlbound.language.numbers import exact, exact_list, whole


@pytest.mark.parametrize(
    "tenth", [0.1, "0.1", " 1e-1 ", ".1", "1/10", Fraction(1, 10), Decimal("0.1"), np.float64(0.1), np.float32(0.1)]
)
def test_a_tenth_is_exact_however_it_is_given(tenth):
    assert exact(tenth, "--horizon") == Fraction(1, 10)


@pytest.mark.parametrize(
    "value", [float("nan"), float("inf"), "nan", "", "1,5", "1/0", "1e999999999", "1e400", 10**400, True, None, 1j, [1]]
)
def test_what_is_no_usable_number_is_refused_by_its_flag(value):
    with pytest.raises(OptionError, match="--horizon"):
        exact(value, "--horizon")


def test_lists_and_ranges():
    quarters = tuple(Fraction(n, 4) for n in range(5))
    assert exact_list("0:1:5", "--times") == quarters
    assert exact_list("0, 0.25,0.5,0.75,1", "--times") == quarters
    assert exact_list(np.linspace(0, 1, 5), "--times") == quarters
    assert exact_list(np.arange(2), "--times") == exact_list(range(2), "--times") == (0, 1)
    assert exact_list("0:1:4", "--times")[1] == Fraction(1, 3)
    assert exact_list(2, "--times") == exact_list("2:2:1", "--times") == (2,)


@pytest.mark.parametrize("values", ["1:2", "0:1:1", "0:1:2.5", "0:1:1e9", "1,,2", [], range(10**12), {1: 2}])
def test_bad_lists_are_refused(values):
    with pytest.raises(OptionError, match="--times"):
        exact_list(values, "--times")


@pytest.mark.parametrize(
    ("text", "way_out"),
    [
        ("1,000", "Write 1000 "),
        ("5, 2,000,500", "Write 2000500 "),
        ("0:1,000:5", "Write 1000 "),
        ("0,05", "decimal mark is a point"),
        ("1:1:3", "a count, not a step"),
    ],
)
def test_what_only_looks_like_a_list_or_a_range(text, way_out):
    with pytest.raises(OptionError, match=way_out):
        exact_list(text, "--times")


def test_a_list_may_have_hundreds_and_zeros():
    assert exact_list("1,100,0,0.05,1.005", "--times") == (1, 100, 0, Fraction(1, 20), Fraction(201, 200))


def test_whole_numbers():
    assert whole("1e3", "--paths") == 1000
    with pytest.raises(OptionError, match="at least 1, not 0"):
        whole(0, "--cores", 1)


@given(st.text("0123456789.,:e-+/ _n", max_size=12))
def test_any_text_gives_numbers_or_our_error(text):
    try:
        values = exact_list(text, "--times")
    except OptionError as error:
        assert "--times" in str(error)
    else:
        assert values and all(isinstance(value, Fraction) for value in values)
