"""Means at given times by a moving window, against closed forms and a dense matrix exponential."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import network
from scipy import stats
from scipy.linalg import expm
from whole_chain import ask, values

from sbmlbound.bounds.masses import guided, method
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.encoding import expectation_to_json
from sbmlbound.kernel.certificate.fsp.window.calendar import Calendar
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.errors import ProofError
from sbmlbound.runtime.settings import Settings

# Paths end in states where nothing can fire.
OUTBREAK = network({"X": 6, "Y": 2}, ({"X": -1, "Y": 1}, "X * Y / 4"), ({"Y": -1}, "Y"))


@pytest.fixture(autouse=True)
def _compiled():
    import numba  # noqa: F401


def by_hand(asked, stages, direction=(0, 1)):
    last = {"leg": "window", "axes": [0, 1], "direction": list(direction), "stages": np.array(stages, dtype=float)}
    return {
        "kind": "masses",
        "measures": [],
        "expectations": list(map(expectation_to_json, asked.expectations(asked.horizons[0]))),
        "horizons": list(map(str, asked.horizons)),
        "moment": None,
        "start": None,
        "last": last,
    }


def test_the_calendar_is_a_birth_process_through_changes_of_its_steady_clock():
    rates, times = np.array([0.5, 3, 1, 20, 20, 7, 90, 2, 40, 40]), [Fraction(0), Fraction(1, 10), Fraction(3)]
    calendar = Calendar(times)
    found = np.nan_to_num([calendar.tick(rate, Budget()) for rate in rates.tolist()])
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    assert pytest.approx(np.array([expm(generator * float(t))[0] for t in times]), rel=1e-9, abs=1e-15) == found.T


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(1, 30), st.floats(0.5, 30), st.sampled_from([1e-30, 1e-6, 1e-2])), min_size=1),
    st.sampled_from([(0, 1), (-1, 1), (2, 1)]),
)
def test_any_clock_threshold_or_early_end_gives_true_bounds(stages, direction):
    asked = ask(OUTBREAK, of=["min(X, 6)", "Y == 0", "min(X * Y, 9) - 5"], at=1)
    facts = Checker(asked.problem, Budget()).check(by_hand(asked, [(*s, 0) for s in stages[:4]], direction)).facts
    for fact, value in zip(facts, values(asked, cap=9) if facts else [], strict=True):
        assert fact.lower - 1e-12 <= value <= fact.upper + 1e-12


def test_a_fast_clock_keeps_the_paths_that_have_ended():
    asked = ask(OUTBREAK, of=["min(X, 6)", "Y == 0", "min(X * Y, 9) - 5"], at=3)
    facts = Checker(asked.problem, Budget()).check(by_hand(asked, [(20, 13, 1e-30, 0), (150, 21, 1e-30, 0)])).facts
    for fact, value in zip(facts, values(asked, cap=9), strict=True):
        assert value - 1e-8 < fact.lower <= value <= fact.upper < value + 1e-8


@pytest.mark.parametrize(("parts", "instant"), [({}, 1), ({"until": "X <= 2"}, 0), ({"accumulated": True}, 0)])
def test_a_window_is_rejected_where_it_does_not_apply(parts, instant):
    asked = ask(OUTBREAK, of=["X"], at=1, **parts)
    with pytest.raises(ProofError, match=r"instant ticks|no target"):
        Checker(asked.problem, Budget()).check(by_hand(asked, [(50, 20, 1e-20, instant)]))


def test_it_takes_over_from_a_listing_and_its_proof_is_checked_afresh(monkeypatch):
    monkeypatch.setattr(guided, "CROWD", 100)
    monkeypatch.setattr(guided, "WINDOW_SECONDS", 0.0)
    chain = network({"X": 0, "Y": 0}, ({"X": 1}, "300"), ({"X": -1, "Y": 1}, "X"), ({"Y": -1}, "Y"))
    asked = ask(chain, of=["Y >= 40", "X > Y + 100"], at=(0.75, 1))
    search = Search(Ledger(asked), Settings(method="states", rtol=1e-4, time_limit=600))
    list(method.refine(search, Goal((), asked.horizons, 1e-4, more=asked.expectations(asked.horizons[0]))))
    expected = []
    for time in (0.75, 1):
        # The counts are independent Poisson variables.
        x, y = 300 * (1 - math.exp(-time)), 300 * (1 - (1 + time) * math.exp(-time))
        expected += stats.poisson.sf(39, y), stats.skellam.sf(100, x, y)
    (proof,) = search.ledger.proofs()
    assert proof["last"]["leg"] == "window"
    facts = Checker(asked.problem, Budget()).check(proof).facts
    assert [(fact.lower, fact.upper) for fact in facts] == [tuple(each) for each in search.intervals]
    for fact, value in zip(facts, expected, strict=True):
        assert value * (1 - 1e-4) < fact.lower <= value <= fact.upper < value * (1 + 1e-4)


def test_a_rate_that_is_undefined_at_a_rare_state_gets_a_note(monkeypatch):
    monkeypatch.setattr(guided, "CROWD", 100)
    monkeypatch.setattr(guided, "WINDOW_SECONDS", 0.0)
    chain = network({"X": 0, "Y": 0}, ({"X": 1}, "300 + 1/(X - 255)^2"), ({"X": -1, "Y": 1}, "X"), ({"Y": -1}, "Y"))
    asked = ask(chain, of=["Y >= 80"], at=1)
    search = Search(Ledger(asked), Settings(method="states", rtol=1e-4, time_limit=600))
    list(method.refine(search, Goal((), asked.horizons, 1e-4, more=asked.expectations(asked.horizons[0]))))
    assert search.ledger.proofs()[-1]["last"]["leg"] == "window"
    assert any("undefined at X = 255" in note for note in search.notes)
