"""Rates that the SDP encloses: Hill exponents, exp, kinks and several denominators."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import holds, network, question, value

from sbmlbound.answers.outcome import answer
from sbmlbound.bounds.sdp import fitting, plan, rates, refinement
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.errors import OptionError
from sbmlbound.runtime.settings import Settings

# Births mostly outrun deaths. Rare targets would give intervals too wide to test anything.
BIRTHS = ["90 / (1 + (X / 25)^4.04)", "80 * exp(-X / 30)", "30 + 40 * X^2.5 / (900 + X^2.5)", "min(60, 40 + X)"]
DEATHS = ["X", "X^1.3 / 3", "4 * X^0.5", "30 * X / (9 + X)", "X * ln(2 + X) / 4", "X^3 / (50 + X^2)"]
LOSSES = [None, "exp(X / 20)", "X^4 / (9000 + X^4)", "X * (X - 1) / (30 + X^1.5)"]
BINDINGS = ["Z * X^1.7 / (40 + X^1.7)", "(X * Z)^0.5", "X * Z / (1 + X^1.5 + Z^2.5)", "X * Z / (3 + X + Z)"]


@st.composite
def questions(draw):
    initial = {"X": draw(st.integers(2, 12))}
    reactions = [({"X": draw(st.integers(1, 2))}, draw(st.sampled_from(BIRTHS)))]
    reactions.append(({"X": -1}, draw(st.sampled_from(DEATHS))))
    if loss := draw(st.sampled_from(LOSSES)):
        reactions.append(({"X": -2}, loss))
    high = draw(st.integers(14, 30))
    until, horizons = f"X >= {high}", [None, 0.3, 1]
    if total := draw(st.sampled_from([0, 0, 2, 7])):
        initial |= {"Y": 0, "Z": total}
        reactions += [({"X": -1, "Z": -1, "Y": 1}, draw(st.sampled_from(BINDINGS))), ({"Y": -1, "Z": 1}, "Y")]
        until = draw(st.sampled_from([until, f"X + Y >= {high}"]))
        horizons = [None]
    quantity, horizon = draw(st.sampled_from(["mfpt", "probability", "variance"])), draw(st.sampled_from(horizons))
    before = "X <= 1" if quantity == "probability" else None
    return question(network(initial, *reactions), quantity, until, horizon, before)


def bound(asked, **options):
    return answer(asked, Settings(method="sdp", cores=1, **options))


def check_against_enumeration(asked, order):
    outcome = bound(asked, order=order)
    assert holds(outcome.intervals[0], value(asked), slack=1e-7)
    stored = Certificate(asked, outcome.intervals, outcome.proofs).to_json()
    assert Certificate.from_json(stored).check() == outcome.intervals


@settings(max_examples=12)
@given(questions(), st.integers(2, 3))
def test_one_relaxation_holds_the_enumerated_value(asked, order):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "SINGLE_SECONDS", 0.3)
        check_against_enumeration(asked, order)


def fit_crudely(patch, negligible):
    """Straight lines in place of every rate that is no polynomial, with no cuts to help them."""
    exact = fitting._fit
    patch.setattr(fitting, "_fit", lambda factor, extent, degree: exact(factor, extent, min(1, degree)))
    patch.setattr(fitting, "tolerance", lambda order: math.inf)
    patch.setattr(fitting, "NEGLIGIBLE", negligible)
    patch.setattr(rates, "DEGREE_BESIDE_ENCLOSURES", 0)
    patch.setattr(rates, "_is_costly", lambda *_: True)
    patch.setattr(plan, "_even_cuts", lambda *_: [])
    patch.setattr(refinement, "as_completed", lambda tasks, *_: enumerate(task() for task in tasks))


@settings(max_examples=20)
@given(questions(), st.sampled_from([fitting.NEGLIGIBLE, 0.03]))
def test_a_degree_that_is_far_too_low_costs_only_width(asked, negligible):
    with pytest.MonkeyPatch.context() as patch:
        fit_crudely(patch, negligible)
        check_against_enumeration(asked, order=3)


@pytest.mark.parametrize("negligible", [fitting.NEGLIGIBLE, 10.0], ids=["corners", "charge"])
def test_the_remainder_is_what_keeps_a_crude_fit_true(negligible, monkeypatch):
    """A pure birth, whose V is smooth. So nearly all of the width is owed to the straight line."""
    fit_crudely(monkeypatch, negligible)
    [interval] = bound(question(network({"X": 0}, ({"X": 1}, "exp(X / 2000)")), "mfpt", "X >= 1000"), order=4).intervals
    assert holds(interval, math.fsum(math.exp(-n / 2000) for n in range(1000)))
    assert 0.01 < 1 - interval.lower / interval.upper < 0.3


def climb(birth, death, top):
    """The mean time from 0 to `top` of a birth and death chain, one step up at a time."""
    total = step = 0.0
    for count in range(top):
        step = (1 + death(count) * step) / birth(count)
        total += step
    return total


def test_a_hill_exponent_and_a_singular_end_with_many_molecules():
    chain = network({"X": 0}, ({"X": 1}, "300000 / (1 + (X / 100000)^4.04)"), ({"X": -1}, "100 * X^0.5"))
    outcome = bound(question(chain, "mfpt", "X >= 150000"))
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], climb(lambda n: 3e5 / (1 + (n / 1e5) ** 4.04), lambda n: 100 * n**0.5, 150000))


def test_a_billion_molecules():
    """The waits are a geometric series."""
    outcome = bound(question(network({"X": 0}, ({"X": 1}, "exp(-X / 3e8)")), "mfpt", "X >= 1e9"), rtol=1e-3)
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], math.expm1(1e9 / 3e8) / math.expm1(1 / 3e8))


@pytest.mark.parametrize(
    "asked",
    [
        question(network({"X": 25}, ({"X": 1}, "9 * exp(-X / 30)"), ({"X": -1}, "2 * X^0.5")), "mfpt", "X <= 6"),
        question(network({"X": 25}, ({"X": 1}, "9 / (1 + X^0.3)"), ({"X": -1}, "X^1.2 / 5")), "variance", "X <= 6"),
        question(network({"X": 4}, ({"X": 1}, "1.2 * X^0.7"), ({"X": -1}, "X^0.6")), "probability", "X >= 60"),
        question(network({"X": 0}, ({"X": 1}, "2^0.5")), "mfpt", "X >= 60"),
    ],
    ids=["no cap", "no cap, second moment", "a trap", "a constant"],
)
def test_the_arguments_from_structure_take_such_rates_too(asked):
    outcome = bound(asked)
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], value(asked, cap=150))


@pytest.mark.parametrize(("horizon", "enclosed"), [(None, []), (1, ["r0", "r2"])])
def test_several_high_denominators_are_enclosed_from_three_axes_on(horizon, enclosed):
    chain = network(
        {"X": 0, "Y": 0},
        ({"X": 1}, "30 / (1 + (Y / 20)^4)"),
        ({"X": -1}, "X"),
        ({"Y": 1}, "10 / (1 + (X / 30)^4)"),
        ({"Y": -1}, "Y"),
    )
    asked = question(chain, "mfpt", "X >= 15", horizon)
    outcome = bound(asked, order=2)
    assert holds(outcome.intervals[0], value(asked, cap=30))
    assert outcome.proofs
    assert all(list(proof.get("enclosures", {})) == enclosed for proof in outcome.proofs)


@pytest.mark.parametrize("rate", ["ln(X)", "X^0.5 - 2", "1 + (30 - X)^0.5", "exp(1 / (X - 17))"])
def test_a_rate_that_may_be_negative_or_undefined_is_refused_with_the_way_out(rate):
    asked = question(network({"X": 9}, ({"X": 1}, "1"), ({"X": 2}, rate), ({"X": -1}, "1")), "mfpt", "X >= 50")
    with pytest.raises(OptionError, match=r"(?s)reaction 'r1'.*where X is.*--method states"):
        bound(asked)


def test_a_factor_of_five_abundant_species_is_refused_with_the_way_out():
    births = [({name: 1}, "100") for name in "BCDE"]
    chain = network(dict.fromkeys("ABCDE", 0), ({"A": 1}, "100 + (A + B + C + D + E)^0.5"), *births)
    with pytest.raises(OptionError, match=r"(?s)at most 4 abundant species.*reaction 'r0'.*--method states"):
        bound(question(chain, "mfpt", "A >= 100"))
