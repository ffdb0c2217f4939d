"""Laws that are read rightly only if the kernel decides a tie, or gives a value at the end of a domain."""

import math

import pytest
from sbml_text import channels, sbml

from sbmlbound.api.model import load
from sbmlbound.importer.kinetics import reachability
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import ONE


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


@pytest.mark.parametrize(
    ("share", "value"),
    [
        ("X^2.5 / (8 + X^2.5)", 4 / 5),
        ("(X / 4)^1.3 / (1 + (X / 4)^1.3)", 1 / 2),
        ("X^2.5 / (2^2.5 + X^2.5)", 1 / (1 + 0.5**2.5)),
        ("exp(X) / (1 + exp(X))", 1 / (1 + math.exp(-4))),
        ("X / (X + Y)", 4 / 5),
    ],
)
@pytest.mark.parametrize("arrow", ["->", "=>"])
def test_a_share_is_one_rate_whatever_its_exponent(arrow, share, value):
    model = load(sbml({"X": 0, "Y": 1}, [(f"{arrow} X", f"5 * (1 - {share})"), ("=> Y", "1")]))
    assert [float(rate) for _, rate in channels(model, X=4, Y=1)] == pytest.approx([5 * (1 - value), 1])


@pytest.mark.parametrize("share", ["2 * X^2.5 / (8 + X^2.5)", "sqrt(X) / 1e6"])
def test_what_exceeds_the_whole_at_some_count_is_a_backward_rate(share):
    model = load(sbml({"X": 0}, [("-> X", f"5 * (1 - {share})")]))
    assert len(channels(model, X=4)) == 2


def test_a_flagged_law_that_is_not_known_to_be_a_share_or_none_is_refused():
    with pytest.raises(ModelError, match="may or may not be a net law"):
        load(sbml({"X": 0}, [("-> X", "5 * (1 - X * exp(-X))")]))


def test_the_search_for_a_negative_rate_pays_for_the_signs_that_take_algebra(monkeypatch):
    """The rate is 1 / (1 + exp(X))^2, whose terms cancel beyond the precision of an enclosure."""
    asked = []
    monkeypatch.setattr(reachability, "with_counts", lambda _, state: asked.append(dict(state)) or ONE)
    monkeypatch.setattr(reachability, "WORK_PER_STAGE", 5000)
    monkeypatch.setattr(reachability, "SAMPLES", 0)
    load(sbml({"X": 0}, [("=> X", "1 - exp(X) * (2 + exp(X)) / (1 + 2 * exp(X) + exp(2 * X))")]))
    assert 0 < len(asked) < 20


@pytest.mark.parametrize(
    ("equation", "law", "count", "rate"),
    [
        ("-> X", "1 / (1 + Y) - X / (1 + Y)", 0, 1 / 4),
        ("-> X", "2 * Y / (1 + Y) - 2 * Y * X / (1 + Y)", 0, 6 / 4),
        ("2 X -> 3 X", "X^2 / (1 + Y) - X / (1 + Y)", 3, 6 / 4),
        ("2 X -> 3 X", "X^2 * exp(-Y) - X * exp(-Y)", 3, 6 * math.exp(-3)),
    ],
)
def test_a_switch_or_a_count_of_pairs_is_one_rate_whatever_multiplies_its_terms(equation, law, count, rate):
    model = load(sbml({"X": count, "Y": 1}, [(equation, law), ("=> Y", "1")]))
    assert [float(each) for _, each in channels(model, X=count, Y=3)] == pytest.approx([rate, 1])
