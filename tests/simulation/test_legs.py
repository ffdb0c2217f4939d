"""Estimates of formulas, of conditional questions and of later starts."""

import itertools
import math
import time
from dataclasses import replace
from fractions import Fraction

import numpy as np
import oracle
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import expm

import sbmlbound as sb
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.model.expression import FALSE, Count
from sbmlbound.kernel.model.question import Question
from sbmlbound.kernel.model.schedule import Assignment
from sbmlbound.language.parser import parse_condition
from sbmlbound.report.estimate import ErrorBar
from sbmlbound.simulation import estimation, rarity, sampling, splitting
from sbmlbound.simulation.engine import program
from sbmlbound.simulation.legs.dead_ends import dead_ends
from sbmlbound.simulation.pilot import pilot_paths

INF = math.inf
POISSON = oracle.network({"X": 0}, ({"X": 1}, "1"))
QUEUE = oracle.network({"X": 0}, ({"X": 1}, "4"), ({"X": -1}, "X"))
SLOW_QUEUE = oracle.network({"X": 0}, ({"X": 1}, "1"), ({"X": -1}, "X"))
TELEGRAPH = oracle.network(
    {"G": 0, "M": 0}, ({"G": 1}, "1 - G"), ({"G": -1}, "2 * G"), ({"M": 1}, "6 * G"), ({"M": -1}, "M")
)
# A takes one of two ways, after a time with mean 1/4. Only B leads on to X, while Y never comes to rest.
FORK = oracle.network(
    {"A": 1, "B": 0, "X": 0, "Y": 0},
    ({"A": -1, "B": 1}, "A"),
    ({"A": -1}, "3 * A"),
    ({"B": -1, "X": 1}, "2 * B * (Y + 1) / (Y + 1)"),
    ({"Y": 1}, "1 - Y"),
    ({"Y": -1}, "Y"),
)


def asked(chain, quantity="expect", *, of=(), at=(None,), until=None, before=None, after=None, **more):
    until, before, after = (text and oracle.condition(text, chain.ids) for text in (until, before, after))
    formulas = tuple(
        parse_condition(text, {name: Count(name) for name in chain.ids}, {}, is_formula=True) for text in of
    )
    horizons = tuple(None if each is None else Fraction(str(each)) for each in at)
    return Question(chain, quantity, until or FALSE, before or FALSE, horizons, formulas=formulas, after=after, **more)


def estimate(question, rtol=0.05, confidence=0.999, seed=1, cores=1, **more):
    options = {"rtol": rtol, "confidence": confidence, "seed": seed, "cores": cores}
    return estimation.estimate_question(question, budget=Budget(time.monotonic() + 600), **options, **more)


def holds(outcome, truths):
    return all(p.low - 1e-9 <= true <= p.high + 1e-9 for p, true in zip(outcome.points, truths, strict=True))


@pytest.fixture
def stop_after(monkeypatch):
    """Ends a run after so many firings, on any machine."""

    def limit(firings):
        plus = sampling.Sample.plus

        def counting(self, block):
            if (sample := plus(self, block)).firings > firings:
                sample.tally.legs.stop.set()
            return sample

        monkeypatch.setattr(sampling.Sample, "plus", counting)

    return limit


def filled(time):
    return 4 * (1 - math.exp(-time))


SURE, ROUGH = "finite-sample", "asymptotic"
CASES = {
    "curve": (
        asked(QUEUE, of=["X", "3 - X"], at=(0, 0.5, 3)),
        [0, 3, filled(0.5), 3 - filled(0.5), filled(3), 3 - filled(3)],
        ROUGH,
    ),
    "condition": (asked(QUEUE, of=["X >= 3"], at=[1]), [stats.poisson.sf(2, filled(1))], SURE),
    "bounded by its limits": (asked(TELEGRAPH, of=["G - 2"], at=[1]), [(1 - math.exp(-3)) / 3 - 2], SURE),
    "stopped": (asked(POISSON, of=["min(X, 5)"], until="X >= 1", at=(1, 2)), stats.expon.cdf([1, 2]), SURE),
    "at arrival": (asked(FORK, of=["X"], until="A + B == 0"), [0.25], SURE),
    "accumulated": (asked(QUEUE, of=["-X"], at=(0, 1, 2), accumulated=True), [0, filled(1) - 4, filled(2) - 8], ROUGH),
    "accumulated to arrival": (asked(POISSON, of=["X^2"], until="X >= 3", accumulated=True), [5], ROUGH),
    "accumulated while stuck": (
        asked(FORK, of=["1 - A"], at=(1, 9), accumulated=True),
        [0.75 + math.exp(-4) / 4, 8.75],
        SURE,
    ),
    "rounding decides nothing": (
        asked(POISSON, of=["(0.1 * X)^5 > 0.3^5"], until="X >= 5", accumulated=True),
        [1],
        ROUGH,
    ),
    "telegraph": (asked(TELEGRAPH, of=["M", "M^2"]), [2, 8], ROUGH),
    "two closed classes": (asked(FORK, of=["X"]), [0.25], ROUGH),
    "slow switch": (asked(oracle.network({"G": 0}, ({"G": 1}, "(1 - G) / 10^9")), of=["G"]), [1], ROUGH),
    "only the spread moves": (
        asked(oracle.network({"X": 100}, ({"X": 1}, "100"), ({"X": -1}, "X")), of=["abs(X - 100) > 9"]),
        [1 - stats.poisson.cdf(109, 100) + stats.poisson.cdf(90, 100)],
        ROUGH,
    ),
    "conditional mean": (asked(FORK, "mfpt", until="X >= 1", conditional=True), [0.75], ROUGH),
    "conditional variance": (asked(FORK, "variance", until="X >= 1", conditional=True), [1 / 16 + 1 / 4], ROUGH),
    "conditional on a horizon": (
        asked(POISSON, "mfpt", until="X >= 1", at=(1, 2), conditional=True),
        [1 - 1 / math.expm1(1), 1 - 2 / math.expm1(2)],
        SURE,
    ),
    "conditional curve": (
        asked(FORK, "probability", until="B >= 1", before="A + B == 0", at=(0, 0.1, 0.5), conditional=True),
        stats.expon.cdf([0, 0.4, 2]),
        SURE,
    ),
    "conditional median": (
        asked(FORK, "quantile", until="B >= 1", level=Fraction(1, 2), conditional=True),
        [math.log(2) / 4],
        SURE,
    ),
    "conditional formula": (asked(FORK, of=["Y"], until="B >= 1", conditional=True), [1 / 6], SURE),
    "dwell": (asked(FORK, "mfpt", after="B >= 1", until="B == 0"), [0.5], ROUGH),
    "dwell curve": (
        asked(FORK, "probability", after="B >= 1", until="B == 0", at=(0, 1)),
        stats.expon.cdf([0, 2]),
        SURE,
    ),
    "after": (asked(QUEUE, of=["X"], after="X >= 6", at=[1]), [4 + 2 / math.e], ROUGH),
    "from rest": (asked(QUEUE, of=["X"], at=(0, 1), resting=SLOW_QUEUE), [1, 4 - 3 / math.e], ROUGH),
    "wait from rest": (asked(POISSON, "mfpt", until="X >= 2", resting=SLOW_QUEUE), [3 / math.e], ROUGH),
    "all at once": (
        asked(POISSON, "mfpt", after="X >= 1", until="X >= 2", before="X >= 3", conditional=True, resting=SLOW_QUEUE),
        [0.8],
        ROUGH,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name):
    question, truths, guarantee = CASES[name]
    outcome = estimate(question, rtol=0.1)
    assert holds(outcome, truths) and (outcome.status, outcome.guarantee) == ("converged", guarantee)
    assert all(high - low <= 0.1 * abs(value) for value, low, high in outcome.points)


@pytest.mark.parametrize("name", ["accumulated", "bounded by its limits", "conditional on a horizon"])
def test_coverage(name):
    question, truths, _ = CASES[name]
    held = [holds(estimate(question, rtol=0.5, confidence=0.9, seed=seed), truths) for seed in range(10)]
    assert held.count(False) <= stats.binom.isf(0.001, 10, 0.1)


@pytest.mark.parametrize("name", ["accumulated while stuck", "all at once"])
def test_neither_cores_nor_pauses_change_a_result(name, monkeypatch):
    question = CASES[name][0]
    whole = estimate(question, rtol=0.3)
    monkeypatch.setattr(sampling, "FIRST_ALLOWANCE", 2)
    monkeypatch.setattr(sampling, "_unended_are_harmless", lambda _: False)
    assert estimate(question, rtol=0.3, cores=2) == whole


def test_large_networks_integrate_too(monkeypatch):
    monkeypatch.setattr(program, "MAX_SIMD_REACTIONS", 0)
    for question, truths, _ in (CASES["accumulated"], CASES["rounding decides nothing"]):
        assert holds(outcome := estimate(question, rtol=0.1), truths) and outcome.status == "converged"


@pytest.mark.parametrize(("at", "mean"), [(1, filled(1)), (None, 4)])
@pytest.mark.parametrize("count", ["X", "X + 0 * Y"])
def test_a_histogram(at, mean, count):
    chain = oracle.network({"X": 0, "Y": 0}, ({"X": 1}, "4"), ({"X": -1}, "X"))
    outcome = estimate(asked(chain, of=[f"{count} == {n}" for n in range(200)], at=[at]), atol=0.03)
    assert outcome.status == "converged" and holds(outcome, stats.poisson.pmf(range(200), mean))


def test_atol_ends_a_run_whose_value_is_zero(stop_after):
    centred, never = asked(QUEUE, of=["X - 4"]), asked(FORK, "probability", until="X >= 2", at=[1])
    for question in (centred, never, asked(FORK, of=["A * B"], at=[1])):
        outcome = estimate(question, atol=0.1)
        assert outcome.status == "converged" and holds(outcome, [0])
    stop_after(10**6)
    assert "--atol" in estimate(centred).reasons[0]


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        (asked(QUEUE, of=["1 / X"], at=[1]), "at X = 0"),
        (asked(QUEUE, of=["ln(X)"], at=[1], accumulated=True), "undefined"),
        (asked(FORK, of=["Y"], until="X >= 1"), "never arrives"),
    ],
)
def test_a_mean_that_does_not_exist(question, cause):
    outcome = estimate(question)
    [(value, low, high)] = outcome.points
    assert math.isnan(value) and (low, high) == (-INF, INF) and outcome.status == "wide" and cause in outcome.reasons[0]


def test_an_integral_with_no_end():
    decay = oracle.network({"X": 1}, ({"X": -1}, "X"))
    outcome = estimate(asked(decay, of=["X", "1 - X", "X - 1"], accumulated=True))
    assert holds(outcome, [1, INF, -INF]) and [point.value for point in outcome.points[1:]] == [INF, -INF]


def test_a_heavy_tail_leaves_no_high_end(stop_after):
    stop_after(10**6)
    # X is geometric with ratio 1/2, so the mean of 2^X is infinite.
    outcome = estimate(asked(oracle.network({"X": 0}, ({"X": 1}, "1"), ({"X": -1}, "2")), of=["2^X"]), rtol=0.3)
    assert outcome.points[0].high == INF and "tail is heavy" in outcome.reasons[0]


def test_a_chain_that_does_not_settle(stop_after):
    stop_after(10**5)
    for question in (asked(POISSON, of=["X"]), asked(QUEUE, "mfpt", until="X <= 9", resting=POISSON)):
        outcome = estimate(question)
        assert outcome.points[0][1:] == (0, INF) and "did not settle: 'X'" in outcome.reasons[0]


def test_a_switch_that_is_too_rare_to_see_is_named():
    chain = oracle.network({"G": 0, "X": 0}, ({"G": 1}, "(1 - G) / 10^12"), ({"X": 1}, "4 + G"), ({"X": -1}, "X"))
    assert any("reaction 'r0'" in note for note in estimate(asked(chain, of=["X"])).notes)


def test_the_share_on_which_the_clock_starts(stop_after):
    outcome = estimate(CASES["dwell"][0])
    share = float(outcome.notes[0].split("(")[1].split("%")[0])
    assert abs(share - 25) < 2 and set(outcome.fates) == {"arrived"}
    stop_after(10**4)
    assert "held on none" in estimate(asked(FORK, "mfpt", after="B >= 2", until="B == 0")).reasons[0]


@given(st.data())
@settings(max_examples=30)
def test_no_path_leaves_a_dead_end(data):
    chain = data.draw(oracle.small_networks())
    condition = oracle.condition(f"{data.draw(st.sampled_from(chain.ids))} >= 1", chain.ids)
    dead = dead_ends(chain, condition)
    for counts in itertools.product(range(3), repeat=len(chain.ids)):
        if oracle.evaluate(dead, state := dict(zip(chain.ids, counts, strict=True))):
            assert not oracle.evaluate(condition, state)
            assert all(oracle.evaluate(dead, after) for after, _ in _jumps(chain, state))


def _jumps(chain, state):
    for reaction in chain.reactions:
        after = state | {name: state[name] + step for name, step in reaction.change}
        if min(after.values()) >= 0 and (rate := float(oracle.evaluate(reaction.propensity, state))):
            yield after, rate


STATES = [{"X": x, "Y": y} for x in range(3) for y in range(3)]
CONDITIONS = ["X >= 2", "X + Y >= 3", "Y == 0", "X > Y"]


@st.composite
def grids(draw):
    """Every state leads to every other."""
    a, b, c, d, e = (draw(st.integers(1, 4)) for _ in range(5))
    rates = [({"X": 1}, f"{a} * (2 - X)"), ({"X": -1}, f"{b} * X"), ({"Y": 1}, f"({c} + {d} * X) * (2 - Y) / 2")]
    return oracle.network({"X": 0, "Y": 1}, *rates, ({"Y": -1}, f"{e} * Y"))


def _generator(chain, stopped=FALSE):
    matrix = np.zeros((len(STATES), len(STATES)))
    for row, state in enumerate(STATES):
        for after, rate in () if oracle.evaluate(stopped, state) else _jumps(chain, state):
            matrix[row, [STATES.index(after), row]] += rate, -rate
    return matrix


@given(
    grids(),
    st.none() | grids(),
    st.none() | st.sampled_from(CONDITIONS),
    st.none() | st.sampled_from(CONDITIONS),
    st.sampled_from(["final", "accumulated", "conditional"]),
    st.sampled_from(["X - Y", "X * Y^2", "X == Y"]),
)
@settings(max_examples=8)
def test_against_dense_linear_algebra(chain, resting, after, until, kind, formula):
    flags = {kind: True} if kind == "accumulated" or (kind == "conditional" and until) else {}
    question = asked(chain, of=[formula], at=(0.7, 2), until=until, after=after, resting=resting, **flags)
    start, size = np.eye(len(STATES))[STATES.index(chain.initial)], len(STATES)
    start = start @ expm(500 * _generator(resting)) if resting else start
    start = start @ expm(5000 * _generator(chain, question.after)) if after else start
    values, arrived = (
        np.array([float(oracle.evaluate(each, x)) for x in STATES]) for each in (*question.formulas, question.target)
    )
    grown = np.zeros((size + 1, size + 1))
    grown[:size, :size], grown[:size, size] = _generator(chain, question.target), values * (1 - arrived)
    truths = []
    for horizon in question.horizons:
        *masses, integral = start @ expm(float(horizon) * grown)[:size]
        masses = masses * arrived / (masses @ arrived) if question.conditional else np.array(masses)
        truths.append(integral if question.accumulated else masses @ values)
    outcome = estimate(question, rtol=0, atol=0.15, confidence=0.9999)
    assert outcome.status == "converged" and holds(outcome, truths)


def model(tmp_path, text):
    (path := tmp_path / "model.ant").write_text(f"model m\n{text}\nend")
    return path


QUICK = {"seed": 1, "cores": 1, "rtol": 0.1, "confidence": 0.999}
DOSED = "X = 0; J0: -> X; 0; J1: X -> ; X; at (time >= 1): X = X + 10"


@pytest.mark.parametrize(
    ("text", "question", "truths"),
    [
        (DOSED, {"of": "X", "at": [1, 2]}, [10, 10 / math.e]),
        (DOSED, {"of": "X", "at": [1.5, 2], "accumulated": True}, 10 * stats.expon.cdf([0.5, 1])),
        (
            DOSED,
            {"of": "(X * 0.1 / 3)^5 > 0.3^5", "at": "arrival", "after": "X > 0", "until": "X < 9", "accumulated": True},
            [0.1],
        ),
        (DOSED, {"of": "X", "at": [0, 1], "after": "X > 0"}, [10, 10 / math.e]),
        ("X = 0; k = 1; J0: -> X; k; J1: X -> ; X; at (time >= 500): k = 5", {"of": "X", "at": "steady"}, [5]),
        # With a rate of t, the first birth is at a Rayleigh time s, and s + 1/2 more are expected within 1.
        ("X = 0; J0: -> X; time", {"of": "X", "at": 1, "after": "X >= 1"}, [1.5 + math.sqrt(math.pi / 2)]),
        ("X = 0; J0: -> X; time", {"of": "X", "at": 2, "accumulated": True}, [8 / 6]),
        # 0.7 + 0.1 is below 0.8 in floating point.
        (
            "X = 0; J: X -> ; 0 * X; at (time >= 0.7): X = 1; at (time >= 0.8): X = 2",
            {"after": "X >= 1", "until": "X >= 2", "times": [0.1, 1]},
            [1, 1],
        ),
        (
            "X = 0; Y = 0; J: -> X; 1; K: Y -> ; 0 * Y; at 0.5 after (X >= 1): Y = 1",
            {"after": "X >= 1", "until": "Y >= 1", "horizon": 3},
            [0.5],
        ),
        (
            "X = 0; k = 1; J0: -> X; k; J1: X -> ; X; at (time >= 1): X = 2 * X",
            {"of": "X", "at": 1, "start": "steady", "start_set": {"k": 3}},
            [2 + 4 / math.e],
        ),
    ],
)
def test_with_a_schedule(tmp_path, text, question, truths):
    found = sb.estimate(model(tmp_path, text), **question, **QUICK)
    assert found.status == "converged"
    assert all(low - 1e-9 <= true <= high + 1e-9 for (_, low, high), true in zip(found.error_bars, truths, strict=True))


def test_a_schedule_that_repeats_has_no_steady_state():
    chain = timed_oracle.scheduled({"X": 0}, [({"X": 1}, "1")])
    chain = replace(
        chain,
        schedule=replace(
            chain.schedule,
            period=Fraction(1),
            phases=(replace(chain.schedule.phases[0], reset=(Assignment("X", FALSE),)),),
        ),
    )
    with pytest.raises(ModelError, match="repeats"):
        estimate(asked(chain, of=["X"]))


@pytest.mark.parametrize("horizon", [0, 2, INF])
@pytest.mark.parametrize("name", ["curve", "dwell", "all at once"])
def test_pilots_take_any_problem(name, horizon):
    pilot = pilot_paths(CASES[name][0].problem, horizon, Budget(INF))
    assert len(pilot.counts) == len(pilot.dwell) and np.isfinite(pilot.ends).all()


def test_the_results_of_formulas(tmp_path):
    path = model(tmp_path, "X = 0; J0: -> X; 4; J1: X -> ; X")
    curve = sb.estimate(path, of="-X", at=[1, 2], **QUICK)
    assert list(curve.to_frame().columns) == ["time", "value", "low", "high"] and "about -2.5" in curve.summary()
    assert curve.to_frame().to_dict("records") == curve.to_dict()["points"] and curve.to_dict()["of"] == "-X"
    bars = sb.estimate(path, quantity="distribution", of="X", at=1, atol=0.02, **QUICK)
    rows = bars.to_dict()["rows"]
    assert all(row["low"] <= stats.poisson.pmf(row["first"], filled(1)) <= row["high"] for row in rows[:-1])
    assert sum(bar.value for _, bar in bars.joined_rows()) == pytest.approx(1) and rows[-1]["last"] is None
    for found in (curve, bars, sb.estimate(path, of="1 / X", at=1, **QUICK)):
        found.save(plot=tmp_path / "plot.svg")
        assert not {"lower", "upper"} & set(found.to_dict()) and "proved" not in found.summary()


@pytest.mark.parametrize(
    ("bar", "text", "proved", "contradicts"),
    [
        ((-1, -1.01, -0.99), "about -1.000 ± 0.011", (-1.001, -1), False),
        ((-1, -1.01, -0.99), "about -1.000 ± 0.011", (-0.9, 0), True),
        ((0, -1, 1), "about 0, from -1 to 1", (-INF, -1.5), False),
        ((0, -1, 1), "about 0, from -1 to 1", (-INF, -3), True),
        ((-3, -INF, -2), "-2 or less", (-INF, -9), False),
        ((math.nan, -INF, INF), "no value", (1, 2), False),
        ((-INF, -INF, -INF), "infinite, and negative", (1, 2), True),
    ],
)
def test_error_bars_of_either_sign(bar, text, proved, contradicts):
    assert (ErrorBar(*bar).text(), ErrorBar(*bar).contradicts(*proved)) == (text, contradicts)


RUIN = oracle.network({"X": 1}, ({"X": 1}, "1"), ({"X": -1}, "2"))


@pytest.fixture
def quick_splitting(monkeypatch):
    monkeypatch.setattr(rarity, "SURVEY_WORK", 0)
    monkeypatch.setattr(rarity, "AFFORDABLE_WORK", 0)
    monkeypatch.setattr(splitting, "POPULATION", 512)


@pytest.mark.parametrize("quantity", ["mfpt", "variance", "probability", "expect"])
def test_the_paths_of_a_rare_arrival(quantity, quick_splitting):
    """One path in a million climbs to 20."""
    rates = np.eye(19, k=1) + 2 * np.eye(19, k=-1) - 3 * np.eye(19)
    chance = np.linalg.solve(-rates, np.eye(19)[-1])
    first = np.linalg.solve(-rates, chance)
    mean, square = first[0] / chance[0], 2 * np.linalg.solve(-rates, first)[0] / chance[0]
    by_15 = 1 - (expm(15 * rates) @ chance)[0] / chance[0]
    truths = {"mfpt": [mean], "variance": [square - mean**2], "probability": [0, by_15], "expect": [-20]}[quantity]
    more = {"probability": {"at": (0, 15)}, "expect": {"of": ["-X"]}}.get(quantity, {})
    outcome = estimate(asked(RUIN, quantity, until="X >= 20", before="X == 0", conditional=True, **more), rtol=0.4)
    assert (outcome.status, outcome.method, outcome.guarantee) == ("converged", "splitting", ROUGH)
    assert holds(outcome, truths)


def test_splitting_is_not_trusted_beside_an_unlikely_shortcut(quick_splitting, stop_after):
    """Nearly all that arrive take the shortcut, which no repeat sees."""
    chain = oracle.network({"X": 1}, ({"X": 1}, "1"), ({"X": -1}, "20"), ({"X": 12}, "1e-9"))
    stop_after(10**5)
    outcome = estimate(asked(chain, "mfpt", until="X >= 12", before="X == 0", conditional=True), rtol=0.4)
    assert outcome.method == "ssa" and outcome.points[0][1:] == (0, INF)


@pytest.mark.parametrize("name", ["curve", "telegraph", "all at once"])
def test_a_run_with_no_time_claims_nothing(name):
    question, truths, _ = CASES[name]
    options = {"rtol": 0.1, "confidence": 0.9, "seed": 1, "cores": 1}
    outcome = estimation.estimate_question(question, budget=Budget(time.monotonic() - 1), **options)
    assert outcome.status == "wide" and holds(outcome, truths) and "Allow more time" in outcome.reasons[0]


def test_a_clock_that_stops_as_it_starts(stop_after):
    stop_after(10**4)
    assert "as soon as" in estimate(asked(QUEUE, "mfpt", after="X >= 3", until="X >= 2")).reasons[0]
