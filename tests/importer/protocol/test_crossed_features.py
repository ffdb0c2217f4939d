"""Where events and draws meet net laws, units, options and claims. Expected values are closed forms."""

import math

import pytest
import timed_oracle
from sbml_text import body, document, has_note, species

import sbmlbound as sb
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words
from sbmlbound.importer.comparison import first_difference

HEAD = "substanceOnly species X = 0, Y = 0; "
NET = "substanceOnly species A = 5, B = 0, Z = 0; r: A => B; kf*A - kr*B; kf = 1; kr = 1; flag = 0; "


def chance(text, until, horizon=1, **options):
    query = pose(sb.load(text, **options), "probability", Words(until, horizon=horizon))
    return timed_oracle.value(query.question, cap=60)


@pytest.mark.parametrize(
    ("more", "mean"),
    [
        ("at B >= 1: flag = 1", 31 / 30),
        ("=> Z; 1; at B >= 2: Z = 0", 31 / 30),
        ("at B >= 1, t0=false: flag = 1; at A >= 5, t0=false: kr = 1", 31 / 30),
        # 1/5 + 3/10 up to B = 2, and from there t2 = (1 + 2 t1)/8, t1 = (1 + t0)/9 + 8 t2/9, t0 = 1/10 + t1.
        ("at B >= 2: kf = 2", 1 / 2 + 17 / 80),
    ],
)
def test_a_net_law_is_split_beside_an_event(more, mean):
    assert sb.mfpt(NET + more, until="B >= 3", method="states").lower == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(
    "more",
    [
        "A = poisson(0.5)",
        "A = binomial(1, 0.1)",
        "A = 5001; at B >= 1000: kf = 3; at B >= 2000: kr = 2",
        "A = 0; at time > 1: A = poisson(0.1)",
        "A = 0; => Z; 1; at Z >= 3: A = 3",
        "at 1 after B >= 1: B = 0",
    ],
)
def test_a_net_law_is_followed_through_events_and_draws(more):
    assert "r_reverse" in [each.id for each in sb.load(NET + more).network.reactions]


def test_a_logistic_law_is_split_beside_an_event():
    text = HEAD + "X = 5; flag = 0; r: => X; X*(1 - X/7.5); at X >= 6: flag = 1"
    assert [each.change for each in sb.load(text).network.reactions] == [(("X", 1),), (("X", -1),)]


def test_a_law_that_an_event_keeps_positive_is_never_split():
    with pytest.raises(sb.ModelError, match="may or may not"):
        sb.load(NET + "at B >= 2: A = 5, B = 0")


@pytest.mark.parametrize(
    "event", ["at time >= n && n <= 70: X = 1, n = n + 1", "at time >= n: X = 1, n = n + piecewise(1, time < 70, 2)"]
)
def test_a_certificate_fits_a_schedule_that_settles_late(event):
    text = f"{HEAD} X => ; X; n = 1; => Y; 0.01*X*(1 - Y); {event}"
    question = pose(sb.load(text), "probability", Words("Y >= 1", horizon=150)).question
    assert first_difference(question, sb.load(text)) is None
    assert "schedules" in first_difference(question, sb.load(text.replace("70", "72")))


SIZED = "compartment V; substanceOnly species A = 10; A => ; 0*A; V = A/10; species X in V = 0; X' = 1"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (SIZED, {"set": {"A": 20}}, 1 - math.exp(-2)),
        (SIZED, {"set": {"A": 20}, "scale": 4}, 1 - math.exp(-2)),
        (HEAD + "Y = 1; k = Y - 2; X' = k; Y' = 0", {"set": {"Y": 3}}, 1 - math.exp(-1)),
        (
            HEAD + "k = piecewise(1, Y > 0, -1); X' = k; Y' = 0",
            {"set": {"Y": "binomial(1, 0.5)"}},
            (1 - math.exp(-1)) / 2,
        ),
    ],
)
def test_inferred_reactions_follow_the_counts_that_are_set(text, options, expected):
    assert chance(text, "X >= 1", infer_reactions=True, **options) == pytest.approx(expected)


def test_inference_refuses_a_random_size():
    with pytest.raises(sb.ModelError, match="no fixed size"):
        sb.load(SIZED, infer_reactions=True, set={"A": "poisson(20)"})


@pytest.mark.parametrize("rules", ["X' = k; k' = q; at X >= 5: q = 0", "compartment V = 1; V' = X; X' = V"])
def test_inference_is_not_advised_twice(rules):
    with pytest.raises(sb.ModelError, match="Reactions are inferred only") as caught:
        sb.load(f"{HEAD} k = 0; q = 1; {rules}", infer_reactions=True)
    assert "--infer-reactions" not in str(caught.value)


@pytest.mark.parametrize("count", [5, "binomial(5, 1)"])
def test_a_random_catalyst_keeps_its_own_unit(count):
    unit = '<listOfUnits><unit kind="item" exponent="1" scale="3" multiplier="1"/></listOfUnits>'
    units = f'<listOfUnitDefinitions><unitDefinition id="u">{unit}</unitDefinition></listOfUnitDefinitions>'
    both = [species("X", 0, substanceUnits="item"), species("E", 1, substanceUnits="u")]
    text = document(units + body(both, [("E => E + X", "E")]))
    assert chance(text, "X >= 1 and E == 5", 200, set={"E": count}) == pytest.approx(1 - math.exp(-1))


@pytest.mark.parametrize("pieces", ["X^2, time < 1", "X^2, time < 1, 0, time < 2", "X^2, Y < 1"])
def test_falling_factorials_in_a_piecewise_with_a_gap(pieces):
    text = f"{HEAD} X = 2; 2 X => Y; piecewise({pieces})"
    bound = sb.probability(text, until="Y >= 1", horizon=0.5, kinetics="combinatorial", method="states")
    assert bound.lower == pytest.approx(1 - math.exp(-1), rel=1e-3)


@pytest.mark.parametrize("more", ["at time > 1: X = binomial(X, 0.5)", "at Y > 1: X = poisson(2)", "X = poisson(2)"])
def test_a_bare_draw_under_a_scale_is_refused(more):
    with pytest.raises(sb.ModelError, match=r"(?s)'X' a \w+ draw of whole substance units.*To draw molecules"):
        sb.load(f"{HEAD} X => Y; X; {more}", scale=100)


def test_other_draws_under_a_scale_are_noted():
    text = HEAD + "X = 0.02; X => ; 0*X; at time > 0.5: X = binomial(100*X, 0.5)/100"
    assert chance(text, "X == 0", scale=100) == pytest.approx(1 / 4)
    dosed = HEAD + "X => ; X; at time > 1: X = X + poisson(2)"
    assert has_note(sb.load(dosed, scale=100), "A draw reads") and not has_note(sb.load(dosed), "A draw reads")
    assert not has_note(sb.load(HEAD + "X => ; X", scale=100, set={"X": "poisson(2)"}), "A draw reads")
    assert has_note(sb.load("compartment V = 4; species X in V = 1; X => ; X; X = poisson(2)"), "A draw reads")


def test_inspect_claims_nothing_that_a_late_dose_breaks():
    gene = "substanceOnly species Off = 1, On = 0, Z = 3; Off => On; floor(time)*Off; On => Off; On; Z => ; Z; "
    found = sb.inspect(gene + "at time > 600: Off = Off + Z", until="On >= 2")
    assert found.model.network.schedule.end < 600
    assert not found.conservation and not found.modes
    assert found.focus.limits == {"Off": None, "On": None, "Z": 3}
    assert sb.inspect(gene).modes == ("Off", "On")


def test_an_unusable_rate_of_what_an_event_resets_matters_only_if_that_is_read():
    text = HEAD + "=> X; 1; r: => Y; delay(X, 1); at time > 2: Y = 0"
    assert chance(text, "X >= 1") == pytest.approx(1 - math.exp(-1))
    with pytest.raises(sb.ConditionError, match="delay"):
        sb.mfpt(text, until="Y >= 1")
    for reader in ("=> X; Y", "Y => X; 1"):
        with pytest.raises(sb.ModelError, match=r"'r'.*delay"):
            sb.load(f"{text}; {reader}")
