import _thread
import os
import subprocess
import sys
import threading
import time
from functools import partial

import chores
import psutil
import pytest
from oracle import holds, network, question, value

from sbmlbound.bounds.fsp import prover, witnesses
from sbmlbound.bounds.fsp.state_set import StateSet
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import Budget, OutOfMemoryError, OutOfTimeError
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.runtime import workers
from sbmlbound.runtime.processes import run_program
from sbmlbound.runtime.settings import Settings
from sbmlbound.runtime.workers import WorkerDiedError, as_completed, isolated

MIB = 2**20


def within(seconds, **limits):
    return Budget(time.monotonic() + seconds, **limits)


def test_a_worker_is_ended_at_the_memory_limit(any_worker, tmp_path):
    with pytest.raises(OutOfMemoryError):
        isolated(partial(chores.hoard, tmp_path / "pid", 400 * MIB), within(100, memory_bytes=200 * MIB))
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))


def test_a_worker_is_ended_at_the_time_limit_in_a_step_that_nothing_interrupts(any_worker):
    before, started = set(psutil.Process().children()), time.monotonic()
    with pytest.raises(OutOfTimeError):
        isolated(partial(sum, range(10**13)), within(1))
    assert time.monotonic() - started < 30
    assert set(psutil.Process().children()) <= before


def test_ctrl_c_ends_a_worker(any_worker, tmp_path, ctrl_c_works):
    def press():
        while not (path.exists() and path.read_text()):
            time.sleep(0.01)
        _thread.interrupt_main()

    path = tmp_path / "pid"
    threading.Thread(target=press, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        isolated(partial(chores.hoard, path, 0), within(100))
    assert not psutil.pid_exists(int(path.read_text()))


def test_two_tasks_run_at_once(any_worker, tmp_path):
    tasks = [partial(chores.meet, tmp_path / mine, tmp_path / other) for mine, other in ("ab", "ba")]
    pids = {pid for _, pid in as_completed(tasks, within(100), cores=2)}
    assert len(pids - {os.getpid()}) == 2


def test_a_crash_is_reported_and_spoils_nothing(any_worker):
    with pytest.raises(WorkerDiedError):
        isolated(partial(os._exit, 3), Budget())
    assert isolated(partial(bytes, 5 * MIB), Budget()) == bytes(5 * MIB)


def test_a_worker_is_kept_and_is_replaced_if_it_has_ended(monkeypatch):
    monkeypatch.setattr(workers, "CAN_FORK", False)
    first = isolated(os.getpid, Budget())
    assert isolated(os.getpid, Budget()) == first
    psutil.Process(first).kill()
    assert isolated(os.getpid, Budget()) != first
    workers.SHARED.close()


def test_a_worker_gets_what_is_left_of_a_budget(monkeypatch):
    monkeypatch.setattr(workers, "CAN_FORK", False)
    held = psutil.Process().memory_info().rss
    budget = Budget(time.monotonic() + 100, 1000 * MIB, baseline_bytes=held - 600 * MIB)
    assert isolated(budget.bytes_left, budget) == pytest.approx(400 * MIB, abs=100 * MIB)
    assert 0 < isolated(budget.seconds_left, budget) < 100
    workers.SHARED.close()


def test_a_program_gives_its_output_and_is_held_to_the_limits():
    def run(code, budget):
        return run_program([sys.executable, "-c", code], budget, given=b"x" * MIB)

    done = run("import sys; print(len(input()), end=''); sys.exit('why')", within(100))
    assert (done.returncode, done.stdout, done.stderr.strip()) == (1, b"1048576", b"why")
    with pytest.raises(OutOfTimeError):
        run("import time; time.sleep(600)", within(0.2))
    with pytest.raises(OutOfMemoryError):
        run("import time; held = b'x' * 2**28; time.sleep(600)", within(100, memory_bytes=100 * MIB))


UNGUARDED = """
import os
vars(os).pop("fork", None)
import sbmlbound as sb
print("started")
bound = sb.mfpt("substanceOnly species X = 0; make: => X; 2", until="X >= 6", method="sdp", cores=2)
print(bound.status, 3 in bound)
"""


@pytest.mark.parametrize("has_file", [True, False], ids=["script", "notebook"])
def test_code_without_a_main_guard_runs_once(tmp_path, has_file):
    (tmp_path / "script.py").write_text(UNGUARDED)
    words = [tmp_path / "script.py"] if has_file else ["-c", UNGUARDED]
    run = subprocess.run([sys.executable, *words], capture_output=True, text=True, timeout=300)
    assert (run.stdout, run.stderr) == ("started\nconverged True\n", "")


@pytest.mark.parametrize(("way", "horizon"), [("factorize", None), ("integrate", 3), ("exponentiate", 3)])
def test_each_long_step_on_listed_states_can_be_sent_to_a_worker(any_worker, monkeypatch, way, horizon):
    for module in (prover, witnesses):
        monkeypatch.setattr(module, "UNWATCHED_SECONDS", 0)
    monkeypatch.setattr(prover, "UNWATCHED_EXPONENTIAL", 0)
    asked = question(network({"X": 0}, ({"X": 1}, "2")), "mfpt", "X >= 6", horizon)
    search = Search(Ledger(asked), Settings())
    proving = prover.Prover(StateSet(search), Goal(("mean",), asked.horizons, 1e-4), True, {})
    arguments = (asked.horizons[0], 0.0)[: 1 + (way == "integrate")]
    list(getattr(proving, way)(*arguments) if horizon else proving.solve(way))
    [interval] = search.ledger.conclude()
    assert holds(interval, value(asked)) and interval.meets(0.01)
