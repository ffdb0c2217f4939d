import math
import re
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.report.estimate import ErrorBar

INF = math.inf


@settings(max_examples=500)
@given(st.floats(1e-300, 1e300), st.floats(-17, 0.2), st.floats(-17, 3))
def test_the_text_is_never_narrower_than_the_error_bar(value, below, above):
    low, high = max(0, value * (1 - 10**below)), value * (1 + 10**above)
    text = ErrorBar(value, low, high).text()
    if found := re.fullmatch(r"about (\S+) ± (\S+)", text):
        centre, margin = map(Fraction, found.groups())
        assert centre - margin <= low and high <= centre + margin
    elif found := re.search(r"from (\S+) to (\S+)", text):
        assert Fraction(found[1]) <= low and high <= Fraction(found[2])
    else:
        assert low == high


@pytest.mark.parametrize(
    ("bar", "text"),
    [
        ((0.5713, 0.5686, 0.574), "about 0.5713 ± 0.0028 h"),
        ((3, 1, 8), "about 3, from 1 to 8 h"),
        ((math.nan, 0, 4), "from 0 to 4 h"),
        ((3, 2.5, INF), "2.5 h or more"),
        ((INF, INF, INF), "infinite"),
    ],
)
def test_the_forms_of_the_text(bar, text):
    assert ErrorBar(*bar).text("h") == text


@pytest.mark.parametrize(
    ("bar", "proved", "contradicts"),
    [
        ((1, 0.99, 1.01), (0, 0.985), False),
        ((1, 0.99, 1.01), (0, 0.97), True),
        ((1, 0.99, 1.01), (1.015, INF), False),
        ((1, 0.99, 1.01), (1.03, INF), True),
        ((0.003, 0.0012, 0.006), (0, 0.001), False),
        ((0.003, 0.0012, 0.006), (0, 1e-30), True),
        ((1000, 900, 5000), (0, 0.001), True),
        ((1000, 100, INF), (0, 1), True),
        ((1000, 100, INF), (INF, INF), False),
        ((0, 0, 1e-6), (0, 0), False),
        ((math.nan, 0, INF), (3, 4), False),
        ((INF, INF, INF), (3, INF), False),
        ((INF, INF, INF), (3, 4), True),
        ((0.1 + 0.2,) * 3, (0.3, 0.3), False),
    ],
)
def test_what_lies_beyond_chance(bar, proved, contradicts):
    assert ErrorBar(*bar).contradicts(*proved) == contradicts
