"""Runs collected tests in forks: once to learn what each reaches and costs, and then under each mutant."""

import contextlib
import os
import pickle
import resource
import select
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import psutil
import pytest
from _pytest.runner import runtestprotocol

from .mutants import Mutant, mutated
from .patching import Program, before_compiling, recompile_loops

MOST_BYTES = 8 * 2**30
# A test hangs if it takes this many times its usual CPU time, and some spare seconds. Compiling gets more.
SLOWDOWN, SPARE_SECONDS, COMPILER_SECONDS = 5, 4, 60
LOAD = 10  # wall seconds for each of CPU, on a busy machine


@dataclass(frozen=True)
class Survey:
    """What one test does with no mutant."""

    test: str
    seconds: float
    reaches: frozenset[str]


def survey(items: list[pytest.Item], program: Program, mutants: list[Mutant]) -> Iterator[Survey]:
    """A test that fails reaches nothing. Nor does one that starts an interpreter, which would lack the mutant."""

    def run(tell: Callable) -> None:
        programs = []
        sys.addaudithook(lambda event, arguments: event == "subprocess.Popen" and programs.append(arguments[0]))
        program.watch()
        program.take_lines()
        for item, following in zip(items, [*items[1:], None], strict=True):
            began = _cpu_seconds()
            programs.clear()
            counts, lines = _passes(item, following) and sys.executable not in programs, program.take_lines()
            tell((item.nodeid, max(0.0, _cpu_seconds() - began), lines if counts else {}))

    for test, seconds, lines in _in_fork(run, 3600):
        run_lines = {path: set(numbers) for path, numbers in lines.items()}
        yield Survey(test, seconds, frozenset(m.id for m in mutants if m.place in run_lines.get(m.path, ())))


def choose(surveys: list[Survey], catches: Counter, seconds: float) -> list[Survey]:
    """The likeliest tests that fit the time: cheap, narrow, unlike each other, and known to catch such mutants."""
    alike, ranked = Counter(), []
    for each in sorted(surveys, key=lambda each: each.seconds):
        alike[function := each.test.partition("[")[0]] += 1
        rank = (each.seconds + 0.01) * (len(each.reaches) + 20) ** 0.5 * alike[function] / (1 + 10 * catches[each.test])
        ranked.append((rank, each))
    chosen = []
    for _, each in sorted(ranked, key=lambda pair: pair[0]):
        if not chosen or each.seconds <= seconds:
            chosen.append(each)
            seconds -= each.seconds + 0.005
    return chosen


def first_to_fail(
    tests: dict[pytest.Item, float], program: Program, mutant: Mutant, *, control: bool = False
) -> str | None:
    """The first test that fails, hangs or kills its process. Each comes with the seconds that it usually takes.

    A control runs in the same way, but with the code as it is.
    """
    items = list(tests)

    def run(tell: Callable) -> None:
        if not control:
            program.replace(mutant.path, mutated(mutant))
        if not mutant.place:
            recompile_loops(cache)
        before_compiling(lambda: signal.setitimer(signal.ITIMER_PROF, COMPILER_SECONDS))
        for item, following in zip(items, [*items[1:], None], strict=True):
            tell(item.nodeid)
            signal.setitimer(signal.ITIMER_PROF, SLOWDOWN * tests[item] + SPARE_SECONDS)
            if not _passes(item, following):
                return
        tell(None)

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        *_, last = _in_fork(run, SLOWDOWN * sum(tests.values()) + 2 * COMPILER_SECONDS)
    return last


def _passes(item: pytest.Item, following: pytest.Item | None) -> bool:
    return not any(report.failed for report in runtestprotocol(item, log=False, nextitem=following))


def _cpu_seconds() -> float:
    seconds = time.process_time() + sum(os.times()[2:4])
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            seconds += sum(child.cpu_times()[:4])
    return seconds


def _in_fork(run: Callable[[Callable], None], seconds: float) -> Iterator:
    """What `run` tells, until it ends or has used its CPU time."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            os.setsid()
            resource.setrlimit(resource.RLIMIT_CPU, (int(seconds) + 1,) * 2)
            resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES,) * 2)
            with open(writing, "wb", buffering=0) as pipe:
                run(lambda message: pickle.dump(message, pipe))
                pickle.dump(Ellipsis, pipe)
                _end_children()
        finally:
            os._exit(0)
    os.close(writing)
    deadline = time.monotonic() + LOAD * seconds
    try:
        with open(reading, "rb", buffering=0) as pipe:
            # A worker may outlive the fork and hold the pipe open.
            while time.monotonic() < deadline:
                has_ended = psutil.Process(child).status() == psutil.STATUS_ZOMBIE
                if select.select([pipe], [], [], 0 if has_ended else 0.2)[0]:
                    if (message := pickle.load(pipe)) is Ellipsis:
                        break
                    yield message
                elif has_ended:
                    break
    except (EOFError, pickle.UnpicklingError):
        pass
    finally:
        _end_children(child)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _end_children(parent: int | None = None) -> None:
    for child in psutil.Process(parent).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
