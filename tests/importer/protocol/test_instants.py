"""What is read exactly at an event's time, and what options must not change."""

import math

import pytest

import sbmlbound as sb

SPECIES = "substanceOnly species X = 0, Y = 0; "


def chance(model, until, horizon, **options):
    bound = sb.probability(SPECIES + model, until=until, horizon=horizon, method="states", no_estimate=True, **options)
    assert bound.upper - bound.lower < 1e-4
    return pytest.approx(bound.lower, abs=1e-4)


@pytest.mark.parametrize(
    ("events", "until", "horizon"),
    [
        ("n = 24; at time >= n: X = X + piecewise(1, time <= 48, 0), n = n + 24", "X == 2", 100),
        ("at time >= 5: X = ceil(time)", "X == 5", 6),
        ("c = 8; c' = -1; at c <= 3: X = floor(c)", "X == 3", 6),
        ("at ceil(time) after time >= 2: X = 1", "X == 1", 4.5),
        ("at time > 5: X = piecewise(1, time > 5, 2)", "X == 1", 6),
        ("k = 0; at time > 5: k = 1; at k > 0: X = piecewise(1, time > 5, 2)", "X == 1", 6),
    ],
)
def test_a_value_is_read_at_the_time_of_its_event(events, until, horizon):
    assert chance(f"r: X => ; 0 * X; {events}", until, horizon) == 1


@pytest.mark.parametrize(
    "events",
    [
        "at rem(time, 24) < 1 && time <= 48 && Y == 0, persistent=false: X = X + 1",
        "at time <= 0 && Y == 0, t0=false, persistent=false: X = 1",
        "at time >= 5: Y = 1; at time <= 5 && Y >= 1: X = 1",
        "; ".join(f"at time >= 1 && time <= 1, priority=1, persistent=false: X = {n}" for n in (1, 2)),
    ],
)
def test_a_trigger_that_closes_just_as_it_could_turn_true_is_refused(events):
    with pytest.raises(sb.SbmlboundError, match="not just after\nWrite time < T"):
        chance(f"r: X => ; X; s: Y => ; Y; {events}", "X >= 1", 9)


def test_a_trigger_that_closes_at_a_quiet_time_is_read():
    assert chance("r: => Y; 1; s: X => ; 0 * X; at time <= 2 && Y >= 1: X = 1", "X == 1", 9) == 1 - math.exp(-2)


@pytest.mark.parametrize(
    ("model", "values"), [("d = 1; at time > 1 && d > 0: Y = 5", {"d": 0}), ("Y = poisson(30)", {"Y": 0})]
)
def test_a_store_stays_a_store_when_an_option_leaves_it_empty(model, values):
    assert chance(f"r: Y => X; 1; {model}", "X >= 1", 2, set=values) == 0


def test_a_draw_may_stand_beside_time_in_a_condition():
    model = "r: => Y; 1; s: X => ; 0 * X; at Y >= 1: X = piecewise(1, bernoulli(0.5) == 1 && time > 1, 0)"
    assert chance(model, "X == 1", 3) == (math.exp(-1) - math.exp(-3)) / 2


def test_a_certificate_is_not_about_a_threshold_that_only_whole_signals_would_share():
    model = SPECIES + "r: => X; piecewise(1, X + 0.3 < k, 0); k := time"
    certificate = sb.probability(model, until="X >= 1", horizon=1, method="states").certificate.to_json()
    assert sb.verify(certificate, model=model).lower <= 1 - math.exp(-0.7)
    with pytest.raises(sb.SbmlboundError, match="Only the model has the reaction"):
        sb.verify(certificate, model=model.replace("0.3", "0.7"))
