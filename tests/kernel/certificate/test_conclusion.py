import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import network, question

from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.facts import Fact, round_down, round_up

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
