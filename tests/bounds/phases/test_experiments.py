"""Experiments with closed forms, and random ones against enumeration."""

import math

import oracle
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import holds, question
from scipy.integrate import quad
from scipy.stats import poisson
from timed_oracle import scheduled

import sbmlbound as sb
from sbmlbound.answers.outcome import answer
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.errors import ModelError
from sbmlbound.runtime.settings import Settings

BIRTH, DEATH = [({"X": 1}, "k")], [({"X": -1}, "2 * X")]


def prove(asked, rtol=1e-6, **options):
    return answer(asked, Settings(method="states", rtol=rtol, **options))


def assert_converges_to(asked, true, rtol=1e-6):
    outcome = prove(asked, rtol)
    assert outcome.status == "converged", (outcome.intervals, outcome.reasons)
    assert holds(outcome.intervals[-1], true)
    return outcome


def harmonic(count):
    return sum(1 / n for n in range(1, count + 1))


def poisson_mean_time(count, made):
    """Until so many births, if `made(t)` are expected by time t."""
    return quad(lambda time: poisson.cdf(count - 1, made(time)), 0, 200, points=range(1, 60), limit=400, epsabs=1e-11)[
        0
    ]


@settings(max_examples=25)
@given(timed_oracle.small_schedules(), st.sampled_from(["mfpt", "probability"]), st.sampled_from([0.5, 1, 2]))
def test_small_schedules_against_enumeration(chain, quantity, horizon):
    asked = question(chain, quantity, "X >= 7 or Y >= 5", horizon)
    [interval], true = prove(asked, 1e-4).intervals, timed_oracle.value(asked)
    assert interval.lower - 1e-9 <= true <= interval.upper + 1e-9
    assert interval.upper - interval.lower <= 1e-4 * true + 1e-9


@pytest.mark.parametrize(
    ("phases", "ending", "made"),
    [
        ([(0, {"k": 0}), (3, {"k": 2})], {}, lambda t: 2 * max(0, t - 3)),
        ([(0, {"k": "2 * t"})], {}, lambda t: t**2),
        ([(0, {"k": "1.5 + sin(t)"})], {}, lambda t: 1.5 * t + 1 - math.cos(t)),
        ([(0, {"k": 0}), (1, {"k": 3})], {"period": 2}, lambda t: 3 * (t // 2 + max(0, t % 2 - 1))),
        ([(0, {"k": "elapsed"})], {"period": 2}, lambda t: 2 * (t // 2) + (t % 2) ** 2 / 2),
    ],
    ids=["a late start", "a ramp from 0", "a rhythm", "day and night", "a saw"],
)
def test_a_mean_with_no_horizon(phases, ending, made):
    outcome = assert_converges_to(
        question(scheduled({"X": 0}, BIRTH, phases, **ending), "mfpt", "X >= 6"), poisson_mean_time(6, made)
    )
    assert outcome.origin.method == "states"


@pytest.mark.parametrize(
    ("signal", "made"),
    [
        ((1, "-k / 2"), 2 - 2 * math.exp(-2)),
        ("max(0, sin(t))", 2),
        ("floor(t^2 / 5)", 12 - sum(math.sqrt(5 * n) for n in (1, 2, 3))),
        ("t^0.5", 16 / 3),
    ],
    ids=["a rate rule", "a kink", "steps at irrational times", "a singular start"],
)
def test_any_formula_of_time(signal, made):
    assert_converges_to(
        question(scheduled({"X": 0}, BIRTH, [(0, {"k": signal})]), "probability", "X >= 3", 4), poisson.sf(2, made)
    )


def test_a_dose_at_the_horizon_counts_and_can_jump_into_the_target():
    chain = scheduled({"X": 0}, [({"X": 1}, "1")], [(0, {}), (5, {"X": "X + 10"})])
    outcome = assert_converges_to(question(chain, "probability", "X >= 15", (4.999, 5)), poisson.sf(4, 5))
    assert holds(outcome.intervals[0], poisson.sf(14, 4.999))


def test_the_condition_is_tested_only_when_the_instant_is_over():
    chain = scheduled({"X": 0}, [({"X": 1}, "1")], [(0, {}), (1, {"X": "X + 10"}), (1, {"X": "X - 9"})])
    assert_converges_to(question(chain, "probability", "X >= 5", 2), poisson.sf(3, 2))


def test_a_rare_event_keeps_its_relative_accuracy():
    chain = scheduled({"X": 0}, BIRTH, [(0, {"k": 1}), (1, {"k": 2, "X": "X + 5"})])
    assert_converges_to(question(chain, "probability", "X >= 60", 2), poisson.sf(54, 3))


def test_before_the_inducer_the_probability_is_exactly_zero():
    chain = scheduled({"X": 0, "Y": 0}, [({"Y": 1}, "3"), ({"X": 1}, "k * Y")], [(0, {"k": 0}), (10, {"k": 1})])
    assert prove(question(chain, "probability", "X >= 1", (5, 10))).intervals == ((0, 0), (0, 0))


def test_a_random_start_with_no_limit():
    chain = scheduled({"X": 0}, DEATH, [(0, {"X": ("drawn", "poisson", 3)})])
    assert_converges_to(question(chain, "mfpt", "X == 0"), sum(poisson.pmf(n, 3) * harmonic(n) / 2 for n in range(60)))


def test_growth_that_a_drug_turns_to_decline():
    chain = scheduled({"X": 1}, [({"X": 1}, "k * X"), ({"X": -1}, "(1 - k) * X")], [(0, {"k": 1}), (2, {"k": 0})])
    chance = math.exp(-2)
    true = 2 + sum(chance * (1 - chance) ** (n - 1) * harmonic(n) for n in range(1, 400))
    assert_converges_to(question(chain, "mfpt", "X == 0"), true)


@pytest.mark.parametrize(("initially", "true"), [(True, 1 / 2), (False, harmonic(3) / 2)])
def test_a_trigger_that_holds_at_the_start(initially, true):
    chain = scheduled({"X": 1}, DEATH, events=[("X >= 0", {"X": 3}, {"initially": initially})])
    assert_converges_to(question(chain, "mfpt", "X == 0"), true)


def test_a_refill_and_its_variance():
    chain = scheduled({"X": 2, "Y": 0}, [({"X": -1, "Y": 1}, "2 * X")], events=[("X == 0", {"X": 2})])
    assert_converges_to(question(chain, "mfpt", "Y >= 3"), 1)
    assert_converges_to(question(chain, "variance", "Y >= 3"), 3 / 8)


@pytest.mark.parametrize("events", [[], [("X >= 1000", {"X": 0})]], ids=["no event", "an event"])
def test_a_long_wait_after_the_last_event_is_solved(events):
    reactions = [({"X": 1}, "k"), ({"X": -1}, "3 * min(X, 1)")]
    chain = scheduled({"X": 0}, reactions, [(0, {"k": 0}), (7, {"k": 1})], events)
    plain = oracle.network({"X": 0}, ({"X": 1}, "1"), reactions[1])
    mean = sum((3**n - 1) / 2 for n in range(1, 17))
    assert assert_converges_to(question(chain, "mfpt", "X >= 16"), 7 + mean).proofs[-1]["tail"]
    outcome = prove(question(chain, "variance", "X >= 16"), 1e-4)
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], oracle.value(question(plain, "variance", "X >= 16")), slack=1e-6)


def test_a_long_wait_with_counts_that_have_no_limit():
    reactions = [({"Y": 1}, "k"), ({"Y": -1}, "Y"), ({"X": 1}, "Y^2 / 1e7")]
    chain = scheduled({"X": 0, "Y": 0}, reactions, [(0, {"k": 0}), (7, {"k": 2})])
    plain = oracle.network({"X": 0, "Y": 0}, ({"Y": 1}, "2"), *reactions[1:])
    outcome = prove(question(chain, "mfpt", "X >= 1"), 1e-5)
    assert outcome.status == "converged", outcome
    assert holds(outcome.intervals[0], 7 + oracle.value(question(plain, "mfpt", "X >= 1"), cap=40), slack=1e-7)


def test_a_rate_that_stops_makes_the_mean_infinite():
    chain = scheduled({"X": 0}, BIRTH, [(0, {"k": 1}), (2, {"k": 0})])
    assert prove(question(chain, "mfpt", "X >= 3")).status == "infinite"
    assert_converges_to(question(chain, "probability", "X >= 3"), poisson.sf(2, 2))


def test_a_rate_that_fades_gets_no_upper_bound():
    outcome = prove(question(scheduled({"X": 0}, BIRTH, [(0, {"k": "exp(-t)"})]), "mfpt", "X >= 1"), time_limit=10)
    assert outcome.intervals[0].upper == math.inf and "--horizon" in " ".join(outcome.reasons)


def test_a_race_and_a_quantile():
    chain = scheduled({"X": 0, "Y": 0}, [*BIRTH, ({"Y": 1}, "1")], [(0, {"k": 0}), (1, {"k": 3})])
    assert_converges_to(question(chain, "probability", "X >= 1", before="Y >= 1"), 0.75 / math.e)
    assert_converges_to(question(chain, "quantile", "X >= 1", level=0.5), 1 + math.log(2) / 3, rtol=1e-3)


def test_a_listing_moves_with_many_molecules():
    chain = scheduled({"X": 0, "Y": 0}, [({"Y": 1}, "k"), ({"Y": -1, "X": 1}, "Y")], [(0, {"k": 100}), (2, {"k": 200})])
    made = 100 * (4 - 1 + math.exp(-4)) + 100 * (2 - 1 + math.exp(-2))
    assert_converges_to(question(chain, "probability", "X >= 430", 4), poisson.sf(429, made), rtol=1e-3)


@pytest.mark.parametrize(
    ("phases", "events", "words"),
    [
        (
            [(0, {"k": "1 - t"})],
            [],
            "reaction 'r0' has a rate that is negative or undefined, at X = . from about time 1",
        ),
        ([(0, {"k": 1}), (1, {"X": "X - 2"})], [], "gives a value that is negative"),
        ([(0, {"k": 1})], [("X == 1", {"X": 2}), ("X == 2", {"X": 1})], "fires without end at one instant"),
    ],
)
def test_a_fault_of_the_model_is_named(phases, events, words):
    with pytest.raises(ModelError, match=words):
        prove(question(scheduled({"X": 0}, BIRTH, phases, events), "mfpt", "X >= 5", 3), rtol=1e-2)


def test_a_certificate_holds_its_schedule():
    chain = scheduled(
        {"X": 0}, BIRTH, [(0, {"k": (1, "k / 4")}), (1, {"X": ("drawn", "binomial", "X", 0.5)})], [("X >= 3", {"X": 4})]
    )
    outcome = prove(asked := question(chain, "mfpt", "X >= 6", 3))
    copy = Certificate.from_json(Certificate(asked, outcome.intervals, outcome.proofs).to_json())
    assert copy.question == asked and oracle.holds(copy.check()[0], timed_oracle.value(asked))


@pytest.mark.parametrize(("level", "value"), [(0.4, 0), (0.75, math.log(2))])
def test_a_quantile_from_a_start_that_may_be_in_the_target(level, value):
    model = sb.load("substanceOnly species X = 0; X => ; X", set={"X": "binomial(1, 0.5)"})
    found = sb.quantile(model, until="X == 0", level=level, time_limit=600)
    assert found.status == "converged" and value in found
