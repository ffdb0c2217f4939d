from dataclasses import replace

import brute
import numpy as np
import oracle
import pytest
from brute import problem
from hypothesis import given, settings

from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.bounds.structure.uniform_bound import find_uniform_bound
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.structure.uniform_bound import check_uniform_bound
from sbmlbound.kernel.errors import ProofError

BUDGET = Budget()
# Y only grows, so no Lyapunov function exists. At worst Y is 0, and ten births take 5 on average.
GROWING = problem("X >= 10", {"X": 0, "Y": 0}, ({"X": 1}, "2 + Y"), ({"Y": 1}, "1"))


def checked_wait(chain):
    invariant_set = find_invariant_set(chain)
    data = find_uniform_bound(chain, invariant_set, BUDGET)
    return None if data is None else check_uniform_bound(chain, invariant_set, data, BUDGET)


def test_the_bound_is_close_to_the_worst_case():
    assert 5 <= checked_wait(GROWING) <= 6
    both = problem("X >= 1 and Y >= 1", {"X": 0, "Y": 0}, ({"X": 1}, "1"), ({"Y": 1}, "1"))
    assert 1.5 <= checked_wait(both) <= 1.8


def test_a_gene_that_an_endless_species_switches_on():
    chain = problem(
        "R >= 30",
        {"A": 0, "On": 0, "Off": 1, "R": 0},
        ({"A": 1}, "1"),
        ({"Off": -1, "On": 1}, "A * Off"),
        ({"Off": 1, "On": -1}, "On"),
        ({"R": 1}, "Off + 50 * On"),
        ({"R": -1}, "R"),
    )
    # With the gene off for ever, the step from n to n + 1 takes t(n) = 1 + n t(n − 1).
    steps = [1]
    for count in range(1, 30):
        steps.append(1 + count * steps[-1])
    assert sum(steps) <= checked_wait(chain) <= 1.2 * sum(steps)


@pytest.mark.parametrize(
    "chain",
    [
        problem("X >= 10", {"X": 0, "Y": 2}, ({"X": 1}, "1 + 1 / Y"), ({"Y": 1}, "Y * (Y - 1)")),
        problem("X >= 10", {"X": 0, "Y": 0}, ({"X": 1}, "1 / (1 + Y^2)"), ({"Y": 1}, "1")),
        problem("X >= 10", {"X": 0, "Y": 0}, ({"X": 1}, "1"), ({"X": -1}, "X * Y"), ({"Y": 1}, "1")),
        problem("X <= 0", {"X": 3}, ({"X": 1}, "1"), ({"X": -1}, "1")),
    ],
)
def test_a_chain_that_may_explode_or_never_arrive_has_no_bound(chain):
    assert checked_wait(chain) is None


@settings(max_examples=80)
@given(brute.problems(decay=True))
def test_no_state_waits_longer(chain):
    if not brute.is_live(chain, chain.network.initial) or (bound := checked_wait(chain)) is None:
        return
    # Paths that leave the first few states count as stopped, which only shortens the wait.
    states = [counts for counts in brute.reachable(chain, most=80) if brute.is_live(chain, counts)]
    matrix = np.zeros((len(states), len(states)))
    for row, counts in enumerate(states):
        for rate, after in brute.jumps(chain, counts):
            matrix[row, row] += rate
            if after in states:
                matrix[row, states.index(after)] -= rate
    assert np.linalg.solve(matrix, np.ones(len(states))).max() <= bound


def test_altered_and_malformed_data_is_rejected():
    invariant_set = find_invariant_set(GROWING)
    good = {"tops": [10, 0], "values": list(range(10, -1, -1)), "scale": 2, "growth": [0, 1]}
    assert check_uniform_bound(GROWING, invariant_set, good, BUDGET) == 5
    altered = [{"scale": 3}, {"values": [9, *good["values"][1:]]}, {"growth": [1, 0]}, {"tops": [9, 0]}]
    for data in (*brute.malformed(good), *(good | change for change in altered)):
        with pytest.raises(ProofError):
            check_uniform_bound(GROWING, invariant_set, data, BUDGET)
    explosive = oracle.network({"X": 0, "Y": 0}, ({"X": 1}, "2 + Y"), ({"Y": 1}, "1 + Y^2"))
    with pytest.raises(ProofError, match="explode"):
        check_uniform_bound(replace(GROWING, network=explosive), invariant_set, good, BUDGET)
