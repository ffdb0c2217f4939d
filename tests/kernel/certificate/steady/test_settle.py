"""The limit in time, from cycles that are not all followed."""

from fractions import Fraction

import numpy as np
import oracle
import pytest
from loosening import narrowing_roundings
from steady_by_hand import BUDGET, X, counts, encloses, falling, graph_of, hops, leg, listing, proved, walk
from timed_oracle import formula

from sbmlbound.kernel.certificate.fsp.floats.balls import SMALLEST
from sbmlbound.kernel.certificate.fsp.remainder import Remainder
from sbmlbound.kernel.certificate.masses.steady.ending import Ending
from sbmlbound.kernel.certificate.masses.steady.occupation import read_occupier
from sbmlbound.kernel.certificate.masses.steady.settle import Cycles
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import Expectation

MEAN = Expectation(formula("X"), "final")
WITHIN_THE_COUNT = {0: Ending(Remainder(("X",), X), False, False)}
# A turn spends the times 1, 1 and 13 at these counts.
RING = hops(3, {(3, 8): 1, (8, 13): 1, (13, 3): "1 / 13"})


def cycles(chain, states, anchors):
    graph = graph_of(Problem(chain, FALSE), states)
    return Cycles(graph, graph.places(counts(anchors)), read_occupier({}, BUDGET))


def limit_of_the_ring(endings):
    return cycles(RING, [3, 8], [3]).limit(counts([3]), (np.ones(1), np.ones(1)), 0.0, endings)


@pytest.mark.parametrize("wait", [X, Polynomial.constant(13)])
def test_the_time_after_an_escape_lengthens_a_cycle_and_is_lost(wait):
    limit = limit_of_the_ring({0: Ending(Remainder(("X",), wait), False, False)})
    assert encloses(limit.bounds, [Fraction(1, 15)] * 2)
    assert (limit.bounds[0] > 0.04).all()
    assert limit.lost >= Fraction(13, 15)
    assert not limit.strays


def test_a_class_with_escapes_and_no_ending_is_lost():
    limit = limit_of_the_ring({})
    assert limit.lost >= 1
    assert limit.strays


def test_every_rounding_points_outward():
    assert not narrowing_roundings(lambda: list(zip(*limit_of_the_ring(WITHIN_THE_COUNT).bounds, strict=True)))


def test_a_faint_jump_costs_the_way_back_from_where_it_lands():
    rate = Fraction(SMALLEST) / 2
    chain = hops(0, {(0, 1): 1, (1, 0): 1, (1, 10**6): f"{float(rate)!r}"})
    assert cycles(chain, [0, 1], [0]).overtime(WITHIN_THE_COUNT)[0] >= rate * 10**6 * 0.99


@pytest.mark.parametrize(
    ("rates", "anchors"),
    [({(0, 1): 1}, [0]), ({(0, 1): 1}, [1, 1]), ({(0, 1): 1}, [5]), ({(0, 1): "1e400"}, [0])],
    ids=["left for good", "twice", "not listed", "no usable rate"],
)
def test_what_cannot_be_an_anchor(rates, anchors):
    with pytest.raises(ProofError, match="an anchor"):
        cycles(hops(0, rates), [0, 1], anchors)


def test_each_class_counts_by_its_chance():
    chain = hops(2, {(2, 0): 1, (0, 1): 1, (1, 0): 3, (2, 3): 3, (3, 4): 1, (4, 5): 1})
    low, high = proved(Problem(chain, FALSE), leg("settle", listing(range(6)), anchors=walk([0, 5])), [MEAN])[MEAN]
    assert high - 1e-9 < low <= 1 / 16 + 15 / 4 <= high


def test_an_ending_with_a_trap_does_not_lead_to_its_anchor():
    last = leg("settle", listing(range(3)), anchors=walk([0]), ending=falling(cap=2))
    chain = oracle.network({"X": 1}, ({"X": -1}, "(X - 2)^2"), ({"X": 1}, "if(X == 1, 1, 0)"))
    with pytest.raises(ProofError, match="one anchor"):
        proved(Problem(chain, FALSE), last, [MEAN])


def test_mass_that_vanishes_may_still_carry_a_mean():
    """Every path dies out, but Q X² = 1 until then, so the mean of X² tends to 2."""
    chain = oracle.network({"X": 1}, ({"X": 1}, "X"), ({"X": -1}, "X + 1"))
    gone, square = (Expectation(formula(text), "final") for text in ("X == 0", "X^2"))
    ending = falling(cap=1)
    found = proved(Problem(chain, FALSE), leg("settle", listing([0]), anchors=walk([0]), ending=ending), [gone, square])
    assert found == {gone: (1, 1)}


@pytest.mark.parametrize(
    ("conditions", "kind"),
    [((formula("X == 8"),), "final"), ((FALSE, formula("X == 8")), "final"), ((FALSE,), "accumulated")],
)
def test_a_limit_is_of_a_chain_that_never_stops(conditions, kind):
    last = leg("settle", listing([3, 8, 13]), anchors=walk([3]))
    with pytest.raises(ProofError, match="takes no target"):
        proved(Problem(RING, *conditions), last, [Expectation(formula("X"), kind)])
