"""A variable that is left to chance, as a hidden species: an index into its few values, or a counter of steps."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from sbmlbound.importer.description import Description
from sbmlbound.importer.protocol.actions import Drives
from sbmlbound.importer.timeline.clock import STEPS, minus
from sbmlbound.importer.timeline.program import Action, Change, UnreadableError, fresh
from sbmlbound.kernel.model.expression import ZERO, Call, Count, Expression, Number, call, number, species_in
from sbmlbound.kernel.model.network import Species
from sbmlbound.kernel.model.schedule import Draw
from sbmlbound.language.constants import approximate
from sbmlbound.language.folding import add, apply, divide, multiply, with_values

MAX_VALUES = 32
MAX_CASES = 1_000  # of one assignment, over the values of the modes that it reads
_WHOLE = STEPS | {"and", "or", "not"}

Tables = Mapping[str, list[Expression]]


@dataclass(frozen=True)
class Mode:
    species: Species
    value: Expression  # over that species


class _NoTableError(Exception):
    pass


def _outcomes(formula: Expression, tables: Tables) -> Iterator[Expression]:
    if math.prod(len(tables[name]) for name in species_in(formula) if name in tables) > MAX_CASES:
        raise _NoTableError
    if read := sorted(species_in(formula).intersection(tables)):
        for value in list(tables[read[0]]):
            yield from _outcomes(with_values(formula, {read[0]: value}), tables)
    elif approximate(formula) is not None:
        yield formula
    else:
        for branch in _choice(formula)[1:]:
            yield from _outcomes(branch, tables)


def _choice(formula: Expression) -> tuple[Expression, ...]:
    """A condition, and the formula's value where it holds and where it does not."""
    if isinstance(formula, Call):
        if formula.function == "if":
            return formula.arguments
        if formula.function in _WHOLE - {"floor", "ceil"}:
            return formula, number(1), ZERO
        if len(varying := [part for part in formula.arguments if species_in(part)]) == 1:
            test, *branches = _choice(varying[0])
            both = ([each if part is varying[0] else part for part in formula.arguments] for each in branches)
            return test, *(apply(formula.function, parts) for parts in both)
    raise _NoTableError


def _tables(initial: Mapping[str, Expression], values: Mapping[str, list[Expression]]) -> dict[str, list[Expression]]:
    """For those variables that take only a few values, in rising order."""
    names = sorted(values)
    while True:
        tables: dict[str, list[Expression]] = {name: [] for name in names}
        name, size = "", None
        try:
            while size != (size := sum(map(len, tables.values()))):
                for name in names:
                    found = [each for formula in (initial[name], *values[name]) for each in _outcomes(formula, tables)]
                    tables[name] = sorted(dict.fromkeys(found + tables[name]), key=lambda v: approximate(v) or 0)
                    if len(tables[name]) > MAX_VALUES:
                        raise _NoTableError
        except _NoTableError:
            names.remove(name)
        else:
            return tables


def _chosen(index: Count, options: list[Expression]) -> Expression:
    """Affine where it can be, since a rate then stays a polynomial."""
    steps = {minus(high, low) for low, high in pairwise(options)}
    if len(steps) < 2 and not any(map(species_in, options)):
        return add(options[0], *(multiply(step, index) for step in steps))
    result = options[-1]
    for place in reversed(range(len(options) - 1)):
        result = apply("if", [call("eq", index, number(place)), options[place], result])
    return result


def _index(formula: Expression, table: list[Expression], tables: Tables, hidden: Mapping[str, Count]) -> Expression:
    if read := sorted(species_in(formula).intersection(tables)):
        cases = (with_values(formula, {read[0]: value}) for value in tables[read[0]])
        return _chosen(hidden[read[0]], [_index(case, table, tables, hidden) for case in cases])
    if formula in table:
        return number(table.index(formula))
    test, *branches = _choice(formula)
    return apply("if", [test, *(_index(branch, table, tables, hidden) for branch in branches)])


def _grain(formula: Expression, units: Mapping[str, Fraction], is_whole: Collection[str]) -> Fraction | None:
    """A number of which the formula is always a whole multiple."""
    match formula:
        case Number(value):
            return abs(value)
        case Count(name):
            return Fraction(1) if name in is_whole else units.get(name)
        case Call(function, _) if function in _WHOLE:
            return Fraction(1)
    assert isinstance(formula, Call)
    function, parts = formula.function, formula.arguments[formula.function == "if" :]
    if len(grains := [g for part in parts if (g := _grain(part, units, is_whole)) is not None]) < len(parts):
        return None
    if function == "mul":
        return math.prod(grains, start=Fraction(1))
    if function == "pow" and isinstance(parts[1], Number) and parts[1].value.denominator == 1 and parts[1].value > 0:
        return grains[0] ** int(parts[1].value)
    return _common(grains) if function in ("add", "if", "min", "max", "abs") else None


def _common(grains: list[Fraction]) -> Fraction:
    return Fraction(math.gcd(*(g.numerator for g in grains)), math.lcm(*(g.denominator for g in grains)))


def as_modes(
    description: Description, drives: Drives, variables: Collection[str], taken: Collection[str]
) -> tuple[dict[str, Mode], Drives]:
    """And the drives over their hidden species."""
    values: dict[str, list[Expression]] = {name: [] for name in sorted(variables)}
    for change in (change for action in drives.actions for change in action.changes if change.target in values):
        values[change.target].append(multiply(change.value, change.factor))
    # A factor that varies is read later than its value, so their product says nothing.
    dilute = {c.target for action in drives.actions for c in action.changes if species_in(c.factor)} & values.keys()
    tables = _tables(drives.initial, values)
    units = {name: _grain(call("add", *table), {}, ()) for name, table in tables.items()}
    known = {name: unit for name, unit in units.items() if unit is not None}
    counters = {name: Fraction(0) for name in values if name not in tables}
    whole = {*description.species, *description.draws}
    for _ in range(len(counters) + 2):
        known |= counters
        grains = {n: _grain(call("add", drives.initial[n], *values[n]), known, whole) for n in counters}
        unsettled = [name for name, grain in grains.items() if grain is None or grain != counters[name]]
        counters = {name: grain or Fraction(0) for name, grain in grains.items()}
    for name in (*sorted(dilute), *unsettled, *(n for n in counters if (approximate(drives.initial[n]) or 0) < 0)):
        raise UnreadableError(
            [name],
            f"{description.label(name[1:])} depends on counts or draws, and takes neither a few values (up to "
            f"{MAX_VALUES}) nor only whole multiples of one step",
            "An event that a count triggers may set a parameter to constants, or count with it, as in n = n + 1. It "
            "cannot keep a time in it.",
        )

    hidden = {name: Count(fresh(f"{name[1:]}_mode", taken)) for name in values}
    meanings = {name: _chosen(hidden[name], table) for name, table in tables.items()}
    meanings |= {name: multiply(Number(unit or Fraction(1)), hidden[name]) for name, unit in counters.items()}

    def encoded(name: str, value: Expression) -> Expression:
        if name in tables:
            return with_values(_index(value, tables[name], tables, hidden), meanings)
        return with_values(
            divide(value, Number(counters[name] or Fraction(1))) if name in counters else value, meanings
        )

    def renamed(name: str) -> str:
        return hidden[name].species if name in hidden else name

    def rewritten(action: Action) -> Action:
        trigger, priority, delay = (
            f and with_values(f, meanings) for f in (action.trigger, action.priority, action.delay)
        )
        changes = (
            Change(renamed(c.target), encoded(c.target, c.value), with_values(c.factor, meanings))
            for c in action.changes
        )
        draws = {k: Draw(d.kind, tuple(with_values(a, meanings) for a in d.arguments)) for k, d in action.draws.items()}
        return replace(
            action, trigger=trigger or ZERO, priority=priority, delay=delay, changes=(*changes,), draws=draws
        )

    initial = {renamed(name): encoded(name, value) for name, value in drives.initial.items()}
    modes = {}
    for name, leaf in hidden.items():
        count = 0 if species_in(initial[leaf.species]) else int(approximate(initial.pop(leaf.species)) or 0)
        modes[name[1:]] = Mode(Species(leaf.species, leaf.species, count), meanings[name])
    return modes, replace(drives, initial=initial, actions=tuple(map(rewritten, drives.actions)))
