import csv
import gc
import math
import weakref

import brute
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlbound as sb
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import ConditionError, ModelError
from sbmlbound.kernel.model.expression import FALSE, species_in
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.relevance import relevant_part
from sbmlbound.simulation.engine import choice, program
from sbmlbound.simulation.engine.layout import Fate
from sbmlbound.simulation.engine.simulator import Simulator, Stop
from sbmlbound.simulation.pilot import pilot_paths
from sbmlbound.simulation.timed.simulator import TimedSimulator


@pytest.fixture(params=["masks", "bisection", "dependency graph"])
def any_method(request, monkeypatch):
    monkeypatch.setattr(program, "MAX_SIMD_REACTIONS", -1 if request.param == "dependency graph" else math.inf)
    monkeypatch.setattr(choice, "SCALAR_COST", 0 if request.param == "bisection" else math.inf)


def run(problem, count=40, horizon=math.inf, **options):
    simulator = Simulator(problem, Budget(), Stop())
    return simulator.advance(simulator.new_paths(1, 0, count), horizon, **options)


def dsmts_misses(model, rows, variables, seed, count, skewed):
    formulas = {name: model.symbols[name] for name in variables}
    network = relevant_part(model.network, frozenset().union(*map(species_in, formulas.values())))
    simulator = (TimedSimulator if network.schedule else Simulator)(Problem(network, FALSE), Budget(), Stop())
    paths, misses = simulator.new_paths(seed, 0, count), np.zeros(2)
    for row in rows:
        # Waits have no memory, so a path may start afresh at each time of the table.
        simulator.advance(paths, row["time"])["time"] = row["time"]
        counts = dict(zip(network.ids, paths["counts"].T, strict=True))
        for name, formula in formulas.items():
            error = np.asarray(oracle.evaluate(formula, counts), dtype=float) - row[f"{name}-mean"]
            if deviation := row[f"{name}-sd"]:
                # The suite's √2 is the spread of a squared normal. The skewed case 3 has far more.
                squares = (error / deviation) ** 2
                spread = math.sqrt(count) * (squares.mean() - 1) / (squares.std() if skewed else math.sqrt(2))
                misses += abs(math.sqrt(count) * error.mean() / deviation) >= 3, abs(spread) >= 5
            else:
                misses[0] += not np.allclose(error, 0)
    return misses.max() / (len(rows) * len(variables))


@pytest.mark.parametrize("case", range(1, 40))
def test_the_stochastic_test_suite(shared, case, any_method):
    """A right simulator misses a few neighbouring times by chance, but not twice."""
    stem = shared / "models" / "dsmts" / f"{case:05}"
    with open(f"{stem}-results.csv") as stream:
        rows = [{key.strip().replace("Time", "time"): float(row[key]) for key in row} for row in csv.DictReader(stream)]
    model, variables = sb.load(f"{stem}-sbml-l3v1.xml"), [key[:-5] for key in rows[0] if key.endswith("-mean")]
    count = {3: 10_000, 5: 200, 23: 200}.get(case, 1000)  # the last two fire 1e5 times
    assert any(dsmts_misses(model, rows, variables, seed, count, case == 3) <= 0.06 for seed in (1, 2))


@pytest.mark.parametrize(
    "law",
    [
        *("exp(-X / 3)", "ln(X + 0.5)", "X^2.7", "X^0.5", "2^X", "X^-3", "factorial(X)", "2 + sin(X) + cos(X)"),
        *("tan(1 / X)", "tanh(X)", "arctan(X)", "arcsin(1 / X) + arccos(1 / X)", "floor(X / 3) + ceil(X / 3)"),
        *("min(X, 9) * max(X, 2, 1) * abs(3 - X)", "(9 * X)^199 / (1 + (9 * X)^199)", "1 / (1 + exp(200 * X))+ 1"),
    ],
)
def test_a_rate_law_scales_the_wait(law, any_method):
    problem = brute.problem("X >= 8", {"X": 7}, ({"X": 1}, law))
    rate = 1.0 if "200" in law else float(oracle.evaluate(problem.network.reactions[0].propensity, {"X": 7}))
    unit = run(brute.problem("X >= 8", {"X": 7}, ({"X": 1}, "1")))
    assert run(problem)["time"] * rate == pytest.approx(unit["time"], rel=1e-12)


@pytest.mark.parametrize(
    ("until", "first"),
    [
        ("0.1 * X > 0.3", 4),
        ("X / 49 * 49 >= 1", 1),
        ("0.3333333333333333333 * X >= 1", 4),
        ("X^1.5 >= 27", 9),
        ("X^1.5 > 27", 10),
        ("floor(X * 0.1 / 0.7) >= 3", 21),
        ("X > 0 and 6 / X <= 2", 3),
        ("exp(-300 * X) <= 0 or X >= 5", 5),
        ("X^9 + 1 > X^9 and X >= 300", 300),
        ("0.5^(X + 1100) > 0", 0),
        ("0.5^(X + 1072) <= 0 or X >= 5", 5),
        ("(X + 1)^-200 <= 0 or X >= 50", 50),
        ("1e-200 * X * 1e-200 * (X + 0.5)^0.5 * 1e300 > 0", 1),
        ("(X / 1000)^200 > 0", 1),
        ("(X / 1000)^200.5 > 0", 1),
        ("1 / (1 + (X + 99)^200) > 0", 0),
        ("1e-40 * exp(-800 - X) > 0", 0),
        ("min(exp(X + 800) / (1 + exp(X + 800)), 5) > 2 or X >= 3", 3),
    ],
)
def test_conditions_are_decided_exactly(until, first, any_method):
    paths = run(brute.problem(until, {"X": 0}, ({"X": 1}, "1")), firings=1000)
    assert set(paths["fate"]) == {Fate.ARRIVED}
    assert set(paths["counts"][:, 0]) == {first}


@pytest.mark.parametrize(
    ("law", "count", "rate"),
    [
        ("max(exp(X) / (1 + exp(X)), 0)", 800, 1),
        ("min(exp(X) / (1 + exp(X)), 5)", 800, 1),
        ("min(X^200 / (1 + X^200), 5)", 100, 1),
        ("max(1 - 2^X / (1 + 2^X) / 2, 0)", 1100, 0.5),
        ("min(X^200 * X^-199, 500)", 100, 100),
        ("1 + X^150 / (1 + X^160) * X^10", 100, 2),
        ("1 + 0.5^X * 2^(X / 2) * 2^(X / 2)", 1100, 2),
    ],
)
def test_a_rate_survives_terms_beyond_the_range_of_floats(law, count, rate, any_method):
    paths, unit = (run(brute.problem(f"X > {count}", {"X": count}, ({"X": 1}, each))) for each in (law, "1"))
    assert paths["time"] * rate == pytest.approx(unit["time"], rel=1e-12)


@pytest.mark.parametrize("law", ["exp(-Y)", "exp(-9 * Y)", "0.1^Y", "1 / (1 + Y^200)", "1 - tanh(Y)"])
def test_a_rate_below_the_range_of_floats_is_not_zero(law, any_method):
    problem = brute.problem("X >= 1", {"X": 0, "Y": 800}, ({"Y": 1}, "X"), ({"X": 1}, law))
    with pytest.raises(ModelError, match="'r1' is too small for floating point at Y = 800"):
        run(problem)
    assert set(run(problem, horizon=1e9)["fate"]) == {Fate.EXPIRED}


def test_a_rate_that_exact_arithmetic_cannot_enclose_is_refused(any_method):
    with pytest.raises(ModelError, match="'r0' cannot be worked out at X = 3000"):
        run(brute.problem("X > 3000", {"X": 3000}, ({"X": 1}, "min(exp(X) / (1 + exp(X)), 5)")))


@pytest.mark.parametrize(("law", "count"), [("X * (X - 1) / 2", 0), ("-0.5 * (X - 3)", 3), ("(X - 3) * (X - 5)", 3)])
def test_a_rate_of_minus_zero_is_stuck(law, count, any_method):
    paths = run(brute.problem("X >= 4", {"X": 0}, ({"X": 1}, law)), horizon=1000)
    assert (set(paths["fate"]), set(paths["counts"][:, 0])) == ({Fate.STUCK}, {count})
    assert (paths["time"] >= 0).all()


def test_the_logarithm_is_good_to_the_last_digits():
    for count in np.geomspace(2, 1e15, 23).astype(int).tolist():
        paths, unit = (run(brute.problem(f"X > {count}", {"X": count}, ({"X": 1}, law)), 1) for law in ("ln(X)", "1"))
        assert unit["time"] / paths["time"] == pytest.approx(math.log(count), rel=1e-15, abs=0)


@settings(max_examples=15)
@given(brute.problems())
def test_both_ways_to_choose_a_reaction_give_the_same_paths(problem):
    found = set()
    for cost in (0, math.inf):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(choice, "SCALAR_COST", cost)
            found.add(run(problem, horizon=3, firings=50).tobytes())
    assert len(found) == 1


@settings(max_examples=25)
@given(st.fractions(0, 5, max_denominator=10**20).filter(bool), st.integers(1, 60))
def test_a_tie_is_a_tie(slope, count):
    until = f"X * {slope.numerator} / {slope.denominator} > {(slope * count).numerator} / {(slope * count).denominator}"
    assert run(brute.problem(until, {"X": 0}, ({"X": 1}, "1")), 1, firings=99)["counts"][0, 0] == count + 1


@pytest.mark.parametrize("law", ["0.1 * 3 - 0.1 * X", "0.3 - 0.1 * X", "ln(3 / X)"])
def test_rounding_at_an_exact_zero_is_no_rate(law, any_method):
    paths = run(brute.problem("X >= 4", {"X": 1}, ({"X": 1}, law)))
    assert set(paths["fate"]) == {Fate.STUCK}
    assert set(paths["counts"][:, 0]) == {3}


@pytest.mark.parametrize(
    ("law", "words"),
    [("2.5 - X", "negative at X = 3"), ("1 / (1 + 1 / (2 - X)^2)", "undefined at X = 2"), ("(1.5 - X)^0.5", "X = 2")],
)
def test_a_bad_rate_is_refused_where_it_is_read(law, words, any_method):
    with pytest.raises(ModelError, match=f"'r0' is .*{words}"):
        run(brute.problem("X >= 9", {"X": 0}, ({"X": 1}, law)))
    assert set(run(brute.problem("X >= 2", {"X": 0}, ({"X": 1}, law)))["fate"]) == {Fate.ARRIVED}


def test_an_error_ends_only_the_path_that_meets_it(any_method):
    forks = ({"S": -1, "X": 1}, "S"), ({"S": -1, "Z": 1}, "S"), ({"X": 1}, "X / (1 - Z)")
    simulator = Simulator(brute.problem("X >= 9", {"S": 1, "X": 0, "Z": 0}, *forks), Budget(), Stop())
    paths = simulator.run(simulator.new_paths(1, 0, 99), math.inf, firings=99)
    assert {(fate, *counts) for fate, counts in zip(paths["fate"], paths["counts"], strict=True)} == {
        (Fate.ARRIVED, 0, 9, 0),
        (Fate.FAULTY, 0, 0, 1),
    }


def test_machine_code_in_a_cycle_is_freed_without_a_crash():
    """An error's traceback makes such a cycle."""
    for count in range(2):
        cycle = [Simulator(brute.problem(f"X > {count}", {"X": 0}, ({"X": 1}, "1")), Budget(), Stop())]
        cycle.append(cycle)
        freed = weakref.ref(cycle[0]._program.run)
        program._machine_code.cache_clear()
        del cycle
        gc.collect()
        assert freed() is None


def test_other_refusals(any_method):
    with pytest.raises(ConditionError, match="X = 0"):
        run(brute.problem("1 / X < 0.1", {"X": 0}, ({"X": 1}, "1")))
    with pytest.raises(ModelError, match="too many molecules"):
        run(brute.problem("X < 0", {"X": 0}, ({"X": 2**50}, "1")))


def test_a_blocked_firing_is_not_read_and_before_wins_a_tie(any_method):
    assert set(run(brute.problem("X > 9", {"X": 5}, ({"X": -2}, "1 / (X - 1)")))["fate"]) == {Fate.STUCK}
    assert set(run(brute.problem("X > 1", {"X": 0}, ({"X": 1}, "1"), before="X == 2"))["fate"]) == {Fate.LOST}


def test_a_path_depends_on_its_number_alone(any_method):
    problem = brute.problem("X >= 15", {"X": 0}, ({"X": 1}, "10"), ({"X": -1}, "X"))
    simulator = Simulator(problem, Budget(), Stop())
    paused = simulator.advance(simulator.new_paths(1, 60, 40), firings=7)
    assert set(paused["firings"]) == {7}
    assert simulator.advance(paused).tobytes() == run(problem, 100)[60:].tobytes()


@pytest.mark.parametrize("count", [10, 3000, 10**9])
def test_pilots_of_any_length(count):
    pilot = pilot_paths(brute.problem(f"X >= {count}", {"X": 0}, ({"X": 1}, str(count))), math.inf, Budget())
    assert pilot.finished
    assert pilot.arrivals.mean() == pytest.approx(1, rel=0.1)
    assert np.average(pilot.counts[:, 0], weights=pilot.dwell) == pytest.approx(count / 2, rel=0.2)


def test_a_pilot_of_small_counts_is_exact_and_finishes():
    flips = ({"A": -1, "B": 1}, "1000 * A"), ({"A": 1, "B": -1}, "3000 * B"), ({"X": 1}, "A")
    pilot = pilot_paths(brute.problem("X >= 6", {"A": 1, "B": 0, "X": 0}, *flips), math.inf, Budget())
    assert pilot.finished
    assert pilot.dwell.sum() == pytest.approx(8, rel=0.15)
    assert np.average(pilot.counts[:, 0], weights=pilot.dwell) == pytest.approx(0.75, abs=0.02)
