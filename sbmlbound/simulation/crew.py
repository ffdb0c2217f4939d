"""Threads that run compiled code, and stop together at the deadline or on Ctrl-C."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Self, TypeVar

from sbmlbound.kernel.budget import Budget
from sbmlbound.simulation.engine.simulator import Stop

Result = TypeVar("Result")

# On Windows, Ctrl-C does not end a wait.
WAIT_SECONDS = 0.05
# Jobs in hand for each core, so that none idles while a slow job holds up the order.
JOBS_PER_CORE = 2


class Crew:
    def __init__(self, cores: int, budget: Budget) -> None:
        self.cores, self.stop, self.interrupted = cores, Stop(), False
        self._pool = ThreadPoolExecutor(cores, thread_name_prefix="sbmlbound-simulation")
        self._timer = threading.Timer(min(budget.seconds_left(), threading.TIMEOUT_MAX / 2), self.stop.set)

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop.set()
        self._timer.cancel()
        self._pool.shutdown(cancel_futures=True)

    def in_order(self, jobs: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        """The results of the jobs, of which a few run ahead. After a stop, only those in hand are given."""
        waiting, running = iter(jobs), deque[Future[Result]]()
        while True:
            room = 0 if self.stop else JOBS_PER_CORE * self.cores - len(running)
            running.extend(map(self._pool.submit, itertools.islice(waiting, room)))
            if not running:
                return
            try:
                while not running[0].done():
                    wait([running[0]], WAIT_SECONDS)
            except KeyboardInterrupt:
                self.interrupted = True
                self.stop.set()
            yield running.popleft().result()
