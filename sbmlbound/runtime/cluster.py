"""Runs independent tasks on this machine's cores, or on a Dask cluster."""

import contextlib
import logging
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import Any, TypeVar

from sbmlbound.kernel.budget import Budget, available_cores
from sbmlbound.kernel.errors import OptionError, SbmlboundError
from sbmlbound.runtime.settings import Settings
from sbmlbound.runtime.workers import CAN_FORK, SHARED, Finished, Pool, WorkerDiedError

Argument = TypeVar("Argument")
Result = TypeVar("Result")

CONNECT_SECONDS = 10


class ClusterError(SbmlboundError):
    """The Dask cluster cannot be reached, or cannot do the work."""


def share_out(settings: Settings, tasks: int, scheduler: object) -> tuple[int, Settings]:
    """How many of the tasks run at once on this machine, and the settings for each."""
    cores = max(1, min(settings.cores or available_cores(), tasks))
    # On a cluster, the limit is for each task: we cannot know how many of them share a machine.
    memory = settings.memory_limit / (cores if scheduler is None else 1)
    return cores, replace(settings, cores=1, memory_limit=memory, progress=False, seed=settings.chosen_seed())


def run_tasks(
    function: Callable[[Argument], Result],
    arguments: Iterable[Argument],
    *,
    scheduler: object = None,
    cores: int | None = None,
    on_failure: Callable[[Exception], Result] | None = None,
    brief: bool = False,
) -> Generator[tuple[int, Result], None, None]:
    """Yield the index of each argument and `function(argument)`, in the order in which they finish.

    `function` must be importable by name. `scheduler` is a Dask scheduler's address or a `distributed.Client`. A task
    whose process dies is tried again. A task's error is raised here, unless `on_failure` turns it into a result.
    Closing the generator, or an error in it such as Ctrl-C, ends the rest of the work. `brief` tasks are not
    worth starting an interpreter for: they run in forks, or in workers that are kept.
    """
    tasks = list(arguments)
    processes = min(cores or available_cores(), len(tasks))
    finished: Generator[Finished[Result], None, None]
    if scheduler is not None and tasks:
        finished = _on_dask(function, tasks, scheduler)
    elif processes > 1 and brief:
        finished = SHARED.run([partial(function, argument) for argument in tasks], Budget(), processes, fork=CAN_FORK)
    elif processes > 1:
        finished = _on_workers(function, tasks, processes)
    else:
        finished = ((index, partial(function, argument)) for index, argument in enumerate(tasks))
    with contextlib.closing(finished):
        for index, fetch in finished:
            try:
                result = fetch()
            except Exception as error:
                if on_failure is None or isinstance(error, ClusterError):
                    raise
                result = on_failure(error)
            yield index, result


def _on_workers(
    function: Callable[[Argument], Result], tasks: Sequence[Argument], processes: int
) -> Generator[Finished[Result], None, None]:
    with contextlib.closing(Pool()) as pool:
        yield from pool.run([partial(function, argument) for argument in tasks], Budget(), processes)


def _on_dask(
    function: Callable[[Argument], Result], tasks: Sequence[Argument], scheduler: object
) -> Generator[Finished[Result], None, None]:
    with _connect(scheduler) as client:
        from distributed import as_completed

        if not client.nthreads():
            logging.getLogger(__name__).warning("The Dask scheduler has no workers yet. Waiting for one to join.")
        run = partial(_run_on_dask_worker, metadata.version("sbmlbound"), function)
        running: dict[Any, int] = {}
        try:
            # Wrapped, since Dask would look inside a tuple or a list for further tasks.
            running |= {client.submit(partial(run, task), pure=False): index for index, task in enumerate(tasks)}
            for future in as_completed(list(running), loop=client.loop):
                yield running.pop(future), partial(_dask_result, future)
        finally:
            for future in running:
                future.release()


@contextlib.contextmanager
def _connect(scheduler: object) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise OptionError('a scheduler needs Dask, which is not installed\npip install "sbmlbound[cluster]"') from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise OptionError("the Dask client is closed or asynchronous\nPass a running distributed.Client.")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise OptionError("the scheduler must be an address such as tcp://10.0.0.5:8786, or a distributed.Client")
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ClusterError(
            f"no Dask scheduler answers at {scheduler!r} ({error})\n"
            "Give the address that `dask scheduler` printed, such as tcp://10.0.0.5:8786."
        ) from None
    try:
        yield client
    finally:
        client.close()


def _dask_result(future: Any) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        succeeded, value = future.result()
    except KilledWorker:
        raise WorkerDiedError("every Dask worker that took this task died") from None
    except CancelledError:
        raise ClusterError("the Dask scheduler was lost, or cancelled the work") from None
    except Exception as error:
        raise ClusterError(
            f"the Dask cluster cannot run sbmlbound ({error})\n"
            "Install the same version of sbmlbound for the scheduler and for every worker."
        ) from None
    if not succeeded:
        raise value
    return value


def _run_on_dask_worker(version: str, function: Callable[[Argument], Result], argument: Argument) -> tuple[bool, Any]:
    """Dask runs tasks as threads. Ours hold the interpreter's lock and measure their memory, so each gets a process."""
    if (installed := metadata.version("sbmlbound")) != version:
        raise ClusterError(f"a worker has version {installed}, and this machine has {version}")
    try:
        [(_, fetch)] = SHARED.run([partial(function, argument)], Budget(), cores=1)
        return True, fetch()
    except Exception as error:
        return False, error
