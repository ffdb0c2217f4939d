"""Tasks in other Python processes, which use other cores and can be ended at any moment.

A worker is a fresh interpreter that never imports the user's script. So, unlike `multiprocessing`, it needs neither
`fork` nor a `__main__` guard. Every task must be picklable, although on Linux a fork may spare that step.
"""

import atexit
import contextlib
import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.errors import SbmlboundError
from sbmlbound.runtime import serving
from sbmlbound.runtime.processes import Forked, Spawned, Supervisor

Result = TypeVar("Result")

# A task's index, and a function that returns its result or raises its error.
Finished: TypeAlias = tuple[int, Callable[[], Result]]

# Elsewhere, forking is missing or unsafe with the system's linear algebra.
CAN_FORK = sys.platform == "linux" and hasattr(os, "fork")
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS"), "1"
)


class WorkerDiedError(SbmlboundError):
    """The processes that were given a task ended without an answer."""


class _Worker:
    def __init__(self, process: Forked | Spawned) -> None:
        self.process = process

    def exchange(self, request: bytes) -> bytes | None:
        """The reply, or None if the process has died."""
        try:
            serving.send(self.process.input, request)
            reply: bytes = pickle.load(self.process.output)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            return None
        return reply

    def memory_bytes(self) -> int:
        return self.process.memory_bytes()

    def end(self) -> None:
        self.process.end()
        for pipe in (self.process.input, self.process.output):
            with contextlib.suppress(OSError):
                pipe.close()


def _spawn() -> Spawned:
    return Spawned(
        [sys.executable, "-P", "-c", f"from {serving.__name__} import main; main()"],
        # A worker's own workers stay in its group, and so end with it.
        detached=not serving.is_worker,
        env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        # Windows would not let the user delete or rename a folder in which an idle worker stands.
        cwd=sys.prefix,
    )


class Pool:
    """Workers that keep their imports and compiled code from one task to the next. Threads may share a pool."""

    def __init__(self) -> None:
        self._idle: deque[_Worker] = deque()

    def run(
        self, tasks: Sequence[Callable[[], Result]], budget: Budget, cores: int, *, fork: bool = False
    ) -> Generator[Finished[Result], None, None]:
        """Yield the tasks as they finish. A limit, Ctrl-C or closing the generator ends those that still run."""
        waiting, second_tries = deque(range(len(tasks))), set()
        running: dict[_Worker, int] = {}
        with Supervisor[_Worker](budget) as supervisor:

            def start() -> None:
                while waiting and len(running) < cores:
                    task = tasks[index := waiting.popleft()]
                    request = b"" if fork else pickle.dumps(task)
                    worker = _fork(task) if fork else self._take(fresh=index in second_tries)
                    supervisor.watch(worker, partial(worker.exchange, request))
                    running[worker] = index

            start()
            while running:
                worker, reply = supervisor.next_finished()
                index = running.pop(worker)
                if fork or reply is None:
                    worker.end()
                else:
                    self._idle.append(worker)
                if reply is None and index not in second_tries:
                    # The death may have had nothing to do with the task: an idle worker ends by itself.
                    second_tries.add(index)
                    waiting.appendleft(index)
                    start()
                else:
                    start()
                    yield index, partial(_unpack, reply)

    def _take(self, *, fresh: bool) -> _Worker:
        with contextlib.suppress(IndexError):
            if not fresh:
                return self._idle.pop()
        return _Worker(_spawn())

    def close(self) -> None:
        while self._idle:
            self._idle.pop().end()

    def disown(self) -> None:
        """After a fork, the workers are still the parent's."""
        self._idle.clear()


def _fork(task: Callable[[], object]) -> _Worker:
    return _Worker(Forked(partial(serving.serve, lambda _: task)))


def _unpack(reply: bytes | None) -> Any:
    if reply is None:
        raise WorkerDiedError("a worker process ended without an answer, twice\nIt may have run out of memory.")
    succeeded, value = pickle.loads(reply)
    if not succeeded:
        raise value
    return value


# Starting a worker takes longer than most solves, so these outlast a question.
SHARED = Pool()
atexit.register(SHARED.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=SHARED.disown)


def as_completed(
    tasks: Sequence[Callable[[], Result]], budget: Budget, cores: int
) -> Generator[tuple[int, Result], None, None]:
    """Yield each task's index and result. A task's error is raised here, and ends the other tasks."""
    with contextlib.closing(SHARED.run(tasks, budget, cores, fork=CAN_FORK)) as finished:
        for index, fetch in finished:
            yield index, fetch()


def isolated(task: Callable[[], Result], budget: Budget) -> Result:
    """Run one task under the budget."""
    [(_, result)] = as_completed([task], budget, cores=1)
    return result
