import operator
import os
import signal
import socket
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from sbmlbound.kernel.errors import OptionError
from sbmlbound.runtime import cluster
from sbmlbound.runtime.cluster import ClusterError, run_tasks
from sbmlbound.runtime.workers import WorkerDiedError


def run(cluster, **options):
    return dict(run_tasks(operator.call, cluster, **options))


@pytest.mark.parametrize("cores", [1, 2])
def test_every_result_comes_with_its_index(cores):
    assert run([partial(pow, n, 2) for n in range(7)], cores=cores) == {n: n * n for n in range(7)}


def test_workers_are_few_and_are_gone_afterwards():
    pids = set(run([os.getpid] * 6, cores=2).values())
    assert len(pids) <= 2 and os.getpid() not in pids
    assert not any(map(psutil.pid_exists, pids))


def test_a_task_that_kills_its_worker_or_prints_loses_nothing_else():
    cluster = [partial(os._exit, 1), partial(os.write, 1, b"noise"), partial(int, "x"), partial(abs, -3)]
    assert run(cluster, cores=2, on_failure=type) == {0: WorkerDiedError, 1: 5, 2: ValueError, 3: 3}


def test_an_error_is_raised_and_ends_the_other_tasks():
    before = set(psutil.Process().children())
    with pytest.raises(ValueError, match="invalid literal"):
        run([partial(time.sleep, 600), partial(int, "x")], cores=2)
    assert set(psutil.Process().children()) <= before


UNGUARDED_SCRIPT = """
import functools, operator, os, sys, time
vars(os).pop("fork", None)
from sbmlbound.runtime.cluster import run_tasks
sleep = functools.partial(time.sleep, 600)
for _ in run_tasks(operator.call, [sleep, os.getpid, sleep], cores=2):
    print("dask" in sys.modules, flush=True)
"""


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM"])
def test_a_script_without_a_guard_leaves_no_orphans(tmp_path, ending, ctrl_c_works):
    if ending == "SIGINT" and sys.platform == "win32":
        pytest.skip("Windows sends Ctrl-C only to a whole console")
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as script:
        assert script.stdout.readline().strip() == b"False"
        assert len(psutil.Process(script.pid).children(recursive=True)) >= 2
        script.send_signal(getattr(signal, ending))
        # The workers share the script's standard error, so it ends only when they have.
        _, errors = script.communicate(timeout=60)
    assert (b"KeyboardInterrupt" in errors) == (ending == "SIGINT")


def test_a_scheduler_that_cannot_be_used(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ClusterError, match="no Dask scheduler answers"):
            run([os.getpid], scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    with pytest.raises(OptionError, match="must be an address"):
        run([os.getpid], scheduler=8786)


def test_without_dask_the_way_to_install_it_is_given(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(OptionError, match=r"sbmlbound\[cluster\]"):
        run([os.getpid], scheduler=object())
