"""libSBML's syntax trees as formulas, with function definitions put in.

Methods are called unbound (`Node.getType(node)`): once tellurium is imported, a second copy of libSBML takes over
the wrapper classes, and bound calls answer with that copy's numbering.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import libsbml
from libsbml import ASTNode as Node

from sbmlbound.importer.description import Formula, Symbol
from sbmlbound.importer.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_NODES, SizeMeter, too_deep, too_large
from sbmlbound.importer.sbml.operators import OPERATORS, negate, translate
from sbmlbound.importer.sources.math_checks import DRAW
from sbmlbound.kernel.model.expression import FALSE, ONE, TRUE, Call, Number, call, number
from sbmlbound.kernel.model.schedule import Draw
from sbmlbound.language.folding import from_float
from sbmlbound.language.obstacles import HUGE_NUMBER, INFINITY, MAX_NUMBER_BITS, TIME, UNDEFINED, obstacle
from sbmlbound.language.text import excerpt

_OPERATOR_OF = {
    getattr(libsbml, constant): operator
    for operator in OPERATORS
    for prefix in ("", "FUNCTION_", "LOGICAL_", "RELATIONAL_")
    if hasattr(libsbml, constant := f"AST_{prefix}{operator.upper()}")
}
_E = call("exp", ONE)
_LEAVES: Mapping[int, Formula] = {
    libsbml.AST_CONSTANT_TRUE: TRUE,
    libsbml.AST_CONSTANT_FALSE: FALSE,
    libsbml.AST_CONSTANT_E: _E,
    libsbml.AST_CONSTANT_PI: call("arccos", number(-1)),
    libsbml.AST_NAME_AVOGADRO: number("6.02214179e23"),  # the value that SBML Level 3 fixes
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_FUNCTION_DELAY: obstacle("a delay"),
    libsbml.AST_FUNCTION_RATE_OF: obstacle("a rate of change (rateOf)"),
}


def _children(node: Any) -> list[Any]:
    return [Node.getChild(node, index) for index in range(Node.getNumChildren(node))]


def _number(node: Any, kind: int) -> Formula:
    if kind == libsbml.AST_INTEGER:
        return number(Node.getInteger(node))
    if kind == libsbml.AST_RATIONAL:
        top, bottom = Node.getNumerator(node), Node.getDenominator(node)
        return Number(Fraction(top, bottom)) if bottom else INFINITY if top else UNDEFINED
    if kind == libsbml.AST_REAL:
        return from_float(Node.getReal(node))
    mantissa, exponent = from_float(Node.getMantissa(node)), Node.getExponent(node)
    if abs(exponent) > MAX_NUMBER_BITS // 4:
        return HUGE_NUMBER
    return Number(mantissa.value * Fraction(10) ** exponent) if isinstance(mantissa, Number) else mantissa


class FormulaReader:
    def __init__(self, functions: Mapping[str, Any]) -> None:
        """`functions` holds the lambda of each function definition, by id."""
        self._functions = functions
        self._meter = SizeMeter()
        self._owner = ""
        self._steps = 0
        self._calling: list[str] = []
        self._may_draw = False
        self.draws: dict[str, Draw] = {}

    def read(
        self, node: Any, owner: str, scope: Mapping[str, Formula] | None = None, *, may_draw: bool = False
    ) -> Formula:
        """`scope` gives the names that hide global ids. `owner` is for messages."""
        self._owner, self._steps, self._may_draw = owner, 0, may_draw
        try:
            return self._meter.admit(self._convert(node, scope or {}, 0), owner)
        except RecursionError:  # operators such as `piecewise` and `xor` nest deeper than they are written
            raise too_deep(owner) from None

    def _convert(self, node: Any, scope: Mapping[str, Formula], depth: int) -> Formula:
        self._steps += 1
        if depth > MAX_FORMULA_DEPTH:
            raise too_deep(self._owner)
        if self._steps > MAX_FORMULA_NODES:
            raise too_large(self._owner, f"expands to more than {MAX_FORMULA_NODES:,} parts")
        kind = Node.getType(node)
        if kind == libsbml.AST_NAME:
            name = Node.getName(node) or ""
            return scope[name] if name in scope else Symbol(name)
        if kind in _LEAVES:
            return _LEAVES[kind]
        if kind in (libsbml.AST_INTEGER, libsbml.AST_RATIONAL, libsbml.AST_REAL, libsbml.AST_REAL_E):
            return _number(node, kind)
        if _continues_sum(node) or kind == libsbml.AST_TIMES:
            return self._chain(node, scope, depth)
        arguments = [self._convert(child, scope, depth + 1) for child in _children(node)]
        if kind in _OPERATOR_OF:
            if _OPERATOR_OF[kind] == "power" and len(arguments) == 2 and arguments[0] is _E:
                return call("exp", arguments[1])
            return translate(_OPERATOR_OF[kind], arguments)
        name = Node.getName(node) or "lambda"
        if kind == libsbml.AST_FUNCTION and name in self._functions:
            return self._call(name, arguments, depth)
        if name.startswith(DRAW):
            return self._draw(name.removeprefix(DRAW), arguments)
        return obstacle(f"the unknown function {excerpt(name)!r}")

    def _draw(self, kind: str, arguments: list[Formula]) -> Formula:
        """An obstacle of its own, which only the start and the events know how to pass."""
        match kind, arguments, self._may_draw:
            case "poisson", [mean], True:
                draw = Draw("poisson", (mean,))
            case "binomial", [trials, chance], True:
                draw = Draw("binomial", (trials, chance))
            case "bernoulli", [chance], True:
                draw = Draw("binomial", (ONE, chance))
            case _:
                return obstacle(f"a random draw ({kind}){f' with {len(arguments)} arguments' * self._may_draw}")
        leaf = obstacle(f"random draw {len(self.draws) + 1} ({kind}), in {self._owner}")
        self.draws[leaf.species] = draw
        return leaf

    def _chain(self, node: Any, scope: Mapping[str, Formula], depth: int) -> Formula:
        """A sum or a product. A long one is a deep chain down the left side, so this walks it in a loop."""
        is_sum = _continues_sum(node)
        operands: list[Formula] = []
        while node is not None and (_continues_sum(node) if is_sum else Node.getType(node) == libsbml.AST_TIMES):
            first, *rest = _children(node) or [None]
            for child in reversed(rest):
                operand = self._convert(child, scope, depth + 1)
                operands.append(negate(operand) if Node.getType(node) == libsbml.AST_MINUS else operand)
            node = first
        if node is not None:
            operands.append(self._convert(node, scope, depth + 1))
        if len(operands) < 2:
            return operands[0] if operands else translate("plus" if is_sum else "times", [])
        return Call("add" if is_sum else "mul", tuple(reversed(operands)))

    def _call(self, name: str, arguments: list[Formula], depth: int) -> Formula:
        definition = self._functions[name]
        if definition is None or Node.getType(definition) != libsbml.AST_LAMBDA or not Node.getNumChildren(definition):
            return obstacle(f"the function {name!r}, which has no formula")
        *variables, body = _children(definition)
        if name in self._calling:
            return obstacle(f"the function {name!r}, which calls itself")
        if len(variables) != len(arguments):
            return obstacle(f"the function {name!r} with {len(arguments)} arguments instead of {len(variables)}")
        self._calling.append(name)
        result = self._convert(body, dict(zip(map(Node.getName, variables), arguments, strict=True)), depth + 1)
        self._calling.pop()
        return result


def _continues_sum(node: Any) -> bool:
    kind = Node.getType(node)
    return bool(kind == libsbml.AST_PLUS or (kind == libsbml.AST_MINUS and Node.getNumChildren(node) == 2))
