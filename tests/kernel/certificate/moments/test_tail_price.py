"""The price of the mass that is not followed, against closed forms and enumeration."""

import copy
import math
from fractions import Fraction

import brute
import numpy as np
import oracle
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from sbmlbound.bounds.moments.tail import find_moment
from sbmlbound.bounds.search import Search
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.certificate.moments.magnitude import fences
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.constraints import AllOf
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Question
from sbmlbound.runtime.settings import Settings

BIRTH_DEATH = oracle.network({"X": 0}, ({"X": 1}, "10"), ({"X": -1}, "X"))
YULE = oracle.network({"X": 1}, ({"X": 1}, "X"))
COUNTS = np.arange(40_000)


class Priced:
    def __init__(self, network, formula, horizon, until=None, **more):
        self.horizon = None if horizon is None else Fraction(horizon)
        target = FALSE if until is None else oracle.condition(until, network.ids)
        asked = Question(
            network, "expect", target, horizons=(self.horizon,), formulas=(brute.formula(formula),), **more
        )
        self.search, [self.expectation] = Search(Ledger(asked), Settings()), asked.expectations(self.horizon)
        self.stored = find_moment(self.search, [self.expectation], self.horizon)
        self.moments = check_moment(asked.problem, self.stored, Budget())

    def __call__(self, mass, **known):
        return self.moments.given(**known).price(self.expectation, self.horizon, mass)

    def covers(self, values, masses, **known):
        """The worst parts of a measure are those with the highest values, and those with the lowest."""
        for sign in (1, -1):
            order = np.argsort(-sign * values)
            parts, sums = np.cumsum(masses[order]), np.cumsum((values * masses)[order])
            for least in (1e-100, 1e-30, 1e-12, 1e-6, 1e-2, 0.9):
                index = min(np.searchsorted(parts, least), len(parts) - 1)
                low, high = self(float(parts[index]), **known)
                assert -math.inf < low <= sums[index] * (1 - 1e-9) <= high < math.inf


def dosed(*phases, events=(), **ending):
    return timed_oracle.scheduled({"X": 0}, [({"X": 1}, "k"), ({"X": -1}, "X")], phases, events, **ending)


@pytest.mark.parametrize(
    ("network", "horizon", "more", "law"),
    [
        (BIRTH_DEATH, 2, {}, stats.poisson(10 - 10 * math.exp(-2))),
        (BIRTH_DEATH, None, {}, stats.poisson(10)),
        (YULE, 5, {}, stats.geom(math.exp(-5))),
        (oracle.network({"X": 0}, ({"X": 1}, "0.99"), ({"X": -1}, "1")), None, {}, stats.geom(0.01, loc=-1)),
        (
            BIRTH_DEATH,
            0,
            {"resting": oracle.network({"X": 0}, ({"X": 1}, "9000"), ({"X": -1}, "X"))},
            stats.poisson(9000),
        ),
        (dosed((0, {"k": 0}), (1, {"k": "9000"})), 2, {}, stats.poisson(9000 - 9000 / math.e)),
        (
            timed_oracle.scheduled({"X": 1}, [({"X": 1}, "-2 * X * k")], [(0, {"k": "-t"})]),
            2,
            {},
            stats.geom(math.exp(-4)),
        ),
        (dosed((0, {"k": "9000 * t"})), 1, {}, stats.poisson(9000 / math.e)),
        (
            timed_oracle.scheduled({"X": 1}, [({"X": 1}, "k * X + X")], [(0, {"k": "t"})]),
            2,
            {},
            stats.geom(math.exp(-4)),
        ),
        (dosed((0, {"k": (9000, "0 - k")})), 1, {}, stats.poisson(9000 / math.e)),
        (dosed((0, {"k": (0, "9000")})), 1, {}, stats.poisson(9000 / math.e)),
        (dosed((0, {"k": 0}), (1, {"X": ("drawn", "poisson", 9000)})), 1, {}, stats.poisson(9000)),
        (dosed((0, {"k": 0, "X": ("drawn", "geometric", 99)})), 0, {}, stats.geom(0.01, loc=-1)),
        (dosed((0, {"k": 0, "X": "X + 1000"}), period=Fraction(1, 10**6)), "0.00002", {}, stats.binom(21_000, 0.9999)),
        (
            dosed((0, {"k": 0}), events=[("X < 1", {"X": 9000}, {"initially": False})]),
            1,
            {},
            stats.binom(9000, 1 / math.e),
        ),
    ],
)
def test_the_price_covers_the_tails_of_a_known_law(network, horizon, more, law):
    Priced(network, "X^2 - 30 * X", horizon, **more).covers(COUNTS**2 - 30.0 * COUNTS, law.pmf(COUNTS))


def test_the_price_is_nearly_in_proportion_to_the_mass():
    assert Priced(BIRTH_DEATH, "X", 2)(1e-12) < (0, 1e-8)


def test_a_late_clock_is_priced_only_with_its_chance_and_its_delay():
    price = Priced(BIRTH_DEATH, "X", 0, after=oracle.condition("X == 15", "X"))
    assert price(1) == (0, math.inf)
    assert 15 <= price(1, started=1, delay=20)[1] < price(1, started=1e-9, delay=20)[1] < math.inf


def test_what_is_made_until_a_switch_is_geometric():
    network = oracle.network({"X": 0, "Y": 0}, ({"X": 1}, "1"), ({"Y": 1}, "99"))
    law = stats.geom(0.01, loc=-1).pmf(COUNTS)
    Priced(network, "Y^2", None, "X >= 1").covers(COUNTS**2.0, law)
    # The switch has the rate 1, so the time spent at each count is its chance of being the last.
    Priced(network, "Y^2", None, "X >= 1", accumulated=True).covers(COUNTS**2.0, law)


def test_the_time_spent_until_extinction():
    network = oracle.network({"X": 1}, ({"X": 1}, "0.99 * X"), ({"X": -1}, "X"))
    spent = 0.99 ** (COUNTS[1:] - 1.0) / COUNTS[1:]
    Priced(network, "X", None, "X == 0", accumulated=True).covers(1.0 * COUNTS[1:], spent, wait=float(spent.sum()))


@pytest.mark.parametrize(
    ("network", "formula", "horizon", "words"),
    [
        (oracle.network({"X": 1}, ({"X": 1}, "X^2")), "X", 1, "explode"),
        (YULE, "X", None, "no steady state"),
        # The steady law falls as the third power of the count.
        (oracle.network({"X": 0}, ({"X": 1}, "X + 1"), ({"X": -1}, "X + 3")), "X^2", None, "too slowly"),
        (YULE, "2^X", 1, "faster than any power"),
        (BIRTH_DEATH, "1 / X", 1, "undefined"),
        (BIRTH_DEATH, "ln(abs(X - 500))", 1, "undefined"),
        (dosed((0, {"k": 1}), events=[("X == 3", {"X": "2 * X"}, {"early": False})]), "X", 1, "again and again"),
    ],
)
def test_no_price_is_given_with_a_reason(network, formula, horizon, words):
    price = Priced(network, formula, horizon)
    assert price(1e-12)[1] == math.inf
    assert words in price.search.obstacles[0]


@pytest.mark.parametrize(("network", "formula"), [(BIRTH_DEATH, "if(X > 0, 1 / X, 0)"), (YULE, "1 / X")])
def test_a_formula_that_is_defined_wherever_there_is_mass_needs_no_drift(network, formula):
    price = Priced(network, formula, 1)
    assert price.stored["drifts"] == [None]
    assert price(0.25) == pytest.approx((0, 0.25))


def test_a_drift_prices_no_later_time_than_its_own():
    price = Priced(YULE, "X", 1)
    assert [price.moments.price(price.expectation, time, 1)[1] for time in (Fraction(2), None)] == [math.inf] * 2


@pytest.mark.parametrize(
    ("network", "horizon", "change"),
    [
        (YULE, 1, {"growth": [["0", "1000000"]]}),
        (YULE, 1, {"growth": [["-1", "0"]]}),
        (YULE, 1, {"weights": ["0"]}),
        (YULE, 1, {"weights": ["-1"]}),
        (YULE, 1, {"growth": []}),
        (YULE, 1, {"until": None, "return": {"caps": [5], "fall": "1"}}),
        (BIRTH_DEATH, None, {"growth": [["0", "0"]]}),
        (BIRTH_DEATH, None, {"return": {"caps": [3], "fall": "1/100"}}),
        (BIRTH_DEATH, None, {"return": {"caps": [300], "fall": "0"}}),
        (BIRTH_DEATH, None, {"wait": {"tops": [0], "values": [1], "scale": 1, "growth": [1]}}),
    ],
)
def test_a_tampered_drift_is_rejected(network, horizon, change):
    price = Priced(network, "X", horizon)
    stored = copy.deepcopy(price.stored)
    stored["drifts"][0] |= change
    with pytest.raises(ProofError):
        check_moment(price.search.problem, stored, Budget())


def test_a_limit_of_the_asked_chain_alone_is_rejected_after_a_start_at_rest():
    price = Priced(oracle.network({"X": 0}, ({"X": -1}, "X")), "X", 1, resting=BIRTH_DEATH)
    with pytest.raises(ProofError):
        check_moment(price.search.problem, price.stored | {"envelope": {"invariants": [], "limits": [0]}}, Budget())


FORMULAS = [
    "X",
    "X * Y - 3 * Y",
    "sqrt(X) - ln(1 + Y)",
    "if(X > 2, Y / (X - 2), 0 - X)",
    "min(X, Y)^3",
    "floor(X / 3) * cos(Y)",
]


@given(st.sampled_from(FORMULAS), brute.boxes())
@settings(max_examples=40)
def test_fences_hold_at_every_point(text, box):
    below, above = fences(formula := brute.formula(text), box, AllOf(()))
    assert all(-below.at(x) - 1e-9 <= oracle.evaluate(formula, x) <= above.at(x) + 1e-9 for x in brute.points(box, 5))


@given(brute.problems(decay=True), st.booleans())
@settings(max_examples=40)
def test_the_price_holds_against_enumeration(chain, accumulated):
    """Paths that leave the listed states are dropped, which leaves a part of the true measure."""
    names = chain.network.ids
    text = f"{names[0]} * {names[-1]} - 2 * {names[-1]}"
    asked = Question(chain.network, "expect", chain.target, formulas=(brute.formula(text),), accumulated=accumulated)
    chain, [expectation] = asked.problem, asked.expectations(horizon := Fraction(1))
    stored = find_moment(Search(Ledger(asked), Settings()), [expectation], horizon)
    moments, states = check_moment(chain, stored, Budget()), brute.reachable(chain, most=60)
    place, size = {tuple(counts.values()): index for index, counts in enumerate(states)}, len(states)
    # The last column feeds the start, so the exponential's holds the time spent in each state.
    matrix = np.zeros((size + 1, size + 1))
    matrix[0, size] = 1
    for source, counts in enumerate(states):
        for rate, after in brute.jumps(chain, counts) if brute.is_live(chain, counts) else ():
            matrix[source, source] -= rate
            if (key := tuple(after.values())) in place:
                matrix[place[key], source] += rate
    masses = linalg.expm(matrix)[:size, size if accumulated else 0]
    for counts, mass in zip(states, masses.tolist(), strict=True):
        if mass > 1e-9 and (not accumulated or brute.is_live(chain, counts)):
            low, high = moments.price(expectation, horizon, mass * 1.001)
            assert low <= mass * oracle.evaluate(expectation.formula, counts) <= high
