"""Lists the faults that can be put into a source file."""

import ast
import copy
import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

KINDS = ("rounding", "check", "term", "tie")

_OPPOSITES = {"round_up": "round_down", "ceil": "floor", "upper": "lower", "abs_upper": "abs_lower"}
_OPPOSITES |= {down: up for up, down in _OPPOSITES.items()}
_TIES = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
_ERROR_CONSTANTS = ("UNIT", "UNDERFLOW")
_GIVING_UP = ("None", "False", "math.inf", "np.inf", "-math.inf")
_COMPILERS = ("Loop", "helper")

Change = tuple[str, ast.AST, ast.AST]  # a kind, a node, and what takes its place


@dataclass(frozen=True)
class Mutant:
    id: str  # it stays the same when other lines change
    kind: str
    path: Path
    function: str
    line: int
    old: str
    new: str
    number: int  # among the changes of its file
    place: int  # the line of a statement that a test must run to notice it, or 0 in code that numba compiles


def mutants_in(path: Path, root: Path) -> list[Mutant]:
    tree, found, seen = parse(path), [], Counter()
    compiled = compiled_functions(tree)
    imports = [node.module for node in tree.body if isinstance(node, ast.ImportFrom)]
    # Elsewhere, UNIT is the polynomial 1.
    knows_errors = path.stem == "rounding" or any(module.endswith(".rounding") for module in imports)
    for number, (function, place, (kind, old, new)) in enumerate(_changes(tree)):
        if isinstance(old, ast.Name) and kind == "rounding" and not knows_errors:
            continue
        texts = ast.unparse(old), ast.unparse(new)
        seen[key := (path.relative_to(root).as_posix(), function, kind, *texts)] += 1
        name = hashlib.sha256(repr((key, seen[key])).encode()).hexdigest()[:8]
        found.append(Mutant(name, kind, path, function, old.lineno, *texts, number, place * (function not in compiled)))
    return found


def parse(path: Path) -> ast.Module:
    return ast.parse(_source(path))


@cache
def _source(path: Path) -> str:
    """Read once, so that a run outlasts an edit."""
    return path.read_text(encoding="utf-8")


def mutated(mutant: Mutant) -> ast.Module:
    tree = parse(mutant.path)
    _, _, (_, old, new) = list(_changes(tree))[mutant.number]

    class Replacer(ast.NodeTransformer):
        def visit(self, node):
            return ast.copy_location(new, old) if node is old else self.generic_visit(node)

    return ast.fix_missing_locations(Replacer().visit(tree))


def compiled_functions(tree: ast.Module) -> set[str]:
    names = set()
    for node in tree.body:
        match node:
            case ast.FunctionDef(decorator_list=[ast.Name(id=decorator)]) if decorator in _COMPILERS:
                names.add(node.name)
            case ast.Expr(ast.Call(ast.Name(id=called), arguments)) if called in _COMPILERS:
                names.update(map(ast.unparse, arguments))
    return names


def functions(scope: ast.Module | ast.ClassDef, prefix: str = "") -> Iterator[tuple[str, ast.FunctionDef]]:
    for node in scope.body:
        if isinstance(node, ast.ClassDef):
            yield from functions(node, f"{prefix}{node.name}.")
        elif isinstance(node, ast.FunctionDef):
            yield prefix + node.name, node


def _changes(tree: ast.Module) -> Iterator[tuple[str, int, Change]]:
    for name, function in functions(tree):
        for statement in function.body:
            for place, change in _within(statement, statement.lineno):
                yield name, place, change


def _within(node: ast.AST, place: int) -> Iterator[tuple[int, Change]]:
    if isinstance(node, (ast.Raise, ast.arguments, ast.JoinedStr)) or _is_about_budget(node):
        return
    place = node.lineno if isinstance(node, ast.stmt) else place
    if isinstance(node, ast.If) and _gives_up(node.body[-1]):
        # Only a test in which the check fails can miss it.
        yield from ((node.body[0].lineno, ("check", node.test, test)) for test in _weaker(node.test))
    yield from ((place, change) for change in _at(node))
    for child in ast.iter_child_nodes(node):
        yield from _within(child, place)


def _is_about_budget(node: ast.AST) -> bool:
    return (
        isinstance(node, ast.Call)
        and isinstance(node.func, ast.Attribute)
        and _name(node.func.value).endswith("budget")
    )


def _gives_up(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.Return):
        return statement.value is not None and ast.unparse(statement.value) in _GIVING_UP
    return isinstance(statement, ast.Raise)


def _weaker(test: ast.expr) -> Iterator[ast.expr]:
    """A reason to give up, less one of its alternatives. Tests of a type are left to the fuzzer."""
    is_negated = isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not)
    whole = test.operand if is_negated else test
    is_list = isinstance(whole, ast.BoolOp) and isinstance(whole.op, ast.And if is_negated else ast.Or)
    parts = whole.values if is_list else [whole]
    for part in parts:
        if not _tests_type(part):
            # Its place is kept for what it assigns.
            assigns = [node for node in ast.walk(part) if isinstance(node, ast.NamedExpr)]
            neutral = ast.Constant(is_negated)
            if assigns:
                neutral = ast.Subscript(ast.Tuple([part, neutral], ast.Load()), ast.Constant(1), ast.Load())
            values = [neutral if each is part else each for each in parts]
            rest = ast.BoolOp(whole.op, values) if is_list else neutral
            yield ast.UnaryOp(ast.Not(), rest) if is_negated else rest


def _tests_type(test: ast.expr) -> bool:
    match test:
        case ast.UnaryOp(ast.Not(), inner):
            return _tests_type(inner)
        case ast.Call(ast.Name(id="isinstance")) | ast.Compare(ops=[ast.Is() | ast.IsNot()]):
            return True
    return False


def _at(node: ast.AST) -> Iterator[Change]:
    match node:
        case ast.Call(function, [value, *rest]) if _name(function) == "nextafter":
            yield "rounding", node, value
        case ast.Call(function, [value, error]) if _name(function) in ("widen", "exact_bounds", "outward"):
            if ast.unparse(error) != "0.0":
                yield "rounding", node, ast.Call(function, [value, ast.Constant(0.0)], [])
        case ast.Call(function, rest) if (name := _name(function)) in _OPPOSITES:
            if name.startswith("round_"):  # the opposite may not be imported
                other = ast.Call(function, [ast.UnaryOp(ast.USub(), rest[0])], [])
                yield "rounding", node, ast.UnaryOp(ast.USub(), other)
            elif isinstance(function, ast.Attribute):
                yield "rounding", function, ast.Attribute(function.value, _OPPOSITES[name], ast.Load())
        case ast.Subscript(ast.Call(function) as call, ast.Constant(0 | 1 as side)):
            if _name(function) in ("widen", "exact_bounds", "outward"):
                yield "rounding", node, ast.Subscript(call, ast.Constant(1 - side), ast.Load())
        case ast.Name(id=name) if name in _ERROR_CONSTANTS:
            yield "rounding", node, ast.Constant(0.0)
        case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right) if not (_is_text(left) or _is_text(right)):
            yield "term", node, left
            if isinstance(operator, ast.Add) and not isinstance(left, ast.BinOp):
                yield "term", node, right
        case ast.AugAssign(op=ast.Add() | ast.Sub()):
            yield "term", node, ast.Pass()
        case ast.Compare(ops=operators):
            for index, operator in enumerate(operators):
                if type(operator) in _TIES:
                    other = copy.copy(node)
                    other.ops = [_TIES[type(each)]() if i == index else each for i, each in enumerate(operators)]
                    yield "tie", node, other


def _name(node: ast.expr) -> str:
    return getattr(node, "attr", None) or getattr(node, "id", "")


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.JoinedStr) or isinstance(getattr(node, "value", None), str)
