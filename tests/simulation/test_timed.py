import math
import time
from fractions import Fraction

import numpy as np
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from timed_oracle import formula, scheduled

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.exact.intervals import enclose_if_defined
from sbmlbound.kernel.model.expression import ARITY, FALSE, Count, call, number
from sbmlbound.kernel.model.network import Reaction
from sbmlbound.kernel.model.question import Problem, Question
from sbmlbound.simulation import rarity, splitting
from sbmlbound.simulation.engine.layout import Fate
from sbmlbound.simulation.engine.simulator import Simulator, Stop
from sbmlbound.simulation.estimation import estimate_question
from sbmlbound.simulation.timed import cascade
from sbmlbound.simulation.timed.ceilings import ceiling, widened
from sbmlbound.simulation.timed.formulas import on_arrays
from sbmlbound.simulation.timed.simulator import TimedSimulator

BIRTH = [({"X": 1}, "k")]


def run(network, until=None, horizon=math.inf, count=4000, before=None):
    problem = Problem(network, *(FALSE if text is None else formula(text) for text in (until, before)))
    simulator = TimedSimulator(problem, Budget(), Stop())
    return simulator.advance(simulator.new_paths(1, 0, count), horizon)


def estimate(network, until, quantity="mfpt", horizons=(None,), rtol=0.05, cores=1, seconds=60, level=None):
    times = tuple(horizon and Fraction(str(horizon)) for horizon in horizons)
    question, budget = (
        Question(network, quantity, formula(until), FALSE, times, level),
        Budget(time.monotonic() + seconds),
    )
    return estimate_question(question, rtol=rtol, confidence=0.999, seed=1, cores=cores, budget=budget)


def agrees(values, expected):
    return abs(np.mean(values) - expected) <= 4.5 * np.std(values) / math.sqrt(len(values)) + 12 / len(values)


def holds(outcome, *expected):
    points = zip(outcome.points, expected, strict=True)
    return outcome.status == "converged" and all(point.low <= value <= point.high for point, value in points)


def test_the_plain_simulator_takes_no_schedule():
    with pytest.raises(ModelError, match="timed simulator"):
        Simulator(Problem(scheduled({"X": 0}, BIRTH, [(0, {"k": 1})]), FALSE), Budget(), Stop())


@settings(max_examples=15, derandomize=True, deadline=None)
@given(timed_oracle.small_schedules())
def test_paths_agree_with_enumeration(network):
    expected = timed_oracle.measures(Problem(network, formula("X >= 7"), formula("Y >= 5")), 2)
    paths = run(network, "X >= 7", 2, 20_000, "Y >= 5")
    arrived = paths["fate"] == Fate.ARRIVED
    assert agrees(arrived, expected["probability"])
    assert agrees(np.where(arrived, paths["time"], 2), expected["mean"])


@pytest.mark.parametrize(
    ("law", "signal", "rate"),
    [
        ("k", "2 * t", lambda t: 2 * t),
        ("k", "t^10", lambda t: t**10),
        ("k", "t^0.5", math.sqrt),
        ("k", "max(0, t - 2^0.5)", lambda t: max(0, t - 2**0.5)),
        ("k", "floor(1.5 * t)", lambda t: math.floor(1.5 * t)),
        ("k", "1 + sin(9 * t)", lambda t: 1 + math.sin(9 * t)),
        ("k", "t * t - 2 * t + 1", lambda t: (t - 1) ** 2),
        ("k", (0, "1 - k"), lambda t: 1 - math.exp(-t)),
        ("1 + sin(Y * k)", "t", lambda t: 1 + math.sin(3 * t)),
        ("Y / (Y + k)", "(t - 2)^10 * 1e6", lambda t: 3 / (3 + (t - 2) ** 10 * 1e6)),
        ("k^Y / (1 + (k / Y)^2.5)", "t", lambda t: t**3 / (1 + (t / 3) ** 2.5)),
        ("2 * floor(2 * k / Y)", "t", lambda t: 2 * (t > 1.5)),
        (
            "abs(k - Y / 2) + exp(-k * Y) + ln(1 + k * Y)",
            "t",
            lambda t: abs(t - 1.5) + math.exp(-3 * t) + math.log1p(3 * t),
        ),
        ("sin(Y * k)^2 / k", "t", lambda t: math.sin(3 * t) ** 2 / t),
    ],
)
def test_births_are_poisson_with_the_integral_of_their_rate(law, signal, rate):
    network = scheduled({"X": 0, "Y": 3}, [({"X": 1}, law)], [(0, {"k": signal})])
    simulator = TimedSimulator(Problem(network, FALSE), Budget(), Stop())
    paths = simulator.new_paths(1, 0, 200 if "/ k" in law else 20_000)
    for end in (0.7, 1.6, 2.1):
        mean = integrate.quad(rate, 0, end, points=[2 / 3, 4 / 3, 2**0.5, 1.5, 2])[0]
        assert agrees(simulator.advance(paths, end)["counts"][:, 0], mean)


def test_a_rate_that_touches_0_is_not_taken_to_be_negative():
    network = scheduled({"X": 0}, [({"X": 1}, "1 + k")], [(0, {"k": (1, "v"), "v": (0, "-k")})])
    assert agrees(run(network, horizon=60)["counts"], 60 + math.sin(60))


def _calls(parts):
    return st.sampled_from(sorted(set(ARITY) - {"factorial"})).flatmap(
        lambda name: st.tuples(*[parts] * (ARITY[name] or 2)).map(lambda arguments: call(name, *arguments))
    )


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    st.recursive(
        st.sampled_from([Count("@k"), Count("@k"), Count("X"), *map(number, (-1, 2, "0.3"))]), _calls, max_leaves=6
    ),
    st.lists(st.sampled_from([-2.5, -1, -0.3, 0, 0.2, 0.9, 1, 2, 4.5]), min_size=2, max_size=2).map(sorted),
    st.integers(0, 3),
)
def test_a_ceiling_holds_wherever_it_is_not_in_doubt(law, ends, count):
    ranges = {"@k": widened(Count("low"), Count("high"), FALSE)}
    top = ceiling(Reaction("r", "r", (("X", 1),), law), {"X": 100.0}, ranges)
    leaves = {"low": np.float64(ends[0]), "high": np.float64(ends[1]), "X": np.float64(count)}
    with np.errstate(all="ignore"):
        if on_arrays(top.doubt, leaves, {}):
            return
        most = float(on_arrays(top.value, leaves, {}))
    for value in map(Fraction, np.linspace(*ends, 9)):
        span = enclose_if_defined(law, {"@k": (value, value), "X": (count, count)})
        assert span is None or span[0] <= most * (1 + 1e-14) + 1e-14


def test_a_narrow_pulse_is_not_stepped_over():
    network = scheduled({"X": 0}, BIRTH, [(0, {"k": "1e4 * exp(-((t - 77.7) * 1e4)^2)"})])
    assert agrees(run(network, horizon=100)["counts"], math.sqrt(math.pi))


def test_a_ramp_with_no_horizon():
    network = scheduled({"X": 0}, BIRTH, [(0, {"k": "2 * t"})])
    assert holds(estimate(network, "X >= 1", rtol=0.01), math.sqrt(math.pi) / 2)
    assert holds(estimate(network, "X >= 1", "variance"), 1 - math.pi / 4)
    assert holds(estimate(network, "X >= 1", "quantile", level=Fraction(1, 2)), math.sqrt(math.log(2)))


def test_a_path_that_is_stuck_wakes_in_the_next_phase():
    assert holds(estimate(scheduled({"X": 0}, BIRTH, [(0, {"k": 0}), (5, {"k": 2})]), "X >= 1", rtol=0.005), 5.5)


@pytest.mark.parametrize(
    ("phases", "ending"),
    [
        ([(0, {"k": 1}), (1, {"k": 0})], {}),
        ([(0, {"k": "exp(-t)"})], {}),
        ([(0, {"k": "max(0, 2 - 2 * t)"})], {}),
        ([(0, {"k": 1}), (1, {"k": 0}), (2, {"Y": "Y / 2"})], {"period": 2, "repeat_from": 1}),
    ],
)
def test_a_path_that_is_stuck_for_good_never_arrives(phases, ending):
    network = scheduled({"X": 0, "Y": 0}, BIRTH, phases, **ending)
    assert holds(estimate(network, "X + Y >= 1", "probability"), 1 - math.exp(-1))
    assert estimate(network, "X + Y >= 1").points[0].low == math.inf


def test_a_rate_that_cancels_in_the_last_phase_leaves_a_path_stuck():
    paths = run(scheduled({"X": 0}, [({"X": 1}, "k - X")], [(0, {"k": "5 + t / 1e9"}), (0.001, {"k": 5})]), count=40)
    assert (paths["fate"] == Fate.STUCK).all() and (paths["counts"] == 5).all()


def test_extinction_under_a_rate_that_never_settles():
    network = scheduled({"X": 1}, [({"X": 1}, "k * X"), ({"X": -1}, "k * X")], [(0, {"k": "2 + sin(t)"})])
    assert holds(estimate(network, "X >= 4", "probability"), 1 / 4)


@pytest.mark.parametrize(
    ("reset", "law"),
    [
        (("drawn", "poisson", "3.5"), stats.poisson(3.5)),
        (("drawn", "poisson", "1e9"), stats.poisson(1e9)),
        (("drawn", "binomial", "X", "0.9"), stats.binom(7, 0.9)),
        (("drawn", "binomial", "1e6 * X", "1e-6"), stats.binom(7_000_000, 1e-6)),
        (("drawn", "geometric", "2"), stats.geom(1 / 3, loc=-1)),
        ("X / 4", stats.bernoulli(0.75, loc=1)),
    ],
)
def test_a_random_start(reset, law):
    counts = run(scheduled({"X": 7}, [], [(0, {"X": reset})]), horizon=0, count=20_000)["counts"]
    assert all(agrees(counts <= law.ppf(level), law.cdf(law.ppf(level))) for level in (0.02, 0.2, 0.5, 0.8, 0.98))


def test_the_start_decides_only_if_it_is_not_random():
    network = scheduled({"X": 9}, [({"X": 1}, "1")], [(0, {"X": ("drawn", "poisson", "1")})])
    assert holds(estimate(network, "X >= 1", "probability", (0, 1)), 1 - math.exp(-1), 1 - math.exp(-2))
    network = scheduled({"X": 9}, [({"X": 1}, "1")], [(0, {"X": 0})])
    assert holds(estimate(network, "X >= 1", "probability", (0, 1)), 0, 1 - math.exp(-1))
    assert estimate(network, "X <= 0").points == ((0, 0, 0),)


def test_a_dose_at_the_horizon_counts_and_one_just_after_it_does_not():
    for start, expected in (("0.3", 1), ("0.30000000000000000001", 1 - math.exp(-0.3))):
        network = scheduled({"X": 0}, [({"X": 1}, "1")], [(0, {}), (start, {"X": 5})])
        assert holds(estimate(network, "X >= 1", "probability", (0.3,)), expected)
    periodic = scheduled({"X": 0}, [], [(0, {"X": "X + 1"})], period=0.1)
    assert holds(estimate(periodic, "X >= 4", "probability", (0.3,)), 1)
    assert holds(estimate(periodic, "X >= 4"), 0.3)


def test_a_condition_is_tested_only_after_all_that_happens_at_an_instant():
    network = scheduled({"X": 0}, [], [(0, {}), (1, {"X": 9}), (1, {"X": 8})], [("X == 8", {"X": 1})])
    paths = run(network, "X >= 5", count=3)
    assert (paths["fate"] == Fate.STUCK).all() and (paths["counts"] == 1).all()


def test_a_trigger_reads_a_signal_exactly():
    events = [("0.1 * X > k", {"Y": "X + 10 * k"})]
    network = scheduled({"X": 0, "Y": 0}, [({"X": 1}, "1")], [(0, {"k": "0.3"}), (1e6, {"k": "0.7"})], events)
    assert (run(network, "Y >= 1", count=50)["counts"] == [4, 7]).all()


def test_delayed_events_queue_up():
    """Each birth is taken away at once, and comes back as Y after 2."""
    events = [("X >= 1", {"Y": "Y + 1"}, {"delay": "2", "early": False}), ("X >= 1", {"X": 0})]
    network = scheduled({"X": 0, "Y": 0}, [({"X": 1}, "5")], events=events)
    assert holds(estimate(network, "Y >= 10", rtol=0.01), 4)


@pytest.mark.parametrize(("persistent", "expected"), [(True, 1), (False, math.exp(-1.5))])
def test_an_event_that_is_not_persistent_is_dropped(persistent, expected):
    events = [("X >= 1", {"Y": 1}, {"delay": "1.5", "persistent": persistent, "initially": False})]
    assert holds(
        estimate(scheduled({"X": 1, "Y": 0}, [({"X": -1}, "X")], events=events), "Y >= 1", "probability"), expected
    )


@pytest.mark.parametrize(("early", "expected"), [(True, 2 + 10), (False, 4 + 20)])
def test_a_delayed_event_reads_the_values_of_one_moment(early, expected):
    events = [("X >= 2", {"Y": "X + k"}, {"delay": "X", "early": early})]
    network = scheduled({"X": 0, "Y": 0}, [], [(0, {"k": 10}), (1, {"X": 2}), (2, {"X": 4, "k": 20})], events)
    [path] = run(network, "Y >= 1", count=1)
    assert (path["time"], path["counts"][1]) == (3, expected)


def test_delays_add_up_exactly():
    events = [("X >= 1", {"Y": 1}, {"delay": "0.2"})]
    network = scheduled({"X": 0, "Y": 0}, [], [(0, {}), (0.1, {"X": 1})], events)
    assert holds(estimate(network, "Y >= 1", "probability", (0.3,)), 1)
    # After a firing, 0.1 + 0.4 and 0.5 end together, so the priorities decide.
    events = [
        ("X >= 1", {"Y": 1}, {"delay": "0.1"}),
        ("Y >= 1", {"Z": "Z + 1"}, {"delay": "0.4", "priority": "2", "early": False}),
        ("X >= 1", {"Z": "5 * Z"}, {"delay": "0.5", "priority": "1", "early": False}),
    ]
    network = scheduled({"X": 0, "Y": 0, "Z": 0}, [({"X": 1}, "1 - X")], events=events)
    assert (run(network, "Z >= 1")["counts"][:, 2] == 5).all()


def test_paths_are_the_same_in_any_batches_and_with_any_pauses():
    events = [("X >= 6", {"X": ("drawn", "binomial", "X", "1/2")}), ("X >= 3", {"Y": "Y + X / 2"}, {"delay": "X / 2"})]
    phases = [(0, {"k": "3 + 3 * sin(t)"}), (1, {"X": "X / 3"})]
    problem = Problem(scheduled({"X": 0, "Y": 0}, BIRTH, phases, events, period=2), formula("Y >= 12"))
    first, second = (TimedSimulator(problem, Budget(), Stop()) for _ in range(2))
    whole, parts = first.advance(first.new_paths(1, 0, 60)), second.new_paths(1, 0, 60)
    for start, firings in ((0, 7), (20, 300), (0, 900), (40, 10**6), (20, 10**6), (0, 10**6)):
        rows = start + np.flatnonzero(parts["fate"][start : start + 20] == Fate.RUNNING)
        parts[rows] = second.advance(parts[rows], firings=firings)
    assert all((whole[name] == parts[name]).all() for name in ("time", "counts", "firings", "random"))
    one, three = (estimate(problem.network, "Y >= 12", horizons=(9,), rtol=0.1, cores=cores) for cores in (1, 3))
    assert one == three


def test_nothing_is_known_past_the_end_of_a_schedule():
    network = scheduled({"X": 0}, BIRTH, [(0, {"k": 1})], end=1)
    assert holds(estimate(network, "X >= 1", "probability", (0.9,)), 1 - math.exp(-0.9))
    outcome = estimate(network, "X >= 1", "probability", (1,))
    assert outcome.points[0].low < 1 - math.exp(-1) and outcome.points[0].high == 1
    assert "had not ended by time 1, and the schedule is not known" in outcome.reasons[0]
    assert estimate(network, "X >= 1").points[0].high == math.inf


@pytest.fixture
def early_splitting(monkeypatch):
    monkeypatch.setattr(rarity, "SURVEY_WORK", 2**19)
    monkeypatch.setattr(rarity, "AFFORDABLE_WORK", 0)
    monkeypatch.setattr(splitting, "MAX_STEP", 1 / 10)


def test_a_rare_event_after_a_dose(early_splitting):
    network = scheduled({"X": 0}, BIRTH, [(0, {"k": 0}), (1, {"X": ("drawn", "poisson", "1/2"), "k": "4 * elapsed"})])
    outcome = estimate(network, "X >= 22", "probability", (3,), rtol=0.5)
    assert outcome.method == "splitting" and holds(outcome, stats.poisson.sf(21, 8.5))


def test_a_rare_event_that_needs_luck_before_a_dose(early_splitting):
    network = scheduled({"X": 0}, BIRTH, [(0, {"k": 2}), (5, {"X": "X + 30"})])
    outcome = estimate(network, "X >= 58", "probability", (5,), rtol=1)
    assert outcome.method == "splitting" and holds(outcome, stats.poisson.sf(27, 10))


def test_splitting_owns_up_to_the_tail_of_a_draw(early_splitting):
    network = scheduled({"X": 0}, BIRTH, [(0, {"k": 4, "X": ("drawn", "poisson", "5")})])
    outcome = estimate(network, "X >= 29", "probability", (1,), rtol=5)
    assert outcome.points[0].low <= stats.poisson.sf(28, 9) <= outcome.points[0].high
    assert "very unlikely random count" in outcome.reasons[0]


def test_a_stop_ends_paths_that_would_go_on_for_ever():
    network = scheduled({"X": 0}, [], [(0, {"X": 1}), (1, {"X": 0})], period=2)
    outcome = estimate(network, "X >= 2", "probability", seconds=0.5)
    assert outcome.status == "wide" and (outcome.points[0].low, outcome.points[0].high) == (0, 1)


CIRCLE = [("X == 1", {"X": 2}), ("X == 2", {"X": 1})]


@pytest.mark.parametrize(
    ("law", "phases", "events", "message"),
    [
        ("1", None, CIRCLE, "event 'e.' fires without end at time"),
        ("1", None, [("X >= 1", {"X": "X - 2"})], "event 'e0' sets 'X' to a negative count at X = 1 at time"),
        ("0", [(0, {}), (2, {"X": "1 / X"})], [], "sets 'X' to an undefined value at X = 0 at time 2,"),
        ("0", [(0, {"X": ("drawn", "binomial", "3", "2")})], [], "binomial distribution with an argument out of range"),
        ("1", None, [("1 / (2 - X) > 5", {"X": 0})], "trigger of event 'e0' is undefined at X = 2"),
        ("1", None, [("X >= 1", {"X": 0}, {"delay": "-X"})], "delay of event 'e0' is negative"),
        ("k", [(0, {"k": 0}), (2, {"k": -1})], [], "'r0' is negative at X = 0 at time 2,"),
        ("k", [(0, {"k": "1e-9 * (3 - t)"})], [], "'r0' is negative"),
        ("k", [(0, {"k": "1e-9 * ((t - 3.3)^2 - 0.01)"})], [], "'r0' is negative at X = 0 at time 3.[234]"),
        ("k", [(0, {"k": "(3 - t)^0.5"})], [], "'r0' is undefined at X = . at time 3,"),
        ("1 / (1 + k)", [(0, {"k": (1, "k * k")})], [], "rate rules of 'k' cannot be followed past time 1,"),
    ],
)
def test_a_fault_is_named(law, phases, events, message, monkeypatch):
    monkeypatch.setattr(cascade, "MAX_EVENTS", 50)
    with pytest.raises(ModelError, match=message):
        run(scheduled({"X": 0}, [({"X": 1}, law)], phases, events), horizon=9, count=20)
