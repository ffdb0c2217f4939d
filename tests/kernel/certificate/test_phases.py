"""Hand-made proofs against enumeration. Any states and any stages give true bounds, however poor they are."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import timed_oracle
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import question
from scipy import stats
from timed_oracle import scheduled

from sbmlbound.bounds.walk import as_walk
from sbmlbound.kernel.certificate.checker import Checker
from sbmlbound.kernel.certificate.fsp.floats.rounding import PrecisionError
from sbmlbound.kernel.certificate.phases.draws import drawn
from sbmlbound.kernel.certificate.schedules import read_schedule, schedule_to_json
from sbmlbound.kernel.errors import ProofError

MEASURES = ["mean", "second_moment", "probability"]
DOSED = scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": 1}), (1, {"k": 2, "X": "X + 2"})])
GRID = np.array(list(itertools.product(range(7), range(5)))).T


def proof(stages, horizons=("2",), remainder=None, negligible=1e-20):
    listed = [[str(end), None if counts is None else as_walk(np.array(counts))] for end, counts in stages]
    fields = {"measures": MEASURES, "horizons": list(horizons), "negligible": negligible}
    return {"kind": "phases", **fields, "stages": listed, "remainder": remainder, "tail": None}


def facts(problem, *arguments, **options):
    return {(f.measure, f.horizon): f for f in Checker(problem).check(proof(*arguments, **options)).facts}


@settings(max_examples=60)
@given(timed_oracle.small_schedules(), st.data(), st.sampled_from([1e-20, 1e-3]))
def test_any_states_and_any_stages_give_true_bounds(chain, data, negligible):
    before = data.draw(st.sampled_from([None, "X == 1 and Y == 1"]))
    problem = replace(question(chain, "probability", "X >= 7 or Y >= 5", before=before).problem, network=chain)
    cuts = {time for time, _ in itertools.islice(chain.schedule.cuts(), 1, 9) if time < 2}
    ends = sorted(cuts | {Fraction(n, 4) for n in data.draw(st.sets(st.integers(1, 8), min_size=3))})
    kept = st.sampled_from([35, 35, 30, 12, 0])
    stages = [(end, GRID[:, data.draw(st.permutations(range(35)))[: data.draw(kept)]]) for end in ends]
    try:
        found = facts(problem, stages, ["1/2", "2"], negligible=negligible)
    except PrecisionError:
        return
    for horizon in (Fraction(1, 2), 2):
        for measure, true in timed_oracle.measures(problem, horizon).items():
            assert found[measure, horizon].lower - 1e-9 <= true <= found[measure, horizon].upper + 1e-9


@given(timed_oracle.small_schedules())
def test_a_schedule_is_stored_whole(chain):
    assert read_schedule(schedule_to_json(chain.schedule), {"X", "Y"}) == chain.schedule


@pytest.mark.parametrize(
    ("kind", "arguments", "law"),
    [
        ("poisson", [Fraction(7, 2)], stats.poisson(3.5)),
        ("poisson", [5000], stats.poisson(5000)),
        ("binomial", [9, Fraction(1, 3)], stats.binom(9, 1 / 3)),
        ("binomial", [40_000, Fraction(9, 10)], stats.binom(40_000, 0.9)),
        ("binomial", [0, Fraction(1, 2)], stats.binom(0, 0.5)),
        ("geometric", [4], stats.geom(1 / 5, loc=-1)),
    ],
)
def test_a_draw_has_its_chances_and_owns_up_to_the_rest(kind, arguments, law):
    found = drawn(kind, [(Fraction(value),) * 2 for value in arguments], 1e-9)
    assert np.allclose(found.chances, law.pmf(found.values), rtol=1e-9, atol=0)
    assert law.cdf(found.values[0] - 1) + law.sf(found.values[-1]) <= found.omitted < 1e-6


def remainder(limits, attempt="5", since="1", drift=None):
    return {"envelope": {"invariants": [], "limits": limits}, "drift": drift, "since": since, "attempt": attempt}


@pytest.mark.parametrize("stored", [remainder([5]), remainder([5], "1/10"), {**remainder([5]), "envelope": None}])
@pytest.mark.parametrize("states", [[[0, 1, 2, 3, 4, 5]], [[0]]])
def test_the_time_that_remains_is_never_too_short(stored, states):
    problem = question(DOSED, "mfpt", "X >= 6").problem
    found = facts(problem, [(1, states)], [None], stored)
    for measure, true in timed_oracle.measures(problem, 40).items():
        assert found[measure, None].lower <= true <= found[measure, None].upper + 1e-9 < math.inf


@pytest.mark.parametrize(
    ("chain", "until", "stored"),
    [
        (DOSED, "X >= 6", remainder([5], since="0")),
        (DOSED, "X >= 6", remainder([None])),
        (DOSED, "X == 6", remainder([5])),
        (DOSED, "X == 6", {**remainder([5]), "envelope": None, "attempt": "0"}),
        (scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": "exp(-t)"})]), "X >= 1", remainder([0])),
        (scheduled({"X": 0}, [({"X": 1}, "exp(-origin)")], [(0, {"origin": (0, "1")})]), "X >= 1", remainder([0])),
        (scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": 1})], period=1), "X >= 1", remainder([0], str(10**30))),
        (scheduled({"X": 0}, [({"X": 1}, "k")], [(0, {"k": 1})], end=9), "X >= 1", remainder([0])),
        (scheduled({"X": 0}, [({"X": -1}, "X")], [(0, {}), (1, {"X": 9})]), "X == 1", remainder([0])),
        (scheduled({"X": 0}, [({"X": 1}, "1")], events=[("X >= 2", {"X": 0})]), "X >= 3", remainder([2])),
    ],
    ids=[
        "too early",
        "no limit",
        "a dose passes the limit",
        "no time",
        "a rate that fades",
        "a signal named like a column",
        "an endless attempt",
        "an end",
        "a start in the target",
        "a trap",
    ],
)
def test_a_false_remainder_is_rejected(chain, until, stored):
    with pytest.raises(ProofError):
        facts(question(chain, "mfpt", until).problem, [(1, [[0, 1]])], [None], stored)


@pytest.mark.parametrize(
    "change",
    [
        {"stages": [["2", as_walk(np.array([[0]]))]]},
        {"stages": [["1/2", None]]},
        {"stages": [["1", as_walk(np.array([[0]]))], ["1", None]]},
        {"stages": [["1", as_walk(np.array([[-1]]))]]},
        {"negligible": -1.0},
        {"measures": ["median"]},
        {"quiet": "1", "proof": {"kind": "reach", "claim": "start"}},
        {"kind": "states"},
        {"kind": "window"},
    ],
)
def test_a_malformed_proof_is_rejected(change):
    with pytest.raises(ProofError):
        Checker(question(DOSED, "mfpt", "X >= 6").problem).check({**proof([(1, [[0]])]), **change})


def test_a_proof_from_structure_does_not_ignore_a_dose():
    chain = scheduled({"X": 0}, [({"X": -1}, "X")], [(0, {}), (1, {"X": 9})])
    inner = {"kind": "reach", "claim": "excluded", "envelope": {"invariants": [[1]], "limits": [0]}, "congruences": []}
    checker = Checker(question(chain, "probability", "X >= 6").problem)
    assert checker.check({"kind": "phases", "quiet": "1/2", "proof": inner}).facts[0].upper == 0
    for false in (inner, {"kind": "phases", "quiet": "1", "proof": inner}):
        with pytest.raises(ProofError):
            checker.check(false)
