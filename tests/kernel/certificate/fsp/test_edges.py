"""Proofs written by hand, at the edges of each argument, against exact values with no slack."""

import math
from fractions import Fraction

import flint
import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.bounds.fsp.implicit import integrate
from sbmlbound.kernel.budget import Budget, OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.fsp.chain.projection import TARGET
from sbmlbound.kernel.certificate.fsp.check import projection_of
from sbmlbound.kernel.certificate.fsp.methods import solves
from sbmlbound.kernel.certificate.fsp.methods.pieces import flows_of
from sbmlbound.kernel.certificate.fsp.methods.uniformization import clock_rate
from sbmlbound.kernel.errors import ProofError

MEASURES = ["probability", "mean", "second_moment"]


def proof(size, horizon, **fields):
    """Lists the counts below `size`, of one species."""
    walk = {"moves": np.array([[0, 1]]), "repeats": np.array([1, size - 1])}
    states = {"axes": [0], **walk, "envelope": None, "dead_ends": []}
    return {"kind": "states", "measures": MEASURES, "horizons": [horizon], "states": states, "runaway": None, **fields}


def checker_of(chain, until, budget=None):
    return Checker(oracle.question(chain, "mfpt", until).problem, budget or Budget())


def test_a_condition_in_doubt_where_the_core_is_entered_is_no_arrival():
    """ln(e) > 1 is false, so X = 0 is a trap. Only a jump from beyond the cap leads there."""
    lyapunov = {"caps": [0], "linear": [[{"X": 1}, 1, 1]], "quadratic": None}
    remainder = {"envelope": {"invariants": [], "limits": [None]}, "drift": lyapunov, "axes": [0], "witnesses": None}
    stored = proof(6, None, method="solve", witnesses=None, remainder=remainder)
    chain = oracle.network({"X": 5}, ({"X": -1}, "X"))
    assert checker_of(chain, "X == 0 and ln(exp(X + 2)) > 1").check(stored).facts[1].upper == pytest.approx(137 / 60)
    with pytest.raises(ProofError, match="condition"):
        checker_of(chain, "X == 0 and ln(exp(X + 1)) > 1").check(stored)


@pytest.mark.parametrize("speed", ["1e20", "1e30", "1e60"])
def test_a_runaway_does_not_discount_what_is_unknown_of_a_rate(speed):
    """Half the time is spent at X = 1, so τ is exponential with mean 2, up to a relative 1 / speed."""
    fast = f"{speed} * exp(1)"
    chain = oracle.network({"X": 0}, ({"X": 1}, f"if(X == 0, {fast}, 1)"), ({"X": -1}, fast))
    runaway = {"envelope": {"invariants": [], "limits": [1]}, "weights": [1], "level": 3, "ratio": "1/2"}
    facts = checker_of(chain, "X == 2").check(proof(2, "2", method="exponential", bits=600, runaway=runaway)).facts
    for fact, true in zip(facts, (1 - 1 / math.e, 2 - 2 / math.e, 8 - 16 / math.e), strict=True):
        assert oracle.holds(fact, true, slack=1e-14)
        assert speed != "1e20" or fact.upper - fact.lower < 1e-14


def test_the_search_cannot_write_to_a_projection():
    checker = checker_of(oracle.network({"X": 0}, ({"X": 1}, "1")), "X >= 3")
    projection = projection_of(checker, proof(3, None)["states"])
    for array in (
        projection.counts,
        projection.successors,
        projection.rates,
        projection.outflow,
        projection.exits[TARGET],
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[...] = 0


def test_a_small_proof_of_much_work_meets_our_own_errors(monkeypatch):
    chain = oracle.network({"X": 0}, ({"X": 1}, "1"))
    stored = proof(3, "1", method="uniformization", steps=5)
    with pytest.raises(ProofError, match="twice"):
        checker_of(chain, "X >= 3").check({**stored, "measures": MEASURES * 2})

    # The projection and the sweep are kept, so only the loop over horizons is left to notice the time.
    (checker := checker_of(chain, "X >= 3")).check(stored)
    with pytest.raises(OutOfTimeError):
        Checker(checker.problem, Budget(deadline=0), checker.cache).check(stored)

    with pytest.raises(OutOfMemoryError):
        small = checker_of(chain, "X >= 600", Budget(memory_bytes=1e8))
        small.check(proof(600, "1", method="exponential", bits=2000))

    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(solves, "Elimination", exhausted)
    with pytest.raises(OutOfMemoryError):
        checker.check(proof(3, None, method="solve", witnesses=None, remainder=None))


def rational(value):
    return flint.fmpq(*Fraction(value).as_integer_ratio())


@st.composite
def stiff_chains(draw, decades):
    """A chain on 0 to size − 1 with the target above, and its generator."""
    size = draw(st.integers(2, 6))
    rate = st.builds("{}e{}".format, st.integers(1, 999), st.integers(-decades - 2, decades - 2))
    matrix, reactions = flint.fmpq_mat(size, size), []
    for state in range(size):
        for step in (1, -1, 2, -2)[: draw(st.integers(2, 4))]:
            if state + step >= 0:
                text = draw(rate)
                reactions.append(({"X": step}, f"if(X == {state}, {text} * (X + 1) / 7, 0)"))
                matrix[state, state] -= (value := rational(text) * (state + 1) / 7)
                if state + step < size:
                    matrix[state, state + step] += value
    return checker_of(oracle.network({"X": 0}, *reactions), f"X >= {size}"), matrix


@settings(max_examples=30)
@given(st.sampled_from([1, 4, 12]).flatmap(stiff_chains))
def test_solves_hold_the_exact_moments(case):
    checker, matrix = case
    size = matrix.nrows()
    time = (-matrix).solve(flint.fmpq_mat(size, 1, [1] * size))
    square = (-matrix).solve(2 * time)

    def witness(vector):
        high = [float(entry) for entry in vector.entries()]
        low = [float(entry - rational(top)) for entry, top in zip(vector.entries(), high, strict=True)]
        return {"limbs": np.array([high, low]), "scale": np.array(high)}

    for witnesses in (None, {"time": witness(time), "square": witness(square)}):
        try:
            facts = checker.check(proof(size, None, method="solve", witnesses=witnesses, remainder=None)).facts
        except ProofError:
            assert witnesses is not None
            continue
        for fact, true in zip(facts[1:], (time[0, 0], square[0, 0]), strict=True):
            assert rational(fact.lower) <= true <= rational(fact.upper)
            assert witnesses or fact.upper <= fact.lower * (1 + 1e-11)


@settings(max_examples=12)
@given(stiff_chains(1), st.sampled_from(["1/1000000000", "1/3", "3"]))
def test_methods_with_a_horizon_hold_the_exact_measures(case, text):
    checker, matrix = case
    size, horizon = matrix.nrows(), Fraction(text)
    with flint.ctx.workprec(1000):
        ones, inverse = flint.arb_mat(size, 1, [1] * size), flint.arb_mat((-matrix).inv())
        alive = flint.arb_mat(matrix * rational(horizon)).exp() * ones
        mean = inverse * (ones - alive)
        known = 1 - alive[0, 0], mean[0, 0], 2 * (inverse * (mean - alive * rational(horizon)))[0, 0]

    projection = projection_of(checker, proof(size, text)["states"])
    flows = flows_of(checker.problem, projection, checker.budget)
    methods = [
        {"method": "uniformization", "steps": int(2 * clock_rate(projection) * horizon) + 80},
        {"method": "uniformization", "steps": 3},
        {"method": "exponential", "bits": 300},
        {"method": "pieces", "pieces": integrate(projection, flows, horizon, 1e-11, 10, Budget(deadline=1e18))[0]},
        {"method": "solve", "witnesses": None, "remainder": None},
    ]
    for fields in methods:
        for fact, true in zip(checker.check(proof(size, text, **fields)).facts, known, strict=True):
            assert flint.arb(fact.lower) <= true <= flint.arb(fact.upper)
