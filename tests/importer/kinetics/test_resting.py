from dataclasses import replace

import pytest

import sbmlbound as sb
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words
from sbmlbound.importer.comparison import first_difference
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import Count
from sbmlbound.kernel.model.network import Reaction

GENE = "substanceOnly species X = 2; make: => X; k; decay: X => ; g*X; g = 1; "


def rate_of_making(network, **counts):
    low, high = enclose(
        network.reactions[0].propensity, {name: (n, n) for name, n in (network.initial | counts).items()}
    )
    assert low == high
    return low


@pytest.mark.parametrize(
    ("text", "earlier", "rate"),
    [
        ("k = 3", {}, 3),
        ("k = 3", {"k": 0}, 0),
        ("k = 3; at time > 5: k = 7", {}, 3),
        ("k = 3; at time > 5: k = 7", {"k": 1}, 1),
        ("k = 3; at time >= 0, t0 = false: k = 7", {}, 3),
        ("k := 2 + sin(time)", {}, 2),
        ("k := 2 + sin(time)", {"k": 1}, 1),
        ("k = 2; k' = -k", {}, 2),
        ("k = 2; at (X > 5 && time > 3): k = 1", {}, 2),
        ("k = 2; X = k/g", {"k": 4}, 4),
        ("k := 2*I; substanceOnly species $I = 5", {"I": 1}, 2),
        ("k := 2*I; substanceOnly species I = 5", {"I": 1}, 2),
        ("k := 2*I; substanceOnly species I = 5; at time > 2: I = I + 3", {"I": 1}, 2),
    ],
)
def test_before_time_0_nothing_reads_the_time(text, earlier, rate):
    model = sb.load(GENE + text, start="steady", start_set=earlier)
    assert model.resting.schedule is None
    assert model.resting.species == model.network.species
    assert model.network == sb.load(GENE + text).network
    assert rate_of_making(model.resting) == rate
    assert any("settles to from its initial counts" in note for note in model.notes)


def test_events_that_counts_trigger_also_fire_at_rest():
    model = sb.load(GENE + "k = 2; burst: at X > 5: X = 0; at time > 1: X = 9", start="steady")
    assert [event.id for event in model.resting.schedule.events] == ["burst"]
    assert [phase.reset for phase in model.resting.schedule.phases] == [()]


def test_set_changes_both_chains_unless_start_set_does():
    model = sb.load(GENE + "k = 3", start="steady")
    assert rate_of_making(model.set(k=8).resting) == 8
    induced = sb.load(model, start_set={"k": 1}).set(k=8)
    assert (rate_of_making(induced.resting), rate_of_making(induced.network)) == (1, 8)
    assert sb.load(induced, start="initial").resting is None


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("k = 3", {"start": None, "start_set": {"k": 1}}, "--start-set needs --start steady"),
        ("k = 3", {"start": "rest"}, "Choose one of initial, steady"),
        ("k = 3", {"start_set": {"kk": 1}}, "no such parameter"),
        ("k = 3", {"start_set": {"X": 1}}, "settles by itself"),
        ("k = 3", {"start_set": {"X": "poisson(1)"}}, "no random count"),
        ("k = 3", {"start_set": {"k": -1}}, "before time 0, reaction 'make' has a rate that is negative"),
        ("k = 3", {"set": {"X": "poisson(3)"}}, "random initial values"),
        ("k = 2; at X > 5: k = 1", {"start_set": {"k": 0.5}}, "other values before time 0"),
        ("k = 2; at X > 5: k = 1; at time > 1: k = 0.5", {}, "other values before time 0"),
        ("k = 2; n = 3; substanceOnly species A = n, B = 0; A => B; A; B => A; B", {"start_set": {"n": 4}}, "total of"),
    ],
)
def test_what_has_no_one_meaning_is_refused(text, options, message):
    with pytest.raises(sb.SbmlboundError, match=message):
        sb.load(GENE + text, **{"start": "steady"} | options)


def at_rest(text, of, **earlier):
    return sb.expect("substanceOnly species " + text, of=of, at=0, start="steady", start_set=earlier)


def test_a_net_law_is_judged_from_the_counts_that_the_model_settles_from():
    # From X = 1 the law is never negative, and X is binomial(2, 2/3). From 5 it would be split.
    found = at_rest("X = n; => X; 2*(2 - X); X => ; X; n = 1", "X^2", n=5)
    assert found.lower <= 20 / 9 <= found.upper < found.lower + 1e-6


def test_a_dummy_cannot_be_named_where_it_would_block_at_rest():
    text = "S = 1, X = 0; S => X; k; X => ; X; k = 0"
    assert at_rest(text, "X", k=3).lower == 3
    with pytest.raises(sb.SbmlboundError, match="'S', which is a dummy"):
        at_rest(text, "X + S", k=3)


def test_a_store_that_a_timed_event_reads_runs_out_at_rest():
    assert at_rest("S = 1, X = 0, Y = 0; S => X; k; X => ; X; k = 0; at time > 3: Y = S", "X", k=1).upper < 1e-6


def test_a_certificate_cannot_make_a_dummy_block_at_rest():
    model = sb.load(
        "substanceOnly species S = 1, X = 0; S => X; k; X => ; X; k = 0", start="steady", start_set={"k": 3}
    )
    question = pose(model, "expect", Words(of="X", at=0)).question
    assert first_difference(question, model) is None
    resting = replace(model.resting, reactions=(*model.resting.reactions, Reaction("idle", "", (), Count("S"))))
    assert "Only the certificate has the species 'S'" in first_difference(replace(question, resting=resting), model)


@pytest.mark.parametrize("options", [{}, {"start": "steady", "start_set": {"k": 0}}])
def test_a_count_still_blocks_when_an_endless_schedule_is_left_out(options, tmp_path):
    # Only the law of Y reads S, and three molecules of S cannot make four of X.
    text = "substanceOnly species S = 3, X = 0, Y = 0; S => X; k; => Y; S; k = 1; T = 1; at time > T: T = 2*T, Y = 0"
    found = sb.probability(text, until="X >= 4", horizon=5, certificate=tmp_path / "proof.json", **options)
    assert found.lower == 0 and found.upper < 1e-6
    assert sb.verify(tmp_path / "proof.json", model=text).upper == found.upper
