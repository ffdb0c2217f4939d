"""A proof that a timeline repeats.

Take two cuts, a period apart, between which each variable has moved by its *drift*. If adding the period to time and
the drifts to the variables changes no trigger, delay, priority or reset, and adds its drift to each value that is
assigned, then the second cut has the future of the first, one period later.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from sbmlbound.importer.timeline.clock import STEPS, Clock, minus
from sbmlbound.importer.timeline.program import Program
from sbmlbound.importer.timeline.run import Cut
from sbmlbound.kernel.exact.intervals import truth
from sbmlbound.kernel.model.expression import (
    COMPARISONS,
    ZERO,
    Call,
    Count,
    Expression,
    Number,
    call,
    number,
    species_in,
)
from sbmlbound.kernel.model.schedule import TIME
from sbmlbound.language.constants import is_constant, is_irrational, unmarked
from sbmlbound.language.folding import MINUS_ONE, add, apply, divide, multiply


def has_steps(formula: Expression) -> bool:
    return isinstance(formula, Call) and (formula.function in STEPS or any(map(has_steps, formula.arguments)))


def repeating(program: Program, clock: Clock, cuts: Sequence[Cut]) -> set[str] | None:
    """If the cuts after the first come again for ever: the signals that must then be written in the elapsed time."""
    first, last, turn = cuts[0], cuts[-1], cuts[1:]
    shapes = [[(each.index, each.due, each.draws, each.saved) for each in cut.pending] for cut in (first, last)]
    if clock.followed or first.truths != last.truths or shapes[0] != shapes[1]:
        return None
    acted = [program.actions[index] for index in set[int]().union(*(cut.acted for cut in turn))]
    assigned = {name for action in acted for name in action.writes}
    fixed = {
        name: form
        for name, form in first.forms.items()
        if name not in assigned and all(cut.forms[name] == form for cut in turn)
    }
    drifts = {name: minus(last.values[name], first.values[name]) for name in first.forms if name not in fixed}
    if not all(isinstance(drift, Number) for drift in drifts.values()):
        return None
    shift = _Shift(first.time, fixed, {**drifts, TIME.species: Number(last.time - first.time)})

    invariant = [action.trigger for action in program.actions] + [program.signals[name] for name in program.steady]
    invariant += [part for law in clock.laws.values() for part in law]
    invariant += [program.slopes[name] for name in clock.laws if name not in fixed]
    invariant += [formula for action in acted for formula in (action.priority, action.delay) if formula is not None]
    invariant += [part for action in acted for draw in action.draws.values() for part in draw.arguments]
    invariant += [change.factor for action in acted for change in action.changes]
    if any(shift.of(formula) != ZERO for formula in invariant):
        return None
    for change in (change for action in acted for change in action.changes):
        if shift.of(call("mul", change.value, change.factor)) != drifts.get(change.target, ZERO):
            return None
    for before, after in zip(first.pending, last.pending, strict=True):
        for change in program.actions[before.index].changes if before.values else ():
            old, new = before.values[change.target], after.values[change.target]
            if (ZERO if old == new else minus(new, old)) != shift.of(change.value):
                return None

    elapsed = set()
    for name, formula in {**program.signals, **{name: program.slopes[name] for name in clock.flows}}.items():
        written = (
            each.slope or each.value for cut in turn for p in cut.phases for each in p.signals if each.id == name
        )
        if shift.keeps_formula(shift.settled(formula), clock) and not any(map(has_steps, written)):
            continue
        if shift.of(formula) != ZERO:
            return None
        elapsed.add(name)
    return elapsed


class _Shift:
    def __init__(self, start: Fraction, fixed: Mapping[str, Expression], drifts: Mapping[str, Expression]) -> None:
        self._start, self._fixed, self._drifts = start, fixed, drifts

    def settled(self, formula: Expression) -> Expression:
        """Without the variables that stay as they are, and the comparisons that time has decided for good."""
        if isinstance(formula, Count):
            return self._fixed.get(formula.species, formula)
        if isinstance(formula, Number) or is_irrational(formula):
            return formula
        whole = apply(formula.function, [self.settled(part) for part in formula.arguments])
        if formula.function in COMPARISONS and species_in(whole) == {TIME.species}:
            holds = truth(unmarked(whole), {TIME.species: (self._start, None)})  # type: ignore[dict-item]
            return whole if holds is None else number(int(holds))
        return whole

    def of(self, formula: Expression) -> Expression | None:
        """The constant by which the shift raises a formula, if there is one."""
        return self._rise(self.settled(formula))

    def _rise(self, formula: Expression) -> Expression | None:
        if not isinstance(formula, Call):
            return self._drifts.get(formula.species, ZERO) if isinstance(formula, Count) else ZERO
        rises = [rise for part in formula.arguments if (rise := self._rise(part)) is not None]
        if len(rises) < len(formula.arguments):
            return None
        if all(rise == ZERO for rise in rises):
            return ZERO
        match formula.function, rises:
            case "add", _:
                return add(*rises)
            case "mul", _ if sum(not is_constant(part) for part in formula.arguments) == 1:
                return multiply(*(p if is_constant(p) else r for p, r in zip(formula.arguments, rises, strict=True)))
            case "ge" | "gt" | "eq", (left, right) if left == right:
                return ZERO
            case "floor" | "ceil", (Number(step),) if step.denominator == 1:
                return rises[0]
            case "min" | "max", _ if len(set(rises)) == 1:
                return rises[0]
            case "if", (Number(0), then, otherwise) if then == otherwise:
                return then
            case "sin" | "cos", (angle,):
                turns = divide(angle, multiply(number(2), apply("arccos", [MINUS_ONE])))
                return ZERO if isinstance(turns, Number) and turns.value.denominator == 1 else None
        return None

    def keeps_formula(self, formula: Expression, clock: Clock) -> bool:
        """Whether, with its steps decided, it is the same formula of time in every turn."""
        if isinstance(formula, Count):
            name = formula.species
            return (
                formula == TIME or name not in self._drifts or (self._drifts[name] == ZERO and name not in clock.laws)
            )
        if isinstance(formula, Number):
            return True
        if formula.function in STEPS:
            return self._rise(formula) == ZERO
        is_repeated = formula.function not in ("abs", "min", "max") or self._rise(formula) is not None
        return is_repeated and all(self.keeps_formula(part, clock) for part in formula.arguments)
