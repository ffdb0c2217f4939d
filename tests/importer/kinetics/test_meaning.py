import math
import pickle
from fractions import Fraction

import pytest
from sbml_text import (
    BIRTH_DEATH,
    body,
    channels,
    composed,
    concentration,
    document,
    has_note,
    reaction,
    sbml,
    species,
    value,
)
from sbml_text import math as mathml

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.exact.polynomial import as_polynomial
from sbmlbound.kernel.model.expression import ZERO, Count, number
from sbmlbound.kernel.model.relevance import relevant_part

AVOGADRO = 602214076 * 10**15


def level2(species_and_more):
    return (
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        f"{species_and_more}</model></sbml>"
    )


def test_numbers_are_exact():
    model = load(BIRTH_DEATH)
    assert channels(model, X=7) == [({"X": 1}, 2), ({"X": -1}, Fraction(7, 10))]
    assert model.parameters == {"cell": 1, "kb": 2, "kd": Fraction(1, 10)}
    assert model.names["X"] == "protéine"
    assert model.notes == ()


def test_a_model_is_immutable_and_survives_pickling():
    model = load(BIRTH_DEATH)
    with pytest.raises(TypeError):
        model.parameters["kb"] = 5
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model)
    assert channels(copy.set(kb=5), X=0)[0] == ({"X": 1}, 5)


def test_a_notebook_shows_names_as_text():
    page = load(BIRTH_DEATH.replace("protéine", "&lt;script&gt;"))._repr_html_()
    assert "<table" in page and "&lt;script&gt;" in page and "<script>" not in page


def test_a_law_reads_concentrations():
    model = load(sbml([concentration("X", 2), species("Y", 4)], [("X + Y =>", "cell * 0.3 * X * Y")], size=2.5))
    assert model.network.initial == {"X": 5, "Y": 4}
    assert channels(model, X=5, Y=4) == [({"X": -1, "Y": -1}, 6)]
    assert model.symbols["X"] == Count("X")


def test_a_compartment_with_no_size_has_size_one():
    model = load(sbml([concentration("X", 2)], [("X =>", "X")], size=None))
    assert model.network.initial == {"X": 2} and has_note(model, "no size", "cell")


def test_boundary_and_constant_species_are_constants():
    entries = [species("X"), concentration("B", 3, boundaryCondition=True), species("C", 5, constant=True)]
    model = load(sbml(entries, [("B => X", "B * C")], size=2))
    assert channels(model) == [({"X": 1}, 15)]
    assert (model.symbols["B"], model.symbols["C"]) == (number(6), number(5))
    assert has_note(model, "never change", "B and C")


def test_a_local_parameter_hides_a_global_one_and_a_species():
    steps = [reaction("a", "=> X", "k * X", local={"k": 2, "X": 7}), ("X =>", "k * X")]
    model = load(sbml({"X": 1}, steps, parameters={"k": 100}))
    assert [rate for _, rate in channels(model, X=3)] == [14, 300]


def test_a_local_parameter_does_not_reach_into_a_rule_or_a_function():
    steps = [reaction("a", "=> X", "v + f(1)", local={"k": 2, "y": 1000})]
    text = sbml({"X": 1}, steps, parameters={"k": 100}, rules={"v": "k"}, functions={"f": "lambda(y, 5 * y)"})
    assert channels(load(text)) == [({"X": 1}, 105)]


def test_function_arguments_are_put_in_all_at_once():
    functions = {"f": "lambda(a, b, a / b)", "g": "lambda(b, a, f(b, a) + f(a, b)^2)"}
    assert channels(load(sbml({"X": 1}, [("=> X", "g(6, 2)")], functions=functions)))[0][1] == 3 + Fraction(1, 9)


def test_rules_and_initial_assignments_may_come_in_any_order():
    text = sbml(
        [species("X", 99), concentration("Y", None)],
        [("X => Y", "c * X + start")],
        size=2,
        parameters={"a": 3, "start": None},
        rules={"c": "b + 1", "b": "2 * a", "total": "X + cell * Y"},
        initial={"start": "total + time", "X": "c", "Y": "X + 1"},
    )
    model = load(text)
    assert model.network.initial == {"X": 7, "Y": 16}
    assert channels(model, X=1, Y=0)[0][1] == 7 + 23
    assert value(model.symbols["total"], X=4, Y=6) == 10


def test_a_reaction_id_stands_for_its_rate():
    assert channels(load(sbml({"X": 1}, [("X =>", "3 * X"), ("=> X", "r1 / 2")])), X=4)[1][1] == 6


def test_a_species_that_follows_a_rule_is_a_count_and_a_parameter_keeps_its_units():
    entries = [concentration("X", 0.25), concentration("Twice", None)]
    model = load(sbml(entries, [("X =>", "X")], size=2, rules={"Twice": "2 * X", "level": "X"}), scale=100)
    assert model.network.initial == {"X": 50}
    assert value(model.symbols["Twice"], X=50) == 100
    assert value(model.symbols["level"], X=50) == Fraction(1, 4)
    assert has_note(model, "level", "file's units")


def test_a_volume_may_follow_the_counts():
    text = sbml([species("N", 4), concentration("X", 2)], [("X =>", "X")], size=None, initial={"N": "4"})
    rule = f'<listOfRules><assignmentRule variable="cell">{mathml("N / 2")}</assignmentRule></listOfRules>'
    model = load(text.replace("<listOfReactions>", rule + "<listOfReactions>"))
    assert model.network.initial["X"] == 4 and channels(model, N=6, X=12)[0][1] == 4


def test_a_species_own_conversion_factor_comes_before_the_model_s():
    content = body([species("X"), species("Y", conversionFactor="b")], [("=> X + Y", "1")], parameters={"a": 2, "b": 3})
    assert channels(load(document(content, conversionFactor="a"))) == [({"X": 2, "Y": 3}, 1)]


def test_stoichiometry_may_be_assigned():
    text = sbml({"X": 0}, [("=> X + X", "1")], parameters={"burst": 4}, initial={"n": "burst + 1"})
    model = load(text.replace('<speciesReference species="X"', '<speciesReference id="n" species="X"', 1))
    assert channels(model) == [({"X": 6}, 1)]
    assert channels(model.set(burst=9)) == [({"X": 11}, 1)]


@pytest.mark.parametrize(("formula", "step"), [("2 + 1", 3), ("X", None)])
def test_stoichiometry_math_must_be_constant(formula, step):
    text = level2(
        '<listOfCompartments><compartment id="c" size="1"/></listOfCompartments>'
        '<listOfSpecies><species id="X" compartment="c" initialAmount="1"/></listOfSpecies>'
        '<listOfReactions><reaction id="burst"><listOfProducts><speciesReference species="X">'
        f"<stoichiometryMath>{mathml(formula)}</stoichiometryMath></speciesReference></listOfProducts>"
        f"<kineticLaw>{mathml('2')}</kineticLaw></reaction></listOfReactions>"
    )
    if step:
        assert channels(load(text)) == [({"X": step}, 2)]
    else:
        with pytest.raises(ModelError, match=r"'burst' is not constant"):
            load(text)


def test_level_1():
    model = load(
        '<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="1"><model>'
        '<listOfCompartments><compartment name="c" volume="2"/></listOfCompartments>'
        '<listOfSpecies><specie name="X" compartment="c" initialAmount="8"/></listOfSpecies>'
        '<listOfParameters><parameter name="v" value="0"/></listOfParameters>'
        '<listOfRules><parameterRule name="v" formula="sqr(X)"/></listOfRules>'
        '<listOfReactions><reaction name="r" reversible="false"><listOfReactants>'
        '<specieReference specie="X" stoichiometry="4" denominator="2"/></listOfReactants>'
        '<kineticLaw formula="k * v"><listOfParameters><parameter name="k" value="0.1"/></listOfParameters>'
        "</kineticLaw></reaction></listOfReactions></model></sbml>"
    )
    assert channels(model, X=8) == [({"X": -2}, Fraction(16, 10))]


def test_submodels_are_flattened():
    model = load(composed({"a": "decay", "b": "decay"}, {"decay": body({"X": 2}, [("X =>", "3 * X")])}))
    assert channels(model, a__X=1, b__X=2) == [({"a__X": -1}, 3), ({"b__X": -1}, 6)]


def test_an_amount_may_be_whole_up_to_rounding():
    assert load(sbml({"X": 7.000000000000001, "Y": 2.9999999999999996}, [])).network.initial == {"X": 7, "Y": 3}


@pytest.mark.parametrize("amount", [0.37, 1e-5, 1e-9, 1e-30, 1000000.5])
def test_other_amounts_ask_for_a_scale(amount):
    with pytest.raises(ModelError, match="Pass --scale"):
        load(sbml({"X": amount}, [("X =>", "X")]))


def test_scale_rounds_counts_and_rescales_the_law():
    entries = [concentration("X", 0.374), concentration("B", 0.004, boundaryCondition=True)]
    model = load(sbml(entries, [("2 X =>", "5 * X^2"), ("=> X", "B")]), scale=100)
    assert model.network.initial == {"X": 37} and has_note(model, "37.4 to 37")
    assert [rate for _, rate in channels(model, X=20)] == [100 * 5 * Fraction(20, 100) ** 2, Fraction(4, 10)]


@pytest.mark.parametrize(("prefix", "level"), [(0, 1e-8), (-9, 10)])
def test_real_moles_are_converted_in_their_declared_unit(prefix, level):
    unit = f'<unit kind="mole" exponent="1" scale="{prefix}" multiplier="1"/>'
    definition = f'<unitDefinition id="u"><listOfUnits>{unit}</listOfUnits></unitDefinition>'
    units = f"<listOfUnitDefinitions>{definition}</listOfUnitDefinitions>"
    text = document(units + body([concentration("X", level)], [("X =>", "cell * X")], size=1e-15), substanceUnits="u")
    model = load(text)
    assert model.network.initial == {"X": 6} and model.scale == AVOGADRO * Fraction(10) ** prefix
    assert channels(model, X=4)[0][1] == 4
    assert load(text, scale=model.scale).network == model.network


@pytest.mark.parametrize(
    "factors",
    [
        [("dimensionless", 1, -6), ("mole", 1, 0)],
        [("mole", 1, -3), ("litre", -1, 0), ("metre", 3, -2)],  # mM times a cubic centimetre
    ],
)
def test_a_micromole_may_be_declared_as_a_product(factors):
    parts = "".join(f'<unit kind="{k}" exponent="{e}" scale="{s}" multiplier="1"/>' for k, e, s in factors)
    definition = f'<unitDefinition id="u"><listOfUnits>{parts}</listOfUnits></unitDefinition>'
    content = f"<listOfUnitDefinitions>{definition}</listOfUnitDefinitions>" + body({"X": 1e-15}, [("X =>", "X")])
    assert load(document(content, substanceUnits="u")).network.initial == {"X": 602}


@pytest.mark.parametrize(("start", "values"), [(1e-7, {"X0": 0}), (1e-7, {"X0": 1e-10}), (0, {})])
def test_real_moles_stay_so_with_no_molecule_at_the_start(start, values):
    steps = [("2 X =>", "cell * 1e6 * X^2")]
    entries = [concentration("X", None), concentration("Y", 0)]
    text = sbml(entries, steps, size=1e-15, parameters={"X0": start}, initial={"X": "X0"})
    assert channels(load(text, set=values), X=10)[0][1] == Fraction(100 * 10**6 * 10**15, AVOGADRO)


@pytest.mark.parametrize(
    ("size", "law", "rate"), [(1e-15, "cell * 1e-9", 0.602214076), (1, "1e-24", 1e-24), (1e-15, "2", 2)]
)
def test_when_everything_starts_at_zero_the_rates_decide(size, law, rate):
    model = load(sbml([concentration("X", 0)], [("=> X", law)], size=size))
    assert math.isclose(channels(model)[0][1], rate) and has_note(model, "starts at 0")


@pytest.mark.parametrize(
    ("equation", "law", "written", "combinatorial"),
    [
        ("2 X =>", "3 * X^2", 75, 60),
        ("2 X =>", "piecewise(3 * X^2, Y >= 0, 0)", 75, 60),
        ("X + X =>", "X * 3 * X", 75, 60),
        ("3 X + Y =>", "(2 * X)^3 * Y / (1 + Y)", 500, 240),
        ("2 X =>", "X * (X - 1) / 2", 10, 10),
        ("X =>", "X^2", 25, 25),
        ("2 X =>", "X^2 / (25 + X^2)", Fraction(1, 2), Fraction(1, 2)),
    ],
)
def test_combinatorial_kinetics(equation, law, written, combinatorial):
    model = load(sbml({"X": 5, "Y": 1}, [(equation, law)]))
    assert channels(model, X=5, Y=1)[0][1] == written
    assert has_note(model, "--kinetics combinatorial") == (written != combinatorial)
    assert channels(load(model, kinetics="combinatorial"), X=5, Y=1)[0][1] == combinatorial


def test_combinatorial_kinetics_reach_the_backward_part_and_come_after_scaling():
    model = load(sbml({"D": 1, "X": 0.5}, [("D -> 2 X", "D - X^2")]), scale=10, kinetics="combinatorial")
    assert channels(model, D=10, X=5) == [({"D": -1, "X": 2}, 10), ({"D": 1, "X": -2}, 2)]


def test_notes_name_dummies_and_blocked_firings():
    model = load(sbml({"X": 1, "Source": 0}, [("Source => X", "1"), ("2 X =>", "X"), ("X =>", "X")]))
    assert has_note(model, "dummy", "Source") and has_note(model, "does not happen", ": r2.")


def test_a_rate_constant_of_zero_does_not_make_a_dummy():
    model = load(sbml({"A": 3, "B": 0}, [("A => B", "2"), ("A =>", "k * A")], parameters={"k": 0}))
    assert model.network.reactions[1].propensity == ZERO
    assert channels(model, A=3)[0][1] == 2
    assert relevant_part(model.network, frozenset("B")).ids == ("A", "B")


def test_an_irrational_constant_leaves_the_law_polynomial():
    model = load(sbml({"X": 1}, [("X =>", "ln(2) / 3 * X^(6 / 3)"), ("=> X", "1 - exp(-1e-12)")]))
    decay, birth = (as_polynomial(each.propensity) for each in model.network.reactions)
    [(monomial, coefficient)] = decay.terms
    assert monomial == (("X", 2),)
    assert abs(3 * coefficient - Fraction("0.69314718055994530941723212145817656807550013436")) < Fraction(1, 10**39)
    assert math.isclose(birth.coefficient(), -math.expm1(-1e-12), rel_tol=1e-15)
    assert has_note(model, "Irrational")


@pytest.mark.parametrize(("law", "at_two"), [("6 / (1 + (4 / Y)^2)", 1.2), ("6 / (1 + 4 / Y + 2 * Y^-2)", 12 / 7)])
def test_a_count_inside_a_denominator_gives_the_limit(law, at_two):
    model = load(sbml({"X": 0, "Y": 0}, [("=> X", law)]))
    assert channels(model, Y=0)[0][1] == 0 and math.isclose(channels(model, Y=2)[0][1], at_two)


def test_an_undefined_rate_matters_only_where_it_can_fire():
    assert channels(load(sbml({"X": 0}, [("X =>", "X^2 / X")])), X=3)[0][1] == 3
    with pytest.raises(ModelError, match="'r1' has a rate that is undefined at the start, where X = 0"):
        load(sbml({"X": 0}, [("=> X", "X^2 / X")]))


@pytest.mark.parametrize(("multiplier", "shown"), [(1, "s"), (60, "min"), (3600, "h"), (100, "× 100 s")])
def test_time_unit(multiplier, shown):
    unit = f'<listOfUnits><unit kind="second" exponent="1" scale="0" multiplier="{multiplier}"/></listOfUnits>'
    units = f'<listOfUnitDefinitions><unitDefinition id="t">{unit}</unitDefinition></listOfUnitDefinitions>'
    assert load(document(units + body({"X": 1}, []), timeUnits="t")).time_unit == shown
    assert load(BIRTH_DEATH).time_unit is None
