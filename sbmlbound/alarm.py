"""The time limit for the analysis of a network, whose pure functions take no budget."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from sbmlbound.budget import Budget

REPEAT_SECONDS = 0.02
LONGEST_SECONDS = 1e8


@contextmanager
def time_limit_enforced(budget: Budget) -> Iterator[None]:
    """Past the deadline, raise from within `network`. Nothing is done if the caller has a timer of its own."""
    if (
        not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGALRM) != signal.SIG_DFL
        or any(signal.getitimer(signal.ITIMER_REAL))
    ):
        yield
        return

    def ring(_: int, frame: FrameType | None) -> None:
        # Anywhere else, such as in an import or a clean-up, an error could leave things half done.
        if frame is not None and frame.f_globals.get("__name__", "").startswith("sbmlbound.network."):
            budget.checkpoint()

    signal.signal(signal.SIGALRM, ring)
    signal.setitimer(
        signal.ITIMER_REAL, min(max(budget.seconds_left(), 0) + REPEAT_SECONDS, LONGEST_SECONDS), REPEAT_SECONDS
    )
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
