import math
from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import network, question
from timed_oracle import scheduled
from whole_chain import ask

from sbmlbound.kernel.certificate.conclusion import ANYTHING, conclude, measure_interval
from sbmlbound.kernel.certificate.facts import Fact, round_down, round_up
from sbmlbound.kernel.model.expression import Count
from sbmlbound.kernel.model.rewards import POWERS, Expectation

CHAIN = network({"X": 0}, ({"X": 1}, "1"))
TIMES = st.sampled_from([None, *map(Fraction, (0, 1, 2, 5))])


def measure(outcomes, name, horizon):
    """Of a time that takes each of `outcomes` with equal probability; None is never."""
    if name == "probability":
        return Fraction(sum(t is not None and (horizon is None or t <= horizon) for t in outcomes), len(outcomes))
    if horizon is None and None in outcomes:
        return math.inf
    stopped = [min(time for time in (t, horizon) if time is not None) for t in outcomes]
    return sum(t ** (1 if name == "mean" else 2) for t in stopped) / len(outcomes)


@given(
    st.lists(TIMES, min_size=1, max_size=4),
    st.lists(st.tuples(st.sampled_from(["mean", "second_moment", "probability"]), TIMES), max_size=5),
    TIMES,
    st.sampled_from([Fraction(1, 4), Fraction(1, 2), Fraction(1)]),
)
def test_true_facts_give_true_conclusions(outcomes, known, horizon, level):
    facts = []
    for name, time in known:
        true = measure(outcomes, name, time)
        facts.append(Fact(name, time, *((true, true) if true == math.inf else (round_down(true), round_up(true)))))
    mean, square = (measure(outcomes, name, horizon) for name in ("mean", "second_moment"))
    enough = [t for t in outcomes if t is not None and measure(outcomes, "probability", t) >= level]
    truths = {
        "mfpt": mean,
        "probability": measure(outcomes, "probability", horizon),
        "variance": math.inf if mean == math.inf else square - mean**2,
        "quantile": min(enough, default=math.inf),
    }
    # Only a chain that starts in the target can arrive at time 0.
    until = "X >= 0" if 0 in outcomes else "X >= 1"
    for quantity, true in truths.items():
        [interval] = conclude(question(CHAIN, quantity, until, horizon, level=level), facts)
        assert interval.lower <= true <= interval.upper


def test_horizons_closer_than_a_float_can_tell():
    facts = [Fact("probability", 1 + Fraction(1, 10**30), 0.4, 0.9)]
    assert conclude(question(CHAIN, "probability", "X >= 1", 1), facts) == ((0, 0.9),)


def test_a_distribution_band_is_monotone():
    facts = [Fact("probability", Fraction(1), 0.4, 0.9), Fact("probability", Fraction(2), 0.3, 0.6)]
    assert conclude(question(CHAIN, "probability", "X >= 1", (1, 2)), facts) == ((0.4, 0.6), (0.4, 0.6))


@pytest.mark.parametrize("exact", [Fraction(1, 3), Fraction(-1, 10), Fraction(1, 10**400), Fraction(10**400)])
def test_rounding_goes_outward_by_one_step(exact):
    assert round_down(exact) < exact < round_up(exact) == math.nextafter(round_down(exact), math.inf)


def among(outcomes, horizon):
    return [time for time in outcomes if time is not None and (horizon is None or time <= horizon)]


def subject(outcomes, name, horizon):
    if not name.startswith("arrived"):
        return measure(outcomes, name, horizon)
    return Fraction(
        sum(time ** (1 if name == "arrived_mean" else 2) for time in among(outcomes, horizon)), len(outcomes)
    )


@settings(max_examples=300)
@given(
    st.lists(TIMES, min_size=1, max_size=4),
    st.lists(st.tuples(st.sampled_from(sorted(POWERS)), TIMES, st.sampled_from([0, 0, 0.1])), max_size=9),
    st.lists(TIMES, min_size=1, max_size=2, unique=True),
    st.sampled_from([Fraction(1, 4), Fraction(1, 2), Fraction(1)]),
)
def test_true_facts_give_true_conditional_conclusions(outcomes, known, horizons, level):
    facts = []
    for name, time, doubt in [*known, ("probability", horizons[0], 0)]:
        true = subject(outcomes, name, time)
        ends = (true, true) if true == math.inf else (round_down(true) - doubt, round_up(true) + doubt)
        facts.append(Fact(name, time, *ends))
    until, arrivals = "X >= 0" if 0 in outcomes else "X >= 1", among(outcomes, None)

    def concluded(quantity):
        return conclude(
            replace(question(CHAIN, quantity, until, tuple(horizons), level=level), conditional=True), facts
        )

    for horizon, mean, variance, chance in zip(
        horizons, *map(concluded, ("mfpt", "variance", "probability")), strict=True
    ):
        if counted := among(outcomes, horizon):
            first, second = (measure(counted, name, None) for name in ("mean", "second_moment"))
            assert mean.lower <= first <= mean.upper
            assert variance.lower <= second - first**2 <= variance.upper
        if arrivals:
            assert chance.lower <= measure(arrivals, "probability", horizon) <= chance.upper
    if arrivals:
        [quantile] = concluded("quantile")
        assert (
            quantile.lower <= min(t for t in arrivals if measure(arrivals, "probability", t) >= level) <= quantile.upper
        )


def test_a_moment_of_the_paths_that_arrive_follows_by_difference():
    """Half of the paths arrive at time 1, and the others never."""
    facts = [Fact("probability", Fraction(4), 0.5, 0.5), Fact("mean", Fraction(4), 2.5, 2.5)]
    assert conclude(replace(question(CHAIN, "mfpt", "X >= 1", 4), conditional=True), facts) == ((1, 1),)


def test_a_rare_arrival_bounds_its_own_moment():
    facts = [Fact("probability", Fraction(1, 3), 0.0, 1e-30)]
    assert measure_interval(facts, "arrived_mean", Fraction(1, 3)).upper < 1e-30


@pytest.mark.parametrize(
    ("parts", "kind", "chance", "expected"),
    [
        ({}, "arrived", (1.0, 1.0), (-2, 3)),
        ({}, "arrived", (0.999, 1.0), ANYTHING),
        ({"conditional": True}, "arrived", (0.25, 0.5), (-8, 12)),
        ({"conditional": True}, "arrived", (0.0, 0.5), ANYTHING),
        ({"accumulated": True}, "accumulated", (0.25, 0.5), (-2, 3)),
        ({"accumulated": True, "conditional": True}, "accumulated", (0.25, 0.5), ANYTHING),
    ],
)
def test_a_formula_at_arrival_needs_the_chance_of_arriving(parts, kind, chance, expected):
    facts = [Fact(Expectation(Count("X"), kind), None, -2.0, 3.0), Fact("probability", None, *chance)]
    asked = replace(question(CHAIN, "expect", "X >= 1"), formulas=(Count("X"),), **parts)
    assert conclude(asked, facts) == (expected,)


def test_an_event_at_time_0_may_lead_into_the_target():
    chain = scheduled({"X": 0}, [({"X": 1}, "1")], [(0, {"X": 3})])
    [interval] = conclude(question(chain, "probability", "X >= 1", 0), [])
    assert interval.upper == 1


def test_a_start_in_the_target_has_not_arrived_where_it_may_be_lost():
    chain = scheduled({"X": 0, "Y": 5}, [({"X": -1}, "X")], [(0, {"X": ("drawn", "poisson", "1")})])
    asked = ask(chain, of="Y", until="Y >= 5", before="X >= 1", at=1, conditional=True)
    # Only the paths that draw 0 arrive, and each of them has Y = 5.
    [(lower, upper)] = conclude(asked, [Fact("probability", Fraction(1), 0.367, 0.368)])
    assert lower <= 5 <= upper
