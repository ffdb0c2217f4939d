"""Runs one contender in a process of its own, within limits, and measures its peak memory."""

import contextlib
import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

CONTENDERS = Path(__file__).with_name("contenders.py")
POLL_SECONDS = 0.05
# The share of the machine's memory at which a contender is stopped.
MOST_MEMORY = 0.6


def run_contender(name: str, limit: float, **request: object) -> dict:
    """Its answer, with `memory` in bytes. If it was stopped, `seconds` and `memory` are what it had used by then."""
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "wb") as log:
        Path(folder, "request.json").write_text(json.dumps(request))
        command = [sys.executable, "-P", CONTENDERS, name]
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        child = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log, env=environment, start_new_session=True)
        started, peak, stopped = time.time(), 0, None
        try:
            while not os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) and not stopped:
                time.sleep(POLL_SECONDS)
                peak = max(peak, _tree_memory(child.pid))
                if time.time() - started > limit:
                    stopped = "time limit"
                elif peak > MOST_MEMORY * psutil.virtual_memory().total:
                    stopped = "memory limit"
        finally:
            seconds = time.time() - started
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        if child.returncode == -signal.SIGPROF:
            stopped, seconds = "time limit", request["cpu_limit"]
        if stopped:
            return {"stopped": stopped, "seconds": seconds, "memory": peak}
        if child.returncode:
            lines = Path(folder, "log").read_text(errors="replace").strip().splitlines()
            return {"missing": "failed", "log": lines[-3:] or [f"exit status {child.returncode}"]}
        answer = json.loads(Path(folder, "answer.json").read_text())
        return answer | {"memory": max(peak, answer["memory"])}


def _tree_memory(pid: int) -> int:
    """A page that several of the processes share counts once."""
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        if children := parent.children(recursive=True):
            return sum(process.memory_full_info().pss for process in (parent, *children))
        return parent.memory_info().rss
    return 0


def time_commands(commands: dict[str, list[str]], repeats: int = 5) -> dict[str, float]:
    """The median wall time of each. They take turns, after a first run that is not counted."""
    times: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(repeats + 1):
        for name, command in commands.items():
            started = time.perf_counter()
            subprocess.run(command, check=True, capture_output=True)
            times[name].append(time.perf_counter() - started)
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}
