"""Formulas as programs for a stack machine in plain floating point: good enough to choose states, never to prove."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sbmlbound.kernel.certificate.fsp.floats.compiled import helper
from sbmlbound.kernel.certificate.fsp.floats.rounding import Floats, Integers, as_float
from sbmlbound.kernel.model.expression import Count, Expression, Number

# An instruction is a position here.
_NAMES = (
    *("number", "count", "times_count"),
    *("mul", "add", "div", "pow", "ge", "gt", "eq", "min", "max", "and", "or", "if"),
    *("not", "abs", "floor", "ceil", "exp", "ln", "sin", "cos", "tan", "arcsin", "arccos", "arctan", "tanh"),
    "factorial",
)
NUMBER, COUNT, TIMES_COUNT, MUL, ADD, DIV, POW, GE, GT, EQ, MIN, MAX, AND, OR, IF = range(15)
NOT, ABS, FLOOR, CEIL, EXP, LN, SIN, COS, TAN, ARCSIN, ARCCOS, ARCTAN, TANH = range(15, 28)


class Programs(NamedTuple):
    starts: Integers  # of each formula's instructions, and the end of the last
    codes: Integers
    operands: Floats


def compile_formulas(formulas: Sequence[Expression], ids: Sequence[str]) -> Programs:
    position, starts = {name: index for index, name in enumerate(ids)}, [0]
    instructions: list[tuple[int, float]] = []

    def emit(node: Expression) -> None:
        if isinstance(node, Number):
            instructions.append((NUMBER, as_float(node.value)))
        elif isinstance(node, Count):
            instructions.append((COUNT, position[node.species]))
        else:
            code = _NAMES.index(node.function)
            for index, argument in enumerate(node.arguments):
                if index and code == MUL and isinstance(argument, Count):
                    instructions.append((TIMES_COUNT, position[argument.species]))
                    continue
                emit(argument)
                if (index and code < IF) or (index == 2 and code == IF) or code > IF:
                    instructions.append((code, 0.0))

    for formula in formulas:
        emit(formula)
        starts.append(len(instructions))
    codes, operands = zip(*instructions, strict=True)
    return Programs(np.array(starts), np.array(codes), np.array(operands, dtype=float))


@helper
def _binary(code: int, a: float, b: float) -> float:
    if code == MUL:
        return a * b
    if code == ADD:
        return a + b
    if code == DIV:
        return a / b
    if code == POW:
        return a * a if b == 2 else np.power(a, b)
    if code <= EQ:
        return 1.0 if (a > b and code != EQ) or (a == b and code != GT) else 0.0
    if code <= MAX:
        return min(a, b) if code == MIN else max(a, b)
    return 1.0 if (a != 0 and b != 0) or (code == OR and (a != 0 or b != 0)) else 0.0


@helper
def _unary(code: int, a: float) -> float:
    result: float
    if code == NOT:
        result = 1.0 if a == 0 else 0.0
    elif code <= CEIL:
        result = abs(a) if code == ABS else np.floor(a) if code == FLOOR else np.ceil(a)
    elif code <= LN:
        result = np.exp(a) if code == EXP else np.log(a)
    elif code <= TAN:
        result = np.sin(a) if code == SIN else np.cos(a) if code == COS else np.tan(a)
    elif code <= ARCTAN:
        result = np.arcsin(a) if code == ARCSIN else np.arccos(a) if code == ARCCOS else np.arctan(a)
    else:
        result = np.tanh(a) if code == TANH else np.exp(math.lgamma(a + 1)) if a >= 0 else np.float64(np.nan)
    return result


@helper
def run(first: Any, last: Any, codes: Integers, operands: Floats, counts: Integers, row: int, stack: Floats) -> float:
    """A formula's value at the state in one row of `counts`."""
    top = -1
    for place in range(first, last):
        code = codes[place]
        if code <= COUNT:
            top += 1
            stack[top] = operands[place] if code == NUMBER else counts[row, int(operands[place])]
        elif code == TIMES_COUNT:
            stack[top] *= counts[row, int(operands[place])]
        elif code < IF:
            top -= 1
            stack[top] = _binary(code, stack[top], stack[top + 1])
        elif code == IF:
            top -= 2
            stack[top] = stack[top + 1] if stack[top] != 0 else stack[top + 2]
        else:
            stack[top] = _unary(code, stack[top])
    return stack[0]  # type: ignore[no-any-return]
