"""The variables at one time, and formulas with their comparisons and roundings decided for the time that follows."""

import math
from collections.abc import Iterator, Mapping
from enum import Enum
from fractions import Fraction
from typing import TYPE_CHECKING

from sbmlbound.importer.timeline.program import ExhaustedError, Program
from sbmlbound.kernel.exact.transcendental import UndefinedError
from sbmlbound.kernel.model.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Call,
    Count,
    Expression,
    Meter,
    Number,
    call,
    number,
    species_in,
)
from sbmlbound.kernel.model.schedule import TIME, Phase, Signal
from sbmlbound.language.constants import approximate, is_constant, is_irrational, sign, unmarked
from sbmlbound.language.folding import MINUS_ONE, add, apply, bits, divide, multiply, substitute
from sbmlbound.language.forms import read_by
from sbmlbound.language.obstacles import obstacles_in
from sbmlbound.language.pieces import NO_VALUE

if TYPE_CHECKING:
    from sbmlbound.importer.timeline.crossings import Crossings

Until = Fraction | float
STEPS = frozenset({*COMPARISONS, "floor", "ceil"})
MAX_BITS = 2_500
MAX_CONSTANT_PARTS = 40
MAX_SNAPPED_DENOMINATOR = 10**4


class Side(Enum):
    """How a formula is read at a time where it jumps."""

    EXACT = 0
    NOW = 1  # as just after it, except that an equation holds at its instant
    AFTER = 2


def minus(left: Expression, right: Expression) -> Expression:
    return add(left, multiply(MINUS_ONE, right))


def for_network(formula: Expression) -> Expression:
    """With 0/0 for what has no value."""
    if isinstance(formula, Call):
        return unmarked(Call(formula.function, tuple(map(for_network, formula.arguments))))
    return NO_VALUE if obstacles_in(formula) else formula


def line(formula: Expression) -> tuple[Fraction, Fraction] | None:
    """The value at time 0 and the slope, if it is affine in time with rational coefficients."""
    match formula:
        case Number(value):
            return value, Fraction(0)
        case Count():
            return (Fraction(0), Fraction(1)) if formula == TIME else None
        case Call("mul", (Number(factor), rest)) if own := line(rest):
            return factor * own[0], factor * own[1]
        case Call("add", terms) if len(lines := list(filter(None, map(line, terms)))) == len(terms):
            return sum((each[0] for each in lines), Fraction(0)), sum((each[1] for each in lines), Fraction(0))
    return None


def _affine_in(formula: Expression, name: str, moving: frozenset[str]) -> tuple[Expression, Expression] | None:
    """a and b of a·name + b, if they change only in steps."""

    def is_stepwise(part: Expression) -> bool:
        if isinstance(part, Call):
            return part.function in STEPS or all(map(is_stepwise, part.arguments))
        return not (isinstance(part, Count) and part.species in moving)

    if is_stepwise(formula):
        return ZERO, formula
    if not isinstance(formula, Call):
        return (ONE, ZERO) if formula == Count(name) else None
    function, parts = formula.function, formula.arguments
    varying = [index for index, part in enumerate(parts) if not is_stepwise(part)]
    if function == "add" or (function == "if" and 0 not in varying):
        free = list(range(function == "if", len(parts)))
    elif (function == "mul" and len(varying) == 1) or (function == "div" and varying == [0]):
        free = varying
    else:
        return None
    pairs = {index: pair for index in free if (pair := _affine_in(parts[index], name, moving))}
    if len(pairs) < len(free):
        return None
    rate, offset = (apply(function, [pairs[i][k] if i in pairs else p for i, p in enumerate(parts)]) for k in (0, 1))
    return rate, offset


def _needed_as_numbers(program: Program) -> Iterator[str]:
    yield from read_by(program.signals[name] for name in program.steady)
    for action in program.actions:
        yield from action.watches
        for change in action.changes:
            # A flow can start from a formula of its own last value.
            is_carried = not action.early or action.delay is None
            yield from action.reads(change) - ({change.target} if is_carried else set())


class Clock:
    """A variable with a slope has a closed form, or else is a *flow*, which the schedule gives by its equation."""

    def __init__(self, program: Program) -> None:
        self.time = Fraction(0)
        self.slopes = program.slopes
        moving = frozenset({TIME.species, *program.slopes})
        assigned = {name for action in program.actions for name in action.writes}
        needed = set(_needed_as_numbers(program))
        laws = {name: law for name, slope in self.slopes.items() if (law := _affine_in(slope, name, moving))}
        while more := read_by(s for n, s in self.slopes.items() if n in needed or n in laws) - needed - laws.keys():
            needed |= more
        # An exponential that is switched or dosed never comes back to one value, so only as a flow can it repeat.
        self.laws = {
            name: law
            for name, law in laws.items()
            if name in needed or law[0] == ZERO or not (name in assigned or read_by(law))
        }
        while more := read_by(s for n, s in self.slopes.items() if n in needed or n in self.laws) - needed:
            needed |= more
        # Each flow as it leaves this instant, over the flows as they came to it.
        self.flows = {name: program.initial[name] for name in self.slopes if name not in self.laws}
        self.followed = [name for name in self.flows if name in needed]
        self.forms = {name: value for name, value in program.initial.items() if name not in self.flows}
        self._in_force: dict[str, tuple[Expression, Expression]] = {}
        self._crossings: Crossings | None = None
        self._searched: dict[Expression, Until] = {}
        self.waypoints: set[Until] = set()  # where a search for a crossing only paused
        self.has_rounded = False
        self._arrival = self.crossings.moment if self.followed else None
        self._enter()

    @property
    def crossings(self) -> "Crossings":
        if self._crossings is None:
            from sbmlbound.importer.timeline.crossings import Crossings  # which is slow to import

            self._crossings = Crossings()
            self._crossings.advance(self.time)
        return self._crossings

    @property
    def work(self) -> int:
        return self._crossings.work if self._crossings else 0

    def advance(self, time: Fraction) -> None:
        if bits(time) > MAX_BITS:
            raise ExhaustedError("the times of the events have too many digits")
        if self._crossings:
            self._crossings.advance(time)
            self._arrival = self._crossings.moment
        self.time, self.flows = time, {name: Count(name) for name in self.flows}
        self._searched = {key: end for key, end in self._searched.items() if species_in(key) == {TIME.species}}
        self._enter()

    def assign(self, values: Mapping[str, Expression]) -> None:
        for name, value in values.items():
            (self.flows if name in self.flows else self.forms)[name] = self._short(value)
            self._in_force.pop(name, None)
        self._enter()

    def _short(self, value: Expression) -> Expression:
        if isinstance(value, Number) and bits(value.value) > MAX_BITS:
            raise ExhaustedError("the values that the events set have too many digits")
        if Meter().measure(value)[0] > MAX_CONSTANT_PARTS and (rounded := approximate(value)) is not None:
            self.has_rounded = True
            return Number(rounded)
        return value

    def _enter(self) -> None:
        """Give each variable the slope that holds from now on. That may depend on which way the others go."""
        for _ in range(len(self.slopes) + 3):
            if self.followed and self._arrival:
                self.crossings.moment = self._arrival.entering(Phase(self.time, self.flow_signals(self.followed)))
            laws = {name: (self.after(law[0]), self.after(law[1])) for name, law in self.laws.items()}
            if not (changed := [name for name, law in laws.items() if self._in_force.get(name) != law]):
                return
            for name in changed:
                (rate, offset), value = laws[name], self._short(self.current(name))
                elapsed = add(TIME, Number(-self.time))
                if rate == ZERO:
                    self.forms[name] = _tidy(add(value, multiply(offset, elapsed)))
                else:
                    rest, growth = divide(offset, rate), apply("exp", [multiply(rate, elapsed)])
                    self.forms[name] = minus(multiply(add(value, rest), growth), rest)
            self._in_force = laws
        raise ExhaustedError("a rate rule switches back and forth without end")

    def flow_signals(self, names: list[str]) -> tuple[Signal, ...]:
        slopes = {name: self.resolve(self.slopes[name], Side.AFTER, strict=False)[0] for name in names}
        return tuple(Signal(name, for_network(self.flows[name]), for_network(slopes[name])) for name in names)

    def current(self, name: str) -> Expression:
        """A variable's value. One that is not known exactly is rounded, to a simple fraction if it is near one."""
        if name in self.flows:
            self.has_rounded = True
            return self._snapped(sum(self.crossings.values()[name], Fraction(0)) / 2)
        if TIME.species not in species_in(form := self.forms[name]):
            return form
        value = substitute(form, lambda leaf: Number(self.time) if leaf == TIME else leaf)
        is_rounded = self._crossings is not None and self.time in self._crossings.found
        return self._snapped(near) if is_rounded and (near := approximate(value)) is not None else value

    def _snapped(self, value: Fraction) -> Number:
        simple = value.limit_denominator(MAX_SNAPPED_DENOMINATOR)
        if abs(simple - value) <= 64 * self.crossings.accuracy * abs(value):
            return Number(simple)
        return Number(Fraction(f"{float(value):.17g}") if bits(value) > MAX_BITS // 4 else value)

    def value(self, formula: Expression, side: Side, *, of_flow: bool = False) -> Expression:
        """Now, over counts and draws. The value `of_flow` may read the flows as they came to this instant."""
        if isinstance(formula, Count):
            if of_flow and formula.species in self.flows:
                return self.flows[formula.species]
            is_variable = formula.species in self.forms or formula.species in self.flows
            return Number(self.time) if formula == TIME else self.current(formula.species) if is_variable else formula
        if isinstance(formula, Number) or is_irrational(formula):
            return formula
        if formula.function in STEPS and species_in(formula) <= {TIME.species, *self.forms, *self.followed}:
            return self.resolve(formula, side)[0]
        return apply(formula.function, [self.value(part, side, of_flow=of_flow) for part in formula.arguments])

    def after(self, formula: Expression) -> Expression:
        return self.resolve(formula, Side.AFTER)[0]

    def resolve(
        self, formula: Expression, side: Side, *, strict: bool = True, ahead: bool = False
    ) -> tuple[Expression, Until]:
        """Over TIME and the flows, and, if one looks `ahead`, the time up to which it stays that formula.

        Unless it is `strict`, a step whose time is no fraction stays in the formula.
        """
        if isinstance(formula, Count):
            return self.forms.get(formula.species, formula), math.inf
        if isinstance(formula, Number) or is_irrational(formula):
            return formula, math.inf
        function, pairs = formula.function, list[tuple[Expression, Until]]()
        for part in formula.arguments:
            pairs.append(self.resolve(part, side, strict=strict, ahead=ahead))
            if function == "if" and len(pairs) == 1 and (truth := sign(pairs[0][0])) is not None:
                branch, until = self.resolve(formula.arguments[2 - bool(truth)], side, strict=strict, ahead=ahead)
                return branch, min(until, pairs[0][1])
        parts, until = [part for part, _ in pairs], min(until for _, until in pairs)
        if function in ("and", "or", "mul"):
            # One part that settles the result hides the steps of the others.
            settling = (-1, 1) if function == "or" else (0,)
            until = max((until for part, until in pairs if sign(part) in settling), default=until)
        if all(map(is_constant, parts)) or any(map(obstacles_in, parts)):
            return apply(function, parts), until
        if function in COMPARISONS and (found := self._signs(minus(*parts), strict, ahead)):
            is_exact = side is Side.EXACT or (side is Side.NOW and function == "eq")
            return apply(function, [number(found[0] if is_exact else found[1]), ZERO]), min(until, found[2])
        if function in ("floor", "ceil"):
            way = ONE if function == "floor" else MINUS_ONE
            if whole := self._floor(multiply(way, parts[0]), side, strict, ahead):
                return multiply(way, number(whole[0])), min(until, whole[1])
        if function in ("abs", "min", "max") and all(map(line, parts)):
            best, *others = [*parts, multiply(MINUS_ONE, parts[0])] if function == "abs" else parts
            for other in others:
                _, order, end = self._signs(minus(other, best), False, False) or (0, 0, until)
                best, until = other if order == (-1 if function == "min" else 1) else best, min(until, end)
            return best, until
        return _tidy(apply(function, parts)), until

    def _signs(self, formula: Expression, strict: bool, ahead: bool) -> tuple[int, int, Until] | None:
        """Now and just after, and for how long."""
        if own := line(formula):
            value, slope = own[0] + own[1] * self.time, own[1]
            now, way = (value > 0) - (value < 0), (slope > 0) - (slope < 0)
            return now, now or way, self.time - value / slope if now * way < 0 else math.inf
        if not strict:
            return None
        self.has_rounded, formula = True, unmarked(formula)
        now, after = self.crossings.signs(formula)
        if ahead and self._searched.get(formula, 0) <= self.time:
            self._searched[formula] = self.crossings.kept_until(formula, after)
            if (until := self._searched[formula]) not in self.crossings.found:
                self.waypoints.add(until)
        return now, after, self._searched[formula] if ahead else math.inf

    def _floor(self, formula: Expression, side: Side, strict: bool, ahead: bool) -> tuple[int, Until] | None:
        if own := line(formula):
            value = own[0] + own[1] * self.time
            whole = math.ceil(value) - 1 if own[1] < 0 else math.floor(value)
        elif strict:
            whole = math.floor(self.crossings.ends(unmarked(formula))[1][0])
        else:
            return None
        below, above = (self._signs(add(formula, number(-n)), strict, ahead) for n in (whole, whole + 1))
        if not below or not above or below[1] < 0 or above[1] >= 0:
            raise UndefinedError
        return whole + (side is Side.EXACT and above[0] == 0), min(below[2], above[2])


def _tidy(formula: Expression) -> Expression:
    own = line(formula) if isinstance(formula, Call) else None
    return add(multiply(Number(own[1]), TIME), Number(own[0])) if own else formula


def at_elapsed(formula: Expression, start: Fraction, elapsed: Count) -> Expression:
    """The same function, of the time since `start`."""
    if own := line(formula):
        return add(multiply(Number(own[1]), elapsed), Number(own[0] + own[1] * start))
    if isinstance(formula, Call):
        return call(formula.function, *(at_elapsed(part, start, elapsed) for part in formula.arguments))
    return formula
