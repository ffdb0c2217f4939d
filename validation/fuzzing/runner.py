"""Runs a target's cases in a child, and watches its CPU time and memory from outside, where C code cannot block it."""

import contextlib
import importlib
import multiprocessing
import shutil
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from random import Random

import psutil

from sbmlbound.kernel.errors import SbmlboundError

from .case import Case, Wrong

FAULTS = ("wrong", "traceback", "hang", "memory")
OUTCOMES = ("right", "refused", *FAULTS)
LONGEST_MESSAGE = 3000  # characters: a screenful
POLL_SECONDS = 0.05
PATIENCE = 20  # a child that uses no CPU time hangs after this many times the cap, by the clock


@dataclass(frozen=True)
class Caps:
    seconds: float = 10  # of CPU time, for one case
    megabytes: float = 1000  # beyond what the child held before its first case


@dataclass(frozen=True)
class Trial:
    number: int
    outcome: str
    detail: str
    saved: Path | None


def run(target: str, numbers: Sequence[int], seed: int, caps: Caps, failures: Path) -> Iterator[Trial]:
    """`target` is a module's full name. A child that has met a fault is not used again."""
    importlib.import_module(target)
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    done = 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        while done < len(numbers):
            ours, theirs = context.Pipe()
            child = context.Process(target=_serve, args=(theirs, target, seed, Path(scratch)))
            child.start()
            theirs.close()
            process, baseline = psutil.Process(child.pid), None
            try:
                for number in numbers[done:]:
                    ours.send(number)
                    path = ours.recv()  # an EOFError here is a fault of the target, whose traceback is printed
                    baseline = baseline or _usage(process)[1]
                    outcome, detail = _watch(ours, process, caps, baseline)
                    done += 1
                    if outcome not in FAULTS:
                        yield Trial(number, outcome, detail, None)
                        continue
                    saved = failures / f"{target.rpartition('.')[2]}-{seed}-{number}" / path.name
                    saved.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(Path(scratch, "original"), saved)
                    yield Trial(number, outcome, detail, saved)
                    break
            finally:
                for each in _family(process):
                    with contextlib.suppress(psutil.Error):
                        each.kill()
                child.join()
                ours.close()


def _watch(pipe: Connection, process: psutil.Process, caps: Caps, baseline: float) -> tuple[str, str]:
    began, spent = time.monotonic(), _usage(process)[0]
    pipe.send("go")
    while not pipe.poll(POLL_SECONDS):
        seconds, megabytes = _usage(process, with_children=True)
        if megabytes - baseline > caps.megabytes:
            return "memory", f"over {caps.megabytes:g} MB"
        if seconds - spent > caps.seconds or time.monotonic() - began > PATIENCE * caps.seconds:
            return "hang", f"over {caps.seconds:g} s"
    try:
        return pipe.recv()
    except (EOFError, OSError):
        return "traceback", "the process died"


def _family(process: psutil.Process) -> list[psutil.Process]:
    try:
        return [*process.children(recursive=True), process]
    except psutil.Error:
        return []


def _usage(process: psutil.Process, with_children: bool = False) -> tuple[float, float]:
    seconds = megabytes = 0.0
    for each in _family(process) if with_children else [process]:
        with contextlib.suppress(psutil.Error):
            seconds += sum(each.cpu_times()[:4])
            megabytes += each.memory_info().rss / 1e6
    return seconds, megabytes


def _serve(pipe: Connection, target: str, seed: int, scratch: Path) -> None:
    module = importlib.import_module(target)
    while True:
        number = pipe.recv()
        is_extreme = number < len(module.EXTREMES)
        case = module.EXTREMES[number]() if is_extreme else module.case(Random(f"{seed}/{number}"))
        data = case.content.encode("utf-8", "surrogatepass") if isinstance(case.content, str) else case.content
        with tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder:
            path = Path(folder, case.name)
            for copy in (path, scratch / "original"):  # the product may change the first
                copy.write_bytes(data)
            pipe.send(path)
            pipe.recv()
            pipe.send(_judge(case, path))


def _judge(case: Case, path: Path) -> tuple[str, str]:
    try:
        case.check(path)
    except Wrong as error:
        return "wrong", str(error)
    except SbmlboundError as error:
        message = str(error)
        if case.is_valid:
            return "wrong", f"a valid input is refused: {message}"
        if not message.strip() or len(message) > LONGEST_MESSAGE or not message.replace("\n", "").isprintable():
            return "wrong", f"the refusal is empty, too long or not printable: {message!a}"
        return "refused", message
    except MemoryError:
        return "memory", traceback.format_exc(-3)
    except Exception:
        return "traceback", traceback.format_exc(-3)
    return "right", ""
