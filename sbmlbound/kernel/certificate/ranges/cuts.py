"""A box is cut in two, and what is proved on both halves holds on the whole."""

from collections.abc import Sequence
from dataclasses import replace

from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.conclusion import measure_interval
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.encoding import read_fraction
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof
from sbmlbound.kernel.certificate.shapes import read_fields, read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Problem


def halves(problem: Problem, parameter: str, at: str) -> tuple[Problem, Problem]:
    value, box = read_fraction(at), problem.ranges
    if not any(each.id == parameter and each.low < value < each.high for each in box):
        raise ProofError("a cut does not lie inside a parameter's range")
    below = tuple(each._replace(high=value) if each.id == parameter else each for each in box)
    above = tuple(each._replace(low=value) if each.id == parameter else each for each in box)
    return replace(problem, ranges=below), replace(problem, ranges=above)


def on_both(below: Sequence[Fact], above: Sequence[Fact]) -> tuple[Fact, ...]:
    joined = []
    for subject, horizon in dict.fromkeys((fact.measure, fact.horizon) for fact in (*below, *above)):
        one, other = (measure_interval(facts, subject, horizon) for facts in (below, above))
        joined.append(Fact(subject, horizon, min(one.lower, other.lower), max(one.upper, other.upper)))
    return tuple(joined)


def check(context: Context, proof: Proof) -> Checked:
    _, parameter, at, *sides = read_fields(proof, "a cut", "kind", "parameter", "at", "below", "above")
    facts = []
    for problem, proofs in zip(halves(context.problem, parameter, at), sides, strict=True):
        checker = Checker(problem, context.budget)
        facts.append([fact for own in read_list(proofs, "the proofs of a half") for fact in checker.check(own).facts])
    return Checked(proof, on_both(*facts))
