"""The check of a proof in legs: those that give the start, and a last one that answers the question from there."""

import importlib

from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_expectation, read_horizon
from sbmlbound.kernel.certificate.facts import Checked, Proof
from sbmlbound.kernel.certificate.masses.measure import Asked
from sbmlbound.kernel.certificate.masses.steady.start import beginning
from sbmlbound.kernel.certificate.moments.tail import check_moment
from sbmlbound.kernel.certificate.shapes import read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.rewards import REWARDS

# Each module has `facts(context, start, stored, asked, moments)`.
LAST_LEGS = {
    "follow": "sbmlbound.kernel.certificate.masses.follow",
    "window": "sbmlbound.kernel.certificate.masses.window",
    "absorb": "sbmlbound.kernel.certificate.masses.steady.absorb",
    "settle": "sbmlbound.kernel.certificate.masses.steady.settle",
    "pulse": "sbmlbound.kernel.certificate.masses.steady.pulse",
}


def check(context: Context, proof: Proof) -> Checked:
    asked, last = read_asked(context.problem, proof), proof["last"]
    moments = check_moment(context.problem, proof["moment"], context.budget)
    start, facts, clock = beginning(context, proof["start"])
    if start is None:
        return Checked(proof, facts)
    leg = importlib.import_module(LAST_LEGS[last["leg"]])
    given = start.distribution() if last["leg"] == "follow" else start
    moments = moments if clock is None else clock.moments(moments)
    return Checked(proof, (*facts, *leg.facts(context, given, last, asked, moments)))


def read_asked(problem: Problem, proof: Proof) -> Asked:
    measures, ids = tuple(read_list(proof["measures"], "the measures")), set(problem.network.ids)
    if not all(measure in REWARDS for measure in measures):
        raise ProofError("a measure is unknown")
    expectations = tuple(read_expectation(each, ids) for each in read_list(proof["expectations"], "the expectations"))
    return Asked(measures, expectations, tuple(map(read_horizon, read_list(proof["horizons"], "the horizons"))))
