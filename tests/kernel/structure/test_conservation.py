import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlbound.bounds.structure.modes import gene_states
from sbmlbound.kernel.structure.conservation import conservation_laws, falling_sums

NAMES = "ABCDEF"
changes = st.lists(st.dictionaries(st.sampled_from(NAMES), st.sampled_from([-2, -1, 1, 3]), min_size=1), max_size=6)


@given(changes)
def test_laws_are_a_basis_and_falling_sums_never_rise(rows):
    network = oracle.network(dict.fromkeys(NAMES, 1), *((change, "1") for change in rows))
    matrix = np.array([*network.stoichiometry, [0] * 6])
    laws = np.array([*conservation_laws(network), [0] * 6])
    assert not (matrix @ laws.T).any()
    assert len(laws) - 1 == np.linalg.matrix_rank(laws) == 6 - np.linalg.matrix_rank(matrix)
    for weights in falling_sums(network, added=range(6), subtracted=[0]):
        assert (matrix @ weights <= 0).all() and min(weights[1:]) >= 0


def test_an_enzyme_has_two_nonnegative_laws():
    network = oracle.network(
        {"S": 30, "E": 10, "C": 0, "P": 0}, ({"S": -1, "E": -1, "C": 1}, "S * E"), ({"C": -1, "E": 1, "P": 1}, "C")
    )
    assert conservation_laws(network) == ((1, 0, 1, 1), (0, 1, 1, 0))


def switch(a, b):
    return ({a: -1, b: 1}, a), ({a: 1, b: -1}, b)


EXPRESSION = ({"P": 1}, "A"), ({"P": -1}, "P")


@pytest.mark.parametrize(
    ("initial", "reactions", "expected"),
    [
        ({"A": 0, "B": 1}, switch("A", "B"), "AB"),
        ({"A": 1, "B": 1}, switch("A", "B"), "AB"),
        ({"A": 0, "B": 50}, switch("A", "B"), ""),
        ({"A": 0, "B": 0, "C": 0, "D": 1}, [*switch("A", "B"), *switch("B", "C"), *switch("C", "D")], "ABCD"),
        ({"A": 0}, [({"A": 1}, "2 * (1 - A)"), ({"A": -1}, "A")], "A"),
        ({"A": 0}, [({"A": 1}, "2 * P - 2 * P * A + 1 - A"), ({"A": -1}, "A")], "A"),
        ({"A": 0}, [({"A": 1}, "2"), ({"A": -1}, "A")], ""),
        ({"A": 1}, [], ""),
        ({"A": 1}, [({"A": -1}, "A")], ""),
        ({"A": 0, "Empty": 1}, [({"Empty": 1, "A": -1}, "A"), ({"Empty": -1, "A": 1}, "3")], ""),
    ],
)
def test_gene_states(initial, reactions, expected):
    assert gene_states(oracle.network({**initial, "P": 0}, *reactions, *EXPRESSION)) == tuple(expected)
