"""Draws, modes, and the options and conventions that meet a schedule. Expected values are closed forms."""

import math

import pytest
import timed_oracle
from sbml_text import has_note

import sbmlbound as sb
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words

DECAY = "substanceOnly species X = 1; loss: X => ; k*X; k = 1; "
BIRTH = "substanceOnly species X = 0; make: => X; k; k = 1; "
SURVIVES = math.exp(-1)


def chance(text, until, horizon=1, **options):
    query = pose(sb.load(text, **options), "probability", Words(until, horizon=horizon))
    return timed_oracle.value(query.question, cap=60)


@pytest.mark.parametrize(
    ("more", "options", "expected"),
    [
        ("X = poisson(3)", {}, math.exp(-3 * SURVIVES)),
        ("X = 1 + poisson(1) + poisson(2)", {}, (1 - SURVIVES) * math.exp(-3 * SURVIVES)),
        ("n = poisson(6); X = binomial(n, 0.5)", {}, math.exp(-3 * SURVIVES)),
        ("k = bernoulli(0.25)", {}, (1 - SURVIVES) / 4),
        ("", {"set": {"X": "poisson(3)"}, "scale": 10}, math.exp(-3 * SURVIVES)),
        ("", {"set": {"X": "binomial(4, 1/2)"}}, (1 - SURVIVES / 2) ** 4),
        ("", {"set": {"X": "geometric(2)"}}, 1 / (1 + 2 * SURVIVES)),
        ("e: at time >= 0.5: X = X / 4", {}, 1 - SURVIVES / 4),
        ("e: at time >= 0.5: k = 3", {"set": {"k": 2}}, 1 - math.exp(-2.5)),
        ("e: at time > 0, priority=1: k = 0; f: at time > 0, priority=1: k = 2", {}, (1 - SURVIVES**2) / 2),
        ("X = 0.2; e: at time > 0: X = X + 0.1", {"scale": 10}, (1 - SURVIVES) ** 3),
        ("species $S = 0; more: X => ; S*X; e: at time > 0.5: S = 0.4", {}, 1 - math.exp(-1.2)),
        ("species $S = 0; more: X => ; S*X; e: at time > 0.5: S = 0.4", {"hold": "S"}, 1 - SURVIVES),
        ("compartment V = 1; species $S in V = 2; r: X => ; S*X; e: at time > 0.5: V = 4", {}, 1 - math.exp(-2.25)),
        ("compartment V = 1; species $S in V = 1; r: X => ; S*X; V' = 1", {"without": "loss"}, 0.5),
    ],
)
def test_extinction(more, options, expected):
    assert chance(DECAY + more, "X == 0", **options) == pytest.approx(expected, rel=1e-8)


def test_a_dose_in_a_concentration_stays_plain():
    text = "compartment V = 4; species X in V = 1; r: X => ; X; e: at time > 2: X = X + 5"
    assert sb.inspect(text).to_dict()["schedule"]["phases"][1]["counts"] == {"X": "X + 20"}


def test_a_condition_may_name_a_mode_but_not_a_signal():
    counting = BIRTH + "n = 0; e: at X >= 1: X = 0, n = n + 0.5"
    assert chance(counting, "n >= 1") == pytest.approx(1 - 2 * SURVIVES)
    assert chance(BIRTH + "s = 5; e: at X >= 1: s = -1; f: at X >= 2: s = 0.3", "s == 0.3") == pytest.approx(
        1 - 2 * SURVIVES
    )
    with pytest.raises(sb.ConditionError, match=r"cannot name 'k'.*time"):
        sb.mfpt(BIRTH + "e: at time > 1: k = 2", until="k > 1")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("e: at X > 3: k = time", "'k' depends on counts"),
        ("e: at X > 3: k = k / 2", "'k' depends on counts"),
        ("e: at X > time: X = 0", "event 'e'.*continuously"),
        ("k' = X", "(?s)rate rule changes 'k'.*--infer-reactions"),
        ("k' = 1; e: at X > 3: k = 0", "rate rule changes 'k'"),
        ("e: at time > 1: X = -1", "negative count"),
        ("e: at time > 1: X = normal(5, 1)", r"random draw \(normal\)"),
        ("X = binomial(3, 2)", "out of range"),
        ("k := poisson(3)", r"random draw \(poisson\)"),
        ("e: at -1 after time > 1: X = 0", "delay that is negative"),
    ],
)
def test_refusals(more, message):
    with pytest.raises(sb.ModelError, match=message):
        sb.load(BIRTH + more)


@pytest.mark.parametrize("value", ["poisson(-1)", "binomial(2.5, 0.5)", "binomial(3)", "normal(0, 1)", "poisson(k)"])
def test_a_draw_that_is_set_is_checked(value):
    with pytest.raises(sb.OptionError, match="--set X"):
        sb.load(BIRTH, set={"X": value})


def test_a_delay_after_a_count_is_for_estimates():
    model = sb.load(BIRTH + "e: at 2 after X >= 1: X = 9")
    with pytest.raises(sb.ModelError, match=r"(?s)delay.*'e'.*estimate"):
        sb.mfpt(model, until="X >= 9")


@pytest.mark.parametrize(
    ("law", "more", "reactions"),
    [
        ("N - Y", "N = 10; e: at time > 3: N = 20", 1),
        ("N - Y", "N = 10; e: at time > 3: N = 5", 2),
        ("N - Y", "N = 10; e: at time > 3: Y = 15", 2),
        ("N - Y", "N := 2 + sin(time)", 2),
        ("1 - Y", "e: at time > 3: Y = 0", 1),
        ("1 - time / 10", "", 1),
    ],
)
def test_a_law_is_split_only_if_it_can_turn_negative(law, more, reactions):
    model = sb.load(f"substanceOnly species Y = 0; r: => Y; {law}; {more}")
    assert len(model.network.reactions) == reactions and has_note(model, "negative at time") == (not more)


def test_inspect_claims_nothing_that_an_event_breaks():
    gene = "substanceOnly species Off = 1, On = 0; a: Off => On; k*Off; b: On => Off; On; k = 1; "
    switched, copied = (sb.inspect(f"{gene} e: at time > 5: {change}") for change in ("k = 2", "Off = Off + 9"))
    assert len(switched.conservation) == 1 and switched.modes == ("Off", "On")
    assert not copied.conservation and not copied.modes
    assert "k·Off" in switched.summary() and "Off becomes Off + 9" in copied._repr_html_()


@pytest.mark.parametrize(
    ("more", "explodes"),
    [
        ("r: Y => 2 Y; (2 + sin(time)) * Y", False),
        ("r: Y => 2 Y; time * Y^2", True),
        ("r: => Y; 1 / (1 - time)^2", True),
        ("r: Y => 2 Y; Y; n = 2; e: at Y >= n: Y = Y * Y, n = Y * Y + 1", True),
    ],
)
def test_an_explosion_elsewhere_is_noted(more, explodes):
    notes = sb.inspect(f"{DECAY} substanceOnly species Y = 1; {more}", until="X == 0").notes
    assert any("explosion" in note for note in notes) == explodes


def test_a_tellurium_model_starts_before_its_events():
    roadrunner = pytest.importorskip("roadrunner")
    model = sb.load(DECAY + "X = poisson(3); e: at time > 1: k = 2 * k")
    runner = roadrunner.RoadRunner(model.sbml)
    runner.simulate(0, 2, 3)
    assert sb.load(runner).network == model.network


def test_a_certificate_is_compared_with_the_schedule():
    text = DECAY + "k := 1 + floor(time); e: at time > 0.5: X = X + 1"
    bound = sb.probability(text, until="X == 0", horizon=1, set={"X": "poisson(2)"})
    assert "poisson(2)" in sb.verify(bound, model=text).summary()
    for other in (text.replace("0.5", "0.6"), text.replace("+ 1", "+ 2"), text.replace("1 + floor", "2 + floor")):
        with pytest.raises(sb.ProofError, match="schedules differ"):
            sb.verify(bound, model=other)


def test_a_schedule_with_no_end_holds_back_only_what_depends_on_it():
    text = DECAY + "substanceOnly species Y = 0; r: => Y; floor(time)"
    bound = sb.mfpt(text, until="X == 0")
    assert 1 in bound and bound.status == "converged" and sb.verify(bound, model=text)
    with pytest.raises(sb.ProofError, match="Only the model has events"):
        sb.verify(bound, model=text + "; e: at time > 1000: X = 5")


def test_a_certificate_may_leave_out_an_event_that_does_not_matter():
    bound = sb.mfpt(DECAY, until="X == 0")
    assert sb.verify(bound, model=DECAY + "substanceOnly species Y = 0; r: X => X + Y; X; e: at time > 1: Y = 0")
    with pytest.raises(sb.ProofError, match="Only the model has events"):
        sb.verify(bound, model=DECAY + "e: at time > 1: X = 0")
