import json
import os
import signal
import subprocess
import sys
import time

import pytest

from sbmlbound.kernel.budget import Budget, OutOfTimeError
from sbmlbound.kernel.exact.polynomial import Polynomial
from sbmlbound.runtime.alarm import SIGNAL, time_limit_enforced


def test_the_time_limit_reaches_into_the_analysis_of_a_network():
    before = signal.getsignal(SIGNAL)
    wide = Polynomial.linear({f"X{index}": 1 for index in range(20)})
    with pytest.raises(OutOfTimeError), time_limit_enforced(Budget(deadline=time.monotonic())):
        for _ in range(10**6):
            wide * wide
    assert signal.getsignal(SIGNAL) == before


FIRST_RUN = """
import json, sys
from numba.core import event
import sbmlbound as sb
from sbmlbound.runtime import workers
workers.CAN_FORK = sys.argv[1] == "forked"
model = sb.load("substanceOnly species X = 0; make: => X; 2")
with event.install_recorder("numba:run_pass") as passes:
    bound = sb.mfpt(model, until="X >= 40", method="states", time_limit=float(sys.argv[2]))
print(json.dumps({"compiled_here": len(passes.buffer), "holds": 20 in bound, **bound.to_dict()}))
"""


def first_run(cache, *words):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    run = subprocess.run([sys.executable, "-c", *words], capture_output=True, env=environment, timeout=500)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def test_the_first_compilation_happens_in_a_process_that_can_be_ended(any_worker, tmp_path):
    found = first_run(tmp_path, FIRST_RUN, any_worker, "400")
    assert (found["status"], found["holds"], found["compiled_here"]) == ("converged", True, 0)
    assert list(tmp_path.rglob("*.nbc"))


def test_a_compilation_that_outlasts_the_time_limit_is_ended_and_named(tmp_path):
    slow = "import functools, time\nfrom sbmlbound.kernel.certificate.fsp.floats import compiled\n"
    slow += "compiled.partial = lambda *_: functools.partial(time.sleep, 600)"
    found = first_run(tmp_path, slow + FIRST_RUN, "fresh", "8")
    assert (found["status"], found["holds"]) == ("wide", True)
    assert "compiled" in found["notes"][-1] and "--time-limit" in found["notes"][-1]
