from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sbml_text import channels, concentration, has_note, reaction, sbml, species

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError

DECAY = ("X =>", "X")
STATE = {"X": 3, "Y": 5}


def rates_of_first(start, steps, **options):
    model = load(sbml({"X": 0, "Y": 0} | start, steps, **options))
    rates = [rate for _, rate in channels(model, **STATE)]
    return rates[: len(rates) - len(steps) + 1]


@pytest.mark.parametrize(
    ("start", "steps", "forward", "backward"),
    [
        ({}, [("-> X", "10 - X")], 10, 3),
        ({}, [("-> X", "1 - 1 * X / 1 * 2 / 2")], 1, 3),
        ({}, [("=> X", "1 - 0.15 * X")], 1, Fraction(45, 100)),
        ({}, [("=> X", "1 - 3e-12 * X")], 1, Fraction(9, 10**12)),
        ({}, [("=> X", "10 - X"), ("=> X", "1e-9")], 10, 3),
        ({"X": 1}, [("=> 2 X", "10 - X")], 10, 3),
        ({"X": 4}, [("X => Y", "2 * (3 * X - 2 * Y) / (1 + X)")], Fraction(9, 2), 5),
        ({"X": 5}, [("X => Y", "-2 * (Y - X)")], 6, 10),
        ({"X": 9}, [("2 X => Y", "X * (X - 1) / 2 - 7 * Y")], 3, 35),
        ({"X": 9}, [("2 X => Y", "X * (X - 1) * (2 - 0.7 * Y)")], 12, 21),
        ({"X": 9}, [("X -> Y", "(1 - 0.5) * (X - Y)")], Fraction(3, 2), Fraction(5, 2)),
        ({"X": 1}, [("X => 2 X", "(1 - 2) * X")], 3, 6),
        ({"X": 1}, [("X => 2 X", "X * (1 - X / 10.5)")], 3, Fraction(6, 7)),
        ({}, [("=> X", "2 * (10 - X) - 4 * X")], 14, 12),
        ({"Y": 2}, [("=> X", "piecewise(1 - 0.4 * X, Y > 1, 0)")], 1, Fraction(6, 5)),
        ({"X": 5}, [("X => Y", "piecewise(2 * (X - 0.7 * Y) / X, X > 0, 0)")], 2, Fraction(7, 3)),
        ({"X": 4}, [("X -> Y", "2 * (X - Y) + 5 * (X - Y)")], 21, 35),
        ({"X": 4}, [("X -> Y", "(X - Y) * (1 - Y / 10)")], Fraction(3, 2), Fraction(5, 2)),
        ({"X": 4}, [("X -> Y", "(1 - Y / 10) * (X - Y)")], Fraction(3, 2), Fraction(5, 2)),
        ({"X": 4}, [("2 X -> Y", "2 * X^2 - 2 * X - 7 * Y")], 12, 35),
        ({"X": 4}, [("X -> 2 Y", "7 * X - 2 * Y^2 + 2 * Y")], 21, 40),
        ({}, [("-> X", "9 - 4 * X / (1 + X)")], 9, 3),
    ],
)
def test_split(start, steps, forward, backward):
    assert rates_of_first(start, steps) == [forward, backward]


@pytest.mark.parametrize(
    ("start", "steps", "rate"),
    [
        ({"X": 9}, [("2 X -> Y", "X * (X - 1) / 2")], 3),
        ({"X": 9}, [("2 X -> 3 X", "X * (X - 1) / 2")], 3),
        ({"X": 9}, [("2 X -> 3 X", "(X^2 - X) / 2")], 3),
        ({}, [("=> X", "2 * (1 - X)"), DECAY], -4),
        ({}, [("-> X", "2 * (1 - X)"), DECAY], -4),
        ({}, [("-> X", "2 - 2 * X"), DECAY], -4),
        ({}, [("-> X", "2 * (1 - X - Y)"), ("X => Y", "X")], -14),
        ({}, [("-> X", "2 * (1 - (X + Y))"), ("X => Y", "X")], -14),
        ({}, [("-> X", "2 * (1 - X^2 / (16 + X^2))"), DECAY], Fraction(32, 25)),
        ({}, [("-> X", "8 - 8 * X / (1 + X)"), DECAY], 2),
        ({"X": 4, "Y": 2}, [("2 X + Y -> 3 X", "Y * X^2 - Y * X")], 30),
        ({}, [("=> X", "1e9 - X"), DECAY], 10**9 - 3),
        ({}, [("=> 2 X", "1e9 - X"), ("2 X =>", "X")], 10**9 - 3),
        ({}, [("=> X", "1e9 - X - Y"), ("=> Y", "X * (1e9 - X - Y)"), DECAY], 10**9 - 8),
        ({"X": 10**9}, [("X => Y", "1e9 + 0.5 - Y"), ("Y => X", "X * Y")], 10**9 - Fraction(9, 2)),
        ({"X": 1}, [("X -> X + Y", "X * (7 - X)")], 12),
        ({}, [("=> X", "(X - Y)^2 + 1"), ("=> Y", "1")], 5),
        ({}, [("=> X", "9 - sqrt(81 - 81 * X / (X + 9 / 16 * 3)) + 0"), DECAY], Fraction(18, 5)),
    ],
)
def test_not_split(start, steps, rate):
    assert rates_of_first(start, steps) == pytest.approx([rate], rel=1e-15)


def test_equal_rate_constants_do_not_make_a_switch():
    assert rates_of_first({}, [("-> X", "kb - kd * X")], parameters={"kb": 1, "kd": 1}) == [1, 3]


def test_a_split_is_found_through_rules_and_functions():
    options = {"rules": {"flux": "net(X, Y)"}, "functions": {"net": "lambda(a, b, 2 * a - b)"}}
    assert rates_of_first({"X": 5}, [("X -> Y", "cell * flux")], **options) == [6, 5]


def test_the_subtracted_term_may_read_a_boundary_product():
    model = load(sbml([species("X", 50), species("B", 2, boundaryCondition=True)], [("X -> B", "X - 5 * B")]))
    assert channels(model, X=50) == [({"X": -1}, 50), ({"X": 1}, 10)]


def test_a_boundary_product_may_be_read_through_a_rule():
    entries = [species("X", 50), species("B", 2, boundaryCondition=True)]
    model = load(sbml(entries, [("X -> B", "X - back")], rules={"back": "5 * B"}))
    assert channels(model, X=50) == [({"X": -1}, 50), ({"X": 1}, 10)]


def test_a_switch_may_be_a_concentration():
    model = load(sbml([concentration("G", 0)], [("-> G", "3 * (1 - G * cell)")], size=2))
    assert channels(model, G=0) == [({"G": 1}, 3)]


@pytest.mark.parametrize(
    ("equation", "law", "rates"),
    [("free -> X", "2 * free", [8]), ("X -> free", "X - free", [3, 4]), ("X => free", "X - free", [3, 4])],
)
def test_a_species_that_a_rule_defines_is_one_term(equation, law, rates):
    entries = [species("X", 6), species("free", None, boundaryCondition=True)]
    model = load(sbml(entries, [(equation, law)], rules={"free": "7 - X"}))
    assert [rate for _, rate in channels(model, X=3)] == rates


def test_a_flux_that_is_declared_as_a_species_is_split_where_negative():
    entries = [species("X", 0), species("flux", None, boundaryCondition=True)]
    model = load(sbml(entries, [("=> X", "flux")], rules={"flux": "5 - 2 * X"}))
    assert channels(model, X=3) == [({"X": 1}, 5), ({"X": -1}, 6)]


@pytest.mark.parametrize(
    "law",
    ["6 * X * (1 - Y / (X * 4)) / (1 + Y)", "6 * X / (1 + Y) * (1 - Y / X / 4)", "6 * (X - X * Y / 4 / X) / (1 + Y)"],
)
def test_the_backward_rate_has_a_value_where_the_substrate_has_run_out(law):
    model = load(sbml({"X": 0, "Y": 5}, [("X -> Y", law)]))
    assert channels(model, X=0, Y=5)[1] == ({"X": 1, "Y": -1}, Fraction(5, 4))
    assert has_note(model, "cancelled", "r1")


def test_combinations_of_a_concentration_are_no_net_law():
    with pytest.raises(ModelError, match=r"(?s)negative at X = 1\b.*needs X to be a count"):
        load(sbml([concentration("X", 4.5)], [("2 X =>", "X * (X - 1) / 2")], size=2))


def test_one_split_can_make_another_law_negative():
    model = load(sbml({"X": 0, "Y": 0}, [("=> Y", "5 - X"), ("=> X", "1 - 0.4 * X")]))
    assert [each.id for each in model.network.reactions] == ["r1", "r1_reverse", "r2", "r2_reverse"]
    assert has_note(model, "net law", "r1 and r2")


def test_the_reverse_gets_an_id_of_its_own():
    model = load(sbml({"X": 0}, [("-> X", "5 - X"), reaction("r1_reverse", *DECAY)]))
    assert len({each.id for each in model.network.reactions}) == 3


@pytest.mark.parametrize("law", ["-X", "ln(X / 20)", "X * (X / 5.5 - 1) * (1 - X / 20.5)", "(30 - X) / (X - 7.5)"])
def test_a_negative_rate_with_no_split_is_refused_by_name(law):
    with pytest.raises(ModelError, match=r"reaction 'r1' has a rate that is negative at X = \d+"):
        load(sbml({"X": 10}, [("=> X", law), DECAY]))


def test_a_difference_that_cannot_be_decided_is_refused():
    # Y never passes X^2, but no linear invariant shows that.
    with pytest.raises(ModelError, match="'r1' has a law that may or may not be a net law"):
        load(sbml({"X": 0, "Y": 0}, [("=> X", "1 + X^2 - Y"), ("=> Y", "piecewise(1, Y < X^2, 0)")]))


@given(st.integers(0, 12), st.integers(1, 12), st.integers(1, 3), st.integers(1, 3), st.integers(0, 3))
def test_a_law_is_split_exactly_if_enumeration_finds_it_negative(start, capacity, slope, burst, loss):
    seen, pending = {start}, [start]
    while pending:
        count = pending.pop()
        after = {count + burst} if capacity > slope * count else set()
        after |= {count - loss} if count >= loss else set()
        pending += after - seen
        seen |= after
    steps = [(f"=> {burst} X", f"{capacity} - {slope} * X"), (f"{loss} X =>", "X")]
    expected = [capacity, 3 * slope] if slope * max(seen) > capacity else [capacity - 3 * slope]
    assert rates_of_first({"X": start}, steps) == expected
