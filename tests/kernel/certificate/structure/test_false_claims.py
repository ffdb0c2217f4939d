"""Claims made by hand, each of which only one condition of the check stands against."""

import pytest
from brute import jumps, points, problem

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.structure.check import check
from sbmlbound.kernel.certificate.structure.generator import Falls
from sbmlbound.kernel.certificate.structure.lyapunov import check_lyapunov
from sbmlbound.kernel.certificate.structure.uniform_bound import cannot_explode, live_cells
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.emptiness import QUOTIENT
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.kernel.model.expression import ONE, Count, call
from sbmlbound.kernel.model.network import Network, Reaction, Species
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.kernel.structure.moves import Moves

FREE = InvariantSet((), (None, None))


def test_a_species_cannot_pose_as_the_quotient_of_a_congruence():
    """The first firing arrives."""
    ids = (f"{QUOTIENT}0", "X")
    birth = Reaction("r", "", tuple((name, 1) for name in ids), ONE)
    network = Network(tuple(Species(name, name, 0) for name in ids), (birth,))
    envelope = {"invariants": [], "limits": [None, None]}
    proof = {"kind": "reach", "claim": "excluded", "envelope": envelope, "congruences": [[[1, 1], 2]]}
    with pytest.raises(ProofError):
        check(Context(Problem(network, call("eq", Count("X"), ONE))), proof)


def test_a_path_must_not_end_below_its_closed_set():
    chain = problem("X == 2", {"X": 0}, ({"X": 1}, "1"))
    envelope = {"invariants": [], "limits": [None]}
    proof = {"kind": "reach", "claim": "dead_end", "envelope": envelope, "box": [[3, None]], "path": []}
    with pytest.raises(ProofError, match="outside the closed set"):
        check(Context(chain), proof)


@pytest.mark.parametrize(
    ("limits", "caps", "weighted", "fault"),
    [
        ((None, None), [0, 0], "X", "no weight"),
        ((None, 5), [0, 2], "X", "not its limit"),
        ((None, 5), [0, 5], "XZ", "known species"),
    ],
)
def test_a_lyapunov_function_must_fit_its_invariant_set(limits, caps, weighted, fault):
    chain = problem("X <= 0", {"X": 1, "Y": 0}, ({"X": -1}, "1"))
    data = {"caps": caps, "linear": [[{name: 1}, 1, 1] for name in weighted], "quadratic": None}
    with pytest.raises(ProofError, match=fault):
        check_lyapunov(chain, InvariantSet((), limits), data, Budget())


@pytest.mark.parametrize("slope", [1, -1])
def test_a_function_falls_just_as_fast_as_its_generator_says(slope):
    moves = Moves(problem("X >= 50", {"X": 0}, ({"X": 1}, "3")))
    claims = [Falls(moves, Polynomial.linear({"X": slope}), Polynomial.constant(3 * slope - less)) for less in (0, 1)]
    assert [claim({"X": (2, 9)}) is None for claim in claims] == [True, False]


def test_a_species_with_no_weight_may_explode():
    chain = problem("X >= 5", {"X": 0, "Y": 1}, ({"X": 1}, "1"), ({"Y": 1}, "Y^2"))
    assert not cannot_explode(Moves(chain), FREE, (1, 0), Budget())


def test_each_firing_from_a_cell_of_a_table_leads_to_one_of_its_destinations():
    chain, top = problem("Y >= 1", {"X": 0, "Y": 0}, ({"X": 2}, "1"), ({"X": -2}, "3")), 5
    cells = dict(live_cells(Moves(chain), InvariantSet((), (9, 0)), {"X": top}, Budget()))
    for counts in points({"X": (0, 9), "Y": (0, 0)}):
        for rate, after in jumps(chain, counts):
            [jump] = (each for each in cells[(min(counts["X"], top),)] if each.fastest == rate)
            assert (min(after["X"], top),) in jump.destinations
