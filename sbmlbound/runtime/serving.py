"""The worker's side: it runs the pickled tasks that it is sent, and ends as soon as its parent does."""

import contextvars
import os
import pickle
import queue
import signal
import threading
import traceback
from collections.abc import Callable
from typing import IO

from sbmlbound.kernel.errors import SbmlboundError
from sbmlbound.runtime.processes import kill_family

# A worker that is kept for further tasks gives its memory back after this long without one.
IDLE_SECONDS = 120

is_worker = False


def send(pipe: IO[bytes], message: bytes) -> None:
    # Pickled once more, so that a message that cannot be unpickled still leaves the stream in order.
    pickle.dump(message, pipe)
    pipe.flush()


def main() -> None:
    """For a fresh interpreter, whose standard streams are the pipes."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a library prints must not get among the replies.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if hasattr(os, "register_at_fork"):
        # If this process dies, its children must not keep the parent waiting on the pipe.
        os.register_at_fork(after_in_child=replies.close)
    serve(pickle.loads, requests, replies)


def serve(unpack: Callable[[bytes], Callable[[], object]], requests: IO[bytes], replies: IO[bytes]) -> None:
    """Answer each request with whether its task succeeded, and the result or the error."""
    global is_worker
    is_worker = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            kill_family(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            # In an empty context, so that a forked worker does not hand its own long steps on to another.
            send(replies, contextvars.Context().run(_answer, unpack, inbox.get(timeout=IDLE_SECONDS)))
    finally:
        kill_family(os.getpid())


def _answer(unpack: Callable[[bytes], Callable[[], object]], request: bytes) -> bytes:
    try:
        return pickle.dumps((True, unpack(request)()))
    except Exception as error:
        if not isinstance(error, SbmlboundError):
            error.add_note(f"In a worker process:\n{traceback.format_exc()}")
        try:
            reply = pickle.dumps((False, error))
            pickle.loads(reply)
        except Exception:
            reply = pickle.dumps((False, RuntimeError(f"{type(error).__name__}: {error}")))
        return reply
