import contextlib

import brute
import pytest
from brute import problem
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlbound
from sbmlbound.bounds.drift import find_drift
from sbmlbound.bounds.envelope import find_envelope
from sbmlbound.budget import Budget, OutOfTimeError
from sbmlbound.certificate.drift import check_drift, drift_to_json
from sbmlbound.errors import ProofError
from sbmlbound.network.condition import parse_condition
from sbmlbound.network.question import Question

BUDGET = Budget()
BIRTH_DEATH = problem("X <= 0", {"X": 5}, ({"X": 1}, "10"), ({"X": -1}, "X"))


def one_species(*reactions):
    return problem("X <= 0", {"X": 5}, *(({"X": step}, rate) for step, rate in reactions))


def checked_drift(chain, caps=None, quadratic=False):
    envelope = find_envelope(chain)
    drift = find_drift(chain, envelope, caps or [0] * len(envelope.limits), quadratic=quadratic, budget=BUDGET)
    assert drift is None or check_drift(chain, envelope, drift_to_json(drift), BUDGET) == drift
    return drift


def assert_falls(chain, drift):
    for counts in brute.envelope_states(chain, find_envelope(chain), reach=6):
        if any(count > cap for count, cap in zip(counts.values(), drift.caps, strict=True)):
            for function, ceiling in ((drift.linear, -1), (drift.quadratic, -2 * drift.linear.at(counts))):
                if function is not None:
                    here = function.at(counts)
                    assert sum(r * (function.at(after) - here) for r, after in brute.jumps(chain, counts)) <= ceiling


@pytest.mark.parametrize(
    ("chain", "cap"),
    [
        (BIRTH_DEATH, 10),
        (one_species((1, "100"), (-2, "X * (X - 1) / 10")), 22),
        (one_species((1, "1"), (-1, "1.1")), 0),
        (one_species((1, "1"), (-3, "1")), 2),
        (one_species((1, "1"), (-1, "2 * X / (5 + X)")), 5),
        (one_species((1, "3 * X"), (-1, "X^1.5")), 9),
        (one_species((1, "20 * X^2.5 / (1 + X^2.5)"), (-1, "X")), 19),
        (one_species((1, "1 + 9 * exp(-X)"), (-1, "min(X, 2)")), 2),
        (one_species((1, "1e9"), (-1, "1e8 * X")), 10),
        (one_species((1, "1e-8"), (-1, "1e-9 * X")), 10),
    ],
)
def test_the_cap_is_the_last_count_that_does_not_fall(chain, cap):
    drift = checked_drift(chain, quadratic=True)
    assert drift.caps == (cap,)
    assert_falls(chain, drift)


def test_given_caps_are_kept():
    assert checked_drift(BIRTH_DEATH, [77]).caps == (77,)


@pytest.mark.parametrize(
    "chain",
    [
        one_species((1, "X * (X - 1)"), (-1, "100 * X")),
        one_species((1, "X * (X - 1) / 10^30"), (-1, "X")),
        one_species((1, "X"), (-1, "X")),
        one_species((1, "1"), (-1, "1")),
        one_species((1, "1"), (-1, "2 * X / (1 + X / 10^9)^2")),
        one_species((1, "exp(X / 1000)"), (-1, "X")),
        one_species((1, "1"), (-1, "X"), (2, "10.5 - X"), (3, "1")),
    ],
)
def test_explosions_heavy_tails_and_negative_rates_have_no_drift(chain):
    assert checked_drift(chain) is None
    with pytest.raises(ProofError):
        data = {"caps": [200], "linear": [[{"X": 1}, 1000, 1]], "quadratic": None}
        check_drift(chain, find_envelope(chain), data, BUDGET)


@pytest.mark.parametrize(
    ("name", "until", "overrides"),
    [
        ("reference/dimerization", "D >= 5", {}),
        ("reference/three_stage_gene", "P >= 500", {}),
        ("reference/titration", "A >= 20000", {}),
        ("real/toggle_hill", "U <= 0", {}),
        ("real/telegraph_bionetgen", "S3 >= 20", {}),
        ("real/BIOMD0000000483", "Pa >= 100", {"Da": 1, "Db": 1}),
        ("real/autoregulation", "P2 >= 20", {}),
        ("real/BIOMD0000000539", "rB >= 20", {}),
        ("real/BIOMD0000000035", "A >= 500", {}),
    ],
)
def test_real_models_have_a_drift(shared, name, until, overrides):
    model = sbmlbound.load(shared / "models" / f"{name}.xml", set=overrides)
    chain = Question(model.network, "mfpt", parse_condition(until, model.symbols, model.names)).problem
    assert checked_drift(chain, quadratic=True).quadratic


@settings(max_examples=40)
@given(brute.problems(decay=True))
def test_what_is_found_is_true(chain):
    if drift := checked_drift(chain, quadratic=len(chain.network.ids) < 3):
        assert_falls(chain, drift)


@settings(max_examples=60)
@given(brute.problems(decay=True), st.data())
def test_any_guess_that_passes_is_true(chain, data):
    envelope = find_envelope(chain)
    guess = {
        "caps": [data.draw(st.integers(0, 4)) if limit is None else limit for limit in envelope.limits],
        "linear": [[{name: 1}, data.draw(st.integers(1, 4)), 2] for name in chain.network.ids],
        "quadratic": None,
    }
    with contextlib.suppress(ProofError):
        assert_falls(chain, check_drift(chain, envelope, guess, BUDGET))


def test_altered_and_malformed_data_is_rejected():
    envelope = find_envelope(BIRTH_DEATH)
    # Beyond 10, Q X = 10 − X ≤ −1 and Q X² = 21 X + 10 − 2 X² ≤ −X / 11.
    good = {"caps": [10], "linear": [[{"X": 1}, 1, 1]], "quadratic": [[{"X": 2}, 22, 1]]}
    assert check_drift(BIRTH_DEATH, envelope, good, BUDGET).caps == (10,)
    altered = [
        {"caps": [9]},
        {"caps": []},
        {"linear": [[{"X": 1}, 99, 100]]},
        {"linear": []},
        {"linear": [[{"X": 1}, 1, 1], [{}, -1, 1]]},
        {"linear": [[{"X": 2}, 1, 1]]},
        {"linear": [[{"Y": 1}, 1, 1]]},
        {"linear": [[{"X": 1}, 1, 0]]},
        {"quadratic": [[{"X": 2}, 21, 1]]},
    ]
    for data in (*brute.malformed(good), *(good | change for change in altered)):
        with pytest.raises(ProofError):
            check_drift(BIRTH_DEATH, envelope, data, BUDGET)


def test_the_budget_is_kept():
    with pytest.raises(OutOfTimeError):
        find_drift(BIRTH_DEATH, find_envelope(BIRTH_DEATH), [0], budget=Budget(deadline=0))
