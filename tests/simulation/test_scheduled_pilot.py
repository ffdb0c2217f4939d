import math

import numpy as np
import oracle
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from timed_oracle import scheduled

from sbmlbound.kernel.budget import Budget
from sbmlbound.simulation.pilot import firings_per_path, pilot_paths


def pilot(chain, until, horizon=math.inf):
    return pilot_paths(oracle.question(chain, "mfpt", until).problem, horizon, Budget())


@settings(max_examples=6)
@given(timed_oracle.small_schedules(), st.sampled_from([0.5, 2.0, math.inf]))
def test_any_schedule_gives_paths(chain, horizon):
    problem = oracle.question(chain, "mfpt", "X >= 7 or Y >= 5").problem
    paths = pilot_paths(problem, horizon, Budget())
    assert paths.counts.shape == (len(paths.dwell), 2)
    assert (paths.ends <= horizon).all()
    assert (paths.dwell >= 0).all()


@pytest.mark.parametrize("signal", ["2 * t", (0, "2")])
def test_a_rate_that_starts_at_zero_rises(signal):
    chain = scheduled({"X": 0}, [({"X": 1}, "100 * k")], [(0, {"k": signal})])
    assert np.median(pilot(chain, "X >= 10000").arrivals) == pytest.approx(10, rel=0.03)
    [fired] = firings_per_path(oracle.question(chain, "mfpt", "X >= 10000").problem, math.inf, Budget()).values()
    assert fired == pytest.approx(10000, rel=0.03)


def test_a_dose_at_the_horizon_arrives():
    chain = scheduled({"X": 0}, [], [(0, {}), (1, {"X": "X + 2"})], repeat_from=1, period=1)
    assert (pilot(chain, "X >= 6", 3.0).arrivals == 3).all()
    assert (pilot(chain, "X >= 6", 2.5).arrivals == math.inf).all()


def test_an_event_that_a_count_triggers_runs():
    chain = scheduled({"X": 0, "Y": 0}, [({"X": 1}, "1")], events=[("X >= 10", {"X": 0, "Y": "Y + 1"})])
    assert pilot(chain, "Y >= 3").arrivals.mean() == pytest.approx(30, rel=0.1)
