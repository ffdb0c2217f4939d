from fractions import Fraction

import pytest
from sbml_text import channels, has_note, sbml

import sbmlbound as sb


def test_each_species_is_rounded_independently():
    model = sb.load(sbml({"A": 9, "B": 0, "C": 0}, [("A => 1.25 B + 0.5 C", "8 * A")]))
    assert channels(model, A=1) == [
        ({"A": -1, "B": 1}, 3),
        ({"A": -1, "B": 1, "C": 1}, 3),
        ({"A": -1, "B": 2}, 1),
        ({"A": -1, "B": 2, "C": 1}, 1),
    ]
    assert len({each.id for each in model.network.reactions}) == 4
    assert has_note(model, "fractional stoichiometry", "r1")


def test_only_the_net_change_is_rounded():
    model = sb.load(sbml({"A": 9}, [("0.5 A => 1.5 A", "A"), ("A => 0.9 A", "A")]))
    assert channels(model, A=10) == [({"A": 1}, 10), ({"A": -1}, 1)]


def test_half_a_molecule_doubles_the_time():
    result = sb.mfpt(sbml({"X": 0}, [("=> 0.5 X", "1")]), until="X >= 15", rtol=1e-6)
    assert result.lower <= 30 <= result.upper


def test_only_the_outcome_that_takes_too_many_is_blocked():
    # From 1, only the outcome that takes one can happen. It has half the rate.
    result = sb.mfpt(sbml({"X": 1}, [("1.5 X =>", "X")]), until="X == 0", rtol=1e-6)
    assert result.lower <= 2 <= result.upper


@pytest.mark.parametrize("equation", ["A -> 0.25 B", "A + B -> 1.25 B"])
def test_both_directions_of_a_net_law_are_rounded(equation):
    model = sb.load(sbml({"A": 9, "B": 9}, [(equation, "8 * A - 4 * B")]))
    assert channels(model, A=1, B=1) == [({"A": -1}, 6), ({"A": 1}, 3), ({"A": -1, "B": 1}, 2), ({"A": 1, "B": -1}, 1)]


def test_without_leaves_out_every_outcome():
    model = sb.load(sbml({"A": 9}, [("=> 1.5 A", "1"), ("A =>", "A")]), without="r1")
    assert channels(model, A=3) == [({"A": -1}, 3)]


def test_a_scale_leaves_the_mean_change():
    model = sb.load(sbml({"A": 0.5}, [("=> 0.3 A", "2")]), scale=10)
    assert channels(model, A=0) == [({"A": 1}, Fraction(6))]


def test_too_many_outcomes_are_refused():
    names = [f"S{n}" for n in range(9)]
    text = sbml(dict.fromkeys(names, 0), [("=> " + " + ".join(f"0.5 {name}" for name in names), "1")])
    with pytest.raises(sb.ModelError, match="'r1' has a fractional stoichiometry for 9 species"):
        sb.load(text)
    assert len(sb.load(text, hold=names[:7]).network.reactions) == 3
