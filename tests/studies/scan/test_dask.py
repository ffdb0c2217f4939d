"""A real cluster, on loopback only."""

import logging
import operator
import os
from fractions import Fraction
from functools import partial

import psutil
import pytest

import sbmlbound as sb
from sbmlbound.report.progress import Progress
from sbmlbound.runtime.cluster import run_tasks
from sbmlbound.runtime.workers import WorkerDiedError

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def client():
    # Even with no dashboard, a scheduler serves its health over HTTP, by default on every interface.
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    size = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
    with distributed.LocalCluster(**loopback, **size) as cluster, distributed.Client(cluster) as client:
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        listening = {c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"}
        assert listening == {"127.0.0.1"}
        yield client


def test_by_address_a_crashing_task_loses_nothing_else(client):
    tasks = [partial(os._exit, 1), partial(int, "x"), partial(abs, -3)]
    results = dict(run_tasks(operator.call, tasks, scheduler=client.scheduler.address, on_failure=type))
    assert results == {0: WorkerDiedError, 1: ValueError, 2: 3}


def test_a_scan_that_loses_a_worker_has_the_local_results(client, birth, monkeypatch):
    question = {"until": "X >= 4", "vary": {"k": range(1, 13)}, "rtol": 1e-6}
    local = sb.scan(birth, cores=1, **question)
    pids, advance, lost = client.run(os.getpid), Progress.advance, []

    def kill_a_busy_worker(line, count=1):
        advance(line, count)
        busy = [address for address, tasks in client.processing().items() if tasks]
        if line.done and busy and not lost:
            lost.append(psutil.Process(pids[busy[0]]))
            lost[0].kill()

    monkeypatch.setattr(Progress, "advance", kill_a_busy_worker)
    remote = sb.scan(birth, scheduler=client, **question)
    assert lost and client.status == "running"
    for here, there in zip(local.rows, remote.rows, strict=True):
        assert (there.values, there.status) == (here.values, "converged") and Fraction(4, there.values["k"]) in there
        assert (there.lower, there.upper) == pytest.approx((here.lower, here.upper), rel=1e-6)


def test_a_scan_of_estimates_has_the_local_results(client, birth):
    question = {"until": "X >= 4", "vary": {"k": [1, 2, 4]}, "estimate": True, "rtol": 0.1, "seed": 1}
    local, remote = sb.scan(birth, cores=1, **question), sb.scan(birth, scheduler=client, **question)
    assert [row.estimate for row in remote.rows] == [row.estimate for row in local.rows]
    assert all(row.status == "converged" and 4 / row.values["k"] in row for row in remote.rows)


def test_a_sensitivity_and_a_fit_run_there_too(client, birth):
    assert -1 in sb.sensitivity(birth, until="X >= 4", parameters="k", scheduler=client).rows[0]
    found = sb.fit(birth, until="X >= 4", ranges={"k": (0.5, 8)}, data=[1, 2, 3], scheduler=client)
    assert found.status == "converged" and found.best["k"] == pytest.approx(2, rel=1e-2)


def test_the_boxes_of_a_range_run_there_too(client, birth):
    result = sb.mfpt(birth, until="X >= 4", ranges={"k": (0.01, 8)}, rtol=1e-4, scheduler=client)
    assert result.status == "converged"
    assert 0.4999 <= result.lower <= 0.5 and 400 <= sb.verify(result).upper <= 400.04
