"""The window's own search, and the words where following states is out of reach."""

import math

import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import holds, network, question
from scipy.integrate import quad
from scipy.stats import binom, poisson

import sbmlbound as sb
from sbmlbound.answers.outcome import answer
from sbmlbound.bounds import scheduler
from sbmlbound.runtime.settings import Settings


@pytest.fixture(autouse=True, scope="module")
def window_alone():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(scheduler.METHODS, "states", ("window",))
        yield


def prove(asked, **options):
    return answer(asked, Settings(method="states", **options))


@settings(max_examples=12)
@given(st.data(), st.sampled_from(["mfpt", "probability", "variance"]))
def test_small_networks_against_enumeration(data, quantity):
    chain = data.draw(oracle.small_networks())
    asked = question(chain, quantity, data.draw(oracle.small_conditions(chain)), 2)
    assert holds(prove(asked).intervals[0], oracle.value(asked, cap=40))


def chain_of(*rates, start):
    """Molecules pass on their own through one stage after another."""
    names = [f"S{index}" for index in range(len(rates) + 1)]
    steps = (({a: -1, b: 1}, f"{rate} * {a}") for a, b, rate in zip(names, names[1:], rates, strict=False))
    return network(dict.fromkeys(names, 0) | {"S0": start}, *steps)


def share_through(rates, time):
    """The distribution function of a sum of exponential times with different rates."""
    return 1 - sum(math.exp(-a * time) * math.prod(b / (b - a) for b in rates if b != a) for a in rates)


@pytest.mark.parametrize("rates", [(1, 2, 3, 5, 7), (1, 1e9, 2)], ids=["five counts", "a fast step"])
def test_a_mean(rates):
    outcome = prove(question(chain_of(*rates, start=24), "mfpt", f"S{len(rates)} >= 12", 8))
    true = quad(lambda time: binom.cdf(11, 24, share_through(rates, time)), 0, 8, epsabs=1e-10)[0]
    assert outcome.status == "converged" and holds(outcome.intervals[0], true)
    assert "moving window" in outcome.origin.summary


def test_a_curve_comes_from_one_run():
    outcome = prove(question(chain_of(1, 2, 3, start=40), "probability", "S3 >= 20", (1.4, 1.6, 2)), rtol=1e-4)
    assert outcome.status == "converged" and len(outcome.proofs) == 1
    for interval, time in zip(outcome.intervals, (1.4, 1.6, 2), strict=True):
        assert holds(interval, binom.sf(19, 40, share_through((1, 2, 3), time)))


@pytest.mark.parametrize("rates", [(1, 1e6, 2), (1, 1e9, 3e8, 2)], ids=["one fast step", "two"])
@pytest.mark.parametrize("count", [12, 26], ids=["likely", "rare"])
def test_a_probability_with_fast_steps(rates, count):
    outcome = prove(question(chain_of(*rates, start=30), "probability", f"S{len(rates)} >= {count}", 1))
    assert outcome.status == "converged"
    assert holds(outcome.intervals[0], binom.sf(count - 1, 30, share_through(rates, 1)))


def test_a_mean_with_a_fast_step_and_a_horizon_that_matters():
    outcome = prove(question(chain_of(1, 1e7, 2, start=30), "mfpt", "S3 >= 12", 1), rtol=1e-3)
    true = quad(lambda time: binom.cdf(11, 30, share_through((1, 1e7, 2), time)), 0, 1, epsabs=1e-10)[0]
    assert outcome.status == "converged" and holds(outcome.intervals[0], true)


def test_a_quantile():
    [(early, late)] = prove(question(network({"X": 0}, ({"X": 1}, "9")), "quantile", "X >= 70", level=0.9)).intervals
    assert poisson.sf(69, 9 * early) < 0.9 <= poisson.sf(69, 9 * late) and late < 1.01 * early


def test_a_probability_with_no_horizon():
    walk = network({"X": 5}, ({"X": 1}, "1.2 * X"), ({"X": -1}, "X"))
    outcome = prove(question(walk, "probability", "X >= 25", before="X == 0"))
    assert outcome.status == "converged" and holds(outcome.intervals[0], (1 - 1.2**-5) / (1 - 1.2**-25))


def test_its_certificate_verifies_and_no_other_model_does(tmp_path):
    model = "substanceOnly species A = 30, B = 0, C = 0; a: A => B; A; b: B => C; 2 * B"
    bound = sb.mfpt(model, until="C >= 15", horizon=5, method="states", certificate=tmp_path / "proof.json")
    assert sb.verify(tmp_path / "proof.json", model=model).upper == bound.upper
    text = (tmp_path / "proof.json").read_text(encoding="utf-8")
    assert text.count('["mul","2",') == 1
    with pytest.raises(sb.ProofError, match="claims"):
        sb.verify(text.replace('["mul","2",', '["mul","21/10",'))


CROWD = "substanceOnly species " + ", ".join(f"S{index} = 2000" for index in range(8)) + "; "
CROWD += "; ".join(
    f"r{index}: S{index} => S{index + 1}; 900 * S{index} / (50 + S{index}) + sin(S{index})^2" for index in range(7)
)


def test_where_no_method_can_help_it_says_why_and_leaves_the_time_to_an_estimate():
    bound = sb.mfpt(CROWD, until="S7 >= 3800", horizon=9, time_limit=40)
    assert bound.status == "wide" and bound.estimate.status == "converged"
    assert "No method can do better" in bound.warning and "more time would not help" in bound.warning
    assert "The likely counts of S" in bound.warning and "--time-limit" not in bound.warning


def test_a_fast_reaction_is_named():
    model = CROWD + "; substanceOnly species G = 1, F = 0; on: F => G; 1e9 * F; off: G => F; 1e8 * G; make: => S7; G"
    bound = sb.mfpt(model, until="S7 >= 3800", horizon=9, time_limit=3, no_estimate=True)
    assert "most often by reaction 'o" in bound.warning
