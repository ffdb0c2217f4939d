"""The time limit for work that takes no budget: the analysis of a network, and numba's compiler."""

import _thread
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType

from sbmlbound.kernel.budget import RUN_UNINTERRUPTIBLE, Budget

REPEAT_SECONDS = 0.02
PURE_MODULES = ("sbmlbound.kernel.model.", "sbmlbound.kernel.exact.", "sbmlbound.kernel.structure.")
# Only Python's handler is called, and no signal is sent. SIGURG lies unused, as SIGTERM does on Windows.
SIGNAL = getattr(signal, "SIGURG", signal.SIGTERM)


@contextmanager
def time_limit_enforced(budget: Budget) -> Iterator[None]:
    """Past the deadline, raise OutOfTimeError even from code that has no checkpoints."""
    token = RUN_UNINTERRUPTIBLE.set(partial(_in_worker, budget))
    try:
        with _alarm(budget):
            yield
    finally:
        RUN_UNINTERRUPTIBLE.reset(token)


def _in_worker(budget: Budget, task: Callable[[], object]) -> None:
    from sbmlbound.runtime.workers import isolated

    # The compiler's memory does not grow with the question, and is given back at once.
    isolated(task, Budget(budget.deadline))


@contextmanager
def _alarm(budget: Budget) -> Iterator[None]:
    """Raise from within pure functions. Python lets only the main thread be interrupted."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(SIGNAL) != signal.SIG_DFL:
        yield
        return

    def ring(_: int, frame: FrameType | None) -> None:
        # Anywhere else, such as in an import or a clean-up, an error could leave things half done.
        if frame is not None and frame.f_globals.get("__name__", "").startswith(PURE_MODULES):
            budget.checkpoint()

    def keep_time() -> None:
        while not finished.wait(min(max(budget.seconds_left(), REPEAT_SECONDS), threading.TIMEOUT_MAX / 2)):
            _thread.interrupt_main(SIGNAL)

    finished, clock = threading.Event(), threading.Thread(target=keep_time, daemon=True)
    clock.start()
    try:
        signal.signal(SIGNAL, ring)
        yield
    finally:
        finished.set()
        clock.join()
        signal.signal(SIGNAL, signal.SIG_DFL)
