"""Conditions that read a parameter. Path by path, τ lies between the passage times of two that do not."""

import math
from dataclasses import replace
from fractions import Fraction

from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.context import Context
from sbmlbound.kernel.certificate.facts import Checked, Fact, Proof
from sbmlbound.kernel.certificate.shapes import read_fields, read_list
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.exact.intervals import enclose
from sbmlbound.kernel.model.expression import COMPARISONS, Call, Expression, Number, call, species_in
from sbmlbound.kernel.model.question import Problem
from sbmlbound.kernel.model.ranges import is_uncertain
from sbmlbound.kernel.model.relevance import read_in

_CONNECTIVES = ("and", "or", "not")
_RISING = ("add", "min", "max", "floor", "ceil", "exp")


def _least(formula: Expression) -> Fraction | float:
    return enclose(formula, dict.fromkeys(species_in(formula), (0, None)))[0]


def _is_boolean(formula: Expression) -> bool:
    """Or it needs no bound. Any other number is true wherever it is not 0, which no bound on it keeps."""
    return not is_uncertain(formula) or (isinstance(formula, Call) and formula.function in _CONNECTIVES + COMPARISONS)


def _bound(formula: Expression, upper: bool) -> Expression:
    """A formula with no enclosed parameter that is at least this one, or at most."""
    if not is_uncertain(formula):
        return formula
    if not species_in(formula) and isinstance(end := enclose(formula, {})[upper], Fraction):
        return Number(end)
    match formula:
        case Call(function, parts) if function in _RISING:
            return Call(function, tuple(_bound(part, upper) for part in parts))
        case Call("ge" | "gt" as function, (left, right)):
            return call(function, _bound(left, upper), _bound(right, not upper))
        case Call("eq", (left, right)):
            return _bound(call("and", call("ge", left, right), call("ge", right, left)), upper)
        case Call(function, parts) if function in _CONNECTIVES and all(map(_is_boolean, parts)):
            return Call(function, tuple(_bound(part, upper != (function == "not")) for part in parts))
        case Call("mul", (Number(factor) as first, *rest)) if rest:
            return call("mul", first, _bound(rest[0] if len(rest) == 1 else call("mul", *rest), upper == (factor > 0)))
        case Call("mul", parts) if all(_least(_bound(part, False)) >= 0 for part in parts):
            return Call("mul", tuple(_bound(part, upper) for part in parts))
        case Call("div", (top, bottom)) if _least(_bound(top, False)) >= 0 and _least(_bound(bottom, False)) > 0:
            return call("div", _bound(top, upper), _bound(bottom, not upper))
    raise ProofError("a condition reads a parameter in a way that has no simple bound")


def bracketing(problem: Problem, sooner: bool) -> Problem:
    """One in which every path arrives no later, or no sooner."""
    enclosed, read = problem.enclosed(), read_in(problem.network)
    if not (_is_boolean(enclosed.target) and _is_boolean(enclosed.before)):
        raise ProofError("a condition that reads a parameter is no comparison")
    target, before = _bound(enclosed.target, sooner), _bound(enclosed.before, not sooner)
    return replace(problem, target=target, before=before, ranges=tuple(r for r in problem.ranges if r.id in read))


def check(context: Context, proof: Proof) -> Checked:
    _, sooner, proofs = read_fields(proof, "a proof with other conditions", "kind", "sooner", "proofs")
    checker, facts = Checker(bracketing(context.problem, sooner is True), context.budget), []
    for fact in (fact for own in read_list(proofs, "the proofs") for fact in checker.check(own).facts):
        if fact.measure in ("mean", "probability"):
            is_lower = (fact.measure == "mean") == (sooner is True)
            facts.append(Fact(fact.measure, fact.horizon, *((fact.lower, math.inf) if is_lower else (0.0, fact.upper))))
    return Checked(proof, tuple(facts))
