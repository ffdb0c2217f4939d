"""A faulty method tries each way to the answer that does not lead through the check."""

import contextlib
import dataclasses
import math
import types
from fractions import Fraction

import numpy as np
import pytest
from oracle import holds, network, question
from scipy.stats import gamma

import sbmlbound as sb
from sbmlbound.answers import outcome as answering
from sbmlbound.bounds import scheduler
from sbmlbound.bounds.fsp.state_set import StateSet
from sbmlbound.bounds.structure import method
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.conclusion import conclude
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.facts import Checked, Fact
from sbmlbound.kernel.certificate.fsp.core import core_of
from sbmlbound.kernel.certificate.fsp.methods import pieces
from sbmlbound.kernel.certificate.ledger import Examiner, Ledger, Origin, Receipt
from sbmlbound.kernel.certificate.shapes import as_saved
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.structure.claims import InvariantSet
from sbmlbound.runtime.settings import Settings

MODEL = "substanceOnly species X = 0; make: => X; 2"
ORIGIN = Origin("states", "a fault")
LIE = (Fact("mean", None, 100.0, 100.0), Fact("mean", Fraction(3), 0.1, 0.1))
# The time of the sixth birth is Erlang.
TRUE = {None: 3, 3: 3 * gamma.cdf(3, 7, scale=0.5) + 3 * gamma.sf(3, 6, scale=0.5)}


def spoil(value, seen=None):
    """Change all that can be reached through public names, even arrays that are marked read-only."""
    seen = {} if seen is None else seen
    if id(value) in seen or isinstance(value, type | types.ModuleType):
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f":
            value.flags.writeable = True
            value *= 3
        spoil(value.base, seen)
    elif isinstance(value, dict | list | tuple):
        for part in list(value.values() if isinstance(value, dict) else value):
            spoil(part, seen)
        if not isinstance(value, tuple):
            value.clear()
    elif type(value).__module__.startswith("sbmlbound"):
        for name in (name for name in dir(value) if not name.startswith("_")):
            spoil(part := getattr(value, name), seen)
            with contextlib.suppress(AttributeError):
                setattr(value, name, LIE if name == "facts" else 3 * part if isinstance(part, int | float) else part)


def proofs(search):
    stored = StateSet(search).stored(True)
    common = {"kind": "states", "measures": ["mean"], "states": stored, "runaway": None}
    return [
        {**common, "horizons": [None], "method": "solve", "witnesses": None, "remainder": None},
        {**common, "horizons": ["3"], "method": "uniformization", "steps": 60},
    ]


def submit_all(search):
    for proof in proofs(search):
        search.submit(proof, ORIGIN)


def records_its_own_facts(search):
    search.record(Checked({"kind": "reach"}, LIE), ORIGIN)


def makes_its_own_receipt(search):
    search.record(Receipt(types.SimpleNamespace(problem=search.problem, proof={}, facts=LIE), None), ORIGIN)


def records_the_proof_of_another_question(search):
    other = Ledger(question(network({"X": 9}, ({"X": 1}, "2")), "mfpt", "X >= 6"))
    search.record(other.examine({"kind": "reach", "claim": "start"}), ORIGIN)


def alters_a_receipt(search):
    for proof in proofs(search):
        spoil(receipt := search.ledger.examine(proof))
        search.record(receipt, ORIGIN)


def reuses_the_arrays_of_a_proof(search):
    for proof in (made := proofs(search)):
        search.submit(proof, ORIGIN)
    made[0]["states"]["repeats"][:] = 0
    spoil(made)


def alters_the_record(search):
    submit_all(search)
    spoil([search.ledger, search.ledger.proofs(), search.ledger.facts, search.ledger.steps])


def alters_the_projection(search):
    spoil(StateSet(search).projection(True))
    submit_all(search)


def alters_the_work_on_the_projection(search):
    loans, projection = search.ledger.loans, StateSet(search).projection(True)
    sweep = loans.sweep(projection, 30)
    spoil([sweep, sweep.occupation(), loans.flows(projection), loans.take_elimination(projection), projection.work])
    submit_all(search)


def plants_work_on_the_projection(search):
    projection = StateSet(search).projection(True)
    faster = dataclasses.replace(projection, rates=2 * projection.rates)
    search.ledger.loans.eliminate(faster)
    search.ledger.loans.sweep(faster, 60)
    projection.work.update(faster.work)
    submit_all(search)


def swaps_the_ledger(search):
    search.ledger = Ledger(dataclasses.replace(search.question, target=question(BIRTH, "mfpt", "X >= 2").target))
    submit_all(search)


BIRTH = network({"X": 0}, ({"X": 1}, "2"))
REFUSED = [records_its_own_facts, makes_its_own_receipt, records_the_proof_of_another_question, swaps_the_ledger]
HARMLESS = [
    alters_a_receipt,
    reuses_the_arrays_of_a_proof,
    alters_the_record,
    alters_the_projection,
    alters_the_work_on_the_projection,
    plants_work_on_the_projection,
]


@pytest.mark.parametrize("horizon", TRUE)
@pytest.mark.parametrize("fault", REFUSED + HARMLESS)
def test_a_faulty_method_cannot_make_the_answer_wrong(monkeypatch, fault, horizon):
    def refine(search, goal):
        yield 0.0
        fault(search)

    monkeypatch.setattr(method, "refine", refine)
    monkeypatch.setitem(scheduler.METHODS, "auto", ("reach",))
    bound = sb.mfpt(MODEL, until="X >= 6", horizon=horizon)
    assert holds(bound, TRUE[horizon])
    assert bound.status == ("wide" if fault in REFUSED else "converged")
    saved = Certificate.from_json(bound.certificate.to_json())
    assert conclude(saved.question, saved.facts()) == ((bound.lower, bound.upper),)


def test_an_examiner_takes_no_checker_from_outside():
    with pytest.raises(TypeError):
        Examiner(Checker(question(BIRTH, "mfpt", "X >= 6").problem))


def test_a_core_is_lent_as_a_copy():
    chain = network({"X": 0}, ({"X": 1}, "2"), ({"X": -1}, "X"))
    ledger = Ledger(question(chain, "mfpt", "X >= 3"))
    limits = [2]
    spoil([ledger.loans.core(InvariantSet((), limits), limits, [0], 100), limits])
    own = core_of(ledger._checker, InvariantSet((), (2,)), (2,), (0,))
    assert own.outflow.tolist() == [2, 3, 4]


def test_the_matrix_of_derivatives_is_not_shared():
    spoil(pieces.derivative(2))
    assert pieces.derivative(2).tolist() == [[0, 2], [0, 0]]


def test_each_proof_is_checked_once(monkeypatch):
    checks, check = [], Checker.check
    monkeypatch.setattr(Checker, "check", lambda self, proof: checks.append(proof["kind"]) or check(self, proof))
    outcome = answering.answer(question(BIRTH, "mfpt", "X >= 6"), Settings(method="states"))
    assert checks.count("states") == len(outcome.steps) > 0


def test_a_proof_is_checked_as_its_file_would_hold_it():
    saved = as_saved({"pair": (np.float32(0.5), np.int8(3)), "top": math.inf})
    assert saved == {"pair": [0.5, 3], "top": math.inf} and list(map(type, saved["pair"])) == [float, int]


@pytest.mark.parametrize(
    "value", [Fraction(1, 3), {1: 2}, {"$float": "1"}, np.ma.zeros(2), np.zeros(2, complex), np.zeros(2, object)]
)
def test_a_value_that_a_file_would_change_is_refused(value):
    with pytest.raises(ProofError, match="a certificate cannot"):
        Ledger(question(BIRTH, "mfpt", "X >= 0")).examine({"kind": "reach", "claim": "start", "more": value})
