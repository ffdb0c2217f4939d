"""Altered proofs are refused, or prove only what is true."""

import copy
import functools
import itertools
import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbmlbound.bounds.fsp.prover import Prover
from sbmlbound.bounds.fsp.state_set import StateSet
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.fsp.chain.projection import ESCAPE, project
from sbmlbound.kernel.certificate.fsp.core import core_of, states_within
from sbmlbound.kernel.certificate.fsp.runaway import chance_after_escape
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.runtime.settings import Settings


def gene(decay="R"):
    return oracle.network(
        {"R": 0, "P": 0}, ({"R": 1}, "1"), ({"R": -1}, decay), ({"P": 1}, "2 * R"), ({"P": -1}, "0.5 * P")
    )


HORIZONS = {"eliminate": None, "iterate": None, "uniformize": 2, "integrate": 2, "exponentiate": 2}


@functools.cache
def proved(method):
    """A question, a proof of it by one method, and the true values."""
    question = oracle.question(gene(), "variance", "P >= 3", HORIZONS[method])
    search = Search(Ledger(question), Settings())
    region, [horizon] = StateSet(search), question.horizons
    region.counts = region.counts[:, region.counts[0] <= 10]
    prover = Prover(region, Goal(("mean", "second_moment", "probability"), (horizon,), 1e-7), True, {})
    arguments = (horizon, 0.0)[: 1 + (method == "integrate")]
    list(prover.solve(method) if horizon is None else getattr(prover, method)(*arguments))
    return question, search.ledger.proofs()[-1], oracle.measures(question.problem, horizon, cap=30)


def certificate(method, question=None):
    asked, proof, _ = proved(method)
    intervals = conclude(asked, Checker(asked.problem).check(proof).facts)
    assert intervals[0].meets(1e-3)
    return Certificate(question or asked, intervals, (proof,))


@pytest.mark.parametrize("method", HORIZONS)
def test_a_proof_holds_for_its_own_rates_alone(method):
    Certificate.from_json(certificate(method).to_json()).check()
    with pytest.raises(ProofError):
        certificate(method, oracle.question(gene("1.01 * R"), "variance", "P >= 3", HORIZONS[method])).check()


@settings(max_examples=60)
@given(st.data(), st.sampled_from([0.1, 1, 3, 10, 40]), st.sampled_from(["eliminate", "iterate"]), st.integers(1, 30))
def test_the_second_moment_bounds_what_any_horizon_cuts_off(data, horizon, algebra, states):
    chain = data.draw(oracle.small_networks())
    question = oracle.question(chain, "mfpt", data.draw(oracle.small_conditions(chain)), horizon)
    search = Search(Ledger(question), Settings())
    region = StateSet(search)
    region.choose(region.counts[:, :states])
    if region.projection(True).start >= 0:
        list(Prover(region, Goal(("mean",), question.horizons, 1e-3), True, {}, spread=True).solve(algebra))
    assert oracle.holds(search.intervals[0], oracle.value(question, cap=40))


def places(value, path=()):
    yield path
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield from places(value[key], (*path, key))


@st.composite
def alterations(draw, value):
    junk = st.sampled_from([None, -1, 0, 1, 3, 2**70, 0.5, math.nan, "1", "7/2", "solve", [], {}, np.zeros(3)])
    if type(value) in (int, float):
        return draw(junk | st.sampled_from([value - 1, value + 1, value * 2, value // 2]))
    if isinstance(value, list) and value:
        return draw(junk | st.sampled_from([value[1:], value[:-1], value[::-1], value * 2]))
    if not isinstance(value, np.ndarray) or not value.size:
        return draw(junk)
    spoiled = value.copy()
    spoiled.flat[draw(st.integers(0, value.size - 1))] += draw(
        st.sampled_from([1, -1, *(2 ** (8 * value.itemsize - 2) * sign for sign in (1, -1))])
    )
    scaled = [(value * factor).astype(value.dtype) for factor in (0, -1, 0.999, 1.001, 2)]
    shapes = [value[..., 1:], value.T, value.ravel(), value.astype(np.float32), value * math.nan]
    return draw(st.sampled_from([spoiled, spoiled, spoiled, *scaled, *shapes]))


@settings(max_examples=200)
@given(st.sampled_from([*HORIZONS][:4] * 2 + [*HORIZONS]), st.data())
def test_an_altered_proof_never_proves_a_falsehood(method, data):
    question, original, known = proved(method)
    holder = {"proof": copy.deepcopy(original)}
    paths = [path for path in places(holder) if len(path) > 1 and (path[1] != "pieces" or path[2:3] <= (1,))]
    *parents, key = data.draw(st.sampled_from(paths))
    parent = functools.reduce(lambda value, step: value[step], parents, holder)
    parent[key] = data.draw(alterations(parent[key]))
    try:
        facts = Checker(question.problem).check(holder["proof"]).facts
    except ProofError:
        return
    for fact in facts:
        values = known if fact.horizon == question.horizons[0] else oracle.measures(question.problem, fact.horizon, 30)
        assert oracle.holds(fact, values[fact.measure], slack=1e-10)


def test_a_proof_altered_in_place_is_checked_anew():
    question, original, _ = proved("uniformize")
    checker, proof = Checker(question.problem), copy.deepcopy(original)
    first = checker.check(proof).facts
    proof["states"]["repeats"][-6:] = 0
    assert checker.check(proof).facts[0].upper > first[0].upper


def test_a_remainder_is_refused_where_another_condition_may_come_first():
    """The Lyapunov function would bound the time to stop, and a finite mean would then prove a probability of 1."""
    _, proof, _ = proved("eliminate")
    with pytest.raises(ProofError, match="another condition"):
        Checker(oracle.question(gene(), "probability", "P >= 3", before="R >= 15").problem).check(proof)


@pytest.mark.parametrize(
    ("death", "until", "ratio", "words"),
    [("X", "X <= 0", "1/3", "run away"), ("X^2 / 1e6", "X <= 0", "3/4", "run away"), ("X", "X == 90", "3/4", "below")],
)
def test_a_false_runaway_is_refused(death, until, ratio, words):
    def check(death, until, ratio):
        chain = oracle.network({"X": 3}, ({"X": 1}, "2 * X"), ({"X": -1}, death))
        checker = Checker(oracle.question(chain, "probability", until).problem)
        projection = project(checker.problem, np.arange(1, 60)[None], [0], (), checker.budget)
        stored = {"envelope": {"invariants": [], "limits": [None]}, "weights": [1], "level": 10, "ratio": ratio}
        return chance_after_escape(checker, projection, stored)

    assert Fraction(1, 2**51) <= check("X", "X <= 0", "1/2") < 1e-10
    with pytest.raises(ProofError, match=words):
        check(death, until, ratio)


def test_the_core_holds_the_states_that_are_entered_from_beyond_the_caps():
    """Odd counts are reached only on the way down from 9 or more."""
    chain = oracle.network({"X": 2}, ({"X": 2}, "1"), ({"X": -2}, "X"), ({"X": -5}, "if(X >= 9, 1, 0)"))
    core = core_of(Checker(oracle.question(chain, "mfpt", "X <= 1").problem), InvariantSet((), (None,)), (6,), (0,))
    assert core.counts.tolist() == [[2, 3, 4, 5, 6]]


def test_states_within_caps_meet_the_invariants():
    chain = oracle.network({"A": 3, "B": 1, "C": 0}, ({"A": -2, "B": 1}, "A * C"), ({"C": 1}, "B"))
    checker = Checker(oracle.question(chain, "mfpt", "A + B + C >= 9").problem)
    invariant_set = InvariantSet(((1, 2, 0), (-1, -2, 0)), (5, 2, None))
    found = states_within(checker.problem, invariant_set, (5, 2, 1), (1, 2, 0), checker.budget, 100)
    assert sorted(map(tuple, found.T.tolist())) == sorted((5 - 2 * b, b, c) for b in range(3) for c in range(2))


def test_keys_that_overflow_still_tell_states_apart():
    names = [f"S{index}" for index in range(60)]
    relay = [({a: -1, b: 1}, a) for a, b in itertools.pairwise(names)]
    checker = Checker(
        oracle.question(oracle.network(dict.fromkeys(names, 0) | {"S0": 1}, *relay), "mfpt", "S59 >= 1").problem
    )
    projection = project(checker.problem, np.eye(60, dtype=np.int64)[:, :50], range(60), (), checker.budget)
    assert projection.size == 50 and projection.counts[49, projection.exits[ESCAPE] > 0].tolist() == [1]


@pytest.mark.parametrize("method", ["eliminate", "iterate", "uniformize"])
def test_the_interpreter_gives_the_bits_of_compiled_code_and_loads_no_solver(method, tmp_path):
    import numba  # noqa: F401  (once it is loaded, every kernel is compiled)

    path = tmp_path / "proof.json"
    path.write_text((saved := certificate(method)).to_json())
    script = (
        "import sys; from sbmlbound.kernel.certificate.document import Certificate\n"
        "print(Certificate.from_json(open(sys.argv[1]).read()).facts())\n"
        "assert not {'numba', 'scipy', 'cvxpy', 'sbmlbound.bounds.fsp.method'} & set(sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == repr(saved.facts())


def test_too_few_steps_widen_the_interval_but_keep_it_true():
    question, proof, known = proved("uniformize")
    for steps in (0, 1, 20, 60):
        for fact in Checker(question.problem).check({**proof, "steps": steps}).facts:
            assert fact.horizon == Fraction(2) and fact.lower <= known[fact.measure] <= fact.upper
