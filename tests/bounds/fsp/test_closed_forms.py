"""The whole method, on chains whose answers have a formula."""

import math
from fractions import Fraction

import oracle
import pytest
from sbml_text import sbml

import sbmlbound as sb
from sbmlbound.answers.outcome import answer
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.errors import ModelError
from sbmlbound.runtime.settings import Settings

BIRTH = oracle.network({"X": 0}, ({"X": 1}, "2"))
DEATH = oracle.network({"X": 30}, ({"X": -1}, "0.5 * X"))
QUEUE = oracle.network({"X": 40}, ({"X": 1}, "1"), ({"X": -1}, "0.025 * X"))


def solve(chain, quantity, until, rtol=1e-7, time_limit=120, **parts):
    """Every answer must also survive being saved and checked afresh."""
    question = oracle.question(chain, quantity, until, **parts)
    outcome = answer(question, Settings(method="states", rtol=rtol, time_limit=time_limit))
    Certificate.from_json(Certificate(question, outcome.intervals, outcome.proofs).to_json()).check()
    return outcome


def assert_converges_to(outcome, true, slack=1e-12):
    lower, upper = outcome.intervals[-1]
    assert outcome.status == "converged", outcome.reasons
    assert lower * (1 - slack) <= true <= upper * (1 + slack)


def methods(outcome):
    return {proof.get("method") for proof in outcome.proofs}


def poisson_tail(mean, least):
    return math.fsum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in range(least, least + 900))


def climbing_time(birth, death, start, top):
    """The mean time to climb one step is (1 + death · that of the step below) / birth."""
    total = step = Fraction(0)
    for count in range(top):
        step = (1 + death(count) * step) / birth(count)
        total += step * (count >= start)
    return total


def test_pure_birth_has_an_erlang_time():
    assert_converges_to(solve(BIRTH, "mfpt", "X >= 7"), 3.5)
    assert_converges_to(solve(BIRTH, "variance", "X >= 7"), 1.75)
    assert_converges_to(solve(BIRTH, "probability", "X >= 7", horizon=3), poisson_tail(6, 7))


def test_pure_death_sums_exponential_times():
    assert_converges_to(solve(DEATH, "mfpt", "X <= 0"), sum(2 / k for k in range(1, 31)))
    assert_converges_to(solve(DEATH, "variance", "X <= 0"), sum(4 / k**2 for k in range(1, 31)))
    assert_converges_to(solve(DEATH, "probability", "X <= 0", horizon=4), (1 - math.exp(-2)) ** 30)


def test_every_time_of_a_curve_keeps_its_relative_accuracy():
    times = (0, 0.001, 0.1, 2, 9, 40)
    outcome = solve(BIRTH, "probability", "X >= 12", horizon=times)
    assert outcome.status == "converged" and outcome.intervals[0] == (0, 0)
    for time, (lower, upper) in zip(times[1:], outcome.intervals[1:], strict=True):
        assert lower * (1 - 1e-12) <= poisson_tail(2 * time, 12) <= upper * (1 + 1e-12)


def test_a_stopped_exponential_time():
    once = oracle.network({"X": 1}, ({"X": -1}, "3 * X"))
    mean, square = (1 - math.exp(-1.5)) / 3, 2 * (1 - 2.5 * math.exp(-1.5)) / 9
    assert_converges_to(solve(once, "mfpt", "X == 0", horizon=0.5), mean)
    assert_converges_to(solve(once, "variance", "X == 0", horizon=0.5), square - mean**2)


def test_a_wait_of_1e40_keeps_its_relative_accuracy():
    true = climbing_time(lambda _: 1, lambda count: Fraction(count, 40), 40, 150)
    assert true > 1e39
    assert_converges_to(solve(QUEUE, "mfpt", "X >= 150"), true)


def test_a_rare_ruin_keeps_its_relative_accuracy():
    walk = oracle.network({"X": 1}, ({"X": 1}, "1"), ({"X": -1}, "10"))
    assert_converges_to(solve(walk, "probability", "X >= 40", before="X <= 0"), 9 / (10**40 - 1))


def test_a_rare_event_over_a_very_long_horizon_comes_at_the_rate_of_its_mean():
    queue = oracle.network({"X": 1}, ({"X": 1}, "1"), ({"X": -1}, "X"))
    mean = climbing_time(lambda _: 1, lambda count: count, 1, 40)
    assert_converges_to(solve(queue, "probability", "X >= 40", horizon=10**14), float(10**14 / mean), slack=1e-11)


def test_a_stiff_mean_with_a_horizon_of_a_few_means_is_answered_by_a_solve():
    rates = ({"G": 1}, "1e7 * (1 - G)"), ({"G": -1}, "1e7 * G"), ({"X": 1}, "2 * G")
    outcome = solve(oracle.network({"G": 0, "X": 0}, *rates), "mfpt", "X >= 900", horizon=(0, 1800), rtol=1e-3)
    assert outcome.status == "converged" and oracle.holds(outcome.intervals[1], 900) and methods(outcome) == {"solve"}


def test_a_far_horizon_is_answered_by_a_solve():
    outcome = solve(DEATH, "mfpt", "X <= 0", horizon=10**30)
    assert_converges_to(outcome, sum(2 / k for k in range(1, 31)))
    assert methods(outcome) == {"solve"}


def test_rates_from_1e_minus_9_to_1e9():
    """The gene is on for a quarter of the time, to within 1e-18."""
    gene = oracle.network({"G": 0, "P": 0}, ({"G": 1}, "1e9 * (1 - G)"), ({"G": -1}, "3e9 * G"), ({"P": 1}, "1e-9 * G"))
    assert_converges_to(solve(gene, "mfpt", "P >= 5"), 2e10)
    assert_converges_to(solve(gene, "probability", "P >= 5", horizon=10**10), poisson_tail(2.5, 5))


def test_a_stiff_chain_with_many_states():
    """Y rarely holds a molecule, and never for long, so X arrives as a Poisson process with a delay of 1e-8."""
    relay = oracle.network({"X": 0, "Y": 0}, ({"Y": 1}, "1"), ({"Y": -1, "X": 1}, "1e8 * Y"))
    outcome = solve(relay, "probability", "X >= 120", horizon=120, rtol=1e-5)
    assert_converges_to(outcome, poisson_tail(120 - 1e-8, 120))
    assert "pieces" in methods(outcome)


def test_fast_reactions_that_balance_with_many_states():
    """Each molecule is B for a third of the time, to within 1e-11, and so converts at the rate 0.01."""
    reactions = ({"A": -1, "B": 1}, "1e9 * A"), ({"A": 1, "B": -1}, "2e9 * B"), ({"B": -1, "C": 1}, "0.03 * B")
    outcome = solve(oracle.network({"A": 24, "B": 0, "C": 0}, *reactions), "probability", "C >= 24", horizon=300)
    assert_converges_to(outcome, (1 - math.exp(-3)) ** 24, slack=1e-9)
    assert "pieces" in methods(outcome)


def test_species_with_no_limit_get_a_finite_mean_and_variance():
    """An infinite-server queue with load 1 that holds one customer is empty again after e − 1 on average."""
    queue = oracle.network({"X": 1}, ({"X": 1}, "1"), ({"X": -1}, "X"))
    assert_converges_to(solve(queue, "mfpt", "X <= 0"), math.e - 1)
    # The busy period of a single server.
    server = oracle.network({"X": 1}, ({"X": 1}, "1"), ({"X": -1}, "3"))
    assert_converges_to(solve(server, "mfpt", "X <= 0"), 1 / 2)
    assert_converges_to(solve(server, "variance", "X <= 0"), 4 / 2**3)


def test_species_that_only_grow():
    """The later of two exponential times."""
    pair = oracle.network({"X": 0, "Y": 0}, ({"X": 1}, "1"), ({"Y": 1}, "2"))
    assert_converges_to(solve(pair, "mfpt", "X >= 1 and Y >= 1"), 1 + 1 / 2 - 1 / 3)


def test_a_growing_population_dies_out_with_the_odds_of_death_to_birth():
    cells = oracle.network({"X": 3}, ({"X": 1}, "2 * X"), ({"X": -1}, "X"))
    assert_converges_to(solve(cells, "probability", "X <= 0"), 1 / 8)
    by_30 = (1 - math.exp(-30)) / (2 - math.exp(-30))
    assert_converges_to(solve(cells, "probability", "X <= 0", horizon=30), by_30**3)
    # One cell's line is alive at t with the chance 1 / (2 − exp(−t)).
    cell = oracle.network({"X": 1}, ({"X": 1}, "2 * X"), ({"X": -1}, "X"))
    assert_converges_to(solve(cell, "mfpt", "X <= 0", horizon=30), math.log(2 * math.exp(30) - 1) / 2)
    # A latent stage delays the offspring, and leaves their number as it is.
    staged = oracle.network({"E": 0, "I": 1}, ({"E": 1}, "3 * I"), ({"E": -1, "I": 1}, "E"), ({"I": -1}, "I"))
    assert_converges_to(solve(staged, "probability", "E + I <= 0", rtol=1e-4), 1 / 3)


def test_a_trap_makes_the_mean_infinite_and_counts_as_never():
    fork = oracle.network({"A": 1, "B": 0, "T": 0}, ({"A": -1, "T": 1}, "A"), ({"A": -1, "B": 1}, "3 * A"))
    assert solve(fork, "mfpt", "T >= 1").status == "infinite"
    assert_converges_to(solve(fork, "probability", "T >= 1"), 0.25)
    assert_converges_to(solve(fork, "mfpt", "T >= 1", horizon=1000), 750 + 0.25 / 4)


@pytest.mark.parametrize(("until", "mean"), [("X >= 0", 0), ("X >= 1", 0.5)])
def test_a_start_in_the_target_or_on_its_edge(until, mean):
    assert_converges_to(solve(BIRTH, "mfpt", until), mean)


def test_before_wins_a_tie():
    assert solve(BIRTH, "probability", "X >= 3", before="X == 3").intervals == ((0, 0),)


@pytest.mark.parametrize(
    "reactions",
    [
        [({"X": 1}, "X * (X - 1)"), ({"X": -1}, "X")],  # explodes
        [({"X": 1}, "1"), ({"X": -1}, "1")],  # returns surely, after a time with no mean
        [({"X": 1}, "X"), ({"X": -1}, "X")],
    ],
)
def test_an_infinite_mean_gets_no_finite_bound(reactions):
    outcome = solve(oracle.network({"X": 3}, *reactions), "mfpt", "X <= 0", time_limit=1.5)
    assert outcome.intervals[0].upper == math.inf


def test_a_heavy_tail_gets_no_finite_variance():
    """Like a Bessel process of dimension −1, whose passage time has moments below 3/2 only."""
    chain = oracle.network({"X": 3}, ({"X": 1}, "X / (X + 1)"), ({"X": -1}, "(X + 2) / (X + 1)"))
    assert solve(chain, "variance", "X <= 0", time_limit=1.5).intervals[0].upper == math.inf


def test_any_rate_law():
    chain = oracle.network({"X": 0}, ({"X": 1}, "exp(-X / 3) + X^2.5 / (4 + X^2.5)"))
    true = sum(1 / (math.exp(-x / 3) + x**2.5 / (4 + x**2.5)) for x in range(9))
    assert_converges_to(solve(chain, "mfpt", "ln(1 + X) > 2.25"), true)


def test_a_rate_that_cancels_to_zero_holds_the_count():
    chain = oracle.network({"X": 0, "T": 0}, ({"X": 1}, "0.3 - 0.1 * X"), ({"T": 1}, "X * (X - 1) * (X - 2)"))
    assert_converges_to(solve(chain, "mfpt", "T >= 1"), 1 / 0.3 + 1 / 0.2 + 1 / 0.1 + 1 / 6)


def test_a_rate_below_floating_point_does_no_harm():
    chain = oracle.network({"X": 0}, ({"X": 1}, "2"), ({"X": -1}, "exp(-900 * X)"))
    assert_converges_to(solve(chain, "mfpt", "X >= 7"), 3.5)


@pytest.mark.parametrize(
    ("rate", "words"), [("1 - 0.15 * X", "negative at X = 7"), ("1 / (4 - X)^2", "undefined at X = 4")]
)
def test_a_bad_rate_is_named_with_its_state(rate, words):
    with pytest.raises(ModelError, match=f"reaction 'r0' has a rate that is {words}"):
        solve(oracle.network({"X": 0}, ({"X": 1}, rate), ({"X": 1}, "1")), "mfpt", "X >= 9")


def test_a_bad_rate_out_of_reach_does_not_matter():
    chain = oracle.network({"X": 0}, ({"X": 1}, "1 - 0.15 * X"))
    assert_converges_to(solve(chain, "mfpt", "X >= 7"), sum(1 / (1 - 0.15 * x) for x in range(7)))


def test_a_target_behind_a_rate_below_floating_point_ends_with_a_true_bound():
    chain = oracle.network({"X": 1}, ({"X": 1}, "exp(-900 * X)"))
    outcome = solve(chain, "probability", "X >= 2", horizon=1)
    assert outcome.intervals[0].lower == 0 and 0 < outcome.intervals[0].upper < 1e-90
    assert not any("time limit" in reason for reason in outcome.reasons)


def test_the_memory_limit_gives_a_lower_bound_and_the_reason():
    cube = oracle.network(dict.fromkeys("XYZ", 0), *(({name: 1}, "1") for name in "XYZ"))
    question = oracle.question(cube, "probability", "X + Y + Z >= 3000", horizon=1000)
    outcome = answer(question, Settings(method="states", memory_limit=0.03))
    assert outcome.status == "wide" and any("memory limit" in reason for reason in outcome.reasons)
    assert outcome.intervals[0].lower <= poisson_tail(3000, 3000) <= outcome.intervals[0].upper


@pytest.mark.parametrize("small", [[], [("G => X", "G")]])
def test_vast_steps_do_not_make_states_one(small):
    model = sbml({"X": 0, "Y": 0, "G": 3}, [(f"=> {2**45} X", "1"), (f"=> {2**45} Y", "1"), *small])
    bound = sb.mfpt(model, until="X + Y >= 20 * 2^45", method="states")
    assert bound.status == "converged" and 10 in bound
