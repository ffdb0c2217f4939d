import pytest
from sbml_text import channels, has_note, sbml

import sbmlbound as sb


@pytest.mark.parametrize("other", ["X < 2", "X <= 1", "X == 1 || X == 0", "!(X >= 2)"])
def test_pieces_that_cover_all_counts_need_no_otherwise(other):
    bound = sb.mfpt(sbml({"X": 3}, [("X =>", f"piecewise(2 * X, X >= 2, 4 * X, {other})")]), until="X == 0")
    assert 1 / 6 + 1 / 4 + 1 / 4 in bound and not bound.notes


def test_opposite_conditions_cover_all_counts():
    model = sb.load(sbml({"X": 3, "Y": 1}, [("X => Y", "piecewise(1, X * Y >= 2 + X, 5, X * Y < 2 + X)")]))
    assert channels(model, X=1, Y=1)[0][1] == 5 and not has_note(model, "no value")


def test_a_gap_matters_only_if_it_is_reached():
    model = sb.load(sbml({"X": 0}, [("=> X", "piecewise(2, X < 3)")]))
    assert has_note(model, "no value", "r1")
    assert 1.5 in sb.mfpt(model, until="X >= 3")
    with pytest.raises(sb.ModelError, match="undefined"):
        sb.mfpt(model, until="X >= 5")
    with pytest.raises(sb.ModelError, match="undefined at the start"):
        model.set(X=4)
