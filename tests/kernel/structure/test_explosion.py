import pytest
from sbml_text import has_note, sbml

import sbmlbound as sb
from sbmlbound.kernel.structure.explosion import may_explode

START = {"X": 0, "Y": 1, "Z": 1, "G": 1, "H": 0}


def doubtful(*steps):
    return may_explode(sb.load(sbml(START, [("=> X", "1"), *steps])).network, {"X"})


@pytest.mark.parametrize(
    "steps",
    [
        [("=> Y", "Y")],
        [("=> Y", "exp(X) * X^5 * Y")],
        [("=> Z", "Z"), ("=> Y", "Z^3 * Y")],
        [("Y + Z => 2 Z", "Y * Z"), ("=> Y", "Y + Z")],
        [("2 Y => 7 Z", "Y^2"), ("Z => 5 Y", "Z")],
        [("=> Y", "Y * Y^2 / (4 + Y^2)")],
        [("=> Y", "Y * (Y / 3)^2.5 / (1 + (Y / 3)^2.5)")],
        [("=> Y", "Y^2 / (1 + 2 * Y + Z)"), ("=> Z", "Y")],
        [("=> Y", "Y * exp(-Y) + tanh(Y^2) + min(Y^3, 5)")],
        [("G => H", "G * Y"), ("H => G", "H"), ("=> Y", "H * Y")],
        [("=> Y", "Y * (10 - Y)")],
        [("=> Y", "Y * max(0, 10 - Y)")],
        [("=> Y", "Y / (1 + time)")],
        [("=> Y", "time * Y / (Y + Z)")],
        [("=> Y", "exp(-time) + Y / Z")],
        [("=> Y", "piecewise(time * Y / Z, Z > 0, 0)")],
        [("=> Y", "Y / (Y + 1 + time)")],
    ],
)
def test_ordinary_networks_do_not_explode(steps):
    assert not doubtful(*steps)


@pytest.mark.parametrize(
    ("steps", "names"),
    [
        ([("=> Y", "Y^2")], "Y"),
        ([("=> Y", "Y^1.01")], "Y"),
        ([("=> Y", "exp(Y / 100)")], "Y"),
        ([("=> Y", "Y^3 / (1 + Y)")], "Y"),
        ([("=> Y", "1 / exp(-Y)")], "Y"),
        ([("=> Y", "Y * ln(1 + Y)^2")], "Y"),
        ([("=> Y", "piecewise(1, Y < 9, Y^2)")], "Y"),
        ([("=> Y", "Y * Z"), ("=> Z", "Y")], "YZ"),
        ([("=> Y", "Z^2"), ("=> Z", "Y")], "YZ"),
        ([("Y => 2 Z", "Y^2"), ("Z => Y", "Z^2")], "YZ"),
        ([("G => G + Y", "G * Y^2"), ("=> Z", "Y")], "Y"),
        ([("H => Y", "Y^2")], "Y"),
        ([("=> Y", "time * Y^2")], "Y"),
        # While H stays 0, or once it is 2, the rate has no finite integral up to time 1.
        ([("=> Y", "1 / (time - 1 + 2 * H)^2"), ("=> H", "1")], "Y"),
        ([("=> Y", "1 + G / (time + 3 - 2 * H)^2"), ("=> H", "1")], "Y"),
    ],
)
def test_explosive_ones_are_named(steps, names):
    assert doubtful(*steps) == set(names)


def test_every_door_shows_the_note():
    model = sb.load(sbml({"X": 0, "Y": 1}, [("=> Y", "Y^2"), ("=> X", "0.1")]))
    bound = sb.probability(model, until="X >= 1")
    for result in (bound, sb.verify(bound), sb.inspect(model, until="X >= 1")):
        assert has_note(result, "Y", "explosion")
    assert not has_note(sb.probability(model, until="Y >= 3"), "explosion")
