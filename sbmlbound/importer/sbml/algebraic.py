"""Algebraic rules that are linear in their one unknown, as assignment rules."""

from collections.abc import Collection, Mapping

from sbmlbound.importer.description import Formula, Symbol, symbols_in
from sbmlbound.importer.sbml.operators import negate
from sbmlbound.kernel.model.expression import ONE, ZERO, Call, call


def solve_rules(
    equations: Mapping[str, Formula], free: Collection[str]
) -> tuple[dict[str, Formula], dict[str, list[str]]]:
    """Each equation says that its formula is 0, and `free` has the ids that nothing else determines.

    Returns the formula of each id that could be solved for, and the unknowns of each equation that is left.
    """
    solved: dict[str, Formula] = {}
    unknowns = {name: sorted(symbols_in(formula).intersection(free)) for name, formula in equations.items()}
    progress = True
    while progress:
        progress = False
        for name, ids in list(unknowns.items()):
            ids[:] = [each for each in ids if each not in solved]
            if len(ids) == 1 and (line := _linear(equations[name], ids[0])) is not None:
                slope, offset = line
                solved[ids[0]] = call("div", negate(offset), slope)
                del unknowns[name]
                progress = True
    return solved, unknowns


def _linear(formula: Formula, unknown: str) -> tuple[Formula, Formula] | None:
    """a and b, if the formula is a · unknown + b."""
    if unknown not in symbols_in(formula):
        return ZERO, formula
    if formula == Symbol(unknown):
        return ONE, ZERO
    assert isinstance(formula, Call)
    parts = formula.arguments
    lines = [line for part in parts if (line := _linear(part, unknown)) is not None]
    readers = [index for index, part in enumerate(parts) if unknown in symbols_in(part)]
    if len(lines) < len(parts):
        return None
    if formula.function == "add":
        return call("add", *(slope for slope, _ in lines)), call("add", *(offset for _, offset in lines))
    if (formula.function == "mul" and len(readers) == 1) or (formula.function == "div" and readers == [0]):
        [at] = readers
        slope, offset = (Call(formula.function, (*parts[:at], each, *parts[at + 1 :])) for each in lines[at])
        return slope, offset
    return None
