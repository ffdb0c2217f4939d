"""The SDP under a schedule: against enumeration, against closed forms, and with altered certificates."""

import copy
import json
import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import holds, question
from scipy import integrate, stats
from timed_oracle import scheduled

from sbmlbound.bounds.sdp import plan, refinement
from sbmlbound.bounds.sdp.method import refine
from sbmlbound.bounds.search import Goal, Search
from sbmlbound.kernel.budget import Budget
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.document import Certificate
from sbmlbound.kernel.certificate.ledger import Ledger
from sbmlbound.kernel.errors import ProofError
from sbmlbound.runtime.settings import Settings

TURNOVER = [({"X": 1}, "k"), ({"X": -1}, "X / 2")]


def searched(asked, **options):
    search = Search(Ledger(asked, Budget(cores=1)), Settings(method="sdp", **options))
    for _ in refine(search, Goal(asked.measures, asked.horizons, search.settings.rtol)):
        pass
    return search


def turnover(phases, quantity="probability", until="X >= 6", horizon=2, start=1, before=None, **rest):
    return question(scheduled({"X": start}, TURNOVER, phases, **rest), quantity, until, horizon, before)


def true_value(asked):
    """With no horizon, these chains have all but surely stopped by 120."""
    return timed_oracle.value(replace(asked, horizons=(asked.horizons[-1] or Fraction(120),)))


def assert_narrow(asked, width, true=None, **options):
    search = searched(asked, **(options or {"order": 3}))
    [interval] = search.intervals
    assert holds(interval, true_value(asked) if true is None else true, slack=1e-7)
    assert interval.meets(width), search.obstacles
    return search


@settings(max_examples=8)
@given(
    timed_oracle.small_schedules(triggered=False),
    st.sampled_from(["probability", "mfpt"]),
    st.sampled_from(["X >= 7 or Y >= 5", "X >= 7 or Y >= 5 or X + Y == 5"]),
    st.sampled_from([0.5, 1, 1.75]),
    st.integers(4, 6),
)
def test_a_poor_mesh_with_low_caps_holds_the_enumerated_value(chain, quantity, until, horizon, cap):
    asked = question(chain, quantity, until, horizon)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "caps_for_resets", lambda *_: [cap, cap])
        patch.setattr(plan, "SINGLE_SECONDS", 0)
        search = searched(asked, order=1)
    assert holds(search.intervals[0], timed_oracle.value(asked), slack=1e-7)
    assert not [reason for reason in search.obstacles if "rejected" in reason]


RESETS = {
    "a dose": turnover([(0, {"k": 2}), (1, {"X": "X + 3"})]),
    "a dose at the horizon": turnover([(0, {"k": 2}), (2, {"X": "X + 3"})]),
    "a dose over the target": turnover([(0, {"k": 1}), (1, {"X": "X + 4"})], until="X == 3", start=0),
    "a dose out of the target at time 0": turnover([(0, {"k": 1, "X": 3})], until="X <= 0", start=0),
    "two resets at once": turnover([(0, {"k": 2}), (1, {"X": "X + 9"}), (1, {"X": "X / 3"})]),
    "daily halving": turnover([(0, {"k": 4}), (0.5, {"X": "X / 2"})], "mfpt", repeat_from=1, period=0.75),
    "a binomial share": turnover([(0, {"k": 4}), (1, {"X": ("drawn", "binomial", "X", "1/3")})], "mfpt"),
    "a Poisson start": turnover([(0, {"k": 1, "X": ("drawn", "poisson", "2")})], until="X <= 0", horizon=0.5),
    "a geometric start": turnover([(0, {"k": 1, "X": ("drawn", "geometric", "1/2")})], "mfpt", horizon=0.5),
    "a wave": turnover([(0, {"k": "3 + 3 * sin(3 * t)"})], horizon=1),
    "a step within a thin phase": turnover(
        [(0, {"k": 1}), (1, {"k": "2 + tanh(1e40 * (t - 1 - 1e-31))"}), (1 + Fraction(1, 10**30), {"k": 3})], "mfpt"
    ),
    "a rate rule from 0": turnover([(0, {"k": (0, "6 - k")})]),
    "no horizon": turnover([(0, {"k": 1}), (1, {"k": 4, "X": "X + 1"})], "mfpt", horizon=None),
    "a race with no horizon": turnover([(0, {"k": 1}), (1, {"k": 2})], horizon=None, start=3, before="X <= 0"),
}


@pytest.mark.parametrize("name", RESETS)
def test_each_kind_of_change_is_followed(name):
    assert_narrow(RESETS[name], 0.03, rtol=0.03)


@pytest.mark.parametrize("law", ["k * X^1.5 / 2", "k * X / (1 + X)", "1 + X / (1 + k)", "(X / k) * (X / k - 1 / k)"])
def test_a_factor_of_time_beside_one_of_counts(law):
    chain = scheduled({"X": 2}, [({"X": 1}, law), ({"X": -1}, "X / 4")], [(0, {"k": "exp(t / 2)"})])
    assert_narrow(question(chain, "probability", "X >= 5", 1), 0.1)


def test_a_rate_rule_is_followed_before_any_rate_reads_it():
    phases = [(0, {"k": 0, "u": (1, "3 * cos(3 * t) * u")}), (4, {"k": "3 * u"})]
    chain = scheduled({"X": 0}, [({"X": 1}, "k")], phases)
    work = integrate.quad(lambda time: 3 * math.exp(math.sin(3 * time)), 4, 4.5)[0]
    assert_narrow(question(chain, "probability", "X >= 2", 4.5), 1e-3, stats.poisson(work).sf(1), rtol=1e-3)


def test_a_dose_breaks_a_conservation_law():
    chain = scheduled({"X": 2, "Y": 0}, [({"X": -1, "Y": 1}, "X")], [(0, {}), (1, {"X": "X + 2"})])
    assert_narrow(question(chain, "probability", "Y >= 3", 2), 0.01)


def test_a_trap_holds_only_until_the_dose():
    chain = scheduled({"X": 1}, [({"X": 1}, "X"), ({"X": -1}, "X")], [(0, {}), (1, {"X": "X + 1"})])
    assert_narrow(question(chain, "probability", "X >= 4", None), 0.02)


ESCAPING = turnover([(0, {"k": 3}), (1, {"k": 0.2, "X": "2 * X"})], "mfpt", "X <= 0", None)


@pytest.mark.parametrize("cap", [2, 5])
def test_an_escape_before_the_last_phase_has_its_price(monkeypatch, cap):
    monkeypatch.setattr(refinement, "first_caps", lambda _: [cap])
    assert_narrow(ESCAPING, 100)


def test_an_early_escape_waits_for_the_last_phase(monkeypatch):
    # Nothing can arrive before time 50, by when nearly every path has passed the cap of Y.
    reactions = [({"Y": 1}, "1"), ({"X": 1}, "k * (1 + 1 / (1 + Y))")]
    chain = scheduled({"X": 0, "Y": 0}, reactions, [(0, {"k": 0}), (50, {"k": 1})])
    monkeypatch.setattr(refinement, "first_caps", lambda _: [0, 2])
    search = searched(question(chain, "mfpt", "X >= 1"), order=2)
    assert any(proof["wait"] for proof in search.ledger.proofs())
    assert 51 <= search.intervals[0].upper < math.inf  # the mean is just below 51


def test_an_explosion_before_the_last_phase_leaves_no_upper_bound():
    chain = scheduled({"X": 1}, [({"X": 1}, "k * X^2"), ({"X": -1}, "X")], [(0, {"k": 0.2}), (1, {"k": 0})])
    assert searched(question(chain, "mfpt", "X <= 0"), order=2).intervals[0].upper == math.inf


def test_a_dose_in_a_large_population():
    # Births only add up, so X has passed a level just if it ends above it.
    chain = scheduled({"X": 0}, [({"X": 1}, "10000")], [(0, {}), (0.5, {"X": "X + 5000"})])
    mean = stats.gamma(15000, scale=1e-4).mean()
    assert_narrow(question(chain, "mfpt", "X >= 20000"), 1e-3, mean, rtol=1e-3)


def test_a_smooth_rate_in_a_large_population():
    chain = scheduled({"X": 0}, [({"X": 1}, "10000 * k")], [(0, {"k": "exp(t)"})])
    mean = stats.gamma(10000).expect(lambda work: np.log1p(work / 1e4), lb=9000, ub=11000)
    assert_narrow(question(chain, "mfpt", "X >= 10000", 1), 1e-2, mean, rtol=1e-2)


@pytest.mark.parametrize(
    ("asked", "reason"),
    [
        (turnover([(0, {"k": 2})], events=[("X >= 4", {"X": 1})]), "no event that a count triggers, such as 'e0'"),
        (turnover([(0, {"k": 2}), (1, {"k": 1})], horizon=None, period=2), "no last phase"),
        (turnover([(0, {"k": 2})], end=2), "part of the schedule that is known"),
        (turnover([(0, {"k": "t"})], horizon=None), "never stop changing"),
        (turnover([(0, {"k": 2}), (1, {"k": 1})], "variance", horizon=None), "horizon for a variance"),
        (turnover([(0, {"k": "1 - t"})]), "negative or undefined"),
        (turnover([(0, {"k": "1 / t"})]), "negative or undefined"),
        (turnover([(0, {"k": 2}), (1, {"X": "X - 1"})]), "value that 'X' is set to"),
        (turnover([(0, {"k": 2}), (1, {"X": ("drawn", "poisson", "X")})]), "value that 'X' is set to"),
        (turnover([(0, {"k": 2}), (1, {"X": "X / 100"})]), "fractional parts"),
        (turnover([(0, {"k": 2})], period=0.001), "at most 200 changes"),
        (
            question(scheduled({"X": 0}, [({"X": 1}, "1 / (k + X)")], [(0, {"k": "1 + t"})]), "mfpt", "X >= 3", 2),
            "'r0'",
        ),
    ],
)
def test_what_is_not_taken_is_refused_by_the_search_and_by_the_check(asked, reason):
    search = searched(asked)
    assert not search.ledger.steps
    assert reason in " ".join(search.obstacles)
    proof = proofs("a dose")[0] | {"measure": asked.measures[-1], "horizon": asked.horizons[0] and "2"}
    with pytest.raises(ProofError, match=r"the SDP|needs a horizon"):
        Checker(asked.problem).check(proof)


@cache
def stored(name):
    asked = {**RESETS, "an escape": ESCAPING}[name]
    search = searched(asked, order=3)
    return Certificate(asked, search.intervals, search.ledger.proofs()).to_json()


def proofs(name):
    return copy.deepcopy(list(Certificate.from_json(stored(name)).proofs))


@pytest.mark.parametrize(
    ("name", "phases"),
    [
        ("a dose", [(0, {"k": 2}), (1.01, {"X": "X + 3"})]),
        ("a dose", [(0, {"k": 2}), (1, {"X": "X + 2"})]),
        ("a dose", [(0, {"k": 2}), (1, {"X": "X + 3"}), (1.5, {"k": 3})]),
        ("a dose", [(0, {"k": 2}), (1, {"X": "X + 3"}), (2, {"X": "X + 1"})]),
        ("a dose", [(0, {"k": 2})]),
        ("a wave", [(0, {"k": "3 + 3 * sin(3.01 * t)"})]),
        ("no horizon", [(0, {"k": 1}), (1.1, {"k": 4, "X": "X + 1"})]),
    ],
)
def test_a_certificate_does_not_pass_for_another_schedule(name, phases):
    honest = Certificate.from_json(stored(name))
    honest.check()
    asked = replace(honest.question, network=scheduled({"X": 1}, TURNOVER, phases))
    with pytest.raises(ProofError):
        replace(honest, question=asked).check()


def test_a_limit_on_what_is_reset_is_rejected():
    for proof in proofs("a dose over the target"):
        proof["envelope"]["limits"] = [2]
        with pytest.raises(ProofError, match="reset has a limit"):
            Checker(RESETS["a dose over the target"].problem).check(proof)


def test_an_understated_remainder_in_time_is_rejected():
    for proof in proofs("a wave"):
        for entry in filter(None, proof["courses"]["r0"]):
            entry[1] /= 2
        with pytest.raises(ProofError, match="enclosure in time"):
            Checker(RESETS["a wave"].problem).check(proof)


def test_an_understated_growth_is_rejected():
    document = json.loads(stored("an escape"))
    next(proof for proof in document["proofs"] if proof["side"] == "upper")["growth"] = [["0", "0"]]
    with pytest.raises(ProofError, match="grow slowly enough"):
        Certificate.from_json(json.dumps(document)).check()
