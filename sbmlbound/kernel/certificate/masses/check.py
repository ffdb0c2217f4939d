"""The check of a proof in legs: those that give the start, and a last one that answers the question from there."""

import importlib
from typing import Any

from sbmlbound.kernel.budget import OutOfMemoryError
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_expectation, read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof
from sbmlbound.kernel.certificate.masses.measure import Asked, Masses
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.certificate.shapes import read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import REWARDS

# Each module has `facts(context, start, stored, asked, moments)`.
LAST_LEGS = {
    "follow": "sbmlbound.kernel.certificate.masses.follow",
}


def check(context: Context, proof: Proof) -> Checked:
    asked, last = read_asked(context.problem, proof), proof["last"]
    leg = importlib.import_module(LAST_LEGS[last["leg"]])
    try:
        moments = check_moment(context.problem, proof["moment"], context.budget)
        start, facts = start_of(context, proof["start"])
        return Checked(proof, (*facts, *leg.facts(context, start, last, asked, moments)))
    except MemoryError:
        raise OutOfMemoryError("checking the listed states needs more memory than there is") from None


def read_asked(problem: Problem, proof: Proof) -> Asked:
    measures, ids = tuple(read_list(proof["measures"], "the measures")), set(problem.network.ids)
    if not all(measure in REWARDS for measure in measures):
        raise ProofError("a measure is unknown")
    expectations = tuple(read_expectation(each, ids) for each in read_list(proof["expectations"], "the expectations"))
    return Asked(measures, expectations, tuple(map(read_horizon, read_list(proof["horizons"], "the horizons"))))


def start_of(context: Context, stored: Any) -> tuple[Masses, list[Fact]]:
    """The distribution before time 0, or as a late clock starts, given that it does. Also the chance of that."""
    if not context.problem.starts_plainly or stored is not None:
        raise ProofError("the legs do not give the start of this question")
    return Masses.initial(context.problem.network), []
