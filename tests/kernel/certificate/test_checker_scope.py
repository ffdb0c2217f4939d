"""A proof is checked only for the kinds of problem that its argument covers."""

import math
from dataclasses import replace
from pathlib import Path

import oracle
import pytest
from timed_oracle import scheduled

from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.facts import Checked, Fact
from sbmlbound.kernel.certificate.moments import equations
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.expression import FALSE
from sbmlbound.kernel.model.question import Problem

STORED = Path(__file__).parent / "stored" / "format-1"


def test_a_proof_for_a_plain_start_serves_no_other():
    certificate = Certificate.from_json((STORED / "reach-conservation.json").read_bytes())
    problem, [proof] = certificate.question.problem, certificate.proofs
    assert Checker(problem).check(proof).facts
    for start in ({"resting": problem.network}, {"after": problem.target}):
        with pytest.raises(ProofError, match="does not apply"):
            Checker(replace(problem, **start)).check(proof)


def test_a_proof_for_constant_rates_serves_no_schedule():
    certificate = Certificate.from_json((STORED / "states-curve.json").read_bytes())
    problem = certificate.question.problem
    schedule = scheduled(problem.network.initial, [], [(0, {problem.network.ids[0]: 99})]).schedule
    with pytest.raises(ProofError, match="does not apply"):
        Checker(replace(problem, network=replace(problem.network, schedule=schedule))).check(certificate.proofs[0])


@pytest.mark.parametrize("ends", [(2.0, 1.0), (math.nan, 1.0), (0.0, math.nan)])
def test_a_check_that_yields_no_interval_proves_nothing(monkeypatch, ends):
    monkeypatch.setattr(equations, "check", lambda _, proof: Checked(proof, (Fact("mean", None, *ends),)))
    with pytest.raises(ProofError, match="no interval"):
        Checker(Problem(oracle.network({"X": 0}), FALSE)).check({"kind": "equations"})
