import pytest
from sbml_text import (
    BIRTH_DEATH,
    body,
    channels,
    composed,
    document,
    has_note,
    instances,
    math,
    reaction,
    sbml,
    species,
)

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError

PACKAGE = 'xmlns:{0}="http://www.sbml.org/sbml/level3/version1/{0}/version1" {0}:required="{1}"'


def test_every_cause_is_named_in_one_message():
    rules = (
        f'<rateRule variable="p">{math("X")}</rateRule><algebraicRule id="balance">{math("q^2 - 1")}</algebraicRule>'
    )
    trigger = f'<trigger initialValue="true" persistent="true">{math("time > X")}</trigger>'
    reset = (
        f'<listOfEventAssignments><eventAssignment variable="r">{math("0")}</eventAssignment></listOfEventAssignments>'
    )
    steps = [
        reaction("driven", "=> X", "p * q * r"),
        reaction("pulse", "=> X", "rateOf(X)", name="light pulse"),
        reaction("late", "=> X", "delay(X, 1)"),
        reaction("flood", "=> 1e20 X", "1"),
        reaction("quick", "X =>", "X", fast=True),
        reaction("lawless", "X =>", None),
    ]
    events = (
        f'<listOfEvents><event id="washout" useValuesFromTriggerTime="true">{trigger}{reset}</event></listOfEvents>'
    )
    content = body(
        {"X": 0.37}, steps, parameters={"p": 1, "q": 1, "r": 1}, more=f"<listOfRules>{rules}</listOfRules>{events}"
    )
    text = document(content.replace(' id="balance"', ' metaid="balance"'), PACKAGE.format("multi", "true"))
    text = text.replace("<species ", '<species multi:speciesType="t" ')
    with pytest.raises(ModelError) as refusal:
        load(text.replace('version2/core" level="3" version="2"', 'version1/core" level="3" version="1"'))
    for words in (
        "10 reasons",
        "package 'multi'",
        "event 'washout'",
        "rate rule changes 'p'",
        "algebraic rule 'balance'",
        "'light pulse' (pulse) has a rate that depends on a rate of change",
        "'late' has a rate that depends on a delay",
        "'flood' has a vast stoichiometry",
        "'quick' is marked as fast",
        "'lawless' has no kinetic law",
        "--scale",
    ):
        assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        ("k", {}, "'k', which the model does not define"),
        ("f(X)", {}, "unknown function 'f'"),
        ("f(X, X)", {"functions": {"f": "lambda(a, a)"}}, "2 arguments instead of 1"),
        ("f(X)", {"functions": {"f": "lambda(a, f(a))"}}, "calls itself"),
        ("a", {"rules": {"a": "b + X", "b": "a"}}, "defined through itself"),
        ("rateOf(X)", {}, "rateOf"),
        ("X / k", {"parameters": {"k": 0}}, "undefined value"),
        ("0 / k", {"parameters": {"k": 0}}, "undefined value"),
        ("1 / k", {"parameters": {"k": 0}}, "division by zero"),
        ("X", {"initial": {"X": "-1"}}, "'X' is negative"),
        ("X", {"initial": {"X": "1e20"}}, r"more than 2\^53"),
        ("X", {"initial": {"Z": "1"}}, "assigned to 'Z'"),
        ("X", {"parameters": {"X": 1}}, "'X' is used 2 times"),
    ],
)
def test_formulas_with_no_value(law, options, message):
    with pytest.raises(ModelError, match=message):
        load(sbml({"X": 1}, [("=> X", law)], **options))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("initialAmount", "initialAmmount", "initialAmmount"),
        ('value="0.1"', 'value="0,1"', "not valid SBML, at line 3"),
        ('initialAmount="3"', 'initialAmount="3" initialConcentration="1"', "both an initial amount"),
        ('species="X"', 'species="Z"', "species 'Z'"),
        ('compartment="cell"', 'compartment="nowhere"', "in no compartment"),
        ("listOfReactants", "listOfReactant", "listOfReactant"),
        ('boundaryCondition="false"', 'boundaryCondition="true"', "no species that a reaction could change"),
        ("<listOfReactions>", '<listOfReactions xmlns="urn:x">', "no package that the file declares"),
    ],
)
def test_faults_that_change_the_dynamics(old, new, message):
    with pytest.raises(ModelError, match=message):
        load(BIRTH_DEATH.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (' boundaryCondition="false"', ""),
        (' constant="true"', ""),
        (' stoichiometry="1"', ""),
        ("<species ", '<species charge="2" sboTerm="none" metaid="1 2" '),
        ("<reaction ", '<reaction fast="false" '),
        ("<kineticLaw>", '<kineticLaw timeUnits="second"><notes>plain <b>text</b></notes>'),
        ("<listOfSpecies>", "<listOfSpecies><annotation><a/><a/></annotation>"),
        ("</model>", "<listOfEvents/></model>"),
        ('version="2" >', f'version="2" {PACKAGE.format("layout", "false")}><layout:anything/>'),
    ],
)
def test_faults_that_do_not(old, new):
    assert old in BIRTH_DEATH
    assert channels(load(BIRTH_DEATH.replace(old, new)), X=10) == [({"X": 1}, 2), ({"X": -1}, 1)]


def test_a_missing_reversible_flag_means_reversible():
    text = sbml({"X": 0}, [("=> X", "10 - X")]).replace(' reversible="false"', "")
    assert channels(load(text), X=3) == [({"X": 1}, 10), ({"X": -1}, 3)]


def test_a_random_draw_is_not_taken_for_its_mean():
    text = sbml({"X": 1}, [("=> X", "noise(2)")], functions={"noise": "lambda(a, a)"})
    mark = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation>'
    with pytest.raises(ModelError, match="'noise', which draws a random number"):
        load(text.replace('id="noise">', f'id="noise">{mark}'))


def test_a_random_draw_that_is_never_called_is_harmless():
    text = sbml({"X": 1}, [("=> X", "2")], functions={"noise": "lambda(a, a)"})
    mark = '<annotation><distribution xmlns="http://sbml.org/annotations/distribution"/></annotation>'
    assert channels(load(text.replace('id="noise">', f'id="noise">{mark}'))) == [({"X": 1}, 2)]


def test_a_rule_that_reads_time_is_harmless_if_no_rate_reads_it():
    model = load(sbml([species("X", 1)], [("X =>", "X")], rules={"clock": "2 * time"}))
    assert "clock" not in model.symbols and has_note(model, "clock", "cannot name")


@pytest.mark.parametrize(
    ("definitions", "message"),
    [({}, "'d', which is not defined"), ({"d": instances({"z": "d"})}, "contain themselves")],
)
def test_submodels_that_cannot_be_flattened(definitions, message):
    with pytest.raises(ModelError, match=message):
        load(composed({"a": "d"}, definitions))
