"""Times, signals and periods, against closed forms."""

import itertools
import math
import pickle
import random
from fractions import Fraction

import oracle
import pytest
from sbml_text import body, document, has_note
from sbml_text import math as mathml

import sbmlbound as sb
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words
from sbmlbound.importer.timeline import unrolling
from sbmlbound.kernel.certificate.schedules import read_schedule, schedule_to_json
from sbmlbound.kernel.model.schedule import ELAPSED, TIME


def load(more, **options):
    model = sb.load(f"substanceOnly species X = 0; make: => X; k; k = 1; {more}", **options)
    if schedule := model.network.schedule:
        assert read_schedule(schedule_to_json(schedule), set(model.network.ids)) == schedule
    return model


def resets_until(schedule, horizon):
    phases = itertools.takewhile(lambda pair: pair[0] <= horizon, schedule.unrolled())
    return [(start, phase.reset) for start, phase in phases if phase.reset]


def rate_at(network, time):
    *_, (start, phase) = itertools.takewhile(lambda pair: pair[0] <= time, network.schedule.unrolled())
    clocks = {TIME.species: time, ELAPSED.species: time - start}
    signals = {each.id: oracle.evaluate(each.value, clocks) for each in phase.signals}
    return oracle.evaluate(network.reactions[0].propensity, network.initial | signals)


@pytest.mark.parametrize(
    ("more", "period", "rate"),
    [
        ("k := piecewise(2, rem(time, 24) < 12, 0)", 24, lambda t: 2 * (t % 24 < 12)),
        ("k := time - 5 * floor(time / 5)", 5, lambda t: t % 5),
        ("k := abs(rem(time, 4) - 2)", 4, lambda t: abs(t % 4 - 2)),
        ("k := exp(-time / 99) * piecewise(1, rem(time, 5) < 2, 0)", 5, lambda t: math.exp(-t / 99) * (t % 5 < 2)),
        ("k := piecewise(rem(time, 2), time > 7, 3)", 2, lambda t: t % 2 if t >= 7 else 3),
        ("k = 0; k' = 1; e: at k >= 3: k = 0", 3, lambda t: t % 3),
        ("n = 2; e: at time >= n: k = 3 - k, n = n + 2", 4, lambda t: 1 + t // 2 % 2),
        ("k := piecewise(rem(time, 2), time < 99, 3)", None, lambda t: t % 2 if t < 99 else 3),
        ("k := time * rem(time, 5)", None, lambda t: t * (t % 5)),
        ("n = 2; e: at time >= n: k = k + 1, n = n + 2", None, lambda t: 1 + t // 2),
        ("k' = piecewise(2, time > 1, 0)", None, lambda t: 1 + 2 * max(0, t - 1)),
        ("k' = -k / 50", None, lambda t: math.exp(-t / 50)),
    ],
)
def test_rates_follow_their_formulas(more, period, rate):
    network = pose(load(more), "mfpt", Words("X >= 3", horizon=200)).question.network
    assert network.schedule.period == period
    for time in map(Fraction, (0, "0.3", 2, 7, "12.5", 24, "98.9", "131.7", 200)):
        assert float(rate_at(network, time)) == pytest.approx(float(rate(time)))


def _random_timeline(seed):
    dice = random.Random(seed)

    def event(index):
        a, b = dice.randint(2, 6), dice.randint(1, 30)
        trigger = dice.choice(
            [
                f"time >= n{index}",
                f"rem(time, {a}) > 1",
                f"rem(time, {a}) == 1 && time > {b}",
                "k > 2",
                "c > 3",
                f"rem(time, {a}) > 1 && time < {b}",
                f"time >= n{index} && m < {b}",
                f"floor(time / {a}) > m",
            ]
        )
        values = {
            "X": dice.choice(["X + 1", "X + k", "X / 2", "X + m", "X + floor(c)"]),
            f"n{index}": f"n{index} + {a}",
        }
        values |= dice.choice([{}, {"k": "4 - k"}, {"m": "m + 1"}, {"c": "0"}, {"m": f"rem(m + 1, {a})"}])
        assignments = "".join(
            f'<eventAssignment variable="{k}">{mathml(v)}</eventAssignment>' for k, v in values.items()
        )
        return (
            f'<event id="e{index}" useValuesFromTriggerTime="{dice.choice(["true", "false"])}">'
            f'<trigger initialValue="true" persistent="{dice.choice(["true", "false"])}">{mathml(trigger)}</trigger>'
            f"<delay>{mathml(dice.choice(['0', '0', '1.5', '7']))}</delay>"
            f"<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
        )

    rule = f'<listOfRules><rateRule variable="c">{mathml("1")}</rateRule></listOfRules>'
    more = f"{rule}<listOfEvents>{event(0)}{event(1)}</listOfEvents>"
    law = dice.choice(["k", "c", "k * rem(time, 3)", "time * k"])
    return document(body({"X": 0}, [("=> X", law)], parameters={"k": 1, "m": 0, "c": 0, "n0": 1, "n1": 2}, more=more))


@pytest.mark.parametrize("seed", range(6))
def test_a_period_changes_nothing(seed, monkeypatch):
    text = _random_timeline(seed)
    short = sb.load(text).network
    if short.schedule is None or short.schedule.period is None:
        return
    monkeypatch.setattr(unrolling, "repeating", lambda *_: None)
    horizon = short.schedule.phases[-1].start + 3 * short.schedule.period + 40
    long = pose(sb.load(text), "mfpt", Words("X >= 3", horizon=horizon)).question.network
    assert resets_until(short.schedule, horizon) == resets_until(long.schedule, horizon)
    assert all(rate_at(short, horizon * n / 17) == rate_at(long, horizon * n / 17) for n in range(18))


@pytest.mark.parametrize(
    ("more", "times"),
    [
        ("e: at sin(2 * pi * time / 24) > 0.5: X = 5", [2, 26]),
        ("e: at sin(time) > 0.999999: X = 5", [math.asin(0.999999) + 2 * math.pi * n for n in range(5)]),
        ("e: at exp(-time) < 0.5: X = 5", [math.log(2)]),
        ("k' = 0.1 * k; e: at k >= 2: k = k / 2, X = 5", [10 * math.log(2) * n for n in range(1, 5)]),
        ("k' = 0.1 * k * (1 - k / 3); e: at k >= 2: k = k / 2, X = 5", [10 * math.log(4), 20 * math.log(4)]),
    ],
)
def test_every_crossing_is_found(more, times):
    query = pose(load(more), "mfpt", Words("X >= 9", horizon=30))
    found = [float(time) for time, _ in resets_until(query.question.network.schedule, 30)]
    assert found == pytest.approx(times, rel=1e-12) and any("rounded" in note for note in query.notes)


def test_a_dosed_drug_that_decays_repeats():
    schedule = load("k = 0; k' = -k; n = 0; e: at time >= n, t0=false: k = k + 1, n = n + 24").network.schedule
    assert schedule.period == 24 and schedule.phases[-1].signals[0].slope is not None


@pytest.mark.parametrize("more", ["e: at time > 1: k = 1", "k := piecewise(1, time >= 0, 2)", "p = 0; p' = 1"])
def test_what_stays_constant_is_no_schedule(more):
    model = load(more)
    assert model.network.schedule is None and model.parameters["k"] == 1


@pytest.mark.parametrize(
    ("more", "horizon", "message"),
    [
        ("k := floor(1000 * time)", 3, "below 2.001.*more than 2,000"),
        ("k := rem(time, 1)", 10**6, "at most 100000"),
        ("e: at sin(time) >= 1: X = 0", 2, "below 1.57.*touch"),
    ],
)
def test_a_horizon_past_the_limit_is_refused(more, horizon, message):
    with pytest.raises(sb.OptionError, match=message):
        pose(pickle.loads(pickle.dumps(load(more))), "mfpt", Words("X >= 3", horizon=horizon))


def test_events_without_end_are_refused_only_if_they_matter():
    loop = "a = 0; e: at time > 1 && a == 0: a = 1, {} = 2; f: at a == 1: a = 0"
    with pytest.raises(sb.ModelError, match="without end at time 1"):
        load(loop.format("k"))
    assert has_note(load("p = 0; " + loop.format("p")), "Left out")
