"""What is concluded from linear systems, against closed forms."""

from fractions import Fraction

import numpy as np
import oracle
import pytest
from loosening import narrowing_roundings
from scipy.special import gammainc
from tiny_chain import BUDGET, DECAY, EVERY_EXIT, MEASURES, TinyChain, exact, holds, ladder

from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, TARGET, project
from sbmlbound.kernel.certificate.fsp.methods import solves
from sbmlbound.kernel.certificate.fsp.methods.elimination import Elimination

HORIZONS = [Fraction(text) for text in ("0.1", "1", "2", "2.73", "6", "20")]


@pytest.mark.parametrize("spread", [False, True])
@pytest.mark.parametrize("chain", [DECAY, EVERY_EXIT, ladder(3, up=4)])
def test_every_measure_is_held_at_horizons_short_and_long(chain, spread):
    solver = Elimination(chain.projection, BUDGET)
    chain.check(solves.estimates(chain.projection, solver, MEASURES, HORIZONS, (None, None), spread))


def test_paths_that_bunch_just_after_the_horizon_are_cut_off_in_full():
    """Jumps come at the rate 400. Each of the first 750 is the last with a chance of 1/400, or 400 more follow."""
    network = oracle.network(
        {"X": 0, "Y": 0}, ({"X": 1}, "400 - min(1, max(0, 750 - X))"), ({"Y": 1}, "min(1, max(0, 750 - X))")
    )
    problem = oracle.question(network, "mfpt", "X >= 1150 or Y >= 1").problem
    projection = project(problem, np.array([range(1150), [0] * 1150]), [0, 1], (), BUDGET)
    solver = Elimination(projection, BUDGET)
    [found] = solves.estimates(projection, solver, ["arrived_mean"], [Fraction("2.73")], (None, None))
    jumps = np.append(np.arange(1, 751), 1150)
    chances = (399 / 400) ** np.arange(751) * np.append(np.full(750, 1 / 400), 1)
    assert found.lower <= (chances * jumps / 400 * gammainc(jumps + 1, 400 * 2.73)).sum() <= found.upper


def test_the_time_after_an_escape_is_paid_for():
    listed = TinyChain({(0, TARGET): 1, (0, ESCAPE): 2})
    whole = TinyChain({(0, TARGET): 1, (0, 1): 2, (1, TARGET): Fraction(1, 5)})
    mean, square = whole.times.sum(axis=1), 2 * (whole.times @ whole.times).sum(axis=1)
    after, solver = (mean[1], square[1]), Elimination(listed.projection, BUDGET)
    found = solves.estimates(listed.projection, solver, MEASURES[1:], [None], after, returning=(Fraction(1), after))
    for each, true in zip(found, [mean[0], square[0]] * 2, strict=True):
        assert true <= each.fact.upper <= true + 1e-9


class Sharp:
    """Solves the true chain, and leaves no room for any error in the reward."""

    def __init__(self, chain):
        self.times = chain.times

    def enclose(self, name, reward):
        values = (self.times @ exact(reward)).astype(float)
        return np.nextafter(values, 0), np.nextafter(values, np.inf)


@pytest.mark.parametrize("side", [1, -1])
def test_a_chance_allows_for_the_error_in_the_rates_of_exit(side):
    known = solves.Expectations(EVERY_EXIT.misread(1e-3, side), Sharp(EVERY_EXIT))
    assert holds(known.arrival, EVERY_EXIT.times @ EVERY_EXIT.generator[:, TARGET])


def test_roundings_point_outward():
    def prove():
        known = solves.Expectations(EVERY_EXIT.projection, Sharp(EVERY_EXIT))
        return [(low[0], high[0]) for low, high in (known.square, known.arrival)]

    assert narrowing_roundings(prove) == []
