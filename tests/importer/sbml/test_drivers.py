"""Events and rules that are harmless, and their near neighbours that are not."""

import pytest
from sbml_text import body, channels, document, has_note, math, reaction, sbml, species

import sbmlbound as sb


def event(trigger, variable, initial="true"):
    assignment = f'<eventAssignment variable="{variable}">{math("7")}</eventAssignment>'
    return (
        '<listOfEvents><event id="e" useValuesFromTriggerTime="true">'
        f'<trigger initialValue="{initial}" persistent="true">{math(trigger)}</trigger>'
        f"<listOfEventAssignments>{assignment}</listOfEventAssignments></event></listOfEvents>"
    )


def rules(*elements):
    return f"<listOfRules>{''.join(elements)}</listOfRules>"


def rate_rule(variable, formula):
    return f'<rateRule variable="{variable}">{math(formula)}</rateRule>'


def algebraic(formula):
    return f"<algebraicRule>{math(formula)}</algebraicRule>"


def decay(more, law="k * X", equation="X => Y"):
    text = document(body({"X": 3, "Y": 5}, [(equation, law)], parameters={"k": 2, "p": 0, "q": 0, "on": 0}, more=more))
    return text.replace('id="k" value="2" constant="false"', 'id="k" value="2" constant="true"')


@pytest.mark.parametrize(
    "more",
    [
        event("X < time", "p"),
        event("X < time", "Y"),
        event("time > 1", "cell"),
        event("on == 1 && time > 1", "X"),
        event("on == 0", "X"),
        rules(rate_rule("p", "X")),
        rules(rate_rule("k", "on * time")),
        rules(algebraic("p^2 - X")),
    ],
)
def test_what_no_rate_reads_is_left_out(more):
    bound = sb.mfpt(decay(more), until="X == 0")
    assert 11 / 12 in bound and has_note(bound, "Left out")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (decay(event("time > X", "X")), {}, "event 'e'"),
        (decay(event("time > X", "p"), "(k + p) * X"), {}, "event 'e'"),
        (decay(event("time > X", "Y"), equation="X + Y =>"), {}, "event 'e'"),
        (decay(event("on == 1 && time > X", "X")), {"set": {"on": 1}}, "event 'e'"),
        (decay(rules(rate_rule("on", "X")) + event("on > 1", "X")), {}, "rate rule changes 'on'"),
        (decay(event("time > X", "cell")).replace('SubstanceUnits="true"', 'SubstanceUnits="false"'), {}, "event 'e'"),
        (decay(rules(rate_rule("p", "X")), "p * X"), {"set": {"p": 1}}, "rate rule changes 'p'"),
        (decay(rules(algebraic("p^2 - X")), "p"), {}, "algebraic rule"),
        (decay(rules(algebraic("p + q - X")), "p"), {}, "algebraic rule"),
        (decay(rules(algebraic("X + Y - 1"))), {}, "algebraic rule"),
    ],
)
def test_what_can_change_the_answer_is_refused(text, options, message):
    with pytest.raises(sb.ModelError, match=message):
        sb.load(text, **options)


@pytest.mark.parametrize("name", ["Y", "p"])
def test_a_condition_cannot_name_what_was_left_out(name):
    with pytest.raises(sb.ConditionError, match=f"cannot name '{name}'.*event 'e' changes"):
        sb.mfpt(decay(event("time > X", name)), until=f"{name} >= 7")


def test_holding_a_species_ends_what_drives_it():
    model = sb.load(decay(event("time > 1", "Y"), "X * Y"), hold="Y")
    assert channels(model, X=2) == [({"X": -1}, 10)]


@pytest.mark.parametrize(
    ("equations", "expected"),
    [(["p - k * X"], 6), (["X - (p - 1) / k"], 7), (["k * (p + X) - 4 * p"], 3), (["p - q - 1", "q * k - 4 * X"], 7)],
)
def test_a_linear_algebraic_rule_is_solved(equations, expected):
    assert channels(sb.load(decay(rules(*map(algebraic, equations)), "p")), X=3)[0][1] == expected


@pytest.mark.parametrize(
    "more",
    [
        rules('<assignmentRule variable="k"/>'),
        rules('<rateRule variable="k"/>'),
        rules("<algebraicRule/>"),
        '<listOfInitialAssignments><initialAssignment symbol="k"/></listOfInitialAssignments>',
    ],
)
def test_no_formula_has_no_effect(more):
    model = sb.load(decay(more))
    assert channels(model, X=3)[0][1] == 6 and has_note(model, "no formula")


@pytest.mark.parametrize("fault", [{"law": None}, {"law": "delay(X, 1)"}])
def test_a_reaction_that_changes_nothing_needs_no_rate(fault):
    entries = [species("X", 3), species("B", 1, boundaryCondition=True)]
    model = sb.load(sbml(entries, [("X =>", "X"), reaction("idle", "B =>", **fault)]))
    assert channels(model, X=3) == [({"X": -1}, 3)] and has_note(model, "left out", "idle")


def test_an_unsolved_rule_may_determine_a_rate_through_another_rule():
    hidden = f'<assignmentRule variable="on">{math("2 * p")}</assignmentRule>'
    with pytest.raises(sb.ModelError, match="algebraic rule"):
        sb.load(decay(rules(hidden, algebraic("q^3 - 8"), algebraic("q^2 + on - 6 - 2 * X")), "p"))


def test_a_rate_of_zero_is_not_idle_against_reactions_or_a_volume():
    growing = f'<assignmentRule variable="cell">{math("1 + X")}</assignmentRule>'
    entries = [species("X"), species("S", 1, hasOnlySubstanceUnits=False, boundaryCondition=True)]
    for text in (
        sbml(entries, [("=> X", "S")], more=rules(growing, rate_rule("S", "0"))),
        decay(rules(rate_rule("X", "0"))),
    ):
        with pytest.raises(sb.ModelError, match="rate rule"):
            sb.load(text)
