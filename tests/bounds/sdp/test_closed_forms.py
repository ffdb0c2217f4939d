import math
from fractions import Fraction

import pytest
from oracle import holds, network, question, value

from sbmlbound.answers.outcome import answer
from sbmlbound.runtime.settings import Settings

BIRTH = network({"X": 0}, ({"X": 1}, "2"))
DEATH = network({"X": 300}, ({"X": -1}, "0.5 * X"))
BIRTH_DEATH = network({"X": 0}, ({"X": 1}, "3"), ({"X": -1}, "0.2 * X"))
GENE = network(
    {"on": 0, "off": 1, "P": 0},
    ({"on": 1, "off": -1}, "2 * off"),
    ({"on": -1, "off": 1}, "3 * on"),
    ({"P": 1}, "7 * on"),
)


def climb(birth, death, top):
    """The mean time from 0 to `top` of a birth and death chain, one step up at a time."""
    total = step = Fraction(0)
    for count in range(top):
        step = (1 + death(count) * step) / birth(count)
        total += step
    return float(total)


def erlang_cdf(shape, mean_count):
    return 1 - sum(math.exp(-mean_count) * mean_count**k / math.factorial(k) for k in range(shape))


def bound(asked, **options):
    outcome = answer(asked, Settings(method="sdp", **options))
    assert outcome.origin.method == "sdp"
    return outcome


CASES = {
    "pure birth": (question(BIRTH, "mfpt", "X >= 1000000"), 500_000),
    "pure death": (question(DEATH, "mfpt", "X <= 0"), sum(2 / n for n in range(1, 301))),
    "birth and death": (
        question(BIRTH_DEATH, "mfpt", "X >= 20"),
        climb(lambda n: Fraction(3), lambda n: Fraction(n, 5), 20),
    ),
    # Each of 40 molecules takes 1/7 on, which brings 3/7 spells off; one more spell comes first.
    "two-state gene": (question(GENE, "mfpt", "P >= 40"), 40 / 7 + (1 + 40 * 3 / 7) / 2),
    "erlang probability": (question(BIRTH, "probability", "X >= 8", 4), erlang_cdf(8, 8)),
    "erlang variance": (question(BIRTH, "variance", "X >= 50"), 50 / 4),
    "far horizon": (question(BIRTH, "mfpt", "X >= 100", 10**7), 50),
    "bursts overshoot": (question(network({"X": 0}, ({"X": 7}, "2")), "mfpt", "X >= 100"), 15 / 2),
    "a trap that no path reaches": (
        question(network({"X": 5}, ({"X": 1}, "X * (1 - X / 1000)")), "mfpt", "X >= 900"),
        sum(1 / (n * (1 - n / 1000)) for n in range(5, 900)),
    ),
    "six decades of counts": (
        question(network({"X": 10**6}, ({"X": -1}, "X")), "mfpt", "X <= 0"),
        math.fsum(1 / n for n in range(1, 10**6 + 1)),
    ),
    "gambler's ruin": (
        question(network({"X": 30}, ({"X": 1}, "1"), ({"X": -1}, "1")), "probability", "X >= 100", before="X <= 0"),
        0.3,
    ),
    "extinction comes first": (
        question(network({"X": 2}, ({"X": 1}, "2 * X"), ({"X": -1}, "X")), "probability", "X >= 12"),
        (1 - 0.5**2) / (1 - 0.5**12),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_refinement_reaches_the_width_and_holds_the_closed_form(name):
    asked, true = CASES[name]
    outcome = bound(asked, rtol=2e-3)
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], true, slack=1e-12)


@pytest.mark.parametrize("solver", ["builtin", "clarabel"])
@pytest.mark.parametrize("name", ["birth and death", "two-state gene", "erlang probability", "gambler's ruin"])
def test_every_solver_passes_the_same_cases(solver, name, request):
    if solver == "clarabel":
        request.getfixturevalue("needs_clarabel")
    asked, true = CASES[name]
    outcome = bound(asked, order=4, solver=solver)
    [interval] = outcome.intervals
    assert (outcome.origin.order, outcome.origin.solver) == (4, solver)
    assert holds(interval, true, slack=1e-12)
    assert interval.meets(0.05)


@pytest.mark.parametrize("quantity", ["mfpt", "variance"])
def test_a_species_with_no_bound_gets_a_finite_upper_bound(quantity):
    asked = question(network({"X": 9}, ({"X": 1}, "2"), ({"X": -1}, "0.5 * X")), quantity, "X <= 2")
    outcome = bound(asked)
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], value(asked))


def test_species_that_only_grow():
    asked = question(network({"X": 0, "Y": 0}, ({"X": 1}, "1"), ({"Y": 1}, "1")), "mfpt", "X >= 1 and Y >= 1")
    outcome = bound(asked)
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], 1.5)


@pytest.mark.parametrize(
    "reactions",
    [
        [({"X": 1}, "X * (X - 1)"), ({"X": -1}, "X")],  # explodes
        [({"X": 1}, "1"), ({"X": -1}, "1")],  # comes back, but after an infinite mean time
    ],
)
def test_no_false_finite_bound(reactions):
    outcome = answer(question(network({"X": 3}, *reactions), "mfpt", "X <= 0"), Settings(method="sdp", order=3))
    assert outcome.intervals[0].upper == math.inf


def test_a_horizon_beyond_the_resolution_of_time():
    [interval] = answer(question(BIRTH, "probability", "X >= 12", 1e300), Settings(order=2)).intervals
    assert holds(interval, 1.0)


def test_a_slanted_and_a_curved_edge():
    chain = network({"X": 0, "Y": 0}, ({"X": 1}, "2"), ({"Y": 1}, "1"), ({"X": -1}, "0.1 * X"))
    for until in ("2 * X + 3 * Y >= 25", "(X + 1) * (Y + 1) >= 20", "X + Y >= 14 or X - Y >= 8"):
        asked = question(chain, "mfpt", until)
        outcome = bound(asked)
        assert outcome.status == "converged"
        assert holds(outcome.intervals[0], value(asked))
