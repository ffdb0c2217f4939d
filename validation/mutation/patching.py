"""Replaces the code of functions that are already imported, so that a trial pays for no import."""

import ast
import functools
import gc
import mmap
import os
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FunctionType, SimpleNamespace

from .mutants import compiled_functions, functions, parse

MOST_LINES = 1024
CACHE = type(functools.cache(int))
FLAGS = "_lines_run"
LOOPS = "sbmlbound.kernel.certificate.fsp.floats.compiled"
PATIENCE = 2_000_000  # microseconds


class Program:
    """The live functions of some source files."""

    def __init__(self, paths: list[Path]) -> None:
        self.paths = paths
        self._functions: dict[str, list[FunctionType]] = defaultdict(list)
        self._caches = []
        for each in gc.get_objects():
            if type(each) is FunctionType:
                self._functions[each.__code__.co_filename].append(each)
            elif type(each) is CACHE and getattr(sys.modules.get(each.__module__), "__file__", "") in map(str, paths):
                self._caches.append(each)
        # Shared with every fork, so that a worker's lines count too.
        self._flags = {path: mmap.mmap(-1, MOST_LINES) for path in paths}

    def replace(self, path: Path, tree: ast.Module) -> None:
        codes = {_key(code): code for code in _codes(compile(tree, str(path), "exec"))}
        for function in self._functions[str(path)]:
            new = codes.get(_key(function.__code__))
            if new and "<lambda>" not in new.co_qualname and new.co_freevars == function.__code__.co_freevars:
                function.__code__ = new

    def watch(self) -> None:
        """Make each statement flag its line. Compiled code cannot, so a call of a loop flags line 0 of its file."""
        for path in self.paths:
            compiled = compiled_functions(tree := parse(path))
            for name, function in functions(tree):
                if name not in compiled:
                    _Flagger().generic_visit(function)
            for function in self._functions[str(path)]:
                function.__globals__[FLAGS] = self._flags[path]
            self.replace(path, ast.fix_missing_locations(tree))
        if module := sys.modules.get(LOOPS):
            call = module.Loop.__call__

            def flagged(loop, *arguments):
                for used in _called_from(loop._function):
                    if (path := Path(used.__code__.co_filename)) in self._flags:
                        self._flags[path][0] = 1
                return call(loop, *arguments)

            module.Loop.__call__ = flagged

    def take_lines(self) -> dict[Path, list[int]]:
        """Those that have run since the last call. Caches are emptied, since they would hide lines from the next."""
        for each in self._caches:
            each.cache_clear()
        lines = {}
        for path, flags in self._flags.items():
            if flags.find(b"\1", 0) >= 0:
                lines[path] = [line for line, flag in enumerate(flags[:]) if flag]
                flags[:] = bytes(MOST_LINES)
        return lines


def recompile_loops(cache: str) -> None:
    """numba's cache holds the code as it was. Small jobs are interpreted, as they are before numba is loaded."""
    sys.modules["numba"].config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = cache
    loops = sys.modules[LOOPS]
    loops.PATIENCE, loops.sys = PATIENCE, SimpleNamespace(modules={})


def before_compiling(act: Callable[[], object]) -> None:
    if loops := sys.modules.get(LOOPS):
        compile_loop = loops._compile
        loops._compile = lambda function: (act(), compile_loop(function))[1]


class _Flagger(ast.NodeTransformer):
    def visit(self, node):
        node = self.generic_visit(node)
        if isinstance(node, ast.stmt):
            (flag,) = ast.parse(f"{FLAGS}[{node.lineno}] = 1").body
            return [flag, node]
        return node


def _called_from(function: FunctionType) -> list[FunctionType]:
    names = function.__code__.co_names
    return [function, *(each for name in names if type(each := function.__globals__.get(name)) is FunctionType)]


def _key(code: CodeType) -> tuple[str, int]:
    return code.co_qualname, code.co_firstlineno


def _codes(code: CodeType):
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _codes(constant)
