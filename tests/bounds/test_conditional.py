"""The passage time among the paths that arrive, and the goals that lead to it."""

import math
from dataclasses import replace
from fractions import Fraction

import oracle
import pytest
from arrivals import arrived, conditional_value, with_a_cut
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import poisson
from timed_oracle import scheduled, small_schedules
from timed_oracle import value as timed_value

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.fsp.prover import Prover
from sbmlbound.bounds.fsp.state_set import StateSet
from sbmlbound.bounds.scheduler import run_methods
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.errors import ConditionError
from sbmlbound.kernel.model.expression import Count
from sbmlbound.runtime.settings import Settings

MOMENTS = ("arrived_mean", "arrived_second_moment")
GROWING = oracle.network({"X": 1}, ({"X": 1}, "2 * X"), ({"X": -1}, "X"))
# X may die out before it has made enough of Y, and has no limit.
FADING = [({"X": 1}, "0.6 * X"), ({"X": -1}, "X"), ({"Y": 1}, "X")]
RACE = [({"X": -1, "Y": 1}, "k * X"), ({"X": -1}, "X")]


def conditional(*arguments, **parts):
    return replace(oracle.question(*arguments, **parts), conditional=True)


def prove(asked, rtol=1e-6, **options):
    """Every answer must also survive being saved and checked afresh."""
    outcome = answer(asked, Settings(method="states", rtol=rtol, time_limit=120, **options))
    Certificate.from_json(Certificate(asked, outcome.intervals, outcome.proofs).to_json()).check()
    return outcome


def assert_converges_to(asked, *truths, rtol=1e-6, slack=1e-9):
    outcome = prove(asked, rtol)
    assert outcome.status == "converged", (outcome.intervals, outcome.reasons)
    for interval, true in zip(outcome.intervals, truths, strict=True):
        assert oracle.holds(interval, true, slack), (interval, true)
    return outcome


def moments_of(density, end):
    chance, first, second = (
        quad(lambda t, p=power: t**p * density(t), 0, end, points=range(1, int(end)), limit=400, epsabs=0)[0]
        for power in range(3)
    )
    return first / chance, second / chance - (first / chance) ** 2


@pytest.mark.parametrize("rate", [0.5, 1e-12])
@pytest.mark.parametrize("timed", [False, True])
def test_competing_exponentials(rate, timed):
    """Whichever wins, the time is exponential with the sum of the rates."""
    chain, total = oracle.network({"X": 1, "Y": 0}, ({"X": -1, "Y": 1}, f"{rate} * X"), RACE[1]), 1 + rate
    if timed:
        chain = with_a_cut({"X": 1, "Y": 0}, [({"X": -1, "Y": 1}, f"{rate} * X"), RACE[1]])
    cut = [1 / total - time / math.expm1(total * time) for time in (0.5, 2)]
    assert_converges_to(conditional(chain, "mfpt", "Y >= 1", (0.5, 2, 10**6, None)), *cut, 1 / total, 1 / total)
    assert_converges_to(conditional(chain, "variance", "Y >= 1"), total**-2)
    assert_converges_to(conditional(chain, "probability", "Y >= 1", (0, 2, None)), 0, -math.expm1(-2 * total), 1)
    assert_converges_to(conditional(chain, "quantile", "Y >= 1", level=0.9), math.log(10) / total, rtol=1e-4)


@pytest.mark.parametrize("down", [1, 2])
def test_the_gamblers_ruin(down):
    """Against odds of 2, the top is reached with a chance of 1e-12."""
    chain, start, top = oracle.network({"X": 3}, ({"X": 1}, "1"), ({"X": -1}, str(down))), 3, 43
    if down == 1:
        true = (top**2 - start**2) / 6
    else:
        true = (top * (down**top + 1) / (down**top - 1) - start * (down**start + 1) / (down**start - 1)) / (down - 1)
    assert_converges_to(conditional(chain, "mfpt", f"X >= {top}", before="X <= 0"), true, rtol=1e-9, slack=1e-13)


def test_the_time_to_extinction_of_a_population_that_may_grow_for_ever():
    """Among those that die out, births and deaths swap their rates."""

    def density(time):
        return 2 * math.exp(-time) / (2 - math.exp(-time)) ** 2

    (mean, variance), (early, _) = moments_of(density, 60), moments_of(density, 3)
    assert mean == pytest.approx(math.log(2))
    assert_converges_to(conditional(GROWING, "mfpt", "X <= 0", (3, None)), early, mean)
    assert_converges_to(conditional(GROWING, "variance", "X <= 0"), variance)
    assert_converges_to(conditional(GROWING, "quantile", "X <= 0", level=0.5), math.log(1.5), rtol=1e-4)


def test_a_critical_population_has_no_finite_mean_time():
    chain = oracle.network({"X": 1}, ({"X": 1}, "X"), ({"X": -1}, "X"))
    outcome = answer(conditional(chain, "mfpt", "X <= 0"), Settings(method="states", time_limit=1))
    assert outcome.intervals[0].upper == math.inf


@pytest.mark.parametrize("before", [None, "Y >= 2 and X >= 4"])
@pytest.mark.parametrize("timed", [False, True])
def test_extinction_may_come_first_where_counts_have_no_limit(before, timed):
    plain = oracle.network({"X": 2, "Y": 0}, *FADING)
    chain = with_a_cut({"X": 2, "Y": 0}, FADING) if timed else plain
    # With a schedule, a Lyapunov function bounds only the mean.
    for quantity in ("mfpt",) if timed else ("mfpt", "variance"):
        true = conditional_value(conditional(plain, quantity, "Y >= 5", before=before))
        assert_converges_to(conditional(chain, quantity, "Y >= 5", before=before), true)


@pytest.mark.parametrize("timed", [False, True])
def test_a_dead_end_may_hold_endless_states(timed):
    """Susceptibles come and go for ever, after the infection is gone too."""
    reactions = [({"S": 1}, "2"), ({"S": -1}, "S"), ({"S": -1, "I": 1}, "0.5 * S * I"), ({"I": -1}, "I")]
    plain = oracle.network({"S": 2, "I": 1}, *reactions)
    chain = with_a_cut({"S": 2, "I": 1}, reactions) if timed else plain
    true = conditional_value(conditional(plain, "mfpt", "I >= 4"), cap=25)
    assert_converges_to(conditional(chain, "mfpt", "I >= 4"), true, rtol=1e-5)


@pytest.mark.parametrize(
    ("phases", "ending", "rate", "made"),
    [
        ([(0, {"k": 0}), (3, {"k": 2})], {}, lambda t: 2 * (t > 3), lambda t: 2 * max(0, t - 3)),
        ([(0, {"k": "1.5 + sin(t)"})], {}, lambda t: 1.5 + math.sin(t), lambda t: 1.5 * t + 1 - math.cos(t)),
        (
            [(0, {"k": 0}), (1, {"k": 3})],
            {"period": 2},
            lambda t: 3 * (t % 2 > 1),
            lambda t: 3 * (t // 2 + max(0, t % 2 - 1)),
        ),
    ],
    ids=["a late start", "a rhythm", "day and night"],
)
def test_a_race_under_a_schedule(phases, ending, rate, made):
    def density(time):
        return rate(time) * math.exp(-made(time) - time)

    chain = scheduled({"X": 1, "Y": 0}, RACE, phases, **ending)
    (mean, variance), (early, _) = moments_of(density, 40), moments_of(density, 4)
    assert_converges_to(conditional(chain, "mfpt", "Y >= 1", (4, None)), early, mean)
    assert_converges_to(conditional(chain, "variance", "Y >= 1"), variance)


def test_a_reset_revives_what_looked_like_a_dead_end():
    """X is put back once in each period, so every path arrives in the end."""
    chain = scheduled({"X": 1, "Y": 0}, RACE, [(0, {"k": 1, "X": 1})], period=1)
    chance = -math.expm1(-2) / 2
    assert_converges_to(conditional(chain, "mfpt", "Y >= 1"), 1 / chance - 1 + 0.5 - 1 / math.expm1(2))


def test_a_slow_last_phase_is_solved():
    reactions = [({"X": 1}, "20 * X"), ({"X": -1}, "X * X"), ({"Y": 1}, "X / 10000")]
    plain, chain = (
        oracle.network({"X": 1, "Y": 0}, *reactions),
        with_a_cut({"X": 1, "Y": 0}, reactions),
    )
    for quantity in ("mfpt", "variance"):
        true = conditional_value(conditional(plain, quantity, "Y >= 2 or X >= 50"), cap=60)
        outcome = assert_converges_to(conditional(chain, quantity, "Y >= 2 or X >= 50"), true, rtol=1e-5, slack=1e-8)
        assert outcome.proofs[-1]["tail"]


@st.composite
def cases(draw):
    chain = draw(oracle.small_networks())
    return chain, draw(oracle.small_conditions(chain)), draw(st.sampled_from([None, "X == 1", "X == 5", "X >= 9"]))


@settings(max_examples=25)
@given(cases(), st.sampled_from(["mfpt", "probability", "variance"]), st.sampled_from([None, 0.3, 4]))
def test_the_answer_holds_the_enumerated_value(case, quantity, horizon):
    assume(horizon is None or "Y" not in case[0].ids)
    asked = conditional(case[0], quantity, case[1], horizon, before=case[2])
    if arrived(asked.problem)["probability"] == 0:
        with pytest.raises(ConditionError, match="nothing to average"):
            prove(asked)
        return
    outcome = prove(asked, 1e-5)
    assert oracle.holds(outcome.intervals[0], conditional_value(asked), slack=1e-7)
    assert outcome.status == "converged", outcome.reasons


@pytest.mark.parametrize(
    ("method", "horizon"),
    [
        *((name, None) for name in ("eliminate", "iterate", "factorize")),
        *((name, Fraction(3)) for name in ("eliminate", "uniformize", "integrate", "exponentiate")),
        ("eliminate", Fraction(30)),
    ],
)
@pytest.mark.parametrize("top", [3, 20])
def test_each_method_holds_the_enumerated_values_on_any_region(method, horizon, top):
    """A low top cuts the region short, so that escapes matter."""
    asked = conditional(oracle.network({"X": 2, "Y": 0}, *FADING), "variance", "Y >= 2")
    state_set = StateSet(Search(Ledger(asked), Settings(rtol=1e-300)))
    state_set.counts = state_set.counts[:, state_set.counts[0] <= top]
    prover = Prover(state_set, Goal(("probability",), (horizon,), 1e-7, more=MOMENTS), True, {})
    arguments = (horizon, 0.0)[: 1 + (method == "integrate")]
    list(getattr(prover, method)(*arguments) if hasattr(prover, method) else prover.solve(method))
    for subject, true in arrived(asked.problem, horizon).items():
        fact = [fact for fact in state_set.search.ledger.facts if fact.measure == subject][-1]
        assert oracle.holds(fact, true, slack=1e-10)
        if top > 3 and (method, horizon) != ("eliminate", 3):
            assert fact.upper - fact.lower < 0.01 * true


def test_a_window_serves_by_difference():
    asked = conditional(oracle.network({"X": 0}, ({"X": 1}, "10")), "mfpt", "X >= 30", 3)
    search = Search(Ledger(asked), Settings(rtol=1e-3))
    run_methods(search, Goal(("probability",), asked.horizons, 2e-4, more=MOMENTS[:1]), only=("window",))
    assert oracle.holds(search.intervals[0], 3 * poisson.sf(30, 30) / poisson.sf(29, 30))
    assert search.is_answered


@pytest.mark.parametrize("quantity", ["mfpt", "variance", "probability", "quantile"])
def test_an_average_over_no_paths_is_an_error(quantity):
    chain = oracle.network({"X": 3}, ({"X": -1}, "X"))
    with pytest.raises(
        ConditionError, match=r"no path reaches the target, so there is nothing to average\n.*raises it"
    ):
        prove(conditional(chain, quantity, "X >= 4", level=0.5))


def test_an_average_before_any_path_can_arrive_is_an_error():
    chain = scheduled({"X": 1, "Y": 0}, RACE, [(0, {"k": 0}), (3, {"k": 2})])
    with pytest.raises(ConditionError, match="by time 2, so"):
        prove(conditional(chain, "mfpt", "Y >= 1", (2, 5)))


@pytest.mark.parametrize("chain", [oracle.network({"X": 2}, ({"X": 1}, "X"), ({"X": -1}, "X")), GROWING])
def test_a_mean_at_arrival_points_to_the_paths_that_arrive(chain):
    until = "X <= 0" if chain is GROWING else "X >= 5"
    outcome = prove(replace(oracle.question(chain, "expect", until), formulas=(Count("X"),)))
    assert outcome.intervals == ((-math.inf, math.inf),)
    [reason] = outcome.reasons
    assert "--conditional" in reason
    assert "--horizon" in reason


@pytest.mark.parametrize(("until", "points"), [("Y >= 1", True), ("Y >= 2", False)])
def test_an_infinite_answer_points_to_the_paths_that_arrive(until, points):
    chain = oracle.network({"X": 1, "Y": 0}, ({"X": -1, "Y": 1}, "X"), RACE[1])
    outcome = prove(oracle.question(chain, "quantile", until, level=0.9))
    assert outcome.status == "infinite"
    assert ("--conditional" in " ".join(outcome.notes)) == points


@pytest.mark.parametrize("timed", [False, True])
def test_an_absolute_width_spares_the_early_points_of_a_curve(timed):
    chain = (
        scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "t"})])
        if timed
        else oracle.network({"X": 0}, ({"X": 1}, "5"))
    )
    times = (0.1, 1, 5, 10)
    outcome = prove(oracle.question(chain, "probability", "X >= 50", times), 1e-4, atol=1e-6)
    assert outcome.status == "converged"
    for interval, time in zip(outcome.intervals, times, strict=True):
        assert oracle.holds(interval, true := poisson.sf(49, time**2 / 2 if timed else 5 * time))
        assert interval.upper - interval.lower <= 1e-6 + 1e-4 * true


@settings(max_examples=12)
@given(small_schedules(), st.sampled_from(["mfpt", "probability"]))
def test_times_within_a_stage_against_enumeration(chain, quantity):
    asked = oracle.question(chain, quantity, "X >= 7 or Y >= 5", (0.13, 0.61, 1.17, 1.5))
    outcome = prove(asked, 1e-6, atol=1e-6)
    assert outcome.status == "converged"
    for interval, horizon in zip(outcome.intervals[:3], asked.horizons, strict=False):
        true = timed_value(replace(asked, horizons=(horizon,)))
        assert interval.lower - 1e-9 <= true <= interval.upper + 1e-9


def test_a_clock_that_starts_late():
    """From X = 2, the next birth comes at the rate 3, and before a loss with a chance of 3 / 4."""
    chain = oracle.network({"X": 0, "Z": 1}, ({"X": 1}, "(1 + X) * Z"), ({"Z": -1}, "Z"))

    def late(*arguments, after="X >= 2", **parts):
        return replace(conditional(chain, *arguments, **parts), after=oracle.condition(after, chain.ids))

    assert_converges_to(late("quantile", "X >= 3", level=0.5), math.log(2) / 4, rtol=1e-3)
    assert_converges_to(late("variance", "X >= 3"), 1 / 16, rtol=1e-4)
    assert_converges_to(replace(late("quantile", "X >= 3", level=0.5), conditional=False), math.log(3) / 4, rtol=1e-3)
    with pytest.raises(ConditionError, match="the clock never starts"):
        prove(late("mfpt", "X >= 3", after="Z >= 2"))


@pytest.mark.parametrize(("level", "true"), [(0.2, 0.0), (0.625, math.log(2))])
def test_a_quantile_from_rest_may_be_0(level, true):
    """A quarter of the paths start in the target."""
    chain = oracle.network({"G": 1, "F": 0}, ({"G": 1, "F": -1}, "F"), ({"G": -1, "F": 1}, "3 * G"))
    assert_converges_to(
        replace(oracle.question(chain, "quantile", "G >= 1", level=level), resting=chain), true, rtol=1e-3
    )
