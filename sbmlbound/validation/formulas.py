"""Formulas as C++ or Python source. The text holds indices and numbers, and never a name from the model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from sbmlbound.kernel.errors import ModelError
from sbmlbound.kernel.exact.polynomial import as_ratio
from sbmlbound.kernel.model.expression import COMPARISONS, ZERO, Call, Count, Expression, Number, call, subtract

Evaluator: TypeAlias = Callable[[Sequence[float]], float]

_INFIX = {"add": "+", "mul": "*", "div": "/", "ge": ">=", "gt": ">", "eq": "=="}
_RENAMED = {"abs": "fabs", "ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}


@dataclass(frozen=True)
class Language:
    choice: str
    conjunction: str
    disjunction: str
    truth: str


CPP = Language("({0}?{1}:{2})", "&&", "||", "(double)({0})")
PYTHON = Language("({1} if {0} else {2})", " and ", " or ", "(1.0 if {0} else 0.0)")


def source(expression: Expression, counts: Mapping[str, str], language: Language) -> str:
    """The formula in floating point. `counts` gives the code that reads each species."""

    def test(node: Expression) -> str:
        match node:
            case Call("and" | "or" as joint, parts):
                return f"({(language.conjunction if joint == 'and' else language.disjunction).join(map(test, parts))})"
            case Call("not", (part,)):
                return f"({test(part)}==0)"
            case Call(function, (left, right)) if function in COMPARISONS:
                return f"({value(left)}{_INFIX[function]}{value(right)})"
        return f"({value(node)}!=0)"

    def value(node: Expression) -> str:
        if isinstance(node, Number):
            return _literal(node.value)
        if isinstance(node, Count):
            return counts[node.species]
        function, parts = node.function, node.arguments
        if function in ("and", "or", "not", *COMPARISONS):
            return language.truth.format(test(node))
        if function == "if":
            return language.choice.format(test(parts[0]), value(parts[1]), value(parts[2]))
        if function in _INFIX:
            return f"({_INFIX[function].join(map(value, parts))})"
        if function in ("min", "max"):
            halves = parts[: len(parts) // 2], parts[len(parts) // 2 :]
            both = (value(Call(function, half)) for half in halves)
            return value(parts[0]) if len(parts) == 1 else f"f{function}({','.join(both)})"
        if function == "factorial":
            return f"round(tgamma({value(parts[0])}+1.0))"
        return f"{_RENAMED.get(function, function)}({','.join(map(value, parts))})"

    return value(_in_whole_numbers(expression))


def evaluator(expression: Expression, ids: Sequence[str]) -> Evaluator:
    """A function of the counts, in the order of `ids`. It gives NaN where the formula is undefined."""
    text = source(expression, {name: f"float(S[{index}])" for index, name in enumerate(ids)}, PYTHON)
    try:
        formula = eval(f"lambda S: {text}", dict(FUNCTIONS))
    except (SyntaxError, RecursionError, MemoryError):
        raise ModelError("a formula is nested too deeply to simulate") from None

    def evaluate(counts: Sequence[float]) -> float:
        try:
            return float(formula(counts))
        except (ArithmeticError, ValueError):
            return math.nan

    return evaluate


def _saturating(function: Callable[..., float]) -> Callable[..., float]:
    """Overflow to infinity as C does, so that 1 / (1 + exp(1000)) is 0."""

    def saturated(*arguments: float) -> float:
        try:
            return function(*arguments)
        except OverflowError:
            return math.inf

    return saturated


FUNCTIONS: Mapping[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("fabs", "log", "sin", "cos", "tan", "asin", "acos", "atan", "tanh")},
    "floor": math.floor,
    "ceil": math.ceil,
    "exp": _saturating(math.exp),
    "pow": _saturating(math.pow),
    "tgamma": _saturating(math.gamma),
    "round": lambda value: round(value, 0),
    "fmin": min,
    "fmax": max,
}


def _literal(value: Fraction) -> str:
    try:
        return f"({float(value)!r})"
    except OverflowError:
        raise ModelError("a number in a formula is too large to simulate in floating point") from None


def _in_whole_numbers(node: Expression) -> Expression:
    """Clear the fractions wherever a last digit decides: in floating point, 0.1 * 3 is above 0.3."""
    if not isinstance(node, Call):
        return node
    if node.function in COMPARISONS and (difference := _cleared(subtract(*node.arguments))) is not None:
        return call(node.function, difference, ZERO)
    if node.function in ("floor", "ceil") and (argument := _cleared(node.arguments[0])) is not None:
        return call(node.function, argument)
    if node.function == "add" and (total := _cleared(node)) is not None:
        return total
    return Call(node.function, tuple(map(_in_whole_numbers, node.arguments)))


def _cleared(node: Expression) -> Expression | None:
    """One division of two polynomials with small whole coefficients, which floating point evaluates exactly."""
    ratio = as_ratio(node) if _divides(node) else None
    if ratio is None or any(len(side.terms) > 16 or side.degree > 4 for side in ratio):
        return None
    coefficients = [value for side in ratio for _, value in side.terms]
    multiple = math.lcm(*(value.denominator for value in coefficients))
    if max(map(abs, coefficients)) * multiple > 2**40:
        return None
    return call("div", *((side * multiple).to_expression() for side in ratio))


def _divides(node: Expression) -> bool:
    if isinstance(node, Call):
        return node.function in ("div", "pow") or any(map(_divides, node.arguments))
    return isinstance(node, Number) and node.value.denominator != 1
