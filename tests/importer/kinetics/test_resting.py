import pytest

import sbmlbound as sb
from sbmlbound.kernel.exact.intervals import enclose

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
        ("k = 2; n = 3; substanceOnly species A = n, B = 0; A => B; A; B => A; B", {"start_set": {"n": 4}}, "total of"),
    ],
)
def test_what_has_no_one_meaning_is_refused(text, options, message):
    with pytest.raises(sb.SbmlboundError, match=message):
        sb.load(GENE + text, **{"start": "steady"} | options)
