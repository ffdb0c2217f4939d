"""Bounds on masses and on times, against exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from loosening import narrowing_roundings
from phases_by_hand import CRUMB
from steady_by_hand import BUDGET, counts, encloses
from tiny_chain import DECAY, EVERY_EXIT, exact, ladder

from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET, Projection
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.masses.measure import Masses
from sbmlbound.kernel.certificate.masses.steady.occupation import (
    Measure,
    add_up,
    enclose_by_residual,
    gather,
    imbalance,
    outward,
    product,
    read_occupier,
    reciprocal,
    total,
)
from sbmlbound.kernel.errors import ProofError

VALUES = np.array([0.1, 1 / 3, 7.0])
ERROR = 0.1
SHRINK = 1 - Fraction(ERROR)
# Each addition rounds down in the first, and up in the second.
SUMS = [np.array([1.0] + [crumb] * 200) for crumb in (CRUMB, CRUMB * 1.1)]


@pytest.mark.parametrize("factor", [SHRINK, 1 / SHRINK])
def test_a_declared_error_may_really_be_there(factor):
    same = VALUES, VALUES
    assert encloses(outward(same, ERROR), exact(VALUES) * factor)
    assert encloses(product(same, same, ERROR), exact(VALUES) ** 2 * factor)
    assert encloses(reciprocal(same), 1 / exact(VALUES))


def test_no_mass_stays_exactly_none():
    none, some = (np.zeros(3),) * 2, (VALUES, VALUES)
    assert not np.any([outward(none, ERROR), product(none, some), product(some, none)])


@pytest.mark.parametrize("terms", SUMS)
def test_sums_whose_roundings_all_go_one_way(terms):
    true = exact(terms).sum()
    assert encloses(total((terms, terms)), true)
    assert encloses(gather(np.zeros(len(terms), dtype=np.int64), (terms, terms), 1), true)
    assert Fraction(add_up(*terms)) >= true


@pytest.mark.parametrize(("error", "slack"), [(ERROR, 0.0), (0.0, 0.05), (ERROR, 0.05)])
def test_any_one_state_may_have_all_the_error_and_slack(error, slack):
    bounds = Measure.of(Masses(counts([0, 1, 2]), VALUES, error, slack)).bounds
    shrink = 1 - Fraction(error)
    assert encloses(bounds, exact(VALUES) * shrink - Fraction(slack) / shrink)
    assert encloses(bounds, (exact(VALUES) + Fraction(slack)) / shrink)


def test_the_error_and_slack_of_masses_cover_the_upper_bounds():
    for high in (VALUES * 1.5, VALUES * [1.00001, 1, 1], VALUES * (1 + 1e-9)):
        masses = Measure(counts([0, 1, 2]), (VALUES, high)).masses()
        excess = exact(high) - exact(masses.weights) / (1 - Fraction(masses.error))
        assert np.maximum(excess, 0).sum() <= Fraction(masses.slack)


def projection_of(successors, rates):
    successors, states = np.array(successors, dtype=np.int32), counts(range(len(rates[0])))
    return Projection(states, counts([0]), successors, np.array(rates), 0.0, 0, states[:, :0], None)


def holds_imbalance(projection, times, start, true_rates=None):
    rates = exact(projection.rates if true_rates is None else true_rates)
    flows = rates * exact(times)
    true = exact(start) - flows.sum(axis=0)
    for end, flow in zip(projection.successors.ravel(), flows.ravel(), strict=True):
        if end >= 0:
            true[end] += flow
    values, errors = imbalance(projection, times, start)
    return (abs(exact(values) - true) <= exact(errors)).all()


@pytest.mark.parametrize("scale", [1.0, 1e-160])
def test_the_imbalance_of_states_that_nothing_enters(scale):
    rates, times, start = np.random.default_rng(0).random((3, 300))
    projection = projection_of([[TARGET] * 300], [(1 + rates) * scale])
    for size in (0.0, 1e-3, 1e6):
        assert holds_imbalance(projection, -times * scale, start * size)


@pytest.mark.parametrize("terms", SUMS)
def test_the_imbalance_of_a_state_that_many_enter(terms):
    projection = projection_of([[TARGET] + [0] * len(terms)], [[1.0, *terms]])
    assert holds_imbalance(projection, np.array([0.0] + [1.0] * len(terms)), np.zeros(projection.size))


def test_the_imbalance_with_rates_that_are_misread():
    assert holds_imbalance(EVERY_EXIT.misread(1e-3, 1), VALUES, VALUES, EVERY_EXIT.projection.rates)


def test_a_vector_has_an_entry_for_each_state():
    with pytest.raises(ProofError, match="one entry"):
        imbalance(EVERY_EXIT.projection, np.ones(1), VALUES)


def enclosed(projection, times, scale, low, high=None):
    witness = {"times": np.array(times, dtype=float), "scale": np.array(scale, dtype=float)}
    return enclose_by_residual(projection, witness, (low, low if high is None else high))


@pytest.mark.parametrize("factor", [0.5, 1.0, 1.5])
def test_wrong_times_are_enclosed_for_each_start_within_its_bounds(factor):
    least, most = (exact(start) @ EVERY_EXIT.times for start in (VALUES, VALUES * 1.25))
    bounds = enclosed(EVERY_EXIT.projection, least * factor, least, VALUES, VALUES * 1.25)
    assert encloses(bounds, least)
    assert encloses(bounds, most)
    assert (bounds[1] < 2.5 * least).all()


@pytest.mark.parametrize("times", [0.0, 1.0, 1.005])
def test_times_are_enclosed_though_a_rate_is_misread(times):
    """The true rate is 1, so the true time is too."""
    projection = replace(DECAY.projection, rates=np.array([[1.005]]), error=0.005)
    assert encloses(enclosed(projection, [times / 1.005], [1], np.ones(1)), 1)


@pytest.mark.parametrize("side", [1, -1])
def test_a_scale_falls_only_by_what_the_errors_of_the_rates_leave(side):
    chain, start = ladder(3), np.ones(3)
    misread = chain.misread(1e-3, side)
    scale = read_occupier({}, BUDGET)(misread, "time 1", (start, start))[0]
    assert encloses(enclosed(misread, np.zeros(3), scale, start), chain.times.sum(axis=0))


def test_a_scale_that_does_not_fall_is_refused():
    with pytest.raises(PrecisionError, match="does not fall"):
        enclosed(DECAY.projection, [1], [0], np.ones(1))


def test_every_rounding_points_outward():
    def prove():
        same, states = (VALUES, VALUES), counts([0, 1, 2])
        found = [
            product(same, same),
            Measure.of(Masses(states, VALUES, 1e-9, 0.05)).bounds,
            *(enclosed(DECAY.projection, [times], [1], np.ones(1)) for times in (0.75, 1.25)),
        ]
        slack = Measure(states, (VALUES, VALUES * 1.5)).masses().slack
        return [(0.0, slack), *(pair for bounds in found for pair in zip(*bounds, strict=True))]

    assert not narrowing_roundings(prove)
