"""Inner loops, written once: small jobs run them as they stand, and large ones through numba.

Loading numba takes longer than a small question does. Both ways perform the same IEEE operations in the same order,
with no fused or reassociated arithmetic, so they give the same bits.
"""

import importlib
import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from sbmlbound.kernel.budget import RUN_UNINTERRUPTIBLE, OutOfTimeError, StillCompilingError

Wrapped = TypeVar("Wrapped", bound=Callable[..., Any])

# Interpreted work, in units of about a microsecond, after which loading numba would have paid off.
PATIENCE = 300_000

_interpreted = 0.0
_must_be_cached = ContextVar("must_be_cached", default=False)
_unregistered: list[tuple[Callable[..., Any], Callable[..., Any]]] = []


def helper(function: Wrapped, in_numba: Callable[..., Any] | None = None) -> Wrapped:
    """Let kernels call a function, or a version of it that suits numba better."""
    _unregistered.append((function, in_numba or function))
    return function


class Loop:
    """Call as `kernel(work, *arguments)`, where `work` is roughly the microseconds that the interpreter would take."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, work: float, *arguments: Any) -> Any:
        global _interpreted
        if self._compiled is None and "numba" not in sys.modules and _interpreted + work <= PATIENCE:
            _interpreted += work
            with np.errstate(all="ignore"):
                return self._function(*arguments)
        if (run := RUN_UNINTERRUPTIBLE.get()) is not None and self.compiled.stats.cache_path is not None:
            token = _must_be_cached.set(True)
            try:
                return self.compiled(*arguments)
            except _NotCachedError as missing:
                types = missing.args
            finally:
                _must_be_cached.reset(token)
            # Nothing can stop the compiler, so another process fills the cache.
            try:
                run(partial(_fill_cache, self._function.__module__, self._function.__name__, types))
            except OutOfTimeError:
                raise StillCompilingError("the time limit was reached while inner loops were compiled") from None
        return self.compiled(*arguments)

    @property
    def compiled(self) -> Any:
        if self._compiled is None:
            self._compiled = _compile(self._function)
        return self._compiled


class _NotCachedError(Exception):
    """Its arguments are the types for which numba was about to compile a kernel."""


@cache
def _watch_compiler() -> None:
    from numba.core import event

    class Watcher(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            if _must_be_cached.get():
                raise _NotCachedError(*started.data["args"])

        def on_end(self, ended: Any) -> None:
            pass

    # numba announces this only after it has looked in its cache.
    event.register("numba:compile", Watcher())


def _fill_cache(module: str, name: str, types: tuple[Any, ...]) -> None:
    getattr(importlib.import_module(module), name).compiled.compile(types)


def _compile(function: Callable[..., Any]) -> Any:
    import numba
    from numba.extending import overload

    import sbmlbound.kernel.certificate.fsp.floats.native  # noqa: F401

    _watch_compiler()
    while _unregistered:
        called, body = _unregistered.pop()
        options = {"error_model": "numpy", "forceinline": True, "_nrt": False}
        overload(called, options, strict=False)(_always(body))
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(nogil=True, error_model="numpy")(function)


def _always(body: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *types: body
