from fractions import Fraction

import pytest
from sbml_text import body, channels, concentration, document, has_note, math, sbml, species, value

import sbmlbound as sb


def unit(name, kind, scale=0, multiplier=1):
    part = f'<unit kind="{kind}" exponent="1" scale="{scale}" multiplier="{multiplier}"/>'
    return f'<unitDefinition id="{name}"><listOfUnits>{part}</listOfUnits></unitDefinition>'


def declared(definition, entries, law="2 * X", **attributes):
    units = f"<listOfUnitDefinitions>{definition}</listOfUnitDefinitions>"
    return document(units + body(entries, [("X =>", law)]), substanceUnits="u", **attributes)


@pytest.mark.parametrize(
    ("definition", "amount", "count"),
    [
        (unit("u", "mole", -21), 2, 1204),
        (unit("u", "mole", -21), 0.005, 3),
        (unit("u", "mole", -18), 1, 602214),
        (unit("u", "mole", -24), 10, 6),
        (unit("u", "item", 3), 2, 2000),
        (unit("u", "mole", 0, 1.66054e-24), 10**7, 10**7),
        (unit("u", "mole", -15), 2, 2),
    ],
)
def test_a_minute_unit_is_believed(definition, amount, count):
    model = sb.load(declared(definition, {"X": amount}))
    assert model.network.initial == {"X": count} and channels(model, X=5)[0][1] == 10


def test_two_zeptomoles_decay_as_1204_molecules():
    assert sum(1 / (2 * n) for n in range(1, 1205)) in sb.mfpt(
        declared(unit("u", "mole", -21), {"X": 2}), until="X == 0"
    )


@pytest.mark.parametrize(("scale", "options", "name"), [(-3, {}, "mmol"), (-21, {"scale": 1}, "1e-21 mol")])
def test_a_unit_that_is_overruled_is_named(scale, options, name):
    assert has_note(sb.load(declared(unit("u", "mole", scale), {"X": 2}), **options), "overrules", name)


def test_a_minute_unit_beside_another_is_refused():
    text = declared(unit("u", "mole", -21), [species("X", 2), species("Y", 2, substanceUnits="item")])
    with pytest.raises(sb.ModelError, match="different units: 1e-21 mol and item"):
        sb.load(
            text.replace("</listOfReactants>", '<speciesReference species="Y" stoichiometry="1"/></listOfReactants>')
        )


@pytest.mark.parametrize("kind", ["item", "gram"])
def test_only_moles_are_converted(kind):
    with pytest.raises(sb.ModelError, match="not molecule counts"):
        sb.load(declared(unit("u", kind), {"X": 1e-20}))


def test_another_unit_of_extent_is_named():
    assert has_note(sb.load(declared(unit("u", "mole", -21), {"X": 2}, extentUnits="item")), "extentUnits", "X")


@pytest.mark.parametrize("flag", [{}, {"boundaryCondition": True}])
@pytest.mark.parametrize("equation", ["X =>", "X + L => L"])
def test_a_species_that_never_changes_need_not_be_a_count(flag, equation):
    model = sb.load(sbml([species("X", 3), species("L", 1e-20, **flag)], [(equation, "2e20 * L * X")]))
    assert model.scale == 1 and channels(model, X=3) == [({"X": -1}, 6)]


def test_a_constant_in_real_moles_shows_the_unit_where_all_else_starts_at_zero():
    model = sb.load(sbml([species("X"), species("L", 1e-20, boundaryCondition=True)], [("=> X", "L")]))
    assert channels(model)[0][1] == Fraction("6022.14076")


def test_holding_a_species_keeps_the_scale():
    model = sb.load(sbml({"A": 1e-20, "B": 0}, [("A => B", "A")]), hold="A")
    assert channels(model)[0][1] == Fraction("6022.14076")


def test_a_level_3_point_has_a_size():
    text = sbml([species("X", 1, hasOnlySubstanceUnits=False)], [("X =>", "2 * X")], size=4)
    assert 2 in sb.mfpt(text.replace('size="4"', 'size="4" spatialDimensions="0"'), until="X == 0")


def level2(law_units="", species_units=""):
    units = unit("minute", "second", 0, 60) + unit("kilo", "mole", 3) + unit("ml", "litre", -3)
    return (
        '<sbml xmlns="http://www.sbml.org/sbml/level2" level="2" version="1"><model>'
        f"<listOfUnitDefinitions>{units}</listOfUnitDefinitions>"
        '<listOfCompartments><compartment id="c" size="1"/></listOfCompartments>'
        f'<listOfSpecies><species id="X" compartment="c" initialAmount="3" {species_units}/></listOfSpecies>'
        '<listOfReactions><reaction id="decay"><listOfReactants><speciesReference species="X"/></listOfReactants>'
        f"<kineticLaw {law_units}>{math('2 * X')}</kineticLaw></reaction></listOfReactions></model></sbml>"
    )


@pytest.mark.parametrize(
    ("attribute", "name", "factor"), [("timeUnits", "minute", Fraction(1, 60)), ("substanceUnits", "kilo", 1000)]
)
def test_a_law_s_own_units_are_converted(attribute, name, factor):
    model = sb.load(level2(f'{attribute}="{name}"'))
    assert channels(model, X=3)[0][1] == 6 * factor and has_note(model, attribute, "decay")
    assert model.time_unit == ("s" if attribute == "timeUnits" else None)


def test_the_model_s_units_need_no_conversion():
    model = sb.load(level2('timeUnits="time" substanceUnits="mole"', 'spatialSizeUnits="litre"'))
    assert channels(model, X=3)[0][1] == 6 and not has_note(model, "converted")


@pytest.mark.parametrize(
    ("text", "message"),
    [(level2('substanceUnits="item"'), "substanceUnits"), (level2("", 'spatialSizeUnits="ml"'), "spatialSizeUnits")],
)
def test_other_units_of_their_own_are_refused(text, message):
    with pytest.raises(sb.ModelError, match=message):
        sb.load(text)


def test_a_law_with_no_volume_gets_a_note():
    def decay(law):
        return sb.load(sbml([concentration("X", 0)], [("=> X", "2"), ("X =>", law)], size=1e-6))

    assert channels(decay("X"), X=1)[1][1] == 10**6 and has_note(decay("X"), "r2", "--set cell=1")
    assert not has_note(decay("cell * X"), "--set cell=1")


def test_a_template_that_a_volume_dilutes_is_refused():
    text = sbml([concentration("G", 1), concentration("X", 0)], [("G => G + X", "2 * G")], size=1e-6)
    with pytest.raises(sb.ModelError, match=r"(?s)'G' = 1e-06.*--set cell=1"):
        sb.load(text)
    assert 5 in sb.mfpt(text, until="X >= 10", set={"cell": 1})


@pytest.mark.parametrize("law", ["X * (X - 1) / cell", "X * X / cell", "cell * X * (X - 1)"])
def test_a_law_for_counts_on_concentrations_gets_a_note(law):
    model = sb.load(sbml([concentration("X", 2)], [("2 X =>", law)], size=2))
    assert has_note(model, "X", "hasOnlySubstanceUnits")


def test_an_observable_that_is_a_concentration_gets_a_note():
    model = sb.load(sbml([concentration("X", 1)], [("X =>", "cell * X")], size=4, rules={"tally": "X"}))
    assert has_note(model, "tally", "X as its amount over the size of cell (4)")


@pytest.mark.parametrize("own", [species("T", None, substanceUnits="item"), species("T", 7, substanceUnits="item")])
def test_a_species_that_does_not_react_keeps_its_own_unit(own):
    rules = {} if "initialAmount" in own else {"T": "602.214076 * X"}
    units = f"<listOfUnitDefinitions>{unit('u', 'mole', -21)}</listOfUnitDefinitions>"
    text = document(units + body([species("X"), own], [("=> X", "1")], rules=rules), substanceUnits="u")
    assert value(sb.load(text).symbols["T"], X=7) == 7
    assert value(sb.load(text, set={"T": 9}).symbols["T"]) == 9
