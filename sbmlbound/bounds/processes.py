"""Work that cannot be interrupted from inside runs in a child process, which can be ended at any moment."""

import contextlib
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection, Pipe, wait
from typing import Any, NoReturn, TypeVar

from sbmlbound.budget import GIB, Budget, OutOfMemoryError
from sbmlbound.errors import SbmlboundError

Result = TypeVar("Result")

# Elsewhere, forking is missing or unsafe with the system's linear algebra, and tasks run in this process.
CAN_FORK = sys.platform == "linux"
POLL_SECONDS = 0.05


class ChildDiedError(SbmlboundError):
    """A child process ended without an answer."""


def isolated(task: Callable[[], Result], budget: Budget) -> Result:
    """Run one task under the budget."""
    [(_, result)] = as_completed([task], budget, cores=1)
    return result


def as_completed(tasks: Sequence[Callable[[], Result]], budget: Budget, cores: int) -> Iterator[tuple[int, Result]]:
    """Yield each task's index and result. A task's error is raised here, and ends the other tasks."""
    if not CAN_FORK:
        yield from ((index, task()) for index, task in enumerate(tasks))
        return
    waiting = list(enumerate(tasks))
    running: dict[Any, tuple[int, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < cores:
                index, task = waiting.pop(0)
                connection, pid = _start(task)
                running[connection] = index, pid
            for ready in wait(list(running), POLL_SECONDS):
                index, pid = running[ready]
                result = _receive(ready)
                del running[ready]
                _end(ready, pid)
                yield index, result
            if waiting or running:
                budget.checkpoint()
                _watch_memory([pid for _, pid in running.values()], budget)
    finally:
        for connection, (_, pid) in running.items():
            _end(connection, pid)


def _start(task: Callable[[], object]) -> tuple[Connection, int]:
    reader, writer = Pipe(duplex=False)
    with warnings.catch_warnings():
        # The child only computes and writes to its pipe; if it hangs, the time limit ends it.
        warnings.simplefilter("ignore", DeprecationWarning)
        pid = os.fork()
    if pid == 0:
        reader.close()
        _serve(task, writer)
    writer.close()
    return reader, pid


def _serve(task: Callable[[], object], writer: Connection) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            message = pickle.dumps((True, task()))
        except Exception as error:
            message = pickle.dumps((False, error))
        writer.send_bytes(message)
    finally:
        os._exit(0)


def _receive(connection: Any) -> Any:
    try:
        succeeded, value = connection.recv()
    except (EOFError, OSError):
        raise ChildDiedError("a solver's process ended without an answer") from None
    if not succeeded:
        raise value
    return value


def _end(connection: Any, pid: int) -> None:
    connection.close()
    with contextlib.suppress(ProcessLookupError, ChildProcessError):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def _watch_memory(pids: list[int], budget: Budget) -> None:
    import psutil

    # A child starts with all of its parent's pages, so only what it holds beyond them counts.
    inherited = psutil.Process().memory_info()
    grown = 0
    for pid in pids:
        with contextlib.suppress(psutil.Error):
            own = psutil.Process(pid).memory_info()
            grown += max(0, (own.rss - own.shared) - (inherited.rss - inherited.shared))
    if grown > budget.bytes_left():
        raise OutOfMemoryError(f"a solver reached the memory limit of {budget.memory_bytes / GIB:.2g} GiB")
