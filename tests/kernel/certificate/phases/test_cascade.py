"""What an instant does to weighted states, against exact chances."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from phases_by_hand import BUDGET, CRUMB, is_within, problem_of
from timed_oracle import formula

from sbmlbound.kernel.certificate.phases import cascade
from sbmlbound.kernel.certificate.phases.cascade import ORIGIN, Cascade, Rows
from sbmlbound.kernel.certificate.phases.draws import Outcomes


def rows(counts, weights, error=0.0):
    return Rows({ORIGIN: np.zeros(len(counts), np.int64), "X": np.array(counts)}, np.array(weights, float), error)


def fired(events, start):
    """After X rises by 1."""
    network = problem_of({"X": 0}, [], events=events).network
    return Cascade(network, 0.0, BUDGET).run(start, {"X": 1}, network.schedule.phases[0])


def has_chances(found, true):
    sums = Counter()
    for count, weight in zip(found.columns["X"].tolist(), found.weights.tolist(), strict=True):
        sums[count] += Fraction(weight)
    shrink = 1 - Fraction(found.error)
    return sums.keys() == true.keys() and all(sums[n] * shrink <= true[n] <= sums[n] / shrink for n in true)


def test_merged_rows_own_up_to_what_their_sum_loses():
    merged = rows([0] * 101, [1.0] + [CRUMB] * 100).merged(["X"])
    assert is_within(merged.weights[0], 1 + 100 * Fraction(CRUMB), merged.error)


def test_merged_rows_keep_their_error():
    merged = rows([0, 0], [0.5, 0.5], error=0.125).merged(["X"])
    assert is_within(merged.weights[0], Fraction(7, 8), merged.error)


def test_an_event_fires_only_where_its_trigger_turns_true():
    found = fired([("X >= 3", {"X": "X + 10"})], rows([1, 2, 3], [0.5, 0.25, 0.125]))
    assert has_chances(found, {2: Fraction(1, 2), 13: Fraction(1, 4), 4: Fraction(1, 8)})


def test_events_of_equal_priority_share_the_whole_weight():
    assert has_chances(fired([("X >= 1", {}, {"priority": 1})] * 3, rows([0], [1.0])), {1: 1})


def test_each_row_takes_the_outcomes_of_its_own_draw():
    found = fired([("X == 1 or X == 3", {"X": ("drawn", "binomial", "X", "1/3")})], rows([2, 0], [0.25, 0.5]))
    one, three = [Fraction(n, 6) for n in (2, 1, 0, 0)], [Fraction(n, 108) for n in (8, 12, 6, 1)]
    assert has_chances(found, {count: one[count] + three[count] for count in range(4)})


@pytest.mark.parametrize(("own", "drawn"), [(0.0, 0.0), (0.125, 0.0), (0.0, 0.125)])
def test_a_branch_has_the_errors_of_its_factors_and_of_their_product(own, drawn):
    instant = Cascade(problem_of({"X": 0}, []).network, 0.0, BUDGET)
    outcomes = Outcomes(np.array([0]), np.array([0.7]), drawn)
    found = instant._branch(rows([0], [0.1], own), [formula("X")], "X", lambda _: outcomes, "an event")
    assert is_within(found.weights[0], Fraction(0.1) * Fraction(0.7) * (1 - Fraction(own + drawn)), found.error)


def test_each_of_several_pending_events_runs_once():
    events = [("X >= 1", {"X": f"X + {step}"}, {"priority": 1, "early": False}) for step in (10, 100, 1000)]
    assert has_chances(fired(events, rows([0], [1.0])), {1111: 1})


def test_an_event_keeps_the_error_of_its_rows():
    assert has_chances(fired([("X >= 1", {})], rows([0], [1.0], error=0.125)), {1: Fraction(7, 8)})


@pytest.mark.parametrize(("priority", "end"), [(1, 2 * 1 + 10), (2, 2 * (1 + 10))])
def test_an_event_runs_before_a_reset_only_if_its_priority_is_higher(priority, end):
    event = ("X >= 1", {"X": "X + 10"}, {"priority": priority, "early": False, "initially": False})
    network = problem_of({"X": 0}, [], [(0, {"X": 1}, 1), (0, {"X": "2 * X"}, 1)], [event]).network
    assert has_chances(Cascade(network, 0.0, BUDGET).run(rows([0], [1.0]), {}, None, network.schedule.phases), {end: 1})


def test_an_event_keeps_the_error_of_a_draw_before_it(monkeypatch):
    monkeypatch.setattr(cascade, "drawn", lambda *_: Outcomes(np.array([5]), np.ones(1), 0.125))
    found = fired([("X == 1", {"X": ("drawn", "poisson", "1")}), ("X == 5", {"X": 7})], rows([0], [1.0]))
    assert has_chances(found, {7: Fraction(7, 8)})
