"""The seconds that work takes, without the imports that it triggers."""

import builtins
import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

_importing_seconds = 0.0


def now() -> float:
    """A clock that stands still during the imports made under `leaving_out_imports`."""
    return time.perf_counter() - _importing_seconds


@contextlib.contextmanager
def leaving_out_imports() -> Iterator[None]:
    """For the command line alone: a library has no business wrapping its caller's imports."""
    original, owner, busy = builtins.__import__, threading.get_ident(), False

    def timed(*arguments: Any, **keywords: Any) -> Any:
        global _importing_seconds
        nonlocal busy
        if busy or threading.get_ident() != owner:
            return original(*arguments, **keywords)
        busy, started = True, time.perf_counter()
        try:
            return original(*arguments, **keywords)
        finally:
            busy = False
            _importing_seconds += time.perf_counter() - started

    builtins.__import__ = timed
    try:
        yield
    finally:
        builtins.__import__ = original
