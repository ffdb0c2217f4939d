"""Choices with a branch that has no value, such as a `piecewise` with no `otherwise`."""

from sbmlbound.kernel.exact.constraints import Constraint, all_of, constraint_of
from sbmlbound.kernel.exact.emptiness import is_empty
from sbmlbound.kernel.model.expression import ZERO, Call, Expression, call, species_in
from sbmlbound.kernel.model.schedule import signals_in
from sbmlbound.language.obstacles import INFINITY, UNDEFINED, obstacles_in

NO_VALUE = call("div", ZERO, ZERO)


def close_pieces(formula: Expression, taken: tuple[tuple[Expression, bool], ...] = ()) -> Expression:
    """Without such a branch where no count takes it, and with 0/0 for it otherwise. `taken` leads to this formula."""
    if not isinstance(formula, Call) or not {UNDEFINED.species, INFINITY.species} & species_in(formula):
        return formula
    if formula.function != "if":
        return Call(formula.function, tuple(close_pieces(part, taken) for part in formula.arguments))
    condition, *branches = formula.arguments
    condition = close_pieces(condition, taken)
    if obstacles_in(condition):
        return formula
    paths = [(*taken, (condition, wanted)) for wanted in (True, False)]
    closed = [
        NO_VALUE if branch in (UNDEFINED, INFINITY) else close_pieces(branch, path)
        for branch, path in zip(branches, paths, strict=True)
    ]
    for side in (0, 1):
        if closed[side] == NO_VALUE and _is_never_taken(paths[side]):
            return closed[1 - side]
    return call("if", condition, *closed)


def has_gap(formula: Expression) -> bool:
    return formula == NO_VALUE or (isinstance(formula, Call) and any(map(has_gap, formula.arguments)))


def _is_never_taken(path: tuple[tuple[Expression, bool], ...]) -> bool:
    answers = dict(path)
    # `a >= b` and `b > a` are opposites, whatever a and b are.
    if any(
        answers.get(call("gt", *reversed(condition.arguments))) == wanted
        for condition, wanted in path
        if isinstance(condition, Call) and condition.function == "ge"
    ):
        return True
    if any(map(signals_in, answers)):  # which need be neither whole nor positive
        return False
    constraint: Constraint = all_of(constraint_of(condition, wanted) for condition, wanted in path)
    return is_empty(constraint, {name: (0, None) for condition in answers for name in species_in(condition)})
