"""SBML's rules for events, on counts that only events change."""

import random
from fractions import Fraction

import pytest
import timed_oracle
from sbml_text import body, document, math

import sbmlbound as sb

NAMES = ("A", "B", "C")
TIMES = (1, 2, 3, 4, 5)


def counts_at(network, time):
    """Where no reaction can fire and nothing is random."""
    schedule = network.schedule
    counts, phase = network.initial, None
    for start, entering in schedule.cuts() if schedule else ():
        if start > time:
            break
        values = {**counts, **(timed_oracle._steady(phase) if phase else {})}
        truths = [timed_oracle.oracle.evaluate(e.trigger, values) if phase else e.initially for e in schedule.events]
        [(counts, _)] = timed_oracle.cascade(schedule.events, counts, phase, truths, entering)
        phase = entering[-1]
    return counts


def antimony(events):
    return sb.load(f"substanceOnly species A = 1, B = 2; a: A => ; 0*A; b: B => ; 0*B; {events}")


@pytest.mark.parametrize(
    ("events", "time", "expected"),
    [
        ("e: at time > 5: A = 7", 5, 7),
        ("e: at time > 5: A = 7", "4.999", 1),
        ("e: at time == 5: A = 7", 5, 7),
        ("e: at time >= 5 && time <= 5, persistent=false: A = 7", 5, 7),
        ("e: at time > 5 && time <= 5: A = 7", 9, 1),
        ("e: at time != 5: A = A + 1", 9, 2),
        ("e: at time >= 0: A = 7", 1, 1),
        ("e: at time > 0: A = 7", 0, 7),
        ("e: at time >= 0, t0=false: A = 7", 0, 7),
        ("e: at time == 5: A = piecewise(7, time == 5, 8)", 5, 7),
        ("e: at rem(time, 2) == 1: A = A + 1", 9, 6),
        ("e: at time > 1, priority=1: A = A + 1; f: at time >= 1, priority=2: A = 5 * A", 1, 2),
        ("e: at time > 1, priority=1, fromTrigger=false: A = A + 1; f: at time >= 1, priority=2: A = 5 * A", 1, 6),
        ("e: at time > 1: A = B, B = A", 1, 2),
        ("e: at 2 after time > 1: A = B; f: at time > 2: B = 9", 3, 2),
        ("e: at 2 after time > 1, fromTrigger=false: A = B; f: at time > 2: B = 9", 3, 9),
        ("e: at 2 after time > 1 && time < 2: A = 7", 3, 7),
        ("e: at 2 after time > 1 && time < 2, persistent=false: A = 7", 3, 1),
        ("e: at 2.5 after rem(time, 1) > 0.5: A = B; f: at rem(time, 1) == 0.25: B = B + 1", 5, 5),
        ("e: at time > 1: B = 5; f: at B > 4: A = A + B", 1, 6),
        ("e: at time > 3 && B == 2: A = 7", 3, 7),
        ("e: at time == 3 && B == 2: A = 7", 3, 7),
    ],
)
def test_examples(events, time, expected):
    assert counts_at(antimony(events).network, Fraction(time))["A"] == expected


def _random_event(dice, index, priority):
    at, later = dice.choice(TIMES), dice.choice(TIMES) + 1.25
    name, other = dice.sample(NAMES, 2)
    timed = [f"time >= {at}", f"time >= {at} && time < {later}", "time >= p", f"q > {at}", "time >= 0"]
    counted = [f"{other} > {dice.randint(1, 9)}", f"time >= {at} && {other} > 2"]
    trigger = dice.choice(timed * 2 + counted)
    values = {name: dice.choice([f"{name} + 3", f"2 * {other}", f"{name} + {other}", "4"])}
    if trigger in timed and dice.random() < 0.5:
        values |= dice.choice([{"p": "min(p + 2, 5)"}, {"q": f"q + {dice.randint(1, 3)}"}, {other: "p"}])
    delay = f"<delay>{math(str(dice.choice([1, 2])))}</delay>" if trigger in timed and dice.random() < 0.4 else ""
    early, initially, persistent = (dice.choice(["true", "false"]) for _ in range(3))
    # roadrunner loses a delayed event that is not persistent when another runs first, though its trigger still holds.
    persistent = "true" if delay else persistent
    assignments = "".join(f'<eventAssignment variable="{k}">{math(v)}</eventAssignment>' for k, v in values.items())
    return (
        f'<event id="e{index}" useValuesFromTriggerTime="{early}">'
        f'<trigger initialValue="{initially}" persistent="{persistent}">{math(trigger)}</trigger>'
        f"<priority>{math(str(priority))}</priority>{delay}"
        f"<listOfEventAssignments>{assignments}</listOfEventAssignments></event>"
    )


def random_model(seed):
    dice = random.Random(seed)
    events = "".join(_random_event(dice, n, rank) for n, rank in enumerate(dice.sample(range(9), dice.randint(2, 5))))
    reactions = [(f"{name} =>", f"0 * {name}") for name in NAMES]
    more = f"<listOfEvents>{events}</listOfEvents>"
    return document(body(dict(zip(NAMES, (1, 2, 3), strict=True)), reactions, parameters={"p": 1, "q": 0}, more=more))


@pytest.mark.parametrize("seed", range(12))
def test_random_events_agree_with_roadrunner(seed):
    roadrunner = pytest.importorskip("roadrunner")
    text = random_model(seed)
    network, runner = sb.load(text).network, roadrunner.RoadRunner(text)
    times = [0, *(Fraction(2 * n + 1, 2) for n in range(10))]
    rows = runner.simulate(times=[float(time) for time in times], selections=list(NAMES))
    for time, row in list(zip(times, rows, strict=True))[1:]:
        counts = counts_at(network, time)
        assert [counts[name] for name in NAMES] == pytest.approx(list(row))
