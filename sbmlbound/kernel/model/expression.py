"""Formulas over molecule counts, for propensities and conditions alike. Truth is 1 and falsehood is 0."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias


@dataclass(frozen=True, slots=True)
class Number:
    value: Fraction


@dataclass(frozen=True, slots=True)
class Count:
    """The number of molecules of a species."""

    species: str


@dataclass(frozen=True, slots=True)
class Call:
    function: str
    arguments: tuple["Expression", ...]


Expression: TypeAlias = Number | Count | Call

TRANSCENDENTAL = ("exp", "ln", "sin", "cos", "tan", "arcsin", "arccos", "arctan", "tanh")
COMPARISONS = ("ge", "gt", "eq")

# The number of arguments of each function; None is one or more. `if` is (condition, then, otherwise), and reads only
# the branch that it takes. `pow(0, 0)` is 1. `factorial` is defined on whole numbers from 0.
ARITY: Mapping[str, int | None] = {
    **dict.fromkeys(("add", "mul", "min", "max", "and", "or")),
    **dict.fromkeys(("abs", "floor", "ceil", "factorial", "not", *TRANSCENDENTAL), 1),
    **dict.fromkeys(("div", "pow", *COMPARISONS), 2),
    "if": 3,
}

ZERO = FALSE = Number(Fraction(0))
ONE = TRUE = Number(Fraction(1))


def number(value: int | str | Fraction) -> Number:
    return Number(Fraction(value))


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def subtract(left: Expression, right: Expression) -> Expression:
    return call("add", left, call("mul", number(-1), right))


def species_in(expression: Expression) -> frozenset[str]:
    """The species that a formula reads."""
    found: set[str] = set()
    pending = [expression]
    while pending:
        node = pending.pop()
        if isinstance(node, Count):
            found.add(node.species)
        elif isinstance(node, Call):
            pending.extend(node.arguments)
    return frozenset(found)


def factors_in(formula: Expression) -> Iterator[Expression]:
    """Their product is the formula. A divisor comes as 1 over each of its own factors."""
    match formula:
        case Call("mul", parts):
            for part in parts:
                yield from factors_in(part)
        case Call("div", (top, bottom)):
            yield from factors_in(top)
            yield from (call("div", ONE, factor) for factor in factors_in(bottom))
        case _:
            yield formula


def replace_counts(expression: Expression, replacement: Callable[[Count], Expression]) -> Expression:
    if isinstance(expression, Count):
        return replacement(expression)
    if isinstance(expression, Number):
        return expression
    return Call(expression.function, tuple(replace_counts(part, replacement) for part in expression.arguments))


class Meter:
    """Measures formulas as trees, in time proportional to their distinct parts."""

    def __init__(self) -> None:
        # By identity, since hashing a formula walks the whole tree. The entry keeps its formula alive.
        self._known: dict[int, tuple[int, int, Expression]] = {}

    def measure(self, expression: Expression) -> tuple[int, int]:
        """The number of parts, and the depth."""
        if not isinstance(expression, Call):
            return 1, 0
        if id(expression) not in self._known:
            parts, depths = zip(*map(self.measure, expression.arguments), strict=True)
            self._known[id(expression)] = 1 + sum(parts), 1 + max(depths), expression
        return self._known[id(expression)][:2]
