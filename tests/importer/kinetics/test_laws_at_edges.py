"""Laws that are read rightly only if the kernel decides a tie, or gives a value at the end of a domain."""

import pytest
from sbml_text import channels, sbml

from sbmlbound.api.model import load


@pytest.mark.parametrize(
    "share",
    [
        "exp(-X)",
        "1 / (1 + X)",
        "(1 + X) / (1 + X^2)",
        "7 * X / (12 + X^2)",
        "3 * X / (2 + X^3)",
        "3 * X^2 / (4 + X^3)",
        "7500 * X^2 / (62500000001 + X^3)",
        "(X + Y) / (1 + X * Y + X^2 + Y^2)",
        "2 * X * Y / (1 + X^2 * Y^2)",
        "(6 * X + 8 * Y) / (25 + X^2 + Y^2)",
    ],
)
def test_repression_that_leaves_next_to_nothing_at_some_count_is_one_rate(share):
    model = load(sbml({"X": 0, "Y": 0}, [("-> X", f"5 * (1 - {share})"), ("=> Y", "1")]))
    assert len(channels(model, X=9, Y=9)) == 2


@pytest.mark.parametrize(
    "feed",
    ["factorial(Y)", "1 + Y^sqrt(2)", "2 + arcsin(Y - 1)", "2 + arcsin(1 - Y)", "arccos(Y - 1)", "1 + arccos(1 - Y)"],
)
def test_a_law_is_split_if_a_rate_at_the_end_of_its_domain_leads_to_where_it_is_negative(feed):
    model = load(sbml({"X": 0, "Y": 0}, [("X => 2 X", "1 - 2 * Y"), ("=> Y", feed)]))
    assert [rate for _, rate in channels(model, X=1, Y=1)][:2] == [1, 2]
