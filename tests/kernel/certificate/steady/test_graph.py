"""The jumps between listed states, where a firing and its events are one jump."""

from fractions import Fraction

import pytest
from phases_by_hand import is_within, problem_of
from steady_by_hand import counts, graph_of, hops

from sbmlbound.kernel.certificate.fsp.chain.projection import DEAD, ESCAPE, NOWHERE, TARGET
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.masses.steady.graph import Stopped, UnsettledError, last_phase, locate
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

IDLE = [("X >= 999", {"X": "0"})]


def test_an_event_with_a_delay_has_no_last_phase():
    problem = problem_of({"X": 0}, [({"X": 1}, "1")], events=[("X >= 3", {"X": "0"}, {"delay": "1"})])
    with pytest.raises(UnsettledError, match="delay"):
        last_phase(problem.network)


def test_a_state_is_found_only_where_it_stands():
    assert locate(counts([5, 9, 0, 3]), counts([3, 7, 5])).tolist() == [2, -1, -1, 0]


def test_a_listed_state_is_not_missed_for_one_with_the_same_key():
    # Y spans 2⁴⁰ + 1 counts, so the second state's key is 2⁶⁴, which wraps to that of the first.
    states = counts([0, 2**24 - 1, 0, 2**23 + 1], [0, 2**40 - 2**24 + 1, 2**40, 0])
    with pytest.raises(PrecisionError, match="too far apart"):
        locate(states, states)


def test_each_jump_has_its_end_and_its_rate():
    reactions = [({"X": 1}, "2"), ({"X": -1}, "X"), ({"X": 7}, "5")]
    problem = problem_of({"X": 1}, reactions, events=[("X == 3", {"X": "1"})], until="X == 9", before="X == 0")
    graph = graph_of(problem, [1, 2])
    rows, sources = (graph.successors != NOWHERE).nonzero()
    found = sources, graph.after(rows, sources)[0], graph.successors[rows, sources], graph.rates[rows, sources]
    expected = {(0, 2, 1, 2), (0, 0, DEAD, 1), (0, 8, ESCAPE, 5), (1, 1, 0, 4), (1, 9, TARGET, 5)}
    assert set(zip(*found, strict=True)) == expected


def test_a_jump_too_faint_to_weigh_is_no_arrival():
    """Its weight is only an upper bound."""
    event = "X == 1", {"X": ("1 + 8 * drawn", "binomial", "1", "1e-80")}
    stopped = Stopped(
        graph := graph_of(problem_of({"X": 0}, [({"X": 1}, "1e-80")], events=[event]), [0]), graph.flags(counts(0))
    )
    assert stopped.projection.has(ESCAPE)
    assert stopped.projection.exits[TARGET].sum() <= 2e-160


def test_the_error_covers_rates_that_cancel():
    graph = graph_of(problem_of({"X": 1}, [({"X": 1}, "1.03 * X - X")], events=IDLE), range(1, 9))
    assert all(is_within(rate, Fraction(3 * x, 100), graph.error) for x, rate in enumerate(graph.rates[0], 1))


def test_the_error_covers_many_rates_that_are_lost_in_a_sum():
    graph = graph_of(problem_of({"X": 1}, [({"X": 1}, "1"), *[({"X": 1}, "1e-16")] * 30], events=IDLE), [1])
    assert is_within(graph.rates[0, 0], 1 + Fraction(30, 10**16), graph.error)


def test_closed_classes_are_dead_ends_and_unlisted_states_are_escapes():
    rates = {(2, 1): 1, (1, 0): 1, (0, 1): 1, (2, 3): 2, (2, 4): 4, (4, 5): 1}
    graph = graph_of(Problem(hops(2, rates), FALSE), range(5))
    stopped = Stopped(graph, graph.flags(counts(2)))
    assert stopped.places[:5].tolist() == [DEAD, DEAD, 0, DEAD, 1]
    assert stopped.classes[0] == stopped.classes[1] != stopped.classes[3]
    assert [stopped.projection.exits[kind].tolist() for kind in (DEAD, ESCAPE)] == [[3, 0], [0, 1]]
    assert stopped.jumps_into(ESCAPE)[2].tolist() == [[5]]
