"""Child processes: how they start, how they are held to a budget, and how they end."""

import contextlib
import math
import os
import queue
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import IO, Any, Generic, Protocol, Self, TypeVar

from sbmlbound.kernel.budget import GIB, Budget, OutOfMemoryError

Watched = TypeVar("Watched", bound="Child")

# Windows notices Ctrl-C only between two waits. In this time a child can fill about 0.1 GiB.
POLL_SECONDS = 0.05


class Child(Protocol):
    def memory_bytes(self) -> int: ...

    def end(self) -> None:
        """Kill it, and wait until it is gone."""


class Spawned:
    """A program, with a pipe to its standard input and one from its standard output.

    Ctrl-C does not reach a `detached` one, and its own children end with it.
    """

    def __init__(self, command: Sequence[str | os.PathLike[str]], *, detached: bool = False, **options: Any) -> None:
        if sys.platform == "win32":
            options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP * detached
        else:
            options["start_new_session"] = detached
        self.process: subprocess.Popen[bytes] = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options
        )
        assert self.process.stdin is not None and self.process.stdout is not None
        self.input, self.output = self.process.stdin, self.process.stdout

    def memory_bytes(self) -> int:
        import psutil

        # In a virtual environment on Windows, `python` only launches the real one.
        with contextlib.suppress(psutil.Error):
            root = psutil.Process(self.process.pid)
            return sum(member.memory_info().rss for member in (root, *root.children(recursive=True)))
        return 0

    def end(self) -> None:
        if self.process.returncode is None:
            kill_family(self.process.pid)
            self.process.wait()


class Forked:
    """A copy of this process, which calls `main(input, output)` with its own ends of the two pipes."""

    def __init__(self, main: Callable[[IO[bytes], IO[bytes]], object]) -> None:
        (its_input, our_input), (our_output, its_output) = os.pipe(), os.pipe()
        with warnings.catch_warnings():
            # If it hangs on a lock that another thread held, the time limit ends it.
            warnings.simplefilter("ignore", DeprecationWarning)
            self._pid = os.fork()
        if self._pid == 0:
            try:
                os.close(our_input)
                os.close(our_output)
                main(os.fdopen(its_input, "rb"), os.fdopen(its_output, "wb"))
            finally:
                os._exit(1)
        os.close(its_input)
        os.close(its_output)
        self.input: IO[bytes] = os.fdopen(our_input, "wb")
        self.output: IO[bytes] = os.fdopen(our_output, "rb")

    def memory_bytes(self) -> int:
        import psutil

        # It starts with all of its parent's pages, so only what it holds beyond them counts.
        with contextlib.suppress(psutil.Error):
            own, inherited = psutil.Process(self._pid).memory_info(), psutil.Process().memory_info()
            return max(0, int((own.rss - own.shared) - (inherited.rss - inherited.shared)))
        return 0

    def end(self) -> None:
        pid, self._pid = self._pid, 0
        if pid:
            kill_family(pid)
            with contextlib.suppress(ChildProcessError):
                os.waitpid(pid, 0)


def kill_family(pid: int) -> None:
    """Kill a process with its descendants on Windows, and elsewhere with the group that it leads, if any."""
    if sys.platform == "win32":
        import psutil

        with contextlib.suppress(psutil.Error):
            for member in psutil.Process(pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    member.kill()
        with contextlib.suppress(OSError):
            os.kill(pid, signal.SIGTERM)
    else:
        for kill in (os.killpg, os.kill):
            with contextlib.suppress(OSError):
                kill(pid, signal.SIGKILL)


class Supervisor(Generic[Watched]):
    """Holds children to one budget while they work. Leaving its block ends those that have not finished."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._working: list[Watched] = []
        self._finished: queue.SimpleQueue[tuple[Watched, Any, BaseException | None]] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._working:
            child.end()

    def watch(self, child: Watched, exchange: Callable[[], object]) -> None:
        """`exchange` talks to the child until it has finished. It gets a thread, as Windows cannot poll a pipe."""

        def talk() -> None:
            try:
                self._finished.put((child, exchange(), None))
            except BaseException as error:
                self._finished.put((child, None, error))

        self._working.append(child)
        threading.Thread(target=talk, daemon=True).start()

    def next_finished(self) -> tuple[Watched, Any]:
        """A child, and what its exchange returned. Raise OutOfTimeError or OutOfMemoryError at a limit."""
        budget = self._budget
        while True:
            try:
                child, value, error = self._finished.get(timeout=min(POLL_SECONDS, max(0, budget.seconds_left())))
                break
            except queue.Empty:
                budget.checkpoint()
            if budget.memory_bytes < math.inf and sum(c.memory_bytes() for c in self._working) > budget.bytes_left():
                raise OutOfMemoryError(
                    f"a child process reached the memory limit of {budget.memory_bytes / GIB:.2g} GiB"
                )
        if error is not None:
            raise error
        self._working.remove(child)
        return child, value


def run_program(
    command: Sequence[str | os.PathLike[str]], budget: Budget, *, given: bytes = b"", folder: str | None = None
) -> subprocess.CompletedProcess[bytes]:
    """Run a program to its end under the budget, with `given` as its input. Raise OSError if it cannot start."""
    with Supervisor[Spawned](budget) as supervisor:
        child = Spawned(command, stderr=subprocess.PIPE, cwd=folder)
        supervisor.watch(child, partial(child.process.communicate, given))
        _, (output, errors) = supervisor.next_finished()
    return subprocess.CompletedProcess(command, child.process.returncode, output, errors)
