import contextlib

import brute
import pytest
from brute import problem
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlbound
from sbmlbound.bounds.structure.invariant_set import find_invariant_set
from sbmlbound.bounds.structure.lyapunov import find_lyapunov
from sbmlbound.kernel.budget import Budget, OutOfTimeError
from sbmlbound.kernel.certificate.structure.lyapunov import check_lyapunov, lyapunov_to_json
from sbmlbound.kernel.errors import ProofError
from sbmlbound.kernel.model.question import Question
from sbmlbound.language.parser import parse_condition

BUDGET = Budget()
BIRTH_DEATH = problem("X <= 0", {"X": 5}, ({"X": 1}, "10"), ({"X": -1}, "X"))


def one_species(*reactions):
    return problem("X <= 0", {"X": 5}, *(({"X": step}, rate) for step, rate in reactions))


def checked_lyapunov(chain, caps=None, quadratic=False):
    invariant_set = find_invariant_set(chain)
    lyapunov = find_lyapunov(
        chain, invariant_set, caps or [0] * len(invariant_set.limits), quadratic=quadratic, budget=BUDGET
    )
    assert lyapunov is None or check_lyapunov(chain, invariant_set, lyapunov_to_json(lyapunov), BUDGET) == lyapunov
    return lyapunov


def assert_falls(chain, lyapunov):
    for counts in brute.invariant_set_states(chain, find_invariant_set(chain), reach=6):
        if any(count > cap for count, cap in zip(counts.values(), lyapunov.caps, strict=True)):
            for function, ceiling in ((lyapunov.linear, -1), (lyapunov.quadratic, -2 * lyapunov.linear.at(counts))):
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
    lyapunov = checked_lyapunov(chain, quadratic=True)
    assert lyapunov.caps == (cap,)
    assert_falls(chain, lyapunov)


def test_given_caps_are_kept():
    assert checked_lyapunov(BIRTH_DEATH, [77]).caps == (77,)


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
def test_explosions_heavy_tails_and_negative_rates_have_no_lyapunov(chain):
    assert checked_lyapunov(chain) is None
    with pytest.raises(ProofError):
        data = {"caps": [200], "linear": [[{"X": 1}, 1000, 1]], "quadratic": None}
        check_lyapunov(chain, find_invariant_set(chain), data, BUDGET)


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
def test_real_models_have_a_lyapunov(shared, name, until, overrides):
    model = sbmlbound.load(shared / "models" / f"{name}.xml", set=overrides)
    chain = Question(model.network, "mfpt", parse_condition(until, model.symbols, model.names)).problem
    assert checked_lyapunov(chain, quadratic=True).quadratic


@settings(max_examples=40)
@given(brute.problems(decay=True))
def test_what_is_found_is_true(chain):
    if lyapunov := checked_lyapunov(chain, quadratic=len(chain.network.ids) < 3):
        assert_falls(chain, lyapunov)


@settings(max_examples=60)
@given(brute.problems(decay=True), st.data())
def test_any_guess_that_passes_is_true(chain, data):
    invariant_set = find_invariant_set(chain)
    guess = {
        "caps": [data.draw(st.integers(0, 4)) if limit is None else limit for limit in invariant_set.limits],
        "linear": [[{name: 1}, data.draw(st.integers(1, 4)), 2] for name in chain.network.ids],
        "quadratic": None,
    }
    with contextlib.suppress(ProofError):
        assert_falls(chain, check_lyapunov(chain, invariant_set, guess, BUDGET))


def test_altered_and_malformed_data_is_rejected():
    invariant_set = find_invariant_set(BIRTH_DEATH)
    # Beyond 10, Q X = 10 − X ≤ −1 and Q X² = 21 X + 10 − 2 X² ≤ −X / 11.
    good = {"caps": [10], "linear": [[{"X": 1}, 1, 1]], "quadratic": [[{"X": 2}, 22, 1]]}
    assert check_lyapunov(BIRTH_DEATH, invariant_set, good, BUDGET).caps == (10,)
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
            check_lyapunov(BIRTH_DEATH, invariant_set, data, BUDGET)


def test_the_budget_is_kept():
    with pytest.raises(OutOfTimeError):
        find_lyapunov(BIRTH_DEATH, find_invariant_set(BIRTH_DEATH), [0], budget=Budget(deadline=0))
