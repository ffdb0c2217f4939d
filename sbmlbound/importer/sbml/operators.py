"""MathML's operators, in terms of the few functions that a network's formulas have."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise

from sbmlbound.importer.description import Formula
from sbmlbound.kernel.model.expression import FALSE, ONE, TRUE, ZERO, call, number, subtract
from sbmlbound.language.obstacles import UNDEFINED, obstacle

HALF, TWO = number("1/2"), number(2)


def negate(value: Formula) -> Formula:
    return call("mul", number(-1), value)


def _inverse(value: Formula) -> Formula:
    return call("div", ONE, value)


def _sinh(x: Formula) -> Formula:
    return call("mul", HALF, subtract(call("exp", x), call("exp", negate(x))))


def _cosh(x: Formula) -> Formula:
    return call("mul", HALF, call("add", call("exp", x), call("exp", negate(x))))


def _inverse_hyperbolic(offset: int, x: Formula) -> Formula:
    return call("ln", call("add", x, call("pow", call("add", call("pow", x, TWO), number(offset)), HALF)))


def _arctanh(x: Formula) -> Formula:
    return call("mul", HALF, call("ln", call("div", call("add", ONE, x), subtract(ONE, x))))


def _quotient(top: Formula, bottom: Formula) -> Formula:
    """Rounds toward zero, as MathML asks: the remainder has the sign of `top`."""
    ratio = call("div", top, bottom)
    return call("if", call("ge", ratio, ZERO), call("floor", ratio), call("ceil", ratio))


def _xor(left: Formula, right: Formula) -> Formula:
    return call("not", call("eq", call("not", left), call("not", right)))


def _piecewise(arguments: Sequence[Formula]) -> Formula:
    result = arguments[-1] if len(arguments) % 2 else UNDEFINED
    pieces = list(zip(arguments[::2], arguments[1::2], strict=False))
    for value, condition in reversed(pieces):
        result = call("if", condition, value, result)
    return result


_UNARY: Mapping[str, Callable[[Formula], Formula]] = {
    **{
        name: partial(call, name)
        for name in ("abs", "floor", "factorial", "not", "exp", "ln", "sin", "cos", "tan", "tanh")
    },
    **{name: partial(call, name) for name in ("arcsin", "arccos", "arctan")},
    "minus": negate,
    "ceiling": partial(call, "ceil"),
    "root": lambda x: call("pow", x, HALF),
    "log": lambda x: call("div", call("ln", x), call("ln", number(10))),
    "sec": lambda x: _inverse(call("cos", x)),
    "csc": lambda x: _inverse(call("sin", x)),
    "cot": lambda x: call("div", call("cos", x), call("sin", x)),
    "sinh": _sinh,
    "cosh": _cosh,
    "sech": lambda x: _inverse(_cosh(x)),
    "csch": lambda x: _inverse(_sinh(x)),
    "coth": lambda x: _inverse(call("tanh", x)),
    "arcsec": lambda x: call("arccos", _inverse(x)),
    "arccsc": lambda x: call("arcsin", _inverse(x)),
    "arccot": lambda x: call("if", call("eq", x, ZERO), call("arccos", ZERO), call("arctan", _inverse(x))),
    "arcsinh": partial(_inverse_hyperbolic, 1),
    "arccosh": partial(_inverse_hyperbolic, -1),
    "arctanh": _arctanh,
    "arcsech": lambda x: _inverse_hyperbolic(-1, _inverse(x)),
    "arccsch": lambda x: _inverse_hyperbolic(1, _inverse(x)),
    "arccoth": lambda x: _arctanh(_inverse(x)),
}
_BINARY: Mapping[str, Callable[[Formula, Formula], Formula]] = {
    "divide": partial(call, "div"),
    "power": partial(call, "pow"),
    "root": lambda degree, x: call("pow", x, _inverse(degree)),
    "log": lambda base, x: call("div", call("ln", x), call("ln", base)),
    "quotient": _quotient,
    "rem": lambda top, bottom: subtract(top, call("mul", bottom, _quotient(top, bottom))),
    "implies": lambda left, right: call("or", call("not", left), right),
    "neq": lambda left, right: call("not", call("eq", left, right)),
}
_RELATIONS: Mapping[str, Callable[[Formula, Formula], Formula]] = {
    "eq": partial(call, "eq"),
    "geq": partial(call, "ge"),
    "gt": partial(call, "gt"),
    "leq": lambda left, right: call("ge", right, left),
    "lt": lambda left, right: call("gt", right, left),
}
# Our function, and the value without arguments.
_VARIADIC: Mapping[str, tuple[str, Formula]] = {
    "plus": ("add", ZERO),
    "times": ("mul", ONE),
    "and": ("and", TRUE),
    "or": ("or", FALSE),
    "min": ("min", UNDEFINED),
    "max": ("max", UNDEFINED),
}

OPERATORS = frozenset({*_UNARY, *_BINARY, *_RELATIONS, *_VARIADIC, "xor", "piecewise"})


def translate(operator: str, arguments: Sequence[Formula]) -> Formula:
    """The formula for one of `OPERATORS`. `minus` takes one argument here: a difference is a sum."""
    if operator in _VARIADIC:
        function, empty = _VARIADIC[operator]
        return call(function, *arguments) if arguments else empty
    if operator in _RELATIONS and len(arguments) >= 2:
        links = [_RELATIONS[operator](left, right) for left, right in pairwise(arguments)]
        return links[0] if len(links) == 1 else call("and", *links)
    if operator == "xor":
        return reduce(_xor, [FALSE, *arguments])
    if operator == "piecewise":
        return _piecewise(arguments)
    if operator in _UNARY and len(arguments) == 1:
        return _UNARY[operator](*arguments)
    if operator in _BINARY and len(arguments) == 2:
        return _BINARY[operator](*arguments)
    return obstacle(f"{operator!r} with {len(arguments)} arguments")
