"""Paths and traps, against firing one reaction at a time."""

import itertools

import pytest
from brute import problem

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.structure import paths
from sbmlbound.kernel.certificate.structure.paths import can_repeat, fired, is_trapped


def test_a_block_repeats_only_while_its_molecules_last():
    """The rates do not vanish, so only the counts can block."""
    chain, budget = problem("X >= 50", {"X": 0}, ({"X": -2}, "1"), ({"X": 1}, "1")), Budget()
    block = chain.network.reactions
    for start, times in itertools.product(range(6), range(1, 6)):
        assert can_repeat(chain, {"X": start}, block, times, budget) == (start > times)
        assert can_repeat(chain, {"X": start}, block[:1], times, budget) == (start >= 2 * times)
        assert fired({"X": start}, block, times) == {"X": start - times}


@pytest.mark.parametrize(("until", "rate"), [("X == 4", "1"), ("X >= 50", "(X - 4)^2")])
def test_a_path_does_not_pass_a_state_in_its_middle_where_it_would_end(until, rate):
    chain = problem(until, {"X": 0}, ({"X": 1}, rate))
    repeats = [can_repeat(chain, {"X": 0}, chain.network.reactions, times, Budget()) for times in (4, 9)]
    assert repeats == [True, False]


def test_a_rate_of_zero_is_found_without_the_quick_look_at_the_first_and_last_round(monkeypatch):
    monkeypatch.setattr(paths, "enclose", lambda *_: (1, 1))
    chain = problem("X >= 50", {"X": 0}, ({"X": 1}, "(X - 4)^2"))
    assert not can_repeat(chain, {"X": 0}, chain.network.reactions, 9, Budget())


def test_a_firing_that_takes_the_last_molecule_leads_out_of_a_trap():
    chain = problem("X <= 0", {"X": 2}, ({"X": -2}, "1"))
    assert [is_trapped(chain, {"X": count}, 10, Budget()) for count in (2, 3)] == [False, True]
