"""A question in the PRISM language, as one would write it for Storm: with the irrelevant species dropped."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.kernel.model.expression import FALSE, Call, Count, Expression, Number
from sbmlbound.kernel.model.question import Question

_RELATIONS = {"ge": ">=", "gt": ">", "eq": "="}


class UntranslatableError(Exception):
    """Storm cannot state the question."""


class Translation(NamedTuple):
    program: str
    property: str
    box: int  # the number of states within the limits and caps, of which fewer may be reachable


def translate(question: Question, caps: Mapping[str, int]) -> Translation:
    """A species with no limit needs a cap. A firing that would pass a cap does not happen."""
    problem, [horizon] = question.problem, question.horizons
    if question.quantity not in ("mfpt", "probability", "expect") or question.before != FALSE:
        raise UntranslatableError("not a single mean or probability")
    network = problem.network
    limits = dict(zip(network.ids, find_invariant_set(problem).limits, strict=True))
    caps = {name: cap for name, cap in caps.items() if limits[name] is None or cap < limits[name]}
    if any(limit is None and name not in caps for name, limit in limits.items()):
        raise UntranslatableError("infinitely many states")
    names = {name: f"x{index}" for index, name in enumerate(network.ids)}
    target = _condition(problem.target, names)
    # For the other properties, Storm stops at the target by itself, and a guard would only slow it down.
    cumulative = question.quantity == "mfpt" and horizon is not None

    lines = ["ctmc", "module network"]
    for species in network.species:
        overshoot = max([0, *(dict(reaction.change).get(species.id, 0) for reaction in network.reactions)])
        top = caps[species.id] if species.id in caps else limits[species.id] + overshoot
        lines.append(f"  {names[species.id]} : [0..{max(top, species.initial, 1)}] init {species.initial};")
    for reaction in network.reactions:
        guards = [f"{names[name]} >= {-step}" for name, step in reaction.change if step < 0]
        guards += [
            f"{names[name]} <= {caps[name] - step}" for name, step in reaction.change if step > 0 and name in caps
        ]
        guards += [f"!{target}"] * cumulative
        updates = " & ".join(f"({names[name]}' = {names[name]} {step:+})" for name, step in reaction.change)
        lines.append(f"  [] {' & '.join(guards) or 'true'} -> {_number(reaction.propensity, names)} : {updates};")
    lines += ["endmodule", f'label "target" = {target};']
    if question.quantity == "mfpt":
        lines.append(f'rewards "time" {f"!{target}" if cumulative else "true"} : 1; endrewards')

    box = math.prod(caps.get(name, limit) + 1 for name, limit in limits.items())
    if question.quantity == "expect":
        lines.append(f'rewards "value" true : {_number(question.formulas[0], names)}; endrewards')
        return Translation("\n".join(lines) + "\n", f"R=? [{'S' if horizon is None else f'I={float(horizon)!r}'}]", box)

    within = "" if horizon is None else f"<={float(horizon)!r}"
    path = f"C{within}" if cumulative else f'F{within} "target"'
    return Translation("\n".join(lines) + "\n", f"{'R' if question.quantity == 'mfpt' else 'P'}=? [{path}]", box)


def _condition(expression: Expression, names: Mapping[str, str]) -> str:
    match expression:
        case Call("and" | "or" as word, parts):
            return f"({(' & ' if word == 'and' else ' | ').join(_condition(part, names) for part in parts)})"
        case Call("not", (inner,)):
            return f"(!{_condition(inner, names)})"
        case Call(relation, (left, right)) if relation in _RELATIONS:
            return f"({_number(left, names)} {_RELATIONS[relation]} {_number(right, names)})"
    return f"({_number(expression, names)} != 0)"


def _number(expression: Expression, names: Mapping[str, str]) -> str:
    if isinstance(expression, Count):
        return names[expression.species]
    if isinstance(expression, Number):
        return f"({float(expression.value)!r})"
    function, arguments = expression.function, expression.arguments
    if function in ("and", "or", "not", *_RELATIONS):
        return f"({_condition(expression, names)} ? 1.0 : 0.0)"
    if function == "if":
        test, then, otherwise = arguments
        return f"({_condition(test, names)} ? {_number(then, names)} : {_number(otherwise, names)})"
    parts = [_number(argument, names) for argument in arguments]
    if function in ("add", "mul", "div"):
        return "(" + {"add": " + ", "mul": " * ", "div": " / "}[function].join(parts) + ")"
    if function in ("min", "max") and len(parts) == 1:
        return parts[0]
    if function in ("min", "max", "pow", "floor", "ceil"):
        return f"{function}({', '.join(parts)})"
    if function == "exp":
        return f"pow({math.e!r}, {parts[0]})"
    if function == "abs":
        return f"max({parts[0]}, -{parts[0]})"
    raise UntranslatableError(f"no function {function}")
