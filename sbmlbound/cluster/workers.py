"""A second Python process that runs the functions it is sent.

It is a fresh interpreter that never imports the user's script. So, unlike `multiprocessing`, it needs neither `fork`
nor a `__main__` guard, and it keeps its imports and compiled code from one task to the next.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any, TypeVar

from sbmlbound.errors import SbmlboundError

Argument = TypeVar("Argument")
Result = TypeVar("Result")

# A worker that nobody closes, as on a Dask cluster, gives its memory back after this long without work.
IDLE_SECONDS = 120
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


class WorkerDiedError(SbmlboundError):
    """The processes that were given a task ended without an answer."""


class Worker:
    """One thread calls it, and any thread may close it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def call(self, function: Callable[[Argument], Result], argument: Argument) -> Result:
        request = pickle.dumps((function, argument))
        # A death may have had nothing to do with the task, so it gets a second process.
        for _ in range(2):
            process = self._running()
            assert process.stdin is not None and process.stdout is not None
            try:
                _send(process.stdin, request)
                reply = pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                self._stop()
                continue
            succeeded, value = pickle.loads(reply)
            if not succeeded:
                raise value
            result: Result = value
            return result
        raise WorkerDiedError("a worker process ended without an answer, twice\nIt may have run out of memory.")

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _running(self) -> "subprocess.Popen[bytes]":
        if self._process is not None and self._process.poll() is not None:
            self._stop()
        with self._lock:
            if self._closed:
                raise WorkerDiedError("the worker was closed")
            if self._process is None:
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **_ONE_THREAD, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                    # Ctrl-C then reaches the parent alone, and the worker can be ended together with its children.
                    start_new_session=True,
                )
            return self._process

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process is not None:
                _kill(process.pid)
                # Leaving the block closes the pipes and waits.
                with contextlib.suppress(OSError), process:
                    pass


def serve() -> None:
    """The worker's side. It ends as soon as its parent does, even in the middle of a task."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a library prints must not get among the replies.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if hasattr(os, "register_at_fork"):
        # If this process dies, its children must not keep the parent waiting on the pipe.
        os.register_at_fork(after_in_child=replies.close)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            _kill(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            _send(replies, _answer(inbox.get(timeout=IDLE_SECONDS)))
    finally:
        _kill(os.getpid())


def _answer(request: bytes) -> bytes:
    try:
        function, argument = pickle.loads(request)
        return pickle.dumps((True, function(argument)))
    except Exception as error:
        if not isinstance(error, SbmlboundError):
            error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        try:
            reply = pickle.dumps((False, error))
            pickle.loads(reply)
        except Exception:
            reply = pickle.dumps((False, RuntimeError(f"{type(error).__name__}: {error}")))
        return reply


def _send(pipe: IO[Any], message: bytes) -> None:
    # Pickled once more, so that a message that cannot be unpickled still leaves the stream in order.
    pickle.dump(message, pipe)
    pipe.flush()


def _kill(worker_pid: int) -> None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            os.kill(worker_pid, signal.SIGTERM)
        else:
            os.killpg(worker_pid, signal.SIGKILL)
