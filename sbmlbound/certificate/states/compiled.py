"""Inner loops, written once: small jobs run them as they stand, and large ones through numba.

Loading numba takes longer than a small question does. Both ways perform the same IEEE operations in the same order,
with no fused or reassociated arithmetic, so they give the same bits.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Interpreted work, in units of about a microsecond, after which loading numba would have paid off.
PATIENCE = 300_000

_interpreted = 0.0
_unregistered: list[tuple[Callable[..., Any], Callable[[], Callable[..., Any]] | None]] = []


def helper(function: Function, native: Callable[[], Callable[..., Any]] | None = None) -> Function:
    """Let kernels call a function. `native` makes numba's own version of it, if there is one."""
    _unregistered.append((function, native))
    return function


class Kernel:
    """Call as `kernel(work, *arguments)`, where `work` is roughly the microseconds that the interpreter would take."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, work: float, *arguments: Any) -> Any:
        global _interpreted
        if self._compiled is None:
            if "numba" not in sys.modules and _interpreted + work <= PATIENCE:
                _interpreted += work
                with np.errstate(all="ignore"):
                    return self._function(*arguments)
            self._compiled = _compile(self._function)
        return self._compiled(*arguments)


def _compile(function: Callable[..., Any]) -> Any:
    import numba
    from numba.extending import overload, register_jitable

    while _unregistered:
        called, native = _unregistered.pop()
        if native is None:
            register_jitable(error_model="numpy", forceinline=True, _nrt=False)(called)
        else:
            overload(called, strict=False)(native())
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(nogil=True, error_model="numpy")(function)
