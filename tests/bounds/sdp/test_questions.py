"""Formulas, conditional questions and later starts, by the SDP alone."""

import math
from dataclasses import replace

import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from oracle import network, small_conditions, small_networks
from scipy import stats
from timed_oracle import scheduled
from whole_chain import ask, values

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds import scheduler
from sbmlbound.bounds.sdp import plan, refinement
from sbmlbound.kernel.errors import ConditionError, OptionError
from sbmlbound.kernel.model.expression import call, number
from sbmlbound.runtime.settings import Settings
from sbmlbound.simulation import pilot


def turnover(birth, start=0):
    return network({"X": start}, ({"X": 1}, str(birth)), ({"X": -1}, "X"))


def telegraph(k_on):
    switches = ({"G": 1, "F": -1}, f"{k_on} * F"), ({"G": -1, "F": 1}, "2 * G")
    return network({"G": 0, "F": 1, "X": 0}, *switches, ({"X": 1}, "12 * G"), ({"X": -1}, "X"))


MILLION = turnover(10**6)
RISEN = 1e6 * (1 - math.exp(-2))
SMALL = turnover(3)
RUIN = network({"X": 3}, ({"X": 1}, "X"), ({"X": -1}, "1.1 * X"))


@pytest.fixture(autouse=True)
def alone(monkeypatch):
    monkeypatch.setattr(pilot, "MAX_STEPS", 700)
    monkeypatch.setattr(pilot, "MAX_COMPILED_WORK", 0)
    monkeypatch.setitem(scheduler.METHODS, "sdp", ("sdp",))
    monkeypatch.setattr(refinement, "as_completed", lambda tasks, *_: enumerate(task() for task in tasks))


def solve(asked, **options):
    return answer(asked, Settings(method="sdp", time_limit=60, **options))


def assert_holds(outcome, truths, slack=1e-7):
    for (lower, upper), true in zip(outcome.intervals, truths, strict=True):
        margin = slack * (1 + abs(true)) if math.isfinite(true) else 0
        assert lower - margin <= true <= upper + margin


def assert_converges(asked, truths, rtol, **options):
    outcome = solve(asked, rtol=rtol, **options)
    assert_holds(outcome, truths, slack=1e-9)
    assert outcome.status == "converged", outcome.reasons
    return outcome


CLOSED_FORMS = {
    "a Poisson mean and square": (ask(MILLION, of=("X", "X^2")), [1e6, 1e12 + 1e6], 1e-6),
    "a Poisson tail": (ask(MILLION, of="X >= 1002000"), [stats.poisson.sf(1_001_999, 1e6)], 1e-2),
    "a square on the way": (ask(MILLION, of="X^2", at=2), [RISEN**2 + RISEN], 1e-4),
    "an area on the way": (ask(MILLION, of="-X", at=2, accumulated=True), [RISEN - 2e6], 1e-4),
    # The mean is 4, and the Fano factor 1 + 12 · 2 / (3 · 4).
    "telegraph moments": (ask(telegraph(1), of=("X", "X^2", "3 - X")), [4, 16 + 4 * 3, -1], 1e-4),
    # Wald's identity.
    "an area until extinction": (ask(RUIN, of="X", until="X <= 0", accumulated=True), [3 / 0.1], 1e-2),
    "the overshoot of a burst": (ask(network({"X": 0}, ({"X": 7}, "2")), of="X", until="X >= 100"), [105], 1e-4),
    "a mean after induction": (
        ask(MILLION, of="X", at=2, resting=turnover(10**5)),
        [RISEN + 1e5 * math.exp(-2)],
        1e-3,
    ),
    "a stretch of pure birth": (
        ask(network({"X": 0}, ({"X": 1}, "2")), "mfpt", after="X >= 1000", until="X >= 1000000"),
        [999_000 / 2],
        1e-4,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    assert_converges(*CLOSED_FORMS[name])


ENUMERATED = {
    "a piecewise formula": ask(SMALL, of="abs(X - 3) + min(X, 2)"),
    "a stopped formula": ask(SMALL, of="X^2 - 20", until="X >= 5", at=1.5),
    "a condition at a time": ask(SMALL, of="X == 2", at=1),
    "a count when another arrives": ask(telegraph(1), of="X", until="G <= 0 and X >= 3"),
    "a conditional mean": ask(RUIN, "mfpt", until="X >= 8", conditional=True),
    "a conditional variance in a race": ask(
        turnover(3, 3), "variance", until="X <= 0", before="X >= 6", conditional=True
    ),
    "a conditional mean by a horizon": ask(RUIN, "mfpt", until="X >= 5", at=1, conditional=True),
    "a dwell time": ask(SMALL, "mfpt", after="X >= 5", until="X <= 1"),
    "a clock that may never start": ask(RUIN, "probability", after="X >= 5", until="X <= 2", at=1),
    "a passage from rest": ask(telegraph(3), "mfpt", until="X >= 6", resting=telegraph(0.2)),
    "a fall from rest": ask(turnover(1), "variance", until="X <= 1", resting=SMALL),
    "a chance from rest": ask(SMALL, "probability", until="X >= 4", at=(0, 1), resting=turnover(2)),
    "rest and then a wait": ask(SMALL, "mfpt", after="X >= 4", until="X <= 2", at=1, resting=turnover(2)),
    "a product that is not made at rest": ask(
        network({"X": 0, "Y": 0}, ({"X": 1}, "3"), ({"X": -1}, "X"), ({"Y": 1}, "X")),
        "mfpt",
        until="Y >= 2",
        resting=network({"X": 0, "Y": 0}, ({"X": 1}, "3"), ({"X": -1}, "X"), ({"Y": 1}, "0")),
    ),
}


@pytest.mark.parametrize("name", ENUMERATED)
def test_small_chains(name):
    assert_converges(ENUMERATED[name], values(ENUMERATED[name], cap=20 if "product" in name else 45), 0.02)


def test_one_function_serves_a_whole_curve():
    times = tuple(n / 4 for n in range(21))
    outcome = assert_converges(ask(MILLION, of="X", at=times), [1e6 * -math.expm1(-t) for t in times], 1e-3)
    assert len(outcome.steps) < len(times)


def test_an_absolute_width_serves_a_mean_of_zero():
    assert_converges(ask(turnover(1000), of="X - 1000"), [0], 1e-6, atol=1e-2)


def test_each_formula_has_a_turn_before_any_has_a_second():
    bins = [f"X == {n}" for n in (20, 25, 30)]
    outcome = assert_converges(ask(turnover(25), of=bins), stats.poisson.pmf([20, 25, 30], 25), 1e-3)
    assert all(math.isfinite(interval.upper) for interval in outcome.steps[2 * len(bins) - 1].intervals)


def test_doses_divisions_and_a_random_start():
    phases = [(0, {"k": 4, "X": ("drawn", "poisson", "2")}), (1, {"k": 0, "X": "X / 2"}), (2, {"X": "X + 3"})]
    chain = scheduled({"X": 0}, [({"X": 1}, "k"), ({"X": -1}, "X")], phases)
    assert_converges(ask(chain, of="X", at=(0, 2)), [2, (4 - 2 / math.e) / 2 / math.e + 3], 1e-2)


def test_a_dose_that_arrives_is_paid_where_it_lands():
    chain = scheduled({"X": 4}, [({"X": -1}, "X")], [(0, {}), (1, {"X": "2 * X + 5"})])
    true = stats.binom(4, 1 / math.e).expect(lambda n: (2 * n + 5) * (2 * n + 5 >= 9))
    assert_converges(ask(chain, of="if(X >= 9, X, 0)", until="X >= 5", at=2), [true], 1e-2)


def test_two_closed_classes_leave_a_true_interval():
    walk = network({"X": 3}, ({"X": 1}, "X * (10 - X)"), ({"X": -1}, "X * (10 - X)"))
    outcome = solve(ask(walk, of="X^2"))
    assert_holds(outcome, [30])
    assert outcome.intervals[0].upper < 101


@pytest.mark.parametrize(
    ("chain", "of"),
    [
        (network({"X": 0}, ({"X": 1}, "2"), ({"X": -1}, "1")), "X <= 3"),
        (network({"X": 0}, ({"X": 1}, "1"), ({"X": -1}, "1")), "X <= 3"),
        # The stationary law falls like 1 / n³.
        (network({"X": 0}, ({"X": 1}, "X + 1"), ({"X": -1}, "X + 3")), "X^2"),
    ],
    ids=["transient", "null recurrent", "an infinite second moment"],
)
def test_no_finite_bound_without_a_finite_limit(chain, of):
    outcome = solve(ask(chain, of=of))
    assert outcome.intervals == ((-math.inf, math.inf),)
    assert "no steady state" in " ".join(outcome.reasons)


def test_no_finite_bound_on_counts_that_explode():
    outcome = solve(ask(network({"X": 1}, ({"X": 1}, "X^2")), of="X", at=0.01))
    assert outcome.intervals == ((-math.inf, math.inf),)


@pytest.mark.parametrize("of", ["exp(-X)", "1 / (1 + X)", "X^13", " + ".join(f"abs(X - {n})" for n in range(12))])
def test_a_formula_that_is_not_taken_gets_a_reason(of):
    with pytest.raises(OptionError, match=r"the SDP takes (only )?formulas"):
        solve(ask(SMALL, of=of, at=1))


@st.composite
def questions(draw):
    chain = draw(small_networks().filter(lambda chain: "Y" not in chain.ids))
    quantity = draw(st.sampled_from(["expect", "expect", "mfpt", "probability", "variance"]))
    parts = {"at": draw(st.sampled_from([None, 0.5, (0.3, 1)])), "until": draw(small_conditions(chain))}
    if quantity == "expect":
        parts["of"] = draw(st.sampled_from(["X", "X^2 - 4 * X", "X >= 3", "-abs(X - 2)", parts["until"]]))
        parts["accumulated"] = draw(st.booleans())
        if not (parts["accumulated"] and parts["at"] is None) and draw(st.booleans()):
            del parts["until"]
    if "until" in parts and quantity != "probability" and not parts.get("accumulated"):
        parts["conditional"] = draw(st.booleans())
    if "until" in parts or parts["at"] is not None:
        if draw(st.booleans()):
            parts["after"] = draw(small_conditions(chain))
        if draw(st.booleans()):
            faster = (
                replace(r, propensity=call("mul", number(1 + n % 2), r.propensity))
                for n, r in enumerate(chain.reactions)
            )
            parts["resting"] = replace(chain, reactions=tuple(faster))
    return ask(chain, quantity, **parts)


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.filter_too_much])
@given(questions(), st.integers(6, 9))
def test_a_poor_mesh_with_low_caps_holds_the_enumerated_value(asked, cap):
    truths = values(asked, cap=40)
    assume(not any(map(math.isnan, truths)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refinement, "first_caps", lambda search: [cap] * len(search.problem.network.ids))
        patch.setattr(plan, "SINGLE_SECONDS", 0)
        try:
            outcome = solve(asked, order=2)
        except (ConditionError, OptionError):
            assume(False)
    assert_holds(outcome, truths, slack=1e-6)
