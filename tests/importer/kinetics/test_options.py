from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from sbml_text import BIRTH_DEATH, channels, concentration, has_note, reaction, sbml, species

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError, OptionError

LOCAL = sbml(
    [species("X", 1, name="twin"), species("Y", 1, name="twin")],
    [reaction("a", "X =>", "k * q * X", {"k": 1, "q": 1}, name="first"), reaction("b", "Y =>", "k * Y", {"k": 1})],
)


@pytest.mark.parametrize(
    "given", [0.3, "0.3", "3e-1", Fraction(3, 10), Decimal("0.3"), np.float64(0.3), np.float32(0.3)]
)
def test_values_are_exact(given):
    assert load(BIRTH_DEATH).set(kd=given).parameters["kd"] == Fraction(3, 10)


def test_set_leaves_the_model_alone_and_accumulates():
    model = load(BIRTH_DEATH)
    changed = model.set(kb=5).set({"protéine": 8}, kd=1)
    assert changed.overrides == {"kb": 5, "X": 8, "kd": 1} and changed.network.initial == {"X": 8}
    assert model == load(BIRTH_DEATH)
    assert changed == load(BIRTH_DEATH, set=changed.overrides)


def test_a_model_as_the_source_keeps_its_options():
    model = load(BIRTH_DEATH, scale=10, kinetics="combinatorial", set={"kb": 1})
    assert load(model) is model
    again = load(model, set={"kd": 1})
    assert (again.scale, again.kinetics, again.overrides) == (10, "combinatorial", {"kb": 1, "kd": 1})
    assert load(model, scale=20).network.initial == {"X": 60}


@pytest.mark.parametrize(("name", "rates"), [("a.k", [7, 1]), ("first.k", [7, 1]), ("q", [7, 1]), ("b.k", [1, 7])])
def test_local_parameters(name, rates):
    assert [rate for _, rate in channels(load(LOCAL, set={name: 7}), X=1, Y=1)] == rates


def test_set_acts_before_assignments_and_replaces_its_own():
    text = sbml(
        {"X": 0, "Y": 0},
        [("X =>", "k * X")],
        parameters={"n": 2},
        rules={"k": "3 * n"},
        initial={"X": "n", "Y": "2 * X"},
    )
    assert load(text, set={"n": 5}).network.initial == {"X": 5, "Y": 10}
    assert load(text, set={"X": 7}).network.initial == {"X": 7, "Y": 14}
    held = load(text, set={"k": 1})
    assert channels(held, X=2)[0][1] == 2 and has_note(held, "replaces the assignment rule", "k")


def test_a_species_is_set_in_molecules_and_a_compartment_by_its_size():
    text = sbml([concentration("X", 2)], [("X =>", "cell * X^2")], size=4)
    assert load(text, scale=100, set={"X": 7}).network.initial == {"X": 7}
    larger = load(text, set={"cell": 10})
    assert larger.network.initial == {"X": 20} and channels(larger, X=20)[0][1] == 40


def test_a_set_count_does_not_hide_that_the_file_is_in_concentrations():
    with pytest.raises(ModelError, match="Pass --scale"):
        load(sbml([concentration("X", 0.05)], [("=> X", "0.01")]), set={"X": 5})


def test_set_supplies_a_missing_value_and_holds_a_stimulus():
    text = sbml({"X": 0}, [("=> X", "k * stimulus")], parameters={"k": None}, rules={"stimulus": "exp(-time)"})
    with pytest.raises(ModelError, match=r"(?s)'k', which has no value.*--set NAME=VALUE"):
        load(text)
    assert channels(load(text, set={"k": 2, "stimulus": 3}))[0][1] == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"a.kk": 1}}, "Did you mean 'a.k'"),
        ({"set": {"x": 1}}, "Did you mean 'X'"),
        ({"set": {"k": 1}}, "a.k and b.k"),
        ({"set": {"twin": 1}}, "X and Y"),
        ({"set": {"q": 1, "a.q": 2}}, "two different values"),
        ({"set": {"X": 1.5}}, "whole number"),
        ({"set": {"X": -1}}, "whole number"),
        ({"set": {"cell": 0}}, "must be positive"),
        ({"set": {"q": float("nan")}}, "finite number"),
        ({"set": {"q": "1e999999999"}}, "finite number"),
        ({"set": ["q=1"]}, "must map names"),
        ({"scale": 0}, "--scale must be positive"),
        ({"kinetics": "mass"}, "one of written, combinatorial"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        load(LOCAL, **options)


def test_a_note_says_when_a_local_parameter_hides_what_is_set():
    model = load(sbml({"X": 1}, [reaction("a", "X =>", "k * X", {"k": 2})], parameters={"k": 1}), set={"k": 9})
    assert channels(model, X=1) == [({"X": -1}, 2)] and has_note(model, "hides", "a.k")
    assert not has_note(model.set({"a.k": 9}), "hides")


def test_a_species_whose_rule_is_replaced_is_held_fixed():
    text = sbml([species("X", 4), species("Y", None)], [("X => Y", "X * Y")], rules={"Y": "5 - X"})
    assert channels(load(text, set={"Y": 2}), X=3) == [({"X": -1}, 6)]
